//! The cost model. Every decision that weighs work takes its prices from here: when to refactor the iteration matrix,
//! which linear solver to use, and which method. No decision reads a clock, so results repeat.
//!
//! # The unit
//!
//! Work is counted in *operations*. One operation is an addition, or a multiply-add of a triangular solve, inside one
//! of the library's loops. A kernel that runs faster or slower than that weights its own count accordingly.
//!
//! The prices below are empirical. They only rank alternatives, so an error in one costs time and not accuracy.
//!
//! A system reports the bare counts of its calls as [`Operations`]. [`CallPrices`] adds the overhead of each call, to
//! compare methods. [`in_newton_iterations`] turns the counts into the ratios that govern the reuse of a matrix.
//! [`SwitchAccount`] decides when a cheaper alternative has paid for the switch to it.

use super::system::{Costs, Operations};

/// The fixed work of a call into a kernel, whatever the length of its vectors.
const CALL: f64 = 36.0;
/// The work for each component in one pass over the state.
const PER_COMPONENT: f64 = 2.5;
/// The price of one operation of the user's model. Unlike the library's loops, a model is seldom vectorized.
const MODEL_OPERATION: f64 = 2.5;
/// The work of a step outside its Newton iterations. On a small system it outweighs a Jacobian.
const STEP_OVERHEAD: f64 = 1000.0;
/// The price of a product `J v`, as a share of a call of `f`. It is below 1 because `J` is usually stored.
const PRODUCT_SHARE: f64 = 0.4;
/// The usual restart length of GMRES, which bounds the vectors that a new one is orthogonalized against.
const GMRES_RESTART: f64 = 30.0;
/// The passes over the state in one iteration of GMRES, apart from the orthogonalization.
const GMRES_PASSES: f64 = 6.0;
/// The passes over the state that go with a Jacobian.
const JACOBIAN_PASSES: f64 = 4.0;
/// The passes over the state that go with a factorization.
const FACTORIZATION_PASSES: f64 = 2.0;
/// The least price of a factorization, in Newton iterations. It keeps a trivial matrix from counting as free.
const MIN_FACTORIZATION: f64 = 2.0;
/// The least price of a Jacobian, in Newton iterations.
const MIN_JACOBIAN: f64 = 1.8;
/// The work of GMRES for each component, once in each solve.
pub const GMRES_SOLVE: f64 = 10.0;
/// The work of GMRES for each component in each iteration, apart from the operator and the orthogonalization.
pub const GMRES_ITERATION: f64 = 12.0;

/// The price of one pass over a state of `n` components.
#[inline]
pub fn vector_pass(n: usize) -> f64 {
    CALL + PER_COMPONENT * n as f64
}

/// The passes over the state with which GMRES orthogonalizes one vector, in a solve of this many iterations.
#[inline]
pub fn orthogonalization_passes(iterations: f64) -> f64 {
    iterations.min(GMRES_RESTART)
}

/// The prices of a factorization and of a Jacobian in Newton iterations, for a system of `n` unknowns.
///
/// An iteration is two calls, of `f` and of the linear solver, and four passes over the components.
#[inline]
pub fn in_newton_iterations(n: usize, Operations { rhs, jacobian, factorization, solve }: Operations) -> Costs {
    let iteration = solve + rhs + 4.0 * PER_COMPONENT * n as f64 + 2.0 * CALL;
    Costs {
        factorization: MIN_FACTORIZATION + factorization / iteration,
        jacobian: MIN_JACOBIAN + jacobian / (iteration + STEP_OVERHEAD),
    }
}

/// The price of each call that a method makes on one system, with the passes over the state that go with the call.
#[derive(Debug, Clone, Copy)]
pub struct CallPrices {
    /// One pass over the state.
    pub pass: f64,
    /// One call of `f`.
    pub rhs: f64,
    /// One linear solve, with its iterations.
    pub solve: f64,
    /// One Jacobian.
    pub jacobian: f64,
    /// One factorization.
    pub factorization: f64,
}

impl CallPrices {
    /// The prices for `n` unknowns. `gmres_iterations` is the mean for one solve, or `None` for a direct solver.
    #[inline]
    pub fn new(operations: Operations, n: usize, gmres_iterations: Option<f64>) -> Self {
        let (pass, rhs) = (vector_pass(n), MODEL_OPERATION * operations.rhs);
        let iterating = gmres_iterations.map_or(0.0, |iterations| {
            iterations * (PRODUCT_SHARE * rhs + (GMRES_PASSES + orthogonalization_passes(iterations)) * pass)
        });
        Self {
            pass,
            rhs: rhs + pass,
            solve: operations.solve + iterating + pass,
            jacobian: MODEL_OPERATION * operations.jacobian + JACOBIAN_PASSES * pass,
            factorization: operations.factorization + FACTORIZATION_PASSES * pass,
        }
    }
}

/// The account of one alternative to the present method or linear solver.
///
/// It accumulates the *excess cost*: the work that the alternative would have saved. A switch is due once the excess
/// has reached the cost of switching. This is the break-even rule of the ski-rental problem, which spends at most twice
/// what the best choice in hindsight would. A hysteresis factor on the cost of switching prevents rapid alternation.
#[derive(Debug, Clone, Copy)]
pub struct SwitchAccount {
    excess: f64,
    hysteresis: f64,
}

impl Default for SwitchAccount {
    fn default() -> Self {
        Self { excess: 0.0, hysteresis: 1.0 }
    }
}

impl SwitchAccount {
    /// The accumulated excess cost.
    #[inline]
    pub fn excess(&self) -> f64 {
        self.excess
    }

    /// Records that `spent` was paid for what the alternative would have done for `instead`. The excess stops at zero,
    /// so a long stretch on which the alternative was worse does not delay a later switch.
    #[inline]
    pub fn record(&mut self, spent: f64, instead: f64) {
        self.excess = (self.excess + spent - instead).max(0.0);
    }

    /// Forgets the excess cost, and keeps the hysteresis.
    #[inline]
    pub fn clear(&mut self) {
        self.excess = 0.0;
    }

    /// The excess at which a switch is due, if the switch itself takes the work `switch_cost`.
    #[inline]
    pub fn threshold(&self, switch_cost: f64) -> f64 {
        self.hysteresis * switch_cost
    }

    /// Multiplies the hysteresis by `factor`, but never takes it below 1.
    #[inline]
    pub fn scale_hysteresis(&mut self, factor: f64) {
        self.hysteresis = (factor * self.hysteresis).max(1.0);
    }
}

#[cfg(test)]
mod tests {
    use super::SwitchAccount;

    #[test]
    fn the_break_even_rule_spends_at_most_twice_the_optimum() {
        let (rent, purchase) = (3.0, 50.0);
        for days in 1..100 {
            let (mut account, mut spent) = (SwitchAccount::default(), 0.0);
            for _ in 0..days {
                if account.excess() + rent > account.threshold(purchase) {
                    spent += purchase;
                    break;
                }
                account.record(rent, 0.0);
                spent += rent;
            }
            assert!(spent <= 2.0 * purchase.min(rent * f64::from(days)), "{spent} in {days} days");
        }
    }

    #[test]
    fn neither_a_bad_stretch_nor_a_relaxed_hysteresis_leaves_a_debt() {
        let mut account = SwitchAccount::default();
        account.record(1.0, 1e6);
        account.record(5.0, 2.0);
        account.scale_hysteresis(0.1);
        account.scale_hysteresis(4.0);
        assert_eq!((account.excess(), account.threshold(10.0)), (3.0, 40.0));
    }
}
