//! The methods: each attempts a step, estimates its error and proposes the next.

mod controller;
mod esdirk;
mod explicit;
mod fixed_multistep;
pub(crate) mod history;
pub(crate) mod mode;
mod multistep;
pub(crate) mod radau;
mod ringing;
mod rosenbrock;
mod stability;
mod trapezoid;

use crate::base::context::Context;
use crate::base::method::Method;
use crate::base::polynomial::Polynomial;
use crate::base::system::{Breakdown, Properties};
use crate::nonlinear::StageSolver;
use esdirk::EsdirkEngine;
use halode_tableaus::{KENCARP4, KVAERNO5, RODAS5P, TRBDF2};
use multistep::{Formula, MultistepEngine};

/// A step from `(t, y)`.
#[derive(Clone, Copy)]
pub(crate) struct Step<'a> {
    pub t: f64,
    pub y: &'a [f64],
    /// Negative when time runs backward. Only formulas see the sign; control works on ratios.
    pub h: f64,
    /// The magnitude of the time left before `f` may no longer be called.
    pub remaining: f64,
    pub limits: StepLimits,
}

impl Step<'_> {
    /// The step that will follow if this one proposes `ratio`, unless it ends on a stop.
    #[inline]
    pub fn next(&self, ratio: f64) -> f64 {
        let h = self.h.abs();
        if h < self.remaining { self.limits.fit(h * ratio, self.remaining - h).copysign(self.h) } else { self.h }
    }
}

/// What the user said about the magnitude of a step.
#[derive(Debug, Clone, Copy)]
pub(crate) struct StepLimits {
    pub max: f64,
    pub fixed: Option<f64>,
}

impl StepLimits {
    /// A step may stretch by this to land on a stop.
    const STRETCH: f64 = 1.05;

    /// The step to take for a proposal `h`, with `remaining` left before a stop.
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
pub(crate) enum Fidelity {
    /// The error test covers it.
    Controlled,
    /// The error test is blind to stiff components between the step's ends.
    NonStiffOnly { gamma_h: f64 },
    /// The same, but the polynomial is right at the nodes of Radau IIA, so a check there would prove nothing.
    Collocated { gamma_h: f64 },
}

/// What holds the step down.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Limit {
    Accuracy,
    /// A mode that is much faster than the solution.
    Stiffness {
        /// `|hλ|`.
        reach: f64,
        /// The relative change of the slope in a step, or 0 if the slope is mere noise.
        turn: f64,
    },
    /// A fast mode near the imaginary axis.
    Undamped,
    /// Not the error, so a high order is of no use.
    Other,
}

pub(crate) trait Engine {
    /// Forgets the past. `slope` is `y'` at `(t, y)`.
    fn restart(&mut self, cx: &mut Context<'_>, t: f64, y: &[f64], slope: &[f64]);
    /// The power of `h` in the error estimate of a first step.
    fn first_error_power(&self) -> f64;
    /// Writes the new state, and returns its estimated error over the tolerance.
    fn attempt(
        &mut self,
        cx: &mut Context<'_>,
        stages: &mut StageSolver<'_>,
        step: &Step<'_>,
        y_new: &mut [f64],
    ) -> Result<f64, Breakdown>;
    /// Commits the attempt and returns the ratio of the next step to it. On failure nothing changes.
    fn accept(
        &mut self,
        cx: &mut Context<'_>,
        step: &Step<'_>,
        y_new: &[f64],
        verdict: Accepted,
    ) -> Result<f64, Breakdown>;
    /// Returns the ratio of the retry to an attempt that failed the error test.
    fn reject(&mut self, cx: &Context<'_>, error: f64, price_of_change: f64) -> f64;
    /// What has held the last steps down, as far as the method can tell.
    fn limit(&self) -> Limit {
        Limit::Accuracy
    }
    /// Writes the state over the last accepted step, which began at `y`.
    fn interpolant(&self, y: &[f64], out: &mut Polynomial) -> Fidelity;
}

/// What step control knows of an accepted step.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Accepted {
    pub error: f64,
    /// An earlier attempt at this step failed.
    pub was_retried: bool,
    /// A component of the new state was raised to 0.
    pub was_clipped: bool,
    /// See [`StageSolver::price_of_change`].
    pub price_of_change: f64,
}

/// All that an engine is built from, but its method.
#[derive(Debug, Clone, Copy)]
pub(crate) struct EngineConfig {
    pub n: usize,
    pub rtol: f64,
    pub max_order: usize,
    pub step_is_fixed: bool,
    pub has_higher_index: bool,
}

pub(crate) fn build(method: Method, config: EngineConfig, properties: Properties) -> Box<dyn Engine> {
    let EngineConfig { n, rtol, max_order, step_is_fixed, has_higher_index } = config;
    let esdirk = |tableau| EsdirkEngine::new(tableau, n, properties.is_split);
    let formula = match method {
        Method::Trapezoid => return Box::new(trapezoid::TrapezoidEngine::new(n)),
        Method::TrBdf2 => return Box::new(esdirk(&TRBDF2)),
        Method::KenCarp4 => return Box::new(esdirk(&KENCARP4)),
        Method::Kvaerno5 => return Box::new(esdirk(&KVAERNO5)),
        Method::Rodas5P => return Box::new(rosenbrock::RosenbrockEngine::new(&RODAS5P, n)),
        Method::Radau => {
            let may_raise_order = properties.factors_complex && !step_is_fixed && !has_higher_index;
            return Box::new(radau::RadauEngine::new(n, rtol, may_raise_order));
        }
        Method::Tsit5 => return Box::new(explicit::ExplicitEngine::new(n)),
        Method::Fbdf => Formula::FixedLeadingBdf,
        Method::Qndf => Formula::QuasiConstantNdf,
        Method::Qbdf => Formula::QuasiConstantBdf,
    };
    let multistep = MultistepEngine::new(formula, max_order, n);
    if step_is_fixed {
        Box::new(fixed_multistep::FixedStepMultistep::new(esdirk(&KENCARP4), multistep))
    } else {
        Box::new(multistep)
    }
}
