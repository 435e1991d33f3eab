//! Switches, resets and events, against closed forms.

use super::{assert_derivatives, difference};
use crate::common::pairs;
use halode::{Event, Ivp, MassMatrix, ParametricOde};

const TIMES: [f64; 4] = [0.3, 1.0, 1.7, 3.0];

/// What an inflow of 1 from `start` on has added to a tank that drains at `rate`.
fn filled(rate: f64, start: f64, t: f64) -> f64 {
    -(-rate * (t - start).max(0.0)).exp_m1() / rate
}

#[test]
fn an_infusion_whose_start_and_length_are_parameters() {
    let ode =
        parametric!(|t, y, p, dy| dy[0] = if t > p[0] && t < p[0] + p[1] { 2.0 - p[2] * y[0] } else { -p[2] * y[0] });
    let exact =
        |x: &[f64], t: f64| x[3] * (-x[2] * t).exp() + 2.0 * (filled(x[2], x[0], t) - filled(x[2], x[0] + x[1], t));
    for declared in [&[][..], &[0.5, 1.1, 1.4]] {
        let ivp =
            || Ivp::parametric(ode, &[1.0], &[0.5, 0.9, 1.2], (0.0, 3.0)).discontinuities(declared).save_at(&TIMES);
        assert_derivatives(ivp, &[0.5, 0.9, 1.2, 1.0], 3e-7, |x| TIMES.map(|t| exact(x, t)).to_vec());
    }
}

#[test]
fn a_period_that_is_a_parameter_and_a_kink() {
    let ode = parametric!(|t, _, p, dy| (dy[0], dy[1]) = ((t / p[0]).floor(), (t - p[1]).max(0.0)));
    let ivp = || Ivp::parametric(ode, &[0.0, 0.0], &[0.45, 0.8], (0.0, 3.0)).save_at(&TIMES);
    let exact = |x: &[f64], t: f64| {
        [
            x[2] + (1..9).map(|k| (t - f64::from(k) * x[0]).max(0.0)).sum::<f64>(),
            x[3] + 0.5 * (t - x[1]).max(0.0).powi(2),
        ]
    };
    assert_derivatives(ivp, &[0.45, 0.8, 0.0, 0.0], 1e-7, |x| TIMES.iter().flat_map(|&t| exact(x, t)).collect());
}

/// The doses fall on the start, on a saved time and on the end.
#[test]
fn timed_resets_that_read_the_parameters() {
    let ode = parametric!(|_, y, p, dy| dy[0] = -p[0] * y[0]);
    let dose = || Event::at_times(&[0.0, 1.0, 3.0]).reset_with(|_, y, p| y[0] = y[0].sqrt() + p[1] * p[1]);
    let ivp = || Ivp::parametric(ode, &[2.0], &[0.8, 1.5], (0.0, 3.0)).event(dose()).save_at(&TIMES);
    assert_derivatives(ivp, &[0.8, 1.5, 2.0], 5e-7, |x| {
        let (dosed, decay) = (|y: f64| y.sqrt() + x[1] * x[1], |t: f64| (-x[0] * t).exp());
        let second = dosed(dosed(x[2]) * decay(1.0));
        vec![dosed(x[2]) * decay(0.3), second, second * decay(0.7), dosed(second * decay(2.0))]
    });
}

fn ball() -> impl ParametricOde + Copy {
    parametric!(|_, y, p, dy| (dy[0], dy[1]) = (y[1], -p[0]))
}

/// The time and the speed of the first impact on a floor at `x[2]`.
fn impact(x: &[f64]) -> (f64, f64) {
    let speed = (x[4] * x[4] + 2.0 * x[0] * (x[3] - x[2])).sqrt();
    ((x[4] + speed) / x[0], speed)
}

const BALL: [f64; 5] = [3.0, 0.8, 0.0, 1.0, 0.2];

fn bouncing<'a>(event: impl FnOnce(Event<'a>) -> Event<'a>) -> Ivp<'a, impl ParametricOde> {
    Ivp::parametric(ball(), &BALL[3..], &BALL[..3], (0.0, 3.0))
        .event(event(Event::when_with(|_, y, p| y[0] - p[2]).falling()))
}

#[test]
fn a_bouncing_ball() {
    let exact = |x: &[f64], t: f64| {
        let ((mut next, mut speed), mut start) = (impact(x), [0.0, x[3], x[4]]);
        while next < t {
            speed *= x[1];
            (start, next) = ([next, x[2], speed], next + 2.0 * speed / x[0]);
        }
        let flight = t - start[0];
        [start[1] + flight * (start[2] - 0.5 * x[0] * flight), start[2] - x[0] * flight]
    };
    let ivp = || bouncing(|floor| floor.reset_with(|_, y, p| y[1] *= -p[1])).save_at(&TIMES);
    assert_derivatives(ivp, &BALL, 1e-6, |x| TIMES.iter().flat_map(|&t| exact(x, t)).collect());
}

#[test]
fn the_state_at_an_event_moves_with_its_time() {
    assert_derivatives(|| bouncing(Event::terminal), &BALL, 3e-7, |x| vec![x[2], -impact(x).1]);
    let stopped = || bouncing(|floor| floor.reset_with(|t, y, p| y[1] *= t * p[1]).terminal());
    assert_derivatives(stopped, &BALL, 3e-7, |x| vec![x[2], -impact(x).1 * impact(x).0 * x[1]]);
    for pair in pairs() {
        let solution = pair.solve(bouncing(|floor| floor).sensitivities().initial_sensitivities());
        for input in 0..5 {
            let exact = difference(&|x| vec![impact(x).0, x[2], -impact(x).1], &BALL, input, 1e-4);
            assert_near!(solution.event_time_sensitivity(0, input), exact[0], 3e-7, (pair, input));
            (0..2)
                .for_each(|i| assert_near!(solution.event_sensitivity(0, input)[i], exact[i + 1], 3e-7, (pair, input)));
        }
    }
}

#[test]
fn an_event_declares_a_branch_on_the_state() {
    let ode = parametric!(|_, y, p, dy| dy[0] = if y[0] > p[0] { -p[1] * y[0] } else { -0.2 * y[0] });
    let ivp = || {
        Ivp::parametric(ode, &[2.0], &[1.0, 1.3], (0.0, 3.0))
            .event(Event::when_with(|_, y, p| y[0] - p[0]))
            .save_at(&TIMES)
    };
    assert_derivatives(ivp, &[1.0, 1.3, 2.0], 5e-7, |x| {
        let crossing = (x[2] / x[0]).ln() / x[1];
        TIMES.map(|t| x[2] * (-x[1] * t.min(crossing) - 0.2 * (t - crossing).max(0.0)).exp()).to_vec()
    });
}

/// `f` at a computed state says little about the slope of a stiff component, on which the time of the event hangs.
#[test]
fn an_event_on_a_stiff_component() {
    let ode =
        parametric!(|_, y, p, dy| (dy[0], dy[1], dy[2]) = (-p[0] * y[0], 1e10 * (y[0] * y[0] - y[1]), S::from(0.0)));
    let note = || Event::when(|_, y| y[1] - 0.25 - y[2]).falling().reset(|t, y| y[2] = t);
    let ivp = || Ivp::parametric(ode, &[1.0, 1.0, 0.0], &[0.6], (0.0, 3.0)).event(note());
    assert_derivatives(ivp, &[0.6, 1.0, 1.0, 0.0], 3e-6, |x| {
        let y = x[1] * (-3.0 * x[0]).exp();
        vec![y, y * y, (x[1] / (0.25 + x[3]).sqrt()).ln() / x[0]]
    });
}

/// The algebraic component is a flow. It jumps at the switch and at the reset, and the event watches it.
#[test]
fn a_dae_with_a_switch_and_a_reset() {
    let ode = parametric!(|t, y, p, dy| {
        dy[0] = -y[1];
        dy[1] = y[1].sinh() - (y[0] * if t > p[0] { p[1] } else { S::from(0.25) }).sinh();
    });
    let refill = || Event::when(|_, y| y[1] - 0.2).falling().reset_with(|_, y, p| y[0] += p[2]);
    let ivp = || {
        let ivp = Ivp::parametric(ode, &[1.5, 0.0], &[0.5, 1.1, 1.2], (0.0, 3.0)).save_at(&TIMES);
        ivp.mass_matrix(MassMatrix::diagonal(&[1.0, 0.0])).event(refill())
    };
    let exact = |x: &[f64], t: f64| {
        let at_switch = x[3] * (-0.25 * x[0]).exp();
        let refilled = x[0] + (5.0 * x[1] * at_switch).ln() / x[1];
        let (start, level, rate) = match t {
            t if t < x[0] => (0.0, x[3], 0.25),
            t if t < refilled => (x[0], at_switch, x[1]),
            _ => (refilled, 0.2 / x[1] + x[2], x[1]),
        };
        [1.0, rate].map(|factor| factor * level * (-rate * (t - start)).exp())
    };
    assert_derivatives(ivp, &[0.5, 1.1, 1.2, 1.5, 0.0], 2e-6, |x| TIMES.iter().flat_map(|&t| exact(x, t)).collect());
}

#[test]
fn a_kink_in_the_state_needs_no_event() {
    let ode = parametric!(|_, y, p, dy| dy[0] = if y[0] > p[0] { -p[0] } else { -y[0] });
    let ivp = || Ivp::parametric(ode, &[2.0], &[0.9], (0.0, 3.0)).save_at(&TIMES);
    let exact =
        |x: &[f64], t: f64| if t < x[1] / x[0] - 1.0 { x[1] - x[0] * t } else { x[0] * (x[1] / x[0] - 1.0 - t).exp() };
    assert_derivatives(ivp, &[0.9, 2.0], 3e-6, |x| TIMES.map(|t| exact(x, t)).to_vec());
}

/// A dose binds at once, and for that moment the derivative by its time is 1e5.
#[test]
fn a_moving_dose_starts_a_fast_transient() {
    let ode = parametric!(|_, y, _, dy| (dy[0], dy[1], dy[2]) = (-1e5 * y[0], -1e5 * y[0] * y[1] * y[1], y[1]));
    let ivp = || {
        let dose = Event::when_with(|t, _, p| t - p[0]).reset(|_, y| y[0] += 1.0);
        Ivp::parametric(ode, &[0.0, 1.0, 0.0], &[1.2], (0.0, 3.0)).event(dose)
    };
    assert_derivatives(ivp, &[1.2, 0.0, 1.0, 0.0], 3e-5, |x| {
        let [before, after] = [x[1], x[1] + 1.0].map(|bound| 1.0 / (1.0 / x[2] + bound));
        vec![0.0, after, x[3] + before * x[0] + after * (3.0 - x[0])]
    });
}

#[test]
fn a_kink_in_an_algebraic_equation() {
    let ode = parametric!(|_, y, p, dy| (dy[0], dy[1]) = (-y[1], y[1] - y[0].min(p[0])));
    let ivp = || {
        Ivp::parametric(ode, &[2.0, 0.0], &[0.9], (0.0, 3.0))
            .mass_matrix(MassMatrix::diagonal(&[1.0, 0.0]))
            .save_at(&TIMES)
    };
    let exact = |x: &[f64], t: f64| {
        if t < x[1] / x[0] - 1.0 { [x[1] - x[0] * t, x[0]] } else { [x[0] * (x[1] / x[0] - 1.0 - t).exp(); 2] }
    };
    assert_derivatives(ivp, &[0.9, 2.0, 0.0], 1e-5, |x| TIMES.iter().flat_map(|&t| exact(x, t)).collect());
}

#[test]
fn a_thermostat_with_a_flag_in_the_state() {
    let ode = parametric!(|_, y, p, dy| dy[0] = if y[1] > 0.5 { p[0] - y[0] } else { -y[0] });
    let flip = || {
        Event::when_with(|_, y, p| if y[1] > 0.5 { y[0] - p[1] } else { 0.6 - y[0] })
            .rising()
            .reset(|_, y| y[1] = f64::from(y[1] < 0.5))
    };
    let ivp = || Ivp::parametric(ode, &[0.0, 1.0], &[2.0, 1.0], (0.0, 1.4)).event(flip());
    assert_derivatives(ivp, &[2.0, 1.0, 0.0, 1.0], 1e-6, |x| {
        let on_again = ((x[0] - x[2]) / (x[0] - x[1]) * x[1] / 0.6).ln();
        vec![x[0] + (0.6 - x[0]) * (on_again - 1.4).exp(), 1.0]
    });
}

/// An optimiser leaves a parameter at such a bound. The first dose also meets the kink of `max`.
#[test]
fn tiny_inputs_of_a_reset() {
    let ode = parametric!(|_, y, p, dy| (dy[0], dy[1]) = (p[0] - y[0], S::from(0.0)));
    let dose =
        || Event::at_times(&[0.0, 1.0]).reset_with(|_, y, p| (y[0], y[1]) = (0.5 * y[0].max(0.0) + 1.0, y[1] + p[1]));
    let ivp = || Ivp::parametric(ode, &[0.0, 1.0], &[1e-12; 2], (0.0, 1.0)).event(dose());
    assert_derivatives(ivp, &[1e-12, 1e-12, 0.0, 1.0], 3e-7, |x| {
        vec![0.5 * (x[0] + (0.5 * x[2] + 1.0 - x[0]) * (-1f64).exp()) + 1.0, x[3] + 2.0 * x[1]]
    });
}

#[test]
fn a_closure_with_a_declared_branch() {
    let ivp = Ivp::from_fn(|_, y, dy| dy[0] = if y[0] > 1.0 { -1.3 * y[0] } else { -0.2 * y[0] }, &[2.0], (0.0, 3.0));
    let solution = ivp.rtol(1e-8).event(Event::when(|_, y| y[0] - 1.0)).sensitivities().solve().unwrap();
    assert_near!(solution.final_sensitivity(0)[0] / solution.final_state()[0], 0.1 / 1.3, 1e-6);
}

#[test]
fn backward_in_time_from_afar_through_a_switch_and_an_event() {
    let ode = parametric!(|t, y, p, dy| dy[0] = if t > p[0] { p[1] * y[0] } else { 2.0 * y[0] });
    let ivp = || {
        Ivp::parametric(ode, &[1.0], &[99.5, 0.8], (100.0, 98.0))
            .event(Event::when(|_, y| y[0] - 0.1).reset(|_, y| y[0] = 1.0))
    };
    assert_derivatives(ivp, &[99.5, 0.8, 1.0], 1e-6, |x| {
        vec![10.0 * x[2] * (x[1] * (x[0] - 100.0) + 2.0 * (98.0 - x[0])).exp()]
    });
}

/// In either half the other formula, or an infinite quotient, would stand in a script of `f`.
#[test]
fn a_quotient_that_is_undefined_for_a_while() {
    let guarded = parametric!(|_, y, p, dy| {
        let square = y[0].powi(3) / y[0];
        (dy[0], dy[1]) = (-p[0] * y[0], if square.is_finite() { square } else { S::from(0.0) });
    });
    let saturated = parametric!(|_, y, p, dy| (dy[0], dy[1]) = (-p[0] * y[0], 1.0 / (1.0 + (0.5 / y[0]).powi(2))));
    let (emptied, exact) =
        (|| Event::at_times(&[1.0]).reset(|_, y| y[0] = 0.0), |x: &[f64]| (x[1] * (-x[0]).exp()).powi(2));
    let ivp = || Ivp::parametric(guarded, &[1.0, 0.0], &[0.7], (0.0, 2.0)).event(emptied());
    let found = super::linear_gradient(ivp().rtol(1e-8), halode::GradientWay::Adjoint).unwrap().parameters()[0]
        / super::weight(0, 1);
    assert_near!(found, difference(&|x| vec![(x[1] * x[1] - exact(x)) / (2.0 * x[0])], &[0.7, 1.0], 0, 1e-4)[0], 1e-7);
    let ivp = || Ivp::parametric(saturated, &[1.0, 0.0], &[0.7], (0.0, 2.0)).event(emptied());
    let found = super::linear_gradient(ivp().rtol(1e-8), halode::GradientWay::Adjoint).unwrap().parameters()[0]
        / super::weight(0, 1);
    assert_near!(
        found,
        difference(&|x| vec![(1.25 / (0.25 + exact(x))).ln() / (2.0 * x[0])], &[0.7, 1.0], 0, 1e-4)[0],
        1e-7
    );
}
