//! One accepted step: attempts, retries and the choice of the next step.

use super::Driver;
use crate::context::Context;
use crate::engines::{Accepted, Step};
use crate::error::{Error, ErrorKind, error};
use crate::output::Span;
use crate::system::{Breakdown, System};
use crate::vector;

/// The step shrinks by this after a breakdown, or a negative value.
const RECOVERY: f64 = 0.3;
/// A component that is declared non-negative is set to zero if it is within this share of its
/// tolerance below it. Further below, the step is rejected.
const CLIP: f64 = 0.1;
/// An iteration can leave the algebraic equations slightly unmet, and the jump that mends them does
/// not shrink with the step. So after this many failures in a row, the state is made consistent.
const FAILURES_BEFORE_REPAIR: usize = 4;
/// By now the step has shrunk by thirty decades. Only staying within the domain of `f` can take more.
const MAX_FAILURES: usize = 60;
/// After a fixed step that was cut short by more than this, the history is too fine to extrapolate.
const MAX_FIXED_GROWTH: f64 = 2.0;

/// Why an attempt was thrown away.
#[derive(Debug, Clone, Copy)]
enum Rejection {
    Inaccurate { error: f64 },
    Negative { component: usize },
    Broke(Breakdown),
}

impl From<Breakdown> for Rejection {
    fn from(breakdown: Breakdown) -> Self {
        Self::Broke(breakdown)
    }
}

impl Driver<'_> {
    /// Takes one step towards `target`, and leaves its start in `y_other`.
    #[inline]
    pub(super) fn advance(&mut self, system: &mut dyn System, target: f64) -> Result<Span, Error> {
        self.tolerance.follow(&self.y)?;
        let room = self.timeline.remaining(target);
        let least = (4.0 * f64::EPSILON * self.timeline.elapsed).max(f64::MIN_POSITIVE);
        self.h = self.h.max(least);
        let mut failures = 0;
        loop {
            let h = self.fit_step(room);
            if self.limits.fixed.is_some() && h > MAX_FIXED_GROWTH * self.last_h {
                self.restart_engine(system, room)?;
            }
            match self.attempt(system, h, room, failures > 0) {
                Ok(ratio) => return Ok(self.commit(h, room, target, ratio)),
                Err(rejection) => {
                    self.stats.rejected += 1;
                    self.h = h * self.retry_ratio(system, rejection, h)?;
                    let is_hopeless =
                        failures >= MAX_FAILURES && !matches!(rejection, Rejection::Broke(Breakdown::NotFinite));
                    if self.h < least || is_hopeless || self.limits.fixed.is_some() {
                        return Err(self.give_up(rejection, h));
                    }
                    failures += 1;
                    if failures == FAILURES_BEFORE_REPAIR && self.properties.has_constraints {
                        self.restart_engine(system, room).map_err(|_| self.give_up(rejection, h))?;
                    }
                }
            }
        }
    }

    /// The magnitude of the next attempt.
    #[inline]
    fn fit_step(&self, room: f64) -> f64 {
        if let Some(h) = self.limits.fixed {
            // Counted from the restart, so that rounding does not accumulate.
            const SLACK: f64 = 1e-6;
            let to_grid = ((self.timeline.elapsed / h + SLACK).floor() + 1.0) * h - self.timeline.elapsed;
            return if room <= to_grid + SLACK * h { room } else { to_grid };
        }
        self.limits.fit(self.h, room)
    }

    /// Writes the new state to `y_other`, and returns the ratio of the next step to this one.
    #[inline]
    fn attempt(&mut self, system: &mut dyn System, h: f64, room: f64, was_retried: bool) -> Result<f64, Rejection> {
        let step = Step { t: self.timeline.t, y: &self.y, h: h * self.timeline.direction, room, limits: self.limits };
        let cx = &mut context!(self, system);
        self.stages.begin_attempt();
        let error = self.engine.attempt(cx, &mut self.stages, &step, &mut self.y_other)?;
        if error.is_nan() || !vector::all_finite(&self.y_other) {
            return Err(Breakdown::NotFinite.into());
        }
        let is_adaptive = self.limits.fixed.is_none();
        if is_adaptive && error > 1.0 {
            return Err(Rejection::Inaccurate { error });
        }
        for &component in &self.non_negative {
            let y = &mut self.y_other[component];
            if is_adaptive && -*y * cx.weights[component] > CLIP {
                return Err(Rejection::Negative { component });
            }
            *y = y.max(0.0);
        }
        let accepted = Accepted { error, was_retried, price_of_change: self.stages.price_of_change(cx) };
        Ok(self.engine.accept(cx, &step, &self.y_other, accepted)?)
    }

    #[inline]
    fn commit(&mut self, h: f64, room: f64, target: f64, ratio: f64) -> Span {
        let start = self.timeline.t;
        if h == room {
            self.timeline.set(target);
        } else {
            self.timeline.advance(h, target);
        }
        self.stats.steps += 1;
        (self.h, self.last_h, self.first_step) = (h * ratio, h, None);
        std::mem::swap(&mut self.y, &mut self.y_other);
        self.interpolator.unload();
        Span { start, end: self.timeline.t, h: h * self.timeline.direction, window: self.timeline.window }
    }

    fn retry_ratio(&mut self, system: &mut dyn System, rejection: Rejection, h: f64) -> Result<f64, Error> {
        match rejection {
            Rejection::Inaccurate { error } => {
                let cx = &context!(self, system);
                Ok(self.engine.reject(cx, error, self.stages.price_of_change(cx)))
            }
            Rejection::Negative { component } if self.y[component] == 0.0 => {
                self.restart_engine(system, h)?;
                let change = self.start.slope[component] * h * self.timeline.direction;
                if -change * self.tolerance.weights[component] > CLIP {
                    Err(self.give_up(rejection, h))
                } else {
                    Ok(RECOVERY)
                }
            }
            Rejection::Broke(Breakdown::TooLarge | Breakdown::BadJacobian | Breakdown::Ringing) => {
                Err(self.give_up(rejection, h))
            }
            _ => Ok(RECOVERY),
        }
    }

    #[cold]
    fn give_up(&self, rejection: Rejection, h: f64) -> Error {
        let (kind, cause, advice) = match rejection {
            Rejection::Negative { component } => {
                let message = format!(
                    "y[{component}] is declared non_negative, but the equations drive it below zero; check its rate where it is 0"
                );
                return error(ErrorKind::NegativeComponent, message);
            }
            Rejection::Inaccurate { .. } => (
                ErrorKind::StepTooSmall,
                "the error test fails".to_string(),
                "the solution may blow up here, f may have an undeclared discontinuity, or the tolerances may be too tight",
            ),
            Rejection::Broke(breakdown) => {
                let (kind, advice) = match breakdown {
                    Breakdown::NotFinite => (
                        ErrorKind::NotFinite,
                        "the solution may blow up here or leave the domain of f; if a component must stay positive, declare it non_negative",
                    ),
                    Breakdown::Singular => {
                        (ErrorKind::Singular, "check that the algebraic equations determine the algebraic components")
                    }
                    Breakdown::NoConvergence => (
                        ErrorKind::NoConvergence,
                        "the solution may blow up here, f may be discontinuous, the tolerances may be too tight, or a supplied Jacobian may be wrong",
                    ),
                    Breakdown::NoLinearConvergence => {
                        (ErrorKind::NoConvergence, "try a better preconditioner or a direct linear solver")
                    }
                    Breakdown::Ringing => (
                        ErrorKind::NoConvergence,
                        "Trapezoid is not L-stable, so the answer would drift; use TrBdf2 or Qndf, or tighten atol",
                    ),
                    Breakdown::TooLarge => (ErrorKind::TooLarge, "use LinearSolver::Gmres"),
                    Breakdown::BadJacobian => (ErrorKind::InvalidInput, "check the jacobian and the preconditioner"),
                };
                (kind, breakdown.to_string(), advice)
            }
        };
        match self.limits.fixed {
            Some(_) => error(kind, format!("{cause} at the fixed step {h:e}; shorten it, or let the step adapt")),
            None => error(kind, format!("{cause} at a step size of {h:.1e}; {advice}")),
        }
    }
}
