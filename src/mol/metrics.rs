//! The measures of the faces between cells, and a walk over them.

use super::face::Face;
use crate::grid::{Axis, Grid, Site, Stride};
use std::array::from_fn;
use std::ops::Range;

/// The most faces in a [`FaceRun`].
pub(super) const MAX_RUN: usize = 64;

/// The measures of one axis.
#[derive(Debug, Clone)]
pub(super) struct AxisMetrics {
    pub stride: Stride,
    pub layers: Vec<Layer>,
}

/// A layer of cells, and the face above it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Layer {
    pub centre: f64,
    pub edge: f64,
    /// The centre of the next layer, which around a ring is the first.
    next: f64,
    pub distance: f64,
    inverse_distance: f64,
    pub share: f64,
    /// The face's area over the volume of this cell, and of the next.
    pub leaving: f64,
    pub arriving: f64,
}

impl AxisMetrics {
    /// The numbers that it holds for each layer.
    pub const NUMBERS: usize = size_of::<Layer>() / size_of::<f64>();

    pub fn new(grid: &Grid, axis: usize) -> Self {
        let (stride, grid) = (grid.stride(axis), grid.whole());
        let layer = |layer: usize| {
            let (centre, edge) = (grid.coordinate(axis, layer), grid.edge(axis, layer + 1));
            let (above, area) = ((layer + 1) % stride.axis.whole, grid.area(axis, layer + 1));
            let next = grid.coordinate(axis, above);
            let is_even = above == 0 || grid.edges[axis].is_empty();
            let distance = if is_even { stride.axis.spacing() } else { next - centre };
            let (leaving, arriving) = (area / grid.extent(axis, layer), area / grid.extent(axis, above));
            let (inverse_distance, share) = (distance.recip(), if is_even { 0.5 } else { (edge - centre) / distance });
            Layer { centre, edge, next, distance, inverse_distance, share, leaving, arriving }
        };
        Self { stride, layers: (stride.axis.first..).take(stride.axis.points()).map(layer).collect() }
    }

    /// The last layer's face to the block above: its area over the volumes on either side.
    pub fn interface_areas(&self) -> [f64; 2] {
        let Layer { leaving, arriving, .. } = self.layers[self.layers.len() - 1];
        [leaving, arriving]
    }
}

/// The faces across one axis above some cells that follow each other along the first.
pub(super) struct FaceRun<'a> {
    pub axis: usize,
    /// The cells below and above the first face.
    pub lower: usize,
    pub upper: usize,
    /// Each cell's layer of the first axis.
    pub columns: &'a [Layer],
    /// The layer of all the faces, if they are across another axis.
    pub across: Layer,
    x: [f64; 3],
    /// The numbers of those two cells in the whole grid.
    indices: [usize; 2],
}

impl<'a> FaceRun<'a> {
    /// The faces above `count` cells from `lower`, which has these layers.
    #[inline(always)]
    fn new(metrics: &'a [AxisMetrics], axis: usize, lower: usize, place: [usize; 3], count: usize) -> Self {
        let AxisMetrics { stride, layers } = &metrics[axis];
        let x =
            from_fn(|other| metrics.get(other).map_or(0.0, |axis_metrics| axis_metrics.layers[place[other]].centre));
        let upper =
            if place[axis] + 1 == layers.len() { lower - place[axis] * stride.step } else { lower + stride.step };
        let indices = [0, 1].map(|shift| {
            metrics.iter().enumerate().rfold(0, |index, (other, axis_metrics)| {
                let Axis { first, whole, .. } = axis_metrics.stride.axis;
                let layer = first + place[other] + if other == axis { shift } else { 0 };
                index * whole + if layer == whole { 0 } else { layer }
            })
        });
        Self {
            axis,
            lower,
            upper,
            columns: &metrics[0].layers[place[0]..][..count],
            across: layers[place[axis]],
            x,
            indices,
        }
    }

    /// The face above one cell.
    pub fn face_above(metrics: &[AxisMetrics], axis: usize, cell: usize) -> Face {
        let place = from_fn(|other| metrics.get(other).map_or(0, |axis_metrics| axis_metrics.stride.layer(cell)));
        let run = FaceRun::new(metrics, axis, cell, place, 1);
        if axis == 0 { run.face::<true>(0) } else { run.face::<false>(0) }
    }

    #[inline(always)]
    pub fn layer(&self, i: usize) -> &Layer {
        if self.axis == 0 { &self.columns[i] } else { &self.across }
    }

    /// Face `i`. `IS_ALONG` is whether the axis is the first: as a constant, it lets a loop over faces vectorise.
    #[inline(always)]
    pub fn face<const IS_ALONG: bool>(&self, i: usize) -> Face {
        let (axis, layer) = if IS_ALONG { (0, &self.columns[i]) } else { (self.axis.max(1), &self.across) };
        let centre = [self.columns[i].centre, self.x[1], self.x[2]];
        let moved = |to: f64| from_fn(|other| if other == axis { to } else { centre[other] });
        let (lower, upper) =
            (Site { index: self.indices[0] + i, x: centre }, Site { index: self.indices[1] + i, x: moved(layer.next) });
        Face {
            axis,
            x: moved(layer.edge),
            distance: layer.distance,
            lower,
            upper,
            share: layer.share,
            inverse_distance: layer.inverse_distance,
        }
    }
}

/// Visits once each face between two cells of which one at least lies in `cells`, and perhaps a few others.
pub(super) fn for_each_run(metrics: &[AxisMetrics], cells: Range<usize>, visit: &mut dyn FnMut(&FaceRun<'_>)) {
    let (line, points) =
        (&metrics[0].layers, metrics.iter().map(|axis_metrics| axis_metrics.layers.len()).product::<usize>());
    for (axis, AxisMetrics { stride, layers }) in metrics.iter().enumerate() {
        let (last, is_periodic) = (layers.len() - 1, stride.axis.is_periodic());
        let around = last * stride.step;
        // The first layer of a ring also has faces to the last, which may lie beyond the cells.
        let beyond =
            (cells.start + around).max(cells.end)..if is_periodic { points.min(cells.end + around) } else { 0 };
        for (range, is_beyond) in [(cells.start.saturating_sub(stride.step)..cells.end, false), (beyond, true)] {
            let mut lower = range.start;
            while lower < range.end {
                let (number, column) = (lower / line.len(), lower % line.len());
                let rows = metrics.get(1).map_or(1, |axis_metrics| axis_metrics.layers.len());
                let place = [column, number % rows, number / rows];
                let is_last = place[axis] == last;
                let end = if axis == 0 && !is_last { last } else { line.len() };
                let count = (end - column).min(range.end - lower).min(MAX_RUN);
                if if is_last { is_periodic } else { !is_beyond } {
                    visit(&FaceRun::new(metrics, axis, lower, place, count));
                }
                lower += count;
            }
        }
    }
}
