//! One solve: its target, and the cycles that reach it.

use super::arnoldi::{classical_gram_schmidt, modified_gram_schmidt};
use super::workspace::Workspace;
use crate::krylov::operator::Operator;
use crate::matrix::SparseView;
use halode_integrators::base::communicator::Communicator;
use halode_integrators::base::system::{Breakdown, LinearRequest};
use halode_integrators::base::vector::{combine, combine_onto};

/// Past this a shorter step is the cheaper cure. It does not help an algebraic row, so with a mass matrix
/// there are more cycles, and one that falls short of the reduction below makes the next twice as long.
const MAX_CYCLES: usize = 8;
const MAX_CYCLES_WITH_MASS: usize = 40;
const SLOW_CYCLE: f64 = 0.1;
/// The same for the short cycles of a good preconditioner.
const SLOW_SHORT_CYCLE: f64 = 0.03;
/// The residual must always fall by this, so that a small right-hand side still gets an answer.
const REQUIRED_REDUCTION: f64 = 0.1;
/// With a mass matrix the residual's units are only estimated, so it must fall further.
const REQUIRED_REDUCTION_WITH_MASS: f64 = 1e-3;
/// One cycle need not reduce it by more than this. A stiff row can make the right-hand side so large that the slow
/// rows are still unsolved then, so further cycles follow.
const CYCLE_REDUCTION: f64 = 1e-10;
/// Down to this, rounding cannot part the residual that the recurrence gives from the true one.
const TRUSTED_REDUCTION: f64 = 1e-7;
/// A request for all that rounding permits is met if the residual stops falling below either of these shares,
/// of the right-hand side and of `|W| |x|`.
const ROUNDING_REDUCTION: f64 = 1e-6;
const BACKWARD_ERROR: f64 = 1e-14;
/// An answer is never expected to be less than this share of its right-hand side.
const MIN_GAIN: f64 = 1e-3;

pub(super) struct Solve<'a> {
    pub operator: &'a mut dyn Operator,
    pub mass: Option<SparseView<'a>>,
    pub request: &'a LinearRequest<'a>,
    /// The weights of the residual, if they are not the request's.
    pub row_weights: &'a mut [f64],
    pub has_own_weights: bool,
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

    /// Lets each row keep the residual that rounding leaves in it at `x`.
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

    /// The residual to reach from a right-hand side of this size.
    fn target(&self, initial_norm: f64) -> f64 {
        if self.request.tolerance == 0.0 {
            return CYCLE_REDUCTION * initial_norm;
        }
        let least = if self.mass.is_some() { REQUIRED_REDUCTION_WITH_MASS } else { REQUIRED_REDUCTION };
        self.request.tolerance.min(least * initial_norm)
    }

    fn largest_defect(&self, answer: f64) -> f64 {
        if self.leaves_defect { self.operator.defect_share() * answer } else { f64::INFINITY }
    }

    /// Leaves the residual in `scratch`, if it is to be put back.
    pub fn solve(&mut self, space: &mut Workspace, x: &mut [f64]) -> Result<(), Breakdown> {
        space.rhs.copy_from_slice(x);
        let mut residual = self.comm.norm(&space.rhs, self.weights());
        if residual == 0.0 {
            space.scratch.copy_from_slice(x);
            x.fill(0.0);
            return Ok(());
        }
        let (initial_norm, needed, has_mass) = (residual, self.target(residual), self.mass.is_some());
        // Until the answer is known, it is taken as half of what the last solve suggests.
        let mut target = needed.min(self.largest_defect(0.5 * space.last_gain * initial_norm));
        let max_cycles = if has_mass && space.preconditioned.is_none() { MAX_CYCLES_WITH_MASS } else { MAX_CYCLES };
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
            let is_lengthened = match space.preconditioned {
                Some(_) => was_full && residual > SLOW_SHORT_CYCLE * previous && space.lengthen(),
                None => has_mass && is_slow && space.lengthen(),
            };
            if cycle == max_cycles || (residual > 0.9 * previous && !is_lengthened) {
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

    /// Adds to `x`, or at first sets it to, the best correction from the Krylov space of `basis[0]`. Leaves in `scratch` its
    /// residual as the recurrence has it, if that is needed. Returns the size of that.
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

    /// A step of Arnoldi's process. `kept_fraction` is for [`classical_gram_schmidt`].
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
