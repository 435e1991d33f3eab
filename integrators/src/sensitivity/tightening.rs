//! Tighter tolerances for a fast transient that starts at a moving time.
//!
//! A sensitivity then holds the term `-y' τ'`, which is vast until the transient is over. An error that is small beside that
//! term stays behind in the slow modes. A decaying `y'` is at most its state's whole change over the time `t - τ` since the
//! start, so the tolerances are divided by `duration / (t - τ)`.

use super::inputs::refusal;
use crate::base::error::Error;

/// The tightest relative tolerance that rounding leaves room for.
const LEAST_RTOL: f64 = 1e-13;
/// Above this amplitude even that tolerance leaves few digits in the sensitivities.
const LARGEST_AMPLITUDE: f64 = 1e7;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Tightening {
    /// The time `τ` of the jump.
    start: f64,
    /// The time after which the transient is taken to be over.
    duration: f64,
    largest_factor: f64,
}

impl Tightening {
    /// `amplitude` is `duration |y'⁺|` over the distance that the state truly moves in that time.
    pub fn new(start: f64, duration: f64, amplitude: f64, rtol: f64) -> Result<Self, Error> {
        if amplitude > LARGEST_AMPLITUDE {
            return Err(refusal(format!(
                "a jump whose time moves starts a transient {amplitude:.0e} times as fast as the rest, and the derivatives would \
                 be lost in its rounding; make the fast equations algebraic, or let the reset go to where they settle"
            )));
        }
        Ok(Self { start, duration, largest_factor: amplitude.min(rtol / LEAST_RTOL) })
    }

    /// The factor by which the tolerances are divided at the time `t`.
    pub fn factor(self, t: f64) -> f64 {
        (self.duration / (t - self.start).abs()).min(self.largest_factor).max(1.0)
    }
}
