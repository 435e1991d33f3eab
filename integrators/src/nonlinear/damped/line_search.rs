//! How far to go along a direction.

use super::{Failure, Run, correct};
use crate::base::communicator::Communicator;
use crate::base::vector;

/// A step must shrink the correction by this share of what the linear model promises.
const SUFFICIENT_DECREASE: f64 = 0.25;
/// An iteration creeps, as down an exponential or towards a multiple root, if this share of a step is
/// left in the same direction.
const CREEPING: f64 = 0.1;
const PARALLEL: f64 = 0.9;
/// The first longer step to try. Twice the step could land on a root so flat that nothing shows it.
const FIRST_EXTENSION: f64 = 1.9;

/// A step must reduce `‖F‖` by this share of what the linear model promises (Armijo).
const ARMIJO: f64 = 1e-4;

/// What a step must reduce.
pub(super) enum Merit {
    /// The simplified correction.
    Correction,
    /// The worst `‖F‖` of the last few iterates, the newest first. That lets it follow a curved valley
    /// (Grippo, Lampariello and Lucidi, 1986).
    Residual([f64; 4]),
}

fn length_of(comm: Communicator, residual: &[f64]) -> f64 {
    let own = residual.iter().fold(0.0, |length, f| f.hypot(length));
    let longest = comm.max(own);
    if longest.is_normal() { longest * comm.sum((own / longest).powi(2)).sqrt() } else { longest }
}

impl Merit {
    pub fn residual() -> Self {
        Self::Residual([0.0; 4])
    }

    /// A step is about to be taken from an iterate with this residual.
    pub fn note(&mut self, comm: Communicator, residual: &[f64]) {
        if let Self::Residual(recent) = self {
            recent.rotate_right(1);
            recent[0] = length_of(comm, residual);
        }
    }
}

impl Run<'_, '_> {
    /// Sets `trial` to a multiple of `step` away, with its residual and its correction `next`. Returns
    /// the size of that, or NaN.
    pub(super) fn try_length(&mut self, length: f64) -> f64 {
        let Self { space, cx, problem, z, .. } = self;
        vector::combine_from(&mut space.trial, z, &[length], &space.step);
        problem.stage().residual(cx, &space.trial, &mut space.trial_residual, &mut space.scratch);
        vector::set_scaled(&mut space.next, -1.0, &space.trial_residual);
        let is_found = cx.comm().all_finite(&space.next) && correct(cx, *problem, z, &mut space.next).is_ok();
        if is_found { self.norm(&self.space.next) } else { f64::NAN }
    }

    fn descends(&mut self, length: f64) -> bool {
        let size = self.try_length(length);
        match self.merit {
            Merit::Correction => size < (1.0 - SUFFICIENT_DECREASE * length) * self.norm(&self.space.newton),
            Merit::Residual(recent) => {
                let ceiling = vector::max_norm(&recent) - ARMIJO * length * recent[0];
                size.is_finite() && length_of(self.comm(), &self.space.trial_residual) < ceiling
            }
        }
    }

    pub(super) fn try_whole_step(&mut self) -> bool {
        self.descends(1.0)
    }

    /// Only Newton's direction is sure to descend, so the solver's update is taken whole or not at all.
    pub(super) fn back_off(&mut self) -> Result<(), Failure> {
        let mut length = if self.comm().all(self.space.step == self.space.newton) { 0.5 } else { 1.0 };
        self.space.step.copy_from_slice(&self.space.newton);
        while !self.descends(length) {
            if self.comm().all(self.space.trial == self.z) {
                return Err(Failure::NoDescent);
            }
            length *= 0.5;
        }
        vector::scale(&mut self.space.step, length);
        Ok(())
    }

    /// Lengthens a step that creeps, for as long as it stops short of the root.
    pub(super) fn extend(&mut self) {
        let (mut length, mut size) = (1.0, self.norm(&self.space.next));
        let step_size = self.norm(&self.space.step);
        let along = |run: &Self| run.comm().dot(&run.space.next, &run.space.step, &run.space.weights) / step_size;
        let creeps = along(self) >= (CREEPING * self.norm(&self.space.newton)).max(PARALLEL * size);
        if !creeps || matches!(self.merit, Merit::Residual(_)) {
            return;
        }
        loop {
            let longer = if length == 1.0 { FIRST_EXTENSION } else { 2.0 * length };
            let found = self.try_length(longer);
            if !(found < size && along(self) > 0.0) {
                self.try_length(length);
                return vector::scale(&mut self.space.step, length);
            }
            (length, size) = (longer, found);
        }
    }
}
