//! The faces on the sides of the grid, and which of the values on them are unknowns.
//!
//! A value on a side is an algebraic unknown, and the side's condition is its equation. A closed side needs no unknown, as its
//! flux is known to be 0. So most closed problems stay ODEs, and an equation that could be singular stays out of the system.
//! Whether a side is closed is read from a trace of the law's formulas at each face.

use super::law::Law;
use crate::grid::species::Side;
use crate::grid::{Grid, Site};
use crate::mol::face::Face;
use halode_expr::op::Arguments;
use halode_expr::passes::dependence::{Grade, grade, jacobian_pattern};
use halode_expr::scalar::Scalar;
use halode_expr::taylor::Taylor;
use halode_expr::traced::Traced;
use halode_expr::tracer::Tracer;
use std::array::from_fn;

/// A face on a side.
#[derive(Debug, Clone)]
pub(super) struct BoundaryFace<const M: usize> {
    pub side: Side,
    pub face: Face,
    /// The cell at the face.
    pub cell: usize,
    /// The next cell inward.
    pub inner: usize,
    /// The distance from `cell` to the face, over that from `inner` to `cell`.
    extrapolation: f64,
    pub area: f64,
    /// The volume of `cell`.
    pub volume: f64,
    /// Where each species' value lies in the state. A species that has no place there cannot cross this face.
    pub unknowns: [Option<usize>; M],
}

/// The values of the species on a boundary face, and their fluxes out through it.
pub(super) struct BoundaryValues<S, const M: usize> {
    pub u: [S; M],
    pub outflow: [S; M],
}

impl<const M: usize> BoundaryFace<M> {
    fn new(grid: &Grid, side: Side, cell: usize) -> Self {
        let (axis, stride) = (side.axis(), grid.stride(side.axis()));
        let (is_upper, layer, centre) = (side.is_upper(), stride.layer(cell), grid.site(cell));
        let (edge, mut x) = (layer + usize::from(is_upper), centre.x);
        x[axis] = grid.edge(axis, edge);
        let (own, distance) = (Site { x, ..centre }, (x[axis] - centre.x[axis]).abs());
        let (lower, upper) = if is_upper { (centre, own) } else { (own, centre) };
        let inner = stride.neighbours(cell, layer)[usize::from(!is_upper)];
        let extrapolation =
            if inner == cell { 0.0 } else { distance / (grid.site(inner).x[axis] - centre.x[axis]).abs() };
        let volume = grid.volume(cell);
        let area = volume / grid.extent(axis, layer) * grid.area(axis, edge);
        let face =
            Face { axis, x, distance, lower, upper, share: f64::from(is_upper), inverse_distance: distance.recip() };
        Self { side, face, cell, inner, extrapolation, area, volume, unknowns: [None; M] }
    }

    /// Each species whose value is an unknown, and where that lies in the state.
    #[inline]
    pub fn open_species(&self) -> impl Iterator<Item = (usize, usize)> {
        self.unknowns.iter().enumerate().filter_map(|(s, unknown)| Some((s, (*unknown)?)))
    }

    #[inline]
    fn outflow<S: Scalar, const K: usize>(&self, law: &impl Law<M, K>, t: S, inside: [S; M], u: [S; M]) -> [S; M] {
        match self.side.is_upper() {
            true => law.flux(t, self.face, inside, u),
            false => law.flux(t, self.face, u, inside).map(|flux| -flux),
        }
    }

    /// The places in the state of each species' value in `cell`, in `inner`, and on the side. A species that has no unknown on
    /// the side repeats its place in `cell`.
    #[inline]
    pub fn inputs(&self, points: usize) -> [[usize; M]; 3] {
        let [inside, inner] = [self.cell, self.inner].map(|cell| from_fn(|s| s * points + cell));
        [inside, inner, from_fn(|s| self.unknowns[s].unwrap_or(inside[s]))]
    }

    /// The values and the fluxes on the face, from the state at the [`inputs`](Self::inputs). A value that is not an unknown is
    /// extrapolated from the two cells.
    #[inline]
    pub fn boundary_values<S: Scalar, const K: usize>(
        &self,
        law: &impl Law<M, K>,
        t: S,
        [inside, inner, own]: [[S; M]; 3],
    ) -> BoundaryValues<S, M> {
        let u = from_fn(|s| match self.unknowns[s] {
            Some(_) => own[s],
            None => inside[s] + (inside[s] - inner[s]) * self.extrapolation,
        });
        let outflow = self.outflow(law, t, inside, u);
        BoundaryValues { u, outflow: from_fn(|s| if self.unknowns[s].is_some() { outflow[s] } else { S::default() }) }
    }

    /// For each species, whether its value on this face must be an unknown.
    fn needs_unknowns<const K: usize>(&self, law: &impl Law<M, K>, tracer: &mut Tracer) -> [bool; M] {
        let is_closed: [bool; M] = from_fn(|s| self.is_closed(law, s, tracer));
        if !is_closed.contains(&true) || !is_closed.contains(&false) {
            return is_closed.map(|is_closed| !is_closed);
        }
        // Extrapolating the value of a closed species will not do if an open species reads that value. It then becomes an
        // unknown too, provided that its own flux depends on the side and so gives it an equation.
        let dependence = self.dependence_by_trace(law, tracer).unwrap_or_else(|| self.dependence_by_samples(law));
        let is_read =
            |j: usize| (0..M).any(|s| !is_closed[s] && (dependence.outflow[s][j] || dependence.residual[s][j]));
        from_fn(|s| !is_closed[s] || (is_read(s) && dependence.outflow[s].contains(&true)))
    }

    /// Whether the outflow of species `s` is known to be 0 at all times.
    fn is_closed<const K: usize>(&self, law: &impl Law<M, K>, s: usize, tracer: &mut Tracer) -> bool {
        let holds_without_outflow = is_constant_zero(tracer, |t, any| {
            let outflow = from_fn(|j| if j == s { Traced::from(0.0) } else { any });
            law.side_with(t, self.side, self.face, [any; M], outflow, [any; K])[s]
        });
        // The side is also closed to a species that has no flux at all, unless samples show that the condition sets its value.
        // Otherwise that value would have no equation.
        let residual = |u| law.side_with(0.0, self.side, self.face, distinct(u), [0.0; M], [u; K])[s];
        holds_without_outflow
            || (SAMPLES.map(residual) == [0.0; 2]
                && is_constant_zero(tracer, |t, any| self.outflow(law, t, [any; M], [any; M])[s]))
    }

    /// Returns nothing if the law reads plain values or branches on them.
    fn dependence_by_trace<const K: usize>(&self, law: &impl Law<M, K>, tracer: &mut Tracer) -> Option<Dependence<M>> {
        // The values on the side come first, and one further input stands for all the rest.
        let y = [&distinct::<M>(SAMPLES[1])[..], &SAMPLES[..1]].concat();
        let graph = tracer.whole(Arguments { t: 0.0, y: &y, p: &[] }, 2 * M, |at, out| {
            let (u, any) = (from_fn(|s| at.y[s]), at.y[M]);
            out[..M].copy_from_slice(&self.outflow(law, at.t, [any; M], u));
            out[M..].copy_from_slice(&law.side_with(at.t, self.side, self.face, u, [any; M], [any; K]));
        });
        let entries = jacobian_pattern(graph.filter(|graph| grade(graph) == Grade::Closed)?, 2 * M, usize::MAX)?;
        let mut reads = [[[false; M]; M]; 2];
        for [row, column] in
            entries.into_iter().map(|entry| entry.map(|index| index as usize)).filter(|entry| entry[1] < M)
        {
            reads[row / M][row % M][column] = true;
        }
        Some(Dependence { outflow: reads[0], residual: reads[1] })
    }

    /// A derivative of NaN marks all that is computed from a value. Both directions of the gradient are tried, as an upwind flux
    /// reads the side for only one of them.
    fn dependence_by_samples<const K: usize>(&self, law: &impl Law<M, K>) -> Dependence<M> {
        let mut dependence = Dependence { outflow: [[false; M]; M], residual: [[false; M]; M] };
        for (j, [inside, u]) in (0..M).flat_map(|j| [(j, SAMPLES), (j, [SAMPLES[1], SAMPLES[0]])]) {
            let (t, inside, u) = (Taylor::<1>::from(0.0), distinct(inside).map(Taylor::from), distinct::<M>(u));
            let u = from_fn(|s| Taylor::line(u[s], if s == j { f64::NAN } else { 0.0 }));
            let outflow = self.outflow(law, t, inside, u);
            let residuals = law.side_with(t, self.side, self.face, u, inside, [Taylor::from(0.5); K]);
            for s in 0..M {
                dependence.outflow[s][j] |= outflow[s].coefficient(1).is_nan();
                dependence.residual[s][j] |= residuals[s].coefficient(1).is_nan();
            }
        }
        dependence
    }
}

/// Two values at which a law is traced or sampled. They lie within the domain of the usual functions of a fraction.
const SAMPLES: [f64; 2] = [0.7, 0.4];

/// A value near `value` for each species, with no two alike.
fn distinct<const M: usize>(value: f64) -> [f64; M] {
    from_fn(|s| value * (1.0 + 0.1 * s as f64))
}

/// Entry `[s][j]` tells whether a formula of species `s` reads the value of species `j` on the side.
struct Dependence<const M: usize> {
    outflow: [[bool; M]; M],
    /// The residual of the condition, with the outflows held fixed.
    residual: [[bool; M]; M],
}

/// Whether `function(t, any)` is 0, computed from constants alone and with no branch on the time or the state. `any` stands for
/// every value that can vary.
///
/// `0 * any` does not count. The length of the state must not depend on whether a coefficient happens to be 0, since a user may
/// go on from a state with another value of it.
fn is_constant_zero(tracer: &mut Tracer, function: impl FnOnce(Traced, Traced) -> Traced) -> bool {
    let mut is_zero = false;
    tracer.trace_time_part(0.0, |trace| is_zero = function(trace.time(), trace.state(SAMPLES[0])).is_constant_zero());
    let part = tracer.time_part();
    is_zero && !part.branches_on_state() && !part.is_incomplete() && part.graph().guards().is_empty()
}

/// The entries of `y` at these places.
#[inline]
pub(super) fn gather<S: Copy, const M: usize>(y: &[S], places: [[usize; M]; 3]) -> [[S; M]; 3] {
    places.map(|places| places.map(|place| y[place]))
}

/// The faces through which something can pass, or that the lumped unknowns may read, by side and cell. Their unknowns are
/// numbered from `next`.
pub(super) fn boundary_faces<const M: usize, const K: usize>(
    law: &impl Law<M, K>,
    grid: &Grid,
    next: &mut usize,
) -> Vec<BoundaryFace<M>> {
    let (mut boundary_faces, mut tracer) = (Vec::new(), Tracer::default());
    for axis in 0..grid.axes().len() {
        for side in [Side::Lower(axis), Side::Upper(axis)].into_iter().filter(|&side| grid.has_side(side)) {
            let faces = grid.cells_at(side).map(|cell| BoundaryFace::new(grid, side, cell));
            // The centre of a ball or a cylinder has no area.
            for mut boundary in faces.filter(|boundary| boundary.area > 0.0) {
                let number = |is_needed: bool| is_needed.then(|| std::mem::replace(next, *next + 1));
                boundary.unknowns = boundary.needs_unknowns(law, &mut tracer).map(number);
                if K > 0 || boundary.unknowns.iter().any(Option::is_some) {
                    boundary_faces.push(boundary);
                }
            }
        }
    }
    boundary_faces
}
