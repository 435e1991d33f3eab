//! Diffusion and advection of one species.
//!
//! The rate at a point is `Σ weight (neighbour - u) + compression u`, minus the outflow through the sides. Taking the
//! differences first keeps the rounding error small on fine grids.

use super::limiter::Limiter;
use super::scheme::{Flux, Scheme, SideFace};
use crate::grid::species::{Profile, Side, Species};
use crate::grid::{Grid, Stride};
use crate::model::require_one_process;
use crate::mol::metrics::AxisMetrics;
use halode_expr::scalar::Scalar;
use halode_integrators::base::error::{Error, invalid};
use halode_linalg::multigrid::jacobian::GridJacobian;
use halode_linalg::multigrid::stencil::FluxDerivatives;
use rayon::prelude::*;

/// The least faces that one thread samples the medium on.
const PARALLEL_FACES: usize = 4096;

/// The weights of the neighbours before and after a point along one axis.
#[derive(Debug, Clone)]
enum Weights {
    Uniform([f64; 2]),
    PerPoint(Vec<[f64; 2]>),
}

#[derive(Debug, Clone)]
struct SideTerms {
    side: Side,
    g: Profile<(f64, [f64; 3]), f64>,
    faces: Vec<SideFace>,
}

/// The face between a cell and the block of the rank above.
#[derive(Debug, Clone)]
struct InterfaceFace {
    cell: usize,
    /// The derivatives of the flux per unit area.
    derivatives: FluxDerivatives,
    /// The face's area over the cell's volume.
    leaving: f64,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Transport {
    /// Empty if the species neither diffuses nor drifts.
    axes: Vec<(Stride, Weights)>,
    /// `-∇·v` at each point, with `v` taken as 0 on the sides. It is empty without advection.
    compression: Vec<f64>,
    sides: Vec<SideTerms>,
    limiters: Vec<Limiter>,
    /// For each axis, the faces to the block above, one for each line.
    interfaces: [Vec<InterfaceFace>; 3],
}

impl Transport {
    pub fn new(species: &Species, grid: &Grid) -> Result<Self, Error> {
        if let Some(&(side, _)) = species.sides.iter().find(|&&(side, _)| !grid.is_bounded(side.axis())) {
            let (name, number) = (&species.name, side.axis());
            return Err(invalid(format!(
                "species {name} has a boundary on axis {number}, which is periodic or absent"
            )));
        }
        if species.is_limited {
            require_one_process(grid.comm(), "limited_advection")?;
        }
        let mut transport = Self::default();
        if species.diffusion.constant() == Some(0.0) && species.velocity.constant() == Some([0.0; 3]) {
            return Ok(transport);
        }
        if species.velocity.constant() != Some([0.0; 3]) {
            transport.compression = vec![0.0; grid.points()];
        }
        let scheme = Scheme::new(species, grid);
        for axis in 0..grid.axes().len() {
            transport.add_axis(species, grid, &scheme, axis)?;
            for side in [Side::Lower(axis), Side::Upper(axis)].into_iter().filter(|&side| grid.has_side(side)) {
                let mut faces =
                    grid.cells_at(side).map(|point| scheme.at_side(side, point)).collect::<Result<Vec<_>, _>>()?;
                faces.retain(|face| face.of_cell != 0.0 || face.of_value != 0.0);
                transport.sides.push(SideTerms { side, g: species.boundary_at(side).g.clone(), faces });
            }
        }
        Ok(transport)
    }

    fn add_axis(&mut self, species: &Species, grid: &Grid, scheme: &Scheme<'_>, axis: usize) -> Result<(), Error> {
        let axis_metrics = AxisMetrics::new(grid, axis);
        let (stride, last) = (axis_metrics.stride, axis_metrics.layers.len() - 1);
        let has_face = |layer: usize| layer < last || stride.axis.is_periodic();
        let is_uniform =
            grid.is_uniform() && species.diffusion.constant().is_some() && species.velocity.constant().is_some();
        let flux = |point: usize| match is_uniform || has_face(stride.layer(point)) {
            true => scheme.above(axis, &axis_metrics, point),
            false => Ok(Flux::default()),
        };
        let points = 0..if is_uniform { 1 } else { grid.points() };
        let fluxes: Vec<_> = match points.len() > PARALLEL_FACES {
            true => points.into_par_iter().with_min_len(PARALLEL_FACES).map(flux).collect(),
            false => points.map(flux).collect(),
        };
        let fluxes = fluxes.into_iter().collect::<Result<Vec<_>, _>>()?;
        let above = |point: usize, layer: usize| match has_face(layer) {
            true => fluxes[if is_uniform { 0 } else { point }],
            false => Flux::default(),
        };
        // The flux derivatives of the faces below and above a point, each with the face's area over the point's volume.
        let faces = |point: usize| {
            let layer = stride.layer(point);
            let below = layer.checked_sub(1).unwrap_or(last);
            let lower = above(stride.neighbours(point, layer)[0], below).derivatives;
            [
                (lower, axis_metrics.layers[below].arriving),
                (above(point, layer).derivatives, axis_metrics.layers[layer].leaving),
            ]
        };
        for (point, compression) in self.compression.iter_mut().enumerate() {
            let [inflow, outflow] =
                faces(point).map(|(derivatives, area)| area * (derivatives.forward - derivatives.backward));
            *compression += inflow - outflow;
        }
        let weights = |[(below, arriving), (above, leaving)]: [(FluxDerivatives, f64); 2]| {
            [below.forward * arriving, above.backward * leaving]
        };
        self.axes.push(match is_uniform {
            true => (stride, Weights::Uniform(weights([(fluxes[0].derivatives, axis_metrics.layers[0].leaving); 2]))),
            false => (stride, Weights::PerPoint((0..grid.points()).map(|point| weights(faces(point))).collect())),
        });
        if grid.partition.has_neighbour(axis, true) {
            let leaving = axis_metrics.layers[last].leaving;
            let interface_face = |cell| {
                scheme.above(axis, &axis_metrics, cell).map(|Flux { derivatives, .. }| InterfaceFace {
                    cell,
                    derivatives,
                    leaving,
                })
            };
            self.interfaces[axis] = grid.cells_at(Side::Upper(axis)).map(interface_face).collect::<Result<_, _>>()?;
        }
        if species.is_limited && fluxes.iter().any(|flux| flux.added_diffusion != 0.0) {
            let added_diffusion =
                (0..grid.points()).map(|point| above(point, stride.layer(point)).added_diffusion).collect();
            self.limiters.push(Limiter { axis_metrics, added_diffusion });
        }
        Ok(())
    }

    /// The flux to the block above, at the end of a line.
    #[inline]
    pub fn interface_flux<S: Scalar>(&self, axis: usize, line: usize, lower: S, upper: S) -> S {
        self.interfaces[axis].get(line).map_or(
            S::default(),
            |&InterfaceFace { derivatives: FluxDerivatives { forward, backward }, .. }| {
                (lower - upper) * backward + lower * (forward - backward)
            },
        )
    }

    /// The other points that the rate at a point depends on.
    pub fn neighbours(&self, point: usize) -> impl Iterator<Item = usize> {
        let nearest = self.axes.iter().flat_map(move |(stride, _)| stride.neighbours(point, stride.layer(point)));
        nearest.chain(self.limiters.iter().flat_map(move |limiter| limiter.second_neighbours(point)))
    }

    /// Adds the fluxes of this species, whose number is `s`, to a Jacobian. The limiter is left out.
    pub fn add_derivatives(&self, s: usize, points: usize, jacobian: &mut GridJacobian) {
        for (axis, (stride, weights)) in self.axes.iter().enumerate() {
            let last = stride.axis.points() - 1;
            let (period, faces) = (stride.step * (last + 1), last + usize::from(stride.axis.is_periodic()));
            for (block, layer) in
                (0..points).step_by(period).flat_map(|block| (0..faces).map(move |layer| (block, layer)))
            {
                let first = block + layer * stride.step;
                for point in first..first + stride.step {
                    let next = stride.neighbours(point, layer)[1];
                    let forward = weights.at(next)[0] * jacobian.volume(next);
                    let backward = weights.at(point)[1] * jacobian.volume(point);
                    jacobian.add_face([s, s], axis, point, layer == last, FluxDerivatives { forward, backward });
                }
            }
        }
        for (axis, interfaces) in self.interfaces.iter().enumerate() {
            for (line, &InterfaceFace { cell, derivatives: FluxDerivatives { forward, backward }, leaving }) in
                interfaces.iter().enumerate()
            {
                let area = leaving * jacobian.volume(cell);
                jacobian.add_interface_face(
                    [s, s],
                    axis,
                    line,
                    FluxDerivatives { forward: area * forward, backward: area * backward },
                );
            }
        }
        for SideTerms { side, faces, .. } in &self.sides {
            for &SideFace { point, of_cell, .. } in faces {
                jacobian.add_outflow([s, s], side.axis(), point, side.is_upper(), of_cell * jacobian.volume(point));
            }
        }
    }

    /// Writes the rates of the points from `start` on, without the sides' terms.
    #[inline(always)]
    pub fn apply<S: Scalar>(&self, u: &[S], start: usize, out: &mut [S]) {
        let Some(((stride, weights), across)) = self.axes.split_first() else { return out.fill(S::default()) };
        let (end, length) = (start + out.len(), stride.axis.points());
        // Along the first axis, treat all lines as one long line, and then compute the ends of each line again.
        let inner = start.max(1)..end.min(u.len() - 1);
        if !inner.is_empty() {
            weights.stencil(
                u,
                inner.start,
                [inner.start - 1, inner.start + 1],
                &mut out[inner.start - start..inner.end - start],
                |out, rate| *out = rate,
            );
        }
        for line in (start - start % length..end).step_by(length) {
            for (point, layer) in [(line, 0), (line + length - 1, length - 1)] {
                if (start..end).contains(&point) {
                    let ([before, after], [w0, w1]) = (stride.neighbours(point, layer), weights.at(point));
                    out[point - start] = (u[before] - u[point]) * w0 + (u[after] - u[point]) * w1;
                }
            }
        }
        for (stride, weights) in across {
            let mut point = start;
            while point < end {
                // Take the first layer, the last, or all those between. Within each of these, the offsets of the
                // neighbours are constant.
                let (layer, last) = (stride.layer(point), stride.axis.points() - 1);
                let layers = if layer == 0 || layer == last { 1 } else { last - layer };
                let until = end.min(point - point % stride.step + layers * stride.step);
                weights.stencil(
                    u,
                    point,
                    stride.neighbours(point, layer),
                    &mut out[point - start..until - start],
                    |out, rate| *out += rate,
                );
                point = until;
            }
        }
        if let Some(compression) = self.compression.get(start..end) {
            out.iter_mut()
                .zip(&u[start..])
                .zip(compression)
                .for_each(|((out, &u), &compression)| *out += u * compression);
        }
        self.limiters.iter().for_each(|limiter| limiter.apply(u, start, out));
    }

    /// Subtracts the outflows through the sides from the rates.
    pub fn add_sides<S: Scalar>(&self, t: f64, u: &[S], out: &mut [S]) {
        for SideTerms { g, faces, .. } in &self.sides {
            faces
                .iter()
                .for_each(|face| out[face.point] -= u[face.point] * face.of_cell + face.of_value * g.at((t, face.x)));
        }
    }

    /// The flux out through a whole side.
    pub fn outflow(&self, grid: &Grid, t: f64, u: &[f64], side: Side) -> f64 {
        let faces = self
            .sides
            .iter()
            .filter(|terms| terms.side == side)
            .flat_map(|terms| terms.faces.iter().map(|face| (face, &terms.g)));
        faces
            .map(|(face, g)| {
                grid.volume(face.point) * (u[face.point] * face.of_cell + face.of_value * g.at((t, face.x)))
            })
            .fold(0.0, |sum, flux| sum + flux)
    }
}

impl Weights {
    #[inline(always)]
    fn at(&self, point: usize) -> [f64; 2] {
        match self {
            Self::Uniform(weights) => *weights,
            Self::PerPoint(weights) => weights[point],
        }
    }

    /// Applies the weights to the points from `first` on, whose neighbours start at `neighbours`. `emit` stores or adds
    /// each rate.
    #[inline(always)]
    fn stencil<S: Scalar>(
        &self,
        u: &[S],
        first: usize,
        neighbours: [usize; 2],
        out: &mut [S],
        emit: impl Fn(&mut S, S),
    ) {
        let length = out.len();
        let (own, before, after) =
            (&u[first..][..length], &u[neighbours[0]..][..length], &u[neighbours[1]..][..length]);
        match self {
            &Self::Uniform([w0, w1]) => {
                for i in 0..length {
                    emit(&mut out[i], (before[i] - own[i]) * w0 + (after[i] - own[i]) * w1);
                }
            }
            Self::PerPoint(weights) => {
                for (i, &[w0, w1]) in weights[first..][..length].iter().enumerate() {
                    emit(&mut out[i], (before[i] - own[i]) * w0 + (after[i] - own[i]) * w1);
                }
            }
        }
    }
}
