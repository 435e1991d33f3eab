//! The line search of damped Newton's method: it chooses the length `λ` of the update `z + λ step`.

use super::Failure;
use super::iterate::Iterate;
use crate::base::communicator::Communicator;
use crate::base::vector;

/// The natural monotonicity test: the simplified correction must be below `1 - λ SUFFICIENT_DECREASE` times Newton's.
const SUFFICIENT_DECREASE: f64 = 0.25;
/// Armijo's test: `‖F‖` must fall by this share of what the linear model predicts.
const ARMIJO: f64 = 1e-4;
/// Convergence is only linear, as on an exponential or at a multiple root, if the simplified correction along the step
/// is at least this share of Newton's correction.
const LINEAR_RATE: f64 = 0.1;
/// A step is lengthened only if the cosine of its angle with the simplified correction is at least this.
const PARALLEL_COSINE: f64 = 0.9;
/// The first `λ > 1` to try. With 2, the step could land on a double root, where `F` is too flat for the root to be confirmed.
const FIRST_EXTENSION: f64 = 1.9;

/// A line search, by the quantity that a step must reduce.
pub(super) enum LineSearch {
    /// The norm of the simplified correction.
    Natural,
    /// The largest `‖F‖₂` of the last few iterates, which are stored newest first. Such a nonmonotone search can follow a
    /// curved valley (Grippo, Lampariello and Lucidi, 1986).
    Nonmonotone([f64; 4]),
}

/// The Euclidean norm, without overflow or underflow.
fn euclidean_norm(comm: Communicator, residual: &[f64]) -> f64 {
    let own = residual.iter().fold(0.0, |length, f| f.hypot(length));
    let longest = comm.max(own);
    if longest.is_normal() { longest * comm.sum((own / longest).powi(2)).sqrt() } else { longest }
}

impl LineSearch {
    pub fn nonmonotone() -> Self {
        Self::Nonmonotone([0.0; 4])
    }

    /// Starts the search from a new iterate, with `λ = 1`. Returns whether that step is acceptable.
    pub fn try_full_step(&mut self, iterate: &mut Iterate<'_, '_>) -> bool {
        if let Self::Nonmonotone(recent) = self {
            recent.rotate_right(1);
            recent[0] = euclidean_norm(iterate.comm(), &iterate.vectors.residual);
        }
        self.is_acceptable(iterate, 1.0)
    }

    /// Evaluates the trial point at `λ = length`, and tests it.
    fn is_acceptable(&self, iterate: &mut Iterate<'_, '_>, length: f64) -> bool {
        let size = iterate.evaluate_trial(length);
        match self {
            Self::Natural => size < (1.0 - SUFFICIENT_DECREASE * length) * iterate.norm(&iterate.vectors.newton),
            Self::Nonmonotone(recent) => {
                let ceiling = vector::max_norm(recent) - ARMIJO * length * recent[0];
                size.is_finite() && euclidean_norm(iterate.comm(), &iterate.vectors.trial_residual) < ceiling
            }
        }
    }

    /// After the full step has failed, halves Newton's correction until it is acceptable. The nonlinear solver's own
    /// update is dropped, because only Newton's is sure to be a direction of descent.
    pub fn backtrack(&self, iterate: &mut Iterate<'_, '_>) -> Result<(), Failure> {
        let mut length = if iterate.comm().all(iterate.vectors.step == iterate.vectors.newton) { 0.5 } else { 1.0 };
        iterate.vectors.step.copy_from_slice(&iterate.vectors.newton);
        while !self.is_acceptable(iterate, length) {
            if iterate.comm().all(iterate.vectors.trial == iterate.z) {
                return Err(Failure::NoDescent);
            }
            length *= 0.5;
        }
        vector::scale(&mut iterate.vectors.step, length);
        Ok(())
    }

    /// After the full step has passed, and if convergence is only linear, doubles `λ` for as long as the trial point
    /// improves and still falls short of the root.
    pub fn extend(&self, iterate: &mut Iterate<'_, '_>) {
        let (mut length, mut size) = (1.0, iterate.norm(&iterate.vectors.simplified));
        let step_size = iterate.norm(&iterate.vectors.step);
        let shortfall = |iterate: &Iterate<'_, '_>| iterate.simplified_dot_step() / step_size;
        let is_linear =
            shortfall(iterate) >= (LINEAR_RATE * iterate.norm(&iterate.vectors.newton)).max(PARALLEL_COSINE * size);
        if !is_linear || matches!(self, Self::Nonmonotone(_)) {
            return;
        }
        loop {
            let longer = if length == 1.0 { FIRST_EXTENSION } else { 2.0 * length };
            let new_size = iterate.evaluate_trial(longer);
            if !(new_size < size && shortfall(iterate) > 0.0) {
                iterate.evaluate_trial(length);
                return vector::scale(&mut iterate.vectors.step, length);
            }
            (length, size) = (longer, new_size);
        }
    }
}
