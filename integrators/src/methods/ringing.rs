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
const MAX_SHARE: f64 = 0.3;
const LEAST_LIMIT: f64 = 10.0;
/// Ringing that is large enough to break the iteration does its harm before the drift is estimated. So
/// such failures are counted too, with this memory for each step.
const MAX_FAILURES: f64 = 3.0;
const MEMORY: f64 = 0.99;
/// With less drift than this they come from a kink or an edge of `f`, and damping is the cure.
const NO_DRIFT: f64 = 1e-6;
/// Ringing that does not drift can still hold the step down for ever, so it is damped after this many steps.
const PATIENCE: usize = 500;
/// A quadratic through three flips misses the fourth by this many times `δ`.
const MISS_PER_FLIP: f64 = 8.0;

#[derive(Default)]
struct Tally {
    /// The slope reversed in the last step.
    is_ringing: bool,
    /// Ringing steps since the drift was estimated, and since the last damping.
    steps: usize,
    undamped: usize,
    drift: f64,
    failures: f64,
}

pub(super) struct Ringing {
    tally: Tally,
    flip: Vec<f64>,
    first: Vec<f64>,
    second: Vec<f64>,
}

impl Ringing {
    pub fn new(n: usize) -> Self {
        Self { tally: Tally::default(), flip: vec![0.0; n], first: vec![0.0; n], second: vec![0.0; n] }
    }

    pub fn restart(&mut self) {
        self.tally = Tally::default();
    }

    pub fn note_step(&mut self, cx: &Context<'_>, old_slope: &[f64], new_slope: &[f64]) {
        self.tally.is_ringing = cx.dot(old_slope, new_slope) < 0.0;
        self.tally.failures *= MEMORY;
        self.tally.undamped += usize::from(self.tally.is_ringing);
    }

    pub fn is_due_for_damping(&mut self) -> bool {
        let is_due = self.tally.undamped >= PATIENCE;
        self.tally.undamped %= PATIENCE;
        is_due
    }

    /// What to report for a stage that failed.
    pub fn blame(&mut self, breakdown: Breakdown) -> Breakdown {
        self.tally.failures += f64::from(std::mem::take(&mut self.tally.is_ringing));
        if self.tally.failures <= MAX_FAILURES {
            return breakdown;
        }
        (self.tally.undamped, self.tally.failures) = (PATIENCE, 0.0);
        if self.tally.drift > NO_DRIFT { Breakdown::Ringing } else { breakdown }
    }

    /// Adds the drift of a step that has passed its error test.
    pub fn check_drift(
        &mut self,
        cx: &mut Context<'_>,
        stage: &Stage<'_>,
        prediction: &[f64],
        z: &[f64],
    ) -> Result<(), Breakdown> {
        self.tally.steps += usize::from(self.tally.is_ringing);
        if self.tally.steps < DRIFT_INTERVAL {
            return Ok(());
        }
        self.tally.steps = 0;
        vector::map(&mut self.flip, [z, prediction], |_, z, prediction| (z - prediction) / MISS_PER_FLIP);
        cx.derivatives(stage.t, z, &self.flip, &mut self.first, &mut self.second);
        // `γh` is `h / 2`.
        vector::scale(&mut self.second, stage.gamma_h);
        if cx.comm().all_finite(&self.second) && cx.estimate(stage.solve_at(z), &mut self.second).is_ok() {
            self.tally.drift += DRIFT_INTERVAL as f64 * cx.norm(&self.second);
        }
        let limit = (MAX_SHARE * cx.norm(z)).clamp(LEAST_LIMIT, MAX_DRIFT);
        if self.tally.drift > limit { Err(Breakdown::Ringing) } else { Ok(()) }
    }
}
