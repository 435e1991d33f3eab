//! The trapezoidal rule. Its local error `h³ y''' / 12` is estimated from the third divided difference.

use super::controller::PredictiveController;
use super::differences::DividedDifferences;
use super::ringing::RingingMonitor;
use super::{Accepted, Engine, InterpolantAccuracy, Step};
use crate::base::breakdown::Breakdown;
use crate::base::context::Context;
use crate::base::polynomial::Polynomial;
use crate::base::vector;
use crate::nonlinear::StageSolver;
use crate::nonlinear::iteration::Stage;
use crate::nonlinear::stiffness_loss::SolvedStep;

const ORDER: usize = 2;
/// The error that the next step aims at.
const TARGET_ERROR: f64 = 0.3;
/// The error allowed in the stage equation. It is small, because the method does not damp that error in stiff components.
const STAGE_TOLERANCE: f64 = 0.02;
/// The error is `(y - prediction) / 2`, divided by a number that is 6 at a constant step size and is limited to this. After a
/// sharp cut of the step, as at a jump of `f`, the distant past would otherwise make the estimate too small.
const MAX_ERROR_DIVISOR: f64 = 12.0;

pub(super) struct TrapezoidEngine {
    history: DividedDifferences,
    controller: PredictiveController,
    /// `y'` at the start of the step.
    slope: Vec<f64>,
    ringing: RingingMonitor,
    prediction: Vec<f64>,
    base: Vec<f64>,
}

impl TrapezoidEngine {
    pub fn new(n: usize) -> Self {
        Self {
            history: DividedDifferences::new(n),
            controller: PredictiveController::new((ORDER + 1) as f64, TARGET_ERROR, 1.5),
            slope: vec![0.0; n],
            ringing: RingingMonitor::new(n),
            prediction: vec![0.0; n],
            base: vec![0.0; n],
        }
    }
}

impl Engine for TrapezoidEngine {
    fn restart(&mut self, _: &mut Context<'_>, _: f64, y: &[f64], slope: &[f64]) {
        self.history.restart(y, slope);
        self.controller.restart();
        self.slope.copy_from_slice(slope);
        self.ringing.restart();
    }

    fn first_error_power(&self) -> f64 {
        2.0
    }

    fn attempt(
        &mut self,
        cx: &mut Context<'_>,
        stages: &mut StageSolver<'_>,
        step: &Step<'_>,
        y_new: &mut [f64],
    ) -> Result<f64, Breakdown> {
        self.history.set_step(step.h);
        let degree = self.history.degree();
        let weights = self.history.extrapolation().value;
        vector::combine(&mut self.prediction, &weights[..=degree], self.history.differences().all());
        let gamma_h = 0.5 * step.h;
        vector::combine_from(&mut self.base, step.y, &[gamma_h], &self.slope);
        let stage = Stage { t: step.t + step.h, gamma_h, base: &self.base, tolerance: STAGE_TOLERANCE };
        stages
            .solve(cx, &stage, &self.prediction, y_new)
            .map_err(|breakdown| self.ringing.classify_failure(breakdown))?;
        // The first step has only a line to compare with, so it is judged as if of order 1.
        let error = 0.5 * cx.distance(y_new, &self.prediction) / weights[degree + 1].min(MAX_ERROR_DIVISOR);
        if error <= 1.0 {
            // In a stiff component `y'` alternates in sign. If the stiffness is lost, that false `y'` enters the state, and it
            // can cancel the true one so that the convergence test sees nothing.
            if step.limits.fixed.is_none() {
                let reverses =
                    |i: usize| (self.base[i] - step.y[i]) * (y_new[i] - self.base[i]) * cx.weights[i].powi(2) < -1.0;
                let may_be_hidden = cx.comm().any((0..y_new.len()).any(reverses));
                stages.check_stiffness_loss(
                    cx,
                    &SolvedStep { t: step.t, y: step.y, last: stage, y_new, farthest: &self.base, may_be_hidden },
                )?;
            }
            self.ringing.check_drift(cx, &stage, &self.prediction, y_new)?;
        }
        Ok(error)
    }

    fn accept(
        &mut self,
        cx: &mut Context<'_>,
        step: &Step<'_>,
        y_new: &[f64],
        accepted: Accepted,
    ) -> Result<f64, Breakdown> {
        let inverse_gamma_h = 2.0 / step.h;
        let new_slope = &mut self.prediction;
        vector::map(new_slope, [y_new, &self.base], |_, z, base| (z - base) * inverse_gamma_h);
        self.ringing.record_step(cx, &self.slope, new_slope);
        std::mem::swap(&mut self.slope, new_slope);
        self.history.push(y_new, ORDER);
        if step.limits.fixed.is_none() && self.ringing.is_due_for_damping() {
            // The derivative of the parabola through the last three states is as accurate, and has almost none of the ringing.
            vector::combine(&mut self.slope, &[step.h.recip(); ORDER], self.history.differences().starting_at(1));
        }
        Ok(self.controller.accept(step.h, accepted))
    }

    fn reject(&mut self, _: &Context<'_>, error: f64, refactorization_cost: f64) -> f64 {
        self.controller.reject(error, refactorization_cost)
    }

    fn interpolant(&self, _: &[f64], out: &mut Polynomial) -> InterpolantAccuracy {
        self.history.interpolant(ORDER, out);
        InterpolantAccuracy::Controlled
    }
}
