//! The convergence test of a stage. `docs/convergence.md` derives it, and says what it can miss.
//!
//! A stage solves `F(z) = M (z - base) - γh f(t, z) = 0` with the matrix `W = M - γh J`, whose `J` may be old.
//!
//! A small correction proves nothing, because a matrix `W` that is too stiff makes every correction small. So the test rests
//! on the residual `F`:
//!
//! 1. A residual bounds the error, whatever `W` is. While the residuals since the last full check add up to only a few
//!    tolerances, an update that is expected to suffice is accepted with no further evaluation of `F`.
//! 2. Otherwise `F` is evaluated again, and the secant through the two residuals estimates the remaining error.
//! 3. The secant sees only the direction of the update. If the new residual is large enough to hide an error in another
//!    direction, the [`Probe`] compares a fresh product `J v` with the old one, to confirm that `W` still describes `f`.
//!
//! All norms are weighted so that 1 is the tolerance of the step. The units of the rows, the components and the time do not matter.

use super::iteration::Stage;
use super::probe::{Finding, Probe};
use crate::base::breakdown::Breakdown;
use crate::base::context::Context;
use crate::base::vector::{self, Pass, Sum, load, store};

/// The bound on the sum of the residuals of stages that were accepted without a check, in tolerances.
const UNCHECKED_BUDGET: f64 = 8.0;
/// With an old Jacobian, `F` is evaluated this share of the update beyond the new iterate. The root then lies between the two
/// evaluations, so the secant sees a kink of `f` just short of the root.
const OVERSHOOT: f64 = 0.5;
/// The least ratio of the remaining error to the correction that is believed. `W⁻¹` can magnify a part of the residual that is
/// too small to show in its norm.
const MIN_ERROR_RATIO: f64 = 1e-3;
/// The largest ratio of the remaining error to the correction that is assumed. With noise in `f`, the residual may not respond
/// to an update at all, and the secant would give infinity.
const MAX_ERROR_RATIO: f64 = 100.0;
/// The error that may remain, in tolerances, if the whole correction lay in the mode that converges most slowly.
const MAX_HIDDEN_ERROR: f64 = 0.5;
/// A correction below this share of the state is lost in its rounding.
const STATE_ROUNDING: f64 = 4.0 * f64::EPSILON;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Verdict {
    Converged,
    Continue,
    /// The matrix no longer describes `f`. The iteration must go on with a new Jacobian.
    Relinearize,
}

/// When the Jacobian in `W` was evaluated.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Linearization {
    EarlierStage,
    ThisStage,
    /// In this stage, at an iterate where the probe had rejected the previous Jacobian.
    AfterFailedProbe,
}

/// An update `z ← z + step` that has been made.
#[derive(Clone, Copy)]
pub(super) struct Update<'a> {
    /// The new iterate.
    pub z: &'a [f64],
    pub step: &'a [f64],
    /// The norm of Newton's correction.
    pub size: f64,
    /// The rate of convergence that results from `W` having been factored with another `γh`, if its Jacobian is exact.
    pub mismatch: f64,
    /// The rate of convergence that the nonlinear solver reported; see `Iteration::report_contraction`.
    pub reported_rate: Option<f64>,
    pub linearization: Linearization,
}

pub(super) struct ConvergenceTest {
    pub probe: Probe,
    /// The sum of the norms of the residuals since the last check that passed.
    unchecked: f64,
    /// The ratio of the remaining error to Newton's correction, as last measured.
    error_ratio: f64,
    /// The last check needed the probe, so the next check evaluates `f` and `J v` in one pass.
    needed_probe: bool,
    /// The point at which `F` is evaluated again, and `F` there.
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

    /// Makes the next large correction be checked, as is needed when the equations may have changed.
    pub fn forget_error_ratio(&mut self) {
        self.error_ratio = 1.0;
    }

    /// Whether Newton's correction is unlikely to finish the stage alone.
    #[inline]
    pub fn expects_more(&self, stage: &Stage<'_>, size: f64, mismatch: f64) -> bool {
        size * self.error_ratio.max(mismatch) > stage.tolerance
    }

    /// Judges an update. `residual` arrives as `F` at the old iterate. If the verdict is to continue, it leaves as `F` at the new one.
    #[inline]
    pub fn judge(
        &mut self,
        cx: &mut Context<'_>,
        stage: &Stage<'_>,
        update: Update<'_>,
        residual: &mut [f64],
        scratch: &mut [f64],
    ) -> Result<Verdict, Breakdown> {
        // A solver that reports a rate `θ` is of third order, so it leaves about `θ²` times Newton's correction.
        if let Some(ratio) = update.reported_rate {
            self.error_ratio = ratio.max(MIN_ERROR_RATIO);
        }
        if !self.expects_more(stage, update.size * update.reported_rate.unwrap_or(1.0), update.mismatch) {
            self.unchecked += cx.residual_norm(residual);
            if self.unchecked <= UNCHECKED_BUDGET {
                return Ok(Verdict::Converged);
            }
        }
        self.check(cx, stage, update, residual, scratch)
    }

    /// Evaluates `F` again, and applies the secant estimate and, if need be, the probe.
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
        if update.reported_rate.is_none() {
            self.error_ratio = error_ratio.max(MIN_ERROR_RATIO);
        }
        let min_ratio = MIN_ERROR_RATIO * update.reported_rate.map_or(1.0, |ratio| ratio.max(MIN_ERROR_RATIO));
        if update.size * error_ratio.max(min_ratio) > stage.tolerance
            && update.size > STATE_ROUNDING * cx.norm(update.z)
        {
            return Ok(Verdict::Continue);
        }
        // With constraints, a row of zeros in `M` makes this norm vast unless its residual is zero.
        self.needed_probe =
            if cx.properties.has_constraints { cx.residual_norm(residual) } else { residual_size } > stage.tolerance;
        // A closure's `J v` is a finite difference, which is too noisy to reject two Jacobians in a row.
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
                    // A solver that reports a rate has made two corrections. With constraints, the residual cannot confirm the second.
                    let corrections =
                        if update.reported_rate.is_some() && !cx.properties.has_constraints { 2 } else { 1 };
                    if (update.size * rate.powi(corrections)).max(residual_size * self.probe.gain()) > MAX_HIDDEN_ERROR
                    {
                        return Ok(Verdict::Continue);
                    }
                }
                // If `f` is stiffer than a Jacobian from this very stage, the corrections overshoot, and so they bound the error.
                Finding::Stiffer if update.linearization != Linearization::EarlierStage => {}
                Finding::Stiffer | Finding::LessStiff => return Ok(Verdict::Relinearize),
            }
        }
        self.unchecked = 0.0;
        Ok(Verdict::Converged)
    }

    /// Interpolates `residual` to the new iterate. Returns `‖F_new‖ / ‖F_new - F_old‖`, which estimates the ratio of the remaining
    /// error to the update, and `‖F_new‖`.
    #[inline]
    fn secant_estimate(
        &mut self,
        cx: &mut Context<'_>,
        stage: &Stage<'_>,
        overshoot: f64,
        residual: &mut [f64],
        scratch: &mut [f64],
    ) -> Result<(f64, f64), Breakdown> {
        let n = residual.len();
        let pass = Secant {
            residual,
            beyond: &self.beyond_residual,
            weights: self.probe.row_weights(cx, stage.gamma_h, scratch),
            share: 1.0 / (1.0 + overshoot),
            new: Sum::default(),
            change: Sum::default(),
        };
        let Secant { new, change, .. } = vector::run(n, pass);
        let mut squares = [new.mean(n), change.mean(n)];
        cx.comm().pool(&mut squares, n);
        let [new, change] = squares;
        if !new.is_finite() && !cx.comm().all_finite(residual) {
            return Err(Breakdown::NotFinite);
        }
        let error_ratio = if new == 0.0 { 0.0 } else { (new / change).sqrt().min(MAX_ERROR_RATIO) };
        Ok((error_ratio, new.sqrt()))
    }
}

/// One pass that interpolates the residual to the new iterate, and sums the squares of `F_new` and of `F_new - F_old`.
struct Secant<'a> {
    residual: &'a mut [f64],
    beyond: &'a [f64],
    weights: &'a [f64],
    /// Where the new iterate lies between the old iterate (0) and the point beyond (1).
    share: f64,
    new: Sum,
    change: Sum,
}

impl Pass for Secant<'_> {
    #[inline(always)]
    fn block<const L: usize>(&mut self, at: usize) {
        let (before, beyond) = (load::<L>(self.residual, at), load::<L>(self.beyond, at));
        let weights = load::<L>(self.weights, at);
        let change: [f64; L] = std::array::from_fn(|i| self.share * (beyond[i] - before[i]));
        let new: [f64; L] = std::array::from_fn(|i| before[i] + change[i]);
        store(self.residual, at, new);
        self.new.add::<L>(std::array::from_fn(|i| (new[i] * weights[i]).powi(2)));
        self.change.add::<L>(std::array::from_fn(|i| (change[i] * weights[i]).powi(2)));
    }
}
