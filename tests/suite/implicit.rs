//! Fully implicit DAEs.

use crate::common::{folder, linspace, max_difference, pairs};
use halode::problems::StiffProblem;
use halode::{ErrorKind, Event, GradientWay, ImplicitOde, Ivp, LinearSolver, MassMatrix, Method, Ode, Scalar};
use std::ops::ControlFlow;

macro_rules! implicit {
    (|$t:pat_param, $y:pat_param, $slope:pat_param, $out:pat_param| $body:expr) => {{
        #[derive(Clone, Copy)]
        struct Anonymous;
        impl ImplicitOde for Anonymous {
            fn residual<S: Scalar>(&self, $t: S, $y: &[S], $slope: &[S], $out: &mut [S]) {
                $body;
            }
        }
        Anonymous
    }};
}

/// `y₀ = a e⁻ᵗ` and `y₁ = y₀²`, behind equations that are nonlinear in the slope.
fn disguised_decay<'a>(a: f64) -> Ivp<'a, impl ImplicitOde + use<>> {
    let dae = implicit!(|_, y, slope, out| {
        out[0] = y[1] - y[0] * y[0];
        out[1] = (slope[0] + y[0]).sinh() + slope[0] * y[0] + y[1];
    });
    Ivp::implicit(dae, &[a, 7.0], &[3.0, 0.0], (0.0, 2.0))
}

#[test]
fn the_start_is_computed_and_every_output_has_the_length_of_the_state() {
    let exact = |t: f64| [(-t).exp(), (-2.0 * t).exp()];
    for pair in pairs() {
        let ivp = disguised_decay(1.0).save_at(&linspace(0.0, 2.0, 21)).dense_output();
        let ivp = ivp.observer(|_, y| if y.len() == 2 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) });
        let solution = pair.solve(ivp.event(Event::when(|_, y| y.iter().sum::<f64>() - 0.75)));
        assert_near!(max_difference(solution.corrected_start().unwrap(), &[1.0, 1.0]), 0.0, 1e-10, pair);
        for (t, y) in solution.iter() {
            assert_near!(max_difference(y, &exact(t)), 0.0, pair.bound(), pair);
        }
        assert_near!(max_difference(&solution.at(0.777).unwrap(), &exact(0.777)), 0.0, pair.bound(), pair);
        assert_near!(max_difference(&solution.events()[0].state, &[0.5, 0.25]), 0.0, pair.bound(), pair);
    }
}

#[test]
fn a_stepper_a_reset_and_a_file_see_the_state_alone() {
    let path = folder("implicit").join("decay.csv");
    let dose = Event::at_times(&[0.5]).reset(|_, y| y.fill(2.0));
    let mut stepper = disguised_decay(1.0).event(dose).write_at(&[1.0], &path).rtol(1e-8).stepper().unwrap();
    stepper.advance_to(1.0).unwrap();
    assert_near!(max_difference(stepper.state(), &[2.0 * (-0.5f64).exp(), 4.0 * (-1f64).exp()]), 0.0, 1e-7);
    assert_eq!((stepper.events()[0].state.len(), stepper.state_mut().len()), (2, 2));
    stepper.state_mut()[0] = 1.0;
    assert_near!(stepper.finish().unwrap().final_state()[1], (-2f64).exp(), 1e-7);
    assert!(std::fs::read_to_string(path).unwrap().lines().all(|line| line.split(',').count() == 3));
}

#[test]
fn robertson_reaches_its_published_values() {
    let dae = implicit!(|_, y, slope, out| {
        StiffProblem::RoberDae.rhs(S::from(0.0), y, out);
        (0..2).for_each(|i| out[i] -= slope[i]);
    });
    let ivp = || Ivp::implicit(dae, &[1.0, 0.0, 0.3], &[0.0; 3], (0.0, 1e11)).rtol(1e-7).atol([1e-15, 1e-19, 1e-12]);
    let named = pairs().filter(|pair| pair.0 != Method::Trapezoid).map(|pair| pair.expect(ivp()));
    for solution in named.chain([ivp().solve().unwrap()]) {
        let (method, bound) = (solution.method(), if solution.method() == Method::TrBdf2 { 1e-3 } else { 2e-5 });
        for (y, exact) in solution.final_state().iter().zip(StiffProblem::RoberDae.reference()) {
            assert_near!(y / exact, 1.0, bound, method);
        }
    }
}

/// Every slope appears, but only in five combinations, so the equations do not determine the slopes.
#[test]
fn so_does_the_transistor_amplifier() {
    let dae = implicit!(|t, y, slope, out| {
        StiffProblem::Transamp.rhs(t, y, out);
        for (i, j, capacity) in [(0, 1, 1e-6), (3, 4, 3e-6), (6, 7, 5e-6)] {
            out[i] += capacity * (slope[i] - slope[j]);
            out[j] -= capacity * (slope[i] - slope[j]);
        }
        out[2] += 2e-6 * slope[2];
        out[5] += 4e-6 * slope[5];
    });
    let problem = StiffProblem::Transamp;
    let ivp = || Ivp::implicit(dae, problem.initial_state(), &[0.0; 8], problem.span()).rtol(1e-7).atol(1e-7);
    for solution in pairs().map(|pair| pair.expect(ivp())).chain([ivp().solve().unwrap()]) {
        let bound = if matches!(solution.method(), Method::Trapezoid | Method::TrBdf2) { 3e-5 } else { 6e-7 };
        assert_near!(max_difference(solution.final_state(), problem.reference()), 0.0, bound, solution.method());
    }
}

#[test]
fn a_large_one_is_sparse() {
    let heat = implicit!(|_, u, slope, out| {
        let last = u.len() - 1;
        (out[0], out[last]) = (u[0], u[last]);
        for i in 1..last {
            out[i] = (1.0 + u[i] * u[i]) * (slope[i] - (last * last) as f64 * (u[i - 1] - 2.0 * u[i] + u[i + 1]));
        }
    });
    let u0: Vec<f64> = linspace(0.0, std::f64::consts::PI, 2001).into_iter().map(f64::sin).collect();
    let solution = Ivp::implicit(heat, &u0, &vec![0.0; 2001], (0.0, 0.1)).solve().unwrap();
    assert_near!(solution.final_state()[1000], (-0.1 * std::f64::consts::PI.powi(2)).exp(), 3e-6);
    assert_eq!(solution.linear_report().solver, LinearSolver::Banded);
}

#[test]
fn a_higher_index_runs_once_it_is_declared() {
    let bead = implicit!(|_, y, slope, out| {
        (0..2).for_each(|k| (out[k], out[2 + k]) = (slope[k] - y[2 + k], slope[2 + k] + y[4] * y[k]));
        out[4] = y[0] * y[0] + y[1] * y[1] - 1.0;
    });
    let ivp = || Ivp::implicit(bead, &[1.0, 0.0, 0.0, 1.0, 0.0], &[0.0; 5], (0.0, 3.0)).rtol(1e-8).atol(1e-8);
    let solution = ivp().component_index(&[1, 1, 2, 2, 3]).solve().unwrap();
    assert_near!(max_difference(&solution.final_state()[..2], &[3f64.cos(), 3f64.sin()]), 0.0, 1e-7);
    let failure = ivp().solve().unwrap_err();
    assert!(failure.to_string().contains("component_index"), "{failure}");
}

#[test]
fn it_is_differentiated_by_its_start() {
    let solution = disguised_decay(1.5).rtol(1e-8).sensitivities().solve().unwrap();
    assert_near!(max_difference(solution.final_sensitivity(0), &[(-2f64).exp(), 3.0 * (-4f64).exp()]), 0.0, 1e-7);
    assert_near!(max_difference(solution.final_sensitivity(1), &[0.0, 0.0]), 0.0, 1e-12);
    let loss = |_, y: &[f64], derivative: &mut [f64]| {
        derivative[1] = 1.0;
        y[1]
    };
    let gradient = disguised_decay(1.5).rtol(1e-8).gradient(loss).unwrap();
    assert_near!(max_difference(gradient.initial_state(), &[3.0 * (-4f64).exp(), 0.0]), 0.0, 1e-7);
    let failure = disguised_decay(1.5).gradient_way(GradientWay::Adjoint).gradient(loss).unwrap_err();
    assert_eq!(failure.kind(), ErrorKind::Unsupported);
}

#[test]
fn bad_input_is_refused() {
    let decay = implicit!(|_, y, slope, out| out[0] = slope[0] + y[0]);
    let refusal = |ivp: Ivp<'_, _>| ivp.solve().unwrap_err().to_string();
    assert!(refusal(Ivp::implicit(decay, &[1.0], &[], (0.0, 1.0))).contains("slope0 has length 0"));
    assert!(refusal(Ivp::implicit(decay, &[1.0], &[f64::NAN], (0.0, 1.0))).contains("slope0[0] is NaN"));
    assert!(
        refusal(Ivp::implicit(decay, &[1.0], &[0.0], (0.0, 1.0)).mass_matrix(MassMatrix::diagonal(&[2.0])))
            .contains("mass_matrix")
    );
    let impossible = implicit!(|_, _, slope, out| out[0] = slope[0] * slope[0] + 1.0);
    assert_eq!(
        Ivp::implicit(impossible, &[1.0], &[1.0], (0.0, 1.0)).solve().unwrap_err().kind(),
        ErrorKind::Inconsistent
    );
    assert!(Ivp::implicit(impossible, &[1.0], &[1.0], (0.0, 0.0)).solve().is_err());
    let late = implicit!(|_, y, slope, out| {
        out[0] = slope[0] - 1.0;
        out[1] = y[1] - 1.0 + if y[0] > 0.5 { slope[1] } else { S::from(0.0) };
    });
    assert_near!(
        Ivp::implicit(late, &[0.0, 1.0], &[0.0; 2], (0.0, 1.0)).solve().unwrap_err().time().unwrap(),
        0.5,
        1e-3
    );
}
