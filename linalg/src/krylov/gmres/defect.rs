//! The defect correction after a solve: with `r = b - W x`, the *defect* `M⁻¹ r` is added to `x`. This file supplies
//! the diagonal approximation of `M⁻¹`.
//!
//! In a slow mode `W ≈ M`, so `M⁻¹ r` is the error of `x` there. A preconditioner leaves much the same residual at each
//! step, and those errors would add up. The correction removes them. It also keeps every linear invariant exactly,
//! since `cᵀ J = 0` gives `cᵀ M (x + M⁻¹ r) = cᵀ b`.

use crate::matrix::SparseView;

/// The reciprocal of each column sum of `M`. It is 0 for a column whose entries differ in sign, because `M` may then be
/// singular, and a change of that component would violate a constraint.
pub(super) fn inverse_lumped_masses(mass: SparseView<'_>) -> Vec<f64> {
    /// A column has one sign if `|Σ m| > ONE_SIGN Σ |m|`.
    const ONE_SIGN: f64 = 0.99;
    let (mut sums, mut sizes) = (vec![0.0; mass.pattern.height()], vec![0.0; mass.pattern.height()]);
    let mut has_mass = vec![false; mass.pattern.height()];
    for (row, column, value) in mass.entries() {
        sums[column] += value;
        sizes[column] += value.abs();
        has_mass[row] |= row == column && value != 0.0;
    }
    let inverse = |i: usize| if has_mass[i] && f64::abs(sums[i]) > ONE_SIGN * sizes[i] { 1.0 / sums[i] } else { 0.0 };
    (0..mass.pattern.height()).map(inverse).collect()
}
