//! The stage equation, and the interface through which a nonlinear solver sees it.

use super::coupled::{Collocation, CoupledStages, mean_over_stages};
use crate::base::communicator::Communicator;
use crate::base::context::{Context, Solve};
use crate::base::system::Breakdown;
use crate::base::vector;

/// A rule that turns Newton's correction into the update of an iteration.
///
/// The caller evaluates the residual, solves for Newton's correction, judges convergence on the two and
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

/// A solver, and the length that it has been prepared for.
pub(super) struct Prepared<'a> {
    pub solver: Box<dyn NonlinearSolver + 'a>,
    pub length: Option<usize>,
}

impl Prepared<'_> {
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
    /// Negative when time runs backward.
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

    #[inline]
    pub(crate) fn solve_at<'z>(&self, z: &'z [f64]) -> Solve<'z> {
        Solve { t: self.t, y: z, gamma_h: self.gamma_h, tolerance: LINEAR_SHARE * self.tolerance, is_iterated: true }
    }
}

/// One iteration on an equation `F(z) = 0`, with a matrix `W` at hand that approximates `DF(z)`.
///
/// In an integrator `F(z) = M (z - base) - γh f(t, z)`; in the root finder it is the user's function.
/// Radau poses one equation for all its stages, and later methods may pose others. A solver stays
/// right for them if it assumes no form of `F`, and takes its norms from [`dot`](Self::dot).
///
/// # Panics
/// The methods panic if a slice is not as long as [`point`](Self::point).
pub struct Iteration<'a, 'c> {
    pub(super) cx: &'a mut Context<'c>,
    equation: Equation<'a>,
    pub(super) z: &'a [f64],
    pub(super) residual: &'a [f64],
    pub(super) scratch: &'a mut [f64],
    /// Makes up for a `W` that was factored with another `γh`.
    pub(super) scale: f64,
    pub(super) contraction: Option<f64>,
}

pub(crate) enum Equation<'a> {
    Single(&'a Stage<'a>),
    Coupled(&'a mut CoupledStages, &'a Collocation<'a>),
}

/// An iteration whose `W` was factored for this very stage.
pub(crate) fn iteration<'a, 'c>(
    cx: &'a mut Context<'c>,
    equation: Equation<'a>,
    z: &'a [f64],
    residual: &'a [f64],
    scratch: &'a mut [f64],
) -> Iteration<'a, 'c> {
    Iteration { cx, equation, z, residual, scratch, scale: 1.0, contraction: None }
}

/// The error that a residual bounds, squared, in the units of [`Iteration::dot`].
pub fn residual_squared(iteration: &Iteration<'_, '_>, residual: &[f64]) -> f64 {
    mean_over_stages(iteration.cx.weights.len(), [residual; 2], |residual, _| {
        iteration.cx.residual_norm(residual).powi(2)
    })
}

/// The ranks that share the iterate.
pub fn communicator_of(iteration: &Iteration<'_, '_>) -> Communicator {
    iteration.cx.comm()
}

impl Iteration<'_, '_> {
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
        match &mut self.equation {
            Equation::Single(stage) => stage.residual(self.cx, point, residual, self.scratch),
            Equation::Coupled(coupled, equation) => coupled.residual(self.cx, equation, point, residual),
        }
    }

    /// Writes `DF(z)[v]` to `first` and `D²F(z)[v, v]` to `second`, from one Taylor pass. They are
    /// exact however old `W` is. For a plain closure they are differences between `z - v` and `z + v`.
    pub fn derivatives(&mut self, v: &[f64], first: &mut [f64], second: &mut [f64]) {
        let Stage { t, gamma_h, .. } = match &mut self.equation {
            Equation::Single(stage) => **stage,
            Equation::Coupled(coupled, equation) => {
                return coupled.derivatives(self.cx, equation, [self.z, v], [first, second]);
            }
        };
        self.cx.derivatives(t, self.z, v, first, second);
        let mass_v = if self.cx.properties.has_mass {
            self.cx.system.mass_times(v, self.scratch);
            &*self.scratch
        } else {
            v
        };
        for ((first, second), mass_v) in first.iter_mut().zip(second).zip(mass_v) {
            *first = mass_v - gamma_h * *first;
            *second *= -gamma_h;
        }
    }

    /// Overwrites `b` with `W⁻¹ b`.
    ///
    /// # Errors
    /// An iterative linear solver did not converge.
    pub fn solve(&mut self, b: &mut [f64]) -> Result<(), Breakdown> {
        match &mut self.equation {
            Equation::Single(stage) => self.cx.solve(stage.solve_at(self.z), b)?,
            Equation::Coupled(coupled, equation) => coupled.solve(self.cx, equation, 1.0, b)?,
        }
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
        let (Equation::Single(Stage { tolerance, .. }) | Equation::Coupled(_, Collocation { tolerance, .. })) =
            self.equation;
        residual_squared(self, residual).sqrt() <= *tolerance
    }

    /// States that a second Newton correction would be `ratio` times as large as the first, and that
    /// the update includes it or does not need it. The caller may then accept the update without
    /// evaluating `F` again, so report only what was measured.
    pub fn report_contraction(&mut self, ratio: f64) {
        self.contraction = Some(ratio);
    }
}
