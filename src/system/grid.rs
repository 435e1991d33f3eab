//! What a discretizer on a grid tells the linear solvers.

use crate::model::derivatives::Point;
use halode_integrators::base::error::Error;
use halode_linalg::multigrid::jacobian::GridJacobian;
use halode_linalg::pattern::Pattern;
use halode_linalg::spectral::diffusion::Diffusion;

/// The state starts with one species after another. With `is_split` only transport counts.
pub(crate) trait GridStructure {
    fn summary(&self) -> GridSummary;
    /// Only for a grid whose outline [is local](GridSummary::is_local).
    fn pattern(&self, is_split: bool) -> Result<Pattern, Error>;
    /// The parts that the spectral solver needs, or the reason why transforms cannot invert the transport.
    fn spectral_form(&self) -> Result<(Diffusion, &dyn Reactions), &'static str>;
    fn empty_jacobian(&self) -> GridJacobian;
    /// Adds the derivatives at a point to a Jacobian of zeros. It may leave out what does not fit a stencil.
    fn linearize(&self, at: Point<'_>, is_split: bool, jacobian: &mut GridJacobian);
}

/// Rates that read only their own point.
pub(crate) trait Reactions {
    /// Writes `∂r_i/∂u_j` at every point, as the field `i * species + j`.
    fn jacobian(&self, at: Point<'_>, fields: &mut [f64]);
}

/// The size of a grid's problem.
#[derive(Debug, Clone, Copy)]
pub(crate) struct GridSummary {
    pub species: f64,
    pub points: f64,
    /// The axes with more than one point.
    pub dimensions: f64,
    /// The unknowns on a cut across the longest axis.
    pub cut: f64,
    /// Each unknown reads only those near it. Otherwise only a recording gives a cheap Jacobian.
    pub is_local: bool,
}
