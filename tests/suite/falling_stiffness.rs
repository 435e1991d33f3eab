//! Stiffness that falls by many decades, which makes every correction of an old matrix look converged.
//! The numerical values agree with SciPy's Radau at `rtol = 1e-12`.

use crate::common::{Pair, pairs};
use crate::manufactured::Manufactured;
use halode::{Ivp, JacobianPolicy, LinearSolver, MassMatrix, Method, Scalar, Solution};

/// A conductance that falls from `height` to 0 around `t = 1`.
fn switch<S: Scalar>(t: S, height: f64, width: f64) -> S {
    height / (1.0 + ((t - 1.0) / width).exp())
}

#[test]
fn the_unit_of_a_capacitance_does_not_matter() {
    for pair in pairs() {
        for c in [1.0, 1e-6, 1e-12, 1e6] {
            let circuit = ode!([c: f64] |t, v, dv| dv[0] = c * (switch(t, 1e6, 0.01) * (1.0 - v[0]) - v[0]));
            let solution = pair.expect(Ivp::new(circuit, &[1.0], (0.0, 3.0)).mass_matrix(MassMatrix::diagonal(&[c])));
            assert_near!(
                solution.final_state()[0],
                0.1492635,
                if pair.is_second_order() { 2e-5 } else { 2e-6 },
                (pair, c)
            );
        }
    }
}

#[test]
fn the_unit_of_an_algebraic_row_does_not_matter() {
    for pair in pairs() {
        for c in [1.0, 1e-6, 1e6] {
            let circuit =
                ode!([c: f64] |t, y, dy| (dy[0], dy[1]) = (y[1], c * (switch(t, 1e6, 0.01) * (1.0 - y[1]) - y[1])));
            let ivp = Ivp::new(circuit, &[0.0, 1.0], (0.0, 3.0)).mass_matrix(MassMatrix::diagonal(&[1.0, 0.0]));
            // x is the integral of g / (1 + g).
            let exact = (1.0 + 0.01 * 1e6f64.ln_1p()) / (1.0 + 1e-6);
            assert_near!(pair.expect(ivp).final_state()[0], exact, 6e-6, (pair, c));
        }
    }
}

#[test]
fn a_slow_decay_is_followed_once_its_clamp_lets_go() {
    for pair in pairs() {
        for (width, exact) in [(0.01, 0.8325151), (0.03, 0.8636300)] {
            let clamped = ode!([width: f64] |t, y, dy| dy[0] = switch(t, 1e9, width) * (1.0 - y[0]) - 0.1 * y[0]);
            let closure = |t: f64, y: &[f64], dy: &mut [f64]| halode::Ode::rhs(&clamped, t, y, dy);
            let generic = pair.expect(Ivp::new(clamped, &[1.0], (0.0, 3.0)).rtol(1e-4));
            let plain = pair.expect(Ivp::from_fn(closure, &[1.0], (0.0, 3.0)).rtol(1e-4));
            for solution in [generic, plain] {
                assert_near!(solution.final_state()[0], exact, 8e-4, (pair, width));
            }
        }
    }
}

/// A higher clamp lets go later, by the width times the logarithm of its height.
#[test]
fn a_clamp_is_seen_to_let_go_at_any_height_and_with_any_linear_solver() {
    for pair in pairs() {
        for height in [1e9, 1e15] {
            let clamped = ode!([height: f64] |t, y, dy| dy[0] = switch(t, height, 0.01) * (1.0 - y[0]) - 0.1 * y[0]);
            for linear in [LinearSolver::Dense, LinearSolver::Sparse, LinearSolver::Gmres] {
                let solution = pair.expect(Ivp::new(clamped, &[1.0], (0.0, 3.0)).rtol(1e-5).linear_solver(linear));
                let exact = 0.8325151 * (height / 1e9).powf(0.001);
                assert_near!(solution.final_state()[0], exact, 1e-4, (pair, height, linear));
            }
        }
    }
}

/// The Jacobian from before the switch would make every correction a billion times too small.
#[test]
fn stiffness_that_switches_off_unannounced_is_noticed_with_any_mass_matrix() {
    for pair in pairs() {
        for mass in [[[1.0, 0.0], [0.0, 1.0]], [[1e-9, 0.0], [0.0, 1e3]], [[2e-6, 1e-6], [-3.0, 1.0]]] {
            let released = ode!([mass: [[f64; 2]; 2]] |t, y, dy| {
                let slope = [if t < 1.0 { -1e9 * (y[0] - 1.0) } else { -y[0] }, (3.0 * t).cos()];
                dy.iter_mut().zip(mass).for_each(|(dy, row)| *dy = row[0] * slope[0] + row[1] * slope[1]);
            });
            let solution =
                pair.solve(Ivp::new(released, &[1.0, 0.0], (0.0, 2.0)).mass_matrix(MassMatrix::dense(&mass)));
            assert_near!(solution.final_state()[0], (-1f64).exp(), pair.bound(), (pair, mass));
        }
    }
}

#[test]
fn stiffness_that_the_state_switches_off_is_noticed() {
    let clamped = ode!(|_, y, dy| (dy[0], dy[1]) = (switch(y[1], 1e9, 0.01) * (1.0 - y[0]) - 0.1 * y[0], S::from(1.0)));
    for pair in pairs() {
        let solution = pair.expect(Ivp::new(clamped, &[1.0, 0.0], (0.0, 3.0)).rtol(1e-4));
        assert_near!(solution.final_state()[0], 0.8325151, 8e-4, pair);
    }
}

#[test]
fn a_state_at_rest_within_rounding_takes_long_steps() {
    for pair in pairs() {
        let stiff = pair.expect(Ivp::new(ode!(|_, y, dy| dy[0] = 1.0 - 1e12 * (y[0] - 1.0)), &[1.0], (0.0, 1e6)));
        assert_near!(stiff.final_state()[0], 1.0 + 1e-12, 2e-12, pair);
        assert!(stiff.stats().steps < 60, "{pair:?} {:?}", stiff.stats());
        let run = |end| pair.expect(Ivp::new(ode!(|_, y, dy| dy[0] = 1.0 - 3.0 * y[0] * y[0]), &[0.0], (0.0, end)));
        let (transient, whole) = (run(10.0), run(1e15));
        assert_near!(whole.final_state()[0], 3f64.sqrt().recip(), 1e-7, pair);
        assert!(whole.stats().steps < transient.stats().steps + 60, "{pair:?} {:?}", whole.stats());
    }
}

fn assert_manufactured_solutions(
    seeds: impl IntoIterator<Item = u64>,
    solve: impl Fn(&Manufactured, Pair, f64) -> Solution,
) {
    for seed in seeds {
        let problem = Manufactured::random(seed);
        for (pair, rtol) in pairs().flat_map(|pair| [1e-3, 1e-4, 1e-5, 1e-6].map(|rtol| (pair, rtol))) {
            let error = problem.worst_error(&solve(&problem, pair, rtol), rtol);
            assert!(error <= 70.0, "seed {seed}, {pair:?}, rtol {rtol}: {error} tolerances");
        }
    }
}

#[test]
fn no_saved_step_of_a_manufactured_problem_is_far_off() {
    assert_manufactured_solutions(0..300, |problem, pair, rtol| {
        pair.expect(problem.ivp().rtol(rtol).atol(rtol).save_steps())
    });
}

/// In each of these one look at the stiffness sees nothing by chance, or a repair of the constraints fails.
#[test]
fn nor_is_one_where_a_single_check_is_blind() {
    let seeds = [771, 1533, 3470, 3824, 7124, 7506, 13368, 14076, 14275, 15847, 45204, 46888, 46930, 47886];
    assert_manufactured_solutions(seeds, |problem, pair, rtol| {
        pair.expect(problem.ivp().rtol(rtol).atol(rtol).save_steps())
    });
}

#[test]
fn nor_is_one_with_gmres() {
    assert_manufactured_solutions((100..140).chain([199, 341, 453, 890]), |problem, pair, rtol| {
        pair.expect(problem.ivp().linear_solver(LinearSolver::Gmres).rtol(rtol).atol(rtol).save_steps())
    });
}

#[test]
fn nor_is_one_with_fresh_jacobians() {
    assert_manufactured_solutions(300..340, |problem, pair, rtol| {
        let policy = if pair.0 == Method::Rodas5P { JacobianPolicy::Reused } else { JacobianPolicy::Fresh };
        pair.expect(problem.ivp().jacobian_policy(policy).rtol(rtol).atol(rtol).save_steps())
    });
}
