//! States that are handed on as the solve passes them, and are not kept.

use super::times::OutputTimes;
use crate::base::error::Error;
use crate::step::interpolator::StepView;

/// Takes a time and its state. An error ends the solve.
pub type Sink<'a> = Box<dyn FnMut(f64, &[f64]) -> Result<(), Error> + 'a>;

/// The times at which a state is wanted, and the sink that takes it.
pub struct Stream<'a> {
    times: Vec<f64>,
    sink: Sink<'a>,
}

impl<'a> Stream<'a> {
    /// The times must lie in the span, in the order of integration.
    pub fn new(times: Vec<f64>, sink: Sink<'a>) -> Self {
        Self { times, sink }
    }
}

pub(super) struct Streams<'a> {
    streams: Vec<(OutputTimes, Sink<'a>)>,
    /// How many components the sinks are given.
    visible: usize,
    /// An interpolated state, with its derivatives.
    state: Vec<f64>,
    /// The first error of a sink within a step. It waits for the end of the step, so that a stepper can go on after it.
    failure: Option<Error>,
}

impl<'a> Streams<'a> {
    pub fn new(streams: Vec<Stream<'a>>, direction: f64, visible: usize, total: usize) -> Self {
        let state = vec![0.0; if streams.is_empty() { 0 } else { total }];
        let streams = streams.into_iter().map(|it| (OutputTimes::new(it.times, direction), it.sink)).collect();
        Self { streams, visible, state, failure: None }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.streams.is_empty()
    }

    /// Whether a state is wanted from within a step that ends at `t`.
    #[inline]
    pub fn needs_interpolant(&self, t: f64) -> bool {
        self.streams.iter().any(|(times, _)| times.next_before(t).is_some())
    }

    /// Hands on the states that are wanted before the fraction `end` of a step.
    pub fn pass_within_step(&mut self, view: &mut StepView<'_, '_>, end: f64) {
        for (times, sink) in &mut self.streams {
            while let Some(t) = times.next_before(view.interval.time(end)) {
                view.state(view.interval.fraction(t), &mut self.state);
                times.advance();
                self.failure = self.failure.take().or(sink(t, &self.state[..self.visible]).err());
            }
        }
    }

    /// Hands on the state `y` at the end of a step, for each wanted time that it serves.
    pub fn pass_end_of_step(&mut self, t: f64, y: &[f64], is_end_of_span: bool) -> Result<(), Error> {
        for (times, sink) in &mut self.streams {
            while let Some(wanted) = times.next_up_to(t, is_end_of_span) {
                times.advance();
                self.failure = self.failure.take().or(sink(wanted, &y[..self.visible]).err());
            }
        }
        self.failure.take().map_or(Ok(()), Err)
    }
}
