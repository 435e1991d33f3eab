//! The smoother's sweeps for several species. Each pivot is a block over the species of one cell, so stiff reactions
//! are solved exactly.

use super::slab::{Segment, Slab};
use crate::multigrid::stencil::{Coupling, Faces, Stencil, accumulate};
use crate::pivot::invert_block;
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::vector::vectorized;

/// The cells of a line that are swept at a time.
pub(super) const SEGMENT: usize = 64;
/// The cells whose residuals are computed at a time, ahead of the forward sweep.
const GROUP: usize = 512;

#[derive(Clone, Copy, PartialEq)]
enum Sweep {
    Forward,
    Backward,
}

impl Sweep {
    #[inline(always)]
    fn derivatives(self, faces: &Faces) -> &[f64] {
        if self == Self::Forward { &faces.forward } else { faces.backward() }
    }
}

/// Computes the inverses of a slab's pivots.
pub(super) fn factor(slab: Slab<'_>, inverses: &mut [f64]) -> Result<(), Breakdown> {
    let m = slab.stencil.species;
    let (inverses, scratch) = inverses.split_at_mut(m * m * slab.cells);
    // A constant number of species unrolls the work on a block.
    match m {
        2 => factor_blocks(&slab, 2, inverses, &mut [0.0; 8]),
        3 => factor_blocks(&slab, 3, inverses, &mut [0.0; 18]),
        _ => factor_blocks(&slab, m, inverses, scratch),
    }
}

/// Writes `(L U)⁻¹ (b - W guess)` to `out`. No guess stands for zero.
pub(super) fn correct(slab: Slab<'_>, inverses: &[f64], b: &[f64], guess: Option<&[f64]>, out: &mut [f64]) {
    let Slab { stencil, gamma_h, start, cells } = slab;
    let (out, scratch) = out.split_at_mut(stencil.species * cells);
    vectorized(
        #[inline(always)]
        || {
            let mut ready = 0;
            for segment in slab.segments(SEGMENT) {
                if segment.first + segment.count > ready {
                    let (from, until) = (start + ready, cells.min(ready + GROUP));
                    for (i, field) in out.chunks_exact_mut(cells).enumerate() {
                        let residual = &mut field[ready..until];
                        residual.copy_from_slice(&b[i * stencil.shape.cells() + from..][..until - ready]);
                        if let Some(x) = guess {
                            stencil.storage.add_row(i, x, from, residual, |entry, x| -entry * x);
                            stencil.add_rows(i, x, from, residual, |entry, x| gamma_h * entry * x);
                        }
                    }
                    ready = until;
                }
                substitute(&slab, Sweep::Forward, segment, inverses, out, scratch);
            }
            for segment in slab.segments(SEGMENT).rev() {
                substitute(&slab, Sweep::Backward, segment, inverses, out, scratch);
            }
        },
    );
}

/// Computes each pivot `D_c = W_cc - Σ W_cb D_b⁻¹ W_bc`, summed over the neighbours `b` before the cell `c`, and stores
/// its inverse.
#[inline(always)]
fn factor_blocks(slab: &Slab<'_>, m: usize, inverses: &mut [f64], block: &mut [f64]) -> Result<(), Breakdown> {
    let Slab { stencil: Stencil { couplings, storage, centre, .. }, gamma_h, start, cells } = *slab;
    inverses.fill(0.0);
    for (blocks, scale) in [(storage, 1.0), (centre, -gamma_h)] {
        for (pivots, field) in inverses.chunks_exact_mut(cells).zip(&blocks.fields).filter(|it| !it.1.is_empty()) {
            pivots.iter_mut().zip(&field[start..]).for_each(|(pivot, value)| *pivot += scale * value);
        }
    }
    let (shape, entries) = (slab.stencil.shape, || (0..m * m).map(|entry| (entry, entry / m, entry % m)));
    let steps = [0, 1, 2].map(|axis| if shape.points[axis] > 1 { shape.step(axis) } else { usize::MAX });
    for cell in 0..cells {
        entries().for_each(|(entry, i, j)| block[2 * m * i + j] = inverses[entry * cells + cell]);
        // A face that does not exist has zero derivatives, so the ends of the lines need no test.
        for (axis, back) in (0..3).filter_map(|axis| Some((axis, cell.checked_sub(steps[axis])?))) {
            for lower in couplings {
                let forward = gamma_h * lower.axes[axis].forward[start + back];
                for upper in couplings {
                    let inverse = inverses[(lower.column * m + upper.row) * cells + back];
                    block[2 * m * lower.row + upper.column] -=
                        forward * inverse * (gamma_h * upper.axes[axis].backward[start + back]);
                }
            }
        }
        invert_block(m, block)?;
        entries().for_each(|(entry, i, j)| inverses[entry * cells + cell] = block[2 * m * i + m + j]);
    }
    Ok(())
}

/// Forward or back substitution in one segment. The terms from other lines are added first, which vectorizes. That
/// leaves the recurrence `x[k] = base[k] + factor[k] x[k ∓ 1]` along the line.
#[inline(always)]
fn substitute(slab: &Slab<'_>, sweep: Sweep, segment: Segment, inverses: &[f64], x: &mut [f64], scratch: &mut [f64]) {
    let Slab { stencil: &Stencil { ref couplings, species: m, .. }, gamma_h, start, cells } = *slab;
    let (Segment { first, count, column }, is_forward) = (segment, sweep == Sweep::Forward);
    let (sums, rest) = scratch.as_chunks_mut::<SEGMENT>().0.split_at_mut(m);
    let (bases, factors) = rest.split_at_mut(m);
    for (i, (sum, base)) in sums.iter_mut().zip(&mut *bases).enumerate() {
        let (own, other) = if is_forward { (sum, base) } else { (base, sum) };
        own[..count].copy_from_slice(segment.of(&x[i * cells..]));
        *other = [0.0; SEGMENT];
    }
    for (axis, step) in slab.across().into_iter().flatten() {
        let Some(from) =
            (if is_forward { first.checked_sub(step) } else { Some(first + step) }).filter(|&it| it < cells)
        else {
            continue;
        };
        for Coupling { row, column, axes } in couplings {
            let (derivatives, values) =
                (&sweep.derivatives(&axes[axis])[start + from.min(first)..], &x[column * cells + from..]);
            accumulate(&mut sums[*row][..count], derivatives, values, |derivative, x| gamma_h * derivative * x);
        }
    }
    let inverse = |i: usize, j: usize| segment.of(&inverses[(i * m + j) * cells..]);
    for (i, base) in bases.iter_mut().enumerate() {
        sums.iter().enumerate().for_each(|(j, sum)| accumulate(base, inverse(i, j), sum, |inverse, sum| inverse * sum));
    }
    factors[..m * m].fill([0.0; SEGMENT]);
    // The first cell of a line has no face before it.
    let skipped = usize::from(is_forward && column == 0);
    for Coupling { row, column, axes } in couplings.iter().filter(|_| slab.line_length() > 1) {
        let derivatives = &sweep.derivatives(&axes[slab.along()])[start + first + skipped - usize::from(is_forward)..];
        for i in 0..m {
            accumulate(
                &mut factors[i * m + column][skipped..],
                &inverse(i, *row)[skipped..],
                derivatives,
                |inverse, derivative| inverse * (gamma_h * derivative),
            );
        }
    }
    let recurrence = Recurrence { segment, is_forward, cells, bases, factors };
    let scratch = sums.as_flattened_mut();
    match m {
        2 => recurrence.run(2, x, &mut [0.0; 4]),
        3 => recurrence.run(3, x, &mut [0.0; 6]),
        _ => recurrence.run(m, x, scratch),
    }
}

/// `x[k] = base[k] + factor[k] x[k ∓ 1]` on a segment, where each `factor[k]` is a matrix over the species.
struct Recurrence<'a> {
    segment: Segment,
    is_forward: bool,
    cells: usize,
    bases: &'a [[f64; SEGMENT]],
    factors: &'a [[f64; SEGMENT]],
}

impl Recurrence<'_> {
    /// Runs the recurrence for `m` species. It is inlined, so that for a constant `m` the last values stay in
    /// registers.
    #[inline(always)]
    fn run(&self, m: usize, x: &mut [f64], scratch: &mut [f64]) {
        let Self { segment: Segment { first, count, .. }, is_forward, cells, .. } = *self;
        let ((last, new), bases, factors) =
            (scratch[..2 * m].split_at_mut(m), &self.bases[..m], &self.factors[..m * m]);
        // At the end of a line the factors are zero, so any cell may stand in for the missing neighbour.
        let before = if is_forward { first.saturating_sub(1) } else { (first + count).min(cells - 1) };
        (0..m).for_each(|i| last[i] = x[i * cells + before]);
        for visited in 0..count {
            let k = (if is_forward { visited } else { count - 1 - visited }) % SEGMENT;
            for i in 0..m {
                new[i] = bases[i][k];
                (0..m).for_each(|j| new[i] += factors[i * m + j][k] * last[j]);
            }
            for i in 0..m {
                (last[i], x[i * cells + first + k]) = (new[i], new[i]);
            }
        }
    }
}
