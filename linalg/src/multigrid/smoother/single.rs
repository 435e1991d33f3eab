//! The smoother's sweeps for one species. A line first adds the terms from other lines, which vectorizes, and then runs
//! its own recurrence.

use super::slab::{Segment, Slab};
use crate::multigrid::stencil::Faces;
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::vector::{all_finite, vectorized};

/// The cells of a line that are swept at a time.
const SEGMENT: usize = 256;
/// Stands for a missing neighbour, guess or storage.
static ZEROS: [f64; SEGMENT] = [0.0; SEGMENT];
/// Stands for unit storage.
static ONES: [f64; SEGMENT] = [1.0; SEGMENT];

/// The couplings of a segment to its neighbours in another line, and the values of those neighbours.
#[derive(Clone, Copy)]
struct Neighbours<'a>(&'a [f64], &'a [f64]);

impl<'a> Neighbours<'a> {
    /// The first `count` neighbours, or zeros if there are none.
    #[inline(always)]
    fn cut(link: Option<Self>, count: usize) -> Self {
        let Self(derivatives, values) = link.unwrap_or(Self(&ZEROS, &ZEROS));
        Self(&derivatives[..count], &values[..count])
    }

    #[inline(always)]
    fn at(self, k: usize) -> f64 {
        self.0[k] * self.1[k]
    }
}

#[inline(always)]
fn faces_of<'a>(slab: &Slab<'a>, axis: usize) -> &'a Faces {
    &slab.stencil.couplings[0].axes[axis]
}

/// The diagonal of `S - γh J`, as a function of the index in the segment.
#[inline(always)]
fn diagonal_of<'a>(slab: &Slab<'a>, segment: Segment) -> impl Fn(usize) -> f64 + use<'a> {
    let storage = match &slab.stencil.storage.fields[0][..] {
        [] => &ZEROS[..segment.count],
        _ if slab.stencil.has_unit_storage => &ONES[..segment.count],
        storage => segment.of(&storage[slab.start..]),
    };
    let (centre, gamma_h) = (segment.of(&slab.stencil.centre.fields[0][slab.start..]), slab.gamma_h);
    move |k| storage[k] - gamma_h * centre[k]
}

/// Runs `x[k] = base[k] + factor[k] x[k ∓ 1]` from the value `last`, forward or backward. Taking two cells at a time
/// halves the chain of dependent operations.
#[inline(always)]
fn recur<const IS_FORWARD: bool>(mut last: f64, bases: &[f64], factors: &[f64], out: &mut [f64]) {
    let (count, bases, factors) = (out.len(), &bases[..out.len()], &factors[..out.len()]);
    let mut pair = |[base, next_base]: [f64; 2], [factor, next_factor]: [f64; 2]| {
        let first = base + factor * last;
        last = (next_base + next_factor * base) + (next_factor * factor) * last;
        [first, last]
    };
    if IS_FORWARD {
        let pairs = out.as_chunks_mut().0.iter_mut().zip(bases.as_chunks().0).zip(factors.as_chunks().0);
        pairs.for_each(|((out, bases), factors)| *out = pair(*bases, *factors));
    } else {
        let swapped = |[a, b]: [f64; 2]| [b, a];
        let pairs = out.as_rchunks_mut().1.iter_mut().zip(bases.as_rchunks().1).zip(factors.as_rchunks().1);
        pairs.rev().for_each(|((out, bases), factors)| *out = swapped(pair(swapped(*bases), swapped(*factors))));
    }
    if count % 2 == 1 {
        let k = if IS_FORWARD { count - 1 } else { 0 };
        out[k] = bases[k] + factors[k] * last;
    }
}

/// Computes each pivot `d_c = w_cc - Σ w_cb w_bc / d_b`, summed over the neighbours `b` before the cell `c`, and stores
/// its reciprocal.
pub(super) fn factor(slab: Slab<'_>, inverses: &mut [f64]) -> Result<(), Breakdown> {
    let (Slab { gamma_h, start, .. }, along) = (slab, faces_of(&slab, slab.along()));
    for segment in slab.segments(SEGMENT) {
        let (earlier, pivots) = inverses[..segment.first + segment.count].split_at_mut(segment.first);
        let diagonal = diagonal_of(&slab, segment);
        pivots.iter_mut().enumerate().for_each(|(k, pivot)| *pivot = diagonal(k));
        for (axis, step) in slab.across().into_iter().flatten().filter(|&(_, step)| step <= segment.first) {
            let (faces, back) = (faces_of(&slab, axis), segment.first - step);
            let derivatives = faces.forward[start + back..].iter().zip(&faces.backward()[start + back..]);
            for ((pivot, inverse), (forward, backward)) in pivots.iter_mut().zip(&earlier[back..]).zip(derivatives) {
                *pivot -= (gamma_h * forward) * inverse * (gamma_h * backward);
            }
        }
        let fill = |face: usize| (gamma_h * along.forward[start + face]) * (gamma_h * along.backward()[start + face]);
        let mut taken = if segment.column > 0 { fill(segment.first - 1) * earlier[segment.first - 1] } else { 0.0 };
        for (face, pivot) in (segment.first..).zip(pivots) {
            let left = *pivot - taken;
            (taken, *pivot) = (fill(face) / left, left);
        }
        inverses[segment.first..][..segment.count].iter_mut().for_each(|pivot| *pivot = pivot.recip());
    }
    if all_finite(&inverses[..slab.cells]) { Ok(()) } else { Err(Breakdown::Singular) }
}

/// Writes `(L U)⁻¹ (b - W guess)` to `out`. No guess stands for zero.
pub(super) fn correct(slab: Slab<'_>, inverses: &[f64], b: &[f64], guess: Option<&[f64]>, out: &mut [f64]) {
    forward(slab, inverses, b, guess, &mut out[..slab.cells]);
    backward(slab, inverses, guess, &mut out[..slab.cells]);
}

/// The forward sweep: `out = guess + L⁻¹ (b - W guess)`.
fn forward(slab: Slab<'_>, inverses: &[f64], b: &[f64], guess: Option<&[f64]>, out: &mut [f64]) {
    let (Slab { gamma_h, start, stencil, .. }, across) = (slab, slab.across());
    let (shape, along, line) = (stencil.shape, faces_of(&slab, slab.along()), slab.line_length());
    let (mut bases, mut factors) = ([0.0; SEGMENT], [0.0; SEGMENT]);
    vectorized(
        #[inline(always)]
        || {
            for segment in slab.segments(SEGMENT) {
                let (Segment { first, count, column }, cell) = (segment, start + segment.first);
                let ((done, out), bases) = (out[..first + count].split_at_mut(first), &mut bases[..count]);
                let (mut below, mut above) = ([None; 2], [None; 2]);
                for (slot, (axis, step)) in across.into_iter().flatten().enumerate() {
                    let (faces, last) = (faces_of(&slab, axis), shape.points[axis] - 1);
                    let layer = cell / step % (last + 1);
                    if layer > 0 && first >= step {
                        below[slot] = Some(Neighbours(&faces.forward[cell - step..], &done[first - step..]));
                    }
                    let Some(x) = guess else { continue };
                    if layer > 0 && first < step {
                        below[slot] = Some(Neighbours(&faces.forward[cell - step..], &x[cell - step..]));
                    } else if layer == 0 && shape.is_periodic[axis] {
                        below[slot] =
                            Some(Neighbours(&faces.end_forward[shape.line(axis, cell)..], &x[cell + last * step..]));
                    }
                    if layer < last {
                        above[slot] = Some(Neighbours(&faces.backward()[cell..], &x[cell + step..]));
                    } else if shape.is_periodic[axis] {
                        above[slot] =
                            Some(Neighbours(&faces.end_backward[shape.line(axis, cell)..], &x[cell - last * step..]));
                    }
                }
                let (b, inverses) = (segment.of(&b[start..]), segment.of(inverses));
                let below = [Neighbours::cut(below[0], count), Neighbours::cut(below[1], count)];
                if let Some(x) = guess {
                    let (own, diagonal) = (segment.of(&x[start..]), diagonal_of(&slab, segment));
                    let above = [Neighbours::cut(above[0], count), Neighbours::cut(above[1], count)];
                    for k in 0..count {
                        let links = (below[0].at(k) + below[1].at(k)) + (above[0].at(k) + above[1].at(k));
                        bases[k] = own[k] + inverses[k] * (b[k] - diagonal(k) * own[k] + gamma_h * links);
                    }
                    let next = inverses.iter().zip(&along.backward()[cell..]).zip(&x[cell + 1..]);
                    bases
                        .iter_mut()
                        .zip(next)
                        .for_each(|(base, ((inverse, derivative), x))| *base += inverse * (gamma_h * derivative * x));
                    if shape.is_periodic[slab.along()] && column == 0 {
                        bases[0] += inverses[0] * gamma_h * along.end_forward[cell / line] * x[cell + line - 1];
                    }
                    if shape.is_periodic[slab.along()] && column + count == line {
                        bases[count - 1] +=
                            inverses[count - 1] * gamma_h * along.end_backward[cell / line] * x[cell - column];
                    }
                } else {
                    for k in 0..count {
                        bases[k] = inverses[k] * (b[k] + gamma_h * (below[0].at(k) + below[1].at(k)));
                    }
                }
                let derivatives = inverses[1..].iter().zip(&along.forward[cell..]);
                factors[1..]
                    .iter_mut()
                    .zip(derivatives)
                    .for_each(|(factor, (inverse, derivative))| *factor = inverse * (gamma_h * derivative));
                factors[0] = if column > 0 { inverses[0] * gamma_h * along.forward[cell - 1] } else { 0.0 };
                recur::<true>(if column > 0 { done[first - 1] } else { 0.0 }, bases, &factors, out);
            }
        },
    );
}

/// The backward sweep: `out = U⁻¹ (out - guess)`.
fn backward(slab: Slab<'_>, inverses: &[f64], guess: Option<&[f64]>, out: &mut [f64]) {
    let (Slab { gamma_h, start, .. }, across, along) = (slab, slab.across(), faces_of(&slab, slab.along()));
    let (mut bases, mut factors) = ([0.0; SEGMENT], [0.0; SEGMENT]);
    vectorized(
        #[inline(always)]
        || {
            for segment in slab.segments(SEGMENT).rev() {
                let Segment { first, count, column } = segment;
                let (own, done) = out[first..].split_at_mut(count);
                let link = |across: Option<(usize, usize)>| {
                    let (axis, step) = across.filter(|&(_, step)| step <= done.len())?;
                    Some(Neighbours(&faces_of(&slab, axis).backward()[start + first..], &done[step - count..]))
                };
                let above = [Neighbours::cut(link(across[0]), count), Neighbours::cut(link(across[1]), count)];
                let guess = &guess.map_or(&ZEROS[..], |x| &x[start + first..])[..count];
                let (inverses, derivatives) = (segment.of(inverses), segment.of(&along.backward()[start..]));
                let (bases, factors) = (&mut bases[..count], &mut factors[..count]);
                // Run downward like the segments, so that the prefetcher sees one direction.
                for k in (0..count).rev() {
                    let scale = gamma_h * inverses[k];
                    bases[k] = (own[k] - guess[k]) + scale * (above[0].at(k) + above[1].at(k));
                    factors[k] = scale * derivatives[k];
                }
                recur::<false>(if column + count < slab.line_length() { done[0] } else { 0.0 }, bases, factors, own);
            }
        },
    );
}
