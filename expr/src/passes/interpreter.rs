//! Straight-line code that computes a graph's results on any [`Scalar`]. [`lower`](super::lower) makes it.

use crate::op::{Arguments, Binary, Unary, divide_or_zero};
use crate::scalar::Scalar;

/// An index into the work space. Slot 0 holds the time.
pub(crate) type Slot = u32;

/// Constants are `f64` operands, as in code that is written by hand, so that they carry no derivatives.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Instruction {
    Constant(f64),
    /// A coefficient times a slot, plus that many more terms from [`Program::terms`].
    Sum(f64, Slot, u32),
    Product(Slot, Slot),
    ScaledProduct(f64, Slot, Slot),
    DivideOrZero(Slot, Slot),
    AddConstant(Slot, f64),
    ConstantMinus(f64, Slot),
    OverConstant(Slot, f64),
    ConstantOver(f64, Slot),
    IntegerPower(Slot, i32),
    ConstantPower(Slot, f64),
    RemEuclid(Slot, f64),
    Unary(Unary, Slot),
    Binary(Binary, Slot, Slot),
    Select(Slot, Slot, Slot),
}

/// Copies the component or the parameter `index` to a slot.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Load {
    pub slot: Slot,
    pub index: u32,
}

/// The instructions that compute a graph's results. It holds no work space, so threads can share it.
#[derive(Debug, Clone, Default)]
pub struct Program {
    pub(crate) slots: usize,
    pub(crate) states: Vec<Load>,
    pub(crate) parameters: Vec<Load>,
    /// Each with the slot of its result.
    pub(crate) instructions: Vec<(Instruction, Slot)>,
    /// The coefficients and slots of all sums, in the order of the instructions.
    pub(crate) terms: Vec<(f64, Slot)>,
    pub(crate) outputs: Vec<Slot>,
}

impl Program {
    /// The length of the work space that [`run`](Self::run) needs.
    #[inline]
    pub fn slots(&self) -> usize {
        self.slots
    }

    /// The number of values and terms that a run goes through.
    pub fn size(&self) -> usize {
        self.slots + self.terms.len()
    }

    /// The number of results.
    pub fn results(&self) -> usize {
        self.outputs.len()
    }

    /// The components of the state that a run reads.
    pub fn components(&self) -> impl Iterator<Item = usize> {
        self.states.iter().map(|load| load.index as usize)
    }

    /// Writes as many results as `out` has room for. `work` has at least [`slots`](Self::slots) entries, of any value.
    pub fn run<S: Scalar>(&self, work: &mut [S], at: Arguments<'_, S>, out: &mut [S]) {
        work[0] = at.t;
        for (loads, values) in [(&self.states, at.y), (&self.parameters, at.p)] {
            for &Load { slot, index } in loads {
                work[slot as usize] = values.get(index as usize).copied().unwrap_or(S::from(f64::NAN));
            }
        }
        let mut terms = &self.terms[..];
        for &(instruction, result) in &self.instructions {
            let get = |slot: Slot| work[slot as usize];
            work[result as usize] = match instruction {
                Instruction::Constant(c) => S::from(c),
                Instruction::Sum(c, a, more_terms) => {
                    let own;
                    (own, terms) = terms.split_at(more_terms as usize);
                    own.iter().fold(get(a) * c, |sum, &(c, a)| sum + get(a) * c)
                }
                Instruction::Product(a, b) => get(a) * get(b),
                Instruction::ScaledProduct(c, a, b) => get(a) * c * get(b),
                Instruction::DivideOrZero(a, b) => divide_or_zero(get(a), get(b)),
                Instruction::AddConstant(a, c) => get(a) + c,
                Instruction::ConstantMinus(c, a) => c - get(a),
                Instruction::OverConstant(a, c) => get(a) / c,
                Instruction::ConstantOver(c, a) => c / get(a),
                Instruction::IntegerPower(a, n) => get(a).powi(n),
                Instruction::ConstantPower(a, c) => get(a).powf(c),
                Instruction::RemEuclid(a, c) => get(a).rem_euclid(c),
                Instruction::Unary(function, a) => function.apply(get(a)),
                Instruction::Binary(function, a, b) => function.apply(get(a), get(b)),
                Instruction::Select(condition, a, b) => get(if get(condition) != 0.0 { a } else { b }),
            };
        }
        out.iter_mut().zip(&self.outputs).for_each(|(out, &slot)| *out = work[slot as usize]);
    }
}
