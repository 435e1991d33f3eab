//! Decides when to renew the Jacobian and the factorization of `W = M - γh J`.
//!
//! An old matrix costs extra iterations, and a new matrix costs its operation count. The matrix is renewed once the extra
//! iterations have cost as much as a new matrix would: the break-even rule of the ski-rental problem. All costs here are in
//! Newton iterations.

use crate::base::method::Method;
use crate::base::system::Properties;

/// A factorization with `γh₀` is kept for `γh` while the mismatch `|γh - γh₀| / |γh + γh₀|` is below a limit. The mismatch is the
/// rate of convergence that the old `γh₀` causes. This is the limit if a factorization is free.
const MIN_MISMATCH: f64 = 0.1;
/// The limit on the mismatch rises by this for each iteration that a factorization costs.
const MISMATCH_PER_COST: f64 = 0.01;
/// The limit on the mismatch, however expensive a factorization is.
const MAX_MISMATCH: f64 = 0.25;
/// The limit on the mismatch for a method of several stages, which pays for it at each stage.
const MULTISTAGE_MISMATCH: f64 = 0.01;
/// If the rate of convergence is above this, the extra iterations are attributed to the age of the matrix.
const STALE_RATE: f64 = 0.03;
/// A new factorization also gets a new Jacobian once the age of the old Jacobian has reached its cost. The cost counts in full
/// up to this many iterations.
const CHEAP_JACOBIAN: f64 = 3.0;
/// The cost of a Jacobian beyond `CHEAP_JACOBIAN` is added this many more times.
const EXPENSIVE_JACOBIAN_FACTOR: f64 = 5.0;
/// A stage adds 1 to the age of the Jacobian, and this much for each iteration after its first, as those show a real need.
const EXTRA_ITERATION_WEIGHT: f64 = 20.0;

/// What to do with the matrix before an iteration.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Plan {
    Keep,
    /// Factor with the new `γh` and the old Jacobian.
    Refactor,
    /// Evaluate a new Jacobian, and factor.
    Relinearize,
}

#[derive(Debug, Default)]
pub(super) struct ReusePolicy {
    /// The `γh` of the factorization, if there is a usable one.
    pub factored: Option<f64>,
    /// The iterations since the Jacobian was evaluated, weighted by `EXTRA_ITERATION_WEIGHT`.
    age: f64,
    /// The iterations since the factorization that a new matrix would have saved.
    excess_iterations: f64,
    /// The Jacobian was evaluated in this attempt at a step.
    pub is_current: bool,
    /// The method solves one stage in a step.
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

    pub fn note_jacobian(&mut self) {
        self.age = 0.0;
        self.is_current = true;
    }

    pub fn note_factorization(&mut self, gamma_h: f64) {
        self.factored = Some(gamma_h);
        self.excess_iterations = 0.0;
    }

    /// Records a stage that took this many linear solves, and converged at this rate if that was measured.
    pub fn record(&mut self, solves: usize, rate: Option<f64>) {
        let extra_iterations = solves.saturating_sub(1) as f64;
        self.age += 1.0 + EXTRA_ITERATION_WEIGHT * extra_iterations;
        if rate.is_some_and(|rate| rate > STALE_RATE) {
            self.excess_iterations += extra_iterations;
        }
    }
}
