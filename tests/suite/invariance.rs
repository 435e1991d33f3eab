//! Units and numbering are the user's choice, and must not show in the result.

use crate::common::{Pair, pairs};
use crate::manufactured::{END, Manufactured};
use fastrand::Rng;
use halode::{Ivp, MassMatrix, Ode, Scalar, Solution};

const RTOL: f64 = 1e-5;

/// A problem in other units: `y[order[i]] = x[i] / components[i]` and `t = (s - start) / time`.
struct Disguised<'a> {
    problem: &'a Manufactured,
    rows: Vec<f64>,
    components: Vec<f64>,
    order: Vec<usize>,
    start: f64,
    time: f64,
}

impl Ode for Disguised<'_> {
    fn rhs<S: Scalar>(&self, s: S, x: &[S], dx: &mut [S]) {
        let (y, mut dy) = (self.reveal(x), dx.to_vec());
        self.problem.rhs((s - self.start) / self.time, &y, &mut dy);
        for (i, dx) in dx.iter_mut().enumerate() {
            *dx = dy[self.order[i]] * (self.rows[i] * self.components[i] / self.time);
        }
    }
}

impl<'a> Disguised<'a> {
    fn plain(problem: &'a Manufactured) -> Self {
        let n = problem.exact(0.0).len();
        Self { problem, rows: vec![1.0; n], components: vec![1.0; n], order: (0..n).collect(), start: 0.0, time: 1.0 }
    }

    fn reveal<S: Scalar>(&self, x: &[S]) -> Vec<S> {
        let mut y = x.to_vec();
        (0..x.len()).for_each(|i| y[self.order[i]] = x[i] / self.components[i]);
        y
    }

    fn solve(&self, pair: Pair) -> Solution {
        let (y0, mass, all) = (self.problem.exact(0.0), self.problem.mass(), 0..self.order.len());
        let entry = |i: usize, j: usize| {
            self.rows[i] * mass[self.order[i]][self.order[j]] * self.components[i] / self.components[j]
        };
        let mass: Vec<Vec<f64>> = all.clone().map(|i| all.clone().map(|j| entry(i, j)).collect()).collect();
        let x0: Vec<f64> = all.map(|i| y0[self.order[i]] * self.components[i]).collect();
        let atol: Vec<f64> = self.components.iter().map(|unit| RTOL * unit).collect();
        let ivp = Ivp::new(self, &x0, (self.start, self.start + END * self.time));
        pair.expect(ivp.mass_matrix(MassMatrix::dense(&mass)).rtol(RTOL).atol(&atol))
    }
}

/// How the disguised solves differ from the plain ones.
#[derive(Debug, Default)]
struct Differences {
    /// In tolerances.
    largest: f64,
    share_with_the_same_steps: f64,
    step_ratio: f64,
}

fn differences(disguise: impl Fn(&mut Disguised<'_>, &mut Rng)) -> Differences {
    let (mut largest, mut same, mut steps) = (0f64, Vec::new(), [0, 0]);
    for seed in 0..60 {
        let problem = Manufactured::random(seed);
        let mut disguised = Disguised::plain(&problem);
        disguise(&mut disguised, &mut Rng::with_seed(seed));
        for pair in pairs() {
            let (plain, other) = (Disguised::plain(&problem).solve(pair), disguised.solve(pair));
            for (a, b) in plain.final_state().iter().zip(disguised.reveal(other.final_state())) {
                largest = largest.max((a - b).abs() / (RTOL * (1.0 + a.abs())));
            }
            same.push(f64::from(plain.stats().steps == other.stats().steps));
            steps = [steps[0] + plain.stats().steps, steps[1] + other.stats().steps];
        }
    }
    let share_with_the_same_steps = same.iter().sum::<f64>() / same.len() as f64;
    Differences { largest, share_with_the_same_steps, step_ratio: steps[1] as f64 / steps[0] as f64 }
}

#[track_caller]
fn assert_alike(found: Differences, largest: f64, least_share: f64) {
    let is_alike = found.largest <= largest && found.share_with_the_same_steps >= least_share;
    assert!(is_alike && (found.step_ratio - 1.0).abs() < 0.01, "{found:?}");
}

fn power_of_two(rng: &mut Rng) -> f64 {
    2f64.powi(rng.i32(-40..=40))
}

/// A power of two changes no digit, but it can change the pivots and so the rounding.
#[test]
fn the_scale_of_a_row_does_not_matter() {
    assert_alike(differences(|it, rng| it.rows.fill_with(|| power_of_two(rng))), 2.0, 0.95);
}

#[test]
fn the_scale_of_a_component_does_not_matter() {
    assert_alike(differences(|it, rng| it.components.fill_with(|| power_of_two(rng))), 2.0, 0.95);
}

#[test]
fn the_unit_of_time_does_not_matter() {
    assert_alike(differences(|it, rng| it.time = power_of_two(rng)), 0.0, 1.0);
}

#[test]
fn the_origin_of_time_does_not_matter() {
    assert_alike(differences(|it, rng| it.start = f64::from(rng.i32(-1000..1000))), 3.0, 0.9);
}

/// The direction that probes the Jacobian is not permuted, so some steps differ.
#[test]
fn the_order_of_the_unknowns_does_not_matter() {
    assert_alike(differences(|it, rng| rng.shuffle(&mut it.order)), 6.0, 0.8);
}
