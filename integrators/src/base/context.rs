//! The system as a method sees it. Each call through a [`Context`] is counted in the [`Stats`], and its time is clamped to the
//! window between two discontinuities, so that `f` is never evaluated on the wrong side of one.

use super::breakdown::Breakdown;
use super::communicator::Communicator;
use super::matrix::FactoredMatrix;
use super::stats::Stats;
use super::system::{LinearRequest, Properties, System};
use super::vector;

/// The closed interval of times at which `f` may be called.
#[derive(Debug, Clone, Copy)]
pub struct Window {
    /// The least time.
    pub earliest: f64,
    /// The greatest time.
    pub latest: f64,
}

impl Window {
    #[inline]
    pub(crate) fn clamp(self, t: f64) -> f64 {
        let t = if t < self.earliest { self.earliest } else { t };
        if t > self.latest { self.latest } else { t }
    }
}

/// What a solver knows about its system, beside the equations themselves.
#[derive(Debug)]
pub struct SystemState {
    /// The properties, which change with the linear solver.
    pub properties: Properties,
    /// The work so far.
    pub stats: Stats,
    pub(crate) matrix: FactoredMatrix,
}

impl SystemState {
    /// The state of a system that has done no work.
    pub fn new(properties: Properties) -> Self {
        Self { properties, stats: Stats::default(), matrix: FactoredMatrix::default() }
    }

    /// Joins the system with the weights of a norm and the times at which `f` may be called.
    #[inline]
    pub fn context<'a>(&'a mut self, system: &'a mut dyn System, weights: &'a [f64], window: Window) -> Context<'a> {
        let Self { properties, stats, matrix } = self;
        Context { system, properties: *properties, stats, matrix, weights, window }
    }
}

/// Everything that a step borrows.
pub struct Context<'a> {
    /// The equations.
    pub system: &'a mut dyn System,
    /// The system's properties.
    pub properties: Properties,
    /// The work so far.
    pub stats: &'a mut Stats,
    /// What the system's iteration matrix holds.
    pub(crate) matrix: &'a mut FactoredMatrix,
    /// One over each component's tolerance.
    pub weights: &'a [f64],
    /// Where `f` may be called.
    pub window: Window,
}

/// The point and accuracy of a linear solve; see [`LinearRequest`].
#[derive(Clone, Copy)]
pub(crate) struct Solve<'a> {
    pub t: f64,
    pub y: &'a [f64],
    pub gamma_h: f64,
    pub tolerance: f64,
    pub is_iterated: bool,
}

impl<'c> Context<'c> {
    /// This context with the weights of another norm.
    pub(crate) fn with_weights<'a>(&'a mut self, weights: &'a [f64]) -> Context<'a> {
        let Self { properties, window, .. } = *self;
        Context { system: self.system, properties, stats: self.stats, matrix: self.matrix, weights, window }
    }

    #[inline]
    pub(crate) fn rhs(&mut self, t: f64, y: &[f64], dy: &mut [f64]) {
        self.stats.rhs_evals += 1;
        self.system.rhs(self.window.clamp(t), y, dy);
    }

    #[inline]
    pub(crate) fn rhs_and_product(&mut self, t: f64, y: &[f64], v: &[f64], dy: &mut [f64], product: &mut [f64]) {
        self.stats.rhs_evals += 1;
        self.system.rhs_and_product(self.window.clamp(t), y, v, dy, product);
    }

    pub(crate) fn product(&mut self, t: f64, y: &[f64], v: &[f64], out: &mut [f64]) {
        self.stats.rhs_evals += 1;
        self.system.product(self.window.clamp(t), y, v, out);
    }

    pub(crate) fn explicit_rhs(&mut self, t: f64, y: &[f64], dy: &mut [f64]) {
        self.stats.rhs_evals += 1;
        self.system.explicit_rhs(self.window.clamp(t), y, dy);
    }

    /// `dy = f(t, y)`, with both parts if `f` is split.
    pub(crate) fn whole_rhs(&mut self, t: f64, y: &[f64], dy: &mut [f64], scratch: &mut [f64]) {
        self.rhs(t, y, dy);
        if self.properties.is_split {
            self.explicit_rhs(t, y, scratch);
            vector::add_scaled(dy, 1.0, scratch);
        }
    }

    pub(crate) fn derivatives(&mut self, t: f64, y: &[f64], v: &[f64], first: &mut [f64], second: &mut [f64]) {
        self.stats.rhs_evals += 1;
        self.system.derivatives(self.window.clamp(t), y, v, first, second);
    }

    pub(crate) fn linearize(&mut self, t: f64, y: &[f64]) -> Result<(), Breakdown> {
        self.stats.jacobians += 1;
        self.matrix.linearize(self.system, self.window.clamp(t), y)
    }

    /// Writes `∂f/∂t`, as seen over a step of `h`, given `f` at the point.
    pub(crate) fn time_derivative(&mut self, t: f64, y: &[f64], f: &[f64], h: f64, dfdt: &mut [f64]) {
        let t = self.window.clamp(t);
        self.system.time_derivative(t, y, f, self.window.clamp(t + h) - t, dfdt);
    }

    pub(crate) fn varies_little_between(&mut self, from: f64, to: f64) -> bool {
        self.system.varies_little_between(self.window.clamp(from), self.window.clamp(to))
    }

    pub(crate) fn factor(&mut self, gamma_h: f64) -> Result<(), Breakdown> {
        self.stats.factorizations += 1;
        self.matrix.factor(self.system, gamma_h)
    }

    #[inline]
    pub(crate) fn request<'s>(&self, solve: Solve<'s>) -> LinearRequest<'s>
    where
        'c: 's,
    {
        let Solve { t, y, gamma_h, tolerance, is_iterated } = solve;
        LinearRequest {
            t: self.window.clamp(t),
            y,
            gamma_h,
            weights: self.weights,
            tolerance,
            is_iterated,
            is_estimate: false,
        }
    }

    /// Overwrites `b` with `W⁻¹ b`.
    #[inline]
    pub(crate) fn solve(&mut self, solve: Solve<'_>, b: &mut [f64]) -> Result<(), Breakdown> {
        self.solve_as(&self.request(solve), b)
    }

    /// As [`solve`](Self::solve), and also corrects the totals that `f` conserves, which an iterative solver leaves inexact.
    #[inline]
    pub(crate) fn solve_conserving(&mut self, solve: Solve<'_>, b: &mut [f64]) -> Result<(), Breakdown> {
        self.solve(solve, b)?;
        if self.properties.leaves_defect {
            self.system.add_defect(b);
        }
        Ok(())
    }

    /// As [`solve`](Self::solve), for an answer that is only measured and does not enter the state.
    #[inline]
    pub(crate) fn estimate(&mut self, solve: Solve<'_>, b: &mut [f64]) -> Result<(), Breakdown> {
        self.solve_as(&LinearRequest { is_estimate: true, ..self.request(solve) }, b)
    }

    /// As [`solve`](Self::solve), with a request that serves several solves.
    #[inline]
    pub(crate) fn solve_as(&mut self, request: &LinearRequest<'_>, b: &mut [f64]) -> Result<(), Breakdown> {
        self.stats.linear_solves += 1;
        self.system.solve(request, b, &mut self.stats.linear_iterations)
    }

    /// Overwrites `x` with `M x`.
    #[inline]
    pub(crate) fn apply_mass(&self, x: &mut [f64], scratch: &mut [f64]) {
        if self.properties.has_mass {
            scratch.copy_from_slice(x);
            self.system.mass_times(scratch, x);
        }
    }

    /// See [`System::inverse_masses`]. It is `None` for the identity.
    #[inline]
    pub(crate) fn inverse_masses(&self) -> Option<&[f64]> {
        self.properties.has_mass.then(|| self.system.inverse_masses())
    }

    /// The size of `M⁻¹ F`, which bounds the error that a residual `F` leaves in any mode that does not
    /// grow, however stiff it is. It is vast where `M` gives no such bound.
    #[inline]
    pub(crate) fn residual_norm(&self, residual: &[f64]) -> f64 {
        match self.inverse_masses() {
            Some(inverses) => self.comm().product_norm(residual, inverses, self.weights),
            None => self.norm(residual),
        }
    }

    /// The size of `a - b`.
    #[inline]
    pub(crate) fn distance(&self, a: &[f64], b: &[f64]) -> f64 {
        self.comm().distance(a, b, self.weights)
    }

    /// The size of `x`, where 1 is the tolerance.
    #[inline]
    pub(crate) fn norm(&self, x: &[f64]) -> f64 {
        self.comm().norm(x, self.weights)
    }

    /// The inner product of that norm.
    #[inline]
    pub(crate) fn dot(&self, a: &[f64], b: &[f64]) -> f64 {
        self.comm().dot(a, b, self.weights)
    }

    #[inline]
    pub(crate) fn comm(&self) -> Communicator {
        self.properties.comm
    }
}
