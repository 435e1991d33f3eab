//! The face between two values, and the usual fluxes across it.

use crate::grid::Site;
use halode_expr::scalar::Scalar;

/// Where a flux is wanted: between two cells, or between a cell and a side.
///
/// At a side, one of the two values is the value on the side itself. Its [`Site`] lies on the face, and has the index
/// of the cell.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Face {
    /// The axis that crosses it.
    pub axis: usize,
    /// Its centre.
    pub x: [f64; 3],
    /// The distance between the two values.
    pub distance: f64,
    /// Where the lower value lies.
    pub lower: Site,
    /// Where the upper value lies.
    pub upper: Site,
    /// The share of `distance` that lies between the lower value and the face.
    pub(super) share: f64,
    /// `1 / distance`.
    pub(super) inverse_distance: f64,
}

/// The Bernoulli function `x / (eˣ - 1)`, for `x ≥ 0`.
#[inline]
fn bernoulli<S: Scalar>(x: S) -> S {
    if x < 0.01 { 1.0 - x * (0.5 - x * (1.0 / 12.0 - x * x / 720.0)) } else { -x * (-x).exp() / (-x).exp_m1() }
}

impl Face {
    /// The derivative along the axis.
    #[inline]
    pub fn gradient<S: Scalar>(&self, lower: S, upper: S) -> S {
        (upper - lower) * self.inverse_distance
    }

    /// The value on the face, by linear interpolation.
    #[inline]
    pub fn mean<S: Scalar>(&self, lower: S, upper: S) -> S {
        lower * (1.0 - self.share) + upper * self.share
    }

    /// The conductivity of the two half cells in series. It is exact for layers that meet on the face.
    #[inline]
    pub fn harmonic_mean<S: Scalar>(&self, lower: S, upper: S) -> S {
        if self.share == 0.0 || self.share == 1.0 {
            return if self.share == 0.0 { upper } else { lower };
        }
        let divisor = self.mean(lower, upper);
        if divisor == 0.0 { S::from(0.0) } else { lower * upper / divisor }
    }

    /// The flux `v u`, with `u` from upstream. It makes no new extrema, and is of first order.
    #[inline]
    pub fn upwind<S: Scalar>(&self, velocity: impl Into<S>, lower: S, upper: S) -> S {
        let velocity = velocity.into();
        velocity * if velocity >= 0.0 { lower } else { upper }
    }

    /// The flux `v u - D ∂u/∂x` by exponential fitting (Scharfetter and Gummel, 1969). It makes no new extrema, and
    /// is of second order where `|v| distance / D` is small. It is exact where the flux is constant.
    #[inline]
    pub fn fitted<S: Scalar>(&self, diffusion: impl Into<S>, velocity: impl Into<S>, lower: S, upper: S) -> S {
        let (diffusion, velocity) = (diffusion.into(), velocity.into());
        let (speed, upstream) = if velocity >= 0.0 { (velocity, lower) } else { (-velocity, upper) };
        if diffusion == 0.0 {
            return velocity * upstream;
        }
        velocity * upstream - diffusion * bernoulli(speed * self.distance / diffusion) * self.gradient(lower, upper)
    }
}
