//! Rectangular grids, and the numbering of their points.
//!
//! Each point is the centre of a cell. A *layer* is the set of cells with one index along an axis, and a *line* is a
//! row of cells along an axis. On MPI, a grid is one rank's block of the *whole* grid; see `blocks`.

pub(crate) mod blocks;
pub(crate) mod fields;
mod geometry;
pub(crate) mod layout;
pub(crate) mod species;

use crate::system::grid::GridSummary;
use geometry::Geometry;
use halode_integrators::base::error::{Error, ErrorKind, error, invalid};
use halode_linalg::multigrid::shape::Shape;
use halode_linalg::partition::Partition;
use species::Side;
use std::array::from_fn;
use std::ops::Range;

/// The most unknowns on a grid. A solve then takes over 4 GB.
const MAX_UNKNOWNS: usize = 20_000_000;

/// One direction of a [`Grid`].
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Axis {
    pub(crate) lower: f64,
    pub(crate) upper: f64,
    pub(crate) points: usize,
    /// Whether the last point is a neighbour of the first. That is false on an axis that is cut between ranks.
    pub(crate) is_periodic: bool,
    /// The index in the whole axis of this rank's first point.
    pub(crate) first: usize,
    /// The number of points of the whole axis, which runs from `lower` to `upper`.
    pub(crate) whole: usize,
    /// Whether the whole axis is periodic.
    pub(crate) is_whole_periodic: bool,
}

impl Axis {
    /// An interval cut into `points` equal cells, with a point at the centre of each.
    pub fn bounded(lower: f64, upper: f64, points: usize) -> Self {
        Self { lower, upper, points, is_periodic: false, first: 0, whole: points, is_whole_periodic: false }
    }

    /// A periodic axis of equally spaced points. The first is at `lower`, which is the same place as `upper`.
    pub fn periodic(lower: f64, upper: f64, points: usize) -> Self {
        Self { is_periodic: true, is_whole_periodic: true, ..Self::bounded(lower, upper, points) }
    }

    /// The number of points.
    pub fn points(&self) -> usize {
        self.points
    }

    /// Whether the axis wraps around.
    pub fn is_periodic(&self) -> bool {
        self.is_periodic
    }

    /// The distance between neighbours.
    pub fn spacing(&self) -> f64 {
        (self.upper - self.lower) / self.whole as f64
    }

    /// The coordinate of a point.
    #[inline]
    pub fn coordinate(&self, index: usize) -> f64 {
        self.lower + ((self.first + index) as f64 + if self.is_whole_periodic { 0.0 } else { 0.5 }) * self.spacing()
    }
}

/// A grid in one, two or three dimensions. Points are numbered with the first axis varying fastest.
#[derive(Debug, Clone, PartialEq)]
pub struct Grid {
    pub(crate) axes: Vec<Axis>,
    pub(crate) geometry: Geometry,
    /// For each graded axis, the edges of the cells of the whole axis. It is empty for an axis of equal cells.
    pub(crate) edges: [Vec<f64>; 3],
    pub(crate) partition: Partition,
}

/// A point of a [`Grid`].
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Site {
    /// The number of the point. On MPI, that is its number in the whole grid.
    pub index: usize,
    /// Its coordinates; 0 along the axes that the grid lacks.
    pub x: [f64; 3],
}

/// An axis, with its place in the numbering of the points.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Stride {
    pub axis: Axis,
    /// The difference between the numbers of two neighbours along the axis.
    pub step: usize,
}

impl Stride {
    /// The index of a point along this axis.
    #[inline]
    pub fn layer(&self, point: usize) -> usize {
        point / self.step % self.axis.points
    }

    /// The points before and after `point`, which lies in `layer`. At a side, a point is its own neighbour.
    #[inline]
    pub fn neighbours(&self, point: usize, layer: usize) -> [usize; 2] {
        let around = if self.axis.is_periodic { (self.axis.points - 1) * self.step } else { 0 };
        [
            if layer > 0 { point - self.step } else { point + around },
            if layer + 1 < self.axis.points { point + self.step } else { point - around },
        ]
    }
}

impl Grid {
    /// The grid that these axes span.
    ///
    /// # Errors
    /// There are not 1 to 3 axes, an axis is empty or not finite, or there are over 20 million points.
    pub fn new(axes: &[Axis]) -> Result<Self, Error> {
        if !(1..=3).contains(&axes.len()) {
            return Err(invalid(format!("a grid has 1, 2 or 3 axes, not {}", axes.len())));
        }
        for (index, axis) in axes.iter().enumerate() {
            if axis.points == 0 {
                return Err(invalid(format!("axis {index} has 0 points; it needs at least 1")));
            }
            if !(axis.spacing().is_finite() && axis.spacing() > 0.0) {
                return Err(invalid(format!(
                    "axis {index} runs from {} to {}; its ends must be finite and rising",
                    axis.lower, axis.upper
                )));
            }
        }
        let grid = Self {
            axes: axes.to_vec(),
            geometry: Geometry::Cartesian,
            edges: Default::default(),
            partition: Partition::default(),
        };
        grid.check_size(1)?;
        Ok(grid)
    }

    pub(crate) fn check_size(&self, species: usize) -> Result<(), Error> {
        let unknowns: f64 = self.axes.iter().map(|axis| axis.points as f64).product::<f64>() * species as f64;
        if unknowns > MAX_UNKNOWNS as f64 {
            let (what, advice) = match self.axes.iter().any(|axis| axis.points < axis.whole) {
                true => ("a block of the grid", "use more ranks"),
                false => ("the grid", "use a coarser grid, a symmetry, or several ranks by the crate halode-mpi"),
            };
            return Err(error(
                ErrorKind::TooLarge,
                format!("{what} has {unknowns:.3e} unknowns, past the limit of {MAX_UNKNOWNS}; {advice}"),
            ));
        }
        Ok(())
    }

    /// The axes.
    pub fn axes(&self) -> &[Axis] {
        &self.axes
    }

    /// The number of points.
    pub fn points(&self) -> usize {
        self.axes.iter().map(Axis::points).product()
    }

    /// The sizes of a problem with `species` species, of which `moving` diffuse or drift.
    pub(crate) fn summary(&self, species: usize, moving: usize) -> GridSummary {
        let cuts = self.axes.iter().map(|axis| self.points() / axis.points * if axis.is_periodic { 2 } else { 1 });
        GridSummary {
            species: species as f64,
            points: self.points() as f64,
            dimensions: self.axes.iter().filter(|axis| axis.points > 1).count() as f64,
            cut: (moving * cuts.min().unwrap_or(0)).max(1) as f64,
            is_local: true,
        }
    }

    pub(crate) fn shape(&self) -> Shape {
        Shape {
            points: from_fn(|number| self.axes.get(number).map_or(1, Axis::points)),
            is_periodic: from_fn(|number| self.axes.get(number).is_some_and(Axis::is_periodic)),
        }
    }

    /// The number of the point with these indices along the axes, if there is one.
    pub fn index(&self, indices: &[usize]) -> Option<usize> {
        let is_inside =
            indices.len() == self.axes.len() && indices.iter().zip(&self.axes).all(|(&i, axis)| i < axis.whole);
        is_inside.then(|| self.axes.iter().zip(indices).rfold(0, |index, (axis, i)| index * axis.whole + i))
    }

    /// Every point, in order.
    pub fn sites(&self) -> impl ExactSizeIterator<Item = Site> {
        (0..self.points()).map(|index| self.site(index))
    }

    #[inline]
    pub(crate) fn site(&self, point: usize) -> Site {
        let (mut site, mut step) = (Site { index: 0, x: [0.0; 3] }, 1);
        for (axis, stride) in self.strides().enumerate() {
            let layer = stride.layer(point);
            site.x[axis] = self.coordinate(axis, layer);
            site.index += (stride.axis.first + layer) * step;
            step *= stride.axis.whole;
        }
        site
    }

    pub(crate) fn check_side(&self, side: Side) -> Result<(), Error> {
        match self.is_bounded(side.axis()) {
            true => Ok(()),
            false => Err(invalid(format!("there is no side {side:?}, as its axis is periodic or absent"))),
        }
    }

    pub(crate) fn is_bounded(&self, axis: usize) -> bool {
        self.axes.get(axis).is_some_and(|axis| !axis.is_whole_periodic)
    }

    /// Whether this rank's block touches that side of the whole grid.
    pub(crate) fn has_side(&self, side: Side) -> bool {
        self.is_bounded(side.axis()) && !self.partition.has_neighbour(side.axis(), side.is_upper())
    }

    /// The cells at a side, in order.
    pub(crate) fn cells_at(&self, side: Side) -> impl Iterator<Item = usize> + use<> {
        let Stride { axis, step } = self.stride(side.axis());
        let first = if side.is_upper() { (axis.points - 1) * step } else { 0 };
        (first..self.points()).step_by(step * axis.points).flat_map(move |first| first..first + step)
    }

    pub(crate) fn stride(&self, axis: usize) -> Stride {
        Stride { axis: self.axes[axis], step: self.axes[..axis].iter().map(Axis::points).product() }
    }

    #[inline]
    pub(crate) fn strides(&self) -> impl Iterator<Item = Stride> {
        self.axes
            .iter()
            .scan(1, |step, &axis| Some(Stride { axis, step: std::mem::replace(step, *step * axis.points) }))
    }

    /// Calls `visit(offset, site)` for each point of a range. It goes line by line, so that the inner loop has no
    /// division.
    #[inline(always)]
    pub(crate) fn for_each_site(&self, range: Range<usize>, mut visit: impl FnMut(usize, Site)) {
        let (first_axis, mut start) = (self.axes[0], range.start);
        while start < range.end {
            let (line, column) = (self.site(start), start % first_axis.points);
            let length = (first_axis.points - column).min(range.end - start);
            for i in 0..length {
                visit(
                    start - range.start + i,
                    Site { index: line.index + i, x: [self.coordinate(0, column + i), line.x[1], line.x[2]] },
                );
            }
            start += length;
        }
    }
}
