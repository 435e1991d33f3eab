//! Seeded reaction networks, in which a few species take part in most steps.

use fastrand::Rng;
use halode::{Ode, Scalar, Scratch};

/// `enzyme + from → enzyme + to`, or with no enzyme `from → to`.
#[derive(Clone)]
struct Step {
    rate: f64,
    enzyme: Option<usize>,
    from: usize,
    to: usize,
}

/// The sum of all species is conserved.
#[derive(Clone)]
pub struct Network {
    pub size: usize,
    steps: Vec<Step>,
    scratch: Scratch,
}

impl Network {
    /// The rate constants span so many decades above 0.1.
    pub fn random(seed: u64, size: usize, decades: f64) -> Self {
        const HUBS: usize = 4;
        let rng = &mut Rng::with_seed(seed);
        let mut steps = Vec::new();
        for from in HUBS..size {
            let (near, hub) = (HUBS + (from + rng.usize(..8)) % (size - HUBS), rng.usize(..HUBS));
            let enzyme = Some(rng.usize(..HUBS));
            for (enzyme, from, to) in [(enzyme, from, near), (None, from, hub), (enzyme, hub, from)] {
                steps.push(Step { rate: 0.1 * 10f64.powf(decades * rng.f64()), enzyme, from, to });
            }
        }
        Self { size, steps, scratch: Scratch::default() }
    }

    pub fn start(&self) -> Vec<f64> {
        (0..self.size).map(|i| f64::from(i % 3 == 0)).collect()
    }

    /// By rows.
    pub fn jacobian(&self, y: &[f64]) -> Vec<Vec<f64>> {
        let mut rows = vec![vec![0.0; self.size]; self.size];
        for &Step { rate, enzyme, from, to } in &self.steps {
            for (row, sign) in [(from, -rate), (to, rate)] {
                rows[row][from] += sign * enzyme.map_or(1.0, |enzyme| y[enzyme]);
                enzyme.into_iter().for_each(|enzyme| rows[row][enzyme] += sign * y[from]);
            }
        }
        rows
    }
}

impl Ode for Network {
    fn rhs<S: Scalar>(&self, _: S, y: &[S], dy: &mut [S]) {
        let mut flows = self.scratch.zeros::<S>(self.steps.len());
        for (flow, step) in flows.iter_mut().zip(&self.steps) {
            *flow = step.enzyme.map_or(y[step.from], |enzyme| y[enzyme] * y[step.from]) * step.rate;
        }
        for (&flow, step) in flows.iter().zip(&self.steps) {
            dy[step.from] -= flow;
            dy[step.to] += flow;
        }
    }
}
