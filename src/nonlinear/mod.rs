//! Nonlinear solvers: the updates, and the root finders that use them.

mod failure;
mod halley;
mod householder;
mod naive;
mod root;
mod search;

pub use failure::RootError;
pub use halley::Halley;
pub use householder::{Householder, ScalarRoot};
pub use naive::NaiveHalley;
pub use root::{Root, RootSolution};

use crate::{Breakdown, Iteration, NonlinearSolver};

/// The largest `|F|` that a root finder accepts by default.
const DEFAULT_TOLERANCE: f64 = 1e-12;
const DEFAULT_MAX_ITERATIONS: usize = 200;

/// Newton's method: one linear solve an iteration, and quadratic convergence with a fresh Jacobian.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Newton {}

impl NonlinearSolver for Newton {
    fn update(&mut self, _: &mut Iteration<'_, '_>, _: &mut [f64]) -> Result<(), Breakdown> {
        Ok(())
    }
}
