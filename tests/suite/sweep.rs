//! The work-precision harness.

use halode::work_precision::{Row, Sweep, relative_error};
use halode::{ErrorKind, Halley, Ivp, JacobianPolicy, Method, Newton};
use std::time::Duration;

fn logistic<'a>(max_steps: usize) -> Sweep<'a> {
    let problem =
        move || Ivp::new(ode!(|_, y, dy| dy[0] = y[0] * (1.0 - y[0])), &[0.5], (0.0, 3.0)).max_steps(max_steps);
    Sweep::new("a, b", problem).timing_budget(Duration::ZERO).rtols(&[1e-3, 1e-8])
}

#[test]
fn a_computed_reference_gives_the_errors_of_the_exact_one() {
    let computed = logistic(10_000).run().unwrap();
    let given = logistic(10_000).reference(&[1.0 / (1.0 + (-3f64).exp())]).run().unwrap();
    assert_eq!(computed.len(), 18);
    computed.iter().zip(&given).for_each(|(computed, given)| assert_near!(computed.error, given.error, 1e-10));
    assert_eq!(relative_error(&[3.0, 5.0], &[3.0, 4.0]), 0.2);
}

#[test]
fn a_failed_run_is_a_row() {
    let sweep = logistic(50)
        .reference(&[0.95])
        .methods(&[Method::TrBdf2, Method::Rodas5P])
        .jacobian_policies(JacobianPolicy::ALL);
    let sweep = sweep.solver("newton", Newton::default()).solver("halley", Halley::default());
    assert_eq!(sweep.row_count(), 10);
    let rows = sweep.run().unwrap();
    assert_eq!(
        rows.iter()
            .filter(|row| row.status() == "limit-reached" && row.error.is_nan() && row.stats.steps == 50)
            .count(),
        4
    );
    assert!(rows[1].to_csv().starts_with("\"a, b\",trbdf2,halley,reused,1e-3,1e-3,ok,"));
    assert_eq!(rows[1].to_csv().split(',').count() - 1, Row::CSV_HEADER.split(',').count());
}

#[test]
fn a_reference_that_two_methods_dispute_is_refused() {
    let lorenz = ode!(|_, y, dy| dy.copy_from_slice(&[
        10.0 * (y[1] - y[0]),
        y[0] * (28.0 - y[2]) - y[1],
        y[0] * y[1] - 8.0 / 3.0 * y[2]
    ]));
    let failure = Sweep::new("lorenz", || Ivp::new(lorenz, &[1.0; 3], (0.0, 50.0))).rtols(&[1e-3]).run().unwrap_err();
    assert!(failure.to_string().contains("differ"), "{failure}");
}

#[test]
fn bad_options_are_refused() {
    for sweep in [
        logistic(99).rtols(&[]),
        logistic(99).rtols(&[0.0]),
        logistic(99).atol_per_rtol(f64::NAN),
        logistic(99).reference(&[1.0, 2.0]),
    ] {
        assert_eq!(sweep.run().unwrap_err().kind(), ErrorKind::InvalidInput);
    }
}
