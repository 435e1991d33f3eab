//! Finds the pattern of a generic function, and chooses between recording it and colouring by operation count.

use super::recording::{MAX_VISITS, Recording, RecordingFailure, VISIT_COST};
use crate::model::adapters::Generic;
use crate::model::derivatives::{Differentiator, Point};
use crate::model::sparsity;
use halode_expr::dual::LANES;
use halode_expr::tape::MAX_NODES;
use halode_integrators::base::error::Error;
use halode_linalg::pattern::Pattern;

/// What a pass of dual numbers costs over a plain one, and for each component, in additions.
const DUAL_COST: f64 = 2.0;
const DUAL_COST_PER_COMPONENT: f64 = 6.0;
/// A recording never beats this many passes.
const MIN_PASSES_TO_RECORD: usize = 4;
/// Up to this many operations for each component, or in all, a tape takes about the memory that tracing does, and
/// gives the pattern sooner.
const SHORT_TAPE_PER_COMPONENT: f64 = 40.0;
const SHORT_TAPE: f64 = 4e6;

impl Differentiator {
    /// The pattern at a point. If a recording gave it, that is kept for [`choose_jacobian_method`](Self::choose_jacobian_method).
    pub fn find_pattern(&mut self, f: &mut dyn Generic, at: Point<'_>) -> Result<Pattern, Error> {
        let short_tape = SHORT_TAPE.max(SHORT_TAPE_PER_COMPONENT * at.y.len() as f64);
        let (is_short, max_visits) = (self.operations <= short_tape, 4 * short_tape as usize);
        let of_graph = f.own_graph().and_then(|own| own.jacobian_pattern(at.y.len(), max_visits.min(MAX_VISITS)));
        let recorded = if is_short { self.try_recording(f, at, max_visits) } else { None };
        if let Some(pattern) = of_graph.or_else(|| recorded.cloned()) {
            return Ok(pattern);
        }
        sparsity::detect(f, at.t, at.y).or_else(|failure| self.try_recording(f, at, MAX_VISITS).cloned().ok_or(failure))
    }

    fn try_recording(&mut self, f: &mut dyn Generic, at: Point<'_>, max_visits: usize) -> Option<&Pattern> {
        // About one operation in four makes a node.
        if self.is_unrecordable || self.operations > 4.0 * MAX_NODES as f64 {
            return None;
        }
        let mut recording = Recording::new(max_visits);
        let outcome = recording.record(f, at.t, at.y);
        self.is_unrecordable = outcome == Err(RecordingFailure::Spoiled);
        self.recording = outcome.is_ok().then_some(recording);
        self.recording.as_ref().map(|recording| &recording.pattern)
    }

    /// What a Jacobian costs by this many colours, in additions.
    fn coloured_cost(&self, colours: usize) -> f64 {
        let n = self.domain.resolution.n as f64;
        (colours + 1).div_ceil(LANES) as f64 * (DUAL_COST * self.operations + DUAL_COST_PER_COMPONENT * n)
    }

    /// Whether a recording is at hand that beats this many colours.
    pub(super) fn recording_beats(&self, colours: usize) -> bool {
        self.recording.as_ref().is_some_and(|recording| recording.cost(self.operations) < self.coloured_cost(colours))
    }

    /// Keeps a recording only if it beats this many colours.
    pub fn choose_jacobian_method(&mut self, f: &mut dyn Generic, at: Point<'_>, colours: usize) {
        if self.recording.is_none() && colours >= MIN_PASSES_TO_RECORD * LANES {
            self.try_recording(f, at, (self.coloured_cost(colours) / VISIT_COST) as usize);
        }
        if !self.recording_beats(colours) {
            self.recording = None;
        }
    }

    /// What a Jacobian costs by the chosen way, in additions.
    pub fn jacobian_cost(&self, colours: usize) -> f64 {
        match &self.recording {
            Some(recording) => recording.cost(self.operations),
            None if self.is_generic => self.coloured_cost(colours),
            None => (colours + 1) as f64 * self.operations,
        }
    }

    /// The Jacobian at a point, unless the way is colouring, or has to be from now on.
    pub(super) fn recorded(&mut self, f: &mut dyn Generic, at: Point<'_>) -> Option<&Recording> {
        let recording = self.recording.as_mut()?;
        self.jacobian_passes += 1;
        match recording.record(f, at.t, at.y) {
            Ok(()) => recording.sweep(),
            Err(failure) => (self.recording, self.is_unrecordable) = (None, failure == RecordingFailure::Spoiled),
        }
        self.recording.as_ref()
    }
}
