//! Events: none missed, none fired twice.

use crate::common::pairs;
use halode::{ErrorKind, Event, Ivp, Ode, Solution};
use std::f64::consts::PI;

#[track_caller]
fn assert_times(solution: &Solution, expected: &[f64], bound: f64) {
    let found: Vec<f64> = solution.events().iter().map(|event| event.t).collect();
    let is_right = found.len() == expected.len() && found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= bound);
    assert!(is_right, "{}: {found:?} is not {expected:?}", solution.method());
}

fn ball(end: f64, bounce: Event<'static>, restitution: f64) -> Ivp<'static, impl Ode> {
    let gravity = ode!(|_, y, dy| (dy[0], dy[1]) = (y[1], S::from(-9.81)));
    Ivp::new(gravity, &[1.0, 0.0], (0.0, end)).event(bounce.reset(move |_, y| y[1] *= -restitution))
}

#[test]
fn several_crossings_in_one_step_are_all_found() {
    let cubic = ode!(|t, _, dy| dy[0] = 3.0 * t * t + 12.0 * t - 4.0);
    for pair in pairs() {
        let run =
            |event: Event<'static>| pair.solve(Ivp::new(cubic, &[-120.0], (-8.0, 4.0)).first_step(11.0).event(event));
        assert_times(&run(Event::when(|_, y| y[0])), &[-6.0, -2.0, 2.0], 1e-4);
        assert_times(&run(Event::when(|_, y| y[0]).rising()), &[-6.0, 2.0], 1e-4);
        assert_times(&run(Event::when(|_, y| y[0]).falling()), &[-2.0], 1e-4);
        let backward = pair.solve(Ivp::new(cubic, &[120.0], (4.0, -8.0)).event(Event::when(|_, y| y[0]).falling()));
        assert_times(&backward, &[2.0, -6.0], 1e-4);
    }
}

#[test]
fn event_functions_faster_than_the_solution_are_resolved() {
    for pair in pairs() {
        let run = |event: Event<'static>| {
            pair.solve(Ivp::new(ode!(|_, _, dy| dy[0] = S::from(1.0)), &[0.0], (0.0, 10.0)).event(event))
        };
        let roots: Vec<f64> = (1..=159).map(|k| f64::from(k) * PI / 50.0).collect();
        assert_times(&run(Event::when(|t, _| (50.0 * t).sin())), &roots, 1e-12);
        assert_times(&run(Event::when(|_, y| (y[0] - 7.0).powi(2) - 1e-8)), &[7.0 - 1e-4, 7.0 + 1e-4], 1e-10);
        assert_times(&run(Event::when(|_, y| (y[0] - 7.0).powi(2) + 1e-8)), &[], 0.0);
        assert_times(&run(Event::when(|_, y| if y[0] > 3.0 { 1.0 } else { -1.0 })), &[3.0], 1e-12);
        assert_times(&run(Event::when(|t, _| t - 10.0)), &[10.0], 1e-13);
        assert_times(&run(Event::when(|_, _| 0.0)), &[], 0.0);
    }
}

#[test]
fn a_ball_bounces_once_at_each_impact() {
    for pair in pairs() {
        for bounce in [Event::when(|_, y| y[0]).falling(), Event::when(|_, y| y[0])] {
            let solution = pair.solve(ball(2.0, bounce, 0.8).dense_output());
            assert_times(&solution, &[0.4515236410, 1.1739614666, 1.7519117270], 1e-6);
            let impact = &solution.events()[0];
            assert!(impact.state[1] < 0.0 && solution.at(impact.t).unwrap()[1] == -0.8 * impact.state[1]);
            assert_near!(solution.at(0.45).unwrap()[1], -9.81 * 0.45, 1e-7, pair);
        }
    }
}

#[test]
fn accumulating_bounces_end_promptly_with_an_error() {
    for pair in pairs() {
        for (restitution, rtol, atol) in
            [(0.8, 1e-6, 1e-9), (0.8, 1e-3, 1e-6), (0.8, 1e-10, 1e-14), (0.01, 1e-6, 1e-9), (0.3, 1e-4, 1e-4)]
        {
            let failure = pair
                .apply(ball(10.0, Event::when(|_, y| y[0]).falling(), restitution))
                .rtol(rtol)
                .atol(atol)
                .solve()
                .unwrap_err();
            assert_eq!(failure.kind(), ErrorKind::Chattering, "{pair:?} {failure}");
            assert_near!(
                failure.time().unwrap(),
                0.4515236410 * (1.0 + restitution) / (1.0 - restitution),
                0.1,
                (pair, restitution, rtol)
            );
            assert!(failure.solution().unwrap().events().len() < 300);
        }
    }
}

#[test]
fn a_terminal_event_cuts_the_output_short() {
    for pair in pairs() {
        let ivp =
            Ivp::new(ode!(|_, y, dy| dy[0] = -y[0]), &[1.0], (0.0, 5.0)).save_at(&[0.5, 0.69, 0.7]).dense_output();
        let solution =
            pair.solve(ivp.event(Event::when(|_, y| y[0] - 0.5).terminal()).event(Event::when(|_, y| y[0] - 0.4999)));
        assert_times(&solution, &[2f64.ln()], pair.bound());
        assert_eq!((solution.final_time(), solution.times()), (solution.events()[0].t, &[0.5, 0.69][..]));
        assert_near!(solution.final_state()[0], 0.5, 1e-14);
        assert!(solution.at(0.7).is_err());
    }
}

#[test]
fn simultaneous_events_all_fire_in_order() {
    for pair in pairs() {
        let solution = pair.solve(
            Ivp::new(ode!(|_, _, dy| dy[0] = S::from(1.0)), &[0.0, 1.0], (0.0, 1.5))
                .event(Event::when(|_, y| y[0] - 1.0).reset(|_, y| (y[0], y[1]) = (0.0, y[1] + 1.0)))
                .event(Event::when(|_, y| 3.0 - 3.0 * y[0]).reset(|_, y| y[1] *= 10.0)),
        );
        assert_times(&solution, &[1.0, 1.0], 1e-12);
        assert_eq!(solution.final_state()[1], 20.0);
    }
}

#[test]
fn a_reset_that_leaves_its_function_on_zero_does_not_fire_again() {
    let rotation = ode!(|_, y, dy| (dy[0], dy[1]) = (y[1], -y[0]));
    for pair in pairs() {
        let count = Event::when(|_, y| y[0]).reset(|_, y| y[2] += 1.0);
        let sign = Event::when(|_, y| y[1].signum()).reset(|_, y| y[2] += 10.0);
        let solution = pair.solve(Ivp::new(rotation, &[0.0, 1.0, 0.0], (0.0, 16.0)).event(count).event(sign));
        assert_times(&solution, &(1..=10).map(|k| f64::from(k) * PI / 2.0).collect::<Vec<_>>(), 1e-4);
        assert_eq!(solution.final_state()[2], 55.0);
    }
}

#[test]
fn doses_land_exactly_and_the_ends_of_the_span_count() {
    for pair in pairs() {
        let doses = Event::at_times(&[2.0, 0.0, 1.0, 3.0, 1.0, 9.0]).reset(|_, y| y[0] += 1.0);
        let solution =
            pair.solve(Ivp::new(ode!(|_, y, dy| dy[0] = -y[0]), &[0.0], (0.0, 3.0)).event(doses).save_at(&[0.0, 1.0]));
        assert_times(&solution, &[0.0, 1.0, 2.0, 3.0], 0.0);
        assert_near!(solution.final_state()[0], (0..4).map(|k| (-f64::from(k)).exp()).sum(), pair.bound(), pair);
        assert_eq!(solution.state(0), [1.0]);
        assert_near!(solution.state(1)[0], 1.0 + (-1f64).exp(), pair.bound(), pair);
    }
}

#[test]
fn saved_steps_show_both_sides_of_a_reset() {
    for pair in pairs() {
        let ivp =
            Ivp::new(ode!(|_, _, _| {}), &[0.0], (0.0, 2.0)).event(Event::at_times(&[1.0]).reset(|_, y| y[0] = 5.0));
        let solution = pair.solve(ivp.save_steps());
        assert_eq!(solution.iter().filter(|(t, _)| *t == 1.0).map(|(_, y)| y[0]).collect::<Vec<_>>(), [0.0, 5.0]);
    }
}

#[test]
fn events_in_a_stiff_component_are_located_between_long_steps() {
    let slaved = ode!(|t, y, dy| dy[0] = -1e6 * (y[0] - t.cos()) - t.sin());
    for pair in pairs() {
        let solution = pair.expect(Ivp::new(slaved, &[1.0], (0.0, 30.0)).atol(1e-6).event(Event::when(|_, y| y[0])));
        assert_times(&solution, &(0..10).map(|k| (f64::from(k) + 0.5) * PI).collect::<Vec<_>>(), 1e-5);
    }
}

#[test]
fn nan_from_an_event_is_an_error() {
    let ivp = || Ivp::new(ode!(|_, y, dy| dy[0] = -y[0]), &[1.0], (0.0, 2.0));
    for event in [Event::when(|t, _| 1.0 + (1.0 - t).sqrt()), Event::at_times(&[1.0]).reset(|_, y| y[0] = f64::NAN)] {
        let failure = ivp().event(event).solve().unwrap_err();
        assert_eq!(failure.kind(), ErrorKind::NotFinite);
        let solution = failure.solution().unwrap();
        assert_near!(solution.final_state()[0], (-solution.final_time()).exp(), 1e-6);
    }
}

#[test]
fn a_function_may_be_undefined_beyond_its_terminal_root() {
    for pair in pairs() {
        let ivp = Ivp::new(ode!(|_, _, dy| dy[0] = S::from(-1.0)), &[1.0], (0.0, 10.0));
        assert_times(&pair.solve(ivp.event(Event::when(|_, y| y[0].sqrt() - 0.01).terminal())), &[0.9999], 1e-12);
    }
}

#[test]
fn a_ball_bounces_as_well_where_time_is_coarse() {
    let (t0, gravity) = (1.7e9, ode!(|_, y, dy| (dy[0], dy[1]) = (y[1], S::from(-9.81))));
    for pair in pairs() {
        let solution = pair.solve(
            Ivp::new(gravity, &[1.0, 0.0], (t0, t0 + 2.0)).event(Event::when(|_, y| y[0]).reset(|_, y| y[1] *= -0.8)),
        );
        assert_times(&solution, &[0.4515236410, 1.1739614666, 1.7519117270].map(|t| t0 + t), 2e-5);
    }
}

#[test]
fn a_periodic_function_is_not_aliased_by_a_round_span() {
    for pair in pairs() {
        for (period, end) in [(1.0, 1e4), (24.0, 8760.0), (0.125, 1024.0)] {
            let wave = Event::when(move |t, _| (2.0 * PI * t / period).sin() - 0.5).rising();
            let solution = pair.expect(Ivp::new(ode!(|_, _, _| {}), &[0.0], (0.0, end)).event(wave));
            let roots: Vec<f64> = (0..(end / period) as u32).map(|k| (f64::from(k) + 1.0 / 12.0) * period).collect();
            assert_times(&solution, &roots, 1e-10);
        }
    }
}

#[test]
fn a_body_that_rests_on_its_stop_and_lifts_off_is_not_chattering() {
    let pushed = ode!(|t, y, dy| {
        (dy[0], dy[1]) = (y[1], if y[0] <= 0.0 { (t - 4.0).max(S::from(0.0)) } else { t - 4.0 });
    });
    for pair in pairs() {
        let stop = Event::when(|_, y| y[0]).falling().reset(|_, y| y.fill(0.0));
        let solution = pair.expect(Ivp::new(pushed, &[0.1, 0.0], (0.0, 5.0)).event(stop));
        assert_near!(solution.final_state()[0], 1.0 / 6.0, if pair.is_second_order() { 1e-5 } else { 1e-6 }, pair);
        // The root of 0.1 - 2t² + t³/6.
        assert_times(&solution, &[0.2257401], 1e-5);
    }
}
