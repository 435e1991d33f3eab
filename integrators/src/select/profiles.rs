//! What each method spends on a step, and how many steps it takes. With the prices of `base::cost`, that predicts the cost of a
//! method that is not running.
//!
//! The figures are tuned on the problems of the benchmark `methods` and on some hundreds of models from systems biology.
//! `benches/switching` measures them, and fits them again.

use crate::base::cost::CallPrices;
use crate::base::method::Method;
use crate::base::stats::Stats;
use crate::methods::radau::stages_for;

const TSIT5: StepProfile = StepProfile { rhs: 6.3, passes: 12.0, ..StepProfile::BASE };
const RODAS5P: StepProfile =
    StepProfile { rhs: 9.5, solves: 8.2, jacobians: 1.0, factorizations: 1.0, passes: 22.0, ..StepProfile::BASE };
const KVAERNO5: StepProfile = StepProfile {
    relative_steps: 1.1,
    rhs: 13.0,
    solves: 9.0,
    jacobians: 0.2,
    factorizations: 0.4,
    passes: 70.0,
    ..StepProfile::BASE
};
const QNDF: StepProfile = StepProfile {
    relative_steps: 3.2,
    restart_steps: 15.0,
    rhs: 2.0,
    solves: 1.3,
    jacobians: 0.05,
    factorizations: 0.15,
    passes: 38.0,
    ..StepProfile::BASE
};
/// Radau's profile without its Newton iterations, and with the `passes` of one stage. [`StepProfile::of`] completes it.
const RADAU: StepProfile = StepProfile {
    rhs: 4.0,
    solves: 3.0,
    jacobians: 0.5,
    factorizations: 0.7,
    passes: 30.0,
    solve_weight: 3.5,
    ..StepProfile::BASE
};
/// The Newton iterations in a step of Radau.
const RADAU_ITERATIONS: f64 = 3.2;
/// The `relative_steps` of Radau at order 5.
const RADAU5_STEPS: f64 = 0.8;
/// The `relative_steps` of Radau at order 9 and `rtol = 1e-6`.
const RADAU9_STEPS: f64 = 0.4;
/// The `relative_steps` of Radau at order 13 and `rtol = 1e-7`.
const RADAU13_STEPS: f64 = 0.11;
/// At orders 9 and 13, `relative_steps` goes as this power of `rtol`.
const RADAU_EXPONENT: f64 = 0.1;

#[derive(Debug, Clone, Copy)]
pub(super) struct StepProfile {
    /// The steps that the method takes for each step of Rodas5P, at equal error.
    pub relative_steps: f64,
    /// The steps that a restart adds.
    pub restart_steps: f64,
    /// The calls of each kind in a typical step.
    rhs: f64,
    solves: f64,
    jacobians: f64,
    factorizations: f64,
    /// The rest of the work of a step, in passes over the state.
    passes: f64,
    /// The mean cost of the method's linear solves, over that of a real solve.
    solve_weight: f64,
    /// The cost of factoring all of the method's matrices, over that of one real matrix.
    factorization_weight: f64,
}

impl StepProfile {
    /// A one-step method like Rodas5P in its number of steps, with one real matrix, that does no work.
    const BASE: Self = Self {
        relative_steps: 1.0,
        restart_steps: 1.0,
        rhs: 0.0,
        solves: 0.0,
        jacobians: 0.0,
        factorizations: 0.0,
        passes: 0.0,
        solve_weight: 1.0,
        factorization_weight: 1.0,
    };

    pub fn of(method: Method, rtol: f64) -> Self {
        match method {
            Method::Tsit5 => TSIT5,
            Method::Rodas5P => RODAS5P,
            Method::Kvaerno5 => KVAERNO5,
            Method::Radau => Self::radau(rtol),
            _ => QNDF,
        }
    }

    /// With `s` stages, an iteration takes `s` calls of `f`, one real solve and `(s - 1) / 2` complex ones. A complex factorization
    /// has four times the multiplications of a real one.
    fn radau(rtol: f64) -> Self {
        let (stages, relative_steps) = match stages_for(rtol) {
            3 => (3.0, RADAU5_STEPS),
            5 => (5.0, RADAU9_STEPS * (rtol / 1e-6).powf(RADAU_EXPONENT)),
            _ => (7.0, RADAU13_STEPS * (rtol / 1e-7).powf(RADAU_EXPONENT)),
        };
        Self {
            relative_steps,
            rhs: RADAU_ITERATIONS * stages + RADAU.rhs,
            solves: RADAU_ITERATIONS * (0.5 * (stages + 1.0)) + RADAU.solves,
            passes: RADAU.passes * stages,
            factorization_weight: 2.0 * stages - 1.0,
            ..RADAU
        }
    }

    /// The cost of a typical step.
    pub fn step_cost(&self, prices: &CallPrices) -> f64 {
        self.passes * prices.pass
            + self.rhs * prices.rhs
            + self.solves * self.solve_weight * prices.solve
            + self.jacobians * prices.jacobian
            + self.factorizations * self.factorization_weight * prices.factorization
    }

    /// The cost of starting the method: the steps that a restart adds, and a first matrix.
    pub fn start_cost(&self, prices: &CallPrices) -> f64 {
        let matrix = prices.jacobian + self.factorization_weight * prices.factorization;
        self.restart_steps * self.step_cost(prices) + if self.solves > 0.0 { matrix } else { 0.0 }
    }

    /// The cost of the work that this method has done between two readings of the counters.
    pub fn cost_between(&self, then: &Stats, now: &Stats, prices: &CallPrices) -> f64 {
        let since = |count: fn(&Stats) -> usize| (count(now) - count(then)) as f64;
        let work = Self {
            passes: since(|stats| stats.steps + stats.rejected) * self.passes,
            rhs: since(|stats| stats.rhs_evals),
            solves: since(|stats| stats.linear_solves),
            jacobians: since(|stats| stats.jacobians),
            factorizations: since(|stats| stats.factorizations),
            ..*self
        };
        work.step_cost(prices)
    }
}
