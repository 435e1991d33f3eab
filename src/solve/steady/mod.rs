//! Steady states: by Newton's method where the Jacobian is regular, and otherwise by integrating until the state stops changing.

pub(crate) mod parametric;

use super::ivp::builder::Ivp;
use super::ivp::jacobian::jacobian;
use super::root::{Root, RootSolution};
use crate::model::Ode;
use crate::nonlinear::failure::RootError;
use crate::system::mass::is_singular;
use crate::system::matrix::SparseMatrix;
use halode_expr::scalar::Scalar;
use halode_integrators::base::error::ErrorKind;
use halode_integrators::base::method::Method;
use halode_integrators::base::vector::max_norm;

/// The largest residual that Newton's method accepts. If the first residual is below 1, this is relative to that.
const TOLERANCE: f64 = 1e-12;
/// The most steps in which the ODE may settle.
const MAX_STEPS: usize = 20_000;
/// The end of the integration: longer than any process takes, in any unit.
const END_TIME: f64 = 1e100;
/// The relative tolerance of the integration.
const RTOL: f64 = 1e-7;
/// The absolute tolerance of a component, as a share of its scale.
const NEGLIGIBLE: f64 = 1e-13;
/// A component rests if it changes by less than this share while the time doubles.
const RESTING: f64 = 1e-6;
/// A component grows if it gains more than this share while the time doubles.
const GROWING: f64 = 1e-3;
/// A row is balanced if its terms cancel to this share, which is little more than their rounding.
const BALANCED: f64 = 1e-14;
/// A rate has faded once it is below this share of its peak.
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
    let first_residual = match root().tolerance(0.0).max_iterations(0).solve() {
        Err(failure)
            if matches!(failure.kind(), ErrorKind::LimitReached | ErrorKind::Singular | ErrorKind::NoConvergence) =>
        {
            failure.last_iterate().residual()
        }
        outcome => return outcome,
    };
    // Newton's method would move along a nearly singular direction at random.
    let is_degenerate = jacobian(&ode, t, y0).is_ok_and(|matrix| is_singular(&SparseMatrix::from(&matrix)));
    if !is_degenerate && let Ok(root) = root().tolerance(TOLERANCE * first_residual.min(1.0)).solve() {
        return Ok(root);
    }
    // Each component gets its own scale first. If a small one is lost in the rounding of the large ones, all get the largest.
    let frozen = Frozen { ode: &ode, t };
    let (smallest, largest) = extent(&frozen, y0);
    let own_scales: Vec<f64> = y0.iter().map(|y| y.abs().max(smallest)).collect();
    relax(&frozen, y0, &own_scales)
        .or_else(|failure| if smallest < largest { relax(&frozen, y0, &vec![largest; y0.len()]) } else { Err(failure) })
}

/// `f`, and `|J| sizes`, which is the size of its terms.
fn rates_and_terms(ode: &impl Ode, y: &[f64], sizes: impl Fn(usize) -> f64) -> (Vec<f64>, Vec<f64>) {
    let (mut rates, mut terms) = (vec![0.0; y.len()], vec![0.0; y.len()]);
    ode.rhs(0.0, y, &mut rates);
    for (entry, (row, column)) in jacobian(ode, 0.0, y).iter().flatten() {
        terms[row] += (entry * sizes(column)).abs();
    }
    (rates, terms)
}

/// The least and the greatest magnitude of the components that are not 0. If `y0` is all zeros, the magnitudes are taken to be
/// `|f_i| / Σ_j |J_ij|`, at which the rates would balance.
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

/// The state at one of the doubling times at which it is examined.
struct Snapshot {
    y: Vec<f64>,
    rates: Vec<f64>,
    /// The largest magnitude that each rate has had.
    peaks: Vec<f64>,
    /// Whether each rate is lost in the rounding of its terms.
    is_balanced: Vec<bool>,
}

/// What the state does between two snapshots.
enum Trend {
    Settled,
    /// This component still changes.
    Moving(usize),
    /// This component grows without end.
    RunningAway(usize),
}

impl Snapshot {
    fn new(ode: &impl Ode, y: &[f64], atol: &[f64], peaks_before: &[f64]) -> Self {
        let uncertainty = |j: usize| if y[j].abs() < atol[j] { atol[j] } else { BALANCED * y[j].abs() };
        let (rates, terms) = rates_and_terms(ode, y, uncertainty);
        Self {
            y: y.to_vec(),
            peaks: rates.iter().zip(peaks_before).map(|(rate, peak)| rate.abs().max(*peak)).collect(),
            is_balanced: rates.iter().zip(terms).map(|(rate, terms)| rate.abs() <= terms).collect(),
            rates,
        }
    }

    /// A conserved total makes `J` singular, so no correction can tell what has settled. Instead each
    /// component must rest, and each row must be balanced.
    fn trend_since(&self, before: &Self, atol: &[f64]) -> Trend {
        let all = || 0..self.y.len();
        let moves = |i: usize, share: f64| (self.y[i] - before.y[i]).abs() > share * self.y[i].abs() + atol[i];
        let grows = |i: &usize| moves(*i, GROWING) && self.y[*i].abs() > before.y[*i].abs();
        // A rate that fades as its component grows rounds to zero in the end, with the component still moving.
        let has_faded = |&i: &usize| {
            self.rates[i] == 0.0 && before.rates[i] != 0.0 && before.rates[i].abs() <= FADED * before.peaks[i]
        };
        // A constant rate is lost too, in the rounding of terms that grow with the component.
        let is_lost_in_rounding = all().filter(|&i| moves(i, GROWING)).all(|i| before.is_balanced[i]);
        let runaway = all().filter(grows).find(|i| is_lost_in_rounding || has_faded(i)).map(Trend::RunningAway);
        let moving = || all().find(|&i| moves(i, RESTING) || !self.is_balanced[i]).map(Trend::Moving);
        runaway.or_else(moving).unwrap_or(Trend::Settled)
    }

    fn root(&self) -> RootSolution {
        RootSolution::at(&self.y, max_norm(&self.rates))
    }
}

/// Integrates until the state has settled.
fn relax(ode: &impl Ode, y0: &[f64], scales: &[f64]) -> Result<RootSolution, RootError<RootSolution>> {
    let atol: Vec<f64> = scales.iter().map(|scale| NEGLIGIBLE * scale).collect();
    let ivp = Ivp::new(ode, y0, (0.0, END_TIME)).method(Method::Qndf).rtol(RTOL).atol(&atol);
    let mut last = Snapshot::new(ode, y0, &atol, &vec![0.0; y0.len()]);
    let (mut trend, mut next_check) = (None, 0.0);
    if let Ok(mut stepper) = ivp.stepper() {
        while matches!(trend, None | Some(Trend::Moving(_)))
            && stepper.stats().steps < MAX_STEPS
            && !stepper.is_finished()
            && stepper.step().is_ok()
        {
            if stepper.time() >= next_check {
                let now = Snapshot::new(ode, stepper.state(), &atol, &last.peaks);
                (trend, last, next_check) = (Some(now.trend_since(&last, &atol)), now, 2.0 * stepper.time());
            }
        }
    }
    let subject = match trend {
        Some(Trend::Settled) => return Ok(last.root()),
        Some(Trend::Moving(i) | Trend::RunningAway(i)) => format!("y[{i}], last at {:e},", last.y[i]),
        None => "the ODE".to_string(),
    };
    let message = format!(
        "Newton's method does not converge from y0, and {subject} does not settle in time; it may grow or oscillate \
         for ever. If there is a steady state, start closer to it"
    );
    Err(RootError::new(ErrorKind::NoConvergence, message, last.root()))
}
