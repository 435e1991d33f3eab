//! The values on the sides, which are algebraic unknowns, and their elimination from the stencil.
//!
//! With `R` the Jacobian of the conditions and `O` that of the outflows, in the side's values `s` and the cells' `u`:
//! `O x = (O_u - G R_u) u + G (R x)`, for `G = O_s R_s⁻¹`. The stencil takes the first term.

use crate::pivot::invert_block;

#[derive(Debug, Clone, Copy)]
struct Entry {
    row: usize,
    column: usize,
    value: f64,
}

/// A few entries of a matrix over the whole state.
#[derive(Debug, Clone, Default)]
pub(super) struct Entries(Vec<Entry>);

impl Entries {
    fn push(&mut self, row: usize, column: usize, value: f64) {
        if value != 0.0 && value.is_finite() {
            self.0.push(Entry { row, column, value });
        }
    }

    /// The sum of some rows of the product with `x`.
    pub fn sum(&self, rows: std::ops::Range<usize>, x: &[f64]) -> f64 {
        self.0.iter().filter(|entry| rows.contains(&entry.row)).map(|entry| entry.value * x[entry.column]).sum()
    }

    /// Adds `term(entry, x[column])` to each `out[row]`.
    #[inline]
    pub fn add_to(&self, out: &mut [f64], x: &[f64], term: impl Fn(f64, f64) -> f64) {
        self.0.iter().for_each(|entry| out[entry.row] += term(entry.value, x[entry.column]));
    }
}

/// The derivatives on one face of a side. Its inputs are the `m` species in the cell, then in the next cell inward,
/// then on the side.
#[derive(Debug, Clone, Copy)]
pub struct SideDerivatives<'a> {
    pub axis: usize,
    pub is_upper: bool,
    pub cell: usize,
    pub inner: usize,
    /// Where each species' value lies in the state, if it is an unknown.
    pub unknowns: &'a [Option<usize>],
    /// For each input, the slopes of the `m` outflows through the whole face, and then of the `m` conditions.
    pub derivatives: &'a [f64],
}

/// Rows of cells are those of the stencil. Side values are counted from the first, where they index a row.
#[derive(Debug, Clone, Default)]
pub(super) struct SideElimination {
    /// `R_u`, `R_s` and `R_s⁻¹`.
    pub of_cells: Entries,
    pub of_sides: Entries,
    pub inverse: Entries,
    /// `-G`.
    pub to_cells: Entries,
    /// What the stencil lacks of the first term: the part in the next cell inward.
    pub inward: Entries,
    block: Vec<f64>,
}

impl SideElimination {
    pub fn clear(&mut self) {
        for entries in [&mut self.of_cells, &mut self.of_sides, &mut self.inverse, &mut self.to_cells, &mut self.inward]
        {
            entries.0.clear();
        }
    }

    /// Eliminates a face's values, and calls `add_outflow(i, j, derivative)` with what it then draws from the species `i` for a
    /// change of `j` in its cell. Returns whether the conditions settle the values.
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
