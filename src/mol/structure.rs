//! What a reaction-diffusion system tells the linear solvers.

use super::transport::spectral_axes;
use super::{Reaction, ReactionDiffusion};
use crate::Error;
use crate::ad::{Dual, LANES};
use crate::linear::{Diffusion, GridStructure, Outline};
use crate::model::Point;
use crate::sparsity::{self, Pattern};
use halode_integrators::internal::require_memory;
use std::array::from_fn;

impl<R: Reaction<M>, const M: usize> GridStructure for ReactionDiffusion<R, M> {
    fn pattern(&self, is_split: bool) -> Result<Pattern, Error> {
        let points = self.grid.points();
        let coupled = if is_split { 0 } else { M };
        let entries = M * points * (coupled + 2 * self.grid.axes().len());
        sparsity::check_entries(entries)?;
        require_memory("the Jacobian's pattern", 3 * entries)?;
        Ok(Pattern::from_rows(M * points, M * points, |row, columns| {
            let (s, point) = (row / points, row % points);
            columns.extend(self.transports[s].neighbours(point).map(|neighbour| s * points + neighbour));
            columns.extend((0..coupled).map(|other| other * points + point).chain([row]));
        }))
    }

    fn outline(&self) -> Outline {
        self.grid
            .outline(M, self.transports.iter().filter(|transport| transport.neighbours(0).next().is_some()).count())
    }

    fn diffusion(&self) -> Result<Diffusion, &'static str> {
        if sparsity::check_entries(M * M * self.grid.points()).is_err() {
            return Err("the reactions' Jacobian would be too large");
        }
        self.species.iter().map(|species| spectral_axes(species, &self.grid)).collect::<Result<_, _>>().map(Diffusion)
    }

    fn reaction_jacobian(&self, at: Point<'_>, fields: &mut [f64]) {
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
                        for (j, slope) in (first..M).zip(rate.lanes) {
                            fields[(i * M + j) * points + point] = slope;
                        }
                    }
                },
            );
        }
    }
}
