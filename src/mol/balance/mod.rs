//! General balance laws, discretized by finite volumes into ODEs or DAEs.
//!
//! This file lays out the state. [`storage`] and [`sides`] decide which further unknowns it needs, and [`rates`] is the right-hand side.

mod jacobian;
pub(crate) mod law;
mod rates;
mod sides;
mod storage;
mod structure;

use super::metrics::AxisMetrics;
use crate::grid::Grid;
use crate::grid::fields::{Fields, SideValue, check_length, check_names};
use crate::grid::layout::{Discretized, StateLayout};
use crate::grid::species::Side;
use crate::model::Ode;
use crate::solve::ivp::builder::Ivp;
use halode_integrators::base::error::Error;
use halode_integrators::base::memory::require_memory;
use law::Law;
use rates::Rates;
use sides::{BoundaryFace, gather};
use storage::Storage;

use std::array::from_fn;

/// A [`Law`] on a [`Grid`], by finite volumes. It conserves what the law does, and is of second order if the flux is.
///
/// The state starts with one species after another, so species `s` at point `p` is `y[s * points + p]`. It ends with the
/// lumped unknowns. Between them lie the amounts of nonlinear storage, and the values on the sides that are not closed.
///
/// ```
/// use halode::Scalar;
/// use halode::mol::{Axis, Balance, Face, Grid, Law, Side};
///
/// struct Particle;
///
/// impl Law<1> for Particle {
///     fn flux<S: Scalar>(&self, _t: S, face: Face, [lower]: [S; 1], [upper]: [S; 1]) -> [S; 1] {
///         [-face.gradient(lower, upper)]
///     }
///
///     fn side<S: Scalar>(&self, _t: S, _side: Side, _face: Face, _u: [S; 1], [outflow]: [S; 1]) -> [S; 1] {
///         [outflow + 1.0]
///     }
/// }
///
/// let pde = Balance::new(Grid::spherical(Axis::bounded(0.0, 1.0, 100))?, ["c"], Particle)?;
/// let solution = pde.ivp(&pde.state(|_x| [0.0]), (0.0, 0.1)).solve()?;
/// let surface = pde.fields(solution.final_state())?.at(0, [1.0, 0.0, 0.0])?;
/// assert!((surface - 0.48676).abs() < 1e-4);
/// # Ok::<(), halode::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Balance<L, const M: usize, const K: usize = 0> {
    grid: Grid,
    names: [String; M],
    law: L,
    metrics: Vec<AxisMetrics>,
    storage: [Storage; M],
    /// Where a species' stored amounts start in the state, if its storage is nonlinear. The amounts are then the differential
    /// unknowns, which conserves their total exactly, and the species' values are algebraic ones.
    amounts: [Option<usize>; M],
    boundary_faces: Vec<BoundaryFace<M>>,
    side_values: Vec<SideValue>,
    length: usize,
}

impl<L: Law<M, K>, const M: usize, const K: usize> Balance<L, M, K> {
    /// Discretizes a law. The names head columns in exported files: letters, digits, `_`, `-`, `+` and `.`.
    ///
    /// Whether the storage is linear is read from its formula. If that has a branch on the values or uses
    /// [`value`](crate::Scalar::value), it is tried at a few values instead, of either sign and up to 1e30.
    ///
    /// # Errors
    /// A name is not valid, or there are over 20 million unknowns or more than the memory holds.
    pub fn new(grid: Grid, names: [impl Into<String>; M], law: L) -> Result<Self, Error> {
        let names = names.map(Into::into);
        let (points, axes, comm) = (grid.points(), grid.axes(), grid.comm());
        let faces: usize = axes.iter().filter(|axis| !axis.is_periodic()).map(|axis| 2 * points / axis.points()).sum();
        let layers: usize = axes.iter().map(|axis| axis.points()).sum();
        let numbers_per_face = (size_of::<BoundaryFace<M>>() + M * size_of::<SideValue>()) / size_of::<f64>();
        comm.agree_and_share(check_names(&names).and_then(|()| grid.check_size(M)).and_then(|()| {
            require_memory("the grid", 2 * M * points + AxisMetrics::NUMBERS * layers + numbers_per_face * faces)
        }))?;

        let (storage, mut length) = (storage::classify(&law, &grid), M * points);
        let amounts = storage.map(|kind| {
            let start = (kind == Storage::Nonlinear).then_some(length)?;
            length += points;
            Some(start)
        });
        let boundary_faces = sides::boundary_faces(&law, &grid, &mut length);
        let mut side_values = Vec::new();
        for boundary in &boundary_faces {
            let value = |(species, unknown)| SideValue { species, side: boundary.side, cell: boundary.cell, unknown };
            side_values.extend(boundary.open_species().map(value));
        }
        side_values.sort_unstable_by_key(SideValue::key);
        let metrics = (0..axes.len()).map(|axis| AxisMetrics::new(&grid, axis)).collect();
        Ok(Self { grid, names, law, metrics, storage, amounts, boundary_faces, side_values, length: length + K })
    }

    /// The grid.
    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    /// Each species with nonlinear storage, and where its amount at a point lies in the state.
    fn amounts_at(&self, point: usize) -> impl Iterator<Item = (usize, usize)> {
        self.amounts.iter().enumerate().filter_map(move |(s, start)| Some((s, (*start)? + point)))
    }

    /// The state in which the species have the values `profile(x)`, and the lumped unknowns are 0. For a species
    /// with no storage, the values are only a guess.
    pub fn state(&self, profile: impl FnMut([f64; 3]) -> [f64; M]) -> Vec<f64> {
        self.state_with(profile, [0.0; K])
    }

    /// As [`state`](Self::state), with values for the lumped unknowns.
    pub fn state_with(&self, mut profile: impl FnMut([f64; 3]) -> [f64; M], lumped: [f64; K]) -> Vec<f64> {
        let (points, mut state) = (self.grid.points(), vec![0.0; self.length]);
        for (point, site) in self.grid.sites().enumerate() {
            let u = profile(site.x);
            (0..M).for_each(|s| state[s * points + point] = u[s]);
            self.amounts_at(point).for_each(|(s, amount)| state[amount] = u[s]);
        }
        for boundary in &self.boundary_faces {
            boundary.open_species().for_each(|(s, unknown)| state[unknown] = state[s * points + boundary.cell]);
        }
        state[self.length - K..].copy_from_slice(&lumped);
        state
    }

    /// The initial value problem, with its mass matrix and pattern. The stored amounts are computed from the values.
    pub fn ivp(&self, y0: &[f64], span: (f64, f64)) -> Ivp<'_, impl Ode + use<'_, L, M, K>> {
        let (points, mut y0) = (self.grid.points(), y0.to_vec());
        if y0.len() == self.length && self.storage.contains(&Storage::Nonlinear) {
            for (point, site) in self.grid.sites().enumerate() {
                let stored = self.law.storage(site, from_fn(|s| y0[s * points + point]));
                self.amounts_at(point).for_each(|(s, amount)| y0[amount] = stored[s]);
            }
        }
        self.mass_matrix().into_iter().fold(Ivp::new(Rates(self), &y0, span).on_grid(self), Ivp::mass_matrix)
    }

    /// A state, by species and position.
    ///
    /// # Errors
    /// `state` has the wrong length.
    pub fn fields<'a>(&'a self, state: &'a [f64]) -> Result<Fields<'a>, Error> {
        self.layout().fields(state)
    }

    /// The lumped unknowns of a state.
    ///
    /// # Errors
    /// `state` has the wrong length.
    pub fn lumped(&self, state: &[f64]) -> Result<[f64; K], Error> {
        check_length(state, self.length)?;
        Ok(from_fn(|k| state[self.length - K + k]))
    }

    /// The flux of each species out through a whole side, in a state of a solution.
    ///
    /// # Errors
    /// `state` has the wrong length, or the grid has no such side.
    pub fn outflow(&self, t: f64, state: &[f64], side: Side) -> Result<[f64; M], Error> {
        self.grid.comm().agree_and_share(check_length(state, self.length).and_then(|()| self.grid.check_side(side)))?;
        let mut total = [0.0; M];
        for boundary in self.boundary_faces.iter().filter(|boundary| boundary.side == side) {
            let outflow =
                boundary.boundary_values(&self.law, t, gather(state, boundary.inputs(self.grid.points()))).outflow;
            (0..M).for_each(|s| total[s] += boundary.area * outflow[s]);
        }
        self.grid.comm().add_up(&mut total);
        Ok(total)
    }
}

impl<L: Law<M, K>, const M: usize, const K: usize> Discretized for Balance<L, M, K> {
    fn layout(&self) -> StateLayout<'_> {
        let Self { grid, names, amounts, side_values, length, .. } = self;
        StateLayout { grid, names, amounts, side_values, side_rules: &[], lumped: K, length: *length }
    }
}
