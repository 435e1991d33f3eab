//! The Jacobian of a finite-volume scheme, in the form of its fluxes. Each row is multiplied by its cell's volume, so
//! what leaves one cell is what enters the next.

use super::shape::{Shape, for_each_part, zeros};
use crate::partition::Partition;
use halode_integrators::base::vector::vectorized;

/// Cells handled at a time, so that the passes over them stay in the first cache.
const CHUNK: usize = 512;

/// The flux through a face changes by `forward` times the change below it, less `backward` times that above it.
/// Diffusion makes both positive.
#[derive(Debug, Clone, Copy, Default)]
pub struct FluxDerivatives {
    pub forward: f64,
    pub backward: f64,
}

/// The slopes of the faces across one axis.
#[derive(Debug, Clone, Default)]
pub(super) struct Faces {
    /// By the cell below the face. Those of the last layer are zero, so that they form plain bands.
    pub forward: Vec<f64>,
    pub backward: Vec<f64>,
    /// For each line, the face from its last cell to its first. On a bounded axis, these are instead what the upper
    /// side draws from the last cell, and what the lower side draws from the first.
    pub end_forward: Vec<f64>,
    pub end_backward: Vec<f64>,
    /// Where ranks cut the axis, their faces count as sides above. These are the slopes that tie the last cell to the block
    /// above, and the first to the block below. They are empty on any other axis.
    pub above_backward: Vec<f64>,
    pub below_forward: Vec<f64>,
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

    /// Adds `term(entry, x)` along row `i`, for the cells from `start` on.
    #[inline(always)]
    pub fn add_row(&self, i: usize, x: &[f64], start: usize, out: &mut [f64], term: impl Fn(f64, f64) -> f64 + Copy) {
        for (j, field) in self.row(i) {
            accumulate(out, &field[start..], &x[j * self.cells + start..], term);
        }
    }
}

#[inline(always)]
pub(super) fn accumulate(out: &mut [f64], entries: &[f64], x: &[f64], term: impl Fn(f64, f64) -> f64) {
    out.iter_mut().zip(entries).zip(x).for_each(|((out, &entry), &x)| *out += term(entry, x));
}

/// `S` and `J` of the matrix `S - γh J`.
#[derive(Debug, Clone)]
pub(super) struct Stencil {
    pub shape: Shape,
    pub partition: Partition,
    pub species: usize,
    pub couplings: Vec<Coupling>,
    /// Where the pair `i * species + j` is among the couplings.
    pub places: Vec<Option<usize>>,
    pub storage: CellMatrices,
    pub sources: CellMatrices,
    /// The sources less all that flows out: the diagonal blocks of `J`.
    pub centre: CellMatrices,
    /// There is one species, and `S = I`.
    pub has_unit_storage: bool,
}

impl Faces {
    /// Where the two slopes are alike, one of them need not pass through the cache.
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

    /// Sets all to zero, on cells of this shape.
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

    /// Gives every rank the couplings and the entries of blocks that any has, so that all send alike.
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

    /// Tells the block above the slopes of the faces between them.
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
                // On a ring of one cell, what leaves comes back.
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

    /// `out = J x`, or its like for another `term(entry, x)`. `finish` gets each part, by its first row, while that is
    /// in the cache.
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

    /// Adds `term(entry, x)` along the rows of `J` for the species `i`, in the cells from `start` on.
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
