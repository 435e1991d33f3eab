//! The baseline of the paper's experiments.

use super::halley::Halley;
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::error::{Error, ErrorKind, error};
use halode_integrators::base::vector::combine;
use halode_integrators::nonlinear::iteration::{Iteration, NonlinearSolver, communicator_of};

/// The Hessian then takes 67 MB.
const MAX_DIMENSION: usize = 256;

/// Halley's method the conventional way: it forms the whole Hessian, at `n (n + 1) / 2` Taylor passes
/// an iteration, and then contracts it. Its iterates are [`Halley`]'s; it exists to be compared with.
#[derive(Debug, Clone)]
pub struct NaiveHalley {
    halley: Halley,
    n: usize,
    /// The vector `∂²F/∂x_j∂x_k` for each `k ≤ j`, at row `j (j + 1) / 2 + k`.
    hessian: Vec<f64>,
}

impl NaiveHalley {
    /// A solver for `dimension` unknowns, with the update of `halley`.
    ///
    /// # Errors
    /// `dimension` is above 256.
    pub fn new(halley: Halley, dimension: usize) -> Result<Self, Error> {
        if dimension > MAX_DIMENSION {
            let message = format!(
                "the Hessian for {dimension} unknowns is past the limit of {MAX_DIMENSION}; use Halley, which never forms it"
            );
            return Err(error(ErrorKind::TooLarge, message));
        }
        Ok(Self { halley, n: dimension, hessian: vec![0.0; dimension * dimension * (dimension + 1) / 2] })
    }
}

impl NonlinearSolver for NaiveHalley {
    fn update(&mut self, iteration: &mut Iteration<'_, '_>, step: &mut [f64]) -> Result<(), Breakdown> {
        let Self { halley, n, hessian } = self;
        let n = *n;
        if step.len() != n || communicator_of(iteration).count() > 1 {
            return Err(Breakdown::BadJacobian);
        }
        halley.update_with(iteration, step, |iteration, a, first, second| {
            let row = |j: usize, k: usize| (j * (j + 1) / 2 + k) * n;
            let (mut direction, mut column, mut products) = (vec![0.0; n], vec![0.0; n], Vec::new());
            first.fill(0.0);
            for j in 0..n {
                direction[j] = 1.0;
                iteration.derivatives(&direction, &mut column, &mut hessian[row(j, j)..][..n]);
                first.iter_mut().zip(&column).for_each(|(sum, entry)| *sum += entry * a[j]);
                // D²F[u + v, u + v] = D²F[u, u] + 2 D²F[u, v] + D²F[v, v].
                for k in 0..j {
                    direction[k] = 1.0;
                    iteration.derivatives(&direction, &mut column, second);
                    direction[k] = 0.0;
                    for (i, both) in second.iter().enumerate() {
                        hessian[row(j, k) + i] = 0.5 * (both - hessian[row(j, j) + i] - hessian[row(k, k) + i]);
                    }
                    products.push(2.0 * a[j] * a[k]);
                }
                direction[j] = 0.0;
                products.push(a[j] * a[j]);
            }
            combine(second, &products, hessian);
        })
    }
}
