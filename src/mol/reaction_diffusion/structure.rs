//! What a reaction-diffusion system tells the linear solvers.

use super::{Reaction, ReactionDiffusion};
use crate::grid::Grid;
use crate::grid::species::{Side, Species};
use crate::model::derivatives::Point;
use crate::model::sparsity;
use crate::system::grid::{GridStructure, GridSummary, Reactions};
use halode_expr::dual::{Dual, LANES};
use halode_integrators::base::error::Error;
use halode_integrators::base::memory::require_memory;
use halode_linalg::multigrid::jacobian::{GridJacobian, GridLayout};
use halode_linalg::pattern::Pattern;
use halode_linalg::spectral::diffusion::{AxisKind, Diffusion, SpectralAxis};
use std::array::from_fn;

impl<R: Reaction<M>, const M: usize> GridStructure for ReactionDiffusion<R, M> {
    fn pattern(&self, is_split: bool) -> Result<Pattern, Error> {
        let points = self.grid.points();
        let coupled = if is_split { 0 } else { M };
        let entries =
            M * points * (coupled + self.transports.iter().map(|it| it.neighbours(0).count()).max().unwrap_or(0));
        sparsity::check_entries(entries)?;
        require_memory("the Jacobian's pattern", 3 * entries)?;
        Ok(Pattern::from_rows(M * points, M * points, |row, columns| {
            let (s, point) = (row / points, row % points);
            columns.extend(self.transports[s].neighbours(point).map(|neighbour| s * points + neighbour));
            columns.extend((0..coupled).map(|other| other * points + point).chain([row]));
        }))
    }

    fn summary(&self) -> GridSummary {
        self.grid
            .summary(M, self.transports.iter().filter(|transport| transport.neighbours(0).next().is_some()).count())
    }

    fn spectral_form(&self) -> Result<(Diffusion, &dyn Reactions), &'static str> {
        if sparsity::check_entries(M * M * self.grid.points()).is_err() {
            return Err("the reactions' Jacobian would be too large");
        }
        let axes = self.species.iter().map(|species| spectral_axes(species, &self.grid));
        Ok((Diffusion(axes.collect::<Result<_, _>>()?), self))
    }

    fn empty_jacobian(&self) -> GridJacobian {
        let (n, volumes) = (M * self.grid.points(), self.grid.relative_volumes());
        GridJacobian::new(GridLayout {
            shape: self.grid.shape(),
            partition: self.grid.partition.clone(),
            amounts: vec![None; M],
            sides: n..n,
            volumes,
        })
    }

    fn linearize(&self, at: Point<'_>, is_split: bool, jacobian: &mut GridJacobian) {
        self.transports.iter().enumerate().for_each(|(s, it)| it.add_derivatives(s, self.grid.points(), jacobian));
        if !is_split {
            self.differentiate(at, |i, j, point, derivative| jacobian.add_source(i, j, point, derivative));
        }
    }
}

impl<R: Reaction<M>, const M: usize> Reactions for ReactionDiffusion<R, M> {
    fn jacobian(&self, at: Point<'_>, fields: &mut [f64]) {
        let points = self.grid.points();
        self.differentiate(at, |i, j, point, derivative| fields[(i * M + j) * points + point] = derivative);
    }
}

impl<R: Reaction<M>, const M: usize> ReactionDiffusion<R, M> {
    /// Calls `emit(i, j, point, ∂r_i/∂u_j)` for every entry.
    #[inline(always)]
    fn differentiate(&self, at: Point<'_>, mut emit: impl FnMut(usize, usize, usize, f64)) {
        let points = self.grid.points();
        for first in (0..M).step_by(LANES) {
            self.grid.for_each_site(
                0..points,
                #[inline(always)]
                |point, site| {
                    let u = from_fn(|s| Dual {
                        value: at.y[s * points + point],
                        lanes: from_fn(|lane| f64::from(s == first + lane)),
                    });
                    for (i, rate) in self.reaction.rates(Dual::constant(at.t), site, u).iter().enumerate() {
                        for (j, derivative) in (first..M).zip(rate.lanes) {
                            emit(i, j, point, derivative);
                        }
                    }
                },
            );
        }
    }
}

/// The species' transport as the spectral solver needs it, or why it has no such form.
fn spectral_axes(species: &Species, grid: &Grid) -> Result<Vec<SpectralAxis>, &'static str> {
    if !grid.is_uniform() {
        return Err("the grid is graded or curved");
    }
    let diffusion = species.diffusion.constant().ok_or("the diffusion varies in space")?;
    if species.velocity.constant() != Some([0.0; 3]) {
        return Err("there is advection");
    }
    let is_dirichlet = |side: Side| match species.boundary_at(side) {
        boundary if boundary.a == 0.0 || diffusion == 0.0 => Ok(false),
        boundary if boundary.b == 0.0 => Ok(true),
        _ => Err("a side has a Robin condition"),
    };
    let axes = grid.axes().iter().enumerate().map(|(number, axis)| {
        let kind = match axis.is_periodic() {
            true => AxisKind::Periodic,
            false => match (is_dirichlet(Side::Lower(number))?, is_dirichlet(Side::Upper(number))?) {
                (false, false) => AxisKind::NeumannNeumann,
                (false, true) => AxisKind::NeumannDirichlet,
                (true, false) => AxisKind::DirichletNeumann,
                (true, true) => AxisKind::DirichletDirichlet,
            },
        };
        Ok(SpectralAxis { points: axis.points(), rate: diffusion / axis.spacing().powi(2), kind })
    });
    axes.collect()
}
