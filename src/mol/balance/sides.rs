//! The faces on the sides, and which of their values are unknowns.
//!
//! A value on a side is an algebraic unknown, and its condition is its equation. A closed side needs none, as its flux
//! is known to be 0. That keeps most closed problems ODEs, and an equation that could be singular out of the system.

use super::law::Law;
use crate::grid::species::Side;
use crate::grid::{Grid, Site};
use crate::mol::face::Face;
use halode_expr::scalar::Scalar;
use halode_expr::taylor::Taylor;
use halode_expr::watched::Watched;
use halode_expr::watched::log::Lease;
use std::array::from_fn;

/// A face on a side.
#[derive(Debug, Clone)]
pub(super) struct BoundaryFace<const M: usize> {
    pub side: Side,
    pub face: Face,
    /// The cell at the face, and the next one inward.
    pub cell: usize,
    pub inner: usize,
    /// The distance to the face over that between the two cells.
    reach: f64,
    pub area: f64,
    pub volume: f64,
    /// Where each species' value lies in the state. Without one, the side is closed to it.
    pub unknowns: [Option<usize>; M],
}

/// What happens on an opening.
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
        let reach = if inner == cell { 0.0 } else { distance / (grid.site(inner).x[axis] - centre.x[axis]).abs() };
        let volume = grid.volume(cell);
        let area = volume / grid.extent(axis, layer) * grid.area(axis, edge);
        let face =
            Face { axis, x, distance, lower, upper, share: f64::from(is_upper), inverse_distance: distance.recip() };
        Self { side, face, cell, inner, reach, area, volume, unknowns: [None; M] }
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

    /// Where the state holds the values in the cell, in the next one inward, and on the side. The last are those of the
    /// cell for a species that has none.
    #[inline]
    pub fn inputs(&self, points: usize) -> [[usize; M]; 3] {
        let [inside, inner] = [self.cell, self.inner].map(|cell| from_fn(|s| s * points + cell));
        [inside, inner, from_fn(|s| self.unknowns[s].unwrap_or(inside[s]))]
    }

    /// From the values of the [`inputs`](Self::inputs). One that is no unknown is extrapolated.
    #[inline]
    pub fn boundary_values<S: Scalar, const K: usize>(
        &self,
        law: &impl Law<M, K>,
        t: S,
        [inside, inner, own]: [[S; M]; 3],
    ) -> BoundaryValues<S, M> {
        let u = from_fn(|s| match self.unknowns[s] {
            Some(_) => own[s],
            None => inside[s] + (inside[s] - inner[s]) * self.reach,
        });
        let outflow = self.outflow(law, t, inside, u);
        BoundaryValues { u, outflow: from_fn(|s| if self.unknowns[s].is_some() { outflow[s] } else { S::default() }) }
    }

    /// Which species need an unknown.
    fn analyse<const K: usize>(&self, law: &impl Law<M, K>, log: &Lease) -> [bool; M] {
        let spread = |value: f64| -> [f64; M] { from_fn(|s| value * (1.0 + 0.1 * s as f64)) };
        let is_closed: [bool; M] = from_fn(|s| {
            is_always_zero(log, |t, any| {
                let outflow = from_fn(|j| if j == s { Watched::from(0.0) } else { any });
                law.side_with(t, self.side, self.face, [any; M], outflow, [any; K])[s]
            })
        });
        // A species that never moves has no equation for its value, unless its condition gives one.
        let is_idle: [bool; M] = from_fn(|s| {
            let residual = |u| law.side_with(0.0, self.side, self.face, spread(u), [0.0; M], [u; K])[s];
            !is_closed[s]
                && [0.7, 0.4].map(residual) == [0.0; 2]
                && is_always_zero(log, |t, any| self.outflow(law, t, [any; M], [any; M])[s])
        });
        let is_closed: [bool; M] = from_fn(|s| is_closed[s] || is_idle[s]);
        if !is_closed.contains(&true) {
            return [true; M];
        }
        if !is_closed.contains(&false) {
            return [false; M];
        }
        // A slope of NaN marks all that is computed from it.
        let (mut is_read, mut reads_side) = ([false; M], [false; M]);
        for (j, [inside, u]) in (0..M).flat_map(|j| [(j, [0.7, 0.4]), (j, [0.4, 0.7])]) {
            let (t, inside, u) = (Taylor::<1>::from(0.0), spread(inside).map(Taylor::from), spread(u));
            let u = from_fn(|s| Taylor::line(u[s], if s == j { f64::NAN } else { 0.0 }));
            let outflow = self.outflow(law, t, inside, u);
            let residuals = law.side_with(t, self.side, self.face, u, inside, [Taylor::from(0.5); K]);
            for s in 0..M {
                reads_side[s] |= outflow[s].terms[0].is_nan();
                is_read[j] |= !is_closed[s] && (outflow[s].terms[0] + residuals[s].terms[0]).is_nan();
            }
        }
        from_fn(|s| !is_closed[s] || (is_read[s] && reads_side[s]))
    }
}

/// The entries of `y` at these places.
#[inline]
pub(super) fn gather<S: Copy, const M: usize>(y: &[S], places: [[usize; M]; 3]) -> [[S; M]; 3] {
    places.map(|places| places.map(|place| y[place]))
}

/// Whether `function(t, state)` is a constant 0, reached with no branch on the time or the state.
fn is_always_zero(Lease(log): &Lease, function: impl FnOnce(Watched, Watched) -> Watched) -> bool {
    log.clear();
    // Reading the value of anything but a constant leaves a mark in the log.
    let value = function(Watched::time(0.0, log), Watched::state(0.7, log)).value();
    let program = log.program();
    value == 0.0 && !log.branches_on_state() && !program.is_incomplete && program.decisions.is_empty()
}

/// The faces on which something happens, by side and cell. Their unknowns are numbered from `next`.
pub(super) fn boundary_faces<const M: usize, const K: usize>(
    law: &impl Law<M, K>,
    grid: &Grid,
    next: &mut usize,
) -> Vec<BoundaryFace<M>> {
    let (mut boundary_faces, log) = (Vec::new(), Lease::new());
    for axis in 0..grid.axes().len() {
        for side in [Side::Lower(axis), Side::Upper(axis)].into_iter().filter(|&side| grid.has_side(side)) {
            let faces = grid.cells_at(side).map(|cell| BoundaryFace::new(grid, side, cell));
            // The centre of a ball or a cylinder has no area.
            for mut boundary in faces.filter(|boundary| boundary.area > 0.0) {
                let number = |is_needed: bool| is_needed.then(|| std::mem::replace(next, *next + 1));
                boundary.unknowns = boundary.analyse(law, &log).map(number);
                if K > 0 || boundary.unknowns.iter().any(Option::is_some) {
                    boundary_faces.push(boundary);
                }
            }
        }
    }
    boundary_faces
}
