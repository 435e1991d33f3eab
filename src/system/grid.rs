//! The traits through which a discretizer on a grid tells the linear solvers its structure.

use crate::model::derivatives::Point;
use halode_integrators::base::error::Error;
use halode_linalg::multigrid::jacobian::GridJacobian;
use halode_linalg::pattern::Pattern;
use halode_linalg::spectral::diffusion::Diffusion;

/// A problem on a grid, whose state starts with one species after another.
///
/// With `is_split`, the reactions are treated explicitly, and `J` is that of the transport alone.
pub(crate) trait GridStructure {
    fn summary(&self) -> GridSummary;
    /// The pattern of `J`. It may be called only if the summary [is local](GridSummary::is_local).
    fn pattern(&self, is_split: bool) -> Result<Pattern, Error>;
    /// The parts that the spectral solver needs, or the reason why transforms cannot invert the transport.
    fn spectral_form(&self) -> Result<(Diffusion, &dyn Reactions), &'static str>;
    /// Storage for [`linearize`](Self::linearize), with this problem's layout.
    fn empty_jacobian(&self) -> GridJacobian;
    /// Adds the derivatives at a point to a Jacobian of zeros. Terms that do not fit a nearest-neighbour stencil may be
    /// left out.
    fn linearize(&self, at: Point<'_>, is_split: bool, jacobian: &mut GridJacobian);
}

/// Rates that depend only on the values at their own point.
pub(crate) trait Reactions {
    /// Writes `∂r_i/∂u_j` at every point, as the field `i * species + j`.
    fn jacobian(&self, at: Point<'_>, fields: &mut [f64]);
}

/// The sizes of a problem on a grid, from which the costs of the solvers are estimated.
#[derive(Debug, Clone, Copy)]
pub(crate) struct GridSummary {
    pub species: f64,
    pub points: f64,
    /// The number of axes with more than one point.
    pub dimensions: f64,
    /// The unknowns on the smallest separator that halves the grid.
    pub cut: f64,
    /// Whether each equation reads only nearby unknowns. If not, column colouring would need too many colours.
    pub is_local: bool,
}
