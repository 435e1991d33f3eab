//! The two drivers of an adjoint: one leaves a trail and refills it, and one runs back along it.

use super::Follower;
use crate::base::communicator::Communicator;
use crate::base::context::Context;
use crate::base::error::{Error, ErrorKind, error};
use crate::base::solution::Solution;
use crate::base::system::System;
use crate::events::Events;
use crate::output::recorder::{Recorder, Saving};
use crate::output::streams::Streams;
use crate::run::Driver;
use crate::run::switches::Lookout;
use crate::sensitivity::trajectory::Trajectory;
use crate::step::interpolator::StepView;
use crate::step::timeline::{Headway, Timeline};

/// The trail is read by the time, so it cannot hold a change of many tolerances within a few roundings of that.
const SHORTEST_STEP: f64 = 100.0 * f64::EPSILON;
const LARGEST_CHANGE: f64 = 1e4;
/// A step that is too long is cut to this share of the longest, so that it need not be cut again at once.
const CUT: f64 = 0.6;

impl Driver<'_> {
    /// Adds the last step to the trail, if there is one.
    pub(crate) fn extend_trail(&mut self, system: &mut dyn System, follower: &mut Follower) -> Result<(), Error> {
        let (Some(trajectory), Some(span), t) = (&mut follower.trajectory, self.span, self.timeline.t) else {
            return Ok(());
        };
        let (view, end) = (&mut step_view!(self, system, span), if t == span.end { 1.0 } else { span.fraction(t) });
        if span.h.abs() < SHORTEST_STEP * (t - trajectory.origin()).abs()
            && view.cx.distance(&self.y, &self.y_other) > LARGEST_CHANGE
        {
            let message = "the state changes within the rounding of the time, which the adjoint cannot follow; use GradientWay::Forward";
            return Err(error(ErrorKind::Unsupported, message));
        }
        view.for_each_piece(end, |piece, until| trajectory.add_piece(span, piece, until))?;
        trajectory.pass(span.h, t, &self.y);
        Ok(())
    }

    /// The trail of a solve that leaves one.
    pub fn trajectory(&mut self) -> Option<&mut Trajectory> {
        self.follower.as_mut()?.trajectory.as_mut()
    }

    /// As [`finish`](Self::finish), but the driver stays, with nothing that has effects, to refill its trail.
    pub fn finish_and_stay(&mut self, system: &mut dyn System) -> Result<Solution, Error> {
        let outcome = self.advance_to(system, self.timeline.end());
        let (t, direction) = (self.timeline.t, self.timeline.direction);
        let recorder = std::mem::replace(
            &mut self.recorder,
            Recorder::new(Saving::default(), t, direction, &[], Communicator::default()),
        );
        let solution = recorder.finish(
            t,
            self.y.clone(),
            self.state.stats,
            system.report(),
            self.selector.runs(self.state.stats.steps),
        );
        (self.events, self.streams) = (
            Events::new(Vec::new(), (t, t), self.n, self.n, Vec::new(), Communicator::default()),
            Streams::new(Vec::new(), direction, 0, 0),
        );
        (self.observer, self.progress, self.lookout) = (None, None, Lookout::new(false));
        self.follower.iter_mut().for_each(|follower| follower.is_replaying = true);
        match outcome {
            Ok(()) => Ok(solution),
            Err(failure) => Err(failure.with_solution(solution)),
        }
    }

    /// Makes the trail lead up to `t`, and returns how far back it then reaches. It stays empty over a mere sliver.
    pub fn recall(&mut self, system: &mut dyn System, t: f64) -> Result<f64, Error> {
        if let Some(checkpoint) = self.trajectory().and_then(|trajectory| trajectory.rewind(t)) {
            self.y.copy_from_slice(&checkpoint.y);
            self.set_span((checkpoint.t, t));
            {
                let factor = self.trajectory().map_or(1.0, |trajectory| trajectory.factor(checkpoint.t));
                self.tolerance.set_tightening(factor);
            }
            self.advance_to(system, t)?;
            return Ok(self.trajectory().and_then(|trajectory| trajectory.earliest()).unwrap_or(checkpoint.t));
        }
        Ok(self.trajectory().and_then(|trajectory| trajectory.earliest()).unwrap_or(t))
    }

    /// Starts on another span, at whose ends `f` may jump.
    pub fn set_span(&mut self, span: (f64, f64)) {
        (self.timeline, self.headway) = (Timeline::new(span, [span.0, span.1].into_iter()), Headway::default());
        self.is_terminated = false;
        self.invalidate();
    }

    /// Steps in the local time of a trail until that is `until`, without leaping over any part of it.
    pub fn retrace(&mut self, system: &mut dyn System, trajectory: &Trajectory, until: f64) -> Result<(), Error> {
        while self.t() != until {
            self.step_back(system, trajectory, until).map_err(|failure| failure.at(trajectory.origin() + self.t()))?;
        }
        Ok(())
    }

    fn step_back(&mut self, system: &mut dyn System, trajectory: &Trajectory, until: f64) -> Result<(), Error> {
        if self.state.stats.steps >= self.max_steps {
            return Err(self.too_many_steps(system));
        }
        {
            let factor = trajectory.factor(trajectory.origin() + self.t());
            self.tolerance.set_tightening(factor);
        }
        if self.needs_restart && !self.timeline.is_sliver(until) {
            self.restart(system, until)?;
        }
        // Counted from afar, the time would be coarse near 0.
        self.timeline.move_origin();
        let longest = trajectory.longest_step(self.t()).max(SHORTEST_STEP * self.t().abs());
        if self.h > longest {
            self.h = CUT * longest;
        }
        self.step_towards(system, until)
    }

    /// The current time, as `f` sees it.
    pub fn last_call_time(&self) -> f64 {
        self.timeline.window.clamp(self.timeline.t)
    }

    /// The state with the derivatives behind it.
    pub fn whole_state(&mut self) -> &mut [f64] {
        &mut self.y
    }

    /// Adds to the state the slope that `system`, which ignores the time, has at the consistent state nearest to 0.
    pub fn add_slope_at_rest(&mut self, system: &mut dyn System) -> Result<(), Error> {
        let time = self.start_time();
        self.invalidate();
        self.tolerance.update(&self.y)?;
        self.start.find_slope_at_zero(workspace!(self, system, time))?;
        crate::base::vector::add_scaled(&mut self.y, 1.0, self.start.slope());
        Ok(())
    }
}
