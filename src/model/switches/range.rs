//! Bounds on a function over a box (Moore, Interval Analysis, 1966).
//!
//! Rounding is monotone, so the values that `f64` computes at the corners bound those that it computes
//! between them.

use halode_expr::watched::log::{Node, Shape};
use std::f64::consts::{FRAC_PI_2, PI};

/// Both ends are NaN if every value is.
#[derive(Debug, Clone, Copy)]
pub(super) struct Range {
    pub low: f64,
    pub high: f64,
}

impl Range {
    const ANYTHING: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };

    pub fn between(a: f64, b: f64) -> Self {
        Self { low: a.min(b), high: a.max(b) }
    }

    /// Whether it holds nothing but `value`.
    pub fn is_just(self, value: f64) -> bool {
        (self.low == value && self.high == value) || (self.low.is_nan() && value.is_nan())
    }

    /// Its ends, and both sides of 0 if that lies between them.
    fn landmarks(self) -> impl Iterator<Item = f64> {
        let count = if self.low < self.high { 2 } else { 1 };
        let sides = [(self.low < 0.0 && self.high >= 0.0, -0.0), (self.low <= 0.0 && self.high > 0.0, 0.0)];
        [self.low, self.high]
            .into_iter()
            .take(count)
            .chain(sides.into_iter().filter_map(|(is, zero)| is.then_some(zero)))
    }

    /// The first `k` with `first + k π` inside, and how many there are.
    fn multiples_of_pi(self, first: f64) -> (f64, f64) {
        let least = ((self.low - first) / PI).ceil();
        (least, ((self.high - first) / PI).floor() - least + 1.0)
    }

    /// The values of a node whose operands lie in these ranges.
    pub fn of(node: &Node, [a, b]: [Self; 2]) -> Self {
        let function = node.rule.function;
        let (mut range, mut has_nan) = (Self::between(f64::NAN, f64::NAN), false);
        let mut include = |value: f64| {
            range = Self { low: range.low.min(value), high: range.high.max(value) };
            has_nan |= value.is_nan();
        };
        a.landmarks().for_each(|a| b.landmarks().for_each(|b| include(function(a, b))));
        match node.rule.shape {
            Shape::Wave { first } if a.low < a.high => match a.multiples_of_pi(first) {
                (_, 0.0) => {}
                (k, 1.0) => include(if k.rem_euclid(2.0) == 0.0 { 1.0 } else { -1.0 }),
                _ => return Self::between(-1.0, 1.0),
            },
            Shape::Tangent if a.low < a.high && a.multiples_of_pi(FRAC_PI_2).1 != 0.0 => return Self::ANYTHING,
            // Across a wrap the ends are further apart than their values.
            Shape::Sawtooth
                if a.high - a.low > function(a.high, b.low) - function(a.low, b.low) + 0.5 * b.low.abs() =>
            {
                return Self::between(0.0, b.low.abs());
            }
            _ => {}
        }
        if has_nan && !range.low.is_nan() { Self::ANYTHING } else { range }
    }
}
