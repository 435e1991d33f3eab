//! Seeded random stiff linear systems with known solutions.

use crate::common::{max_difference, pairs};
use fastrand::Rng;
use halode::{Ivp, Ode, Scalar};

#[derive(Clone)]
struct Linear(Vec<Vec<f64>>);

impl Ode for Linear {
    fn rhs<S: Scalar>(&self, _: S, y: &[S], dy: &mut [S]) {
        for (dy, row) in dy.iter_mut().zip(&self.0) {
            *dy = row.iter().zip(y).map(|(&a, &y)| a * y).sum();
        }
    }
}

/// `A = H Λ H` for a random reflection `H`, with one eigenvalue 0 and the rest down to -1e6.
struct Case {
    system: Linear,
    y0: Vec<f64>,
    exact: Vec<f64>,
    /// The left null vector of `A`.
    invariant: Vec<f64>,
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn cases() -> impl Iterator<Item = Case> {
    let mut rng = Rng::with_seed(0x5EED);
    [2, 3, 4, 5, 6, 7, 8, 11, 20, 53].into_iter().map(move |n| {
        let [v, y0] = [(); 2].map(|()| (0..n).map(|_| 2.0 * rng.f64() - 1.0).collect::<Vec<_>>());
        let rates: Vec<f64> = (0..n).map(|k| if k == 0 { 0.0 } else { -(10f64.powf(7.0 * rng.f64() - 1.0)) }).collect();
        let h = |i: usize, j: usize| f64::from(i == j) - 2.0 * v[i] * v[j] / dot(&v, &v);
        let function = |f: fn(f64) -> f64| -> Vec<Vec<f64>> {
            (0..n).map(|i| (0..n).map(|j| (0..n).map(|k| h(i, k) * f(rates[k]) * h(k, j)).sum()).collect()).collect()
        };
        let exact = function(f64::exp).iter().map(|row| dot(row, &y0)).collect();
        Case { system: Linear(function(|rate| rate)), exact, invariant: (0..n).map(|j| h(0, j)).collect(), y0 }
    })
}

#[test]
fn the_error_follows_the_tolerance_and_invariants_hold() {
    for Case { system, y0, exact, invariant } in cases() {
        for pair in pairs() {
            for tolerance in [1e-3, 1e-5, 1e-7] {
                let solution = pair.expect(Ivp::new(&system, &y0, (0.0, 1.0)).rtol(tolerance).atol(tolerance));
                // Errors of the size of the tolerance add up over the steps of a second-order method.
                let bound = if pair.is_second_order() { 2.0 * tolerance.powf(2.0 / 3.0) } else { 30.0 * tolerance };
                assert_near!(max_difference(solution.final_state(), &exact), 0.0, bound, (pair, y0.len()));
                assert_near!(dot(&invariant, solution.final_state()), dot(&invariant, &y0), 1e-9, (pair, y0.len()));
            }
        }
    }
}

#[test]
fn rescaling_time_or_permuting_components_changes_nothing_of_substance() {
    let mut rng = Rng::with_seed(7);
    for Case { system, y0, .. } in cases() {
        let mut order: Vec<usize> = (0..y0.len()).collect();
        rng.shuffle(&mut order);
        let permute = |x: &[f64]| order.iter().map(|&i| x[i]).collect::<Vec<_>>();
        for pair in pairs() {
            let run = |system: Linear, y0: &[f64], end: f64| pair.expect(Ivp::new(system, y0, (0.0, end)).atol(1e-6));
            let plain = run(system.clone(), &y0, 1.0);
            let check = |other: halode::Solution, expected: &[f64]| {
                assert_near!(max_difference(other.final_state(), expected), 0.0, 2e-5, pair);
                assert_near!(
                    other.stats().steps as f64,
                    plain.stats().steps as f64,
                    0.1 * plain.stats().steps as f64,
                    pair
                );
            };
            for unit in [1e-12, 3e9] {
                check(
                    run(Linear(system.0.iter().map(|row| row.iter().map(|a| a / unit).collect()).collect()), &y0, unit),
                    plain.final_state(),
                );
            }
            check(
                run(Linear(order.iter().map(|&i| permute(&system.0[i])).collect()), &permute(&y0), 1.0),
                &permute(plain.final_state()),
            );
        }
    }
}
