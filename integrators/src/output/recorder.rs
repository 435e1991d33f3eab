//! Fills a [`Solution`] as the steps go by.

use super::times::OutputTimes;
use crate::base::communicator::Communicator;
use crate::base::error::Error;
use crate::base::history::{History, Piece};
use crate::base::linear::LinearReport;
use crate::base::memory::out_of_memory;
use crate::base::method::{Method, MethodRun};
use crate::base::solution::record::{EventRecord, Record};
use crate::base::solution::{Findings, Solution};
use crate::base::stats::Stats;
use crate::step::interpolator::StepView;

/// What an error calls the saved states when they outgrow the memory.
const SAVED_OUTPUT: &str = "the saved output (save fewer times, or use write_at)";

/// What to keep besides the final state.
#[derive(Debug, Clone, Default)]
pub struct Saving {
    /// The state at these times.
    pub times: Option<Vec<f64>>,
    /// The state at every step.
    pub steps: bool,
    /// The interpolants.
    pub dense: bool,
}

/// The parts of the vector that a solve integrates.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Lengths {
    /// The components that the user sees.
    pub visible: usize,
    /// The state: those, followed by the unknown `y'` of an implicit DAE.
    pub state: usize,
    /// The state, followed by its sensitivities.
    pub total: usize,
}

/// It keeps whole vectors. What the user does not see is taken out of them at the end.
pub(crate) struct Recorder {
    /// The times of `save_at`, if it was called.
    wanted: Option<OutputTimes>,
    saves_steps: bool,
    is_dense: bool,
    lengths: Lengths,
    direction: f64,
    comm: Communicator,
    record: Record,
    /// The events with their visible components alone, if there are other components.
    visible_events: Vec<EventRecord>,
    switches: Vec<f64>,
}

/// Makes room for `more` items, or says that what is being saved has outgrown the memory.
#[inline]
fn grow<T>(comm: Communicator, list: &mut Vec<T>, more: usize) -> Result<(), Error> {
    comm.agree(list.try_reserve(more).map_err(|_| {
        let numbers = list.len().saturating_add(more).saturating_mul(size_of::<T>() / size_of::<f64>());
        out_of_memory(SAVED_OUTPUT, numbers)
    }))
}

impl Recorder {
    pub fn new(
        saving: Saving,
        (t0, t1): (f64, f64),
        lengths: Lengths,
        non_negative: &[usize],
        comm: Communicator,
    ) -> Self {
        let wanted = saving.times.as_ref().map_or(0, Vec::len);
        let record = Record {
            // `finish` sets the method, the end and the work.
            method: Method::Qndf,
            initial_time: t0,
            final_time: t0,
            final_state: Vec::new(),
            corrected_start: None,
            times: Vec::with_capacity(wanted),
            states: Vec::new(),
            events: Vec::new(),
            stats: Stats::default(),
            dense: History::default(),
            non_negative: if saving.dense { non_negative.to_vec() } else { Vec::new() },
        };
        let direction = if t1 < t0 { -1.0 } else { 1.0 };
        let wanted = saving.times.map(|times| OutputTimes::new(times, direction));
        let (saves_steps, is_dense) = (saving.steps, saving.dense);
        Self {
            wanted,
            saves_steps,
            is_dense,
            lengths,
            direction,
            comm,
            record,
            visible_events: Vec::new(),
            switches: Vec::new(),
        }
    }

    #[inline]
    pub fn lengths(&self) -> Lengths {
        self.lengths
    }

    pub(super) fn direction(&self) -> f64 {
        self.direction
    }

    /// Makes room for the wanted states.
    pub fn reserve_wanted(&mut self) -> Result<(), Error> {
        let count = self.wanted.as_ref().map_or(0, OutputTimes::len);
        grow(self.comm, &mut self.record.states, count.saturating_mul(self.lengths.total))
    }

    /// The events as the user sees them.
    pub fn visible_events(&self) -> &[EventRecord] {
        if self.lengths.visible < self.lengths.total { &self.visible_events } else { &self.record.events }
    }

    /// The events with their whole vectors.
    pub fn events(&self) -> &[EventRecord] {
        &self.record.events
    }

    /// The events, for a change of the derivatives in them.
    pub fn events_mut(&mut self) -> &mut [EventRecord] {
        &mut self.record.events
    }

    /// How many states have been saved.
    pub fn saved(&self) -> usize {
        self.record.times.len()
    }

    pub fn add_event(&mut self, t: f64, index: usize, y: &[f64]) -> Result<(), Error> {
        let mut state = Vec::new();
        grow(self.comm, &mut state, y.len())?;
        grow(self.comm, &mut self.record.events, 1)?;
        state.extend_from_slice(y);
        self.record.events.push(EventRecord { t, index, state });
        if self.lengths.visible < self.lengths.total {
            self.visible_events.push(EventRecord { t, index, state: y[..self.lengths.visible].to_vec() });
        }
        Ok(())
    }

    pub fn switches(&self) -> &[f64] {
        &self.switches
    }

    pub fn add_switch(&mut self, t: f64) -> Result<(), Error> {
        grow(self.comm, &mut self.switches, 1)?;
        self.switches.push(t);
        Ok(())
    }

    pub fn start_was_corrected(&mut self, y: &[f64]) {
        self.record.corrected_start = Some(y.to_vec());
    }

    /// Whether anything is wanted from within a step that ends at `t`.
    #[inline]
    pub(super) fn needs_interpolant(&self, t: f64) -> bool {
        self.is_dense || self.wanted.as_ref().is_some_and(|wanted| wanted.next_before(t).is_some())
    }

    /// Keeps what is wanted of a step before its fraction `end`.
    pub(super) fn record_within_step(&mut self, view: &mut StepView<'_, '_>, end: f64) -> Result<(), Error> {
        let (interval, n) = (view.interval, self.lengths.total);
        while let Some(t) = self.wanted.as_ref().and_then(|wanted| wanted.next_before(interval.time(end))) {
            let at = self.record.states.len();
            self.make_room(n)?;
            self.record.states.resize(at + n, 0.0);
            view.state(interval.fraction(t), &mut self.record.states[at..]);
            self.record.times.push(t);
            self.wanted.iter_mut().for_each(OutputTimes::advance);
        }
        if !self.is_dense {
            return Ok(());
        }
        view.for_each_piece(end, |piece, until| {
            self.add_piece(
                interval.time(piece.from),
                piece.width * interval.h,
                interval.time(until),
                piece.polynomial.coefficients(),
            )
        })
    }

    /// Drops the states and the pieces that lie beyond `t`.
    pub fn forget_after(&mut self, t: f64) {
        let Record { times, states, dense, .. } = &mut self.record;
        let (is_kept, n) = (|time: f64| (t - time) * self.direction >= 0.0, states.len() / times.len().max(1));
        times.truncate(times.partition_point(|&time| is_kept(time)));
        states.truncate(times.len() * n);
        dense.drop_latest_while(|piece| !is_kept(piece.until));
    }

    /// Adds dense output for a stretch from `from` to `until` in which the state stays `y`.
    pub fn record_constant(&mut self, from: f64, until: f64, y: &[f64]) -> Result<(), Error> {
        if self.is_dense && until != from { self.add_piece(from, until - from, until, y) } else { Ok(()) }
    }

    fn add_piece(&mut self, origin: f64, width: f64, until: f64, coefficients: &[f64]) -> Result<(), Error> {
        let dense = &mut self.record.dense;
        let reserved = dense.try_reserve(coefficients.len());
        self.comm.agree(reserved.map_err(|_| out_of_memory(SAVED_OUTPUT, (dense.len() + 1) * coefficients.len())))?;
        dense.push(Piece { origin, width, until, label: () }, coefficients);
        Ok(())
    }

    fn make_room(&mut self, n: usize) -> Result<(), Error> {
        grow(self.comm, &mut self.record.times, 1).and_then(|()| grow(self.comm, &mut self.record.states, n))
    }

    fn push(&mut self, t: f64, y: &[f64]) -> Result<(), Error> {
        self.make_room(y.len())?;
        self.record.times.push(t);
        self.record.states.extend_from_slice(y);
        Ok(())
    }

    /// Keeps a state that the steps pass through, unless it is there already.
    #[inline]
    pub fn record_step(&mut self, t: f64, y: &[f64]) -> Result<(), Error> {
        let is_there = || self.record.times.last() == Some(&t) && self.comm.all(self.record.states.ends_with(y));
        let is_wanted = self.saves_steps && !is_there();
        if is_wanted { self.push(t, y) } else { Ok(()) }
    }

    /// Keeps the state that a step ends with, for each wanted time that it serves.
    #[inline]
    pub(super) fn record_end_of_step(&mut self, t: f64, y: &[f64], is_end_of_span: bool) -> Result<(), Error> {
        while let Some(wanted) = self.wanted.as_ref().and_then(|wanted| wanted.next_up_to(t, is_end_of_span)) {
            self.push(wanted, y)?;
            self.wanted.iter_mut().for_each(OutputTimes::advance);
        }
        self.record_step(t, y)
    }

    pub(super) fn finish(
        mut self,
        t: f64,
        y: Vec<f64>,
        stats: Stats,
        linear: LinearReport,
        runs: Vec<MethodRun>,
    ) -> Solution {
        if self.wanted.is_none() && !self.saves_steps {
            (self.record.times, self.record.states) = (vec![t], y.clone());
        }

        let steps =
            |method: &Method| runs.iter().filter(|run| run.method == *method).map(|run| run.steps).sum::<usize>();
        // If several methods ran, the solution names the implicit one with the most steps. `Method::ALL` lists the implicit methods.
        let implicit = Method::ALL.iter().copied().filter(|method| runs.len() > 1 && steps(method) > 0);
        let method = implicit.max_by_key(steps).unwrap_or(runs[0].method);
        Solution(
            Record { method, final_time: t, final_state: y, stats, ..self.record },
            Findings { switches: self.switches, linear, runs, sensitivities: None },
        )
        .with_first_of_each(self.lengths.visible, self.lengths.state)
    }
}
