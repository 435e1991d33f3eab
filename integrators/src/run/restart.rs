//! Starting afresh: at the beginning, and whenever the state or the equations have jumped.

use super::{Driver, Role};
use crate::base::context::Context;
use crate::base::error::{Error, ErrorKind, error, invalid};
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
        let is_negative = |&&i: &&usize| -self.y[i] * self.tolerance.weights[i] > 1.0;
        let Some(&i) = self.non_negative.iter().find(is_negative) else { return Ok(()) };
        let message =
            message![Component::State(i), format!(" was set to {}, but it is declared non_negative", self.y[i])];
        Err(error(ErrorKind::NegativeComponent, message))
    }

    fn check_copies(&self) -> Result<(), Error> {
        let (comm, mut copies) = (self.comm(), self.n - self.copies..self.n);
        let is_apart = |&i: &usize| comm.any((comm.max(self.y[i]) - self.y[i]) * self.tolerance.weights[i] > 1.0);
        let Some(i) = copies.find(is_apart) else { return Ok(()) };
        Err(invalid(message![
            Component::State(i),
            " differs between ranks; each has a copy of it, so give all the same value"
        ]))
    }

    /// Checks the state and makes it consistent. Returns how far it had to move, in tolerances.
    pub(crate) fn settle(&mut self, system: &mut dyn System) -> Result<f64, Error> {
        self.comm().agree(self.check_finite())?;
        self.tolerance.follow(&self.y)?;
        self.comm().agree(self.check_signs())?;
        self.check_copies()?;
        if self.y.is_empty() {
            return Ok(0.0);
        }
        if self.span.is_some() {
            self.load_interpolant();
        }
        let t = self.timeline.t;
        let moved_alone = self.settle_state_first(system).map_err(|failure| match failure.kind() {
            ErrorKind::Inconsistent if self.tolerance.grades.is_some() => failure.advise(
                "sensitivities need equations that determine every slope that appears, and storage that has a slope",
            ),
            _ => failure,
        })?;
        self.start.check(&mut context!(self, system), t, &self.y).or_else(|failure| {
            // Only a state that the solve has come to may lie just outside the domain of `f`.
            let may_retry = self.stats.steps > 0 && system.extend_domain();
            if may_retry { self.start.check(&mut context!(self, system), t, &self.y) } else { Err(failure) }
        })?;
        self.start.foothold = None;
        let moved = match self.tolerance.grades.as_ref().filter(|_| self.role == Role::Plain) {
            None => self.project(system, moved_alone.is_some())?,
            Some(grades) => {
                let (is_higher, indices, given) = (grades.has_declared(), grades.indices.clone(), self.y.clone());
                match (!is_higher).then(|| self.project(system, false)) {
                    Some(Ok(_)) => self.comm().distance(&self.y[..self.shown], &given, &self.tolerance.weights),
                    _ => {
                        self.y.copy_from_slice(&given);
                        self.find_foothold(system, &indices)?
                    }
                }
            }
        };
        self.non_negative.iter().for_each(|&i| self.y[i] = self.y[i].max(0.0));
        Ok(moved_alone.unwrap_or(moved))
    }

    /// Solves the algebraic equations of a DAE of index 1. `is_state_settled` if only its derivatives are left.
    fn project(&mut self, system: &mut dyn System, is_state_settled: bool) -> Result<f64, Error> {
        let (t, reach) = (self.timeline.t, self.reach());
        if self.properties.has_constraints && (is_state_settled || self.role == Role::Adjoint) {
            return self.start.settle_linear(&mut context!(self, system), t, &mut self.y, reach);
        }
        let moved = self.start.settle(&mut context!(self, system), &mut self.stages, t, &mut self.y, reach)?;
        if moved > 1.0 {
            // The weights were those of a guess.
            self.tolerance.follow(&self.y)?;
            self.start.settle(&mut context!(self, system), &mut self.stages, t, &mut self.y, reach)?;
        }
        Ok(moved)
    }

    /// The derivatives at a poor guess would mislead the search. Returns how far the state moved without them.
    fn settle_state_first(&mut self, system: &mut dyn System) -> Result<Option<f64>, Error> {
        if !(self.properties.has_constraints && self.role == Role::Followed && self.y.len() > self.n) {
            return Ok(None);
        }
        let mut y = self.y[..self.n].to_vec();
        let moved = self.settle_alone(system, self.timeline.t, &mut y, None)?;
        self.y[..self.n].copy_from_slice(&y);
        self.tolerance.follow(&self.y).map(|()| Some(moved))
    }

    /// Makes the engine forget its past, and returns what [`settle`](Self::settle) does. `f` is called
    /// within the magnitude `remaining`.
    pub(crate) fn restart_engine(&mut self, system: &mut dyn System, remaining: f64) -> Result<f64, Error> {
        let moved = self.settle(system)?;
        let (cx, t) = (&mut context!(self, system), self.timeline.t);
        self.start.find_slope(cx, t, &self.y, self.timeline.direction * remaining)?;
        self.selector.engine_mut().restart(cx, t, &self.y, &self.start.slope);
        Ok(moved)
    }

    pub(crate) fn choose_first_step(&mut self, system: &mut dyn System, remaining: f64) {
        let (t, reach, power) = (self.timeline.t, self.reach(), self.selector.engine_mut().first_error_power());
        self.h = match self.limits.fixed.or(self.first_step) {
            Some(h) => h,
            None => self.start.first_step(&mut context!(self, system), t, &self.y, reach, remaining, power),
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
            self.selector.engine_mut().restart(&mut context!(self, system), t, &self.y, &self.start.slope);
            self.choose_first_step(system, remaining);
        }
        let drift = self.properties.has_constraints.then_some(&self.tolerance.weights[..]);
        self.events.crossings.restart(t, &self.y, &self.start.slope, self.h.min(reach.abs()).copysign(reach), drift)?;
        self.needs_restart = false;
        Ok(())
    }
}
