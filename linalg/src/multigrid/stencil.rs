//! The Jacobian of a finite-volume scheme, stored as the derivatives of its fluxes. Each row is multiplied by its
//! cell's volume, so that what leaves one cell enters the next, and every level is conservative.

use super::shape::{Shape, for_each_part, zeros};
use crate::partition::Partition;
use halode_integrators::base::vector::vectorized;

/// The cells that are handled at a time, so that the passes over them stay in the L1 cache.
const CHUNK: usize = 512;

/// The linearized flux through a face: `δF = forward δu_below - backward δu_above`. Diffusion makes both derivatives
/// positive.
#[derive(Debug, Clone, Copy, Default)]
pub struct FluxDerivatives {
    /// `∂F/∂u` in the cell below the face.
    pub forward: f64,
    /// `-∂F/∂u` in the cell above the face.
    pub backward: f64,
}

/// The [`FluxDerivatives`] of all faces across one axis.
#[derive(Debug, Clone, Default)]
pub(super) struct Faces {
    /// Indexed by the cell below the face. The last layer holds zeros, so that the array is a plain diagonal of `J`.
    pub forward: Vec<f64>,
    /// Indexed like `forward`.
    pub backward: Vec<f64>,
    /// For each line, the derivative of the outflow from its last cell. That goes to the first cell on a periodic axis,
    /// and through the upper side or interface otherwise.
    pub end_forward: Vec<f64>,
    /// For each line, the derivative of the outflow from its first cell, in the other direction.
    pub end_backward: Vec<f64>,
    /// For each line, the `backward` derivative of the interface above, which couples the last cell to the next block.
    /// It is empty unless ranks cut the axis.
    pub above_backward: Vec<f64>,
    /// For each line, the `forward` derivative of the interface below, which couples the first cell to the previous
    /// block. It is empty unless ranks cut the axis.
    pub below_forward: Vec<f64>,
    /// Whether `forward` and `backward` are equal.
    is_symmetric: bool,
}

/// How the flux of the species `row` depends on the species `column`.
#[derive(Debug, Clone)]
pub(super) struct Coupling {
    pub row: usize,
    pub column: usize,
    pub axes: [Faces; 3],
}

/// A small matrix in each cell. Entry `(i, j)` is the field `i * species + j`, which is empty while it is all zero.
#[derive(Debug, Clone)]
pub(super) struct CellMatrices {
    pub fields: Vec<Vec<f64>>,
    species: usize,
    cells: usize,
}

impl CellMatrices {
    fn new(species: usize, cells: usize) -> Self {
        Self { fields: vec![Vec::new(); species * species], species, cells }
    }

    fn clear(&mut self, cells: usize) {
        self.cells = cells;
        self.fields.iter_mut().filter(|field| !field.is_empty()).for_each(|field| zeros(field, cells));
    }

    #[inline]
    pub fn field_mut(&mut self, i: usize, j: usize) -> &mut [f64] {
        let field = &mut self.fields[i * self.species + j];
        if field.is_empty() {
            zeros(field, self.cells);
        }
        field
    }

    #[inline]
    pub fn add(&mut self, i: usize, j: usize, cell: usize, value: f64) {
        if value != 0.0 && value.is_finite() {
            self.field_mut(i, j)[cell] += value;
        }
    }

    /// The entries of a row that are not all zero, with their columns.
    #[inline]
    pub fn row(&self, i: usize) -> impl Iterator<Item = (usize, &[f64])> {
        let fields = self.fields[i * self.species..][..self.species].iter();
        fields.enumerate().filter(|(_, field)| !field.is_empty()).map(|(j, field)| (j, &field[..]))
    }

    /// Adds `Σ_j term(entry_ij, x_j)` to `out`, for row `i` of the matrices in the cells from `start` on.
    #[inline(always)]
    pub fn add_row(&self, i: usize, x: &[f64], start: usize, out: &mut [f64], term: impl Fn(f64, f64) -> f64 + Copy) {
        for (j, field) in self.row(i) {
            accumulate(out, &field[start..], &x[j * self.cells + start..], term);
        }
    }
}

/// `out[k] += term(entries[k], x[k])`, as far as all three slices reach.
#[inline(always)]
pub(super) fn accumulate(out: &mut [f64], entries: &[f64], x: &[f64], term: impl Fn(f64, f64) -> f64) {
    out.iter_mut().zip(entries).zip(x).for_each(|((out, &entry), &x)| *out += term(entry, x));
}

/// The storage matrix `S` and the Jacobian `J` of one level, whose iteration matrix is `S - γh J`.
#[derive(Debug, Clone)]
pub(super) struct Stencil {
    pub shape: Shape,
    pub partition: Partition,
    pub species: usize,
    pub couplings: Vec<Coupling>,
    /// For the pair of species `i * species + j`, its index in `couplings`.
    pub places: Vec<Option<usize>>,
    /// `S`.
    pub storage: CellMatrices,
    /// The derivatives of the sources.
    pub sources: CellMatrices,
    /// The diagonal blocks of `J`: the sources minus all outflows.
    pub centre: CellMatrices,
    /// Whether there is one species, and `S = I`.
    pub has_unit_storage: bool,
}

impl Faces {
    /// The `backward` derivatives. In the symmetric case this returns `forward`, so that only one array passes through
    /// the cache.
    #[inline(always)]
    pub fn backward(&self) -> &[f64] {
        if self.is_symmetric { &self.forward } else { &self.backward }
    }

    fn clear(&mut self, shape: Shape, partition: &Partition, axis: usize) {
        zeros(&mut self.above_backward, if partition.is_cut(axis) { shape.lines(axis) } else { 0 });
        let faces = if shape.points[axis] > 1 { shape.cells() } else { 0 };
        zeros(&mut self.forward, faces);
        zeros(&mut self.backward, faces);
        zeros(&mut self.end_forward, shape.lines(axis));
        zeros(&mut self.end_backward, shape.lines(axis));
    }
}

impl Stencil {
    pub fn new(shape: Shape, partition: Partition, species: usize) -> Self {
        let blocks = || CellMatrices::new(species, shape.cells());
        let places = vec![None; species * species];
        Self {
            shape,
            partition,
            species,
            couplings: Vec::new(),
            places,
            storage: blocks(),
            sources: blocks(),
            centre: blocks(),
            has_unit_storage: false,
        }
    }

    /// Sets all entries to zero, on cells of this shape.
    pub fn clear(&mut self, shape: Shape) {
        self.shape = shape;
        for blocks in [&mut self.storage, &mut self.sources, &mut self.centre] {
            blocks.clear(shape.cells());
        }
        for coupling in &mut self.couplings {
            coupling.axes.iter_mut().enumerate().for_each(|(axis, faces)| faces.clear(shape, &self.partition, axis));
        }
    }

    #[inline]
    pub fn coupling_mut(&mut self, row: usize, column: usize) -> &mut Coupling {
        let place = self.places[row * self.species + column].unwrap_or_else(|| self.add_coupling(row, column));
        &mut self.couplings[place]
    }

    #[cold]
    fn add_coupling(&mut self, row: usize, column: usize) -> usize {
        let mut axes: [Faces; 3] = Default::default();
        axes.iter_mut().enumerate().for_each(|(axis, faces)| faces.clear(self.shape, &self.partition, axis));
        self.couplings.push(Coupling { row, column, axes });
        *self.places[row * self.species + column].insert(self.couplings.len() - 1)
    }

    /// Gives every rank each coupling and each entry of the cell matrices that any rank has, in the same order. Their
    /// messages then have the same layout.
    pub fn agree_on_pattern(&mut self) {
        if !self.partition.is_divided() {
            return;
        }
        let fields = self.storage.fields.iter().chain(&self.sources.fields).map(|field| !field.is_empty());
        let mut counts: Vec<f64> = self.places.iter().map(Option::is_some).chain(fields).map(f64::from).collect();
        self.partition.comm.add_up(&mut counts);
        let m = self.species;
        for (entry, _) in counts.iter().enumerate().filter(|&(_, &count)| count > 0.0) {
            let (i, j) = (entry / m % m, entry % m);
            match entry / (m * m) {
                0 => _ = self.coupling_mut(i, j),
                1 => _ = self.storage.field_mut(i, j),
                _ => _ = self.sources.field_mut(i, j),
            }
        }
        self.couplings.sort_by_key(|it| (it.row, it.column));
        self.couplings.iter().enumerate().for_each(|(place, it)| self.places[it.row * m + it.column] = Some(place));
    }

    /// Sends the derivatives of the interface faces to the block above, which does not compute them.
    fn send_interface_derivatives(&mut self) {
        for axis in self.partition.cut_axes() {
            let all = self.couplings.iter().map(|it| &it.axes[axis]);
            let mut derivatives: Vec<f64> =
                all.flat_map(|it| it.end_forward.iter().chain(&it.above_backward)).copied().collect();
            self.partition.pass_up(axis, &mut derivatives);
            let lines = self.shape.lines(axis);
            for (coupling, derivatives) in self.couplings.iter_mut().zip(derivatives.chunks_exact(2 * lines)) {
                derivatives[..lines].clone_into(&mut coupling.axes[axis].below_forward);
                if self.partition.has_neighbour(axis, false) {
                    coupling.axes[axis].end_backward.copy_from_slice(&derivatives[lines..]);
                }
            }
        }
    }

    /// Computes `centre`, once the faces and the sources are set.
    pub fn finish(&mut self) {
        self.send_interface_derivatives();
        let (shape, all) = (self.shape, 0..self.shape.cells());
        for i in 0..self.species {
            self.sources.row(i).for_each(|(j, field)| self.centre.field_mut(i, j).copy_from_slice(field));
        }
        self.has_unit_storage = matches!(&self.storage.fields[..], [field] if field.iter().all(|&it| it == 1.0));
        for coupling in &mut self.couplings {
            let centre = self.centre.field_mut(coupling.row, coupling.column);
            for (axis, Faces { forward, backward, end_forward, end_backward, is_symmetric, .. }) in
                coupling.axes.iter_mut().enumerate()
            {
                *is_symmetric = forward == backward;
                centre.iter_mut().zip(&*forward).for_each(|(centre, forward)| *centre -= forward);
                centre[shape.step(axis)..]
                    .iter_mut()
                    .zip(&*backward)
                    .for_each(|(centre, backward)| *centre -= backward);
                // On a periodic axis of one cell, the outflow comes straight back.
                if shape.is_periodic[axis] && shape.points[axis] == 1 {
                    continue;
                }
                let around = (shape.points[axis] - 1) * shape.step(axis);
                shape.for_each_run(axis, 0, all.clone(), |run, line| {
                    for (first, line) in run.zip(line..) {
                        centre[first] -= end_backward[line];
                        centre[first + around] -= end_forward[line];
                    }
                });
            }
        }
    }

    /// `out[i] = Σ_j term(J_ij, x_j)` within this rank's block, which is `J x` if `term` multiplies.
    /// `finish(first_row, part)` is called on each part of `out` while that is still in the cache.
    #[inline(always)]
    pub fn times(
        &self,
        x: &[f64],
        out: &mut [f64],
        term: impl Fn(f64, f64) -> f64 + Copy + Sync,
        finish: impl Fn(usize, &mut [f64]) + Sync,
    ) {
        let cells = self.shape.cells();
        for (i, field) in out.chunks_exact_mut(cells).take(self.species).enumerate() {
            for_each_part(field, CHUNK, |number, out| {
                vectorized(
                    #[inline(always)]
                    || {
                        out.fill(0.0);
                        self.add_rows(i, x, number * CHUNK, out, term);
                        finish(i * cells + number * CHUNK, out);
                    },
                );
            });
        }
    }

    /// Adds `Σ_j term(J_ij, x_j)` to `out`, for the rows of species `i` in the cells from `start` on.
    #[inline(always)]
    pub fn add_rows(&self, i: usize, x: &[f64], start: usize, out: &mut [f64], term: impl Fn(f64, f64) -> f64 + Copy) {
        let (shape, cells, end) = (self.shape, self.shape.cells(), start + out.len());
        self.centre.add_row(i, x, start, out, term);
        for coupling in self.couplings.iter().filter(|coupling| coupling.row == i) {
            let x = &x[coupling.column * cells..][..cells];
            for axis in shape.axes() {
                let (faces @ Faces { forward, end_forward, end_backward, .. }, step) =
                    (&coupling.axes[axis], shape.step(axis));
                let (first, last) = (start.max(step), shape.points[axis] - 1);
                if first < end {
                    accumulate(&mut out[first - start..], &forward[first - step..], &x[first - step..], term);
                }
                accumulate(out, &faces.backward()[start..], &x[cells.min(start + step)..], term);
                if shape.is_periodic[axis] {
                    shape.for_each_run(axis, 0, start..end, |run, line| {
                        let rows = &mut out[run.start - start..run.end - start];
                        accumulate(rows, &end_forward[line..], &x[run.start + last * step..], term);
                    });
                    shape.for_each_run(axis, last, start..end, |run, line| {
                        let rows = &mut out[run.start - start..run.end - start];
                        accumulate(rows, &end_backward[line..], &x[run.start - last * step..], term);
                    });
                }
            }
        }
    }
}
