//! Straight-line code that runs on any scalar.

use super::functions::{Binary, Unary, quotient};
use crate::model::scratch::Scratch;
use halode_expr::scalar::Scalar;

/// A place in the work space. The time is in the first.
pub(super) type Slot = u32;

/// Up to these sizes the work space is on the stack, which spares a small model the lock of a [`Scratch`].
const TINY: usize = 12;
const SMALL: usize = 28;
const MEDIUM: usize = 64;

/// Constants are `f64` operands, as in code that is written by hand, so that they carry no derivatives.
#[derive(Debug, Clone, Copy)]
pub(super) enum Operation {
    Constant(f64),
    /// A coefficient times a slot, and then that many of the program's terms.
    Sum(f64, Slot, u32),
    Product(Slot, Slot),
    ScaledProduct(f64, Slot, Slot),
    Quotient(Slot, Slot),
    Plus(Slot, f64),
    From(f64, Slot),
    Over(Slot, f64),
    Into(f64, Slot),
    IntegerPower(Slot, i32),
    Power(Slot, f64),
    Remainder(Slot, f64),
    Unary(Unary, Slot),
    Binary(Binary, Slot, Slot),
    Select(Slot, Slot, Slot),
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Load {
    pub slot: Slot,
    pub index: u32,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Program {
    pub slots: usize,
    pub states: Vec<Load>,
    pub parameters: Vec<Load>,
    /// Each with the slot of its result.
    pub operations: Vec<(Operation, Slot)>,
    /// The coefficients and slots of all sums, in order.
    pub terms: Vec<(f64, Slot)>,
    pub outputs: Vec<Slot>,
    pub scratch: Scratch,
}

impl Program {
    /// Writes as many outputs as `out` has room for.
    #[inline(always)]
    pub fn run<S: Scalar>(&self, t: S, y: &[S], p: &[S], out: &mut [S]) {
        match self.slots {
            ..=TINY => self.run_in(&mut [S::default(); TINY], t, y, p, out),
            slots if slots <= SMALL => self.run_in(&mut [S::default(); SMALL], t, y, p, out),
            slots if slots <= MEDIUM => self.run_in(&mut [S::default(); MEDIUM], t, y, p, out),
            slots => self.run_in(&mut self.scratch.zeros(slots), t, y, p, out),
        }
    }

    pub fn values(&self, t: f64, y: &[f64], p: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0; self.outputs.len()];
        self.run(t, y, p, &mut values);
        values
    }

    /// An input that is missing is NaN.
    fn run_in<S: Scalar>(&self, work: &mut [S], t: S, y: &[S], p: &[S], out: &mut [S]) {
        work[0] = t;
        for (loads, values) in [(&self.states, y), (&self.parameters, p)] {
            for &Load { slot, index } in loads {
                work[slot as usize] = values.get(index as usize).copied().unwrap_or(S::from(f64::NAN));
            }
        }
        let mut terms = &self.terms[..];
        for &(operation, result) in &self.operations {
            let at = |slot: Slot| work[slot as usize];
            work[result as usize] = match operation {
                Operation::Constant(c) => S::from(c),
                Operation::Sum(c, a, count) => {
                    let own;
                    (own, terms) = terms.split_at(count as usize);
                    own.iter().fold(at(a) * c, |sum, &(c, a)| sum + at(a) * c)
                }
                Operation::Product(a, b) => at(a) * at(b),
                Operation::ScaledProduct(c, a, b) => at(a) * c * at(b),
                Operation::Quotient(a, b) => quotient(at(a), at(b)),
                Operation::Plus(a, c) => at(a) + c,
                Operation::From(c, a) => c - at(a),
                Operation::Over(a, c) => at(a) / c,
                Operation::Into(c, a) => c / at(a),
                Operation::IntegerPower(a, n) => at(a).powi(n),
                Operation::Power(a, c) => at(a).powf(c),
                Operation::Remainder(a, c) => at(a).rem_euclid(c),
                Operation::Unary(function, a) => function.apply(at(a)),
                Operation::Binary(function, a, b) => function.apply(at(a), at(b)),
                Operation::Select(condition, a, b) => at(if at(condition) != 0.0 { a } else { b }),
            };
        }
        out.iter_mut().zip(&self.outputs).for_each(|(out, &slot)| *out = work[slot as usize]);
    }
}
