//! Writes the many operator traits of a number type from a few methods of its own.

/// Implements arithmetic, comparisons, conversion from `f64`, sums and products for a number type.
///
/// The type has a field `value`, and the methods `constant`, `plus`, `minus`, `times`, `over`, `with_value` (a new value with the
/// same derivatives) and `scaled` (a new value, with the derivatives multiplied by a factor).
///
/// The attribute says whether an operation on two such numbers is inlined. A model is compiled once for each number type, and
/// the time for that grows faster than the length of the inlined code. So only the types that a solve uses often are inlined.
macro_rules! operators {
    (#[$inline:meta] [$($generics:tt)*] $number:ty) => {
        operators!(@binary #[$inline] [$($generics)*] $number, Add add AddAssign add_assign,
            |a, b| a.plus(b), |a, c| a.with_value(a.value + c), |c, a| a.with_value(c + a.value));
        operators!(@binary #[$inline] [$($generics)*] $number, Sub sub SubAssign sub_assign,
            |a, b| a.minus(b), |a, c| a.with_value(a.value - c), |c, a| a.scaled(c - a.value, -1.0));
        operators!(@binary #[$inline] [$($generics)*] $number, Mul mul MulAssign mul_assign,
            |a, b| a.times(b), |a, c| a.scaled(a.value * c, c), |c, a| a.scaled(c * a.value, c));
        operators!(@binary #[$inline] [$($generics)*] $number, Div div DivAssign div_assign,
            |a, b| a.over(b), |a, c| a.scaled(a.value / c, c.recip()), |c, a| <$number>::constant(c).over(a));
        operators!(@rest [$($generics)*] $number);
    };
    // One operator, for a type that turns an `f64` operand into one of its own constants.
    (@exact $number:ty, $Op:ident $op:ident $Assign:ident $assign:ident, |$a:ident, $b:ident| $body:expr) => {
        operators!(@binary #[inline(always)] [] $number, $Op $op $Assign $assign,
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
    (@binary #[$inline:meta] [$($generics:tt)*] $number:ty, $Op:ident $op:ident $Assign:ident $assign:ident,
        |$a:ident, $b:ident| $both:expr, |$a2:ident, $c2:ident| $right:expr, |$c3:ident, $a3:ident| $left:expr) => {
        operators!(@apply #[$inline] [$($generics)*] $number, $number, $number, $Op $op, |$a, $b| $both);
        operators!(@apply #[inline(always)] [$($generics)*] $number, f64, $number, $Op $op, |$a2, $c2| $right);
        operators!(@apply #[inline(always)] [$($generics)*] f64, $number, $number, $Op $op, |$c3, $a3| $left);
        operators!(@assign #[$inline] [$($generics)*] $number, $number, $Assign $assign, |$a, $b| $both);
        operators!(@assign #[inline(always)] [$($generics)*] $number, f64, $Assign $assign, |$a2, $c2| $right);
    };
    (@apply #[$inline:meta] [$($generics:tt)*] $left:ty, $right:ty, $output:ty, $Op:ident $op:ident, |$a:ident, $b:ident| $body:expr) => {
        impl<$($generics)*> std::ops::$Op<$right> for $left {
            type Output = $output;
            #[$inline]
            fn $op(self, $b: $right) -> $output {
                let $a = self;
                $body
            }
        }
    };
    (@assign #[$inline:meta] [$($generics:tt)*] $number:ty, $right:ty, $Assign:ident $assign:ident,
        |$a:ident, $b:ident| $body:expr) => {
        impl<$($generics)*> std::ops::$Assign<$right> for $number {
            #[$inline]
            fn $assign(&mut self, $b: $right) {
                let $a = *self;
                *self = $body;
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

pub(crate) use operators;

/// Whether a quotient has vanished under a divisor near overflow, as in the tail of `1 / (1 + eˣ)`. Its derivatives are then
/// taken as 0, although those of the divisor may be infinite.
#[inline(always)]
pub(crate) fn has_vanished(quotient: f64, divisor: f64) -> bool {
    divisor.abs() > 1e250 && quotient.abs() < 1e-200
}
