//! What is Radau's own: its orders, its complex systems and its work.

use crate::common::{Pair, Solver, linspace, max_difference};
use halode::problems::{Brusselator, BrusselatorGrid, StiffProblem};
use halode::work_precision::relative_error;
use halode::{Ivp, LinearSolver, Method};

/// The estimate has the power `stages + 1` of the step, and the error at the end the power `2 stages - 1`.
#[test]
fn the_order_rises_as_the_tolerance_falls() {
    let circle = ode!(|_, y, dy| (dy[0], dy[1]) = (y[1], -y[0]));
    for (rtols, order) in [([1e-3, 3e-4], 5.0), ([1e-5, 3e-7], 9.0), ([1e-7, 1e-8], 13.0)] {
        let [coarse, fine] = rtols.map(|rtol| {
            let solution = Ivp::new(circle, &[0.0, 1.0], (0.0, 1000.0))
                .method(Method::Radau)
                .rtol(rtol)
                .atol(rtol)
                .solve()
                .unwrap();
            let y = solution.final_state();
            (solution.stats().steps as f64, (y[0].hypot(y[1]) - 1.0).abs())
        });
        assert_near!((coarse.1 / fine.1).log(fine.0 / coarse.0), order, 0.6);
    }
}

#[test]
fn the_order_falls_where_the_step_is_held() {
    let ivp = Ivp::new(ode!(|t, y, dy| dy[0] = t.cos() - y[0]), &[0.0], (0.0, 10.0));
    let stats = ivp.method(Method::Radau).rtol(1e-9).max_step(0.01).solve().unwrap().stats();
    assert!(stats.rhs_evals < 12 * stats.steps, "{stats:?}");
}

#[test]
fn the_interpolant_keeps_to_the_tolerance_at_each_order() {
    for (rtol, stiffness) in [1e-3, 1e-6, 1e-9, 1e-12].into_iter().flat_map(|rtol| [(rtol, 1.0), (rtol, 1e6)]) {
        let ode = ode!([stiffness: f64] |t, y, dy| dy[0] = t.cos() - stiffness * (y[0] - t.sin()));
        let ivp = Ivp::new(ode, &[0.0], (0.0, 30.0)).method(Method::Radau).rtol(rtol).atol(rtol);
        for (t, y) in ivp.save_at(&linspace(0.0, 30.0, 601)).solve().unwrap().iter() {
            assert_near!(y[0], t.sin(), 4.0 * rtol, (rtol, stiffness, t));
        }
    }
}

#[test]
fn real_solves_stand_in_for_the_complex_one_with_every_linear_solver() {
    let problem = Brusselator::new(6, BrusselatorGrid::Periodic).unwrap();
    let run = |linear| problem.ivp().method(Method::Radau).linear_solver(linear).rtol(3e-4).atol(3e-4).solve().unwrap();
    let dense = run(LinearSolver::Dense);
    for &linear in LinearSolver::ALL {
        let other = run(linear);
        assert_near!(max_difference(other.final_state(), dense.final_state()), 0.0, 6e-4, linear);
        assert!(4 * other.stats().steps <= 5 * dense.stats().steps, "{linear} {:?}", other.stats());
    }
}

/// One Jacobian cannot serve all stages of such a step.
#[test]
fn a_long_fixed_step_is_solved_by_sweeps() {
    for solver in [Solver::Newton, Solver::Halley] {
        let ivp = Ivp::new(StiffProblem::Rober, &[1.0, 0.0, 0.0], (0.0, 40.0)).fixed_step(2.0);
        assert_near!(Pair(Method::Radau, solver).expect(ivp).final_state()[0], 0.7158270687, 1e-5);
    }
}

/// The error and the steps of SciPy 1.17's Radau, with exact Jacobians, at `rtol` 1e-3, 1e-5 and 1e-8.
#[test]
fn it_needs_no_more_than_a_fifth_above_scipy_at_equal_error() {
    for (problem, scipy) in [
        (StiffProblem::Hires, [(1.7e-5, 48), (1.1e-7, 126), (2.9e-10, 635)]),
        (StiffProblem::Vdpol, [(3.9e-5, 186), (5.5e-8, 509), (1.7e-11, 2741)]),
        (StiffProblem::Orego, [(1.4e-5, 216), (5.6e-8, 554), (2.2e-11, 2986)]),
    ] {
        let run = |half: i32| {
            let rtol = 10f64.powf(-0.5 * f64::from(half));
            let solution =
                problem.ivp().method(Method::Radau).rtol(rtol).atol(rtol * problem.atol_per_rtol()).solve().unwrap();
            (relative_error(solution.final_state(), problem.reference()), solution.stats().steps)
        };
        let runs: Vec<_> = (4..22).map(run).collect();
        for (error, steps) in scipy {
            let ours = runs.iter().rev().take_while(|run| run.0 <= error).map(|run| run.1).min().unwrap();
            assert!(5 * ours <= 6 * steps, "{problem} {error} {ours}");
        }
    }
}
