//! Dual numbers: forward differentiation along several directions at once. Jacobians by colouring and forward sensitivities use them.

use crate::operators::{has_vanished, operators};
use crate::scalar::Scalar;
use crate::sealed::{Function, Number};
use crate::taylor::Taylor;
use std::array::from_fn;

/// The number of directions in one pass. Four fill an AVX register.
pub const LANES: usize = 4;

/// A value with its derivatives along [`LANES`] directions.
#[derive(Debug, Clone, Copy)]
#[repr(C)]
pub struct Dual {
    /// The derivative along each direction.
    pub lanes: [f64; LANES],
    /// The number itself.
    pub value: f64,
}

impl Dual {
    /// A number whose derivatives are 0.
    #[inline(always)]
    pub fn constant(value: f64) -> Self {
        Self { value, lanes: [0.0; LANES] }
    }

    #[inline(always)]
    fn with_value(self, value: f64) -> Self {
        Self { value, ..self }
    }

    #[inline]
    fn scaled(self, value: f64, factor: f64) -> Self {
        Self { value, lanes: from_fn(|l| self.lanes[l] * factor) }
    }

    #[inline]
    fn plus(self, other: Self) -> Self {
        Self { value: self.value + other.value, lanes: from_fn(|l| self.lanes[l] + other.lanes[l]) }
    }

    #[inline]
    fn minus(self, other: Self) -> Self {
        Self { value: self.value - other.value, lanes: from_fn(|l| self.lanes[l] - other.lanes[l]) }
    }

    /// The branch changes no finite result. It is there to cut a long model into many basic blocks: the time that LLVM takes to
    /// vectorize and to schedule one block grows as the square of its length.
    #[inline]
    fn times(self, other: Self) -> Self {
        let value = self.value * other.value;
        if value.is_nan() {
            std::hint::cold_path();
            return Self { value, lanes: [f64::NAN; LANES] };
        }
        Self { value, lanes: from_fn(|l| self.lanes[l] * other.value + self.value * other.lanes[l]) }
    }

    #[inline]
    fn over(self, other: Self) -> Self {
        let (value, inverse) = (self.value / other.value, other.value.recip());
        if has_vanished(value, other.value) {
            return Self::constant(value);
        }
        Self { value, lanes: from_fn(|l| (self.lanes[l] - value * other.lanes[l]) * inverse) }
    }
}

operators!(#[inline(always)] [] Dual);

impl Number for Dual {
    const WIDTH: usize = LANES + 1;

    #[inline(always)]
    fn part(&mut self, index: usize) -> Option<&mut f64> {
        self.lanes.get_mut(index).or(Some(&mut self.value))
    }

    #[inline(always)]
    fn plain_value(&self) -> f64 {
        self.value
    }

    #[inline(always)]
    fn revalued(self, value: f64) -> Self {
        self.with_value(value)
    }

    #[inline(always)]
    fn through(self, function: impl Function) -> Self {
        let Taylor { value, terms: [derivative] } = function.series(Taylor::variable(self.value));
        if derivative.is_finite() {
            self.scaled(value, derivative)
        } else {
            // A direction that leaves the argument unchanged must not get `0 × ∞`, as it would in √(v²) at 0.
            Self { value, lanes: self.lanes.map(|lane| if lane == 0.0 { 0.0 } else { lane * derivative }) }
        }
    }
}

impl Scalar for Dual {}
