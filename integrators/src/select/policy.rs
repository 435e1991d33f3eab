//! Decides, from counted work, when another method has become cheaper than the running one.
//!
//! Every few steps the policy *reviews* the method. It prices the work done since the last review, and estimates what each other
//! candidate would have spent on the same stretch. The difference accumulates in the candidate's [`SwitchAccount`], and the method
//! changes once that excess cost has reached the cost of changing. The choice of linear solver follows the same rule.
//!
//! While the explicit method runs, the step size that an implicit method could take is unknown. The cost of the explicit steps
//! that stability limited then stands in for the excess cost.

use super::profiles::StepProfile;
use super::stiffness::StiffnessDetector;
use super::{Candidates, Change, Position, RecentSteps};
use crate::base::context::Context;
use crate::base::cost::{CallPrices, SwitchAccount};
use crate::base::method::Method;
use crate::base::stats::Stats;
use crate::methods::Limit;

/// Another method must be predicted to be cheaper by this factor before its account gains.
const MARGIN: f64 = 1.25;
/// The margin for leaving Radau. Its answer is far more accurate than its tolerance, and a stretch of another method undoes that.
const RADAU_MARGIN: f64 = 2.5;
/// Undamped modes multiply the steps of a BDF by this.
const UNDAMPED_BDF_STEPS: f64 = 8.0;

/// The steps between two reviews of the explicit method.
const EXPLICIT_INTERVAL: usize = 4;
/// The steps between two reviews of the explicit method while stability limits most of its steps.
const LIMITED_INTERVAL: usize = 2;
/// The fewest steps between two reviews of an implicit method, in steps of Rodas5P. The interval doubles while no other method
/// is competitive.
const IMPLICIT_INTERVAL: f64 = 6.0;
/// The explicit method is not competitive if it would cost over this many times the running method.
const UNCOMPETITIVE_RATIO: f64 = 8.0;
/// If the explicit method would cost less than this many times the running method, each review estimates the eigenvalue anew.
const CLOSE_RATIO: f64 = 2.0;
/// Otherwise an estimate of the eigenvalue serves for this many of the shortest intervals between reviews.
const INTERVALS_PER_ESTIMATE: usize = 4;

/// An implicit method is tried once the stability-limited explicit steps have cost this share of the cost of changing.
const TRIAL_SHARE: f64 = 0.6;
/// The explicit method is left only if this share of its cost for the rest of the span would pay for the trial.
const REMAINING_SHARE: f64 = 0.3;
/// The factor on `TRIAL_SHARE` while the solution itself seems to change too fast for an implicit method to pay.
const FAST_SOLUTION_FACTOR: f64 = 8.0;
/// The first step of an implicit method is this many times the explicit step that it takes over from.
const FIRST_IMPLICIT_GROWTH: f64 = 2.0;
/// The factor on the cost of changing to the explicit method, if the solve started with an implicit method.
const STIFF_START_HYSTERESIS: f64 = 2.0;
/// The factor on the cost of returning to the explicit method, each time that it is left because its steps keep failing.
const FAILURE_HYSTERESIS: f64 = 16.0;

#[derive(Debug, Clone, Copy)]
struct Candidate {
    method: Method,
    profile: StepProfile,
    /// While the explicit method runs, its own account holds the cost of its stability-limited steps.
    account: SwitchAccount,
}

/// The stretch of the solve since the last review.
#[derive(Clone, Copy)]
struct Stretch {
    steps: RecentSteps,
    /// What the running method has spent on it.
    cost: f64,
    prices: CallPrices,
}

pub(super) struct SwitchingPolicy {
    /// The explicit method comes first, if it is a candidate.
    candidates: Vec<Candidate>,
    /// The index of the running method.
    current: usize,
    recent: RecentSteps,
    /// The number of steps between two reviews.
    interval: usize,
    /// The shortest interval for the running method, if that is implicit.
    min_interval: usize,
    /// Below this step size the explicit method would be competitive, by the last review.
    competitive_step: f64,
    /// The counters at the last review.
    reviewed: Stats,
    /// The running method has not been reviewed since it took over.
    is_new: bool,
    /// The GMRES iterations in a linear solve, as a mean over the last stretch that had any solves.
    linear_iterations: f64,
    stiffness: StiffnessDetector,
}

impl SwitchingPolicy {
    pub fn new(candidates: Candidates, cx: &Context<'_>, rtol: f64) -> Self {
        let properties = cx.properties;
        let methods = [
            (Method::Tsit5, candidates.has_explicit && !properties.has_constraints),
            (Method::Qndf, true),
            (Method::Rodas5P, candidates.has_rosenbrock && !properties.is_iterative),
            (Method::Radau, candidates.has_collocation && properties.factors_complex),
            (Method::Kvaerno5, true),
        ];
        let candidate =
            |method| Candidate { method, profile: StepProfile::of(method, rtol), account: SwitchAccount::default() };
        let mut policy = Self {
            candidates: methods
                .into_iter()
                .filter(|&(_, may_run)| may_run)
                .map(|(method, _)| candidate(method))
                .collect(),
            current: 0,
            recent: RecentSteps::default(),
            interval: EXPLICIT_INTERVAL,
            min_interval: 0,
            competitive_step: 0.0,
            reviewed: Stats::default(),
            is_new: true,
            linear_iterations: 0.0,
            stiffness: StiffnessDetector::new(rtol),
        };
        // The short first steps of a BDF need hardly any GMRES iterations, so an explicit start would save nothing there.
        if !policy.is_explicit() || properties.is_iterative {
            policy.start_implicitly(cx);
        }
        policy
    }

    pub fn method(&self) -> Method {
        self.candidates[self.current].method
    }

    #[inline]
    pub fn is_explicit(&self) -> bool {
        self.method() == Method::Tsit5
    }

    /// Counts an accepted step of the magnitude `h`, for which the engine reported `limit`. It `is_cut` if a stop or
    /// `max_step` has shortened it.
    #[inline]
    pub fn count_step(&mut self, h: f64, limit: Limit, is_cut: bool, follows_restart: bool) {
        let (recent, is_cut) = (&mut self.recent, is_cut || limit == Limit::Other);
        (recent.count, recent.time) = (recent.count + 1, recent.time + h);
        recent.cut += usize::from(is_cut);
        recent.stability_limited += usize::from(matches!(limit, Limit::Stability { .. }) && !is_cut);
        recent.restarts += usize::from(follows_restart);
    }

    /// Whether a review is due before a step of the magnitude `h`.
    #[inline]
    pub fn is_review_due(&self, h: f64) -> bool {
        let steps = self.recent.count;
        match () {
            () if steps >= self.interval => true,
            () if self.is_explicit() => steps > 0 && self.stiffness.would_excite(h),
            // A long interval ends early if the step size has fallen to where the explicit method could compete.
            () => steps >= self.min_interval && h < self.competitive_step,
        }
    }

    /// Before the first step of the explicit method: the implicit method to start with, if the problem is plainly stiff.
    pub fn review_start(&mut self, cx: &mut Context<'_>, at: &mut Position<'_>) -> Option<Method> {
        self.stiffness.is_stiff_from_start(cx, at).then(|| self.start_implicitly(cx))
    }

    /// Leaves the explicit method, because its attempts at a step of size `h` keep failing.
    pub fn leave_explicit(&mut self, cx: &Context<'_>, h: f64) -> Change {
        self.candidates[self.current].account.scale_hysteresis(FAILURE_HYSTERESIS);
        self.enter(self.cheapest_implicit(&self.prices(cx)), h)
    }

    /// Accounts for the steps since the last review, and returns the change that has become worth its cost, if any.
    pub fn review(&mut self, cx: &mut Context<'_>, at: &mut Position<'_>) -> Option<Change> {
        let (steps, then) = (std::mem::take(&mut self.recent), std::mem::replace(&mut self.reviewed, *cx.stats));
        if cx.stats.linear_solves > then.linear_solves {
            self.linear_iterations = (cx.stats.linear_iterations - then.linear_iterations) as f64
                / (cx.stats.linear_solves - then.linear_solves) as f64;
        }
        let prices = self.prices(cx);
        let cost = self.candidates[self.current].profile.cost_between(&then, cx.stats, &prices);
        // A BDF starts at order 1, so its first stretch says nothing of the steps to come.
        let is_starting = std::mem::take(&mut self.is_new) && self.method() == Method::Qndf;
        self.stiffness.count_steps(steps.count, at.limit);
        match () {
            () if self.is_explicit() => self.review_explicit(cx, at, &Stretch { steps, cost, prices }),
            () if is_starting => None,
            () => self.review_implicit(cx, at, &Stretch { steps, cost, prices }),
        }
    }

    fn review_explicit(&mut self, cx: &mut Context<'_>, at: &mut Position<'_>, stretch: &Stretch) -> Option<Change> {
        let Stretch { steps, cost, ref prices } = *stretch;
        let first_step = FIRST_IMPLICIT_GROWTH * at.h.abs();
        // An explicit step that would amplify an undamped stiff mode must not be taken, whatever the change costs.
        if self.stiffness.is_about_to_excite(cx, at) {
            return Some(self.enter(self.cheapest_implicit(prices), first_step));
        }
        let (share, account) = (self.stiffness.limited_share(cx, at, steps), &mut self.candidates[0].account);
        let before = account.excess();
        account.record(share * cost, 0.0);
        self.interval = if share > 0.5 { LIMITED_INTERVAL } else { EXPLICIT_INTERVAL };
        // One stability-limited stretch alone is no reason to change.
        if share == 0.0 || before == 0.0 {
            return None;
        }
        let saving = account.excess().min(REMAINING_SHARE * cost * at.time_to_end / steps.time);
        let best = self.cheapest_implicit(prices);
        let is_solution_fast =
            self.stiffness.possible_growth(at.limit) * self.unit_cost(0, prices) < self.unit_cost(best, prices);
        let factor = if is_solution_fast { FAST_SOLUTION_FACTOR } else { 1.0 };
        if saving < factor * TRIAL_SHARE * self.threshold(best, prices) {
            return None;
        }
        self.candidates[0].account.clear();
        // The confirmation may find an undamped mode, which changes the cheapest method.
        self.stiffness.confirms_limit(cx, at).then(|| self.enter(self.cheapest_implicit(prices), first_step))
    }

    fn review_implicit(&mut self, cx: &mut Context<'_>, at: &mut Position<'_>, stretch: &Stretch) -> Option<Change> {
        let Stretch { steps, cost, ref prices } = *stretch;
        let margin = if self.method() == Method::Radau { RADAU_MARGIN } else { MARGIN };
        let (current, mut has_rival) = (self.current, false);
        self.competitive_step = 0.0;
        for index in (0..self.candidates.len()).filter(|&index| index != current) {
            let step_cost = self.candidates[index].profile.step_cost(prices);
            let mut instead = step_cost * self.steps_instead(index, steps);
            if self.candidates[index].method == Method::Tsit5 && margin * instead < cost {
                // The explicit method would have been cheaper, unless stability had limited its steps.
                let if_limited =
                    |stiffness: &StiffnessDetector| step_cost * steps.time / stiffness.longest_explicit_step();
                let is_stale = self.stiffness.steps_since_estimate() >= INTERVALS_PER_ESTIMATE * self.min_interval;
                if is_stale || if_limited(&self.stiffness) < CLOSE_RATIO * cost {
                    self.stiffness.update(cx, at);
                }
                instead = instead.max(if_limited(&self.stiffness));
                has_rival |= instead <= UNCOMPETITIVE_RATIO * cost;
                self.competitive_step = UNCOMPETITIVE_RATIO * self.stiffness.longest_explicit_step();
            }
            has_rival |= margin * instead <= cost;
            self.candidates[index].account.record(cost, margin * instead);
        }
        self.interval = if has_rival { self.min_interval } else { self.interval.saturating_mul(2) };
        let surplus = |index: usize| self.candidates[index].account.excess() - self.threshold(index, prices);
        let due = (0..self.candidates.len()).filter(|&index| surplus(index) > 0.0);
        let best = due.max_by(|&a, &b| surplus(a).total_cmp(&surplus(b)))?;
        let h = at.h.abs() * self.relative_steps(current) / self.relative_steps(best);
        let is_explicit = self.candidates[best].method == Method::Tsit5;
        Some(self.enter(best, if is_explicit { h.min(self.stiffness.longest_explicit_step()) } else { h }))
    }

    fn prices(&self, cx: &Context<'_>) -> CallPrices {
        let iterations = cx.properties.is_iterative.then_some(self.linear_iterations);
        CallPrices::new(cx.system.operations(), cx.weights.len(), iterations)
    }

    /// The steps that a candidate takes for each step of Rodas5P.
    fn relative_steps(&self, index: usize) -> f64 {
        let Candidate { method, profile, .. } = &self.candidates[index];
        let is_hampered = *method == Method::Qndf && self.stiffness.has_undamped_modes();
        profile.relative_steps * if is_hampered { UNDAMPED_BDF_STEPS } else { 1.0 }
    }

    /// The steps that a candidate would have taken in place of the recent ones, if stability had not limited it.
    fn steps_instead(&self, index: usize, steps: RecentSteps) -> f64 {
        let restart_steps = |index: usize| steps.restarts as f64 * self.candidates[index].profile.restart_steps;
        let free = (steps.count as f64 - steps.cut as f64 - restart_steps(self.current)).max(0.0);
        free * self.relative_steps(index) / self.relative_steps(self.current) + steps.cut as f64 + restart_steps(index)
    }

    /// What a candidate spends on the time that one step of Rodas5P covers.
    fn unit_cost(&self, index: usize, prices: &CallPrices) -> f64 {
        self.relative_steps(index) * self.candidates[index].profile.step_cost(prices)
    }

    fn cheapest_implicit(&self, prices: &CallPrices) -> usize {
        let implicit = (0..self.candidates.len()).filter(|&index| self.candidates[index].method != Method::Tsit5);
        implicit.min_by(|&a, &b| self.unit_cost(a, prices).total_cmp(&self.unit_cost(b, prices))).unwrap_or(0)
    }

    /// The excess cost at which a change to a candidate is due. It includes the way back, which a mistaken change would need.
    fn threshold(&self, index: usize, prices: &CallPrices) -> f64 {
        let Candidate { profile, account, .. } = &self.candidates[index];
        account.threshold(profile.start_cost(prices) + self.candidates[self.current].profile.start_cost(prices))
    }

    fn start_implicitly(&mut self, cx: &Context<'_>) -> Method {
        if self.is_explicit() {
            self.candidates[0].account.scale_hysteresis(STIFF_START_HYSTERESIS);
        }
        self.enter(self.cheapest_implicit(&self.prices(cx)), 0.0).method
    }

    /// Makes a candidate the running method, with a first step of at most `h`.
    fn enter(&mut self, index: usize, h: f64) -> Change {
        self.candidates.iter_mut().for_each(|candidate| candidate.account.clear());
        (self.current, self.is_new, self.recent) = (index, true, RecentSteps::default());
        self.min_interval = (IMPLICIT_INTERVAL * self.candidates[index].profile.relative_steps.max(1.0)) as usize;
        self.interval = if self.is_explicit() { LIMITED_INTERVAL } else { self.min_interval };
        Change { method: self.method(), h }
    }
}
