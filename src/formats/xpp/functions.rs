//! The operators and built-in functions, for any scalar.

use halode_expr::scalar::Scalar;
use std::f64::consts::{FRAC_2_SQRT_PI, TAU};

/// Beyond this order a Bessel function is NaN, as its cost grows with the order.
const HIGHEST_ORDER: f64 = 1000.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Unary {
    Negate,
    Not,
    Truncate,
    Abs,
    Sign,
    Heav,
    Floor,
    Ceil,
    Sqrt,
    Exp,
    Ln,
    Log10,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Erf,
    Erfc,
    LogGamma,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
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
    Modulo,
    Atan2,
    BesselJ,
    BesselY,
    BesselI,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum BuiltIn {
    Unary(Unary),
    Binary(Binary),
}

pub(super) const BUILT_IN: [(&str, BuiltIn); 29] = [
    ("abs", BuiltIn::Unary(Unary::Abs)),
    ("sign", BuiltIn::Unary(Unary::Sign)),
    ("heav", BuiltIn::Unary(Unary::Heav)),
    ("flr", BuiltIn::Unary(Unary::Floor)),
    ("ceil", BuiltIn::Unary(Unary::Ceil)),
    ("sqrt", BuiltIn::Unary(Unary::Sqrt)),
    ("exp", BuiltIn::Unary(Unary::Exp)),
    ("ln", BuiltIn::Unary(Unary::Ln)),
    ("log", BuiltIn::Unary(Unary::Ln)),
    ("log10", BuiltIn::Unary(Unary::Log10)),
    ("sin", BuiltIn::Unary(Unary::Sin)),
    ("cos", BuiltIn::Unary(Unary::Cos)),
    ("tan", BuiltIn::Unary(Unary::Tan)),
    ("asin", BuiltIn::Unary(Unary::Asin)),
    ("acos", BuiltIn::Unary(Unary::Acos)),
    ("atan", BuiltIn::Unary(Unary::Atan)),
    ("sinh", BuiltIn::Unary(Unary::Sinh)),
    ("cosh", BuiltIn::Unary(Unary::Cosh)),
    ("tanh", BuiltIn::Unary(Unary::Tanh)),
    ("erf", BuiltIn::Unary(Unary::Erf)),
    ("erfc", BuiltIn::Unary(Unary::Erfc)),
    ("lgamma", BuiltIn::Unary(Unary::LogGamma)),
    ("min", BuiltIn::Binary(Binary::Min)),
    ("max", BuiltIn::Binary(Binary::Max)),
    ("mod", BuiltIn::Binary(Binary::Modulo)),
    ("atan2", BuiltIn::Binary(Binary::Atan2)),
    ("besselj", BuiltIn::Binary(Binary::BesselJ)),
    ("bessely", BuiltIn::Binary(Binary::BesselY)),
    ("besseli", BuiltIn::Binary(Binary::BesselI)),
];

pub(super) fn built_in(name: &str) -> Option<BuiltIn> {
    BUILT_IN.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|&(_, function)| function)
}

fn truth<S: Scalar>(holds: bool) -> S {
    S::from(f64::from(holds))
}

impl Unary {
    pub fn apply<S: Scalar>(self, x: S) -> S {
        match self {
            Self::Negate => -x,
            Self::Not => truth(x == 0.0),
            Self::Truncate => x.trunc(),
            Self::Abs => x.abs(),
            // A step must not turn a NaN into a number.
            Self::Sign | Self::Heav if x.is_nan() => x,
            Self::Sign => truth::<S>(x > 0.0) - f64::from(x < 0.0),
            Self::Heav => truth(x >= 0.0),
            Self::Floor => x.floor(),
            Self::Ceil => x.ceil(),
            Self::Sqrt => x.sqrt(),
            Self::Exp => x.exp(),
            Self::Ln => x.ln(),
            Self::Log10 => x.log10(),
            Self::Sin => x.sin(),
            Self::Cos => x.cos(),
            Self::Tan => x.tan(),
            Self::Asin => x.asin(),
            Self::Acos => x.acos(),
            Self::Atan => x.atan(),
            Self::Sinh => x.sinh(),
            Self::Cosh => x.cosh(),
            Self::Tanh => x.tanh(),
            Self::Erf => x.lift(&error_function(libm::erf, 1.0, x.value())),
            Self::Erfc => x.lift(&error_function(libm::erfc, -1.0, x.value())),
            Self::LogGamma => x.lift(&log_gamma(x.value())),
        }
    }
}

impl Binary {
    pub fn is_comparison(self) -> bool {
        matches!(self, Self::Less | Self::AtMost | Self::Greater | Self::AtLeast | Self::Equal | Self::Unequal)
    }

    pub fn apply<S: Scalar>(self, a: S, b: S) -> S {
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => quotient(a, b),
            Self::Power => a.pow(b),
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
            Self::Modulo if b > 0.0 => a - b * (a / b).floor(),
            // XPPAUT adds the modulus to a negative remainder, whatever its sign.
            Self::Modulo => a - b * (a / b).trunc() + b * f64::from(a < 0.0 && (a / b).fract() != 0.0),
            Self::Atan2 => a.atan2(b),
            Self::BesselJ => b.lift(&bessel(libm::jn, -1.0, a.value(), b.value())),
            Self::BesselY => b.lift(&bessel(libm::yn, -1.0, a.value(), b.value())),
            Self::BesselI => b.lift(&bessel(bessel_i, 1.0, a.value(), b.value())),
        }
    }
}

/// `0 / 0` is 0 in XPPAUT, and models rely on it for the share of a pool that starts empty.
#[inline(always)]
pub(super) fn quotient<S: Scalar>(a: S, b: S) -> S {
    let quotient = a / b;
    if quotient.is_nan() && a == 0.0 && b == 0.0 { S::default() } else { quotient }
}

fn error_function(function: fn(f64) -> f64, sign: f64, x: f64) -> [f64; 3] {
    let slope = sign * FRAC_2_SQRT_PI * (-x * x).exp();
    [function(x), slope, -2.0 * x * slope]
}

/// The derivatives by reflection, recurrence and Stirling's series (Abramowitz and Stegun, 6.3 and 6.4).
fn log_gamma(x: f64) -> [f64; 3] {
    const SHIFT: u8 = 16;
    if x < 0.0 {
        let ([_, first, second], (sin, cos)) = (log_gamma(1.0 - x), (0.5 * TAU * x).sin_cos());
        return [libm::lgamma(x), first - 0.5 * TAU * cos / sin, (0.5 * TAU / sin).powi(2) - second];
    }
    let (r, steps) = ((x + f64::from(SHIFT)).recip(), (0..SHIFT).map(|k| (x + f64::from(k)).recip()));
    let s = r * r;
    let first = -r.ln() - 0.5 * r - s * (1.0 / 12.0 - s * (1.0 / 120.0 - s * (1.0 / 252.0 - s / 240.0)));
    let second = r + 0.5 * s + r * s * (1.0 / 6.0 - s * (1.0 / 30.0 - s * (1.0 / 42.0 - s / 30.0)));
    [libm::lgamma(x), first - steps.clone().sum::<f64>(), second + steps.map(|r| r * r).sum::<f64>()]
}

/// A derivative is half of the function one order below, plus `sign` times half of the one above.
fn bessel(function: fn(i32, f64) -> f64, sign: f64, order: f64, x: f64) -> [f64; 3] {
    if !(-HIGHEST_ORDER..=HIGHEST_ORDER).contains(&order) {
        return [f64::NAN; 3];
    }
    let [far_below, below, own, above, far_above] = [-2, -1, 0, 1, 2].map(|shift| function(order as i32 + shift, x));
    [own, 0.5 * (below + sign * above), 0.25 * (far_below + 2.0 * sign * own + far_above)]
}

/// By its power series, whose terms share their sign.
fn bessel_i(order: i32, x: f64) -> f64 {
    let order = order.abs();
    let mut term: f64 = (1..=order).map(|k| 0.5 * x / f64::from(k)).product();
    let (mut sum, mut k) = (term, 0.0);
    while term.abs() > 0.5 * f64::EPSILON * sum.abs() {
        k += 1.0;
        term *= 0.25 * x * x / (k * (k + f64::from(order)));
        sum += term;
    }
    sum
}
