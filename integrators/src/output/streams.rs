//! States that are handed on as the solve passes them, and not kept.

use crate::base::error::Error;
use crate::step::interpolator::StepView;

/// Takes a time and its state. An error ends the solve.
pub type Sink<'a> = Box<dyn FnMut(f64, &[f64]) -> Result<(), Error> + 'a>;

/// The times at which a state is wanted, and who takes it.
pub struct Stream<'a> {
    times: std::vec::IntoIter<f64>,
    sink: Sink<'a>,
}

impl<'a> Stream<'a> {
    /// The times have passed [`Settings::check_wanted`](crate::run::settings::Settings::check_wanted).
    pub fn new(times: Vec<f64>, sink: Sink<'a>) -> Self {
        Self { times: times.into_iter(), sink }
    }

    fn next_time(&self) -> Option<f64> {
        self.times.as_slice().first().copied()
    }

    fn hand_on(&mut self, y: &[f64]) -> Option<Error> {
        (self.sink)(self.times.next()?, y).err()
    }
}

pub(crate) struct Streams<'a> {
    list: Vec<Stream<'a>>,
    direction: f64,
    /// The length of the state, and room for it with its derivatives.
    n: usize,
    state: Vec<f64>,
    /// The first refusal within a step. It waits for the end of the step, so that a stepper can go on after it.
    failure: Option<Error>,
}

impl<'a> Streams<'a> {
    pub fn new(list: Vec<Stream<'a>>, direction: f64, n: usize, total: usize) -> Self {
        Self { state: vec![0.0; if list.is_empty() { 0 } else { total }], n, list, direction, failure: None }
    }

    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    /// Whether anything is wanted from within a step that ends at `t`.
    #[inline]
    pub fn look_inside(&self, t: f64) -> bool {
        self.list.iter().filter_map(Stream::next_time).any(|wanted| (t - wanted) * self.direction > 0.0)
    }

    /// Hands on what is wanted of a step before its fraction `end`.
    pub fn pass_inside(&mut self, view: &mut StepView<'_, '_>, end: f64) {
        let span = view.span;
        for stream in &mut self.list {
            while let Some(t) = stream.next_time().filter(|wanted| (span.time(end) - wanted) * self.direction > 0.0) {
                view.state(span.fraction(t), &mut self.state);
                self.failure = self.failure.take().or(stream.hand_on(&self.state[..self.n]));
            }
        }
    }

    /// As [`Recorder::record_arrival`](crate::output::recorder::Recorder::record_arrival).
    #[inline]
    pub fn pass_arrival(&mut self, t: f64, y: &[f64], is_end_of_span: bool) -> Result<(), Error> {
        for stream in &mut self.list {
            while stream.next_time().is_some_and(|wanted| is_end_of_span || (t - wanted) * self.direction >= 0.0) {
                self.failure = self.failure.take().or(stream.hand_on(&y[..self.n]));
            }
        }
        self.failure.take().map_or(Ok(()), Err)
    }
}
