//! Jacobians from a recorded pass, against closed forms.

use crate::common::{on_threads, pairs};
use crate::networks::Network;
use halode::{Ivp, JacobianSource, LinearSolver, Method, Ode, Scalar, jacobian};
use rayon::prelude::*;

#[test]
fn a_network_has_its_exact_jacobian_from_one_pass() {
    for (seed, size) in [(1, 100), (2, 400)] {
        let network = Network::random(seed, size, 3.0);
        let y: Vec<f64> = (0..size).map(|i| 1.5 + (i as f64).sin()).collect();
        let found = jacobian(&network, 0.0, &y).unwrap();
        for (i, row) in network.jacobian(&y).iter().enumerate() {
            let size: f64 = row.iter().map(|entry| entry.abs()).sum();
            row.iter()
                .enumerate()
                .for_each(|(j, &it)| assert_near!(*found.get(i, j).unwrap_or(&0.0), it, 1e-15 * size));
        }
        for linear in [LinearSolver::Auto, LinearSolver::Dense, LinearSolver::Sparse] {
            let solution =
                Ivp::new(&network, &y, (0.0, 0.1)).method(Method::Qndf).linear_solver(linear).solve().unwrap();
            let report = solution.linear_report();
            assert_eq!(
                (report.jacobians, report.jacobian_passes),
                (JacobianSource::Recorded, solution.stats().jacobians)
            );
        }
    }
}

#[test]
fn a_stencil_is_coloured_and_each_other_source_is_reported() {
    let chain = ode!(|_, y, dy| (1..y.len()).for_each(|i| dy[i] = y[i - 1] - y[i]));
    let (y0, span) = ([1.0; 50], (0.0, 1.0));
    let closure = || Ivp::from_fn(|t, y, dy| chain.rhs(t, y, dy), &y0, span);
    for (solution, source, passes) in [
        (Ivp::new(chain, &y0, span).method(Method::Qndf).solve(), JacobianSource::Coloured, 1),
        (closure().method(Method::Qndf).solve(), JacobianSource::Differences, 51),
        (closure().jacobian(|_, _, _| {}).method(Method::Qndf).solve(), JacobianSource::Analytic, 0),
        (Ivp::new(chain, &y0, span).plain_gmres().solve(), JacobianSource::None, 0),
    ] {
        let (report, stats) = solution.map(|it| (it.linear_report(), it.stats())).unwrap();
        assert_eq!(report.jacobians, source);
        assert!(source == JacobianSource::None || report.jacobian_passes == passes * stats.jacobians, "{report:?}");
    }
}

/// Row 0 sums a function of each other component.
macro_rules! hub {
    (|$x:ident| $term:expr) => {
        ode!(|_, y, dy| dy[0] = y[1..].iter().map(|&$x| $term).sum())
    };
}

#[test]
fn each_operation_records_its_derivative() {
    fn check(ode: impl Ode, slope: fn(f64) -> f64) {
        let y: Vec<f64> = (0..200).map(|i| 0.0031 + 0.01 * f64::from(i)).collect();
        let found = jacobian(ode, 0.0, &y).unwrap();
        for (j, &x) in y.iter().enumerate().skip(1) {
            assert_near!(*found.get(0, j).unwrap_or(&0.0), slope(x), 1e-14 * (1.0 + slope(x).abs()), x);
        }
    }
    check(hub!(|x| x.exp() / (1.0 + x * x)), |x| x.exp() * (1.0 - x).powi(2) / (1.0 + x * x).powi(2));
    check(hub!(|x| if x < 1.0 { x * x } else { 2.0 - x }), |x| if x < 1.0 { 2.0 * x } else { -1.0 });
    check(hub!(|x| x.max(1.0) + (x * x).min(x)), |x| if x < 1.0 { 2.0 * x } else { 2.0 });
    check(hub!(|x| x * x.value()), |x| x);
    check(hub!(|x| x.lift(&[x.value().sin(), x.value().cos()]) - x.floor()), f64::cos);
    check(hub!(|x| x.pow(x)), |x| x.powf(x) * (x.ln() + 1.0));
}

/// Each component is drawn to the mean of the first half, or from the time 1 of the second, and all decay at `rate`.
struct Averaging {
    rate: f64,
    is_parallel: bool,
}

impl Ode for Averaging {
    fn rhs<S: Scalar>(&self, t: S, y: &[S], dy: &mut [S]) {
        let half = y.chunks(y.len() / 2).nth(usize::from(t.value() > 1.0)).unwrap();
        let sum: S =
            if self.is_parallel { half.par_iter().with_max_len(1).copied().sum() } else { half.iter().copied().sum() };
        dy[0] = 1e6 * (sum / half.len() as f64 - y[0]) - self.rate * y[0];
        (1..y.len()).for_each(|i| dy[i] = 1e6 * (y[0] - y[i]) - self.rate * y[i]);
    }
}

/// Rodas5P keeps its order only with the exact Jacobian, so few steps to a small error prove that it has it.
#[test]
fn the_plan_follows_a_branch_a_changed_model_and_other_threads() {
    for (is_parallel, linear) in
        [false, true].into_iter().flat_map(|it| [(it, LinearSolver::Dense), (it, LinearSolver::Sparse)])
    {
        let (solution, report) = on_threads(3, || {
            let ivp = Ivp::new(Averaging { rate: 1.0, is_parallel }, &[1.0; 200], (0.0, 2.0));
            let mut stepper = ivp.method(Method::Rodas5P).linear_solver(linear).stepper().unwrap();
            stepper.advance_to(1.5).unwrap();
            stepper.ode_mut().rate = 3.0;
            stepper.advance_to(2.0).unwrap();
            let report = stepper.linear_report();
            (stepper.into_solution(), report)
        });
        assert!(is_parallel || report.jacobians == JacobianSource::Recorded, "{report:?}");
        assert!(solution.stats().steps < 40, "{:?}", solution.stats());
        solution.final_state().iter().for_each(|&y| assert_near!(y, (-3f64).exp(), 3e-8, (is_parallel, linear)));
    }
}

#[test]
fn work_on_another_thread_spoils_the_recording_and_colouring_takes_over() {
    let elsewhere = ode!(|_, y, dy| {
        dy[0] = std::thread::scope(|scope| scope.spawn(|| y.iter().map(|&y| -y * y).sum()).join().unwrap());
    });
    let solution = Ivp::new(elsewhere, &[1.0; 100], (0.0, 0.01)).method(Method::Qndf).solve().unwrap();
    assert_eq!(solution.linear_report().jacobians, JacobianSource::Coloured);
    assert_eq!(jacobian(elsewhere, 0.0, &[3.0; 100]).unwrap().data()[..100], [-6.0; 100]);
}

#[test]
fn an_infinite_recorded_entry_is_replaced() {
    let draining = ode!(|_, y, dy| {
        (1..y.len()).for_each(|i| dy[i] = S::from(1.0));
        dy[0] = y[1..].iter().map(|y| y.sqrt()).sum();
    });
    for pair in pairs() {
        let solution = pair.solve(Ivp::new(draining, &[0.0; 100], (0.0, 1.0)));
        assert_eq!(solution.linear_report().jacobians, JacobianSource::Recorded);
        assert_near!(solution.final_state()[0], 66.0, 66.0 * pair.bound(), pair);
    }
}
