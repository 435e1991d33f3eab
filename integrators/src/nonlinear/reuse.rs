//! When to renew the Jacobian and the factorization.
//!
//! An old matrix costs extra iterations, and a new one costs its operation count. The matrix is
//! renewed once the first has caught up with the second, as in the ski-rental problem.

use crate::base::method::Method;
use crate::base::system::Properties;

/// A factorization serves while the contraction that its mismatched `γh` would cause stays below a
/// limit, which rises with what a new one costs.
const MIN_MISMATCH: f64 = 0.1;
const MISMATCH_PER_COST: f64 = 0.01;
const MAX_MISMATCH: f64 = 0.25;
/// The limit for methods of several stages, which pay for a mismatch at each of them.
const MULTISTAGE_MISMATCH: f64 = 0.01;
/// At a slower rate than this, extra iterations are put down to the age of the matrix.
const STALE_RATE: f64 = 0.03;
/// A new factorization takes a new Jacobian once the iterations have cost as much as that. What it costs beyond a
/// cheap one must be earned several times over, unless repeated iterations, which count for many, show the need.
const CHEAP_JACOBIAN: f64 = 3.0;
const EXPENSIVE_JACOBIAN_FACTOR: f64 = 5.0;
const EXTRA_ITERATION_WEIGHT: f64 = 20.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Plan {
    Keep,
    Refactor,
    Relinearize,
}

#[derive(Debug, Default)]
pub(super) struct ReusePolicy {
    /// The `γh` of the factorization, if there is a usable one.
    pub factored: Option<f64>,
    /// Weighted iterations since the Jacobian was evaluated.
    age: f64,
    /// Iterations since the factorization that a new one would have saved.
    excess_iterations: f64,
    /// The Jacobian was evaluated in this attempt at a step.
    pub is_current: bool,
    tolerates_mismatch: bool,
}

impl ReusePolicy {
    pub fn new(method: Method) -> Self {
        Self {
            tolerates_mismatch: matches!(method, Method::Trapezoid | Method::Fbdf | Method::Qndf | Method::Qbdf),
            ..Self::default()
        }
    }

    /// The factor on corrections that splits a mismatch of `γh` evenly between stiff and non-stiff
    /// components (Brown, Byrne and Hindmarsh, 1989). Both then contract by `|1 - factor|`.
    pub fn scale(&self, gamma_h: f64, properties: &Properties) -> f64 {
        match self.factored {
            Some(factored) if factored != gamma_h && !properties.is_iterative => 2.0 * factored / (factored + gamma_h),
            _ => 1.0,
        }
    }

    pub fn plan(&self, gamma_h: f64, properties: &Properties) -> Plan {
        let Some(factored) = self.factored else {
            return Plan::Relinearize;
        };
        let costs = properties.costs;
        if self.excess_iterations >= costs.factorization + costs.jacobian && !self.is_current {
            return Plan::Relinearize;
        }
        let limit = if self.tolerates_mismatch {
            (MIN_MISMATCH + MISMATCH_PER_COST * costs.factorization).min(MAX_MISMATCH)
        } else {
            MULTISTAGE_MISMATCH
        };
        if (gamma_h - factored).abs() <= limit * (gamma_h + factored).abs() {
            Plan::Keep
        } else if self.age >= costs.jacobian + EXPENSIVE_JACOBIAN_FACTOR * (costs.jacobian - CHEAP_JACOBIAN).max(0.0) {
            Plan::Relinearize
        } else {
            Plan::Refactor
        }
    }

    /// Whether a failed iteration could do better with a new matrix.
    pub fn can_improve(&self, gamma_h: f64) -> bool {
        !self.is_current || self.factored != Some(gamma_h)
    }

    pub fn linearized(&mut self) {
        self.age = 0.0;
        self.is_current = true;
    }

    pub fn factored(&mut self, gamma_h: f64) {
        self.factored = Some(gamma_h);
        self.excess_iterations = 0.0;
    }

    /// Accounts for a solved stage.
    pub fn record(&mut self, solves: usize, rate: Option<f64>) {
        let extra_iterations = solves.saturating_sub(1) as f64;
        self.age += 1.0 + EXTRA_ITERATION_WEIGHT * extra_iterations;
        if rate.is_some_and(|rate| rate > STALE_RATE) {
            self.excess_iterations += extra_iterations;
        }
    }
}
