//! The check that a step of several stages has seen one stiffness throughout, as its error estimate assumes.

use super::StageSolver;
use super::iteration::Stage;
use super::reuse::Plan;
use crate::base::context::{Context, Solve};
use crate::base::system::Breakdown;

/// How far the stiffness of a mode may fall within a step of several stages.
const LARGEST_FALL: f64 = 5.0;

/// A step from `(t, y)` whose stages are solved.
pub(crate) struct SolvedStep<'a> {
    pub t: f64,
    pub y: &'a [f64],
    pub last: Stage<'a>,
    pub y_new: &'a [f64],
    /// A loss of stiffness costs at most the distance of this state from `y`.
    pub farthest: &'a [f64],
    /// It may have left no trace in the residuals.
    pub may_be_hidden: bool,
}

impl StageSolver<'_> {
    /// Fails a step in which some mode has lost most of its stiffness.
    #[inline]
    pub fn check_stiffness_loss(&mut self, cx: &mut Context<'_>, step: &SolvedStep<'_>) -> Result<(), Breakdown> {
        let is_newer = |stages: &Self| (stages.jacobian_time - step.t) * step.last.gamma_h > 0.0;
        // Otherwise a Jacobian from before the step has held at its end. An iterative solver does not use it.
        let is_unseen = step.may_be_hidden || cx.properties.is_iterative;
        if !(is_unseen || is_newer(self)) || cx.distance(step.farthest, step.y) <= 1.0 {
            return Ok(());
        }
        let end = step.last.solve_at(step.y_new);
        let start = Solve { t: step.t, y: step.y, ..end };
        if is_unseen && self.convergence.probe.may_have_softened(cx, [start, end], LARGEST_FALL, &mut self.scratch) {
            self.update_matrix(Plan::Relinearize, cx, &step.last, step.y_new)?;
        }
        let kept = Solve { t: self.jacobian_time, y: &self.jacobian_state, ..end };
        if is_newer(self) && self.convergence.probe.was_stiffer(cx, [start, kept], LARGEST_FALL, &mut self.scratch)? {
            return Err(Breakdown::NoConvergence);
        }
        Ok(())
    }
}
