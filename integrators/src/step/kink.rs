//! A kink in an algebraic equation. The state passes it, but the algebraic components of its derivatives jump, and no
//! step is short enough for that. So a step that is too short to matter to the others is taken without their control.

use crate::base::system::System;
use crate::run::{Driver, Role};

/// The steps must have shrunk by this times `rtol`, or by the most that rounding allows.
const SHORT: f64 = 0.1;
const SHORTEST: f64 = 1e-11;
/// Steps creep up to a jump: they are rejected again and again, with a few accepted between.
const LEAST_ACCEPTED: usize = 3;
const LONGEST_CALM: usize = 16;

/// The present run of rejections.
#[derive(Default)]
pub(crate) struct Kinks {
    longest_step: f64,
    /// The count of steps at its first rejection and at its last.
    first: usize,
    last: usize,
}

impl Driver<'_> {
    /// Tries a rejected step again if it seems to cross such a kink, and returns the ratio of the next if it passes.
    #[cold]
    pub(crate) fn pass_kink(&mut self, system: &mut dyn System, h: f64, remaining: f64) -> Option<f64> {
        let (kinks, first) = (&mut self.kinks, if self.role == Role::Adjoint { 0 } else { self.n });
        let steps = self.state.stats.steps;
        if kinks.longest_step == 0.0 || steps - kinks.last > LONGEST_CALM {
            *kinks = Kinks { longest_step: h, first: steps, last: steps };
        }
        kinks.last = steps;
        let is_short = h < (SHORT * self.tolerance.usable_rtol()).max(SHORTEST) * kinks.longest_step;
        if first == self.y.len() || !is_short || steps - kinks.first < LEAST_ACCEPTED {
            return None;
        }
        self.tolerance.exclude(first..);
        let outcome = self.attempt(system, h, remaining, true);
        self.tolerance.include(first..);
        self.needs_restart |= outcome.is_ok();
        outcome.ok()
    }
}
