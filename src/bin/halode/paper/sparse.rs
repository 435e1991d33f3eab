//! The steady Brusselator, with and without its sparsity.

use super::timing::{repeat, time_in_turns};
use super::{Effort, SOLVERS, sizes, with_solver};
use crate::console;
use crate::failure::Failure;
use crate::files::Experiment;
use halode::LinearSolver;
use halode::figure::{Figure, Key, Look, Panel, Scale, Series};
use halode::problems::{Brusselator, BrusselatorGrid};

pub const HEADER: &str = "size,linear,solver,iterations,seconds,residual,residuals";

pub fn run(effort: &Effort, mut experiment: Experiment) -> Result<String, Failure> {
    let kinds = [
        (LinearSolver::Sparse, sizes(2, effort.largest_sparse)),
        (LinearSolver::Dense, sizes(2, effort.largest_dense)),
    ];
    let bar = console::progress(kinds.iter().map(|(_, sizes)| sizes.len()).sum(), "steady Brusselator");
    let (mut times, mut speedups) = (Vec::new(), Vec::new());
    let mut summary = "Steady Brusselator: Halley's time over Newton's\n".to_string();
    for (colour, (linear, sizes)) in kinds.iter().enumerate() {
        let mut series = SOLVERS.map(|solver| Series { colour, look: Look::of_solver(solver), points: Vec::new() });
        let mut speedup = Series { colour, look: Look::DiamondsDashed, points: Vec::new() };
        summary += &format!("{linear:<7}");
        for &size in sizes {
            let problem = Brusselator::new(size, BrusselatorGrid::Sciml)?;
            let solve = |solver| with_solver(problem.steady(), solver).linear_solver(*linear).solve();
            let seconds =
                time_in_turns(SOLVERS.len(), effort.budget * 4, |index, calls| repeat(calls, || solve(SOLVERS[index])));
            for ((solver, seconds), series) in SOLVERS.into_iter().zip(&seconds).zip(&mut series) {
                let root = solve(solver)?;
                let history =
                    root.residuals().iter().map(|residual| format!("{residual:.1e}")).collect::<Vec<_>>().join(" ");
                experiment.add_row(&format!(
                    "{size},{linear},{solver},{},{seconds:e},{:e},{history}",
                    root.stats().iterations,
                    root.residual()
                ))?;
                series.points.push((size as f64, *seconds));
            }
            speedup.points.push((size as f64, seconds[0] / seconds[1]));
            summary += &format!("  K = {size}: {:.2}", seconds[1] / seconds[0]);
            bar.inc(1);
        }
        summary += "\n";
        times.extend(series);
        speedups.push(speedup);
    }
    let panel =
        |title: &str, y, series| Panel { title: title.to_string(), x: ("grid size K", Scale::Doubling), y, series };
    let panels = vec![
        panel("time", ("seconds", Scale::Log), times),
        panel("Halley's speed-up", ("Newton's time over Halley's", Scale::Linear), speedups),
    ];
    let legend = kinds
        .iter()
        .enumerate()
        .map(|(colour, (linear, _))| Key::colour(linear, colour))
        .chain(SOLVERS.map(Key::solver))
        .collect();
    let figure = Figure {
        title: "Steady Brusselator, sciml grid".to_string(),
        panel_size: (480, 400),
        columns: 2,
        panels,
        legend,
    };
    Ok(summary + &experiment.finish(&figure.to_svg()?)?)
}
