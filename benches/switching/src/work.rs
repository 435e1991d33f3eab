//! Counts the work of a solve step by step, and fits a price to each kind of work.

use halode::{Error, Method, Solution, Stats, Stepper};
use halode_integrators::tuning::take_counters;

/// The methods that a solve changes between.
pub const METHODS: [Method; 5] = [Method::Tsit5, Method::Rodas5P, Method::Qndf, Method::Kvaerno5, Method::Radau];

const KINDS: usize = 12 + METHODS.len();

/// How often each kind of work was done, or what each kind costs in seconds. [`Meter::step`] lists the kinds.
pub type Work = [f64; KINDS];

pub fn dot(a: &Work, b: &Work) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// A [`Stepper`] of any model.
pub trait Steps {
    fn step(&mut self) -> Result<(), Error>;
    fn is_finished(&self) -> bool;
    fn method_and_stats(&self) -> (Method, Stats);
    fn into_solution(self: Box<Self>) -> Solution;
}

impl<F> Steps for Stepper<'_, F> {
    fn step(&mut self) -> Result<(), Error> {
        Stepper::step(self)
    }

    fn is_finished(&self) -> bool {
        Stepper::is_finished(self)
    }

    fn method_and_stats(&self) -> (Method, Stats) {
        (self.method(), self.stats())
    }

    fn into_solution(self: Box<Self>) -> Solution {
        Stepper::into_solution(*self)
    }
}

/// The method and the counters after the previous step.
#[derive(Default)]
pub struct Meter {
    method: Option<Method>,
    stats: Stats,
}

impl Meter {
    /// The work since the last call. At the first call that includes the set-up.
    pub fn step(&mut self, (method, stats): (Method, Stats)) -> Work {
        let (previous, before) = (self.method.replace(method), std::mem::replace(&mut self.stats, stats));
        let since = |counter: fn(&Stats) -> usize| counter(&stats) - counter(&before);
        let (factorizations, solves) = (since(|stats| stats.factorizations), since(|stats| stats.linear_solves));
        let ([reviews, eigenvalues], is_radau) = (take_counters(), usize::from(method == Method::Radau));
        let shared = [
            usize::from(previous.is_none()),
            usize::from(before.factorizations == 0 && factorizations > 0),
            usize::from(previous.is_some_and(|previous| previous != method)),
            reviews,
            eigenvalues,
            since(|stats| stats.rhs_evals),
            since(|stats| stats.jacobians),
            since(|stats| stats.linear_iterations),
            factorizations,
            solves,
            // Radau's complex matrices cost more than real ones.
            is_radau * factorizations,
            is_radau * solves,
        ];
        let attempts = METHODS.map(|it| if it == method { since(|stats| stats.steps + stats.rejected) } else { 0 });
        let mut counts = shared.into_iter().chain(attempts);
        std::array::from_fn(|_| counts.next().unwrap() as f64)
    }
}

/// The non-negative prices that minimize `Σ (price · work - seconds)² / seconds`, by projected Gauss-Seidel sweeps on the
/// normal equations. With these weights a long step counts in proportion to its time.
pub fn fit_prices(steps: &[(Work, f64)]) -> Work {
    let (mut matrix, mut rhs, mut prices) = ([[0.0; KINDS]; KINDS], [0.0; KINDS], [0.0; KINDS]);
    for (work, seconds) in steps {
        for i in 0..KINDS {
            rhs[i] += work[i];
            matrix[i].iter_mut().zip(work).for_each(|(entry, count)| *entry += work[i] * count / seconds);
        }
    }
    for _ in 0..3000 {
        for i in (0..KINDS).filter(|&i| matrix[i][i] > 0.0) {
            prices[i] = (prices[i] + (rhs[i] - dot(&matrix[i], &prices)) / matrix[i][i]).max(0.0);
        }
    }
    prices
}
