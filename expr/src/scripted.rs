//! A number that writes the operations themselves to a [`Tape`], so that a [`Script`](crate::script::Script) can repeat them.

use crate::scalar::Scalar;
use crate::sealed::{Function, Number};
use crate::tape::{self, Mark, Tape};
use crate::taylor::Taylor;

/// What stands on the tape in place of a sum's two weights.
pub(super) const PRODUCT: [f64; 2] = [f64::NAN, 1.0];
pub(super) const QUOTIENT: [f64; 2] = [f64::NAN, -1.0];

/// A multiple of one node. The tape's first input is the number 1, whose multiples are the constants.
#[derive(Debug, Clone, Copy)]
pub struct Scripted {
    value: f64,
    pub(super) scale: f64,
    pub(super) mark: Mark,
    /// Otherwise it depends on the parameters at most, and any function of it can be taken as linear.
    varies: bool,
}

impl Scripted {
    #[inline]
    fn constant(value: f64) -> Self {
        Self { value, scale: value, mark: Mark::CONSTANT, varies: false }
    }

    pub(super) fn input(tape: &Tape, index: usize, value: f64, varies: bool) -> Self {
        Self { value, scale: 1.0, mark: tape.input(index), varies }
    }

    #[inline]
    fn is_constant(self) -> bool {
        self.mark == Mark::CONSTANT
    }

    #[inline]
    fn scaled(self, value: f64, factor: f64) -> Self {
        Self { value, scale: self.scale * factor, ..self }
    }

    #[inline(never)]
    fn node(self, other: Self, value: f64, scale: f64, weights: [f64; 2]) -> Self {
        let own = if self.is_constant() { other.mark } else { self.mark };
        let operands =
            [self, other].map(|operand| if operand.is_constant() { own.first_input() } else { operand.mark });
        Self { value, scale, mark: tape::record(operands, weights), varies: self.varies || other.varies }
    }

    #[inline]
    fn plus(self, other: Self) -> Self {
        let value = self.value + other.value;
        match () {
            () if self.mark == other.mark => Self { value, scale: self.scale + other.scale, ..self },
            () if self.is_constant() && self.value == 0.0 => other,
            () => self.node(other, value, 1.0, [self.scale, other.scale]),
        }
    }

    #[inline]
    fn times(self, other: Self) -> Self {
        let value = self.value * other.value;
        match () {
            () if other.is_constant() => self.scaled(value, other.value),
            () if self.is_constant() => other.scaled(value, self.value),
            () => self.node(other, value, self.scale * other.scale, PRODUCT),
        }
    }

    #[inline]
    fn over(self, other: Self) -> Self {
        let value = self.value / other.value;
        if other.is_constant() {
            self.scaled(value, other.value.recip())
        } else {
            self.node(other, value, self.scale / other.scale, QUOTIENT)
        }
    }

    /// The result of an operation that a script does not have.
    fn spoiled(value: f64) -> Self {
        Self { value, scale: 1.0, mark: Mark::SPOILED, varies: true }
    }

    /// A function of the parameters, with this value and slope.
    fn tangent(self, value: f64, slope: f64) -> Self {
        match () {
            () if self.is_constant() => Self::constant(value),
            () if self.varies || !slope.is_finite() => Self::spoiled(value),
            () => Self { value, ..(self - self.value) * slope + value },
        }
    }
}

operators!(@exact Scripted, Add add AddAssign add_assign, |a, b| a.plus(b));
operators!(@exact Scripted, Sub sub SubAssign sub_assign, |a, b| a.plus(-b));
operators!(@exact Scripted, Mul mul MulAssign mul_assign, |a, b| a.times(b));
operators!(@exact Scripted, Div div DivAssign div_assign, |a, b| a.over(b));
operators!(@rest [] Scripted);

impl Number for Scripted {
    #[inline]
    fn plain_value(&self) -> f64 {
        // `f` may go another way at another state.
        if self.varies {
            tape::void();
        }
        self.value
    }

    fn revalued(self, value: f64) -> Self {
        self.tangent(value, 1.0)
    }

    fn through(self, function: impl Function) -> Self {
        let Taylor { value, terms: [slope] } = function.series(Taylor::variable(self.value));
        self.tangent(value, slope)
    }

    fn chosen_over(self, other: Self) -> Self {
        if self.varies || other.varies { Self::spoiled(self.value) } else { self }
    }
}

impl Scalar for Scripted {
    fn recip(self) -> Self {
        1.0 / self
    }

    fn powi(self, n: i32) -> Self {
        let square_and_multiply =
            |power: Self, bit: u32| if n.unsigned_abs() >> bit & 1 == 1 { power * power * self } else { power * power };
        let power = (0..i32::BITS).rev().fold(Self::constant(1.0), square_and_multiply);
        if n < 0 { power.recip() } else { power }
    }

    fn pow(self, exponent: Self) -> Self {
        let value = self.value.powf(exponent.value);
        if self.varies || exponent.varies {
            Self::spoiled(value)
        } else {
            self.powf(exponent.value) + exponent.tangent(0.0, value * self.value.ln())
        }
    }

    fn copysign(self, sign: impl Into<Self>) -> Self {
        self.abs() * sign.into().signum()
    }

    /// A script that meets a NaN later is dropped, so it need only be void if it would keep the branch for one.
    fn is_nan(self) -> bool {
        self.value.is_nan() && self.plain_value().is_nan()
    }
}
