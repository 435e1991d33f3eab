//! What each method spends on a step, and how many steps it takes. The figures are tuned on the problems of the
//! benchmark `methods` and on some hundreds of models from systems biology.

use crate::base::method::Method;
use crate::base::stats::Stats;
use crate::base::system::{Operations, Properties};
use crate::methods::radau::stages_for;

/// Calls, in a step or in several.
#[derive(Debug, Clone, Copy)]
pub(super) struct Counts {
    pub steps: f64,
    rhs: f64,
    solves: f64,
    jacobians: f64,
    factorizations: f64,
}

impl Counts {
    pub fn between(then: &Stats, now: &Stats) -> Self {
        let since = |count: fn(&Stats) -> usize| (count(now) - count(then)) as f64;
        Self {
            steps: since(|stats| stats.steps + stats.rejected),
            rhs: since(|stats| stats.rhs_evals),
            solves: since(|stats| stats.linear_solves),
            jacobians: since(|stats| stats.jacobians),
            factorizations: since(|stats| stats.factorizations),
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Profile {
    /// Its steps for each of Rodas5P's, at the same error.
    pub pace: f64,
    /// The steps that a restart adds.
    pub restart: f64,
    pub typical: Counts,
    /// The rest of a step, in passes over the state.
    passes: f64,
    /// What a solve and a factorization cost, in real ones.
    solve_weight: f64,
    factorization_weight: f64,
}

impl Profile {
    pub fn of(method: Method, rtol: f64) -> Self {
        let real = |pace, restart, [rhs, solves, jacobians, factorizations]: [f64; 4], passes| Self {
            pace,
            restart,
            typical: Counts { steps: 1.0, rhs, solves, jacobians, factorizations },
            passes,
            solve_weight: 1.0,
            factorization_weight: 1.0,
        };
        match method {
            Method::Tsit5 => real(1.0, 1.0, [6.3, 0.0, 0.0, 0.0], 12.0),
            Method::Rodas5P => real(1.0, 1.0, [9.5, 8.2, 1.0, 1.0], 22.0),
            Method::Kvaerno5 => real(1.1, 1.0, [13.0, 9.0, 0.2, 0.4], 70.0),
            Method::Radau => {
                let (stages, pace) = match stages_for(rtol) {
                    3 => (3.0, 0.8),
                    5 => (5.0, 0.4 * (rtol / 1e-6).powf(0.1)),
                    _ => (7.0, 0.11 * (rtol / 1e-7).powf(0.1)),
                };
                let counts = [3.2 * stages + 4.0, 1.6 * (stages + 1.0) + 3.0, 0.5, 0.7];
                Self {
                    solve_weight: 3.5,
                    factorization_weight: 2.0 * stages - 1.0,
                    ..real(pace, 1.0, counts, 30.0 * stages)
                }
            }
            _ => real(3.2, 15.0, [2.0, 1.3, 0.05, 0.15], 38.0),
        }
    }
}

/// What the calls cost on one system, in additions.
#[derive(Debug, Clone, Copy)]
pub(super) struct Prices {
    operations: Operations,
    /// A pass over the state.
    pass: f64,
}

impl Prices {
    /// The fixed work of a call, and that of a pass for each component.
    const CALL: f64 = 36.0;
    const PER_COMPONENT: f64 = 2.5;
    /// Unlike the library's loops, a model's operations run one at a time.
    const OPERATION_OF_F: f64 = 2.5;
    /// A product with `J`, which is mostly stored, over a call of `f`.
    const PRODUCT: f64 = 0.4;

    /// `iterations` are those of a typical linear solve.
    pub fn new(mut operations: Operations, properties: Properties, n: usize, iterations: f64) -> Self {
        let pass = Self::CALL + Self::PER_COMPONENT * n as f64;
        operations.rhs *= Self::OPERATION_OF_F;
        operations.jacobian *= Self::OPERATION_OF_F;
        if properties.is_iterative {
            operations.solve += iterations * (Self::PRODUCT * operations.rhs + (6.0 + iterations.min(30.0)) * pass);
        }
        Self { operations, pass }
    }

    pub fn of(&self, profile: &Profile, counts: Counts) -> f64 {
        let Self { operations: Operations { rhs, jacobian, factorization, solve }, pass } = *self;
        counts.steps * profile.passes * pass
            + counts.rhs * (rhs + pass)
            + counts.solves * profile.solve_weight * (solve + pass)
            + counts.jacobians * (jacobian + 4.0 * pass)
            + counts.factorizations * profile.factorization_weight * (factorization + 2.0 * pass)
    }

    pub fn of_step(&self, profile: &Profile) -> f64 {
        self.of(profile, profile.typical)
    }

    /// The steps and matrices with which a method finds its stride.
    pub fn of_start(&self, profile: &Profile) -> f64 {
        let matrices = if profile.typical.solves > 0.0 { 1.0 } else { 0.0 };
        let counts = Counts { steps: 0.0, rhs: 0.0, solves: 0.0, jacobians: matrices, factorizations: matrices };
        profile.restart * self.of_step(profile) + self.of(profile, counts)
    }
}
