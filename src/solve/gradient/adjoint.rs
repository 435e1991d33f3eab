//! The adjoint of a solve (Cao, Li, Petzold and Serban, 2003).
//!
//! It solves `Mᵀ λ' = -Jᵀ λ` and `μ' = -(∂f/∂p)ᵀ λ` backward, from 0 at the final time. At any time, a change `δy` of the state and
//! `δp` of the parameters changes the later terms of the loss by `λᵀ M δy + μᵀ δp`. So each term adds its derivative to `Mᵀ λ` as
//! the adjoint passes its time, and at the start `μ` and `Mᵀ λ` are the gradient.

use crate::model::adapters::Function;
use crate::model::derivatives::Point;
use crate::model::domain::Resolution;
use crate::nonlinear::Newton;
use crate::sensitivity::extended::Extended;
use crate::sensitivity::extension::Extension;
use crate::sensitivity::transposed::{Along, Linearization, Transposed};
use crate::solve::ivp::run::SystemParts;
use crate::system::algebra::{Algebra, BoundSystem};
use crate::system::choice::LinearOptions;
use halode_integrators::base::context::Window;
use halode_integrators::base::error::{Error, ErrorKind, error, with_components, with_prefix};
use halode_integrators::base::linear::LinearSolver;
use halode_integrators::base::method::Method;
use halode_integrators::base::solution::Solution;
use halode_integrators::base::stats::Stats;
use halode_integrators::base::system::System;
use halode_integrators::base::tolerance::usable_rtol;
use halode_integrators::base::vector::{add_scaled, max_norm};
use halode_integrators::message;
use halode_integrators::run::settings::Settings;
use halode_integrators::sensitivity::adjoint::{BackwardSolve, Replay};
use halode_integrators::step::settings::Derivatives;

/// The adjoint's `atol` is this share of `rtol` times its typical size.
const ATOL_SHARE: f64 = 1e-2;
/// Up to this many unknowns, the adjoint is solved by a one-step method. That is cheaper than a BDF, as each term of the loss is a restart.
const SMALL: usize = 8;

/// The derivative of a term of the loss by its state.
pub(crate) type TermGradient = Vec<f64>;

/// The user's choices that also hold for the adjoint.
pub(crate) struct AdjointOptions {
    pub method: Option<Method>,
    pub linear: LinearSolver,
    pub max_steps: usize,
    pub is_autonomous: bool,
}

/// The finished forward solve, which can repeat parts of itself.
pub(crate) struct Forward<'a> {
    pub replay: Replay<'a>,
    pub system: SystemParts<'a>,
}

/// An adjoint solve in progress.
struct Adjoint<'r, 'a> {
    f: &'r mut dyn Function,
    forward: &'r mut Forward<'a>,
    linearization: Linearization,
    algebra: Algebra<'static>,
    extension: Extension,
    solve: BackwardSolve,
    /// The time that the adjoint has reached.
    t: f64,
}

impl AdjointOptions {
    /// Returns the derivative of the loss by each input, and the work of the backward solve.
    pub fn solve(
        self,
        f: &mut dyn Function,
        forward: &mut Forward<'_>,
        solution: &Solution,
        start: f64,
        terms: &[TermGradient],
    ) -> Result<(Vec<f64>, Stats), Error> {
        let (resolution, n) = (forward.system.algebra.work.resolution().clone(), solution.final_state().len());
        let size =
            |i: usize, y: f64| y.abs() + resolution.atol_of(i) / usable_rtol(resolution.rtol) + f64::MIN_POSITIVE;
        // The size of the loss is the largest change of a term when one component changes by its own size.
        let effects = terms
            .iter()
            .zip(solution.iter())
            .flat_map(|(term, (_, y))| (0..n).map(move |i| term[i].abs() * size(i, y[i])));
        let loss_size = effects.fold(0.0, f64::max);
        if loss_size == 0.0 {
            return Ok((vec![0.0; f.parameter_values().len() + n], Stats::default()));
        }
        let peaks = forward.replay.trajectory().peaks();
        let largest = max_norm(peaks);
        // A component that never exceeds its `atol` has no size of its own, and gets that of the largest.
        let own_or_largest =
            |(i, &peak): (usize, &f64)| size(i, if peak > resolution.atol_of(i) { peak } else { largest });
        let sizes: Vec<f64> = peaks.iter().enumerate().map(own_or_largest).collect();
        let mut adjoint =
            self.set_up(f, forward, solution, start, loss_size, &sizes).map_err(|failure| in_adjoint(failure, n))?;
        match adjoint.run_back(solution, start, terms) {
            Ok(()) => Ok((adjoint.gradient(), adjoint.solve.stats())),
            Err(_) if adjoint.linearization.is_spoiled => Err(unrecordable()),
            Err(failure) => Err(in_adjoint(failure, n)),
        }
    }

    fn set_up<'r, 'a>(
        self,
        f: &'r mut dyn Function,
        forward: &'r mut Forward<'a>,
        solution: &Solution,
        start: f64,
        loss_size: f64,
        sizes: &[f64],
    ) -> Result<Adjoint<'r, 'a>, Error> {
        let (n, t, forward_resolution) =
            (sizes.len(), solution.final_time(), forward.system.algebra.work.resolution().clone());
        // `λ_i` is the change of the loss for a unit of `(M y)_i`, so its size is that of the loss over that of the row.
        let (mut masses, mut rates, rtol) = (vec![0.0; n], vec![0.0; n], usable_rtol(forward_resolution.rtol));
        let mut system = BoundSystem { f, algebra: &mut forward.system.algebra };
        system.mass_magnitudes(sizes, &mut masses);
        if masses.contains(&0.0) {
            system.magnitudes(sizes, &mut rates);
        }
        let row_size = |(&mass, rate): (&f64, f64)| {
            [mass, rate * (t - start).abs()].into_iter().find(|size| size.is_normal()).unwrap_or(1.0)
        };
        // The cap keeps `atol` finite for a row whose size is near underflow.
        let atol: Vec<f64> =
            masses.iter().zip(rates).map(|row| (ATOL_SHARE * rtol * loss_size / row_size(row)).min(1e200)).collect();
        let mut settings = Settings::new(&vec![0.0; n], (t, start));
        (settings.rtol, settings.atol, settings.max_steps, settings.finds_switches) =
            (rtol, atol.clone().into(), self.max_steps, false);
        (settings.parameters, settings.derivatives) = (f.parameter_values().to_vec(), Derivatives::Adjoint(loss_size));
        let solver = if matches!(self.linear, LinearSolver::Spectral | LinearSolver::Multigrid) {
            LinearSolver::Auto
        } else {
            self.linear
        };
        let (mass, options) = (
            forward.system.algebra.mass.as_ref().map(|mass| mass.transposed()),
            LinearOptions { solver, ..Default::default() },
        );
        let (mut linearization, last) = (Linearization::new(forward_resolution), forward.replay.last_call_time());
        if self.is_autonomous {
            linearization.use_graph(f, last, solution.final_state());
        }
        let transposed = &mut Transposed::new(
            f,
            Along::Point { t: last, y: solution.final_state(), forcing: &[] },
            &mut linearization,
        );
        let resolution = Resolution { atol, rtol, ..Resolution::uniform(n, 1.0) };
        let mut algebra = Algebra::new(transposed, Point { t, y: &settings.y0 }, mass, false, options, resolution)?;
        let head = BoundSystem { f: transposed, algebra: &mut algebra };
        let mut extension = Extension::quadratures(&head, settings.parameters.len(), self.is_autonomous);
        let method = self.method.unwrap_or(if n <= SMALL { Method::Rodas5P } else { Method::Qndf });
        let solve = BackwardSolve::new(
            settings,
            method,
            Box::new(Newton::default()),
            &mut Extended { head, extension: &mut extension },
        )?;
        linearization.expect_repeated_times(!method.uses_nonlinear_solver());
        Ok(Adjoint { f, forward, linearization, algebra, extension, solve, t })
    }
}

/// Says that a failure is one of the adjoint, and what its components stand for.
fn in_adjoint(failure: Error, n: usize) -> Error {
    let failure = with_components(failure, |component| {
        let index = component.index();
        let name = index.checked_sub(n).map_or(format!("y[{index}]"), |j| format!("p[{j}]"));
        Some(message![component, format!(" (the derivative of the loss by {name})")])
    });
    with_prefix(failure, "in the adjoint, ")
}

impl Adjoint<'_, '_> {
    /// Goes back over one smooth segment after another, with the terms within each and the jump condition at its start.
    fn run_back(&mut self, solution: &Solution, start: f64, terms: &[TermGradient]) -> Result<(), Error> {
        let (mut terms_left, mut latest) = (terms.len(), self.forward.replay.last_call_time());
        let (n, count) = (solution.final_state().len(), self.f.parameter_values().len());
        let mut by_inputs = vec![0.0; count + n];
        loop {
            let jump = self.forward.replay.trajectory().last_jump();
            let (from, earliest, saved) = jump.map_or((start, start, 0), |jump| (jump.t, jump.sides[1], jump.saved));
            let (window, mut at_end) =
                (Window { earliest: earliest.min(latest), latest: earliest.max(latest) }, vec![0.0; n]);
            for index in (saved..terms_left).rev() {
                let t = solution.times()[index].clamp(from.min(self.t), from.max(self.t));
                self.go_back_to(t, window)?;
                self.add_impulse(t.clamp(window.earliest, window.latest), solution.state(index), &terms[index])?;
                add_scaled(&mut at_end, 1.0, &terms[index]);
            }
            self.go_back_to(from, window)?;
            let Some(jump) = self.forward.replay.trajectory_mut().leave_segment() else {
                return Ok(());
            };
            // If a terminal event ended the solve, this last segment has only the term at the final time, which moves with that time.
            jump.pull_back(&self.gradient()[count..], &at_end, &mut by_inputs);
            add_scaled(self.solve.state_mut().1, 1.0, &by_inputs[..count]);
            self.add_impulse(jump.called_at, &jump.before, &by_inputs[count..])?;
            (terms_left, latest) = (saved, jump.sides[0]);
        }
    }

    /// Integrates the adjoint back to `target`, within one segment. `f` may be called in the `window`.
    fn go_back_to(&mut self, target: f64, window: Window) -> Result<(), Error> {
        if self.solve.state().0.iter().all(|&adjoint| adjoint == 0.0) {
            self.t = target;
        }
        let (direction, mut needs_span) = ((target - self.t).signum(), true);
        while self.t != target {
            let Forward { replay, system } = self.forward;
            let earliest = system.with_system(self.f, |system| replay.restore(system, self.t))?;
            if earliest == self.t {
                return Err(error(ErrorKind::TooLarge, "the steps here are too many for adjoint_memory; raise it"));
            }
            let until = if (target - earliest) * direction > 0.0 { earliest } else { target };
            let trajectory = replay.trajectory();
            if trajectory.earliest().is_some() {
                if std::mem::take(&mut needs_span) {
                    self.solve.set_span((self.t - trajectory.origin(), target - trajectory.origin()));
                }
                let f = &mut Transposed::new(self.f, Along::Trajectory(trajectory, window), &mut self.linearization);
                let system = &mut Extended {
                    head: BoundSystem { f, algebra: &mut self.algebra },
                    extension: &mut self.extension,
                };
                self.solve.advance_to(system, trajectory, until - trajectory.origin())?;
            } else {
                needs_span = true;
            }
            self.t = until;
        }
        Ok(())
    }

    /// Adds a term of the loss, whose derivative by the state `y` is `forcing`.
    ///
    /// In a DAE the algebraic components depend on the parameters, so the term changes `μ` as well as `λ`. Both changes are the
    /// slope of the adjoint equations with `forcing` added, at the consistent state nearest to 0.
    fn add_impulse(&mut self, t: f64, y: &[f64], forcing: &[f64]) -> Result<(), Error> {
        if forcing.iter().all(|&entry| entry == 0.0) {
            return Ok(());
        }
        if self.algebra.mass.is_none() {
            add_scaled(self.solve.state_mut().0, 1.0, forcing);
            return Ok(());
        }
        let f = &mut Transposed::new(self.f, Along::Point { t, y, forcing }, &mut self.linearization);
        self.solve.add_slope_at_zero(&mut Extended {
            head: BoundSystem { f, algebra: &mut self.algebra },
            extension: &mut self.extension,
        })
    }

    /// `μ` followed by `Mᵀ λ`: the derivatives of the later terms by the parameters and by the state.
    fn gradient(&self) -> Vec<f64> {
        let (adjoint, by_parameters) = self.solve.state();
        let mut gradient = [by_parameters, adjoint].concat();
        self.algebra.mass.iter().for_each(|mass| mass.times(adjoint, &mut gradient[by_parameters.len()..]));
        gradient
    }
}

/// The error for a function whose operations cannot be recorded.
pub(super) fn unrecordable() -> Error {
    let message = "the adjoint records f, so that must be generic, run on one thread, and take under 30 million operations; \
                   use GradientWay::Forward";
    error(ErrorKind::Unsupported, message)
}
