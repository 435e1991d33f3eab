//! The gradient of a loss, and the two ways to it.

pub(crate) mod adjoint;

use halode_integrators::base::error::{Error, ErrorKind, error};
use halode_integrators::base::solution::Solution;
use halode_integrators::base::stats::Stats;

/// How [`Ivp::gradient`](crate::Ivp::gradient) works.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum GradientWay {
    /// The one that promises to be the cheaper.
    #[default]
    Auto,
    /// A sensitivity to each parameter and each component of `y0`. The cost grows with their number.
    Forward,
    /// One solve backward, whatever their number. The cost grows with that of the saved times.
    Adjoint,
}

/// A loss and its derivatives, from [`Ivp::gradient`](crate::Ivp::gradient).
#[derive(Debug, Clone, PartialEq)]
pub struct Gradient {
    pub(crate) loss: f64,
    /// By the parameters, and then by `y0`.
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

    /// Its derivative by each component of `y0`. That by a DAE's guess of an algebraic component is 0.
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

    /// The work of the backward solve. It is none on the forward way.
    pub fn adjoint_stats(&self) -> Stats {
        self.adjoint_stats
    }
}

pub(crate) fn unrecordable() -> Error {
    let message = "the adjoint records f, so that must be generic, run on one thread, and take under 30 million operations; \
                   use GradientWay::Forward";
    error(ErrorKind::Unsupported, message)
}
