//! Radau IIA of orders 5, 9 and 13, with 3, 5 and 7 stages (Hairer and Wanner, section IV.8).
//!
//! An attempt predicts the stages, solves for them together, and estimates the error of the collocation polynomial near both ends
//! of the step. If that passes, it solves the last stage once more by itself, under the test of `docs/convergence.md`.

use super::controller::PredictiveController;
use super::{Accepted, Engine, InterpolantAccuracy, Limit, Step};
use crate::base::breakdown::Breakdown;
use crate::base::context::{Context, Solve};
use crate::base::polynomial::Polynomial;
use crate::base::vector::{self, Rows};
use crate::nonlinear::StageSolver;
use crate::nonlinear::collocation::{CollocationSolver, IterationReport};
use crate::nonlinear::coupled::Collocation;
use crate::nonlinear::iteration::Stage;
use crate::nonlinear::stiffness_loss::SolvedStep;
use halode_tableaus::{RADAU5, RADAU9, RADAU13, Radau};

const TABLEAUS: [&Radau; 3] = [&RADAU5, &RADAU9, &RADAU13];
/// For each tableau after the first, the `rtol` below which it is faster than the tableau before.
const HIGHER_ORDER_RTOLS: [f64; 2] = [2e-4, 2e-7];
/// The order changes once this many steps in a row have called for the change.
const STEPS_BEFORE_ORDER_CHANGE: i32 = 6;
const MAX_STAGES: usize = 7;
/// The next step size is this share of the size that would just pass the error test.
const SAFETY: f64 = 0.85;
/// The error allowed when the last stage is solved by itself, and in the linear solves of the error estimates.
const CHECK_TOLERANCE: f64 = 0.06;
/// The step size grows no further than to where the iteration is expected to converge at this rate.
const TARGET_RATE: f64 = 0.25;
/// Filtering the error estimate a second time may lower it by at most this factor.
const MAX_REFILTER_GAIN: f64 = 10.0;
/// The error of a stiff component does not add up over the steps, so only this share of it counts.
const STIFF_SHARE: f64 = 0.5;
/// With constraints, the residual does not bound the error. If the iteration converged more slowly than this, the last stage
/// then gets a Jacobian of its own.
const RELINEARIZING_RATE: f64 = 0.02;
/// The Newton iterations in a typical step.
const TYPICAL_ITERATIONS: f64 = 3.0;

pub(super) struct RadauEngine {
    /// The index in `TABLEAUS` for the next attempt.
    level: usize,
    /// The highest index that pays at this tolerance.
    top_level: usize,
    /// The steps in a row that called for a higher order or, if negative, for a lower one.
    order_streak: i32,
    rtol: f64,
    /// The tableau of the last attempt.
    used: &'static Radau,
    controller: PredictiveController,
    solver: CollocationSolver,
    stage_tolerance: f64,
    report: IterationReport,
    /// The stages minus the state, for the last attempt and for the last accepted step.
    increments: Rows,
    previous_increments: Rows,
    previous_step: Option<PreviousStep>,
    /// `M y'` at the start of the step, and at the end of the attempt.
    mass_slope: Vec<f64>,
    new_mass_slope: Vec<f64>,
    /// An attempt at this step was rejected. The estimate may contain an error of the previous step, in a stiff component, that no
    /// shorter step removes. So a failing estimate is filtered by `W⁻¹ M` once more.
    filters_twice: bool,
    base: Vec<f64>,
    work: Vec<f64>,
}

#[derive(Clone, Copy)]
struct PreviousStep {
    tableau: &'static Radau,
    h: f64,
}

fn level_for(rtol: f64) -> usize {
    HIGHER_ORDER_RTOLS.iter().filter(|&&threshold| rtol < threshold).count()
}

/// The most stages that the method takes at this tolerance.
pub(crate) fn stages_for(rtol: f64) -> usize {
    TABLEAUS[level_for(rtol)].c.len()
}

fn controller(tableau: &Radau) -> PredictiveController {
    let stages = tableau.c.len();
    PredictiveController::new((stages + 1) as f64, SAFETY.powi(stages as i32 + 1), TYPICAL_ITERATIONS * stages as f64)
}

impl RadauEngine {
    /// The error estimate is that of the interpolant, and the new state is far more accurate than `rtol`. The tolerance of the
    /// iteration, about `√rtol`, preserves that accuracy.
    pub fn new(n: usize, rtol: f64, may_raise_order: bool) -> Self {
        let top_level = if may_raise_order { level_for(rtol) } else { 0 };
        let stages = TABLEAUS[top_level].c.len();
        Self {
            level: top_level,
            top_level,
            order_streak: 0,
            rtol,
            used: TABLEAUS[top_level],
            controller: controller(TABLEAUS[top_level]),
            solver: CollocationSolver::new(n, stages),
            stage_tolerance: (if top_level > 0 { 0.25 } else { 1.0 } * rtol.sqrt())
                .max(10.0 * f64::EPSILON / rtol)
                .min(0.03),
            report: IterationReport::default(),
            increments: Rows::new(stages, n),
            previous_increments: Rows::new(stages, n),
            previous_step: None,
            mass_slope: vec![0.0; n],
            new_mass_slope: vec![0.0; n],
            filters_twice: false,
            base: vec![0.0; n],
            work: vec![0.0; n],
        }
    }

    /// Lowers the order while something other than the error limits the step size, and raises it again once the error does. With
    /// `s` stages the relative error goes as `h^(s+1)`, which predicts the error with two stages fewer.
    fn adapt_order(&mut self, error: f64, has_grown: bool) {
        let power = (self.used.c.len() + 1) as f64;
        let lower_order_suffices = || (error * self.rtol).powf(1.0 - 2.0 / power) < 0.1 * self.rtol;
        self.order_streak = if self.level < self.top_level && error > 0.1 {
            self.order_streak.max(0) + 1
        } else if self.level > 0 && !has_grown && error < 1e-2 && lower_order_suffices() {
            self.order_streak.min(0) - 1
        } else {
            0
        };
        if self.order_streak.abs() >= STEPS_BEFORE_ORDER_CHANGE {
            self.level = if std::mem::take(&mut self.order_streak) > 0 { self.level + 1 } else { self.level - 1 };
            self.controller = controller(TABLEAUS[self.level]);
        }
    }

    /// Predicts the stages by extrapolating the collocation polynomial of the last step.
    fn predict(&mut self, h: f64) {
        let Some(previous_step) = self.previous_step else { return self.increments.all_mut().fill(0.0) };
        let (nodes, ratio) = (previous_step.tableau.c, h / previous_step.h);
        for (i, c) in self.used.c.iter().enumerate() {
            // The Lagrange basis on 0 and the nodes. `first_slope` holds its derivatives at 0, which supply its denominators.
            let (theta, mut weights) = (1.0 + (ratio * c).max(f64::EPSILON), [0.0; MAX_STAGES]);
            let product =
                nodes.iter().fold(theta, |product, node| product * (node - theta)) / nodes.iter().product::<f64>();
            for ((weight, node), slope) in weights.iter_mut().zip(nodes).zip(previous_step.tableau.first_slope) {
                *weight = product * slope * node / (node - theta);
            }
            weights[nodes.len() - 1] -= 1.0;
            vector::combine(&mut self.increments[i], &weights[..nodes.len()], self.previous_increments.all());
        }
    }

    /// Solves the last stage on its own, for the new state.
    fn solve_last_stage(
        &mut self,
        cx: &mut Context<'_>,
        stages: &mut StageSolver<'_>,
        step: &Step<'_>,
        y_new: &mut [f64],
    ) -> Result<(), Breakdown> {
        let (last, gamma_h) = (self.used.c.len() - 1, self.used.gamma * step.h);
        vector::map(&mut self.work, [step.y, &self.increments[last]], |_, y, z| y + z);
        vector::combine(&mut self.base, self.used.last_slope, self.increments.all());
        vector::map(&mut self.base, [&self.work; 2], |slope, z, _| z - self.used.gamma * slope);
        let stage = Stage { t: step.t + step.h, gamma_h, base: &self.base, tolerance: CHECK_TOLERANCE };
        if self.report.rate > RELINEARIZING_RATE && cx.properties.has_constraints {
            stages.discard_matrix();
        }
        stages.solve(cx, &stage, &self.work, y_new)?;
        if step.limits.fixed.is_none() {
            if cx.distance(y_new, &self.work) > 1.0 {
                return Err(Breakdown::NoConvergence);
            }
            // A Jacobian from the middle of the step says nothing of the stiffness before and after.
            let solved = SolvedStep { t: step.t, y: step.y, last: stage, y_new, farthest: y_new, may_be_hidden: true };
            stages.check_stiffness_loss(cx, &solved)?;
        }
        vector::subtract(&mut self.increments[last], y_new, step.y);
        let inverse = gamma_h.recip();
        vector::map(&mut self.new_mass_slope, [y_new, &self.base], |_, z, base| (z - base) * inverse);
        cx.apply_mass(&mut self.new_mass_slope, &mut self.work);
        Ok(())
    }

    /// The norm of `W⁻¹ γh (f - M u')` at the start of the step, where `u` is the collocation polynomial.
    fn estimate_error(&mut self, cx: &mut Context<'_>, step: &Step<'_>) -> Result<f64, Breakdown> {
        let (gamma, estimate) = (self.used.gamma, &mut self.work);
        vector::combine(estimate, self.used.first_slope, self.increments.all());
        cx.apply_mass(estimate, &mut self.base);
        vector::map(estimate, [&self.mass_slope; 2], |slope, rate, _| gamma * (step.h * rate - slope));
        let solve =
            Solve { t: step.t, y: step.y, gamma_h: gamma * step.h, tolerance: CHECK_TOLERANCE, is_iterated: true };
        cx.estimate(solve, estimate)?;
        let error = cx.norm(estimate);
        if error <= 1.0 || !self.filters_twice {
            return Ok(error);
        }
        cx.apply_mass(estimate, &mut self.base);
        cx.estimate(solve, estimate)?;
        Ok(cx.norm(estimate).max(error / MAX_REFILTER_GAIN))
    }

    /// Estimates the error of stiff components, which the estimate at the start of the step does not show. In a mode with a large
    /// `|hλ|`, the new state is off by the error of `u'` at the end of the step, divided by `λ`. One Newton correction of a stage
    /// equation near the end gives the error of `u` there. `steepness` converts that to the error of `h u'` at the end, and
    /// `γ W⁻¹ M` divides it by `hλ`.
    fn estimate_stiff_error(
        &mut self,
        cx: &mut Context<'_>,
        step: &Step<'_>,
        point: &mut [f64],
    ) -> Result<f64, Breakdown> {
        let Radau { gamma, probe, .. } = self.used;
        vector::combine_from(point, step.y, probe.value, self.increments.all());
        vector::advance(&mut self.base, point, -gamma, probe.slope, self.increments.all());
        let stage = Stage {
            t: step.t + probe.theta * step.h,
            gamma_h: gamma * step.h,
            base: &self.base,
            tolerance: CHECK_TOLERANCE,
        };
        stage.residual(cx, point, &mut self.work, &mut self.new_mass_slope);
        cx.estimate(stage.solve_at(point), &mut self.work)?;
        if gamma * probe.steepness * cx.norm(&self.work) <= 1.0 {
            return Ok(0.0);
        }
        cx.apply_mass(&mut self.work, &mut self.new_mass_slope);
        cx.estimate(stage.solve_at(point), &mut self.work)?;
        Ok(STIFF_SHARE * gamma * probe.steepness * cx.norm(&self.work))
    }
}

impl Engine for RadauEngine {
    fn restart(&mut self, cx: &mut Context<'_>, t: f64, y: &[f64], _: &[f64]) {
        self.controller.restart();
        (self.previous_step, self.filters_twice) = (None, false);
        cx.rhs(t, y, &mut self.mass_slope);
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
        let tableau = TABLEAUS[self.level];
        self.used = tableau;
        self.predict(step.h);
        let equation = Collocation { tableau, t: step.t, y: step.y, h: step.h, tolerance: self.stage_tolerance };
        let z = &mut self.increments.all_mut()[..tableau.c.len() * y_new.len()];
        self.report = match self.solver.solve(cx, stages, &equation, z) {
            Err(_) if step.limits.fixed.is_some() => {
                self.solver.sweep(cx, stages, &equation, z).map(|()| IterationReport::default())?
            }
            outcome => outcome?,
        };
        if step.limits.fixed.is_some() {
            return self.solve_last_stage(cx, stages, step, y_new).map(|()| 0.0);
        }
        let mut error = self.estimate_error(cx, step)?;
        if error <= 1.0 {
            let stiff = self.estimate_stiff_error(cx, step, y_new)?;
            error = if stiff <= error { error } else { stiff };
        }
        if error <= 1.0 {
            self.solve_last_stage(cx, stages, step, y_new)?;
        } else {
            vector::map(y_new, [step.y, &self.increments[tableau.c.len() - 1]], |_, y, z| y + z);
        }
        Ok(error)
    }

    fn accept(
        &mut self,
        cx: &mut Context<'_>,
        step: &Step<'_>,
        _: &[f64],
        accepted: Accepted,
    ) -> Result<f64, Breakdown> {
        std::mem::swap(&mut self.increments, &mut self.previous_increments);
        std::mem::swap(&mut self.mass_slope, &mut self.new_mass_slope);
        let has_grown = self.previous_step.is_none_or(|previous_step| step.h / previous_step.h > 1.5);
        (self.previous_step, self.filters_twice) = (Some(PreviousStep { tableau: self.used, h: step.h }), false);
        let refactorization_cost =
            accepted.refactorization_cost * CollocationSolver::factorization_weight(cx, self.used.c.len());
        let ratio = self.controller.accept(step.h, Accepted { refactorization_cost, ..accepted });
        self.adapt_order(accepted.error, has_grown);
        Ok(if self.report.is_significant { ratio.min((TARGET_RATE / self.report.rate).sqrt().max(1.0)) } else { ratio })
    }

    fn reject(&mut self, _: &Context<'_>, error: f64, refactorization_cost: f64) -> f64 {
        self.filters_twice = true;
        self.controller.reject(error, refactorization_cost)
    }

    fn limit(&self) -> Limit {
        if self.order_streak < 0 || self.level < self.top_level { Limit::Other } else { Limit::Accuracy }
    }

    fn interpolant(&self, y: &[f64], out: &mut Polynomial) -> InterpolantAccuracy {
        out.set_through(y, self.used.c, self.previous_increments.all());
        InterpolantAccuracy::Collocated {
            gamma_h: self.previous_step.map_or(0.0, |previous_step| previous_step.tableau.gamma * previous_step.h),
        }
    }
}
