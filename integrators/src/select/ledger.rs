//! Decides from counted work when another method has become cheaper.
//!
//! As with the linear solver, each method that is not in use has a regret: what it would have saved of late. A change is
//! made once that has reached the cost of changing.

use super::prices::{Counts, Prices, Profile};
use super::stiffness::Stiffness;
use super::{Candidates, Change, Position, Tally};
use crate::base::context::Context;
use crate::base::method::Method;
use crate::base::stats::Stats;
use crate::methods::Limit;

/// Another method must promise to be this much cheaper. Radau's answer is far better than its tolerance, which a stretch of
/// another method would undo.
const MARGIN: f64 = 1.25;
const RADAU_MARGIN: f64 = 2.5;
/// The steps between two reviews of the explicit method: while it is held, and otherwise.
const HELD_PAUSE: usize = 2;
const FREE_PAUSE: usize = 4;
/// The same for an implicit one, in steps of Rodas5P. They double while no other is near.
const LEAST_PAUSE: f64 = 6.0;
const LONGEST_PAUSE: usize = 96;
/// The explicit method is far at the first of these times the present work. Within the second, each review looks at the
/// spectrum; otherwise one does after this many pauses.
const FAR: f64 = 8.0;
const NEAR: f64 = 2.0;
const PAUSES_PER_LOOK: usize = 4;
/// How much longer an implicit step would be is not known. One is tried once the work that stiffness has held is this share
/// of the cost of entry, and the rest of the span would take several times that.
const TRIAL: f64 = 0.6;
const STAKE: f64 = 0.3;
/// That share is this much larger while the solution itself seems to allow no step long enough to pay.
const PATIENCE: f64 = 8.0;
/// Undamped modes multiply the steps of a BDF by this.
const CRAWL: f64 = 8.0;
/// A stay is short below this many times the work of the two starts, or this many steps. The method is then dearer to come
/// back to, by the third.
const SHORT_STAY: f64 = 3.0;
const FEW_STEPS: f64 = 12.0;
const WARINESS: f64 = 4.0;
/// That of the explicit method on a problem that is stiff from its start.
const FIRST_WARINESS: f64 = 2.0;
/// A longer stay multiplies that by this.
const FORGIVING: f64 = 0.8;

#[derive(Debug, Clone, Copy)]
struct Account {
    method: Method,
    profile: Profile,
    /// For the explicit method while it runs: its work that stiffness has held.
    regret: f64,
    /// A factor on the cost of entering it.
    wariness: f64,
}

pub(super) struct Ledger {
    /// The explicit method, if it is open, comes first.
    accounts: Vec<Account>,
    current: usize,
    pub(super) tally: Tally,
    pause: usize,
    least_pause: usize,
    /// The step below which the explicit method is not far, as last seen.
    explicit_step: f64,
    reviewed: Stats,
    /// The work of the present method since it took over.
    stay: f64,
    linear_iterations: f64,
    stiffness: Stiffness,
}

impl Ledger {
    pub fn new(candidates: Candidates, cx: &Context<'_>, rtol: f64) -> Self {
        let properties = cx.properties;
        let open = [
            (Method::Tsit5, candidates.has_explicit && !properties.has_constraints),
            (Method::Qndf, true),
            (Method::Rodas5P, candidates.has_rosenbrock && !properties.is_iterative),
            (Method::Radau, candidates.has_collocation && properties.factors_complex),
            (Method::Kvaerno5, true),
        ];
        let account = |method| Account { method, profile: Profile::of(method, rtol), regret: 0.0, wariness: 1.0 };
        let mut ledger = Self {
            accounts: open.into_iter().filter(|&(_, is_open)| is_open).map(|(method, _)| account(method)).collect(),
            current: 0,
            tally: Tally::default(),
            pause: FREE_PAUSE,
            least_pause: 0,
            explicit_step: 0.0,
            reviewed: Stats::default(),
            stay: 0.0,
            linear_iterations: 2.0,
            stiffness: Stiffness::new(rtol),
        };
        // The short first steps of a BDF need hardly any iterations, so there an explicit start would save nothing.
        if !ledger.is_explicit() || properties.is_iterative {
            ledger.accounts[0].wariness = if ledger.is_explicit() { FIRST_WARINESS } else { 1.0 };
            ledger.enter(ledger.best_implicit(&ledger.prices(cx)), 0.0);
        }
        ledger
    }

    pub fn method(&self) -> Method {
        self.accounts[self.current].method
    }

    #[inline]
    pub(super) fn is_explicit(&self) -> bool {
        self.method() == Method::Tsit5
    }

    /// Whether a review is due before a step of the magnitude `h`.
    #[inline]
    pub(super) fn is_due(&self, h: f64) -> bool {
        let steps = self.tally.steps;
        match () {
            () if steps >= self.pause => true,
            () if self.is_explicit() => steps > 0 && self.stiffness.would_excite(h),
            // A step that has fallen this far ends a long pause.
            () => steps >= self.least_pause && h < self.explicit_step,
        }
    }

    fn prices(&self, cx: &Context<'_>) -> Prices {
        Prices::new(cx.system.operations(), cx.properties, cx.weights.len(), self.linear_iterations)
    }

    fn pace(&self, index: usize) -> f64 {
        let Account { method, profile, .. } = &self.accounts[index];
        profile.pace * if *method == Method::Qndf && self.stiffness.has_undamped_modes { CRAWL } else { 1.0 }
    }

    /// What a method spends on the time of one step of Rodas5P.
    fn price(&self, index: usize, prices: &Prices) -> f64 {
        self.pace(index) * prices.of_step(&self.accounts[index].profile)
    }

    fn best_implicit(&self, prices: &Prices) -> usize {
        let implicit = (0..self.accounts.len()).filter(|&index| self.accounts[index].method != Method::Tsit5);
        implicit.min_by(|&a, &b| self.price(a, prices).total_cmp(&self.price(b, prices))).unwrap_or(0)
    }

    /// A change that fails also costs the way back.
    fn round_trip(&self, index: usize, prices: &Prices) -> f64 {
        prices.of_start(&self.accounts[index].profile) + prices.of_start(&self.accounts[self.current].profile)
    }

    fn entry(&self, index: usize, prices: &Prices) -> f64 {
        self.accounts[index].wariness * self.round_trip(index, prices)
    }

    fn enter(&mut self, index: usize, h: f64) -> Change {
        self.accounts.iter_mut().for_each(|account| account.regret = 0.0);
        (self.current, self.stay, self.tally) = (index, 0.0, Tally::default());
        self.least_pause = (LEAST_PAUSE * self.accounts[index].profile.pace.max(1.0)) as usize;
        self.pause = if self.is_explicit() { HELD_PAUSE } else { self.least_pause };
        Change { method: self.method(), h }
    }

    fn change_to(&mut self, index: usize, prices: &Prices, h: f64) -> Change {
        let is_between_implicit = !self.is_explicit() && self.accounts[index].method != Method::Tsit5;
        let few_steps = FEW_STEPS * prices.of_step(&self.accounts[self.current].profile);
        let is_rash = is_between_implicit || self.stay < few_steps.max(SHORT_STAY * self.round_trip(index, prices));
        let wariness = &mut self.accounts[self.current].wariness;
        *wariness = if is_rash { WARINESS * *wariness } else { (FORGIVING * *wariness).max(1.0) };
        self.enter(index, h)
    }

    /// Spares the explicit steps of a problem that is stiff from its start.
    pub(super) fn first_change(&mut self, cx: &mut Context<'_>, at: &mut Position<'_>) -> Option<Method> {
        let is_stiff = self.stiffness.is_stiff_from_start(cx, at);
        self.accounts[0].wariness = if is_stiff { FIRST_WARINESS } else { 1.0 };
        is_stiff.then(|| self.enter(self.best_implicit(&self.prices(cx)), 0.0).method)
    }

    /// Leaves the explicit method, which keeps failing.
    pub(super) fn give_up_explicit(&mut self, cx: &Context<'_>, h: f64) -> Change {
        self.accounts[self.current].wariness *= WARINESS * WARINESS;
        self.enter(self.best_implicit(&self.prices(cx)), h)
    }

    pub(super) fn review(&mut self, cx: &mut Context<'_>, at: &mut Position<'_>) -> Option<Change> {
        let (tally, then) = (std::mem::take(&mut self.tally), std::mem::replace(&mut self.reviewed, *cx.stats));
        if cx.stats.linear_solves > then.linear_solves {
            self.linear_iterations = (cx.stats.linear_iterations - then.linear_iterations) as f64
                / (cx.stats.linear_solves - then.linear_solves) as f64;
        }
        let prices = self.prices(cx);
        let spent = prices.of(&self.accounts[self.current].profile, Counts::between(&then, cx.stats));
        // What the start of a BDF has cost says nothing of its steps to come.
        let is_starting = self.stay == 0.0 && self.method() == Method::Qndf;
        self.stay += spent;
        self.stiffness.age += tally.steps;
        self.stiffness.has_undamped_modes |= at.limit == Limit::Undamped;
        match () {
            () if self.is_explicit() => self.review_explicit(cx, at, &prices, tally, spent),
            () if is_starting => None,
            () => self.review_implicit(cx, at, &prices, tally, spent),
        }
    }

    fn review_explicit(
        &mut self,
        cx: &mut Context<'_>,
        at: &mut Position<'_>,
        prices: &Prices,
        tally: Tally,
        spent: f64,
    ) -> Option<Change> {
        if self.stiffness.is_about_to_excite(cx, at) {
            return Some(self.change_to(self.best_implicit(prices), prices, 2.0 * at.h.abs()));
        }
        let (held, before) = (self.stiffness.held_share(cx, at, tally), self.accounts[0].regret);
        self.accounts[0].regret = if held > 0.0 { before + held * spent } else { 0.5 * before };
        self.pause = if held > 0.5 { HELD_PAUSE } else { FREE_PAUSE };
        let stake = self.accounts[0].regret.min(STAKE * spent * at.left / tally.time);
        if held == 0.0 || before == 0.0 {
            return None;
        }
        let best = self.best_implicit(prices);
        let is_short = self.stiffness.headroom(at.limit) * self.price(0, prices) < self.price(best, prices);
        let patience = if is_short { PATIENCE } else { 1.0 };
        if stake < patience * TRIAL * self.entry(best, prices) {
            return None;
        }
        self.accounts[0].regret = 0.0;
        let growth = self.stiffness.confirm(cx, at)?;
        Some(self.change_to(self.best_implicit(prices), prices, growth * at.h.abs()))
    }

    fn review_implicit(
        &mut self,
        cx: &mut Context<'_>,
        at: &mut Position<'_>,
        prices: &Prices,
        tally: Tally,
        spent: f64,
    ) -> Option<Change> {
        let margin = if self.method() == Method::Radau { RADAU_MARGIN } else { MARGIN };
        let mut is_far = true;
        self.explicit_step = 0.0;
        for index in 0..self.accounts.len() {
            if index == self.current {
                continue;
            }
            let step = prices.of_step(&self.accounts[index].profile);
            let mut instead = step * self.steps_instead(index, tally);
            if self.accounts[index].method == Method::Tsit5 && margin * instead < spent {
                let if_held = |stiffness: &Stiffness| step * tally.time / stiffness.longest_step();
                if self.stiffness.age >= PAUSES_PER_LOOK * self.least_pause || if_held(&self.stiffness) < NEAR * spent {
                    self.stiffness.look(cx, at);
                }
                instead = instead.max(if_held(&self.stiffness));
                is_far &= instead > FAR * spent;
                self.explicit_step = FAR * self.stiffness.longest_step();
            }
            is_far &= margin * instead > spent;
            self.accounts[index].regret = (self.accounts[index].regret + spent - margin * instead).max(0.0);
        }
        self.pause = if is_far { (2 * self.pause).min(LONGEST_PAUSE) } else { self.least_pause };
        // No change pays that the rest of the span could not pay for.
        let surplus =
            |&index: &usize| self.accounts[index].regret.min(spent * at.left / tally.time) - self.entry(index, prices);
        let owed = (0..self.accounts.len()).filter(|index| self.accounts[*index].regret > 0.0 && surplus(index) > 0.0);
        let best = owed.max_by(|a, b| surplus(a).total_cmp(&surplus(b)))?;
        let longest =
            if self.accounts[best].method == Method::Tsit5 { self.stiffness.longest_step() } else { 3.0 * at.h.abs() };
        Some(self.change_to(best, prices, (at.h.abs() * self.pace(self.current) / self.pace(best)).min(longest)))
    }

    /// The steps that another method would have taken, if stiffness had not held it.
    fn steps_instead(&self, index: usize, tally: Tally) -> f64 {
        let (cut, restarts) = (tally.cut as f64, tally.restarts as f64);
        let free = (tally.steps as f64 - cut - restarts * self.accounts[self.current].profile.restart).max(0.0);
        free * self.pace(index) / self.pace(self.current) + cut + restarts * self.accounts[index].profile.restart
    }
}
