//! `halode work-precision`.

use crate::arguments::{Update, WorkPrecisionArguments};
use crate::files::Experiment;
use crate::problem::{Model, Problem};
use crate::{Failure, console};
use halode::figure::{Figure, Key, Look, Panel, Scale, Series};
use halode::work_precision::{Row, Sweep};
use halode::{JacobianPolicy, Method};
use std::ops::ControlFlow;

/// The seven methods of the paper.
pub fn paper_methods() -> Vec<Method> {
    use Method::{Fbdf, KenCarp4, Kvaerno5, Qbdf, Qndf, TrBdf2, Trapezoid};
    vec![Trapezoid, TrBdf2, Fbdf, Qndf, Qbdf, KenCarp4, Kvaerno5]
}

/// The items without repeats, in the order of their first appearance.
fn distinct<T: PartialEq>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut kept = Vec::new();
    for item in items {
        if !kept.contains(&item) {
            kept.push(item);
        }
    }
    kept
}

pub fn run(arguments: &WorkPrecisionArguments) -> Result<(), Failure> {
    let problem = Problem::new(arguments.problem, &arguments.options)?;
    problem.check()?;
    let experiment = Experiment::open(&arguments.out, "work_precision", Row::CSV_HEADER)?;
    let methods = if arguments.methods.is_empty() { paper_methods() } else { distinct(arguments.methods.clone()) };
    let mut sweep = sweep_of(&problem)
        .methods(&methods)
        .jacobian_policies(&distinct(arguments.jacobian.clone()))
        .rtols(&distinct(arguments.rtols.clone()));
    for solver in distinct(arguments.solvers.clone()) {
        sweep = match solver.update() {
            Update::Newton(update) => sweep.solver(solver.to_string(), update),
            Update::Halley(update) => sweep.solver(solver.to_string(), update),
        };
    }
    console::print(&measure(sweep, &problem.title, experiment)?)
}

pub fn sweep_of(problem: &Problem) -> Sweep<'_> {
    let name = problem.name.to_string();
    let sweep = match &problem.model {
        Model::Brusselator(pde) => Sweep::new(name, || pde.ivp().linear_solver(problem.linear)),
        Model::Small(small) => {
            Sweep::new(name, || small.ivp().linear_solver(problem.linear)).reference(small.reference())
        }
    };
    sweep.atol_per_rtol(problem.atol_per_rtol())
}

/// Runs the sweep into the experiment's files, and returns its summary.
pub fn measure(sweep: Sweep<'_>, title: &str, mut experiment: Experiment) -> Result<String, Failure> {
    let bar = console::progress(sweep.row_count(), "finding the reference");
    let mut written = Ok(());
    let rows = sweep.run_with(|row| {
        bar.set_message(format!("{}, {} Jacobian, rtol {:e}", row.method, row.jacobian, row.rtol));
        bar.inc(1);
        written = experiment.add_row(&row.to_csv());
        if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    written?;
    let files = experiment.finish(&figure(title, &rows).to_svg()?)?;
    Ok(format!("{title}\n\n{}{}{}{files}", tightest_runs(&rows), ratios(&rows), failures(&rows)))
}

fn curves(rows: &[Row]) -> Vec<Vec<&Row>> {
    let key = |row: &Row| (row.method, row.jacobian, row.solver.clone());
    distinct(rows.iter().map(key))
        .iter()
        .map(|curve| rows.iter().filter(|row| key(row) == *curve && row.failure.is_none()).collect())
        .collect()
}

fn tightest_runs(rows: &[Row]) -> String {
    let mut text = "At the tightest tolerance that succeeded:\n".to_string();
    text +=
        "method     jacobian  solver                  rtol    error        ms    steps  iterations  factorizations\n";
    for row in curves(rows).iter().filter_map(|curve| curve.iter().min_by(|a, b| a.rtol.total_cmp(&b.rtol))) {
        let Row { method, jacobian, solver, rtol, error, seconds, stats, .. } = row;
        let counts = format!("{:>9}{:>12}{:>16}", stats.steps, stats.iterations, stats.factorizations);
        text += &format!(
            "{method:<11}{jacobian:<10}{solver:<21}{rtol:>7.0e}{error:>9.1e}{:>10.3}{counts}\n",
            1e3 * seconds
        );
    }
    text + "\n"
}

/// The geometric mean of a solver's time over Newton's, at the tolerances where both succeeded.
fn mean_ratio(rows: &[Row], solver: &str, policy: JacobianPolicy, method: Option<Method>) -> Option<f64> {
    let succeeded = || {
        rows.iter().filter(|row| {
            row.failure.is_none() && row.jacobian == policy && method.is_none_or(|method| row.method == method)
        })
    };
    let newton = |row: &Row| {
        succeeded().find(|other| other.solver == "newton" && (other.method, other.rtol) == (row.method, row.rtol))
    };
    let logs: Vec<f64> = succeeded()
        .filter(|row| row.solver == solver)
        .filter_map(|row| Some((row.seconds / newton(row)?.seconds).ln()))
        .collect();
    (!logs.is_empty()).then(|| (logs.iter().sum::<f64>() / logs.len() as f64).exp())
}

fn ratios(rows: &[Row]) -> String {
    let mut text = String::new();
    for solver in distinct(rows.iter().map(|row| &row.solver).filter(|solver| solver.starts_with("halley"))) {
        let policies = distinct(
            rows.iter().map(|row| row.jacobian).filter(|&policy| mean_ratio(rows, solver, policy, None).is_some()),
        );
        if policies.is_empty() {
            continue;
        }
        text +=
            &format!("Halley's time over Newton's ({solver}; geometric mean at equal tolerances):\n{:<11}", "method");
        text.extend(policies.iter().map(|policy| format!("{policy:>8}")));
        for method in distinct(rows.iter().filter(|row| row.solver == *solver).map(|row| Some(row.method)))
            .into_iter()
            .chain([None])
        {
            text += &format!("\n{:<11}", method.map_or("all".to_string(), |method| method.to_string()));
            text.extend(policies.iter().map(|&policy| {
                mean_ratio(rows, solver, policy, method).map_or(format!("{:>8}", "-"), |ratio| format!("{ratio:>8.2}"))
            }));
        }
        text += "\n\n";
    }
    text
}

fn failures(rows: &[Row]) -> String {
    let lines = rows.iter().filter_map(|row| {
        Some(format!(
            "Failed: {}, {}, {}, rtol {:e}: {}\n",
            row.method,
            row.solver,
            row.jacobian,
            row.rtol,
            row.failure.as_ref()?
        ))
    });
    lines.collect()
}

fn figure(title: &str, rows: &[Row]) -> Figure {
    let colour = |method: Method| Method::ALL.iter().position(|&other| other == method).unwrap_or(0);
    let panels: Vec<Panel> = distinct(rows.iter().map(|row| row.jacobian))
        .into_iter()
        .map(|policy| {
            let series = curves(rows)
                .into_iter()
                .filter(|curve| curve.first().is_some_and(|row| row.jacobian == policy))
                .map(|mut curve| {
                    curve.sort_by(|a, b| a.rtol.total_cmp(&b.rtol));
                    Series {
                        colour: colour(curve[0].method),
                        look: Look::of_solver(&curve[0].solver),
                        points: curve.iter().map(|row| (row.error, row.seconds)).collect(),
                    }
                });
            Panel {
                title: format!("{policy} Jacobian"),
                x: ("relative L² error", Scale::Log),
                y: ("seconds", Scale::Log),
                series: series.collect(),
            }
        })
        .collect();
    let methods =
        distinct(rows.iter().map(|row| row.method)).into_iter().map(|method| Key::colour(method, colour(method)));
    let solvers = distinct(rows.iter().map(|row| &row.solver).filter(|solver| *solver != "none"))
        .into_iter()
        .map(|solver| Key::solver(solver));
    Figure {
        title: title.to_string(),
        panel_size: (560, 500),
        columns: panels.len(),
        panels,
        legend: methods.chain(solvers).collect(),
    }
}
