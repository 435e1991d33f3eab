//! What is tried after an attempt at a step has failed: one table from the cause and the count of failures to the remedies.

use super::timeline::Timeline;
use crate::base::breakdown::Breakdown::{self, BadJacobian, NotFinite, Ringing, TooLarge};
use Rejection::Broke;
use std::ops::{RangeFrom, RangeInclusive};

/// Why an attempt was thrown away.
#[derive(Debug, Clone, Copy)]
pub(super) enum Rejection {
    /// The estimated error, in tolerances, is above 1.
    Inaccurate { error: f64 },
    /// A component of this rank is declared non-negative, and fell well below 0.
    Negative { component: usize, rank: usize },
    /// A component crossed 0, although its equation stops there.
    Overshot,
    /// The method could not compute the step.
    Broke(Breakdown),
}

impl From<Breakdown> for Rejection {
    fn from(breakdown: Breakdown) -> Self {
        Self::Broke(breakdown)
    }
}

/// A remedy that does not apply to the problem, such as one for DAEs to an ODE, does nothing.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Remedy {
    /// Let `f` be evaluated just outside its domain, and repeat the same step. This happens once in a solve.
    ExtendDomain,
    /// If the derivatives of a DAE seem to jump at a kink, repeat the same step without their error test.
    CrossKink,
    /// Shorten the step. If it is fixed, or too short to move the time on, this is `GiveUp`.
    Shorten,
    /// Change to an implicit method, unless the explicit one was named. The count of failures starts again.
    LeaveExplicit,
    /// `LeaveExplicit` if that applies, and otherwise end the solve with an error.
    GiveUp,
    /// From now on, solve a stage that the iteration fails on by damped Newton. Only for a DAE above index 1.
    AllowDampedNewton,
    /// Make the state consistent again. Only for a DAE of index 1.
    Reinitialize,
}

struct Rule {
    is_for: fn(Rejection) -> bool,
    /// The failures in a row, this one included.
    failures: RangeInclusive<usize>,
    remedy: Remedy,
}

const fn rule(is_for: fn(Rejection) -> bool, failures: RangeInclusive<usize>, remedy: Remedy) -> Rule {
    Rule { is_for, failures, remedy }
}

const MANY: usize = usize::MAX;

/// The rules that match are applied from the top, until one has led to a new attempt, a step or an error.
static RULES: [Rule; 9] = [
    rule(|cause| matches!(cause, Broke(NotFinite)), 1..=MANY, Remedy::ExtendDomain),
    rule(|_| true, 1..=MANY, Remedy::CrossKink),
    rule(|_| true, 1..=MANY, Remedy::Shorten),
    // No step size cures these.
    rule(|cause| matches!(cause, Broke(BadJacobian | Ringing)), 1..=MANY, Remedy::GiveUp),
    // A shorter step may spare a factorization the pivoting that it has no memory for.
    rule(|cause| matches!(cause, Broke(TooLarge)), 9..=MANY, Remedy::GiveUp),
    // By then the step has shrunk by thirty decades. But a step that stays within the domain of `f` can be shorter still.
    rule(|cause| !matches!(cause, Broke(NotFinite)), 61..=MANY, Remedy::GiveUp),
    rule(|_| true, 9..=MANY, Remedy::LeaveExplicit),
    // Above index 1, the stage equations need not get easier as the step shrinks.
    rule(|_| true, 3..=MANY, Remedy::AllowDampedNewton),
    // Neither an undeclared jump of the algebraic components nor the residual of their equations shrinks with the step.
    rule(|_| true, 4..=4, Remedy::Reinitialize),
];

/// The remedies for `cause`, when it is the last of so many `failures` in a row.
pub(super) fn remedies(cause: Rejection, failures: usize) -> impl Iterator<Item = Remedy> {
    RULES.iter().filter(move |rule| rule.failures.contains(&failures) && (rule.is_for)(cause)).map(|rule| rule.remedy)
}

/// The time has advanced once it has moved by this share of the time since the start.
const LEAST_ADVANCE: f64 = 1e-10;
/// A solve stagnates at this many failures without such an advance.
const STAGNANT_FAILURES: usize = 1000;
/// A step is too short to matter to the state once it has shrunk by this times `rtol`.
const KINK_SHRINKAGE: f64 = 0.1;
/// The most shrinkage that is asked for, as rounding allows no more.
const MOST_KINK_SHRINKAGE: f64 = 1e-11;
/// Steps creep up to a jump, with some accepted between the failures. At least this many show that.
const LEAST_CREEPING_STEPS: usize = 3;
/// After more accepted steps in a row than this, a new series of failures begins.
const LONGEST_GAP: usize = 16;

/// Patterns in the failures that reach over several accepted steps.
pub(super) struct FailureLog {
    /// The time of the last advance.
    advanced_at: f64,
    failures_since_advance: usize,
    /// The components that are derivatives, in a DAE that has any.
    derivatives: Option<RangeFrom<usize>>,
    series: Option<Series>,
}

/// Failures that follow each other closely.
#[derive(Clone, Copy)]
struct Series {
    /// The size of the first step that failed.
    first_h: f64,
    /// The count of accepted steps at the first failure.
    first_step: usize,
    /// The count of accepted steps at the latest failure.
    last_step: usize,
}

impl FailureLog {
    pub fn new(derivatives: Option<RangeFrom<usize>>) -> Self {
        Self { advanced_at: 0.0, failures_since_advance: 0, derivatives, series: None }
    }

    /// The solve starts on another span.
    pub fn forget_stagnation(&mut self) {
        (self.advanced_at, self.failures_since_advance) = (0.0, 0);
    }

    /// The solve restarts.
    pub fn forget_series(&mut self) {
        self.series = None;
    }

    /// Counts a failure, and returns whether the solve stagnates. Steps that are too short to change the state pass every
    /// test, so a solve that is stuck could accept some of them for ever, and never fail many times in a row.
    pub fn stagnates(&mut self, timeline: &Timeline) -> bool {
        if (timeline.t - self.advanced_at).abs() > LEAST_ADVANCE * timeline.duration() {
            (self.advanced_at, self.failures_since_advance) = (timeline.t, 0);
        }
        self.failures_since_advance += 1;
        self.failures_since_advance.is_multiple_of(STAGNANT_FAILURES)
    }

    /// Notes the failure of a step of `h`, after so many accepted `steps`. Returns the derivatives, if they seem to jump.
    ///
    /// Where an algebraic equation has a kink, the state is continuous but the algebraic components of its derivatives jump.
    /// No step is short enough for their error test, so the steps creep up to the kink.
    pub fn derivatives_at_kink(&mut self, h: f64, steps: usize, rtol: f64) -> Option<RangeFrom<usize>> {
        let derivatives = self.derivatives.clone()?;
        let ongoing = self.series.filter(|series| steps - series.last_step <= LONGEST_GAP);
        let Series { first_h, first_step, .. } =
            ongoing.unwrap_or(Series { first_h: h, first_step: steps, last_step: steps });
        self.series = Some(Series { first_h, first_step, last_step: steps });
        let is_short = h < (KINK_SHRINKAGE * rtol).max(MOST_KINK_SHRINKAGE) * first_h;
        (is_short && steps - first_step >= LEAST_CREEPING_STEPS).then_some(derivatives)
    }
}
