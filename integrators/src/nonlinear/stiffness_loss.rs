//! Rejects a step within which some mode has lost most of its stiffness. `docs/convergence.md` has the reasons.
//!
//! The error estimates of the Runge-Kutta methods and of the trapezoidal rule assume one stiffness throughout the step. Every
//! stage can be solved exactly and that assumption still fail, so this check is separate from the convergence test.

use super::iteration::Stage;
use super::kept_matrix::KeptMatrix;
use super::probe::Probe;
use super::reuse::Plan;
use crate::base::breakdown::Breakdown;
use crate::base::context::{Context, Solve};

/// The factor by which the stiffness of a mode may fall within a step.
const MAX_STIFFNESS_LOSS: f64 = 5.0;

/// A step from `(t, y)` whose stages are solved.
pub(crate) struct SolvedStep<'a> {
    pub t: f64,
    pub y: &'a [f64],
    /// The equation of the last stage.
    pub last: Stage<'a>,
    pub y_new: &'a [f64],
    /// A state whose distance from `y` bounds the error that a loss of stiffness can cause.
    pub farthest: &'a [f64],
    /// Whether a loss of stiffness could have passed the convergence test without forcing a new Jacobian.
    pub may_be_hidden: bool,
}

/// Fails if `K`, with the Jacobian at the start of the step and `W` from later in it, has an eigenvalue below
/// `-MAX_STIFFNESS_LOSS`.
#[inline]
pub(super) fn check(
    cx: &mut Context<'_>,
    step: &SolvedStep<'_>,
    matrix: &mut KeptMatrix,
    probe: &mut Probe,
    scratch: &mut [f64],
) -> Result<(), Breakdown> {
    let is_within_step = |matrix: &KeptMatrix| (matrix.point().0 - step.t) * step.last.gamma_h > 0.0;
    // If a Jacobian from before the step passed the convergence test at its end, no stiffness was lost. That argument fails
    // for an iterative solver, which need not have used the stored Jacobian.
    let may_be_hidden = step.may_be_hidden || cx.properties.is_iterative;
    if !(may_be_hidden || is_within_step(matrix)) || cx.distance(step.farthest, step.y) <= 1.0 {
        return Ok(());
    }
    let end = step.last.solve_at(step.y_new);
    let start = Solve { t: step.t, y: step.y, ..end };
    if may_be_hidden && probe.may_have_lost_stiffness(cx, [start, end], MAX_STIFFNESS_LOSS, scratch) {
        matrix.update(Plan::Relinearize, cx, &step.last, step.y_new, probe)?;
    }
    let (t, y) = matrix.point();
    if is_within_step(matrix) && probe.was_stiffer(cx, [start, Solve { t, y, ..end }], MAX_STIFFNESS_LOSS, scratch)? {
        return Err(Breakdown::NoConvergence);
    }
    Ok(())
}
