//! The backward and the numerical differentiation formulas (BDF and NDF), with variable step size and order.
//!
//! With `P` the polynomial through the last `k + 1` states, each formula is
//! `M (h P'(t) + α (y - P(t))) = h f(t, y)`, where `α = (1 - κ)(1 + 1/2 + … + 1/k)`.

use super::controller::{self, DeadZone};
use super::differences::{DEPTH, DividedDifferences, Extrapolation, MAX_ORDER};
use super::stability::{A_STABLE_ORDER, StabilityLimitDetector};
use super::{Accepted, Engine, InterpolantAccuracy, Limit, Step};
use crate::base::breakdown::Breakdown;
use crate::base::context::{Context, Solve};
use crate::base::polynomial::Polynomial;
use crate::base::vector;
use crate::nonlinear::StageSolver;
use crate::nonlinear::iteration::Stage;
use halode_tableaus::NDF_KAPPA;

/// `1 + 1/2 + … + 1/k`.
const HARMONIC: [f64; MAX_ORDER + 1] = [0.0, 1.0, 1.5, 11.0 / 6.0, 25.0 / 12.0, 137.0 / 60.0];
const FACTORIAL: [f64; MAX_ORDER + 2] = [1.0, 1.0, 2.0, 6.0, 24.0, 120.0, 720.0];
/// The error that a new step size aims at. It is low so that the step size can stay constant while the error drifts, and so that
/// one iteration usually suffices. At equal global error that is no slower than a higher target.
const TARGET_ERROR: f64 = 0.07;
/// Above this error the step shrinks even though it has just changed.
const URGENT_ERROR: f64 = 0.5;
/// The error allowed in the stage equation. The predictor magnifies that error, so a larger one would disturb the choice of order.
const STAGE_TOLERANCE: f64 = 0.15;
/// Instability is suspected if the highest difference is above this share of the next lower one.
const STALLED_RATIO: f64 = 0.25;
/// The Newton iterations in a typical step.
const STEP_COST: f64 = 1.5;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Formula {
    /// `P` passes through the true past states (Jackson and Sacks-Davis, 1980).
    FixedLeadingBdf,
    /// A change of step resamples `P` at equal spacing (Shampine and Reichelt, 1997).
    QuasiConstantBdf,
    /// As `QuasiConstantBdf`, with the `κ` of Shampine and Reichelt.
    QuasiConstantNdf,
}

impl Formula {
    fn kappa(self, order: usize) -> f64 {
        if self == Self::QuasiConstantNdf { NDF_KAPPA[order - 1] } else { 0.0 }
    }

    /// The ratio of the local error to `∇^(order+1) y`, at a constant step.
    fn error_constant(self, order: usize) -> f64 {
        self.kappa(order) * HARMONIC[order] + 1.0 / (order + 1) as f64
    }
}

/// The coefficients of the formula for one step.
#[derive(Clone, Copy)]
struct Coefficients {
    /// The weights of the divided differences in the prediction `P(t)`.
    prediction: [f64; DEPTH],
    /// Their weights in the `base` of the stage equation, `P(t) - h P'(t) / α`.
    base: [f64; DEPTH],
    inverse_alpha: f64,
    /// The ratio of the local error to `y - P(t)`.
    error_constant: f64,
}

impl Coefficients {
    #[inline]
    fn new(weights: Extrapolation, inverse_alpha: f64, error_constant: f64) -> Self {
        let base = vector::plus(weights.value, -inverse_alpha, weights.slope);
        Self { prediction: weights.value, base, inverse_alpha, error_constant }
    }

    fn uniform(formula: Formula, order: usize) -> Self {
        let alpha = (1.0 - formula.kappa(order)) * HARMONIC[order];
        Self::new(Extrapolation::uniform(), alpha.recip(), formula.error_constant(order))
    }

    /// For unequal past steps: Brenan, Campbell and Petzold, Numerical Solution of Initial-Value Problems in DAEs, 5.2.3.
    fn nonuniform(history: &DividedDifferences, order: usize) -> Self {
        let last = history.inverse_distance(order);
        let sum: f64 = (0..order).map(|i| history.inverse_distance(i)).sum();
        Self::new(history.extrapolation(), HARMONIC[order].recip(), (sum + last - HARMONIC[order]).abs().max(last))
    }
}

pub(super) struct MultistepEngine {
    formula: Formula,
    /// The coefficients at a constant step size, for each order from 1.
    uniform: [Coefficients; MAX_ORDER],
    max_order: usize,
    order: usize,
    /// The order of the last accepted step.
    used_order: usize,
    history: DividedDifferences,
    /// Accepted steps since the order or the step last changed.
    steady_steps: usize,
    /// The attempts at this step that failed the error test.
    failures: usize,
    dead_zone: DeadZone,
    stability: StabilityLimitDetector,
    prediction: Vec<f64>,
    base: Vec<f64>,
    scratch: Vec<f64>,
}

/// An order, and `log₂` of the step ratio that it allows.
#[derive(Clone, Copy)]
struct Candidate {
    order: usize,
    log_ratio: f64,
}

impl MultistepEngine {
    pub fn new(formula: Formula, max_order: usize, n: usize) -> Self {
        Self {
            formula,
            uniform: std::array::from_fn(|below| Coefficients::uniform(formula, below + 1)),
            max_order,
            order: 1,
            used_order: 1,
            history: DividedDifferences::new(n),
            steady_steps: 0,
            failures: 0,
            dead_zone: DeadZone::default(),
            stability: StabilityLimitDetector::new(),
            prediction: vec![0.0; n],
            base: vec![0.0; n],
            scratch: vec![0.0; n],
        }
    }

    /// Whether there is enough history for the highest order.
    pub fn has_full_history(&self) -> bool {
        self.history.degree() == self.max_order && self.history.has_distinct_nodes()
    }

    /// Adds a state that any method may have computed, and sets the order to the highest.
    pub fn advance_at_highest_order(&mut self, h: f64, y_new: &[f64]) {
        self.history.set_step(h);
        self.record(y_new, self.max_order);
    }

    /// Adds a state to the history, with no change of order.
    fn record(&mut self, y_new: &[f64], order: usize) {
        // Two more differences tell whether to raise the order.
        self.history.push(y_new, if order < self.max_order { order + 2 } else { order });
        (self.order, self.used_order) = (order, order);
    }

    /// The norm of `∇^degree y`.
    fn difference(&self, cx: &Context<'_>, degree: usize) -> f64 {
        FACTORIAL[degree] * cx.norm(&self.history.differences()[degree])
    }

    /// The ratio of step sizes that the error of this order would allow.
    fn candidate(&self, cx: &Context<'_>, order: usize) -> Candidate {
        let error = self.uniform[order - 1].error_constant * self.difference(cx, order + 1);
        Candidate { order, log_ratio: controller::log_ratio(error, TARGET_ERROR, (order + 1) as f64) }
    }

    /// Lowers a candidate's ratio to a step size that is known to be stable. `h` is the size of the last step.
    #[inline]
    fn limit_to_stable(&self, candidate: Candidate, h: f64) -> Candidate {
        if !self.stability.has_found_mode() {
            return candidate;
        }
        match self.stability.longest_step(candidate.order, h * controller::bounded_ratio(candidate.log_ratio)) {
            Some(longest) => Candidate { log_ratio: candidate.log_ratio.min((longest / h.abs()).log2()), ..candidate },
            None => candidate,
        }
    }

    /// The order that allows the longest step: the current one, a neighbour, or order 2 if stability limits the current one.
    fn best_order(&self, cx: &Context<'_>, current: Candidate, h: f64) -> Candidate {
        let (order, mut best) = (current.order, self.limit_to_stable(current, h));
        let lower = (order > 1).then(|| self.candidate(cx, order - 1));
        let can_rise = order < self.max_order && self.history.degree() >= order + 2;
        let higher = can_rise.then(|| self.candidate(cx, order + 1));
        let a_stable = (best.log_ratio < current.log_ratio).then(|| self.candidate(cx, A_STABLE_ORDER));
        for candidate in
            [lower, higher, a_stable].into_iter().flatten().map(|candidate| self.limit_to_stable(candidate, h))
        {
            if candidate.log_ratio > best.log_ratio {
                best = candidate;
            }
        }
        best
    }
}

impl Engine for MultistepEngine {
    fn restart(&mut self, _: &mut Context<'_>, _: f64, y: &[f64], slope: &[f64]) {
        self.history.restart(y, slope);
        self.order = 1;
        self.steady_steps = 0;
        self.failures = 0;
        self.dead_zone = DeadZone::default();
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
        let order = self.order;
        self.history.set_step(step.h);
        if self.formula != Formula::FixedLeadingBdf && !self.history.is_uniform(order) {
            self.history.make_uniform(order);
            self.steady_steps = 0;
        }
        let coefficients = if self.history.is_uniform(order) {
            &self.uniform[order - 1]
        } else {
            &Coefficients::nonuniform(&self.history, order)
        };
        vector::combine_twice(
            [&mut self.prediction, &mut self.base],
            [&coefficients.prediction[..=order], &coefficients.base],
            self.history.differences().all(),
        );
        let gamma_h = step.h * coefficients.inverse_alpha;
        let stage = Stage { t: step.t + step.h, gamma_h, base: &self.base, tolerance: STAGE_TOLERANCE };
        stages.solve(cx, &stage, &self.prediction, y_new)?;
        let error = coefficients.error_constant * cx.distance(y_new, &self.prediction);
        if self.stability.suspects_instability {
            let factored = stages.factored().filter(|_| !cx.properties.is_iterative).unwrap_or(gamma_h);
            let solve = Solve { gamma_h: factored, ..stage.solve_at(y_new) };
            self.stability.examine(cx, solve, &mut self.prediction, [&mut self.base, &mut self.scratch], order, step.h);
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
        let order = self.order;
        self.record(y_new, order);
        self.failures = 0;
        self.steady_steps += 1;
        if self.formula == Formula::QuasiConstantNdf && self.stability.has_found_mode() {
            // The NDF of order 2 hardly damps an oscillatory mode, so the method goes on as the BDF.
            self.formula = Formula::QuasiConstantBdf;
            self.uniform = std::array::from_fn(|below| Coefficients::uniform(self.formula, below + 1));
        }
        if self.stability.is_due(order, step.h) {
            let highest = accepted.error / self.uniform[order - 1].error_constant;
            self.stability.suspects_instability = highest > STALLED_RATIO * self.difference(cx, order);
        }
        if self.stability.longest_step(order, step.h) == Some(0.0) {
            (self.order, self.steady_steps) = (A_STABLE_ORDER, 0);
            return Ok(controller::bounded_ratio(self.candidate(cx, A_STABLE_ORDER).log_ratio).min(1.0));
        }
        // The error estimates of other orders need `order + 1` steps at a constant step size and order.
        let may_change = self.steady_steps > order;
        if !may_change && (accepted.error < URGENT_ERROR || accepted.was_retried) {
            return Ok(1.0);
        }
        let current =
            Candidate { order, log_ratio: controller::log_ratio(accepted.error, TARGET_ERROR, (order + 1) as f64) };
        let best = if may_change { self.best_order(cx, current, step.h) } else { current };
        // A change is never free, since `order + 1` steps must pass before the next. So the dead zone always applies.
        let price = (accepted.refactorization_cost / STEP_COST).max(f64::MIN_POSITIVE);
        let ratio = self.dead_zone.filter(controller::bounded_ratio(best.log_ratio), price);
        if ratio != 1.0 {
            self.order = best.order;
            self.steady_steps = 0;
        }
        Ok(ratio)
    }

    fn reject(&mut self, cx: &Context<'_>, error: f64, refactorization_cost: f64) -> f64 {
        self.failures += 1;
        self.steady_steps = 0;
        self.dead_zone = DeadZone::default();
        let order = self.order;
        let current = controller::log_ratio(error, TARGET_ERROR, (order + 1) as f64);
        // Repeated failures mean that the history is not smooth enough for this order.
        if order > 1 && (self.failures > 1 || self.candidate(cx, order - 1).log_ratio > current.max(0.0)) {
            self.order -= 1;
        }
        controller::bounded_ratio(current) * DeadZone::margin(refactorization_cost / STEP_COST)
    }

    fn limit(&self) -> Limit {
        if self.stability.has_found_mode() { Limit::Undamped } else { Limit::Accuracy }
    }

    fn interpolant(&self, _: &[f64], out: &mut Polynomial) -> InterpolantAccuracy {
        self.history.interpolant(self.used_order, out);
        InterpolantAccuracy::Controlled
    }
}
