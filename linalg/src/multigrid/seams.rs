//! The part of a stencil that reaches other ranks. Within its block, a rank takes each cut for a side.

use super::shape::Shape;
use super::stencil::{Coupling, Stencil, accumulate};
use crate::partition::Block;

impl Stencil {
    /// Gives every rank the couplings and the entries of blocks that any has, so that all send alike.
    pub fn agree_on_form(&mut self) {
        if !self.block.is_divided() {
            return;
        }
        let fields = self.storage.fields.iter().chain(&self.sources.fields).map(|field| !field.is_empty());
        let mut counts: Vec<f64> = self.places.iter().map(Option::is_some).chain(fields).map(f64::from).collect();
        self.block.comm.add_up(&mut counts);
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
    pub fn send_seams(&mut self) {
        for axis in self.block.cut_axes() {
            let all = self.couplings.iter().map(|it| &it.axes[axis]);
            let mut slopes: Vec<f64> =
                all.flat_map(|it| it.end_forward.iter().chain(&it.above_backward)).copied().collect();
            self.block.pass_up(axis, &mut slopes);
            let lines = self.shape.lines(axis);
            for (coupling, slopes) in self.couplings.iter_mut().zip(slopes.chunks_exact(2 * lines)) {
                slopes[..lines].clone_into(&mut coupling.axes[axis].below_forward);
                if self.block.is_joined(axis, false) {
                    coupling.axes[axis].end_backward.copy_from_slice(&slopes[lines..]);
                }
            }
        }
    }

    /// The first layer and the last of each species.
    pub fn ends(&self, axis: usize, x: &[f64]) -> [Vec<f64>; 2] {
        let fields = || x.chunks(self.shape.cells()).take(self.species);
        [0, self.shape.points[axis] - 1].map(|layer| self.shape.plane(axis, layer, fields()))
    }

    /// Swaps [`ends`](Self::ends) with the blocks beside, and returns for both the sums of `term(entry, x)` over the entries of
    /// `J` that reach there.
    pub fn across_seams(&self, axis: usize, ends: [Vec<f64>; 2], term: impl Fn(f64, f64) -> f64) -> [Vec<f64>; 2] {
        let ([mut above, mut below], lines) = (ends, self.shape.lines(axis));
        self.block.pass_down(axis, &mut above);
        self.block.pass_up(axis, &mut below);
        let mut sums = [(); 2].map(|()| vec![0.0; above.len()]);
        for Coupling { row, column, axes } in &self.couplings {
            let sides = [(&axes[axis].below_forward, &below), (&axes[axis].above_backward, &above)];
            for (sums, (slopes, ghosts)) in sums.iter_mut().zip(sides) {
                accumulate(&mut sums[row * lines..], slopes, &ghosts[column * lines..], &term);
            }
        }
        sums
    }

    /// Adds values to the ends.
    pub fn add_to_ends(&self, axis: usize, ends: &[Vec<f64>; 2], out: &mut [f64]) {
        for (layer, end) in [0, self.shape.points[axis] - 1].into_iter().zip(ends) {
            for (out, end) in out.chunks_mut(self.shape.cells()).zip(end.chunks(self.shape.lines(axis))) {
                self.shape.for_each_line(axis, layer, |line, cell| out[cell] += end[line]);
            }
        }
    }

    /// Adds `term(entry, x)` for the entries of `J` whose columns other ranks hold.
    pub fn add_seams(&self, x: &[f64], out: &mut [f64], term: impl Fn(f64, f64) -> f64) {
        for axis in self.block.cut_axes() {
            self.add_to_ends(axis, &self.across_seams(axis, self.ends(axis, x), &term), out);
        }
    }

    /// The shape of all blocks together.
    pub fn whole_shape(&self) -> Shape {
        let Self { shape, block, .. } = self;
        let points = [0, 1, 2].map(|axis| if block.is_cut(axis) { block.whole(axis) } else { shape.points[axis] });
        Shape { points, is_periodic: [0, 1, 2].map(|axis| shape.is_periodic[axis] || block.is_ring[axis]) }
    }

    /// For each cell, its number in that shape.
    pub fn whole_cells(&self) -> Vec<usize> {
        let (whole, rank) = (self.whole_shape(), self.block.comm.rank());
        let [x, y, z] = [0, 1, 2].map(|axis| self.block.range(rank, axis));
        let rows = z.flat_map(|z| y.clone().map(move |y| z * whole.step(2) + y * whole.step(1)));
        rows.flat_map(|row| row + x.start..row + x.end).collect()
    }

    /// The stencil of all blocks together, on every rank.
    pub fn gathered(&self) -> Stencil {
        let (shape, places) = (self.whole_shape(), self.whole_cells());
        let mut whole = Stencil::new(shape, Block::default(), self.species);
        for (own, all) in [(&self.storage, &mut whole.storage), (&self.sources, &mut whole.sources)] {
            for (i, j, field) in (0..self.species).flat_map(|i| own.row(i).map(move |(j, field)| (i, j, field))) {
                let all = all.field_mut(i, j);
                places.iter().zip(field).for_each(|(&place, &value)| all[place] = value);
            }
        }
        for coupling in &self.couplings {
            for (axis, all) in whole.coupling_mut(coupling.row, coupling.column).axes.iter_mut().enumerate() {
                let (own, last, step) = (&coupling.axes[axis], self.shape.points[axis] - 1, shape.step(axis));
                for (all, own) in [(&mut all.forward, &own.forward), (&mut all.backward, &own.backward)] {
                    places.iter().zip(own).for_each(|(&place, &value)| all[place] = value);
                }
                self.shape.for_each_line(axis, last, |line, cell| match places[cell] {
                    place if place / step % shape.points[axis] + 1 == shape.points[axis] => {
                        all.end_forward[shape.line(axis, place)] = own.end_forward[line];
                    }
                    place => {
                        (all.forward[place], all.backward[place]) = (own.end_forward[line], own.above_backward[line])
                    }
                });
                self.shape.for_each_line(axis, 0, |line, cell| {
                    if places[cell] / step % shape.points[axis] == 0 {
                        all.end_backward[shape.line(axis, places[cell])] = own.end_backward[line];
                    }
                });
            }
        }
        let faces = whole.couplings.iter_mut().flat_map(|it| &mut it.axes);
        let slopes =
            faces.flat_map(|it| [&mut it.forward, &mut it.backward, &mut it.end_forward, &mut it.end_backward]);
        let mut numbers: Vec<&mut f64> =
            whole.storage.fields.iter_mut().chain(&mut whole.sources.fields).chain(slopes).flatten().collect();
        let mut sums: Vec<f64> = numbers.iter().map(|number| **number).collect();
        self.block.comm.add_up(&mut sums);
        numbers.iter_mut().zip(sums).for_each(|(number, sum)| **number = sum);
        whole.finish();
        whole
    }
}
