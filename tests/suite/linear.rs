//! The linear solvers, through the integrators.

use crate::common::{max_difference, on_threads, pairs, reference};
use halode::problems::{Brusselator, BrusselatorGrid};
use halode::work_precision::relative_error;
use halode::{Breakdown, ErrorKind, IterationMatrix, Ivp, LinearSolver, Method, Preconditioner};

fn brusselator(size: usize) -> Brusselator {
    Brusselator::new(size, BrusselatorGrid::Periodic).unwrap()
}

#[test]
fn every_pair_works_with_every_linear_solver() {
    let (problem, exact) = (brusselator(8), reference("brusselator_periodic_K8"));
    for pair in pairs() {
        for &linear in LinearSolver::ALL {
            let solution = pair.expect(problem.ivp().linear_solver(linear).rtol(1e-6).atol(1e-6));
            // Kvaerno5's errors mostly cancel. With multigrid they range from 1 to 106 tolerances around this one.
            let margin = if (pair.0, linear) == (Method::Kvaerno5, LinearSolver::Multigrid) { 1.3 } else { 1.0 };
            let bound = margin * pair.brusselator_bound(1e-6);
            assert_near!(relative_error(solution.final_state(), &exact), 0.0, bound, (pair, linear));
        }
    }
}

#[test]
fn threads_do_not_change_the_result_even_inside_a_users_pool() {
    for (size, linear) in [(64, LinearSolver::Sparse), (200, LinearSolver::Spectral)] {
        let problem = brusselator(size);
        let run = || {
            let mut stepper = problem.ivp().linear_solver(linear).stepper().unwrap();
            (0..8).for_each(|_| stepper.step().unwrap());
            stepper.into_solution()
        };
        let serial = on_threads(1, run);
        assert_eq!(on_threads(3, || rayon::join(run, run)), (serial.clone(), serial));
    }
}

/// Multiplies by a constant, however wrong.
struct Scaling(f64);

impl Preconditioner for Scaling {
    fn set_up(&mut self, matrix: &IterationMatrix<'_>) -> Result<(), Breakdown> {
        assert!(matrix.entries().is_none() && matrix.gamma_h() > 0.0 && matrix.state().len() == 128);
        Ok(())
    }

    fn apply(&mut self, x: &mut [f64]) {
        x.iter_mut().for_each(|x| *x *= self.0);
    }
}

#[test]
fn the_scale_of_a_preconditioner_does_not_matter_and_a_broken_one_is_an_error() {
    let problem = brusselator(8);
    for method in [Method::Qndf, Method::KenCarp4, Method::Rodas5P] {
        let run = |factor| problem.ivp().method(method).preconditioner(Scaling(factor)).rtol(1e-7).atol(1e-7).solve();
        let solution = run(1e-12).unwrap();
        assert!(
            relative_error(solution.final_state(), &reference("brusselator_periodic_K8")) < 2e-5
                && solution.stats().linear_iterations > 0
        );
        for factor in [0.0, f64::NAN] {
            let failure = run(factor).unwrap_err();
            assert!(
                failure.kind() == ErrorKind::NoConvergence && failure.to_string().contains("preconditioner"),
                "{failure}"
            );
        }
    }
}

#[test]
fn incomplete_lu_is_exact_on_a_tridiagonal_matrix() {
    let chain = ode!(|_, y, dy| for i in 1..y.len() {
        let flow = 1e4 * (y[i - 1] - 0.5 * y[i]);
        (dy[i - 1], dy[i]) = (dy[i - 1] - flow, dy[i] + flow);
    });
    let run = |linear| {
        Ivp::new(chain, &[1.0; 100], (0.0, 0.01)).method(Method::Rodas5P).linear_solver(linear).solve().unwrap()
    };
    let iterative = run(LinearSolver::Gmres);
    assert!(iterative.stats().linear_iterations <= iterative.stats().linear_solves);
    assert!(max_difference(iterative.final_state(), run(LinearSolver::Banded).final_state()) < 1e-9);
}

#[test]
fn sprs_views_with_offsets_and_narrow_indices_convert() {
    use halode::sprs::CsMatI;
    let tall = CsMatI::<f64, u16, usize>::new(
        (70_000, 2),
        (0..=70_000).map(|row: usize| row.saturating_sub(69_998)).collect(),
        vec![1, 0],
        vec![2.0, 3.0],
    );
    let expected = halode::SparseMatrix::from(&crate::common::sparse(2, [(0, 1, 2.0), (1, 0, 3.0)]));
    assert_eq!(halode::SparseMatrix::from(&tall.slice_outer(69_998..)), expected);
    let failure = Ivp::new(ode!(|_, _, _| {}), &[0.0; 2], (0.0, 1.0)).sparsity(&tall).solve().unwrap_err();
    assert!(failure.to_string().contains("70000 by 2"));
}

#[cfg(feature = "nalgebra")]
#[test]
fn nalgebra_formats_agree_and_repeats_are_summed() {
    use nalgebra_sparse::{CooMatrix, CscMatrix, CsrMatrix};
    let coo = CooMatrix::try_from_triplets(3, 3, vec![2, 0, 2, 0], vec![0, 1, 0, 0], vec![1.0, 2.0, 3.0, 5.0]).unwrap();
    let expected = halode::SparseMatrix::from(&crate::common::sparse(3, [(0, 0, 5.0), (0, 1, 2.0), (2, 0, 4.0)]));
    for matrix in [halode::SparseMatrix::from(&coo), (&CsrMatrix::from(&coo)).into(), (&CscMatrix::from(&coo)).into()] {
        assert_eq!(matrix, expected);
    }
}
