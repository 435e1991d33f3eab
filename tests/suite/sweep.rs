//! The work-precision harness.

use halode::work_precision::{Row, Sweep, diagram, fastest, relative_error};
use halode::{ErrorKind, Halley, Ivp, JacobianPolicy, Method, Newton};
use std::ops::ControlFlow;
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

#[test]
fn the_error_along_the_trajectory_sees_what_a_steady_state_hides() {
    let sweep = || {
        let problem = || Ivp::new(ode!(|_, y, dy| dy[0] = y[0] * (1.0 - y[0])), &[1e-3], (0.0, 60.0));
        Sweep::new("=1+1", problem)
            .timing_budget(Duration::ZERO)
            .methods(&[Method::TrBdf2])
            .rtols(&[1e-5])
            .atol_per_rtol(1e-3)
    };
    let (end, along) = (sweep().run().unwrap().remove(0), sweep().along_trajectory().run().unwrap().remove(0));
    let times: Vec<f64> = (0..40).map(|k| 1.5 * (f64::from(k) + 0.5 * (5f64.sqrt() - 1.0))).collect();
    let ivp = Ivp::new(ode!(|_, y, dy| dy[0] = y[0] * (1.0 - y[0])), &[1e-3], (0.0, 60.0));
    let solution = ivp.method(Method::TrBdf2).rtol(1e-5).atol(1e-8).save_at(&times).solve().unwrap();
    let (states, exact): (Vec<f64>, Vec<f64>) =
        solution.iter().map(|(t, y)| (y[0], 1.0 / (1.0 + 999.0 * (-t).exp()))).unzip();
    assert_near!(along.error, relative_error(&states, &exact), 1e-10);
    assert!(along.error > 100.0 * end.error, "{along:?} {end:?}");
    assert!(
        along.to_csv().starts_with("'=1+1,")
            && along.to_csv().ends_with(",trajectory")
            && end.to_csv().ends_with(",end")
    );
}

#[test]
fn a_trajectory_of_many_decades_is_sampled_in_each() {
    // Even samples would all find the steady state.
    for span in [(0.0, 1e9), (-1e9, 0.0), (1e9, 0.0)] {
        let rate = f64::signum(span.1 - span.0);
        let problem = || Ivp::new(ode!([rate: f64] |_, y, dy| dy[0] = (1.0 - y[0]) * rate), &[0.0], span);
        let sweep = Sweep::new("late", problem).timing_budget(Duration::ZERO).methods(&[Method::TrBdf2]).rtols(&[1e-4]);
        assert!((1e-5..1e-3).contains(&sweep.along_trajectory().run().unwrap()[0].error), "{span:?}");
    }
}

#[test]
fn a_parameter_that_events_change_takes_no_part_in_the_error() {
    let model = halode::OdeFile::parse("x'=-x\ninit x=1\npar big=1e9\nglobal 1 t-1 {big=2e9}\n@ total=2").unwrap();
    let sweep =
        Sweep::new("big", || model.ivp()).timing_budget(Duration::ZERO).methods(&[Method::TrBdf2]).rtols(&[1e-4]);
    assert!((1e-4..1e-2).contains(&sweep.reference(&[(-2f64).exp()]).run().unwrap()[0].error));
}

#[test]
fn the_repeats_of_a_row_fall_in_passes_over_all_rows() {
    // So that no solve is slow for it, however busy the machine is.
    let sweep = || logistic(10_000).methods(&[Method::Qndf]).timing_budget(Duration::from_millis(100));
    let (mut visits, mut last) = (Vec::new(), vec![f64::INFINITY; 2]);
    let rows = sweep().run_with_progress(|progress| {
        visits.push((progress.pass, progress.latest, progress.rows.len()));
        let seconds = progress.rows[progress.latest].seconds;
        assert!(seconds <= std::mem::replace(&mut last[progress.latest], seconds));
        ControlFlow::Continue(())
    });
    assert_eq!(visits[..4], [(0, 0, 1), (0, 1, 2), (1, 0, 2), (1, 1, 2)]);
    assert_eq!(rows.unwrap().iter().map(|row| row.seconds).collect::<Vec<_>>(), last);
    let mut seen = Vec::new();
    let rows = sweep().run_with(|row| {
        seen.push(row.to_csv());
        ControlFlow::Break(())
    });
    assert!(seen.len() == 1 && rows.unwrap().iter().map(Row::to_csv).eq(seen));
}

#[test]
fn a_sweep_draws_its_panels_on_shared_axes() {
    let path = crate::common::folder("sweep").join("new/diagram.svg");
    let mut rows = logistic(10_000).jacobian_policies(JacobianPolicy::ALL).draw(&path).unwrap();
    assert_eq!(std::fs::read_to_string(&path).unwrap(), diagram("a, b", &rows).unwrap());
    rows.iter_mut().for_each(|row| row.seconds = 2.0);
    (rows[0].seconds, rows[1].seconds) = (1.0, 900.0);
    let svg = diagram("", &rows).unwrap();
    assert_eq!(svg.lines().filter(|line| line.trim() == "1e3").count(), 2);
    assert_eq!(fastest(&rows, 1e-1).unwrap().seconds, 1.0);
    assert!(
        fastest(&rows, 1e-7).is_some_and(|row| row.seconds == 2.0 && row.error <= 1e-7)
            && fastest(&rows, -1.0).is_none()
    );
    assert!(diagram("", &[]).is_err() && logistic(99).draw(path.with_extension("png")).is_err());
}
