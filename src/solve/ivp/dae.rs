//! The calls for DAEs that are fully implicit or of higher index.

use super::builder::Ivp;
use super::setup::Setup;
use crate::model::ImplicitOde;
use crate::model::adapters::Function;
use crate::model::implicit::Implicit;
use crate::system::matrix::MassMatrix;
use halode_integrators::base::error::{Error, ErrorKind, error, invalid, require_finite};

impl<'a, F: ImplicitOde + 'a> Ivp<'a, F> {
    /// The problem `F(t, y, y') = 0`. `slope0`, and the components of `y0` whose slopes do not appear, are guesses; see
    /// [`Solution::corrected_start`](crate::Solution::corrected_start).
    pub fn implicit(dae: F, y0: &[f64], slope0: &[f64], span: (f64, f64)) -> Self {
        let mut setup = Setup::new(y0, span);
        setup.slope0 = Some(slope0.to_vec());
        Self { holder: Box::new(Implicit::new(dae)), setup }
    }
}

impl<F> Ivp<'_, F> {
    /// The index of each component of a DAE in Hessenberg form, from 1 to 3. In mechanics with constraints on the
    /// positions, those have 1, the velocities 2 and the multipliers 3.
    ///
    /// The indices are those of Hairer and Wanner's RADAU5. A tolerance is widened by `span / step` for each index above 1.
    /// If no method is named, [`Method::Radau`](crate::Method::Radau) is chosen.
    pub fn component_index(mut self, indices: &[usize]) -> Self {
        self.setup.settings.indices = Some(indices.to_vec());
        self
    }
}

impl Setup<'_> {
    /// Turns an implicit DAE with checked settings into one with a mass matrix.
    pub(super) fn append_slopes(&mut self, f: &mut dyn Function) -> Result<(), Error> {
        let (Some(slope0), n) = (self.slope0.take(), self.settings.y0.len()) else { return Ok(()) };
        if slope0.len() != n {
            return Err(invalid(format!("slope0 has length {}, but y0 has length {n}", slope0.len())));
        }
        require_finite("slope0", &slope0)?;
        if self.mass.is_some() {
            return Err(error(
                ErrorKind::Unsupported,
                "an implicit DAE takes no mass_matrix; put it into the residual",
            ));
        }
        self.linear.pattern.take().map_or(Ok(()), |pattern| pattern.check_shape("the sparsity pattern", n))?;
        let slopes_of = f.find_slopes(self.settings.span.0, &self.settings.y0, &slope0);
        let mut masses = vec![0.0; n + slopes_of.len()];
        slopes_of.iter().for_each(|&i| masses[i] = 1.0);
        self.mass = Some(MassMatrix::diagonal(&masses));
        self.settings.append_slopes(slopes_of, &slope0);
        Ok(())
    }
}
