//! The calls that differentiate an initial value problem.

use super::builder::Ivp;
use super::run::Run;
use super::setup::Setup;
use crate::model::adapters::{Function, check_dimension};
use crate::model::parametric::Parametric;
use crate::model::{ParametricOde, require_one_process};
use crate::sensitivity::transposed::is_recordable;
use crate::solve::gradient::adjoint::{Backward, Forward, Term};
use crate::solve::gradient::{Gradient, GradientWay, unrecordable};
use halode_integrators::base::error::{Error, ErrorKind, error, invalid, with_solution};
use halode_integrators::base::solution::Solution;
use halode_integrators::base::solution::sensitivities::without_sensitivities;
use halode_integrators::base::stats::Stats;
use halode_integrators::sensitivity::adjoint::Replay;
use halode_integrators::sensitivity::trajectory::Trajectory;
use halode_integrators::step::settings::Derivatives;

const DEFAULT_MEMORY: usize = 1 << 29;
/// An adjoint costs about as much as this many sensitivities, and each saved time adds this many.
const ADJOINT_PRICE: f64 = 5.0;
const PRICE_PER_TERM: f64 = 0.8;
/// Beyond this many, their memory decides.
const MOST_SENSITIVITIES: f64 = 200.0;

/// What the user has asked of the derivatives.
#[derive(Default)]
pub(super) struct DerivativeOptions {
    wants_all: bool,
    inputs: Option<Vec<usize>>,
    way: GradientWay,
    memory: Option<usize>,
}

impl DerivativeOptions {
    /// The inputs of the forward sensitivities, if any are wanted.
    pub fn inputs(&self, parameters: usize, n: usize) -> Result<Option<Vec<usize>>, Error> {
        let all = if parameters == 0 { 0..n } else { 0..parameters };
        let mut inputs: Vec<usize> =
            all.filter(|_| self.wants_all).chain(self.inputs.iter().flatten().copied()).collect();
        inputs.sort_unstable();
        inputs.dedup();
        match inputs.last() {
            Some(&input) if input >= parameters + n => Err(invalid(format!(
                "sensitivities_to names input {input}, but there are {parameters} parameters and then {n} components of y0"
            ))),
            last => Ok(last.is_some().then_some(inputs)),
        }
    }
}

impl<'a, F: ParametricOde + 'a> Ivp<'a, F> {
    /// As [`new`](Self::new), for a right-hand side with the parameters `p`.
    pub fn parametric(ode: F, y0: &[f64], p: &[f64], span: (f64, f64)) -> Self {
        Self { holder: Box::new(Parametric::new(ode, p)), setup: Setup::new(y0, span) }
    }
}

impl<F> Ivp<'_, F> {
    /// Also computes the derivative of the solution by each parameter, or by each component of `y0` if there are
    /// none; see [`Solution::sensitivity`]. They are under error control, in the units of each.
    ///
    /// Event functions and resets are then differentiated by calling them, so they must keep no state of their own.
    pub fn sensitivities(mut self) -> Self {
        self.setup.derivatives.wants_all = true;
        self
    }

    /// Adds sensitivities to these inputs. Input `j` is `p[j]`, and input `p.len() + i` is `y0[i]`.
    pub fn sensitivities_to(mut self, inputs: &[usize]) -> Self {
        self.setup.derivatives.inputs.get_or_insert_default().extend_from_slice(inputs);
        self
    }

    /// Adds sensitivities to all components of `y0`.
    pub fn initial_sensitivities(self) -> Self {
        let first = self.holder.parameter_values().len();
        let inputs: Vec<usize> = (first..first + self.setup.settings.y0.len()).collect();
        self.sensitivities_to(&inputs)
    }

    /// How [`gradient`](Self::gradient) works.
    pub fn gradient_way(mut self, way: GradientWay) -> Self {
        self.setup.derivatives.way = way;
        self
    }

    /// The most bytes in which an adjoint keeps the solution, 512 MiB by default. What does not fit is computed again
    /// from checkpoints. A few vectors for each saved time, event and switch come on top.
    pub fn adjoint_memory(mut self, bytes: usize) -> Self {
        self.setup.derivatives.memory = Some(bytes);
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
        self.setup.gradient(&mut *self.holder, &mut term)
    }
}

type Loss<'a> = &'a mut dyn FnMut(usize, &[f64], &mut [f64]) -> f64;

/// The loss, and the derivative of each term.
fn evaluate(loss: Loss<'_>, solution: &Solution) -> Result<(f64, Vec<Term>), Error> {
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

impl Setup<'_> {
    fn choose_way(&self, f: &mut dyn Function) -> Result<GradientWay, Error> {
        let (y0, terms) = (&self.settings.y0, self.settings.saving.times.as_ref().map_or(1, Vec::len));
        let inputs = (f.parameter_values().len() + y0.len()) as f64;
        let price = (ADJOINT_PRICE + PRICE_PER_TERM * terms as f64).min(MOST_SENSITIVITIES);
        match self.derivatives.way {
            GradientWay::Forward => Ok(GradientWay::Forward),
            GradientWay::Adjoint if self.slope0.is_some() => {
                Err(error(ErrorKind::Unsupported, "an implicit DAE has no adjoint; use GradientWay::Forward"))
            }
            GradientWay::Auto if inputs <= price || self.slope0.is_some() => Ok(GradientWay::Forward),
            _ if is_recordable(f, self.settings.span.0, y0) => Ok(GradientWay::Adjoint),
            GradientWay::Auto => Ok(GradientWay::Forward),
            GradientWay::Adjoint => Err(unrecordable()),
        }
    }

    fn gradient(mut self, f: &mut dyn Function, loss: Loss<'_>) -> Result<Gradient, Error> {
        let (n, start) = (self.settings.y0.len(), self.settings.span.0);
        require_one_process(self.comm, "a gradient")?;
        check_dimension(f, "y0", n)?;
        if self.settings.saving.steps {
            let message = "gradient cannot sum over save_steps, whose times change with the parameters; use save_at";
            return Err(error(ErrorKind::Unsupported, message));
        }
        let (way, count) = (self.choose_way(f)?, f.parameter_values().len() + n);
        let memory = self.derivatives.memory.unwrap_or(DEFAULT_MEMORY.max(Trajectory::ample_memory(n)));
        (self.derivatives, self.settings.is_for_loss) = (DerivativeOptions::default(), true);
        if way == GradientWay::Forward {
            self.derivatives.inputs = Some((0..count).collect());
            let solution = self.start(f)?.finish(f)?;
            let (loss, terms) =
                evaluate(loss, &solution).map_err(|failure| with_solution(failure, solution.clone()))?;
            let by_input = |input: usize| {
                let products = terms
                    .iter()
                    .enumerate()
                    .flat_map(|(index, term)| term.iter().zip(solution.sensitivity(index, input)));
                products.fold(0.0, |sum, (term, s)| sum + term * s)
            };
            let by_inputs = (0..count).map(by_input).collect();
            return Ok(Gradient {
                loss,
                by_inputs,
                solution: without_sensitivities(solution),
                way,
                adjoint_stats: Stats::default(),
            });
        }
        self.settings.derivatives = Derivatives::Recorded(memory);
        let (method, linear, max_steps) = (self.method, self.linear.solver, self.settings.max_steps);
        let Run { driver, mut system, .. } = self.start(f)?;
        let backward = Backward { method, linear, max_steps, is_autonomous: system.algebra.is_autonomous() };
        let (solution, replay) = system.with_system(f, |system| Replay::finish(driver, system))?;
        let mut forward = Forward { replay, system };
        let outcome = evaluate(loss, &solution)
            .and_then(|(loss, terms)| Ok((loss, backward.run(f, &mut forward, &solution, start, &terms)?)));
        match outcome {
            Ok((loss, (by_inputs, adjoint_stats))) => Ok(Gradient { loss, by_inputs, solution, way, adjoint_stats }),
            Err(failure) => Err(with_solution(failure, solution)),
        }
    }
}
