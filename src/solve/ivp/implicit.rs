//! A fully implicit DAE `F(t, y, y') = 0`, as one with a mass matrix.
//!
//! Each `y'[i]` that `F` uses is appended to the state as an unknown `v`, with the equation `y'[i] = v`. The rows of `F` are then
//! algebraic.

use super::options::Options;
use crate::model::adapters::Function;
use crate::system::matrix::MassMatrix;
use halode_integrators::base::error::{Error, ErrorKind, error, invalid, require_finite};

/// Turns an implicit DAE with checked settings into one with a mass matrix. Other problems are left as they are.
pub(super) fn append_slopes(options: &mut Options<'_>, f: &mut dyn Function) -> Result<(), Error> {
    let (Some(slope0), n) = (options.slope0.take(), options.settings.y0.len()) else { return Ok(()) };
    if slope0.len() != n {
        return Err(invalid(format!("slope0 has length {}, but y0 has length {n}", slope0.len())));
    }
    require_finite("slope0", &slope0)?;
    if options.mass.is_some() {
        return Err(error(ErrorKind::Unsupported, "an implicit DAE takes no mass_matrix; put it into the residual"));
    }
    options.linear.pattern.take().map_or(Ok(()), |pattern| pattern.check_shape("the sparsity pattern", n))?;
    let slopes_of = f.find_slopes(options.settings.span.0, &options.settings.y0, &slope0);
    let mut masses = vec![0.0; n + slopes_of.len()];
    slopes_of.iter().for_each(|&i| masses[i] = 1.0);
    options.mass = Some(MassMatrix::diagonal(&masses));
    options.settings.append_slopes(slopes_of, &slope0);
    Ok(())
}
