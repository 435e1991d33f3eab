//! The iteration of the root finder for systems.
//!
//! `F(x) = 0` is the integrators' stage equation with `M = 0` and `γh = -1`, so the same updates and
//! linear solvers serve both.

use super::failure::{BAD_TOLERANCE, OUT_OF_ITERATIONS};
use crate::linear::{Algebra, BoundSystem, LinearOptions};
use crate::model::{Function, Point, check_dimension};
use crate::{Breakdown, Error, ErrorKind, LinearSolver, NonlinearSolver, Root, RootError, RootSolution, SparseMatrix};
use halode_integrators::internal::{
    Context, Stage, System, Window, error, invalid, iteration, max_norm, require_finite, weighted_dot, weighted_norm,
};

const GAMMA_H: f64 = -1.0;
/// The least increment of an unknown, where an infinite derivative forces a finite difference.
const LEAST_INCREMENT: f64 = 1e-10;
/// A step must reduce `‖F‖` by this share of what the linear model promises (Armijo).
const SUFFICIENT_DECREASE: f64 = 1e-4;
/// It is compared with the worst of this many iterates, which lets it follow a curved valley
/// (Grippo, Lampariello and Lucidi, 1986).
const MEMORY: usize = 4;
const MAX_HALVINGS: i32 = 100;
/// Rounding `x` alone can change `F` by about this times `|J| |x|`.
const ROUNDING: f64 = 4.0 * f64::EPSILON;
/// A Newton correction below this share of `x` that gains nothing may be lost in the noise of `F`.
const NEGLIGIBLE_CORRECTION: f64 = 1e-9;

pub(super) fn run(root: Root<'_>) -> Result<RootSolution, RootError<RootSolution>> {
    let Root { mut f, t, x0, mut solver, linear, tolerance, max_iterations, is_damped } = root;
    let n = x0.len();
    let mut at = RootSolution { x: x0, residuals: Vec::new(), stats: Box::default() };
    let outcome = set_up(&mut *f, Point { t, y: &at.x }, linear, tolerance).and_then(|mut algebra| {
        solver.prepare(n);
        let vector = || vec![0.0; n];
        let mut search = Search {
            system: BoundSystem { f: &mut *f, algebra: &mut algebra },
            solver: &mut *solver,
            at: &mut at,
            t,
            tolerance,
            is_damped,
            recent_norms: [0.0; MEMORY],
            ones: vec![1.0; n],
            residual: vector(),
            newton: vector(),
            update: vector(),
            trial: vector(),
            trial_residual: vector(),
        };
        search.run(max_iterations)
    });
    match outcome {
        Ok(()) => Ok(at),
        Err(failure) => Err(RootError::new(failure.kind(), failure.to_string(), at)),
    }
}

fn set_up(
    f: &mut dyn Function,
    start: Point<'_>,
    solver: LinearSolver,
    tolerance: f64,
) -> Result<Algebra<'static>, Error> {
    let n = start.y.len();
    require_finite("the start x0", start.y)?;
    check_dimension(f, "the start x0", n)?;
    if !(0.0..f64::INFINITY).contains(&tolerance) {
        return Err(invalid(BAD_TOLERANCE));
    }
    if matches!(solver, LinearSolver::Gmres | LinearSolver::Spectral) {
        return Err(error(
            ErrorKind::Unsupported,
            format!("the root finder needs a factorization, not {solver}; use auto, dense, banded or sparse"),
        ));
    }
    let (zero, options) = (
        SparseMatrix::from_entries((n, n), std::iter::empty()),
        LinearOptions { solver, must_factor: true, ..LinearOptions::default() },
    );
    Algebra::new(f, start, Some(zero), false, options, vec![LEAST_INCREMENT; n])
}

struct Search<'s> {
    system: BoundSystem<'s, 'static>,
    solver: &'s mut dyn NonlinearSolver,
    at: &'s mut RootSolution,
    t: f64,
    tolerance: f64,
    is_damped: bool,
    /// `‖F‖` at the last few iterates, the newest first.
    recent_norms: [f64; MEMORY],
    ones: Vec<f64>,
    residual: Vec<f64>,
    newton: Vec<f64>,
    update: Vec<f64>,
    trial: Vec<f64>,
    trial_residual: Vec<f64>,
}

#[derive(Clone, Copy)]
enum Direction {
    Newton,
    Update,
}

fn broke(breakdown: Breakdown) -> Error {
    match breakdown {
        Breakdown::Singular | Breakdown::NotFinite => {
            error(ErrorKind::Singular, "the Jacobian is singular; start elsewhere, or remove a redundant equation")
        }
        Breakdown::TooLarge => error(ErrorKind::TooLarge, breakdown.to_string()),
        Breakdown::BadJacobian => invalid("the nonlinear solver was made for another number of unknowns"),
        _ => error(ErrorKind::NoConvergence, breakdown.to_string()),
    }
}

impl Search<'_> {
    fn run(&mut self, max_iterations: usize) -> Result<(), Error> {
        self.try_step(Direction::Newton, 0.0);
        self.accept_trial();
        loop {
            if self.at.residual() <= self.tolerance {
                return Ok(());
            }
            if !self.at.residual().is_finite() {
                return Err(error(
                    ErrorKind::NotFinite,
                    "F is infinite or NaN; start within its domain, and leave the line search on",
                ));
            }
            self.at.stats.jacobians += 1;
            self.system.linearize(self.t, &self.at.x).map_err(broke)?;
            if self.is_within_rounding_of_x() {
                return Ok(());
            }
            if self.at.stats.iterations >= max_iterations {
                return Err(error(ErrorKind::LimitReached, OUT_OF_ITERATIONS));
            }
            self.find_directions().map_err(broke)?;
            if self.is_lost_in_noise() {
                return Ok(());
            }
            self.search_line()?;
            self.accept_trial();
            self.at.stats.iterations += 1;
        }
    }

    fn find_directions(&mut self) -> Result<(), Breakdown> {
        self.at.stats.factorizations += 1;
        self.system.factor(GAMMA_H)?;
        let (properties, window) = (self.system.properties(), Window { earliest: self.t, latest: self.t });
        let mut cx =
            Context { system: &mut self.system, properties, stats: &mut self.at.stats, weights: &self.ones, window };
        let stage = Stage { t: self.t, gamma_h: GAMMA_H, base: &self.at.x, tolerance: 0.0 };
        let mut iteration = iteration(&mut cx, &stage, &self.at.x, &self.residual, &mut self.trial);
        self.newton.iter_mut().zip(&self.residual).for_each(|(a, f)| *a = -f);
        iteration.solve(&mut self.newton)?;
        if !max_norm(&self.newton).is_finite() {
            return Err(Breakdown::Singular);
        }
        self.update.copy_from_slice(&self.newton);
        self.solver.update(&mut iteration, &mut self.update)
    }

    /// Evaluates `F` a multiple of a direction away, and returns its norm.
    fn try_step(&mut self, direction: Direction, length: f64) -> f64 {
        let step = match direction {
            Direction::Newton => &self.newton,
            Direction::Update => &self.update,
        };
        self.trial.iter_mut().zip(&self.at.x).zip(step).for_each(|((trial, x), step)| *trial = x + length * step);
        self.at.stats.rhs_evals += 1;
        self.system.rhs(self.t, &self.trial, &mut self.trial_residual);
        weighted_norm(&self.trial_residual, &self.ones)
    }

    fn accept_trial(&mut self) {
        std::mem::swap(&mut self.at.x, &mut self.trial);
        std::mem::swap(&mut self.residual, &mut self.trial_residual);
        self.at.residuals.push(max_norm(&self.residual));
        self.recent_norms.rotate_right(1);
        self.recent_norms[0] = weighted_norm(&self.residual, &self.ones);
    }

    /// Leaves the next iterate in `trial`. Only Newton's direction is sure to descend, so the
    /// solver's update is taken whole or not at all.
    fn search_line(&mut self) -> Result<(), Error> {
        let (norm, ceiling) = (self.recent_norms[0], self.recent_norms.into_iter().fold(0.0, f64::max));
        let is_enough = |found: f64, length: f64| {
            found.is_finite() && (found < ceiling - SUFFICIENT_DECREASE * length * norm || ceiling.is_infinite())
        };
        if is_enough(self.try_step(Direction::Update, 1.0), 1.0) || !self.is_damped {
            return Ok(());
        }
        let first = i32::from(self.update == self.newton);
        for length in (first..MAX_HALVINGS).map(|halvings| 0.5f64.powi(halvings)) {
            let found = self.try_step(Direction::Newton, length);
            if self.trial == self.at.x {
                break;
            }
            if is_enough(found, length) {
                return Ok(());
            }
        }
        Err(error(ErrorKind::NoConvergence, "no step reduces F, as at a local minimum of its size; start elsewhere"))
    }

    /// Whether each `F_i` is within what rounding `x` does to it, with `F` linear on that scale.
    fn is_within_rounding_of_x(&mut self) -> bool {
        // A singular Jacobian can throw `x` so far that any `F` is within its rounding. `trial` still
        // holds the iterate before.
        let has_settled = self.at.x.iter().zip(&self.trial).all(|(x, before)| (x - before).abs() <= 1e-6 * x.abs());
        if !has_settled && self.at.residual() > 1e-3 * self.at.residuals[0] {
            return false;
        }
        self.system.magnitudes(&self.at.x, &mut self.trial);
        if !self.residual.iter().zip(&self.trial).all(|(f, size)| f.abs() <= self.tolerance.max(ROUNDING * size)) {
            return false;
        }
        self.update.iter_mut().zip(&self.at.x).for_each(|(step, x)| *step = ROUNDING * x);
        self.system.derivatives(self.t, &self.at.x, &self.update, &mut self.newton, &mut self.trial_residual);
        self.trial_residual
            .iter()
            .zip(&self.trial)
            .all(|(second, size)| second.abs() <= self.tolerance.max(1e-3 * ROUNDING * size))
    }

    /// Whether `F` is down to rounding errors of its own, such as those of a large constant term.
    /// Newton's correction is then tiny and useless, yet far beyond it `F` is reversed as predicted.
    fn is_lost_in_noise(&mut self) -> bool {
        const BEYOND: f64 = 1000.0;
        let norm = self.recent_norms[0];
        let is_tiny =
            self.newton.iter().zip(&self.at.x).all(|(a, x)| a.abs() <= NEGLIGIBLE_CORRECTION * x.abs() + ROUNDING);
        if !is_tiny || self.try_step(Direction::Newton, 1.0) < 0.5 * norm {
            return false;
        }
        self.try_step(Direction::Newton, BEYOND);
        let along = weighted_dot(&self.trial_residual, &self.residual, &self.ones) / (norm * norm);
        (along / BEYOND + 1.0).abs() < 0.1
    }
}
