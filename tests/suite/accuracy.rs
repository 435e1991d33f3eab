//! Published values and independent references.

use crate::common::{Solver, pairs, reference};
use halode::problems::{Brusselator, BrusselatorGrid, StiffProblem};
use halode::work_precision::relative_error;
use halode::{Halley, JacobianPolicy, LinearSolver, Method};

#[test]
fn brusselator_error_falls_steadily_to_the_reference() {
    for &grid in BrusselatorGrid::ALL {
        let (problem, exact) = (Brusselator::new(8, grid).unwrap(), reference(&format!("brusselator_{grid}_K8")));
        for pair in pairs() {
            let errors = [1e-4, 1e-6, 1e-8].map(|tolerance| {
                relative_error(pair.expect(problem.ivp().rtol(tolerance).atol(tolerance)).final_state(), &exact)
            });
            assert!(
                errors[1] < errors[0] / 2.0 && errors[2] < errors[1] / 2.0 && errors[2] < pair.brusselator_bound(1e-8),
                "{grid} {pair:?} {errors:?}"
            );
        }
    }
}

#[test]
fn fresh_jacobians_and_the_componentwise_update_reach_the_reference() {
    let (problem, exact) =
        (Brusselator::new(8, BrusselatorGrid::Periodic).unwrap(), reference("brusselator_periodic_K8"));
    for pair in pairs().filter(|pair| pair.1 == Solver::Halley) {
        let ivp = || problem.ivp().rtol(1e-7).atol(1e-7).method(pair.0);
        let fresh = pair.expect(ivp().jacobian_policy(JacobianPolicy::Fresh));
        assert_eq!(fresh.stats().factorizations, fresh.stats().iterations, "{pair:?}");
        let componentwise = ivp().nonlinear_solver(Halley::componentwise()).solve().unwrap();
        for solution in [fresh, componentwise] {
            assert!(relative_error(solution.final_state(), &exact) < pair.brusselator_bound(1e-7), "{pair:?}");
        }
    }
}

/// Two points of this grid lie on the edge of the source's disc.
#[test]
fn the_source_follows_double_precision_on_the_edge_of_its_disc() {
    let problem = Brusselator::new(16, BrusselatorGrid::Sciml).unwrap();
    let solution = problem.ivp().rtol(1e-8).atol(1e-8).solve().unwrap();
    assert!(relative_error(solution.final_state(), &reference("brusselator_sciml_K16")) < 4e-6);
}

#[test]
fn brusselator_at_32_matches_through_every_sparse_linear_solver() {
    let (problem, exact) =
        (Brusselator::new(32, BrusselatorGrid::Periodic).unwrap(), reference("brusselator_periodic_K32"));
    for &linear in LinearSolver::ALL.iter().filter(|&&linear| linear != LinearSolver::Dense) {
        let solution = problem.ivp().linear_solver(linear).rtol(1e-8).atol(1e-8).solve().unwrap();
        assert!(relative_error(solution.final_state(), &exact) < 5e-6, "{linear}");
    }
}

#[test]
fn brusselator_at_32_matches_through_the_dense_solver() {
    let (problem, exact) =
        (Brusselator::new(32, BrusselatorGrid::Periodic).unwrap(), reference("brusselator_periodic_K32"));
    let solution = problem.ivp().linear_solver(LinearSolver::Dense).rtol(1e-7).atol(1e-7).solve().unwrap();
    assert!(relative_error(solution.final_state(), &exact) < 2e-5);
}

#[test]
fn brusselator_parameters_set_its_equilibrium() {
    // On 4 by 4 points none is in the disc, and A < 1 + B² makes (B, A/B) stable.
    let problem = Brusselator::with_parameters(4, BrusselatorGrid::Periodic, 1.0, 2.0, 3.0).unwrap();
    let solution = problem.ivp().solve().unwrap();
    let fields = problem.fields(solution.final_state()).unwrap();
    assert_near!(fields.integral(0), 2.0, 1e-4);
    assert_near!(fields.integral(1), 0.5, 1e-4);
}

#[test]
fn small_problems_reach_their_published_values_in_every_component() {
    for &problem in StiffProblem::ALL {
        let atol = match problem {
            StiffProblem::Rober => vec![1e-16, 1e-20, 1e-16],
            StiffProblem::RoberDae => vec![1e-16, 1e-20, 1e-14],
            _ => vec![1e-8 * problem.atol_per_rtol(); problem.reference().len()],
        };
        for pair in pairs() {
            let solution = pair.expect(problem.ivp().rtol(1e-8).atol(&atol).max_steps(500_000));
            // Over tens of thousands of steps of a second-order method, the local errors add up.
            let tolerances = match pair.0 {
                Method::Trapezoid | Method::TrBdf2 => 6000.0,
                Method::KenCarp4 | Method::Fbdf => 60.0,
                Method::Rodas5P => 1.0,
                _ => 20.0,
            };
            for ((found, exact), atol) in solution.final_state().iter().zip(problem.reference()).zip(&atol) {
                assert_near!(*found, *exact, tolerances * (1e-8 * exact.abs() + atol), (problem, pair));
            }
        }
    }
}

#[test]
fn trapezoid_on_robertson_is_right_or_says_why_not() {
    let mut refusals = 0;
    for pair in pairs().filter(|pair| pair.0 == Method::Trapezoid) {
        for (rtol, share) in
            (4..=18).flat_map(|half| [1e-3, 1e-6, 1e-10].map(|share| (10f64.powf(-0.5 * f64::from(half)), share)))
        {
            match pair.apply(StiffProblem::Rober.ivp()).rtol(rtol).atol(share * rtol).solve() {
                Ok(solution) => {
                    let exact = StiffProblem::Rober.reference()[0];
                    assert_near!(
                        solution.final_state()[0],
                        exact,
                        100.0 * (share * rtol + exact * rtol.powf(2.0 / 3.0)),
                        (rtol, share)
                    );
                }
                Err(failure) => {
                    assert!(
                        failure.to_string().contains("L-stable") && failure.solution().unwrap().stats().steps < 5000,
                        "{failure}"
                    );
                    refusals += 1;
                }
            }
        }
    }
    assert!((1..40).contains(&refusals), "{refusals}");
}

#[test]
fn loose_tolerances_give_rough_answers_and_not_failures() {
    for &problem in StiffProblem::ALL {
        for pair in pairs().filter(|pair| pair.0 != Method::Trapezoid) {
            let tolerances = if matches!(pair.0, Method::TrBdf2 | Method::KenCarp4) { 200.0 } else { 12.0 };
            for rtol in [1e-3, 1e-4, 1e-5] {
                let solution = pair.expect(problem.ivp().rtol(rtol).atol(rtol * problem.atol_per_rtol()));
                let error = relative_error(solution.final_state(), problem.reference());
                assert!(error < tolerances * rtol, "{problem} {pair:?} {rtol} {error}");
            }
        }
    }
}
