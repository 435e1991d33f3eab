//! Puts the residual `r` of a solve back, by adding `M⁻¹ r` to the answer.
//!
//! Where a mode is slow, `W` acts as `M`, so that is its error. A preconditioner leaves much the same residual at
//! each step, and those errors would add up. This removes them, and keeps every conserved total exactly:
//! `cᵀ J = 0` gives `cᵀ M (x + M⁻¹ r) = cᵀ b`.

use crate::matrix::SparseView;

/// One over the sum of each column of `M`, or 0 where its entries differ in sign: `M` may then be singular, and a
/// move of that component would break a constraint.
pub(super) fn inverse_lumped_masses(mass: SparseView<'_>) -> Vec<f64> {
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
