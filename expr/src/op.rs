//! The operations of an expression graph, and what each computes on any [`Scalar`].
//!
//! They are the arithmetic and the functions of `Scalar`, and those that only model files have. A comparison or a logical
//! operation gives 1 for true and 0 for false, and takes any number but 0 as true.

use crate::scalar::Scalar;
use crate::special;

/// The position of a node in its graph. The operands of a node come before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub(crate) u32);

impl NodeId {
    /// The position, for indexing a vector that holds a value for each node.
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// What a node computes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Op {
    /// The bits of an `f64`, so that nodes can be compared and hashed.
    Constant(u64),
    /// The time.
    Time,
    /// A component of the state.
    State(u32),
    /// A parameter.
    Parameter(u32),
    /// A function of one node.
    Unary(Unary, NodeId),
    /// A function of two nodes.
    Binary(Binary, NodeId, NodeId),
    /// `if condition != 0 { then } else { otherwise }`, in that order. Both branches are computed.
    Select(NodeId, NodeId, NodeId),
}

impl Op {
    /// The leaf that has this value.
    pub fn constant(value: f64) -> Self {
        Self::Constant(value.to_bits())
    }

    /// The nodes that the operation reads. A leaf has none.
    #[inline]
    pub fn operands(self) -> impl Iterator<Item = NodeId> {
        let (operands, count) = match self {
            Self::Unary(_, a) => ([a; 3], 1),
            Self::Binary(_, a, b) => ([a, b, b], 2),
            Self::Select(a, b, c) => ([a, b, c], 3),
            Self::Constant(_) | Self::Time | Self::State(_) | Self::Parameter(_) => ([NodeId(0); 3], 0),
        };
        (0..count).map(move |index: usize| operands[index])
    }

    /// This operation on other operands.
    #[inline]
    pub(crate) fn map_operands(self, mut replace: impl FnMut(NodeId) -> NodeId) -> Self {
        match self {
            Self::Unary(function, a) => Self::Unary(function, replace(a)),
            Self::Binary(function, a, b) => Self::Binary(function, replace(a), replace(b)),
            Self::Select(a, b, c) => Self::Select(replace(a), replace(b), replace(c)),
            Self::Constant(_) | Self::Time | Self::State(_) | Self::Parameter(_) => self,
        }
    }

    /// The value of the node, given those of its operands.
    #[inline]
    pub fn evaluate(self, at: Arguments<'_, f64>, value_of: impl Fn(NodeId) -> f64) -> f64 {
        match self {
            Self::Constant(bits) => f64::from_bits(bits),
            Self::Time => at.t,
            Self::State(index) => at.y.get(index as usize).copied().unwrap_or(f64::NAN),
            Self::Parameter(index) => at.p.get(index as usize).copied().unwrap_or(f64::NAN),
            Self::Unary(function, a) => function.apply(value_of(a)),
            Self::Binary(function, a, b) => function.apply(value_of(a), value_of(b)),
            Self::Select(condition, a, b) => value_of(if value_of(condition) != 0.0 { a } else { b }),
        }
    }

    /// Whether the value changes only by jumps.
    pub(crate) fn is_piecewise_constant(self) -> bool {
        use Unary::{Ceil, Floor, Heaviside, Not, Round, Sign, Signum, Truncate};
        match self {
            Self::Unary(function, _) => {
                matches!(function, Not | Truncate | Floor | Ceil | Round | Signum | Sign | Heaviside)
            }
            Self::Binary(function, ..) => {
                function.is_comparison() || matches!(function, Binary::And | Binary::Or | Binary::DivEuclid)
            }
            _ => false,
        }
    }
}

/// The values of a graph's leaves. A component or a parameter beyond the end of its slice is taken as undefined.
#[derive(Debug, Clone, Copy)]
pub struct Arguments<'a, T> {
    /// The time.
    pub t: T,
    /// The state.
    pub y: &'a [T],
    /// The parameters.
    pub p: &'a [T],
}

impl<T> Arguments<'_, T> {
    /// The arguments of a function of the time alone.
    pub fn time(t: T) -> Self {
        Self { t, y: &[], p: &[] }
    }
}

/// A function of one number. Those without a description are the methods of `f64` of the same name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "the names say it")]
pub enum Unary {
    Negate,
    /// `x == 0`.
    Not,
    Abs,
    /// -1 or 1, by the sign bit.
    Signum,
    /// -1, 0 or 1.
    Sign,
    /// `x >= 0`, but NaN stays NaN.
    Heaviside,
    Truncate,
    Floor,
    Ceil,
    Round,
    ToDegrees,
    ToRadians,
    /// `x * x`.
    Square,
    Recip,
    Sqrt,
    Cbrt,
    Exp,
    Exp2,
    ExpM1,
    Ln,
    Log2,
    Log10,
    Ln1p,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Asinh,
    Acosh,
    Atanh,
    /// The error function.
    Erf,
    /// `1 - erf(x)`.
    Erfc,
    /// `ln |Γ(x)|`.
    LogGamma,
}

/// A function of two numbers `a` and `b`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "the names say it")]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    /// `a / b`, but `0 / 0` is 0. Models rely on that for the share of a pool that starts empty.
    DivideOrZero,
    Power,
    /// `a.powi(b)`. `b` is a constant.
    IntegerPower,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Equal,
    Unequal,
    And,
    Or,
    Min,
    Max,
    /// `a.rem_euclid(b)`. `b` is a constant.
    RemEuclid,
    /// The whole number `q` with `a = q b + a.rem_euclid(b)`. `b` is a constant.
    DivEuclid,
    /// The remainder of `a / b` rounded toward zero, plus `b` if that remainder is negative.
    Modulo,
    Atan2,
    Hypot,
    /// The Bessel function of the first kind, of order `a`, at `b`.
    BesselJ,
    /// The Bessel function of the second kind.
    BesselY,
    /// The modified Bessel function of the first kind.
    BesselI,
}

fn truth<S: Scalar>(holds: bool) -> S {
    S::from(f64::from(holds))
}

impl Unary {
    /// The function's value at `x`.
    pub fn apply<S: Scalar>(self, x: S) -> S {
        match self {
            Self::Negate => -x,
            Self::Not => truth(x == 0.0),
            Self::Abs => x.abs(),
            Self::Signum => x.signum(),
            Self::Sign | Self::Heaviside if x.is_nan() => x,
            Self::Sign => truth::<S>(x > 0.0) - f64::from(x < 0.0),
            Self::Heaviside => truth(x >= 0.0),
            Self::Truncate => x.trunc(),
            Self::Floor => x.floor(),
            Self::Ceil => x.ceil(),
            Self::Round => x.round(),
            Self::ToDegrees => x.to_degrees(),
            Self::ToRadians => x.to_radians(),
            Self::Square => x * x,
            Self::Recip => x.recip(),
            Self::Sqrt => x.sqrt(),
            Self::Cbrt => x.cbrt(),
            Self::Exp => x.exp(),
            Self::Exp2 => x.exp2(),
            Self::ExpM1 => x.exp_m1(),
            Self::Ln => x.ln(),
            Self::Log2 => x.log2(),
            Self::Log10 => x.log10(),
            Self::Ln1p => x.ln_1p(),
            Self::Sin => x.sin(),
            Self::Cos => x.cos(),
            Self::Tan => x.tan(),
            Self::Asin => x.asin(),
            Self::Acos => x.acos(),
            Self::Atan => x.atan(),
            Self::Sinh => x.sinh(),
            Self::Cosh => x.cosh(),
            Self::Tanh => x.tanh(),
            Self::Asinh => x.asinh(),
            Self::Acosh => x.acosh(),
            Self::Atanh => x.atanh(),
            Self::Erf => x.lift(&special::erf(x.value())),
            Self::Erfc => x.lift(&special::erfc(x.value())),
            Self::LogGamma => x.lift(&special::log_gamma(x.value())),
        }
    }
}

impl Binary {
    /// Whether it is one of `<`, `<=`, `>`, `>=`, `==` and `!=`.
    pub fn is_comparison(self) -> bool {
        matches!(self, Self::Less | Self::AtMost | Self::Greater | Self::AtLeast | Self::Equal | Self::Unequal)
    }

    /// The function's value at `(a, b)`.
    pub fn apply<S: Scalar>(self, a: S, b: S) -> S {
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::DivideOrZero => divide_or_zero(a, b),
            Self::Power => a.pow(b),
            Self::IntegerPower => a.powi(b.value() as i32),
            Self::Less => truth(a < b),
            Self::AtMost => truth(a <= b),
            Self::Greater => truth(a > b),
            Self::AtLeast => truth(a >= b),
            Self::Equal => truth(a == b),
            Self::Unequal => truth(a != b),
            Self::And => truth(a != 0.0 && b != 0.0),
            Self::Or => truth(a != 0.0 || b != 0.0),
            Self::Min => a.min(b),
            Self::Max => a.max(b),
            Self::RemEuclid => a.rem_euclid(b.value()),
            Self::DivEuclid => ((a - a.rem_euclid(b.value())) / b).round(),
            Self::Modulo if b > 0.0 => a - b * (a / b).floor(),
            Self::Modulo => a - b * (a / b).trunc() + b * f64::from(a < 0.0 && (a / b).fract() != 0.0),
            Self::Atan2 => a.atan2(b),
            Self::Hypot => a.hypot(b),
            Self::BesselJ => b.lift(&special::bessel_j(a.value(), b.value())),
            Self::BesselY => b.lift(&special::bessel_y(a.value(), b.value())),
            Self::BesselI => b.lift(&special::bessel_i(a.value(), b.value())),
        }
    }
}

/// See [`Binary::DivideOrZero`].
#[inline(always)]
pub(crate) fn divide_or_zero<S: Scalar>(a: S, b: S) -> S {
    let quotient = a / b;
    if quotient.is_nan() && a == 0.0 && b == 0.0 { S::default() } else { quotient }
}
