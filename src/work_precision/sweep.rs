//! Runs a problem over methods, solvers, policies and tolerances.

use super::{Row, relative_error};
use crate::{Error, ErrorKind, Ivp, JacobianPolicy, Method, Newton, NonlinearSolver, Solution, Stats};
use halode_integrators::internal::{error, invalid, require_finite};
use std::fmt;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

/// A computed reference has an `rtol` four decades below the sweep's tightest, within these bounds.
const TIGHTEST_REFERENCE: f64 = 1e-13;
const LOOSEST_REFERENCE: f64 = 1e-11;
/// The two computed references must agree to this.
const AGREEMENT: f64 = 1e-7;
/// A solve is repeated at least this often, unless that would take ten times the timing budget.
const LEAST_REPEATS: usize = 3;

type SolverFactory<'a> = Box<dyn Fn() -> Box<dyn NonlinearSolver + 'a> + 'a>;
type Solve<'a> = Box<dyn Fn(Options<'a>) -> Result<Solution, Error> + 'a>;

struct Options<'a> {
    method: Method,
    solver: Box<dyn NonlinearSolver + 'a>,
    policy: JacobianPolicy,
    rtol: f64,
    atol: f64,
}

/// A work-precision experiment. Solves run one after another, never in parallel, and the solvers
/// take turns so that a slow spell of the machine hits them alike.
#[must_use = "nothing is computed until `run` is called"]
pub struct Sweep<'a> {
    name: String,
    solve: Solve<'a>,
    reference: Option<Vec<f64>>,
    methods: Vec<Method>,
    solvers: Vec<(String, SolverFactory<'a>)>,
    policies: Vec<JacobianPolicy>,
    rtols: Vec<f64>,
    atol_per_rtol: f64,
    budget: Duration,
}

impl<'a> Sweep<'a> {
    /// A sweep of the problem that `problem` builds anew for each solve. By default it runs every
    /// method with Newton's and a reused Jacobian, at `rtol = atol` from 1e-3 to 1e-8.
    pub fn new<F>(name: impl Into<String>, problem: impl Fn() -> Ivp<'a, F> + 'a) -> Self {
        let solve = move |Options { method, solver, policy, rtol, atol }| {
            problem().method(method).nonlinear_solver(solver).jacobian_policy(policy).rtol(rtol).atol(atol).solve()
        };
        Self {
            name: name.into(),
            solve: Box::new(solve),
            reference: None,
            methods: Method::ALL.to_vec(),
            solvers: Vec::new(),
            policies: vec![JacobianPolicy::Reused],
            rtols: vec![1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8],
            atol_per_rtol: 1.0,
            budget: Duration::from_millis(30),
        }
    }

    /// The exact final state. Without it, one is computed at a tight tolerance by KenCarp4, and must
    /// agree with QNDF's to 1e-7.
    pub fn reference(self, state: &[f64]) -> Self {
        Self { reference: Some(state.to_vec()), ..self }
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

    /// Runs the sweep. A solve that fails is a row like any other.
    ///
    /// # Errors
    /// The options or the problem are not valid, or no reference can be established.
    pub fn run(self) -> Result<Vec<Row>, Error> {
        self.run_with(|_| ControlFlow::Continue(()))
    }

    /// As [`run`](Self::run), showing `observer` each row as it is finished. If it breaks, the rows so
    /// far are returned.
    ///
    /// # Errors
    /// As [`run`](Self::run).
    pub fn run_with(mut self, mut observer: impl FnMut(&Row) -> ControlFlow<()>) -> Result<Vec<Row>, Error> {
        self.check()?;
        if self.solvers.is_empty() {
            self = self.solver("newton", Newton::default());
        }
        let reference = self.reference.take().map_or_else(|| self.compute_reference(), Ok)?;
        let mut rows = Vec::new();
        for &method in &self.methods {
            let policies = if method.uses_nonlinear_solver() { &self.policies[..] } else { &[JacobianPolicy::Fresh] };
            for (&policy, &rtol) in policies.iter().flat_map(|policy| self.rtols.iter().map(move |rtol| (policy, rtol)))
            {
                for row in self.measure(method, policy, rtol, &reference)? {
                    let flow = observer(&row);
                    rows.push(row);
                    if flow.is_break() {
                        return Ok(rows);
                    }
                }
            }
        }
        Ok(rows)
    }

    fn check(&self) -> Result<(), Error> {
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
        require_finite("the reference", self.reference.as_deref().unwrap_or_default())
    }

    fn compute_reference(&self) -> Result<Vec<f64>, Error> {
        let rtol = (1e-4 * self.rtols.iter().copied().fold(1.0, f64::min)).clamp(TIGHTEST_REFERENCE, LOOSEST_REFERENCE);
        let solve = |method| {
            let options = Options {
                method,
                solver: Box::new(Newton::default()),
                policy: JacobianPolicy::Reused,
                rtol,
                atol: rtol * self.atol_per_rtol,
            };
            (self.solve)(options).map_err(|failure| {
                error(failure.kind(), format!("{method} cannot compute a reference at rtol {rtol:e}: {failure}"))
            })
        };
        let (first, second) = (solve(Method::Qndf)?, solve(Method::KenCarp4)?);
        let difference = relative_error(second.final_state(), first.final_state());
        if difference > AGREEMENT {
            let message = format!(
                "QNDF and KenCarp4 differ by {difference:.1e} at rtol {rtol:e}, so neither can serve as the reference; give one, or shorten the span"
            );
            return Err(error(ErrorKind::NoConvergence, message));
        }
        Ok(second.final_state().to_vec())
    }

    /// One row for each solver.
    fn measure(&self, method: Method, policy: JacobianPolicy, rtol: f64, reference: &[f64]) -> Result<Vec<Row>, Error> {
        let solvers = if method.uses_nonlinear_solver() { &self.solvers[..] } else { &self.solvers[..1] };
        let atol = rtol * self.atol_per_rtol;
        let timed = |solver: &SolverFactory<'a>| {
            let start = Instant::now();
            let outcome = (self.solve)(Options { method, solver: solver(), policy, rtol, atol });
            (outcome, start.elapsed().as_secs_f64())
        };
        let start = Instant::now();
        let mut rows = Vec::new();
        for (name, solver) in solvers {
            let (outcome, seconds) = timed(solver);
            let (error, stats) = match &outcome {
                Ok(solution) if solution.final_state().len() != reference.len() => {
                    return Err(invalid(format!(
                        "the reference has length {}, but the state has length {}",
                        reference.len(),
                        solution.final_state().len()
                    )));
                }
                Ok(solution) => (relative_error(solution.final_state(), reference), solution.stats()),
                Err(failure) if failure.kind() == ErrorKind::InvalidInput => return Err(failure.clone()),
                Err(failure) => (f64::NAN, failure.solution().map_or_else(Stats::default, Solution::stats)),
            };
            let solver = if method.uses_nonlinear_solver() { name.clone() } else { "none".to_string() };
            rows.push(Row {
                problem: self.name.clone(),
                method,
                solver,
                jacobian: policy,
                rtol,
                atol,
                failure: outcome.err(),
                error,
                seconds,
                stats,
            });
        }
        let budget = self.budget.as_secs_f64() * solvers.len() as f64;
        let mut repeats = 1;
        while rows.iter().any(|row| row.failure.is_none())
            && start.elapsed().as_secs_f64() < if repeats < LEAST_REPEATS { 10.0 * budget } else { budget }
        {
            for (row, (_, solver)) in rows.iter_mut().zip(solvers).filter(|(row, _)| row.failure.is_none()) {
                row.seconds = row.seconds.min(timed(solver).1);
            }
            repeats += 1;
        }
        Ok(rows)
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
