//! Damped Newton's method, which solves `F(z) = 0` from a poor guess. It computes the consistent initial values of a DAE,
//! rescues a stage whose step cannot be shortened, and serves the root finder.
//!
//! Each iteration evaluates a new Jacobian. Progress and convergence are both judged on the *simplified Newton
//! correction*: `-W⁻¹ F` at a trial point, with the matrix `W` of the current iterate (Deuflhard, Newton Methods for
//! Nonlinear Problems, section 3.3). That correction has the units of `z`, so the scaling of the equations has no effect.
//!
//! This file holds the interface. `newton` has the loop, which moves an `iterate` by the `line_search` until the tests of
//! `termination` pass.

mod iterate;
mod line_search;
pub mod newton;
mod termination;

use super::iteration::Stage;
use crate::base::breakdown::Breakdown;
use crate::base::context::Context;

/// An equation, and a subspace in which its unknowns may move.
pub trait Problem {
    /// The equation.
    fn stage(&self) -> Stage<'_>;

    /// Evaluates and factors `W` at `z`. An implementation that also changes the equation must update `residual`.
    fn linearize(&mut self, cx: &mut Context<'_>, z: &[f64], _residual: &mut [f64]) -> Result<(), Breakdown> {
        let Stage { t, gamma_h, .. } = self.stage();
        cx.linearize(t, z)?;
        cx.factor(gamma_h)
    }

    /// Projects `step` onto the subspace in which the unknowns may move.
    fn restrict(&mut self, _cx: &mut Context<'_>, _z: &[f64], _step: &mut [f64]) -> Result<(), Breakdown> {
        Ok(())
    }
}

impl Problem for Stage<'_> {
    fn stage(&self) -> Stage<'_> {
        *self
    }
}

/// The criterion of convergence.
#[derive(Debug, Clone, Copy)]
pub enum Goal {
    /// The error of each component is a small share of its tolerance in the [`Context`].
    Tolerances,
    /// The error of each component is small relative to the component, and no `|F_i|` exceeds both this bound and its
    /// own rounding error.
    Residual(f64),
}

/// The options of a solve.
pub struct DampingOptions<'a> {
    /// The criterion of convergence.
    pub goal: Goal,
    /// The limit on the number of updates.
    pub max_iterations: usize,
    /// Whether the updates are damped by a line search.
    pub is_damped: bool,
    /// Receives `max |F|` at the start and after each update.
    pub residuals: Option<&'a mut Vec<f64>>,
}

impl DampingOptions<'_> {
    /// The options for a solve within an integration.
    pub(crate) fn for_integrator() -> Self {
        Self { goal: Goal::Tolerances, max_iterations: 200, is_damped: true, residuals: None }
    }
}

/// Why no root was found.
#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
pub enum Failure {
    /// The residual of an iterate is not finite.
    #[error("the residual is infinite or NaN")]
    NotFinite,
    /// The line search found no acceptable step.
    #[error("no step leads towards a root, as at a local minimum of the residual")]
    NoDescent,
    /// [`DampingOptions::max_iterations`] was reached.
    #[error("the limit on iterations was reached")]
    OutOfIterations,
    /// The component with this index diverges, while `F` tends to zero or drowns in its rounding error.
    #[error("component {0} runs away, to where the residual is lost in rounding")]
    Diverges(usize),
    /// The linear algebra or the nonlinear solver failed.
    #[error(transparent)]
    Broke(#[from] Breakdown),
}

impl From<Failure> for Breakdown {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Broke(breakdown) => breakdown,
            Failure::NotFinite => Self::NotFinite,
            _ => Self::NoConvergence,
        }
    }
}
