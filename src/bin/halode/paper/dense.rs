//! Chandrasekhar's H-equation, whose Jacobian is dense.

use super::timing::{repeat, time_in_turns};
use super::{Effort, SOLVERS, sizes, with_solver};
use crate::console;
use crate::failure::Failure;
use crate::files::Experiment;
use halode::figure::{Figure, Key, Look, Panel, Scale, Series};
use halode::problems::Chandrasekhar;
use halode::work_precision::relative_error;
use halode::{Halley, LinearSolver, NaiveHalley, Root, RootSolution};

pub const SCALING_HEADER: &str = "size,solver,iterations,seconds,residual";
pub const DIAGRAM_HEADER: &str = "size,solver,tolerance,iterations,seconds,error,residual";

/// The solvers of the scaling experiment.
const WITH_NAIVE: [&str; 3] = [SOLVERS[0], SOLVERS[1], "naive-halley"];
/// The tolerances of the work-precision diagrams.
const TOLERANCES: [f64; 7] = [1e-1, 1e-2, 1e-4, 1e-6, 1e-8, 1e-11, 1e-14];
/// The tolerance of the scaling experiment.
const DEFAULT_TOLERANCE: f64 = 1e-12;

fn solve(problem: &Chandrasekhar, solver: &str, tolerance: f64) -> Result<RootSolution, Failure> {
    let mut root = with_solver(Root::new(problem, problem.start()), solver)
        .linear_solver(LinearSolver::Dense)
        .tolerance(tolerance);
    if solver == WITH_NAIVE[2] {
        root = root.nonlinear_solver(NaiveHalley::new(Halley::componentwise(), problem.start().len())?);
    }
    Ok(root.solve()?)
}

fn empty_series(solvers: &[&str]) -> Vec<Series> {
    solvers
        .iter()
        .enumerate()
        .map(|(colour, solver)| Series { colour, look: Look::of_solver(solver), points: Vec::new() })
        .collect()
}

fn legend(solvers: &[&str]) -> Vec<Key> {
    solvers.iter().enumerate().map(|(colour, solver)| Key { colour, ..Key::solver(solver) }).collect()
}

pub fn scaling(effort: &Effort, mut experiment: Experiment) -> Result<String, Failure> {
    let (sizes, mut series) = (sizes(2, effort.largest_scaling), empty_series(&WITH_NAIVE));
    let mut summary = "Chandrasekhar's H-equation: time over Newton's\n    n  halley  naive-halley\n".to_string();
    for size in console::progress(sizes.len(), "dense scaling").wrap_iter(sizes.into_iter()) {
        let problem = Chandrasekhar::new(size)?;
        // Naive Halley runs apart, as its Hessian would flush the others out of the cache.
        let time = |solvers: &[&str]| {
            time_in_turns(solvers.len(), effort.budget, |index, calls| {
                repeat(calls, || solve(&problem, solvers[index], DEFAULT_TOLERANCE))
            })
        };
        let seconds = [time(&SOLVERS), time(&WITH_NAIVE[2..])].concat();
        for ((solver, seconds), series) in WITH_NAIVE.iter().zip(&seconds).zip(&mut series) {
            let root = solve(&problem, solver, DEFAULT_TOLERANCE)?;
            experiment.add_row(&format!(
                "{size},{solver},{},{seconds:e},{:e}",
                root.stats().iterations,
                root.residual()
            ))?;
            series.points.push((size as f64, *seconds));
        }
        summary += &format!("{size:>5}{:>8.2}{:>14.2}\n", seconds[1] / seconds[0], seconds[2] / seconds[0]);
    }
    let panels = vec![Panel {
        title: "time to max |F| ≤ 1e-12".to_string(),
        x: ("size n", Scale::Doubling),
        y: ("seconds", Scale::Log),
        series,
    }];
    let figure = Figure {
        title: "Chandrasekhar's H-equation".to_string(),
        panel_size: (560, 420),
        columns: 1,
        panels,
        legend: legend(&WITH_NAIVE),
    };
    Ok(summary + &experiment.finish(&figure.to_svg()?)?)
}

pub fn diagrams(effort: &Effort, mut experiment: Experiment) -> Result<String, Failure> {
    let (sizes, mut panels) = (sizes(4, effort.largest_diagram), Vec::new());
    let bar = console::progress(sizes.len() * TOLERANCES.len(), "dense work-precision");
    for size in sizes {
        let (problem, mut series) = (Chandrasekhar::new(size)?, empty_series(&SOLVERS));
        let reference = solve(&problem, SOLVERS[0], 0.0)?;
        for tolerance in TOLERANCES {
            let seconds = time_in_turns(SOLVERS.len(), effort.budget, |index, calls| {
                repeat(calls, || solve(&problem, SOLVERS[index], tolerance))
            });
            for ((solver, seconds), series) in SOLVERS.iter().zip(seconds).zip(&mut series) {
                let root = solve(&problem, solver, tolerance)?;
                let error = relative_error(root.x(), reference.x());
                experiment.add_row(&format!(
                    "{size},{solver},{tolerance:e},{},{seconds:e},{error:e},{:e}",
                    root.stats().iterations,
                    root.residual()
                ))?;
                series.points.push((error.max(f64::EPSILON), seconds));
            }
            bar.inc(1);
        }
        panels.push(Panel {
            title: format!("n = {size}"),
            x: ("relative error, down to rounding", Scale::Log),
            y: ("seconds", Scale::Log),
            series,
        });
    }
    experiment.finish(
        &Figure {
            title: "Chandrasekhar's H-equation: work against precision".to_string(),
            panel_size: (400, 320),
            columns: 3,
            panels,
            legend: legend(&SOLVERS),
        }
        .to_svg_on_shared_axes()?,
    )
}
