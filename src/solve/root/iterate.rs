//! The root finder for systems, by the integrators' damped Newton iteration.
//!
//! `F(x) = 0` is the stage equation `M (x - x0) = γh F(x)` with `M = 0` and `γh = -1`, so the same safeguards, updates and
//! linear solvers serve both.

use super::{Root, RootSolution};
use crate::model::adapters::{Function, check_dimension};
use crate::model::derivatives::Point;
use crate::model::domain::Resolution;
use crate::nonlinear::failure::{BAD_TOLERANCE, OUT_OF_ITERATIONS, RootError};
use crate::sensitivity::root::{LEAST_INCREMENT, at_regular_root};
use crate::system::algebra::{Algebra, BoundSystem};
use crate::system::choice::LinearOptions;
use crate::system::matrix::SparseMatrix;
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::context::{SystemState, Window};
use halode_integrators::base::error::{Error, ErrorKind, error, invalid, require_finite};
use halode_integrators::base::linear::LinearSolver;
use halode_integrators::nonlinear::damped::newton::DampedNewton;
use halode_integrators::nonlinear::damped::{DampingOptions, Failure, Goal};
use halode_integrators::nonlinear::iteration::Stage;

pub(crate) fn run(root: Root<'_>) -> Result<RootSolution, RootError<RootSolution>> {
    let Root { mut f, t, x0, mut solver, linear, tolerance, max_iterations, is_damped } = root;
    let mut at =
        RootSolution { x: x0.clone(), residuals: Vec::new(), stats: Box::default(), sensitivities: Box::default() };
    let outcome = set_up(&mut *f, Point { t, y: &x0 }, linear, tolerance).and_then(|mut algebra| {
        solver.prepare(x0.len());
        let (mut state, weights) = (SystemState::new(algebra.properties()), vec![1.0; x0.len()]);
        let system = &mut BoundSystem { f: &mut *f, algebra: &mut algebra };
        let cx = &mut state.context(system, &weights, Window { earliest: t, latest: t });
        let equation = &mut Stage { t, gamma_h: -1.0, base: &x0, tolerance: 0.0 };
        let options = DampingOptions {
            goal: Goal::Residual(tolerance),
            max_iterations,
            is_damped,
            residuals: Some(&mut at.residuals),
        };
        let outcome = DampedNewton::new(x0.len()).solve(cx, equation, &mut *solver, options, &mut at.x);
        *at.stats = state.stats;
        outcome.map_err(explain)
    });
    match outcome.and_then(|()| differentiate(&mut *f, t, linear, &mut at)) {
        Ok(()) => Ok(at),
        Err(failure) => Err(RootError::new(failure.kind(), failure.to_string(), at)),
    }
}

/// Adds the derivatives of the root by the parameters, if there are any.
fn differentiate(f: &mut dyn Function, t: f64, linear: LinearSolver, root: &mut RootSolution) -> Result<(), Error> {
    if !f.parameter_values().is_empty() {
        let message = "the Jacobian is singular at the root, so that has no derivative by the parameters";
        let found = at_regular_root(f, Point { t, y: &root.x }, linear)?;
        root.sensitivities = found.ok_or_else(|| error(ErrorKind::NotDifferentiable, message))?.into();
        root.stats.jacobians += 1;
        root.stats.factorizations += 1;
    }
    Ok(())
}

fn set_up(
    f: &mut dyn Function,
    start: Point<'_>,
    solver: LinearSolver,
    tolerance: f64,
) -> Result<Algebra<'static>, Error> {
    let n = start.y.len();
    require_finite("the start x0", start.y)?;
    require_finite("the parameter p", f.parameter_values())?;
    check_dimension(f, "the start x0", n)?;
    if !(0.0..f64::INFINITY).contains(&tolerance) {
        return Err(invalid(BAD_TOLERANCE));
    }
    if matches!(solver, LinearSolver::Gmres | LinearSolver::Spectral) {
        return Err(error(
            ErrorKind::Unsupported,
            format!("the root finder needs a factorization, not {solver}; use auto, dense, banded or sparse"),
        ));
    }
    let (zero, options) = (
        SparseMatrix::from_entries((n, n), std::iter::empty()),
        LinearOptions { solver, must_factor: true, ..LinearOptions::default() },
    );
    Algebra::new(f, start, Some(zero), false, options, Resolution::uniform(n, LEAST_INCREMENT))
}

fn explain(failure: Failure) -> Error {
    match failure {
        Failure::NotFinite => {
            error(ErrorKind::NotFinite, "F is infinite or NaN; start within its domain, and leave the line search on")
        }
        Failure::OutOfIterations => error(ErrorKind::LimitReached, OUT_OF_ITERATIONS),
        Failure::NoDescent => error(ErrorKind::NoConvergence, format!("{failure}; start elsewhere")),
        Failure::Diverges(_) => error(
            ErrorKind::NoConvergence,
            format!("{failure}; the equations may contradict each other, or have no root at a finite distance"),
        ),
        Failure::Broke(Breakdown::Singular | Breakdown::NotFinite) => {
            error(ErrorKind::Singular, "the Jacobian is singular; start elsewhere, or remove a redundant equation")
        }
        Failure::Broke(Breakdown::TooLarge) => error(ErrorKind::TooLarge, failure.to_string()),
        Failure::Broke(Breakdown::BadJacobian) => {
            invalid("the nonlinear solver was made for another number of unknowns")
        }
        Failure::Broke(_) => error(ErrorKind::NoConvergence, failure.to_string()),
    }
}
