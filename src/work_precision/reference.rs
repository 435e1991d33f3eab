//! The reference solution of a sweep, and the times at which the solves are compared with it.

use super::relative_error;
use crate::decades::logarithmic_onset;
use halode_integrators::base::error::{Error, ErrorKind, error, invalid};
use halode_integrators::base::method::Method;
use halode_integrators::base::solution::Solution;

/// The least `rtol` of a computed reference, which otherwise lies four decades below the sweep's tightest.
const TIGHTEST: f64 = 1e-13;
/// The largest `rtol` of a computed reference.
const LOOSEST: f64 = 1e-11;
/// Two computed references must agree to this relative error.
const AGREEMENT: f64 = 1e-7;
/// The methods run in this order until two agree. Of those two, the one with the lower number gives the reference.
const REFERENCE_METHODS: [(Method, u8); 3] = [(Method::Radau, 1), (Method::Qndf, 3), (Method::KenCarp4, 2)];

/// The number of times at which a trajectory is compared.
const SAMPLES: usize = 40;
/// Where a sample lies within its interval. The golden section keeps it off the round times at which models jump.
const OFFSET: f64 = 0.618_033_988_749_895;

/// The times that a first, pilot solve saves to show the time scales of a trajectory: four in each of twenty decades,
/// and the ends.
pub(super) fn pilot_times((start, end): (f64, f64)) -> Vec<f64> {
    let within = (1..=80).rev().map(|k| start + (end - start) * 10f64.powf(-0.25 * f64::from(k)));
    let mut times: Vec<f64> = [start].into_iter().chain(within).chain([end]).collect();
    times.dedup();
    times
}

/// The times of comparison. They are evenly spaced, or evenly in the logarithm of the elapsed time if the pilot solve
/// calls for that.
pub(super) fn sample_times(pilot: &Solution) -> Vec<f64> {
    let start = pilot.times().first().copied().unwrap_or(pilot.final_time());
    let (length, onset) = (pilot.final_time() - start, logarithmic_onset(pilot, |t| (t - start).abs()));
    let time = |share: f64| start + length * onset.map_or(share, |onset| (onset / length.abs()).powf(1.0 - share));
    let mut times: Vec<f64> = (0..SAMPLES).map(|k| time((k as f64 + OFFSET) / SAMPLES as f64)).collect();
    times.dedup();
    times
}

pub(super) struct Reference {
    /// The times of comparison. If there are none, the final state is compared.
    pub times: Vec<f64>,
    /// The state at each time, one after another.
    pub states: Vec<f64>,
}

pub(super) struct Solved {
    pub solution: Solution,
    /// How many entries at the end of the state are parameters that events change. They take no part in the error.
    pub held_parameters: usize,
}

impl Solved {
    /// The states at the times, or the final state if there are no times. After a terminal event, the state stays
    /// constant.
    fn states_at(&self, times: &[f64]) -> Vec<f64> {
        let last = self.solution.final_state();
        let variables = last.len() - self.held_parameters;
        if times.is_empty() {
            return last[..variables].to_vec();
        }
        let state_at = |t: f64| self.solution.at(t).unwrap_or_else(|_| last.to_vec());
        times.iter().flat_map(|&t| state_at(t).into_iter().take(variables)).collect()
    }
}

impl Reference {
    /// Computes a reference by two methods that agree. `solve(method, rtol, times)` must save the states at the times.
    pub fn compute(
        times: Vec<f64>,
        tightest_rtol: f64,
        solve: impl Fn(Method, f64, &[f64]) -> Result<Solved, Error>,
    ) -> Result<Self, Error> {
        let rtol = (1e-4 * tightest_rtol).clamp(TIGHTEST, LOOSEST);
        let states = |method, rtol| solve(method, rtol, &times).map(|solved| solved.states_at(&times));
        let states = match agreed(rtol, states) {
            // Rounding can bar the tightest tolerances, as in a DAE.
            Err(NoReference::Failure(_)) if rtol < LOOSEST => agreed(LOOSEST, states),
            outcome => outcome,
        };
        states
            .map(|states| Self { times, states })
            .map_err(|(NoReference::Failure(cause) | NoReference::Disagreement(cause))| cause)
    }

    pub fn error_of(&self, solved: &Solved) -> Result<f64, Error> {
        let states = solved.states_at(&self.times);
        if states.len() != self.states.len() {
            let (wanted, given) = (self.states.len(), states.len());
            return Err(invalid(format!("the reference has length {wanted}, but the state has length {given}")));
        }
        Ok(relative_error(&states, &self.states))
    }
}

enum NoReference {
    Failure(Error),
    Disagreement(Error),
}

fn agreed(rtol: f64, solve: impl Fn(Method, f64) -> Result<Vec<f64>, Error>) -> Result<Vec<f64>, NoReference> {
    let (mut results, mut first_failure) = (Vec::<(Method, u8, Vec<f64>)>::new(), None);
    let mut disagreement = None;
    for (method, rank) in REFERENCE_METHODS {
        let states = match solve(method, rtol) {
            Ok(states) => states,
            Err(failure) => {
                let message = format!("{method} cannot compute a reference at rtol {rtol:e}: {failure}");
                first_failure.get_or_insert(error(failure.kind(), message));
                continue;
            }
        };
        for (other, other_rank, other_states) in &results {
            let difference = relative_error(&states, other_states);
            if difference <= AGREEMENT {
                return Ok(if rank < *other_rank { states } else { other_states.clone() });
            }
            disagreement.get_or_insert(format!("{other} and {method} differ by {difference:.1e} at rtol {rtol:e}"));
        }
        results.push((method, rank, states));
    }
    Err(match (disagreement, first_failure) {
        (None, Some(failure)) => NoReference::Failure(failure),
        (disagreement, _) => {
            let advice = "so neither can serve as the reference. The problem may be chaotic: shorten the span";
            NoReference::Disagreement(error(
                ErrorKind::NoConvergence,
                format!("{}, {advice}", disagreement.unwrap_or_default()),
            ))
        }
    })
}
