//! Rosenbrock methods, of which there is Rodas5P: one Jacobian and one factorization in each step, and no iteration.
//!
//! The last stages act as Newton corrections of the new state, with the Jacobian from the start of the step. If stiffness is lost
//! within the step, they are too small, and so is the error estimate. So the engine checks their residuals; see
//! `docs/convergence.md`.

use super::controller::PredictiveController;
use super::{Accepted, Engine, InterpolantAccuracy, Step};
use crate::base::breakdown::Breakdown;
use crate::base::context::{Context, Solve};
use crate::base::matrix::Generation;
use crate::base::polynomial::Polynomial;
use crate::base::vector::{self, Rows};
use crate::nonlinear::StageSolver;
use halode_tableaus::Rosenbrock;

const MAX_STAGES: usize = 8;
/// The error that the next step aims at.
const TARGET_ERROR: f64 = 0.3;
/// The error allowed in an iterative linear solve. No iteration corrects it, and later stages multiply it by up to 150.
const LINEAR_TOLERANCE: f64 = 1e-4;
/// The error allowed in the linear solve that checks a residual, which needs only one digit.
const CHECK_TOLERANCE: f64 = 0.05;
/// A fixed step need not meet the tolerance, so its residual may stand for this many times its estimated error.
const FIXED_STEP_ALLOWANCE: f64 = 100.0;
/// The error that the last stage but one may leave, as a multiple of that stage. The ratio is about the factor by which some mode
/// has lost stiffness.
const MAX_STIFFNESS_LOSS: f64 = 10.0;
/// An error estimate that passes is not believed if the two stages before it predict more than this many tolerances.
const MAX_UNEXPECTED_DROP: f64 = 30.0;
/// Two step sizes that differ by less than this share differ only by rounding, and share a factorization.
const STEP_ROUNDING: f64 = 1e-12;

pub(super) struct RosenbrockEngine {
    method: &'static Rosenbrock,
    /// For each stage, `γ` times its weights of the rows of `increments`.
    coupling: [[f64; MAX_STAGES + 1]; MAX_STAGES],
    controller: PredictiveController,
    /// `h² ∂f/∂t`, then `k_j` for each stage.
    increments: Rows,
    /// `f` and `∂f/∂t` at the start of the step.
    f: Vec<f64>,
    dfdt: Vec<f64>,
    has_dfdt: bool,
    /// The generation of the Jacobian at the start of the step, once that has been evaluated.
    jacobian: Option<Generation>,
    /// The `γh` of the attempt.
    gamma_h: f64,
    /// `f` at the last stage.
    last_f: Vec<f64>,
    /// The right-hand side of the last stage, which is the residual that this stage corrects.
    last_residual: Vec<f64>,
    /// The residual that the last stage but one left in its own equation.
    earlier_residual: Vec<f64>,
    scratch: Vec<f64>,
}

impl RosenbrockEngine {
    pub fn new(method: &'static Rosenbrock, n: usize) -> Self {
        let weight = |i: usize, row: usize| match row.checked_sub(1) {
            None => method.d.get(i),
            Some(j) => method.coupling.get(i).and_then(|weights| weights.get(j)),
        };
        Self {
            method,
            coupling: std::array::from_fn(|i| {
                std::array::from_fn(|row| weight(i, row).map_or(0.0, |w| method.gamma * w))
            }),
            controller: PredictiveController::new(method.order as f64, TARGET_ERROR, 1.0),
            increments: Rows::new(method.c.len() + 1, n),
            f: vec![0.0; n],
            dfdt: vec![0.0; n],
            has_dfdt: false,
            jacobian: None,
            gamma_h: 0.0,
            last_f: vec![0.0; n],
            last_residual: vec![0.0; n],
            earlier_residual: vec![0.0; n],
            scratch: vec![0.0; n],
        }
    }

    /// Writes the right-hand side of the linear system for `k_i` to the row of `k_i`. `u` is scratch space.
    #[inline]
    fn assemble_stage(&mut self, cx: &mut Context<'_>, step: &Step<'_>, i: usize, u: &mut [f64]) {
        let n = u.len();
        let (earlier, k) = self.increments.split(i + 1);
        vector::combine_from(u, step.y, self.method.a[i], &earlier[n..]);
        if i == 0 {
            k.copy_from_slice(&self.f);
        } else {
            cx.rhs(step.t + self.method.c[i] * step.h, u, k);
        }
        let is_last = i + 1 == self.method.c.len();
        if is_last {
            vector::set_scaled(&mut self.last_f, 1.0, k);
        }
        let weights = &self.coupling[i][..=i];
        if cx.properties.has_mass {
            vector::combine_onto(k, self.gamma_h, &weights[..1], earlier);
            vector::combine(&mut self.scratch, &weights[1..], &earlier[n..]);
            // `f` has been evaluated, so `u` is free.
            cx.system.mass_times(&self.scratch, u);
            vector::add_scaled(k, 1.0, u);
        } else {
            vector::combine_onto(k, self.gamma_h, weights, earlier);
        }
        if is_last {
            vector::set_scaled(&mut self.last_residual, 1.0, k);
        }
    }

    /// The norm of the last stage, unless that is small by chance. The last three stages are corrections of rising order, so the
    /// first two predict the third as `‖k_{s-1}‖² / ‖k_{s-2}‖`.
    #[inline]
    fn estimate_error(&self, cx: &Context<'_>) -> f64 {
        let size = |back: usize| cx.norm(&self.increments[self.method.c.len() - back]);
        let (last, before) = (size(0), size(1));
        if last > 1.0 || before <= MAX_UNEXPECTED_DROP || last.is_nan() {
            return last;
        }
        let extrapolated = before * (before / size(2)).min(1.0) / MAX_UNEXPECTED_DROP;
        if extrapolated > 1.0 { extrapolated } else { last }
    }

    /// Updates `last_residual` to the residual at the new state, whose `f` is in `scratch`.
    #[inline]
    fn update_residual(&mut self, cx: &Context<'_>) {
        let (gamma_h, k) = (self.gamma_h, &self.increments[self.method.c.len()]);
        let residual = &mut self.last_residual;
        vector::map(residual, [&self.scratch, &self.last_f], |residual, new, old| residual + gamma_h * (new - old));
        if cx.properties.has_mass {
            cx.system.add_mass_times(k, -1.0, residual);
        } else {
            vector::add_scaled(residual, -1.0, k);
        }
    }

    /// Sets `earlier_residual`, and must be called before `last_residual` is updated. It needs no call of `f`: the last stage
    /// evaluated `f` at the result of the stage before, so the two residuals differ only in their coupling terms.
    fn find_earlier_residual(&mut self, cx: &Context<'_>) {
        let count = self.method.c.len();
        let [earlier, last] = [count - 2, count - 1].map(|i| &self.coupling[i][1..]);
        let weights: [f64; MAX_STAGES] = std::array::from_fn(|j| earlier[j] - last[j] - f64::from(j == count - 2));
        vector::combine(&mut self.earlier_residual, &weights[..count - 1], self.increments.starting_at(1));
        cx.apply_mass(&mut self.earlier_residual, &mut self.scratch);
        vector::add_scaled(&mut self.earlier_residual, 1.0, &self.last_residual);
    }

    /// Fails unless `‖W⁻¹ r‖` is within its limit for `earlier_residual` and `last_residual`, where `W` has the Jacobian at the new
    /// state. That `W` is factored for the next step, so it costs nothing unless the size of that step is changed.
    #[inline]
    fn check_residuals(
        &mut self,
        cx: &mut Context<'_>,
        step: &Step<'_>,
        y_new: &[f64],
        ratio: f64,
        limits: [Option<f64>; 2],
    ) -> Result<(), Breakdown> {
        let (t, gamma_h) = (step.t + step.h, self.method.gamma * step.next(ratio));
        cx.linearize(t, y_new)?;
        cx.factor(gamma_h)?;
        for (residual, limit) in [&mut self.earlier_residual, &mut self.last_residual].into_iter().zip(limits) {
            let Some(limit) = limit else { continue };
            cx.estimate(Solve { t, y: y_new, gamma_h, tolerance: CHECK_TOLERANCE, is_iterated: false }, residual)?;
            if cx.norm(residual) * (gamma_h / self.gamma_h).max(1.0) > limit {
                return Err(Breakdown::NoConvergence);
            }
        }
        Ok(())
    }

    /// The weights of the stages in `y_new - y`.
    fn weights(&self) -> [f64; MAX_STAGES] {
        let last_row = self.method.a[self.method.c.len() - 1];
        std::array::from_fn(|j| last_row.get(j).copied().unwrap_or(1.0))
    }
}

impl Engine for RosenbrockEngine {
    fn restart(&mut self, cx: &mut Context<'_>, t: f64, y: &[f64], _: &[f64]) {
        self.controller.restart();
        (self.jacobian, self.has_dfdt) = (None, false);
        cx.rhs(t, y, &mut self.f);
    }

    fn first_error_power(&self) -> f64 {
        self.controller.power()
    }

    fn attempt(
        &mut self,
        cx: &mut Context<'_>,
        _: &mut StageSolver<'_>,
        step: &Step<'_>,
        y_new: &mut [f64],
    ) -> Result<f64, Breakdown> {
        if self.jacobian != Some(cx.matrix.generation()) {
            cx.linearize(step.t, step.y)?;
            self.jacobian = Some(cx.matrix.generation());
        }
        if !std::mem::replace(&mut self.has_dfdt, true) {
            cx.time_derivative(step.t, step.y, &self.f, step.h, &mut self.dfdt);
        }
        self.gamma_h = self.method.gamma * step.h;
        let is_same = |factored: f64| (factored - self.gamma_h).abs() <= STEP_ROUNDING * self.gamma_h.abs();
        if !cx.matrix.gamma_h().is_some_and(is_same) {
            cx.factor(self.gamma_h)?;
        }
        vector::set_scaled(&mut self.increments[0], step.h * step.h, &self.dfdt);
        let count = self.method.c.len();
        let request = cx.request(Solve {
            t: step.t,
            y: step.y,
            gamma_h: self.gamma_h,
            tolerance: LINEAR_TOLERANCE,
            is_iterated: false,
        });
        for i in 0..count {
            self.assemble_stage(cx, step, i, y_new);
            cx.solve_as(&request, &mut self.increments[i + 1])?;
        }
        vector::combine_from(y_new, step.y, &self.weights()[..count], self.increments.starting_at(1));
        Ok(self.estimate_error(cx))
    }

    fn accept(
        &mut self,
        cx: &mut Context<'_>,
        step: &Step<'_>,
        y_new: &[f64],
        accepted: Accepted,
    ) -> Result<f64, Breakdown> {
        // If `f` depends on the time, stiffness can vanish at once, and the last residual may be small by chance. So the one
        // before is checked too.
        let mut earlier_limit = None;
        if step.limits.fixed.is_none() && self.dfdt.iter().any(|&dfdt| dfdt != 0.0) {
            self.find_earlier_residual(cx);
            let limit = MAX_STIFFNESS_LOSS * cx.norm(&self.increments[self.method.c.len() - 1]).max(1.0);
            earlier_limit = (cx.residual_norm(&self.earlier_residual) > limit).then_some(limit);
        }
        cx.rhs(step.t + step.h, y_new, &mut self.scratch);
        if !vector::all_finite(&self.scratch) {
            return Err(Breakdown::NotFinite);
        }
        let mut controller = self.controller;
        let ratio = controller.accept(step.h, Accepted { refactorization_cost: 0.0, ..accepted });
        self.update_residual(cx);
        let limit = if accepted.error > 1.0 { FIXED_STEP_ALLOWANCE * accepted.error } else { 1.0 };
        let limits = [earlier_limit, (cx.residual_norm(&self.last_residual) > 1.0).then_some(limit)];
        let needs_check = limits.iter().any(Option::is_some);
        self.jacobian = None;
        if needs_check {
            self.check_residuals(cx, step, y_new, ratio, limits)?;
        }
        std::mem::swap(&mut self.f, &mut self.scratch);
        self.jacobian = needs_check.then(|| cx.matrix.generation());
        (self.controller, self.has_dfdt) = (controller, false);
        Ok(ratio)
    }

    fn reject(&mut self, _: &Context<'_>, error: f64, _: f64) -> f64 {
        self.controller.reject(error, 0.0)
    }

    fn interpolant(&self, y: &[f64], out: &mut Polynomial) -> InterpolantAccuracy {
        let (dense, count) = (self.method.dense, self.method.c.len());
        let coefficients = out.reset(dense.len() + 1);
        coefficients[0].copy_from_slice(y);
        // θ Δy + (θ - θ²) Σ θ^r q_r has the coefficients Δy + q_0, q_1 - q_0, …, -q_last.
        let mut carried = self.weights();
        for power in 1..=dense.len() + 1 {
            let q = |j: usize| dense.get(power - 1).and_then(|row| row.get(j)).copied().unwrap_or(0.0);
            let weights: [f64; MAX_STAGES] = std::array::from_fn(|j| carried[j] + q(j));
            vector::combine(&mut coefficients[power], &weights[..count], self.increments.starting_at(1));
            carried = std::array::from_fn(|j| -q(j));
        }
        InterpolantAccuracy::NonStiffOnly { gamma_h: self.gamma_h }
    }
}
