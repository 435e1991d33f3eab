//! `yardstick-halode PROBLEM METHOD RTOL ATOL` prints one JSON line, like the peers' drivers.
//!
//! METHOD is `default` or a method's name. The Brusselator is a plain `Ode`, unless METHOD is the
//! name of a linear solver: then it is the library's own, with its grid known.
//! YARDSTICK_REPEAT=s repeats until s CPU seconds are used.

mod plain_brusselator;

use halode::problems::{Brusselator, BrusselatorGrid, StiffProblem};
use halode::{Ivp, LinearSolver, Solution, Stats};
use std::error::Error;

type Outcome<T> = Result<T, Box<dyn Error>>;

/// Everything that is timed: the model, its pattern, the analysis, the integration and the freeing.
fn solve(problem: &str, method: &str, rtol: f64, atol: f64) -> Outcome<Solution> {
    fn finish<F>(ivp: Ivp<'_, F>, method: &str, rtol: f64, atol: f64) -> Outcome<Solution> {
        let ivp = if method == "default" { ivp } else { ivp.method(method.parse()?) };
        Ok(ivp.rtol(rtol).atol(atol).solve()?)
    }
    let Some(size) = problem.strip_prefix("brusselator:") else {
        return finish(problem.parse::<StiffProblem>()?.ivp(), method, rtol, atol);
    };
    match method.parse::<LinearSolver>() {
        Ok(linear) => finish(Brusselator::new(size.parse()?, BrusselatorGrid::Periodic)?.ivp().linear_solver(linear), "default", rtol, atol),
        Err(_) => finish(plain_brusselator::ivp(size.parse()?), method, rtol, atol),
    }
}

/// The CPU time of all threads, so that no work can hide on another.
fn cpu_seconds() -> f64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` is a valid timespec for the call to write to.
    unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time) };
    time.tv_sec as f64 + 1e-9 * time.tv_nsec as f64
}

fn main() -> Outcome<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [problem, method, rtol, atol] = &arguments[..] else {
        return Err("usage: yardstick-halode PROBLEM METHOD RTOL ATOL".into());
    };
    let (rtol, atol) = (rtol.parse()?, atol.parse()?);
    let budget: f64 = std::env::var("YARDSTICK_REPEAT").map_or(Ok(0.2), |text| text.parse())?;
    let (mut best, mut used) = (f64::INFINITY, 0.0);
    let solution = loop {
        let start = cpu_seconds();
        let solution = std::hint::black_box(solve(problem, method, rtol, atol)?);
        let seconds = cpu_seconds() - start;
        (best, used) = (best.min(seconds), used + seconds);
        if used >= budget {
            break solution;
        }
    };
    let (Stats { steps, rhs_evals, jacobians, factorizations, .. }, y) = (solution.stats(), solution.final_state());
    println!(r#"{{"seconds":{best:e},"steps":{steps},"rhs_evals":{rhs_evals},"jacobians":{jacobians},"factorizations":{factorizations},"y":{y:?}}}"#);
    Ok(())
}
