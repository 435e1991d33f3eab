//! The Jacobian of a whole state on a grid. Besides the cell values, a state may hold stored amounts and values on the
//! sides. Those are eliminated exactly, which leaves a stencil on the cells for multigrid.

use super::cycle::Cycle;
use super::halo;
use super::shape::Shape;
use super::sides::{SideDerivatives, SideElimination};
use super::stencil::{FluxDerivatives, Stencil};
use crate::matrix::SparseView;
use crate::partition::Partition;
use std::ops::Range;

/// Where the unknowns lie in the state. The state starts with the cell values, one species after another.
#[derive(Debug, Clone)]
pub struct GridLayout {
    /// The cells of this rank's block.
    pub shape: Shape,
    /// The blocks of all ranks.
    pub partition: Partition,
    /// For each species, where its stored amounts `w` start, if its storage `s(u)` is nonlinear. The rows of `w` then
    /// hold the rates, and the rows of `u` hold the constraint `w - s(u)`.
    pub amounts: Vec<Option<usize>>,
    /// The values on the sides. Any unknowns after them are not on the grid.
    pub sides: Range<usize>,
    /// The volume of each cell. It is empty if all volumes are 1.
    pub volumes: Vec<f64>,
}

/// A Jacobian that a discretizer assembles from the derivatives of its sources, storage and fluxes.
pub struct GridJacobian {
    layout: GridLayout,
    pub(super) stencil: Stencil,
    sides: SideElimination,
    /// Whether the conditions at some side fail to determine the values there.
    pub(super) is_singular: bool,
    /// Work space, with a number for each unknown on a side.
    on_sides: Vec<f64>,
    /// The right-hand side of the stencil, after the elimination. It is empty if that equals the state's right-hand
    /// side.
    reduced: Vec<f64>,
}

impl GridJacobian {
    /// A Jacobian of zeros.
    pub fn new(layout: GridLayout) -> Self {
        let stencil = Stencil::new(layout.shape, layout.partition.clone(), layout.amounts.len());
        let is_stencil_only =
            layout.volumes.is_empty() && layout.sides.is_empty() && layout.amounts.iter().all(Option::is_none);
        let reduced = vec![0.0; if is_stencil_only { 0 } else { stencil.species * stencil.shape.cells() }];
        Self {
            on_sides: vec![0.0; layout.sides.len()],
            layout,
            stencil,
            sides: SideElimination::default(),
            is_singular: false,
            reduced,
        }
    }

    /// Whether a state of length `n` holds only cell values, on cells of volume 1, so that `J` is the stencil itself.
    pub(super) fn is_stencil_only(&self, n: usize) -> bool {
        self.reduced.is_empty() && n == self.layout.sides.end
    }

    /// The volume of a cell, in the unit in which the areas of faces must be given.
    #[inline]
    pub fn volume(&self, cell: usize) -> f64 {
        self.layout.volumes.get(cell).copied().unwrap_or(1.0)
    }

    /// Adds `∂r_i/∂u_j` in a cell, where `r` is the source per unit volume.
    #[inline]
    pub fn add_source(&mut self, i: usize, j: usize, cell: usize, derivative: f64) {
        self.stencil.sources.add(i, j, cell, derivative * self.volume(cell));
    }

    /// Adds `∂s_i/∂u_j` in a cell, where `s` is the stored amount per unit volume.
    #[inline]
    pub fn add_storage(&mut self, i: usize, j: usize, cell: usize, derivative: f64) {
        self.stencil.storage.add(i, j, cell, derivative * self.volume(cell));
    }

    /// Adds the derivatives of the flux of species `i` with respect to species `j`, times the area, on the face above
    /// `cell`.
    ///
    /// `is_last` marks the last cell of its line. On a periodic axis, the face then leads to the first cell. On a
    /// bounded axis, the derivatives are those of the outflows through the upper side (`forward`) and the lower side
    /// (`backward`).
    #[inline]
    pub fn add_face(
        &mut self,
        [i, j]: [usize; 2],
        axis: usize,
        cell: usize,
        is_last: bool,
        derivatives: FluxDerivatives,
    ) {
        let FluxDerivatives { forward, backward } = derivatives;
        if (forward == 0.0 && backward == 0.0) || !(forward + backward).is_finite() {
            return;
        }
        let faces = &mut self.stencil.coupling_mut(i, j).axes[axis];
        if is_last {
            let line = self.layout.shape.line(axis, cell);
            faces.end_forward[line] += forward;
            faces.end_backward[line] += backward;
        } else {
            faces.forward[cell] += forward;
            faces.backward[cell] += backward;
        }
    }

    /// As [`add_face`](Self::add_face), for the face between the end of a line and the block of the rank above.
    pub fn add_interface_face(
        &mut self,
        [i, j]: [usize; 2],
        axis: usize,
        line: usize,
        FluxDerivatives { forward, backward }: FluxDerivatives,
    ) {
        if (forward != 0.0 || backward != 0.0) && (forward + backward).is_finite() {
            let faces = &mut self.stencil.coupling_mut(i, j).axes[axis];
            faces.end_forward[line] += forward;
            faces.above_backward[line] += backward;
        }
    }

    /// Adds the derivative of the outflow of species `i` through a cell's face on a side, with respect to species `j`
    /// in that cell. `pair` is `[i, j]`.
    pub fn add_outflow(&mut self, pair: [usize; 2], axis: usize, cell: usize, is_upper: bool, derivative: f64) {
        let (forward, backward) = if is_upper { (derivative, 0.0) } else { (0.0, derivative) };
        self.add_face(pair, axis, cell, true, FluxDerivatives { forward, backward });
    }

    /// Adds a face on a side whose values are unknowns, and eliminates those unknowns.
    pub fn add_side(&mut self, face: SideDerivatives<'_>) {
        let (mut sides, cells) = (std::mem::take(&mut self.sides), self.layout.shape.cells());
        self.is_singular |= !sides.add(face, cells, self.layout.sides.start, |i, j, derivative| {
            self.add_outflow([i, j], face.axis, face.cell, face.is_upper, derivative);
        });
        self.sides = sides;
    }

    /// Sets all derivatives to zero, and the linear storage to the mass matrix. Each row of that is lumped into its own
    /// cell.
    pub(super) fn reset(&mut self, mass: Option<SparseView<'_>>) {
        let (species, cells) = (self.stencil.species, self.layout.shape.cells());
        self.stencil.clear(self.layout.shape);
        self.sides.clear();
        self.is_singular = false;
        for (i, cell) in (0..species).flat_map(|i| (0..cells).map(move |cell| (i, cell))) {
            let row = i * cells + cell;
            let Some(SparseView { pattern, values }) = mass else {
                self.add_storage(i, i, cell, 1.0);
                continue;
            };
            for (&column, &value) in pattern.row(row).iter().zip(&values[pattern.range(row)]) {
                if column < species * cells {
                    self.add_storage(i, if column == row { i } else { column / cells }, cell, value);
                }
            }
        }
    }

    /// `out[i] = Σ_j term(J_ij, x_j)`, which is `J x` if `term` multiplies. The rows of the unknowns off the grid are
    /// zero.
    #[inline(always)]
    pub(super) fn times(&self, x: &[f64], out: &mut [f64], term: impl Fn(f64, f64) -> f64 + Copy + Sync) {
        let (Self { stencil, sides, .. }, GridLayout { amounts, volumes, shape, .. }) = (self, &self.layout);
        let (cells, (on_grid, beyond)) = (shape.cells(), out.split_at_mut(self.layout.sides.start));
        stencil.times(x, on_grid, term, |_, _| {});
        halo::add_halo_terms(stencil, x, on_grid, term);
        beyond.fill(0.0);
        sides.of_cells.add_to(beyond, x, term);
        sides.of_sides.add_to(beyond, &x[self.layout.sides.start..], term);
        sides.to_cells.add_to(on_grid, beyond, term);
        sides.inward.add_to(on_grid, x, term);
        for (i, &amounts) in amounts.iter().enumerate() {
            divide(&mut on_grid[i * cells..], volumes);
            let Some(start) = amounts else { continue };
            on_grid.copy_within(i * cells..(i + 1) * cells, start);
            let own = &mut on_grid[i * cells..][..cells];
            own.fill(0.0);
            stencil.storage.add_row(i, x, 0, own, |entry, x| term(-entry, x));
            divide(own, volumes);
            own.iter_mut().zip(&x[start..]).for_each(|(own, &x)| *own += term(1.0, x));
        }
    }

    /// Sets `x` to an approximation of `(M - γh J)⁻¹ b`: reduces `b` to the cells, runs the cycle, and recovers the
    /// eliminated unknowns. The cycle must have been factored for this stencil.
    pub(super) fn solve(&mut self, cycle: &mut Cycle, gamma_h: f64, b: &[f64], x: &mut [f64]) {
        let Self {
            layout: GridLayout { amounts, volumes, shape, sides: range, .. },
            stencil,
            sides,
            on_sides,
            reduced,
            ..
        } = self;
        let (cells, (values, rest)) = (shape.cells(), x.split_at_mut(stencil.species * shape.cells()));
        let (offset, (stored, beyond)) = (values.len(), rest.split_at_mut(range.start - values.len()));
        beyond[range.len()..].copy_from_slice(&b[range.end..]);
        if reduced.is_empty() {
            return cycle.apply(stencil, &b[..offset], values);
        }
        reduced.copy_from_slice(&b[..offset]);
        for (field, amounts) in reduced.chunks_exact_mut(cells).zip(&*amounts) {
            if let Some(start) = *amounts {
                field.iter_mut().zip(&b[start..]).for_each(|(own, rate)| *own = rate + *own / gamma_h);
            }
            field.iter_mut().zip(&*volumes).for_each(|(b, volume)| *b *= volume);
        }
        sides.to_cells.add_to(reduced, &b[range.start..], |entry, b| -entry * b);
        cycle.apply(stencil, reduced, values);

        for (i, start) in amounts.iter().enumerate().filter_map(|(i, start)| Some((i, (*start)?))) {
            let stored = &mut stored[start - offset..][..cells];
            stored.fill(0.0);
            stencil.storage.add_row(i, values, 0, stored, |entry, x| entry * x);
            divide(stored, volumes);
            stored.iter_mut().zip(&b[i * cells..]).for_each(|(stored, b)| *stored -= b / gamma_h);
        }
        on_sides.iter_mut().zip(&b[range.start..]).for_each(|(side, b)| *side = -b / gamma_h);
        sides.of_cells.add_to(on_sides, values, |entry, x| -entry * x);
        beyond[..range.len()].fill(0.0);
        sides.inverse.add_to(beyond, on_sides, |entry, x| entry * x);
    }

    /// Replaces a residual by a smooth one with the same totals.
    ///
    /// The residual that multigrid leaves is rough. Added back as it is, it would make up most of the next solve's
    /// residual. So for each species that moves, only its total is kept, and is spread over the cells in proportion to
    /// their tolerances.
    pub(super) fn smooth_defect(&self, residual: &mut [f64], weights: &[f64]) {
        let (GridLayout { amounts, volumes, shape, sides, partition }, couplings) =
            (&self.layout, &self.stencil.couplings);
        let cells = shape.cells();
        for (i, amounts) in amounts.iter().enumerate().filter(|&(i, _)| couplings.iter().any(|it| it.row == i)) {
            // The residual of a flux condition on a side counts towards the total too, unless a lumped unknown receives
            // that flux.
            let (rows, is_alone) = (i * cells..(i + 1) * cells, sides.end == residual.len());
            let missed = if is_alone { self.sides.to_cells.sum(rows.clone(), &residual[sides.start..]) } else { 0.0 };
            let field = &mut residual[amounts.unwrap_or(rows.start)..][..cells];
            let found = total(field, volumes) - missed;
            field
                .iter_mut()
                .zip(&weights[amounts.unwrap_or(rows.start)..])
                .for_each(|(it, weight)| *it = weight.recip());
            let mut totals = [found, total(field, volumes)];
            partition.comm.add_up(&mut totals);
            let share = totals[0] / totals[1];
            field.iter_mut().for_each(|it| *it *= share);
        }
    }
}

/// `Σ value volume`. Empty `volumes` stand for ones.
fn total(field: &[f64], volumes: &[f64]) -> f64 {
    if !volumes.is_empty() {
        return field.iter().zip(volumes).map(|(value, volume)| value * volume).sum();
    }
    let (chunks, rest) = field.as_chunks::<8>();
    let lanes = chunks.iter().fold([0.0; 8], |sums, chunk| std::array::from_fn(|lane| sums[lane] + chunk[lane]));
    lanes.iter().chain(rest).sum()
}

fn divide(field: &mut [f64], volumes: &[f64]) {
    field.iter_mut().zip(volumes).for_each(|(value, volume)| *value /= volume);
}
