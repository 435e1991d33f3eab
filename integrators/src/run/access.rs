//! What a caller may read and change between steps.

use super::Driver;
use crate::base::context::Context;
use crate::base::error::{Error, ErrorKind, error, invalid};
use crate::base::method::Method;
use crate::base::solution::record::EventRecord;
use crate::base::stats::Stats;
use crate::base::system::System;
use crate::sensitivity::refusal;
use crate::step::interpolator::StepView;

impl Driver<'_> {
    /// The current time.
    pub fn t(&self) -> f64 {
        self.timeline.t
    }

    /// The current state.
    pub fn y(&self) -> &[f64] {
        &self.y[..self.shown]
    }

    /// The current state, to be changed.
    pub fn y_mut(&mut self) -> &mut [f64] {
        self.invalidate();
        if let Some(follower) = &mut self.follower {
            let message =
                "the state was changed from outside, in a way that the sensitivities cannot know; use an Event's reset";
            follower.failure.get_or_insert_with(|| refusal(message));
        }
        &mut self.y[..self.shown]
    }

    /// Gives the events new parameters.
    pub fn set_parameters(&mut self, parameters: &[f64]) {
        self.events.parameters.borrow_mut().copy_from_slice(parameters);
    }

    /// The state or the equations are about to change.
    pub fn invalidate(&mut self) {
        (self.needs_restart, self.was_changed) = (true, true);
        self.span = None;
        self.lookout.forget();
        self.follower.iter_mut().for_each(|follower| follower.forget());
    }

    /// Restarts all ranks, if the caller has changed one.
    pub fn agree_on_restart(&mut self) {
        if !self.comm().is_unanimous(std::mem::take(&mut self.was_changed).into()) {
            self.invalidate();
            self.was_changed = false;
        }
    }

    /// The method that runs.
    pub fn method(&self) -> Method {
        self.selector.method()
    }

    /// The work so far.
    pub fn stats(&self) -> Stats {
        self.state.stats
    }

    /// The events so far.
    pub fn events(&self) -> &[EventRecord] {
        if self.shown < self.n { &self.shown_events } else { self.whole_events() }
    }

    /// Brings the events up to date, where the user sees only a part of the state.
    pub(crate) fn show_events(&mut self) {
        while let Some(event) = self.whole_events().get(self.shown_events.len()) {
            self.shown_events.push(EventRecord { state: event.state[..self.shown].to_vec(), ..*event });
        }
    }

    fn whole_events(&self) -> &[EventRecord] {
        self.follower.as_ref().map_or(self.recorder.events(), |follower| &follower.events)
    }

    /// The switches found so far.
    pub fn switches(&self) -> &[f64] {
        self.recorder.switches()
    }

    /// Writes the state at a time within the last step.
    pub fn interpolate(&mut self, system: &mut dyn System, t: f64, out: &mut [f64]) -> Result<(), Error> {
        let message = || format!("the output has length {}, but the state has length {}", out.len(), self.shown);
        self.comm().agree(if out.len() == self.shown { Ok(()) } else { Err(invalid(message())) })?;
        self.comm().require_alike("the time to interpolate at", || format!("{t:?}"))?;
        let now = self.t();
        if t == now {
            out.copy_from_slice(self.y());
            return Ok(());
        }
        let Some(span) = self.span.filter(|span| (span.start.min(now)..=span.start.max(now)).contains(&t)) else {
            let from = self.span.map_or(now, |span| span.start);
            return Err(error(
                ErrorKind::OutOfRange,
                format!("t = {t} lies outside the last step, from {from} to {now}"),
            ));
        };
        if self.y.len() > self.shown {
            let mut whole = vec![0.0; self.y.len()];
            step_view!(self, system, span).state(span.fraction(t), &mut whole);
            out.copy_from_slice(&whole[..self.shown]);
        } else {
            step_view!(self, system, span).state(span.fraction(t), out);
        }
        Ok(())
    }
}
