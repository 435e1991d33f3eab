//! A number that carries one bit for each of some inputs, set if it depends on that input (bit-pattern propagation: Griewank and
//! Walther, Evaluating Derivatives, chapter 7).
//!
//! It finds the pattern of a Jacobian where a tape cannot: it keeps no state, so it works on any thread and at any size.

use crate::operators::operators;
use crate::scalar::Scalar;
use crate::sealed::{Function, Number};

/// The words of a mask. Four fill an AVX register.
const WORDS: usize = 4;

/// A set of marked inputs.
#[derive(Debug, Clone, Copy, Default)]
pub struct Mask([u64; WORDS]);

impl Mask {
    /// The number of inputs that a mask can tell apart.
    pub const BITS: usize = 64 * WORDS;

    /// The set of one input.
    #[inline]
    pub fn single(bit: usize) -> Self {
        Self(std::array::from_fn(|word| u64::from(word == bit / 64) << (bit % 64)))
    }

    /// The set bits among the `count` from `first` on, counted from `first`. `count` must be a power
    /// of two that divides `first`.
    #[inline]
    pub fn ones(self, first: usize, count: usize) -> impl Iterator<Item = usize> {
        (0..count.div_ceil(64)).flat_map(move |word| {
            let mut bits = self.0[first / 64 + word] >> (first % 64) & u64::MAX >> 64usize.saturating_sub(count);
            std::iter::from_fn(move || {
                let lowest = (bits != 0).then(|| 64 * word + bits.trailing_zeros() as usize);
                bits &= bits.wrapping_sub(1);
                lowest
            })
        })
    }
}

/// A value, and the marked inputs that it depends on. The value makes branches go as they do for `f64`.
#[derive(Debug, Clone, Copy)]
pub struct DependencyBits {
    /// The marked inputs that have entered it.
    pub mask: Mask,
    /// The number itself.
    pub value: f64,
}

impl DependencyBits {
    /// A number that depends on no input.
    #[inline(always)]
    pub fn constant(value: f64) -> Self {
        Self { value, mask: Mask::default() }
    }

    #[inline(always)]
    fn with_value(self, value: f64) -> Self {
        Self { value, ..self }
    }

    #[inline(always)]
    fn scaled(self, value: f64, _factor: f64) -> Self {
        self.with_value(value)
    }

    #[inline(always)]
    fn joined(self, other: Self, value: f64) -> Self {
        Self { value, mask: Mask(std::array::from_fn(|word| self.mask.0[word] | other.mask.0[word])) }
    }

    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        self.joined(other, self.value + other.value)
    }

    #[inline(always)]
    fn minus(self, other: Self) -> Self {
        self.joined(other, self.value - other.value)
    }

    #[inline(always)]
    fn times(self, other: Self) -> Self {
        self.joined(other, self.value * other.value)
    }

    #[inline(always)]
    fn over(self, other: Self) -> Self {
        self.joined(other, self.value / other.value)
    }
}

operators!(#[inline(never)] [] DependencyBits);

impl Number for DependencyBits {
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
        self.with_value(function.plain(self.value))
    }

    #[inline(always)]
    fn chosen_over(self, other: Self) -> Self {
        self.joined(other, self.value)
    }
}

impl Scalar for DependencyBits {}
