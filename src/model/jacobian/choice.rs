//! Finds the Jacobian's pattern for an `f` that is generic over the scalar, and chooses by operation count how to compute its entries.
//!
//! *Colouring* takes a call of `f` on dual numbers for every four colours, so one long row makes it expensive. A *recording* takes one
//! call that writes its local derivatives to a tape, and then a reverse sweep for each row. A *visit* is the work of one sweep at one
//! node of the tape. A recording is *spoiled* if a part of `f` is missing from it, because that ran on another thread or did not fit.
//!
//! Throughout, `operations` is the cost of a plain call of `f`, in additions.

use super::recording::{MAX_VISITS, Recording, RecordingFailure, VISIT_COST};
use crate::model::adapters::Generic;
use crate::model::sparsity;
use halode_expr::dual::LANES;
use halode_expr::tape::MAX_NODES;
use halode_integrators::base::error::Error;
use halode_linalg::pattern::Pattern;

/// What a pass of dual numbers costs, as a multiple of a plain call.
const DUAL_COST: f64 = 2.0;
/// What seeding and reading one component add to a pass of dual numbers, in additions.
const DUAL_COST_PER_COMPONENT: f64 = 6.0;
/// If colouring takes fewer passes than this, no recording is made only to compare with it.
const MIN_PASSES_TO_RECORD: usize = 4;
/// Up to this many operations for each component, a tape takes no more memory than detecting the pattern by dependency bits,
/// and gives the pattern sooner.
const SHORT_TAPE_PER_COMPONENT: f64 = 40.0;
/// Up to this many operations in all, the memory of a tape does not matter.
const SHORT_TAPE: f64 = 4e6;
/// About this many counted operations make one node of a tape.
const OPERATIONS_PER_NODE: f64 = 4.0;

/// How the Jacobians of a function of `n` components are made: by a recording while there is one, and else by colouring.
pub(crate) struct JacobianMethod {
    n: usize,
    recording: Option<Recording>,
    may_record: bool,
}

impl JacobianMethod {
    pub fn new(n: usize) -> Self {
        Self { n, recording: None, may_record: true }
    }

    /// Rules out recording for good.
    pub fn never_record(&mut self) {
        (self.recording, self.may_record) = (None, false);
    }

    pub(super) fn is_recording(&self) -> bool {
        self.recording.is_some()
    }

    pub(super) fn drop_recording(&mut self) {
        self.recording = None;
    }

    /// The pattern at a point, or over all branches if `f` has a graph of its own. A recording that is made on the way is kept
    /// for [`choose`](Self::choose).
    pub fn find_pattern(&mut self, f: &mut dyn Generic, t: f64, y: &[f64], operations: f64) -> Result<Pattern, Error> {
        let short_tape = SHORT_TAPE.max(SHORT_TAPE_PER_COMPONENT * y.len() as f64);
        let max_visits = MAX_VISITS.min(4 * short_tape as usize);
        let of_graph = f.own_graph().and_then(|own| own.jacobian_pattern(y.len(), max_visits));
        let recorded =
            if operations <= short_tape { self.try_recording(f, t, y, operations, max_visits) } else { None };
        if let Some(pattern) = of_graph.or_else(|| recorded.cloned()) {
            return Ok(pattern);
        }
        sparsity::detect(f, t, y)
            .or_else(|failure| self.try_recording(f, t, y, operations, MAX_VISITS).cloned().ok_or(failure))
    }

    fn try_recording(
        &mut self,
        f: &mut dyn Generic,
        t: f64,
        y: &[f64],
        operations: f64,
        max_visits: usize,
    ) -> Option<&Pattern> {
        if !self.may_record || operations > OPERATIONS_PER_NODE * MAX_NODES as f64 {
            return None;
        }
        let mut recording = Recording::new(max_visits);
        let outcome = recording.record(f, t, y);
        self.may_record = outcome != Err(RecordingFailure::Spoiled);
        self.recording = outcome.is_ok().then_some(recording);
        self.recording.as_ref().map(|recording| &recording.pattern)
    }

    /// What a Jacobian costs by this many colours. One more lane checks the pattern.
    fn coloured_cost(&self, colours: usize, operations: f64) -> f64 {
        (colours + 1).div_ceil(LANES) as f64 * (DUAL_COST * operations + DUAL_COST_PER_COMPONENT * self.n as f64)
    }

    /// Whether a recording is at hand that is cheaper than this many colours.
    pub(super) fn recording_beats(&self, colours: usize, operations: f64) -> bool {
        self.recording
            .as_ref()
            .is_some_and(|recording| recording.cost(operations) < self.coloured_cost(colours, operations))
    }

    /// Records `f` from now on if that is cheaper than this many colours, and otherwise colours it.
    pub fn choose(&mut self, f: &mut dyn Generic, t: f64, y: &[f64], colours: usize, operations: f64) {
        if self.recording.is_none() && colours >= MIN_PASSES_TO_RECORD * LANES {
            self.try_recording(f, t, y, operations, (self.coloured_cost(colours, operations) / VISIT_COST) as usize);
        }
        if !self.recording_beats(colours, operations) {
            self.recording = None;
        }
    }

    /// What a Jacobian costs by the chosen method, in additions.
    pub fn cost(&self, colours: usize, operations: f64) -> f64 {
        self.recording
            .as_ref()
            .map_or_else(|| self.coloured_cost(colours, operations), |recording| recording.cost(operations))
    }

    /// Records `f` at a point, sweeps the tape, and counts the pass. Returns nothing if the method is colouring, or has to be
    /// from now on.
    pub(super) fn record(&mut self, f: &mut dyn Generic, t: f64, y: &[f64], passes: &mut usize) -> Option<&Recording> {
        let recording = self.recording.as_mut()?;
        *passes += 1;
        match recording.record(f, t, y) {
            Ok(()) => recording.sweep(),
            Err(failure) => (self.recording, self.may_record) = (None, failure != RecordingFailure::Spoiled),
        }
        self.recording.as_ref()
    }
}
