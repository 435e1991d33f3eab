//! Notices when the trapezoidal rule's undamped stiff components spoil the answer.
//!
//! Such a component flips by `±δ` about its true value for ever. That is harmless where `f` is linear.
//! Elsewhere it shifts the mean of `f` by `D²f[δ, δ] / 2`, a drift that no local error shows.

use crate::base::context::Context;
use crate::base::system::Breakdown;
use crate::base::vector;
use crate::nonlinear::iteration::Stage;

/// The drift is estimated once in this many ringing steps, and may add up to this many tolerances.
const DRIFT_INTERVAL: usize = 8;
const MAX_DRIFT: f64 = 100.0;
/// At a loose tolerance it may only add up to this share of the state, beside a few tolerances.
const MAX_RELATIVE_DRIFT: f64 = 0.3;
const MIN_DRIFT_LIMIT: f64 = 10.0;
/// Ringing that is large enough to break the iteration does its harm before the drift is estimated. So
/// such failures are counted too, with this memory for each step.
const MAX_FAILURES: f64 = 3.0;
const FAILURE_DECAY: f64 = 0.99;
/// With less drift than this they come from a kink or an edge of `f`, and damping is the cure.
const NEGLIGIBLE_DRIFT: f64 = 1e-6;
/// Ringing that does not drift can still hold the step down for ever, so it is damped after this many steps.
const STEPS_BEFORE_DAMPING: usize = 500;
/// A quadratic through three flips misses the fourth by this many times `δ`.
const PREDICTION_ERROR_PER_AMPLITUDE: f64 = 8.0;

#[derive(Default)]
struct Counters {
    /// The slope reversed in the last step.
    is_ringing: bool,
    /// Ringing steps since the drift was estimated, and since the last damping.
    steps: usize,
    steps_since_damping: usize,
    drift: f64,
    failures: f64,
}

pub(super) struct RingingMonitor {
    counters: Counters,
    amplitude: Vec<f64>,
    first: Vec<f64>,
    second: Vec<f64>,
}

impl RingingMonitor {
    pub fn new(n: usize) -> Self {
        Self { counters: Counters::default(), amplitude: vec![0.0; n], first: vec![0.0; n], second: vec![0.0; n] }
    }

    pub fn restart(&mut self) {
        self.counters = Counters::default();
    }

    pub fn record_step(&mut self, cx: &Context<'_>, old_slope: &[f64], new_slope: &[f64]) {
        self.counters.is_ringing = cx.dot(old_slope, new_slope) < 0.0;
        self.counters.failures *= FAILURE_DECAY;
        self.counters.steps_since_damping += usize::from(self.counters.is_ringing);
    }

    pub fn is_due_for_damping(&mut self) -> bool {
        let is_due = self.counters.steps_since_damping >= STEPS_BEFORE_DAMPING;
        self.counters.steps_since_damping %= STEPS_BEFORE_DAMPING;
        is_due
    }

    /// What to report for a stage that failed.
    pub fn classify_failure(&mut self, breakdown: Breakdown) -> Breakdown {
        self.counters.failures += f64::from(std::mem::take(&mut self.counters.is_ringing));
        if self.counters.failures <= MAX_FAILURES {
            return breakdown;
        }
        (self.counters.steps_since_damping, self.counters.failures) = (STEPS_BEFORE_DAMPING, 0.0);
        if self.counters.drift > NEGLIGIBLE_DRIFT { Breakdown::Ringing } else { breakdown }
    }

    /// Adds the drift of a step that has passed its error test.
    pub fn check_drift(
        &mut self,
        cx: &mut Context<'_>,
        stage: &Stage<'_>,
        prediction: &[f64],
        z: &[f64],
    ) -> Result<(), Breakdown> {
        self.counters.steps += usize::from(self.counters.is_ringing);
        if self.counters.steps < DRIFT_INTERVAL {
            return Ok(());
        }
        self.counters.steps = 0;
        vector::map(&mut self.amplitude, [z, prediction], |_, z, prediction| {
            (z - prediction) / PREDICTION_ERROR_PER_AMPLITUDE
        });
        cx.derivatives(stage.t, z, &self.amplitude, &mut self.first, &mut self.second);
        // `γh` is `h / 2`.
        vector::scale(&mut self.second, stage.gamma_h);
        if cx.comm().all_finite(&self.second) && cx.estimate(stage.solve_at(z), &mut self.second).is_ok() {
            self.counters.drift += DRIFT_INTERVAL as f64 * cx.norm(&self.second);
        }
        let limit = (MAX_RELATIVE_DRIFT * cx.norm(z)).clamp(MIN_DRIFT_LIMIT, MAX_DRIFT);
        if self.counters.drift > limit { Err(Breakdown::Ringing) } else { Ok(()) }
    }
}
