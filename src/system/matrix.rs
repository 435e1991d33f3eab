//! The public matrix types, through which users hand in sparse matrices and mass matrices.

use halode_integrators::base::error::{Error, ErrorKind, error, invalid};
use halode_integrators::base::memory::require_memory;
use halode_linalg::matrix::SparseView;
use halode_linalg::pattern::Pattern;
use sprs::{CsMat, CsMatBase, SpIndex, TriMatI};
use std::ops::Deref;

/// The most rows of a matrix. A Jacobian stores its diagonal, so it cannot have more rows than entries.
const MAX_ROWS: usize = crate::model::sparsity::MAX_ENTRIES;

/// A sparse matrix, converted from a reference to one of `sprs` (CSR, CSC or triplets) or, with the
/// feature `nalgebra`, of `nalgebra-sparse` (CSR, CSC or COO). Repeated entries are summed.
#[derive(Debug, Clone, PartialEq)]
pub struct SparseMatrix {
    pub(crate) pattern: Pattern,
    pub(crate) values: Vec<f64>,
    /// The number of rows that the user declared. If there is no memory for that many, `pattern` has none. A conversion
    /// cannot fail, so such a matrix is refused later, when it is checked.
    pub(crate) height: usize,
}

impl SparseMatrix {
    pub(crate) fn new(pattern: Pattern, values: Vec<f64>) -> Self {
        Self { height: pattern.height(), pattern, values }
    }

    /// Builds a matrix from `(row, column, value)` in any order. Repeated entries are summed.
    pub(crate) fn from_entries(
        (height, width): (usize, usize),
        entries: impl Iterator<Item = (usize, usize, f64)>,
    ) -> Self {
        if height > MAX_ROWS || require_memory("a matrix", height).is_err() {
            return Self { pattern: Pattern::from_rows(0, width, |_, _| {}), values: Vec::new(), height };
        }
        let mut entries: Vec<_> = entries.collect();
        entries.sort_by_key(|&(row, column, _)| (row, column));
        entries.dedup_by(|later, kept| {
            let is_repeat = (later.0, later.1) == (kept.0, kept.1);
            if is_repeat {
                kept.2 += later.2;
            }
            is_repeat
        });
        let pattern = Pattern::from_sorted(height, width, || entries.iter().map(|&(row, column, _)| (row, column)));
        Self::new(pattern, entries.iter().map(|entry| entry.2).collect())
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        self.view().entries()
    }

    #[inline]
    pub(crate) fn view(&self) -> SparseView<'_> {
        SparseView { pattern: &self.pattern, values: &self.values }
    }

    pub(crate) fn transposed(&self) -> Self {
        Self::from_entries(
            (self.pattern.width(), self.height),
            self.entries().map(|(row, column, value)| (column, row, value)),
        )
    }

    pub(crate) fn into_sprs(self) -> CsMat<f64> {
        let shape = (self.pattern.height(), self.pattern.width());
        CsMat::new(shape, self.pattern.starts().to_vec(), self.pattern.columns().to_vec(), self.values)
    }

    pub(crate) fn check_shape(&self, name: &str, n: usize) -> Result<(), Error> {
        match (self.height, self.pattern.width()) {
            shape if shape == (n, n) && self.pattern.height() == n => Ok(()),
            shape if shape == (n, n) => {
                Err(error(ErrorKind::TooLarge, format!("{name} has too many rows to hold: {n}")))
            }
            (height, width) => Err(invalid(format!("{name} is {height} by {width}, but it must be {n} by {n}"))),
        }
    }

    /// Checks that the matrix is `n` by `n`, and finite. `name` is what the message calls it.
    pub(crate) fn check(&self, name: &str, n: usize) -> Result<(), Error> {
        self.check_shape(name, n)?;
        match self.entries().find(|entry| !entry.2.is_finite()) {
            Some((row, column, value)) => {
                Err(invalid(format!("entry ({row}, {column}) of {name} is {value}; it must be finite")))
            }
            None => Ok(()),
        }
    }

    /// `out = A x`.
    pub(crate) fn times(&self, x: &[f64], out: &mut [f64]) {
        self.pattern.times(&self.values, x, out);
    }
}

impl From<&SparseMatrix> for SparseMatrix {
    fn from(matrix: &SparseMatrix) -> Self {
        matrix.clone()
    }
}

impl<I, P, Starts, Indices, Values> From<&CsMatBase<f64, I, Starts, Indices, Values, P>> for SparseMatrix
where
    I: SpIndex,
    P: SpIndex,
    Starts: Deref<Target = [P]>,
    Indices: Deref<Target = [I]>,
    Values: Deref<Target = [f64]>,
{
    fn from(matrix: &CsMatBase<f64, I, Starts, Indices, Values, P>) -> Self {
        // `iter` would cast each outer index to `I`, which may be too narrow for it.
        let entries = matrix.outer_iterator().enumerate().flat_map(|(outer, line)| {
            let place = |(inner, &value)| if matrix.is_csr() { (outer, inner, value) } else { (inner, outer, value) };
            line.iter().map(place).collect::<Vec<_>>()
        });
        Self::from_entries(matrix.shape(), entries)
    }
}

impl<I: SpIndex> From<&TriMatI<f64, I>> for SparseMatrix {
    fn from(matrix: &TriMatI<f64, I>) -> Self {
        Self::from_entries(
            matrix.shape(),
            matrix.triplet_iter().map(|(&value, (row, column))| (row.index(), column.index(), value)),
        )
    }
}

#[cfg(feature = "nalgebra")]
macro_rules! from_nalgebra {
    ($($format:ident),*) => {$(
        impl From<&nalgebra_sparse::$format<f64>> for SparseMatrix {
            fn from(matrix: &nalgebra_sparse::$format<f64>) -> Self {
                let entries = matrix.triplet_iter().map(|(row, column, &value)| (row, column, value));
                Self::from_entries((matrix.nrows(), matrix.ncols()), entries)
            }
        }
    )*};
}

#[cfg(feature = "nalgebra")]
from_nalgebra!(CsrMatrix, CscMatrix, CooMatrix);

/// The constant matrix `M` of `M y' = f(t, y)`. If it is singular, the system is a DAE. That is taken to have index 1,
/// unless [`Ivp::component_index`](crate::Ivp::component_index) declares index 2 or 3.
#[derive(Debug, Clone, PartialEq)]
pub struct MassMatrix {
    matrix: SparseMatrix,
    /// The first row of a dense matrix whose length is wrong.
    ragged_row: Option<usize>,
}

impl MassMatrix {
    /// A diagonal matrix. A zero makes its row the algebraic equation `0 = f_i(t, y)`.
    pub fn diagonal(entries: &[f64]) -> Self {
        Self::sparse(SparseMatrix::new(Pattern::diagonal(entries.len()), entries.to_vec()))
    }

    /// A matrix given by its rows.
    pub fn dense(rows: &[impl AsRef<[f64]>]) -> Self {
        let n = rows.len();
        let entries = rows
            .iter()
            .enumerate()
            .flat_map(|(i, row)| row.as_ref().iter().take(n).enumerate().map(move |(j, &value)| (i, j, value)));
        let matrix = SparseMatrix::from_entries((n, n), entries.filter(|entry| entry.2 != 0.0));
        Self { matrix, ragged_row: rows.iter().position(|row| row.as_ref().len() != n) }
    }

    /// A sparse matrix.
    pub fn sparse(matrix: impl Into<SparseMatrix>) -> Self {
        Self { matrix: matrix.into(), ragged_row: None }
    }

    /// Checks the matrix, and returns it. Returns `None` for the identity.
    pub(crate) fn into_checked(self, n: usize) -> Result<Option<SparseMatrix>, Error> {
        if let Some(row) = self.ragged_row {
            return Err(invalid(format!(
                "the mass matrix must be square, but its row {row} does not have {} entries",
                self.matrix.pattern.height()
            )));
        }
        self.matrix.check("the mass matrix", n)?;
        let is_identity = self.matrix.values.len() == n
            && self.matrix.entries().all(|(row, column, value)| row == column && value == 1.0);
        Ok((!is_identity).then_some(self.matrix))
    }
}
