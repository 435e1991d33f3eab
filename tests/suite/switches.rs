//! Switches in time that nobody declared.

use crate::common::{on_threads, pairs};
use halode::{ErrorKind, Event, Ivp, Method, Ode, Scalar, SplitOde};
use rayon::prelude::*;
use std::f64::consts::PI;

/// `y' = 1` while the condition holds, so that `y` is the time for which it has held.
macro_rules! clock {
    (|$t:ident| $condition:expr) => {
        ode!(|$t, _, dy| dy[0] = S::from(f64::from($condition)))
    };
}

fn assert_times(found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len(), "{found:?}");
    found.iter().zip(expected).for_each(|(&found, &expected)| assert_near!(found, expected, 1e-13 * expected.abs()));
}

#[test]
fn a_pulse_is_solved_as_if_it_were_declared() {
    let dosed = ode!(|t, y, dy| dy[0] = if t > 200.0 && t < 240.0 { 1.0 } else { 0.0 } - 1e-3 * y[0]);
    let exact = 1e3 * (1.0 - (-0.04f64).exp()) * (-1.76f64).exp();
    for pair in pairs() {
        let ivp = || Ivp::new(dosed, &[0.0], (0.0, 2000.0));
        let (found, declared) = (pair.solve(ivp()), pair.solve(ivp().discontinuities(&[200.0, 240.0])));
        assert_eq!((found.switches(), declared.switches()), (&[200.0, 240.0][..], &[][..]), "{pair:?}");
        assert_near!(found.final_state()[0], exact, exact * pair.bound(), pair);
        assert_near!(found.final_state()[0], declared.final_state()[0], exact * pair.bound(), pair);
    }
}

#[test]
fn periodic_pulses_are_all_found_in_either_direction() {
    let (daily, w) = (clock!(|t| t.rem_euclid(24.0) < 0.05), 0.7);
    let crests = ode!([w: f64] |t, _, dy| dy[0] = S::from(f64::from((w * t).sin() > 0.99)));
    let edges = [0.99f64.asin(), PI - 0.99f64.asin()];
    for (span, sign) in [((1.0, 100.0), 1.0), ((100.0, 1.0), -1.0)] {
        let check = |solution: halode::Solution, mut times: Vec<f64>| {
            let held: f64 = times.chunks(2).map(|pulse| pulse[1] - pulse[0]).sum();
            assert_near!(solution.final_state()[0], sign * held, 1e-11);
            times.sort_by(|a, b| (sign * a).total_cmp(&(sign * b)));
            assert_times(solution.switches(), &times);
        };
        let times = (1..=4).flat_map(|day| [0.0, 0.05].map(|hour| 24.0 * f64::from(day) + hour));
        check(Ivp::new(daily, &[0.0], span).solve().unwrap(), times.collect());
        let times = (0..11).flat_map(|turn| edges.map(|edge| (edge + 2.0 * PI * f64::from(turn)) / w));
        check(Ivp::new(crests, &[0.0], span).solve().unwrap(), times.collect());
    }
}

#[test]
fn a_pulse_is_found_whose_time_is_a_component_without_a_rate() {
    let pulse = ode!(|t, y, dy| dy.copy_from_slice(&[f64::from(t > y[1] && t < y[1] + 0.5), 0.0].map(S::from)));
    let ivp = Ivp::new(pulse, &[0.0, 70.0], (0.0, 1000.0));
    let solution = ivp.event(Event::at_times(&[100.0]).reset(|_, y| y[1] = 700.0)).solve().unwrap();
    assert_times(solution.switches(), &[70.0, 70.5, 700.0, 700.5]);
    assert_near!(solution.final_state()[0], 1.0, 1e-11);
}

#[test]
fn every_way_to_write_a_pulse_shows_it() {
    fn area(ode: impl Ode) -> f64 {
        Ivp::new(ode, &[0.0], (0.0, 1000.0)).solve().unwrap().final_state()[0]
    }
    let areas = [
        area(clock!(|t| (t - 700.0).abs() <= 0.5)),
        area(clock!(|t| t.floor() == 700.0)),
        area(clock!(|t| (t / 100.0).fract() >= 0.999)),
        area(clock!(|t| (t - 700.0).powi(2) < 0.25)),
        area(clock!(|t| (-(t - 700.0) * (t - 700.0)).exp() > (-0.25f64).exp())),
        area(ode!(|t, _, dy| dy[0] = 0.5 * ((t - 700.0).signum() - (t - 701.0).signum()))),
        area(ode!(|t, _, dy| dy[0] = (1.0 - (t - 700.0).abs()).max(0.0))),
        area(ode!(|t, _, dy| dy[0] = (t - 700.0).clamp(0.0, 1.0) - (t - 701.0).clamp(0.0, 1.0))),
    ];
    areas.iter().enumerate().for_each(|(way, &area)| assert_near!(area, 1.0, 1e-9, way));
}

#[test]
fn a_phase_in_which_the_time_occurs_twice_hides_no_pulse() {
    let pulses = clock!(|t| {
        let phase = (t - 0.25 * t).rem_euclid(1.0);
        phase > 0.8 && phase < 0.81
    });
    assert_near!(Ivp::new(pulses, &[0.0], (0.0, 8.0)).solve().unwrap().final_state()[0], 0.08, 1e-12);
}

#[test]
fn the_search_can_be_turned_off_and_does_not_see_plain_numbers() {
    let pulse = clock!(|t| t > 700.0 && t < 701.0);
    let span = (0.0, 1000.0);
    for solution in [
        Ivp::new(pulse, &[0.0], span).find_switches(false).solve(),
        Ivp::new(clock!(|t| (700.0..701.0).contains(&t.value())), &[0.0], span).solve(),
        Ivp::from_fn(|t, y, dy| pulse.rhs(t, y, dy), &[0.0], span).solve(),
    ] {
        let solution = solution.unwrap();
        assert_eq!((solution.switches(), solution.final_state()), (&[][..], &[0.0][..]));
    }
}

#[test]
fn a_smooth_model_takes_the_same_steps_with_the_search_as_without() {
    let forced = ode!(|t, y, dy| dy[0] = t.sin() - 50.0 * y[0].max(-1.0));
    let run = |is_on| Ivp::new(forced, &[1.0], (0.0, 30.0)).find_switches(is_on).solve().unwrap();
    assert_eq!(run(true), run(false));
}

#[test]
fn a_pulse_behind_a_branch_on_the_state_is_found_once_that_branch_is_taken() {
    let gated = ode!(|t, y, dy| {
        dy[0] = S::from(1.0);
        dy[1] = S::from(f64::from(y[0] > 100.0 && t > 700.0 && t < 701.0));
    });
    for method in [Method::Rodas5P, Method::Qndf] {
        let solution = Ivp::new(gated, &[0.0; 2], (0.0, 1000.0)).method(method).solve().unwrap();
        assert_near!(solution.final_state()[1], 1.0, 1e-9, method);
    }
}

struct Doses {
    start: f64,
}

impl Ode for Doses {
    fn rhs<S: Scalar>(&self, t: S, _: &[S], dy: &mut [S]) {
        dy.par_iter_mut().enumerate().with_max_len(1).for_each(|(i, dy)| {
            let start = self.start + 10.0 * i as f64;
            *dy = S::from(f64::from(t >= start && t < start + 1.0));
        });
    }
}

#[test]
fn other_threads_show_their_switches() {
    let solution = on_threads(3, || Ivp::new(Doses { start: 100.0 }, &[0.0; 40], (0.0, 1000.0)).solve().unwrap());
    assert_eq!(solution.switches().len(), 80);
    solution.final_state().iter().for_each(|&y| assert_near!(y, 1.0, 1e-9));
}

#[test]
fn a_change_to_the_model_moves_its_switches() {
    let mut stepper = Ivp::new(Doses { start: 900.0 }, &[0.0], (0.0, 1000.0)).stepper().unwrap();
    stepper.advance_to(50.0).unwrap();
    stepper.ode_mut().start = 300.0;
    stepper.advance_to(1000.0).unwrap();
    assert_eq!(stepper.switches(), [300.0, 301.0]);
    assert_near!(stepper.state()[0], 1.0, 1e-9);
}

#[test]
fn switches_mix_with_events_and_with_both_parts_of_a_split() {
    struct Split;
    impl SplitOde for Split {
        fn stiff<S: Scalar>(&self, t: S, y: &[S], dy: &mut [S]) {
            dy[0] = if t > 300.0 && t < 301.0 { -y[0] } else { S::from(0.0) };
        }
        fn non_stiff<S: Scalar>(&self, t: S, _: &[S], dy: &mut [S]) {
            dy[0] = S::from(f64::from(t > 600.0 && t < 601.0));
        }
    }
    for method in [Method::KenCarp4, Method::Qndf] {
        let ivp = Ivp::split(Split, &[1.0], (0.0, 1000.0)).method(method).rtol(1e-8);
        let solution = ivp.event(Event::when(|_, y| y[0] - 0.5)).solve().unwrap();
        assert_eq!(solution.switches(), [300.0, 301.0, 600.0, 601.0]);
        assert_near!(solution.events()[0].t, 300.0 + 2f64.ln(), 1e-6, method);
        assert_near!(solution.final_state()[0], 1.0 + (-1f64).exp(), 1e-6, method);
    }
}

#[test]
fn a_decision_on_rounding_noise_does_not_hold_up_the_solve() {
    let noisy = ode!(|t, y, dy| dy[0] = -(t.sin().powi(2) + t.cos().powi(2)).min(1.0) * y[0]);
    let solution = Ivp::new(noisy, &[1.0], (0.0, 2.0)).solve().unwrap();
    assert_near!(solution.final_state()[0], (-2f64).exp(), 1e-6);
    assert!(solution.stats().steps < 1000, "{:?}", solution.stats());
}

#[test]
fn too_many_switches_end_in_an_error_that_names_the_option() {
    let square = clock!(|t| t.rem_euclid(1.0) < 0.5);
    let failure = Ivp::new(square, &[0.0], (0.0, 1e6)).max_steps(2000).solve().unwrap_err();
    assert!(failure.kind() == ErrorKind::LimitReached && failure.to_string().contains("find_switches"), "{failure}");
    let kept = failure.solution().unwrap();
    assert_near!(kept.final_state()[0], 0.5 * kept.final_time(), 0.26);
}
