//! The safeguarded solve behind the start of a DAE and the last resort of a fixed step.

use crate::common::{Pair, Solver, max_difference, pairs};
use halode::{
    Breakdown, ErrorKind, Iteration, IterationMatrix, Ivp, MassMatrix, Method, NonlinearSolver, Ode, Preconditioner,
    Root, Scalar,
};
use std::cell::Cell;

fn diode<S: Scalar>(v: S) -> S {
    1e-14 * (v / 0.025).exp_m1()
}

/// The root of `(5 - v) / 1000 = diode(v)`.
const FORWARD_DROP: f64 = 0.66985095;

fn algebraic<F: Ode + 'static>(ode: F, guess: &[f64]) -> Ivp<'static, F> {
    Ivp::new(ode, guess, (0.0, 1.0)).mass_matrix(MassMatrix::diagonal(&vec![0.0; guess.len()]))
}

#[test]
fn a_diode_is_started_from_any_guess() {
    let single = ode!(|_, v, f| f[0] = (5.0 - v[0]) / 1000.0 - diode(v[0]));
    let back_to_back = ode!(|_, v, f| f[0] = (5.0 - v[0]) / 1000.0 - diode(v[0]) + diode(-v[0]));
    for pair in pairs() {
        for guess in [5.0, 0.0, -5.0, 15.0] {
            for solution in [pair.expect(algebraic(single, &[guess])), pair.expect(algebraic(back_to_back, &[guess]))] {
                assert_near!(solution.corrected_start().unwrap()[0], FORWARD_DROP, 1e-8, (pair, guess));
                assert_near!(solution.final_state()[0], FORWARD_DROP, 1e-8, (pair, guess));
            }
        }
    }
}

/// The reversed one passes only its saturation current, which drops `0.025 ln 2` across the other.
#[test]
fn two_opposed_diodes_in_series_are_started() {
    let series = ode!(|_, v, f| {
        f[0] = (5.0 - v[0]) / 1000.0 - diode(v[0] - v[1]);
        f[1] = diode(v[0] - v[1]) + diode(-v[1]);
    });
    for pair in pairs() {
        let solution = pair.expect(algebraic(series, &[0.0; 2]));
        assert!(max_difference(solution.final_state(), &[5.0, 5.0 - 0.025 * 2f64.ln()]) < 1e-8, "{pair:?}");
    }
}

#[test]
fn a_constraint_whose_residual_only_fades_is_inconsistent() {
    for pair in pairs() {
        let fading = pair.apply(algebraic(ode!(|_, z, f| f[0] = (-z[0]).exp()), &[0.0])).solve();
        let contradicting =
            ode!(|_, z, f| (f[0], f[1]) = (0.1 * z[0] + 0.3 * z[1] - 1.0, 0.3 * z[0] + 0.9 * z[1] - 2.0));
        for outcome in [fading, pair.apply(algebraic(contradicting, &[0.0; 2])).solve()] {
            assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Inconsistent, "{pair:?}");
        }
    }
}

struct Identity;

impl Preconditioner for Identity {
    fn set_up(&mut self, _: &IterationMatrix<'_>) -> Result<(), Breakdown> {
        Ok(())
    }

    fn apply(&mut self, _: &mut [f64]) {}
}

/// `a' = -a` and `-u'' = a`, whose differences are exact for `u = a x (1 - x) / 2`.
#[test]
fn an_elliptic_constraint_is_started_and_followed_without_a_preconditioner() {
    const POINTS: usize = 100;
    const DX: f64 = 1.0 / (POINTS + 1) as f64;
    let poisson = ode!(|_, y, f| {
        let u = |i: usize| if (1..=POINTS).contains(&i) { y[i] } else { S::from(0.0) };
        f[0] = -y[0];
        (1..=POINTS).for_each(|i| f[i] = (u(i - 1) - 2.0 * u(i) + u(i + 1)) / (DX * DX) + y[0]);
    });
    let first: Vec<f64> = (0..=POINTS).map(|i| f64::from(i == 0)).collect();
    for pair in pairs() {
        let ivp = Ivp::new(poisson, &first, (0.0, 1.0)).mass_matrix(MassMatrix::diagonal(&first));
        let solution = pair.expect(ivp.preconditioner(Identity));
        for (y, a, bound) in
            [(solution.corrected_start().unwrap(), 1.0, 1e-8), (solution.final_state(), (-1f64).exp(), 1e-5)]
        {
            (1..=POINTS).for_each(|i| assert_near!(y[i], 0.5 * a * i as f64 * DX * (1.0 - i as f64 * DX), bound, pair));
        }
    }
}

/// Newton's method, counted.
struct Counting<'a>(&'a Cell<usize>);

impl NonlinearSolver for Counting<'_> {
    fn update(&mut self, _: &mut Iteration<'_, '_>, _: &mut [f64]) -> Result<(), Breakdown> {
        self.0.set(self.0.get() + 1);
        Ok(())
    }
}

#[test]
fn the_start_uses_the_given_solver_and_halley_shortens_it() {
    let (cubic, calls) = (ode!(|_, z, f| f[0] = z[0].powi(3) + z[0] - 10.0), Cell::new(0));
    let start =
        |solver| Pair(Method::Qndf, solver).apply(algebraic(cubic, &[3.0])).stepper().unwrap().stats().iterations;
    let ivp = Ivp::new(cubic, &[3.0], (0.0, 1.0)).mass_matrix(MassMatrix::diagonal(&[0.0]));
    assert_near!(ivp.nonlinear_solver(Counting(&calls)).stepper().unwrap().state()[0], 2.0, 1e-9);
    assert!(calls.get() >= start(Solver::Newton) && start(Solver::Halley) < start(Solver::Newton));
}

/// The prediction of the first step is 5000 V.
#[test]
fn a_fixed_step_far_beyond_the_iterations_reach_is_solved() {
    let charging = ode!(|_, v, dv| dv[0] = 1e6 * ((5.0 - v[0]) / 1000.0 - diode(v[0])));
    let ivp = |end| Ivp::new(charging, &[0.0], (0.0, end)).fixed_step(1.0);
    let trapezoid = ode!(|_, v, f| f[0] = v[0] - 0.5e6 * (0.005 + (5.0 - v[0]) / 1000.0 - diode(v[0])));
    let first = Root::of_ode(trapezoid, 0.0, &[0.69]).solve().unwrap().x()[0];
    for pair in pairs().filter(|pair| pair.0.uses_nonlinear_solver()) {
        let (end, exact) = if pair.0 == Method::Trapezoid { (1.0, first) } else { (20.0, FORWARD_DROP) };
        assert_near!(pair.expect(ivp(end)).final_state()[0], exact, 1e-6, pair);
    }
}

/// What the start's solves spread from the inlet falls off along the grid, until it underflows.
#[test]
fn a_grid_that_starts_at_zero_gets_its_inlet_value_at_any_size() {
    let tube = ode!(|_, y, dy| {
        let n = y.len();
        dy[0] = 0.3 - 0.7 * y[0] + 0.2 * y[1];
        (1..n).for_each(|i| dy[i] = (n * n) as f64 * (y[i - 1] - 2.0 * y[i] + y[(i + 1).min(n - 1)]));
    });
    for n in (100..400).step_by(7) {
        let masses: Vec<f64> = (0..n).map(|i| f64::from(i > 0)).collect();
        let ivp = Ivp::new(tube, &vec![0.0; n], (0.0, 1.0)).mass_matrix(MassMatrix::diagonal(&masses));
        assert_near!(ivp.stepper().unwrap().state()[0], 3.0 / 7.0, 1e-15, n);
    }
}
