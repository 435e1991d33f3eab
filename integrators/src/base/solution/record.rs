//! The states that a solve keeps: at the saved times, at the events, and between them as dense output.

use crate::base::error::{Error, ErrorKind, error};
use crate::base::history::History;
use crate::base::method::Method;
use crate::base::stats::Stats;

/// One firing of an [`Event`](crate::Event).
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct EventRecord {
    /// When it fired.
    pub t: f64,
    /// Which event it was, counted from 0 in the order in which they were added.
    pub index: usize,
    /// The state on arrival, before any reset.
    pub state: Vec<f64>,
}

/// The part of a solution that format 1 stores.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Record {
    pub method: Method,
    pub initial_time: f64,
    pub final_time: f64,
    pub final_state: Vec<f64>,
    pub corrected_start: Option<Vec<f64>>,
    pub times: Vec<f64>,
    /// The states at `times`, one after another.
    pub states: Vec<f64>,
    pub events: Vec<EventRecord>,
    pub stats: Stats,
    pub dense: History,
    /// The components that dense output raises to 0.
    pub non_negative: Vec<usize>,
}

impl Record {
    /// A copy that has only the first `kept` of every `period` components of each state.
    pub fn first_of_each(&self, kept: usize, period: usize) -> Self {
        let heads =
            |rows: &[f64]| -> Vec<f64> { rows.chunks(period.max(1)).flat_map(|row| &row[..kept]).copied().collect() };
        let mut dense = History::default();
        self.dense.iter().for_each(|(piece, coefficients)| dense.push(*piece, &heads(coefficients)));
        Self {
            final_state: heads(&self.final_state),
            corrected_start: self.corrected_start.as_deref().map(heads),
            times: self.times.clone(),
            states: heads(&self.states),
            events: self.events.iter().map(|event| EventRecord { state: heads(&event.state), ..*event }).collect(),
            dense,
            non_negative: self.non_negative.clone(),
            ..*self
        }
    }

    /// The state at `times[index]`.
    pub fn state(&self, index: usize) -> &[f64] {
        assert!(index < self.times.len(), "state {index} was asked for, but {} are saved", self.times.len());
        let n = self.final_state.len();
        &self.states[index * n..][..n]
    }

    /// The state at `t`, from the saved states or else from the dense output.
    pub fn at(&self, t: f64) -> Result<Vec<f64>, Error> {
        let Record { initial_time, final_time, times, dense, .. } = self;
        let direction = (final_time - initial_time).signum();
        let is_reached = |time: f64| (t - time) * direction >= 0.0;
        if t == *final_time {
            return Ok(self.final_state.clone());
        }
        let saved = times.partition_point(|&time| is_reached(time)).checked_sub(1);
        if let Some(index) = saved.filter(|&index| times[index] == t) {
            return Ok(self.state(index).to_vec());
        }
        if !is_reached(*initial_time) || is_reached(*final_time) {
            let message = format!("t = {t} lies outside the solved interval from {initial_time} to {final_time}");
            return Err(error(ErrorKind::OutOfRange, message));
        }
        let index = dense.partition_point(|piece| is_reached(piece.until));
        let Some(piece) = dense.get(index) else {
            return Err(error(
                ErrorKind::OutOfRange,
                format!("the state at t = {t} was not kept; solve with dense_output or save_at"),
            ));
        };
        let mut state = vec![0.0; self.final_state.len()];
        dense.evaluate(index, (t - piece.origin) / piece.width, &mut state);
        for &i in &self.non_negative {
            state[i] = state[i].max(0.0);
        }
        Ok(state)
    }
}
