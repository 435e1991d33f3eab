//! A BDF at a fixed step size.
//!
//! A BDF usually starts at order 1 with tiny steps, which a fixed step forbids. So a one-step method takes the first steps, until
//! there are enough past states for the highest order. The BDF then stays at that order.

use super::esdirk::EsdirkEngine;
use super::multistep::MultistepEngine;
use super::{Accepted, Engine, InterpolantAccuracy, Step};
use crate::base::breakdown::Breakdown;
use crate::base::context::Context;
use crate::base::polynomial::Polynomial;
use crate::nonlinear::StageSolver;

pub(super) struct FixedStepMultistep {
    starter: EsdirkEngine,
    multistep: MultistepEngine,
    /// The last attempt was the starter's.
    is_starting: bool,
}

impl FixedStepMultistep {
    pub fn new(starter: EsdirkEngine, multistep: MultistepEngine) -> Self {
        Self { starter, multistep, is_starting: true }
    }
}

impl Engine for FixedStepMultistep {
    fn restart(&mut self, cx: &mut Context<'_>, t: f64, y: &[f64], slope: &[f64]) {
        self.starter.restart(cx, t, y, slope);
        self.multistep.restart(cx, t, y, slope);
    }

    fn first_error_power(&self) -> f64 {
        self.starter.first_error_power()
    }

    fn attempt(
        &mut self,
        cx: &mut Context<'_>,
        stages: &mut StageSolver<'_>,
        step: &Step<'_>,
        y_new: &mut [f64],
    ) -> Result<f64, Breakdown> {
        self.is_starting = !self.multistep.has_full_history();
        let engine: &mut dyn Engine = if self.is_starting { &mut self.starter } else { &mut self.multistep };
        engine.attempt(cx, stages, step, y_new)
    }

    fn accept(
        &mut self,
        cx: &mut Context<'_>,
        step: &Step<'_>,
        y_new: &[f64],
        accepted: Accepted,
    ) -> Result<f64, Breakdown> {
        if self.is_starting {
            self.starter.accept(cx, step, y_new, accepted)?;
        }
        self.multistep.advance_at_highest_order(step.h, y_new);
        Ok(1.0)
    }

    fn reject(&mut self, cx: &Context<'_>, error: f64, refactorization_cost: f64) -> f64 {
        self.starter.reject(cx, error, refactorization_cost)
    }

    fn interpolant(&self, y: &[f64], out: &mut Polynomial) -> InterpolantAccuracy {
        if self.is_starting { self.starter.interpolant(y, out) } else { self.multistep.interpolant(y, out) }
    }
}
