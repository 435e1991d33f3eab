//! Householder's method of orders 1 to 5 on six functions.

use super::Effort;
use super::timing::{repeat, time_in_turns};
use crate::console;
use crate::failure::Failure;
use crate::files::Experiment;
use halode::figure::{Figure, Key, Look, Panel, Scale, Series};
use halode::problems::ScalarProblem;
use halode::{Householder, RootError, ScalarRoot, Taylor};
use std::hint::black_box;

pub const HEADER: &str = "function,order,iterations,seconds,seconds_per_iteration,speedup,root,pass_over_plain";

/// The functions that are timed for one order of the method.
struct Order {
    root: fn(ScalarProblem) -> Result<ScalarRoot, RootError<ScalarRoot>>,
    solves: fn(ScalarProblem, usize),
    passes: fn(ScalarProblem, usize),
}

const fn order<const P: usize>() -> Order {
    #[inline(always)]
    fn root<const P: usize>(problem: ScalarProblem) -> Result<ScalarRoot, RootError<ScalarRoot>> {
        Householder::<P>::default().solve(
            #[inline(always)]
            |x| problem.residual(x),
            black_box(problem.start()),
        )
    }
    Order {
        root: root::<P>,
        solves: |problem, calls| repeat(calls, || root::<P>(problem)),
        passes: |problem, calls| repeat(calls, || problem.residual(Taylor::<P>::variable(black_box(problem.start())))),
    }
}

/// The orders 1 to 5.
const ORDERS: [Order; 5] = [order::<1>(), order::<2>(), order::<3>(), order::<4>(), order::<5>()];

pub fn run(effort: &Effort, mut experiment: Experiment) -> Result<String, Failure> {
    let panel = |title: &str, label| Panel {
        title: title.to_string(),
        x: ("order p", Scale::Linear),
        y: (label, Scale::Linear),
        series: Vec::new(),
    };
    let mut panels =
        vec![panel("time per iteration", "nanoseconds"), panel("speed-up of the whole solve", "over p = 1")];
    let mut summary = "Householder's method: speed-up over p = 1, for p = 1 to 5\n".to_string();
    let bar = console::progress(ScalarProblem::ALL.len(), "Householder's method");
    for (colour, &problem) in bar.wrap_iter(ScalarProblem::ALL.iter().enumerate()) {
        let seconds = time_in_turns(ORDERS.len(), effort.budget, |index, calls| (ORDERS[index].solves)(problem, calls));
        let passes = time_in_turns(ORDERS.len() + 1, effort.budget / 4, |index, calls| match ORDERS.get(index) {
            Some(order) => (order.passes)(problem, calls),
            None => repeat(calls, || problem.residual(black_box(problem.start()))),
        });
        let mut curves = [Vec::new(), Vec::new()];
        summary += &problem.to_string();
        for (index, order) in ORDERS.iter().enumerate() {
            let (p, ScalarRoot { x, iterations, .. }) = (index + 1, (order.root)(problem)?);
            let (each, speedup, pass) =
                (seconds[index] / iterations as f64, seconds[0] / seconds[index], passes[index] / passes[ORDERS.len()]);
            experiment.add_row(&format!(
                "{problem},{p},{iterations},{:e},{each:e},{speedup:.4},{x:?},{pass:.3}",
                seconds[index]
            ))?;
            curves[0].push((p as f64, 1e9 * each));
            curves[1].push((p as f64, speedup));
            summary += &format!("{speedup:>7.2}");
        }
        summary += "\n";
        panels
            .iter_mut()
            .zip(curves)
            .for_each(|(panel, points)| panel.series.push(Series { colour, look: Look::CirclesSolid, points }));
    }
    let legend = ScalarProblem::ALL.iter().enumerate().map(|(colour, problem)| Key::colour(problem, colour)).collect();
    let figure =
        Figure { title: "Householder's method".to_string(), panel_size: (480, 400), columns: 2, panels, legend };
    Ok(summary + &experiment.finish(&figure.to_svg()?)?)
}
