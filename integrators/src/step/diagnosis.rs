//! Why a solve cannot go on: the kind of error, the component to blame, and what to try.

use crate::base::context::Context;
use crate::base::error::{Error, ErrorKind, error};
use crate::base::message::{Component, Message};
use crate::base::method::Method;
use crate::base::system::{Breakdown, System};
use crate::context;
use crate::message;
use crate::run::Driver;
use crate::run::advance::Rejection;

/// A component has blown up once it has grown by this since the last restart.
const BLOWN_UP: f64 = 1e6;
/// With fewer steps than this for each switch, the switches are what has used the steps up.
const STEPS_PER_SWITCH: usize = 100;

fn slope_at(cx: &mut Context<'_>, t: f64, y: &[f64]) -> Vec<f64> {
    let (mut slope, mut scratch) = (vec![0.0; y.len()], vec![0.0; y.len()]);
    cx.whole_rhs(t, y, &mut slope, &mut scratch);
    cx.system.solve_mass(&mut slope);
    slope
}

impl Driver<'_> {
    #[cold]
    pub(crate) fn give_up(&mut self, system: &mut dyn System, rejection: Rejection, h: f64) -> Error {
        let (kind, mut advice) = match rejection {
            Rejection::Negative { component, rank } => {
                let message = message![Component::State(component), " is declared non_negative, but the equations drive it below zero; check its rate where it is 0"];
                return error(ErrorKind::NegativeComponent, message).on_rank(self.comm().reporting_rank(rank));
            }
            Rejection::Inaccurate { .. } | Rejection::Overshot => (
                ErrorKind::StepTooSmall,
                self.blame(system, "f may have an undeclared discontinuity, or the tolerances may be below its rounding"),
            ),
            Rejection::Broke(Breakdown::NotFinite) => {
                let cause = self.diagnose(system).or_else(|| self.edge_ahead(system, h));
                (ErrorKind::NotFinite, cause.unwrap_or_else(|| self.guess("it may leave the domain of f here")))
            }
            Rejection::Broke(Breakdown::NoConvergence) => (
                ErrorKind::NoConvergence,
                self.blame(
                    system,
                    "f may be discontinuous, the tolerances may be below its rounding, or a supplied Jacobian may be wrong",
                ),
            ),
            Rejection::Broke(Breakdown::Singular) => (
                ErrorKind::Singular,
                self.blame(system, "check that the algebraic equations determine the algebraic components"),
            ),
            Rejection::Broke(Breakdown::NoLinearConvergence) => {
                (ErrorKind::NoConvergence, "try a better preconditioner or a direct linear solver".into())
            }
            Rejection::Broke(Breakdown::Ringing) => (
                ErrorKind::NoConvergence,
                "Trapezoid is not L-stable, so the answer would drift; use TrBdf2 or Qndf, or tighten atol".into(),
            ),
            Rejection::Broke(Breakdown::TooLarge) => (ErrorKind::TooLarge, "use LinearSolver::Gmres".into()),
            Rejection::Broke(Breakdown::BadJacobian) => {
                (ErrorKind::InvalidInput, "check the jacobian and the preconditioner".into())
            }
        };
        let may_be_index = matches!(kind, ErrorKind::StepTooSmall | ErrorKind::NoConvergence | ErrorKind::Singular);
        if may_be_index && self.state.properties.has_constraints && !self.has_higher_index {
            advice = advice.then("; the algebraic equations may have reached a fold, where their solution ends");
            if self.start.has_used_euler_steps() {
                advice = advice.then("; an index of 2 or 3 must be declared with component_index");
            }
        }
        let cause = match rejection {
            Rejection::Broke(breakdown) => breakdown.to_string(),
            _ => "the error test fails".to_string(),
        };
        self.with_witness(match self.limits.fixed {
            Some(_) if kind == ErrorKind::NotFinite => error(kind, format!("{cause} at the fixed step {h:e}"))
                .advise(advice.then("; or shorten the step, or let it adapt")),
            Some(_) => error(kind, format!("{cause} at the fixed step {h:e}; shorten it, or let the step adapt")),
            None => error(kind, format!("{cause} at a step size of {h:.1e}")).advise(advice),
        })
    }

    fn with_witness(&self, failure: Error) -> Error {
        self.witness.take().into_iter().fold(failure, |failure, rank| failure.on_rank(self.comm().reporting_rank(rank)))
    }

    #[cold]
    pub(crate) fn too_many_steps(&mut self, system: &mut dyn System) -> Error {
        let advice = match self.selector.method() {
            _ if STEPS_PER_SWITCH * self.recorder.switches().len() > self.max_steps => {
                "f switches in time very often, and each switch is landed on: raise max_steps, or call find_switches(false)"
            }
            Method::Trapezoid => {
                "Trapezoid does not damp stiff components, which can hold its step down: try TrBdf2 or Qndf, or raise max_steps"
            }
            _ => "raise max_steps, loosen the tolerances, or look for a discontinuity in f",
        };
        let advice = self.wrong_sign(system).unwrap_or_else(|| self.guess(advice));
        let message = format!("the limit of {} steps was reached, at a step size of {:.1e}", self.max_steps, self.h);
        self.with_witness(error(ErrorKind::LimitReached, message).advise(advice).at(self.t()))
    }

    /// What the state shows to be wrong, or else the fastest component and a guess.
    fn blame(&mut self, system: &mut dyn System, guess: &str) -> Message {
        self.diagnose(system).unwrap_or_else(|| self.guess(guess))
    }

    fn diagnose(&mut self, system: &mut dyn System) -> Option<Message> {
        self.wrong_sign(system).or_else(|| self.blown_up())
    }

    /// On the ranks that do not hold it, any component stands in: their messages are not heard.
    fn worst(&self, badness: impl Fn(usize) -> f64) -> Option<usize> {
        let own = (0..self.y.len()).filter(|&i| badness(i) > 0.0).max_by(|&i, &j| badness(i).total_cmp(&badness(j)));
        let most = self.comm().max(own.map_or(0.0, &badness));
        self.witness.set(self.comm().first(own.is_some_and(|i| badness(i) == most)));
        self.witness.get().map(|_| own.unwrap_or(0))
    }

    /// Names the component that the last attempt moved furthest, in tolerances, and adds a guess.
    fn guess(&self, guess: &str) -> Message {
        let change = |i: usize| ((self.y_other[i] - self.y[i]) * self.tolerance.values()[i]).abs().min(f64::MAX);
        match self.worst(change) {
            Some(i) => message![Component::State(i), format!(", now {:.3e}, changes fastest; {guess}", self.y[i])],
            None => format!("the state is at rest; {guess}").into(),
        }
    }

    fn blown_up(&self) -> Option<Message> {
        let size = self.comm().max_norm(&self.y_restart);
        let growth = |i: usize| self.y[i].abs() / (BLOWN_UP * size.max(self.tolerance.atol(i))) - 1.0;
        let is_growing = |i: usize| self.y_other[i].abs() > self.y[i].abs() || self.y_other[i].is_nan();
        let i = self.worst(|i| if is_growing(i) && size > 0.0 { growth(i) } else { 0.0 })?;
        Some(message![
            Component::State(i),
            format!(" has grown to {:.3e}, and seems to blow up here; check its equation", self.y[i])
        ])
    }

    /// Names a component that is on the far side of zero, although at zero its rate would not take it there.
    pub(crate) fn wrong_sign(&mut self, system: &mut dyn System) -> Option<Message> {
        if self.state.properties.has_constraints {
            return None;
        }
        let side = |i: usize| if self.y_restart[i] < -self.tolerance.atol(i) { -1.0 } else { 1.0 };
        let on_zero = |i: usize| if self.y[i] * side(i) < 0.0 { 0.0 } else { self.y[i] };
        let slope =
            slope_at(&mut context!(self, system), self.timeline.t, &(0..self.y.len()).map(on_zero).collect::<Vec<_>>());
        let depth = |i: usize| -side(i) * self.y[i] / self.tolerance.atol(i) - 1.0;
        let i = self.worst(|i| if slope[i] * side(i) * self.timeline.direction >= 0.0 { depth(i) } else { 0.0 })?;
        Some(message![
            Component::State(i),
            format!(
                " is now {:.3e}, but its equation does not cross zero, so it seems to have changed sign while below \
             its atol of {:.1e}; give it a smaller atol, or declare it non_negative",
                self.y[i],
                self.tolerance.atol(i)
            )
        ])
    }

    /// Names the component whose next move, along its slope, makes `f` infinite or NaN.
    fn edge_ahead(&mut self, system: &mut dyn System, h: f64) -> Option<Message> {
        let (t, h, n) = (self.timeline.t, h * self.timeline.direction, self.y.len());
        let (mut f, mut scratch) = (vec![0.0; n], vec![0.0; n]);
        let cx = &mut context!(self, system);
        let slope = slope_at(cx, t, &self.y);
        // The state may be just outside already, so the components that are not moved ahead go back.
        let mut bad_row = |t: f64, moved: usize| {
            let way = |i: usize| f64::from(slope[i] * h > 0.0) - f64::from(slope[i] * h < 0.0);
            let ahead = |i: usize| self.y[i] + if i < moved { way(i) } else { -way(i) } / cx.weights[i];
            let y: Vec<f64> = (0..n).map(ahead).collect();
            cx.whole_rhs(t, &y, &mut f, &mut scratch);
            f.iter().position(|f| !f.is_finite())
        };
        let just_after = if h > 0.0 { (t + h).next_up() } else { (t + h).next_down() };
        let [later, ahead] = [(just_after, 0), (t, n)].map(|(t, moved)| bad_row(t, moved));
        let comm = self.state.properties.comm;
        if let Some(rank) = comm.first(later.is_some()) {
            self.witness.set(Some(rank));
            return Some(message![Component::Rhs(later.unwrap_or(0)), " is not finite just beyond this time"]);
        }
        self.witness.set(Some(comm.first(ahead.is_some())?));
        if comm.is_shared() {
            return Some(message![
                "the state leaves the domain of ",
                Component::Rhs(ahead.unwrap_or(0)),
                "; check that equation"
            ]);
        }
        let counts: Vec<usize> = (1..=n).collect();
        let i = counts.partition_point(|&moved| bad_row(t, moved).is_none()).min(n - 1);
        Some(message![
            Component::State(i),
            format!(", now {:.3e}, leaves the domain of ", self.y[i]),
            Component::Rhs(bad_row(t, i + 1)?),
            "; check its equation there, or stop at the edge with an event"
        ])
    }
}
