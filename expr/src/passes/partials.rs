//! The value of one operation, and its partial derivatives by its operands.
//!
//! They come from forward differentiation of the operation's own definition, so they cannot disagree with the Jacobian.

use crate::dual::Dual;
use crate::op::{Binary, Unary};
use crate::scalar::Scalar;
use crate::taylor::Taylor;

/// `g(x)` and `g'(x)`.
pub(super) fn of_unary(function: Unary, x: f64) -> (f64, f64) {
    let Taylor { value, terms: [derivative] } = function.apply(Taylor::variable(x));
    (value, derivative)
}

/// `g(a, b)` and `[∂g/∂a, ∂g/∂b]`. The derivative by an operand that is a constant is not computed, and is 0.
pub(super) fn of_binary(function: Binary, [a, b]: [f64; 2], is_constant: [bool; 2]) -> (f64, [f64; 2]) {
    if function == Binary::Power && is_constant[1] {
        // The general power would take a logarithm, for the derivative by the exponent.
        let Taylor { value, terms: [derivative] } = Taylor::variable(a).powf(b);
        return (value, [derivative, 0.0]);
    }
    let seeded = |value, side: usize| {
        let mut number = Dual::constant(value);
        number.lanes[side] = f64::from(!is_constant[side]);
        number
    };
    let Dual { value, lanes: [by_a, by_b, ..] } = function.apply(seeded(a, 0), seeded(b, 1));
    (value, [by_a, by_b])
}
