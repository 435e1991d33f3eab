//! The jump condition of a sensitivity at an event or a discontinuity (Galán, Feehery and Barton, 1999).
//!
//! If the state is reset to `R(t, y, p)` at a time `τ` whose derivative by an input is `τ'`, then
//!
//! ```text
//! s⁺ = R_y s⁻ + R_p + (R_y y'⁻ + R_t - y'⁺) τ'.
//! ```
//!
//! At a root, `τ'` is linear in `s⁻`, and the factor of `s⁻` as a whole is the saltation matrix. Forward sensitivities apply
//! this map, and an adjoint applies its transpose.

use super::differences::Entry;
use super::tightening::Tightening;
use crate::base::error::Error;
use crate::base::system::System;
use crate::base::vector;
use crate::step::Core;

/// Two times move alike if their gradients differ by less than this share.
const AGREEMENT: f64 = 1e-6;

/// The derivatives of a time `τ` by the parameters, and by the components of the state on arrival.
#[derive(Debug, Clone, Default)]
pub(super) struct TimeGradient(pub Vec<Entry>);

/// Entry `index` of the derivative of `(p, y)` by `input`, where the state has the sensitivity `s`.
fn component(index: usize, parameters: usize, input: usize, s: &[f64]) -> f64 {
    index.checked_sub(parameters).map_or(f64::from(index == input), |i| s[i])
}

impl TimeGradient {
    pub fn is_zero(&self) -> bool {
        self.0.is_empty()
    }

    /// `τ'` for an input to which the state has the sensitivity `s`.
    pub fn along(&self, parameters: usize, input: usize, s: &[f64]) -> f64 {
        self.0.iter().map(|entry| entry.value * component(entry.input, parameters, input, s)).sum()
    }

    /// Whether two times move alike, for inputs of these `sizes`.
    pub fn agrees_with(&self, other: &Self, sizes: &[f64]) -> bool {
        let (mut differences, mut total) = (vec![0.0; sizes.len()], 0.0);
        for (motion, sign) in [(self, 1.0), (other, -1.0)] {
            for entry in &motion.0 {
                differences[entry.input] += sign * entry.value * sizes[entry.input];
                total += (entry.value * sizes[entry.input]).abs();
            }
        }
        vector::max_norm(&differences) <= AGREEMENT * total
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
    /// The state that it acts on.
    pub before: Vec<f64>,
    /// The time at which `f` must be called for that state to be consistent.
    pub called_at: f64,
    /// The number of parameters.
    pub(super) parameters: usize,
    pub(super) time_gradient: TimeGradient,
    /// The derivatives of `R - y` by the inputs.
    pub(super) reset: Vec<Entry>,
    /// `R_y y'⁻ + R_t - y'⁺`, the factor of `τ'`. It is empty if the time does not move.
    pub(super) jump_in_slope: Vec<f64>,
    /// `y'⁺`, if the solve ends here: the final state then moves with its time.
    pub(super) final_slope: Vec<f64>,
    /// The tightening of the tolerances that holds after the jump.
    pub(super) tightening: Tightening,
}

impl JumpCondition {
    /// Takes the sensitivities to `inputs` across. They follow the state in `before`, and the new ones go behind that of `core`.
    pub(super) fn apply(
        &self,
        core: &mut Core<'_>,
        system: &mut dyn System,
        inputs: &[usize],
        before: &[f64],
    ) -> Result<(), Error> {
        if self.reset.is_empty() && self.time_gradient.is_zero() {
            return Ok(());
        }
        let n = core.n();
        let blocks = || inputs.iter().enumerate().map(|(block, &input)| ((block + 1) * n..(block + 2) * n, input));
        blocks().for_each(|(block, input)| self.push_forward(input, &before[block.clone()], &mut core.y_mut()[block]));
        core.make_consistent(system)?;
        for (block, input) in blocks() {
            let by_input = self.time_gradient.along(self.parameters, input, &before[block.clone()]);
            core.y_mut()[block].iter_mut().zip(&self.final_slope).for_each(|(s, slope)| *s += by_input * slope);
        }
        Ok(())
    }

    /// Writes `s⁺` for the sensitivity `s` to an input. Its algebraic components are yet to be made consistent.
    fn push_forward(&self, input: usize, s: &[f64], out: &mut [f64]) {
        out.copy_from_slice(s);
        for entry in &self.reset {
            out[entry.row] += entry.value * component(entry.input, self.parameters, input, s);
        }
        let by_input = self.time_gradient.along(self.parameters, input, s);
        out.iter_mut().zip(&self.jump_in_slope).for_each(|(out, jump_in_slope)| *out += by_input * jump_in_slope);
    }

    /// The transposed map. Given the derivative of a loss `by_state` after the jump, writes what the jump adds to its derivative
    /// by each input. `at_end` is the derivative of the loss's term at the final time, if the solve ends with this jump.
    pub fn pull_back(&self, by_state: &[f64], at_end: &[f64], by_inputs: &mut [f64]) {
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let by_time = dot(by_state, &self.jump_in_slope) + dot(at_end, &self.final_slope);
        by_inputs.fill(0.0);
        self.reset.iter().for_each(|entry| by_inputs[entry.input] += entry.value * by_state[entry.row]);
        self.time_gradient.0.iter().for_each(|entry| by_inputs[entry.input] += entry.value * by_time);
    }
}
