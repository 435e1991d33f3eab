//! Mass matrices.

use crate::common::{linspace, pairs, sparse};
use halode::problems::StiffProblem;
use halode::{ErrorKind, Event, Ivp, LinearSolver, MassMatrix};

fn semi_explicit() -> MassMatrix {
    MassMatrix::diagonal(&[1.0, 0.0])
}

#[test]
fn algebraic_components_are_accurate_between_steps() {
    let times = linspace(0.0, 2.0, 101);
    let cubic = ode!(|t, y, dy| (dy[0], dy[1]) = (3.0 * t * t, y[0] - y[1]));
    let wave = ode!(|t, y, dy| dy[1] = y[1] + y[1].powi(3) - (9.0 * t).sin());
    for pair in pairs() {
        for (t, y) in
            pair.solve(Ivp::new(cubic, &[0.0, 0.0], (0.0, 2.0)).mass_matrix(semi_explicit()).save_at(&times)).iter()
        {
            assert_near!(y[0], t.powi(3), 10.0 * pair.bound(), pair);
            assert_near!(y[1], y[0], 1e-7, pair);
        }
        for (t, y) in
            pair.solve(Ivp::new(wave, &[0.0, 0.0], (0.0, 2.0)).mass_matrix(semi_explicit()).save_at(&times)).iter()
        {
            assert_near!(y[1] + y[1].powi(3), (9.0 * t).sin(), 2e-7, (pair, t));
        }
    }
}

#[test]
fn an_inconsistent_start_is_corrected_and_reported() {
    let system = ode!(|_, y, dy| (dy[0], dy[1]) = (-y[1], y[1] - 2.0 * y[0]));
    for pair in pairs() {
        for linear in [LinearSolver::Auto, LinearSolver::Banded, LinearSolver::Sparse, LinearSolver::Gmres] {
            let run = |y0: f64| {
                pair.solve(
                    Ivp::new(system, &[1.0, y0], (0.0, 1.0))
                        .mass_matrix(semi_explicit())
                        .linear_solver(linear)
                        .save_steps(),
                )
            };
            let solution = run(7.0);
            assert_eq!(solution.corrected_start(), Some(solution.state(0)));
            assert!(crate::common::max_difference(solution.state(0), &[1.0, 2.0]) < 1e-10, "{:?}", solution.state(0));
            assert_near!(solution.final_state()[0], (-2f64).exp(), pair.bound(), (pair, linear));
            assert_eq!(run(2.0).corrected_start(), None);
        }
    }
}

#[test]
fn a_far_start_on_a_nonlinear_constraint_is_corrected() {
    let diode = ode!(|_, y, dy| (dy[0], dy[1]) = (-y[0], (y[1] / 0.026).exp() - 1.0 - 1e6 * y[0]));
    for guess in [0.0, 1.0] {
        let solution = Ivp::new(diode, &[1.0, guess], (0.0, 1.0)).mass_matrix(semi_explicit()).solve().unwrap();
        assert_near!(solution.corrected_start().unwrap()[1], 0.026 * 1e6f64.ln_1p(), 1e-8);
    }
}

#[test]
fn a_correction_keeps_the_charges_where_no_row_is_zero() {
    let consistent = StiffProblem::Transamp.initial_state();
    let mut y0 = consistent.to_vec();
    [0, 1, 6, 7].into_iter().for_each(|node| y0[node] += 0.05);
    let mut stepper = StiffProblem::Transamp.ivp().save_steps().stepper().unwrap();
    stepper.state_mut().copy_from_slice(&y0);
    let solution = stepper.finish().unwrap();
    assert!(halode::work_precision::relative_error(solution.final_state(), StiffProblem::Transamp.reference()) < 1e-5);
}

#[test]
fn algebraic_components_follow_resets_and_jumps() {
    let system = ode!(|t, y, dy| (dy[0], dy[1]) = (-y[0], y[1] - y[0] * if t > 1.0 { 3.0 } else { 2.0 }));
    for pair in pairs() {
        let ivp = Ivp::new(system, &[1.0, 2.0], (0.0, 2.0))
            .mass_matrix(semi_explicit())
            .discontinuities(&[1.0, 1.0 + f64::EPSILON]);
        let solution =
            pair.solve(ivp.event(Event::at_times(&[0.5]).reset(|_, y| y[0] = 1.0)).save_at(&[0.49, 0.5, 1.001]));
        for ((_, y), exact) in solution.iter().zip([2.0 * (-0.49f64).exp(), 2.0, 3.0 * (-0.501f64).exp()]) {
            assert_near!(y[1], exact, 3.0 * pair.bound(), pair);
        }
    }
}

#[test]
fn every_form_of_a_regular_mass_matrix_gives_the_same_solution() {
    // M y' = M (y₂, -y₁).
    let rotation = ode!(|_, y, dy| (dy[0], dy[1]) = (1e-6 * -y[0], 3.0 * y[1] - y[0]));
    let triplets = sparse(2, [(1, 1, 1.0), (1, 0, 1.0), (0, 1, 1e-6), (1, 0, 2.0)]);
    for pair in pairs() {
        let forms = [
            MassMatrix::dense(&[[0.0, 1e-6], [3.0, 1.0]]),
            MassMatrix::sparse(&triplets),
            MassMatrix::sparse(&triplets.to_csr::<usize>()),
            MassMatrix::sparse(&triplets.to_csc::<u32>()),
        ];
        for (mass, linear) in forms.into_iter().zip([
            LinearSolver::Dense,
            LinearSolver::Sparse,
            LinearSolver::Banded,
            LinearSolver::Gmres,
        ]) {
            let solution =
                pair.solve(Ivp::new(rotation, &[0.0, 1.0], (0.0, -1.0)).mass_matrix(mass).linear_solver(linear));
            assert_near!(solution.final_state()[0], -1f64.sin(), pair.bound(), (pair, linear));
            assert_eq!(solution.corrected_start(), None);
        }
    }
}

#[test]
fn higher_index_and_unsolvable_constraints_are_refused() {
    for pair in pairs() {
        let index_two = Ivp::new(ode!(|t, y, dy| (dy[0], dy[1]) = (y[1], y[0] - t.sin())), &[0.0, 1.0], (0.0, 1.0));
        assert_eq!(
            pair.apply(index_two).mass_matrix(semi_explicit()).solve().unwrap_err().kind(),
            ErrorKind::Inconsistent
        );
        let unsolvable = Ivp::new(ode!(|_, y, dy| dy[1] = y[1] * y[1] + 1.0), &[0.0, 3.0], (0.0, 1.0));
        assert_eq!(
            pair.apply(unsolvable).mass_matrix(semi_explicit()).solve().unwrap_err().kind(),
            ErrorKind::Inconsistent
        );
    }
}

#[test]
fn a_wholly_algebraic_system_is_followed() {
    for pair in pairs() {
        let ivp = Ivp::new(ode!(|t, y, dy| dy[0] = y[0] * y[0] - 1.0 - t), &[5.0], (0.0, 3.0))
            .mass_matrix(MassMatrix::diagonal(&[0.0]));
        let solution = pair.solve(ivp.save_at(&[1.0, 3.0]));
        assert_near!(solution.state(0)[0], 2f64.sqrt(), 1e-7, pair);
        assert_near!(solution.state(1)[0], 2.0, 1e-7, pair);
    }
}

#[test]
fn a_fast_rate_that_passes_through_an_algebraic_component_is_no_obstacle() {
    for pair in pairs() {
        for gain in [1e3, 1e9] {
            let system = ode!([gain: f64] |_, y, dy| (dy[0], dy[1], dy[2]) = (-y[1], y[1] - gain * y[0], -y[2]));
            let ivp =
                Ivp::new(system, &[1.0, gain, 1.0], (0.0, 1.0)).mass_matrix(MassMatrix::diagonal(&[1.0, 0.0, 1.0]));
            let solution = pair.expect(ivp.atol([1e-9, 1e-9 * gain, 1e-9]).save_at(&[1.0 / gain]));
            assert_eq!(solution.corrected_start(), None);
            assert_near!(solution.state(0)[0], (-1f64).exp(), 1e-4, (pair, gain));
        }
    }
}

#[test]
fn the_tolerances_of_a_poor_guess_do_not_govern_its_correction() {
    let system = ode!(|_, y, dy| (dy[0], dy[1]) = (-y[0], y[1] + 1.1e-3 * y[1] * y[1] - 2003.0 * y[0]));
    for guess in [0.0, 1e9] {
        let solution =
            Ivp::new(system, &[1.0, guess], (0.0, 1.0)).mass_matrix(semi_explicit()).atol(1e-14).solve().unwrap();
        assert_near!(solution.corrected_start().unwrap()[1], ((1.0 + 4.4e-3 * 2003f64).sqrt() - 1.0) / 2.2e-3, 1e-5);
    }
}

#[test]
fn events_on_algebraic_components_fire_once_and_at_jumps() {
    let exponential = ode!(|_, y, dy| (dy[0], dy[1]) = (S::from(1.0), y[1] - y[0].exp()));
    let switched = ode!(|t, y, dy| (dy[0], dy[1]) = (y[1], y[1] - f64::from(t > 1.0)));
    for pair in pairs() {
        for level in [1.5, 2.0, 3.0, 5.0] {
            let ivp =
                Ivp::new(exponential, &[0.0, 1.0, 0.0], (0.0, 2.0)).mass_matrix(MassMatrix::diagonal(&[1.0, 0.0, 1.0]));
            let solution = pair.expect(ivp.event(Event::when(move |_, y| y[1] - level).reset(|_, y| y[2] += 1.0)));
            assert_eq!(solution.final_state()[2], 1.0, "{pair:?} {level}");
        }
        let ivp = Ivp::new(switched, &[0.0, 0.0], (0.0, 2.0)).mass_matrix(semi_explicit()).discontinuities(&[1.0]);
        assert_eq!(pair.solve(ivp.event(Event::when(|_, y| y[1] - 0.5).terminal())).final_time(), 1.0);
    }
}

#[test]
fn a_dose_at_a_jump_does_not_hide_the_crossing_that_the_jump_makes() {
    let switched = ode!(|t, y, dy| (dy[0], dy[1]) = (-y[0], y[1] - (t - 1.0).signum()));
    for pair in pairs() {
        let ivp = Ivp::new(switched, &[1.0, -1.0], (0.0, 2.0)).mass_matrix(semi_explicit()).discontinuities(&[1.0]);
        let dose = Event::at_times(&[1.0]).reset(|_, y| y[0] += 1.0);
        let solution = pair.solve(ivp.event(Event::when(|_, y| y[1]).terminal()).event(dose));
        assert_eq!((solution.final_time(), solution.events().len()), (1.0, 2), "{pair:?}");
        assert_near!(solution.final_state()[0], 1.0 + (-1f64).exp(), pair.bound(), pair);
    }
}

#[test]
fn an_overdriven_amplifier_has_its_events_on_their_level_at_a_loose_tolerance() {
    const PROBLEM: StiffProblem = StiffProblem::Transamp;
    let capacitors = [(0, 1e-6), (3, 3e-6), (6, 5e-6)]
        .into_iter()
        .flat_map(|(i, c)| [(i, i, -c), (i, i + 1, c), (i + 1, i, c), (i + 1, i + 1, -c)]);
    let mass = sparse(8, capacitors.chain([(2, 2, -2e-6), (5, 5, -4e-6)]));
    // Trapezoid's algebraic components ring here, and it says so.
    for pair in pairs().filter(|pair| pair.0 != halode::Method::Trapezoid) {
        for amplitude in linspace(0.5, 1.475, 40) {
            let driven = ode!([amplitude: f64] |t, y, dy| {
                halode::Ode::rhs(&PROBLEM, t, y, dy);
                dy[0] = (y[0] - amplitude * (200.0 * std::f64::consts::PI * t).sin()) / 1000.0;
            });
            let ivp = Ivp::new(driven, PROBLEM.initial_state(), (0.0, 0.05)).mass_matrix(MassMatrix::sparse(&mass));
            let solution = pair.expect(ivp.rtol(1e-2).atol(1e-2).event(Event::when(|_, y| y[7] + 0.5).falling()));
            assert!(solution.events().len() >= 5, "{pair:?} {amplitude} {}", solution.events().len());
            solution.events().iter().for_each(|event| assert_near!(event.state[7], -0.5, 1e-9, (pair, amplitude)));
        }
    }
}
