//! The right-hand side of a balance law, by finite volumes.

use super::sides::Crossing;
use super::{Balance, Face, Law};
use crate::mol::grid::Stride;
use crate::mol::{Grid, Site, may_use_threads};
use crate::{Ode, Scalar};
use std::array::from_fn;

/// A range of more points than this is split. The cuts do not depend on the threads, so neither do the sums.
const LONGEST_RANGE: usize = 65_536;

/// The measures of one axis.
#[derive(Debug, Clone)]
pub(super) struct Ruler {
    stride: Stride,
    layers: Vec<Layer>,
}

/// A layer of cells, and the face above it.
#[derive(Debug, Clone, Copy)]
struct Layer {
    centre: f64,
    edge: f64,
    distance: f64,
    share: f64,
    /// The face's area over the volume of this cell, and of the next.
    leaving: f64,
    arriving: f64,
}

impl Ruler {
    /// The numbers that it holds for each layer.
    pub const NUMBERS: usize = size_of::<Layer>() / size_of::<f64>();

    pub fn new(grid: &Grid, axis: usize) -> Self {
        let stride = grid.stride(axis);
        let layer = |layer: usize| {
            let (centre, edge) = (grid.coordinate(axis, layer), grid.edge(axis, layer + 1));
            let (next, area) = ((layer + 1) % stride.axis.points(), grid.area(axis, layer + 1));
            let distance = if next == 0 { stride.axis.spacing() } else { grid.coordinate(axis, next) - centre };
            let (leaving, arriving) = (area / grid.extent(axis, layer), area / grid.extent(axis, next));
            Layer { centre, edge, distance, share: (edge - centre) / distance, leaving, arriving }
        };
        Self { stride, layers: (0..stride.axis.points()).map(layer).collect() }
    }

    /// The face above the cell `lower`, which lies in `layer`.
    #[inline(always)]
    fn face(&self, axis: usize, layer: usize, lower: Site) -> Face {
        let Layer { edge, distance, share, .. } = self.layers[layer];
        let (mut x, mut upper) = (lower.x, Site { index: self.stride.neighbours(lower.index, layer)[1], x: lower.x });
        (x[axis], upper.x[axis]) = (edge, self.layers.get(layer + 1).unwrap_or(&self.layers[0]).centre);
        Face { axis, x, distance, lower, upper, share }
    }
}

/// What every part of the grid reads.
#[derive(Clone, Copy)]
struct Input<'a, S, const M: usize, const K: usize> {
    t: S,
    fields: [&'a [S]; M],
    z: [S; K],
}

impl<S: Scalar, const M: usize, const K: usize> Input<'_, S, M, K> {
    #[inline(always)]
    fn at(&self, point: usize) -> [S; M] {
        from_fn(|s| self.fields[s][point])
    }
}

impl<L: Law<M, K>, const M: usize, const K: usize> Balance<L, M, K> {
    /// Adds the sources and the fluxes between cells, for the points from `start` on.
    fn add_range<S: Scalar>(&self, input: &Input<'_, S, M, K>, start: usize, mut out: [&mut [S]; M]) {
        let length = out[0].len();
        if length > LONGEST_RANGE {
            let later = out.each_mut().map(|field| field.split_off_mut(length / 2..).unwrap_or_default());
            let halves = (|| self.add_range(input, start, out), || self.add_range(input, start + length / 2, later));
            if may_use_threads::<S>() {
                rayon::join(halves.0, halves.1);
            } else {
                halves.0();
                halves.1();
            }
            return;
        }
        let (line, mut first) = (&self.rulers[0].layers, start);
        while first < start + length {
            let (mut site, column) = (self.grid.site(first), first % line.len());
            let mut layers: [usize; 3] = from_fn(|axis| self.rulers.get(axis).map_or(0, |it| it.stride.layer(first)));
            let count = (line.len() - column).min(start + length - first);
            for i in 0..count {
                (site.index, site.x[0], layers[0]) = (first + i, line[column + i].centre, column + i);
                self.add_cell(input, site, layers, start, &mut out);
            }
            first += count;
        }
    }

    /// Each cell computes the face above it, and the one below only if no earlier cell of the range has.
    #[inline(always)]
    fn add_cell<S: Scalar>(
        &self,
        input: &Input<'_, S, M, K>,
        site: Site,
        layers: [usize; 3],
        start: usize,
        out: &mut [&mut [S]; M],
    ) {
        let (own, at) = (input.at(site.index), site.index - start);
        let mut rates = self.law.source_with(input.t, site, own, input.z);
        for (axis, (ruler, layer)) in self.rulers.iter().zip(layers).enumerate() {
            let (last, step, is_periodic) =
                (ruler.layers.len() - 1, ruler.stride.step, ruler.stride.axis.is_periodic());
            if layer < last || is_periodic {
                let (face, Layer { leaving, arriving, .. }) = (ruler.face(axis, layer, site), ruler.layers[layer]);
                let flux = self.law.flux(input.t, face, own, input.at(face.upper.index));
                (0..M).for_each(|s| rates[s] -= flux[s] * leaving);
                if layer < last && at + step < out[0].len() {
                    (0..M).for_each(|s| out[s][at + step] += flux[s] * arriving);
                }
            }
            if if layer == 0 { is_periodic } else { at < step } {
                let below = layer.checked_sub(1).unwrap_or(last);
                let mut lower = Site { index: ruler.stride.neighbours(site.index, layer)[0], x: site.x };
                lower.x[axis] = ruler.layers[below].centre;
                let flux = self.law.flux(input.t, ruler.face(axis, below, lower), input.at(lower.index), own);
                (0..M).for_each(|s| rates[s] += flux[s] * ruler.layers[below].arriving);
            }
        }
        (0..M).for_each(|s| out[s][at] += rates[s]);
    }
}

/// Without its mass matrix this is another problem, so the type is private.
pub(super) struct Rates<'a, L, const M: usize, const K: usize>(pub &'a Balance<L, M, K>);

impl<L: Law<M, K>, const M: usize, const K: usize> Ode for Rates<'_, L, M, K> {
    fn rhs<S: Scalar>(&self, t: S, y: &[S], dy: &mut [S]) {
        let (Balance { law, grid, openings, amounts, .. }, points) = (self.0, self.0.grid.points());
        let (fields, z) = (from_fn(|s| &y[s * points..][..points]), from_fn(|k| y[y.len() - K + k]));
        let (input, mut blocks) = (Input { t, fields, z }, dy.chunks_exact_mut(points));
        self.0.add_range(&input, 0, from_fn(|_| blocks.next().unwrap_or_default()));

        let mut lumped = law.lumped_rates(t, z);
        let mut collect = |rates: [S; K], size: f64| (0..K).for_each(|k| lumped[k] += rates[k] * size);
        for opening in openings {
            let Crossing { u, outflow } = opening.crossing(law, t, y, points);
            let residuals = law.side_with(t, opening.side, opening.face, u, outflow, z);
            for (s, unknown) in opening.open_species() {
                dy[unknown] = residuals[s];
                dy[s * points + opening.cell] -= outflow[s] * (opening.area / opening.volume);
            }
            collect(law.lumped_from_side(t, opening.side, opening.face, u, outflow, z), opening.area);
        }
        if K > 0 {
            for site in grid.sites() {
                collect(law.lumped_from_cell(t, site, input.at(site.index), z), grid.volume(site.index));
            }
        }
        dy[y.len() - K..].copy_from_slice(&lumped);

        if amounts.iter().any(Option::is_some) {
            for site in grid.sites() {
                let stored = law.storage(site, input.at(site.index));
                for (s, amount) in self.0.amounts_at(site.index) {
                    dy[amount] = std::mem::replace(&mut dy[s * points + site.index], y[amount] - stored[s]);
                }
            }
        }
    }

    fn dimension(&self) -> Option<usize> {
        Some(self.0.length)
    }
}
