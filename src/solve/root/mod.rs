//! The options and the result of the root finder for systems.

mod iterate;

use crate::model::adapters::{Function, Whole, WholeEquations};
use crate::model::parametric::Parametric;
use crate::model::{Equations, Ode, ParametricOde};
use crate::nonlinear::failure::RootError;
use crate::nonlinear::{DEFAULT_MAX_ITERATIONS, DEFAULT_TOLERANCE, Newton};
use halode_integrators::base::linear::LinearSolver;
use halode_integrators::base::stats::Stats;
use halode_integrators::nonlinear::iteration::NonlinearSolver;
use std::fmt;

/// Solves `F(x) = 0` by Newton's or Halley's method, with one Jacobian and one factorization an
/// iteration, dense or sparse as the problem suits.
///
/// A line search guards each step. Success means `max |F| ≤ tolerance`, or that `F` is down to its
/// own rounding error, and also that each unknown has converged, whatever its scale.
///
/// ```
/// use halode::{Equations, Halley, Root, Scalar};
///
/// struct CircleAndLine;
///
/// impl Equations for CircleAndLine {
///     fn residual<S: Scalar>(&self, x: &[S], f: &mut [S]) {
///         f[0] = x[0] * x[0] + x[1] * x[1] - 4.0;
///         f[1] = x[0] - x[1];
///     }
/// }
///
/// let root = Root::new(CircleAndLine, &[1.0, 2.0]).nonlinear_solver(Halley::default()).solve()?;
/// assert!((root.x()[0] - 2f64.sqrt()).abs() < 1e-12);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "nothing is computed until `solve` is called"]
pub struct Root<'a> {
    pub(crate) f: Box<dyn Function + 'a>,
    pub(crate) t: f64,
    pub(crate) x0: Vec<f64>,
    pub(crate) solver: Box<dyn NonlinearSolver + 'a>,
    pub(crate) linear: LinearSolver,
    pub(crate) tolerance: f64,
    pub(crate) max_iterations: usize,
    pub(crate) is_damped: bool,
}

impl<'a> Root<'a> {
    /// The root of `equations` that the iteration reaches from `x0`.
    pub fn new(equations: impl Equations + 'a, x0: &[f64]) -> Self {
        Self::of_ode(WholeEquations(equations), 0.0, x0)
    }

    /// The root of `f(t, ·)` that the iteration reaches from `y0`, stable or not.
    /// See also [`steady_state`](crate::steady_state).
    pub fn of_ode(ode: impl Ode + 'a, t: f64, y0: &[f64]) -> Self {
        Self::of_function(Box::new(Whole(ode)), t, y0)
    }

    /// As [`of_ode`](Self::of_ode), for `f(t, ·, p)`. The root comes with its [derivative](RootSolution::sensitivity) by each parameter,
    /// and is refused if it has none.
    pub fn parametric(ode: impl ParametricOde + 'a, t: f64, y0: &[f64], p: &[f64]) -> Self {
        Self::of_function(Box::new(Parametric::new(ode, p)), t, y0)
    }

    fn of_function(f: Box<dyn Function + 'a>, t: f64, y0: &[f64]) -> Self {
        Self {
            f,
            t,
            x0: y0.to_vec(),
            solver: Box::new(Newton::default()),
            linear: LinearSolver::Auto,
            tolerance: DEFAULT_TOLERANCE,
            max_iterations: DEFAULT_MAX_ITERATIONS,
            is_damped: true,
        }
    }

    /// The update, [`Newton`] by default.
    pub fn nonlinear_solver(self, solver: impl NonlinearSolver + 'a) -> Self {
        Self { solver: Box::new(solver), ..self }
    }

    /// The factorization: automatic, dense, banded or sparse.
    pub fn linear_solver(self, linear: LinearSolver) -> Self {
        Self { linear, ..self }
    }

    /// The largest `|F_i|` to accept, 1e-12 by default. The unknowns must converge as well, to a relative
    /// error of this value, clamped between 1e-10 and 1e-4. At 0 the iteration runs down to rounding error.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// The most iterations, 200 by default.
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        Self { max_iterations, ..self }
    }

    /// Takes every update whole, with no line search.
    pub fn undamped(self) -> Self {
        Self { is_damped: false, ..self }
    }

    /// Runs the iteration.
    ///
    /// # Errors
    /// Bad input, a singular Jacobian, a line search that finds no descent, a state that runs away, or too many iterations.
    pub fn solve(self) -> Result<RootSolution, RootError<RootSolution>> {
        iterate::run(self)
    }
}

impl fmt::Debug for Root<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Root")
            .field("dimension", &self.x0.len())
            .field("tolerance", &self.tolerance)
            .finish_non_exhaustive()
    }
}

/// Where a [`Root`] stopped.
#[derive(Debug, Clone, PartialEq)]
pub struct RootSolution {
    pub(crate) x: Vec<f64>,
    pub(crate) residuals: Vec<f64>,
    pub(crate) stats: Box<Stats>,
    pub(crate) sensitivities: Box<[Vec<f64>]>,
}

impl RootSolution {
    /// A state that was reached without iterating.
    pub(crate) fn at(x: &[f64], residual: f64) -> Self {
        Self { x: x.to_vec(), residuals: vec![residual], stats: Box::default(), sensitivities: Box::default() }
    }

    /// The last iterate.
    pub fn x(&self) -> &[f64] {
        &self.x
    }

    /// The derivative of the root by `p[j]`, after [`Root::parametric`] or
    /// [`parametric_steady_state`](crate::parametric_steady_state).
    ///
    /// # Panics
    /// Like a slice, if there is no such parameter.
    pub fn sensitivity(&self, j: usize) -> &[f64] {
        &self.sensitivities[j]
    }

    /// `max |F|` there; NaN if the input was refused before `F` was evaluated.
    pub fn residual(&self) -> f64 {
        self.residuals.last().copied().unwrap_or(f64::NAN)
    }

    /// `max |F|` at the start and after each iteration.
    pub fn residuals(&self) -> &[f64] {
        &self.residuals
    }

    /// The work done. It counts no steps.
    pub fn stats(&self) -> Stats {
        *self.stats
    }
}
