//! The inputs of a differentiated solve: their names, their sizes, and `f` under a change of them.

use crate::base::error::{Error, ErrorKind, error};
use crate::base::message::{Component, Message};
use crate::base::system::Model;
use crate::base::vector;
use crate::run::hook::View;

/// An entry of a sensitivity counts as 0 only if it is below this share of its tolerance.
const NEGLIGIBLE_SHARE_OF_TOLERANCE: f64 = 1e-3;
/// It must also be below this share of the largest entry, which is about its rounding error.
const NEGLIGIBLE_SHARE_OF_LARGEST: f64 = 1e-9;

/// The inputs that a solve is differentiated by.
pub(super) enum Inputs {
    /// These, in rising order. Each has a sensitivity behind the state.
    Forward(Vec<usize>),
    /// All of them, by an adjoint.
    All,
}

impl Inputs {
    /// The inputs that have a sensitivity behind the state.
    pub fn forward(&self) -> &[usize] {
        match self {
            Self::Forward(inputs) => inputs,
            Self::All => &[],
        }
    }

    /// The typical size of each parameter, and of each component at `z`, a state with its sensitivities. It is 0 for those
    /// that no derivative moves, so that a kink in them is no obstacle.
    pub fn sizes(&self, view: &View<'_, '_>, z: &[f64]) -> Vec<f64> {
        let (n, weights, parameters) = (view.core.n(), view.core.weights(), view.events.parameters());
        let moves_all = matches!(self, Self::All);
        let of_parameters = parameters.iter().enumerate().map(|(j, p)| match self.forward().binary_search(&j) {
            Err(_) if !moves_all => 0.0,
            _ if p.is_normal() => p.abs(),
            _ => 1.0,
        });
        let mut is_moved = vec![moves_all; n];
        for (s, weights) in z.chunks(n.max(1)).zip(weights.values().chunks(n.max(1))).skip(1) {
            let sizes = || s.iter().zip(weights).map(|(s, weight)| s.abs() * weight);
            let least = NEGLIGIBLE_SHARE_OF_TOLERANCE.min(NEGLIGIBLE_SHARE_OF_LARGEST * sizes().fold(0.0, f64::max));
            is_moved.iter_mut().zip(sizes()).for_each(|(is_moved, size)| *is_moved |= size > least);
        }
        of_parameters.chain((0..n).map(|i| if is_moved[i] { weights.size(i, z[i]) } else { 0.0 })).collect()
    }

    /// The [`sizes`](Self::sizes) at the current state.
    pub fn current_sizes(&self, view: &View<'_, '_>) -> Vec<f64> {
        self.sizes(view, view.core.y())
    }

    /// The current sizes, followed by that of the time. If the time moves, the state moves with it along `slope`.
    pub fn sizes_with_time(&self, view: &View<'_, '_>, slope: Option<&[f64]>) -> Vec<f64> {
        let (mut sizes, core) = (self.current_sizes(view), &view.core);
        let first = sizes.len() - core.n();
        for (i, _) in slope.into_iter().flatten().enumerate().filter(|(_, slope)| **slope != 0.0) {
            sizes[first + i] = core.weights().size(i, core.y()[i]);
        }
        sizes.push(slope.map_or(0.0, |_| core.timeline().duration().max(1e-8 * core.t().abs())));
        sizes
    }
}

/// The arguments of an event function or a reset: the parameters, the current state and the time.
pub(super) fn values_with_time(view: &View<'_, '_>) -> Vec<f64> {
    [&view.events.parameters()[..], &view.core.y()[..view.core.n()], &[view.core.t()]].concat()
}

/// The name of an input. The time comes after the state, which has length `n`.
pub(super) fn name(input: usize, parameters: usize, n: usize) -> Message {
    match input.checked_sub(parameters) {
        None => format!("p[{input}]").into(),
        Some(i) if i < n => Component::State(i).into(),
        Some(_) => "t".into(),
    }
}

/// A direction without pattern, which moves each input by about its size.
pub(super) fn random_direction(sizes: &[f64]) -> Vec<f64> {
    sizes.iter().enumerate().map(|(input, size)| size * vector::pseudo_random(input)).collect()
}

/// `f` with the inputs moved by `share` times `direction`.
pub(super) fn shifted_rhs(model: &mut dyn Model, t: f64, y: &[f64], direction: &[f64], share: f64) -> Vec<f64> {
    let parameters = model.parameters().to_vec();
    let (of_parameters, of_state) = direction.split_at(parameters.len());
    let shifted: Vec<f64> = y.iter().zip(of_state).map(|(y, change)| y + share * change).collect();
    model.parameters().iter_mut().zip(of_parameters).for_each(|(p, change)| *p += share * change);
    let mut f = vec![0.0; y.len()];
    model.rhs(t, &shifted, &mut f);
    model.parameters().copy_from_slice(&parameters);
    f
}

/// The error for a solution that has no derivative by its inputs, or none that can be found.
#[cold]
pub(super) fn refusal(message: impl Into<Message>) -> Error {
    error(ErrorKind::NotDifferentiable, message)
}
