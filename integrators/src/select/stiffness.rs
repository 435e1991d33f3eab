//! Decides whether stability limits the step size of the explicit method, or would if that method ran.
//!
//! The evidence is `|hλ|`, where `λ` is the dominant eigenvalue of `M⁻¹ J`. The explicit engine estimates it at no cost. But where
//! `J` is far from normal, that estimate misses the modes of a wave equation and overstates those of an orbit. So the power
//! method also estimates `λ` from time to time, and before each change of method.
//!
//! A mode is called *decaying* if `λ` is real and negative, and *undamped* if `λ` lies near the imaginary axis.

use super::spectrum::Spectrum;
use super::{Position, RecentSteps};
use crate::base::context::Context;
use crate::methods::Limit;
use crate::nonlinear::eigenvalue::Eigenvalue;

/// A mode is undamped beyond this angle from the negative real axis, in degrees. Up to it, a BDF of order 4 is stable.
const UNDAMPED_ANGLE: f64 = 66.0;
/// The `|hλ|` at which the explicit method is expected to be stability-limited, until it has been seen to be at a lower value.
const MAX_STABILITY_LIMIT: f64 = 2.5;
/// The least `|hλ|` that is remembered as the stability limit.
const MIN_STABILITY_LIMIT: f64 = 0.75;
/// The explicit method is credited with steps of only this share of its stability limit, so that it is not left again at once.
const RETURN_SHARE: f64 = 0.6;
/// Beyond this `|hλ|`, an explicit step makes an undamped mode grow a little.
const UNDAMPED_LIMIT: f64 = 0.5;
/// An explicit step excites an undamped mode if that is not resolved, and `|hλ|` is also above this.
const MIN_EXCITING_H_LAMBDA: f64 = 1.0;
/// A mode is not resolved beyond `|hλ| = RESOLUTION rtol^(1/5)`. If it were as large as the solution, the error test would keep
/// the step to about half of that.
const RESOLUTION: f64 = 7.0;
/// Beyond this `|hλ|`, a mode limits the explicit step for certain, at any tolerance.
const CERTAIN_H_LAMBDA: f64 = 2.0;
/// The share of the steps that counts as stability-limited, where a mode may or may not be what limits them.
const UNCERTAIN_SHARE: f64 = 0.1;
/// A solve starts with an implicit method if a decaying mode has `|λ|` times the span above this.
const STIFF_SPAN: f64 = 1e4;
/// The explicit steps before the first estimate of `λ`. The interval then doubles.
const FIRST_ESTIMATE_INTERVAL: usize = 8;
/// The most explicit steps between two estimates of `λ`.
const MAX_ESTIMATE_INTERVAL: usize = 64;

#[inline]
fn is_undamped(lambda: Eigenvalue) -> bool {
    lambda.angle.is_some_and(|angle| angle > UNDAMPED_ANGLE)
}

pub(super) struct StiffnessDetector {
    spectrum: Spectrum,
    /// The `|hλ|` at which the explicit method was last stability-limited.
    stability_limit: f64,
    /// `RESOLUTION rtol^(1/5)`.
    resolved_h_lambda: f64,
    steps_since_estimate: usize,
    estimate_interval: usize,
    has_undamped_modes: bool,
}

impl StiffnessDetector {
    pub fn new(rtol: f64) -> Self {
        Self {
            spectrum: Spectrum::default(),
            stability_limit: MAX_STABILITY_LIMIT,
            resolved_h_lambda: RESOLUTION * rtol.powf(0.2),
            steps_since_estimate: 0,
            estimate_interval: FIRST_ESTIMATE_INTERVAL,
            has_undamped_modes: false,
        }
    }

    /// Counts accepted steps of any method, and takes note of what its engine found to limit them.
    pub fn count_steps(&mut self, steps: usize, limit: Limit) {
        self.steps_since_estimate += steps;
        self.has_undamped_modes |= limit == Limit::Undamped;
    }

    pub fn steps_since_estimate(&self) -> usize {
        self.steps_since_estimate
    }

    /// Whether an undamped mode has limited the step size of any method so far.
    pub fn has_undamped_modes(&self) -> bool {
        self.has_undamped_modes
    }

    /// Makes a new estimate of `λ`.
    pub fn update(&mut self, cx: &mut Context<'_>, at: &mut Position<'_>) -> Eigenvalue {
        self.steps_since_estimate = 0;
        self.spectrum.estimate_eigenvalue(cx, at)
    }

    /// The longest step that the explicit method is credited with, by the last estimate.
    pub fn longest_explicit_step(&self) -> f64 {
        self.spectrum.dominant().map_or(f64::INFINITY, |lambda| {
            let is_undamped = is_undamped(lambda) || self.has_undamped_modes;
            (if is_undamped { UNDAMPED_LIMIT } else { RETURN_SHARE * self.stability_limit }) / lambda.modulus
        })
    }

    /// About how many times longer than the explicit step a step of order 5 could be, if only accuracy limited it.
    pub fn possible_growth(&self, limit: Limit) -> f64 {
        match limit {
            // The relative change of `y'` over a step is the `|hλ|` of the solution itself.
            Limit::Stability { slope_change, .. } => 0.5 * self.resolved_h_lambda / slope_change,
            // The engine sees a decaying mode well. As it reports no stability limit, the solution is nearly as fast as the mode.
            _ if self.spectrum.dominant().is_some_and(Eigenvalue::is_negative) => 1.0,
            _ => f64::INFINITY,
        }
    }

    /// Whether a mode would limit the first explicit step, or decays so fast that it will limit the later ones.
    pub fn is_stiff_from_start(&mut self, cx: &mut Context<'_>, at: &mut Position<'_>) -> bool {
        let (limits_first_step, limits_span) = (MAX_STABILITY_LIMIT / at.h.abs(), STIFF_SPAN / at.time_to_end);
        if self.update(cx, at).modulus <= limits_first_step.min(limits_span) {
            return false;
        }
        // The first estimate starts from a random vector, so a second must confirm it.
        let lambda = self.update(cx, at);
        self.has_undamped_modes = lambda.modulus > limits_first_step && is_undamped(lambda);
        lambda.modulus > limits_first_step || (lambda.is_negative() && lambda.modulus > limits_span)
    }

    /// The `|hλ|` beyond which a mode is not resolved. The error test passes such a step only if the mode has almost no amplitude.
    #[inline]
    fn unresolved_h_lambda(&self) -> f64 {
        self.resolved_h_lambda.clamp(UNDAMPED_LIMIT, CERTAIN_H_LAMBDA)
    }

    /// Whether an explicit step of size `h` would excite an undamped mode, by the last estimate. The mode would grow up to the
    /// tolerance, and from then on limit the step size of any method.
    #[inline]
    pub fn would_excite(&self, h: f64) -> bool {
        self.spectrum.dominant().is_some_and(|lambda| {
            is_undamped(lambda) && lambda.modulus * h > self.unresolved_h_lambda().max(MIN_EXCITING_H_LAMBDA)
        })
    }

    /// Whether the next step [would excite](Self::would_excite) an undamped mode, and a new estimate confirms that.
    pub fn is_about_to_excite(&mut self, cx: &mut Context<'_>, at: &mut Position<'_>) -> bool {
        if !self.would_excite(at.h.abs()) {
            return false;
        }
        self.update(cx, at);
        self.has_undamped_modes |= self.would_excite(at.h.abs());
        self.would_excite(at.h.abs())
    }

    /// The share of explicit steps of size `h` that the last estimate of `λ` accounts for as stability-limited.
    fn share_by_eigenvalue(&self, h: f64) -> f64 {
        let Some(lambda) = self.spectrum.dominant() else { return 0.0 };
        let h_lambda = lambda.modulus * h;
        if h_lambda > self.unresolved_h_lambda() {
            if lambda.is_negative() && h_lambda < CERTAIN_H_LAMBDA { UNCERTAIN_SHARE } else { 1.0 }
        } else if is_undamped(lambda) && h_lambda > UNDAMPED_LIMIT {
            // The mode may be the solution itself. If it is not, its slow growth would end up in the answer.
            UNCERTAIN_SHARE
        } else {
            0.0
        }
    }

    /// The share of the recent explicit steps that stability limited, by `λ` or by the engine's own estimate.
    pub fn limited_share(&mut self, cx: &mut Context<'_>, at: &mut Position<'_>, recent: RecentSteps) -> f64 {
        let steps = recent.count as f64;
        let h = (recent.time / steps).min(at.h.abs());
        if self.steps_since_estimate >= self.estimate_interval || self.share_by_eigenvalue(h) == 1.0 {
            self.update(cx, at);
            self.estimate_interval = (2 * self.estimate_interval).min(MAX_ESTIMATE_INTERVAL);
        }
        self.share_by_eigenvalue(h).max(recent.stability_limited as f64 / steps) * (1.0 - recent.cut as f64 / steps)
    }

    /// Before the explicit method is left: whether an estimate of `λ` at this very point confirms that stability limits the step.
    pub fn confirms_limit(&mut self, cx: &mut Context<'_>, at: &mut Position<'_>) -> bool {
        let lambda = match self.spectrum.dominant() {
            Some(lambda) if self.steps_since_estimate == 0 => lambda,
            _ => self.update(cx, at),
        };
        if !lambda.is_negative() && lambda.modulus * at.h.abs() < UNDAMPED_LIMIT {
            return false;
        }
        if let Limit::Stability { h_lambda, .. } = at.limit {
            self.stability_limit = h_lambda.clamp(MIN_STABILITY_LIMIT, MAX_STABILITY_LIMIT);
        }
        self.has_undamped_modes |= is_undamped(lambda);
        true
    }
}
