//! Where the states of a solve go: into the [`Solution`], to files, to an observer and to a progress bar.

pub(crate) mod recorder;
pub mod streams;
mod times;

use crate::base::communicator::Communicator;
use crate::base::error::{Error, ErrorKind, error};
use crate::base::linear::LinearReport;
use crate::base::method::MethodRun;
use crate::base::solution::Solution;
use crate::base::stats::Stats;
use crate::step::interpolator::StepView;
use recorder::Recorder;
use std::ops::ControlFlow;
use streams::{Stream, Streams};

/// Sees each step's time and state, and may cancel.
pub type Observer<'a> = Box<dyn FnMut(f64, &[f64]) -> ControlFlow<()> + 'a>;

/// Sees each step's time.
pub type Progress<'a> = Box<dyn FnMut(f64) + 'a>;

/// The readers of the states of one solve.
pub(crate) struct Output<'a> {
    pub recorder: Recorder,
    streams: Streams<'a>,
    observer: Option<Observer<'a>>,
    progress: Option<Progress<'a>>,
    comm: Communicator,
}

impl<'a> Output<'a> {
    pub fn new(
        recorder: Recorder,
        streams: Vec<Stream<'a>>,
        observer: Option<Observer<'a>>,
        progress: Option<Progress<'a>>,
        comm: Communicator,
    ) -> Self {
        let streams = Streams::new(streams, recorder.direction(), recorder.lengths().visible, recorder.lengths().total);
        Self { recorder, streams, observer, progress, comm }
    }

    /// Whether anything is wanted from within a step that ends at `t`.
    #[inline]
    pub fn needs_interpolant(&self, t: f64) -> bool {
        self.recorder.needs_interpolant(t) || self.streams.needs_interpolant(t)
    }

    /// Serves what is wanted before the fraction `end` of a step.
    pub fn within_step(&mut self, view: &mut StepView<'_, '_>, end: f64) -> Result<(), Error> {
        let recorded = self.recorder.record_within_step(view, end);
        self.streams.pass_within_step(view, end);
        recorded
    }

    /// Shows the state at the end of a step, after its events, to all readers.
    #[inline]
    pub fn end_of_step(&mut self, t: f64, y: &[f64], is_end_of_span: bool) -> Result<(), Error> {
        self.recorder.record_end_of_step(t, y, is_end_of_span)?;
        if !self.streams.is_empty() {
            self.comm.agree(self.streams.pass_end_of_step(t, y, is_end_of_span))?;
        }
        self.progress.iter_mut().for_each(|show| show(t));
        if let Some(observer) = &mut self.observer
            && self.comm.any(observer(t, &y[..self.recorder.lengths().visible]).is_break())
        {
            return Err(error(ErrorKind::Cancelled, "the observer cancelled the solve"));
        }
        Ok(())
    }

    /// Takes the progress bar out, for another run of the same solve.
    pub fn take_progress(&mut self) -> Option<Progress<'a>> {
        self.progress.take()
    }

    /// Closes the streams, and returns the solution that ends at `(t, y)`.
    pub fn finish(self, t: f64, y: Vec<f64>, stats: Stats, linear: LinearReport, runs: Vec<MethodRun>) -> Solution {
        self.recorder.finish(t, y, stats, linear, runs)
    }
}
