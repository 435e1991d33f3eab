//! Changes the method between two steps, where none was named.

pub(crate) mod ledger;
mod prices;
mod spectrum;
mod stiffness;

use super::Driver;
use crate::base::context::Context;
use crate::base::error::Error;
use crate::base::method::Method;
use crate::base::system::System;
use crate::methods as engines;
use crate::methods::Limit;
use ledger::Change;

/// Up to this size an engine that is left is kept for its return.
const KEPT_SIZE: usize = 1000;

/// A BDF of order 1 starts on a DAE at this share of the step that it is expected to reach.
const FIRST_ORDER_SHARE: f64 = 0.05;

/// The methods that a solve may use beside QNDF and Kvaerno5.
#[derive(Debug, Clone, Copy)]
pub struct Candidates {
    /// Tsit5.
    pub has_explicit: bool,
    /// Rodas5P.
    pub has_rosenbrock: bool,
    /// Radau, whose iterates change their length.
    pub has_collocation: bool,
}

/// What has happened since the last review.
#[derive(Debug, Clone, Copy, Default)]
struct Tally {
    steps: usize,
    /// Those that no method would have made longer, and those that the engine found stiffness to hold.
    cut: usize,
    held: usize,
    restarts: usize,
    time: f64,
}

/// The point that a solve has reached.
struct Position<'a> {
    t: f64,
    y: &'a [f64],
    /// The signed next step, and the magnitude of the time to the end of the span.
    h: f64,
    left: f64,
    limit: Limit,
}

impl Driver<'_> {
    /// Counts an accepted step of the magnitude `h`.
    #[inline]
    pub(super) fn tally_step(&mut self, h: f64, is_cut: bool) {
        let Some(ledger) = &mut self.ledger else { return };
        let limit = self.engine.limit();
        let (is_held, is_cut) = (matches!(limit, Limit::Stiffness { .. }), is_cut || limit == Limit::Other);
        let tally = &mut ledger.tally;
        (tally.steps, tally.time) = (tally.steps + 1, tally.time + h);
        tally.cut += usize::from(is_cut);
        tally.held += usize::from(is_held && !is_cut);
        tally.restarts += usize::from(self.last_h.is_infinite() && self.stats.steps > 0);
    }

    /// Changes the method if that pays. `remaining` is the magnitude of the time in which `f` may be called.
    #[inline]
    pub(super) fn reconsider_method(&mut self, system: &mut dyn System, remaining: f64) -> Result<(), Error> {
        let h = self.h.min(self.limits.max).min(remaining);
        let Some(ledger) = self.ledger.as_mut().filter(|ledger| ledger.is_due(h)) else { return Ok(()) };
        let at = Position {
            t: self.timeline.t,
            y: &self.y,
            h: h * self.timeline.direction,
            left: self.timeline.remaining(self.timeline.end()),
            limit: self.engine.limit(),
        };
        let cx = &mut context!(self, system);
        let change = ledger.with_room(self.stages.spare(), |ledger| ledger.review(cx, &at));
        change.map_or(Ok(()), |change| self.change_method(system, change, remaining))
    }

    /// Before the first step, leaves the explicit method if the problem is plainly stiff. Returns whether it has.
    pub(super) fn choose_first_method(&mut self, system: &mut dyn System) -> Result<bool, Error> {
        let Some(ledger) = self.ledger.as_mut().filter(|ledger| ledger.is_explicit() && self.stats.steps == 0) else {
            return Ok(false);
        };
        let left = self.timeline.remaining(self.timeline.end());
        let h = self.h.min(self.limits.max) * self.timeline.direction;
        let at = Position { t: self.timeline.t, y: &self.y, h, left, limit: Limit::Accuracy };
        let cx = &mut context!(self, system);
        let Some(method) = ledger.with_room(self.stages.spare(), |ledger| ledger.first_change(cx, &at)) else {
            return Ok(false);
        };
        self.take_engine(method).map(|()| true)
    }

    /// Gives a step on which the explicit method keeps failing to an implicit one. Returns whether it has.
    #[cold]
    pub(super) fn give_up_explicit(&mut self, system: &mut dyn System, h: f64, remaining: f64) -> Result<bool, Error> {
        let Some(ledger) = self.ledger.as_mut().filter(|ledger| ledger.is_explicit()) else { return Ok(false) };
        let change = ledger.give_up_explicit(&context!(self, system), h);
        self.change_method(system, change, remaining).map(|()| true)
    }

    fn take_engine(&mut self, method: Method) -> Result<(), Error> {
        let spare = self.spare_engines.iter().position(|(spare, _)| *spare == method);
        let engine = match spare {
            Some(place) => self.spare_engines.swap_remove(place).1,
            None => engines::build(method, self.config, self.properties),
        };
        let left = (std::mem::replace(&mut self.method, method), std::mem::replace(&mut self.engine, engine));
        self.spare_engines.extend((self.y.len() <= KEPT_SIZE).then_some(left));
        self.stages.change_method(method);
        self.recorder.change_method(method, self.timeline.t, self.stats.steps)
    }

    fn change_method(
        &mut self,
        system: &mut dyn System,
        Change { method, h }: Change,
        remaining: f64,
    ) -> Result<(), Error> {
        if self.properties.has_constraints {
            // The state is as consistent as the steps need, which a search could fail to bear out.
            if self.last_h.is_finite() {
                self.load_interpolant();
                self.interpolator.last_slope(self.last_h * self.timeline.direction, &mut self.start.slope);
            }
            self.take_engine(method)?;
            self.engine.restart(&mut context!(self, system), self.timeline.t, &self.y, &self.start.slope);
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
