//! The report of `halode solve`, as text or as JSON.

use crate::problem::{Model, Problem};
use halode::figure::extremes;
use halode::work_precision::relative_error;
use halode::{OdeFile, Solution};
use serde_json::{Map, Value, json};

/// A state without names is printed in full up to this length.
const LONGEST_PRINTED: usize = 20;
/// The most named values that are printed in one list.
const MOST_NAMED: usize = 100;

pub fn json(problem: &Problem, solution: &Solution, seconds: f64) -> String {
    let (t, y, report) = (solution.final_time(), solution.final_state(), solution.linear_report());
    let linear = json!({
        "solver": report.solver.to_string(), "is_preconditioned": report.is_preconditioned, "changes": report.changes,
        "jacobians": report.jacobians.to_string(), "jacobian_passes": report.jacobian_passes,
        "gmres_passes": report.gmres_passes,
    });
    let runs = solution.methods().iter();
    let runs = runs
        .map(|run| json!({ "method": run.method.to_string().to_lowercase(), "start": run.start, "steps": run.steps }));
    let mut line = json!({
        "problem": problem.name, "method": solution.method().to_string().to_lowercase(), "t": t, "y": y, "seconds": seconds,
        "stats": solution.stats(), "linear": linear, "switches": solution.switches(), "methods": runs.collect::<Vec<_>>(),
    });
    if let Model::File(file) = &problem.model {
        let object = |names: &[String], values: &[f64]| -> Value {
            names.iter().cloned().zip(values.iter().map(|&value| json!(value))).collect::<Map<_, _>>().into()
        };
        let n = file.variable_count();
        line["y"] = json!(y[..n]);
        line["names"] = json!(file.names()[..n]);
        line["changed_parameters"] = object(&file.names()[n..], &y[n..]);
        line["aux"] = object(file.auxiliary_names(), &file.auxiliaries(t, y));
        line["events"] = solution.events().iter().map(|event| json!({ "t": event.t, "index": event.index })).collect();
        line["notes"] = json!(file.notes());
    }
    line.to_string()
}

fn named(names: &[String], values: &[f64]) -> String {
    let width = names.iter().take(MOST_NAMED).map(|name| name.chars().count()).max().unwrap_or(0);
    let lines = names.iter().zip(values).take(MOST_NAMED).map(|(name, value)| format!("{name:<width$} = {value:e}\n"));
    let rest = names.len().saturating_sub(MOST_NAMED);
    lines.chain((rest > 0).then(|| format!("and {rest} more, which --json lists\n"))).collect()
}

fn named_state(file: &OdeFile, solution: &Solution) -> String {
    let (t, y) = (solution.final_time(), solution.final_state());
    named(file.names(), y) + &named(file.auxiliary_names(), &file.auxiliaries(t, y))
}

pub fn summary(problem: &Problem, solution: &Solution, seconds: f64) -> String {
    let (stats, y) = (solution.stats(), solution.final_state());
    let mut text = format!(
        "{}{}: {} reached t = {} in {:.3} ms\n",
        problem.notes(),
        problem.title,
        solution.method(),
        solution.final_time(),
        1e3 * seconds
    );
    text += &format!(
        "{} steps, {} rejected, {} right-hand sides, {} Jacobians, {} factorizations, {} iterations, {} linear solves\n",
        stats.steps,
        stats.rejected,
        stats.rhs_evals,
        stats.jacobians,
        stats.factorizations,
        stats.iterations,
        stats.linear_solves
    );
    text += &format!("{}\n", solution.linear_report());
    if let [first, .., last] = solution.methods() {
        let changes = solution.methods().len() - 1;
        text += &format!("Changes of method: {changes}, from {} at first to {} at last\n", first.method, last.method);
    }
    if !solution.switches().is_empty() {
        text += &format!("{} switches in time were found\n", solution.switches().len());
    }
    if !solution.events().is_empty() {
        text += &format!("Events: {}\n", solution.events().len());
    }
    if let Model::File(file) = &problem.model {
        text += &named_state(file, solution);
    } else if y.len() <= LONGEST_PRINTED {
        text.extend(y.iter().enumerate().map(|(i, y)| format!("y{i:<2} = {y:e}\n")));
    } else {
        let (least, greatest) = extremes(y.iter().copied());
        text += &format!("{} unknowns, from {least:e} to {greatest:e}\n", y.len());
    }
    if let Model::Small(small) = problem.model {
        text += &format!("Relative error against the published values: {:.1e}\n", relative_error(y, small.reference()));
    }
    text
}
