//! Split right-hand sides.

use crate::common::{Pair, Solver, pairs};
use halode::{ErrorKind, Event, Ivp, MassMatrix, Method, Scalar, SplitOde};
use std::cell::Cell;

/// `mass y' = mass (-y - y²)`.
struct Bernoulli {
    mass: f64,
}

impl SplitOde for Bernoulli {
    fn stiff<S: Scalar>(&self, _: S, y: &[S], dy: &mut [S]) {
        dy[0] = -self.mass * y[0];
    }

    fn non_stiff<S: Scalar>(&self, _: S, y: &[S], dy: &mut [S]) {
        dy[0] = -self.mass * y[0] * y[0];
    }
}

fn exact(t: f64) -> f64 {
    1.0 / (2.0 * t.exp() - 1.0)
}

fn split(mass: f64) -> Ivp<'static, Bernoulli> {
    Ivp::split(Bernoulli { mass }, &[1.0], (0.0, 1.0)).mass_matrix(MassMatrix::diagonal(&[mass]))
}

#[test]
fn kencarp4_has_order_four_split_and_unsplit() {
    fn order<F>(solver: Solver, ivp: impl Fn() -> Ivp<'static, F>) -> f64 {
        let error = |h| {
            Pair(Method::KenCarp4, solver).expect(ivp().fixed_step(h).rtol(1e-14).atol(1e-14)).final_state()[0]
                - exact(1.0)
        };
        (error(0.02) / error(0.01)).log2()
    }
    assert_near!(exact(1.0), 0.2253996736, 1e-10);
    for solver in [Solver::Newton, Solver::Halley] {
        assert_near!(order(solver, || split(1.0)), 4.0, 0.2);
        assert_near!(order(solver, || split(3.0)), 4.0, 0.2);
        assert_near!(
            order(solver, || Ivp::new(ode!(|_, y, dy| dy[0] = -y[0] - y[0] * y[0]), &[1.0], (0.0, 1.0))),
            4.0,
            0.2
        );
    }
}

#[test]
fn every_method_takes_a_split_problem_with_output_and_events() {
    for pair in pairs() {
        let solution = pair.solve(split(2.0).save_at(&[0.37]).event(Event::when(|_, y| y[0] - exact(0.6))));
        assert_near!(solution.final_state()[0], exact(1.0), pair.bound(), pair);
        assert_near!(solution.state(0)[0], exact(0.37), pair.bound(), pair);
        assert_near!(solution.events()[0].t, 0.6, 3.0 * pair.bound(), pair);
    }
    assert_eq!(split(1.0).solve().unwrap().method(), Method::KenCarp4);
}

#[test]
fn the_explicit_part_is_never_differentiated_and_its_error_is_controlled() {
    /// Counts the calls of the explicit part with another type than `f64`.
    struct Forced(Cell<usize>);
    impl SplitOde for Forced {
        fn stiff<S: Scalar>(&self, t: S, y: &[S], dy: &mut [S]) {
            dy[0] = -1e5 * (y[0] - t.cos());
        }
        fn non_stiff<S: Scalar>(&self, t: S, _: &[S], dy: &mut [S]) {
            self.0.set(self.0.get() + usize::from(size_of::<S>() != size_of::<f64>()));
            dy[0] = -t.sin();
        }
    }
    let forced = Forced(Cell::new(0));
    let solution = Ivp::split(&forced, &[1.0], (0.0, 10.0))
        .atol(1e-6)
        .save_at(&crate::common::linspace(0.0, 10.0, 200))
        .solve()
        .unwrap();
    assert_eq!(forced.0.get(), 1, "only the search for switches");
    solution.iter().for_each(|(t, y)| assert_near!(y[0], t.cos(), 3e-5, t));
}

#[test]
fn imex_refuses_a_dae() {
    let failure = split(0.0).solve().unwrap_err();
    assert!(failure.kind() == ErrorKind::Unsupported && failure.to_string().contains("DAE"));
}
