//! Runs a problem over methods, solvers, policies and tolerances.

use super::passes::Passes;
use super::reference::{Reference, sample_times};
use super::sweep::{Options, SolverFactory, Target};
use super::{Row, Sweep};
use crate::{Error, ErrorKind, JacobianPolicy, Method, Newton, Solution, Stats};
use halode_integrators::internal::error;
use std::cell::RefCell;
use std::ops::ControlFlow;
use std::rc::Rc;
use std::time::Instant;

/// The tolerance of the solve whose steps show where the trajectory is to be sampled.
const PILOT_RTOL: f64 = 1e-8;

/// How far a sweep has come.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// The rows so far. The first pass adds them, and later ones lower their times.
    pub rows: &'a [Row],
    /// The index of the row that has just had its turn.
    pub latest: usize,
    /// How many of the first rows will not change any more.
    pub finished: usize,
    /// The pass, counted from 0.
    pub pass: usize,
    /// The passes that are planned. A busy machine gets more as the sweep goes.
    pub passes: usize,
}

impl<'a> Sweep<'a> {
    /// Runs the sweep. A solve that fails is a row like any other.
    ///
    /// # Errors
    /// The options or the problem are not valid, or no reference can be established.
    pub fn run(self) -> Result<Vec<Row>, Error> {
        self.run_with_progress(|_| ControlFlow::Continue(()))
    }

    /// As [`run`](Self::run), showing `observer` each row once it is finished, which for most is in the last pass. If it
    /// breaks, the rows that it has seen are returned.
    ///
    /// # Errors
    /// As [`run`](Self::run).
    pub fn run_with(self, mut observer: impl FnMut(&Row) -> ControlFlow<()>) -> Result<Vec<Row>, Error> {
        let mut seen = 0;
        let mut rows = self.run_with_progress(|progress| {
            progress.rows[seen..progress.finished].iter().try_for_each(|row| {
                seen += 1;
                observer(row)
            })
        })?;
        rows.truncate(seen);
        Ok(rows)
    }

    /// As [`run`](Self::run), calling `observer` after each row's turn in each pass. If it breaks, the rows so far are
    /// returned, with their least times so far.
    ///
    /// # Errors
    /// As [`run`](Self::run).
    pub fn run_with_progress(
        mut self,
        mut observer: impl FnMut(Progress<'_>) -> ControlFlow<()>,
    ) -> Result<Vec<Row>, Error> {
        self.check()?;
        if self.solvers.is_empty() {
            self = self.solver("newton", Newton::default());
        }
        let (reference, (mut rows, solvers)) = (self.find_reference()?, self.plan());
        let (mut passes, mut finished) = (Passes::new(self.budget, rows.len()), 0);
        loop {
            for (latest, solver) in solvers.iter().enumerate() {
                let is_open = |row: &Row, index: usize, passes: &Passes| row.failure.is_none() && passes.wants(index);
                let row = &mut rows[latest];
                if is_open(row, latest, &passes) {
                    let (outcome, seconds) = self.timed(row, solver, &reference);
                    if passes.current == 0 {
                        record(row, outcome, seconds, &reference)?;
                    }
                    if row.failure.is_none() {
                        row.seconds = passes.time(latest, seconds, || self.timed(row, solver, &reference).1);
                    }
                }
                finished += (finished..=latest).take_while(|&index| !is_open(&rows[index], index, &passes)).count();
                let known = if passes.current == 0 { latest + 1 } else { rows.len() };
                let (pass, passes) = (passes.current, passes.planned);
                if observer(Progress { rows: &rows[..known], latest, finished, pass, passes }).is_break() {
                    rows.truncate(known);
                    return Ok(rows);
                }
            }
            if finished == rows.len() || !passes.advance() {
                return Ok(rows);
            }
        }
    }

    /// The rows without their results, and the solver of each.
    fn plan(&self) -> (Vec<Row>, Vec<&SolverFactory<'a>>) {
        let mut plan = Vec::new();
        for &method in &self.methods {
            let iterates = method.uses_nonlinear_solver();
            let (policies, solvers) = if iterates {
                (&self.policies[..], &self.solvers[..])
            } else {
                (&[JacobianPolicy::Fresh][..], &self.solvers[..1])
            };
            for (&jacobian, &rtol) in
                policies.iter().flat_map(|policy| self.rtols.iter().map(move |rtol| (policy, rtol)))
            {
                plan.extend(solvers.iter().map(|(name, solver)| {
                    let row = Row {
                        problem: self.name.clone(),
                        method,
                        solver: if iterates { name.clone() } else { "none".to_string() },
                        jacobian,
                        rtol,
                        atol: rtol * self.atol_per_rtol,
                        failure: None,
                        error: f64::NAN,
                        is_along_trajectory: matches!(self.target, Target::Trajectory),
                        seconds: f64::NAN,
                        stats: Stats::default(),
                    };
                    (row, solver)
                }));
            }
        }
        plan.into_iter().unzip()
    }

    fn timed(&self, row: &Row, solver: &SolverFactory<'a>, reference: &Reference) -> (Result<Solution, Error>, f64) {
        let (&Row { method, jacobian: policy, rtol, atol, .. }, save_at) = (row, &reference.times[..]);
        let start = Instant::now();
        let outcome = (self.solve)(Options { method, solver: solver(), policy, rtol, atol, save_at, steps: None });
        (outcome, start.elapsed().as_secs_f64())
    }

    fn plain_options<'t>(&self, method: Method, rtol: f64, save_at: &'t [f64]) -> Options<'a, 't> {
        let (solver, atol) = (Box::new(Newton::default()), rtol * self.atol_per_rtol);
        Options { method, solver, policy: JacobianPolicy::Reused, rtol, atol, save_at, steps: None }
    }

    fn find_reference(&self) -> Result<Reference, Error> {
        let times = match &self.target {
            Target::FinalState(Some(state)) => return Ok(Reference { times: Vec::new(), states: state.clone() }),
            Target::FinalState(None) => Vec::new(),
            Target::Trajectory => sample_times(&self.steps_of(Method::Qndf).or_else(|_| self.steps_of(Method::Radau))?),
        };
        let tightest = self.rtols.iter().copied().fold(1.0, f64::min);
        Reference::compute(times, tightest, |method, rtol, times| (self.solve)(self.plain_options(method, rtol, times)))
    }

    fn steps_of(&self, method: Method) -> Result<Vec<f64>, Error> {
        let steps = Rc::new(RefCell::new(Vec::new()));
        match (self.solve)(Options { steps: Some(steps.clone()), ..self.plain_options(method, PILOT_RTOL, &[]) }) {
            Ok(_) => Ok(steps.take()),
            Err(failure) => Err(error(failure.kind(), format!("{method} cannot find the trajectory: {failure}"))),
        }
    }
}

fn record(row: &mut Row, outcome: Result<Solution, Error>, seconds: f64, reference: &Reference) -> Result<(), Error> {
    row.seconds = seconds;
    match outcome {
        Ok(solution) => (row.error, row.stats) = (reference.error_of(&solution)?, solution.stats()),
        Err(failure) if failure.kind() == ErrorKind::InvalidInput => return Err(failure),
        Err(failure) => {
            row.stats = failure.solution().map_or_else(Stats::default, Solution::stats);
            row.failure = Some(failure);
        }
    }
    Ok(())
}
