//! Starting afresh: at the beginning, and whenever the state or the equations have jumped.

use super::Driver;
use crate::base::context::Context;
use crate::base::error::{Error, ErrorKind, error};
use crate::base::message::Component;
use crate::base::system::System;
use crate::message;

impl Driver<'_> {
    /// The signed time to the next stop. With no room, any time scale will do.
    pub(crate) fn reach(&self) -> f64 {
        let stop = self.timeline.next_stop();
        self.timeline.direction * if self.timeline.is_sliver(stop) { 1.0 } else { self.timeline.remaining(stop) }
    }

    fn check_finite(&self) -> Result<(), Error> {
        let Some(i) = self.y.iter().position(|y| !y.is_finite()) else { return Ok(()) };
        Err(error(
            ErrorKind::NotFinite,
            message![Component::State(i), format!(" was set to {}; it must be finite", self.y[i])],
        ))
    }

    fn check_signs(&self) -> Result<(), Error> {
        let is_negative = |&&i: &&usize| -self.y[i] * self.tolerance.values()[i] > 1.0;
        let Some(&i) = self.non_negative.iter().find(is_negative) else { return Ok(()) };
        let message =
            message![Component::State(i), format!(" was set to {}, but it is declared non_negative", self.y[i])];
        Err(error(ErrorKind::NegativeComponent, message))
    }

    pub(crate) fn start_time(&self) -> crate::initial::workspace::StartTime {
        let can_step = !self.timeline.is_sliver(self.timeline.next_stop());
        crate::initial::workspace::StartTime {
            t: self.timeline.t,
            window: self.timeline.window,
            to_stop: self.reach(),
            can_step,
        }
    }

    /// Checks the state and makes it consistent. Returns how far it had to move, in tolerances.
    pub(crate) fn settle(&mut self, system: &mut dyn System) -> Result<f64, Error> {
        self.comm().agree(self.check_finite())?;
        self.tolerance.update(&self.y)?;
        self.comm().agree(self.check_signs())?;

        if self.y.is_empty() {
            return Ok(0.0);
        }
        if self.span.is_some() {
            self.load_interpolant();
        }
        let time = self.start_time();
        let moved = self.start.make_consistent(workspace!(self, system, time), &mut self.y)?;
        self.non_negative.iter().for_each(|&i| self.y[i] = self.y[i].max(0.0));
        Ok(moved)
    }

    pub(crate) fn settle_alone(
        &mut self,
        system: &mut dyn System,
        t: f64,
        y: &mut [f64],
        slope: Option<&mut [f64]>,
    ) -> Result<f64, Error> {
        let time = self.start_time();
        self.start.make_state_consistent(workspace!(self, system, time), t, y, slope)
    }

    /// Makes the engine forget its past, and returns what [`settle`](Self::settle) does. `f` is called
    /// within the magnitude `remaining`.
    pub(crate) fn restart_engine(&mut self, system: &mut dyn System, remaining: f64) -> Result<f64, Error> {
        let moved = self.settle(system)?;
        let time = self.start_time();
        self.start.find_slope(workspace!(self, system, time), &self.y, self.timeline.direction * remaining)?;
        let (cx, t) = (&mut context!(self, system), self.timeline.t);
        self.selector.engine_mut().restart(cx, t, &self.y, self.start.slope());
        Ok(moved)
    }

    pub(crate) fn choose_first_step(&mut self, system: &mut dyn System, remaining: f64) {
        let (time, power) = (self.start_time(), self.selector.engine_mut().first_error_power());
        self.h = match self.limits.fixed.or(self.first_step) {
            Some(h) => h,
            None => self.start.first_step(workspace!(self, system, time), &self.y, remaining, power),
        };
    }

    /// Restarts everything, for a step towards `target`.
    pub(crate) fn restart(&mut self, system: &mut dyn System, target: f64) -> Result<(), Error> {
        if let Some(failure) = self.follower.as_ref().and_then(|follower| follower.failure.clone()) {
            return Err(failure);
        }
        self.stages.discard_matrix();
        self.kinks = Default::default();
        let (t, reach, remaining) = (self.timeline.t, self.reach(), self.timeline.remaining(target));
        self.restart_engine(system, remaining)?;
        self.last_h = f64::INFINITY;
        self.y_restart.copy_from_slice(&self.y);
        self.choose_first_step(system, remaining);
        if self.choose_first_method(system)? {
            self.selector.engine_mut().restart(&mut context!(self, system), t, &self.y, self.start.slope());
            self.choose_first_step(system, remaining);
        }
        let final_slope = self.state.properties.has_constraints.then_some(&self.tolerance.values()[..]);
        self.events.crossings.restart(
            t,
            &self.y,
            self.start.slope(),
            self.h.min(reach.abs()).copysign(reach),
            final_slope,
        )?;
        self.needs_restart = false;
        Ok(())
    }
}
