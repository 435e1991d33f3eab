//! Whether an iterate is a root. A small residual is not enough, as `F` may be small everywhere or fade
//! towards infinity, and neither is a small correction, as `F` may be steep.

use super::{Failure, Goal, Run, correct};
use crate::base::system::Breakdown;
use crate::base::vector;

/// Rounding changes a sum by about this times the magnitudes of its terms.
const ROUNDING: f64 = 4.0 * f64::EPSILON;
/// The share of its tolerance to which a component settles.
const TOLERANCE_SHARE: f64 = 1e-3;
/// With no tolerances, it settles to a share of its size that follows the residual's, within these.
const FINEST_SHARE: f64 = 1e-10;
const COARSEST_SHARE: f64 = 1e-4;
/// A component that tends to 0 has got there at this share of its largest magnitude.
const VANISHED: f64 = 1e-30;
/// A correction that is small only for a steep `F` does not shrink by this.
const CONTRACTION: f64 = 0.25;
/// A correction above this share of its component is not put down to noise.
const LARGEST_NOISE: f64 = 1e-7;
/// Rounding leaves a state undetermined if it moves it by more than this share.
const UNDETERMINED: f64 = 1e-3;
/// A residual has truly fallen at this share of the first.
const FALLEN: f64 = 1e-6;

impl Run<'_, '_> {
    fn residual_is_small(&self) -> bool {
        match self.goal {
            Goal::Tolerances => true,
            Goal::Residual(tolerance) => self.comm().max_norm(&self.space.residual) <= tolerance,
        }
    }

    fn has_fallen(&self) -> bool {
        self.comm().max_norm(&self.space.residual) <= FALLEN * self.first_residual
    }

    /// Sets `scratch` to the rounding error of each row of `F`, with scrambled signs.
    fn estimate_row_noise(&mut self) {
        let Self { space, cx, problem, z, .. } = self;
        let reach = problem.stage().gamma_h.abs();
        cx.system.magnitudes(z, &mut space.scratch);
        cx.system.mass_magnitudes(z, &mut space.noise);
        for (i, (row, mass)) in (cx.comm().scatter()..).zip(space.scratch.iter_mut().zip(&space.noise)) {
            *row = ROUNDING * vector::scrambled(i) * (mass + reach * *row);
        }
    }

    /// Leaves the rounding errors in `scratch`.
    fn residual_is_rounding(&mut self) -> bool {
        self.estimate_row_noise();
        self.comm()
            .all(self.space.residual.iter().zip(&self.space.scratch).all(|(f, noise)| f.abs() <= 4.0 * noise.abs()))
    }

    fn estimate_noise(&mut self) -> Result<(), Breakdown> {
        self.estimate_row_noise();
        self.space.noise.copy_from_slice(&self.space.scratch);
        correct(self.cx, self.problem, self.z, &mut self.space.noise)
    }

    /// Where a solve's tail underflows, rounding is absolute.
    fn is_rounding(&self, i: usize, correction: f64) -> bool {
        let relative = ROUNDING * self.z[i].abs() + self.space.noise[i].abs() + VANISHED * self.space.reach[i];
        correction.abs() <= relative + f64::MIN_POSITIVE
    }

    /// An iterative solve spreads the rounding of the largest components over all, even those that are exactly 0.
    /// `scratch` holds that of the rows.
    fn is_rounding_in_norm(&self) -> bool {
        matches!(self.goal, Goal::Tolerances)
            && self.cx.properties.is_iterative
            && self.comm().max_norm(&self.space.residual) <= self.comm().max_norm(&self.space.scratch)
            && self.norm(&self.space.newton) <= ROUNDING * self.norm(self.z)
    }

    /// Whether Newton's correction is mere rounding error.
    pub(super) fn is_within_rounding(&mut self) -> Result<bool, Breakdown> {
        self.estimate_noise()?;
        let is_rounding = self.space.newton.iter().enumerate().all(|(i, &newton)| self.is_rounding(i, newton));
        Ok((self.comm().all(is_rounding) || self.is_rounding_in_norm())
            && (self.residual_is_small() || self.reverses()))
    }

    /// The error that component `i` may keep.
    fn allowed(&self, i: usize) -> f64 {
        match self.goal {
            Goal::Tolerances => TOLERANCE_SHARE / self.space.weights[i],
            Goal::Residual(tolerance) => tolerance.clamp(FINEST_SHARE, COARSEST_SHARE) * self.z[i].abs(),
        }
    }

    /// Whether each component has settled after a step, whose simplified correction is in `next`.
    pub(super) fn has_settled(&mut self) -> Result<bool, Failure> {
        let is_small = self.residual_is_small() || (self.has_fallen() && self.residual_is_rounding());
        if !is_small {
            return Ok(false);
        }
        self.estimate_noise()?;
        let is_small = self.space.next.iter().zip(&self.space.newton).enumerate().all(|(i, (&next, newton))| {
            next.abs() <= self.allowed(i).min(CONTRACTION * newton.abs()) || self.is_rounding(i, next)
        });
        Ok(self.comm().all(is_small) && self.responds()?)
    }

    /// Whether `F` is still about as steep as the matrix from before the step has it, so that the
    /// simplified correction means something. A residual that fades towards infinity is not. In the end it
    /// rounds to zero, and unlike at a root it then stays zero a little way back.
    fn responds(&mut self) -> Result<bool, Failure> {
        const BACK: f64 = 1e-5;
        self.space.settled.copy_from_slice(&self.space.next);
        let is_found = self.try_length(-BACK).is_finite();
        let is_flatter = |i: usize, share: f64| {
            let (step, response) = (self.space.step[i], (self.space.next[i] - self.space.settled[i]) / BACK);
            is_found && step.abs() > self.allowed(i) && !self.is_rounding(i, BACK * step) && response / step <= share
        };
        let has_faded = |&i: &usize| {
            let is_moving = self.space.step[i].abs() > COARSEST_SHARE * self.space.reach[i];
            is_moving && is_flatter(i, 0.0) && self.space.next[i] == self.space.settled[i] && self.iterations > 1
        };
        let (faded, comm) = ((0..self.z.len()).find(has_faded), self.comm());
        if let Some(rank) = comm.first(faded.is_some()) {
            return Err(Failure::RunsAway(comm.value_of(rank, faded.unwrap_or(0) as f64) as usize));
        }
        Ok(comm.max_norm(&self.space.residual) == 0.0
            || !comm.any((0..self.z.len()).any(|i| is_flatter(i, CONTRACTION))))
    }

    /// Whether a step gained nothing because `F` is down to rounding errors of its own, such as those of
    /// a large constant term.
    pub(super) fn is_lost_in_noise(&mut self) -> bool {
        let is_tiny = self.space.newton.iter().enumerate().all(|(i, &newton)| match self.goal {
            Goal::Tolerances => newton.abs() * self.space.weights[i] <= 1.0 || self.is_rounding(i, newton),
            Goal::Residual(_) => newton.abs() <= LARGEST_NOISE * self.space.reach[i] || self.is_rounding(i, newton),
        });
        (self.comm().all(is_tiny) || matches!(self.goal, Goal::Residual(_)) && self.residual_is_small())
            && self.reverses()
    }

    /// Whether `F` is reversed far beyond Newton's correction, about as the linear model predicts.
    fn reverses(&mut self) -> bool {
        let size = self.norm(&self.space.newton);
        std::mem::swap(&mut self.space.step, &mut self.space.newton);
        let reverses = [1e3, 1e6, 1e9].into_iter().any(|length| {
            let is_found = self.try_length(length).is_finite();
            let along = self.comm().dot(&self.space.next, &self.space.step, &self.space.weights) / size / size;
            is_found && (0.25..4.0).contains(&(-along / length))
        });
        std::mem::swap(&mut self.space.step, &mut self.space.newton);
        reverses
    }

    /// Whether an iteration that can go no further has closed in on a root, as it does on a multiple one.
    pub(super) fn has_closed_in(&mut self) -> bool {
        if matches!(self.goal, Goal::Tolerances) {
            return false;
        }
        let is_rounding = self.residual_is_rounding();
        let space = &self.space;
        let is_small = |x: &[f64]| x.iter().zip(&space.reach).all(|(x, reach)| x.abs() <= COARSEST_SHARE * reach);
        let is_small = is_small(&space.newton) && is_small(&space.step);
        self.residual_is_small() && if self.iterations == 0 { is_rounding } else { is_small && self.has_fallen() }
    }

    /// A matrix that is singular but for rounding makes any correction look like noise, and throws `z` so
    /// far that any residual is within rounding.
    pub(super) fn rule_out_runaway(&mut self) -> Result<(), Failure> {
        let Self { space, cx, z, .. } = self;
        let worst = |x: &[f64]| {
            let sizes = x.iter().zip(&space.weights).map(|(x, weight)| (x * weight).abs());
            sizes.enumerate().fold((0, 0.0), |worst, (i, size)| if size <= worst.1 { worst } else { (i, size) })
        };
        let ((component, noise), (_, size)) = (worst(&space.noise), worst(z));
        if cx.comm().max(noise) <= UNDETERMINED * cx.comm().max(size) {
            return Ok(());
        }
        if !self.residual_is_rounding() {
            return Err(Breakdown::Singular.into());
        }
        let has_fallen = self.comm().max_norm(&self.space.scratch) <= FALLEN * self.first_residual;
        if has_fallen || self.iterations == 0 { Ok(()) } else { Err(Failure::RunsAway(component)) }
    }
}
