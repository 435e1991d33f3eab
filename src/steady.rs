//! Steady states in one call.

use crate::linear::is_singular;
use crate::{ErrorKind, Ivp, Method, Ode, Root, RootError, RootSolution, Scalar, SparseMatrix, jacobian};
use halode_integrators::internal::max_norm;

/// The largest residual, unless it starts below 1.
const TOLERANCE: f64 = 1e-12;
/// The most steps in which the ODE may settle.
const MAX_STEPS: usize = 20_000;
/// Longer than any process takes, in any unit.
const FOREVER: f64 = 1e100;
const RTOL: f64 = 1e-7;
/// Below this share of its scale a component is not followed, and may count as 0.
const NEGLIGIBLE: f64 = 1e-13;
/// A component rests if it changes by less than this share while the time doubles.
const RESTING: f64 = 1e-6;
/// A row is balanced if its terms cancel to this share, which is little more than their rounding.
const BALANCED: f64 = 1e-14;
/// A rate has faded at this share of its largest.
const FADED: f64 = 1e-12;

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

/// A state at which `f(t, y) = 0` and each component has settled, whatever its scale.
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
/// Bad input, or neither way leads to a root. A state that grows without end is no steady state, however
/// slowly it grows.
pub fn steady_state(ode: impl Ode, t: f64, y0: &[f64]) -> Result<RootSolution, RootError<RootSolution>> {
    let root = || Root::of_ode(&ode, t, y0);
    let start = match root().tolerance(0.0).max_iterations(0).solve() {
        Err(failure) if matches!(failure.kind(), ErrorKind::LimitReached | ErrorKind::Singular | ErrorKind::NoConvergence) => failure.last_iterate().residual(),
        outcome => return outcome,
    };
    // Newton's method would move along a nearly singular direction at random.
    let is_degenerate = jacobian(&ode, t, y0).is_ok_and(|matrix| is_singular(&SparseMatrix::from(&matrix)));
    if !is_degenerate && let Ok(root) = root().tolerance(TOLERANCE * start.min(1.0)).solve() {
        return Ok(root);
    }
    // The second scale serves where a small component is lost in the rounding of the large ones.
    let frozen = Frozen { ode: &ode, t };
    let (smallest, largest) = extent(&frozen, y0);
    let own_scales: Vec<f64> = y0.iter().map(|y| y.abs().max(smallest)).collect();
    relax(&frozen, y0, &own_scales)
        .or_else(|failure| if smallest < largest { relax(&frozen, y0, &vec![largest; y0.len()]) } else { Err(failure) })
}

/// `f` and `|J| |sizes|`.
fn rates_and_terms(ode: &impl Ode, y: &[f64], sizes: impl Fn(usize) -> f64) -> (Vec<f64>, Vec<f64>) {
    let (mut rates, mut terms) = (vec![0.0; y.len()], vec![0.0; y.len()]);
    ode.rhs(0.0, y, &mut rates);
    for (entry, (row, column)) in jacobian(ode, 0.0, y).iter().flatten() {
        terms[row] += (entry * sizes(column)).abs();
    }
    (rates, terms)
}

/// The least and the greatest size of a component that is not 0. If all are, each is given the size at
/// which its rate would balance.
fn extent(ode: &impl Ode, y0: &[f64]) -> (f64, f64) {
    let sizes = if max_norm(y0) > 0.0 {
        y0.to_vec()
    } else {
        let (rates, terms) = rates_and_terms(ode, y0, |_| 1.0);
        rates.iter().zip(terms).map(|(rate, terms)| rate / terms).collect()
    };
    let sizes = || sizes.iter().map(|size| size.abs()).filter(|size| size.is_normal());
    (sizes().reduce(f64::min).unwrap_or(1.0), sizes().reduce(f64::max).unwrap_or(1.0))
}

/// Integrates until the state has settled. A conserved total makes `J` singular, so that no correction can
/// tell that. Instead each component must rest, and each row must be balanced.
fn relax(ode: &impl Ode, y0: &[f64], scales: &[f64]) -> Result<RootSolution, RootError<RootSolution>> {
    let n = y0.len();
    let atol: Vec<f64> = scales.iter().map(|scale| NEGLIGIBLE * scale).collect();
    let ivp = Ivp::new(ode, y0, (0.0, FOREVER)).method(Method::Qndf).rtol(RTOL).atol(&atol);
    let (mut before, mut rates_before) = (y0.to_vec(), vec![0.0; n]);
    ode.rhs(0.0, y0, &mut rates_before);
    let mut peaks: Vec<f64> = rates_before.iter().map(|rate| rate.abs()).collect();
    let (mut restless, mut next_check, mut was_balanced) = (None, 0.0, vec![false; n]);
    if let Ok(mut stepper) = ivp.stepper() {
        while stepper.stats().steps < MAX_STEPS && !stepper.is_finished() && stepper.step().is_ok() {
            if stepper.time() < next_check {
                continue;
            }
            next_check = 2.0 * stepper.time();
            let y = stepper.state();
            let (rates, terms) = rates_and_terms(ode, y, |j| BALANCED * y[j].abs() + f64::from(y[j].abs() < atol[j]) * atol[j]);
            let moves = |i: usize, share: f64| (y[i] - before[i]).abs() > share * y[i].abs() + atol[i];
            // A rate that fades as its component grows rounds to zero in the end, with the component still moving.
            let has_faded = |i: usize| rates_before[i] != 0.0 && rates_before[i].abs() <= FADED * peaks[i];
            let runs_away = (0..n).find(|&i| rates[i] == 0.0 && has_faded(i) && moves(i, 1e-3));
            // So does a steady one, beside terms that grow with it.
            let is_adrift = (0..n).filter(|&i| moves(i, 1e-3)).all(|i| was_balanced[i]);
            let runs_away = runs_away.or((0..n).find(|&i| is_adrift && moves(i, 1e-3)));
            was_balanced = rates.iter().zip(&terms).map(|(rate, terms)| rate.abs() <= *terms).collect();
            restless = runs_away.or((0..n).find(|&i| moves(i, RESTING) || !was_balanced[i]));
            if restless.is_none() {
                return Ok(RootSolution::at(y, max_norm(&rates)));
            }
            peaks.iter_mut().zip(&rates).for_each(|(peak, rate)| *peak = rate.abs().max(*peak));
            before.copy_from_slice(y);
            rates_before = rates;
            if runs_away.is_some() {
                break;
            }
        }
    }
    let culprit = restless.map_or("the ODE".to_string(), |i| format!("y[{i}], last at {:e},", before[i]));
    let message = format!(
        "Newton's method does not converge from y0, and {culprit} does not settle in time; it may grow or oscillate \
         for ever. If there is a steady state, start closer to it"
    );
    Err(RootError::new(ErrorKind::NoConvergence, message, RootSolution::at(&before, max_norm(&rates_before))))
}
