//! Division by a pivot, for every elimination in this crate: by a number, or by a small dense block.

use halode_integrators::base::breakdown::Breakdown;

/// `1 / pivot`. The matrix counts as singular if that is zero or not finite.
#[inline(always)]
pub(crate) fn invert_pivot(pivot: f64) -> Result<f64, Breakdown> {
    let inverse = pivot.recip();
    if inverse.is_finite() && inverse != 0.0 { Ok(inverse) } else { Err(Breakdown::Singular) }
}

/// Inverts an `m` by `m` matrix `A` by Gauss-Jordan elimination with partial pivoting.
///
/// `a` holds `m` rows of length `2 m`. It starts with `A` in its left half, and ends as `[I | A⁻¹]`. The function is
/// inlined, so that a constant `m` unrolls its loops.
#[inline(always)]
pub(crate) fn invert_block(m: usize, a: &mut [f64]) -> Result<(), Breakdown> {
    let width = 2 * m;
    for i in 0..m {
        (0..m).for_each(|j| a[i * width + m + j] = f64::from(i == j));
    }
    for k in 0..m {
        for i in k + 1..m {
            if a[i * width + k].abs() > a[k * width + k].abs() {
                (0..width).for_each(|j| a.swap(i * width + j, k * width + j));
            }
        }
        let inverse = invert_pivot(a[k * width + k])?;
        (0..width).for_each(|j| a[k * width + j] *= inverse);
        for i in 0..m {
            let factor = a[i * width + k];
            if i != k {
                (0..width).for_each(|j| a[i * width + j] -= factor * a[k * width + j]);
            }
        }
    }
    Ok(())
}
