//! The number through which a Rust function reaches the [`Graph`](crate::graph::Graph).
//!
//! It carries its value, so a branch goes the way that it goes for `f64`, and the comparison becomes a guard (as in ADOL-C:
//! Griewank, Juedes and Utke, 1996). A function may also read a `Cell` or a file, which no number can see. So whoever uses
//! a traced graph in place of the function must confirm it by calls.
//!
//! A trace is taken rarely, so all operators are out of line. Inlined, they would take most of the time to compile a long model.

use crate::op::{Binary, Unary};
use crate::operators::operators;
use crate::passes::cost;
use crate::scalar::Scalar;
use crate::sealed::{Function, Number};
use crate::taylor::Taylor;
use crate::trace::{self, Operand, Origin};
use std::cell::Cell;
use std::cmp::Ordering;

/// A value, and its place in a trace.
#[derive(Debug, Clone, Copy)]
pub struct Traced {
    pub(crate) value: f64,
    pub(crate) origin: Origin,
}

thread_local! {
    /// The cost of the operations on this thread so far.
    static OPERATIONS: Cell<u64> = const { Cell::new(0) };
}

#[inline(always)]
fn count(cost: u64) {
    OPERATIONS.set(OPERATIONS.get() + cost);
}

/// What the operations on [`Traced`] numbers cost that `work` does on this thread, in additions.
pub fn count_operations(work: impl FnOnce()) -> f64 {
    // Rayon may run another solve within `work`.
    let outer = OPERATIONS.replace(0);
    work();
    OPERATIONS.replace(outer) as f64
}

impl Traced {
    #[inline]
    fn constant(value: f64) -> Self {
        Self { value, origin: Origin::CONSTANT }
    }

    #[inline]
    pub(crate) fn operand(self) -> Operand {
        (self.value, self.origin)
    }

    /// Whether it is 0, and was computed from constants alone.
    #[inline]
    pub fn is_constant_zero(&self) -> bool {
        self.origin == Origin::CONSTANT && self.value == 0.0
    }

    fn is_in_whole_trace(self) -> bool {
        self.origin.has_node() && self.origin.log().is_whole()
    }

    /// Notes that a number enters, or comes from, an operation that can jump or be arbitrarily steep.
    #[inline]
    fn not_polynomial(self) -> Self {
        if self.origin.is_unrecorded() {
            self.origin.log().note_not_polynomial();
        }
        self
    }

    #[inline(never)]
    fn unary(self, function: Unary) -> Self {
        count(cost::of_unary(function));
        let value = function.apply(self.value);
        if !self.origin.has_node() {
            return Self { value, ..self };
        }
        let operands = [self.operand(), (0.0, Origin::CONSTANT)];
        Self { value, origin: self.origin.log().record(trace::unary(function), operands, value) }
    }

    /// The result of an operation, without counting it.
    #[inline(always)]
    fn record(self, function: Binary, other: Self, value: f64) -> Self {
        // Of a constant and a number that is not, the greater origin is that of the latter.
        let mut origin = self.origin.max(other.origin);
        if self.origin.has_node() | other.origin.has_node() {
            origin = origin.log().record(trace::binary(function), [self.operand(), other.operand()], value);
        }
        Self { value, origin }
    }

    #[inline(never)]
    fn binary(self, function: Binary, other: Self) -> Self {
        count(cost::of_binary(function));
        self.record(function, other, function.apply(self.value, other.value))
    }

    /// Gives a trace of the time part a guard that changes where the next operation has a kink or a jump. A whole trace needs
    /// none, since the node of that operation holds on both sides.
    fn mark_switch(self, function: Binary, other: Self) {
        if !self.is_in_whole_trace() && !other.is_in_whole_trace() {
            self.record(function, other, function.apply(self.value, other.value)).not_polynomial();
        }
    }

    /// A comparison that the function can branch on.
    #[inline(never)]
    fn compare(self, function: Binary, other: Self) -> bool {
        let holds = if function == Binary::Less { self.value < other.value } else { self.value <= other.value };
        self.record(function, other, f64::from(holds)).not_polynomial().plain_value() != 0.0
    }

    /// A function that is known only by its value and its derivative here. A whole trace gets its tangent, under a guard on the
    /// argument.
    #[inline(never)]
    fn tangent(self, value: f64, derivative: f64) -> Self {
        if !self.is_in_whole_trace() {
            return self.without_node(value);
        }
        let at = self.plain_value();
        let line = self.record(Binary::Subtract, at.into(), 0.0).record(Binary::Multiply, derivative.into(), 0.0);
        line.record(Binary::Add, value.into(), value)
    }

    /// A number that varies if this one does, in a way that the trace cannot describe.
    fn without_node(self, value: f64) -> Self {
        if !self.origin.has_node() {
            return Self { value, ..self };
        }
        self.origin.log().note_incomplete();
        Self { value, origin: self.origin.unrecorded() }
    }
}

/// The four arithmetic operators each have a function of their own, since a grid calls them for every cell.
macro_rules! arithmetic {
    ($($name:ident: $function:ident, $Op:ident $op:ident $Assign:ident $assign:ident;)*) => {$(
        impl Traced {
            #[inline(never)]
            fn $name(self, other: Self) -> Self {
                count(cost::of_binary(Binary::$function));
                if Binary::$function == Binary::Divide {
                    other.not_polynomial();
                }
                self.record(Binary::$function, other, std::ops::$Op::$op(self.value, other.value))
            }
        }
        operators!(@exact Traced, $Op $op $Assign $assign, |a, b| a.$name(b));
    )*};
}

arithmetic! {
    plus: Add, Add add AddAssign add_assign;
    minus: Subtract, Sub sub SubAssign sub_assign;
    times: Multiply, Mul mul MulAssign mul_assign;
    over: Divide, Div div DivAssign div_assign;
}
operators!(@constants [] Traced);

impl std::ops::Neg for Traced {
    type Output = Self;

    #[inline]
    fn neg(self) -> Self {
        self.unary(Unary::Negate)
    }
}

macro_rules! comparisons {
    ($($other:ty),*) => {$(
        impl PartialEq<$other> for Traced {
            #[inline]
            fn eq(&self, other: &$other) -> bool {
                self.partial_cmp(other) == Some(Ordering::Equal)
            }
        }

        impl PartialOrd<$other> for Traced {
            fn partial_cmp(&self, other: &$other) -> Option<Ordering> {
                match (self <= other, self >= other) {
                    (true, true) => Some(Ordering::Equal),
                    (true, false) => Some(Ordering::Less),
                    (false, true) => Some(Ordering::Greater),
                    (false, false) => None,
                }
            }

            #[inline]
            fn lt(&self, other: &$other) -> bool {
                self.compare(Binary::Less, Self::from(*other))
            }

            #[inline]
            fn le(&self, other: &$other) -> bool {
                self.compare(Binary::AtMost, Self::from(*other))
            }

            #[inline]
            fn gt(&self, other: &$other) -> bool {
                Self::from(*other).compare(Binary::Less, *self)
            }

            #[inline]
            fn ge(&self, other: &$other) -> bool {
                Self::from(*other).compare(Binary::AtMost, *self)
            }
        }
    )*};
}

comparisons!(Traced, f64);

impl Number for Traced {
    const WIDTH: usize = 1;

    /// Only the value travels. What arrives is taken to be a constant if what was sent is one, and otherwise has no node.
    fn part(&mut self, _: usize) -> Option<&mut f64> {
        *self = self.without_node(self.value);
        if self.origin != Origin::CONSTANT {
            self.origin.log().note_crossing_of_ranks();
        }
        Some(&mut self.value)
    }

    #[inline(never)]
    fn plain_value(&self) -> f64 {
        if self.origin != Origin::CONSTANT {
            self.origin.log().note_read(self.operand());
        }
        self.value
    }

    fn revalued(self, value: f64) -> Self {
        self.tangent(value, 1.0)
    }

    fn through(self, function: impl Function) -> Self {
        count(cost::TRANSCENDENTAL);
        let Taylor { terms: [derivative], .. } = function.series(Taylor::variable(self.value));
        self.tangent(function.plain(self.value), derivative)
    }
}

macro_rules! functions {
    ($($name:ident: $function:ident),* $(,)?) => {$(
        fn $name(self) -> Self {
            self.not_polynomial().unary(Unary::$function)
        }
    )*};
}

impl Scalar for Traced {
    functions! {
        floor: Floor, ceil: Ceil, round: Round, trunc: Truncate, signum: Signum, to_degrees: ToDegrees, to_radians: ToRadians,
        recip: Recip, sqrt: Sqrt, cbrt: Cbrt, exp: Exp, exp2: Exp2, exp_m1: ExpM1, ln: Ln, log2: Log2, log10: Log10, ln_1p: Ln1p,
        sin: Sin, cos: Cos, tan: Tan, asin: Asin, acos: Acos, atan: Atan,
        sinh: Sinh, cosh: Cosh, tanh: Tanh, asinh: Asinh, acosh: Acosh, atanh: Atanh,
    }

    fn abs(self) -> Self {
        self.mark_switch(Binary::Less, 0.0.into());
        self.unary(Unary::Abs)
    }

    fn fract(self) -> Self {
        self - self.trunc()
    }

    fn powi(self, n: i32) -> Self {
        if n < 0 { self.not_polynomial() } else { self }.binary(Binary::IntegerPower, f64::from(n).into())
    }

    fn powf(self, p: f64) -> Self {
        self.pow(p.into())
    }

    fn pow(self, exponent: Self) -> Self {
        self.binary(Binary::Power, exponent).not_polynomial()
    }

    fn atan2(self, x: impl Into<Self>) -> Self {
        self.binary(Binary::Atan2, x.into()).not_polynomial()
    }

    fn hypot(self, other: impl Into<Self>) -> Self {
        self.binary(Binary::Hypot, other.into()).not_polynomial()
    }

    fn rem_euclid(self, modulus: f64) -> Self {
        self.mark_switch(Binary::DivEuclid, modulus.into());
        self.binary(Binary::RemEuclid, modulus.into())
    }

    fn copysign(self, sign: impl Into<Self>) -> Self {
        self.abs() * sign.into().signum()
    }

    fn min(self, other: impl Into<Self>) -> Self {
        let other = other.into();
        self.mark_switch(Binary::Less, other);
        self.binary(Binary::Min, other)
    }

    fn max(self, other: impl Into<Self>) -> Self {
        let other = other.into();
        self.mark_switch(Binary::Less, other);
        self.binary(Binary::Max, other)
    }

    fn is_finite(self) -> bool {
        if self.is_in_whole_trace() { self.abs() < f64::INFINITY } else { self.value.is_finite() }
    }

    /// In a whole trace this is a guard like any other branch: only NaN is not at most itself.
    fn is_nan(self) -> bool {
        if self.is_in_whole_trace() { !self.compare(Binary::AtMost, self) } else { self.value.is_nan() }
    }
}
