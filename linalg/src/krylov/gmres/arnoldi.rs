//! The orthogonalization in Arnoldi's process, in the weighted inner product of the error norm.
//!
//! Both functions make `new` orthogonal to the `earlier` basis vectors. They fill `column`, a column of the Hessenberg
//! matrix, with the projections on those vectors and then the norm of what remains.

use halode_integrators::base::communicator::Communicator;
use halode_integrators::base::vector::{add_scaled, combine_onto, weighted_dot, weighted_norm};

/// Classical Gram-Schmidt loses orthogonality in proportion to `ε / kept_fraction`. Below this fraction it is repeated.
const MIN_KEPT_FRACTION: f64 = 1e-9;

/// Modified Gram-Schmidt, for a single process.
pub(super) fn modified_gram_schmidt(earlier: &[f64], new: &mut [f64], weights: &[f64], column: &mut [f64]) {
    for (projection, vector) in column.iter_mut().zip(earlier.chunks_exact(new.len())) {
        *projection = weighted_dot(new, vector, weights);
        add_scaled(new, -*projection, vector);
    }
    column[column.len() - 1] = weighted_norm(new, weights);
}

/// Classical Gram-Schmidt, for several ranks: it needs one reduction over them, or two if it is repeated.
///
/// `kept_fraction` is the product of `‖new‖² after / ‖new‖² before` over all orthogonalizations of this cycle.
pub(super) fn classical_gram_schmidt(
    comm: Communicator,
    earlier: &[f64],
    new: &mut [f64],
    weights: &[f64],
    column: &mut [f64],
    kept_fraction: &mut f64,
) {
    let count = column.len() - 1;
    column.fill(0.0);
    for _ in 0..2 {
        let vectors = earlier.chunks_exact(new.len()).chain([&*new]);
        let mut products: Vec<f64> = vectors.map(|vector| -weighted_dot(new, vector, weights)).collect();
        comm.pool(&mut products, new.len());
        combine_onto(new, 1.0, &products[..count], earlier);
        column.iter_mut().zip(&products[..count]).for_each(|(projection, product)| *projection -= product);
        let whole = -products[count];
        let left = whole - products[..count].iter().map(|product| product * product).sum::<f64>();
        column[count] = if left < 0.0 { 0.0 } else { left.sqrt() };
        *kept_fraction *= (left / whole).max(0.0);
        if *kept_fraction >= MIN_KEPT_FRACTION {
            return;
        }
    }
}
