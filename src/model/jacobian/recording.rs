//! A sparse Jacobian from one recorded call of `f`.
//!
//! Each row is a reverse sweep over the nodes that it needs. So the cost follows the operations of `f`, and not the longest row as
//! that of colouring does.

use crate::model::adapters::Generic;
use crate::model::buffers::Buffers;
use crate::model::sparsity::MAX_ENTRIES;
use halode_expr::recorded::{Recorded, Source};
use halode_expr::sweeps::{Seed, Sweeps};
use halode_expr::tape::Tape;
use halode_integrators::base::memory::require_memory;
use halode_linalg::pattern::Pattern;

/// The most nodes that the sweeps of all rows may visit: a plan of 1.2 GB.
pub(super) const MAX_VISITS: usize = 50_000_000;
/// What a recorded call costs without its nodes, as a multiple of a plain call.
const PASS_COST: f64 = 1.5;
/// What writing a node of the tape costs, in additions.
const NODE_COST: f64 = 5.0;
/// What the visit of a sweep to a node costs, in additions.
pub(super) const VISIT_COST: f64 = 6.0;

/// Why there is no Jacobian.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum RecordingFailure {
    /// `f` used another thread, or the tape is full.
    Spoiled,
    /// The sweeps would visit more nodes than they may.
    TooLong,
}

/// A tape with the plan of its sweeps, and the pattern that they give.
pub(super) struct Recording {
    tape: Tape,
    numbers: Buffers<Recorded>,
    max_visits: usize,
    /// The node of each row when the sweeps were planned.
    sources: Vec<Source>,
    sweeps: Sweeps,
    pub pattern: Pattern,
    /// Where each entry of the pattern lies among the sweeps' derivatives.
    places: Vec<u32>,
    /// The number of plans made so far. The pattern can have changed only if this has.
    pub version: usize,
}

impl Recording {
    pub(super) fn new(max_visits: usize) -> Self {
        Self {
            tape: Tape::default(),
            numbers: Buffers::new(0),
            max_visits: max_visits.min(MAX_VISITS),
            sources: Vec::new(),
            sweeps: Sweeps::default(),
            pattern: Pattern::diagonal(0),
            places: Vec::new(),
            version: 0,
        }
    }

    /// What a Jacobian costs, in additions, if `f` costs `operations`.
    pub(super) fn cost(&self, operations: f64) -> f64 {
        let visits = self.sweeps.visits() + self.pattern.len() / 2;
        PASS_COST * operations + NODE_COST * self.tape.len() as f64 + VISIT_COST * visits as f64
    }

    /// Runs `f`, and brings the plan and the pattern up to date.
    pub(super) fn record(&mut self, f: &mut dyn Generic, t: f64, y: &[f64]) -> Result<(), RecordingFailure> {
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
        let outcome =
            if sources.contains(&Source::Spoiled) { Err(RecordingFailure::Spoiled) } else { self.plan_sweeps() };
        outcome.inspect_err(|_| self.sources.clear())
    }

    fn plan_sweeps(&mut self) -> Result<(), RecordingFailure> {
        let Self { tape, sources, sweeps, pattern, places, .. } = self;
        self.version += 1;
        require_memory("a recording", 2 * tape.len()).map_err(|_| RecordingFailure::TooLong)?;
        let seed = |(sweep, source): (usize, &Source)| Seed { sweep, node: source.node() };
        let n = sources.len();
        if !sweeps.plan(tape, n, sources.iter().enumerate().map(seed), self.max_visits) {
            return Err(RecordingFailure::TooLong);
        }
        let count = sweeps.entries().count();
        if count > MAX_ENTRIES || require_memory("a recording", sweeps.visits() + 3 * count).is_err() {
            return Err(RecordingFailure::TooLong);
        }
        places.resize(count, 0);
        let mut next = 0..;
        pattern.refill_sorted(n, n, || sweeps.entries(), |position| places[position] = next.next().unwrap_or(0));
        Ok(())
    }

    /// Finds the Jacobian of the last recording.
    pub(super) fn sweep(&mut self) {
        self.sweeps.run(&self.tape, self.numbers.output.iter().map(|row| row.derivative));
    }

    /// What the last sweep found, in the order of the pattern.
    pub(super) fn values(&self) -> impl Iterator<Item = f64> {
        let derivatives = self.sweeps.derivatives();
        self.places.iter().map(move |&place| derivatives[place as usize])
    }

    /// What the last sweep found, with the `(row, column)` of each value, by columns.
    pub(super) fn entries(&self) -> impl Iterator<Item = ((usize, usize), f64)> {
        self.sweeps.entries().zip(self.sweeps.derivatives().iter().copied())
    }
}
