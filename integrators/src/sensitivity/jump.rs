//! How a derivative passes a switch or an event (Galán, Feehery and Barton, 1999).
//!
//! If the time `τ` moves by `τ'` and the state is reset to `R(t, y, p)`, then
//! `s⁺ = R_y (s⁻ + y'⁻ τ') + R_t τ' + R_p - y'⁺ τ'`.

use super::differences::Entry;
use super::tightening::Tightening;
use crate::base::vector;

/// The derivatives of a time by the inputs that it depends on.
#[derive(Debug, Clone, Default)]
pub(crate) struct TimeGradient(pub Vec<Entry>);

/// An entry of the direction that has `s` for the state, and moves the parameter `input` if that is one.
fn component(index: usize, parameters: usize, input: usize, s: &[f64]) -> f64 {
    index.checked_sub(parameters).map_or(f64::from(index == input), |i| s[i])
}

impl TimeGradient {
    pub fn is_still(&self) -> bool {
        self.0.is_empty()
    }

    /// `τ'` for the derivative `s` by an input.
    pub fn along(&self, parameters: usize, input: usize, s: &[f64]) -> f64 {
        self.0.iter().map(|entry| entry.value * component(entry.input, parameters, input, s)).sum()
    }

    pub fn agrees_with(&self, other: &Self, sizes: &[f64]) -> bool {
        let (mut differences, mut total) = (vec![0.0; sizes.len()], 0.0);
        for (motion, sign) in [(self, 1.0), (other, -1.0)] {
            for entry in &motion.0 {
                differences[entry.input] += sign * entry.value * sizes[entry.input];
                total += (entry.value * sizes[entry.input]).abs();
            }
        }
        vector::max_norm(&differences) <= 1e-6 * total
    }
}

/// The linear map from the derivatives before a time to those after it.
#[derive(Debug, Clone)]
pub struct JumpCondition {
    /// When it happens.
    pub t: f64,
    /// The times at which `f` is called for its near and its far side.
    pub sides: [f64; 2],
    /// How many states were saved before it.
    pub saved: usize,
    /// The state that it acts on, and the time at which that is consistent.
    pub before: Vec<f64>,
    /// See `before`.
    pub called_at: f64,
    pub(crate) parameters: usize,
    pub(crate) motion: TimeGradient,
    /// The derivatives of `R - y`.
    pub(crate) reset: Vec<Entry>,
    /// The factor of `τ'`. It is empty if nothing moves.
    pub(crate) jump_in_slope: Vec<f64>,
    /// `y'⁺`, if the solve ends here: the final state then moves with its time.
    pub(crate) final_slope: Vec<f64>,
    /// The one that holds after it.
    pub(crate) tightening: Tightening,
}

impl JumpCondition {
    /// Writes `s⁺` for the derivative `s` by an input, but for any algebraic components.
    pub(crate) fn push_forward(&self, input: usize, s: &[f64], out: &mut [f64]) {
        out.copy_from_slice(s);
        for entry in &self.reset {
            out[entry.row] += entry.value * component(entry.input, self.parameters, input, s);
        }
        let delay = self.motion.along(self.parameters, input, s);
        out.iter_mut().zip(&self.jump_in_slope).for_each(|(out, jump_in_slope)| *out += delay * jump_in_slope);
    }

    /// Given the derivative of a loss by `s⁺`, writes what the jump adds to its derivative by each input. `at_end` is
    /// that of a term at the final time, if that is this one's.
    pub fn pull_back(&self, by_state: &[f64], at_end: &[f64], by_inputs: &mut [f64]) {
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let by_time = dot(by_state, &self.jump_in_slope) + dot(at_end, &self.final_slope);
        by_inputs.fill(0.0);
        self.reset.iter().for_each(|entry| by_inputs[entry.input] += entry.value * by_state[entry.row]);
        self.motion.0.iter().for_each(|entry| by_inputs[entry.input] += entry.value * by_time);
    }
}
