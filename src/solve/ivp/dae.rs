//! The calls of the builder for DAEs that are fully implicit or of higher index.

use super::builder::Ivp;
use super::options::Options;
use crate::model::ImplicitOde;
use crate::model::implicit::Implicit;

impl<'a, F: ImplicitOde + 'a> Ivp<'a, F> {
    /// The problem `F(t, y, y') = 0`. `slope0`, and the components of `y0` whose slopes do not appear, are guesses; see
    /// [`Solution::corrected_start`](crate::Solution::corrected_start).
    pub fn implicit(dae: F, y0: &[f64], slope0: &[f64], span: (f64, f64)) -> Self {
        let mut options = Options::new(y0, span);
        options.slope0 = Some(slope0.to_vec());
        Self { holder: Box::new(Implicit::new(dae)), options }
    }
}

impl<F> Ivp<'_, F> {
    /// The index of each component of a DAE in Hessenberg form, from 1 to 3. In mechanics with constraints on the
    /// positions, those have 1, the velocities 2 and the multipliers 3.
    ///
    /// The indices are those of Hairer and Wanner's RADAU5. A tolerance is widened by `span / step` for each index above 1.
    /// If no method is named, [`Method::Radau`](crate::Method::Radau) is chosen.
    pub fn component_index(mut self, indices: &[usize]) -> Self {
        self.options.settings.indices = Some(indices.to_vec());
        self
    }
}
