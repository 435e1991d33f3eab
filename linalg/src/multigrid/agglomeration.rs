//! Agglomeration: gathers a coarse level from the blocks of all ranks into one stencil, of which every rank keeps a
//! copy.

use super::shape::Shape;
use super::stencil::Stencil;
use crate::partition::Partition;

/// The shape of all blocks together.
pub(super) fn whole_shape(stencil: &Stencil) -> Shape {
    let Stencil { shape, partition, .. } = stencil;
    let points = [0, 1, 2].map(|axis| if partition.is_cut(axis) { partition.whole(axis) } else { shape.points[axis] });
    Shape { points, is_periodic: [0, 1, 2].map(|axis| shape.is_periodic[axis] || partition.is_periodic[axis]) }
}

/// For each cell of this rank's block, its number in the whole grid.
pub(super) fn whole_cells(stencil: &Stencil) -> Vec<usize> {
    let (whole, rank) = (whole_shape(stencil), stencil.partition.comm.rank());
    let [x, y, z] = [0, 1, 2].map(|axis| stencil.partition.range(rank, axis));
    let rows = z.flat_map(|z| y.clone().map(move |y| z * whole.step(2) + y * whole.step(1)));
    rows.flat_map(|row| row + x.start..row + x.end).collect()
}

/// The stencil of the whole grid. Each rank writes its own part into zeros, and the parts are summed over the ranks.
pub(super) fn gather_stencil(stencil: &Stencil) -> Stencil {
    let (shape, places) = (whole_shape(stencil), whole_cells(stencil));
    let mut whole = Stencil::new(shape, Partition::default(), stencil.species);
    for (own, all) in [(&stencil.storage, &mut whole.storage), (&stencil.sources, &mut whole.sources)] {
        for (i, j, field) in (0..stencil.species).flat_map(|i| own.row(i).map(move |(j, field)| (i, j, field))) {
            let all = all.field_mut(i, j);
            places.iter().zip(field).for_each(|(&place, &value)| all[place] = value);
        }
    }
    for coupling in &stencil.couplings {
        for (axis, all) in whole.coupling_mut(coupling.row, coupling.column).axes.iter_mut().enumerate() {
            let (own, last, step) = (&coupling.axes[axis], stencil.shape.points[axis] - 1, shape.step(axis));
            for (all, own) in [(&mut all.forward, &own.forward), (&mut all.backward, &own.backward)] {
                places.iter().zip(own).for_each(|(&place, &value)| all[place] = value);
            }
            stencil.shape.for_each_line(axis, last, |line, cell| match places[cell] {
                place if place / step % shape.points[axis] + 1 == shape.points[axis] => {
                    all.end_forward[shape.line(axis, place)] = own.end_forward[line];
                }
                place => (all.forward[place], all.backward[place]) = (own.end_forward[line], own.above_backward[line]),
            });
            stencil.shape.for_each_line(axis, 0, |line, cell| {
                if places[cell] / step % shape.points[axis] == 0 {
                    all.end_backward[shape.line(axis, places[cell])] = own.end_backward[line];
                }
            });
        }
    }
    let faces = whole.couplings.iter_mut().flat_map(|it| &mut it.axes);
    let derivatives =
        faces.flat_map(|it| [&mut it.forward, &mut it.backward, &mut it.end_forward, &mut it.end_backward]);
    let mut numbers: Vec<&mut f64> =
        whole.storage.fields.iter_mut().chain(&mut whole.sources.fields).chain(derivatives).flatten().collect();
    let mut sums: Vec<f64> = numbers.iter().map(|number| **number).collect();
    stencil.partition.comm.add_up(&mut sums);
    numbers.iter_mut().zip(sums).for_each(|(number, sum)| **number = sum);
    whole.finish();
    whole
}
