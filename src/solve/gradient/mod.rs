//! The gradient of a loss, by forward sensitivities or by the adjoint.

mod adjoint;
pub(crate) mod result;

use super::ivp::builder::Ivp;
use super::ivp::options::{DerivativeOptions, GradientWay, Options};
use super::ivp::run::Run;
use super::ivp::setup::start;
use crate::model::adapters::{Function, check_dimension};
use crate::model::require_one_process;
use crate::sensitivity::transposed::is_recordable;
use adjoint::{AdjointOptions, Forward, TermGradient, unrecordable};
use halode_integrators::base::error::{Error, ErrorKind, error, with_solution};
use halode_integrators::base::solution::Solution;
use halode_integrators::base::solution::sensitivities::without_sensitivities;
use halode_integrators::base::stats::Stats;
use halode_integrators::sensitivity::adjoint::Replay;
use halode_integrators::sensitivity::trajectory::Trajectory;
use halode_integrators::step::settings::Derivatives;
use result::Gradient;

/// The bytes in which an adjoint keeps the solution, unless the user says otherwise.
const DEFAULT_MEMORY: usize = 1 << 29;
/// An adjoint costs about as much as this many sensitivities.
const ADJOINT_COST: f64 = 5.0;
/// Each term of the loss restarts the adjoint, which adds the cost of this many sensitivities.
const COST_PER_TERM: f64 = 0.8;
/// Beyond this many sensitivities, their memory decides for the adjoint.
const MOST_SENSITIVITIES: f64 = 200.0;

impl<F> Ivp<'_, F> {
    /// How [`gradient`](Self::gradient) works.
    pub fn gradient_way(mut self, way: GradientWay) -> Self {
        self.options.derivatives.way = way;
        self
    }

    /// The most bytes in which an adjoint keeps the solution, 512 MiB by default. What does not fit is computed again
    /// from checkpoints. A few vectors for each saved time, event and switch come on top.
    pub fn adjoint_memory(mut self, bytes: usize) -> Self {
        self.options.derivatives.memory = Some(bytes);
        self
    }

    /// Solves the problem, and differentiates a loss by all parameters and all components of `y0`.
    ///
    /// The loss is a sum over the times of [`save_at`](Self::save_at) that the solve reaches, or else one term at
    /// the final time. `term(i, y, derivative)` is called once for each, in order. It returns term `i` for the state
    /// `y`, and writes its derivative by `y`, which arrives zeroed.
    ///
    /// ```
    /// use halode::{Ivp, ParametricOde, Scalar};
    ///
    /// struct Decay;
    ///
    /// impl ParametricOde for Decay {
    ///     fn rhs<S: Scalar>(&self, _t: S, y: &[S], p: &[S], dy: &mut [S]) {
    ///         dy[0] = -p[0] * y[0];
    ///     }
    /// }
    ///
    /// let (times, data) = ([1.0, 2.0], [0.4, 0.1]);
    /// let gradient = Ivp::parametric(Decay, &[1.0], &[0.5], (0.0, 2.0)).save_at(&times).gradient(|i, y, derivative| {
    ///     derivative[0] = y[0] - data[i];
    ///     0.5 * (y[0] - data[i]).powi(2)
    /// })?;
    /// assert!((gradient.parameters()[0] + 0.32236).abs() < 1e-5);
    /// # Ok::<(), halode::Error>(())
    /// ```
    ///
    /// # Errors
    /// Those of [`solve`](Self::solve), a term that is not finite, or a solution that has no derivative.
    pub fn gradient(mut self, mut term: impl FnMut(usize, &[f64], &mut [f64]) -> f64) -> Result<Gradient, Error> {
        gradient(self.options, &mut *self.holder, &mut term)
    }
}

/// `loss(i, y, derivative)`, as in [`Ivp::gradient`].
type Loss<'a> = &'a mut dyn FnMut(usize, &[f64], &mut [f64]) -> f64;

/// The loss at the saved states, and the derivative of each term by its state.
fn evaluate(loss: Loss<'_>, solution: &Solution) -> Result<(f64, Vec<TermGradient>), Error> {
    let (mut sum, mut terms) = (0.0, Vec::new());
    for (index, (t, y)) in solution.iter().enumerate() {
        let mut term = vec![0.0; y.len()];
        sum += loss(index, y, &mut term);
        if !(sum.is_finite() && term.iter().all(|entry| entry.is_finite())) {
            let message = format!("term {index} of the loss, at t = {t}, or its derivative is not finite");
            return Err(error(ErrorKind::NotFinite, message));
        }
        terms.push(term);
    }
    Ok((sum, terms))
}

/// The way that the user has named, or else the cheaper of those that are possible.
fn choose_way(options: &Options<'_>, f: &mut dyn Function) -> Result<GradientWay, Error> {
    let (settings, is_implicit) = (&options.settings, options.slope0.is_some());
    let terms = settings.saving.times.as_ref().map_or(1, Vec::len);
    let inputs = (f.parameter_values().len() + settings.y0.len()) as f64;
    let adjoint_cost = (ADJOINT_COST + COST_PER_TERM * terms as f64).min(MOST_SENSITIVITIES);
    match options.derivatives.way {
        GradientWay::Forward => Ok(GradientWay::Forward),
        GradientWay::Adjoint if is_implicit => {
            Err(error(ErrorKind::Unsupported, "an implicit DAE has no adjoint; use GradientWay::Forward"))
        }
        GradientWay::Auto if inputs <= adjoint_cost || is_implicit => Ok(GradientWay::Forward),
        _ if is_recordable(f, settings.span.0, &settings.y0) => Ok(GradientWay::Adjoint),
        GradientWay::Auto => Ok(GradientWay::Forward),
        GradientWay::Adjoint => Err(unrecordable()),
    }
}

fn gradient(mut options: Options<'_>, f: &mut dyn Function, loss: Loss<'_>) -> Result<Gradient, Error> {
    let n = options.settings.y0.len();
    require_one_process(options.comm, "a gradient")?;
    check_dimension(f, "y0", n)?;
    if options.settings.saving.steps {
        let message = "gradient cannot sum over save_steps, whose times change with the parameters; use save_at";
        return Err(error(ErrorKind::Unsupported, message));
    }
    let way = choose_way(&options, f)?;
    let memory = options.derivatives.memory.unwrap_or(DEFAULT_MEMORY.max(Trajectory::ample_memory(n)));
    (options.derivatives, options.settings.is_for_loss) = (DerivativeOptions::default(), true);
    if way == GradientWay::Forward { by_sensitivities(options, f, loss) } else { by_adjoint(options, memory, f, loss) }
}

/// Sums each term's derivative times the sensitivities at its time.
fn by_sensitivities(mut options: Options<'_>, f: &mut dyn Function, loss: Loss<'_>) -> Result<Gradient, Error> {
    let count = f.parameter_values().len() + options.settings.y0.len();
    options.derivatives.inputs = Some((0..count).collect());
    let solution = start(options, f)?.finish(f)?;
    let (loss, terms) = evaluate(loss, &solution).map_err(|failure| with_solution(failure, solution.clone()))?;
    let by_input = |input: usize| {
        let pairs =
            terms.iter().enumerate().flat_map(|(index, term)| term.iter().zip(solution.sensitivity(index, input)));
        pairs.fold(0.0, |sum, (term, s)| sum + term * s)
    };
    let (by_inputs, way) = ((0..count).map(by_input).collect(), GradientWay::Forward);
    Ok(Gradient { loss, by_inputs, solution: without_sensitivities(solution), way, adjoint_stats: Stats::default() })
}

/// Solves forward while recording the trajectory in `memory` bytes, and then solves the adjoint backward.
fn by_adjoint(
    mut options: Options<'_>,
    memory: usize,
    f: &mut dyn Function,
    loss: Loss<'_>,
) -> Result<Gradient, Error> {
    options.settings.derivatives = Derivatives::Recorded(memory);
    let (method, linear) = (options.method, options.linear.solver);
    let (t0, max_steps) = (options.settings.span.0, options.settings.max_steps);
    let Run { driver, mut system, .. } = start(options, f)?;
    let adjoint = AdjointOptions { method, linear, max_steps, is_autonomous: system.algebra.is_autonomous() };
    let (solution, replay) = system.with_system(f, |system| Replay::finish(driver, system))?;
    let forward = &mut Forward { replay, system };
    let outcome = evaluate(loss, &solution)
        .and_then(|(loss, terms)| Ok((loss, adjoint.solve(f, forward, &solution, t0, &terms)?)));
    match outcome {
        Ok((loss, (by_inputs, adjoint_stats))) => {
            Ok(Gradient { loss, by_inputs, solution, way: GradientWay::Adjoint, adjoint_stats })
        }
        Err(failure) => Err(with_solution(failure, solution)),
    }
}
