//! The one-sided difference of second order in the time, for `∂f/∂t` where it cannot be had exactly.

/// The step as a share of the interval on which `f` may be called, which is about one step of the solve.
const SHARE_OF_INTERVAL: f64 = 1e-4;
/// `√ε`. The step is at least this share of the time itself, so that the rounding of the time does not spoil it.
const SHARE_OF_TIME: f64 = 1.5e-8;

/// A difference over the times `t`, `t + step` and `t + 2 step`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct TimeDifference {
    t: f64,
    step: f64,
}

impl TimeDifference {
    /// The difference at `t` that stays between `t` and `t + max_offset`. Its step is exactly representable beside `t`.
    pub fn new(t: f64, max_offset: f64) -> Self {
        let size = (SHARE_OF_INTERVAL * max_offset.abs()).max(SHARE_OF_TIME * t.abs()).min(0.25 * max_offset.abs());
        Self { t, step: (t + size.copysign(max_offset)) - t }
    }

    /// `t + step`.
    pub fn near(self) -> f64 {
        self.t + self.step
    }

    /// `t + 2 step`.
    pub fn far(self) -> f64 {
        self.t + 2.0 * self.step
    }

    /// The derivative, from the values at `t`, [`near`](Self::near) and [`far`](Self::far). It is 0 where those give no number.
    #[inline]
    pub fn derivative(self, [here, near, far]: [f64; 3]) -> f64 {
        let derivative = (near - here) / self.step - 0.5 * self.change_of_slope([here, near, far]);
        if derivative.is_finite() { derivative } else { 0.0 }
    }

    /// How much the difference quotients over the two steps differ. That bounds the error of the derivative.
    #[inline]
    pub fn change_of_slope(self, [here, near, far]: [f64; 3]) -> f64 {
        ((far - near) - (near - here)) / self.step
    }
}
