//! Reaction-diffusion-advection systems as ODEs.
//!
//! The transport is linear, so its weights are computed once: `scheme` gives the flux through a face, with the
//! diffusion coefficient from `medium`, and `transport` applies the weights. `limiter` is the optional nonlinear
//! correction.

mod limiter;
mod medium;
mod scheme;
mod structure;
mod transport;

use super::metrics::AxisMetrics;
use super::threads::may_use_threads;
use crate::grid::fields::{Fields, SideRule, check_names};
use crate::grid::layout::{Discretized, StateLayout};
use crate::grid::species::{Side, Species};
use crate::grid::{Grid, Site};
use crate::model::{Ode, SplitOde};
use crate::solve::ivp::builder::Ivp;
use halode_expr::scalar::Scalar;
use halode_integrators::base::error::Error;
use halode_integrators::base::memory::require_memory;
use halode_integrators::base::vector::vectorized;
use std::array::from_fn;
use transport::Transport;

/// The points that are evaluated at a time, so that the passes over them stay in the cache.
const CHUNK: usize = 1024;
/// A range of more points than this is split between threads.
const PARALLEL_POINTS: usize = 32_768;

/// The local rates of `M` species, written once for any [`Scalar`]. `()` is no reaction at all.
pub trait Reaction<const M: usize>: Sync {
    /// The rates of change at a site where the species have the values `u`.
    fn rates<S: Scalar>(&self, t: S, site: Site, u: [S; M]) -> [S; M];
}

impl<const M: usize> Reaction<M> for () {
    fn rates<S: Scalar>(&self, _: S, _: Site, _: [S; M]) -> [S; M] {
        [S::default(); M]
    }
}

impl<R: Reaction<M> + ?Sized, const M: usize> Reaction<M> for &R {
    #[inline(always)]
    fn rates<S: Scalar>(&self, t: S, site: Site, u: [S; M]) -> [S; M] {
        (**self).rates(t, site, u)
    }
}

/// The system `∂u/∂t = ∇·(D ∇u - v u) + r(t, x, u)` for `M` species, by finite volumes of second order.
/// Where diffusion does not resolve the advection, see [`Species::limited_advection`].
///
/// The state lists one species after another, so species `s` at point `p` is `y[s * points + p]`.
#[derive(Debug, Clone)]
pub struct ReactionDiffusion<R, const M: usize> {
    grid: Grid,
    names: [String; M],
    species: [Species; M],
    transports: Vec<Transport>,
    side_rules: Vec<SideRule>,
    /// See [`AxisMetrics::interface_areas`].
    interface_areas: [[f64; 2]; 3],
    reaction: R,
}

/// Which terms of the right-hand side to evaluate.
#[derive(Clone, Copy, PartialEq)]
enum Terms {
    Transport,
    Reaction,
    Both,
}

impl<R: Reaction<M>, const M: usize> ReactionDiffusion<R, M> {
    /// Discretizes the system.
    ///
    /// # Errors
    /// A name, coefficient or boundary is not valid, or there are over
    /// 20 million unknowns or more than the memory holds.
    pub fn new(grid: Grid, species: [Species; M], reaction: R) -> Result<Self, Error> {
        grid.comm().agree_and_share(Self::on_own_block(grid, species, reaction))
    }

    fn on_own_block(grid: Grid, species: [Species; M], reaction: R) -> Result<Self, Error> {
        let names = species.each_ref().map(|species| species.name.clone());
        check_names(&names)?;
        grid.check_size(M)?;
        // A varying coefficient needs two weights for each point and axis. The rest is for the state, and for the
        // set-up.
        let layers: usize = grid.axes().iter().map(|axis| axis.points()).sum();
        require_memory(
            "the grid",
            grid.points() * (M * (2 * grid.axes().len() + 2) + 4) + AxisMetrics::NUMBERS * layers,
        )?;
        let transports = species.iter().map(|species| Transport::new(species, &grid)).collect::<Result<_, _>>()?;
        let side_rules = scheme::side_rules(&species, &grid);
        let interface_areas = from_fn(|axis| {
            if grid.partition.is_cut(axis) { AxisMetrics::new(&grid, axis).interface_areas() } else { [0.0; 2] }
        });
        Ok(Self { grid, names, species, transports, side_rules, interface_areas, reaction })
    }

    /// The grid.
    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    /// The state in which the species have the values `profile(x)`.
    pub fn state(&self, mut profile: impl FnMut([f64; 3]) -> [f64; M]) -> Vec<f64> {
        let points = self.grid.points();
        let mut state = vec![0.0; M * points];
        for (point, site) in self.grid.sites().enumerate() {
            profile(site.x).into_iter().enumerate().for_each(|(s, value)| state[s * points + point] = value);
        }
        state
    }

    /// A state, by species and grid point.
    ///
    /// # Errors
    /// `state` has the wrong length.
    pub fn fields<'a>(&'a self, state: &'a [f64]) -> Result<Fields<'a>, Error> {
        self.layout().fields(state)
    }

    /// The flux of each species out through a whole side.
    ///
    /// # Errors
    /// `state` has the wrong length, or the grid has no such side.
    pub fn outflow(&self, t: f64, state: &[f64], side: Side) -> Result<[f64; M], Error> {
        let comm = self.grid.comm();
        let fields =
            comm.agree_and_share(self.fields(state).and_then(|fields| self.grid.check_side(side).map(|()| fields)))?;
        Ok(from_fn(|s| comm.sum(self.transports[s].outflow(&self.grid, t, fields.species(s), side))))
    }

    /// The initial value problem. Unlike [`Ivp::new`], it tells the solver the grid, so that the pattern need not be
    /// detected and the spectral solver or multigrid can be used.
    pub fn ivp(&self, y0: &[f64], span: (f64, f64)) -> Ivp<'_, &Self> {
        Ivp::new(self, y0, span).on_grid(self)
    }

    /// As [`ivp`](Self::ivp), but split for an IMEX method: the transport is implicit and the reaction is explicit.
    pub fn imex_ivp(&self, y0: &[f64], span: (f64, f64)) -> Ivp<'_, &Self> {
        Ivp::split(self, y0, span).on_grid(self)
    }

    fn evaluate<S: Scalar>(&self, terms: Terms, t: S, y: &[S], dy: &mut [S]) {
        let points = self.grid.points();
        let u: [&[S]; M] = from_fn(|s| &y[s * points..][..points]);
        let mut fields = dy.chunks_exact_mut(points);
        self.evaluate_range(terms, t, u, 0, from_fn(|_| fields.next().unwrap_or_default()));
        if terms != Terms::Reaction {
            for ((transport, u), out) in self.transports.iter().zip(u).zip(dy.chunks_exact_mut(points)) {
                transport.add_sides(t.value(), u, out);
            }
            for axis in self.grid.partition.cut_axes() {
                self.grid.add_interface_fluxes(axis, self.interface_areas[axis], u, dy, |line, _, [lower, upper]| {
                    from_fn(|s| self.transports[s].interface_flux(axis, line, lower[s], upper[s]))
                });
            }
        }
    }

    fn evaluate_range<S: Scalar>(&self, terms: Terms, t: S, u: [&[S]; M], start: usize, mut out: [&mut [S]; M]) {
        let length = out[0].len();
        if length > PARALLEL_POINTS && may_use_threads::<S>() {
            let half = (length / 2).next_multiple_of(CHUNK);
            let later = out.each_mut().map(|field| field.split_off_mut(half..).unwrap_or_default());
            rayon::join(
                || self.evaluate_range(terms, t, u, start, out),
                || self.evaluate_range(terms, t, u, start + half, later),
            );
            return;
        }
        vectorized(
            #[inline(always)]
            || {
                for offset in (0..length).step_by(CHUNK) {
                    let (first, count) = (start + offset, CHUNK.min(length - offset));
                    let mut out = out.each_mut().map(|field| &mut field[offset..][..count]);
                    if terms != Terms::Reaction {
                        for s in 0..M {
                            self.transports[s].apply(u[s], first, out[s]);
                        }
                    }
                    if terms != Terms::Transport {
                        let u = u.map(|field| &field[first..][..count]);
                        self.grid.for_each_site(
                            first..first + count,
                            #[inline(always)]
                            |i, site| {
                                let rates = self.reaction.rates(t, site, from_fn(|s| u[s][i]));
                                out.iter_mut().zip(rates).for_each(|(field, rate)| field[i] += rate);
                            },
                        );
                    }
                }
            },
        );
    }
}

impl<R: Reaction<M>, const M: usize> Discretized for ReactionDiffusion<R, M> {
    fn layout(&self) -> StateLayout<'_> {
        let (Self { grid, names, side_rules, .. }, length) = (self, M * self.grid.points());
        StateLayout { grid, names, amounts: &[None; M], side_values: &[], side_rules, lumped: 0, length }
    }
}

impl<R: Reaction<M>, const M: usize> Ode for ReactionDiffusion<R, M> {
    fn rhs<S: Scalar>(&self, t: S, y: &[S], dy: &mut [S]) {
        self.evaluate(Terms::Both, t, y, dy);
    }

    fn dimension(&self) -> Option<usize> {
        Some(M * self.grid.points())
    }
}

impl<R: Reaction<M>, const M: usize> SplitOde for ReactionDiffusion<R, M> {
    fn stiff<S: Scalar>(&self, t: S, y: &[S], dy: &mut [S]) {
        self.evaluate(Terms::Transport, t, y, dy);
    }

    fn non_stiff<S: Scalar>(&self, t: S, y: &[S], dy: &mut [S]) {
        self.evaluate(Terms::Reaction, t, y, dy);
    }

    fn dimension(&self) -> Option<usize> {
        Ode::dimension(self)
    }
}
