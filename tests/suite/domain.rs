//! Right-hand sides that are NaN just outside their domain.

use crate::common::pairs;
use halode::{ErrorKind, Ivp, Method, Ode, Scalar, jacobian};

/// `x`, or its positive part in a model whose author has guarded it.
fn guard<S: Scalar>(x: S, is_guarded: bool) -> S {
    if is_guarded { x.max(S::from(0.0)) } else { x }
}

/// The last component is right, in at most twice the steps of the guarded model, for a closure too.
#[track_caller]
fn assert_needs_no_guard<F: Ode + Copy>(model: impl Fn(bool) -> F, y0: &[f64], end: f64, exact: f64, bound: f64) {
    for pair in pairs() {
        let generic = |is_guarded| pair.expect(Ivp::new(model(is_guarded), y0, (0.0, end)));
        let declared = |is_guarded| pair.expect(Ivp::new(model(is_guarded), y0, (0.0, end)).non_negative(&[0, 1]));
        let closure = |is_guarded| {
            let ode = model(is_guarded);
            pair.expect(Ivp::from_fn(move |t, y, dy| ode.rhs(t, y, dy), y0, (0.0, end)))
        };
        for (way, [bare, guarded]) in
            [[false, true].map(generic), [false, true].map(declared), [false, true].map(closure)]
                .into_iter()
                .enumerate()
        {
            let bound = if pair.is_second_order() { 10.0 * bound } else { bound };
            assert_near!(bare.final_state()[y0.len() - 1], exact, bound, (pair, way));
            let steps = [bare.stats().steps, guarded.stats().steps];
            assert!(steps[0] <= 2 * steps[1], "{pair:?} {way} {steps:?}");
        }
    }
}

#[test]
fn a_power_of_a_species_that_decays_to_zero() {
    for rate in [1.0, 100.0] {
        let model = |is_guarded| {
            ode!([rate: f64, is_guarded: bool] |_, y, dy| {
                (dy[0], dy[1]) = (-rate * y[0], rate * guard(y[0], is_guarded).powf(1.5));
            })
        };
        assert_needs_no_guard(model, &[1.0, 0.0], 100.0, 2.0 / 3.0, 5e-6);
    }
}

/// The value is SciPy's, by Radau at `rtol = 1e-12`.
#[test]
fn a_power_of_a_species_that_starts_at_zero() {
    let model = |is_guarded| {
        ode!([is_guarded: bool] |t, y, dy| {
            (dy[0], dy[1], dy[2]) = (-t.powi(6) * y[0], 1.0 - y[0] - y[1], guard(y[1], is_guarded).powf(1.5));
        })
    };
    assert_needs_no_guard(model, &[1.0, 0.0, 0.0], 2.0, 0.13789, 1e-5);
}

#[test]
fn a_tank_that_drains_in_finite_time() {
    let model = |is_guarded| {
        ode!([is_guarded: bool] |_, y, dy| {
            dy[1] = guard(y[0], is_guarded).sqrt();
            dy[0] = -dy[1];
        })
    };
    assert_needs_no_guard(model, &[1.0, 0.0], 5.0, 1.0, 1e-7);
}

/// The second component is the integral of `-ln a` from 0 to 1.
#[test]
fn an_entropy_term_of_a_species_that_decays_to_zero() {
    let entropy = ode!(|_, y, dy| (dy[0], dy[1]) = (-50.0 * y[0], -50.0 * y[0] * y[0].ln()));
    for pair in pairs() {
        let solution = pair.expect(Ivp::new(entropy, &[1.0, 0.0], (0.0, 100.0)));
        assert_near!(solution.final_state()[1], 1.0, if pair.is_second_order() { 5e-5 } else { 3e-6 }, pair);
        assert!(solution.stats().steps < 1500, "{pair:?} {:?}", solution.stats());
    }
}

/// `y = sin t` until it reaches 1.
#[test]
fn an_edge_that_is_not_at_zero() {
    for pair in pairs() {
        let [bare, guarded] = [false, true].map(|is_guarded| {
            let arc = ode!([is_guarded: bool] |_, y, dy| dy[0] = guard(1.0 - y[0] * y[0], is_guarded).sqrt());
            pair.expect(Ivp::new(arc, &[0.0], (0.0, 5.0)))
        });
        assert_near!(bare.final_state()[0], 1.0, 5e-6, pair);
        assert!(bare.stats().steps <= 2 * guarded.stats().steps, "{pair:?} {:?}", bare.stats());
    }
}

#[test]
fn clipping_to_zero_does_not_make_a_nan() {
    let logistic = ode!(|_, a, da| da[0] = -100.0 * a[0] * (1.0 - 1e-20 / a[0]));
    for pair in pairs() {
        let solution = pair.expect(Ivp::new(logistic, &[1.0], (0.0, 10.0)).non_negative(&[0]));
        assert_near!(solution.final_state()[0], 1e-20, 1e-9, pair);
    }
}

#[test]
fn a_state_that_truly_leaves_the_domain_is_an_error_that_names_it() {
    let draining = ode!(|_, y, dy| (dy[0], dy[1], dy[2]) = (-y[0], S::from(-1.0), y[1].sqrt()));
    for pair in pairs() {
        let failure = pair.apply(Ivp::new(draining, &[1.0, 1.0, 0.0], (0.0, 2.0))).solve().unwrap_err();
        assert_eq!(failure.kind(), ErrorKind::NotFinite, "{pair:?} {failure}");
        assert_near!(failure.time().unwrap(), 1.0, 1e-7, pair);
        let (message, steps) = (failure.to_string(), failure.solution().unwrap().stats().steps);
        assert!(
            message.contains("y[1]") && message.contains("f(t, y)[2]") && steps < 2000,
            "{pair:?} {steps} {message}"
        );
    }
}

#[test]
fn a_jacobian_is_mended_entry_by_entry() {
    let overflowing = ode!(|_, y, dy| (dy[0], dy[1]) = (1.0 / (1.0 + y[0].exp()), 1e6 - 3.0 * y[1]));
    let matrix = jacobian(overflowing, 0.0, &[800.0, 0.0]).unwrap();
    assert_eq!((matrix.get(0, 0), matrix.get(1, 1)), (Some(&0.0), Some(&-3.0)));
    for edge in [1.0, -1.0] {
        let slope = jacobian(ode!(|_, y, dy| dy[0] = y[0].asin()), 0.0, &[edge]).unwrap().data()[0];
        assert!(slope > 1e3 && slope.is_finite(), "{slope}");
    }
}

/// `y' = -y / (K + y)` has `y + K ln y = 1 - t`, so nothing is left by `t = 3`. Beyond the pole at `-K` it would fall on.
#[test]
fn a_step_does_not_leap_the_pole_of_a_saturated_rate() {
    for half_saturation in [1e-2, 1e-3, 1e-4, 1e-5] {
        for rtol in [1e-2, 1e-3, 1e-4] {
            let uptake = ode!([half_saturation: f64] |_, y, dy| dy[0] = -y[0] / (half_saturation + y[0]));
            let ivp = || Ivp::new(uptake, &[1.0], (0.0, 3.0)).rtol(rtol).atol(1e-8);
            let others = [ivp(), ivp().method(Method::Tsit5)].map(|ivp| ivp.solve().unwrap());
            for solution in pairs().map(|pair| pair.expect(ivp())).chain(others) {
                assert_near!(solution.final_state()[0], 0.0, 1e-7, (solution.method(), half_saturation, rtol));
            }
        }
    }
}
