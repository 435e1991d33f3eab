//! Problems of the kinds that break integrators.

use crate::common::{pairs, sparse};
use halode::problems::StiffProblem;
use halode::{ErrorKind, Ivp, LinearSolver, Method};

#[test]
fn a_short_pulse_is_seen_if_declared_or_capped() {
    let open = ode!(|t, y, dy| dy[0] = -y[0] + if t > 1.0 && t < 1.05 { 20.0 } else { 0.0 });
    let closed = ode!(|t, y, dy| dy[0] = -y[0] + if (1.0..=1.05).contains(&t.value()) { 20.0 } else { 0.0 });
    for pair in pairs() {
        let declared = pair.solve(Ivp::new(open, &[1.0], (0.0, 2.0)).discontinuities(&[1.0, 1.05]));
        assert_near!(declared.final_state()[0], 0.5125669289, pair.bound(), pair);
        assert_eq!(
            declared,
            pair.solve(Ivp::new(closed, &[1.0], (0.0, 2.0)).discontinuities(&[1.05, 1.0])),
            "{pair:?}"
        );
        let capped = pair.solve(Ivp::new(open, &[1.0], (0.0, 2.0)).max_step(0.01).save_steps());
        assert_near!(capped.final_state()[0], 0.5125669289, 1e-5, pair);
        assert!(capped.times().windows(2).all(|times| times[1] - times[0] <= 0.01 + 1e-15));
    }
}

#[test]
fn jumps_at_the_ends_of_the_span_stay_outside_it() {
    let inside = ode!(|t, _, dy| dy[0] = S::from(if t > 0.0 && t < 1.0 { 1.0 } else { f64::NAN }));
    for pair in pairs() {
        for (span, end) in [((0.0, 1.0), 1.0), ((1.0, 0.0), -1.0)] {
            assert_near!(
                pair.solve(Ivp::new(inside, &[0.0], span).discontinuities(&[0.0, 1.0])).final_state()[0],
                end,
                1e-12,
                pair
            );
        }
    }
}

#[test]
fn slivers_between_discontinuities_do_no_harm() {
    let ulp = 2f64.powi(-53);
    for pair in pairs() {
        for stops in
            [&[0.5, 0.5 + ulp, 1.0 - ulp][..], &[1.0 - ulp, 7.0, 0.5, -1.0, 0.5, 0.0, 1.0, 1e-300, 0.5 + 40.0 * ulp]]
        {
            let solution = pair.solve(
                Ivp::new(ode!(|_, y, dy| dy[0] = -y[0]), &[1.0], (0.0, 1.0)).discontinuities(stops).dense_output(),
            );
            assert_eq!(solution.final_time(), 1.0);
            assert_near!(solution.final_state()[0], (-1f64).exp(), pair.bound(), pair);
            assert_near!(solution.at(0.5).unwrap()[0], (-0.5f64).exp(), pair.bound(), pair);
        }
    }
}

#[test]
fn backward_time_mirrors_forward_time() {
    let backward = ode!(|t, y, dy| dy[0] = 1000.0 * (y[0] - t.cos()) - t.sin());
    let mirrored = ode!(|t, y, dy| dy[0] = -1000.0 * (y[0] - t.cos()) - t.sin());
    for pair in pairs() {
        let back = pair.solve(Ivp::new(backward, &[1f64.cos()], (1.0, 0.0)).save_at(&[0.9, 0.2]));
        let forth = pair.solve(Ivp::new(mirrored, &[1f64.cos()], (-1.0, 0.0)));
        assert_near!(back.final_state()[0], 1.0, 1e-7, pair);
        assert_near!(back.state(1)[0], 0.2f64.cos(), 1e-7, pair);
        assert_eq!(back.stats().steps, forth.stats().steps, "{pair:?}");
    }
}

#[test]
fn f_is_never_called_outside_the_span() {
    for pair in pairs() {
        for end in [1e-4, 0.3, 3.0] {
            let guarded = ode!([end: f64] |t, y, dy| {
                assert!(t >= 0.0 && t <= end);
                dy[0] = 2.0 * y[0] + 1e-30 * t;
            });
            let solution = pair.solve(Ivp::new(guarded, &[1.0], (0.0, end)).dense_output());
            assert_near!(solution.final_state()[0] / (2.0 * end).exp(), 1.0, 5.0 * pair.bound(), pair);
        }
    }
}

#[test]
fn a_late_start_resolves_even_transients_shorter_than_its_rounding() {
    let system = ode!(|_, y, dy| {
        dy[0] = -y[0];
        dy[1] = -1e9 * y[1];
    });
    for pair in pairs() {
        let solution = pair.solve(Ivp::new(system, &[1.0, 1.0], (1e9, 1e9 + 1.0)).save_at(&[1e9 + 0.5]));
        assert_eq!(solution.final_time(), 1e9 + 1.0);
        assert_near!(solution.final_state()[0], (-1f64).exp(), pair.bound(), pair);
        assert_near!(solution.state(0)[0], (-0.5f64).exp(), pair.bound() + 1e-7, pair);
    }
}

#[test]
fn zero_atol_works_or_is_refused_at_once() {
    let rotation = ode!(|_, y, dy| (dy[0], dy[1]) = (y[1], -y[0]));
    for pair in pairs() {
        let failure = pair.apply(Ivp::new(rotation, &[0.0, 1.0, 0.0], (0.0, 10.0))).atol(0.0).solve().unwrap_err();
        assert_eq!(failure.kind(), ErrorKind::InvalidInput);
        let solution = pair.expect(Ivp::new(rotation, &[1f64.sin(), 1f64.cos()], (1.0, 10.0)).atol(0.0));
        assert_near!(solution.final_state()[0], 10f64.sin(), 1e-3, pair);
        let underflow =
            pair.expect(Ivp::new(ode!(|_, y, dy| dy[0] = -y[0]), &[1.0], (0.0, 1000.0)).rtol(1e-4).atol(0.0));
        assert_near!(underflow.final_state()[0], 0.0, 1e-290, pair);
    }
}

#[test]
fn nothing_to_do_is_a_success() {
    for pair in pairs() {
        let empty = pair.solve(Ivp::new(ode!(|_, _, _| {}), &[], (0.0, 1.0)).dense_output().save_at(&[0.5]));
        assert_eq!((empty.final_time(), empty.times(), empty.at(0.3).unwrap()), (1.0, &[0.5][..], vec![]));
        let instant = pair.solve(Ivp::new(ode!(|_, y, dy| dy[0] = y[0]), &[2.0], (3.0, 3.0)).save_at(&[3.0]));
        assert_eq!((instant.final_state(), instant.state(0), instant.stats().steps), (&[2.0][..], &[2.0][..], 0));
    }
}

#[test]
fn a_zero_error_estimate_lets_the_step_grow() {
    for pair in pairs() {
        for rate in [0.0, 1.0] {
            let solution = pair.solve(Ivp::new(ode!([rate: f64] |_, _, dy| dy[0] = S::from(rate)), &[0.0], (0.0, 1e6)));
            assert_near!(solution.final_state()[0], 1e6 * rate, 1e-6, pair);
            assert!(solution.stats().steps < 40 && solution.stats().rejected == 0, "{pair:?} {:?}", solution.stats());
        }
    }
}

#[test]
fn nan_at_a_trial_point_is_retried() {
    for pair in pairs() {
        let solution =
            pair.solve(Ivp::new(ode!(|_, y, dy| dy[0] = -2.0 * y[0].sqrt()), &[1.0], (0.0, 0.95)).first_step(0.95));
        assert_near!(solution.final_state()[0], 0.0025, 1e-7, pair);
    }
}

#[test]
fn a_singular_iteration_matrix_is_retried() {
    // Each first step makes 1 - γh exactly 0.
    for (method, h) in [(Method::Trapezoid, 2.0), (Method::Qbdf, 1.0), (Method::KenCarp4, 4.0)] {
        for linear in [LinearSolver::Dense, LinearSolver::Banded, LinearSolver::Sparse, LinearSolver::Gmres] {
            let ivp = Ivp::new(ode!(|_, y, dy| dy[0] = y[0]), &[1.0], (0.0, 9.0)).method(method).linear_solver(linear);
            let solution = ivp.first_step(h).rtol(1e-8).solve().unwrap();
            assert!(solution.stats().rejected > 0);
            assert_near!(solution.final_state()[0].ln(), 9.0, 1e-4, (method, linear));
        }
    }
}

#[test]
fn declared_concentrations_never_go_negative() {
    for pair in pairs() {
        for (rtol, atol) in [(1e-3, 1e-6), (1e-2, 1e-4), (1e-4, 1e-7)] {
            let ivp = StiffProblem::Rober
                .ivp()
                .rtol(rtol)
                .atol(atol)
                .non_negative(&[0, 1, 2])
                .save_steps()
                .max_steps(200_000);
            let solution = match pair.apply(ivp).solve() {
                Ok(solution) => solution,
                Err(failure) if pair.0 == Method::Trapezoid && failure.to_string().contains("not L-stable") => continue,
                Err(failure) => panic!("{pair:?} {failure}"),
            };
            assert!(solution.iter().all(|(_, y)| y.iter().all(|&y| y >= 0.0)));
            assert_near!(solution.final_state().iter().sum(), 1.0, rtol, pair);
            assert_near!(solution.final_state()[0], 0.0, 10.0 * atol, pair);
        }
    }
}

#[test]
fn a_model_that_drives_a_concentration_negative_is_told_so() {
    for pair in pairs() {
        let failure = pair
            .apply(Ivp::new(ode!(|_, _, dy| dy[0] = S::from(-1.0)), &[1.0], (0.0, 2.0)))
            .non_negative(&[0])
            .solve()
            .unwrap_err();
        assert_eq!(failure.kind(), ErrorKind::NegativeComponent, "{pair:?}");
        assert_near!(failure.time().unwrap(), 1.0, 1e-6, pair);
    }
}

#[test]
fn kinks_and_infinite_derivatives_at_the_start_are_passed() {
    for pair in pairs() {
        let drag = pair.solve(Ivp::new(ode!(|_, y, dy| dy[0] = 1.0 - y[0] * (y[0] * y[0]).sqrt()), &[0.0], (0.0, 1.0)));
        assert_near!(drag.final_state()[0], 1f64.tanh(), pair.bound(), pair);
        for p in [0.5, 1.0, 1.5, 2.0] {
            let power = pair.solve(Ivp::new(
                ode!([p: f64] |_, y, dy| (dy[0], dy[1]) = (S::from(1.0), y[0].powf(p))),
                &[0.0, 0.0],
                (0.0, 1.0),
            ));
            assert_near!(power.final_state()[1], 1.0 / (p + 1.0), pair.bound(), (pair, p));
        }
        // t = -2 (s + ln(1 - s)) with s = √y. Near 0 the Jacobian is finite, but vast.
        for y0 in [0.0, 1e-300, 1e-40] {
            let tank = pair.solve(Ivp::new(ode!(|_, y, dy| dy[0] = 1.0 - y[0].sqrt()), &[y0], (0.0, 4f64.ln() - 1.0)));
            assert_near!(tank.final_state()[0], 0.25, pair.bound(), (pair, y0));
        }
    }
}

#[test]
fn a_pattern_that_changes_with_a_branch_is_followed() {
    let switched = ode!(|_, y, dy| for (y, dy) in y.chunks(2).zip(dy.chunks_mut(2)) {
        dy[0] = S::from(1.0);
        if y[0] > 0.0 {
            dy[1] = -1e6 * (y[1] - y[0]);
        }
    });
    for pair in pairs() {
        // On a dense matrix Radau would take a higher order.
        let small = if pair.0 == Method::Radau { LinearSolver::Banded } else { LinearSolver::Dense };
        let dense_steps = pair.expect(Ivp::new(switched, &[-1.0, 0.0], (0.0, 2.0)).linear_solver(small)).stats().steps;
        for linear in [LinearSolver::Auto, LinearSolver::Sparse, LinearSolver::Gmres] {
            let solution = pair.expect(Ivp::new(switched, &[-1.0, 0.0].repeat(500), (0.0, 2.0)).linear_solver(linear));
            assert_near!(solution.final_state()[999], 1.0 - 1e-6, 1e-7, pair);
            assert!(
                solution.stats().steps <= dense_steps * 3 / 2 + 10,
                "{pair:?} {linear} {dense_steps} {:?}",
                solution.stats()
            );
        }
    }
}

#[test]
fn a_given_pattern_need_not_hold_the_diagonal() {
    let rotation = ode!(|_, y, dy| (dy[0], dy[1]) = (y[1], -y[0]));
    for pair in pairs() {
        for linear in [LinearSolver::Auto, LinearSolver::Banded, LinearSolver::Sparse, LinearSolver::Gmres] {
            let ivp = Ivp::new(rotation, &[0.0, 1.0], (0.0, 1.0)).sparsity(&sparse(2, [(0, 1, 1.0), (1, 0, 0.0)]));
            assert_near!(
                pair.solve(ivp.linear_solver(linear)).final_state()[0],
                1f64.sin(),
                pair.bound(),
                (pair, linear)
            );
        }
    }
}

#[test]
fn an_undeclared_jump_late_in_a_long_span_is_passed() {
    for pair in pairs() {
        let feed = |t: f64, y: &[f64], dy: &mut [f64]| dy[0] = 0.01 * f64::from(t >= 9.2e7) - 1e-5 * y[0];
        let slow = pair.expect(Ivp::from_fn(feed, &[0.0], (0.0, 1.84e8)));
        assert_near!(slow.final_state()[0], 1000.0, 1e-3, pair);
        assert!(slow.stats().steps < 1000, "{pair:?} {:?}", slow.stats());
        for jump in [1.2e6, 3.3e9] {
            let step = ode!([jump: f64] |t, y, dy| dy[0] = f64::from(t >= jump) - y[0]);
            let fast = pair.expect(Ivp::new(step, &[0.0], (0.0, 2.0 * jump)));
            assert_near!(fast.final_state()[0], 1.0, 1e-6, (pair, jump));
            assert!(fast.stats().steps < 1000, "{pair:?} {:?}", fast.stats());
        }
    }
}

/// `value()` hides a dependence from the derivatives, as a table look-up does.
#[test]
fn dependence_hidden_from_the_derivatives_costs_no_accuracy() {
    let in_time = ode!(|t, y, dy| dy[0] = -100.0 * (y[0] - t.value().cos()) - t.value().sin());
    let in_state = ode!(|_, y, dy| dy[0] = S::from(-y[0].value().powi(2)));
    let stiffly = ode!(|t, y, dy| dy[0] = -1000.0 * (y[0].value() - t.cos()) - t.sin());
    for pair in pairs() {
        assert_near!(pair.solve(Ivp::new(in_time, &[1.0], (0.0, 2.0))).final_state()[0], 2f64.cos(), 1e-7, pair);
        assert_near!(
            pair.solve(Ivp::new(in_state, &[1.0], (0.0, 2.0))).final_state()[0],
            1.0 / 3.0,
            pair.bound(),
            pair
        );
        assert_near!(pair.solve(Ivp::new(stiffly, &[1.0], (0.0, 2.0))).final_state()[0], 2f64.cos(), 1e-7, pair);
    }
}

#[test]
fn the_default_step_limit_allows_a_million_steps() {
    let ivp =
        || Ivp::new(ode!(|_, y, dy| dy[0] = -y[0]), &[1.0], (0.0, 1.0)).method(Method::Trapezoid).fixed_step(1e-6);
    assert_eq!(ivp().solve().unwrap().stats().steps, 1_000_000);
    let failure = ivp().max_steps(10).solve().unwrap_err();
    assert_eq!((failure.kind(), failure.solution().unwrap().stats().steps), (ErrorKind::LimitReached, 10));
}
