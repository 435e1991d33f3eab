//! Right-hand sides that are not generic.

use crate::common::{pairs, sparse};
use halode::problems::StiffProblem;
use halode::work_precision::relative_error;
use halode::{ErrorKind, Ivp, JacobianEntries, LinearSolver, MassMatrix, Ode};
use std::f64::consts::PI;

const N: usize = 200;
const RATE: f64 = ((N + 1) * (N + 1)) as f64;

fn heat(_: f64, y: &[f64], dy: &mut [f64]) {
    for i in 0..N {
        dy[i] = RATE * (y.get(i.wrapping_sub(1)).unwrap_or(&0.0) - 2.0 * y[i] + y.get(i + 1).unwrap_or(&0.0));
    }
}

fn heat_entries() -> impl Iterator<Item = (usize, usize, f64)> {
    (0..N).map(|i| (i, i, -2.0 * RATE)).chain((1..N).flat_map(|i| [(i, i - 1, RATE), (i - 1, i, RATE)]))
}

fn heat_jacobian(_: f64, _: &[f64], entries: &mut JacobianEntries<'_>) {
    heat_entries().for_each(|(row, column, value)| entries.add(row, column, value));
}

#[test]
fn differences_solve_the_standard_problems() {
    for problem in [StiffProblem::Rober, StiffProblem::RoberDae, StiffProblem::Hires, StiffProblem::Vdpol] {
        for pair in pairs().filter(|pair| pair.0 != halode::Method::Trapezoid) {
            let mut ivp = Ivp::from_fn(|t, y, dy| problem.rhs(t, y, dy), problem.initial_state(), problem.span());
            if problem == StiffProblem::RoberDae {
                ivp = ivp.mass_matrix(MassMatrix::diagonal(&[1.0, 1.0, 0.0]));
            }
            let solution = pair.expect(ivp.rtol(1e-7).atol(1e-7 * problem.atol_per_rtol()));
            assert!(
                relative_error(solution.final_state(), problem.reference())
                    < if pair.is_second_order() { 3e-4 } else { 2e-5 },
                "{problem} {pair:?}"
            );
        }
    }
}

#[test]
fn a_pattern_or_a_jacobian_saves_calls() {
    let mode: Vec<f64> = (1..=N).map(|i| (PI * i as f64 / (N + 1) as f64).sin()).collect();
    let decay = (-0.4 * RATE * (0.5 * PI / (N + 1) as f64).sin().powi(2)).exp();
    let exact: Vec<f64> = mode.iter().map(|y| y * decay).collect();
    for pair in pairs() {
        let calls = [(false, false), (true, false), (false, true), (true, true)].map(|(has_pattern, has_jacobian)| {
            let mut calls = 0;
            let counted = |t, y: &[f64], dy: &mut [f64]| {
                calls += 1;
                heat(t, y, dy);
            };
            let mut ivp = Ivp::from_fn(counted, &mode, (0.0, 0.1));
            ivp = if has_pattern { ivp.sparsity(&sparse(N, heat_entries())) } else { ivp };
            ivp = if has_jacobian { ivp.jacobian(heat_jacobian) } else { ivp };
            let solution = pair.expect(ivp);
            assert!(relative_error(solution.final_state(), &exact) < 1e-4, "{pair:?}");
            (calls, solution.stats())
        });
        assert!(calls[0].0 > N * calls[0].1.jacobians);
        assert!(
            calls[1..].iter().all(|(calls, stats)| *calls <= 3 * stats.rhs_evals + 5 * stats.jacobians),
            "{pair:?} {calls:?}"
        );
    }
    let matrix_free = Ivp::from_fn(heat, &mode, (0.0, 0.1)).linear_solver(LinearSolver::Gmres).solve().unwrap();
    assert!(relative_error(matrix_free.final_state(), &exact) < 1e-4);
}

#[test]
fn a_stray_entry_or_a_missing_pattern_is_named() {
    let ivp = || Ivp::from_fn(heat, &[1.0; N], (0.0, 0.1));
    let stray = ivp().jacobian(heat_jacobian).sparsity(&sparse(N, [])).solve().unwrap_err();
    assert!(stray.kind() == ErrorKind::InvalidInput && stray.to_string().contains("(198, 199)"), "{stray}");
    let outside = ivp().jacobian(|_, _, entries| entries.add(N, 0, 1.0)).solve().unwrap_err();
    assert!(outside.to_string().contains("(200, 0)"), "{outside}");
    assert!(ivp().linear_solver(LinearSolver::Sparse).solve().unwrap_err().to_string().contains("sparsity"));
}

#[test]
fn a_lifted_function_is_differentiated_like_any_other() {
    let lifted = ode!(|_, y, dy| dy[0] = -1e4 * y[0].lift(&[y[0].value().powi(3), 3.0 * y[0].value().powi(2)]));
    for pair in pairs() {
        assert_near!(
            pair.solve(Ivp::new(lifted, &[1.0], (0.0, 1.0))).final_state()[0],
            20001f64.powf(-0.5),
            pair.bound(),
            pair
        );
    }
}
