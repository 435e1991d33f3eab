//! The halo exchange: the terms of a stencil whose columns belong to another rank.
//!
//! Within its block, a rank treats each interface like a side of the domain. These functions add the missing terms.

use super::stencil::{Coupling, Stencil, accumulate};

/// The values of `x` in the first layer and in the last layer along an axis, species by species.
pub(super) fn end_layers(stencil: &Stencil, axis: usize, x: &[f64]) -> [Vec<f64>; 2] {
    let fields = || x.chunks(stencil.shape.cells()).take(stencil.species);
    [0, stencil.shape.points[axis] - 1].map(|layer| stencil.shape.plane(axis, layer, fields()))
}

/// Swaps the [`end_layers`] with the neighbouring blocks. For the first and the last layer, returns the sums of
/// `term(entry, x)` over the entries of `J` that reach into the neighbour.
pub(super) fn exchange(
    stencil: &Stencil,
    axis: usize,
    ends: [Vec<f64>; 2],
    term: impl Fn(f64, f64) -> f64,
) -> [Vec<f64>; 2] {
    let ([mut above, mut below], lines) = (ends, stencil.shape.lines(axis));
    stencil.partition.pass_down(axis, &mut above);
    stencil.partition.pass_up(axis, &mut below);
    let mut sums = [(); 2].map(|()| vec![0.0; above.len()]);
    for Coupling { row, column, axes } in &stencil.couplings {
        let sides = [(&axes[axis].below_forward, &below), (&axes[axis].above_backward, &above)];
        for (sums, (derivatives, ghosts)) in sums.iter_mut().zip(sides) {
            accumulate(&mut sums[row * lines..], derivatives, &ghosts[column * lines..], &term);
        }
    }
    sums
}

/// Adds values, laid out like the [`end_layers`], to those layers of `out`.
pub(super) fn add_to_ends(stencil: &Stencil, axis: usize, ends: &[Vec<f64>; 2], out: &mut [f64]) {
    for (layer, end) in [0, stencil.shape.points[axis] - 1].into_iter().zip(ends) {
        for (out, end) in out.chunks_mut(stencil.shape.cells()).zip(end.chunks(stencil.shape.lines(axis))) {
            stencil.shape.for_each_line(axis, layer, |line, cell| out[cell] += end[line]);
        }
    }
}

/// Adds `term(entry, x)` to `out` for every entry of `J` whose column another rank holds.
pub(super) fn add_halo_terms(stencil: &Stencil, x: &[f64], out: &mut [f64], term: impl Fn(f64, f64) -> f64) {
    for axis in stencil.partition.cut_axes() {
        add_to_ends(stencil, axis, &exchange(stencil, axis, end_layers(stencil, axis, x), &term), out);
    }
}
