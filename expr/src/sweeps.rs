//! Many reverse sweeps over one [`Tape`], which give the rows of a sparse Jacobian (Griewank and Walther, Evaluating Derivatives,
//! chapters 3 and 7).
//!
//! A sweep starts from some results, and gives the gradient of a weighted sum of them. It visits only the nodes that those results
//! need. The visits of all sweeps are planned once, and ordered from the last node to the first. That reads the tape in order,
//! and lets the processor overlap the additions of different sweeps.

use crate::tape::Tape;
use std::mem::{replace, take};

/// The end of a list of edges, or the node of a seed.
const NONE: u32 = u32::MAX;

/// The visit of one sweep to one node. Its adjoint has the slot with the index of the visit.
#[derive(Clone, Copy)]
struct Visit {
    node: u32,
    /// The slots of the operands' adjoints in the same sweep. During planning, each holds instead the next edge in the list of
    /// edges that end at that operand.
    targets: [u32; 2],
}

/// A result that a sweep starts from.
#[derive(Clone, Copy)]
pub struct Seed {
    /// The index of the sweep.
    pub sweep: usize,
    /// The node of the result. A constant has none.
    pub node: Option<u32>,
}

/// The plan of the sweeps. It serves every recording of the same shape.
#[derive(Default)]
pub struct Sweeps {
    /// The seeds come first, each with one target.
    visits: Vec<Visit>,
    seeds: usize,
    /// A slot for each visit, and then one for each sweep that reaches each input.
    adjoints: Vec<f64>,
    /// The sweep that each slot belongs to.
    sweep_of_slot: Vec<u32>,
    /// Where each input's slots end, counted from the first slot after the visits.
    ends: Vec<usize>,
    /// For planning: the head of the list of edges that end at each node. An edge is `2 * visit + operand`.
    last_edges: Vec<u32>,
    /// For planning: the slot that each sweep was last given.
    last_slots: Vec<u32>,
}

impl Sweeps {
    /// Plans `count` sweeps. Returns whether they fit in `max_slots`, and in the memory.
    pub fn plan(&mut self, tape: &Tape, count: usize, seeds: impl Iterator<Item = Seed>, max_slots: usize) -> bool {
        let Self { visits, sweep_of_slot, ends, last_edges, last_slots, .. } = self;
        visits.clear();
        sweep_of_slot.clear();
        ends.clear();
        last_edges.clear();
        last_edges.resize(tape.len(), NONE);
        last_slots.clear();
        last_slots.resize(count, 0);
        for Seed { sweep, node } in seeds {
            let next = node.map_or(NONE, |node| replace(&mut last_edges[node as usize], 2 * visits.len() as u32));
            visits.push(Visit { node: NONE, targets: [next, NONE] });
            sweep_of_slot.push(sweep as u32);
        }
        self.seeds = visits.len();
        self.adjoints.clear();
        for node in (tape.inputs()..tape.len()).rev().chain(0..tape.inputs()) {
            if sweep_of_slot.len() > max_slots
                || visits.try_reserve(count).is_err()
                || sweep_of_slot.try_reserve(count).is_err()
            {
                return false;
            }
            let (first, operands, mut edge) = (sweep_of_slot.len() as u32, tape.operands(node), last_edges[node]);
            while edge != NONE {
                let sweep = sweep_of_slot[edge as usize / 2];
                let slot = &mut last_slots[sweep as usize];
                if *slot < first {
                    *slot = sweep_of_slot.len() as u32;
                    sweep_of_slot.push(sweep);
                    if let Some(operands) = operands {
                        let link =
                            |side: usize| replace(&mut last_edges[operands[side] as usize], 2 * *slot + side as u32);
                        visits.push(Visit { node: node as u32, targets: std::array::from_fn(link) });
                    }
                }
                edge = replace(&mut visits[edge as usize / 2].targets[edge as usize % 2], *slot);
            }
            if operands.is_none() {
                ends.push(sweep_of_slot.len() - visits.len());
            }
        }
        true
    }

    /// The number of visits, which the cost of a run is proportional to.
    pub fn visits(&self) -> usize {
        self.visits.len()
    }

    /// The `(sweep, input)` of each derivative that can be other than zero, by rising input.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize)> {
        let sweep_of_slot = &self.sweep_of_slot[self.visits.len()..];
        self.ends.iter().enumerate().flat_map(move |(input, &end)| {
            let start = input.checked_sub(1).map_or(0, |before| self.ends[before]);
            sweep_of_slot[start..end].iter().map(move |&sweep| (sweep as usize, input))
        })
    }

    /// Runs the sweeps, with a weight for each seed.
    pub fn run(&mut self, tape: &Tape, weights: impl Iterator<Item = f64>) {
        self.adjoints.truncate(self.visits.len());
        self.adjoints.resize(self.sweep_of_slot.len(), 0.0);
        let (adjoints, partials) = (&mut self.adjoints[..], tape.partials());
        for (seed, weight) in self.visits[..self.seeds].iter().zip(weights).filter(|(seed, _)| seed.targets[0] != NONE)
        {
            adjoints[seed.targets[0] as usize] += weight;
        }
        for (slot, &Visit { node, targets }) in self.visits.iter().enumerate().skip(self.seeds) {
            let (adjoint, partials) = (take(&mut adjoints[slot]), partials[node as usize]);
            adjoints[targets[0] as usize] += adjoint * partials[0];
            adjoints[targets[1] as usize] += adjoint * partials[1];
        }
    }

    /// The derivatives that the last run gave, in the order of [`entries`](Self::entries).
    pub fn derivatives(&self) -> &[f64] {
        &self.adjoints[self.visits.len()..]
    }
}
