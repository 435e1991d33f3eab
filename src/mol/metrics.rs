//! The metric terms of the finite-volume schemes (distances, areas and volumes along each axis), and a loop over the
//! faces between cells.

use super::face::Face;
use crate::grid::{Axis, Grid, Site, Stride};
use std::array::from_fn;
use std::ops::Range;

/// The most faces in a [`FaceRun`].
pub(super) const MAX_RUN: usize = 64;

/// The metric terms of each layer of cells along one axis.
#[derive(Debug, Clone)]
pub(super) struct AxisMetrics {
    pub stride: Stride,
    pub layers: Vec<Layer>,
}

/// A layer of cells, and the face above it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Layer {
    pub centre: f64,
    /// The coordinate of the face.
    pub edge: f64,
    /// The centre of the next layer. On a periodic axis, the first layer follows the last.
    next: f64,
    /// The distance between the two centres.
    pub distance: f64,
    inverse_distance: f64,
    /// The share of `distance` that lies below the face.
    pub share: f64,
    /// The face's area over the volume of this cell, which the flux leaves.
    pub leaving: f64,
    /// The face's area over the volume of the next cell, at which the flux arrives.
    pub arriving: f64,
}

impl AxisMetrics {
    /// The memory for each layer, in numbers.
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

    /// `[leaving, arriving]` for the face between the last layer and the block of the rank above.
    pub fn interface_areas(&self) -> [f64; 2] {
        let Layer { leaving, arriving, .. } = self.layers[self.layers.len() - 1];
        [leaving, arriving]
    }
}

/// Faces across one axis, above cells that are adjacent along the first axis. Their values are contiguous in the state,
/// so a loop over a run vectorizes.
pub(super) struct FaceRun<'a> {
    pub axis: usize,
    /// The cell below the first face.
    pub lower: usize,
    /// The cell above the first face.
    pub upper: usize,
    /// For each face, the layer of the first axis that its lower cell lies in.
    pub columns: &'a [Layer],
    /// The layer below all the faces, if they lie across an axis other than the first.
    pub across: Layer,
    x: [f64; 3],
    /// The numbers of `lower` and `upper` in the whole grid.
    indices: [usize; 2],
}

impl<'a> FaceRun<'a> {
    /// The faces above `count` cells from `lower` on. `place` holds the indices of `lower` along the axes.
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

    /// Face `i` of the run. `IS_FIRST_AXIS` tells whether the axis is the first. It is a constant, so that a loop over the
    /// faces vectorizes.
    #[inline(always)]
    pub fn face<const IS_FIRST_AXIS: bool>(&self, i: usize) -> Face {
        let (axis, layer) = if IS_FIRST_AXIS { (0, &self.columns[i]) } else { (self.axis.max(1), &self.across) };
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

/// Visits each inner face that touches one of `cells` exactly once. It may visit a few other faces too.
pub(super) fn for_each_run(metrics: &[AxisMetrics], cells: Range<usize>, visit: &mut dyn FnMut(&FaceRun<'_>)) {
    let (line, points) =
        (&metrics[0].layers, metrics.iter().map(|axis_metrics| axis_metrics.layers.len()).product::<usize>());
    for (axis, AxisMetrics { stride, layers }) in metrics.iter().enumerate() {
        let (last, is_periodic) = (layers.len() - 1, stride.axis.is_periodic());
        let around = last * stride.step;
        // On a periodic axis, the first layer also shares faces with the last, which may lie beyond `cells`.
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
                let has_face = if is_last { is_periodic } else { !is_beyond };
                if has_face {
                    visit(&FaceRun::new(metrics, axis, lower, place, count));
                }
                lower += count;
            }
        }
    }
}
