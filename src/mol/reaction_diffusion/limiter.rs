//! The flux limiter of van Leer (1974). It takes back the artificial diffusion of the upwind scheme, as far as that
//! makes no new extrema.

use crate::mol::metrics::AxisMetrics;
use halode_expr::scalar::Scalar;

/// The correction along one axis.
#[derive(Debug, Clone)]
pub(super) struct Limiter {
    pub axis_metrics: AxisMetrics,
    /// [`Flux::added_diffusion`](super::scheme::Flux::added_diffusion) on the face above each cell. It is 0 at a side.
    pub added_diffusion: Vec<f64>,
}

impl Limiter {
    /// The antidiffusive flux through the face above a cell. It is 0 next to a side, where there is no difference
    /// upstream.
    #[inline(always)]
    fn flux<S: Scalar>(&self, u: &[S], point: usize, layer: usize) -> S {
        let (AxisMetrics { stride, layers }, added_diffusion) = (&self.axis_metrics, self.added_diffusion[point]);
        if added_diffusion == 0.0 {
            return S::default();
        }
        let ([before, next], own) = (stride.neighbours(point, layer), &layers[layer]);
        let (rise, share, upstream) = if added_diffusion > 0.0 {
            (u[point] - u[before], own.share, layer.checked_sub(1).unwrap_or(layers.len() - 1))
        } else {
            let above = if layer + 1 < layers.len() { layer + 1 } else { 0 };
            (u[stride.neighbours(next, above)[1]] - u[next], 1.0 - own.share, above)
        };
        let (a, b) = (rise * (own.distance / layers[upstream].distance), u[next] - u[point]);
        // A harmonic mean of the two differences, which never takes the value on the face past the value downstream.
        if a * b > MIN_PRODUCT { a * b / (a * share + b * (1.0 - share)) * added_diffusion.abs() } else { S::default() }
    }

    /// Adds the correction to the rates of the points from `start` on.
    pub fn apply<S: Scalar>(&self, u: &[S], start: usize, out: &mut [S]) {
        let AxisMetrics { stride, layers } = &self.axis_metrics;
        let (mut layer, mut offset) = (stride.layer(start), start % stride.step);
        for (point, out) in (start..).zip(out) {
            *out -= self.flux(u, point, layer) * layers[layer].leaving;
            if layer > 0 || stride.axis.is_periodic() {
                let below = layer.checked_sub(1).unwrap_or(layers.len() - 1);
                *out += self.flux(u, stride.neighbours(point, layer)[0], below) * layers[below].arriving;
            }
            offset += 1;
            if offset == stride.step {
                (layer, offset) = (if layer + 1 < layers.len() { layer + 1 } else { 0 }, 0);
            }
        }
    }

    /// The points two cells away on either side, which the limiter adds to a point's stencil.
    pub fn second_neighbours(&self, point: usize) -> [usize; 2] {
        let stride = self.axis_metrics.stride;
        let [before, next] = stride.neighbours(point, stride.layer(point));
        [stride.neighbours(before, stride.layer(before))[0], stride.neighbours(next, stride.layer(next))[1]]
    }
}

/// If the product of the two differences is below this, the derivatives of their harmonic mean would overflow.
const MIN_PRODUCT: f64 = 1e-280;
