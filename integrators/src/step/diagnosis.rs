//! Why a solve cannot go on: the kind of error, the component to blame, and what to try.
//!
//! Nothing here changes a solve. It runs only after a failure, so it may allocate and call `f` freely.

use super::retry::Rejection;
use crate::base::breakdown::Breakdown;
use crate::base::context::Context;
use crate::base::error::{Error, ErrorKind, error};
use crate::base::message::{Component, Message};
use crate::base::method::Method;
use crate::message;
use crate::weights::ErrorWeights;

/// A component has blown up once it has grown by this factor since the last restart.
const BLOW_UP: f64 = 1e6;
/// With fewer steps than this for each switch of `f`, the switches are what has used the steps up.
const STEPS_PER_SWITCH: usize = 100;

/// Remembers the state at the last restart, which shows the sign and the size that each component ought to have.
pub(super) struct Diagnosis {
    y_restart: Vec<f64>,
}

impl Diagnosis {
    pub fn new(n: usize) -> Self {
        Self { y_restart: vec![0.0; n] }
    }

    pub fn restart(&mut self, y: &[f64]) {
        self.y_restart.copy_from_slice(y);
    }

    /// Examines a solve that stands at `(t, y)`, and whose last attempt at a step led to `attempt`.
    pub fn examine<'a>(
        &'a self,
        cx: Context<'a>,
        weights: &'a ErrorWeights,
        (t, direction): (f64, f64),
        [y, attempt]: [&'a [f64]; 2],
    ) -> Examination<'a> {
        Examination { cx, weights, t, direction, y, attempt, y_restart: &self.y_restart }
    }
}

/// The step that has failed for good.
#[derive(Clone, Copy)]
pub(super) struct FailedStep {
    pub rejection: Rejection,
    /// Its magnitude.
    pub h: f64,
    pub is_fixed: bool,
    /// The last consistent state could only be found as for a DAE of higher index.
    pub suggests_higher_index: bool,
}

/// Advice, and the rank that holds the component which it names.
struct Finding {
    advice: Message,
    rank: Option<usize>,
}

impl Finding {
    fn general(advice: impl Into<Message>) -> Self {
        Self { advice: advice.into(), rank: None }
    }
}

/// A solve that has failed, as far as its diagnosis needs it.
pub(super) struct Examination<'a> {
    cx: Context<'a>,
    weights: &'a ErrorWeights,
    t: f64,
    direction: f64,
    y: &'a [f64],
    attempt: &'a [f64],
    y_restart: &'a [f64],
}

impl Examination<'_> {
    /// The error for a step that no remedy has helped.
    #[cold]
    pub fn failed_step(&mut self, step: FailedStep) -> Error {
        let FailedStep { rejection, h, .. } = step;
        let (kind, Finding { mut advice, rank }) = match rejection {
            Rejection::Negative { component, rank } => {
                let fault = " is declared non_negative, but the equations drive it below zero";
                let failure = error(ErrorKind::NegativeComponent, message![Component::State(component), fault]);
                return failure.advise("check its rate where it is 0").on_rank(self.cx.comm().reporting_rank(rank));
            }
            Rejection::Inaccurate { .. } | Rejection::Overshot => (
                ErrorKind::StepTooSmall,
                self.blame("f may have an undeclared discontinuity, or the tolerances may be below its rounding"),
            ),
            Rejection::Broke(breakdown) => self.explain(breakdown, h),
        };
        let may_be_index = matches!(kind, ErrorKind::StepTooSmall | ErrorKind::NoConvergence | ErrorKind::Singular);
        if may_be_index && self.cx.properties.has_constraints && !self.weights.has_declared_index() {
            advice = advice.then("; the algebraic equations may have reached a fold, where their solution ends");
            if step.suggests_higher_index {
                advice = advice.then("; an index of 2 or 3 must be declared with component_index");
            }
        }
        let cause = match rejection {
            Rejection::Broke(breakdown) => breakdown.to_string(),
            _ => "the error test fails".to_string(),
        };
        if !step.is_fixed {
            return error(kind, format!("{cause} at a step size of {h:.1e}")).advise(advice).on_rank(rank);
        }
        let advice = match kind {
            ErrorKind::NotFinite => advice.then("; or shorten the step, or let it adapt"),
            _ => "shorten it, or let the step adapt".into(),
        };
        error(kind, format!("{cause} at the fixed step {h:e}")).advise(advice).on_rank(rank)
    }

    fn explain(&mut self, breakdown: Breakdown, h: f64) -> (ErrorKind, Finding) {
        match breakdown {
            Breakdown::NotFinite => {
                let finding = self.wrong_sign().or_else(|| self.blow_up()).or_else(|| self.edge_of_domain(h));
                (ErrorKind::NotFinite, finding.unwrap_or_else(|| self.fastest("it may leave the domain of f here")))
            }
            Breakdown::NoConvergence => (
                ErrorKind::NoConvergence,
                self.blame(
                    "f may be discontinuous, the tolerances may be below its rounding, or a supplied Jacobian may be wrong",
                ),
            ),
            Breakdown::Singular => (
                ErrorKind::Singular,
                self.blame("check that the algebraic equations determine the algebraic components"),
            ),
            Breakdown::NoLinearConvergence => {
                (ErrorKind::NoConvergence, Finding::general("try a better preconditioner or a direct linear solver"))
            }
            Breakdown::Ringing => (
                ErrorKind::NoConvergence,
                Finding::general(
                    "Trapezoid is not L-stable, so the answer would drift; use TrBdf2 or Qndf, or tighten atol",
                ),
            ),
            Breakdown::TooLarge => (ErrorKind::TooLarge, Finding::general("use LinearSolver::Gmres")),
            Breakdown::BadJacobian => {
                (ErrorKind::InvalidInput, Finding::general("check the jacobian and the preconditioner"))
            }
        }
    }

    /// The error for a solve that has used up `max_steps`, at a step size of `h`, and has passed so many `switches` of `f`.
    #[cold]
    pub fn too_many_steps(&mut self, method: Method, h: f64, max_steps: usize, switches: usize) -> Error {
        let guess = if STEPS_PER_SWITCH * switches > max_steps {
            "f switches in time very often, and each switch is landed on: raise max_steps, or call find_switches(false)"
        } else if method == Method::Trapezoid {
            "Trapezoid does not damp stiff components, which can hold its step down: try TrBdf2 or Qndf, or raise max_steps"
        } else {
            "raise max_steps, loosen the tolerances, or look for a discontinuity in f"
        };
        let Finding { advice, rank } = self.wrong_sign().unwrap_or_else(|| self.fastest(guess));
        let cause = format!("the limit of {max_steps} steps was reached, at a step size of {h:.1e}");
        error(ErrorKind::LimitReached, cause).advise(advice).on_rank(rank).at(self.t)
    }

    /// Whether a component seems to have changed sign while it was below its `atol`.
    pub fn has_wrong_sign(&mut self) -> bool {
        self.wrong_sign().is_some()
    }

    /// What the state shows to be wrong, or else the fastest component and a `guess`.
    fn blame(&mut self, guess: &str) -> Finding {
        self.wrong_sign().or_else(|| self.blow_up()).unwrap_or_else(|| self.fastest(guess))
    }

    /// Describes the component with the greatest positive `badness`, if there is one. The ranks that do not hold it describe
    /// any component, as only the reporting rank's message is kept.
    fn worst(&self, badness: impl Fn(usize) -> f64, describe: impl FnOnce(usize) -> String) -> Option<Finding> {
        let own = (0..self.y.len()).filter(|&i| badness(i) > 0.0).max_by(|&i, &j| badness(i).total_cmp(&badness(j)));
        let comm = self.cx.comm();
        let greatest = comm.max(own.map_or(0.0, &badness));
        let (rank, i) = (comm.first(own.is_some_and(|i| badness(i) == greatest))?, own.unwrap_or(0));
        Some(Finding { advice: message![Component::State(i), describe(i)], rank: comm.reporting_rank(rank) })
    }

    /// Names the component that the last attempt moved furthest, in tolerances, and adds a `guess`.
    fn fastest(&self, guess: &str) -> Finding {
        let change = |i: usize| ((self.attempt[i] - self.y[i]) * self.cx.weights[i]).abs().min(f64::MAX);
        self.worst(change, |i| format!(", now {:.3e}, changes fastest; {guess}", self.y[i]))
            .unwrap_or_else(|| Finding::general(format!("the state is at rest; {guess}")))
    }

    /// Names a component that has grown far beyond the state at the last restart, and still grows.
    fn blow_up(&self) -> Option<Finding> {
        let size = self.cx.comm().max_norm(self.y_restart);
        let growth = |i: usize| self.y[i].abs() / (BLOW_UP * size.max(self.weights.atol(i))) - 1.0;
        let is_growing = |i: usize| self.attempt[i].abs() > self.y[i].abs() || self.attempt[i].is_nan();
        self.worst(
            |i| if is_growing(i) && size > 0.0 { growth(i) } else { 0.0 },
            |i| format!(" has grown to {:.3e}, and seems to blow up here; check its equation", self.y[i]),
        )
    }

    /// `M⁻¹ f(t, y)`.
    fn slope_at(&mut self, y: &[f64]) -> Vec<f64> {
        let (mut slope, mut scratch) = (vec![0.0; y.len()], vec![0.0; y.len()]);
        self.cx.whole_rhs(self.t, y, &mut slope, &mut scratch);
        self.cx.system.solve_mass(&mut slope);
        slope
    }

    /// Names a component that is on the far side of zero, although its rate at zero would not take it there.
    fn wrong_sign(&mut self) -> Option<Finding> {
        if self.cx.properties.has_constraints {
            return None;
        }
        let Self { y, y_restart, weights, direction, .. } = *self;
        let side = |i: usize| if y_restart[i] < -weights.atol(i) { -1.0 } else { 1.0 };
        let on_zero: Vec<f64> = (0..y.len()).map(|i| if y[i] * side(i) < 0.0 { 0.0 } else { y[i] }).collect();
        let slope = self.slope_at(&on_zero);
        let depth = |i: usize| -side(i) * y[i] / weights.atol(i) - 1.0;
        let describe = |i: usize| {
            format!(
                " is now {:.3e}, but its equation does not cross zero, so it seems to have changed sign while below its atol \
                 of {:.1e}; give it a smaller atol, or declare it non_negative",
                y[i],
                weights.atol(i)
            )
        };
        self.worst(|i| if slope[i] * side(i) * direction >= 0.0 { depth(i) } else { 0.0 }, describe)
    }

    /// Finds what makes `f` infinite or NaN within a step of the magnitude `h`: the time, or the move of one component by a
    /// tolerance along its slope.
    fn edge_of_domain(&mut self, h: f64) -> Option<Finding> {
        let (t, h, y, n, comm) = (self.t, h * self.direction, self.y, self.y.len(), self.cx.comm());
        let (slope, mut f, mut scratch) = (self.slope_at(y), vec![0.0; n], vec![0.0; n]);
        // The first `moved` components go ahead. The state may be just outside already, so the others go back.
        let mut bad_row = |t: f64, moved: usize| {
            let sign = |i: usize| f64::from(slope[i] * h > 0.0) - f64::from(slope[i] * h < 0.0);
            let shifted = |i: usize| y[i] + if i < moved { sign(i) } else { -sign(i) } / self.cx.weights[i];
            let point: Vec<f64> = (0..n).map(shifted).collect();
            self.cx.whole_rhs(t, &point, &mut f, &mut scratch);
            f.iter().position(|f| !f.is_finite())
        };
        let just_after = if h > 0.0 { (t + h).next_up() } else { (t + h).next_down() };
        let [later, ahead] = [(just_after, 0), (t, n)].map(|(t, moved)| bad_row(t, moved));
        if let Some(rank) = comm.first(later.is_some()) {
            let advice = message![Component::Rhs(later.unwrap_or(0)), " is not finite just beyond this time"];
            return Some(Finding { advice, rank: comm.reporting_rank(rank) });
        }
        let rank = comm.reporting_rank(comm.first(ahead.is_some())?);
        if comm.is_shared() {
            let row = Component::Rhs(ahead.unwrap_or(0));
            return Some(Finding {
                advice: message!["the state leaves the domain of ", row, "; check that equation"],
                rank,
            });
        }
        let counts: Vec<usize> = (1..=n).collect();
        let i = counts.partition_point(|&moved| bad_row(t, moved).is_none()).min(n - 1);
        Some(Finding::general(message![
            Component::State(i),
            format!(", now {:.3e}, leaves the domain of ", y[i]),
            Component::Rhs(bad_row(t, i + 1)?),
            "; check its equation there, or stop at the edge with an event",
        ]))
    }
}
