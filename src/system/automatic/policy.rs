//! Decides from counted work when another way to solve has become cheaper.
//!
//! Each way that is not in use has a regret: what it would have saved of late. A change is made once that has
//! reached the cost of changing, as in the ski-rental problem, so it costs at most as much again as hindsight.

use super::prices::Price;
use halode_integrators::base::cost::SwitchAccount;

/// A way to solve with `W`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Strategy {
    /// GMRES with no preconditioner, or the spectral path.
    Light,
    /// GMRES with ILU(0), or on a grid with multigrid, whose smoother that is.
    Preconditioned,
    Direct,
}

const STRATEGIES: [Strategy; 3] = [Strategy::Light, Strategy::Preconditioned, Strategy::Direct];
/// Another way must promise to be this much cheaper.
const MARGIN: f64 = 1.15;
/// The weight of one solve in the running mean of the iterations.
const MEAN_WEIGHT: f64 = 0.15;
/// Until it has been tried, ILU(0) is expected to divide the iterations by this.
const GAIN_ON_NETWORK: f64 = 3.0;
const GAIN_ON_MESH: f64 = 1.8;
/// And multigrid to need no more than this.
const MULTIGRID_ITERATIONS: f64 = 3.0;
/// The stiffness may have changed since a way was left. So each time that this many times its cost of entry has been
/// spent, the iterations that it needed are halved.
const RETRY_INTERVAL: f64 = 60.0;
/// A trial of an iterative way lasts about this many solves.
const TRIAL_SOLVES: f64 = 4.0;

#[derive(Debug, Clone, Copy, Default)]
struct Account {
    /// Nothing if the way is not open.
    price: Option<Price>,
    /// The mean iterations of a solve when it was last used, and `|γh|` then.
    seen: Option<(f64, f64)>,
    switch: SwitchAccount,
}

pub(super) struct SwitchingPolicy {
    pub strategy: Strategy,
    pub is_mesh: bool,
    pub has_multigrid: bool,
    accounts: [Account; 3],
    n: f64,
    /// The running mean of the set-ups for each solve, and those since the last solve.
    set_ups_per_solve: f64,
    set_ups: f64,
}

impl SwitchingPolicy {
    pub fn new(strategy: Strategy, n: usize) -> Self {
        Self {
            strategy,
            is_mesh: false,
            has_multigrid: false,
            accounts: [Account::default(); 3],
            n: n as f64,
            set_ups_per_solve: 0.1,
            set_ups: 0.0,
        }
    }

    pub fn price(&self, strategy: Strategy) -> Option<Price> {
        self.accounts[strategy as usize].price
    }

    /// What was reckoned at another price is void.
    pub fn set_price(&mut self, strategy: Strategy, price: Option<Price>) {
        let account = &mut self.accounts[strategy as usize];
        account.price = price;
        account.switch.clear();
    }

    pub fn note_set_up(&mut self) {
        self.set_ups += 1.0;
    }

    /// The iterations that a solve would take. But for multigrid, they grow as the root of the condition number.
    fn expected_iterations(&self, strategy: Strategy, gamma_h: f64, present: f64) -> f64 {
        let gain = if self.is_mesh { GAIN_ON_MESH } else { GAIN_ON_NETWORK };
        match (strategy, self.accounts[strategy as usize].seen) {
            (Strategy::Direct, _) => 0.0,
            (Strategy::Preconditioned, seen) if self.has_multigrid => {
                seen.map_or(present.min(MULTIGRID_ITERATIONS), |(iterations, _)| iterations).max(1.0)
            }
            (_, Some((iterations, then))) => (iterations * (gamma_h / then).sqrt()).max(1.0),
            (Strategy::Preconditioned, None) => (present / gain).max(1.0),
            (Strategy::Light, None) => (present * gain).max(1.0),
        }
    }

    /// A dear factorization is kept longer than a preconditioner is.
    fn set_ups_per_solve(&self, strategy: Strategy) -> f64 {
        self.set_ups_per_solve
            * if strategy == Strategy::Direct && self.strategy != Strategy::Direct { 0.5 } else { 1.0 }
    }

    /// Accounts for a solve. One that failed counts as several, as the step is lost with it.
    pub fn note_solve(&mut self, gamma_h: f64, iterations: usize, has_failed: bool) {
        let (gamma_h, iterations) = (gamma_h.abs(), iterations as f64 * if has_failed { 10.0 } else { 1.0 });
        self.set_ups_per_solve += 0.02 * (std::mem::take(&mut self.set_ups) - self.set_ups_per_solve);
        let cost = |policy: &Self, strategy: Strategy, price: Price, iterations: f64| {
            price.of_solve(iterations, policy.n) + price.set_up * policy.set_ups_per_solve(strategy)
        };
        let spent = cost(self, self.strategy, self.price(self.strategy).unwrap_or_default(), iterations);
        for strategy in STRATEGIES {
            let Some(price) = self.price(strategy).filter(|_| strategy != self.strategy) else { continue };
            let instead = cost(self, strategy, price, self.expected_iterations(strategy, gamma_h, iterations));
            let switch_threshold = self.switch_threshold(strategy, price);
            let account = &mut self.accounts[strategy as usize];
            account.switch.record(spent, MARGIN * instead);
            if let Some((iterations, _)) = &mut account.seen {
                *iterations /= 1.0 + spent / (RETRY_INTERVAL * switch_threshold.max(TRIAL_SOLVES * spent));
            }
        }
        let seen = &mut self.accounts[self.strategy as usize].seen;
        *seen = Some((seen.map_or(iterations, |(mean, _)| mean + MEAN_WEIGHT * (iterations - mean)), gamma_h));
    }

    /// A trial that fails also costs the way back.
    fn switch_threshold(&self, strategy: Strategy, price: Price) -> f64 {
        let return_cost = if strategy == Strategy::Direct {
            0.0
        } else {
            self.price(self.strategy).map_or(0.0, |price| price.set_up)
        };
        let switch_cost =
            price.preparation + price.set_up + return_cost + TRIAL_SOLVES * (price.solve + price.iteration);
        self.accounts[strategy as usize].switch.threshold(switch_cost)
    }

    /// The way whose regret has outgrown the cost of entering it, if any.
    pub fn better_strategy(&self) -> Option<Strategy> {
        let surplus = |strategy: Strategy| {
            Some(
                self.accounts[strategy as usize].switch.excess()
                    - self.switch_threshold(strategy, self.price(strategy)?),
            )
        };
        let candidates = STRATEGIES
            .into_iter()
            .filter_map(|strategy| Some((strategy, surplus(strategy).filter(|&surplus| surplus > 0.0)?)));
        candidates.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(strategy, _)| strategy)
    }

    pub fn change_to(&mut self, strategy: Strategy) {
        self.accounts[self.strategy as usize].switch.scale_hysteresis(2.0);
        self.accounts[strategy as usize].seen = None;
        self.accounts
            .iter_mut()
            .filter(|account| account.price.is_some_and(|it| it.preparation == 0.0))
            .for_each(|account| account.switch.clear());
        self.strategy = strategy;
    }
}
