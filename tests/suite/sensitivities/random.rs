//! Seeded random models: forward, adjoint and differences of tight solves agree.

use super::{by_inputs, difference, linear_gradient, weight};
use crate::common::{Pair, pairs};
use halode::{Event, GradientWay, Ivp, LinearSolver, MassMatrix, Method, ParametricOde, Scalar};

const TIMES: [f64; 3] = [0.7, 1.9, 3.0];

/// Species `from` turns into `to`, helped by `helper`.
struct Step {
    from: usize,
    to: usize,
    helper: usize,
    speed: f64,
    is_saturated: bool,
}

/// Species, then a clock that a reset winds back, then an outflow, which may be algebraic. Each step has a parameter,
/// and four more follow: the time of a switch, a dose, a threshold and the rate of the outflow.
struct Model {
    species: usize,
    steps: Vec<Step>,
    has_events: bool,
    is_algebraic: bool,
}

impl ParametricOde for Model {
    fn rhs<S: Scalar>(&self, t: S, y: &[S], p: &[S], dy: &mut [S]) {
        let (clock, outflow, extra) = (self.species, self.species + 1, &p[self.steps.len()..]);
        for (step, &k) in self.steps.iter().zip(p) {
            let help = if step.is_saturated { y[step.helper] / (0.5 + y[step.helper]) } else { 0.2 + y[step.helper] };
            let rate = step.speed * k * y[step.from] * help;
            dy[step.from] -= rate;
            dy[step.to] += rate;
        }
        dy[0] += if self.has_events && t > extra[0] { S::from(0.1) } else { 1.0 + (2.0 * extra[0] * t).sin() };
        dy[1] -= y[outflow];
        dy[clock] = 0.8 + 0.3 * y[2].tanh();
        dy[outflow] = 100.0 * (extra[3] * y[1] - y[outflow] - 0.3 * y[outflow].powi(3));
    }
}

impl Model {
    /// Also returns the inputs.
    fn random(seed: u64) -> (Self, Vec<f64>) {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let species = if seed % 30 == 7 { 32 } else { rng.usize(3..9) };
        let step = |_| {
            let [from, helper] = [(); 2].map(|()| rng.usize(..species));
            Step {
                from,
                to: (from + rng.usize(1..species)) % species,
                helper,
                speed: 10f64.powf(6.0 * rng.f64().powi(2) - 1.0),
                is_saturated: rng.bool(),
            }
        };
        let steps: Vec<Step> = (0..(2 * species).min(36)).map(step).collect();
        let inputs = (0..steps.len() + 4 + species + 2).map(|_| 0.5 + rng.f64()).collect();
        (Self { species, steps, has_events: rng.bool(), is_algebraic: rng.bool() }, inputs)
    }

    fn ivp(&self, inputs: &[f64]) -> Ivp<'_, &Self> {
        let (first, clock) = (self.steps.len(), self.species);
        let masses: Vec<f64> =
            (0..clock + 2).map(|i| if self.is_algebraic { (clock + 1 - i).min(2) as f64 } else { 1.0 }).collect();
        let ivp = Ivp::parametric(self, &inputs[first + 4..], &inputs[..first + 4], (0.0, 3.0));
        let ivp = ivp.mass_matrix(MassMatrix::diagonal(&masses)).save_at(&TIMES);
        if !self.has_events {
            return ivp;
        }
        let threshold = Event::when_with(move |t, y, p| y[clock] + 0.01 * y[1].tanh() + 0.1 * t - p[first + 2] - 1.2);
        let wind = move |t: f64, y: &mut [f64], _: &[f64]| {
            (y[clock], y[1]) = (y[clock] - 1.0, 0.5 * y[1] + 0.1 * t * y[0].powi(2))
        };
        ivp.event(Event::at_times(&[0.2, 2.4]).reset_with(move |_, y, p| y[2] += p[first + 1]))
            .event(threshold.reset_with(wind))
    }
}

/// The largest disagreement of each way with the differences, relative to the largest derivative.
fn disagreements(seed: u64, pair: Pair) -> Result<[f64; 2], halode::Error> {
    let (model, inputs) = Model::random(seed);
    let linear = if seed % 10 == 8 { LinearSolver::Gmres } else { LinearSolver::Auto };
    let [forward, adjoint] = [GradientWay::Forward, GradientWay::Adjoint]
        .map(|way| linear_gradient(pair.tight(model.ivp(&inputs)).linear_solver(linear), way));
    let (forward, adjoint) = (by_inputs(&forward?), by_inputs(&adjoint?));
    let loss = |inputs: &[f64]| {
        let solution = model.ivp(inputs).method(Method::Rodas5P).rtol(1e-12).atol(1e-13).solve().unwrap();
        vec![
            solution
                .iter()
                .enumerate()
                .flat_map(|(index, (_, y))| y.iter().enumerate().map(move |(i, y)| weight(index, i) * y))
                .sum(),
        ]
    };
    let first = model.steps.len();
    let size = forward.iter().fold(0.0, |size, entry| entry.abs().max(size));
    let sampled =
        (first - 1..first + 5).map(|input| (forward[input] - difference(&loss, &inputs, input, 1e-5)[0]).abs());
    Ok([sampled.fold(0.0, f64::max) / size, crate::common::max_difference(&forward, &adjoint) / size])
}

#[test]
fn both_ways_agree_with_each_other_and_with_differences() {
    for (seed, pair) in (1..).zip(pairs().chain(pairs().filter(|pair| !pair.is_second_order()))) {
        let found = disagreements(seed, pair).unwrap_or_else(|failure| panic!("{seed} {pair:?}: {failure:?}"));
        found
            .into_iter()
            .for_each(|found| assert_near!(found, 0.0, if pair.is_second_order() { 5e-5 } else { 5e-6 }, (seed, pair)));
    }
}
