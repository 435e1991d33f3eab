//! The options of a sweep.

use super::reference::{Solved, pilot_times};
use crate::solve::ivp::builder::Ivp;
use halode_integrators::base::error::{Error, invalid, require_finite};
use halode_integrators::base::method::{JacobianPolicy, Method};
use halode_integrators::nonlinear::iteration::NonlinearSolver;
use std::fmt;
use std::time::Duration;

pub(super) type SolverFactory<'a> = Box<dyn Fn() -> Box<dyn NonlinearSolver + 'a> + 'a>;
type Solve<'a> = Box<dyn Fn(Options<'a, '_>) -> Result<Solved, Error> + 'a>;

pub(super) struct Options<'a, 't> {
    pub method: Method,
    pub solver: Box<dyn NonlinearSolver + 'a>,
    pub policy: JacobianPolicy,
    pub rtol: f64,
    pub atol: f64,
    pub saving: Saving<'t>,
}

pub(super) enum Saving<'t> {
    /// The times to save. If there are none, the problem keeps its own setting.
    At(&'t [f64]),
    /// The [`pilot_times`] of the problem's span.
    Pilot,
}

/// What the error is measured on: the final state, whose exact value may be given, or the trajectory.
pub(super) enum Target {
    FinalState(Option<Vec<f64>>),
    Trajectory,
}

/// A work-precision experiment. The solves run one after another, never in parallel. The repeats of a row are spread
/// over several passes of the whole sweep, so that a burst of other load on the machine cannot spoil one row alone.
#[must_use = "nothing is computed until `run` is called"]
pub struct Sweep<'a> {
    pub(super) name: String,
    pub(super) solve: Solve<'a>,
    pub(super) target: Target,
    pub(super) methods: Vec<Method>,
    pub(super) solvers: Vec<(String, SolverFactory<'a>)>,
    pub(super) policies: Vec<JacobianPolicy>,
    pub(super) rtols: Vec<f64>,
    pub(super) atol_per_rtol: f64,
    pub(super) budget: Duration,
}

impl<'a> Sweep<'a> {
    /// A sweep of the problem that `problem` builds anew for each solve. By default it runs every
    /// method with Newton's and a reused Jacobian, at `rtol = atol` from 1e-3 to 1e-8.
    pub fn new<F>(name: impl Into<String>, problem: impl Fn() -> Ivp<'a, F> + 'a) -> Self {
        let solve = move |Options { method, solver, policy, rtol, atol, saving }: Options<'a, '_>| {
            let ivp = problem().method(method).nonlinear_solver(solver).jacobian_policy(policy).rtol(rtol).atol(atol);
            let held_parameters = ivp.held_parameters();
            let outcome = match (saving, ivp.span()) {
                (Saving::At([]), _) => ivp.solve(),
                (Saving::At(times), _) => ivp.save_at(times).solve(),
                (Saving::Pilot, span) => ivp.save_at(&pilot_times(span)).solve(),
            };
            outcome.map(|solution| Solved { solution, held_parameters })
        };
        Self {
            name: name.into(),
            solve: Box::new(solve),
            target: Target::FinalState(None),
            methods: Method::ALL.to_vec(),
            solvers: Vec::new(),
            policies: vec![JacobianPolicy::Reused],
            rtols: vec![1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8],
            atol_per_rtol: 1.0,
            budget: Duration::from_millis(30),
        }
    }

    /// The exact final state. Without it, one is computed at a tight tolerance, and two of Radau, QNDF and KenCarp4 must
    /// agree on it to 1e-7.
    pub fn reference(self, state: &[f64]) -> Self {
        Self { target: Target::FinalState(Some(state.to_vec())), ..self }
    }

    /// Measures the error on the states at 40 times together, since a final steady state flatters every method. The
    /// times are evenly spaced, or evenly in their logarithm if the solution spans many decades. The reference is
    /// computed, and replaces any that was given.
    pub fn along_trajectory(self) -> Self {
        Self { target: Target::Trajectory, ..self }
    }

    /// The methods.
    pub fn methods(self, methods: &[Method]) -> Self {
        Self { methods: methods.to_vec(), ..self }
    }

    /// Adds a nonlinear solver under a name. If none is added, Newton's runs.
    pub fn solver(mut self, name: impl Into<String>, solver: impl NonlinearSolver + Clone + 'a) -> Self {
        self.solvers.push((name.into(), Box::new(move || Box::new(solver.clone()))));
        self
    }

    /// The Jacobian policies.
    pub fn jacobian_policies(self, policies: &[JacobianPolicy]) -> Self {
        Self { policies: policies.to_vec(), ..self }
    }

    /// The relative tolerances.
    pub fn rtols(self, rtols: &[f64]) -> Self {
        Self { rtols: rtols.to_vec(), ..self }
    }

    /// Sets each `atol` to this multiple of its `rtol`.
    pub fn atol_per_rtol(self, atol_per_rtol: f64) -> Self {
        Self { atol_per_rtol, ..self }
    }

    /// How long each row's solve is repeated for, 30 ms by default. At zero it runs once.
    ///
    /// A solve that is too slow for that budget still runs 5 times, and up to 24 times on a busy machine. A row stops
    /// after 15 budgets, but has three runs if a single run fits in that time.
    pub fn timing_budget(self, budget: Duration) -> Self {
        Self { budget, ..self }
    }

    /// The number of rows that a run gives.
    pub fn row_count(&self) -> usize {
        let per_method = |method: &Method| {
            if method.uses_nonlinear_solver() { self.solvers.len().max(1) * self.policies.len() } else { 1 }
        };
        self.rtols.len() * self.methods.iter().map(per_method).sum::<usize>()
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        if self.row_count() == 0 {
            return Err(invalid("a sweep needs at least one method, Jacobian policy and rtol"));
        }
        if let Some(rtol) = self.rtols.iter().find(|rtol| !(1e-15..1.0).contains(*rtol)) {
            return Err(invalid(format!("an rtol of the sweep is {rtol}; each must be at least 1e-15 and below 1")));
        }
        if !(0.0..f64::INFINITY).contains(&self.atol_per_rtol) {
            return Err(invalid(format!(
                "atol_per_rtol is {}; it must be finite and not negative",
                self.atol_per_rtol
            )));
        }
        match &self.target {
            Target::FinalState(Some(state)) => require_finite("the reference", state),
            _ => Ok(()),
        }
    }
}

impl fmt::Debug for Sweep<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sweep")
            .field("name", &self.name)
            .field("methods", &self.methods)
            .field("rtols", &self.rtols)
            .finish_non_exhaustive()
    }
}
