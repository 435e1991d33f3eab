//! The metric of a grid: coordinates, areas and volumes, in curved coordinates and on graded axes.

use super::blocks::digest;
use super::{Axis, Grid};
use halode_integrators::base::error::{Error, invalid};
use std::f64::consts::PI;

/// The coordinate system. In a curved one, the first axis is the radius. Checkpoints store these names.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Geometry {
    Cartesian,
    Cylindrical,
    Spherical,
}

impl Grid {
    /// A cylinder with no dependence on the angle. The first axis is the radius, and an optional second axis is the
    /// length. Without a second axis, volumes and areas are per unit length.
    ///
    /// # Errors
    /// As for [`new`](Self::new); or there is a third axis, or the radius is periodic or negative.
    pub fn cylindrical(axes: &[Axis]) -> Result<Self, Error> {
        if axes.len() > 2 {
            return Err(invalid(format!("a cylinder has a radius and at most a length, not {} axes", axes.len())));
        }
        Self { geometry: Geometry::Cylindrical, ..Self::new(axes)? }.with_checked_radius()
    }

    /// A ball or a shell, with no dependence on the angles.
    ///
    /// # Errors
    /// As for [`new`](Self::new); or the radius is periodic or negative.
    pub fn spherical(radius: Axis) -> Result<Self, Error> {
        Self { geometry: Geometry::Spherical, ..Self::new(&[radius])? }.with_checked_radius()
    }

    /// A copy of the grid in which the cells of a bounded axis lie between the given edges. That axis then runs from
    /// the first edge to the last. [`sites`](Self::sites) gives the true centres, while the [`Axis`] itself knows only
    /// their mean spacing.
    ///
    /// # Errors
    /// The axis is absent or periodic, the edges do not rise, or their number is not the number of points plus one.
    pub fn with_edges(&self, axis: usize, edges: &[f64]) -> Result<Self, Error> {
        self.comm().require_alike("the list of edges", || format!("{axis} {} {}", edges.len(), digest(edges)))?;
        let Some(points) = self.axes.get(axis).filter(|axis| !axis.is_whole_periodic).map(|axis| axis.whole) else {
            return Err(invalid(format!("axis {axis} is periodic or absent, so it cannot be given edges")));
        };
        if edges.len() != points + 1 {
            let count = edges.len();
            return Err(invalid(format!(
                "axis {axis} has {points} points, so it needs {} edges, not {count}",
                points + 1
            )));
        }
        let has_centre = |ends: &[f64]| ends[0] < ends[0].midpoint(ends[1]) && ends[0].midpoint(ends[1]) < ends[1];
        if let Some(i) = edges.windows(2).position(|ends| !has_centre(ends)) {
            let (lower, upper) = (edges[i], edges[i + 1]);
            return Err(invalid(format!(
                "cell {i} of axis {axis} runs from {lower} to {upper}; the edges must be finite and rising"
            )));
        }
        let mut grid = self.clone();
        (grid.axes[axis].lower, grid.axes[axis].upper, grid.edges[axis]) = (edges[0], edges[points], edges.to_vec());
        grid.with_checked_radius()
    }

    fn with_checked_radius(self) -> Result<Self, Error> {
        let radius = self.axes[0];
        if self.geometry != Geometry::Cartesian && (radius.is_whole_periodic || radius.lower < 0.0) {
            return Err(invalid("the radius must be a bounded axis that starts at 0 or above"));
        }
        Ok(self)
    }

    /// The name of the coordinate along each axis.
    pub(crate) fn coordinate_names(&self) -> &'static [&'static str] {
        let names: &[&str] = if self.geometry == Geometry::Cartesian { &["x", "y", "z"] } else { &["r", "z"] };
        &names[..self.axes.len()]
    }

    pub(crate) fn is_graded(&self) -> bool {
        self.edges.iter().any(|edges| !edges.is_empty())
    }

    /// Whether all cells are alike.
    pub(crate) fn is_uniform(&self) -> bool {
        self.geometry == Geometry::Cartesian && !self.is_graded()
    }

    /// The centre of a layer of cells.
    #[inline]
    pub(crate) fn coordinate(&self, axis: usize, layer: usize) -> f64 {
        let place = self.axes[axis].first + layer;
        match self.edges[axis].get(place..=place + 1) {
            Some(ends) => ends[0].midpoint(ends[1]),
            None => self.axes[axis].coordinate(layer),
        }
    }

    /// The lower edge of a layer. The index after the last layer gives the upper end.
    pub(crate) fn edge(&self, number: usize, layer: usize) -> f64 {
        let (axis, layer) = (self.axes[number], self.axes[number].first + layer);
        match self.edges[number].get(layer) {
            Some(&edge) => edge,
            None if axis.is_whole_periodic => axis.lower + (layer as f64 - 0.5) * axis.spacing(),
            None if layer == axis.whole => axis.upper,
            None => axis.lower + layer as f64 * axis.spacing(),
        }
    }

    /// The factor that this axis contributes to the area of a face across it, at the given edge.
    pub(crate) fn area(&self, axis: usize, edge: usize) -> f64 {
        let r = self.edge(axis, edge);
        match (axis, self.geometry) {
            (0, Geometry::Cylindrical) => 2.0 * PI * r,
            (0, Geometry::Spherical) => 4.0 * PI * r * r,
            _ => 1.0,
        }
    }

    /// The factor that this axis contributes to the volume of a cell in a layer.
    pub(crate) fn extent(&self, axis: usize, layer: usize) -> f64 {
        let (a, b) = (self.edge(axis, layer), self.edge(axis, layer + 1));
        let width = if self.edges[axis].is_empty() { self.axes[axis].spacing() } else { b - a };
        match (axis, self.geometry) {
            (0, Geometry::Cylindrical) => PI * (a + b) * width,
            (0, Geometry::Spherical) => 4.0 / 3.0 * PI * (a * a + a * b + b * b) * width,
            _ => width,
        }
    }

    pub(crate) fn volume(&self, point: usize) -> f64 {
        self.strides().enumerate().map(|(axis, stride)| self.extent(axis, stride.layer(point))).product()
    }

    /// The volume of each cell over the mean volume. It is empty if all cells are alike.
    pub(crate) fn relative_volumes(&self) -> Vec<f64> {
        let (points, mean) = (if self.is_uniform() { 0 } else { self.points() }, self.cell_volume());
        (0..points).map(|point| self.volume(point) / mean).collect()
    }

    /// The mean length, area or volume of a cell. All cells have that size, unless the grid is graded or curved.
    pub fn cell_volume(&self) -> f64 {
        if self.partition.is_divided() {
            return self.whole().cell_volume();
        }
        let mean = |(number, axis): (usize, &Axis)| match self.is_uniform() {
            true => axis.spacing(),
            false => (0..axis.points()).map(|layer| self.extent(number, layer)).sum::<f64>() / axis.points() as f64,
        };
        self.axes.iter().enumerate().map(mean).product()
    }
}
