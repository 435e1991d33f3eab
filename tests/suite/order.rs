//! Measured orders of convergence.

use crate::common::{Pair, Solver, pairs};
use halode::{Equations, Halley, Ivp, Method, Newton, NonlinearSolver, Root, Scalar};

/// The slope of the largest error between `steps` and twice as many, on a non-autonomous nonlinear system
/// whose solution is `(1 / (2 + sin t), exp(sin t))`.
fn measured_order(pair: Pair, max_order: usize, steps: usize) -> f64 {
    let system = ode!(|t, y, dy| {
        dy[0] = -y[0] * y[0] * t.cos();
        dy[1] = y[0] * y[1] * t.cos() * (2.0 + y[1].ln());
    });
    let end: f64 = 2.0;
    let [coarse, fine] = [steps, 2 * steps].map(|steps| {
        let ivp = Ivp::new(system, &[0.5, 1.0], (0.0, end)).fixed_step(end / steps as f64).max_order(max_order);
        let solution = pair.expect(ivp.rtol(1e-14).atol(1e-14).save_steps());
        assert_eq!((solution.stats().steps, solution.stats().rejected), (steps, 0), "{pair:?}");
        solution.iter().map(|(t, y)| (y[0] - 1.0 / (2.0 + t.sin())).hypot(y[1] - t.sin().exp())).fold(0.0, f64::max)
    });
    (coarse / fine).log2()
}

#[test]
fn each_method_has_its_order_with_each_solver() {
    for pair in pairs() {
        let (orders, steps) = match pair.0 {
            Method::Trapezoid | Method::TrBdf2 => (2..=2, 100),
            Method::KenCarp4 => (4..=4, 60),
            Method::Kvaerno5 | Method::Rodas5P => (5..=5, 50),
            Method::Radau => (5..=5, 20),
            _ => (1..=5, 200),
        };
        for order in orders {
            assert_near!(measured_order(pair, order, steps), order as f64, 0.2, pair);
        }
    }
}

#[test]
fn the_explicit_pair_has_order_five() {
    assert_near!(measured_order(Pair(Method::Tsit5, Solver::Newton), 5, 100), 5.0, 0.25);
}

#[test]
fn a_cap_on_the_order_holds_when_the_step_adapts() {
    for method in [Method::Fbdf, Method::Qndf, Method::Qbdf] {
        for cap in 1..=3 {
            let [loose, tight] = [1e-5, 1e-9].map(|rtol| {
                let ivp = Ivp::new(ode!(|_, y, dy| dy[0] = -y[0]), &[1.0], (0.0, 20.0));
                ivp.method(method).max_order(cap).rtol(rtol).atol(0.0).solve().unwrap().stats().steps as f64
            });
            // Steps grow as rtol^(-1/(order + 1)).
            assert_near!(4.0 / (tight / loose).log10(), cap as f64 + 1.0, 0.4, (method, cap));
        }
    }
}

/// One iteration from two distances to the root `(1, 2)`, along one direction.
fn local_order(solver: impl NonlinearSolver + Clone) -> f64 {
    struct Curved;
    impl Equations for Curved {
        fn residual<S: Scalar>(&self, x: &[S], f: &mut [S]) {
            f[0] = (x[0] - 1.0).exp() + x[0] * x[1] * x[1] - 5.0;
            f[1] = (x[1] - 2.0).sin() - x[0].powi(3) + 1.0;
        }
    }
    let [far, near] = [2e-3, 1e-3].map(|distance| {
        let root = Root::new(Curved, &[1.0 + distance, 2.0 + 0.6 * distance]).nonlinear_solver(solver.clone());
        let failure = root.undamped().max_iterations(1).solve().unwrap_err();
        (failure.last_iterate().x()[0] - 1.0).hypot(failure.last_iterate().x()[1] - 2.0)
    });
    (far / near).log2()
}

#[test]
fn newton_converges_quadratically_and_halley_cubically() {
    assert_near!(local_order(Newton::default()), 2.0, 0.05);
    assert_near!(local_order(Halley::projected()), 3.0, 0.05);
    assert_near!(local_order(Halley::componentwise()), 3.0, 0.05);
}
