//! One accepted step: attempts, retries and the choice of the next step.

use super::{Driver, Role};
use crate::base::context::Context;
use crate::base::error::Error;
use crate::base::system::{Breakdown, System};
use crate::methods::{Accepted, Step};
use crate::step::interpolator::StepInterval;

/// The step shrinks by this after a breakdown, or a negative value.
const RECOVERY: f64 = 0.3;
/// A component that is declared non-negative is set to zero if it is within this share of its
/// tolerance below it. Further below, the step is rejected.
const CLIP: f64 = 0.1;
/// An undeclared jump of the algebraic components does not shrink with the step, and neither does what an
/// iteration has left of their equations. So after this many failures in a row, the state is made consistent.
const FAILURES_BEFORE_REPAIR: usize = 4;
/// Above index 1 an iteration need not get easier as the step shrinks.
const FAILURES_BEFORE_SEARCH: usize = 3;
/// After this many failures in a row, an explicit method that was not named gives way.
const EXPLICIT_FAILURES: usize = 8;
/// After a fixed step that was cut short by more than this, the history is too fine to extrapolate.
const MAX_FIXED_GROWTH: f64 = 2.0;

/// Why an attempt was thrown away.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Rejection {
    Inaccurate {
        error: f64,
    },
    /// The component is one of that rank.
    Negative {
        component: usize,
        rank: usize,
    },
    Overshot,
    Broke(Breakdown),
}

impl Rejection {
    /// After how many failures in a row this one is final.
    fn patience(self) -> usize {
        match self {
            Self::Broke(Breakdown::BadJacobian | Breakdown::Ringing) => 0,
            // A shorter step may spare a factorization the pivoting that it has no room for.
            Self::Broke(Breakdown::TooLarge) => 8,
            // Staying within the domain of `f` can take any step.
            Self::Broke(Breakdown::NotFinite) => usize::MAX,
            // By then the step has shrunk by thirty decades.
            _ => 60,
        }
    }
}

impl From<Breakdown> for Rejection {
    fn from(breakdown: Breakdown) -> Self {
        Self::Broke(breakdown)
    }
}

impl Driver<'_> {
    /// Takes one step towards `target`, and leaves its start in `y_other`. Returns nothing if the
    /// algebraic components have jumped instead.
    #[inline]
    pub(crate) fn advance(&mut self, system: &mut dyn System, target: f64) -> Result<Option<StepInterval>, Error> {
        self.tolerance.update(&self.y)?;
        self.reconsider_method(system, self.timeline.remaining(target))?;
        let least = self.least_step();
        if self.h < least {
            // With a margin, as the least step creeps up and each change of step holds a BDF back.
            self.h = 2.0 * least;
        }
        let mut failures = 0;
        loop {
            if self.state.properties.may_change && system.reconsider(self.timeline.rest_of_window().0, &self.y) {
                self.state.properties = system.properties();
                self.stages.discard_matrix();
                self.state.matrix.invalidate();
            }
            let remaining = self.timeline.remaining(target);
            let h = self.fit_step(remaining);
            if self.tolerance.needs_storage_slopes(h) {
                let ([a, b, _], t, window) = (&mut self.scratch, self.timeline.t, self.timeline.window);
                self.tolerance.measure_storage(&self.y, [a, b], |weights, v, out| {
                    self.state.context(system, weights, window).product(t, &self.y, v, out)
                });
            }
            self.tolerance.set_step(h, &self.y)?;
            self.stages
                .allow_damped_newton(failures >= FAILURES_BEFORE_SEARCH && self.tolerance.index_scaling().is_some());
            if self.limits.fixed.is_some() && h > MAX_FIXED_GROWTH * self.last_h {
                self.restart_engine(system, remaining)?;
            }
            let rejection = match self.attempt(system, h, remaining, failures > 0) {
                Ok(ratio) => return Ok(Some(self.commit(h, remaining, target, ratio))),
                Err(rejection) => rejection,
            };
            self.state.stats.rejected += 1;
            if matches!(rejection, Rejection::Broke(Breakdown::NotFinite)) && system.extend_domain() {
                continue;
            }
            if self.role != Role::Plain
                && self.state.properties.has_constraints
                && let Some(ratio) = self.pass_kink(system, h, remaining)
            {
                return Ok(Some(self.commit(h, remaining, target, ratio)));
            }
            self.h = h * self.retry_ratio(system, rejection, h)?;
            let is_stuck = failures >= rejection.patience() || self.headway.is_stuck(&self.timeline);
            let is_lost = self.limits.fixed.is_some() || self.h < self.least_step() || is_stuck;
            if (is_lost || failures >= EXPLICIT_FAILURES) && self.give_up_explicit(system, h, remaining)? {
                failures = 0;
            } else if is_lost {
                return Err(self.give_up(system, rejection, h));
            }
            failures += 1;
            if failures == FAILURES_BEFORE_REPAIR
                && self.state.properties.has_constraints
                && !self.has_higher_index
                && self.repair(system, remaining) > 1.0
                && self.last_h.is_finite()
            {
                return Ok(None);
            }
        }
    }

    /// Makes the state consistent if it can, and returns how far it moved. If not, a shorter step may yet pass.
    #[cold]
    fn repair(&mut self, system: &mut dyn System, remaining: f64) -> f64 {
        self.y_other.copy_from_slice(&self.y);
        self.restart_engine(system, remaining).unwrap_or_else(|_| {
            self.y.copy_from_slice(&self.y_other);
            0.0
        })
    }

    /// The shortest step that moves the time. If the next one comes near it, time is first counted anew.
    #[inline]
    fn least_step(&mut self) -> f64 {
        const NEAR: f64 = 1e3;
        if self.h < NEAR * self.timeline.resolution() && self.limits.fixed.is_none() {
            self.timeline.move_origin();
        }
        self.timeline.resolution()
    }

    /// The magnitude of the next attempt.
    #[inline]
    fn fit_step(&self, remaining: f64) -> f64 {
        if let Some(h) = self.limits.fixed {
            // Counted from the restart, so that rounding does not accumulate.
            const SLACK: f64 = 1e-6;
            let to_grid = ((self.timeline.elapsed / h + SLACK).floor() + 1.0) * h - self.timeline.elapsed;
            return if remaining <= to_grid + SLACK * h { remaining } else { to_grid };
        }
        self.limits.fit(self.h, remaining)
    }

    /// Writes the new state to `y_other`, and returns the ratio of the next step to this one.
    #[inline]
    pub(crate) fn attempt(
        &mut self,
        system: &mut dyn System,
        h: f64,
        remaining: f64,
        was_retried: bool,
    ) -> Result<f64, Rejection> {
        let (t, h) = (self.timeline.t, h * self.timeline.direction);
        let step = Step { t, y: &self.y, h, remaining, limits: self.limits };
        let cx = &mut context!(self, system);
        self.stages.begin_attempt(&self.y);
        let error = self.selector.engine_mut().attempt(cx, &mut self.stages, &step, &mut self.y_other)?;
        if error.is_nan() || !cx.comm().all_finite(&self.y_other) {
            return Err(Breakdown::NotFinite.into());
        }
        let is_adaptive = self.limits.fixed.is_none();
        if is_adaptive && (self.tolerance.has_gained_scale(&self.y, &self.y_other) || error > 1.0) {
            return Err(Rejection::Inaccurate { error: error.max(1.0) });
        }
        let was_clipped = self.has_non_negative && self.clip(is_adaptive)?;
        if is_adaptive && self.has_overshot(system, t + h) {
            return Err(Rejection::Overshot);
        }
        let (step, cx) = (Step { t, y: &self.y, h, remaining, limits: self.limits }, &mut context!(self, system));
        let accepted = Accepted { error, was_retried, was_clipped, price_of_change: self.stages.price_of_change(cx) };
        Ok(self.selector.engine_mut().accept(cx, &step, &self.y_other, accepted)?)
    }

    /// Raises to 0 what the attempt has left just below it, and returns whether there was any.
    fn clip(&mut self, is_adaptive: bool) -> Result<bool, Rejection> {
        let is_deep = |&&i: &&usize| is_adaptive && -self.y_other[i] * self.tolerance.values()[i] > CLIP;
        let deep = self.non_negative.iter().find(is_deep).copied();
        if let Some(rank) = self.comm().first(deep.is_some()) {
            return Err(Rejection::Negative { component: deep.unwrap_or(0), rank });
        }
        let mut was_clipped = false;
        for &i in &self.non_negative {
            was_clipped |= self.y_other[i] < 0.0;
            self.y_other[i] = self.y_other[i].max(0.0);
        }
        Ok(self.comm().any(was_clipped))
    }

    #[inline]
    fn commit(&mut self, h: f64, remaining: f64, target: f64, ratio: f64) -> StepInterval {
        let start = self.timeline.t;
        if h == remaining {
            self.timeline.set(target);
        } else {
            self.timeline.advance(h, target);
        }
        let is_cut = h < self.h && (h == self.limits.max || h >= 0.5 * remaining);
        self.selector.count_step(h, is_cut, self.last_h.is_infinite() && self.state.stats.steps > 0);
        if let Some(grades) = self.tolerance.index_scaling_mut() {
            // The engine has kept the noise, and would go on from so short a step.
            self.needs_restart |=
                grades.finish_step(h * self.timeline.direction, h == remaining, &self.y, &mut self.y_other)
                    && h == remaining;
        }
        self.state.stats.steps += 1;
        (self.h, self.last_h, self.first_step) = (h * ratio, h, None);
        std::mem::swap(&mut self.y, &mut self.y_other);
        self.interpolator.unload();
        StepInterval { start, end: self.timeline.t, h: h * self.timeline.direction, window: self.timeline.window }
    }

    fn retry_ratio(&mut self, system: &mut dyn System, rejection: Rejection, h: f64) -> Result<f64, Error> {
        match rejection {
            Rejection::Inaccurate { error } => {
                let cx = &context!(self, system);
                Ok(self.selector.engine_mut().reject(cx, error, self.stages.price_of_change(cx)))
            }
            Rejection::Negative { component, rank } if self.comm().value_of(rank, self.y[component]) == 0.0 => {
                self.restart_engine(system, h)?;
                let change = self.start.slope()[component] * h * self.timeline.direction;
                if self.comm().value_of(rank, -change * self.tolerance.values()[component]) > CLIP {
                    Err(self.give_up(system, rejection, h))
                } else {
                    Ok(RECOVERY)
                }
            }
            _ => Ok(RECOVERY),
        }
    }
}
