//! The time-stepping methods. Each is an [`Engine`]: it attempts a step, estimates the local error and proposes the next step
//! size. Whether to accept the step, and where to stop, is decided by the caller. Errors are in units of the tolerance.
//!
//! | File | Job |
//! |---|---|
//! | `explicit`, `rosenbrock`, `esdirk`, `radau` | Tsit5, Rodas5P, the diagonally implicit Runge-Kutta methods, Radau IIA |
//! | `multistep`, `fixed_multistep`, `stability` | The BDFs, their start at a fixed step, and their stability limit |
//! | `trapezoid`, `ringing` | The trapezoidal rule, and its undamped stiff components |
//! | `history` | The divided differences of past states |
//! | `controller` | Step size control |
//! | `factory` | The engine for a method |

mod controller;
pub(crate) mod differences;
mod esdirk;
mod explicit;
pub(crate) mod factory;
mod fixed_multistep;
mod multistep;
pub(crate) mod radau;
mod ringing;
mod rosenbrock;
mod stability;
mod trapezoid;

use crate::base::breakdown::Breakdown;
use crate::base::context::Context;
use crate::base::polynomial::Polynomial;
use crate::nonlinear::StageSolver;

/// A step from `(t, y)`.
#[derive(Clone, Copy)]
pub(crate) struct Step<'a> {
    pub t: f64,
    pub y: &'a [f64],
    /// The step size, which is negative when time runs backward. Step size control works on ratios, and never sees the sign.
    pub h: f64,
    /// The time from `t` to the next stop, as a magnitude. `f` must not be called beyond the stop.
    pub remaining: f64,
    pub limits: StepLimits,
}

impl Step<'_> {
    /// The size of the next step, if this step proposes `ratio`. After a step that ends on a stop, it is taken to stay the same.
    #[inline]
    pub fn next(&self, ratio: f64) -> f64 {
        let h = self.h.abs();
        if h < self.remaining { self.limits.fit(h * ratio, self.remaining - h).copysign(self.h) } else { self.h }
    }
}

/// The user's `max_step` and `fixed_step`, as magnitudes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct StepLimits {
    pub max: f64,
    pub fixed: Option<f64>,
}

impl StepLimits {
    /// A step may be stretched by this factor to land on a stop.
    const STRETCH: f64 = 1.05;

    /// The step to take for a proposal `h`, with the time `remaining` to the next stop. If two steps will reach the stop, they
    /// are made equal, so that the second is not tiny.
    #[inline]
    pub fn fit(self, h: f64, remaining: f64) -> f64 {
        if let Some(h) = self.fixed {
            return h.min(remaining);
        }
        let h = h.min(self.max);
        if remaining <= (Self::STRETCH * h).min(self.max) {
            remaining
        } else if remaining < 2.0 * h {
            0.5 * remaining
        } else {
            h
        }
    }
}

/// How far a step's interpolant can be trusted.
#[derive(Debug, Clone, Copy)]
pub(crate) enum InterpolantAccuracy {
    /// The error test also bounds the error of the interpolant.
    Controlled,
    /// The error test does not bound the error of stiff components between the ends of the step. `gamma_h` is that of the step.
    NonStiffOnly { gamma_h: f64 },
    /// As `NonStiffOnly`, but the polynomial satisfies the equation at the nodes of Radau IIA, so it must be checked elsewhere.
    Collocated { gamma_h: f64 },
}

/// What limits the step size.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Limit {
    /// The error of the solution itself.
    Accuracy,
    /// The stability of an explicit method, for a mode that is much faster than the solution.
    Stability {
        /// `|hλ|`.
        h_lambda: f64,
        /// The relative change of `y'` over a step, or 0 if `y'` is mere noise.
        slope_change: f64,
    },
    /// A fast mode near the imaginary axis.
    Undamped,
    /// Something other than the error, such as `max_step`, so that a higher order would not lengthen the step.
    Other,
}

/// One method, with whatever it remembers of past steps.
pub(crate) trait Engine {
    /// Forgets the past. `slope` is `y'` at `(t, y)`.
    fn restart(&mut self, cx: &mut Context<'_>, t: f64, y: &[f64], slope: &[f64]);
    /// The power of `h` in the error estimate of a first step.
    fn first_error_power(&self) -> f64;
    /// Writes the new state, and returns the norm of its estimated error. The step passes if that is at most 1.
    fn attempt(
        &mut self,
        cx: &mut Context<'_>,
        stages: &mut StageSolver<'_>,
        step: &Step<'_>,
        y_new: &mut [f64],
    ) -> Result<f64, Breakdown>;
    /// Commits the last attempt, and returns the ratio of the next step size to this one. After a failure the step can still be
    /// attempted again.
    fn accept(
        &mut self,
        cx: &mut Context<'_>,
        step: &Step<'_>,
        y_new: &[f64],
        accepted: Accepted,
    ) -> Result<f64, Breakdown>;
    /// Notes that the last attempt failed the error test, and returns the factor by which to shrink the step size.
    fn reject(&mut self, cx: &Context<'_>, error: f64, refactorization_cost: f64) -> f64;
    /// What has limited the size of the last steps, as far as the method can tell.
    fn limit(&self) -> Limit {
        Limit::Accuracy
    }
    /// Writes the polynomial that interpolates the last accepted step, which began at `y`.
    fn interpolant(&self, y: &[f64], out: &mut Polynomial) -> InterpolantAccuracy;
}

/// What step size control needs to know of an accepted step.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Accepted {
    pub error: f64,
    /// An earlier attempt at this step failed.
    pub was_retried: bool,
    /// A negative component of the new state was set to 0, because the user declared it non-negative.
    pub was_clipped: bool,
    /// See [`StageSolver::refactorization_cost`].
    pub refactorization_cost: f64,
}

/// The options from which an engine is built, apart from its method.
#[derive(Debug, Clone, Copy)]
pub(crate) struct EngineConfig {
    pub n: usize,
    pub rtol: f64,
    pub max_order: usize,
    pub step_is_fixed: bool,
    pub has_higher_index: bool,
}
