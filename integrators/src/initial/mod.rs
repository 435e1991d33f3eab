//! What a method starts from: a consistent state, its slope and a first step size.
//!
//! They are needed at the start of a solve, and after every event or discontinuity. A state is consistent if it satisfies the
//! algebraic equations. The differential part `M y` is kept as it was given.

mod euler;
mod index_one;
mod projector;
mod state_only;
pub(crate) mod workspace;

use crate::base::error::{Error, ErrorKind, invalid};
use crate::base::message::Component;
use crate::message;
use index_one::IndexOne;
use state_only::StateOnly;
use workspace::Workspace;

/// How the algebraic equations are solved.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Strategy {
    /// By a damped Newton iteration, for index 1.
    Newton,
    /// By one linear solve, for an adjoint.
    Linear,
    /// The state by Newton's method, and then its sensitivities by a linear solve. At a poor guess they would mislead the
    /// iteration.
    StateThenSensitivities,
    /// As the limit of Euler steps. Newton's method is tried first, unless an index above 1 is declared.
    EulerLimit,
}

/// Finds consistent initial values.
pub(crate) struct Initializer {
    strategy: Strategy,
    equations: IndexOne,
    /// Made when it is first needed.
    state_only: Option<Box<StateOnly>>,
    /// `y'` at the last restart.
    slope: Vec<f64>,
    /// The longest Euler step, if the last consistent state came from such steps.
    euler_step: Option<f64>,
    /// How many components, at the end of the state, every rank has a copy of.
    copies: usize,
}

impl Initializer {
    /// For a state that has the length `total` with its derivatives.
    pub fn new(strategy: Strategy, total: usize, has_constraints: bool, copies: usize) -> Self {
        let equations = IndexOne::new(total, has_constraints);
        Self { strategy, equations, state_only: None, slope: vec![0.0; total], euler_step: None, copies }
    }

    /// `y'` at the last restart.
    pub fn slope(&self) -> &[f64] {
        &self.slope
    }

    /// The slope, for a restart that takes it from the last step instead.
    pub fn slope_mut(&mut self) -> &mut [f64] {
        &mut self.slope
    }

    /// Whether the last consistent state came from Euler steps, as it does above index 1.
    pub fn has_used_euler_steps(&self) -> bool {
        self.euler_step.is_some()
    }

    /// Makes `y` consistent, and returns how far it moved, in tolerances. The weights must be those of `y`.
    pub fn make_consistent(&mut self, work: &mut Workspace<'_, '_>, y: &mut [f64]) -> Result<f64, Error> {
        self.check_copies(work, y)?;
        let state_moved = (self.strategy == Strategy::StateThenSensitivities).then(|| self.solve_state_first(work, y));
        let (state_moved, time) = (state_moved.transpose()?, work.time);
        let (mut cx, _, [scratch, ..]) = work.parts();
        self.equations.evaluate(&mut cx, time.t, y, scratch).or_else(|failure| {
            // A state that the steps have led to may lie just outside the domain of `f`. One that the user gave may not.
            let may_retry = cx.stats.steps > 0 && cx.system.extend_domain();
            if may_retry { self.equations.evaluate(&mut cx, time.t, y, scratch) } else { Err(failure) }
        })?;
        self.euler_step = None;
        match self.strategy {
            Strategy::Newton => self.solve_by_newton(work, y),
            Strategy::Linear | Strategy::StateThenSensitivities => {
                let (mut cx, _, scratch) = work.parts();
                let moved = self.equations.solve_linear_constraints(&mut cx, time, y, scratch)?;
                Ok(state_moved.unwrap_or(moved))
            }
            Strategy::EulerLimit => self.solve_any_index(work, y),
        }
    }

    fn check_copies(&self, work: &Workspace<'_, '_>, y: &[f64]) -> Result<(), Error> {
        let (comm, n, weights) = (work.state.properties.comm, work.weights.state_length(), work.weights.values());
        let differs = |&i: &usize| comm.any((comm.max(y[i]) - y[i]) * weights[i] > 1.0);
        let Some(i) = (n - self.copies..n).find(differs) else { return Ok(()) };
        let cause = message![Component::State(i), " differs between ranks"];
        Err(invalid(cause).advise("each has a copy of it, so give all the same value"))
    }

    fn solve_by_newton(&mut self, work: &mut Workspace<'_, '_>, y: &mut [f64]) -> Result<f64, Error> {
        let mut solve = |work: &mut Workspace<'_, '_>, y: &mut [f64]| {
            let time = work.time;
            let (mut cx, stages, [trial, ..]) = work.parts();
            self.equations
                .solve_constraints(&mut cx, time, y, trial, |cx, problem, z| stages.solve_damped(cx, problem, z))
        };
        let moved = solve(work, y)?;
        if moved > 1.0 {
            // The weights were those of a poor guess, so the result may not yet meet the tolerance.
            work.weights.update(y)?;
            solve(work, y)?;
        }
        Ok(moved)
    }

    fn solve_state_first(&mut self, work: &mut Workspace<'_, '_>, z: &mut [f64]) -> Result<f64, Error> {
        let (t, mut y) = (work.time.t, z[..work.weights.state_length()].to_vec());
        let moved = self.make_state_consistent(work, t, &mut y, None).map_err(|failure| match failure.kind() {
            ErrorKind::Inconsistent if work.weights.index_scaling().is_some() => failure.advise(
                "sensitivities need equations that determine every slope that appears, and storage that has a slope",
            ),
            _ => failure,
        })?;
        z[..y.len()].copy_from_slice(&y);
        work.weights.update(z).map(|()| moved)
    }

    fn solve_any_index(&mut self, work: &mut Workspace<'_, '_>, y: &mut [f64]) -> Result<f64, Error> {
        let given = y.to_vec();
        if !work.weights.has_declared_index() && self.solve_by_newton(work, y).is_ok() {
            // The unknown slopes of an implicit DAE were mere guesses, so their move does not count.
            let visible = y.len() - work.weights.index_scaling().map_or(0, |scaling| scaling.slopes_of().len());
            return Ok(work.state.properties.comm.distance(&y[..visible], &given, work.weights.values()));
        }
        y.copy_from_slice(&given);
        let has_given = work.state.stats.steps == 0;
        let consistent = euler::make_consistent(work, y, &mut self.slope, has_given)?;
        self.euler_step = Some(consistent.step);
        Ok(consistent.moved)
    }

    /// Makes a state without derivatives consistent at the time `t`, and returns how far it moved, in tolerances. Writes `y'`
    /// if that is wanted. It leaves the values of the last restart alone.
    pub fn make_state_consistent(
        &mut self,
        work: &mut Workspace<'_, '_>,
        t: f64,
        y: &mut [f64],
        slope: Option<&mut [f64]>,
    ) -> Result<f64, Error> {
        let new = || Box::new(StateOnly::new(y.len(), work.state.properties.has_constraints));
        self.state_only.get_or_insert_with(new).solve(work, t, y, slope)
    }

    /// Sets the slope, right after [`make_consistent`](Self::make_consistent). `f` is called within the signed time `remaining`.
    pub fn find_slope(&mut self, work: &mut Workspace<'_, '_>, y: &[f64], remaining: f64) -> Result<(), Error> {
        if self.euler_step.is_some() {
            return Ok(());
        }
        let t = work.time.t;
        self.equations.find_slope(&mut work.parts().0, t, y, remaining, &mut self.slope)
    }

    /// Sets the slope to that of linear equations at the consistent state nearest to 0.
    pub fn find_slope_at_zero(&mut self, work: &mut Workspace<'_, '_>) -> Result<(), Error> {
        let (time, mut y) = (work.time, vec![0.0; self.slope.len()]);
        let (mut cx, _, scratch) = work.parts();
        self.equations.evaluate(&mut cx, time.t, &y, scratch[0])?;
        self.equations.solve_linear_constraints(&mut cx, time, &mut y, scratch)?;
        self.equations.find_slope(&mut cx, time.t, &y, time.to_stop, &mut self.slope)
    }

    /// The magnitude of a first step, right after [`find_slope`](Self::find_slope), for a method whose error estimate grows as
    /// `h^power`. `f` is called within the magnitude `remaining`.
    pub fn first_step(&mut self, work: &mut Workspace<'_, '_>, y: &[f64], remaining: f64, power: f64) -> f64 {
        let time = work.time;
        let (mut cx, _, scratch) = work.parts();
        self.euler_step
            .unwrap_or_else(|| self.equations.first_step(&mut cx, time, [y, &self.slope], remaining, power, scratch))
    }
}
