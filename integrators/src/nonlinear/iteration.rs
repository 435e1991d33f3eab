//! The stage equation, and the interface through which a nonlinear solver sees it.

use crate::base::breakdown::Breakdown;
use crate::base::communicator::Communicator;
use crate::base::context::{Context, Solve};
use crate::base::vector;

/// A rule that turns Newton's correction into the update of an iteration.
///
/// The caller evaluates the residual, solves for Newton's correction, tests for convergence and
/// decides when the Jacobian is renewed. So a solver works unchanged in every implicit method, at the
/// start of a DAE and in the root finder. When Newton's correction alone is likely to complete a stage,
/// the solver is not called.
pub trait NonlinearSolver {
    /// Called before the first update, with the length of the iterates: the place to allocate. It is called again
    /// only if that length changes, as Radau's does with its order.
    fn prepare(&mut self, dimension: usize) {
        let _ = dimension;
    }

    /// `step` arrives as Newton's correction `-W⁻¹ F(z)`. What it holds on return is added to `z`.
    ///
    /// # Errors
    /// A [`Breakdown`] makes the caller try again with a new Jacobian or a shorter step.
    fn update(&mut self, iteration: &mut Iteration<'_, '_>, step: &mut [f64]) -> Result<(), Breakdown>;
}

macro_rules! forward_solver {
    ($($pointer:ty),*) => {$(
        impl<T: NonlinearSolver + ?Sized> NonlinearSolver for $pointer {
            fn prepare(&mut self, dimension: usize) {
                (**self).prepare(dimension);
            }

            fn update(&mut self, iteration: &mut Iteration<'_, '_>, step: &mut [f64]) -> Result<(), Breakdown> {
                (**self).update(iteration, step)
            }
        }
    )*};
}

forward_solver!(&mut T, Box<T>);

/// A solver, and the length of iterates that it has been prepared for.
pub(super) struct PreparedSolver<'a> {
    solver: Box<dyn NonlinearSolver + 'a>,
    length: Option<usize>,
}

impl<'a> PreparedSolver<'a> {
    pub fn new(solver: Box<dyn NonlinearSolver + 'a>) -> Self {
        Self { solver, length: None }
    }

    pub fn into_inner(self) -> Box<dyn NonlinearSolver + 'a> {
        self.solver
    }

    #[inline]
    pub fn prepared_for(&mut self, length: usize) -> &mut dyn NonlinearSolver {
        if self.length.replace(length) != Some(length) {
            self.solver.prepare(length);
        }
        &mut *self.solver
    }
}

/// The equation `F(z) = M (z - base) - γh f(t, z) = 0`.
#[derive(Debug, Clone, Copy)]
pub struct Stage<'a> {
    /// The time of the stage.
    pub t: f64,
    /// The step size times the method's diagonal coefficient `γ`. It is negative when time runs backward.
    pub gamma_h: f64,
    /// The part of the stage that is already known.
    pub base: &'a [f64],
    /// The error allowed in `z`, as a fraction of the step's tolerance.
    pub tolerance: f64,
}

/// The share of a stage's tolerance that an iterative linear solve may use.
pub(super) const LINEAR_SHARE: f64 = 0.3;

impl Stage<'_> {
    /// `out = F(z)`.
    #[inline]
    pub(crate) fn residual(&self, cx: &mut Context<'_>, z: &[f64], out: &mut [f64], scratch: &mut [f64]) {
        cx.rhs(self.t, z, out);
        self.residual_from(cx, z, out, scratch);
    }

    /// Overwrites `f`, the right-hand side at `z`, with `F(z)`.
    #[inline]
    pub(crate) fn residual_from(&self, cx: &Context<'_>, z: &[f64], f: &mut [f64], scratch: &mut [f64]) {
        let gamma_h = self.gamma_h;
        if cx.properties.has_mass {
            vector::subtract(scratch, z, self.base);
            cx.system.add_mass_times(scratch, -gamma_h, f);
        } else {
            vector::map(f, [z, self.base], |f, z, base| (z - base) - gamma_h * f);
        }
    }

    /// The description of a linear solve with this stage's `W`, at the iterate `z`.
    #[inline]
    pub(crate) fn solve_at<'z>(&self, z: &'z [f64]) -> Solve<'z> {
        Solve { t: self.t, y: z, gamma_h: self.gamma_h, tolerance: LINEAR_SHARE * self.tolerance, is_iterated: true }
    }
}

/// An equation `F(z) = 0` as a nonlinear solver may use it: one stage, or the coupled stages of a collocation method.
pub(super) trait Equation {
    /// `out = F(z)`.
    fn residual(&mut self, cx: &mut Context<'_>, z: &[f64], out: &mut [f64]);
    /// `first = DF(z)[v]` and `second = D²F(z)[v, v]`.
    fn derivatives(&mut self, cx: &mut Context<'_>, z: &[f64], v: &[f64], first: &mut [f64], second: &mut [f64]);
    /// Overwrites `b` with `W⁻¹ b`, at the iterate `z`.
    fn solve(&mut self, cx: &mut Context<'_>, z: &[f64], b: &mut [f64]) -> Result<(), Breakdown>;
    /// The error allowed in `z`, as a fraction of the step's tolerance.
    fn tolerance(&self) -> f64;
}

/// One stage, with the scratch space that evaluating it needs.
pub(super) struct StageEquation<'a> {
    pub stage: &'a Stage<'a>,
    pub scratch: &'a mut [f64],
}

impl Equation for StageEquation<'_> {
    fn residual(&mut self, cx: &mut Context<'_>, z: &[f64], out: &mut [f64]) {
        self.stage.residual(cx, z, out, self.scratch);
    }

    fn derivatives(&mut self, cx: &mut Context<'_>, z: &[f64], v: &[f64], first: &mut [f64], second: &mut [f64]) {
        let Stage { t, gamma_h, .. } = *self.stage;
        cx.derivatives(t, z, v, first, second);
        let mass_v = if cx.properties.has_mass {
            cx.system.mass_times(v, self.scratch);
            &*self.scratch
        } else {
            v
        };
        for ((first, second), mass_v) in first.iter_mut().zip(second).zip(mass_v) {
            *first = mass_v - gamma_h * *first;
            *second *= -gamma_h;
        }
    }

    fn solve(&mut self, cx: &mut Context<'_>, z: &[f64], b: &mut [f64]) -> Result<(), Breakdown> {
        cx.solve(self.stage.solve_at(z), b)
    }

    fn tolerance(&self) -> f64 {
        self.stage.tolerance
    }
}

/// The mean of `measure` over the stages, of `n` components each, that `a` and `b` hold.
#[inline]
pub(super) fn mean_over_stages(n: usize, [a, b]: [&[f64]; 2], measure: impl Fn(&[f64], &[f64]) -> f64) -> f64 {
    let (mut sum, mut start, mut count) = (0.0, 0, 0.0);
    while start < a.len() {
        sum += measure(&a[start..start + n], &b[start..start + n]);
        (start, count) = (start + n, count + 1.0);
    }
    sum / count
}

/// One iteration on an equation `F(z) = 0`, with a factored matrix `W` that approximates `DF(z)`.
///
/// In an integrator `F(z) = M (z - base) - γh f(t, z)`; in the root finder it is the user's function.
/// Radau poses one equation for all its stages, and later methods may pose others. A solver stays
/// right for them if it assumes no form of `F`, and takes its norms from [`dot`](Self::dot).
///
/// # Panics
/// The methods panic if a slice is not as long as [`point`](Self::point).
pub struct Iteration<'a, 'c> {
    cx: &'a mut Context<'c>,
    equation: &'a mut dyn Equation,
    z: &'a [f64],
    residual: &'a [f64],
    /// The factor on `W⁻¹` that compensates for a `W` factored with another `γh`.
    scale: f64,
    contraction: Option<f64>,
}

/// The square of the bound that a residual puts on the error, in the norm of [`Iteration::dot`].
pub fn residual_squared(iteration: &Iteration<'_, '_>, residual: &[f64]) -> f64 {
    mean_over_stages(iteration.cx.weights.len(), [residual; 2], |residual, _| {
        iteration.cx.residual_norm(residual).powi(2)
    })
}

/// The ranks that share the iterate.
pub fn communicator_of(iteration: &Iteration<'_, '_>) -> Communicator {
    iteration.cx.comm()
}

impl<'a, 'c> Iteration<'a, 'c> {
    pub(super) fn new(
        cx: &'a mut Context<'c>,
        equation: &'a mut dyn Equation,
        z: &'a [f64],
        residual: &'a [f64],
        scale: f64,
    ) -> Self {
        Self { cx, equation, z, residual, scale, contraction: None }
    }

    /// The ratio that the solver gave to [`report_contraction`](Self::report_contraction), if any.
    pub(super) fn reported_contraction(&self) -> Option<f64> {
        self.contraction
    }

    /// The iterate `z`.
    pub fn point(&self) -> &[f64] {
        self.z
    }

    /// `F(z)`.
    pub fn residual(&self) -> &[f64] {
        self.residual
    }

    /// Writes `F(point)` to `residual`.
    pub fn evaluate(&mut self, point: &[f64], residual: &mut [f64]) {
        self.equation.residual(self.cx, point, residual);
    }

    /// Writes `DF(z)[v]` to `first` and `D²F(z)[v, v]` to `second`, from one Taylor pass. They are
    /// exact however old `W` is. For a plain closure they are differences between `z - v` and `z + v`.
    pub fn derivatives(&mut self, v: &[f64], first: &mut [f64], second: &mut [f64]) {
        self.equation.derivatives(self.cx, self.z, v, first, second);
    }

    /// Overwrites `b` with `W⁻¹ b`.
    ///
    /// # Errors
    /// An iterative linear solver did not converge.
    pub fn solve(&mut self, b: &mut [f64]) -> Result<(), Breakdown> {
        self.equation.solve(self.cx, self.z, b)?;
        if self.scale != 1.0 {
            vector::scale(b, self.scale);
        }
        Ok(())
    }

    /// The inner product in which convergence is judged. An integrator weights each component by
    /// its tolerance.
    pub fn dot(&self, a: &[f64], b: &[f64]) -> f64 {
        mean_over_stages(self.cx.weights.len(), [a, b], |a, b| self.cx.dot(a, b))
    }

    /// Whether a point with this residual already solves the stage, so that no further linear solve
    /// is needed. A residual bounds the error only where the mass matrix is diagonal and invertible.
    /// Elsewhere, and in the root finder, only a residual of zero is negligible.
    pub fn is_negligible(&self, residual: &[f64]) -> bool {
        residual_squared(self, residual).sqrt() <= self.equation.tolerance()
    }

    /// States that a second Newton correction would be `ratio` times as large as the first, and that
    /// the update includes it or does not need it. The caller may then accept the update without
    /// evaluating `F` again, so report only what was measured.
    pub fn report_contraction(&mut self, ratio: f64) {
        self.contraction = Some(ratio);
    }
}
