//! Diagonally implicit Runge-Kutta methods with an explicit first stage (ESDIRK): TR-BDF2, KenCarp4 and Kvaerno5.
//!
//! One engine runs any of their tableaus. On a split problem it runs KenCarp4 as the implicit half of an IMEX pair. `k_j` is `y'` at
//! stage `j`.

use super::controller::PredictiveController;
use super::{Accepted, Engine, InterpolantAccuracy, Step};
use crate::base::breakdown::Breakdown;
use crate::base::context::{Context, Solve};
use crate::base::polynomial::Polynomial;
use crate::base::vector::{self, Rows};
use crate::nonlinear::StageSolver;
use crate::nonlinear::iteration::Stage;
use crate::nonlinear::stiffness_loss::SolvedStep;
use halode_tableaus::{Esdirk, KENCARP4, KENCARP4_EXPLICIT};

const MAX_STAGES: usize = 7;
/// The next step size is this share of the size that would just pass the error test.
const SAFETY: f64 = 0.7;
/// The error allowed in a stage equation. It reaches the new state magnified by up to about 3.
const STAGE_TOLERANCE: f64 = 0.06;
/// The error allowed in the linear solve that filters the error estimate, which needs only one digit.
const ESTIMATE_TOLERANCE: f64 = 0.05;

pub(super) struct EsdirkEngine {
    method: &'static Esdirk,
    /// The tableau of the last attempt, which near a stop need not be `method`.
    used: &'static Esdirk,
    controller: PredictiveController,
    /// `h k_j` for each stage.
    increments: Rows,
    /// `k_0`.
    slope: Vec<f64>,
    /// An estimate of `y''`: the change of `k_0` over the previous step, divided by its size. It is zero after a restart.
    curvature: Vec<f64>,
    explicit: Option<ExplicitHalf>,
    /// The error estimate of a first step is not filtered by `W⁻¹`, so that the step cannot skip an initial transient. If it did,
    /// `h k_0` would be huge, and the interpolant useless.
    is_first_step: bool,
    gamma_h: f64,
    base: Vec<f64>,
    guess: Vec<f64>,
}

/// `h k_j` and `k_0` for the explicit part of a split problem.
struct ExplicitHalf {
    increments: Rows,
    slope: Vec<f64>,
}

fn explicit_slope(cx: &mut Context<'_>, t: f64, y: &[f64], out: &mut [f64]) {
    cx.explicit_rhs(t, y, out);
    cx.system.solve_mass(out);
}

impl EsdirkEngine {
    pub fn new(method: &'static Esdirk, n: usize, is_split: bool) -> Self {
        let stages = method.c.len();
        let power = method.order.min(method.embedded_order) + 1;
        Self {
            method,
            used: method,
            controller: PredictiveController::new(power as f64, SAFETY.powi(power as i32), 2.0 * (stages - 1) as f64),
            increments: Rows::new(stages, n),
            slope: vec![0.0; n],
            curvature: vec![0.0; n],
            explicit: is_split.then(|| ExplicitHalf { increments: Rows::new(stages, n), slope: vec![0.0; n] }),
            is_first_step: true,
            gamma_h: 0.0,
            base: vec![0.0; n],
            guess: vec![0.0; n],
        }
    }

    /// Kvaerno5 has a stage beyond the step. If that would cross a stop, KenCarp4 takes the step, because moving the stage's time
    /// would lose the order.
    fn tableau_for(&self, step: &Step<'_>) -> &'static Esdirk {
        let overshoots = self.method.c.iter().any(|&c| c > 1.0 && c * step.h.abs() > step.remaining);
        if overshoots { &KENCARP4 } else { self.method }
    }

    /// Sets `base` and `guess` for stage `i`.
    fn predict(&mut self, step: &Step<'_>, i: usize) {
        let Esdirk { a, c, predictor, gamma, .. } = self.used;
        vector::combine_from(&mut self.base, step.y, a[i], self.increments.all());
        vector::combine_from(&mut self.guess, step.y, predictor[i], self.increments.all());
        if i == 1 {
            vector::add_scaled(&mut self.guess, gamma * c[1] * step.h * step.h, &self.curvature);
        }
        if let Some(explicit) = &self.explicit {
            for vector in [&mut self.base, &mut self.guess] {
                vector::combine_onto(vector, 1.0, KENCARP4_EXPLICIT.a[i], explicit.increments.all());
            }
        }
    }

    fn estimate_error(
        &mut self,
        cx: &mut Context<'_>,
        stages: &StageSolver<'_>,
        step: &Step<'_>,
        y_new: &[f64],
    ) -> Result<f64, Breakdown> {
        let tableau = self.used;
        let count = tableau.c.len();
        let weights: [f64; MAX_STAGES] =
            std::array::from_fn(|j| if j < count { tableau.b(j) - tableau.b_hat[j] } else { 0.0 });
        let estimate = &mut self.guess;
        vector::combine(estimate, &weights[..count], self.increments.all());
        // An embedded formula that is itself a stage has been through W⁻¹ already. Filtering it again
        // would understate the error of a stiff component by the factor γh|λ|.
        let is_stage = tableau.b_hat[count - 1] == 0.0;
        if let Some(explicit) = &self.explicit {
            // Nothing damps the explicit part of the last update, so filtering would hide real errors.
            vector::combine_onto(estimate, 1.0, &weights[..count], explicit.increments.all());
        } else if !is_stage && !self.is_first_step {
            // (M - γh J)⁻¹ M removes what the method damps (Hosea and Shampine, 1996).
            cx.apply_mass(estimate, &mut self.base);
            let gamma_h = stages.factored().unwrap_or(self.gamma_h);
            cx.estimate(
                Solve { t: step.t + step.h, y: y_new, gamma_h, tolerance: ESTIMATE_TOLERANCE, is_iterated: true },
                estimate,
            )?;
        }
        Ok(cx.norm(estimate))
    }
}

impl Engine for EsdirkEngine {
    fn restart(&mut self, cx: &mut Context<'_>, t: f64, y: &[f64], slope: &[f64]) {
        self.controller.restart();
        self.slope.copy_from_slice(slope);
        self.curvature.fill(0.0);
        self.is_first_step = true;
        if let Some(explicit) = &mut self.explicit {
            explicit_slope(cx, t, y, &mut explicit.slope);
            vector::add_scaled(&mut self.slope, -1.0, &explicit.slope);
        }
    }

    fn first_error_power(&self) -> f64 {
        self.controller.power()
    }

    fn attempt(
        &mut self,
        cx: &mut Context<'_>,
        stages: &mut StageSolver<'_>,
        step: &Step<'_>,
        y_new: &mut [f64],
    ) -> Result<f64, Breakdown> {
        let tableau = self.tableau_for(step);
        self.used = tableau;
        self.gamma_h = tableau.gamma * step.h;
        vector::set_scaled(&mut self.increments[0], step.h, &self.slope);
        if let Some(explicit) = &mut self.explicit {
            vector::set_scaled(&mut explicit.increments[0], step.h, &explicit.slope);
        }
        let (count, inverse_gamma) = (tableau.c.len(), 1.0 / tableau.gamma);
        for i in 1..count {
            self.predict(step, i);
            let t = step.t + tableau.c[i] * step.h;
            let stage = Stage { t, gamma_h: self.gamma_h, base: &self.base, tolerance: STAGE_TOLERANCE };
            stages.solve(cx, &stage, &self.guess, y_new)?;
            // `h k_i` comes from the stage equation. Evaluating `f` would multiply the iteration's error by the stiffness.
            vector::map(&mut self.increments[i], [y_new, &self.base], |_, z, base| (z - base) * inverse_gamma);
            if let Some(explicit) = &mut self.explicit {
                explicit_slope(cx, t, y_new, &mut explicit.increments[i]);
                vector::scale(&mut explicit.increments[i], step.h);
            }
        }
        if let Some(explicit) = &self.explicit {
            let last_row = KENCARP4_EXPLICIT.a[count - 1];
            let missing: [f64; MAX_STAGES] = std::array::from_fn(|j| tableau.b(j) - last_row.get(j).unwrap_or(&0.0));
            vector::combine_onto(y_new, 1.0, &missing[..count], explicit.increments.all());
        }
        let error = self.estimate_error(cx, stages, step, y_new)?;
        // The estimate assumes one stiffness throughout the step.
        if error <= 1.0 && step.limits.fixed.is_none() {
            let last =
                Stage { t: step.t + step.h, gamma_h: self.gamma_h, base: &self.base, tolerance: ESTIMATE_TOLERANCE };
            stages.check_stiffness_loss(
                cx,
                &SolvedStep { t: step.t, y: step.y, last, y_new, farthest: y_new, may_be_hidden: false },
            )?;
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
        let (new_slope, inverse_h) = (&mut self.guess, 1.0 / step.h);
        if let Some(explicit) = &mut self.explicit {
            cx.rhs(step.t + step.h, y_new, new_slope);
            cx.system.solve_mass(new_slope);
            explicit_slope(cx, step.t + step.h, y_new, &mut self.base);
            if !cx.comm().all(vector::all_finite(new_slope) && vector::all_finite(&self.base)) {
                return Err(Breakdown::NotFinite);
            }
            std::mem::swap(&mut explicit.slope, &mut self.base);
        } else {
            vector::set_scaled(new_slope, inverse_h, &self.increments[self.used.c.len() - 1]);
        }
        vector::map(&mut self.curvature, [new_slope, &self.slope], |_, new, old| (new - old) * inverse_h);
        std::mem::swap(&mut self.slope, new_slope);
        self.is_first_step = false;
        Ok(self.controller.accept(step.h, accepted))
    }

    fn reject(&mut self, _: &Context<'_>, error: f64, refactorization_cost: f64) -> f64 {
        self.controller.reject(error, refactorization_cost)
    }

    fn interpolant(&self, y: &[f64], out: &mut Polynomial) -> InterpolantAccuracy {
        let dense = if self.explicit.is_some() { KENCARP4_EXPLICIT.dense } else { self.used.dense };
        let coefficients = out.reset(dense.len());
        coefficients[0].copy_from_slice(y);
        for (power, weights) in dense.iter().enumerate() {
            vector::combine(&mut coefficients[power + 1], weights, self.increments.all());
            if let Some(explicit) = &self.explicit {
                vector::combine_onto(&mut coefficients[power + 1], 1.0, weights, explicit.increments.all());
            }
        }
        InterpolantAccuracy::NonStiffOnly { gamma_h: self.gamma_h }
    }
}
