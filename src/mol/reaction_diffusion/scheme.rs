//! The fluxes of diffusion and advection, as weights of the values on either side of a face.
//!
//! A *side* is a boundary of the grid. Its condition is `a u + b ∂u/∂n = g`.
//!
//! Advection is central, which is of second order. Where that would give the downstream value a negative weight, just
//! enough diffusion is added to make that weight zero, so that no new extrema arise. This is the hybrid scheme of
//! Spalding (1972).

use super::medium::{BadCoefficient, Mean, Medium};
use crate::grid::Grid;
use crate::grid::fields::{FaceRule, SideRule};
use crate::grid::species::{Boundary, Side, Species};
use crate::mol::metrics::AxisMetrics;
use halode_integrators::base::error::{Error, invalid};
use halode_linalg::multigrid::stencil::FluxDerivatives;

/// The flux through a face between cells, per unit area.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Flux {
    pub derivatives: FluxDerivatives,
    /// The artificial diffusion coefficient over the distance, with the sign of the velocity.
    pub added_diffusion: f64,
}

impl Flux {
    /// `conductance` is `D / distance`. The face lies at `share` of the way from the lower value to the upper one.
    fn new(conductance: f64, velocity: f64, share: f64) -> Self {
        let (forward, backward) = (conductance + velocity * (1.0 - share), conductance - velocity * share);
        let added_diffusion = (-forward.min(backward)).max(0.0);
        Self {
            derivatives: FluxDerivatives { forward: forward + added_diffusion, backward: backward + added_diffusion },
            added_diffusion: added_diffusion.copysign(velocity),
        }
    }
}

/// A cell's face on a side. The outflow, over the cell's volume, is `of_cell u + of_value g`.
#[derive(Debug, Clone)]
pub(super) struct SideFace {
    pub point: usize,
    pub x: [f64; 3],
    pub of_cell: f64,
    pub of_value: f64,
    /// The distance `d` in `u_side = u + d ∂u/∂n`.
    pub effective_distance: f64,
}

pub(super) struct Scheme<'a> {
    species: &'a Species,
    grid: &'a Grid,
    medium: Medium<'a>,
}

impl<'a> Scheme<'a> {
    pub fn new(species: &'a Species, grid: &'a Grid) -> Self {
        Self { species, grid, medium: Medium::new(grid, &species.diffusion) }
    }

    fn refuse(&self, (diffusion, x): BadCoefficient) -> Error {
        invalid(format!(
            "species {} has diffusion {diffusion} at {x:?}; it must be finite and not negative",
            self.species.name
        ))
    }

    fn velocity(&self, x: [f64; 3], axis: usize) -> Result<f64, Error> {
        match self.species.velocity.at(x)[axis] {
            velocity if velocity.is_finite() => Ok(velocity),
            velocity => Err(invalid(format!(
                "species {} has velocity {velocity} at {x:?}; it must be finite",
                self.species.name
            ))),
        }
    }

    /// The flux through the face above a cell. At a side, it is computed as if another cell followed.
    pub fn above(&self, axis: usize, axis_metrics: &AxisMetrics, point: usize) -> Result<Flux, Error> {
        let (layer, mut x) = (axis_metrics.layers[axis_metrics.stride.layer(point)], self.grid.site(point).x);
        x[axis] = layer.edge;
        let ends = [layer.centre, layer.centre + layer.distance];
        let diffusion = self.medium.between(point, x, axis, ends).map_err(|bad| self.refuse(bad))?;
        Ok(Flux::new(diffusion.value / layer.distance, self.velocity(x, axis)?, layer.share))
    }

    /// The face of a cell on a side. With `u_side = u + d ∂u/∂n`, the boundary condition gives
    /// `∂u/∂n = (g - a u) / (b + a d)`. In a uniform medium, the effective distance `d` is half a cell.
    pub fn at_side(&self, side: Side, point: usize) -> Result<SideFace, Error> {
        let (axis, boundary, mut x) = (side.axis(), self.species.boundary_at(side), self.grid.site(point).x);
        let (layer, centre) = (self.grid.stride(axis).layer(point), x[axis]);
        let edge = layer + usize::from(side.is_upper());
        x[axis] = self.grid.edge(axis, edge);
        let (distance, outward) = ((x[axis] - centre).abs(), if side.is_upper() { 1.0 } else { -1.0 });
        let (inside, speed) = (x[axis] - 1e-10 * outward * distance, outward * self.velocity(x, axis)?);
        let Mean { value: mean, is_parallel } =
            self.medium.between(point, x, axis, [centre, x[axis]]).map_err(|bad| self.refuse(bad))?;
        let own = self.medium.at(std::array::from_fn(|d| if d == axis { inside } else { x[d] }));
        let own = if is_parallel { mean } else { own.map_err(|bad| self.refuse(bad))? };
        if boundary.is_wall {
            return Ok(SideFace { point, x, of_cell: 0.0, of_value: 0.0, effective_distance: distance });
        }
        // The outflow is `(weight + speed) u - weight u_side`.
        let weight = Flux::new(mean / distance, speed, 1.0).derivatives.backward;
        let effective_distance = if own > 0.0 && mean > 0.0 { distance * own / mean } else { distance };
        let divisor = boundary.b + boundary.a * effective_distance;
        if !divisor.is_normal() || boundary.g.constant().is_some_and(|g| !g.is_finite()) {
            return Err(invalid(format!(
                "the boundary of species {} at {side:?} must have finite values, and b + a h/2 must not be 0",
                self.species.name
            )));
        }
        let (gain, area) =
            (weight * effective_distance / divisor, self.grid.area(axis, edge) / self.grid.extent(axis, layer));
        Ok(SideFace {
            point,
            x,
            of_cell: area * (speed + boundary.a * gain),
            of_value: -area * gain,
            effective_distance,
        })
    }
}

/// The rules that give the values on the sides, for interpolation. There is a rule only where the condition is constant
/// and determines the value: the species must diffuse, and must not be advected into a wall.
pub(super) fn side_rules(all: &[Species], grid: &Grid) -> Vec<SideRule> {
    let rule = |species: usize, side: Side| {
        let (own, axis) = (&all[species], side.axis());
        let (Boundary { a, b, g, is_wall }, last) = (own.boundary_at(side), grid.axes()[axis].points() - 1);
        let piles_up = *is_wall && own.velocity.constant().is_none_or(|velocity| velocity[axis] != 0.0);
        let has_area = grid.area(axis, if side.is_upper() { last + 1 } else { 0 }) > 0.0;
        let g = g.constant().filter(|_| own.diffusion.constant() != Some(0.0) && !piles_up && has_area)?;
        let scheme = Scheme::new(own, grid);
        let face = |cell| {
            let effective_distance = scheme.at_side(side, cell).ok()?.effective_distance;
            Some(FaceRule {
                cell,
                of_cell: b / (b + a * effective_distance),
                offset: g * effective_distance / (b + a * effective_distance),
            })
        };
        Some(SideRule { species, side, faces: grid.cells_at(side).map(face).collect::<Option<_>>()? })
    };
    let sides = (0..3).flat_map(|axis| [Side::Lower(axis), Side::Upper(axis)]).filter(|&side| grid.has_side(side));
    sides.flat_map(|side| (0..all.len()).filter_map(move |species| rule(species, side))).collect()
}
