//! `switching MODELS.jsonl` serves `tune.py`. It reads one request a line from standard input, and answers each with a line.
//! Both are JSON.

#[path = "../../choice/problems.rs"]
mod diffusion;
#[path = "../../peers/halode/src/bin/models/ignition.rs"]
mod ignition;
#[path = "../../../tests/suite/models.rs"]
mod models;
#[path = "../../peers/halode/src/bin/models/network.rs"]
mod network;
mod problems;
mod program;
mod work;

use halode::{Method, Solution};
use problems::Problem;
use serde::Deserialize;
use serde_json::{Value, json};
use std::time::Instant;
use work::{METHODS, Meter, Work, dot};

type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

/// A calibration times a solve up to this many steps.
const TIMED_STEPS: usize = 400;
/// It stops a solve after this many seconds, once it has timed `FEWEST_TIMED_STEPS`.
const TIMED_SECONDS: f64 = 0.02;
const FEWEST_TIMED_STEPS: usize = 8;
/// Each step is timed this often, and its least time counts.
const TIMINGS: usize = 3;
/// A reference solve that takes more steps than this has run into rounding.
const MAX_REFERENCE_STEPS: usize = 500_000;

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Request {
    /// The names of the problems.
    Names,
    /// The saved states of a solve by Radau.
    Reference { problem: usize, rtol: f64 },
    /// The price of each kind of work.
    Calibrate { problem: usize, rtol: f64 },
    /// The cost, the error and the counters of a solve. It is given up once its cost passes `limit`.
    Solve {
        problem: usize,
        rtol: f64,
        method: Option<String>,
        prices: Work,
        limit: f64,
        reference: Option<Vec<Vec<f64>>>,
    },
}

/// Calls `goes_on` with the work and the seconds of each step. Returns the solution if the solve reached its end.
fn run(
    problem: &Problem,
    method: Option<Method>,
    rtol: f64,
    mut goes_on: impl FnMut(Work, f64) -> bool,
) -> Option<Solution> {
    halode_integrators::tuning::take_counters();
    let (mut meter, mut clock) = (Meter::default(), Instant::now());
    let mut stepper = (problem.start)(method, rtol).ok()?;
    while !stepper.is_finished() {
        stepper.step().ok()?;
        let seconds = clock.elapsed().as_secs_f64();
        if !goes_on(meter.step(stepper.method_and_stats()), seconds) {
            return None;
        }
        clock = Instant::now();
    }
    Some(stepper.into_solution())
}

/// The work and the least time of each of the first steps of a solve.
fn time_steps(problem: &Problem, method: Option<Method>, rtol: f64) -> Vec<(Work, f64)> {
    let (mut steps, mut total) = (Vec::new(), 0.0);
    run(problem, method, rtol, |work, seconds| {
        steps.push((work, seconds));
        total += seconds;
        steps.len() < TIMED_STEPS && (steps.len() < FEWEST_TIMED_STEPS || total < TIMED_SECONDS)
    });
    for _ in 1..TIMINGS {
        let mut rest = steps.iter_mut().peekable();
        run(problem, method, rtol, |_, seconds| {
            if let Some((_, least)) = rest.next() {
                *least = least.min(seconds);
            }
            rest.peek().is_some()
        });
    }
    steps
}

fn calibrate(problem: &Problem, rtol: f64) -> Value {
    let solves: Vec<_> = METHODS.map(Some).into_iter().chain([None]).map(|it| time_steps(problem, it, rtol)).collect();
    let prices = work::fit_prices(&solves.concat());
    let priced_over_timed = |steps: &Vec<(Work, f64)>| {
        steps.iter().map(|(work, _)| dot(work, &prices)).sum::<f64>() / steps.iter().map(|step| step.1).sum::<f64>()
    };
    let fit: Vec<f64> = solves.iter().filter(|steps| !steps.is_empty()).map(priced_over_timed).collect();
    json!({ "prices": prices, "fit": fit })
}

fn solve(problem: &Problem, method: Option<Method>, rtol: f64, prices: &Work, limit: f64) -> Value {
    let mut cost = 0.0;
    let solution = run(problem, method, rtol, |work, _| {
        cost += dot(&work, prices);
        cost <= limit
    });
    let Some(solution) = solution else { return json!({ "cost": cost, "has_failed": cost <= limit }) };
    let stats = solution.stats();
    json!({
        "cost": cost, "error": problem.error(&solution), "changes": solution.methods().len().saturating_sub(1),
        "steps": stats.steps, "attempts": stats.steps + stats.rejected, "rhs": stats.rhs_evals,
        "solves": stats.linear_solves, "jacobians": stats.jacobians, "factorizations": stats.factorizations,
    })
}

fn main() -> Outcome<()> {
    let mut problems = problems::benchmarks();
    for line in std::fs::read_to_string(std::env::args().nth(1).ok_or("usage: switching MODELS.jsonl")?)?.lines() {
        problems.push(problems::from_json(&serde_json::from_str(line)?)?);
    }
    for line in std::io::stdin().lines() {
        let answer = match serde_json::from_str(&line?)? {
            Request::Names => {
                json!(problems.iter().map(|it| (&it.name, it.reference.is_empty())).collect::<Vec<_>>())
            }
            Request::Reference { problem, rtol } => {
                let mut steps = 0..MAX_REFERENCE_STEPS;
                let solution = run(&problems[problem], Some(Method::Radau), rtol, |_, _| steps.next().is_some());
                json!(solution.ok_or("a reference solve failed")?.iter().map(|(_, y)| y).collect::<Vec<_>>())
            }
            Request::Calibrate { problem, rtol } => calibrate(&problems[problem], rtol),
            Request::Solve { problem, rtol, method, prices, limit, reference } => {
                if let Some(reference) = reference {
                    problems[problem].reference = reference;
                }
                solve(&problems[problem], method.map(|name| name.parse()).transpose()?, rtol, &prices, limit)
            }
        };
        println!("{answer}");
    }
    Ok(())
}
