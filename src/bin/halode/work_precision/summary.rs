//! What a sweep has found, in words and tables.

use super::distinct;
use crate::arguments::Solver;
use halode::work_precision::{Row, fastest};
use halode::{JacobianPolicy, LinearSolver, Method};

/// The errors for which the fastest configuration is named.
const TARGETS: [f64; 3] = [1e-3, 1e-6, 1e-9];

pub fn tables(rows: &[Row]) -> String {
    tightest_runs(rows) + &ratios(rows) + &failures(rows)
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

/// The calls on an `Ivp` that repeat a row's solve.
fn calls(row: &Row, linear: LinearSolver) -> String {
    let mut line = format!(".method(Method::{:?})", row.method);
    if let Some(solver) = Solver::ALL.into_iter().find(|solver| solver.to_string() == row.solver) {
        line += &format!(".nonlinear_solver({})", solver.expression());
        if row.jacobian != JacobianPolicy::default() {
            line += &format!(".jacobian_policy(JacobianPolicy::{:?})", row.jacobian);
        }
    }
    if linear != LinearSolver::Auto {
        line += &format!(".linear_solver(LinearSolver::{linear:?})");
    }
    // A product such as 1e-7 * 1e-3 is not round in its last digit.
    let atol: f64 = format!("{:.12e}", row.atol).parse().unwrap_or(row.atol);
    line + &format!(".rtol({:e}).atol({atol:e})", row.rtol)
}

pub fn answer(rows: &[Row], linear: LinearSolver) -> String {
    let place = if rows.iter().any(|row| row.is_along_trajectory) { "along the trajectory" } else { "at the end" };
    let least = rows.iter().map(|row| row.error).fold(f64::NAN, f64::min);
    let line = |target: f64| match fastest(rows, target) {
        Some(row @ Row { method, solver, jacobian, .. }) => {
            let with = if method.uses_nonlinear_solver() {
                format!("with {solver} and a {jacobian} Jacobian")
            } else {
                "with no nonlinear solver".to_string()
            };
            let (time, calls) = (1e3 * row.seconds, calls(row, linear));
            format!("{target:e}  {method} {with}: {time:.3} ms, error {:.1e}\n      {calls}\n", row.error)
        }
        None if least.is_nan() => format!("{target:e}  not reached: every run failed\n"),
        None => format!("{target:e}  not reached: the least error was {least:.1e}; try tighter --rtols\n"),
    };
    format!(
        "The fastest for each error {place}, and the calls on an Ivp that select it:\n{}",
        TARGETS.map(line).concat()
    )
}
