//! Bad input is refused by name, before any step.

use crate::common::{pairs, sparse};
use halode::problems::StiffProblem;
use halode::{Error, ErrorKind, Event, Ilu0, Ivp, LinearSolver, MassMatrix, Method};

const NAN: f64 = f64::NAN;
const INFINITY: f64 = f64::INFINITY;

#[test]
fn each_bad_item_is_named() {
    let from = |y0: &[f64], span| Ivp::new(StiffProblem::Vdpol, y0, span);
    let good = || from(&[2.0, 0.0], (0.0, 1.0));
    for pair in pairs() {
        let cases = [
            (from(&[2.0, NAN], (0.0, 1.0)), "y0[1]"),
            (from(&[INFINITY, 0.0], (0.0, 1.0)), "y0[0]"),
            (from(&[2.0], (0.0, 1.0)), "y0 has length 1"),
            (from(&[2.0, 0.0], (0.0, INFINITY)), "span"),
            (from(&[2.0, 0.0], (NAN, 1.0)), "span"),
            (from(&[2.0, 0.0], (-f64::MAX, f64::MAX)), "span"),
            (from(&[1e200, 1.0], (0.0, 1.0)), "right-hand side"),
            (good().rtol(-1e-6), "rtol"),
            (good().rtol(NAN), "rtol"),
            (good().rtol(INFINITY), "rtol"),
            (good().rtol(1e-20).atol(1e-20), "rtol"),
            (good().rtol(0.0).atol(0.0), "atol"),
            (good().atol(-1.0), "atol"),
            (good().atol([1e-6, NAN]), "atol"),
            (good().atol([1e-6]), "atol has length 1"),
            (good().atol(vec![1e-6; 3]), "atol has length 3"),
            (good().first_step(0.0), "first_step"),
            (good().max_step(-1.0), "max_step"),
            (good().max_step(NAN), "max_step"),
            (good().fixed_step(INFINITY), "fixed_step"),
            (good().fixed_step(0.1).max_step(0.01), "fixed_step"),
            (good().max_steps(0), "max_steps"),
            (good().max_order(6), "max_order"),
            (good().discontinuities(&[NAN]), "discontinuities"),
            (good().save_at(&[NAN]), "save_at"),
            (good().save_at(&[1.5]), "save_at"),
            (good().save_at(&[0.5, 0.2]), "save_at"),
            (good().event(Event::at_times(&[INFINITY])), "at_times"),
            (good().non_negative(&[2]), "non_negative"),
            (from(&[-2.0, 0.0], (0.0, 1.0)).non_negative(&[0]), "non_negative"),
            (good().mass_matrix(MassMatrix::diagonal(&[1.0])), "mass matrix"),
            (good().mass_matrix(MassMatrix::diagonal(&[1.0, NAN])), "mass matrix"),
            (good().mass_matrix(MassMatrix::dense(&[vec![1.0, 0.0], vec![1.0]])), "mass matrix"),
            (good().sparsity(&sparse(3, [])), "sparsity"),
        ];
        for (ivp, item) in cases {
            let failure = pair.apply(ivp).solve().unwrap_err();
            assert!(
                failure.kind() == ErrorKind::InvalidInput
                    && failure.to_string().contains(item)
                    && failure.solution().is_none(),
                "{item}: {failure:?}"
            );
        }
    }
}

#[test]
fn options_that_do_not_combine_are_refused() {
    let ivp = || StiffProblem::Hires.ivp();
    for ivp in [
        ivp().linear_solver(LinearSolver::Spectral),
        ivp().linear_solver(LinearSolver::Dense).preconditioner(Ilu0::default()),
    ] {
        assert_eq!(ivp.solve().unwrap_err().kind(), ErrorKind::Unsupported);
    }
}

#[test]
fn a_vast_dense_matrix_is_refused_with_the_alternative() {
    let failure = Ivp::from_fn(|_, _, _| (), &vec![0.0; 200_000], (0.0, 1.0)).solve().unwrap_err();
    assert!(failure.kind() == ErrorKind::TooLarge && failure.to_string().contains("sparsity"));
}

#[test]
fn a_state_that_outgrows_an_absolute_tolerance_is_an_error() {
    let growth = Ivp::new(ode!(|_, y, dy| dy[0] = y[0]), &[1.0], (0.0, 50.0));
    assert_eq!(growth.rtol(0.0).atol(1e-6).solve().unwrap_err().kind(), ErrorKind::ToleranceTooSmall);
}

#[test]
fn names_parse_in_any_case_and_errors_list_the_choices() {
    for &method in Method::ALL {
        assert_eq!(method.to_string().to_uppercase().parse::<Method>().unwrap(), method);
    }
    let failure: Box<dyn std::error::Error + Send + Sync> =
        "rk4".parse::<Method>().map_err(|failure: Error| Box::new(failure)).unwrap_err();
    assert!(failure.to_string().contains("kencarp4"));
}
