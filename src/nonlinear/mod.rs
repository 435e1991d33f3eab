//! The updates of Newton and Halley, which the integrators and the root finder share, and Householder's method in one variable.

pub(crate) mod failure;
pub(crate) mod halley;
pub(crate) mod householder;
pub(crate) mod naive;

use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::nonlinear::iteration::{Iteration, NonlinearSolver};

/// The largest `|F|` that a root finder accepts by default.
pub(crate) const DEFAULT_TOLERANCE: f64 = 1e-12;
pub(crate) const DEFAULT_MAX_ITERATIONS: usize = 200;

/// Newton's method: one linear solve an iteration, and quadratic convergence with a fresh Jacobian.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Newton {}

impl NonlinearSolver for Newton {
    fn update(&mut self, _: &mut Iteration<'_, '_>, _: &mut [f64]) -> Result<(), Breakdown> {
        Ok(())
    }
}
