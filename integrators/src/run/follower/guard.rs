//! When a step is searched for what would make its derivatives wrong.

use super::Follower;
use crate::base::error::Error;
use crate::base::message::Component;
use crate::base::system::System;
use crate::message;
use crate::run::Driver;
use crate::sensitivity::discontinuity::{ExpectedMotion, Point, find_discontinuity, moves_as};
use crate::sensitivity::hidden::{check_dependence, check_start};
use crate::sensitivity::refusal;
use crate::step::interpolator::StepInterval;

/// `f` is compared with its derivatives once in this many steps, and at both ends of a smooth stretch.
const STEPS_PER_COMPARISON: usize = 16;

#[derive(Default)]
pub(crate) struct Guard {
    /// The steps since the last jump.
    steps: usize,
    may_jump: bool,
    has_started: bool,
    /// After an event, a place just on the side of it that the solution leaves towards.
    departure: Option<Point>,
}

impl Guard {
    pub fn restart(&mut self, departure: Option<Point>) {
        (self.steps, self.departure) = (0, departure);
    }
}

impl Driver<'_> {
    /// Checks the last step, up to the place `near` its end if a jump follows.
    pub(crate) fn check_step(
        &mut self,
        system: &mut dyn System,
        follower: &mut Follower,
        span: StepInterval,
        near: Option<&Point>,
    ) -> Result<(), Error> {
        let (model, n, guard) = (system.model(), self.n, &mut follower.guard);
        let (from, to) = (span.window.clamp(span.start), span.window.clamp(self.timeline.t));
        if guard.steps == 0 {
            guard.may_jump = model.may_jump(from, &self.y_other[..n]);
        }
        let is_compared =
            guard.steps.is_multiple_of(STEPS_PER_COMPARISON) || near.is_some() || self.timeline.is_at_end();
        let (is_first, departure) = (!std::mem::replace(&mut guard.has_started, true), guard.departure.take());
        guard.steps += 1;
        if is_first {
            let sizes = self.input_sizes(follower, &self.y_other);
            check_start(model, (from, &self.y_other[..n]), &sizes, &mut self.significance())?;
        }
        if is_compared && self.state.properties.is_generic {
            check_dependence(model, to, &self.y[..n], &self.input_sizes(follower, &self.y), &mut self.significance())?;
        }
        if !follower.guard.may_jump {
            return Ok(());
        }
        let start = departure.unwrap_or_else(|| Point { t: from, y: self.y_other[..n].to_vec() });
        let end = near.cloned().unwrap_or_else(|| Point { t: to, y: self.y[..n].to_vec() });
        let Some(discontinuity) = find_discontinuity(model, [&start, &end], &mut self.significance()) else {
            return Ok(());
        };
        // A solve may start on the edge of a branch, where nothing has moved yet.
        let there = if discontinuity.theta < 1e-9 { &self.y_other } else { &self.y };
        if moves_as(
            model,
            ExpectedMotion::default(),
            &discontinuity.sides,
            &[discontinuity.row],
            &self.input_sizes(follower, there),
        ) {
            return Ok(());
        }
        Err(refusal(message![
            Component::Rhs(discontinuity.row),
            " jumps within the next step, at a time that moves with the state or the parameters, so the derivatives \
             cannot follow it; add an Event::when or when_with for its condition, or make f continuous"
        ]))
    }
}
