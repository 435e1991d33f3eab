//! Decides from counted work when another linear solver has become cheaper.
//!
//! After each solve, every strategy that is not in use is credited with the work that it would have saved. The solver
//! changes once that excess cost has reached the cost of changing; see [`SwitchAccount`].

use super::prices::Price;
use halode_integrators::base::cost::SwitchAccount;

/// How the systems with `W` are solved, from the cheapest set-up to the most expensive.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Strategy {
    /// GMRES with no preconditioner, or the spectral solver.
    Light,
    /// GMRES with ILU(0), or on a grid with multigrid.
    Preconditioned,
    /// A sparse LU.
    Direct,
}

/// Every strategy, in the order of the accounts.
const STRATEGIES: [Strategy; 3] = [Strategy::Light, Strategy::Preconditioned, Strategy::Direct];
/// Another strategy is credited only with what it saves at this multiple of its estimated cost.
const MARGIN: f64 = 1.15;
/// The weight of one solve in the running mean of the iterations.
const MEAN_WEIGHT: f64 = 0.15;
/// The weight of one solve in the running mean of the set-ups that a solve needs.
const SET_UP_WEIGHT: f64 = 0.02;
/// The value from which that mean starts.
const INITIAL_SET_UPS_PER_SOLVE: f64 = 0.1;
/// Until it has been tried, ILU(0) is expected to divide the iterations on a network by this.
const GAIN_ON_NETWORK: f64 = 3.0;
/// Until it has been tried, ILU(0) is expected to divide the iterations on a mesh by this.
const GAIN_ON_MESH: f64 = 1.8;
/// Until it has been tried, multigrid is expected to need at most this many iterations.
const MULTIGRID_ITERATIONS: f64 = 3.0;
/// The stiffness may have changed since a strategy was left. So the iterations that it needed then are discounted, by a
/// factor of about `e` each time that this multiple of its switch threshold has been spent.
const RETRY_INTERVAL: f64 = 60.0;
/// The solves that it takes to find out how well an iterative strategy works.
const TRIAL_SOLVES: f64 = 4.0;

#[derive(Debug, Clone, Copy, Default)]
struct Account {
    /// `None` if the strategy cannot be used.
    price: Option<Price>,
    /// The mean iterations of a solve when the strategy was last used, and `|γh|` at that time.
    seen: Option<(f64, f64)>,
    /// Its hysteresis doubles each time that the strategy is left.
    switch: SwitchAccount,
}

pub(super) struct SwitchingPolicy {
    /// The strategy in use.
    pub strategy: Strategy,
    /// Whether the pattern looks like a mesh, and not like a network.
    pub is_mesh: bool,
    pub has_multigrid: bool,
    accounts: [Account; 3],
    n: f64,
    /// The running mean of the set-ups of `W` for each solve.
    set_ups_per_solve: f64,
    /// The set-ups since the last solve.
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
            set_ups_per_solve: INITIAL_SET_UPS_PER_SOLVE,
            set_ups: 0.0,
        }
    }

    pub fn price(&self, strategy: Strategy) -> Option<Price> {
        self.accounts[strategy as usize].price
    }

    /// Sets a price, and drops the excess cost that was accumulated at the old one.
    pub fn set_price(&mut self, strategy: Strategy, price: Option<Price>) {
        let account = &mut self.accounts[strategy as usize];
        account.price = price;
        account.switch.clear();
    }

    pub fn note_set_up(&mut self) {
        self.set_ups += 1.0;
    }

    /// The iterations that a strategy would have taken on a solve that took `present` iterations. Except with
    /// multigrid, they grow as the square root of the condition number, and so of `γh`.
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

    /// The set-ups for each solve that a strategy would need. An expensive factorization is kept about twice as long as
    /// a preconditioner.
    fn set_ups_per_solve(&self, strategy: Strategy) -> f64 {
        self.set_ups_per_solve
            * if strategy == Strategy::Direct && self.strategy != Strategy::Direct { 0.5 } else { 1.0 }
    }

    /// Updates the accounts after a solve. A failed solve counts ten times its iterations, as the step is lost with it.
    pub fn note_solve(&mut self, gamma_h: f64, iterations: usize, has_failed: bool) {
        let (gamma_h, iterations) = (gamma_h.abs(), iterations as f64 * if has_failed { 10.0 } else { 1.0 });
        self.set_ups_per_solve += SET_UP_WEIGHT * (std::mem::take(&mut self.set_ups) - self.set_ups_per_solve);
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

    /// The excess cost at which a change to a strategy is due. An iterative strategy may disappoint, so its threshold
    /// includes the cost of changing back.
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

    /// The strategy whose excess cost lies furthest above its threshold, if there is one.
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

    /// Changes the strategy. One that still needs preparation keeps its excess cost, and the others start again from
    /// zero.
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
