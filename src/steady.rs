//! Steady states in one call.

use crate::linear::is_singular;
use crate::work_precision::relative_error;
use crate::{ErrorKind, Ivp, Method, Ode, Root, RootError, RootSolution, Scalar, SparseMatrix, jacobian};

const TOLERANCE: f64 = 1e-12;
/// The most steps in which the ODE may settle.
const MAX_STEPS: usize = 20_000;
/// Longer than any process takes, in any unit.
const FOREVER: f64 = 1e30;

/// An ODE with its time held still.
struct Frozen<F> {
    ode: F,
    t: f64,
}

impl<F: Ode> Ode for Frozen<F> {
    fn rhs<S: Scalar>(&self, _: S, y: &[S], dy: &mut [S]) {
        self.ode.rhs(S::from(self.t), y, dy);
    }
}

/// A state at which `f(t, y) = 0`: to 1e-12, or that share of `f(t, y0)` if it is smaller than 1, or
/// to rounding error.
///
/// It is the root that Newton's method reaches from `y0`, stable or not. If that fails, or if the
/// Jacobian is singular, as with any conservation law, the ODE is integrated from `y0` with `t` held
/// still until it settles. Conserved quantities then keep their values. For other options, use
/// [`Root::of_ode`].
///
/// ```
/// use halode::{Ode, Scalar, steady_state};
///
/// /// 2A ⇌ B, which conserves A + 2B.
/// struct Dimer;
///
/// impl Ode for Dimer {
///     fn rhs<S: Scalar>(&self, _t: S, y: &[S], dy: &mut [S]) {
///         dy[1] = y[0] * y[0] - y[1];
///         dy[0] = -2.0 * dy[1];
///     }
/// }
///
/// let steady = steady_state(Dimer, 0.0, &[3.0, 0.0])?;
/// assert!(steady.x().iter().all(|y| (y - 1.0).abs() < 1e-10));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
/// Bad input, or neither way leads to a root.
pub fn steady_state(ode: impl Ode, t: f64, y0: &[f64]) -> Result<RootSolution, RootError<RootSolution>> {
    let start = match Root::of_ode(&ode, t, y0).tolerance(0.0).max_iterations(0).solve() {
        Err(failure) if failure.kind() == ErrorKind::LimitReached => failure.last_iterate().residual(),
        outcome => return outcome,
    };
    let tolerance = TOLERANCE * start.min(1.0);
    let root_from = |y: &[f64]| Root::of_ode(&ode, t, y).tolerance(tolerance);
    // Newton's method would move along a nearly singular direction at random.
    let is_degenerate = jacobian(&ode, t, y0).is_ok_and(|matrix| is_singular(&SparseMatrix::from(&matrix)));
    let mut failure = match if is_degenerate { root_from(y0).max_iterations(0) } else { root_from(y0) }.solve() {
        Err(failure) => failure,
        root => return root,
    };
    let ivp = Ivp::new(Frozen { ode: &ode, t }, y0, (0.0, FOREVER)).method(Method::Qndf).rtol(1e-7).atol(1e-13);
    if let Ok(mut stepper) = ivp.stepper() {
        let (mut next_check, mut before) = (0.0, y0.to_vec());
        while stepper.stats().steps < MAX_STEPS && !stepper.is_finished() && stepper.step().is_ok() {
            if stepper.time() >= next_check {
                next_check = 2.0 * stepper.time();
                match root_from(stepper.state()).max_iterations(0).solve() {
                    // A state that grows for ever also ends up with `f` below its rounding.
                    Ok(root) if root.residual() <= tolerance || relative_error(&before, root.x()) < 1e-6 => {
                        return Ok(root);
                    }
                    Ok(_) => {}
                    Err(unsettled) => failure = unsettled,
                }
                before.copy_from_slice(stepper.state());
            }
        }
    }
    let message =
        "Newton's method does not converge from y0, and the ODE does not settle; start closer to the steady state";
    Err(RootError::new(ErrorKind::NoConvergence, message, failure.last_iterate().clone()))
}
