//! Smooth problems, against closed forms and published values.

use super::{assert_derivatives, by_inputs, linear_gradient};
use crate::common::pairs;
use halode::{GradientWay, Ivp, MassMatrix, Method, ParametricOde};

const TIMES: [f64; 4] = [0.0, 0.4, 1.3, 2.0];
const WAYS: [GradientWay; 2] = [GradientWay::Forward, GradientWay::Adjoint];

fn robertson() -> impl ParametricOde + Copy {
    parametric!(|_, y, p, dy| {
        dy[0] = -p[0] * y[0] + p[1] * y[1] * y[2];
        dy[2] = p[2] * y[1] * y[1];
        dy[1] = -dy[0] - dy[2];
    })
}

#[test]
fn logistic_growth_in_either_direction_of_time() {
    let ode = parametric!(|_, y, p, dy| dy[0] = p[0] * y[0] * (1.0 - y[0] / p[1]));
    for direction in [1.0, -1.0] {
        let times = TIMES.map(|t| direction * t);
        let ivp = || Ivp::parametric(ode, &[0.3], &[1.5, 2.0], (0.0, times[3])).save_at(&times);
        assert_derivatives(ivp, &[1.5, 2.0, 0.3], 5e-7, |x| {
            times.map(|t| x[1] / (1.0 + (x[1] / x[2] - 1.0) * (-x[0] * t).exp())).to_vec()
        });
    }
}

#[test]
fn a_stiff_component_follows_a_forcing() {
    let ode = parametric!(|t, y, p, dy| {
        dy[0] = -1e6 * p[0] * (y[0] - (p[1] * t).sin()) + p[1] * (p[1] * t).cos();
        dy[1] = y[0];
    });
    let ivp = || Ivp::parametric(ode, &[0.0, 0.0], &[1.0, 2.0], (0.0, 2.0)).save_at(&TIMES[1..]);
    let exact = |x: &[f64], t: f64| [(x[1] * t).sin(), x[3] + (1.0 - (x[1] * t).cos()) / x[1] + 1e-6 * x[2] / x[0]];
    assert_derivatives(ivp, &[1.0, 2.0, 0.0, 0.0], 5e-7, |x| TIMES[1..].iter().flat_map(|&t| exact(x, t)).collect());
}

/// The state rests, so nothing but the sensitivity's own error control resolves it.
#[test]
fn a_parameter_of_zero_is_under_error_control() {
    let ode = parametric!(|t, y, p, dy| dy[0] = 1.0 - y[0] + p[0] * (20.0 * t).sin());
    let ivp = || Ivp::parametric(ode, &[1.0], &[0.0], (0.0, 2.0)).save_at(&TIMES);
    let response = |t: f64| ((20.0 * t).sin() - 20.0 * (20.0 * t).cos() + 20.0 * (-t).exp()) / 401.0;
    assert_derivatives(ivp, &[0.0, 1.0], 2e-7, |x| {
        TIMES.map(|t| 1.0 + (x[1] - 1.0) * (-t).exp() + x[0] * response(t)).to_vec()
    });
}

#[test]
fn mass_matrices_diagonal_and_full() {
    let ode = parametric!(|_, y, p, dy| (dy[0], dy[1]) = (-2.0 * p[0] * y[0] - p[2] * p[1] * y[1], -0.5 * p[1] * y[1]));
    for coupling in [0.0, 1.0] {
        let (mass, p) = (MassMatrix::dense(&[[2.0, coupling], [0.0, 0.5]]), [1.0, 3.0, coupling]);
        let ivp = || Ivp::parametric(ode, &[1.0, 2.0], &p, (0.0, 2.0)).mass_matrix(mass.clone()).save_at(&TIMES);
        let exact = |x: &[f64], t: f64| {
            let (slow, fast) = ((-x[0] * t).exp(), (-x[1] * t).exp());
            [x[3] * slow + 0.5 * (coupling - x[2]) * x[1] * x[4] * (fast - slow) / (x[0] - x[1]), x[4] * fast]
        };
        assert_derivatives(ivp, &[1.0, 3.0, coupling, 1.0, 2.0], 5e-7, |x| {
            TIMES.iter().flat_map(|&t| exact(x, t)).collect()
        });
    }
}

/// The differential variable is the sum of the two components, and the guess of their ratio is poor.
#[test]
fn the_consistent_start_of_a_dae_depends_on_the_parameters() {
    let ode = parametric!(|t, y, p, dy| {
        dy[0] = -p[0] * (y[0] + y[1]);
        dy[1] = dy[0] + y[1].powi(3) - (p[1] * y[0] * (1.0 + t)).powi(3);
    });
    let mass = MassMatrix::dense(&[[1.0, 1.0], [1.0, 1.0]]);
    let ivp = || Ivp::parametric(ode, &[1.0, 2.0], &[0.7, 0.5], (0.0, 2.0)).mass_matrix(mass.clone()).save_at(&TIMES);
    let exact = |x: &[f64], t: f64| {
        [1.0, x[1] * (1.0 + t)].map(|share| share * (x[2] + x[3]) * (-x[0] * t).exp() / (1.0 + x[1] * (1.0 + t)))
    };
    assert_derivatives(ivp, &[0.7, 0.5, 1.0, 2.0], 5e-7, |x| TIMES.iter().flat_map(|&t| exact(x, t)).collect());
}

/// The output of `cvsRoberts_FSA_dns` in SUNDIALS, which runs at `rtol = 1e-4`.
#[test]
fn robertson_gives_the_printed_values_of_sundials() {
    const PRINTED: [[[f64; 3]; 3]; 3] = [
        [
            [-3.5595e-01, 3.9025e-04, 3.5556e-01],
            [9.5431e-08, -2.1309e-10, -9.5218e-08],
            [-1.5833e-11, -5.2900e-13, 1.6362e-11],
        ],
        [
            [-4.2475e+00, 4.5913e-05, 4.2475e+00],
            [1.3731e-05, -2.3573e-10, -1.3730e-05],
            [-2.2883e-09, -1.1380e-13, 2.2884e-09],
        ],
        [
            [-1.5748e+00, -2.7619e-06, 1.5748e+00],
            [6.2870e-06, 1.1002e-11, -6.2870e-06],
            [-1.0478e-09, -4.5362e-15, 1.0478e-09],
        ],
    ];
    let ivp =
        || Ivp::parametric(robertson(), &[1.0, 0.0, 0.0], &[0.04, 1e4, 3e7], (0.0, 4e4)).atol([1e-9, 1e-14, 1e-9]);
    for pair in pairs() {
        let solution = pair.expect(ivp().save_at(&[0.4, 40.0, 4e4]).sensitivities());
        for (index, j, i) in (0..27).map(|at| (at / 9, at / 3 % 3, at % 3)) {
            assert_near!(solution.sensitivity(index, j)[i] / PRINTED[index][j][i], 1.0, 4e-4, (pair, index, j, i));
        }
        let gradient = pair.apply(ivp()).gradient_way(GradientWay::Adjoint).gradient(|_, y, derivative| {
            derivative[1] = 1.0;
            y[1]
        });
        for (found, printed) in gradient.unwrap().parameters().iter().zip(PRINTED[2]) {
            assert_near!(found / printed[1], 1.0, 4e-4, pair);
        }
    }
}

/// A power of two changes no rounding, so the results must agree to the last digits.
#[test]
fn the_unit_of_a_parameter_does_not_matter() {
    struct Scaled(f64);
    impl ParametricOde for Scaled {
        fn rhs<S: halode::Scalar>(&self, t: S, y: &[S], p: &[S], dy: &mut [S]) {
            robertson().rhs(t, y, &[p[0] / self.0, p[1] * self.0, p[2] / self.0 + 3e7], dy);
        }
    }
    for (method, way) in [Method::Qndf, Method::Rodas5P]
        .into_iter()
        .flat_map(|method| [(method, GradientWay::Forward), (method, GradientWay::Adjoint)])
    {
        let [(plain, steps), (scaled, scaled_steps)] = [1.0, 2f64.powi(70)].map(|unit| {
            let ivp = Ivp::parametric(Scaled(unit), &[1.0, 0.0, 0.0], &[0.04 * unit, 1e4 / unit, 0.0], (0.0, 40.0));
            let gradient = linear_gradient(ivp.method(method), way).unwrap();
            let found = by_inputs(&gradient);
            (
                [found[0] * unit, found[1] / unit, found[2] * unit],
                gradient.solution().stats().steps + gradient.adjoint_stats().steps,
            )
        });
        (0..3).for_each(|j| assert_near!(scaled[j] / plain[j], 1.0, 1e-5, (method, way, j)));
        assert_near!(scaled_steps as f64 / steps as f64, 1.0, 0.1, (method, way));
    }
}

/// The tank is empty from `t = 2` on, and its level then dips below zero.
#[test]
fn the_edge_of_a_domain() {
    let ode = parametric!(|_, y, p, dy| (dy[0], dy[1]) = (-p[0] * y[0].sqrt(), p[1] * y[0].powf(1.5)));
    let ivp = || Ivp::parametric(ode, &[1.0, 0.0], &[1.0, 3.0], (0.0, 3.0)).rtol(1e-8).atol(1e-12);
    for way in [GradientWay::Forward, GradientWay::Adjoint] {
        let gradient = ivp().gradient_way(way).gradient(|_, y, derivative| {
            derivative[1] = 1.0;
            y[1]
        });
        // The loss is p₁ y₀² / 2p₀.
        by_inputs(&gradient.unwrap())
            .into_iter()
            .zip([-1.5, 0.5, 3.0, 1.0])
            .for_each(|(found, exact)| assert_near!(found, exact, 1e-6, way));
    }
}

/// The slope of the root is infinite at the start. With `u = √y`, the time is `-2u - 2p ln(1 - u/p)`.
#[test]
fn a_tank_that_starts_empty() {
    let ode = parametric!(|_, y, p, dy| dy[0] = p[0] - y[0].sqrt());
    for (method, way) in [Method::Qndf, Method::Rodas5P].into_iter().flat_map(|method| WAYS.map(|way| (method, way))) {
        let ivp =
            Ivp::parametric(ode, &[0.0], &[1.0], (0.0, 2.0 * 2f64.ln() - 1.0)).method(method).rtol(1e-8).atol(1e-12);
        let found = by_inputs(&linear_gradient(ivp, way).unwrap());
        [1.0 - 2f64.ln(), 0.5]
            .into_iter()
            .zip(found)
            .for_each(|(exact, found)| assert_near!(found / 1f64.sin(), exact, 1e-5, (method, way)));
    }
}

/// The state rests, and two of its components are 0 throughout.
#[test]
fn the_adjoint_resolves_what_the_state_does_not_excite() {
    let ode = parametric!(|_, y, p, dy| (dy[0], dy[1], dy[2]) = (p[0] - y[0] + y[1], 20.0 * y[2], -20.0 * y[1]));
    let ivp = Ivp::parametric(ode, &[1.0, 0.0, 0.0], &[1.0], (0.0, 2.0)).atol(1e-14).gradient_way(GradientWay::Adjoint);
    let gradient = ivp.gradient(|_, y, derivative| {
        derivative[0] = 1.0;
        y[0]
    });
    let exact = (40f64.sin() - 20.0 * 40f64.cos() + 20.0 * (-2f64).exp()) / 401.0;
    assert_near!(gradient.unwrap().initial_state()[2], exact, 2e-6);
}

/// The substrate is used up, and `y + K ln y` falls at the rate `V`.
#[test]
fn a_narrow_saturation_is_no_hidden_dependence() {
    let ode = parametric!(|_, y, p, dy| (dy[0], dy[1]) = (-p[0] * y[0] / (1e-6 + y[0]), y[0]));
    for way in WAYS {
        let ivp = Ivp::parametric(ode, &[1.0, 0.0], &[1.0], (0.0, 2.0)).rtol(1e-10).gradient_way(way);
        let gradient = ivp.gradient(|_, y, derivative| {
            derivative[1] = 1.0;
            y[1]
        });
        assert_near!(gradient.unwrap().parameters()[0], -0.500001, 1e-7, way);
    }
}

/// At the start the exponential overflows, and the hyperbolic tangent rounds to -1.
#[test]
fn the_tails_of_sigmoids() {
    let ode = parametric!(|t, _, p, dy| (dy[0], dy[1]) =
        (1.0 / (1.0 + (800.0 * (p[0] - t)).exp()), p[1] * (1.0 + (30.0 * (t - p[0])).tanh())));
    let ivp = || Ivp::parametric(ode, &[0.0, 0.0], &[1.0, 0.5], (0.0, 2.0));
    assert_derivatives(ivp, &[1.0, 0.5, 0.0, 0.0], 2e-6, |x| vec![x[2] + 2.0 - x[0], x[3] + 2.0 * x[1] * (2.0 - x[0])]);
}
