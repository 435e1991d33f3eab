//! Steady states with their derivatives.

use super::{END_TIME, MAX_STEPS, RESTING, steady_state};
use crate::model::adapters::check_dimension;
use crate::model::derivatives::Point;
use crate::model::parametric::Parametric;
use crate::model::scratch::Scratch;
use crate::model::{Ode, ParametricOde};
use crate::nonlinear::failure::RootError;
use crate::sensitivity::root::{at_regular_root, with_conserved_totals};
use crate::solve::ivp::builder::Ivp;
use crate::solve::root::RootSolution;
use halode_expr::scalar::Scalar;
use halode_integrators::base::error::{Error, ErrorKind, error, require_finite};
use halode_integrators::base::linear::LinearSolver;
use halode_integrators::base::method::Method;
use halode_integrators::base::vector::max_norm;

/// An ODE with its time held still, and its parameters too if it is taken as an [`Ode`].
struct FrozenWithParameters<'a, F> {
    ode: F,
    t: f64,
    p: &'a [f64],
    scratch: Scratch,
}

impl<F: ParametricOde> Ode for FrozenWithParameters<'_, F> {
    fn rhs<S: Scalar>(&self, _: S, y: &[S], dy: &mut [S]) {
        let mut p = self.scratch.zeros(self.p.len());
        p.iter_mut().zip(self.p).for_each(|(p, &value)| *p = S::from(value));
        self.ode.rhs(S::from(self.t), y, &p, dy);
    }
}

impl<F: ParametricOde> ParametricOde for FrozenWithParameters<'_, F> {
    fn rhs<S: Scalar>(&self, _: S, y: &[S], p: &[S], dy: &mut [S]) {
        self.ode.rhs(S::from(self.t), y, p, dy);
    }
}

/// As [`steady_state`], with the [derivative](RootSolution::sensitivity) of the state by each parameter.
///
/// The derivatives take one factorization, and another if `f` conserves linear totals. Where the steady state depends on the path to
/// it, as the final size of an epidemic does, the sensitivities are integrated from `y0`.
///
/// # Errors
/// Those of [`steady_state`], or a steady state that has no derivative.
pub fn parametric_steady_state(
    ode: impl ParametricOde,
    t: f64,
    y0: &[f64],
    p: &[f64],
) -> Result<RootSolution, RootError<RootSolution>> {
    let refuse = |failure: Error, last| RootError::new(failure.kind(), failure.to_string(), last);
    let (frozen, f) =
        (FrozenWithParameters { ode: &ode, t, p, scratch: Scratch::default() }, &mut Parametric::new(&ode, p));
    let checked = check_dimension(f, "y0", y0.len()).and(require_finite("the parameter p", p));
    checked.map_err(|failure| refuse(failure, RootSolution::at(y0, f64::NAN)))?;
    let mut root = steady_state(&frozen, t, y0)?;
    let mut differentiate = |at: Point<'_>| {
        if let Some(found) = at_regular_root(f, at, LinearSolver::Auto)? {
            return Ok(found);
        }
        with_conserved_totals(f, at, y0)?.map_or_else(|| integrate(&frozen, y0, at.y), Ok)
    };
    match differentiate(Point { t, y: root.x() }) {
        Ok(found) => root.sensitivities = found.into(),
        Err(failure) => return Err(refuse(failure, root)),
    }
    Ok(root)
}

/// Integrates the sensitivities until the state has reached `end`, and they rest while the time doubles.
fn integrate<F: ParametricOde>(
    frozen: &FrozenWithParameters<'_, F>,
    y0: &[f64],
    end: &[f64],
) -> Result<Vec<Vec<f64>>, Error> {
    let size = Some(max_norm(y0).max(max_norm(end))).filter(|&size| size > 0.0).unwrap_or(1.0);
    let ivp = Ivp::parametric(frozen, y0, frozen.p, (0.0, END_TIME)).method(Method::Qndf).rtol(1e-9).atol(1e-15 * size);
    let (mut stepper, mut next_check, mut before) = (ivp.sensitivities().stepper()?, 0.0, Vec::new());
    let is_near = |a: &[f64], b: &[f64], size: f64| a.iter().zip(b).all(|(a, b)| (a - b).abs() <= RESTING * size);
    while stepper.stats().steps < MAX_STEPS && !stepper.is_finished() && stepper.step().is_ok() {
        if stepper.time() >= next_check {
            let now: Vec<Vec<f64>> =
                (0..frozen.p.len()).filter_map(|j| stepper.sensitivity(j).map(<[f64]>::to_vec)).collect();
            let rests = now.len() == before.len()
                && now.iter().zip(&before).all(|(now, before): (_, &Vec<f64>)| is_near(now, before, max_norm(now)));
            if rests && is_near(stepper.state(), end, 10.0 * size) {
                return Ok(now);
            }
            (before, next_check) = (now, 2.0 * stepper.time());
        }
    }
    let message = "the Jacobian is singular at the steady state, and its derivatives by the parameters do not settle";
    Err(error(ErrorKind::NotDifferentiable, message))
}
