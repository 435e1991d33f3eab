//! The size of the next step, as the error control proposes it and the user's limits allow.

use super::timeline::Timeline;
use crate::methods::StepLimits;

/// A fixed step may be stretched by this share to end on a stop, so that rounding leaves no tiny last step.
const FIXED_SLACK: f64 = 1e-6;
/// Time is counted from a new origin once the step is below this multiple of its resolution.
const NEAR_RESOLUTION: f64 = 1e3;

/// All sizes are magnitudes.
pub(super) struct StepSize {
    /// What the error control proposes for the next step.
    pub next: f64,
    /// The last accepted step, or infinity if there has been none since the last restart.
    pub last: f64,
    /// The first step that the user has asked for, until a step is accepted.
    pub first: Option<f64>,
    pub limits: StepLimits,
}

impl StepSize {
    #[inline]
    pub fn is_adaptive(&self) -> bool {
        self.limits.fixed.is_none()
    }

    /// Whether a step has been accepted since the last restart.
    #[inline]
    pub fn has_stepped(&self) -> bool {
        self.last.is_finite()
    }

    /// The shortest step that moves the time. If the next step comes near it, the timeline's origin is moved up first.
    #[inline]
    pub fn least(&self, timeline: &mut Timeline) -> f64 {
        if self.next < NEAR_RESOLUTION * timeline.resolution() && self.is_adaptive() {
            timeline.move_origin();
        }
        timeline.resolution()
    }

    /// The step to attempt, with the time `remaining` before a stop.
    #[inline]
    pub fn attempt(&self, timeline: &Timeline, remaining: f64) -> f64 {
        let Some(h) = self.limits.fixed else { return self.limits.fit(self.next, remaining) };
        // Fixed steps end on multiples of `h` from the last restart, so that rounding does not accumulate.
        let to_multiple = ((timeline.elapsed / h + FIXED_SLACK).floor() + 1.0) * h - timeline.elapsed;
        if remaining <= to_multiple + FIXED_SLACK * h { remaining } else { to_multiple }
    }

    /// Whether a stop or `max_step` has made the step `h` shorter than the error control proposed.
    #[inline]
    pub fn is_cut(&self, h: f64, remaining: f64) -> bool {
        h < self.next && (h == self.limits.max || h >= 0.5 * remaining)
    }

    /// The step `h` has been accepted, and the next is to be `ratio` times as long.
    #[inline]
    pub fn accept(&mut self, h: f64, ratio: f64) {
        (self.next, self.last, self.first) = (h * ratio, h, None);
    }
}
