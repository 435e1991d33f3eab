//! Derivatives together with the other options of a solve.

use super::{by_inputs, linear_gradient, saved_sensitivities};
use crate::common::{linspace, max_difference};
use halode::mol::{Axis, Grid, ReactionDiffusion, Species};
use halode::{ErrorKind, Event, GradientWay, Ivp, LinearSolver, Method, ParametricOde, Scalar, SplitOde};
use std::ops::ControlFlow;

fn decay<'a>() -> Ivp<'a, impl ParametricOde> {
    let ode = parametric!(|_, y, p, dy| dy[0] = -p[0] * p[1] * y[0]);
    Ivp::parametric(ode, &[3.0], &[0.5, 2.0], (0.0, 2.0)).rtol(1e-8)
}

#[test]
fn dense_output_and_chosen_inputs() {
    let observer = |_, y: &[f64]| if y.len() == 1 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) };
    let solution = decay().sensitivities_to(&[2, 1]).dense_output().save_steps().observer(observer).solve().unwrap();
    assert_eq!((solution.sensitivity_inputs(), solution.state(1).len()), (&[1, 2][..], 1));
    for t in linspace(0.0, 2.0, 30) {
        assert_near!(solution.at(t).unwrap()[0], 3.0 * (-t).exp(), 5e-8);
        assert_near!(solution.sensitivity_at(t, 1).unwrap()[0], -1.5 * t * (-t).exp(), 5e-8);
        assert_near!(solution.sensitivity_at(t, 2).unwrap()[0], (-t).exp(), 5e-8);
    }
    assert_eq!(solution.sensitivity_at(1.0, 0).unwrap_err().kind(), ErrorKind::InvalidInput);
}

#[test]
fn a_stepper_changes_its_parameters() {
    let half = Event::when_with(|_, y, p| y[0] - p[0] / 2.0);
    let mut stepper = decay().event(half).sensitivities().stepper().unwrap();
    stepper.advance_to(1.0).unwrap();
    stepper.parameters_mut()[0] = f64::NAN;
    assert_eq!(stepper.step().unwrap_err().kind(), ErrorKind::InvalidInput);
    stepper.parameters_mut()[0] = 1.0;
    stepper.advance_to(1.5).unwrap();
    assert_near!(stepper.state()[0], 3.0 * (-2f64).exp(), 1e-7);
    assert_near!(stepper.sensitivity(0).unwrap()[0], -9.0 * (-2f64).exp(), 1e-7);
    assert_near!(stepper.events()[0].state[..].iter().sum(), 0.5, 1e-12);
    stepper.state_mut()[0] = 1.0;
    assert_eq!(stepper.step().unwrap_err().kind(), ErrorKind::NotDifferentiable);
}

#[test]
fn a_problem_without_parameters_has_those_to_its_start() {
    struct Halves;
    impl SplitOde for Halves {
        fn stiff<S: Scalar>(&self, _: S, y: &[S], dy: &mut [S]) {
            dy[0] = -0.5 * y[0] * y[0];
        }

        fn non_stiff<S: Scalar>(&self, t: S, y: &[S], dy: &mut [S]) {
            self.stiff(t, y, dy);
        }
    }
    fn check<'a, F>(ivp: impl Fn() -> Ivp<'a, F>) {
        assert_near!(ivp().sensitivities().solve().unwrap().sensitivity(0, 0)[0], 1.0 / 9.0, 2e-6);
        let gradient = linear_gradient(ivp(), GradientWay::Auto).unwrap();
        assert_near!(gradient.initial_state()[0] / gradient.loss(), 1.0 / 6.0, 5e-6);
        assert!(gradient.parameters().is_empty());
    }
    check(|| Ivp::split(Halves, &[2.0], (0.0, 1.0)).method(Method::KenCarp4));
    check(|| Ivp::from_fn(|_, y, dy| dy[0] = -y[0] * y[0], &[2.0], (0.0, 1.0)));
    let empty =
        linear_gradient(Ivp::from_fn(|_, _, _| {}, &[], (0.0, 1.0)).sensitivities(), GradientWay::Auto).unwrap();
    assert!(by_inputs(&empty).is_empty());
}

/// Diffusion is its own adjoint, so the gradient of a weighted sum is the solution from those weights.
#[test]
fn a_grid_with_each_linear_solver() {
    let grid = Grid::new(&[Axis::bounded(0.0, 1.0, 16); 2]).unwrap();
    let pde = ReactionDiffusion::new(grid, [Species::new("u").diffusion(0.1)], ()).unwrap();
    let (start, weights) =
        (pde.state(|[x, y, _]| [1.0 + x * y]), (0..256).map(|i| super::weight(0, i)).collect::<Vec<_>>());
    let exact = pde.ivp(&weights, (0.0, 0.1)).rtol(1e-10).atol(1e-12).solve().unwrap();
    for &linear in LinearSolver::ALL {
        let ivp = || pde.ivp(&start, (0.0, 0.1)).linear_solver(linear);
        let gradient = linear_gradient(ivp(), GradientWay::Auto).unwrap();
        assert_eq!(gradient.way(), GradientWay::Adjoint);
        assert_near!(max_difference(gradient.initial_state(), exact.final_state()), 0.0, 1e-6, linear);
        let forward = ivp().sensitivities_to(&[100]).solve().unwrap();
        let sum = forward.final_sensitivity(100).iter().zip(&weights).map(|(s, weight)| s * weight).sum();
        assert_near!(sum, exact.final_state()[100], 1e-6, linear);
    }
}

/// The least memory holds 32 steps of about 9 000, so checkpoints are thinned and replays are nested.
#[test]
fn checkpoints_give_the_same_gradient() {
    let ode = parametric!(|_, y, p, dy| (dy[0], dy[1]) = (y[1], -p[0] * y[0].sin()));
    let ivp = || {
        let kick = Event::at_times(&[31.0]).reset(|_, y| y[1] *= 0.9);
        Ivp::parametric(ode, &[1.0, 0.0], &[4.0], (0.0, 100.0))
            .method(Method::Qndf)
            .rtol(1e-10)
            .atol(1e-12)
            .event(kick)
            .save_at(&[20.0, 100.0])
    };
    let forward = by_inputs(&linear_gradient(ivp(), GradientWay::Forward).unwrap());
    for bytes in [20_000, 100_000, 1 << 30] {
        let adjoint = by_inputs(&linear_gradient(ivp().adjoint_memory(bytes), GradientWay::Adjoint).unwrap());
        assert_near!(max_difference(&adjoint, &forward) / forward[0].abs(), 0.0, 5e-6, bytes);
    }
}

/// Each step of a one-step method is a smooth function of the inputs, and the sensitivities are its derivative.
#[test]
fn fixed_steps_are_differentiated_exactly() {
    let ode = parametric!(|t, y, p, dy| dy[0] = (p[0] * t).cos() - p[1] * y[0].powi(3));
    for method in [Method::Rodas5P, Method::KenCarp4] {
        let ivp = |p: &[f64]| {
            Ivp::parametric(ode, &[1.0], p, (0.0, 2.0)).method(method).fixed_step(0.5).rtol(1e-12).atol(1e-12)
        };
        let solution = ivp(&[2.0, 1.5]).sensitivities().solve().unwrap();
        for j in 0..2 {
            let exact = super::difference(&|p| ivp(p).solve().unwrap().final_state().to_vec(), &[2.0, 1.5], j, 1e-3);
            assert_near!(saved_sensitivities(&solution, j)[0], exact[0], 1e-8, (method, j));
        }
    }
}

#[cfg(feature = "serde")]
#[test]
fn a_stored_solution_keeps_its_sensitivities() {
    let solution = decay().event(Event::when(|_, y| y[0] - 1.0)).sensitivities().dense_output().solve().unwrap();
    let stored = serde_json::to_value(&solution).unwrap();
    let read: halode::Solution = serde_json::from_value(stored.clone()).unwrap();
    assert_eq!(read, solution);
    assert_near!(read.event_time_sensitivity(0, 0), -2.0 * 3f64.ln(), 1e-6);
    for (field, value) in [("inputs", vec![0, 1, 2]), ("inputs", vec![1, 0]), ("delays", vec![0])] {
        let mut damaged = stored.clone();
        damaged["findings"]["sensitivities"][field] = value.into();
        assert!(serde_json::from_value::<halode::Solution>(damaged).is_err(), "{field}");
    }
}

/// The adjoint keeps a script of a rational function, in which any function of the parameters is a constant.
#[test]
fn a_rational_model_of_transformed_parameters() {
    let ode = parametric!(|_, y, p, dy| {
        let (rate, total) = (p[0].exp() * p[1].max(0.1).pow(p[2]), y[0] + y[1] + 0.5);
        dy[0] = 1.5 - rate * y[0].powi(3) / total + y[1].powi(-2) * p[1].sqrt().recip();
        dy[1] = 2.0 / total - y[1] * y[1] + (3.0 - dy[0]) * 0.25;
        dy[2] = S::from(4.0) + p[2].rem_euclid(1.0);
    });
    let [forward, adjoint] = [GradientWay::Forward, GradientWay::Adjoint].map(|way| {
        by_inputs(
            &linear_gradient(Ivp::parametric(ode, &[1.0, 2.0, 0.0], &[0.3, 2.0, 1.4], (0.0, 2.0)).rtol(1e-9), way)
                .unwrap(),
        )
    });
    assert_near!(max_difference(&forward, &adjoint), 0.0, 1e-8);
}
