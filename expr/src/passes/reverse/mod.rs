//! Reverse-mode differentiation of a graph: `vᵀ J` at any state, in one sweep (Griewank and Walther, Evaluating
//! Derivatives, chapter 3).
//!
//! The graph is first condensed. A constant factor is carried along with its node and takes no step of its own, and each result
//! becomes a weighted sum of steps. In a reaction network the weights are the stoichiometry, and only the rates are steps.
//!
//! Values and adjoints are kept in *slots*, in this order: the number 1, whose multiples are the constants; the components of the
//! state; the parameters; the time; and then the result of each step.

mod steps;

use crate::graph::Graph;
use crate::op::Arguments;
use crate::scalar::Scalar;
use steps::{Kind, Slot, Step, Steps, Term};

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
