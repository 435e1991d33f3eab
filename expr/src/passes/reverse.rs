//! Reverse-mode differentiation of a graph: `vᵀ J` at any state, in one sweep (Griewank and Walther, Evaluating
//! Derivatives, chapter 3).
//!
//! The graph is first condensed. A constant factor is carried along with its node and takes no step of its own, and each result
//! becomes a weighted sum of steps. In a reaction network the weights are the stoichiometry, and only the rates are steps.

use super::partials;
use crate::graph::Graph;
use crate::op::{Arguments, Binary, NodeId, Op, Unary};
use crate::scalar::Scalar;

/// The index of a value: the number 1, the state, the parameters, the time, and then the result of each step.
type Slot = u32;
/// The slot of the number 1, whose multiples are the constants.
const ONE: Slot = 0;

/// A multiple of one slot.
#[derive(Debug, Clone, Copy)]
struct Term {
    slot: Slot,
    factor: f64,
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
enum Call {
    Unary(Unary, Term),
    Binary(Binary, Term, Term),
    Select { condition: Term, then: Term, otherwise: Term },
}

#[derive(Debug, Clone, Copy)]
enum Kind {
    Product,
    Quotient,
    /// A weighted sum, by the index of its two weights.
    Sum(u32),
    /// A call, by its index. It keeps its two partial derivatives beside it.
    Call(u32),
}

#[derive(Debug, Clone, Copy)]
struct Step {
    operands: [Slot; 2],
    kind: Kind,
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
struct Steps {
    /// The number of slots before that of the first step.
    inputs: usize,
    list: Vec<Step>,
    weights: Vec<[f64; 2]>,
    calls: Vec<(Call, [f64; 2])>,
}

impl Steps {
    /// Appends the steps of a whole graph, and returns the term that each of its nodes equals.
    fn condense(&mut self, graph: &Graph, states: usize) -> Vec<Term> {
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
    fn at(&self, slot: Slot) -> Option<Step> {
        (slot as usize).checked_sub(self.inputs).map(|index| self.list[index])
    }

    /// The slots that a step reads.
    fn reads(&self, step: Step) -> impl Iterator<Item = usize> + use<> {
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
    fn copy(&mut self, source: &Self, step: Step, new_slots: &[Slot]) -> Slot {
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
    fn compute(&mut self, indices: &[u32], values: &mut [f64]) {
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

/// Each result as a weighted sum of slots, in compressed rows.
#[derive(Debug, Clone, Default)]
struct Rows {
    slots: Vec<Slot>,
    factors: Vec<f64>,
    ends: Vec<usize>,
}

impl Rows {
    /// A sum that is used only once, on the way to a result, is expanded into the terms of that result.
    fn new(steps: &Steps, results: &[Term]) -> Self {
        let mut uses = vec![0u32; steps.inputs + steps.list.len()];
        results.iter().for_each(|result| uses[result.slot as usize] += 1);
        steps.list.iter().flat_map(|&step| steps.reads(step)).for_each(|slot| uses[slot] += 1);
        let (mut rows, mut waiting) = (Self::default(), Vec::new());
        for &result in results {
            waiting.push(result);
            while let Some(Term { slot, factor }) = waiting.pop() {
                if let Some(Step { operands, kind: Kind::Sum(index) }) =
                    steps.at(slot).filter(|_| uses[slot as usize] == 1)
                {
                    let weights = steps.weights[index as usize];
                    waiting.extend([0, 1].map(|side| Term { slot: operands[side], factor: factor * weights[side] }));
                } else {
                    rows.slots.push(slot);
                    rows.factors.push(factor);
                }
            }
            rows.ends.push(rows.slots.len());
        }
        rows
    }
}

/// The derivatives of a graph with as many results as the state has components, at fixed parameters.
#[derive(Debug, Clone)]
pub struct ReverseSweep {
    steps: Steps,
    rows: Rows,
    /// The steps that must be computed at each new point: those that vary, and that are a call or an operand.
    varying: Vec<u32>,
    values: Vec<f64>,
}

impl ReverseSweep {
    /// Prepares the sweep over the first `at.y.len()` results, at the point `at`. It does not check the graph's guards.
    pub fn new(graph: &Graph, at: Arguments<'_, f64>) -> Self {
        let mut values = [&[1.0], at.y, at.p, &[at.t]].concat();
        let inputs = values.len();
        let mut all = Steps { inputs, ..Steps::default() };
        let terms = all.condense(graph, at.y.len());
        let results: Vec<Term> = graph.outputs().iter().take(at.y.len()).map(|output| terms[output.index()]).collect();
        let mut rows = Rows::new(&all, &results);

        // Only the steps that the rows still need are kept.
        let (mut is_kept, mut is_operand) =
            (vec![false; inputs + all.list.len()], vec![false; inputs + all.list.len()]);
        rows.slots.iter().for_each(|&slot| is_kept[slot as usize] = true);
        for (index, &step) in all.list.iter().enumerate().rev() {
            if is_kept[inputs + index] {
                all.reads(step).for_each(|slot| (is_kept[slot], is_operand[slot]) = (true, true));
            }
        }
        let mut varies: Vec<bool> = (0..is_kept.len()).map(|slot| (1..=at.y.len()).contains(&slot)).collect();
        varies[inputs - 1] = true;
        let mut new_slots: Vec<Slot> = (0..is_kept.len() as Slot).collect();
        let (mut steps, mut fixed, mut varying) = (Steps { inputs, ..Steps::default() }, Vec::new(), Vec::new());
        for (slot, &step) in (inputs..).zip(&all.list).filter(|&(slot, _)| is_kept[slot]) {
            varies[slot] = all.reads(step).any(|operand| varies[operand]);
            if is_operand[slot] || matches!(step.kind, Kind::Call(_)) {
                if varies[slot] { &mut varying } else { &mut fixed }.push(steps.list.len() as u32);
            }
            new_slots[slot] = steps.copy(&all, step, &new_slots);
        }
        rows.slots.iter_mut().for_each(|slot| *slot = new_slots[*slot as usize]);

        values.resize(inputs + steps.list.len(), 0.0);
        steps.compute(&fixed, &mut values);
        steps.compute(&varying, &mut values);
        Self { steps, rows, varying, values }
    }

    /// Whether a move to another point evaluates anything but arithmetic.
    pub fn is_costly_to_move(&self) -> bool {
        self.varying.iter().any(|&index| matches!(self.steps.list[index as usize].kind, Kind::Call(_)))
    }

    /// Moves to another time and state.
    pub fn move_to(&mut self, t: f64, y: &[f64]) {
        self.values[1..=y.len()].copy_from_slice(y);
        self.values[self.steps.inputs - 1] = t;
        self.steps.compute(&self.varying, &mut self.values);
    }

    /// Writes the derivatives of `-vᵀ f` by the state and, as far as `out` has room, by the parameters. The sign is that of
    /// the adjoint equation. `adjoints` is work space that holds only zeros, before and after.
    #[inline]
    pub fn run<S: Scalar>(&self, v: &[S], out: &mut [S], adjoints: &mut Vec<S>) {
        let Self { steps: Steps { inputs, list, weights, calls }, rows, .. } = self;
        adjoints.resize(self.values.len(), S::default());
        let (adjoints, values, mut start) = (&mut adjoints[..self.values.len()], &self.values[..], 0);
        for (&weight, &end) in v.iter().zip(&rows.ends) {
            for (&slot, &factor) in rows.slots[start..end].iter().zip(&rows.factors[start..end]) {
                adjoints[slot as usize] -= weight * factor;
            }
            start = end;
        }
        let (inputs, unwanted) = (*inputs, out.len() + 1..*inputs);
        for (index, &Step { operands, kind }) in list.iter().enumerate().rev() {
            let adjoint = std::mem::take(&mut adjoints[inputs + index]);
            let [a, b] = operands.map(|operand| operand as usize);
            let partials = match kind {
                Kind::Product => [values[b], values[a]],
                Kind::Quotient => [values[b].recip(), -values[a] / values[b] / values[b]],
                Kind::Sum(index) => weights[index as usize],
                Kind::Call(index) => calls[index as usize].1,
            };
            // For a plain number, the test would cost more than the term that it saves.
            let is_wanted = |slot| size_of::<S>() == size_of::<f64>() || !unwanted.contains(&slot);
            if is_wanted(a) {
                adjoints[a] += adjoint * partials[0];
            }
            if is_wanted(b) {
                adjoints[b] += adjoint * partials[1];
            }
        }
        out.copy_from_slice(&adjoints[1..=out.len()]);
        adjoints[..inputs].fill(S::default());
    }
}
