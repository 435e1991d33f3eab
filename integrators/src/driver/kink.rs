//! A kink in an algebraic equation. The state passes it, but the algebraic components of its derivatives jump, and no
//! step is short enough for that. So a step that is too short to matter to the others is taken without their control.

use super::{Driver, Role};
use crate::system::System;
use crate::vector;

/// The steps must have shrunk by this times `rtol`, or by the most that rounding allows.
const SHORT: f64 = 0.1;
const SHORTEST: f64 = 1e-11;
/// Steps creep up to a jump with about every second one rejected. This many recent rejections show that.
const TROUBLE: f64 = 3.0;
const MEMORY: f64 = 0.85;
const BLIND: f64 = 1e-30;

#[derive(Default)]
pub(super) struct Kinks {
    longest_step: f64,
    trouble: f64,
    /// The count of steps at the last rejection.
    steps: usize,
}

impl Driver<'_> {
    /// Tries a rejected step again if it seems to cross such a kink, and returns the ratio of the next if it passes.
    #[cold]
    pub(super) fn pass_kink(&mut self, system: &mut dyn System, h: f64, room: f64) -> Option<f64> {
        let (kinks, first) = (&mut self.kinks, if self.role == Role::Adjoint { 0 } else { self.n });
        let since = self.stats.steps - std::mem::replace(&mut kinks.steps, self.stats.steps);
        kinks.trouble = 1.0 + kinks.trouble * MEMORY.powf(since as f64);
        kinks.longest_step = kinks.longest_step.max(h);
        let is_short = h < (SHORT * self.tolerance.usable_rtol()).max(SHORTEST) * kinks.longest_step;
        if first == self.y.len() || !is_short || kinks.trouble < TROUBLE {
            return None;
        }
        vector::scale(&mut self.tolerance.weights[first..], BLIND);
        let outcome = self.attempt(system, h, room, true);
        vector::scale(&mut self.tolerance.weights[first..], BLIND.recip());
        if outcome.is_ok() {
            (self.needs_restart, self.kinks.trouble) = (true, 0.0);
        }
        outcome.ok()
    }
}
