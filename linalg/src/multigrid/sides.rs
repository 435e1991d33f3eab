//! The elimination of the values on the sides, which are algebraic unknowns, by a Schur complement.
//!
//! Let `R` be the Jacobian of the boundary conditions and `O` that of the outflows. The subscript `s` marks their
//! columns for the side's values, and `u` those for the cells. With `G = O_s R_s⁻¹`, any `x = (u, s)` has
//! `O x = (O_u - G R_u) u + G (R x)`. The stencil takes the first term.

use crate::pivot::invert_block;

#[derive(Debug, Clone, Copy)]
struct Entry {
    row: usize,
    column: usize,
    value: f64,
}

/// A sparse matrix with few entries, as a list of triplets.
#[derive(Debug, Clone, Default)]
pub(super) struct Entries(Vec<Entry>);

impl Entries {
    fn push(&mut self, row: usize, column: usize, value: f64) {
        if value != 0.0 && value.is_finite() {
            self.0.push(Entry { row, column, value });
        }
    }

    /// The sum of `(A x)[row]` over some rows.
    pub fn sum(&self, rows: std::ops::Range<usize>, x: &[f64]) -> f64 {
        self.0.iter().filter(|entry| rows.contains(&entry.row)).map(|entry| entry.value * x[entry.column]).sum()
    }

    /// Adds `term(entry, x[column])` to each `out[row]`.
    #[inline]
    pub fn add_to(&self, out: &mut [f64], x: &[f64], term: impl Fn(f64, f64) -> f64) {
        self.0.iter().for_each(|entry| out[entry.row] += term(entry.value, x[entry.column]));
    }
}

/// The derivatives on one face of a side, for `m` species. The face has `3 m` inputs: the species in its cell, in the
/// next cell inward, and on the side.
#[derive(Debug, Clone, Copy)]
pub struct SideDerivatives<'a> {
    /// The axis that crosses the face.
    pub axis: usize,
    /// Whether the face lies at the upper end of that axis.
    pub is_upper: bool,
    /// The cell at the face.
    pub cell: usize,
    /// The next cell inward.
    pub inner: usize,
    /// Where each species' value lies in the state, if it is an unknown.
    pub unknowns: &'a [Option<usize>],
    /// For each input, the derivatives of the `m` outflows through the whole face, and then those of the `m`
    /// conditions.
    pub derivatives: &'a [f64],
}

/// The matrices of the elimination. Indices of cells are those of the stencil. Indices of side values count from the
/// first side value.
#[derive(Debug, Clone, Default)]
pub(super) struct SideElimination {
    /// `R_u`.
    pub of_cells: Entries,
    /// `R_s`.
    pub of_sides: Entries,
    /// `R_s⁻¹`.
    pub inverse: Entries,
    /// `-G`.
    pub to_cells: Entries,
    /// The part of `-(O_u - G R_u)` in the columns of the next cell inward. The stencil holds only the part in the
    /// face's own cell.
    pub inward: Entries,
    /// Work space for one face: `R_s` with its inverse, and a row of `G`.
    block: Vec<f64>,
}

impl SideElimination {
    pub fn clear(&mut self) {
        for entries in [&mut self.of_cells, &mut self.of_sides, &mut self.inverse, &mut self.to_cells, &mut self.inward]
        {
            entries.0.clear();
        }
    }

    /// Eliminates the values on one face. `first` is the index of the first side value in the state.
    ///
    /// It calls `add_outflow(i, j, derivative)` with each entry of `O_u - G R_u` in the face's own cell. Returns
    /// `false` if `R_s` is singular, so that the conditions do not determine the values.
    pub fn add(
        &mut self,
        face: SideDerivatives<'_>,
        cells: usize,
        first: usize,
        mut add_outflow: impl FnMut(usize, usize, f64),
    ) -> bool {
        let m = face.unknowns.len();
        let open = || face.unknowns.iter().enumerate().filter_map(|(s, unknown)| Some((s, (*unknown)? - first)));
        let (outflow, condition) = (
            |i: usize, input: usize| face.derivatives[2 * m * input + i],
            |i: usize, input: usize| face.derivatives[2 * m * input + m + i],
        );
        self.block.resize(2 * m * m + m, 0.0);
        let (block, gains) = self.block.split_at_mut(2 * m * m);
        for (i, j) in (0..m * m).map(|entry| (entry / m, entry % m)) {
            let is_open = face.unknowns[i].is_some() && face.unknowns[j].is_some();
            block[2 * m * i + j] = if is_open { condition(i, 2 * m + j) } else { f64::from(i == j) };
        }
        if invert_block(m, block).is_err() {
            return false;
        }
        let inverse = |i: usize, j: usize| block[2 * m * i + m + j];
        for (i, row) in open() {
            for (j, column) in open() {
                gains[j] = open().map(|(k, _)| outflow(i, 2 * m + k) * inverse(k, j)).sum();
                self.to_cells.push(i * cells + face.cell, column, -gains[j]);
                self.of_sides.push(row, column, condition(i, 2 * m + j));
                self.inverse.push(row, column, inverse(i, j));
            }
            let net_outflow =
                |input: usize| outflow(i, input) - open().map(|(k, _)| gains[k] * condition(k, input)).sum::<f64>();
            for j in 0..m {
                self.of_cells.push(row, j * cells + face.cell, condition(i, j));
                self.of_cells.push(row, j * cells + face.inner, condition(i, m + j));
                self.inward.push(i * cells + face.cell, j * cells + face.inner, -net_outflow(m + j));
                add_outflow(i, j, net_outflow(j));
            }
        }
        true
    }
}
