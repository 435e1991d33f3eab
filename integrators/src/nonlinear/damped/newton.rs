//! The loop of damped Newton's method.
//!
//! The first attempt uses the natural monotonicity test. Its path can end at a singular Jacobian short of a root. A second
//! attempt then starts again from the guess, and reduces `‖F‖` instead.

use super::iterate::{Iterate, Vectors};
use super::line_search::LineSearch;
use super::termination::Termination;
use super::{DampingOptions, Failure, Goal, Problem};
use crate::base::breakdown::Breakdown;
use crate::base::context::Context;
use crate::base::vector;
use crate::nonlinear::iteration::NonlinearSolver;

/// The first attempt is given up after this many iterations.
const MAX_FIRST_ITERATIONS: usize = 100;

/// The solver, with its work space.
pub struct DampedNewton {
    guess: Vec<f64>,
    vectors: Vectors,
    termination: Termination,
}

impl DampedNewton {
    /// A solver for `n` unknowns.
    pub fn new(n: usize) -> Self {
        Self { guess: vec![0.0; n], vectors: Vectors::new(n), termination: Termination::new(n) }
    }

    /// Moves `z` to a root. After a failure, `z` is the last iterate.
    pub fn solve(
        &mut self,
        cx: &mut Context<'_>,
        problem: &mut dyn Problem,
        solver: &mut dyn NonlinearSolver,
        mut options: DampingOptions<'_>,
        z: &mut [f64],
    ) -> Result<(), Failure> {
        let Self { guess, vectors, termination } = self;
        guess.copy_from_slice(z);
        let (iterate, limit) = (&mut Iterate { cx, problem, z, vectors, count: 0 }, options.max_iterations);
        options.max_iterations = if options.is_damped { limit.min(MAX_FIRST_ITERATIONS) } else { limit };
        match attempt(iterate, LineSearch::Natural, termination, solver, &mut options) {
            Err(Failure::Broke(breakdown)) if iterate.count == 0 => Err(breakdown.into()),
            Err(failure) if is_dead_end(failure) && options.is_damped && iterate.count < limit => {
                // The return to the guess counts as an update.
                iterate.z.copy_from_slice(guess);
                iterate.count_update();
                options.max_iterations = limit;
                attempt(iterate, LineSearch::nonmonotone(), termination, solver, &mut options)
            }
            outcome => outcome,
        }
    }
}

/// Whether the iteration only failed to go on from its last iterate, so that another path might succeed.
fn is_dead_end(failure: Failure) -> bool {
    matches!(failure, Failure::NoDescent | Failure::OutOfIterations | Failure::Broke(Breakdown::Singular))
}

fn attempt(
    iterate: &mut Iterate<'_, '_>,
    line_search: LineSearch,
    termination: &mut Termination,
    solver: &mut dyn NonlinearSolver,
    options: &mut DampingOptions<'_>,
) -> Result<(), Failure> {
    iterate.start();
    let first_residual = iterate.max_residual();
    termination.start(options.goal, first_residual);
    record(iterate, termination, options);
    // An integrator goes on even from an exact root, because it needs the factored matrix afterwards.
    if first_residual == 0.0 && matches!(options.goal, Goal::Residual(_)) {
        return Ok(());
    }
    match converge(iterate, line_search, termination, solver, options) {
        Err(failure) if is_dead_end(failure) && termination.is_at_singular_root(iterate) => Ok(()),
        outcome => outcome,
    }
}

fn converge(
    iterate: &mut Iterate<'_, '_>,
    mut line_search: LineSearch,
    termination: &mut Termination,
    solver: &mut dyn NonlinearSolver,
    options: &mut DampingOptions<'_>,
) -> Result<(), Failure> {
    loop {
        if !iterate.comm().all_finite(&iterate.vectors.residual) {
            return Err(Failure::NotFinite);
        }
        iterate.compute_correction(options.goal)?;
        if termination.correction_is_rounding(iterate)? {
            break;
        }
        if iterate.count >= options.max_iterations {
            return Err(Failure::OutOfIterations);
        }
        iterate.compute_step(solver)?;
        let is_full_step = line_search.try_full_step(iterate);
        if !is_full_step && termination.is_limited_by_noise(iterate) {
            break;
        }
        match (options.is_damped, is_full_step) {
            (true, true) => line_search.extend(iterate),
            (true, false) => line_search.backtrack(iterate)?,
            (false, true) => {}
            // The test for noise may have moved the trial point.
            (false, false) => drop(iterate.evaluate_trial(1.0)),
        }
        iterate.accept_trial();
        record(iterate, termination, options);
        if is_full_step && termination.has_converged(iterate)? {
            break;
        }
    }
    termination.check_root_is_determined(iterate)
}

fn record(iterate: &Iterate<'_, '_>, termination: &mut Termination, options: &mut DampingOptions<'_>) {
    termination.record_magnitudes(iterate.z);
    if let Some(residuals) = &mut options.residuals {
        residuals.push(vector::max_norm(&iterate.vectors.residual));
    }
}
