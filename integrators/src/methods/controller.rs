//! Step size control: from an error estimate to the ratio of the next step size to the last.
//!
//! The formulas work on `log₂` of the ratio, in which the controllers are linear.

use super::Accepted;

/// The largest ratio of a step size to the one before.
const MAX_GROWTH: f64 = 10.0;
/// The smallest ratio of a step size to the one before.
const MAX_SHRINK: f64 = 0.2;
/// Where a change of the step size costs a factorization, a ratio between this and 1 is replaced by 1.
const DEAD_ZONE_START: f64 = 0.88;
/// Where a change of the step size costs a factorization, a ratio between 1 and this is replaced by 1.
const DEAD_ZONE_END: f64 = 1.2;
/// The step grows once the steps lost by not growing reach this share of the cost of a change.
const BREAK_EVEN_SHARE: f64 = 0.3;
/// A step that must shrink is cut by this further share, for each step that a change costs.
const MARGIN_PER_STEP: f64 = 0.05;
/// The smallest factor that this further cut may amount to.
const MIN_MARGIN_FACTOR: f64 = 0.8;
/// Errors are taken as at least this, so that an exact step gives a finite ratio.
const MIN_ERROR: f64 = 1e-12;

/// `log₂ x` to within 2e-3, for a normal `x > 0`. Step size control needs no more, and `powf` would take
/// a tenth of the time of a step on a small system.
#[inline]
pub(super) fn log2(x: f64) -> f64 {
    let bits = x.to_bits();
    let exponent = (bits >> 52) as i32 - 1023;
    let m = f64::from_bits(bits & (u64::MAX >> 12) | 1f64.to_bits()) - 1.0;
    f64::from(exponent) + m + m * (1.0 - m) * (0.42086 - 0.15639 * m)
}

/// `2^x` to within 2e-4 of its value, for `|x| ≤ 1000`.
#[inline]
fn exp2(x: f64) -> f64 {
    let biased = (x + 1023.0) as i32;
    let m = x + 1023.0 - f64::from(biased);
    f64::from_bits((biased as u64) << 52) * (1.0 + m - m * (1.0 - m) * (0.30407 + 0.07913 * m))
}

/// `log₂` of the ratio that brings an error proportional to `h^power` to `target`.
#[inline]
pub(super) fn log_ratio(error: f64, target: f64, power: f64) -> f64 {
    log2(error.max(MIN_ERROR) * (1.0 / target)) * (-1.0 / power)
}

/// The ratio whose `log₂` is given, within `MAX_SHRINK` and `MAX_GROWTH`.
#[inline]
pub(super) fn bounded_ratio(log_ratio: f64) -> f64 {
    exp2(log_ratio.clamp(-4.0, 4.0)).clamp(MAX_SHRINK, MAX_GROWTH)
}

/// Keeps the step size constant where a change would not pay for the factorization that it causes.
#[derive(Debug, Default, Clone, Copy)]
pub(super) struct DeadZone {
    /// The steps that a larger step size would have saved since the last change.
    lost_steps: f64,
}

impl DeadZone {
    /// The ratio to use in place of the proposed `ratio`. `price` is the cost of a change, in steps.
    #[inline]
    pub fn filter(&mut self, ratio: f64, price: f64) -> f64 {
        if price == 0.0 {
            return ratio;
        }
        let filtered = if ratio >= 1.0 {
            self.lost_steps += ratio - 1.0;
            if ratio >= DEAD_ZONE_END && self.lost_steps >= BREAK_EVEN_SHARE * price { ratio } else { 1.0 }
        } else if ratio >= DEAD_ZONE_START {
            self.lost_steps = 0.0;
            1.0
        } else {
            ratio * Self::margin(price)
        };
        if filtered != 1.0 {
            self.lost_steps = 0.0;
        }
        filtered
    }

    /// The further factor on a step that must shrink, so that it need not shrink again at once.
    pub fn margin(price: f64) -> f64 {
        (1.0 - MARGIN_PER_STEP * price).max(MIN_MARGIN_FACTOR)
    }
}

/// Gustafsson's predictive controller for one-step methods (Hairer and Wanner, section IV.8).
#[derive(Debug, Clone, Copy)]
pub(super) struct PredictiveController {
    /// The error estimate is proportional to `h^power`.
    power: f64,
    /// The error that the next step aims at.
    target: f64,
    /// The Newton iterations in a typical step.
    step_cost: f64,
    previous: Option<Previous>,
    dead_zone: DeadZone,
}

#[derive(Debug, Clone, Copy)]
struct Previous {
    h: f64,
    log_ratio: f64,
}

impl PredictiveController {
    /// A smaller error than this says little about a trend, and is remembered as this.
    const MIN_TREND_ERROR: f64 = 1e-2;

    pub fn new(power: f64, target: f64, step_cost: f64) -> Self {
        Self { power, target, step_cost, previous: None, dead_zone: DeadZone::default() }
    }

    pub fn power(&self) -> f64 {
        self.power
    }

    pub fn restart(&mut self) {
        self.previous = None;
        self.dead_zone = DeadZone::default();
    }

    /// The ratio after an accepted step of size `h`. If the error constant has been growing, it is expected to go on growing.
    #[inline]
    pub fn accept(&mut self, h: f64, accepted: Accepted) -> f64 {
        let plain = log_ratio(accepted.error, self.target, self.power);
        let remembered = plain.min(log_ratio(Self::MIN_TREND_ERROR, self.target, self.power));
        let previous = self.previous.replace(Previous { h, log_ratio: remembered });
        let trend = previous.map_or(0.0, |previous| log2(h / previous.h) + plain - previous.log_ratio);
        let mut ratio = bounded_ratio(plain + trend.min(0.0));
        if accepted.was_retried {
            ratio = ratio.min(1.0);
        }
        self.dead_zone.filter(ratio, accepted.refactorization_cost / self.step_cost)
    }

    pub fn reject(&mut self, error: f64, refactorization_cost: f64) -> f64 {
        self.dead_zone = DeadZone::default();
        bounded_ratio(log_ratio(error, self.target, self.power))
            * DeadZone::margin(refactorization_cost / self.step_cost)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quick_logarithm_and_power_meet_their_bounds() {
        for i in -4000..4000 {
            let x = f64::from(i) * 0.0137;
            assert!((exp2(x) / x.exp2() - 1.0).abs() < 2e-4, "{x}");
            assert!((log2(x.exp2()) - x).abs() < 2e-3, "{x}");
        }
    }
}
