//! The trait by which a user states a balance law.

use crate::grid::Site;
use crate::grid::species::Side;
use crate::mol::face::Face;
use halode_expr::scalar::Scalar;

/// The balance law `∂s(u)/∂t + ∇·F = r` for `M` species, written once for any [`Scalar`].
///
/// The law may also have `K` lumped unknowns `z`, which are not on the grid, such as the content of a tank or the
/// coverage of a wall. Their rate `z'` is [`lumped_rates`](Self::lumped_rates), plus the integral of
/// [`lumped_from_side`](Self::lumped_from_side) over the sides and that of [`lumped_from_cell`](Self::lumped_from_cell)
/// over the cells.
#[expect(unused_variables, reason = "the defaults name the arguments")]
pub trait Law<const M: usize, const K: usize = 0>: Sync {
    /// The flux `F` along `face.axis`, per unit area, from the values before and after the face.
    fn flux<S: Scalar>(&self, t: S, face: Face, lower: [S; M], upper: [S; M]) -> [S; M];

    /// The source `r`, zero by default.
    #[inline]
    fn source<S: Scalar>(&self, t: S, site: Site, u: [S; M]) -> [S; M] {
        [S::default(); M]
    }

    /// The stored amount `s`, by default `u`. It may be nonlinear, or zero for a species with no time derivative.
    #[inline]
    fn storage<S: Scalar>(&self, site: Site, u: [S; M]) -> [S; M] {
        u
    }

    /// The boundary conditions at a side, as residuals that must be zero. They may use the values `u` on the side and
    /// the fluxes `outflow` out through it. The default returns `outflow`, which closes the side.
    #[inline]
    fn side<S: Scalar>(&self, t: S, side: Side, face: Face, u: [S; M], outflow: [S; M]) -> [S; M] {
        outflow
    }

    /// Implement this instead of [`source`](Self::source) if the source reads the lumped unknowns.
    #[inline]
    fn source_with<S: Scalar>(&self, t: S, site: Site, u: [S; M], z: [S; K]) -> [S; M] {
        self.source(t, site, u)
    }

    /// Implement this instead of [`side`](Self::side) if the conditions read the lumped unknowns.
    #[inline]
    fn side_with<S: Scalar>(&self, t: S, side: Side, face: Face, u: [S; M], outflow: [S; M], z: [S; K]) -> [S; M] {
        self.side(t, side, face, u, outflow)
    }

    /// The part of `z'` that does not come from the grid.
    #[inline]
    fn lumped_rates<S: Scalar>(&self, t: S, z: [S; K]) -> [S; K] {
        [S::default(); K]
    }

    /// The part of `z'` that comes from a side, per unit area.
    #[inline]
    fn lumped_from_side<S: Scalar>(
        &self,
        t: S,
        side: Side,
        face: Face,
        u: [S; M],
        outflow: [S; M],
        z: [S; K],
    ) -> [S; K] {
        [S::default(); K]
    }

    /// The part of `z'` that comes from the cells, per unit volume.
    #[inline]
    fn lumped_from_cell<S: Scalar>(&self, t: S, site: Site, u: [S; M], z: [S; K]) -> [S; K] {
        [S::default(); K]
    }
}
