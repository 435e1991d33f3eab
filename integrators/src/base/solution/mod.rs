//! The result of a solve.

pub mod record;
pub mod sensitivities;
#[cfg(feature = "serde")]
mod stored;
#[cfg(feature = "serde")]
mod stored_record;

use super::error::Error;
use super::linear::LinearReport;
use super::method::{Method, MethodRun};
use super::stats::Stats;
use record::{EventRecord, Record};

use std::io::{self, Write};

/// What a solve kept: the final state, the saved states, the events and the work counters.
///
/// With the feature `serde` it can be stored and read back, dense output included.
#[derive(Debug, Clone, PartialEq)]
pub struct Solution(pub(crate) Record, pub(crate) Findings);

/// What the library found out and chose during a solve. Format 2 stores it after the [`Record`].
#[derive(Debug, Clone, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Findings {
    pub switches: Vec<f64>,
    pub linear: LinearReport,
    #[cfg_attr(feature = "serde", serde(default))]
    pub sensitivities: Option<Box<Sensitivities>>,
    #[cfg_attr(feature = "serde", serde(default))]
    pub runs: Vec<MethodRun>,
}

/// The forward sensitivities of a solution.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Sensitivities {
    /// In rising order.
    pub inputs: Vec<usize>,
    /// The solve's own record, in which each state is followed by its derivative by each input.
    pub record: Record,
    /// For each event, the derivative of its time by each input.
    #[cfg_attr(feature = "serde", serde(rename = "delays"))]
    pub time_derivatives: Vec<f64>,
}

impl Solution {
    /// Keeps only the first `kept` of every `period` components of each state.
    pub(crate) fn with_first_of_each(self, kept: usize, period: usize) -> Self {
        if kept == period { self } else { Self(self.0.first_of_each(kept, period), self.1) }
    }

    /// The time reached: the end of the span, or the time of a terminal event or a failure.
    pub fn final_time(&self) -> f64 {
        self.0.final_time
    }

    /// The state at [`final_time`](Self::final_time).
    pub fn final_state(&self) -> &[f64] {
        &self.0.final_state
    }

    /// The saved times, in the order of integration. Without `save_at` or `save_steps` that is the
    /// final time alone.
    pub fn times(&self) -> &[f64] {
        &self.0.times
    }

    /// The state at `times()[index]`.
    ///
    /// # Panics
    /// Like a slice, if `index` is not below `times().len()`.
    pub fn state(&self, index: usize) -> &[f64] {
        self.0.state(index)
    }

    /// Each saved time with its state.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (f64, &[f64])> + DoubleEndedIterator {
        self.0.times.iter().enumerate().map(|(index, &t)| (t, self.state(index)))
    }

    /// The state at `t`. At the time of a reset it is the state after it.
    ///
    /// # Errors
    /// `t` lies outside what was integrated, or it is not a saved time and there is no dense output.
    pub fn at(&self, t: f64) -> Result<Vec<f64>, Error> {
        self.0.at(t)
    }

    /// The events that fired, in order.
    pub fn events(&self) -> &[EventRecord] {
        &self.0.events
    }

    /// The times at which `f` was found to switch, in order. Declared discontinuities are not among them.
    pub fn switches(&self) -> &[f64] {
        &self.1.switches
    }

    /// How the linear systems were solved and the Jacobians made, and what that cost in passes of `f`.
    pub fn linear_report(&self) -> LinearReport {
        self.1.linear
    }

    /// The work done.
    pub fn stats(&self) -> Stats {
        self.0.stats
    }

    /// The method that ran, whether named or chosen. Of several, it is the implicit one that took the most steps.
    pub fn method(&self) -> Method {
        self.0.method
    }

    /// Which methods ran and when, in order. A named method is the only one.
    pub fn methods(&self) -> &[MethodRun] {
        &self.1.runs
    }

    /// The state that the solve started from, if the given one missed the algebraic equations of a
    /// DAE by more than the tolerance.
    pub fn corrected_start(&self) -> Option<&[f64]> {
        self.0.corrected_start.as_deref()
    }

    /// Writes the saved states as CSV, with the header `t,y0,y1,…`. Numbers read back exactly.
    ///
    /// # Errors
    /// Those of `writer`.
    pub fn write_csv(&self, writer: impl Write) -> io::Result<()> {
        let mut writer = io::BufWriter::new(writer);
        write!(writer, "t")?;
        (0..self.0.final_state.len()).try_for_each(|i| write!(writer, ",y{i}"))?;
        for (t, state) in self.iter() {
            write!(writer, "\n{t:?}")?;
            state.iter().try_for_each(|y| write!(writer, ",{y:?}"))?;
        }
        writeln!(writer)?;
        writer.flush()
    }
}
