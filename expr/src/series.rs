//! Recurrences for the Taylor series of elementary functions (Griewank and Walther, Evaluating Derivatives, chapter 13).
//!
//! Each takes the function's value as an argument, so that the constant term is exactly what `f64` computes.

use crate::taylor::Taylor;

impl<const N: usize> Taylor<N> {
    /// Whether all derivatives are 0. Those of any function of it are then 0 too, even where the function's own are infinite.
    #[inline(always)]
    fn is_constant(&self) -> bool {
        self.terms.iter().all(|&term| term == 0.0)
    }

    /// Coefficient `k` of the `u` with `u' = g self'`. It needs `g` up to order `k - 1`.
    #[inline(always)]
    fn chain(&self, g: &Self, k: usize) -> f64 {
        let mut sum = self.terms[0] * g.coefficient(k - 1);
        for j in 2..k + 1 {
            sum += j as f64 * self.terms[j - 1] * g.coefficient(k - j);
        }
        sum * (1.0 / k as f64)
    }

    /// The series of `g(self)`, from `g(self.value)` and the series of `g'(self)`.
    #[inline(always)]
    pub(super) fn integral(self, value: f64, derivative: Self) -> Self {
        if self.is_constant() {
            return Self::constant(value);
        }
        Self { value, terms: std::array::from_fn(|k| self.chain(&derivative, k + 1)) }
    }

    /// The series `u` with `u' = u self'`.
    #[inline(always)]
    pub(super) fn exponential(self, value: f64) -> Self {
        let mut result = Self::constant(value);
        for k in 1..N + 1 {
            result.terms[k - 1] = self.chain(&result, k);
        }
        result
    }

    /// The series `(s, c)` with `s' = c self'` and `c' = sign s self'`: sine and cosine for the sign -1, and the hyperbolic ones for 1.
    #[inline(always)]
    pub(super) fn rotation(self, (sine, cosine): (f64, f64), sign: f64) -> (Self, Self) {
        let (mut sine, mut cosine) = (Self::constant(sine), Self::constant(cosine));
        for k in 1..N + 1 {
            sine.terms[k - 1] = self.chain(&cosine, k);
            cosine.terms[k - 1] = sign * self.chain(&sine, k);
        }
        (sine, cosine)
    }

    /// The series `u` with `u' = (1 + sign u²) self'`: `tan` for the sign 1, and `tanh` for -1. The first derivative is taken as
    /// `1 / cosine²`, which does not cancel.
    #[inline(always)]
    pub(super) fn tangent(self, value: f64, cosine: f64, sign: f64) -> Self {
        let (mut result, mut derivative) = (Self::constant(value), Self::constant((cosine * cosine).recip()));
        for k in 1..N + 1 {
            result.terms[k - 1] = self.chain(&derivative, k);
            derivative.terms[k - 1] =
                sign * (0..k + 1).map(|j| result.coefficient(j) * result.coefficient(k - j)).sum::<f64>();
        }
        result
    }

    /// By repeated squaring, which needs no division by a base that may be 0.
    #[inline(always)]
    pub(super) fn integer_power(self, n: i32) -> Self {
        if n == 0 {
            return Self::constant(1.0);
        }
        let base = if n < 0 { 1.0 / self } else { self };
        let (mut result, n) = (base, n.unsigned_abs());
        for bit in (0..n.ilog2()).rev() {
            result *= result;
            if n >> bit & 1 == 1 {
                result *= base;
            }
        }
        result
    }

    /// The series `u = selfᵖ`, from `self u' = p u self'`.
    #[inline(always)]
    pub(super) fn power(self, p: f64, value: f64) -> Self {
        if self.value.abs() < f64::MIN_POSITIVE {
            return self.power_at_zero(p, value);
        }
        let (mut result, inverse) = (Self::constant(value), self.value.recip());
        for k in 1..N + 1 {
            let mut sum = 0.0;
            for j in 1..k + 1 {
                sum += (p * j as f64 - (k - j) as f64) * self.terms[j - 1] * result.coefficient(k - j);
            }
            result.terms[k - 1] = sum * inverse * (1.0 / k as f64);
        }
        result
    }

    /// `(c s^m)^p` has zero derivatives below order `m p`, and infinite ones above it.
    #[cold]
    fn power_at_zero(self, p: f64, value: f64) -> Self {
        if p >= 0.0 && p == f64::from(p as i32) {
            return self.integer_power(p as i32).with_value(value);
        }
        let Some(lowest) = self.terms.iter().position(|&term| term != 0.0) else {
            return Self::constant(value);
        };
        let infinite = f64::INFINITY.copysign(self.terms[lowest]);
        Self {
            value,
            terms: std::array::from_fn(|k| if ((k + 1) as f64) < (lowest + 1) as f64 * p { 0.0 } else { infinite }),
        }
    }

    /// The series of `g(self)`, from the derivatives of `g` at `self.value`.
    #[inline]
    pub(super) fn compose(self, derivatives: &[f64]) -> Self {
        let known = |k: usize| derivatives.get(k).copied().unwrap_or(f64::NAN);
        let mut result = Self::constant(known(0));
        if self.is_constant() {
            return result;
        }
        // `term` is (self - value)^k / k!, which has nothing below order k.
        let mut term = Self::constant(1.0);
        for k in 1..N + 1 {
            term = term * self.with_value(0.0) / k as f64;
            for order in k..N + 1 {
                result.terms[order - 1] += known(k) * term.terms[order - 1];
            }
        }
        result
    }
}
