//! A solve that fails because a component changed sign below its `atol` is run again with smaller ones.
//!
//! The answer then hangs on values that the new tolerances may not resolve either, so one run does not vouch for it. Two in a
//! row must agree.

use super::driver::{Driver, Parts};
use super::settings::Settings;
use crate::base::error::Error;
use crate::base::error::ErrorKind::{NoConvergence, NotFinite, Singular, StepTooSmall};
use crate::base::method::Method;
use crate::base::solution::Solution;
use crate::base::stats::Stats;
use crate::base::system::System;
use crate::nonlinear::iteration::NonlinearSolver;
use crate::output::Progress;
use crate::weights::ErrorWeights;

/// The factor on `atol` from one run to the next.
const ATOL_FACTOR: f64 = 1e-4;
const MAX_RERUNS: usize = 4;
/// Two runs agree if their final states are within this many of the user's tolerances.
const AGREEMENT: f64 = 100.0;

/// What one run hands on to the next.
struct Handover<'a> {
    solver: Box<dyn NonlinearSolver + 'a>,
    progress: Option<Progress<'a>>,
    /// The work of all runs so far.
    stats: Stats,
}

/// The solution of a run, with the work of the `earlier` ones added.
fn end_run<'a>(parts: Parts<'a>, earlier: Stats, system: &dyn System) -> (Solution, Handover<'a>) {
    let Parts { core, mut output, .. } = parts;
    let (t, stats, runs, progress) = (core.t(), core.stats().plus(earlier), core.runs(), output.take_progress());
    let (y, solver) = core.into_parts();
    (output.finish(t, y, stats, system.report(), runs), Handover { solver, progress, stats })
}

/// Whether a failure is one of the steps, and so could come from a wrong sign.
fn is_stuck(failure: &Error) -> bool {
    matches!(failure.kind(), StepTooSmall | NoConvergence | NotFinite | Singular)
}

/// Solves a problem without derivatives, and runs it again where that is safe and may help. If it does not, the first
/// failure is reported.
pub fn solve_with_reruns<'a>(
    settings: Settings<'a>,
    method: Method,
    solver: Box<dyn NonlinearSolver + 'a>,
    system: &mut dyn System,
) -> Result<Solution, Error> {
    let template = settings.for_rerun();
    let mut driver = Driver::new(settings, method, solver, None, system)?;
    let Some(template) = template else { return driver.finish(system) };
    let Err(failure) = driver.advance_to_end(system) else { return Ok(driver.into_solution(system.report())) };
    let mut parts = driver.into_parts();
    let may_help = is_stuck(&failure) && parts.core.has_wrong_sign(system);
    let (so_far, handover) = end_run(parts, Stats::default(), system);
    may_help.then(|| rerun(&template, method, handover, system)).flatten().ok_or_else(|| failure.with_solution(so_far))
}

#[cold]
fn rerun<'a>(
    template: &Settings<'a>,
    method: Method,
    mut handover: Handover<'a>,
    system: &mut dyn System,
) -> Option<Solution> {
    let (n, comm) = (template.y0.len(), system.properties().comm);
    let mut asked = ErrorWeights::new(template.rtol, template.atol.clone(), n, n, comm);
    let (mut atol, mut last_answer) = (template.atol.clone(), None::<Vec<f64>>);
    for _ in 0..MAX_RERUNS {
        let Handover { solver, progress, stats } = handover;
        atol.values.iter_mut().for_each(|atol| *atol *= ATOL_FACTOR);
        let max_steps = template.max_steps.saturating_sub(stats.steps);
        let settings = Settings { atol: atol.clone(), max_steps, progress, ..template.for_rerun()? };
        let mut driver = Driver::new(settings, method, solver, None, system).ok()?;
        // The system has moved on since its set-up, so `f` must be analysed anew.
        driver.invalidate();
        let has_succeeded = driver.advance_to_end(system).and_then(|()| asked.update(driver.y())).is_ok();
        let solution;
        (solution, handover) = end_run(driver.into_parts(), stats, system);
        let answer = has_succeeded.then(|| solution.final_state().to_vec());
        if let (Some(last), Some(answer)) = (&last_answer, &answer)
            && comm.distance(last, answer, asked.values()) <= AGREEMENT
        {
            return Some(solution);
        }
        last_answer = answer;
    }
    None
}
