//! Carries out a change of method.

use super::Driver;
use crate::base::context::Context;
use crate::base::error::Error;
use crate::base::method::Method;
use crate::base::system::System;
use crate::select::{Change, Position};

/// A BDF of order 1 starts on a DAE at this share of the step that it is expected to reach.
const FIRST_ORDER_SHARE: f64 = 0.05;

impl Driver<'_> {
    /// Changes the method if that pays. `remaining` is the magnitude of the time in which `f` may be called.
    #[inline]
    pub(crate) fn reconsider_method(&mut self, system: &mut dyn System, remaining: f64) -> Result<(), Error> {
        let h = self.h.min(self.limits.max).min(remaining);
        if !self.selector.is_review_due(h) {
            return Ok(());
        }
        let mut at = Position {
            t: self.timeline.t,
            y: &self.y,
            h: h * self.timeline.direction,
            left: self.timeline.remaining(self.timeline.end()),
            limit: self.selector.engine().limit(),
            scratch: self.stages.spare().map(|it| &mut it[..]),
        };
        let cx = &mut context!(self, system);
        let change = self.selector.review(cx, &mut at);
        change.map_or(Ok(()), |change| self.change_method(system, change, remaining))
    }

    /// Before the first step, leaves the explicit method if the problem is plainly stiff. Returns whether it has.
    pub(crate) fn choose_first_method(&mut self, system: &mut dyn System) -> Result<bool, Error> {
        if self.state.stats.steps > 0 {
            return Ok(false);
        }
        let left = self.timeline.remaining(self.timeline.end());
        let h = self.h.min(self.limits.max) * self.timeline.direction;
        let scratch = self.stages.spare().map(|it| &mut it[..]);
        let mut at =
            Position { t: self.timeline.t, y: &self.y, h, left, limit: self.selector.engine().limit(), scratch };
        let cx = &mut context!(self, system);
        let Some(method) = self.selector.review_start(cx, &mut at) else {
            return Ok(false);
        };
        self.take_engine(method).map(|()| true)
    }

    /// Gives a step on which the explicit method keeps failing to an implicit one. Returns whether it has.
    #[cold]
    pub(crate) fn give_up_explicit(&mut self, system: &mut dyn System, h: f64, remaining: f64) -> Result<bool, Error> {
        let Some(change) = self.selector.leave_explicit(&context!(self, system), h) else { return Ok(false) };
        self.change_method(system, change, remaining).map(|()| true)
    }

    fn take_engine(&mut self, method: Method) -> Result<(), Error> {
        self.selector.install(method, self.state.properties, self.timeline.t, self.state.stats.steps);
        self.stages.change_method(method);
        Ok(())
    }

    fn change_method(
        &mut self,
        system: &mut dyn System,
        Change { method, h }: Change,
        remaining: f64,
    ) -> Result<(), Error> {
        if self.state.properties.has_constraints {
            // The state is as consistent as the steps need, which a search could fail to bear out.
            if self.last_h.is_finite() {
                self.load_interpolant();
                self.interpolator.last_slope(self.last_h * self.timeline.direction, self.start.slope_mut());
            }
            self.take_engine(method)?;
            self.selector.engine_mut().restart(
                &mut context!(self, system),
                self.timeline.t,
                &self.y,
                self.start.slope(),
            );
            self.h = if method == Method::Qndf { FIRST_ORDER_SHARE * h } else { h };
            return Ok(());
        }
        self.take_engine(method)?;
        self.restart_engine(system, remaining)?;
        self.h = h;
        if method == Method::Qndf {
            self.choose_first_step(system, remaining);
            self.h = self.h.min(h);
        }
        Ok(())
    }
}
