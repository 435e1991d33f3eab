//! The weights of the rows of a residual `F`, which make its norm independent of the units of the equations.
//!
//! With `w` the weights of the state, row `i` has the weight `w_i` if there is no mass matrix, and `w_i / |M_ii|` if there is
//! one. With constraints, `M` may have rows of zeros. The weight is then one over the most that an error of one tolerance in
//! each component can do to the row: `1 / ((|M| + |γh| |J|) w⁻¹)_i`.

use crate::base::context::Context;
use crate::base::vector;

pub(super) struct RowWeights {
    /// Empty without a mass matrix.
    weights: Vec<f64>,
    /// Whether the weights under constraints belong to the present factorization.
    is_current: bool,
}

impl RowWeights {
    pub fn new(n: usize, has_mass: bool) -> Self {
        Self { weights: vec![0.0; if has_mass { n } else { 0 }], is_current: false }
    }

    /// Notes that `W` has been factored anew.
    pub fn invalidate(&mut self) {
        self.is_current = false;
    }

    #[inline]
    pub fn update(&mut self, cx: &mut Context<'_>, gamma_h: f64, [tolerances, jacobian_rows]: [&mut [f64]; 2]) {
        let weights = &mut self.weights;
        if !cx.properties.has_constraints {
            if let Some(inverses) = cx.inverse_masses() {
                vector::map(weights, [inverses, cx.weights], |_, inverse, weight| inverse * weight);
            }
        } else if !std::mem::replace(&mut self.is_current, true) {
            vector::map(tolerances, [cx.weights; 2], |_, weight, _| weight.recip());
            cx.system.magnitudes(tolerances, jacobian_rows);
            cx.system.mass_magnitudes(tolerances, weights);
            vector::map(weights, [jacobian_rows; 2], |mass, row, _| {
                1.0 / (mass + gamma_h.abs() * row + f64::MIN_POSITIVE)
            });
        }
    }

    #[inline]
    pub fn get<'a>(&'a self, cx: &'a Context<'_>) -> &'a [f64] {
        if cx.properties.has_mass { &self.weights } else { cx.weights }
    }
}
