//! Models in XPPAUT's format.

mod derivatives;
mod events;
mod formulas;
mod mistakes;
mod output;
mod random;
mod statements;

use halode::{Ode, OdeFile, Solution};

const HIRES: &str = include_str!("../../../examples/hires.ode");
const TABLETS: &str = include_str!("../../../examples/tablets.ode");
const FRONT: &str = include_str!("../../../examples/front.ode");
const ROBERTSON: &str = include_str!("../../../examples/robertson.ode");

#[track_caller]
fn model(text: &str) -> OdeFile {
    OdeFile::parse(text).unwrap_or_else(|failure| panic!("{failure}"))
}

#[track_caller]
fn solve(model: &OdeFile) -> Solution {
    model.ivp().rtol(1e-10).atol(1e-12).solve().unwrap_or_else(|failure| panic!("{failure}"))
}

fn rates(model: &OdeFile, t: f64, y: &[f64]) -> Vec<f64> {
    let mut dy = vec![0.0; y.len()];
    model.rhs(t, y, &mut dy);
    dy
}

#[track_caller]
fn assert_ends_at(text: &str, expected: &[f64]) {
    let solution = solve(&model(text));
    assert_eq!(solution.final_state().len(), expected.len(), "{text}");
    solution
        .final_state()
        .iter()
        .zip(expected)
        .for_each(|(&y, &exact)| assert_near!(y, exact, 1e-8 * (1.0 + exact.abs()), text));
}
