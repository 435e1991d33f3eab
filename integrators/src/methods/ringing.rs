//! Detects when ringing spoils the answer of the trapezoidal rule.
//!
//! The rule does not damp a very stiff component. An error `δ` in it changes sign at each step and never decays, which is called
//! ringing. That is harmless if `f` is linear. Otherwise it shifts the mean of `f` by `D²f[δ, δ] / 2`, which causes a drift that no
//! local error estimate shows.

use crate::base::breakdown::Breakdown;
use crate::base::context::Context;
use crate::base::vector;
use crate::nonlinear::iteration::Stage;

/// The drift is estimated once in this many ringing steps.
const DRIFT_INTERVAL: usize = 8;
/// The solve fails once the drift adds up to this many tolerances.
const MAX_DRIFT: f64 = 100.0;
/// At a loose tolerance, the limit on the drift is lowered to this share of the state.
const MAX_RELATIVE_DRIFT: f64 = 0.3;
/// The limit on the drift is never lowered below this many tolerances.
const MIN_DRIFT_LIMIT: f64 = 10.0;
/// Ringing can grow large enough to make the Newton iteration fail before the drift reaches its limit. It is held responsible once
/// the count of failures after a ringing step exceeds this.
const MAX_FAILURES: f64 = 3.0;
/// Each accepted step multiplies the count of failures by this.
const FAILURE_DECAY: f64 = 0.99;
/// With less drift than this, the failures come from a kink of `f` or the edge of its domain, and damping cures them.
const NEGLIGIBLE_DRIFT: f64 = 1e-6;
/// Ringing that causes no drift can still keep the step size small for ever, so it is damped after this many ringing steps.
const STEPS_BEFORE_DAMPING: usize = 500;
/// The parabola through three values that alternate as `±δ` misses the fourth by this many times `δ`.
const PREDICTION_ERROR_PER_AMPLITUDE: f64 = 8.0;

#[derive(Default)]
struct Counters {
    /// `y'` reversed its direction in the last step.
    is_ringing: bool,
    /// The ringing steps since the drift was last estimated.
    steps: usize,
    /// The ringing steps since the last damping.
    steps_since_damping: usize,
    /// The accumulated drift, in tolerances.
    drift: f64,
    failures: f64,
}

pub(super) struct RingingMonitor {
    counters: Counters,
    /// `δ`, `Df[δ]` and `D²f[δ, δ]`.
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

    /// Counts a stage that failed with `breakdown`, and returns the cause to report.
    pub fn classify_failure(&mut self, breakdown: Breakdown) -> Breakdown {
        self.counters.failures += f64::from(std::mem::take(&mut self.counters.is_ringing));
        if self.counters.failures <= MAX_FAILURES {
            return breakdown;
        }
        (self.counters.steps_since_damping, self.counters.failures) = (STEPS_BEFORE_DAMPING, 0.0);
        if self.counters.drift > NEGLIGIBLE_DRIFT { Breakdown::Ringing } else { breakdown }
    }

    /// Adds the drift of a step that has passed its error test, and fails if the sum exceeds its limit.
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
        // The drift of one step is `W⁻¹ h D²f[δ, δ] / 2`, and `γh = h / 2`.
        vector::scale(&mut self.second, stage.gamma_h);
        if cx.comm().all_finite(&self.second) && cx.estimate(stage.solve_at(z), &mut self.second).is_ok() {
            self.counters.drift += DRIFT_INTERVAL as f64 * cx.norm(&self.second);
        }
        let limit = (MAX_RELATIVE_DRIFT * cx.norm(z)).clamp(MIN_DRIFT_LIMIT, MAX_DRIFT);
        if self.counters.drift > limit { Err(Breakdown::Ringing) } else { Ok(()) }
    }
}
