//! `yardstick-halode PROBLEM METHOD RTOL ATOL` prints one JSON line, like the peers' drivers.
//!
//! METHOD is `default` or a method's name. The Brusselator is a plain `Ode`, unless METHOD is the
//! name of a linear solver: then it is the library's own, with its grid known.
//! YARDSTICK_REPEAT=s repeats until s CPU seconds are used.

mod clock;
#[allow(dead_code)]
#[path = "../../../../tests/suite/models.rs"]
mod models;
mod plain_brusselator;

use clock::Outcome;
use halode::problems::{Brusselator, BrusselatorGrid, StiffProblem};
use halode::{Ivp, LinearSolver, Solution, Stats};

/// Everything that is timed: the model, its pattern, the analysis, the integration and the freeing.
fn solve(problem: &str, method: &str, rtol: f64, atol: f64) -> Outcome<Solution> {
    fn finish<F>(ivp: Ivp<'_, F>, method: &str, rtol: f64, atol: f64) -> Outcome<Solution> {
        let ivp = if method == "default" { ivp } else { ivp.method(method.parse()?) };
        Ok(ivp.rtol(rtol).atol(atol).solve()?)
    }
    let Some(size) = problem.strip_prefix("brusselator:") else {
        return match problem {
            "kepler" => finish(models::Kepler::ivp(), method, rtol, atol),
            "pleiades" => finish(models::Pleiades::ivp(), method, rtol, atol),
            _ => finish(problem.parse::<StiffProblem>()?.ivp(), method, rtol, atol),
        };
    };
    match method.parse::<LinearSolver>() {
        Ok(linear) => finish(
            Brusselator::new(size.parse()?, BrusselatorGrid::Periodic)?.ivp().linear_solver(linear),
            "default",
            rtol,
            atol,
        ),
        Err(_) => finish(plain_brusselator::ivp(size.parse()?), method, rtol, atol),
    }
}

fn main() -> Outcome<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [problem, method, rtol, atol] = &arguments[..] else {
        return Err("usage: yardstick-halode PROBLEM METHOD RTOL ATOL".into());
    };
    let (rtol, atol) = (rtol.parse()?, atol.parse()?);
    let (solution, best) = clock::least_time(|| solve(problem, method, rtol, atol))?;
    let (Stats { steps, rhs_evals, jacobians, factorizations, .. }, y) = (solution.stats(), solution.final_state());
    println!(
        r#"{{"seconds":{best:e},"steps":{steps},"rhs_evals":{rhs_evals},"jacobians":{jacobians},"factorizations":{factorizations},"y":{y:?}}}"#
    );
    Ok(())
}
