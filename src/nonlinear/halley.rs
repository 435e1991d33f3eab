//! Halley's method for systems, after Tan, Miao, Edelman and Rackauckas.

use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::nonlinear::iteration::{Iteration, NonlinearSolver, communicator_of, residual_squared};

/// The values of `q = b / 2a` for which Halley's update is used. In one variable his step is Newton's divided by `1 + q`. Below
/// this range it is more than twice Newton's, or reversed. Above it, the quadratic model of `F` is poor.
const TRUSTED_Q: std::ops::RangeInclusive<f64> = -0.5..=1.0;

/// Halley's method: cubic convergence from one more solve with the same factorization.
///
/// With Newton's correction `a`, one Taylor pass gives the right-hand side of
/// `W b = D²F[a, a] + 2 (F + DF[a])`. The second term vanishes for a fresh Jacobian and makes up for
/// an old one. Where the result is large, reversed or not finite, the update is `a` alone.
///
/// The default is [`projected`](Self::projected).
#[derive(Debug, Clone, Default)]
pub struct Halley {
    is_componentwise: bool,
    first: Vec<f64>,
    second: Vec<f64>,
}

impl Halley {
    /// The update `a - (b/2) / (1 + ⟨a, b⟩ / (2 ⟨a, a⟩))`. It keeps linear invariants.
    pub fn projected() -> Self {
        Self::default()
    }

    /// The paper's update `a² / (a + b/2)`, component by component. It does not keep linear invariants.
    pub fn componentwise() -> Self {
        Self { is_componentwise: true, ..Self::default() }
    }

    /// Improves `step`, given a routine that writes `DF[a]` and `D²F[a, a]`.
    #[inline]
    pub(super) fn update_with(
        &mut self,
        iteration: &mut Iteration<'_, '_>,
        step: &mut [f64],
        derivatives: impl FnOnce(&mut Iteration<'_, '_>, &[f64], &mut [f64], &mut [f64]),
    ) -> Result<(), Breakdown> {
        self.prepare(step.len());
        derivatives(iteration, step, &mut self.first, &mut self.second);
        // First `F + DF[a] + D²F[a, a] / 2`, the residual that Newton's step would leave. The solve then turns it into `b / 2`.
        let half_b = &mut self.first;
        for ((model, second), residual) in half_b.iter_mut().zip(&self.second).zip(iteration.residual()) {
            *model += residual + 0.5 * second;
        }
        let (a_squared, model_squared) = (iteration.dot(step, step), residual_squared(iteration, half_b));
        if !model_squared.is_finite() && !communicator_of(iteration).all_finite(half_b) {
            return Ok(());
        }
        if model_squared < a_squared && iteration.is_negligible(half_b) {
            iteration.report_contraction((model_squared / a_squared).sqrt());
            return Ok(());
        }
        iteration.solve(half_b)?;
        let ratio_squared = iteration.dot(half_b, half_b) / a_squared;
        if self.is_componentwise {
            for ((a, half_b), shortfall) in step.iter_mut().zip(&*half_b).zip(&mut self.second) {
                let q = half_b / *a;
                let update = if TRUSTED_Q.contains(&q) { *a / (1.0 + q) } else { *a };
                (*shortfall, *a) = (update - (*a - half_b), update);
            }
            // A component that fell back to Newton's correction still has its error.
            let shortfall = (iteration.dot(&self.second, &self.second) / a_squared).sqrt();
            iteration.report_contraction((ratio_squared + shortfall).sqrt());
        } else {
            let q = iteration.dot(step, half_b) / a_squared;
            if TRUSTED_Q.contains(&q) && ratio_squared <= 1.0 {
                let factor = (1.0 + q).recip();
                step.iter_mut().zip(&*half_b).for_each(|(a, half_b)| *a -= factor * half_b);
                iteration.report_contraction(ratio_squared.sqrt());
            }
        }
        Ok(())
    }
}

impl NonlinearSolver for Halley {
    fn prepare(&mut self, dimension: usize) {
        self.first.resize(dimension, 0.0);
        self.second.resize(dimension, 0.0);
    }

    fn update(&mut self, iteration: &mut Iteration<'_, '_>, step: &mut [f64]) -> Result<(), Breakdown> {
        self.update_with(iteration, step, |iteration, a, first, second| iteration.derivatives(a, first, second))
    }
}
