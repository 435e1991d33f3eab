//! What an engine starts from: a consistent state, its slope, and a first step.

mod euler;
mod projector;

use crate::base::context::{Context, Window};
use crate::base::error::{Error, ErrorKind, error};
use crate::base::message::Component;
use crate::base::system::Breakdown;
use crate::base::vector;
use crate::message;
use crate::nonlinear::StageSolver;
use crate::nonlinear::damped::{Failure, Problem};
use projector::Projector;

pub(crate) struct Start {
    /// `y'`.
    pub slope: Vec<f64>,
    /// If the slope came from short steps, and not from the projector: the longest of them.
    pub foothold: Option<f64>,
    f: Vec<f64>,
    /// Nothing if `y'` is at hand as `M⁻¹ f`.
    projector: Option<Projector>,
    trial: Vec<f64>,
    change: Vec<f64>,
    scratch: Vec<f64>,
}

pub(crate) fn inconsistent(failure: impl Into<Failure>) -> Error {
    let (cause, advice) = match failure.into() {
        Failure::Broke(Breakdown::Singular) => (
            "the algebraic equations do not determine the algebraic components".to_string(),
            "if the DAE has index 2 or 3, declare that with component_index; if not, give the algebraic components a closer guess",
        ),
        failure @ Failure::Broke(Breakdown::NoLinearConvergence) => {
            (failure.to_string(), "try a better preconditioner or a direct linear solver")
        }
        failure => (
            failure.to_string(),
            "check that the algebraic equations have a solution, and give the algebraic components a closer guess; \
             an index of 2 or 3 must be declared with component_index",
        ),
    };
    error(ErrorKind::Inconsistent, format!("no consistent state was found, because {cause}")).advise(advice)
}

impl Start {
    pub fn new(n: usize, has_constraints: bool) -> Self {
        let (vector, projector) = (|| vec![0.0; n], has_constraints.then(|| Projector::new(n)));
        Self {
            slope: vector(),
            foothold: None,
            f: vector(),
            projector,
            trial: vector(),
            change: vector(),
            scratch: vector(),
        }
    }

    /// A vector that nothing reads between two calls.
    pub fn spare(&mut self) -> &mut [f64] {
        &mut self.trial
    }

    /// Checks that `f` is finite at a state.
    pub fn check(&mut self, cx: &mut Context<'_>, t: f64, y: &[f64]) -> Result<(), Error> {
        cx.whole_rhs(t, y, &mut self.f, &mut self.scratch);
        let fault = |i: usize| {
            let message = message![
                "the right-hand side ",
                Component::Rhs(i),
                format!(" is {} at the starting state; it must be finite", self.f[i])
            ];
            Err(error(ErrorKind::NotFinite, message))
        };
        cx.comm().agree(self.f.iter().position(|f| !f.is_finite()).map_or(Ok(()), fault))
    }

    /// `f` at a jump, as seen from the window `before` it and from the present one.
    pub fn both_sides(&mut self, cx: &mut Context<'_>, before: Window, t: f64, y: &[f64]) -> [&[f64]; 2] {
        let after = std::mem::replace(&mut cx.window, before);
        cx.whole_rhs(t, y, &mut self.trial, &mut self.scratch);
        cx.window = after;
        cx.whole_rhs(t, y, &mut self.change, &mut self.scratch);
        [&self.trial, &self.change]
    }

    /// `y'` at a state given component by component, if there are no constraints.
    pub fn slope_at(&mut self, cx: &mut Context<'_>, t: f64, y: impl Fn(usize) -> f64) -> &[f64] {
        self.trial.iter_mut().enumerate().for_each(|(i, trial)| *trial = y(i));
        cx.whole_rhs(t, &self.trial, &mut self.change, &mut self.scratch);
        cx.system.solve_mass(&mut self.change);
        &self.change
    }

    /// Makes `y` consistent, right after [`check`](Self::check), and returns how far it moved, in
    /// tolerances. `reach` is the signed time to the next stop; `f` is called at `t` alone.
    pub fn settle(
        &mut self,
        cx: &mut Context<'_>,
        stages: &mut StageSolver<'_>,
        t: f64,
        y: &mut [f64],
        reach: f64,
    ) -> Result<f64, Error> {
        let Some(projector) = &mut self.projector else { return Ok(0.0) };
        projector.pose(t, y, reach);
        self.trial.copy_from_slice(y);
        stages.solve_damped(cx, projector, &mut self.trial).map_err(inconsistent)?;
        let moved = cx.distance(&self.trial, y);
        y.copy_from_slice(&self.trial);
        cx.rhs(t, y, &mut self.f);
        Ok(moved)
    }

    /// As [`settle`](Self::settle), for equations that are linear in all that is not consistent yet. Their terms may
    /// cancel to nothing, so no size of a correction would tell that they are solved.
    pub fn settle_linear(&mut self, cx: &mut Context<'_>, t: f64, y: &mut [f64], reach: f64) -> Result<f64, Error> {
        let Some(projector) = &mut self.projector else { return Ok(0.0) };
        projector.pose(t, y, reach);
        self.trial.copy_from_slice(y);
        projector.linearize(cx, y, &mut self.change).map_err(inconsistent)?;
        for is_refinement in [false, true] {
            if is_refinement {
                projector.stage().residual(cx, y, &mut self.change, &mut self.scratch);
            }
            projector.correct(cx, y, &mut self.change).map_err(inconsistent)?;
            vector::add_scaled(y, -1.0, &self.change);
        }
        self.check(cx, t, y).map(|()| cx.distance(&self.trial, y))
    }

    /// Sets `slope`, right after [`settle`](Self::settle). `f` is called within the signed time `remaining`.
    pub fn find_slope(&mut self, cx: &mut Context<'_>, t: f64, y: &[f64], remaining: f64) -> Result<(), Error> {
        if self.foothold.is_some() {
            return Ok(());
        }
        let Some(projector) = &mut self.projector else {
            self.slope.copy_from_slice(&self.f);
            cx.system.solve_mass(&mut self.slope);
            return Ok(());
        };
        cx.time_derivative(t, y, &self.f, 1e-3 * remaining, &mut self.slope);
        projector.find_slope(cx, y, &self.f, &mut self.slope).map_err(inconsistent)
    }

    /// The magnitude of a first step whose error estimate grows as `h^power`, after Hairer, Nørsett
    /// and Wanner (section II.4), but free of the unit of time. `f` is called within the magnitude `remaining`.
    pub fn first_step(
        &mut self,
        cx: &mut Context<'_>,
        t: f64,
        y: &[f64],
        reach: f64,
        remaining: f64,
        power: f64,
    ) -> f64 {
        if let Some(h) = self.foothold {
            return h;
        }
        let speed = cx.norm(&self.slope);
        let probe = (0.01 * cx.norm(y).max(1.0) / speed).min(1e-3 * reach.abs()).min(remaining).max(f64::MIN_POSITIVE);
        vector::combine_from(&mut self.trial, y, &[probe * reach.signum()], &self.slope);
        cx.whole_rhs(t + probe * reach.signum(), &self.trial, &mut self.change, &mut self.scratch);
        vector::add_scaled(&mut self.change, -1.0, &self.f);
        cx.system.solve_mass(&mut self.change);
        let is_solved = self.projector.as_mut().is_none_or(|it| it.solve_mass(cx, y, &mut self.change).is_ok());
        let change = cx.norm(&self.change);
        if !(is_solved && change.is_finite()) {
            return probe;
        }
        let euler = (probe / change).sqrt();
        // Each further derivative is taken to be larger by one over this time.
        let time_scale = probe * speed / change;
        let gain = (time_scale / euler).max(1.0).powf(1.0 - 2.0 / power);
        (0.5 * euler * gain).min(100.0 * probe).min(0.01 * reach.abs()).max(f64::MIN_POSITIVE)
    }
}
