//! The trait that right-hand sides are written against.

use std::f64::consts::{LN_2, LN_10};
use std::fmt::Debug;
use std::iter::{Product, Sum};
use std::ops::Neg;

use crate::sealed::{Arithmetic, Assign, Function, Implies, Number};
use crate::taylor::Taylor;

/// Applies the function that is `$plain` on `f64` and `$series` on Taylor series.
macro_rules! through {
    ($number:expr, |$x:ident| $plain:expr, $series:expr) => {
        through!($number, _unused: () = (), |$x| $plain, $series)
    };
    ($number:expr, $parameter:ident: $type:ty = $argument:expr, |$x:ident| $plain:expr, $series:expr) => {{
        struct Rule($type);
        impl Function for Rule {
            #[inline(always)]
            fn plain(&self, $x: f64) -> f64 {
                let $parameter = self.0;
                $plain
            }
            #[inline(always)]
            fn series<const N: usize>(&self, $x: Taylor<N>) -> Taylor<N> {
                let $parameter = self.0;
                $series
            }
        }
        $number.through(Rule($argument))
    }};
}

/// Methods whose series is the integral of the series of their derivative.
macro_rules! by_derivative {
    ($($name:ident: |$x:ident| $derivative:expr;)*) => {$(
        #[doc = concat!("As [`f64::", stringify!($name), "`].")]
        #[inline(always)]
        fn $name(self) -> Self {
            through!(self, |$x| $x.$name(), $x.integral(f64::$name($x.value), $derivative))
        }
    )*};
}

/// Methods with a recurrence of their own.
macro_rules! by_series {
    ($($name:ident: |$x:ident| $series:expr;)*) => {$(
        #[doc = concat!("As [`f64::", stringify!($name), "`].")]
        #[inline(always)]
        fn $name(self) -> Self {
            through!(self, |$x| $x.$name(), $series)
        }
    )*};
}

/// A real number that may carry derivatives: `f64`, or one of the types that the library passes to
/// a right-hand side in its place.
///
/// It has `f64`'s operators, with `f64` on either side of arithmetic and on the right of
/// comparisons, and `f64`'s functions under the same names. Comparisons look at values only.
///
/// ```
/// # use halode_expr as halode;
/// use halode::Scalar;
///
/// fn arrhenius<S: Scalar>(temperature: S) -> S {
///     2.5e7 * (-8000.0 / temperature.max(1.0)).exp()
/// }
/// assert!((arrhenius(500.0) - 2.8134).abs() < 1e-4);
/// ```
///
/// The trait is sealed.
pub trait Scalar:
    Number
    + Copy
    + Send
    + Sync
    + Debug
    + Default
    + From<f64>
    + 'static
    + Neg<Output = Self>
    + Arithmetic<Self, Self>
    + Arithmetic<f64, Self>
    + Assign<Self>
    + Assign<f64>
    + PartialOrd
    + PartialOrd<f64>
    + Sum
    + for<'a> Sum<&'a Self>
    + Product
    + for<'a> Product<&'a Self>
    + Implies<f64, Is: Arithmetic<Self, Self> + Arithmetic<f64, f64>>
{
    /// The number without its derivatives. What is computed from it counts as a constant; use
    /// [`lift`](Self::lift) to bring a result back with its derivatives.
    #[inline(always)]
    fn value(&self) -> f64 {
        self.plain_value()
    }

    /// Applies a function that is known only through `derivatives = [g(x), g'(x), g''(x), …]` at
    /// `x = self.value()`. Jacobians need `g'`. Halley's method needs `g''`, and falls back to
    /// Newton's without it: a derivative that is not given is NaN.
    ///
    /// ```
    /// # use halode_expr as halode;
    /// use halode::{Scalar, Taylor};
    ///
    /// fn cube<S: Scalar>(x: S) -> S {
    ///     let v = x.value();
    ///     x.lift(&[v * v * v, 3.0 * v * v, 6.0 * v])
    /// }
    /// assert_eq!(cube(Taylor::<2>::variable(2.0)).derivative(2), 12.0);
    /// ```
    #[inline]
    fn lift(self, derivatives: &[f64]) -> Self {
        struct Known<'a>(&'a [f64]);
        impl Function for Known<'_> {
            fn plain(&self, _: f64) -> f64 {
                self.0.first().copied().unwrap_or(f64::NAN)
            }
            fn series<const N: usize>(&self, x: Taylor<N>) -> Taylor<N> {
                x.compose(self.0)
            }
        }
        self.through(Known(derivatives))
    }

    by_series! {
        abs: |x| x.scaled(f64::abs(x.value), f64::signum(x.value));
        recip: |x| 1.0 / x;
        sqrt: |x| x.power(0.5, f64::sqrt(x.value));
        cbrt: |x| x.power(1.0 / 3.0, f64::cbrt(x.value));
        exp: |x| x.exponential(f64::exp(x.value));
        exp2: |x| (x * LN_2).exponential(f64::exp2(x.value));
        exp_m1: |x| x.exponential(f64::exp(x.value)).with_value(f64::exp_m1(x.value));
        sin: |x| x.rotation(f64::sin_cos(x.value), -1.0).0;
        cos: |x| x.rotation(f64::sin_cos(x.value), -1.0).1;
        sinh: |x| x.rotation((f64::sinh(x.value), f64::cosh(x.value)), 1.0).0;
        cosh: |x| x.rotation((f64::sinh(x.value), f64::cosh(x.value)), 1.0).1;
        tan: |x| x.tangent(f64::tan(x.value), f64::cos(x.value), 1.0);
        tanh: |x| x.tangent(f64::tanh(x.value), f64::cosh(x.value), -1.0);
        to_degrees: |x| x.scaled(f64::to_degrees(x.value), f64::to_degrees(1.0));
        to_radians: |x| x.scaled(f64::to_radians(x.value), f64::to_radians(1.0));
        fract: |x| x.with_value(f64::fract(x.value));
        floor: |x| Taylor::constant(f64::floor(x.value));
        ceil: |x| Taylor::constant(f64::ceil(x.value));
        round: |x| Taylor::constant(f64::round(x.value));
        trunc: |x| Taylor::constant(f64::trunc(x.value));
        signum: |x| Taylor::constant(f64::signum(x.value));
    }

    by_derivative! {
        ln: |x| 1.0 / x;
        log2: |x| 1.0 / (LN_2 * x);
        log10: |x| 1.0 / (LN_10 * x);
        ln_1p: |x| 1.0 / (1.0 + x);
        asin: |x| 1.0 / ((1.0 - x) * (1.0 + x)).sqrt();
        acos: |x| -1.0 / ((1.0 - x) * (1.0 + x)).sqrt();
        atan: |x| 1.0 / (1.0 + x * x);
        asinh: |x| 1.0 / (x * x + 1.0).sqrt();
        acosh: |x| 1.0 / ((x - 1.0) * (x + 1.0)).sqrt();
        atanh: |x| 1.0 / ((1.0 - x) * (1.0 + x));
    }

    /// As [`f64::powi`].
    #[inline]
    fn powi(self, n: i32) -> Self {
        through!(self, n: i32 = n, |x| x.powi(n), x.integer_power(n).with_value(f64::powi(x.value, n)))
    }

    /// As [`f64::powf`]. For an exponent that varies, see [`pow`](Self::pow).
    #[inline]
    fn powf(self, p: f64) -> Self {
        through!(self, p: f64 = p, |x| x.powf(p), x.power(p, f64::powf(x.value, p)))
    }

    /// `self` to the power `exponent`, where both may vary.
    #[inline]
    fn pow(self, exponent: Self) -> Self {
        let power = self.powf(exponent.value());
        if self > 0.0 { power * ((exponent - exponent.value()) * self.ln()).exp() } else { power.chosen_over(exponent) }
    }

    /// As [`f64::log`].
    #[inline]
    fn log(self, base: f64) -> Self {
        self.ln() / base.ln()
    }

    /// As [`f64::sin_cos`].
    #[inline]
    fn sin_cos(self) -> (Self, Self) {
        (self.sin(), self.cos())
    }

    /// As [`f64::atan2`].
    #[inline]
    fn atan2(self, x: impl Into<Self>) -> Self {
        let (y, x) = (self, x.into());
        let angle = if x.value().abs() >= y.value().abs() { (y / x).atan() } else { -(x / y).atan() };
        angle.revalued(y.value().atan2(x.value()))
    }

    /// As [`f64::hypot`].
    #[inline]
    fn hypot(self, other: impl Into<Self>) -> Self {
        let other = other.into();
        let length = self.value().hypot(other.value());
        let unit = if length > 0.0 { length } else { 1.0 };
        let (x, y) = (self / unit, other / unit);
        ((x * x + y * y).sqrt() * unit).revalued(length)
    }

    /// `self * a + b`.
    #[inline]
    fn mul_add(self, a: impl Into<Self>, b: impl Into<Self>) -> Self {
        self * a.into() + b.into()
    }

    /// As [`f64::rem_euclid`].
    #[inline]
    fn rem_euclid(self, modulus: f64) -> Self {
        self.revalued(self.value().rem_euclid(modulus))
    }

    /// As [`f64::copysign`].
    #[inline]
    fn copysign(self, sign: impl Into<Self>) -> Self {
        self.abs() * sign.into().value().signum()
    }

    /// As [`f64::min`]; `other` may be an `f64`.
    #[inline]
    fn min(self, other: impl Into<Self>) -> Self {
        let other = other.into();
        if other < self || self.is_nan() { other.chosen_over(self) } else { self.chosen_over(other) }
    }

    /// As [`f64::max`]; `other` may be an `f64`.
    #[inline]
    fn max(self, other: impl Into<Self>) -> Self {
        let other = other.into();
        if other > self || self.is_nan() { other.chosen_over(self) } else { self.chosen_over(other) }
    }

    /// As [`f64::clamp`], but it never panics.
    #[inline]
    fn clamp(self, low: impl Into<Self>, high: impl Into<Self>) -> Self {
        if self.is_nan() { self } else { self.max(low).min(high) }
    }

    /// As [`f64::is_finite`].
    #[inline]
    fn is_finite(self) -> bool {
        self.value().is_finite()
    }

    /// As [`f64::is_nan`].
    #[inline]
    fn is_nan(self) -> bool {
        self.value().is_nan()
    }
}

impl Scalar for f64 {
    #[inline]
    fn pow(self, exponent: f64) -> f64 {
        self.powf(exponent)
    }
}

impl<const N: usize> Scalar for Taylor<N> {}
