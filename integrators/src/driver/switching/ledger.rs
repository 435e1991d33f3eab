//! Decides from counted work when another method has become cheaper.
//!
//! As with the linear solver, each method that is not in use has a regret: what it would have saved of late. A change is
//! made once that has reached the cost of changing.

use super::Repertoire;
use super::prices::{Counts, Prices, Profile};
use super::spectrum::{Fastest, Spectrum};
use crate::context::Context;
use crate::engines::Limit;
use crate::engines::radau::knob;
use crate::{Method, Stats};

/// Another method must promise to be this much cheaper.
const MARGIN: f64 = 1.25;
/// Radau's answer is far better than its tolerance, which a stretch of another method would undo.
const RADAU_MARGIN: f64 = 2.5;
/// A solve starts implicitly if a mode would hold its first step, or decays this many times within the span.
const STIFF_SPAN: f64 = 3000.0;
/// The steps between two looks at the spectrum under the explicit method, which double while they show no stiffness.
const FIRST_LOOK: usize = 4;
const RAREST_LOOK: usize = 64;
/// An undamped mode grows a little at each explicit step that is longer than this `|hλ|`.
const UNSTABLE: f64 = 0.5;
/// The steps between two reviews of an implicit method. They double while the problem is far too stiff for the explicit one.
const LEAST_PAUSE: usize = 6;
const LONGEST_PAUSE: usize = 96;
const FAR: f64 = 8.0;
/// Within this factor, each review takes a new look at the spectrum.
const NEAR: f64 = 2.0;
/// Where stiffness holds the explicit method, this share of its work is taken to be wasted.
const WASTE: f64 = 0.8;
/// The most `|hλ|` that it is expected to reach.
const REACH: f64 = 2.5;
/// Undamped modes multiply the steps of a BDF by this.
const CRAWL: f64 = 8.0;
/// A method that is left before it has done this many times the work of entering it is harder to come back to.
const SHORT_STAY: f64 = 4.0;

#[derive(Debug, Clone, Copy)]
struct Account {
    method: Method,
    profile: Profile,
    regret: f64,
    /// A factor on the cost of entering it.
    wariness: f64,
}

/// What has happened since the last review.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Tally {
    pub steps: usize,
    /// Those that a stop or `max_step` cut short, and those that stiffness held.
    pub cut: usize,
    pub held: usize,
    pub restarts: usize,
    pub time: f64,
}

/// The point that a solve has reached.
pub(super) struct Position<'a> {
    pub t: f64,
    pub y: &'a [f64],
    /// The signed next step, and the magnitude of the time to the end of the span.
    pub h: f64,
    pub left: f64,
    pub limit: Limit,
}

/// A method to change to, and the magnitude of the longest step that it should try.
pub(super) struct Change {
    pub method: Method,
    pub h: f64,
}

pub(in crate::driver) struct Ledger {
    accounts: Vec<Account>,
    current: usize,
    pub(super) tally: Tally,
    pub(super) pause: usize,
    reviewed: Stats,
    /// The work of the present method since it took over.
    stay: f64,
    /// The `|hλ|` at which the explicit method was last held.
    reach: f64,
    /// The `|hλ|` beyond which a mode is not resolved, so that it can only be there if it is faint.
    resolved: f64,
    /// The explicit steps until the next look at the spectrum, and between two.
    until_look: usize,
    between_looks: usize,
    has_undamped_modes: bool,
    linear_iterations: f64,
    spectrum: Spectrum,
    /// What the last look showed.
    fastest: Option<Fastest>,
}

impl Ledger {
    pub fn new(repertoire: Repertoire, cx: &Context<'_>, rtol: f64) -> Self {
        let properties = cx.properties;
        let open = [
            (Method::Tsit5, repertoire.has_explicit && !properties.has_constraints),
            (Method::Qndf, true),
            (Method::Rodas5P, repertoire.has_rosenbrock && !properties.is_iterative),
            (if properties.factors_complex { Method::Radau } else { Method::Kvaerno5 }, true),
        ];
        let account = |method| Account { method, profile: Profile::of(method, rtol), regret: 0.0, wariness: 1.0 };
        let mut ledger = Self {
            accounts: open.into_iter().filter(|&(_, is_open)| is_open).map(|(method, _)| account(method)).collect(),
            current: 0,
            tally: Tally::default(),
            pause: 2,
            fastest: None,
            reviewed: Stats::default(),
            stay: 0.0,
            reach: REACH,
            resolved: (knob("res", 7.0) * rtol.powf(0.2)).clamp(UNSTABLE, 2.0),
            until_look: 2 * FIRST_LOOK,
            between_looks: FIRST_LOOK,
            has_undamped_modes: false,
            linear_iterations: 2.0,
            spectrum: Spectrum::default(),
        };
        if !ledger.is_explicit() {
            ledger.current = ledger.best_implicit(&ledger.prices(cx));
        }
        ledger
    }

    /// Spares the explicit steps of a problem that is stiff from its start.
    pub(super) fn first_change(&mut self, cx: &mut Context<'_>, at: &Position<'_>) -> Option<Change> {
        let (holds_first_step, spans) = (knob("first", REACH) / at.h.abs(), knob("span", STIFF_SPAN) / at.left);
        let second = (self.look(cx, at).modulus > holds_first_step.min(spans)).then(|| self.look(cx, at))?;
        let is_stiff = second.modulus > holds_first_step || (second.decays && second.modulus > spans);
        self.has_undamped_modes = is_stiff && second.is_undamped;
        let prices = self.prices(cx);
        self.stay = f64::INFINITY;
        let change = is_stiff.then(|| self.change_to(self.best_implicit(&prices), &prices, f64::INFINITY));
        self.stay = 0.0;
        change
    }

    pub fn method(&self) -> Method {
        self.accounts[self.current].method
    }

    pub(super) fn is_explicit(&self) -> bool {
        self.method() == Method::Tsit5
    }

    fn least_pause(&self) -> usize {
        (LEAST_PAUSE as f64 * self.accounts[self.current].profile.pace.max(1.0)) as usize
    }

    /// Whether a review is due before a step of the magnitude `h`.
    #[inline]
    pub(super) fn is_due(&self, h: f64) -> bool {
        self.tally.steps >= self.pause || (self.tally.steps > 0 && self.would_excite(h))
    }

    /// An explicit step far beyond an undamped mode pumps it up to the tolerance, which then holds any method back.
    #[inline]
    fn would_excite(&self, h: f64) -> bool {
        self.fastest.is_some_and(|fastest| fastest.is_undamped && fastest.modulus * h > self.resolved.max(1.0)) && self.is_explicit()
    }

    fn prices(&self, cx: &Context<'_>) -> Prices {
        Prices::new(cx.system.operations(), cx.properties, cx.weights.len(), self.linear_iterations)
    }

    fn pace(&self, account: &Account) -> f64 {
        account.profile.pace * if account.method == Method::Qndf && self.has_undamped_modes { CRAWL } else { 1.0 }
    }

    fn best_implicit(&self, prices: &Prices) -> usize {
        let price = |&index: &usize| self.pace(&self.accounts[index]) * prices.of_step(&self.accounts[index].profile);
        let implicit = (0..self.accounts.len()).filter(|&index| self.accounts[index].method != Method::Tsit5);
        implicit.min_by(|a, b| price(a).total_cmp(&price(b))).unwrap_or(0)
    }

    fn entry(&self, index: usize, prices: &Prices) -> f64 {
        let Account { profile, wariness, .. } = &self.accounts[index];
        wariness * (prices.of_start(profile) + prices.of_step(&self.accounts[self.current].profile))
    }

    fn change_to(&mut self, index: usize, prices: &Prices, h: f64) -> Change {
        let is_short = self.stay < SHORT_STAY * self.entry(self.current, prices).max(self.entry(index, prices));
        let is_between_implicit = !self.is_explicit() && self.accounts[index].method != Method::Tsit5;
        let wariness = &mut self.accounts[self.current].wariness;
        *wariness = if is_short || is_between_implicit { 4.0 * *wariness } else { (0.5 * *wariness).max(1.0) };
        self.accounts.iter_mut().for_each(|account| account.regret = 0.0);
        (self.current, self.stay, self.tally) = (index, 0.0, Tally::default());
        self.pause = if self.is_explicit() { 2 } else { LEAST_PAUSE.max(self.accounts[index].profile.restart as usize) };
        self.until_look = if self.is_explicit() { 2 * FIRST_LOOK } else { 3 * self.least_pause() };
        Change { method: self.method(), h }
    }

    /// Leaves the explicit method, which has failed, for good.
    pub(super) fn give_up_explicit(&mut self, cx: &Context<'_>, h: f64) -> Change {
        let prices = self.prices(cx);
        self.accounts[self.current].wariness *= 16.0;
        self.change_to(self.best_implicit(&prices), &prices, h)
    }

    pub(super) fn review(&mut self, cx: &mut Context<'_>, at: &Position<'_>) -> Option<Change> {
        let (tally, then) = (std::mem::take(&mut self.tally), std::mem::replace(&mut self.reviewed, *cx.stats));
        if cx.stats.linear_solves > then.linear_solves {
            self.linear_iterations = (cx.stats.linear_iterations - then.linear_iterations) as f64
                / (cx.stats.linear_solves - then.linear_solves) as f64;
        }
        let prices = self.prices(cx);
        let spent = prices.of(&self.accounts[self.current].profile, Counts::between(&then, cx.stats));
        let is_starting = self.stay == 0.0;
        self.stay += spent;
        if self.is_explicit() {
            return self.review_explicit(cx, at, &prices, tally, spent);
        }
        self.has_undamped_modes |= at.limit == Limit::Undamped;
        // What the start has cost says nothing of the steps to come.
        if is_starting && self.method() == Method::Qndf {
            self.pause = self.least_pause();
            return None;
        }
        self.until_look = self.until_look.saturating_sub(tally.steps);
        if self.accounts[0].method == Method::Tsit5 {
            let price = |fastest| self.steps_instead(0, tally, fastest) * prices.of_step(&self.accounts[0].profile);
            if MARGIN * price(None) < spent && (self.until_look == 0 || price(self.fastest) < knob("near", NEAR) * spent) {
                self.look(cx, at);
                self.until_look = 4 * self.least_pause();
            }
        }
        let fastest = self.fastest;
        let (mut is_far, margin) = (true, if self.method() == Method::Radau { RADAU_MARGIN } else { knob("margin", MARGIN) });
        for index in (0..self.accounts.len()).filter(|&index| index != self.current) {
            let instead = self.steps_instead(index, tally, fastest) * prices.of_step(&self.accounts[index].profile);
            let account = &mut self.accounts[index];
            account.regret = (account.regret + spent - margin * instead).max(0.0);
            is_far &= instead > spent * if account.method == Method::Tsit5 { FAR } else { 1.0 };
        }
        self.pause = if is_far { (2 * self.pause).min(LONGEST_PAUSE) } else { self.least_pause() };
        // No change pays that the rest of the span could not pay for.
        let at_stake = spent * at.left / tally.time;
        let surplus = |index: usize| self.accounts[index].regret.min(at_stake) - self.entry(index, &prices);
        let best = (0..self.accounts.len()).filter(|&index| surplus(index) > 0.0).max_by(|&a, &b| surplus(a).total_cmp(&surplus(b)))?;
        let h = at.h.abs() * self.pace(&self.accounts[self.current]) / self.pace(&self.accounts[best]);
        let longest = fastest.filter(|_| best == 0).map_or(3.0 * at.h.abs(), |fastest| self.reach_at(fastest) / fastest.modulus);
        Some(self.change_to(best, &prices, h.min(longest)))
    }

    /// The steps that another method would have taken.
    fn steps_instead(&self, index: usize, tally: Tally, fastest: Option<Fastest>) -> f64 {
        let (current, other) = (&self.accounts[self.current], &self.accounts[index]);
        let (cut, restarts) = (tally.cut as f64, tally.restarts as f64);
        let free = (tally.steps as f64 - cut - restarts * current.profile.restart).max(0.0);
        let steps = free * self.pace(other) / self.pace(current) + cut + restarts * other.profile.restart;
        match fastest {
            Some(fastest) if other.method == Method::Tsit5 => steps.max(tally.time * fastest.modulus / self.reach_at(fastest)),
            _ => steps,
        }
    }

    fn look(&mut self, cx: &mut Context<'_>, at: &Position<'_>) -> Fastest {
        *self.fastest.insert(self.spectrum.look(cx, at.t, at.y, at.h))
    }

    fn reach_at(&self, fastest: Fastest) -> f64 {
        if fastest.is_undamped || self.has_undamped_modes { UNSTABLE } else { self.reach }
    }

    /// The share of the last explicit steps that stiffness held. The engine's own measure misses the modes of waves, whose
    /// Jacobian is far from normal.
    fn held_share(&mut self, cx: &mut Context<'_>, at: &Position<'_>, tally: Tally) -> f64 {
        let mean_step = (tally.time / tally.steps as f64).min(at.h.abs());
        let share = |fastest: Fastest, resolved: f64| match fastest.modulus * mean_step {
            reach if reach > resolved => 1f64,
            // It may be all that there is to the solution, but if not, its growth would end in the answer.
            reach if reach > UNSTABLE && fastest.is_undamped => 0.05,
            _ => 0.0,
        };
        self.until_look = self.until_look.saturating_sub(tally.steps);
        let seen = self.fastest.map_or(0.0, |fastest| share(fastest, self.resolved));
        if self.until_look > 0 && seen < 1.0 {
            return seen.max(tally.held as f64 / tally.steps as f64);
        }
        let seen = share(self.look(cx, at), self.resolved);
        self.between_looks = (2 * self.between_looks).min(RAREST_LOOK);
        self.until_look = self.between_looks;
        seen.max(tally.held as f64 / tally.steps as f64)
    }

    /// How much longer an implicit step would be is not known, so one is tried once the waste has paid for that.
    fn review_explicit(&mut self, cx: &mut Context<'_>, at: &Position<'_>, prices: &Prices, tally: Tally, spent: f64) -> Option<Change> {
        if self.would_excite(at.h.abs()) && (self.look(cx, at), self.would_excite(at.h.abs())).1 {
            self.has_undamped_modes = true;
            return Some(self.change_to(self.best_implicit(prices), prices, 2.0 * at.h.abs()));
        }
        let held = self.held_share(cx, at, tally) * (1.0 - tally.cut as f64 / tally.steps as f64);
        let regret = &mut self.accounts[self.current].regret;
        *regret = if held > 0.0 { *regret + WASTE * held * spent } else { 0.5 * *regret };
        let is_first_sign = *regret == WASTE * held * spent;
        let stake = regret.min(0.25 * spent * at.left / tally.time);
        self.pause = if held > 0.5 { 2 } else { FIRST_LOOK };
        if held == 0.0 || is_first_sign || stake < knob("entry", 0.5) * self.entry(self.best_implicit(prices), prices) {
            return None;
        }
        // The engine's own measure can also overstate the modes of an orbit.
        let fastest = self.look(cx, at);
        if fastest.modulus * at.h.abs() < if fastest.decays { 0.0 } else { UNSTABLE } {
            self.accounts[self.current].regret = 0.0;
            return None;
        }
        if let Limit::Stiffness(reach) = at.limit {
            self.reach = reach.clamp(0.3 * REACH, REACH);
        }
        self.has_undamped_modes |= fastest.is_undamped;
        // Only a step far beyond an undamped mode damps what has grown in it.
        let h = at.h.abs() * if fastest.decays { 2.0 } else { 10.0 };
        Some(self.change_to(self.best_implicit(prices), prices, h))
    }
}
