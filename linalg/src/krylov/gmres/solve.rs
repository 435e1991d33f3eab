//! One solve by GMRES: the residual that it must reach, and the cycles that reach it.
//!
//! The *defect* is the final residual, in a solve whose caller adds it back to restore the totals that `f` conserves.

use super::arnoldi::{classical_gram_schmidt, modified_gram_schmidt};
use super::workspace::Workspace;
use crate::krylov::operator::Operator;
use crate::matrix::SparseView;
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::communicator::Communicator;
use halode_integrators::base::system::LinearRequest;
use halode_integrators::base::vector::{combine, combine_onto};

/// The most cycles in a solve. Beyond them, a shorter step is the cheaper cure.
const MAX_CYCLES: usize = 8;
/// The most cycles with a mass matrix, unless GMRES is flexible. It is higher, because a shorter step does not help an algebraic row.
const MAX_CYCLES_WITH_MASS: usize = 40;
/// A cycle is slow if it leaves more than this share of the residual. With a mass matrix, the next cycle is then twice
/// as long.
const SLOW_CYCLE: f64 = 0.1;
/// A cycle has stagnated if it leaves more than this share of the residual.
const STAGNATION: f64 = 0.9;
/// Flexible GMRES lengthens its cycles if a full one leaves more than this share of the residual.
const SLOW_SHORT_CYCLE: f64 = 0.03;
/// The residual must always fall to this share of `‖b‖`, so that a right-hand side below the tolerance still gets a
/// solution.
const REQUIRED_REDUCTION: f64 = 0.1;
/// The required reduction with a mass matrix. It is stricter, because the weights of the rows are only estimates.
const REQUIRED_REDUCTION_WITH_MASS: f64 = 1e-3;
/// One cycle need not reduce the residual below this share. A stiff row can make `‖b‖` so large that the slow rows are
/// still unsolved at that point, and further cycles then follow.
const CYCLE_REDUCTION: f64 = 1e-10;
/// Down to this share of `‖b‖`, rounding cannot separate the residual of the recurrence from the true residual.
const TRUSTED_REDUCTION: f64 = 1e-7;
/// A request with the tolerance 0 is met if the residual stagnates below this share of `‖b‖`.
const ROUNDING_REDUCTION: f64 = 1e-6;
/// The residual that rounding may leave, as a share of `|W| |x|`. Stagnation below it also meets the tolerance 0.
const BACKWARD_ERROR: f64 = 1e-14;
/// The least `‖x‖ / ‖b‖` that is assumed when the size of the next solution is predicted.
const MIN_GAIN: f64 = 1e-3;

pub(super) struct Solve<'a> {
    pub operator: &'a mut dyn Operator,
    pub mass: Option<SparseView<'a>>,
    pub request: &'a LinearRequest<'a>,
    /// The weights of the residual, if `has_own_weights`. Otherwise the request's weights are used.
    pub row_weights: &'a mut [f64],
    pub has_own_weights: bool,
    /// Whether the final residual will be added back to the solution.
    pub leaves_defect: bool,
    pub iterations: &'a mut usize,
    pub comm: Communicator,
}

impl Solve<'_> {
    /// `out = W x`.
    fn apply_matrix(&mut self, x: &[f64], out: &mut [f64]) {
        let gamma_h = self.request.gamma_h;
        let Some(SparseView { pattern, values }) = self.mass else {
            return self.operator.shifted_times(gamma_h, x, out);
        };
        self.operator.jacobian_times(x, out);
        out.iter_mut().enumerate().for_each(|(row, out)| *out = pattern.row_times(values, row, x) - gamma_h * *out);
    }

    fn weights(&self) -> &[f64] {
        if self.has_own_weights { self.row_weights } else { self.request.weights }
    }

    /// Lowers the weight of each row in which the rounding error at `x` alone would exceed the target.
    fn allow_for_rounding(&mut self, space: &mut Workspace, x: &[f64], target: f64) {
        if !std::mem::replace(&mut self.has_own_weights, true) {
            self.row_weights.copy_from_slice(self.request.weights);
        }
        let mut sizes = std::mem::take(&mut space.magnitudes);
        space.estimate_magnitudes(self.operator, x, &mut sizes);
        for ((weight, size), b) in self.row_weights.iter_mut().zip(&sizes).zip(&space.rhs) {
            *weight = weight.min(target / (BACKWARD_ERROR * (self.request.gamma_h.abs() * size + b.abs())));
        }
        space.magnitudes = sizes;
    }

    /// The norm of the residual that must be reached, given that of the right-hand side.
    fn target(&self, initial_norm: f64) -> f64 {
        if self.request.tolerance == 0.0 {
            return CYCLE_REDUCTION * initial_norm;
        }
        let least = if self.mass.is_some() { REQUIRED_REDUCTION_WITH_MASS } else { REQUIRED_REDUCTION };
        self.request.tolerance.min(least * initial_norm)
    }

    /// The largest residual that may be added back to a solution of the norm `answer`.
    fn largest_defect(&self, answer: f64) -> f64 {
        if self.leaves_defect { self.operator.defect_share() * answer } else { f64::INFINITY }
    }

    /// Overwrites the right-hand side `x` with the solution. If `leaves_defect`, the residual is left in
    /// `space.scratch`.
    pub fn solve(&mut self, space: &mut Workspace, x: &mut [f64]) -> Result<(), Breakdown> {
        space.rhs.copy_from_slice(x);
        let mut residual = self.comm.norm(&space.rhs, self.weights());
        if residual == 0.0 {
            space.scratch.copy_from_slice(x);
            x.fill(0.0);
            return Ok(());
        }
        let (initial_norm, needed, has_mass) = (residual, self.target(residual), self.mass.is_some());
        // Until there is a solution, its norm is taken as half of what the gain of the last solve predicts.
        let mut target = needed.min(self.largest_defect(0.5 * space.last_gain * initial_norm));
        // Flexible GMRES keeps the preconditioned vectors.
        let is_flexible = space.preconditioned.is_some();
        let max_cycles = if has_mass && !is_flexible { MAX_CYCLES_WITH_MASS } else { MAX_CYCLES };
        let (mut previous, mut was_full) = (f64::INFINITY, false);
        for cycle in 0..=max_cycles {
            if !residual.is_finite() {
                return Err(Breakdown::NotFinite);
            }
            let is_slow = residual > SLOW_CYCLE * previous;
            // The weights of the rows make `|W| |x|` about as large as `x`.
            let floor =
                || (ROUNDING_REDUCTION * initial_norm).max(BACKWARD_ERROR * self.comm.norm(x, self.request.weights));
            if residual <= target || (is_slow && self.request.tolerance == 0.0 && residual <= floor()) {
                return Ok(());
            }
            let is_lengthened = match is_flexible {
                true => was_full && residual > SLOW_SHORT_CYCLE * previous && space.lengthen(),
                false => has_mass && is_slow && space.lengthen(),
            };
            if cycle == max_cycles || (residual > STAGNATION * previous && !is_lengthened) {
                break;
            }
            combine(&mut space.basis[0], &[residual.recip()], if cycle == 0 { &space.rhs } else { &space.scratch });
            let full_count = *self.iterations + space.rotations.len();
            let estimated = self.cycle(space, residual, target.max(CYCLE_REDUCTION * residual), x, cycle == 0)?;
            was_full = *self.iterations == full_count;
            if self.leaves_defect {
                let size = self.comm.norm(x, self.request.weights);
                (target, space.last_gain) =
                    (needed.min(self.largest_defect(size)), (size / initial_norm).max(MIN_GAIN));
            }
            if self.operator.is_linear() && estimated <= target && target >= TRUSTED_REDUCTION * initial_norm {
                return Ok(());
            }
            self.apply_matrix(x, &mut space.scratch);
            space.scratch.iter_mut().zip(&space.rhs).for_each(|(residual, b)| *residual = b - *residual);
            previous = std::mem::replace(&mut residual, self.comm.norm(&space.scratch, self.weights()));
            if residual > target && target < CYCLE_REDUCTION * initial_norm {
                self.allow_for_rounding(space, x, target);
                residual = self.comm.norm(&space.scratch, self.weights());
            }
        }
        if residual <= needed { Ok(()) } else { Err(Breakdown::NoLinearConvergence) }
    }

    /// One cycle: finds the correction of least residual in the Krylov space of `basis[0]`. The first cycle writes it
    /// to `x`, and later ones add it.
    ///
    /// Returns the norm of the residual according to the recurrence. That residual itself is left in `scratch`, if it
    /// may become the defect.
    fn cycle(
        &mut self,
        space: &mut Workspace,
        residual: f64,
        target: f64,
        x: &mut [f64],
        is_first: bool,
    ) -> Result<f64, Breakdown> {
        space.coordinates[0] = residual;
        let (mut k, mut kept_fraction) = (0, 1.0);
        while k < space.rotations.len() && space.coordinates[k].abs() > target {
            *self.iterations += 1;
            self.extend_basis(space, k, &mut kept_fraction);
            let coordinates = &mut space.coordinates;
            let column = &mut space.triangle[k];
            for (i, &(cosine, sine)) in space.rotations[..k].iter().enumerate() {
                (column[i], column[i + 1]) =
                    (cosine * column[i] + sine * column[i + 1], cosine * column[i + 1] - sine * column[i]);
            }
            let length = column[k].hypot(column[k + 1]);
            if !(length > 0.0 && length.is_finite()) {
                return Err(Breakdown::NoLinearConvergence);
            }
            let (cosine, sine) = (column[k] / length, column[k + 1] / length);
            (space.rotations[k], column[k]) = ((cosine, sine), length);
            (coordinates[k], coordinates[k + 1]) = (cosine * coordinates[k], -sine * coordinates[k]);
            k += 1;
        }
        let coordinates = &mut space.coordinates;
        let estimated = coordinates[k];
        for j in (0..k).rev() {
            let column = &space.triangle[j];
            coordinates[j] /= column[j];
            (0..j).for_each(|i| coordinates[i] -= column[i] * coordinates[j]);
        }
        let (weights, directions) = match &space.preconditioned {
            Some(preconditioned) => (&coordinates[..k], preconditioned.all()),
            // `direction` still holds the one preconditioned vector.
            None if k == 1 => (&coordinates[..1], &space.direction[..]),
            None => {
                combine(&mut space.scratch, &coordinates[..k], space.basis.all());
                self.operator.precondition(&space.scratch, &mut space.direction);
                (&[1.0][..], &space.direction[..])
            }
        };
        if is_first {
            combine(x, weights, directions)
        } else {
            combine_onto(x, 1.0, weights, directions)
        }
        if self.operator.is_linear() && self.leaves_defect {
            for (j, &(cosine, sine)) in space.rotations[..k].iter().enumerate().rev() {
                (coordinates[j], coordinates[j + 1]) = (-sine * coordinates[j + 1], cosine * coordinates[j + 1]);
            }
            combine(&mut space.scratch, &coordinates[..=k], space.basis.all());
        }
        Ok(estimated.abs())
    }

    /// Step `k` of Arnoldi's process. See [`classical_gram_schmidt`] for `kept_fraction`.
    fn extend_basis(&mut self, space: &mut Workspace, k: usize, kept_fraction: &mut f64) {
        let direction = space.preconditioned.as_mut().map_or(&mut space.direction[..], |rows| &mut rows[k]);
        self.operator.precondition(&space.basis[k], direction);
        let (earlier, new) = space.basis.split(k + 1);
        self.apply_matrix(direction, new);
        let column = &mut space.triangle[k][..k + 2];
        if self.comm.is_shared() {
            classical_gram_schmidt(self.comm, earlier, new, self.weights(), column, kept_fraction);
        } else {
            modified_gram_schmidt(earlier, new, self.weights(), column);
        }
        if column[k + 1] > 0.0 {
            let inverse = column[k + 1].recip();
            new.iter_mut().for_each(|x| *x *= inverse);
        }
    }
}
