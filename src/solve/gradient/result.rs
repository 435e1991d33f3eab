//! A loss with its gradient.

use crate::solve::ivp::options::GradientWay;
use halode_integrators::base::solution::Solution;
use halode_integrators::base::stats::Stats;

/// A loss and its derivatives, from [`Ivp::gradient`](crate::Ivp::gradient).
#[derive(Debug, Clone, PartialEq)]
pub struct Gradient {
    pub(crate) loss: f64,
    /// The derivatives by the parameters, and then by `y0`.
    pub(crate) by_inputs: Vec<f64>,
    pub(crate) solution: Solution,
    pub(crate) way: GradientWay,
    pub(crate) adjoint_stats: Stats,
}

impl Gradient {
    /// The sum of the terms.
    pub fn loss(&self) -> f64 {
        self.loss
    }

    /// Its derivative by each parameter.
    pub fn parameters(&self) -> &[f64] {
        &self.by_inputs[..self.by_inputs.len() - self.solution.final_state().len()]
    }

    /// Its derivative by each component of `y0`. The derivative by the guess for an algebraic component of a DAE is 0.
    pub fn initial_state(&self) -> &[f64] {
        &self.by_inputs[self.parameters().len()..]
    }

    /// The solution that the loss was taken of.
    pub fn solution(&self) -> &Solution {
        &self.solution
    }

    /// The way that was taken, whether named or chosen.
    pub fn way(&self) -> GradientWay {
        self.way
    }

    /// The work of the backward solve. It is zero with [`GradientWay::Forward`].
    pub fn adjoint_stats(&self) -> Stats {
        self.adjoint_stats
    }
}
