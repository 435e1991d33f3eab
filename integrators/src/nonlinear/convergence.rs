//! When a stage is solved.
//!
//! Small corrections prove nothing, as a matrix that is too stiff makes them small too. The evidence is
//! the residual `F`:
//!
//! 1. After an update `F` is evaluated again, and the secant through the two residuals estimates the
//!    error that is left.
//! 2. That sees only the direction of the update. So if the residual is large enough to hide an error
//!    in another, the [`Probe`] must find that the matrix still describes `f`.
//! 3. The evaluation is put off while the residuals that have gone unchecked, which bound the error
//!    whatever the matrix, add up to only a few tolerances.
//!
//! Each measure is a ratio of like quantities, so no unit of a row, a component or time matters.

use super::iteration::Stage;
use super::probe::{Finding, Probe};
use crate::base::context::Context;
use crate::base::system::Breakdown;
use crate::base::vector::{self, Pass, Sum, load, store};

/// The most that unchecked residuals may add up to, in tolerances.
const UNCHECKED_BUDGET: f64 = 8.0;
/// With an old matrix, `F` is evaluated this share of the update beyond the new iterate. The root
/// then lies between the two evaluations, so that a kink of `f` just short of it is seen.
const OVERSHOOT: f64 = 0.5;
/// Residuals do not show what `W⁻¹` magnifies, so they vouch for no faster contraction than this.
const MIN_RATE: f64 = 1e-3;
/// Noise in `f` can keep a residual from responding at all. The error left is taken as at most this
/// many times the correction.
const MAX_ERROR_RATIO: f64 = 100.0;
/// The error that the slowest mode may keep, in tolerances, if the whole correction lay in that mode.
const MAX_HIDDEN_ERROR: f64 = 0.5;
/// A correction below this share of the state is lost in its rounding.
const STATE_ROUNDING: f64 = 4.0 * f64::EPSILON;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Verdict {
    Converged,
    Continue,
    /// The corrections are small only because the matrix is too stiff.
    Relinearize,
}

/// Where the Jacobian was evaluated.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Linearization {
    EarlierStage,
    ThisStage,
    /// At an iterate where the probe had refuted the one before.
    AfterFailedProbe,
}

/// An update that has been made.
#[derive(Clone, Copy)]
pub(super) struct Update<'a> {
    /// The new iterate.
    pub z: &'a [f64],
    pub step: &'a [f64],
    /// The size of Newton's correction.
    pub size: f64,
    /// The contraction that a mismatched `γh` alone would give.
    pub mismatch: f64,
    /// The contraction that the nonlinear solver measured and made up for.
    pub reported: Option<f64>,
    pub linearization: Linearization,
}

pub(super) struct ConvergenceTest {
    pub probe: Probe,
    /// The sum of the residuals that have gone unchecked.
    unchecked: f64,
    /// The error that Newton's correction left when that was last measured, over its size.
    error_ratio: f64,
    /// The last check needed the probe, so the next one evaluates `f` and the probe in one pass.
    needed_probe: bool,
    beyond: Vec<f64>,
    beyond_residual: Vec<f64>,
}

impl ConvergenceTest {
    pub fn new(n: usize, has_mass: bool) -> Self {
        Self {
            probe: Probe::new(n, has_mass),
            unchecked: 0.0,
            error_ratio: 1.0,
            needed_probe: false,
            beyond: vec![0.0; n],
            beyond_residual: vec![0.0; n],
        }
    }

    /// The equations may have changed.
    pub fn forget(&mut self) {
        self.error_ratio = 1.0;
    }

    /// Whether Newton's correction is unlikely to finish the stage alone.
    #[inline]
    pub fn expects_more(&self, stage: &Stage<'_>, size: f64, mismatch: f64) -> bool {
        size * self.error_ratio.max(mismatch) > stage.tolerance
    }

    /// Judges an update. Unless that ends the stage, it takes `residual` to the new iterate.
    #[inline]
    pub fn judge(
        &mut self,
        cx: &mut Context<'_>,
        stage: &Stage<'_>,
        update: Update<'_>,
        residual: &mut [f64],
        scratch: &mut [f64],
    ) -> Result<Verdict, Breakdown> {
        if let Some(ratio) = update.reported {
            self.error_ratio = ratio.max(MIN_RATE);
        }
        if !self.expects_more(stage, update.size * update.reported.unwrap_or(1.0), update.mismatch) {
            self.unchecked += cx.residual_norm(residual);
            if self.unchecked <= UNCHECKED_BUDGET {
                return Ok(Verdict::Converged);
            }
        }
        self.check(cx, stage, update, residual, scratch)
    }

    fn check(
        &mut self,
        cx: &mut Context<'_>,
        stage: &Stage<'_>,
        update: Update<'_>,
        residual: &mut [f64],
        scratch: &mut [f64],
    ) -> Result<Verdict, Breakdown> {
        let overshoot = if update.linearization == Linearization::EarlierStage { OVERSHOOT } else { 0.0 };
        vector::map(&mut self.beyond, [update.z, update.step], |_, z, step| z + overshoot * step);
        self.probe.track_last_solve(cx, stage.t, update.z, update.step);
        let is_probed = self.needed_probe;
        if is_probed {
            self.probe.evaluate(cx, stage.t, &self.beyond, &mut self.beyond_residual);
        } else {
            cx.rhs(stage.t, &self.beyond, &mut self.beyond_residual);
        }
        stage.residual_from(cx, &self.beyond, &mut self.beyond_residual, scratch);
        let (error_ratio, residual_size) = self.secant_estimate(cx, stage, overshoot, residual, scratch)?;
        if update.reported.is_none() {
            self.error_ratio = error_ratio.max(MIN_RATE);
        }
        let min_ratio = MIN_RATE * update.reported.map_or(1.0, |ratio| ratio.max(MIN_RATE));
        if update.size * error_ratio.max(min_ratio) > stage.tolerance
            && update.size > STATE_ROUNDING * cx.norm(update.z)
        {
            return Ok(Verdict::Continue);
        }
        self.needed_probe =
            if cx.properties.has_constraints { cx.residual_norm(residual) } else { residual_size } > stage.tolerance;
        // Differences are too noisy to refute a Jacobian twice.
        let skips_probe = update.linearization == Linearization::AfterFailedProbe && !cx.properties.is_generic;
        if self.needed_probe && !skips_probe {
            if !is_probed {
                self.probe.evaluate(cx, stage.t, &self.beyond, scratch);
            }
            // A mismatched `γh` or an iterative solve leaves a residual by itself.
            let is_explained = error_ratio <= 2.0 * update.mismatch || cx.properties.is_iterative;
            let observed_change = if is_explained { 0.0 } else { residual_size / update.size };
            match self.probe.examine(cx, stage, &self.beyond, residual, observed_change, scratch)? {
                Finding::Converges { rate } => {
                    // Under constraints the residual cannot bear out a solver's second correction.
                    let corrections = if update.reported.is_some() && !cx.properties.has_constraints { 2 } else { 1 };
                    if (update.size * rate.powi(corrections)).max(residual_size * self.probe.gain) > MAX_HIDDEN_ERROR {
                        return Ok(Verdict::Continue);
                    }
                }
                // Then the corrections overshoot, and so they bound the error.
                Finding::Stiffer if update.linearization != Linearization::EarlierStage => {}
                Finding::Stiffer | Finding::Softer => return Ok(Verdict::Relinearize),
            }
        }
        self.unchecked = 0.0;
        Ok(Verdict::Converged)
    }

    /// Takes `residual` to the new iterate. Returns the error left there over the size of the update, and
    /// the size of the residual.
    #[inline]
    fn secant_estimate(
        &mut self,
        cx: &mut Context<'_>,
        stage: &Stage<'_>,
        overshoot: f64,
        residual: &mut [f64],
        scratch: &mut [f64],
    ) -> Result<(f64, f64), Breakdown> {
        self.probe.weigh_rows(cx, stage.gamma_h, scratch);
        let n = residual.len();
        let pass = Secant {
            residual,
            beyond: &self.beyond_residual,
            weights: self.probe.row_weights(cx),
            share: 1.0 / (1.0 + overshoot),
            residual_size: Sum::default(),
            change: Sum::default(),
        };
        let Secant { residual_size, change, .. } = vector::run(n, pass);
        let mut squares = [residual_size.mean(n), change.mean(n)];
        cx.comm().pool(&mut squares, n);
        let [residual_size, change] = squares;
        if !residual_size.is_finite() && !cx.comm().all_finite(residual) {
            return Err(Breakdown::NotFinite);
        }
        let error_ratio = if residual_size == 0.0 { 0.0 } else { (residual_size / change).sqrt().min(MAX_ERROR_RATIO) };
        Ok((error_ratio, residual_size.sqrt()))
    }
}

/// Interpolates the residual at the new iterate, and sums its squares and those of its change.
struct Secant<'a> {
    residual: &'a mut [f64],
    beyond: &'a [f64],
    weights: &'a [f64],
    /// The new iterate's share of the way from the old one to the point beyond.
    share: f64,
    residual_size: Sum,
    change: Sum,
}

impl Pass for Secant<'_> {
    #[inline(always)]
    fn block<const L: usize>(&mut self, at: usize) {
        let (before, beyond) = (load::<L>(self.residual, at), load::<L>(self.beyond, at));
        let weights = load::<L>(self.weights, at);
        let change: [f64; L] = std::array::from_fn(|i| self.share * (beyond[i] - before[i]));
        let residual_size: [f64; L] = std::array::from_fn(|i| before[i] + change[i]);
        store(self.residual, at, residual_size);
        self.residual_size.add::<L>(std::array::from_fn(|i| (residual_size[i] * weights[i]).powi(2)));
        self.change.add::<L>(std::array::from_fn(|i| (change[i] * weights[i]).powi(2)));
    }
}
