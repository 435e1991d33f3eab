//! Derivatives of solutions, forward and by the adjoint.

/// An anonymous [`halode::ParametricOde`]. Its body sees the scalar type as `S`.
macro_rules! parametric {
    (|$t:pat_param, $y:pat_param, $p:pat_param, $dy:pat_param| $body:expr) => {{
        #[derive(Clone, Copy)]
        struct Anonymous;
        impl halode::ParametricOde for Anonymous {
            fn rhs<S: halode::Scalar>(&self, $t: S, $y: &[S], $p: &[S], $dy: &mut [S]) {
                $body;
            }
        }
        Anonymous
    }};
}

mod jumps;
mod options;
mod random;
mod refusals;
mod roots;
mod smooth;

use crate::common::{Pair, Solver, max_difference, pairs};
use halode::{Gradient, GradientWay, Ivp, Solution};

/// The derivative of a function by one input, from four of its values.
fn difference(function: &dyn Fn(&[f64]) -> Vec<f64>, inputs: &[f64], input: usize, increment: f64) -> Vec<f64> {
    let [a, b, c, d] = [-2.0, -1.0, 1.0, 2.0].map(|multiple| {
        let mut moved = inputs.to_vec();
        moved[input] += multiple * increment;
        function(&moved)
    });
    (0..a.len()).map(|i| (8.0 * (c[i] - b[i]) - (d[i] - a[i])) / (12.0 * increment)).collect()
}

/// The weight of a component of a saved state in the loss of [`linear_gradient`].
fn weight(index: usize, component: usize) -> f64 {
    ((1 + 3 * index + 7 * component) as f64).sin()
}

fn linear_gradient<F>(ivp: Ivp<'_, F>, way: GradientWay) -> Result<Gradient, halode::Error> {
    ivp.gradient_way(way).gradient(|index, y, derivative| {
        derivative.iter_mut().enumerate().for_each(|(i, entry)| *entry = weight(index, i));
        y.iter().zip(&*derivative).map(|(y, weight)| y * weight).sum()
    })
}

fn by_inputs(gradient: &Gradient) -> Vec<f64> {
    [gradient.parameters(), gradient.initial_state()].concat()
}

fn saved_sensitivities(solution: &Solution, input: usize) -> Vec<f64> {
    (0..solution.times().len()).flat_map(|index| solution.sensitivity(index, input)).copied().collect()
}

/// Both ways, with every method and solver, against a closed form of all saved states. That takes the parameters
/// and then `y0`. The bound is for methods of high order, at `rtol = 1e-8`.
#[track_caller]
fn assert_derivatives<'a, F>(
    ivp: impl Fn() -> Ivp<'a, F>,
    inputs: &[f64],
    bound: f64,
    exact: impl Fn(&[f64]) -> Vec<f64>,
) {
    let expected: Vec<Vec<f64>> = (0..inputs.len()).map(|input| difference(&exact, inputs, input, 1e-4)).collect();
    for pair in pairs() {
        let bound = if Pair::is_second_order(pair) { 30.0 * bound } else { bound };
        // With Halley's method the adjoint gets little memory, so that it must replay the solve.
        let memory = if pair.1 == Solver::Halley { 24_000 } else { 1 << 30 };
        let solution = pair.solve(ivp().sensitivities().initial_sensitivities());
        let gradient = linear_gradient(pair.tight(ivp()).adjoint_memory(memory), GradientWay::Adjoint)
            .unwrap_or_else(|failure| panic!("{pair:?}: {failure:?}"));
        let (n, gradient) = (solution.final_state().len(), by_inputs(&gradient));
        for (input, expected) in expected.iter().enumerate() {
            assert_near!(
                max_difference(&saved_sensitivities(&solution, input), expected),
                0.0,
                bound,
                ("forward", pair, input)
            );
            let sum = expected.iter().enumerate().map(|(at, s)| weight(at / n, at % n) * s).sum();
            assert_near!(gradient[input], sum, 2.0 * bound, ("adjoint", pair, input));
        }
    }
}
