//! The tests that decide whether an iterate of damped Newton's method is a root.
//!
//! A small residual is not enough, because `F` may be small everywhere or tend to zero at infinity. Nor is a small
//! correction, because `F` may be steep. So the tests combine the two, and compare both with their rounding errors.
//!
//! The *simplified correction* is `-W⁻¹ F` at a new iterate, with the `W` from before the step (Deuflhard, 2004).

use super::iterate::{Iterate, solve_restricted};
use super::{Failure, Goal};
use crate::base::breakdown::Breakdown;
use crate::base::vector;

/// Rounding changes a sum by about this times the magnitudes of its terms.
const SUM_ROUNDING: f64 = 4.0 * f64::EPSILON;
/// With [`Goal::Tolerances`], the error of a component must be below this share of its tolerance.
const TOLERANCE_SHARE: f64 = 1e-3;
/// With [`Goal::Residual`], the residual's tolerance doubles as the relative tolerance of each component. This is the least
/// value that is used for that.
const MIN_RELATIVE_ERROR: f64 = 1e-10;
/// The largest relative error that [`Goal::Residual`] allows a component, however loose the bound on the residual.
const MAX_RELATIVE_ERROR: f64 = 1e-4;
/// A component that tends to 0 has arrived once its correction is below this share of its largest magnitude.
const VANISHING_SHARE: f64 = 1e-30;
/// Near a simple root, each correction is at most this share of the one before. A correction that is small only because
/// `F` is steep shrinks more slowly.
const CONTRACTION: f64 = 0.25;
/// A correction above this share of its component's largest magnitude is not attributed to noise in `F`.
const MAX_RELATIVE_NOISE: f64 = 1e-7;
/// A root is undetermined if the rounding of `F` moves it by more than this share of its size.
const MAX_RELATIVE_UNCERTAINTY: f64 = 1e-3;
/// A residual counts as reduced once it is below this share of the first residual.
const RESIDUAL_REDUCTION: f64 = 1e-6;
/// The slope of `F` at a new iterate is measured by a difference over this share of the step.
const DIFFERENCE_SHARE: f64 = 1e-5;

pub(super) struct Termination {
    goal: Goal,
    /// `max |F_i|` at the guess.
    first_residual: f64,
    /// The largest magnitude that each component has had.
    magnitudes: Vec<f64>,
    /// The change in each component that the rounding error of `F` causes.
    noise: Vec<f64>,
    /// The simplified correction of the iterate, while the slope of `F` is measured.
    saved_correction: Vec<f64>,
}

impl Termination {
    pub fn new(n: usize) -> Self {
        let vector = || vec![0.0; n];
        Self {
            goal: Goal::Tolerances,
            first_residual: 0.0,
            magnitudes: vector(),
            noise: vector(),
            saved_correction: vector(),
        }
    }

    pub fn start(&mut self, goal: Goal, first_residual: f64) {
        (self.goal, self.first_residual) = (goal, first_residual);
        self.magnitudes.fill(0.0);
    }

    pub fn record_magnitudes(&mut self, z: &[f64]) {
        vector::map(&mut self.magnitudes, [z; 2], |largest, z, _| largest.max(z.abs()));
    }

    /// Whether Newton's correction is mere rounding error.
    pub fn correction_is_rounding(&mut self, iterate: &mut Iterate<'_, '_>) -> Result<bool, Breakdown> {
        self.estimate_noise(iterate)?;
        let (vectors, comm) = (&*iterate.vectors, iterate.comm());
        let by_component = vectors.newton.iter().enumerate().all(|(i, &newton)| self.is_rounding(iterate, i, newton));
        // An iterative linear solve spreads the rounding of the largest components over all, even those that are exactly 0.
        let in_norm = || {
            matches!(self.goal, Goal::Tolerances)
                && iterate.cx.properties.is_iterative
                && iterate.max_residual() <= comm.max_norm(&vectors.scratch)
                && iterate.norm(&vectors.newton) <= SUM_ROUNDING * iterate.norm(iterate.z)
        };
        Ok((comm.all(by_component) || in_norm()) && (self.residual_is_small(iterate) || brackets_root(iterate)))
    }

    /// Whether the iterate meets the goal, after a full step has led to it.
    pub fn has_converged(&mut self, iterate: &mut Iterate<'_, '_>) -> Result<bool, Failure> {
        let is_small = self.residual_is_small(iterate)
            || (self.residual_is_reduced(iterate) && self.residual_is_rounding(iterate));
        if !is_small {
            return Ok(false);
        }
        self.estimate_noise(iterate)?;
        let mut corrections = iterate.vectors.simplified.iter().zip(&iterate.vectors.newton).enumerate();
        let is_small = corrections.all(|(i, (&simplified, newton))| {
            simplified.abs() <= self.allowed_error(iterate, i).min(CONTRACTION * newton.abs())
                || self.is_rounding(iterate, i, simplified)
        });
        Ok(iterate.comm().all(is_small) && self.slope_matches_matrix(iterate)?)
    }

    /// Whether a full step gained nothing because `F` is down to rounding errors that its Jacobian does not show, such as
    /// those of a large constant term.
    pub fn is_limited_by_noise(&self, iterate: &mut Iterate<'_, '_>) -> bool {
        let is_tiny = iterate.vectors.newton.iter().enumerate().all(|(i, &newton)| {
            let is_negligible = match self.goal {
                Goal::Tolerances => newton.abs() * iterate.vectors.weights[i] <= 1.0,
                Goal::Residual(_) => newton.abs() <= MAX_RELATIVE_NOISE * self.magnitudes[i],
            };
            is_negligible || self.is_rounding(iterate, i, newton)
        });
        (iterate.comm().all(is_tiny) || matches!(self.goal, Goal::Residual(_)) && self.residual_is_small(iterate))
            && brackets_root(iterate)
    }

    /// Whether an iteration that can go no further has stopped at a root with a singular Jacobian, such as a multiple root.
    pub fn is_at_singular_root(&mut self, iterate: &mut Iterate<'_, '_>) -> bool {
        if matches!(self.goal, Goal::Tolerances) {
            return false;
        }
        let is_rounding = self.residual_is_rounding(iterate);
        let is_small = |x: &[f64]| x.iter().zip(&self.magnitudes).all(|(x, size)| x.abs() <= MAX_RELATIVE_ERROR * size);
        let has_stopped = is_small(&iterate.vectors.newton) && is_small(&iterate.vectors.step);
        self.residual_is_small(iterate)
            && if iterate.count == 0 { is_rounding } else { has_stopped && self.residual_is_reduced(iterate) }
    }

    /// The last test of an apparent root. A matrix that is singular but for rounding makes any correction look like noise,
    /// and throws `z` so far that any residual is within rounding.
    pub fn check_root_is_determined(&mut self, iterate: &mut Iterate<'_, '_>) -> Result<(), Failure> {
        let largest = |x: &[f64]| {
            let sizes = x.iter().zip(&iterate.vectors.weights).map(|(x, weight)| (x * weight).abs());
            sizes.enumerate().fold((0, 0.0), |largest, (i, size)| if size <= largest.1 { largest } else { (i, size) })
        };
        let ((component, noise), (_, size), comm) = (largest(&self.noise), largest(iterate.z), iterate.comm());
        if comm.max(noise) <= MAX_RELATIVE_UNCERTAINTY * comm.max(size) {
            return Ok(());
        }
        if !self.residual_is_rounding(iterate) {
            return Err(Breakdown::Singular.into());
        }
        let is_reduced = comm.max_norm(&iterate.vectors.scratch) <= RESIDUAL_REDUCTION * self.first_residual;
        if is_reduced || iterate.count == 0 { Ok(()) } else { Err(Failure::Diverges(component)) }
    }

    fn residual_is_small(&self, iterate: &Iterate<'_, '_>) -> bool {
        match self.goal {
            Goal::Tolerances => true,
            Goal::Residual(tolerance) => iterate.max_residual() <= tolerance,
        }
    }

    fn residual_is_reduced(&self, iterate: &Iterate<'_, '_>) -> bool {
        iterate.max_residual() <= RESIDUAL_REDUCTION * self.first_residual
    }

    /// Sets the iterate's `scratch` to the rounding error of each row of `F`, `ε (|M| + |γh| |J|) |z|`, with pseudorandom signs.
    /// Overwrites `noise`.
    fn estimate_row_rounding(&mut self, Iterate { vectors, cx, problem, z, .. }: &mut Iterate<'_, '_>) {
        let gamma_h = problem.stage().gamma_h.abs();
        cx.system.magnitudes(z, &mut vectors.scratch);
        cx.system.mass_magnitudes(z, &mut self.noise);
        for (i, (row, mass)) in (cx.comm().random_offset()..).zip(vectors.scratch.iter_mut().zip(&self.noise)) {
            *row = SUM_ROUNDING * vector::pseudo_random(i) * (mass + gamma_h * *row);
        }
    }

    /// Whether each row of `F` is within four times the estimate of its rounding error. Those errors are left in the iterate's `scratch`.
    fn residual_is_rounding(&mut self, iterate: &mut Iterate<'_, '_>) -> bool {
        self.estimate_row_rounding(iterate);
        let mut rows = iterate.vectors.residual.iter().zip(&iterate.vectors.scratch);
        iterate.comm().all(rows.all(|(f, rounding)| f.abs() <= 4.0 * rounding.abs()))
    }

    /// Sets `noise` to `W⁻¹` times the rounding errors of the rows, which are left in the iterate's `scratch`.
    fn estimate_noise(&mut self, iterate: &mut Iterate<'_, '_>) -> Result<(), Breakdown> {
        self.estimate_row_rounding(iterate);
        self.noise.copy_from_slice(&iterate.vectors.scratch);
        solve_restricted(iterate.cx, iterate.problem, iterate.z, &mut self.noise)
    }

    /// Whether a correction of component `i` is within rounding. The absolute term covers components that underflow.
    fn is_rounding(&self, iterate: &Iterate<'_, '_>, i: usize, correction: f64) -> bool {
        let relative = SUM_ROUNDING * iterate.z[i].abs() + self.noise[i].abs() + VANISHING_SHARE * self.magnitudes[i];
        correction.abs() <= relative + f64::MIN_POSITIVE
    }

    fn allowed_error(&self, iterate: &Iterate<'_, '_>, i: usize) -> f64 {
        match self.goal {
            Goal::Tolerances => TOLERANCE_SHARE / iterate.vectors.weights[i],
            Goal::Residual(tolerance) => tolerance.clamp(MIN_RELATIVE_ERROR, MAX_RELATIVE_ERROR) * iterate.z[i].abs(),
        }
    }

    /// Whether `F` is still about as steep along the last step as the matrix from before that step says. Otherwise the
    /// simplified correction understates the error, as where `F` tends to zero at infinity. Such an `F` finally rounds to
    /// zero, and unlike at a root it is then also zero a little way back along the step. That is reported as divergence.
    fn slope_matches_matrix(&mut self, iterate: &mut Iterate<'_, '_>) -> Result<bool, Failure> {
        self.saved_correction.copy_from_slice(&iterate.vectors.simplified);
        let is_finite = iterate.evaluate_trial(-DIFFERENCE_SHARE).is_finite();
        let (vectors, comm, n) = (&*iterate.vectors, iterate.comm(), iterate.z.len());
        // Whether component `i` of `W⁻¹ DF step` is at most `share` times that of `step`.
        let is_flatter = |i: usize, share: f64| {
            let (step, slope) =
                (vectors.step[i], (vectors.simplified[i] - self.saved_correction[i]) / DIFFERENCE_SHARE);
            is_finite
                && step.abs() > self.allowed_error(iterate, i)
                && !self.is_rounding(iterate, i, DIFFERENCE_SHARE * step)
                && slope / step <= share
        };
        let diverging = (0..n).find(|&i| {
            let is_moving = vectors.step[i].abs() > MAX_RELATIVE_ERROR * self.magnitudes[i];
            is_moving && is_flatter(i, 0.0) && vectors.simplified[i] == self.saved_correction[i] && iterate.count > 1
        });
        if let Some(rank) = comm.first(diverging.is_some()) {
            return Err(Failure::Diverges(comm.value_of(rank, diverging.unwrap_or(0) as f64) as usize));
        }
        Ok(iterate.max_residual() == 0.0 || !comm.any((0..n).any(|i| is_flatter(i, CONTRACTION))))
    }
}

/// Whether `F` has the opposite sign far beyond Newton's correction, and the size that the linear model predicts within a
/// factor of 4. The trial points lie far enough away for noise in `F` not to matter.
fn brackets_root(iterate: &mut Iterate<'_, '_>) -> bool {
    let size = iterate.norm(&iterate.vectors.newton);
    std::mem::swap(&mut iterate.vectors.step, &mut iterate.vectors.newton);
    // Multiples of Newton's correction are tried, until one rises above the noise in `F`.
    let is_bracketed = [1e3, 1e6, 1e9].into_iter().any(|length| {
        let is_finite = iterate.evaluate_trial(length).is_finite();
        let along = iterate.simplified_dot_step() / size / size;
        is_finite && (0.25..4.0).contains(&(-along / length))
    });
    std::mem::swap(&mut iterate.vectors.step, &mut iterate.vectors.newton);
    is_bracketed
}
