//! Truncated Taylor series and their arithmetic. The solvers take `J v` and `∂f/∂t` from the first order, and the curvature for
//! Halley's method from the second.

use crate::operators::operators;
use std::array::from_fn;

/// A Taylor series in one variable, truncated after order `N`. Passing it through a generic function
/// gives that function's first `N` derivatives along one direction, exactly.
///
/// ```
/// # use halode_expr as halode;
/// use halode::{Scalar, Taylor};
///
/// let x = Taylor::<3>::variable(0.0);
/// let y = (2.0 * x).sin();
/// assert_eq!([y.derivative(1), y.derivative(2), y.derivative(3)], [2.0, 0.0, -8.0]);
/// ```
#[derive(Debug, Clone, Copy)]
pub struct Taylor<const N: usize> {
    pub(crate) value: f64,
    /// `terms[k - 1]` multiplies `s^k`.
    pub(crate) terms: [f64; N],
}

impl<const N: usize> Taylor<N> {
    /// The series `value + terms[0] s + terms[1] s² + …`.
    #[inline(always)]
    pub fn new(value: f64, terms: [f64; N]) -> Self {
        Self { value, terms }
    }

    /// The independent variable at `value`: the series `value + s`.
    #[inline(always)]
    pub fn variable(value: f64) -> Self {
        Self::line(value, 1.0)
    }

    /// The series `value + slope s`: one component of a point that moves in some direction.
    #[inline(always)]
    pub fn line(value: f64, slope: f64) -> Self {
        Self { value, terms: from_fn(|k| if k == 0 { slope } else { 0.0 }) }
    }

    /// The coefficient of `s^k`. Beyond order `N` it is unknown, and NaN.
    #[inline(always)]
    pub fn coefficient(&self, k: usize) -> f64 {
        if k == 0 { self.value } else { self.terms.get(k - 1).copied().unwrap_or(f64::NAN) }
    }

    /// The `k`-th derivative: `k!` times the coefficient.
    #[inline]
    pub fn derivative(&self, k: usize) -> f64 {
        (2..=k.min(N)).fold(self.coefficient(k), |product, factor| product * factor as f64)
    }

    #[inline(always)]
    pub(crate) fn constant(value: f64) -> Self {
        Self { value, terms: [0.0; N] }
    }

    #[inline(always)]
    pub(crate) fn with_value(self, value: f64) -> Self {
        Self { value, ..self }
    }

    #[inline]
    pub(crate) fn scaled(self, value: f64, factor: f64) -> Self {
        Self { value, terms: from_fn(|k| self.terms[k] * factor) }
    }

    #[inline]
    fn plus(self, other: Self) -> Self {
        Self { value: self.value + other.value, terms: from_fn(|k| self.terms[k] + other.terms[k]) }
    }

    #[inline]
    fn minus(self, other: Self) -> Self {
        Self { value: self.value - other.value, terms: from_fn(|k| self.terms[k] - other.terms[k]) }
    }

    #[inline]
    fn times(self, other: Self) -> Self {
        let mut product = other.scaled(self.value * other.value, self.value);
        for k in 1..N + 1 {
            for j in 1..k + 1 {
                product.terms[k - 1] += self.terms[j - 1] * other.coefficient(k - j);
            }
        }
        product
    }

    #[inline]
    fn over(self, other: Self) -> Self {
        let inverse = other.value.recip();
        let mut quotient = self.with_value(self.value / other.value);
        for k in 1..N + 1 {
            for j in 1..k + 1 {
                quotient.terms[k - 1] -= other.terms[j - 1] * quotient.coefficient(k - j);
            }
            quotient.terms[k - 1] *= inverse;
        }
        quotient
    }
}

operators!(#[inline(always)] [const N: usize] Taylor<N>);
