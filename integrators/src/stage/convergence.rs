//! When to stop iterating.
//!
//! If corrections shrink by a rate θ, the error left after one of size `s` is `s θ / (1 - θ)`
//! (Hairer and Wanner, section IV.8). The rate is remembered from stage to stage, so one iteration
//! often suffices.

/// A remembered rate is distrusted by this factor at each stage, so it is measured again in time.
const AGEING: f64 = 1.1;
/// No rate is trusted to be faster than this without being measured in the same stage.
const FASTEST_RATE: f64 = 0.001;
/// One measurement can lower the rate by no more than this factor.
const FASTEST_FALL: f64 = 0.1;
/// What a new matrix is expected to achieve, with nothing else known.
const UNKNOWN_RATE: f64 = 0.1;
/// An iteration that contracts more slowly than this has failed.
const SLOWEST_RATE: f64 = 0.9;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Verdict {
    Converged,
    Continue,
    Failed,
}

#[derive(Debug)]
pub(super) struct Convergence {
    /// The contraction expected of Newton's correction.
    rate: f64,
    /// The size of the last correction in this stage.
    previous: Option<f64>,
    /// Whether `rate` was measured in this stage.
    measured: bool,
    /// The rate that the solver reported in this stage.
    reported: f64,
    tolerance: f64,
    iterations_left: i32,
}

impl Convergence {
    pub fn new() -> Self {
        Self { rate: UNKNOWN_RATE, previous: None, measured: false, reported: 0.0, tolerance: 0.0, iterations_left: 0 }
    }

    /// The equations may have changed, so the rate is unknown.
    pub fn forget(&mut self) {
        self.rate = UNKNOWN_RATE;
    }

    /// A new matrix does at least as well as the old one did.
    pub fn matrix_is_new(&mut self) {
        self.rate = self.rate.min(UNKNOWN_RATE);
    }

    /// `least_rate` is the contraction that a mismatched `γh` alone would give.
    pub fn begin(&mut self, tolerance: f64, max_iterations: i32, least_rate: f64) {
        self.rate = (self.rate * AGEING).max(FASTEST_RATE).max(least_rate).min(SLOWEST_RATE);
        self.previous = None;
        self.measured = false;
        self.reported = 0.0;
        self.tolerance = tolerance;
        self.iterations_left = max_iterations;
    }

    /// The rate, if this stage measured it.
    pub fn measured_rate(&self) -> Option<f64> {
        self.measured.then_some(self.rate)
    }

    fn leaves_little(&self, size: f64) -> bool {
        size * self.rate <= self.tolerance * (1.0 - self.rate)
    }

    fn measure(&mut self, rate: f64) {
        self.rate = rate.max(FASTEST_FALL * self.rate).max(self.reported).min(SLOWEST_RATE);
        self.measured = true;
    }

    /// Judges a Newton correction of the given size.
    pub fn judge(&mut self, size: f64) -> Verdict {
        self.iterations_left -= 1;
        let previous = self.previous.replace(size);
        if let Some(previous) = previous {
            self.measure(size / previous);
        }
        if self.leaves_little(size) {
            return Verdict::Converged;
        }
        let hopeless = previous.is_some_and(|previous| {
            let rate = size / previous;
            rate >= SLOWEST_RATE || !self.leaves_little(size * rate.powi(self.iterations_left))
        });
        if hopeless || self.iterations_left <= 0 { Verdict::Failed } else { Verdict::Continue }
    }

    /// Whether the stage is done after an update that holds two corrections, the second `ratio`
    /// times the size of the one just judged.
    pub fn certify(&mut self, ratio: f64) -> bool {
        if !(0.0..SLOWEST_RATE).contains(&ratio) {
            return false;
        }
        self.reported = ratio;
        self.measure(ratio);
        self.previous.is_some_and(|size| self.leaves_little(size * ratio.max(FASTEST_RATE)))
    }
}
