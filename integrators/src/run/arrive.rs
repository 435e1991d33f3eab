//! What follows a step: its events, its output and the jump that it may have landed on.

use super::{Driver, Role};
use crate::base::context::Context;
use crate::base::error::{Error, ErrorKind, error};
use crate::base::system::System;
use crate::step::interpolator::{StepInterval, StepView};

impl Driver<'_> {
    /// Records the events and output within a step, and cuts it short at a reset or a terminal event.
    pub(crate) fn look_inside(&mut self, system: &mut dyn System, span: StepInterval) -> Result<(), Error> {
        let view = &mut step_view!(self, system, span);
        let mut theta = if self.events.crossings.is_empty() { 1.0 } else { 0.0 };
        let searched = loop {
            match self.events.crossings.next(view, theta, &mut self.events.due) {
                Ok(Some(root)) => theta = root,
                other => break other.map(|_| 1.0),
            }
            if self.events.interrupts() || (self.role == Role::Followed && !self.events.due.is_empty()) {
                break Ok(theta);
            }
            let (t, state) = (span.time(theta), &self.events.crossings.state);
            if let Err(failure) =
                self.events.due.drain(..).try_for_each(|index| self.recorder.add_event(t, index, state))
            {
                break Err(failure);
            }
        };
        // After a failed search, nothing beyond the last event that it found can be vouched for.
        let end = *searched.as_ref().unwrap_or(&theta);
        let recorded = self.recorder.record_inside(view, end);
        self.streams.pass_inside(view, end);
        if end < 1.0 {
            view.state(end, &mut self.y);
            self.timeline.set(span.time(end));
        }
        searched.and(recorded).inspect_err(|_| self.events.due.clear())
    }

    /// Crosses a stretch of time in which the state cannot change.
    pub(crate) fn skip_to(&mut self, system: &mut dyn System, target: f64) -> Result<(), Error> {
        if self.needs_restart && !self.events.crossings.is_empty() {
            self.restart(system, target)?;
        }
        self.recorder.record_constant(self.timeline.t, target, &self.y)?;
        self.timeline.set(target);
        self.events.crossings.jump_to(target, &self.y, &mut self.events.due)
    }

    /// Handles the jump and the events at the current time, and shows the state to its readers.
    #[inline]
    pub(crate) fn arrive(&mut self, system: &mut dyn System) -> Result<(), Error> {
        if self.role == Role::Followed { self.follow_arrival(system) } else { self.pass_and_fire(system) }?;
        if self.shown < self.n {
            self.show_events();
        }
        let t = self.timeline.t;
        self.recorder.record_arrival(t, &self.y, self.timeline.is_at_end())?;
        if !self.streams.is_empty() {
            self.state.properties.comm.agree(self.streams.pass_arrival(t, &self.y, self.timeline.is_at_end()))?;
        }
        self.progress.iter_mut().for_each(|show| show(t));
        let comm = self.comm();
        if self.observer.as_mut().is_some_and(|observer| comm.any(observer(t, &self.y[..self.shown]).is_break())) {
            return Err(error(ErrorKind::Cancelled, "the observer cancelled the solve"));
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn pass_and_fire(&mut self, system: &mut dyn System) -> Result<(), Error> {
        if self.timeline.is_at_jump() {
            self.pass_jump(system)?;
        }
        if self.events.due.is_empty() { Ok(()) } else { self.fire_due_events(system) }
    }

    /// Algebraic components jump with `f`, and can carry an event function across zero.
    pub(crate) fn pass_jump(&mut self, system: &mut dyn System) -> Result<(), Error> {
        if self.timeline.expects_switch() {
            self.pass_switch(system)?;
        } else {
            self.timeline.pass_jump();
        }
        self.lookout.forget();
        let has_followed_root = self.role == Role::Followed && !self.events.due.is_empty();
        self.events.collect_scheduled(self.timeline.t);
        self.needs_restart = true;
        let (t, is_interrupted) = (self.timeline.t, has_followed_root || self.events.interrupts());
        let is_unseen = is_interrupted && self.events.crossings.is_empty();
        if !self.state.properties.has_constraints || self.timeline.is_at_end() || is_unseen {
            return Ok(());
        }
        self.recorder.record_step(t, &self.y)?;
        if !is_interrupted {
            self.settle(system)?;
            return self.events.crossings.jump_to(t, &self.y, &mut self.events.due);
        }
        // The events that are due act on the state from before the jump, and may be what gives the far side
        // a consistent state.
        self.y_restart.copy_from_slice(&self.y);
        let outcome = match self.settle(system) {
            Ok(_) => self.events.crossings.jump_to(t, &self.y, &mut self.events.due),
            Err(_) => Ok(()),
        };
        self.y.copy_from_slice(&self.y_restart);
        outcome
    }

    /// Fires the events that are due, and then in rounds the linked ones that their resets set off.
    pub(crate) fn fire_due_events(&mut self, system: &mut dyn System) -> Result<(), Error> {
        let (t, first) = (self.timeline.t, self.recorder.events().len());
        self.events.due.sort_unstable();
        for &index in &self.events.due {
            self.recorder.add_event(t, index, &self.y)?;
        }
        if self.events.is_reset_due() {
            self.recorder.record_step(t, &self.y)?;
        }
        let mut is_terminal = false;
        while !self.events.due.is_empty() {
            is_terminal |= self.events.due.iter().any(|&index| self.events.actions[index].is_terminal);
            self.run_resets(system, first).inspect_err(|_| {
                self.events.due.clear();
                self.y.copy_from_slice(&self.recorder.events()[first].state);
            })?;
        }
        self.is_terminated = is_terminal;
        Ok(())
    }

    /// Leaves due what the resets set off. That is recorded with the state on arrival, which the record `first` has.
    fn run_resets(&mut self, system: &mut dyn System, first: usize) -> Result<(), Error> {
        let (t, resets, parameters) = (self.timeline.t, self.events.is_reset_due(), self.events.parameters.clone());
        self.events.reset_due(t, &mut self.y[..self.n], &parameters.borrow());
        self.events.due.clear();
        if !resets {
            return Ok(());
        }
        self.lookout.forget();
        self.needs_restart = true;
        self.settle(system)?;
        self.events.crossings.set_off(t, &self.y, self.timeline.duration() == 0.0, &mut self.events.due)?;
        self.events.due.iter().try_for_each(|&index| {
            let arrival = self.recorder.events()[first].state.clone();
            self.recorder.add_event(t, index, &arrival)
        })
    }
}
