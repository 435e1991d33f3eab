//! A cursor over the times at which a state is wanted.

/// The wanted times, in the order of integration, and how many have been served.
pub(super) struct OutputTimes {
    times: Vec<f64>,
    served: usize,
    /// 1 or -1.
    direction: f64,
}

impl OutputTimes {
    pub fn new(times: Vec<f64>, direction: f64) -> Self {
        Self { times, served: 0, direction }
    }

    pub fn len(&self) -> usize {
        self.times.len()
    }

    /// The next wanted time, if it lies strictly before `t`.
    #[inline]
    pub fn next_before(&self, t: f64) -> Option<f64> {
        self.times.get(self.served).copied().filter(|wanted| (t - wanted) * self.direction > 0.0)
    }

    /// The next wanted time, if the state at `t` serves it. At the end of the span, that state also serves the times that
    /// rounding has put beyond it.
    #[inline]
    pub fn next_up_to(&self, t: f64, is_end_of_span: bool) -> Option<f64> {
        self.times.get(self.served).copied().filter(|wanted| is_end_of_span || (t - wanted) * self.direction >= 0.0)
    }

    /// The next wanted time has been served.
    #[inline]
    pub fn advance(&mut self) {
        self.served += 1;
    }
}
