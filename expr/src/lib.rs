//! Automatic differentiation, and the other number types that read a right-hand side.

#![allow(missing_docs)]

/// The operators of a number type that carries derivatives. The type supplies `value`, `constant`,
/// `plus`, `minus`, `times`, `over`, `with_value` (same derivatives) and `scaled` (new value, and
/// the derivatives multiplied by a factor).
macro_rules! operators {
    ([$($generics:tt)*] $number:ty) => {
        operators!(@binary [$($generics)*] $number, Add add AddAssign add_assign,
            |a, b| a.plus(b), |a, c| a.with_value(a.value + c), |c, a| a.with_value(c + a.value));
        operators!(@binary [$($generics)*] $number, Sub sub SubAssign sub_assign,
            |a, b| a.minus(b), |a, c| a.with_value(a.value - c), |c, a| a.scaled(c - a.value, -1.0));
        operators!(@binary [$($generics)*] $number, Mul mul MulAssign mul_assign,
            |a, b| a.times(b), |a, c| a.scaled(a.value * c, c), |c, a| a.scaled(c * a.value, c));
        operators!(@binary [$($generics)*] $number, Div div DivAssign div_assign,
            |a, b| a.over(b), |a, c| a.scaled(a.value / c, c.recip()), |c, a| <$number>::constant(c).over(a));
        operators!(@rest [$($generics)*] $number);
    };
    // For a type that takes an `f64` as one of its own constants.
    (@exact $number:ty, $Op:ident $op:ident $Assign:ident $assign:ident, |$a:ident, $b:ident| $body:expr) => {
        operators!(@binary [] $number, $Op $op $Assign $assign,
            |$a, $b| $body, |a, c| std::ops::$Op::$op(a, <$number>::constant(c)),
            |c, a| std::ops::$Op::$op(<$number>::constant(c), a));
    };
    (@rest [$($generics:tt)*] $number:ty) => {
        impl<$($generics)*> std::ops::Neg for $number {
            type Output = Self;
            #[inline(always)]
            fn neg(self) -> Self {
                self.scaled(-self.value, -1.0)
            }
        }
        operators!(@compare [$($generics)*] $number, $number, |x| x.value);
        operators!(@compare [$($generics)*] $number, f64, |x| *x);
        operators!(@constants [$($generics)*] $number);
    };
    (@constants [$($generics:tt)*] $number:ty) => {
        impl<$($generics)*> From<f64> for $number {
            #[inline(always)]
            fn from(value: f64) -> Self {
                Self::constant(value)
            }
        }
        impl<$($generics)*> Default for $number {
            #[inline(always)]
            fn default() -> Self {
                Self::constant(0.0)
            }
        }
        operators!(@fold [$($generics)*] $number, Sum sum, 0.0, plus);
        operators!(@fold [$($generics)*] $number, Product product, 1.0, times);
    };
    (@binary [$($generics:tt)*] $number:ty, $Op:ident $op:ident $Assign:ident $assign:ident,
        |$a:ident, $b:ident| $both:expr, |$a2:ident, $c2:ident| $right:expr, |$c3:ident, $a3:ident| $left:expr) => {
        operators!(@apply [$($generics)*] $number, $number, $number, $Op $op, |$a, $b| $both);
        operators!(@apply [$($generics)*] $number, f64, $number, $Op $op, |$a2, $c2| $right);
        operators!(@apply [$($generics)*] f64, $number, $number, $Op $op, |$c3, $a3| $left);
        operators!(@assign [$($generics)*] $number, $number, $Op $op $Assign $assign);
        operators!(@assign [$($generics)*] $number, f64, $Op $op $Assign $assign);
    };
    (@apply [$($generics:tt)*] $left:ty, $right:ty, $output:ty, $Op:ident $op:ident, |$a:ident, $b:ident| $body:expr) => {
        impl<$($generics)*> std::ops::$Op<$right> for $left {
            type Output = $output;
            #[inline(always)]
            fn $op(self, $b: $right) -> $output {
                let $a = self;
                $body
            }
        }
    };
    (@assign [$($generics:tt)*] $number:ty, $right:ty, $Op:ident $op:ident $Assign:ident $assign:ident) => {
        impl<$($generics)*> std::ops::$Assign<$right> for $number {
            #[inline(always)]
            fn $assign(&mut self, right: $right) {
                *self = std::ops::$Op::$op(*self, right);
            }
        }
    };
    (@compare [$($generics:tt)*] $number:ty, $right:ty, |$x:ident| $value:expr) => {
        impl<$($generics)*> PartialEq<$right> for $number {
            #[inline(always)]
            fn eq(&self, $x: &$right) -> bool {
                self.value == $value
            }
        }
        impl<$($generics)*> PartialOrd<$right> for $number {
            #[inline(always)]
            fn partial_cmp(&self, $x: &$right) -> Option<std::cmp::Ordering> {
                self.value.partial_cmp(&$value)
            }
        }
    };
    (@fold [$($generics:tt)*] $number:ty, $Fold:ident $fold:ident, $unit:expr, $op:ident) => {
        impl<$($generics)*> std::iter::$Fold for $number {
            #[inline(always)]
            fn $fold<I: Iterator<Item = Self>>(items: I) -> Self {
                items.fold(Self::constant($unit), Self::$op)
            }
        }
        impl<'a, $($generics)*> std::iter::$Fold<&'a $number> for $number {
            #[inline(always)]
            fn $fold<I: Iterator<Item = &'a Self>>(items: I) -> Self {
                items.copied().$fold()
            }
        }
    };
}

/// Whether a quotient has vanished under a divisor near overflow, as in the tail of `1 / (1 + eˣ)`. Its derivatives have
/// too, although those of the divisor may be infinite.
#[inline(always)]
fn has_vanished(quotient: f64, divisor: f64) -> bool {
    divisor.abs() > 1e250 && quotient.abs() < 1e-200
}

pub mod blurred;
pub mod builder;
pub mod dual;
pub mod graph;
pub mod op;
pub mod passes;
pub mod recorded;
pub mod scalar;
mod sealed;
mod series;
mod special;
pub mod sweeps;
pub mod tape;
pub mod taylor;
pub mod trace;
pub mod traced;
pub mod tracer;

pub use scalar::Scalar;
pub use taylor::Taylor;
