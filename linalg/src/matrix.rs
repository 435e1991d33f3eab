//! A borrowed sparse matrix, which is how the solvers take the mass matrix `M`.

use crate::pattern::Pattern;

/// A sparse matrix in compressed rows.
#[derive(Debug, Clone, Copy)]
pub struct SparseView<'a> {
    /// The positions of the entries.
    pub pattern: &'a Pattern,
    /// One value for each entry of the pattern, in its order.
    pub values: &'a [f64],
}

impl SparseView<'_> {
    /// Each `(row, column, value)`, in the order of storage.
    #[inline]
    pub fn entries(self) -> impl Iterator<Item = (usize, usize, f64)> {
        self.pattern.entries().zip(self.values).map(|((row, column), &value)| (row, column, value))
    }
}
