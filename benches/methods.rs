//! Compares the default with each named method, by the time that it takes to reach an error.
//!
//! `cargo bench --bench methods -- beam` runs only the problems whose names contain `beam`.

#[path = "../tests/suite/models.rs"]
mod models;

use halode::problems::StiffProblem;
use halode::{Error, ErrorKind, Halley, Ivp, Method, Solution};
use models::{Beam, Dosing, Flame, Kepler, KortewegDeVries, Pleiades, Rod};
use std::time::Instant;

const NAMED: [Method; 7] =
    [Method::Qndf, Method::Fbdf, Method::KenCarp4, Method::Kvaerno5, Method::Rodas5P, Method::Radau, Method::Tsit5];
/// A sweep ends at a run that takes longer than this many seconds.
const LONGEST: f64 = 0.7;
/// The seconds for which each row is timed.
const BUDGET: f64 = 0.2;
/// Each run is timed at least this often.
const LEAST_ROUNDS: usize = 4;

#[derive(Clone, Copy, PartialEq)]
enum Choice {
    Default,
    Named(Method),
    RadauWithHalley,
}

struct Problem<'a, F> {
    name: &'a str,
    build: &'a dyn Fn() -> Ivp<'a, F>,
    /// The error is measured at ten even times up to this. With `None`, it is measured at the final state alone.
    end: Option<f64>,
    /// `atol / rtol`.
    floor: f64,
    /// The errors to reach, largest first.
    errors: &'a [f64],
}

#[derive(Clone, Copy)]
struct Run {
    choice: Choice,
    rtol: f64,
    error: f64,
    seconds: f64,
}

/// The last run that misses `error`, and the next run. If no run misses it, the fastest run twice.
fn bracket(runs: &[Run], error: f64) -> Option<[Run; 2]> {
    match runs.iter().rposition(|run| run.error > error) {
        None => runs.iter().min_by(|a, b| a.seconds.total_cmp(&b.seconds)).map(|&run| [run; 2]),
        Some(last) => runs.get(last + 1).map(|&fine| [runs[last], fine]),
    }
}

/// The time to reach `error`, interpolated between two runs on logarithmic scales.
fn milliseconds([coarse, fine]: [Run; 2], error: f64) -> f64 {
    let share = if coarse.error > error { (error / coarse.error).log(fine.error / coarse.error) } else { 1.0 };
    1e3 * coarse.seconds.powf(1.0 - share) * fine.seconds.powf(share)
}

impl<F> Problem<'_, F> {
    fn solve(&self, choice: Choice, rtol: f64) -> Result<Solution, Error> {
        let mut ivp = (self.build)().rtol(rtol).atol(self.floor * rtol).max_steps(if self.end.is_some() {
            200_000
        } else {
            2_000_000
        });
        if let Some(end) = self.end {
            ivp = ivp.save_at(&std::array::from_fn::<_, 10, _>(|i| end * (i + 1) as f64 / 10.0));
        }
        match choice {
            Choice::Default => ivp.solve(),
            Choice::Named(Method::Tsit5) => ivp.method(Method::Tsit5).max_steps(60_000).solve(),
            Choice::Named(method) => ivp.method(method).solve(),
            Choice::RadauWithHalley => ivp.method(Method::Radau).nonlinear_solver(Halley::default()).solve(),
        }
    }

    /// The worst, over the times, of the root mean square of `|y - reference| / (|reference| + floor)`.
    fn error(&self, solution: &Solution, reference: &Solution) -> f64 {
        let at = |index: usize| {
            let (y, exact) = (solution.state(index), reference.state(index));
            let squares = y.iter().zip(exact).map(|(y, exact)| ((y - exact) / (exact.abs() + self.floor)).powi(2));
            (squares.sum::<f64>() / y.len() as f64).sqrt()
        };
        (0..reference.times().len()).map(at).fold(1e-16, f64::max)
    }

    fn sweep(&self, choice: Choice, reference: &Solution) -> Vec<Run> {
        let (mut runs, finest) = (Vec::new(), self.errors[self.errors.len() - 1]);
        for rtol in (4..27).map(|k| 10f64.powf(-0.5 * f64::from(k))) {
            let start = Instant::now();
            let solution = match self.solve(choice, rtol) {
                Ok(solution) => solution,
                Err(failure) if failure.kind() == ErrorKind::LimitReached => break,
                Err(_) => continue,
            };
            let (seconds, error) = (start.elapsed().as_secs_f64(), self.error(&solution, reference));
            runs.push(Run { choice, rtol, error, seconds });
            if seconds > LONGEST || error < 0.3 * finest {
                break;
            }
        }
        runs
    }

    /// Times all runs in turn, repeatedly, so that a change in the machine's load affects them alike. The least time counts.
    fn retime(&self, brackets: &mut [Option<[Run; 2]>]) {
        let began = Instant::now();
        brackets.iter_mut().flatten().flatten().for_each(|run| run.seconds = f64::INFINITY);
        for _ in (0..).take_while(|&round| round < LEAST_ROUNDS || began.elapsed().as_secs_f64() < BUDGET) {
            for run in brackets.iter_mut().flatten().flatten() {
                let start = Instant::now();
                drop(self.solve(run.choice, run.rtol));
                run.seconds = run.seconds.min(start.elapsed().as_secs_f64());
            }
        }
    }

    fn report(&self) -> Result<(), Error> {
        let filters: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
        if !filters.is_empty() && !filters.iter().any(|filter| self.name.contains(filter)) {
            return Ok(());
        }
        let finest = self.errors[self.errors.len() - 1];
        let reference = self.solve(Choice::Named(Method::Radau), 1e-2 * finest)?;
        let choices = [Choice::Default, Choice::RadauWithHalley].into_iter().chain(NAMED.map(Choice::Named));
        let sweeps: Vec<Vec<Run>> = choices.map(|choice| self.sweep(choice, &reference)).collect();
        for &error in self.errors {
            let mut brackets: Vec<_> = sweeps.iter().map(|runs| bracket(runs, error)).collect();
            self.retime(&mut brackets);
            let times: Vec<f64> =
                brackets.iter().map(|runs| runs.map_or(f64::INFINITY, |runs| milliseconds(runs, error))).collect();
            let fastest = times[2..].iter().copied().fold(f64::INFINITY, f64::min);
            let cells: String = times.iter().map(|time| format!("{time:10.3}")).collect();
            println!("{:16}{error:6.0e}{:6.2}{cells}", self.name, times[0] / fastest);
        }
        Ok(())
    }
}

fn main() -> Result<(), Error> {
    let names: String = NAMED.iter().map(|method| format!("{method:>10}")).collect();
    println!("Milliseconds. The ratio is the default's time over the fastest named method's; Halley is with Radau.");
    println!("{:16}{:>6}{:>6}{:>10}{:>10}{names}", "", "error", "ratio", "default", "Halley");
    let errors = &[1e-3, 1e-6];
    for &problem in StiffProblem::ALL {
        let (name, floor) = (&problem.to_string(), problem.atol_per_rtol());
        // Algebraic equations run into rounding.
        let count = if matches!(problem, StiffProblem::RoberDae | StiffProblem::Transamp) { 2 } else { 4 };
        Problem { name, build: &|| problem.ivp(), end: None, floor, errors: &[1e-4, 1e-6, 1e-8, 1e-10][..count] }
            .report()?;
    }
    Problem { name: "beam", build: &Beam::ivp, end: Some(5.0), floor: 1.0, errors }.report()?;
    Problem { name: "kdv", build: &|| KortewegDeVries::ivp(512), end: Some(10.0), floor: 1.0, errors }.report()?;
    Problem { name: "rod-20", build: &|| Rod::ivp(20), end: Some(10.0), floor: 1e-3, errors }.report()?;
    Problem { name: "rod-100", build: &|| Rod::ivp(100), end: Some(10.0), floor: 1e-3, errors }.report()?;
    for (name, binding, n) in [("doses-mild", 1.0, 4), ("doses-stiff", 1e4, 4), ("doses-stiff-40", 1e4, 40)] {
        Problem { name, build: &|| Dosing::ivp(binding, n, 5000), end: None, floor: 1e-3, errors }.report()?;
    }
    Problem { name: "kepler", build: &Kepler::ivp, end: None, floor: 1.0, errors }.report()?;
    Problem { name: "pleiades", build: &Pleiades::ivp, end: None, floor: 1.0, errors }.report()?;
    Problem { name: "flame", build: &|| Ivp::new(Flame, &[1e-5], (0.0, 2e5)), end: Some(1.9e5), floor: 1e-5, errors }
        .report()
}
