//! Integrations that the caller drives, and ensembles.

use crate::common::{on_threads, pairs};
use fastrand::Rng;
use halode::problems::StiffProblem;
use halode::{ErrorKind, Event, Ivp, MassMatrix, Ode, Scalar, ensemble};

struct Decay {
    rate: f64,
}

impl Ode for Decay {
    fn rhs<S: Scalar>(&self, _: S, y: &[S], dy: &mut [S]) {
        dy[0] = -self.rate * y[0];
    }
}

#[test]
fn single_steps_match_a_solve_and_can_be_interpolated() {
    for pair in pairs() {
        let ivp = || Ivp::new(Decay { rate: 1.0 }, &[1.0], (0.0, 2.0));
        let (mut stepper, mut state) = (pair.tight(ivp()).stepper().unwrap(), [0.0]);
        while !stepper.is_finished() {
            let before = stepper.time();
            stepper.step().unwrap();
            let middle = 0.5 * (before + stepper.time());
            stepper.interpolate(middle, &mut state).unwrap();
            assert_near!(state[0], (-middle).exp(), pair.bound(), pair);
        }
        assert_eq!(stepper.interpolate(0.0, &mut state).unwrap_err().kind(), ErrorKind::OutOfRange);
        assert_eq!(stepper.state(), pair.solve(ivp()).final_state());
    }
}

#[test]
fn state_and_parameters_can_change_between_advances() {
    for pair in pairs() {
        let mut stepper = pair.tight(Ivp::new(Decay { rate: 0.0 }, &[1.0], (0.0, 1.0))).stepper().unwrap();
        let (mut t, mut exact) = (0.0, 1.0);
        for k in 1..=10 {
            stepper.ode_mut().rate = f64::from(k);
            stepper.state_mut()[0] += 1.0;
            t += 0.1;
            stepper.advance_to(t).unwrap();
            exact = (exact + 1.0) * (-0.1 * f64::from(k)).exp();
            assert_eq!(stepper.time(), t);
            assert_near!(stepper.state()[0], exact, 4.0 * pair.bound(), pair);
        }
        assert_eq!(stepper.finish().unwrap().final_time(), 1.0);
    }
}

#[test]
fn uneven_and_tiny_advances_keep_the_accuracy() {
    for pair in pairs() {
        let mut stepper = pair.tight(Ivp::new(Decay { rate: 1.0 }, &[1.0], (0.0, 2.0))).stepper().unwrap();
        for t in [0.0, 1e-200, 0.3, 0.3, 0.3f64.next_up(), 0.3 + 1e-14, 0.3 + 1e-9, 0.7, 0.701, 2.0] {
            stepper.advance_to(t).unwrap();
            assert_near!(stepper.state()[0], (-t).exp(), pair.bound(), (pair, t));
        }
        for t in [1.0, 2.5, f64::NAN] {
            assert_eq!(stepper.advance_to(t).unwrap_err().kind(), ErrorKind::InvalidInput);
        }
    }
}

#[test]
fn a_stepper_goes_on_after_its_failure_is_mended() {
    for pair in pairs() {
        let mut stepper = pair.tight(Ivp::new(Decay { rate: 1.0 }, &[1.0], (0.0, 2.0))).stepper().unwrap();
        stepper.advance_to(1.0).unwrap();
        stepper.ode_mut().rate = f64::NAN;
        assert_eq!(stepper.step().unwrap_err().kind(), ErrorKind::NotFinite);
        stepper.ode_mut().rate = 1.0;
        assert_near!(stepper.finish().unwrap().final_state()[0], (-2f64).exp(), pair.bound(), pair);
    }
}

#[test]
fn an_ensemble_is_ordered_and_the_same_on_any_number_of_threads() {
    let starts: Vec<f64> = (0..60).map(|i| if i == 17 { f64::NAN } else { 1.0 + f64::from(i) }).collect();
    let run = || ensemble(&starts, |&start| Ivp::new(StiffProblem::Rober, &[start, 0.0, 0.0], (0.0, 100.0)));
    let [serial, parallel] =
        [1, 3].map(|threads| on_threads(threads, run).into_iter().map(Result::ok).collect::<Vec<_>>());
    assert_eq!(serial, parallel);
    for (start, solution) in starts.iter().zip(&serial) {
        match solution {
            Some(solution) => assert_near!(solution.final_state().iter().sum(), *start, 1e-10),
            None => assert!(start.is_nan()),
        }
    }
}

#[test]
fn a_fixed_step_survives_advances_that_leave_its_grid() {
    for pair in pairs() {
        let mut stepper =
            pair.tight(Ivp::new(Decay { rate: 1.0 }, &[1.0], (0.0, 2.0))).fixed_step(0.1).stepper().unwrap();
        [1.0001, 1.35, 2.0].into_iter().for_each(|t| stepper.advance_to(t).unwrap());
        assert_near!(stepper.state()[0], (-2f64).exp(), if pair.is_second_order() { 3e-4 } else { 1e-6 }, pair);
    }
}

#[test]
fn a_crossing_in_the_rounding_between_two_advances_fires() {
    for pair in pairs() {
        let ivp = Ivp::new(Decay { rate: 1.0 }, &[1.0], (0.0, 1.0)).discontinuities(&[0.8]);
        let mut stepper = pair.apply(ivp).event(Event::when(|t, _| (t - 0.8) * (t - 1.0))).stepper().unwrap();
        (0..10).for_each(|_| stepper.advance_to(stepper.time() + 0.1).unwrap());
        assert_eq!(stepper.finish().unwrap().events().len(), 2, "{pair:?}");
    }
}

#[test]
fn an_advance_never_looks_beyond_its_target() {
    for pair in pairs() {
        let latest = std::cell::Cell::new(0.0f64);
        let rhs = |t: f64, y: &[f64], dy: &mut [f64]| {
            latest.set(latest.get().max(t));
            (dy[0], dy[1]) = (-y[0], y[1] - t);
        };
        let mut stepper = pair
            .apply(Ivp::from_fn(rhs, &[1.0, 0.0], (0.0, 1e3)))
            .mass_matrix(MassMatrix::diagonal(&[1.0, 0.0]))
            .stepper()
            .unwrap();
        for target in [1e-3, 2e-3, 0.7] {
            stepper.state_mut()[0] = 1.0;
            stepper.advance_to(target).unwrap();
            assert!(latest.get() <= target, "{pair:?} {}", latest.get());
        }
    }
}

#[test]
fn an_advance_to_the_present_does_nothing() {
    for pair in pairs() {
        for steps in 1..20 {
            let ivp = Ivp::new(Decay { rate: 1.0 }, &[1.0], (100.0, 101.0)).event(Event::when(|_, y| y[0] - 0.1));
            let mut stepper = pair.tight(ivp).max_step(0.04).stepper().unwrap();
            (0..steps).for_each(|_| stepper.step().unwrap());
            stepper.state_mut()[0] *= 2.0;
            let before = (stepper.time(), stepper.state()[0], stepper.stats());
            stepper.advance_to(stepper.time()).unwrap();
            assert_eq!((stepper.time(), stepper.state()[0], stepper.stats()), before, "{pair:?}");
            assert_near!(stepper.finish().unwrap().final_state()[0], 2.0 * (-1f64).exp(), pair.bound(), pair);
        }
    }
}

/// `y' = -y`, alone or with `0 = z - 2y`, is followed through calls in any order.
#[test]
fn random_calls_keep_to_the_exact_solution() {
    let system = ode!(|_, y, dy| {
        dy[0] = -y[0];
        (1..y.len()).for_each(|i| dy[i] = y[i] - 2.0 * y[0]);
    });
    for (seed, pair) in (0..150).flat_map(|seed| pairs().map(move |pair| (seed, pair))) {
        let rng = &mut Rng::with_seed(seed);
        let start = [0.0, 100.0, -7e3, 1e6, 1.7e9][rng.usize(..5)];
        let (length, n) = (if rng.u8(..4) == 0 { -1.0 } else { 1.0 }, rng.usize(1..=2));
        let end: f64 = start + length;
        let mut ivp =
            Ivp::new(system, &[1.0, 2.0][..n], (start, end)).mass_matrix(MassMatrix::diagonal(&[1.0, 0.0][..n]));
        if rng.bool() {
            ivp = ivp.event(Event::when(|_, y| y[0] - 0.8).reset(|_, _| {}));
        }
        if rng.bool() {
            ivp = ivp.discontinuities(&[start + 0.5 * length]).dense_output();
        }
        let (mut stepper, mut gain) = (pair.tight(ivp).stepper().unwrap(), 1.0);
        let bound = |gain: f64| gain * (3.0 * pair.bound() + 100.0 * f64::EPSILON * start.abs());
        for call in 0..40 {
            let now = stepper.time();
            let within_span = |t: f64| t.clamp(now.min(end), now.max(end));
            let outcome = match rng.u8(..7) {
                0 | 1 => stepper.step(),
                2 => stepper.advance_to(now),
                3 => stepper.advance_to(within_span(if length > 0.0 { now.next_up() } else { now.next_down() })),
                4 => stepper.advance_to(within_span(now + length * 10f64.powf(-14.0 * rng.f64()))),
                5 => stepper.advance_to(within_span(now + 0.2 * length * rng.f64())),
                _ => {
                    let factor = 0.8 + 0.5 * rng.f64();
                    stepper.state_mut().iter_mut().for_each(|y| *y *= factor);
                    gain *= factor;
                    Ok(())
                }
            };
            outcome.unwrap_or_else(|failure| panic!("{pair:?}, seed {seed}, call {call}: {failure}"));
            assert_near!(stepper.state()[0], gain * (start - stepper.time()).exp(), bound(gain), (pair, seed, call));
        }
        let solution = stepper.finish().unwrap_or_else(|failure| panic!("{pair:?}, seed {seed}: {failure}"));
        assert_near!(solution.final_state()[0], gain * (-length).exp(), bound(gain), (pair, seed));
        assert!(
            solution.final_time() == end && solution.stats().steps < 2000,
            "{pair:?} {seed} {:?}",
            solution.stats()
        );
    }
}
