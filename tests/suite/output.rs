//! Saved states, dense output, observers and export.

use crate::common::{linspace, pairs};
use halode::problems::StiffProblem;
use halode::{ErrorKind, Ivp, Method, Ode};
use std::ops::ControlFlow;

fn decay() -> Ivp<'static, impl Ode> {
    Ivp::new(ode!(|_, y, dy| dy[0] = -y[0]), &[1.0], (0.0, 1.0))
}

#[test]
fn stiff_components_are_accurate_between_steps() {
    let times = linspace(0.0, 10.0, 1000);
    for pair in pairs() {
        for (rate, tolerance) in [(1e6, 1e-6), (1e6, 1e-3), (1e6, 1e-9), (1e10, 1e-6), (1e3, 1e-7), (30.0, 1e-7)] {
            let slaved = ode!([rate: f64] |t, y, dy| dy[0] = -rate * (y[0] - t.cos()) - t.sin());
            let ivp = || Ivp::new(slaved, &[1.0], (0.0, 10.0)).rtol(tolerance).atol(tolerance);
            let (saved, dense) = (pair.expect(ivp().save_at(&times)), pair.expect(ivp().dense_output()));
            assert_eq!(saved.times(), times);
            for (t, y) in saved.iter() {
                assert_near!(y[0], t.cos(), 10.0 * tolerance, (pair, rate, t));
                assert_near!(dense.at(t).unwrap()[0], t.cos(), 10.0 * tolerance, (pair, rate, t));
            }
        }
    }
}

#[test]
fn a_first_step_over_a_transient_does_not_spoil_the_output() {
    let slaved = ode!(|t, y, dy| dy[0] = -1e10 * (y[0] - t.cos()) - t.sin());
    for pair in pairs() {
        let solution =
            pair.expect(Ivp::new(slaved, &[2.0], (0.0, 1.0)).first_step(0.5).atol(1e-6).save_at(&[0.01, 0.2, 0.4]));
        solution.iter().for_each(|(t, y)| assert_near!(y[0], t.cos(), 2e-5, pair));
    }
}

#[test]
fn output_does_not_alter_the_steps_and_is_as_accurate_as_they_are() {
    for problem in [StiffProblem::Hires, StiffProblem::Vdpol, StiffProblem::Pollu, StiffProblem::Transamp] {
        let times = linspace(0.0, problem.span().1, 40);
        let mut exact = problem.ivp().rtol(1e-10).atol(1e-10 * problem.atol_per_rtol()).stepper().unwrap();
        let exact: Vec<Vec<f64>> =
            times.iter().map(|&t| exact.advance_to(t).map(|()| exact.state().to_vec()).unwrap()).collect();
        for pair in pairs() {
            let ivp = || problem.ivp().atol(1e-6 * problem.atol_per_rtol());
            let (plain, saved) = (pair.expect(ivp()), pair.expect(ivp().save_at(&times).dense_output()));
            assert_eq!(
                (plain.final_state(), plain.stats().steps),
                (saved.final_state(), saved.stats().steps),
                "{problem} {pair:?}"
            );
            for ((t, y), exact) in saved.iter().zip(&exact) {
                assert!(
                    halode::work_precision::relative_error(y, exact) < if pair.is_second_order() { 5e-3 } else { 1e-3 },
                    "{problem} {pair:?} {t}"
                );
            }
        }
    }
}

#[test]
fn only_the_final_state_is_kept_by_default() {
    let solution = decay().solve().unwrap();
    assert_eq!((solution.times(), solution.state(0)), (&[1.0][..], solution.final_state()));
    assert_eq!(solution.at(1.0).unwrap(), solution.final_state());
    assert!(solution.at(0.5).unwrap_err().to_string().contains("dense_output"));
    let dense = decay().dense_output().solve().unwrap();
    assert_eq!(dense.at(0.0).unwrap(), [1.0]);
    for t in [-0.1, 1.1, f64::NAN] {
        assert_eq!(dense.at(t).unwrap_err().kind(), ErrorKind::OutOfRange);
    }
}

#[test]
fn save_at_keeps_repeats_and_times_that_rounding_put_past_the_end() {
    let times = [0.0, 0.25, 0.25, 1.0 + f64::EPSILON];
    assert_eq!(decay().save_at(&times).solve().unwrap().times(), times);
    assert!(decay().save_at(&[]).solve().unwrap().times().is_empty());
    let both = decay().save_at(&[0.0, 0.123]).save_steps().solve().unwrap();
    assert!(both.times().contains(&0.123) && both.times().is_sorted());
    assert_eq!(both.times().len(), both.stats().steps + 2);
}

#[test]
fn an_observer_sees_every_step_and_can_cancel() {
    for pair in pairs() {
        let mut seen = Vec::new();
        let ivp = Ivp::new(ode!(|_, y, dy| dy[0] = -y[0]), &[1.0], (0.0, 5.0)).save_steps().observer(|t, y| {
            seen.push(t);
            if y[0] < 0.5 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        let failure = pair.apply(ivp).solve().unwrap_err();
        assert_eq!((failure.kind(), failure.solution().unwrap().times()), (ErrorKind::Cancelled, &seen[..]));
        assert!((0.69..2.0).contains(&failure.time().unwrap()));
    }
}

#[test]
fn csv_reads_back_exactly() {
    let solution = StiffProblem::Rober.ivp().save_steps().solve().unwrap();
    let mut bytes = Vec::new();
    solution.write_csv(&mut bytes).unwrap();
    let text = String::from_utf8(bytes).unwrap();
    assert_eq!((text.lines().next(), text.lines().count()), (Some("t,y0,y1,y2"), solution.times().len() + 1));
    for (line, (t, y)) in text.lines().skip(1).zip(solution.iter()) {
        assert_eq!(line.split(',').map(|field| field.parse().unwrap()).collect::<Vec<f64>>(), [&[t], y].concat());
    }
}

#[test]
fn the_default_method_follows_the_problem_and_the_options() {
    let chosen = |ivp: Ivp<'_, _>| ivp.solve().unwrap().method();
    assert_eq!(chosen(decay()), Method::Tsit5);
    assert_eq!(chosen(decay().fixed_step(0.1)), Method::Rodas5P);
    let pollu = |rtol| StiffProblem::Pollu.ivp().rtol(rtol).solve().unwrap().method();
    assert_eq!([pollu(1e-4), pollu(1e-9)], [Method::Rodas5P, Method::Radau]);
    assert_eq!(chosen(decay().max_order(2)), Method::Qndf);
    assert!(chosen(decay().nonlinear_solver(halode::Halley::default())).uses_nonlinear_solver());
    assert!(chosen(decay().jacobian_policy(halode::JacobianPolicy::Fresh)).uses_nonlinear_solver());
}

#[cfg(feature = "serde")]
mod stored {
    use halode::{Event, Solution};
    use serde_json::json;

    #[test]
    fn a_solution_survives_a_round_trip() {
        let solution =
            super::decay().dense_output().save_steps().event(Event::when(|_, y| y[0] - 0.5)).solve().unwrap();
        assert_eq!(serde_json::from_str::<Solution>(&serde_json::to_string(&solution).unwrap()).unwrap(), solution);
    }

    #[test]
    fn format_2_opens_and_either_format_is_read_by_position() {
        let [old, new] = ["solution_format_1", "solution_format_2"].map(crate::common::data);
        let read = |value: serde_json::Value| serde_json::from_value::<Solution>(value);
        let solution = read(new.clone()).unwrap();
        assert_eq!((solution.switches(), solution.linear_report().solver), (&[0.25][..], halode::LinearSolver::Dense));
        assert_near!(solution.final_state()[0], (-0.75f64).exp(), 1e-3);
        assert_eq!(read(json!([2, new["solution"], new["findings"]])).unwrap(), solution);
        assert_eq!(read(json!([1, old["solution"]])).unwrap(), read(old).unwrap());
        let mut damaged = new;
        damaged["findings"]["switches"] = json!([50.0]);
        assert!(read(damaged).is_err());
    }

    #[test]
    fn format_1_opens_and_damage_is_refused() {
        let stored = crate::common::data("solution_format_1");
        let solution: Solution = serde_json::from_value(stored.clone()).unwrap();
        assert_near!(solution.at(0.3).unwrap()[0], (-0.3f64).exp(), 1e-3);
        assert_near!(solution.events()[0].t, 2f64.ln(), 1e-3);
        for (pointer, value) in [
            ("/format", 2.into()),
            ("/format", 3.into()),
            ("/solution/states", vec![1.0].into()),
            ("/solution/coefficients", vec![1.0].into()),
            ("/solution/pieces/0/width", 0.0.into()),
            ("/solution/pieces/0/origin", 50.0.into()),
            ("/solution/pieces/0/until", 50.0.into()),
            ("/solution/events/0/state", vec![1.0, 2.0].into()),
            ("/solution/events/0/t", 50.0.into()),
            ("/solution/corrected_start", vec![1.0, 2.0].into()),
        ] {
            let mut damaged = stored.clone();
            *damaged.pointer_mut(pointer).unwrap() = value;
            assert!(serde_json::from_value::<Solution>(damaged).is_err(), "{pointer}");
        }
    }
}
