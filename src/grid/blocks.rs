//! A grid as one rank's block of a larger grid: how it is cut out, how its unknowns are ordered in a checkpoint, and
//! the fluxes across the interfaces to its neighbours.

use super::fields::Fields;
use super::{Axis, Grid};
use crate::ranks::with_plain_numbers;
use halode_expr::scalar::Scalar;
use halode_integrators::base::communicator::Communicator;
use halode_integrators::base::error::Error;
use halode_integrators::base::vector::pseudo_random;
use halode_linalg::partition::Partition;
use std::array::from_fn;

/// This rank's block of the grid that `make` builds from the axes.
///
/// # Errors
/// Those of `make`, on this rank alone.
pub fn cut(
    axes: &[Axis],
    partition: Partition,
    make: impl FnOnce(&[Axis]) -> Result<Grid, Error>,
) -> Result<Grid, Error> {
    let own = |(number, axis): (usize, &Axis)| match partition.cut_axes().any(|cut| cut == number) {
        true => {
            let range = partition.range(partition.comm.rank(), number);
            Axis { first: range.start, points: range.len(), is_periodic: false, ..*axis }
        }
        false => *axis,
    };
    Ok(Grid { partition: partition.clone(), ..make(&axes.iter().enumerate().map(own).collect::<Vec<_>>())? })
}

/// Where this rank's entries of a state lie in an order that does not depend on the partition.
pub struct GlobalOrder<'a> {
    /// A description of the problem, which names all that the order does depend on.
    pub description: String,
    /// This rank's entries.
    pub state: &'a [f64],
    /// The index of each entry in the global order.
    pub indices: Vec<u64>,
    /// How many entries at the end are held by every rank.
    pub replicated: usize,
}

/// The global order of a state on a grid: the species point by point, then the stored amounts likewise, then the values
/// on the sides, and last the lumped unknowns.
pub fn global_order<'a>(fields: &Fields<'a>) -> GlobalOrder<'a> {
    let (grid, whole, state) = (fields.grid, fields.grid.whole(), fields.state);
    let (points, m) = (grid.points(), fields.names.len());
    let on_grid = state.len() - fields.side_values.len() - fields.lumped;
    let cells = (0..on_grid / points).flat_map(|field| grid.sites().map(move |site| (field, site.index)));
    let mut indices: Vec<usize> = cells.map(|(field, index)| field * whole.points() + index).collect();
    indices.resize(state.len(), 0);
    let (shape, mut next) = (whole.shape(), on_grid / points * whole.points());
    let starts: [usize; 3] = from_fn(|axis| {
        let length = if whole.is_bounded(axis) { 2 * m * shape.lines(axis) } else { 0 };
        next += length;
        next - length
    });
    for value in fields.side_values {
        let (axis, plane) = (value.side.axis(), 2 * value.species + usize::from(value.side.is_upper()));
        indices[value.unknown] =
            starts[axis] + plane * shape.lines(axis) + shape.line(axis, grid.site(value.cell).index);
    }
    indices.iter_mut().rev().zip((next..next + fields.lumped).rev()).for_each(|(place, number)| *place = number);
    let axes = whole.axes.iter().zip(whole.coordinate_names()).enumerate().map(|(number, (axis, name))| {
        let kind = if axis.is_whole_periodic { "periodic" } else { "bounded" };
        let graded = match &whole.edges[number][..] {
            [] => String::new(),
            edges => format!(", with edges of the digest {:.9e}", digest(edges)),
        };
        format!("{name} {kind} from {:?} to {:?} in {} points{graded}", axis.lower, axis.upper, axis.points)
    });
    let description = format!(
        "{:?}: {}; species {}; {} stored amounts; {} lumped unknowns",
        whole.geometry,
        axes.collect::<Vec<_>>().join("; "),
        fields.names.join(", "),
        on_grid / points - m,
        fields.lumped
    );
    GlobalOrder {
        description,
        state,
        indices: indices.into_iter().map(|place| place as u64).collect(),
        replicated: fields.lumped,
    }
}

/// A weighted sum of the cells' widths. Its leading digits tell two gradings apart, but ignore differences of rounding
/// between machines.
pub(crate) fn digest(edges: &[f64]) -> f64 {
    edges.windows(2).enumerate().map(|(i, ends)| (2.0 + pseudo_random(i)) * (ends[1] - ends[0])).sum()
}

impl Grid {
    pub(crate) fn comm(&self) -> Communicator {
        self.partition.comm
    }

    /// The grid of all blocks together. Use it for coordinates and volumes only, as a state on it may be too large.
    pub(crate) fn whole(&self) -> Self {
        let whole = |axis: &Axis| Axis { first: 0, points: axis.whole, is_periodic: axis.is_whole_periodic, ..*axis };
        Self { axes: self.axes.iter().map(whole).collect(), partition: Partition::default(), ..self.clone() }
    }

    /// The number in this block of the point `index` of the whole grid, if this block holds it.
    pub(crate) fn own_point(&self, mut index: usize) -> Option<usize> {
        self.strides().try_fold(0, |point, stride| {
            let Axis { first, points, whole, .. } = stride.axis;
            let layer = (index % whole).checked_sub(first).filter(|&layer| layer < points)?;
            index /= whole;
            Some(point + layer * stride.step)
        })
    }

    /// Calls `visit(line, cell, [below, above])` for each face between this block and the one above it along an axis.
    /// The values above the face are fetched from that rank, so all ranks must call this together.
    pub(crate) fn for_each_interface_face<S: Scalar, const M: usize>(
        &self,
        axis: usize,
        u: [&[S]; M],
        mut visit: impl FnMut(usize, usize, [[S; M]; 2]),
    ) {
        let shape = self.shape();
        let (mut ghosts, lines) = (shape.plane(axis, 0, u), shape.lines(axis));
        with_plain_numbers(self.comm(), &mut ghosts, |numbers| self.partition.pass_down(axis, numbers));
        if self.partition.has_neighbour(axis, true) {
            shape.for_each_line(axis, shape.points[axis] - 1, |line, cell| {
                visit(line, cell, [from_fn(|s| u[s][cell]), from_fn(|s| ghosts[s * lines + line])]);
            });
        }
    }

    /// Adds to `dy` the fluxes through the interfaces across an axis. The lower block computes each flux and sends it
    /// up, so the scheme stays conservative. `leaving` and `arriving` are a face's area over the volumes of the cells
    /// below and above it.
    pub(crate) fn add_interface_fluxes<S: Scalar, const M: usize>(
        &self,
        axis: usize,
        [leaving, arriving]: [f64; 2],
        u: [&[S]; M],
        dy: &mut [S],
        flux: impl Fn(usize, usize, [[S; M]; 2]) -> [S; M],
    ) {
        let (shape, points) = (self.shape(), self.points());
        let (lines, mut gains) = (shape.lines(axis), vec![S::default(); M * shape.lines(axis)]);
        self.for_each_interface_face(axis, u, |line, cell, values| {
            for (s, flux) in flux(line, cell, values).into_iter().enumerate() {
                dy[s * points + cell] -= flux * leaving;
                gains[s * lines + line] = flux * arriving;
            }
        });
        with_plain_numbers(self.comm(), &mut gains, |numbers| self.partition.pass_up(axis, numbers));
        shape
            .for_each_line(axis, 0, |line, cell| (0..M).for_each(|s| dy[s * points + cell] += gains[s * lines + line]));
    }
}
