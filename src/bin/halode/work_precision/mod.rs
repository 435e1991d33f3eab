//! `halode work-precision`: runs a sweep, and writes its table and its diagram.

mod summary;

use crate::arguments::{ErrorAt, Update, WorkPrecisionArguments};
use crate::console;
use crate::failure::Failure;
use crate::files::Experiment;
use crate::problem::{Model, Problem};
use halode::work_precision::{Progress, Row, Sweep, diagram};
use halode::{LinearSolver, Method, OdeFile};
use std::ops::ControlFlow;

/// The default tolerances for a model file.
const RTOLS: [f64; 8] = [1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10];
/// How many of [`RTOLS`] a built-in problem takes by default.
const BUILT_IN_RTOLS: usize = 6;

/// The seven methods of the paper.
pub fn paper_methods() -> Vec<Method> {
    use Method::{Fbdf, KenCarp4, Kvaerno5, Qbdf, Qndf, TrBdf2, Trapezoid};
    vec![Trapezoid, TrBdf2, Fbdf, Qndf, Qbdf, KenCarp4, Kvaerno5]
}

/// The default methods for a model file: every stiff method, and Tsit5 if a default solve takes most of its steps with
/// that. On a stiff model, Tsit5 would take far too long.
fn methods_for(file: &OdeFile, linear: LinearSolver) -> Vec<Method> {
    let is_explicit = file.ivp().linear_solver(linear).solve().is_ok_and(|solution| {
        let explicit = solution.methods().iter().filter(|run| run.method == Method::Tsit5).map(|run| run.steps);
        2 * explicit.sum::<usize>() > solution.stats().steps
    });
    Method::ALL.iter().copied().chain(is_explicit.then_some(Method::Tsit5)).collect()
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
    let problem = Problem::new(&arguments.problem, &arguments.options)?;
    problem.check()?;
    let experiment = Experiment::open(&arguments.out, "work_precision", Row::CSV_HEADER)?;
    let file = if let Model::File(file) = &problem.model { Some(file) } else { None };
    let methods = match &arguments.methods[..] {
        [] => file.map_or_else(paper_methods, |file| methods_for(file, problem.linear)),
        methods => distinct(methods.to_vec()),
    };
    let rtols = match &arguments.rtols[..] {
        [] if file.is_some() => &RTOLS,
        [] => &RTOLS[..BUILT_IN_RTOLS],
        rtols => rtols,
    };
    let mut sweep = sweep_of(&problem)
        .methods(&methods)
        .jacobian_policies(&distinct(arguments.jacobian.clone()))
        .rtols(&distinct(rtols.to_vec()))
        .atol_per_rtol(arguments.atol_per_rtol.unwrap_or(problem.atol_per_rtol()));
    if arguments.error_at.map_or(file.is_some(), |place| place == ErrorAt::Trajectory) {
        sweep = sweep.along_trajectory();
    }
    for solver in distinct(arguments.solvers.clone()) {
        sweep = match solver.update() {
            Update::Newton(update) => sweep.solver(solver.to_string(), update),
            Update::Halley(update) => sweep.solver(solver.to_string(), update),
        };
    }
    let (rows, tables) = measure(sweep, &problem.title, experiment)?;
    console::print(&format!("{}{tables}\n{}", problem.notes(), summary::answer(&rows, problem.linear)))
}

pub fn sweep_of(problem: &Problem) -> Sweep<'_> {
    let name = &problem.name;
    let sweep = match &problem.model {
        Model::Brusselator(pde) => Sweep::new(name, || pde.ivp().linear_solver(problem.linear)),
        Model::Small(small) => {
            Sweep::new(name, || small.ivp().linear_solver(problem.linear)).reference(small.reference())
        }
        Model::File(file) => Sweep::new(name, || file.ivp().linear_solver(problem.linear)),
    };
    sweep.atol_per_rtol(problem.atol_per_rtol())
}

/// Runs the sweep into the experiment's files, and returns its rows and their summary.
pub fn measure(sweep: Sweep<'_>, title: &str, mut experiment: Experiment) -> Result<(Vec<Row>, String), Failure> {
    let (count, mut written) = (sweep.row_count(), Ok(()));
    let bar = console::progress(count, "finding the reference");
    let rows = sweep.run_with_progress(|Progress { rows, latest, pass, passes, .. }| {
        let Row { method, jacobian, rtol, .. } = &rows[latest];
        bar.set_message(format!("pass {} of {passes}: {method}, {jacobian} Jacobian, rtol {rtol:e}", pass + 1));
        bar.set_length((passes * count) as u64);
        bar.inc(1);
        written = match pass {
            0 => experiment.add_row(&rows[latest].to_csv()),
            _ if latest + 1 == count => experiment.replace_rows(rows.iter().map(Row::to_csv)),
            _ => Ok(()),
        };
        if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    written?;
    let files = experiment.finish(&diagram(title, &rows)?)?;
    let summary = format!("{title}\n\n{}{files}", summary::tables(&rows));
    Ok((rows, summary))
}
