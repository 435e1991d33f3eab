//! Cuts a grid into a block for each rank.

use crate::world::World;
use halode::Error;
use halode::internal::{Partition, cut};
use halode::mol::{Axis, Grid};
use halode_integrators::base::error::invalid;
use std::array::from_fn;

/// The least layers of a block along a cut axis. A value on a side is extrapolated from two cells, which must be on one
/// rank.
const LEAST_LAYERS: usize = 2;

/// The number of blocks along each axis that gives the busiest rank the least work. A tie goes to the split that cuts
/// later axes, whose layers are contiguous in memory.
fn counts(points: [usize; 3], spacings: [f64; 3], ranks: usize) -> Option<[usize; 3]> {
    /// The extra cost of a cell at an interface, in ordinary cells.
    const CUT_COST: f64 = 4.0;
    /// The share of extra iterations that a cut costs, if it crosses an axis that has nearly all of the diffusion.
    const STRONG_COST: f64 = 1.0;
    let strengths: [f64; 3] = from_fn(|axis| if points[axis] > 1 { spacings[axis].powi(-2) } else { 0.0 });
    let dominance = |axis: usize| (2.0 * strengths[axis] / strengths.iter().sum::<f64>() - 1.0).max(0.0);
    let divisors = |of: usize| (1..=of).filter(move |&count| of.is_multiple_of(count));
    let splits = divisors(ranks).flat_map(|x| divisors(ranks / x).map(move |y| [x, y, ranks / x / y]));
    let cost = |counts: &[usize; 3]| {
        let layers: [f64; 3] = from_fn(|axis| points[axis].div_ceil(counts[axis]) as f64);
        let cuts = (0..3).filter(|&axis| counts[axis] > 1);
        let extra: f64 = cuts.map(|axis| CUT_COST * 2.0 / layers[axis] + STRONG_COST * dominance(axis).powi(2)).sum();
        layers.iter().product::<f64>() * (1.0 + extra)
    };
    splits
        .filter(|counts| (0..3).all(|axis| counts[axis] == 1 || points[axis] / counts[axis] >= LEAST_LAYERS))
        .min_by(|a, b| cost(a).total_cmp(&cost(b)))
}

impl World {
    /// Use this instead of [`Grid::new`]. It returns this rank's block of the grid that the axes span.
    ///
    /// Its [`points`](Grid::points), [`axes`](Grid::axes) and [`sites`](Grid::sites) are those of the block, and so is a state.
    /// A site's index and coordinates, and the arguments of [`Grid::with_edges`], are those of the whole grid.
    ///
    /// # Errors
    /// As [`Grid::new`], whose limit on size is for a block; or the axes differ between ranks, or there are too many ranks
    /// for blocks of two layers.
    pub fn grid(&self, axes: &[Axis]) -> Result<Grid, Error> {
        self.block_of(axes, Grid::new)
    }

    /// This rank's block of a [`Grid::cylindrical`]. See [`grid`](Self::grid).
    ///
    /// # Errors
    /// Those of [`Grid::cylindrical`] and of [`grid`](Self::grid).
    pub fn cylindrical(&self, axes: &[Axis]) -> Result<Grid, Error> {
        self.block_of(axes, Grid::cylindrical)
    }

    /// This rank's block of a [`Grid::spherical`]. See [`grid`](Self::grid).
    ///
    /// # Errors
    /// Those of [`Grid::spherical`] and of [`grid`](Self::grid).
    pub fn spherical(&self, radius: Axis) -> Result<Grid, Error> {
        self.block_of(&[radius], |axes| Grid::spherical(axes[0]))
    }

    fn block_of(&self, axes: &[Axis], make: fn(&[Axis]) -> Result<Grid, Error>) -> Result<Grid, Error> {
        let (comm, ranks) = (self.comm, self.ranks());
        comm.require_alike("the grid", || format!("{axes:?}"))?;
        let points = from_fn(|number| axes.get(number).map_or(1, Axis::points));
        let spacings = from_fn(|number| axes.get(number).map_or(1.0, Axis::spacing));
        let Some(counts) = counts(points, spacings, ranks) else {
            let sizes: Vec<String> = axes.iter().map(|axis| axis.points().to_string()).collect();
            let message = format!(
                "a grid of {} points cannot be cut into {ranks} blocks of at least {LEAST_LAYERS} layers; use fewer ranks, or a \
                 number of them with smaller factors",
                sizes.join(" by ")
            );
            return make(axes).and(Err(invalid(message)));
        };
        let layers = from_fn(|axis| {
            let (share, rest) = (points[axis] / counts[axis], points[axis] % counts[axis]);
            (0..counts[axis]).map(|place| share + usize::from(place < rest)).collect()
        });
        let is_periodic = from_fn(|number| axes.get(number).is_some_and(Axis::is_periodic));
        comm.agree_and_share(cut(axes, Partition { comm, layers, is_periodic }, make))
    }
}

#[cfg(test)]
mod tests {
    use super::counts;

    #[test]
    fn blocks_are_near_to_cubes() {
        assert_eq!(counts([1000; 3], [1.0; 3], 1000), Some([10; 3]));
        assert_eq!(counts([512, 512, 1], [1.0; 3], 2), Some([1, 2, 1]));
        assert_eq!(counts([4000, 10, 10], [1.0; 3], 8), Some([8, 1, 1]));
        assert_eq!(counts([12, 12, 1], [1.0; 3], 7), None);
    }

    #[test]
    fn an_axis_of_thin_cells_is_not_cut() {
        assert_eq!(counts([64, 32, 1], [0.01, 1.0, 1.0], 4), Some([1, 4, 1]));
    }
}
