//! Checks each step of a differentiated solve for what would make its derivatives wrong without a sign: a jump of `f` whose
//! time moves with the inputs, or a dependence that automatic differentiation cannot see.

use super::discontinuity::{ExpectedMotion, Point, Significance, find_discontinuity, moves_as_expected};
use super::hidden::{check_dependence, check_start};
use super::inputs::{Inputs, refusal};
use crate::base::error::Error;
use crate::base::message::Component;
use crate::message;
use crate::run::hook::View;
use crate::step::Core;
use crate::step::interpolator::StepInterval;

/// `f` is compared with its derivatives once in this many steps, and at both ends of a smooth segment.
const STEPS_PER_COMPARISON: usize = 16;
/// A discontinuity within this fraction of a step lies at its start.
const AT_START: f64 = 1e-9;

#[derive(Default)]
pub(super) struct SmoothnessCheck {
    /// The steps since the last event or discontinuity.
    steps: usize,
    /// Whether `f` may jump in the present segment.
    may_jump: bool,
    has_checked_start: bool,
    /// After a root of an event function: a point just on the side of it that the solution leaves towards.
    right_limit: Option<Point>,
}

impl SmoothnessCheck {
    /// A smooth segment begins.
    pub fn begin_segment(&mut self, right_limit: Option<Point>) {
        (self.steps, self.right_limit) = (0, right_limit);
    }

    /// Checks the last step. If an event or a discontinuity ends it, it is checked up to the `left_limit` of that.
    pub fn check_step(
        &mut self,
        view: &mut View<'_, '_>,
        inputs: &Inputs,
        step: StepInterval,
        left_limit: Option<&Point>,
    ) -> Result<(), Error> {
        let (core, n) = (&*view.core, view.core.n());
        let (from, to) = (step.window.clamp(step.start), step.window.clamp(core.t()));
        let (y_start, y_end, significance) = (&core.y_before()[..n], &core.y()[..n], || Significance::at(core));
        if self.steps == 0 {
            self.may_jump = view.system.model().may_jump(from, y_start);
        }
        let is_compared =
            self.steps.is_multiple_of(STEPS_PER_COMPARISON) || left_limit.is_some() || core.timeline().is_at_end();
        let right_limit = self.right_limit.take();
        self.steps += 1;
        if !std::mem::replace(&mut self.has_checked_start, true) {
            let sizes = inputs.sizes(view, core.y_before());
            check_start(view.system.model(), (from, y_start), &sizes, &mut significance())?;
        }
        if is_compared && core.properties().is_generic {
            let sizes = inputs.current_sizes(view);
            check_dependence(view.system.model(), to, y_end, &sizes, &mut significance())?;
        }
        if !self.may_jump {
            return Ok(());
        }
        let start = right_limit.unwrap_or_else(|| Point { t: from, y: y_start.to_vec() });
        let end = left_limit.cloned().unwrap_or_else(|| Point { t: to, y: y_end.to_vec() });
        let Some(found) = find_discontinuity(view.system.model(), [&start, &end], &mut significance()) else {
            return Ok(());
        };
        // A solve may start on the edge of a branch, where the inputs have not yet moved the state.
        let sizes = inputs.sizes(view, if found.theta < AT_START { core.y_before() } else { core.y() });
        if moves_as_expected(view.system.model(), ExpectedMotion::default(), &found.sides, &[found.row], &sizes) {
            return Ok(());
        }
        let cause = " jumps within the next step, at a time that moves with the state or the parameters, so the derivatives \
                     cannot follow it";
        Err(refusal(message![Component::Rhs(found.row), cause])
            .advise("add an Event::when or when_with for its condition, or make f continuous"))
    }
}

/// The error for algebraic components that have just jumped. The state goes back to that before the jump.
pub(super) fn algebraic_jump(core: &mut Core<'_>) -> Error {
    let change = |i: usize| (core.y()[i] - core.y_before()[i]).abs() / core.weights().tolerance(i, core.y()[i]);
    let i = (0..core.n()).max_by(|&i, &j| change(i).total_cmp(&change(j))).unwrap_or(0);
    core.retract(core.t());
    let cause = " jumps at a time that is neither a known switch nor an event, so the derivatives cannot follow it";
    refusal(message!["the algebraic component ", Component::State(i), cause])
        .advise("declare the time in discontinuities, or make the change the reset of an event")
}
