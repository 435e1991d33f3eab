//! Tighter tolerances for a fast transient that starts at a moving time.
//!
//! A derivative then holds `-y' τ'`, which is vast until the transient is over. An error that is small beside it stays in
//! the slow modes. No decaying `y'` exceeds its whole change over the time since the start, so the tolerances follow that.

use super::refusal;
use crate::base::error::Error;

/// The tightest relative tolerance that rounding leaves room for.
const FINEST: f64 = 1e-13;
/// Above this amplitude even that leaves few digits.
const LARGEST_AMPLITUDE: f64 = 1e7;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Tightening {
    start: f64,
    duration: f64,
    /// The largest factor on the weights.
    most: f64,
}

impl Tightening {
    /// `amplitude` is how far the first slope would take the state within `duration`, over how far it goes.
    pub fn new(start: f64, duration: f64, amplitude: f64, rtol: f64) -> Result<Self, Error> {
        if amplitude > LARGEST_AMPLITUDE {
            return Err(refusal(format!(
                "a jump whose time moves starts a transient {amplitude:.0e} times as fast as the rest, and the derivatives would \
                 be lost in its rounding; make the fast equations algebraic, or let the reset go to where they settle"
            )));
        }
        Ok(Self { start, duration, most: amplitude.min(rtol / FINEST) })
    }

    /// The factor on the weights.
    pub fn factor(self, t: f64) -> f64 {
        (self.duration / (t - self.start).abs()).min(self.most).max(1.0)
    }
}
