//! A graph condensed into steps with two operands each, whose partial derivatives are quick to find.

use crate::graph::Graph;
use crate::op::{Binary, NodeId, Op, Unary};
use crate::passes::partials;

/// The index of a value: the number 1, the state, the parameters, the time, and then the result of each step.
pub(super) type Slot = u32;
/// The slot of the number 1, whose multiples are the constants.
const ONE: Slot = 0;

/// A multiple of one slot.
#[derive(Debug, Clone, Copy)]
pub(super) struct Term {
    pub slot: Slot,
    pub factor: f64,
}

impl Term {
    fn constant(value: f64) -> Self {
        Self { slot: ONE, factor: value }
    }

    fn times(self, factor: f64) -> Self {
        Self { factor: self.factor * factor, ..self }
    }
}

/// An operation that is evaluated as it stands. Its operands carry their factors, which cannot be pulled out of it.
#[derive(Debug, Clone, Copy)]
pub(super) enum Call {
    Unary(Unary, Term),
    Binary(Binary, Term, Term),
    Select { condition: Term, then: Term, otherwise: Term },
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Kind {
    Product,
    Quotient,
    /// A weighted sum, by the index of its two weights.
    Sum(u32),
    /// A call, by its index. It keeps its two partial derivatives beside it.
    Call(u32),
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Step {
    pub operands: [Slot; 2],
    pub kind: Kind,
}

/// For each node, whether a jump of the function depends on its value. Such a node must round exactly as in the graph, so it
/// becomes a call even if it is arithmetic: `floor(n / 49)` is 1 at `n = 49`, but `floor(n * (1 / 49))` is 0.
fn feeds_a_jump(graph: &Graph) -> Vec<bool> {
    use Binary::{BesselI, BesselJ, BesselY, Modulo, Power, RemEuclid};
    let mut feeds = vec![false; graph.nodes().len()];
    for (index, &op) in graph.nodes().iter().enumerate().rev() {
        if feeds[index] || op.is_piecewise_constant() || matches!(op, Op::Binary(Modulo | RemEuclid, ..)) {
            op.operands().for_each(|operand| feeds[operand.index()] = true);
        } else if let Op::Select(node, ..)
        | Op::Binary(BesselJ | BesselY | BesselI, node, _)
        | Op::Binary(Power, _, node) = op
        {
            // A condition, an order, or an exponent, which must be whole if the base is negative.
            feeds[node.index()] = true;
        }
    }
    feeds
}

/// The steps, with the tables that they refer to.
#[derive(Debug, Clone, Default)]
pub(super) struct Steps {
    /// The number of slots before that of the first step.
    pub inputs: usize,
    pub list: Vec<Step>,
    pub weights: Vec<[f64; 2]>,
    pub calls: Vec<(Call, [f64; 2])>,
}

impl Steps {
    /// Appends the steps of a whole graph, and returns the term that each of its nodes equals.
    pub fn condense(&mut self, graph: &Graph, states: usize) -> Vec<Term> {
        let (time, first_parameter) = (self.inputs - 1, 1 + states);
        // An input beyond the end of its slice is undefined.
        let input = |slot: usize, end: usize| match slot < end {
            true => Term { slot: slot as Slot, factor: 1.0 },
            false => Term::constant(f64::NAN),
        };
        let mut terms: Vec<Term> = Vec::with_capacity(graph.nodes().len());
        for (&op, is_exact) in graph.nodes().iter().zip(feeds_a_jump(graph)) {
            let of = |node: NodeId| terms[node.index()];
            terms.push(match op {
                Op::Constant(bits) => Term::constant(f64::from_bits(bits)),
                Op::Time => input(time, self.inputs),
                Op::State(index) => input(1 + index as usize, first_parameter),
                Op::Parameter(index) => input(first_parameter + index as usize, time),
                Op::Unary(function, a) if is_exact => {
                    self.call(Call::Unary(function, of(a)), [of(a), Term::constant(0.0)])
                }
                Op::Binary(function, a, b) if is_exact => {
                    self.call(Call::Binary(function, of(a), of(b)), [of(a), of(b)])
                }
                Op::Unary(function, a) => self.unary(function, of(a)),
                Op::Binary(function, a, b) => self.binary(function, of(a), of(b)),
                Op::Select(condition, a, b) => {
                    self.call(Call::Select { condition: of(condition), then: of(a), otherwise: of(b) }, [of(a), of(b)])
                }
            });
        }
        terms
    }

    fn unary(&mut self, function: Unary, a: Term) -> Term {
        match function {
            Unary::Negate => a.times(-1.0),
            Unary::Square => self.product(a, a),
            Unary::Recip => self.quotient(Term::constant(1.0), a),
            _ => self.call(Call::Unary(function, a), [a, Term::constant(0.0)]),
        }
    }

    fn binary(&mut self, function: Binary, a: Term, b: Term) -> Term {
        match function {
            Binary::Add => self.sum(a, b),
            Binary::Subtract => self.sum(a, b.times(-1.0)),
            Binary::Multiply => self.product(a, b),
            // At `0 / 0` the derivatives are NaN.
            Binary::Divide | Binary::DivideOrZero => self.quotient(a, b),
            Binary::IntegerPower => self.integer_power(a, b.factor as i32),
            _ => self.call(Call::Binary(function, a, b), [a, b]),
        }
    }

    fn sum(&mut self, a: Term, b: Term) -> Term {
        if a.slot == b.slot {
            return Term { factor: a.factor + b.factor, ..a };
        }
        if a.slot == ONE && a.factor == 0.0 {
            return b;
        }
        self.weights.push([a.factor, b.factor]);
        self.push(Kind::Sum(self.weights.len() as u32 - 1), [a, b], 1.0)
    }

    fn product(&mut self, a: Term, b: Term) -> Term {
        match (a.slot, b.slot) {
            (_, ONE) => a.times(b.factor),
            (ONE, _) => b.times(a.factor),
            _ => self.push(Kind::Product, [a, b], a.factor * b.factor),
        }
    }

    fn quotient(&mut self, a: Term, b: Term) -> Term {
        if b.slot == ONE { a.times(b.factor.recip()) } else { self.push(Kind::Quotient, [a, b], a.factor / b.factor) }
    }

    /// By repeated squaring.
    fn integer_power(&mut self, base: Term, exponent: i32) -> Term {
        let mut power = Term::constant(1.0);
        for bit in (0..i32::BITS).rev() {
            power = self.product(power, power);
            if exponent.unsigned_abs() >> bit & 1 == 1 {
                power = self.product(power, base);
            }
        }
        if exponent < 0 { self.quotient(Term::constant(1.0), power) } else { power }
    }

    fn call(&mut self, call: Call, operands: [Term; 2]) -> Term {
        self.calls.push((call, [0.0; 2]));
        self.push(Kind::Call(self.calls.len() as u32 - 1), operands, 1.0)
    }

    fn push(&mut self, kind: Kind, operands: [Term; 2], factor: f64) -> Term {
        self.list.push(Step { operands: operands.map(|operand| operand.slot), kind });
        Term { slot: (self.inputs + self.list.len() - 1) as Slot, factor }
    }

    /// The step that fills a slot. An input has none.
    pub fn at(&self, slot: Slot) -> Option<Step> {
        (slot as usize).checked_sub(self.inputs).map(|index| self.list[index])
    }

    /// The slots that a step reads.
    pub fn reads(&self, step: Step) -> impl Iterator<Item = usize> + use<> {
        let condition = match step.kind {
            Kind::Call(index) => match self.calls[index as usize].0 {
                Call::Select { condition, .. } => Some(condition.slot),
                _ => None,
            },
            _ => None,
        };
        step.operands.into_iter().chain(condition).map(|slot| slot as usize)
    }

    /// Appends a step of `source`, whose slot `s` is the slot `new_slots[s]` here.
    pub fn copy(&mut self, source: &Self, step: Step, new_slots: &[Slot]) -> Slot {
        let moved = |term: Term| Term { slot: new_slots[term.slot as usize], ..term };
        let operands = step.operands.map(|slot| moved(Term { slot, factor: 1.0 }));
        let term = match step.kind {
            Kind::Product | Kind::Quotient => self.push(step.kind, operands, 1.0),
            Kind::Sum(index) => {
                self.weights.push(source.weights[index as usize]);
                self.push(Kind::Sum(self.weights.len() as u32 - 1), operands, 1.0)
            }
            Kind::Call(index) => {
                let call = match source.calls[index as usize].0 {
                    Call::Unary(function, a) => Call::Unary(function, moved(a)),
                    Call::Binary(function, a, b) => Call::Binary(function, moved(a), moved(b)),
                    Call::Select { condition, then, otherwise } => {
                        Call::Select { condition: moved(condition), then: moved(then), otherwise: moved(otherwise) }
                    }
                };
                self.call(call, operands)
            }
        };
        term.slot
    }

    /// Computes these steps. A call also keeps its partial derivatives.
    pub fn compute(&mut self, indices: &[u32], values: &mut [f64]) {
        for &index in indices {
            let Step { operands, kind } = self.list[index as usize];
            let [a, b] = operands.map(|operand| values[operand as usize]);
            values[self.inputs + index as usize] = match kind {
                Kind::Product => a * b,
                Kind::Quotient => a / b,
                Kind::Sum(index) => a * self.weights[index as usize][0] + b * self.weights[index as usize][1],
                Kind::Call(index) => {
                    let (call, partials) = &mut self.calls[index as usize];
                    call.linearize(values, partials)
                }
            };
        }
    }
}

impl Call {
    /// Returns the value, and writes the derivatives by the slots of the two operands.
    #[inline(never)]
    fn linearize(self, values: &[f64], by_slots: &mut [f64; 2]) -> f64 {
        let of = |term: Term| term.factor * values[term.slot as usize];
        let value;
        (value, *by_slots) = match self {
            Self::Unary(function, a) => {
                let (value, derivative) = partials::of_unary(function, of(a));
                (value, [derivative * a.factor, 0.0])
            }
            Self::Binary(function, a, b) => {
                let (value, [by_a, by_b]) =
                    partials::of_binary(function, [of(a), of(b)], [a.slot == ONE, b.slot == ONE]);
                (value, [by_a * a.factor, by_b * b.factor])
            }
            Self::Select { condition, then, .. } if of(condition) != 0.0 => (of(then), [then.factor, 0.0]),
            Self::Select { otherwise, .. } => (of(otherwise), [0.0, otherwise.factor]),
        };
        value
    }
}
