//! The right-hand side of a balance law, by finite volumes.

use super::Balance;
use super::law::Law;
use super::sides::{BoundaryValues, gather};
use crate::model::Ode;
use crate::mol::metrics::{FaceRun, MAX_RUN, for_each_run};
use crate::mol::threads::may_use_threads;
use crate::ranks::add_up;
use halode_expr::scalar::Scalar;
use std::array::from_fn;

/// A range of more points than this is halved, so that threads can share it. The halves do not depend on the number of
/// threads, so neither does the rounding.
const LONGEST_RANGE: usize = 16_384;
/// A range is not halved if that would leave fewer layers than this, because the faces between two halves are computed
/// twice.
const LEAST_LAYERS: usize = 4;

/// One range of points in the output of each species.
type Part<'a, S, const M: usize> = [&'a mut [S]; M];

/// Cuts `out` into parts of at most `longest` points, and calls `work(first_point, part)` on each, perhaps in parallel.
fn in_parts<S: Scalar, const M: usize>(
    start: usize,
    mut out: Part<'_, S, M>,
    longest: usize,
    work: &(dyn Fn(usize, Part<'_, S, M>) + Sync),
) {
    let length = out[0].len();
    if length <= longest {
        return work(start, out);
    }
    let later = out.each_mut().map(|field| field.split_off_mut(length / 2..).unwrap_or_default());
    let halves = (|| in_parts(start, out, longest, work), || in_parts(start + length / 2, later, longest, work));
    if may_use_threads::<S>() {
        rayon::join(halves.0, halves.1);
    } else {
        halves.0();
        halves.1();
    }
}

/// Subtracts the fluxes of a run from the cells below the faces, and adds them to the cells above. `out` holds the
/// cells from `start` on, and other cells are skipped.
fn exchange<S: Scalar>(run: &FaceRun<'_>, fluxes: &[S], start: usize, out: &mut [S]) {
    for (first, is_lower) in [(run.lower, true), (run.upper, false)] {
        let skipped = start.saturating_sub(first).min(run.columns.len());
        let cells = out.get_mut(first.max(start) - start..).unwrap_or_default().iter_mut();
        let faces = cells.zip(&fluxes[skipped..]).zip(&run.columns[skipped..]);
        match (run.axis, is_lower) {
            (0, true) => faces.for_each(|((out, &flux), layer)| *out -= flux * layer.leaving),
            (0, false) => faces.for_each(|((out, &flux), layer)| *out += flux * layer.arriving),
            _ => {
                let weight = if is_lower { -run.across.leaving } else { run.across.arriving };
                faces.for_each(|((out, &flux), _)| *out += flux * weight);
            }
        }
    }
}

impl<L: Law<M, K>, const M: usize, const K: usize> Balance<L, M, K> {
    /// Writes the sources and the fluxes between cells, for the points from `start` on.
    fn write_rates<S: Scalar>(&self, t: S, u: [&[S]; M], z: [S; K], start: usize, mut out: Part<'_, S, M>) {
        let cells = start..start + out[0].len();
        self.grid.for_each_site(
            cells.clone(),
            #[inline(always)]
            |i, site| {
                let rates = self.law.source_with(t, site, from_fn(|s| u[s][start + i]), z);
                (0..M).for_each(|s| out[s][i] = rates[s]);
            },
        );
        let mut fluxes = [[S::default(); MAX_RUN]; M];
        for_each_run(&self.metrics, cells, &mut |run| {
            if run.axis == 0 {
                self.write_fluxes::<S, true>(t, u, run, &mut fluxes);
            } else {
                self.write_fluxes::<S, false>(t, u, run, &mut fluxes);
            }
            (0..M).for_each(|s| exchange(run, &fluxes[s], start, out[s]));
        });
    }

    #[inline(always)]
    fn write_fluxes<S: Scalar, const IS_FIRST_AXIS: bool>(
        &self,
        t: S,
        u: [&[S]; M],
        run: &FaceRun<'_>,
        fluxes: &mut [[S; MAX_RUN]; M],
    ) {
        let count = run.columns.len().min(MAX_RUN);
        let (lower, upper): ([&[S]; M], [&[S]; M]) =
            (from_fn(|s| &u[s][run.lower..][..count]), from_fn(|s| &u[s][run.upper..][..count]));
        for i in 0..count {
            let flux =
                self.law.flux(t, run.face::<IS_FIRST_AXIS>(i), from_fn(|s| lower[s][i]), from_fn(|s| upper[s][i]));
            (0..M).for_each(|s| fluxes[s][i] = flux[s]);
        }
    }
}

/// The right-hand side of a [`Balance`]. The type is private, because without its mass matrix it would be a different
/// problem.
pub(super) struct Rates<'a, L, const M: usize, const K: usize>(pub &'a Balance<L, M, K>);

impl<L: Law<M, K>, const M: usize, const K: usize> Ode for Rates<'_, L, M, K> {
    fn rhs<S: Scalar>(&self, t: S, y: &[S], dy: &mut [S]) {
        let (Balance { law, grid, metrics, boundary_faces, amounts, .. }, points) = (self.0, self.0.grid.points());
        let (u, z): ([&[S]; M], _) = (from_fn(|s| &y[s * points..][..points]), from_fn(|k| y[y.len() - K + k]));
        let longest = LONGEST_RANGE.max(2 * LEAST_LAYERS * grid.stride(grid.axes().len() - 1).step);
        let mut fields = dy.chunks_exact_mut(points);
        in_parts(0, from_fn(|_| fields.next().unwrap_or_default()), longest, &|start, out| {
            self.0.write_rates(t, u, z, start, out);
        });

        for axis in grid.partition.cut_axes() {
            grid.add_interface_fluxes(axis, metrics[axis].interface_areas(), u, dy, |_, cell, [lower, upper]| {
                law.flux(t, FaceRun::face_above(metrics, axis, cell), lower, upper)
            });
        }

        // The rates of the lumped unknowns are summed over the ranks, so only one rank adds the part that is not from
        // the grid.
        let mut lumped = if K == 0 || grid.comm().rank() == 0 { law.lumped_rates(t, z) } else { [S::default(); K] };
        let mut collect = |rates: [S; K], size: f64| (0..K).for_each(|k| lumped[k] += rates[k] * size);
        for boundary in boundary_faces {
            let BoundaryValues { u, outflow } = boundary.boundary_values(law, t, gather(y, boundary.inputs(points)));
            let residuals = law.side_with(t, boundary.side, boundary.face, u, outflow, z);
            for (s, unknown) in boundary.open_species() {
                dy[unknown] = residuals[s];
                dy[s * points + boundary.cell] -= outflow[s] * (boundary.area / boundary.volume);
            }
            collect(law.lumped_from_side(t, boundary.side, boundary.face, u, outflow, z), boundary.area);
        }
        if const { K > 0 } {
            let volume = grid.is_uniform().then(|| grid.cell_volume());
            grid.for_each_site(0..points, |i, site| {
                collect(
                    law.lumped_from_cell(t, site, from_fn(|s| u[s][i]), z),
                    volume.unwrap_or_else(|| grid.volume(i)),
                );
            });
        }
        add_up(grid.comm(), &mut lumped);
        dy[y.len() - K..].copy_from_slice(&lumped);

        if amounts.iter().any(Option::is_some) {
            self.0.amounts_at(0).for_each(|(s, start)| dy.copy_within(s * points..(s + 1) * points, start));
            let mut fields = dy.chunks_exact_mut(points);
            in_parts::<S, M>(0, from_fn(|_| fields.next().unwrap_or_default()), longest, &|start, out| {
                grid.for_each_site(start..start + out[0].len(), |i, site| {
                    let stored = law.storage(site, from_fn(|s| u[s][start + i]));
                    self.0.amounts_at(start + i).for_each(|(s, amount)| out[s][i] = y[amount] - stored[s]);
                });
            });
        }
    }

    fn dimension(&self) -> Option<usize> {
        Some(self.0.length)
    }
}
