//! Where the user's own Jacobian writes its entries.

use halode_linalg::pattern::Pattern;

/// Receives the entries of an analytic Jacobian, whether it is stored dense or sparse.
#[derive(Debug)]
pub struct JacobianEntries<'a> {
    n: usize,
    /// The pattern of a sparse matrix. Without one, `values` is dense, by columns.
    pattern: Option<&'a Pattern>,
    values: &'a mut [f64],
    /// The last non-zero entry that lay outside the matrix or its pattern.
    pub(crate) stray: Option<(usize, usize)>,
}

impl<'a> JacobianEntries<'a> {
    pub(crate) fn new(n: usize, pattern: Option<&'a Pattern>, values: &'a mut [f64]) -> Self {
        values.fill(0.0);
        Self { n, pattern, values, stray: None }
    }

    /// Adds `value` to `∂f[row]/∂y[column]`. All entries start at zero. A non-zero entry outside the
    /// matrix or its declared pattern ends the solve with an error.
    #[inline]
    pub fn add(&mut self, row: usize, column: usize, value: f64) {
        let position = match self.pattern {
            _ if row >= self.n || column >= self.n => None,
            Some(pattern) => pattern.position(row, column),
            None => Some(column * self.n + row),
        };
        match position {
            Some(position) => self.values[position] += value,
            None if value != 0.0 => self.stray = Some((row, column)),
            None => {}
        }
    }
}
