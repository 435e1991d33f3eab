//! What has no derivative is refused by name.

use super::linear_gradient;
use halode::{ErrorKind, Event, GradientWay, Ivp, MassMatrix, Method, ParametricOde};

#[track_caller]
fn assert_refused<'a, F>(ivp: impl Fn() -> Ivp<'a, F>, words: &str) {
    for method in [Method::Qndf, Method::Rodas5P, Method::KenCarp4] {
        for (way, rtol) in
            [GradientWay::Forward, GradientWay::Adjoint].into_iter().flat_map(|way| [(way, 1e-4), (way, 1e-9)])
        {
            let failure =
                linear_gradient(ivp().method(method).rtol(rtol), way).map(|gradient| gradient.loss()).unwrap_err();
            assert!(
                failure.kind() == ErrorKind::NotDifferentiable && failure.to_string().contains(words),
                "{method} {way:?} {rtol}: {failure:?}"
            );
        }
    }
}

fn decay<'a>() -> Ivp<'a, impl ParametricOde> {
    Ivp::parametric(parametric!(|_, y, p, dy| dy[0] = -p[0] * y[0]), &[1.0], &[1.0, 1.0], (0.0, 2.0))
}

#[test]
fn a_jump_of_f_in_the_state() {
    let ode = parametric!(|_, y, p, dy| {
        dy[0] = -p[0] * y[0];
        dy[1] = match p[1].floor().value() as u8 {
            0 => S::from(if y[0] > 0.5 { 1.0 } else { 1.01 }),
            1 => (2.0 * y[0] - 0.1).floor(),
            _ => (1e13 * (y[0] - 0.5)).tanh(),
        };
    });
    for case in [0.5, 1.5, 2.5] {
        assert_refused(|| Ivp::parametric(ode, &[1.0, 0.0], &[1.0, case], (0.0, 2.0)), "f(t, y)[1] jumps");
    }
    let steep = parametric!(|_, y, p, dy| (dy[0], dy[1]) = (-p[0] * y[0], (1e13 * (y[0] - 0.5)).tanh()));
    assert_refused(|| Ivp::parametric(steep, &[1.0, 0.0], &[1.0], (0.0, 2.0)), "f(t, y)[1] jumps");
    let ivp = Ivp::parametric(ode, &[1.0, 0.0], &[1.0, 0.5], (0.0, 2.0)).save_at(&[0.5, 1.0]).dense_output();
    let so_far = ivp.sensitivities().solve().unwrap_err().into_solution().unwrap();
    assert_eq!((so_far.times(), so_far.final_time() <= 2f64.ln() + 1e-6), (&[0.5][..], true));
    assert_near!(so_far.sensitivity(0, 0)[0], -0.5 * (-0.5f64).exp(), 1e-6);
}

#[test]
fn an_event_that_does_not_move_with_its_branch() {
    let ode = parametric!(|_, y, p, dy| dy[0] = if y[0] > p[0] { -1.3 * y[0] } else { -0.2 * y[0] });
    assert_refused(
        || Ivp::parametric(ode, &[2.0], &[1.0], (0.0, 3.0)).event(Event::when(|_, y| y[0] - 1.0)),
        "move differently",
    );
}

#[test]
fn a_branch_that_a_new_parameter_turns_on() {
    let ode = parametric!(|_, y, p, dy| dy[0] = if p[1] > 0.5 && y[0] < 1.0 { -2.0 * p[0] } else { -p[0] });
    let mut stepper = Ivp::parametric(ode, &[2.0], &[1.0, 0.0], (0.0, 3.0)).sensitivities().stepper().unwrap();
    stepper.advance_to(0.5).unwrap();
    stepper.parameters_mut()[1] = 1.0;
    assert_eq!(stepper.advance_to(3.0).unwrap_err().kind(), ErrorKind::NotDifferentiable);
}

#[test]
fn a_mere_marker_cannot_fail_a_gradient() {
    let ivp = || decay().event(Event::when(|_, y| (y[0] - 0.5).signum()));
    assert_eq!(ivp().sensitivities().solve().unwrap_err().kind(), ErrorKind::NotDifferentiable);
    for way in [GradientWay::Forward, GradientWay::Adjoint] {
        let gradient = linear_gradient(ivp(), way).unwrap();
        assert_near!(gradient.parameters()[0] / gradient.loss(), -2.0, 1e-5);
    }
}

#[test]
fn a_jump_that_nothing_moves_is_no_obstacle() {
    let clocked =
        parametric!(|_, y, p, dy| (dy[0], dy[1]) = (S::from(1.0), if y[0] > 1.0 { p[0] } else { S::from(0.0) }));
    let solution = Ivp::parametric(clocked, &[0.0, 0.0], &[2.0], (0.0, 3.0)).sensitivities().solve().unwrap();
    assert_near!(solution.final_sensitivity(0)[1], 2.0, 1e-6);
    let closure = Ivp::from_fn(|t, y, dy| dy[0] = if t > 1.0 { -y[0] } else { 0.0 }, &[1.0], (0.0, 2.0));
    assert_near!(closure.sensitivities().solve().unwrap().final_sensitivity(0)[0], (-1f64).exp(), 1e-5);
}

#[test]
fn dependence_behind_value() {
    let ode = parametric!(|_, y, p, dy| dy[0] = -p[0] * y[0].powf(p[1].value()));
    let ivp = || Ivp::parametric(ode, &[2.0], &[1.0, 2.0], (0.0, 2.0));
    assert_refused(ivp, "depends on p[1]");
    assert_near!(ivp().sensitivities_to(&[0]).solve().unwrap().final_sensitivity(0)[0], -0.32, 1e-6);
    let ode = parametric!(|_, y, p, dy| dy[0] = -p[0] * y[0] * y[0].value());
    assert_refused(|| Ivp::parametric(ode, &[2.0], &[1.0], (0.0, 2.0)), "depends on y[0]");
    let ode = parametric!(|t, _, p, dy| dy[0] = S::from(f64::from(t.value() > p[0].value())));
    assert_refused(|| Ivp::parametric(ode, &[0.0], &[1.0], (0.0, 2.0)), "jumps");
    assert_refused(|| Ivp::parametric(ode, &[0.0], &[1.0], (0.0, 2.0)).discontinuities(&[1.0]), "cannot be read");
}

#[test]
fn switches_that_meet_something_else() {
    let ode = parametric!(|t, y, p, dy| dy[0] = if t > p[0] && t > p[1] { -y[0] } else { y[0] });
    let ivp = |p: [f64; 2]| Ivp::parametric(ode, &[1.0], &p, (0.0, 2.0));
    assert_refused(|| ivp([0.0, -1.0]), "least change of p[0]");
    assert_refused(|| ivp([1.0, 1.0]), "two switches");
    assert_refused(
        || ivp([1.0, -1.0]).event(Event::at_times(&[1.0]).reset(|_, y| y[0] += 1.0)),
        "event 0 and a switch",
    );
    assert_refused(|| ivp([1.0, -1.0]).find_switches(false), "jumps");
}

#[test]
fn events_without_a_derivative() {
    let counting = || {
        let mut count = 0.0;
        Event::at_times(&[1.0]).reset(move |_, y| (count, y[0]) = (count + 1.0, count))
    };
    assert_refused(|| decay().event(counting()), "reset of event 0 gives another result");
    assert_refused(
        || decay().event(Event::at_times(&[1.0]).reset_with(|_, y, p| y[0] += p[1].floor())),
        "jump in p[1]",
    );
    assert_refused(|| decay().event(Event::when(|_, y| (y[0] - 0.5).signum()).terminal()), "function of event 0");
    let ode = parametric!(|_, y, p, dy| (dy[0], dy[1]) = (y[1], -p[0]));
    let thrown =
        Ivp::parametric(ode, &[0.0, 2.0], &[2.0], (0.0, 2.0)).event(Event::when(|_, y| y[0] - (1.0 - 1e-7)).terminal());
    assert!(thrown.sensitivities().solve().unwrap_err().to_string().contains("grazes"));
    let ode = parametric!(|_, y, p, dy| dy[0] = if y[0] > 0.5 { -p[0] } else { p[0] });
    let sliding =
        Ivp::parametric(ode, &[1.0], &[1.0], (0.0, 2.0)).method(Method::Rodas5P).event(Event::when(|_, y| y[0] - 0.5));
    assert!(sliding.sensitivities().solve().unwrap_err().to_string().contains("slides"));
}

#[test]
fn a_transient_that_is_too_fast() {
    let ode = parametric!(|t, y, p, dy| dy[0] = 1e10 * (S::from(f64::from(t > p[0])) - y[0]));
    assert_refused(|| Ivp::parametric(ode, &[0.0], &[1.0], (0.0, 2.0)), "times as fast");
}

#[test]
fn an_algebraic_jump_in_the_state() {
    let ode =
        parametric!(|_, y, p, dy| (dy[0], dy[1]) = (-y[1] * y[0], y[1] - if y[0] > 0.5 { p[0] } else { 2.0 * p[0] }));
    assert_refused(
        || Ivp::parametric(ode, &[1.0, 1.0], &[1.0], (0.0, 2.0)).mass_matrix(MassMatrix::diagonal(&[1.0, 0.0])),
        "[1] jumps",
    );
}

#[test]
fn bad_input() {
    let message = |failure: halode::Error| failure.to_string();
    assert!(message(decay().sensitivities_to(&[3]).solve().unwrap_err()).contains("input 3"));
    assert!(message(decay().save_steps().gradient(|_, _, _| 0.0).unwrap_err()).contains("save_steps"));
    assert!(
        message(linear_gradient(decay().adjoint_memory(100), GradientWay::Adjoint).unwrap_err()).contains("at least")
    );
    let failure = decay().save_at(&[1.0, 2.0]).gradient(|index, _, _| 1.0 / (1 - index) as f64).unwrap_err();
    assert!(failure.solution().is_some() && message(failure).contains("term 1"));
    let closure = || Ivp::from_fn(|_, y, dy| dy[0] = -y[0], &[1.0], (0.0, 1.0));
    assert_eq!(linear_gradient(closure(), GradientWay::Adjoint).unwrap_err().kind(), ErrorKind::Unsupported);
    assert!(
        message(closure().event(Event::when_with(|t, _, p| t - p[0])).solve().unwrap_err()).contains("Ivp::parametric")
    );
    struct Root;
    impl ParametricOde for Root {
        fn rhs<S: halode::Scalar>(&self, _: S, _: &[S], p: &[S], dy: &mut [S]) {
            dy[0] = p[1].sqrt();
        }

        fn parameter_count(&self) -> Option<usize> {
            Some(2)
        }
    }
    let ivp = |p: &[f64]| Ivp::parametric(&Root, &[1.0], p, (0.0, 1.0)).sensitivities();
    assert!(message(ivp(&[1.0]).solve().unwrap_err()).contains("2 parameters"));
    assert!(message(ivp(&[1.0, f64::NAN]).solve().unwrap_err()).contains("p[1] is NaN"));
    assert!(message(ivp(&[1.0, 0.0]).solve().unwrap_err()).contains("f(t, y)[0] (its derivative by p[1])"));
    assert_eq!(linear_gradient(ivp(&[1.0, 0.0]), GradientWay::Adjoint).unwrap_err().kind(), ErrorKind::NotFinite);
}
