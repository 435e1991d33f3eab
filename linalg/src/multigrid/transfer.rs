//! Restriction, interpolation and the coarse stencil, between a level and the next, which keeps every other layer of
//! one axis.
//!
//! The weights come from the operator. A dropped cell is given the value that makes the fluxes through its two faces
//! equal, and its residual is shared between its neighbours likewise. In one dimension that is exact, whatever the
//! jumps in the coefficients, the drift or the boundary conditions. Along the other axes, the dropped layers are lumped
//! into the kept ones, so that the stencil does not widen (after Ashby and Falgout, 1996).

use super::shape::{Shape, for_each_part, zeros};
use super::stencil::{CellMatrices, Coupling, Faces, FluxDerivatives, Stencil};
use crate::partition::Partition;
use std::ops::Range;

/// The bound on the sum of a cell's two interpolation weights. Beside a front the fluxes hardly depend on the cell, and
/// the weights would otherwise be arbitrarily large.
const MAX_WEIGHT: f64 = 2.0;

/// The weights of the dropped cells, each indexed by the coarse cell below it. They are zero where no cell is dropped.
#[derive(Debug, Clone, Default)]
struct Weights {
    /// The interpolation weight of the coarse cell below.
    lower: Vec<f64>,
    /// The interpolation weight of the coarse cell above.
    upper: Vec<f64>,
    /// The share of the dropped cell's residual that is restricted to the cell below. The rest goes to the cell above.
    share: Vec<f64>,
}

/// A fine cell that the coarse level does not keep.
#[derive(Clone, Copy)]
struct DroppedCell {
    cell: usize,
    /// The coarse cell below it.
    below: usize,
    /// Its line, if it lies in the last layer.
    end: Option<usize>,
}

#[derive(Debug, Clone)]
pub(super) struct Transfer {
    pub axis: usize,
    fine: Shape,
    partition: Partition,
    species: Vec<Weights>,
}

impl Faces {
    /// The derivatives of the faces below and above a dropped cell.
    #[inline(always)]
    fn around(&self, dropped: DroppedCell, step: usize, is_periodic: bool) -> [FluxDerivatives; 2] {
        let at = |cell: usize| FluxDerivatives { forward: self.forward[cell], backward: self.backward[cell] };
        let above = match dropped.end {
            Some(line) => FluxDerivatives {
                forward: self.end_forward[line],
                backward: if is_periodic {
                    self.end_backward[line]
                } else {
                    *self.above_backward.get(line).unwrap_or(&0.0)
                },
            },
            None => at(dropped.cell),
        };
        [at(dropped.cell - step), above]
    }
}

impl Transfer {
    pub fn new(axis: usize, fine: &Stencil) -> Self {
        Self {
            axis,
            fine: fine.shape,
            partition: fine.partition.clone(),
            species: vec![Weights::default(); fine.species],
        }
    }

    #[inline(always)]
    fn for_each_dropped_cell(shape: Shape, axis: usize, mut visit: impl FnMut(DroppedCell)) {
        let (step, points) = (shape.step(axis), shape.points[axis]);
        for block in 0..shape.cells() / (step * points) {
            for k in 0..points / 2 {
                let (cell, below) = ((block * points + 2 * k + 1) * step, (block * points.div_ceil(2) + k) * step);
                for i in 0..step {
                    visit(DroppedCell {
                        cell: cell + i,
                        below: below + i,
                        end: (2 * k + 2 == points).then_some(block * step + i),
                    });
                }
            }
        }
    }

    /// Computes the weights for halving `axis`, and from them the coarse stencil.
    pub fn coarsen(&mut self, axis: usize, fine: &Stencil, coarse: &mut Stencil) {
        (self.axis, self.fine) = (axis, fine.shape);
        if fine.partition.is_divided() {
            coarse.partition = fine.partition.clone();
            coarse.partition.layers[axis].iter_mut().for_each(|layers| *layers = layers.div_ceil(2));
        }
        coarse.clear(fine.shape.halved(axis));
        (0..fine.species).for_each(|species| self.compute_weights(fine, species));
        self.lump_matrices(&fine.storage, &mut coarse.storage);
        self.lump_matrices(&fine.sources, &mut coarse.sources);
        for coupling in &fine.couplings {
            for (other, faces) in coarse.coupling_mut(coupling.row, coupling.column).axes.iter_mut().enumerate() {
                if other == axis { self.join_faces(coupling, faces) } else { self.lump_faces(coupling, other, faces) }
            }
        }
        coarse.finish();
    }

    /// Computes the weights of one species, from the derivative of its flux with respect to itself. If it has none, a
    /// coupling to or from another species stands in.
    fn compute_weights(&mut self, fine: &Stencil, species: usize) {
        let (shape, axis, weights) = (self.fine, self.axis, &mut self.species[species]);
        let (step, is_periodic) = (shape.step(axis), shape.is_periodic[axis]);
        let goes_on = is_periodic || self.partition.has_neighbour(axis, true);
        let find =
            |fits: &dyn Fn(&Coupling) -> bool| fine.couplings.iter().find(|it| fits(it)).map(|it| &it.axes[axis]);
        let own = find(&|it| it.row == species && it.column == species);
        let [driven, driving] = [own.or(find(&|it| it.column == species)), own.or(find(&|it| it.row == species))];
        for values in [&mut weights.lower, &mut weights.upper, &mut weights.share] {
            zeros(values, shape.halved(axis).cells());
        }
        Self::for_each_dropped_cell(shape, axis, |dropped| {
            // The magnitudes of the couplings: out to the cells below and above, and then in from those cells.
            let sizes = |faces: Option<&Faces>| {
                let [below, above] = faces.map(|faces| faces.around(dropped, step, is_periodic)).unwrap_or_default();
                let sizes = [below.backward, above.forward, below.forward, above.backward].map(f64::abs);
                let beyond = f64::from(goes_on || dropped.end.is_none());
                if (sizes[0] + sizes[1]).is_normal() { sizes } else { [1.0, beyond, 1.0, beyond] }
            };
            let [down, up, from_below, from_above] = sizes(driven);
            let inverse = (down + up).max((from_below + from_above) / MAX_WEIGHT).recip();
            (weights.lower[dropped.below], weights.upper[dropped.below]) = (from_below * inverse, from_above * inverse);
            let [down, up, ..] = sizes(driving);
            weights.share[dropped.below] = down / (down + up);
        });
    }

    /// The coarse faces across the halved axis. The flux between two kept cells is a weighted mean of the fluxes on
    /// either side of the dropped cell.
    fn join_faces(&self, coupling: &Coupling, coarse: &mut Faces) {
        let (shape, axis, fine) = (self.fine, self.axis, &coupling.axes[self.axis]);
        let (step, is_periodic) = (shape.step(axis), shape.is_periodic[axis]);
        let (Weights { lower, upper, .. }, shares) =
            (&self.species[coupling.column], &self.species[coupling.row].share);
        coarse.end_forward.copy_from_slice(&fine.end_forward);
        coarse.end_backward.copy_from_slice(&fine.end_backward);
        coarse.above_backward.copy_from_slice(&fine.above_backward);
        Self::for_each_dropped_cell(shape, axis, |dropped| {
            let [below, above] = fine.around(dropped, step, is_periodic);
            let (lower, upper, share) = (lower[dropped.below], upper[dropped.below], shares[dropped.below]);
            let forward = (1.0 - share) * (below.forward - below.backward * lower) + share * above.forward * lower;
            let backward = (1.0 - share) * below.backward * upper + share * (above.backward - above.forward * upper);
            match dropped.end {
                Some(line) if is_periodic => {
                    (coarse.end_forward[line], coarse.end_backward[line]) = (forward, backward)
                }
                Some(line) => {
                    coarse.end_forward[line] = forward;
                    coarse.above_backward.get_mut(line).into_iter().for_each(|derivative| *derivative = backward);
                }
                None => (coarse.forward[dropped.below], coarse.backward[dropped.below]) = (forward, backward),
            }
        });
    }

    /// The coarse faces across another axis. Both derivatives of a face take the same weight, the mean of its two
    /// cells' weights. Unequal weights would turn diffusion into drift.
    fn lump_faces(&self, coupling: &Coupling, other: usize, coarse: &mut Faces) {
        let (shape, fine) = (self.fine.halved(self.axis), &coupling.axes[other]);
        let (Weights { lower, upper, .. }, step) = (&self.species[coupling.column], shape.step(other));
        let mean =
            |cell: usize, next: usize| [lower[cell] + lower[next], upper[cell] + upper[next]].map(|sum| 0.5 * sum);
        for (fine, coarse) in [(&fine.forward, &mut coarse.forward), (&fine.backward, &mut coarse.backward)] {
            // The last layer has no faces, so any weight serves there.
            self.gather(self.fine, fine, coarse, |cells| {
                cells.map(|cell| mean(cell, (cell + step).min(lower.len() - 1)))
            });
        }
        // The ends of the lines form a grid of their own, with one layer along the other axis.
        let mut plane = self.fine;
        let around = (std::mem::replace(&mut plane.points[other], 1) - 1) * step;
        let wrap = if shape.is_periodic[other] { around } else { 0 };
        let first = |line: usize| line / step * (around + step) + line % step;
        for (fine, coarse) in
            [(&fine.end_forward, &mut coarse.end_forward), (&fine.above_backward, &mut coarse.above_backward)]
        {
            self.gather(plane, fine, coarse, |lines| {
                lines.map(|line| mean(first(line) + around, first(line) + around - wrap))
            });
        }
        self.gather(plane, &fine.end_backward, &mut coarse.end_backward, |lines| {
            lines.map(|line| mean(first(line), first(line) + wrap))
        });
    }

    fn lump_matrices(&self, fine: &CellMatrices, coarse: &mut CellMatrices) {
        for i in 0..self.species.len() {
            for (j, field) in fine.row(i) {
                let Weights { lower, upper, .. } = &self.species[j];
                self.gather(self.fine, field, coarse.field_mut(i, j), |cells| {
                    lower[cells.clone()].iter().zip(&upper[cells]).map(|(&lower, &upper)| [lower, upper])
                });
            }
        }
    }

    /// Calls [`gather`], and then adds the shares that cross an interface. `fine` may be empty, but all ranks must call
    /// this together.
    #[inline(always)]
    fn gather<I: Iterator<Item = [f64; 2]>>(
        &self,
        shape: Shape,
        fine: &[f64],
        coarse: &mut [f64],
        shares: impl Fn(Range<usize>) -> I + Sync,
    ) {
        let (axis, halved) = (self.axis, shape.halved(self.axis));
        gather(shape, axis, fine, coarse, &shares);
        if !self.partition.is_cut(axis) {
            return;
        }
        let mut carried = shape.plane(axis, shape.points[axis] - 1, (!fine.is_empty()).then_some(fine));
        let is_dropped = shape.points[axis].is_multiple_of(2);
        if !fine.is_empty() {
            halved.for_each_line(axis, halved.points[axis] - 1, |line, cell| {
                carried[line] *= shares(cell..cell + 1).next().filter(|_| is_dropped).map_or(0.0, |[_, up]| up);
            });
        }
        self.partition.pass_up(axis, &mut carried);
        if !fine.is_empty() {
            halved.for_each_line(axis, 0, |line, cell| coarse[cell] += carried[line]);
        }
    }

    /// Interpolates the dropped cells of the last layer again, now with the true values of the block above.
    fn interpolate_interface(&self, coarse: &[f64], fine: &mut [f64]) {
        let (axis, halved) = (self.axis, self.fine.halved(self.axis));
        let mut above = halved.plane(axis, 0, coarse.chunks(halved.cells()).take(self.species.len()));
        self.partition.pass_down(axis, &mut above);
        if !self.fine.points[axis].is_multiple_of(2) {
            return;
        }
        let fields = fine.chunks_exact_mut(self.fine.cells()).zip(coarse.chunks_exact(halved.cells()));
        for (((fine, coarse), above), weights) in fields.zip(above.chunks(halved.lines(axis))).zip(&self.species) {
            halved.for_each_line(axis, halved.points[axis] - 1, |line, cell| {
                // There are two fine layers for each coarse one.
                let dropped = 2 * cell - cell % halved.step(axis) + halved.step(axis);
                fine[dropped] = weights.lower[cell] * coarse[cell] + weights.upper[cell] * above[line];
            });
        }
    }

    /// Overwrites `coarse` with the restriction of the residual `fine`.
    pub fn restrict(&self, fine: &[f64], coarse: &mut [f64]) {
        let fields = fine.chunks_exact(self.fine.cells()).zip(coarse.chunks_exact_mut(self.species[0].share.len()));
        for ((fine, coarse), Weights { share, .. }) in fields.zip(&self.species) {
            self.gather(self.fine, fine, coarse, |cells| share[cells].iter().map(|&share| [share, 1.0 - share]));
        }
    }

    /// Overwrites `fine` with the interpolation of `coarse`.
    pub fn interpolate(&self, coarse: &[f64], fine: &mut [f64]) {
        let (step, points) = (self.fine.step(self.axis), self.fine.points[self.axis]);
        let length = step * points.div_ceil(2);
        let fields = fine.chunks_exact_mut(self.fine.cells()).zip(coarse.chunks_exact(self.species[0].share.len()));
        for ((fine, coarse), weights) in fields.zip(&self.species) {
            for_each_part(fine, step * points, |block, fine| {
                let [coarse, lower, upper] =
                    [coarse, &weights.lower, &weights.upper].map(|all| &all[block * length..][..length]);
                // The first layer is the upper neighbour of the last on a periodic axis. On a bounded axis its weight
                // is zero.
                let last = length - step;
                if step == 1 {
                    let sides = coarse.iter().zip(lower).zip(coarse[1..].iter().zip(upper));
                    for (pair, ((&a, lower), (b, upper))) in fine.as_chunks_mut().0.iter_mut().zip(sides) {
                        *pair = [a, lower * a + upper * b];
                    }
                }
                let first = if step == 1 { last } else { 0 };
                for (at, pair) in (first..).step_by(step).zip(fine[2 * first..].chunks_mut(2 * step)) {
                    let ((kept, dropped), next) = (pair.split_at_mut(step), if at == last { 0 } else { at + step });
                    kept.copy_from_slice(&coarse[at..at + step]);
                    let sides = coarse[at..].iter().zip(&lower[at..]).zip(coarse[next..].iter().zip(&upper[at..]));
                    dropped.iter_mut().zip(sides).for_each(|(x, ((a, lower), (b, upper)))| *x = lower * a + upper * b);
                }
            });
        }
        if self.partition.is_cut(self.axis) {
            self.interpolate_interface(coarse, fine);
        }
    }
}

/// Sets each coarse cell to its own fine value plus shares of the two dropped cells beside it. For each of some coarse
/// `cells`, `shares(cells)` yields the shares of the dropped cell above it that go down and up.
#[inline(always)]
fn gather<I: Iterator<Item = [f64; 2]>>(
    shape: Shape,
    axis: usize,
    fine: &[f64],
    coarse: &mut [f64],
    shares: impl Fn(Range<usize>) -> I + Sync,
) {
    let (step, points) = (shape.step(axis), shape.points[axis]);
    let length = step * points.div_ceil(2);
    for_each_part(coarse, length, |block, coarse| {
        let (fine, first) = (&fine[block * step * points..][..step * points], block * length);
        if step == 1 {
            let mut carried = 0.0;
            for ((coarse, &[kept, dropped]), [down, up]) in
                coarse.iter_mut().zip(fine.as_chunks().0).zip(shares(first..first + length))
            {
                *coarse = kept + down * dropped + std::mem::replace(&mut carried, up * dropped);
            }
            match points % 2 {
                1 => coarse[length - 1] = fine[points - 1] + carried,
                _ if shape.is_periodic[axis] => coarse[0] += carried,
                _ => {}
            }
            return;
        }
        for (at, own) in (0..).step_by(step).zip(coarse.chunks_exact_mut(step)) {
            let (kept, dropped) = fine[2 * at..].split_at(step);
            if dropped.is_empty() {
                own.copy_from_slice(kept);
            } else {
                let cells = own.iter_mut().zip(kept).zip(dropped).zip(shares(first + at..first + at + step));
                cells.for_each(|(((own, kept), dropped), [down, _])| *own = kept + down * dropped);
            }
            let wraps = shape.is_periodic[axis] && points % 2 == 0;
            if let Some(below) = at.checked_sub(step).or(wraps.then_some(length - step)) {
                let cells =
                    own.iter_mut().zip(&fine[2 * below + step..]).zip(shares(first + below..first + below + step));
                cells.for_each(|((own, dropped), [_, up])| *own += up * dropped);
            }
        }
    });
}
