//! Steady states: settled in every component, or an error.

use crate::common::max_difference;
use halode::problems::StiffProblem;
use halode::{ErrorKind, Ode, steady_state};

#[test]
fn conserved_quantities_keep_their_values() {
    let robertson = steady_state(StiffProblem::Rober, 0.0, &[1.5, 0.0, 0.5]).unwrap();
    assert!(robertson.residual() <= 1e-12 && max_difference(robertson.x(), &[0.0, 0.0, 2.0]) < 1e-9);
    let cycle =
        ode!(|_, y, dy| (dy[0], dy[1], dy[2]) =
            (0.7 * y[2] - 0.1 * y[0], 0.1 * y[0] - 0.3 * y[1], 0.3 * y[1] - 0.7 * y[2]));
    assert!(max_difference(steady_state(cycle, 0.0, &[31.0, 0.0, 0.0]).unwrap().x(), &[21.0, 7.0, 3.0]) < 1e-9);
}

#[track_caller]
fn assert_never_settles(ode: impl Ode, y0: &[f64]) {
    let failure = steady_state(ode, 0.0, y0).unwrap_err();
    assert!(failure.kind() == ErrorKind::NoConvergence && failure.to_string().contains("y["), "{failure}");
}

#[test]
fn endless_growth_is_no_steady_state_however_its_rate_rounds() {
    assert_never_settles(ode!(|_, _, dy| dy[0] = S::from(1.0)), &[0.0]);
    assert_never_settles(ode!(|_, y, dy| (dy[0], dy[1]) = (1.0 - y[0] + y[1], y[0] - y[1])), &[0.0; 2]);
    for k in [0.3, 1.0, 7e3] {
        assert_never_settles(
            ode!([k: f64] |_, y, dy| (dy[0], dy[1]) = (1.0 + k * (y[1] - y[0]), 1.0 + k * (y[0] - y[1]))),
            &[0.0; 2],
        );
        assert_never_settles(
            ode!([k: f64] |_, y, dy| (dy[0], dy[1]) = (1.0 + k * y[1] - k * y[0], k * y[0] - k * y[1])),
            &[1.0; 2],
        );
    }
}

#[test]
fn a_rate_that_fades_is_no_steady_state() {
    assert_never_settles(ode!(|_, y, dy| dy[0] = (-y[0]).exp()), &[0.0]);
    assert_never_settles(ode!(|_, y, dy| dy[0] = 1.0 - y[0] / (1.0 + y[0])), &[0.0]);
    assert_never_settles(ode!(|_, y, dy| dy[0] = 1.0 - y[0].tanh()), &[0.0]);
    assert_never_settles(ode!(|_, y, dy| dy[0] = 1.0 / (1.0 + y[0] * y[0])), &[1.0]);
    assert_never_settles(ode!(|_, y, dy| (dy[0], dy[1]) = (1e6 - y[0], (-y[1]).exp())), &[0.0; 2]);
}

#[test]
fn an_oscillation_is_no_steady_state() {
    // Three species that chase each other, with their sum conserved.
    let chase = ode!(|_, y, dy| (0..3).for_each(|i| dy[i] = y[i] * (y[(i + 1) % 3] - y[(i + 2) % 3])));
    assert_never_settles(chase, &[0.6, 0.3, 0.1]);
}

#[test]
fn a_slow_component_settles_too() {
    assert_near!(steady_state(ode!(|_, y, dy| dy[0] = 1e-13 * (1.0 - y[0])), 0.0, &[0.0]).unwrap().x()[0], 1.0, 1e-12);
    for rate in [1e-12, 1e-30] {
        let two_speeds =
            ode!([rate: f64] |_, y, dy| (dy[0], dy[1]) = (1.0 - y[0], rate * (1.0 - 2.0 * y[1] / (1.0 + y[1]))));
        assert!(max_difference(steady_state(two_speeds, 0.0, &[0.0; 2]).unwrap().x(), &[1.0; 2]) < 1e-10);
    }
}

/// A + B ⇌ C from `(K, K, 0)` leaves `A² = K (K - A)`.
#[test]
fn an_equilibrium_is_found_at_any_scale() {
    for k in [1e-14, 1e-30, 1.0, 1e20] {
        let binding = ode!([k: f64] |_, y, dy| {
            dy[2] = y[0] * y[1] / k - y[2];
            (dy[0], dy[1]) = (-dy[2], -dy[2]);
        });
        assert_near!(steady_state(binding, 0.0, &[k, k, 0.0]).unwrap().x()[0] / k, 0.5 * (5f64.sqrt() - 1.0), 1e-10, k);
    }
}
