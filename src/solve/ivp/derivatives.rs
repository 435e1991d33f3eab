//! The calls of the builder that ask for sensitivities.

use super::builder::Ivp;
use super::options::Options;
use crate::model::ParametricOde;
use crate::model::parametric::Parametric;

impl<'a, F: ParametricOde + 'a> Ivp<'a, F> {
    /// As [`new`](Self::new), for a right-hand side with the parameters `p`.
    pub fn parametric(ode: F, y0: &[f64], p: &[f64], span: (f64, f64)) -> Self {
        Self { holder: Box::new(Parametric::new(ode, p)), options: Options::new(y0, span) }
    }
}

impl<F> Ivp<'_, F> {
    /// Also computes the derivative of the solution by each parameter, or by each component of `y0` if there are
    /// none; see [`Solution::sensitivity`](crate::Solution::sensitivity). The error control covers them, with tolerances scaled to the size of each input.
    ///
    /// Event functions and resets are then differentiated by calling them, so they must keep no state of their own.
    pub fn sensitivities(mut self) -> Self {
        self.options.derivatives.wants_all = true;
        self
    }

    /// Adds sensitivities to these inputs. Input `j` is `p[j]`, and input `p.len() + i` is `y0[i]`.
    pub fn sensitivities_to(mut self, inputs: &[usize]) -> Self {
        self.options.derivatives.inputs.get_or_insert_default().extend_from_slice(inputs);
        self
    }

    /// Adds sensitivities to all components of `y0`.
    pub fn initial_sensitivities(self) -> Self {
        let first = self.holder.parameter_values().len();
        let inputs: Vec<usize> = (first..first + self.options.settings.y0.len()).collect();
        self.sensitivities_to(&inputs)
    }
}
