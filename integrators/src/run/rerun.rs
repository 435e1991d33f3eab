//! A solve that fails because a component changed sign below its `atol` is run again with finer ones.
//!
//! The answer then hangs on values that the tolerances may still not resolve, so one run does not vouch
//! for it. Two in a row must agree.

use super::{Driver, Role};
use crate::base::error::Error;
use crate::base::error::ErrorKind::{NoConvergence, NotFinite, Singular, StepTooSmall};
use crate::base::solution::Solution;
use crate::base::system::System;

const FINER: f64 = 1e-4;
const MAX_RERUNS: usize = 4;
/// In the user's tolerances, at the end of the span.
const AGREEMENT: f64 = 100.0;

impl Driver<'_> {
    /// As [`finish`](Self::finish), on a driver that has not moved. If the reruns do not help, the first
    /// failure is reported.
    pub fn finish_or_rerun(mut self, system: &mut dyn System) -> Result<Solution, Error> {
        // Resets, observers and streams may have effects that must not be repeated.
        let has_effects = self.observer.is_some() || !self.events.actions.is_empty() || !self.streams.is_empty();
        if has_effects || self.role != Role::Plain || self.limits.fixed.is_some() {
            return self.finish(system);
        }
        let (y0, first_step, end, max_steps) = (self.y.clone(), self.first_step, self.timeline.end(), self.max_steps);
        let Err(failure) = self.advance_to(system, end) else { return Ok(self.into_solution(system.report())) };
        let is_stuck = matches!(failure.kind(), StepTooSmall | NoConvergence | NotFinite | Singular);
        if !is_stuck || self.wrong_sign(system).is_none() {
            return Err(failure.with_solution(self.into_solution(system.report())));
        }
        let (recorder, mut asked, mut last_answer) =
            (self.recorder.emptied(), self.tolerance.with_atol_times(1.0), None::<Vec<f64>>);
        let so_far = std::mem::replace(&mut self.recorder, recorder).finish(
            self.timeline.t,
            self.y.clone(),
            self.state.stats,
            system.report(),
            self.selector.runs(self.state.stats.steps),
        );
        for _ in 0..MAX_RERUNS {
            self.y_mut().copy_from_slice(&y0);
            self.timeline.rewind();
            self.tolerance = self.tolerance.with_atol_times(FINER);
            (self.recorder, self.first_step, self.max_steps) =
                (self.recorder.emptied(), first_step, max_steps.saturating_sub(self.state.stats.steps));
            let outcome =
                self.arrive(system).and_then(|()| self.advance_to(system, end)).and_then(|()| asked.update(&self.y));
            let answer = outcome.ok().map(|()| self.y.clone());
            if let (Some(last), Some(answer)) = (&last_answer, &answer)
                && self.comm().distance(last, answer, asked.values()) <= AGREEMENT
            {
                return Ok(self.into_solution(system.report()));
            }
            last_answer = answer;
        }
        Err(failure.with_solution(so_far))
    }
}
