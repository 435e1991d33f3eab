//! A failure names the component to blame, and the cure.

use crate::common::pairs;
use halode::{Ivp, Method};

#[test]
fn blow_up_is_a_prompt_error_that_keeps_the_solution() {
    for pair in pairs() {
        for rtol in [1e-3, 1e-6] {
            let ivp = Ivp::new(ode!(|_, y, dy| (dy[0], dy[1]) = (-y[0], y[1] * y[1])), &[1.0; 2], (0.0, 2.0));
            let failure = pair.apply(ivp).save_at(&[0.5, 1.5]).rtol(rtol).solve().unwrap_err();
            let (solution, message) = (failure.solution().unwrap(), failure.to_string());
            assert_near!(failure.time().unwrap(), 1.0, 300.0 * rtol, pair);
            assert_eq!(solution.times(), [0.5]);
            assert!(
                solution.final_state()[1] > 1e6 && solution.stats().steps < 20_000,
                "{pair:?} {:?}",
                solution.stats()
            );
            assert!(message.contains("y[1]") && message.contains("blow up"), "{pair:?} {message}");
        }
    }
}

/// `y` falls to 1e-14, far below `atol`, and comes back. From below zero it blows up instead.
#[test]
fn a_sign_change_below_atol_is_named_and_its_cure_works() {
    let ivp = || Ivp::new(ode!(|t, y, dy| dy[0] = (t - 8.0) * y[0] * (1.0 - y[0])), &[0.5], (0.0, 16.0));
    let mut failed = Vec::new();
    for pair in pairs() {
        if let Err(failure) = pair.apply(ivp()).solve() {
            let message = failure.to_string();
            assert!(
                ["y[0]", "changed sign", "smaller atol", "non_negative"].iter().all(|part| message.contains(part)),
                "{message}"
            );
            failed.push(pair.0);
        }
        assert_near!(pair.expect(ivp().atol(1e-20)).final_state()[0], 0.5, 2e-3, pair);
    }
    assert!(failed.contains(&Method::Qndf), "{failed:?}");
}

#[test]
fn a_time_beyond_which_f_is_undefined_is_named() {
    for pair in pairs() {
        let ivp = Ivp::new(ode!(|t, y, dy| (dy[0], dy[1]) = (-y[0], (1.0 - t).sqrt())), &[1.0; 2], (0.0, 2.0));
        let failure = pair.apply(ivp).solve().unwrap_err();
        assert_near!(failure.time().unwrap(), 1.0, 1e-12, pair);
        assert!(failure.to_string().contains("f(t, y)[1] is not finite just beyond this time"), "{pair:?} {failure}");
    }
}

#[test]
fn the_default_takes_its_own_advice() {
    let logistic = ode!(|t, y, dy| dy[0] = (t - 8.0) * y[0] * (1.0 - y[0]));
    // The cap on the order makes it QNDF without naming it.
    let ivp = || Ivp::new(logistic, &[0.5], (0.0, 16.0)).max_order(5).save_at(&[0.0, 8.0, 16.0]);
    let solution = ivp().solve().unwrap();
    assert_eq!(
        (solution.method(), solution.times(), solution.state(0)),
        (Method::Qndf, &[0.0, 8.0, 16.0][..], &[0.5][..])
    );
    assert_near!(solution.state(1)[0], (-32f64).exp(), 1e-17);
    assert!(ivp().observer(|_, _| std::ops::ControlFlow::Continue(())).solve().is_err());
    assert_near!(solution.final_state()[0], 0.5, 1e-4);
}
