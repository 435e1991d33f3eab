//! A Jacobian from one recorded pass. Each row is swept backward over the nodes that it needs, so the cost follows
//! the operations of `f` and not its longest row.

use crate::ad::{Recorded, Source, Tape};
use crate::model::Generic;
use crate::model::derivatives::Pair;
use crate::sparsity::{MAX_ENTRIES, Pattern};
use halode_integrators::internal::require_memory;

/// The most nodes that the sweeps of all rows may visit: a plan of 400 MB.
pub(super) const MAX_VISITS: usize = 100_000_000;
/// What a recorded pass costs over a plain one, and what a node and a visit add, in additions.
const PASS_COST: f64 = 1.5;
const NODE_COST: f64 = 5.0;
pub(super) const VISIT_COST: f64 = 6.0;

/// Why there is no Jacobian.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Refusal {
    /// `f` used another thread, or the tape is full.
    Spoiled,
    /// The sweeps would visit more nodes than they may.
    TooLong,
}

pub(crate) struct Recording {
    tape: Tape,
    numbers: Pair<Recorded>,
    max_visits: usize,
    /// What each row came from when the sweeps were planned.
    sources: Vec<Source>,
    /// The nodes of one row after another, each before those that use it, and where each row's end.
    plan: Vec<u32>,
    ends: Vec<usize>,
    /// Zero between rows.
    adjoints: Vec<f64>,
    /// The last row that reached each node, and the nodes that a row has yet to finish.
    reached_by: Vec<u32>,
    stack: Vec<u32>,
    pub pattern: Pattern,
    pub values: Vec<f64>,
    /// Counts the plans, each of which may have another pattern.
    pub version: usize,
}

impl Recording {
    pub(super) fn new(max_visits: usize) -> Self {
        Self {
            tape: Tape::default(),
            numbers: Pair::new(0),
            max_visits: max_visits.min(MAX_VISITS),
            sources: Vec::new(),
            plan: Vec::new(),
            ends: Vec::new(),
            adjoints: Vec::new(),
            reached_by: Vec::new(),
            stack: Vec::new(),
            pattern: Pattern::diagonal(0),
            values: Vec::new(),
            version: 0,
        }
    }

    /// What a Jacobian costs, in additions, if `f` costs `operations`.
    pub(super) fn cost(&self, operations: f64) -> f64 {
        let visits = self.plan.len() + self.pattern.len() / 2;
        PASS_COST * operations + NODE_COST * self.tape.len() as f64 + VISIT_COST * visits as f64
    }

    /// Runs `f`, and brings the plan and the pattern up to date.
    pub(super) fn record(&mut self, f: &mut dyn Generic, t: f64, y: &[f64]) -> Result<(), Refusal> {
        let Self { tape, numbers, sources, .. } = self;
        tape.begin(y.len());
        numbers.load(y.iter().enumerate().map(|(index, &y)| Recorded::input(tape, index, y)));
        tape.run(|| f.recorded(t, &numbers.input, &mut numbers.output));
        let found = || numbers.output.iter().map(|row| row.source(tape));
        if !tape.has_new_shape() && found().eq(sources.iter().copied()) {
            return Ok(());
        }
        sources.clear();
        sources.extend(found());
        let outcome = if sources.contains(&Source::Spoiled) { Err(Refusal::Spoiled) } else { self.plan_sweeps() };
        outcome.inspect_err(|_| self.sources.clear())
    }

    fn plan_sweeps(&mut self) -> Result<(), Refusal> {
        /// Marks a node on the stack whose operands have been pushed.
        const OPENED: u32 = 1 << 31;
        let Self { tape, sources, plan, ends, reached_by, stack, .. } = self;
        require_memory("a recording", 2 * tape.len()).map_err(|_| Refusal::TooLong)?;
        self.adjoints.resize(tape.len(), 0.0);
        reached_by.clear();
        reached_by.resize(tape.len(), u32::MAX);
        plan.clear();
        ends.clear();
        let (n, mut has_room) = (sources.len(), true);
        self.pattern.refill(n, n, |row, columns| {
            if let (Source::Node(node), true) = (sources[row], has_room && plan.try_reserve(tape.len()).is_ok()) {
                stack.push(node);
            } else {
                has_room &= sources[row] == Source::Constant;
            }
            while let Some(node) = stack.pop() {
                if node >= OPENED {
                    plan.push(node - OPENED);
                } else if std::mem::replace(&mut reached_by[node as usize], row as u32) != row as u32 {
                    match tape.operands(node) {
                        Some([first, second]) => stack.extend([node + OPENED, second, first]),
                        None => columns.push(node as usize),
                    }
                }
            }
            ends.push(plan.len());
            has_room &= plan.len() <= self.max_visits && columns.len() <= MAX_ENTRIES;
        });
        self.values.resize(self.pattern.len(), 0.0);
        self.version += 1;
        if has_room { Ok(()) } else { Err(Refusal::TooLong) }
    }

    /// Sets `values` from the last recording.
    pub(super) fn sweep(&mut self) {
        let mut start = 0;
        for (row, (&end, source)) in self.ends.iter().zip(&self.sources).enumerate() {
            if let Source::Node(node) = *source {
                self.adjoints[node as usize] = self.numbers.output[row].slope;
            }
            self.tape.sweep(self.plan[start..end].iter().rev().copied(), &mut self.adjoints);
            for (value, &column) in self.values[self.pattern.range(row)].iter_mut().zip(self.pattern.row(row)) {
                *value = std::mem::take(&mut self.adjoints[column]);
            }
            start = end;
        }
    }
}
