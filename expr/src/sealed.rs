//! The traits behind [`Scalar`](crate::scalar::Scalar). Users cannot name them, so no type outside this crate can be a `Scalar`.

use crate::taylor::Taylor;
use std::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Sub, SubAssign};

/// The four operators with `R` on the right and the result `O`.
pub trait Arithmetic<R, O>: Add<R, Output = O> + Sub<R, Output = O> + Mul<R, Output = O> + Div<R, Output = O> {}
impl<T, R, O> Arithmetic<R, O> for T where
    T: Add<R, Output = O> + Sub<R, Output = O> + Mul<R, Output = O> + Div<R, Output = O>
{
}

/// The four assigning operators with `R` on the right.
pub trait Assign<R>: AddAssign<R> + SubAssign<R> + MulAssign<R> + DivAssign<R> {}
impl<T, R> Assign<R> for T where T: AddAssign<R> + SubAssign<R> + MulAssign<R> + DivAssign<R> {}

// `Same` and `Implies` let `2.0 * y[0]` compile with no bound but `S: Scalar`. A clause `where f64: Mul<S>` on the trait would have
// to be repeated by each user, whereas a bound on an associated type of a supertrait is implied.
pub trait Same<T> {
    type Is;
}
impl<T, U> Same<T> for U {
    type Is = T;
}
pub trait Implies<T>: Same<T, Is = T> {}
impl<T, U> Implies<T> for U {}

/// A function of one variable, on plain numbers and on series. Each number type takes from it what it needs.
pub trait Function {
    fn plain(&self, x: f64) -> f64;
    fn series<const N: usize>(&self, x: Taylor<N>) -> Taylor<N>;
}

/// What a number type supplies, from which all of `Scalar` follows.
pub trait Number: Sized {
    /// How many `f64` make up the number when it is sent to another rank. It is 0 for a type that is never sent.
    #[doc(hidden)]
    const WIDTH: usize = 0;
    /// Whether the solvers pass this type to a model. Code that is not generic can be compiled for all such types beforehand.
    #[doc(hidden)]
    const IS_USED_BY_SOLVERS: bool = true;
    /// The `f64` with this index, which is below `WIDTH`.
    #[doc(hidden)]
    fn part(&mut self, _index: usize) -> Option<&mut f64> {
        None
    }
    /// See [`Scalar::value`](crate::scalar::Scalar::value).
    #[doc(hidden)]
    fn plain_value(&self) -> f64;
    /// A number with these derivatives and another value.
    #[doc(hidden)]
    fn revalued(self, value: f64) -> Self;
    /// Applies a function, with the chain rule.
    #[doc(hidden)]
    fn through(self, function: impl Function) -> Self;
    /// `self`, as the outcome of a `min` or `max` with `other`. A type that finds patterns makes it depend on both.
    #[inline(always)]
    #[doc(hidden)]
    fn chosen_over(self, _other: Self) -> Self {
        self
    }
}

impl Number for f64 {
    const WIDTH: usize = 1;

    #[inline(always)]
    fn part(&mut self, _: usize) -> Option<&mut f64> {
        Some(self)
    }

    #[inline(always)]
    fn plain_value(&self) -> f64 {
        *self
    }

    #[inline(always)]
    fn revalued(self, value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn through(self, function: impl Function) -> Self {
        function.plain(self)
    }
}

impl<const N: usize> Number for Taylor<N> {
    const WIDTH: usize = N + 1;
    const IS_USED_BY_SOLVERS: bool = N == 1 || N == 2;

    #[inline(always)]
    fn part(&mut self, index: usize) -> Option<&mut f64> {
        self.terms.get_mut(index).or(Some(&mut self.value))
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
        function.series(self)
    }
}
