//! What the derivatives of a solution need besides their own equations: the rule at a jump, the checks that there is
//! a derivative at all, their tolerances, and the past that an adjoint runs back over.
//!
//! The *inputs* are numbered once for all: the parameters, then the components of the state.

pub(crate) mod differences;
pub mod discontinuity;
pub mod hidden;
pub(crate) mod jump;
pub(crate) mod tightening;
pub mod trajectory;

use crate::base::error::{Error, ErrorKind, error};
use crate::base::message::{Component, Message};
use crate::base::system::Model;

/// Which derivatives a solve carries.
#[derive(Default)]
pub enum Derivatives {
    /// None.
    #[default]
    None,
    /// The state is followed by its derivative by each of these inputs, which rise.
    Forward(Vec<usize>),
    /// None, but it leaves a [`Trajectory`] of at most this many bytes.
    Traced(usize),
    /// The state is an adjoint, and is followed by the derivative of a loss of this size by each parameter.
    Backward(f64),
}

/// `f` with each input moved by `share` of its entry in `direction`.
fn shifted_rhs(model: &mut dyn Model, t: f64, y: &[f64], direction: &[f64], share: f64) -> Vec<f64> {
    let parameters = model.parameters().to_vec();
    let (of_parameters, of_state) = direction.split_at(parameters.len());
    let shifted: Vec<f64> = y.iter().zip(of_state).map(|(y, way)| y + share * way).collect();
    model.parameters().iter_mut().zip(of_parameters).for_each(|(p, way)| *p += share * way);
    let mut f = vec![0.0; y.len()];
    model.rhs(t, &shifted, &mut f);
    model.parameters().copy_from_slice(&parameters);
    f
}

/// A direction that moves each input by about its size.
fn scrambled(sizes: &[f64]) -> Vec<f64> {
    sizes.iter().enumerate().map(|(input, size)| size * crate::base::vector::scrambled(input)).collect()
}

#[cold]
pub(crate) fn refusal(message: impl Into<Message>) -> Error {
    error(ErrorKind::NotDifferentiable, message)
}

/// The name of an input. The time comes after the state.
pub(crate) fn input_name(input: usize, parameters: usize, n: usize) -> Message {
    match input.checked_sub(parameters) {
        None => format!("p[{input}]").into(),
        Some(i) if i < n => Component::State(i).into(),
        Some(_) => "t".into(),
    }
}
