//! The stand-alone root finders.

use crate::common::{data, max_difference, numbers, reference};
use halode::problems::{Brusselator, BrusselatorGrid, Chandrasekhar, ScalarProblem};
use halode::{
    ErrorKind, Halley, Householder, LinearSolver, NaiveHalley, Newton, NonlinearSolver, Ode, Root, Scalar, ScalarRoot,
    steady_state,
};
use std::f64::consts::SQRT_2;

pub fn solvers() -> [Box<dyn NonlinearSolver>; 3] {
    [Box::new(Newton::default()), Box::new(Halley::projected()), Box::new(Halley::componentwise())]
}

/// Householder's method of orders 1 to 5 on the first component of an ODE.
fn each_order(f: impl Ode, x0: f64) -> [Result<ScalarRoot, ErrorKind>; 5] {
    fn solve<const P: usize>(f: &impl Ode, x0: f64) -> Result<ScalarRoot, ErrorKind> {
        let scalar = |x| {
            let mut out = [Default::default()];
            f.rhs(x, &[x], &mut out);
            out[0]
        };
        Householder::<P>::default().solve(scalar, x0).map_err(|failure| failure.kind())
    }
    [solve::<1>(&f, x0), solve::<2>(&f, x0), solve::<3>(&f, x0), solve::<4>(&f, x0), solve::<5>(&f, x0)]
}

/// Every root finder on one equation.
fn every_way(f: impl Ode + Copy, x0: f64) -> Vec<Result<f64, ErrorKind>> {
    let systems = solvers().map(|solver| Root::of_ode(f, 0.0, &[x0]).nonlinear_solver(solver).solve());
    let systems = systems.map(|outcome| outcome.map(|root| root.x()[0]).map_err(|failure| failure.kind()));
    each_order(f, x0).map(|outcome| outcome.map(|root| root.x)).into_iter().chain(systems).collect()
}

#[test]
fn householder_matches_the_reference_roots_and_counts() {
    let expected = data("scalar_roots");
    for (index, &problem) in ScalarProblem::ALL.iter().enumerate() {
        let roots = each_order(ode!([problem: ScalarProblem] |_, x, f| f[0] = problem.residual(x[0])), problem.start())
            .map(Result::unwrap);
        assert_eq!(
            roots.map(|root| root.iterations as f64).to_vec(),
            numbers(&expected["functions"][index]["iterations"]),
            "{problem}"
        );
        roots.iter().for_each(|root| assert_near!(root.x, numbers(&expected["y"])[index], 1e-11, problem));
    }
}

#[test]
fn a_small_or_reversed_halley_step_misleads_no_solver() {
    for outcome in every_way(ode!(|_, x, f| f[0] = x[0] * x[0] - 2.0), 1e-9) {
        assert_near!(outcome.unwrap(), SQRT_2, 1e-12);
    }
    for outcome in every_way(ode!(|_, x, f| f[0] = x[0].powf(1.0 / 9.0) - 9f64.powf(1.0 / 9.0)), 0.1) {
        assert_near!(outcome.unwrap(), 9.0, 1e-9);
    }
}

#[test]
fn a_start_on_a_root_or_in_part_on_one_is_kept() {
    let double_root = ode!(|_, x, f| f[0] = x[0].powi(3) - x[0] * x[0]);
    assert!(
        each_order(double_root, 0.0).iter().all(|root| root.is_ok_and(|root| root.x == 0.0 && root.iterations == 0))
    );
    for (first, second) in solvers().into_iter().zip(solvers()) {
        let root = Root::of_ode(double_root, 0.0, &[0.0]).nonlinear_solver(first).solve().unwrap();
        assert_eq!((root.x(), root.stats().iterations), (&[0.0][..], 0));
        let half_solved = ode!(|_, x, f| (f[0], f[1]) = (x[0] * x[0] - 2.0, x[1] - 1.0));
        let root = Root::of_ode(half_solved, 0.0, &[1.0, 1.0]).nonlinear_solver(second).undamped().solve().unwrap();
        assert!(max_difference(root.x(), &[SQRT_2, 1.0]) < 1e-12);
    }
}

#[test]
fn where_there_is_no_root_there_is_no_success() {
    for x0 in [0.0, 0.7, 1e17] {
        assert!(every_way(ode!(|_, x, f| f[0] = x[0] * x[0] + 1.0), x0).iter().all(Result::is_err));
        assert!(every_way(ode!(|_, x, f| f[0] = x[0].sin() + 2.0), x0).iter().all(Result::is_err));
        assert!(every_way(ode!(|_, x, f| f[0] = x[0].abs().sqrt() + 1.0), x0).iter().all(Result::is_err));
    }
    assert!(
        every_way(ode!(|_, x, f| f[0] = x[0].ln()), -1.0).iter().all(|outcome| *outcome == Err(ErrorKind::NotFinite))
    );
}

#[test]
fn a_stall_at_rounding_level_is_convergence() {
    for outcome in every_way(ode!(|_, x, f| f[0] = 1e12 * (x[0] * x[0] - 2.0)), 1.0) {
        assert_near!(outcome.unwrap(), SQRT_2, 1e-13);
    }
    let noisy = ode!(|_, x, f| f[0] = 1e10 * x[0].exp() - 1e10 - 12345.678);
    assert_near!(Root::of_ode(noisy, 0.0, &[1.0]).solve().unwrap().x()[0], 12345.678e-10f64.ln_1p(), 1e-15);
}

#[test]
fn the_line_search_rescues_a_start_that_undamped_newton_loses() {
    let arctangent = || Root::of_ode(ode!(|_, x, f| f[0] = x[0].atan()), 0.0, &[3.0]);
    assert_near!(arctangent().solve().unwrap().x()[0], 0.0, 1e-12);
    assert!(arctangent().undamped().solve().unwrap_err().last_iterate().x()[0].abs() > 1e6);
}

#[test]
fn chandrasekhar_takes_four_newton_and_three_halley_iterations() {
    for n in [16, 128] {
        let (problem, expected) = (Chandrasekhar::new(n).unwrap(), data(&format!("chandrasekhar_n{n}")));
        for (solver, iterations) in solvers().into_iter().zip([4, 3, 3]) {
            let root = Root::new(&problem, problem.start()).nonlinear_solver(solver).solve().unwrap();
            assert_eq!((root.stats().iterations, root.stats().factorizations), (iterations, iterations));
            assert!(max_difference(root.x(), &numbers(&expected["y"])) < 1e-12);
        }
    }
}

#[test]
fn naive_and_taylor_mode_halley_give_the_same_iterates() {
    let problem = Chandrasekhar::new(12).unwrap();
    for halley in [Halley::projected(), Halley::componentwise()] {
        for iterations in 1..=2 {
            let root = || Root::new(&problem, problem.start()).max_iterations(iterations).undamped();
            let taylor = root().nonlinear_solver(halley.clone()).solve().unwrap_err();
            let naive = root().nonlinear_solver(NaiveHalley::new(halley.clone(), 12).unwrap()).solve().unwrap_err();
            assert!(max_difference(taylor.last_iterate().x(), naive.last_iterate().x()) < 1e-13);
        }
    }
    assert_eq!(NaiveHalley::new(Halley::default(), 257).unwrap_err().kind(), ErrorKind::TooLarge);
}

#[test]
fn the_steady_brusselator_follows_the_reference_iteration() {
    for (size, &grid) in [8, 32].into_iter().flat_map(|size| BrusselatorGrid::ALL.iter().map(move |grid| (size, grid)))
    {
        let (problem, name) = (Brusselator::new(size, grid).unwrap(), format!("brusselator_steady_{grid}_K{size}"));
        let expected = numbers(&data(&name)["newton_residuals"]);
        let newton = problem.steady().undamped().tolerance(1e-9).solve().unwrap();
        assert_eq!(Some(newton.stats().iterations), expected.iter().position(|&residual| residual <= 1e-9), "{name}");
        for (found, expected) in newton.residuals().iter().zip(&expected) {
            assert_near!(*found, *expected, 1e-2 * expected + 1e-10, &name);
        }
        let roots = solvers().map(|solver| problem.steady().nonlinear_solver(solver).solve().unwrap());
        for root in roots.into_iter().chain([steady_state(&problem, 2.0, problem.initial_state()).unwrap()]) {
            assert!(max_difference(root.x(), &reference(&name)) < 1e-9, "{name}");
        }
    }
}

#[test]
fn bad_input_is_refused() {
    let problem = Chandrasekhar::new(2).unwrap();
    let root = |x0: &[f64]| Root::new(&problem, x0);
    for root in [root(&[1.0]), root(&[1.0, f64::NAN]), root(&[1.0; 2]).tolerance(-1.0)] {
        assert_eq!(root.solve().unwrap_err().kind(), ErrorKind::InvalidInput);
    }
    assert_eq!(root(&[1.0; 2]).linear_solver(LinearSolver::Gmres).solve().unwrap_err().kind(), ErrorKind::Unsupported);
    assert_eq!(Householder::<0>::default().solve(Scalar::sin, 1.0).unwrap_err().kind(), ErrorKind::InvalidInput);
    assert!(Root::new(Chandrasekhar::new(0).unwrap(), &[]).solve().unwrap().x().is_empty());
}

#[test]
fn contradictory_equations_have_no_root_however_they_round() {
    for [a, b, multiple] in [[0.1, 0.3, 3.0], [1.0, -1.0, -1.0], [0.3, -0.3, -1.0 / 0.7], [1e-3, 7.0, 0.1]] {
        let parallel = ode!([a: f64, b: f64, multiple: f64] |_, x, f| {
            f[0] = a * x[0] + b * x[1] - 1.0;
            f[1] = (multiple * a) * x[0] + (multiple * b) * x[1] - 2.0;
        });
        for (damped, undamped) in solvers().into_iter().zip(solvers()) {
            let root = || Root::of_ode(parallel, 0.0, &[0.0; 2]);
            assert!(root().nonlinear_solver(damped).solve().is_err(), "{a}");
            assert!(root().nonlinear_solver(undamped).undamped().solve().is_err(), "{a}");
        }
    }
    let as_typed = ode!(|_, x, f| (f[0], f[1]) = (0.1 * x[0] + 0.3 * x[1] - 1.0, 0.3 * x[0] + 0.9 * x[1] - 2.0));
    assert!(Root::of_ode(as_typed, 0.0, &[0.0; 2]).solve().unwrap_err().to_string().contains("runs away"));
}

#[test]
fn a_residual_that_only_fades_has_no_root() {
    assert!(every_way(ode!(|_, x, f| f[0] = (-x[0]).exp()), 0.0).iter().all(Result::is_err));
    assert!(every_way(ode!(|_, x, f| f[0] = 1.0 - x[0] / (1.0 + x[0])), 0.0).iter().all(Result::is_err));
    assert!(every_way(ode!(|_, x, f| f[0] = 1.0 - x[0].tanh()), 0.0).iter().all(Result::is_err));
}

#[test]
fn a_residual_that_is_small_everywhere_is_not_yet_a_root() {
    for outcome in every_way(ode!(|_, x, f| f[0] = 1e-20 * (x[0] * x[0] - 2.0)), 1.0) {
        assert_near!(outcome.unwrap(), SQRT_2, 1e-10);
    }
}

/// Without pivoting the last column grows as 1.5ⁿ, although no multiplier is above 1.5.
#[test]
fn growth_in_a_sparse_factorization_is_caught() {
    let solution = |j: usize| 1.0 + 0.1 * (j as f64).sin();
    let chain = ode!(|_, z, f| {
        let e = |j: usize| z[j] - 1.0 - 0.1 * (j as f64).sin();
        (0..100).for_each(|i| f[i] = e(i));
        (1..100).for_each(|i| (f[i], f[i - 1]) = (f[i] - 1.5 * e(i - 1), f[i - 1] + e(99)));
    });
    for linear in [LinearSolver::Auto, LinearSolver::Dense, LinearSolver::Banded, LinearSolver::Sparse] {
        for solver in solvers() {
            let root =
                Root::of_ode(chain, 0.0, &[0.0; 100]).linear_solver(linear).nonlinear_solver(solver).solve().unwrap();
            assert_eq!(root.stats().iterations, 1, "{linear}");
            root.x().iter().enumerate().for_each(|(j, &z)| assert_near!(z, solution(j), 1e-13, linear));
        }
    }
}
