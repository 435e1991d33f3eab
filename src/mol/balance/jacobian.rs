//! The Jacobian of a balance law for multigrid, by dual numbers on each cell and face. It leaves out the lumped
//! unknowns.

use super::Balance;
use super::law::Law;
use super::sides::{BoundaryValues, gather};
use crate::model::derivatives::Point;
use crate::mol::face::Face;
use crate::mol::metrics::{FaceRun, for_each_run};
use halode_expr::dual::{Dual, LANES};
use halode_linalg::multigrid::jacobian::GridJacobian;
use halode_linalg::multigrid::sides::SideDerivatives;
use halode_linalg::multigrid::stencil::FluxDerivatives;
use std::array::from_fn;

/// Differentiates `function` with respect to each of its `IN * M` inputs, [`LANES`] at a time. Calls `emit` with the
/// number of each input, and the derivatives of all outputs with respect to it.
#[inline(always)]
fn differentiate<const M: usize, const IN: usize, const OUT: usize>(
    inputs: [[f64; M]; IN],
    function: impl Fn([[Dual; M]; IN]) -> [[Dual; M]; OUT],
    mut emit: impl FnMut(usize, [[f64; M]; OUT]),
) {
    for first in (0..IN * M).step_by(LANES) {
        let seeded = |group: usize, s: usize| Dual {
            value: inputs[group][s],
            lanes: from_fn(|lane| f64::from(group * M + s == first + lane)),
        };
        let outputs = function(from_fn(|group| from_fn(|s| seeded(group, s))));
        for lane in 0..LANES.min(IN * M - first) {
            emit(first + lane, from_fn(|group| from_fn(|s| outputs[group][s].lanes[lane])));
        }
    }
}

impl<L: Law<M, K>, const M: usize, const K: usize> Balance<L, M, K> {
    /// Calls `emit([i, j], derivatives)` for the flux of each species `i` through a whole face, with respect to each
    /// species `j`.
    #[inline(always)]
    fn flux_derivatives(
        &self,
        t: Dual,
        face: Face,
        values: [[f64; M]; 2],
        area: f64,
        mut emit: impl FnMut([usize; 2], FluxDerivatives),
    ) {
        let mut derivatives = [[[0.0; M]; M]; 2];
        let flux = |[lower, upper]: [[Dual; M]; 2]| [self.law.flux(t, face, lower, upper)];
        differentiate(values, flux, |j, [of]| derivatives[j / M][j % M] = of);
        for (i, j) in (0..M * M).map(|entry| (entry / M, entry % M)) {
            emit(
                [i, j],
                FluxDerivatives { forward: area * derivatives[0][j][i], backward: -area * derivatives[1][j][i] },
            );
        }
    }

    pub(super) fn add_derivatives(&self, at: Point<'_>, jacobian: &mut GridJacobian) {
        let (Self { law, grid, amounts, .. }, points, y) = (self, self.grid.points(), at.y);
        let (t, z) = (Dual::constant(at.t), from_fn(|k| Dual::constant(y[y.len() - K + k])));
        let values = |cell: usize| -> [f64; M] { from_fn(|s| y[s * points + cell]) };
        grid.for_each_site(0..points, |cell, site| {
            let local = |[u]: [[Dual; M]; 1]| [law.source_with(t, site, u, z), law.storage(site, u)];
            differentiate([values(cell)], local, |j, [sources, stored]| {
                for i in 0..M {
                    jacobian.add_source(i, j, cell, sources[i]);
                    jacobian.add_storage(i, j, cell, if amounts[i].is_some() { stored[i] } else { 0.0 });
                }
            });
        });
        for_each_run(&self.metrics, 0..points, &mut |run| {
            for k in 0..run.columns.len() {
                let (face, cell) =
                    (if run.axis == 0 { run.face::<true>(k) } else { run.face::<false>(k) }, run.lower + k);
                let area = jacobian.volume(cell) * run.layer(k).leaving;
                self.flux_derivatives(t, face, [values(cell), values(run.upper + k)], area, |pair, derivatives| {
                    jacobian.add_face(pair, run.axis, cell, run.upper <= run.lower, derivatives);
                });
            }
        });
        for axis in grid.partition.cut_axes() {
            grid.for_each_interface_face(axis, from_fn(|s| &y[s * points..]), |line, cell, values| {
                let area = jacobian.volume(cell) * self.metrics[axis].interface_areas()[0];
                self.flux_derivatives(
                    t,
                    FaceRun::face_above(&self.metrics, axis, cell),
                    values,
                    area,
                    |pair, derivatives| {
                        jacobian.add_interface_face(pair, axis, line, derivatives);
                    },
                );
            });
        }
        for boundary in &self.boundary_faces {
            let (side, mut derivatives) = (boundary.side, [[[[0.0; M]; 2]; M]; 3]);
            let area = jacobian.volume(boundary.cell) * boundary.area / boundary.volume;
            let rows = |inputs| {
                let BoundaryValues { u, outflow } = boundary.boundary_values(law, t, inputs);
                [outflow.map(|outflow| outflow * area), law.side_with(t, side, boundary.face, u, outflow, z)]
            };
            differentiate(gather(y, boundary.inputs(points)), rows, |j, of| derivatives[j / M][j % M] = of);
            jacobian.add_side(SideDerivatives {
                axis: side.axis(),
                is_upper: side.is_upper(),
                cell: boundary.cell,
                inner: boundary.inner,
                unknowns: &boundary.unknowns,
                derivatives: derivatives.as_flattened().as_flattened().as_flattened(),
            });
        }
    }
}
