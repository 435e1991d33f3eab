//! Runs a problem over methods, solvers, policies and tolerances.

use super::passes::Passes;
use super::reference::{Reference, Solved, sample_times};
use super::row::Row;
use super::sweep::{Options, Saving, SolverFactory, Sweep, Target};
use crate::nonlinear::Newton;
use halode_integrators::base::error::{Error, ErrorKind, error};
use halode_integrators::base::method::{JacobianPolicy, Method};
use halode_integrators::base::solution::Solution;
use halode_integrators::base::stats::Stats;
use std::ops::ControlFlow;
use std::time::Instant;

/// The tolerance of the solve that shows where the trajectory is to be sampled.
const PILOT_RTOL: f64 = 1e-10;

/// How far a sweep has come.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// The rows so far. The first pass adds them, and later ones lower their times.
    pub rows: &'a [Row],
    /// The index of the row that the pass has just visited.
    pub latest: usize,
    /// How many of the first rows will not change any more.
    pub finished: usize,
    /// The pass, counted from 0.
    pub pass: usize,
    /// How many passes there are, unless all rows are finished sooner.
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

    /// As [`run`](Self::run), but calls `observer` with each row once it is finished, which for most rows is in the
    /// last pass. If the observer breaks, the rows that it has seen are returned.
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

    /// As [`run`](Self::run), calling `observer` after each row in each pass. If it breaks, the rows so far are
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
        while finished < rows.len() {
            for (latest, solver) in solvers.iter().enumerate() {
                let row = &mut rows[latest];
                if latest >= finished && row.failure.is_none() && passes.is_due(latest) {
                    let (outcome, seconds) = self.timed(row, solver, &reference);
                    if passes.current == 0 {
                        record(row, outcome, seconds, &reference)?;
                    }
                    if row.failure.is_none() {
                        row.seconds = passes.time(latest, seconds, || self.timed(row, solver, &reference).1);
                    }
                }
                finished +=
                    (finished..=latest).take_while(|&i| rows[i].failure.is_some() || passes.is_finished(i)).count();
                let known = if passes.current == 0 { latest + 1 } else { rows.len() };
                let progress =
                    Progress { rows: &rows[..known], latest, finished, pass: passes.current, passes: passes.count };
                if observer(progress).is_break() {
                    rows.truncate(known);
                    return Ok(rows);
                }
            }
            passes.advance();
        }
        Ok(rows)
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

    fn timed(&self, row: &Row, solver: &SolverFactory<'a>, reference: &Reference) -> (Result<Solved, Error>, f64) {
        let (&Row { method, jacobian: policy, rtol, atol, .. }, saving) = (row, Saving::At(&reference.times));
        let start = Instant::now();
        let outcome = (self.solve)(Options { method, solver: solver(), policy, rtol, atol, saving });
        (outcome, start.elapsed().as_secs_f64())
    }

    fn solve_plainly(&self, method: Method, rtol: f64, saving: Saving<'_>) -> Result<Solved, Error> {
        let (solver, atol) = (Box::new(Newton::default()), rtol * self.atol_per_rtol);
        (self.solve)(Options { method, solver, policy: JacobianPolicy::Reused, rtol, atol, saving })
    }

    fn find_reference(&self) -> Result<Reference, Error> {
        let times = match &self.target {
            Target::FinalState(Some(state)) => return Ok(Reference { times: Vec::new(), states: state.clone() }),
            Target::FinalState(None) => Vec::new(),
            Target::Trajectory => sample_times(&self.pilot()?.solution),
        };
        let tightest = self.rtols.iter().copied().fold(1.0, f64::min);
        Reference::compute(times, tightest, |method, rtol, times| self.solve_plainly(method, rtol, Saving::At(times)))
    }

    fn pilot(&self) -> Result<Solved, Error> {
        let solve = |method| self.solve_plainly(method, PILOT_RTOL, Saving::Pilot);
        let outcome = solve(Method::Radau).or_else(|failure| solve(Method::Qndf).map_err(|_| failure));
        outcome
            .map_err(|failure| error(failure.kind(), format!("no trajectory can be found to compare with: {failure}")))
    }
}

fn record(row: &mut Row, outcome: Result<Solved, Error>, seconds: f64, reference: &Reference) -> Result<(), Error> {
    row.seconds = seconds;
    match outcome {
        Ok(solved) => (row.error, row.stats) = (reference.error_of(&solved)?, solved.solution.stats()),
        Err(failure) if failure.kind() == ErrorKind::InvalidInput => return Err(failure),
        Err(failure) => {
            row.stats = failure.solution().map_or_else(Stats::default, Solution::stats);
            row.failure = Some(failure);
        }
    }
    Ok(())
}
