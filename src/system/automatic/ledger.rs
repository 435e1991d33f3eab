//! Decides from counted work when another way to solve has become cheaper.
//!
//! Each way that is not in use has a regret: what it would have saved of late. A change is made once that has
//! reached the cost of changing, as in the ski-rental problem, so it costs at most as much again as hindsight.

use super::prices::Price;
use halode_integrators::base::cost::SwitchAccount;

/// A way to solve with `W`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Way {
    /// GMRES with no preconditioner, or the spectral path.
    Light,
    /// GMRES with ILU(0), or on a grid with multigrid, whose smoother that is.
    Incomplete,
    Direct,
}

const WAYS: [Way; 3] = [Way::Light, Way::Incomplete, Way::Direct];
/// Another way must promise to be this much cheaper.
const MARGIN: f64 = 1.15;
/// The weight of one solve in the running mean of the iterations.
const FORGETTING: f64 = 0.15;
/// Until it has been tried, ILU(0) is expected to divide the iterations by this.
const GAIN_ON_NETWORK: f64 = 3.0;
const GAIN_ON_MESH: f64 = 1.8;
/// And multigrid to need no more than this.
const MULTIGRID_ITERATIONS: f64 = 3.0;
/// The stiffness may have changed since a way was left. So each time that this many times its cost of entry has been
/// spent, the iterations that it needed are halved.
const OPTIMISM: f64 = 60.0;
/// A trial of an iterative way lasts about this many solves.
const TRIAL: f64 = 4.0;

#[derive(Debug, Clone, Copy, Default)]
struct Account {
    /// Nothing if the way is not open.
    price: Option<Price>,
    /// The mean iterations of a solve when it was last used, and `|γh|` then.
    seen: Option<(f64, f64)>,
    switch: SwitchAccount,
}

pub(super) struct Ledger {
    pub way: Way,
    pub is_mesh: bool,
    pub has_multigrid: bool,
    accounts: [Account; 3],
    n: f64,
    /// The running mean of the set-ups for each solve, and those since the last solve.
    set_ups_per_solve: f64,
    set_ups: f64,
}

impl Ledger {
    pub fn new(way: Way, n: usize) -> Self {
        Self {
            way,
            is_mesh: false,
            has_multigrid: false,
            accounts: [Account::default(); 3],
            n: n as f64,
            set_ups_per_solve: 0.1,
            set_ups: 0.0,
        }
    }

    pub fn price(&self, way: Way) -> Option<Price> {
        self.accounts[way as usize].price
    }

    /// What was reckoned at another price is void.
    pub fn set_price(&mut self, way: Way, price: Option<Price>) {
        let account = &mut self.accounts[way as usize];
        account.price = price;
        account.switch.clear();
    }

    pub fn note_set_up(&mut self) {
        self.set_ups += 1.0;
    }

    /// The iterations that a solve would take. But for multigrid, they grow as the root of the condition number.
    fn expected_iterations(&self, way: Way, gamma_h: f64, present: f64) -> f64 {
        let gain = if self.is_mesh { GAIN_ON_MESH } else { GAIN_ON_NETWORK };
        match (way, self.accounts[way as usize].seen) {
            (Way::Direct, _) => 0.0,
            (Way::Incomplete, seen) if self.has_multigrid => {
                seen.map_or(present.min(MULTIGRID_ITERATIONS), |(iterations, _)| iterations).max(1.0)
            }
            (_, Some((iterations, then))) => (iterations * (gamma_h / then).sqrt()).max(1.0),
            (Way::Incomplete, None) => (present / gain).max(1.0),
            (Way::Light, None) => (present * gain).max(1.0),
        }
    }

    /// A dear factorization is kept longer than a preconditioner is.
    fn set_ups_per_solve(&self, way: Way) -> f64 {
        self.set_ups_per_solve * if way == Way::Direct && self.way != Way::Direct { 0.5 } else { 1.0 }
    }

    /// Accounts for a solve. One that failed counts as several, as the step is lost with it.
    pub fn note_solve(&mut self, gamma_h: f64, iterations: usize, has_failed: bool) {
        let (gamma_h, iterations) = (gamma_h.abs(), iterations as f64 * if has_failed { 10.0 } else { 1.0 });
        self.set_ups_per_solve += 0.02 * (std::mem::take(&mut self.set_ups) - self.set_ups_per_solve);
        let cost = |ledger: &Self, way: Way, price: Price, iterations: f64| {
            price.of_solve(iterations, ledger.n) + price.set_up * ledger.set_ups_per_solve(way)
        };
        let spent = cost(self, self.way, self.price(self.way).unwrap_or_default(), iterations);
        for way in WAYS {
            let Some(price) = self.price(way).filter(|_| way != self.way) else { continue };
            let instead = cost(self, way, price, self.expected_iterations(way, gamma_h, iterations));
            let entry = self.entry(way, price);
            let account = &mut self.accounts[way as usize];
            account.switch.record(spent, MARGIN * instead);
            if let Some((iterations, _)) = &mut account.seen {
                *iterations /= 1.0 + spent / (OPTIMISM * entry.max(TRIAL * spent));
            }
        }
        let seen = &mut self.accounts[self.way as usize].seen;
        *seen = Some((seen.map_or(iterations, |(mean, _)| mean + FORGETTING * (iterations - mean)), gamma_h));
    }

    /// A trial that fails also costs the way back.
    fn entry(&self, way: Way, price: Price) -> f64 {
        let way_back = if way == Way::Direct { 0.0 } else { self.price(self.way).map_or(0.0, |price| price.set_up) };
        let switch_cost = price.preparation + price.set_up + way_back + TRIAL * (price.solve + price.iteration);
        self.accounts[way as usize].switch.threshold(switch_cost)
    }

    /// The way whose regret has outgrown the cost of entering it, if any.
    pub fn better_way(&self) -> Option<Way> {
        let surplus = |way: Way| Some(self.accounts[way as usize].switch.excess() - self.entry(way, self.price(way)?));
        let candidates = WAYS.into_iter().filter_map(|way| Some((way, surplus(way).filter(|&surplus| surplus > 0.0)?)));
        candidates.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(way, _)| way)
    }

    pub fn change_to(&mut self, way: Way) {
        self.accounts[self.way as usize].switch.scale_hysteresis(2.0);
        self.accounts[way as usize].seen = None;
        self.accounts
            .iter_mut()
            .filter(|account| account.price.is_some_and(|it| it.preparation == 0.0))
            .for_each(|account| account.switch.clear());
        self.way = way;
    }
}
