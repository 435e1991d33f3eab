//! What a function costs, counted in additions. The solvers weigh these counts, and never a clock, so that results repeat.
//!
//! A [`Traced`](crate::traced::Traced) number adds up the same prices as a Rust function runs.

use super::interpreter::{Instruction, Program};
use crate::op::{Binary, Unary};

/// An addition, a multiplication or a rounding.
const ARITHMETIC: u64 = 1;
/// A division, a square root or a small whole power.
const DIVISION: u64 = 4;
/// A call of the mathematical library.
pub(crate) const TRANSCENDENTAL: u64 = 20;

#[inline]
pub(crate) fn of_unary(function: Unary) -> u64 {
    use Unary::*;
    match function {
        Negate | Not | Abs | Heaviside => 0,
        Signum | Sign | Truncate | Floor | Ceil | Round | ToDegrees | ToRadians | Square => ARITHMETIC,
        Recip | Sqrt => DIVISION,
        Cbrt | Exp | Exp2 | ExpM1 | Ln | Log2 | Log10 | Ln1p | Sin | Cos | Tan | Asin | Acos | Atan => TRANSCENDENTAL,
        Sinh | Cosh | Tanh | Asinh | Acosh | Atanh | Erf | Erfc | LogGamma => TRANSCENDENTAL,
    }
}

#[inline]
pub(crate) fn of_binary(function: Binary) -> u64 {
    use Binary::*;
    match function {
        Less | AtMost | Greater | AtLeast | Equal | Unequal | And | Or | Min | Max => 0,
        Add | Subtract | Multiply => ARITHMETIC,
        Divide | DivideOrZero | IntegerPower => DIVISION,
        Modulo => DIVISION + 3 * ARITHMETIC,
        RemEuclid | Atan2 | Hypot | BesselJ | BesselY | BesselI => TRANSCENDENTAL,
        DivEuclid => TRANSCENDENTAL + DIVISION + 2 * ARITHMETIC,
        Power => 2 * TRANSCENDENTAL,
    }
}

/// The cost of one run of a program.
pub fn of_program(program: &Program) -> f64 {
    let cost = |instruction: Instruction| match instruction {
        Instruction::Constant(_) | Instruction::Select(..) => 0,
        Instruction::Sum(_, _, more_terms) => (1 + 2 * u64::from(more_terms)) * ARITHMETIC,
        Instruction::Product(..) | Instruction::AddConstant(..) | Instruction::ConstantMinus(..) => ARITHMETIC,
        Instruction::ScaledProduct(..) => 2 * ARITHMETIC,
        Instruction::DivideOrZero(..) | Instruction::OverConstant(..) | Instruction::ConstantOver(..) => DIVISION,
        Instruction::IntegerPower(..) => of_binary(Binary::IntegerPower),
        Instruction::ConstantPower(..) => of_binary(Binary::Power),
        Instruction::RemEuclid(..) => of_binary(Binary::RemEuclid),
        Instruction::Unary(function, _) => of_unary(function),
        Instruction::Binary(function, ..) => of_binary(function),
    };
    program.instructions.iter().map(|&(instruction, _)| cost(instruction)).sum::<u64>() as f64
}
