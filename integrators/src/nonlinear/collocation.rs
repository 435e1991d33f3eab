//! The simplified Newton iteration on the coupled stages of a collocation method, after Hairer and Wanner, section IV.8.
//!
//! This loop judges convergence by the corrections alone, which a matrix that is too stiff makes small. So the method afterwards
//! solves the last stage once more on its own, under the full test of `docs/convergence.md`.

use super::coupled::{Collocation, CoupledEquation, CoupledStages};
use super::iteration::{Iteration, Stage, mean_over_stages};
use super::reuse::Plan;
use super::{MAX_RATE, StageSolver};
use crate::base::breakdown::Breakdown;
use crate::base::context::Context;
use crate::base::vector;

/// The limit on the iterations is the number of stages plus this.
const EXTRA_ITERATIONS: usize = 5;
/// An iteration that stalls short of its tolerance, as noise in `f` can make it, is accepted at this error, in tolerances.
const STALLED_TOLERANCE: f64 = 0.03;
/// An iteration has stalled if a correction is more than this share of the one before.
const STALLED_RATE: f64 = 0.4;
/// The first correction removes most of the error, so the ratio of the first two may understate the rate by this factor.
const FIRST_RATE_SAFETY: f64 = 2.0;
/// Above this rate, a new Jacobian would save iterations.
const STALE_RATE: f64 = 1e-3;
/// The cost of a complex factorization over that of a real one.
const COMPLEX_PRICE: f64 = 2.0;
/// The limit on the sweeps of [`CollocationSolver::sweep`].
const MAX_SWEEPS: usize = 60;

/// How an iteration went.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct IterationReport {
    pub iterations: usize,
    /// The larger of the last two ratios of successive corrections.
    pub rate: f64,
    /// Some correction was large enough for the rate to matter.
    pub is_significant: bool,
}

pub(crate) struct CollocationSolver {
    coupled: CoupledStages,
    residual: Vec<f64>,
    step: Vec<f64>,
    /// The version of `W` with which the complex matrices were factored, and their number.
    factored: Option<(usize, usize)>,
    /// The evaluations of `f` that a new Jacobian might have saved. It is renewed when they reach its cost.
    excess_evaluations: f64,
}

impl CollocationSolver {
    pub fn new(n: usize, stages: usize) -> Self {
        let vector = || vec![0.0; stages * n];
        Self {
            coupled: CoupledStages::new(n),
            residual: vector(),
            step: vector(),
            factored: None,
            excess_evaluations: 0.0,
        }
    }

    /// The cost of factoring the real and the complex matrices, over that of the real one alone.
    pub fn factorization_weight(cx: &Context<'_>, stages: usize) -> f64 {
        1.0 + if cx.properties.factors_complex { COMPLEX_PRICE * (stages / 2) as f64 } else { 0.0 }
    }

    /// Solves for the stages. `z` arrives as their prediction.
    pub fn solve(
        &mut self,
        cx: &mut Context<'_>,
        stages: &mut StageSolver<'_>,
        equation: &Collocation<'_>,
        z: &mut [f64],
    ) -> Result<IterationReport, Breakdown> {
        let (count, costs) = (equation.tableau.c.len(), cx.properties.costs);
        let is_same_step = stages.factored() == Some(equation.gamma_h());
        let price = costs.jacobian
            + if is_same_step { costs.factorization * Self::factorization_weight(cx, count) } else { 0.0 };
        let plan = match stages.factored() {
            Some(_) if self.excess_evaluations < price && is_same_step => Plan::Keep,
            Some(_) if self.excess_evaluations < price => Plan::Refactor,
            _ => Plan::Relinearize,
        };
        let outcome = self.iterate(plan, cx, stages, equation, z);
        match outcome {
            Ok(IterationReport { iterations, rate, is_significant: true }) if rate > STALE_RATE => {
                self.excess_evaluations += (count * (iterations - 1)) as f64
            }
            Ok(_) => self.excess_evaluations += 1.0,
            Err(_) => stages.discard_matrix(),
        }
        outcome
    }

    /// Carries out `plan` for the real and the complex matrices. A new Jacobian is evaluated at the middle stage.
    fn update_matrices(
        &mut self,
        plan: Plan,
        cx: &mut Context<'_>,
        stages: &mut StageSolver<'_>,
        equation: &Collocation<'_>,
        z: &[f64],
    ) -> Result<(), Breakdown> {
        let (n, middle) = (equation.y.len(), equation.tableau.c.len() / 2);
        let CoupledStages { centre, centre_time, .. } = &mut self.coupled;
        vector::map(centre, [equation.y, &z[middle * n..][..n]], |_, y, z| y + z);
        *centre_time = equation.time(middle);
        let stage = Stage { t: *centre_time, gamma_h: equation.gamma_h(), base: equation.y, tolerance: 0.0 };
        stages.update_matrix(plan, cx, &stage, centre)?;
        if plan == Plan::Relinearize {
            self.excess_evaluations = 0.0;
        }
        let wanted = Some((stages.matrix_version(), equation.tableau.pairs.len()));
        if cx.properties.factors_complex && self.factored != wanted {
            cx.system.factor_complex(equation.tableau.pairs, equation.h)?;
            self.factored = wanted;
        }
        Ok(())
    }

    fn iterate(
        &mut self,
        plan: Plan,
        cx: &mut Context<'_>,
        stages: &mut StageSolver<'_>,
        equation: &Collocation<'_>,
        z: &mut [f64],
    ) -> Result<IterationReport, Breakdown> {
        let (n, length, fresh) = (equation.y.len(), z.len(), stages.wants_fresh_jacobians());
        let (limit, tolerance) = (equation.tableau.c.len() + EXTRA_ITERATIONS, equation.tolerance);
        let (mut previous, mut rate, mut largest) = (None::<f64>, 0.0f64, 0.0f64);
        for iterations in 1..=limit {
            if fresh || iterations == 1 {
                self.update_matrices(if fresh { Plan::Relinearize } else { plan }, cx, stages, equation, z)?;
            }
            let (residual, step) = (&mut self.residual[..length], &mut self.step[..length]);
            self.coupled.residual(cx, equation, z, residual);
            step.copy_from_slice(residual);
            cx.stats.iterations += 1;
            self.coupled.solve(cx, equation, -1.0, step)?;
            let size = mean_over_stages(n, [step; 2], |a, b| vector::weighted_dot(a, b, cx.weights)).sqrt();
            if !size.is_finite() {
                return Err(Breakdown::NotFinite);
            }
            largest = largest.max(size);
            let previous_rate =
                std::mem::replace(&mut rate, previous.replace(size).map_or(0.0, |previous| size / previous));
            let expected = match iterations {
                1 => 0.5,
                2 => FIRST_RATE_SAFETY * rate,
                _ => rate.max((rate * previous_rate).sqrt()),
            };
            let mut error = size * expected / (1.0 - expected).max(0.1);
            if error > tolerance {
                let equation = &mut CoupledEquation { stages: &mut self.coupled, equation };
                let mut iteration = Iteration::new(cx, equation, z, residual, 1.0);
                stages.nonlinear_solver(length).update(&mut iteration, step)?;
                if let Some(ratio) = iteration.reported_contraction().filter(|ratio| (0.0..MAX_RATE).contains(ratio)) {
                    // The solver has made two corrections, so the next is compared with the second of them.
                    (rate, previous) = (ratio, Some(size * ratio));
                    error = size * ratio * (FIRST_RATE_SAFETY * ratio).min(1.0) / (1.0 - ratio);
                }
            }
            vector::add_scaled(z, 1.0, step);
            let is_stalled = rate > STALLED_RATE || iterations == limit;
            if error <= tolerance || (is_stalled && error.min(size) <= STALLED_TOLERANCE) {
                return Ok(IterationReport {
                    iterations,
                    rate: rate.max(previous_rate),
                    is_significant: largest > STALLED_TOLERANCE,
                });
            }
            // A component that is driven by another, as a derivative is, makes its large correction in the second iteration.
            // So one large ratio is no sign of divergence.
            let sustained_rate = if iterations > 2 { (rate * previous_rate).sqrt().min(rate) } else { 0.25 * rate };
            if sustained_rate >= MAX_RATE
                || (iterations > 2 && size * sustained_rate.powi((limit - iterations) as i32) > 1.0)
            {
                break;
            }
        }
        Err(Breakdown::NoConvergence)
    }

    /// The fallback for a fixed step on which the iteration has failed. Each sweep solves one stage after another by damped Newton's
    /// method, with `a` replaced by the lower factor of `a = L U`, and the difference taken from the previous sweep. In the stiff
    /// limit that is exact after as many sweeps as there are stages (van der Houwen and de Swart, 1997).
    #[cold]
    pub fn sweep(
        &mut self,
        cx: &mut Context<'_>,
        stages: &mut StageSolver<'_>,
        equation: &Collocation<'_>,
        z: &mut [f64],
    ) -> Result<(), Breakdown> {
        let (Collocation { tableau, y, h, .. }, n) = (*equation, equation.y.len());
        let (count, lower) = (tableau.c.len(), lower_factor(equation));
        // The slopes times `h`, of this sweep and of the last.
        let (new, old) = (&mut self.step[..z.len()], &mut self.residual[..z.len()]);
        let (base, point) = (&mut vec![0.0; n], &mut self.coupled.centre);
        for sweep in 0..MAX_SWEEPS {
            let mut change = 0.0f64;
            for i in 0..count {
                let (lower, a) = (&lower[i * count..][..count], &tableau.a[i * count..][..count]);
                let guess = if sweep > 0 { Some(i) } else { i.checked_sub(1) };
                vector::combine_from(point, y, &[1.0][..usize::from(guess.is_some())], &z[guess.unwrap_or(0) * n..]);
                // The first sweep is backward Euler from the start, which stays near the solution.
                if sweep == 0 {
                    base.copy_from_slice(y);
                } else {
                    let rest: Vec<f64> = a.iter().zip(lower).map(|(a, lower)| a - lower).collect();
                    vector::combine_from(base, y, &rest, old);
                    vector::combine_onto(base, 1.0, &lower[..i], new);
                }
                let gamma = if sweep > 0 { lower[i] } else { tableau.c[i] };
                let mut stage = Stage { t: equation.time(i), gamma_h: gamma * h, base, tolerance: 0.0 };
                stages.solve_damped(cx, &mut stage, point)?;
                vector::map(&mut new[i * n..][..n], [point, base], |_, z, base| (z - base) / gamma);
                vector::add_scaled(point, -1.0, y);
                change = change.max(cx.distance(point, &z[i * n..][..n]));
                z[i * n..][..n].copy_from_slice(point);
            }
            old.copy_from_slice(new);
            if sweep > 0 && change <= STALLED_TOLERANCE {
                return Ok(());
            }
        }
        Err(Breakdown::NoConvergence)
    }
}

/// The factor `L` of Crout's decomposition `a = L U`, by rows.
fn lower_factor(equation: &Collocation<'_>) -> Vec<f64> {
    let (count, mut a) = (equation.tableau.c.len(), equation.tableau.a.to_vec());
    for k in 0..count {
        for j in k + 1..count {
            let multiplier = a[k * count + j] / a[k * count + k];
            (k..count).for_each(|i| a[i * count + j] -= multiplier * a[i * count + k]);
        }
    }
    a
}
