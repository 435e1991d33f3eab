//! The smoother: an incomplete LU of the stencil that changes only the pivots (D-ILU).
//!
//! It is exact in one dimension and follows a drift, so it also smooths on graded grids (Wesseling, 1982). `single` has
//! the sweeps for one species, and `blocks` those for several. A large level is cut into overlapping slabs for threads
//! to share.

mod blocks;
mod single;
mod slab;

use super::halo;
use super::shape::for_each_part;
use super::stencil::{Coupling, Stencil};
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::vector::add_scaled;
use slab::{Slab, SlabLayout};
use std::sync::OnceLock;

/// The damping of the extra sweep at an interface. The blocks on both sides sweep at once, and would overshoot without
/// it.
const INTERFACE_DAMPING: f64 = 0.7;

#[derive(Debug, Clone, Default)]
pub(super) struct Smoother {
    /// For each slab, the inverses of its pivots, entry by entry, followed by work space.
    inverses: Vec<f64>,
    /// For each slab, its correction, species by species, followed by work space.
    corrections: Vec<f64>,
    gamma_h: f64,
}

/// Whether the stencil has a single species, with a flux.
fn is_single(stencil: &Stencil) -> bool {
    stencil.species == 1 && stencil.couplings.len() == 1 && stencil.shape.cells() > 1
}

/// How many numbers each slab takes in `inverses` and in `corrections`, for `m` species. Beyond the cells, each has room for
/// the intermediate results of the kernels in `blocks.rs`.
fn storage_lengths(slabs: SlabLayout, m: usize) -> [usize; 2] {
    let cells = slabs.own + 2 * slabs.overlap;
    [m * m * (cells + 2), m * (cells + blocks::SEGMENT * (m + 2))]
}

impl Smoother {
    pub fn allocate(&mut self, stencil: &Stencil) {
        let slabs = SlabLayout::of(stencil.shape);
        let [inverses, corrections] = storage_lengths(slabs, stencil.species);
        self.inverses.resize(slabs.count * inverses, 0.0);
        self.corrections.resize(slabs.count * corrections, 0.0);
    }

    pub fn factor(&mut self, stencil: &Stencil, gamma_h: f64) -> Result<(), Breakdown> {
        self.allocate(stencil);
        self.gamma_h = gamma_h;
        let (slabs, failure) = (SlabLayout::of(stencil.shape), OnceLock::new());
        let [inverses, _] = storage_lengths(slabs, stencil.species);
        let factor = if is_single(stencil) { single::factor } else { blocks::factor };
        for_each_part(&mut self.inverses, inverses, |number, inverses| {
            if let Err(breakdown) = factor(slabs.slab(stencil, gamma_h, number), inverses) {
                failure.get_or_init(|| breakdown);
            }
        });
        failure.into_inner().map_or(Ok(()), Err)
    }

    /// One smoothing step, `x += (L U)⁻¹ (b - W x)`, within this rank's block. Without `has_guess`, `x` counts as zero.
    pub fn relax(&mut self, stencil: &Stencil, b: &[f64], x: &mut [f64], has_guess: bool) {
        let (slabs, guess) = (SlabLayout::of(stencil.shape), has_guess.then_some(&*x));
        let [inverses, corrections] = storage_lengths(slabs, stencil.species);
        let correct = if is_single(stencil) { single::correct } else { blocks::correct };
        for_each_part(&mut self.corrections, corrections, |number, out| {
            correct(slabs.slab(stencil, self.gamma_h, number), &self.inverses[number * inverses..], b, guess, out);
        });
        for (species, field) in x.chunks_exact_mut(stencil.shape.cells()).enumerate() {
            for_each_part(field, slabs.own, |number, x| {
                let Slab { start, cells, .. } = slabs.slab(stencil, self.gamma_h, number);
                let changes =
                    &self.corrections[number * corrections + species * cells + number * slabs.own - start..][..x.len()];
                if has_guess { add_scaled(x, 1.0, changes) } else { x.copy_from_slice(changes) }
            });
        }
    }

    /// One smoothing step on a grid that ranks share. It adds the halo terms to `b`.
    ///
    /// All blocks relax at once, each with the old values of its neighbours. That leaves a residual in the layers at
    /// the interfaces, which would cost 50 % more iterations. An extra sweep within those layers, with the
    /// same pivots, removes it.
    pub fn relax_across_ranks(&mut self, stencil: &Stencil, b: &mut [f64], x: &mut [f64], has_guess: bool) {
        let gamma_h = self.gamma_h;
        let term = |entry: f64, x: f64| gamma_h * entry * x;
        if has_guess {
            halo::add_halo_terms(stencil, x, b, term);
        }
        let before: Vec<_> =
            stencil.partition.cut_axes().filter(|_| has_guess).map(|axis| halo::end_layers(stencil, axis, x)).collect();
        self.relax(stencil, b, x, has_guess);
        for (number, axis) in stencil.partition.cut_axes().enumerate() {
            let mut changes = halo::end_layers(stencil, axis, x);
            let pairs = changes.iter_mut().flatten().zip(before.get(number).into_iter().flatten().flatten());
            pairs.for_each(|(after, before)| *after -= before);
            let mut ends = halo::exchange(stencil, axis, changes, |entry, x| INTERFACE_DAMPING * term(entry, x));
            for (is_upper, end) in [false, true]
                .into_iter()
                .zip(&mut ends)
                .filter(|&(is_upper, _)| stencil.partition.has_neighbour(axis, is_upper))
            {
                self.solve_in_layer(stencil, axis, if is_upper { stencil.shape.points[axis] - 1 } else { 0 }, end);
            }
            halo::add_to_ends(stencil, axis, &ends, x);
        }
    }

    /// Overwrites a residual `x` in one layer with the correction that the factors give, restricted to that layer.
    fn solve_in_layer(&self, stencil: &Stencil, axis: usize, layer: usize, x: &mut [f64]) {
        let (shape, m, slabs) = (stencil.shape, stencil.species, SlabLayout::of(stencil.shape));
        let (mut plane, lines, [length, _]) = (shape, shape.lines(axis), storage_lengths(slabs, m));
        plane.points[axis] = 1;
        let steps: Vec<[usize; 3]> = plane.axes().map(|other| [other, plane.step(other), shape.step(other)]).collect();
        let (mut cells, mut sums) = (Vec::with_capacity(lines), vec![0.0; m]);
        shape.for_each_line(axis, layer, |_, cell| cells.push(cell));
        // Adds the inverse of a pivot times `sums` to `x`, and clears `sums`.
        let add_solved = |line: usize, sums: &mut [f64], x: &mut [f64]| {
            let number = if slabs.count == 1 { 0 } else { cells[line] / slabs.own };
            let slab = slabs.slab(stencil, self.gamma_h, number);
            let inverses = &self.inverses[number * length + cells[line] - slab.start..];
            for (j, sum) in sums.iter_mut().map(std::mem::take).enumerate() {
                (0..m).for_each(|i| x[i * lines + line] += inverses[(i * m + j) * slab.cells] * sum);
            }
        };
        // A face that does not exist has zero derivatives, so the ends of the lines need no test.
        for (line, &cell) in cells.iter().enumerate() {
            (0..m).for_each(|i| sums[i] = std::mem::take(&mut x[i * lines + line]));
            for &[other, near, step] in steps.iter().filter(|[_, near, _]| *near <= line) {
                for Coupling { row, column, axes } in &stencil.couplings {
                    sums[*row] += self.gamma_h * axes[other].forward[cell - step] * x[column * lines + line - near];
                }
            }
            add_solved(line, &mut sums, x);
        }
        for (line, &cell) in cells.iter().enumerate().rev() {
            for &[other, near, _] in steps.iter().filter(|[_, near, _]| line + near < lines) {
                for Coupling { row, column, axes } in &stencil.couplings {
                    sums[*row] += self.gamma_h * axes[other].backward[cell] * x[column * lines + line + near];
                }
            }
            add_solved(line, &mut sums, x);
        }
    }
}
