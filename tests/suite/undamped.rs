//! Fast modes that nothing damps.

use crate::common::max_difference;
use crate::models::{Beam, KortewegDeVries};
use halode::{Ivp, Method, Solution};

const BDFS: [Method; 3] = [Method::Qndf, Method::Qbdf, Method::Fbdf];

/// Against the Test Set for IVP Solvers: three angles and their rates, each over 1 plus its size.
fn beam_error(solution: &Solution) -> f64 {
    let published = [
        -0.005792366591285007,
        -0.1483595472463012,
        -0.1767201761075488,
        0.03747362681329794,
        0.9868747821728363,
        1.186724615113034,
    ];
    let found = [0, 19, 39, 40, 59, 79].map(|i| solution.final_state()[i]);
    found.iter().zip(published).map(|(y, exact): (_, f64)| (y - exact).abs() / (1.0 + exact.abs())).fold(0.0, f64::max)
}

#[test]
fn the_default_takes_the_beam_in_few_steps() {
    for (tolerance, bound, steps) in [(1e-3, 1e-2, 42), (1e-5, 4e-4, 150), (1e-7, 4e-6, 450)] {
        let solution = Beam::ivp().rtol(tolerance).atol(tolerance).solve().unwrap();
        assert_near!(beam_error(&solution), 0.0, bound, tolerance);
        assert!(solution.stats().steps <= steps, "{:?}", solution.methods());
    }
}

#[test]
fn a_bdf_lowers_its_order_on_the_beam() {
    for (method, (tolerance, bound, steps)) in BDFS
        .into_iter()
        .flat_map(|method| [(1e-3, 0.03, 1500), (1e-4, 0.02, 1500), (1e-5, 6e-3, 4000)].map(|case| (method, case)))
    {
        let solution = Beam::ivp().method(method).rtol(tolerance).atol(tolerance).solve().unwrap();
        assert_near!(beam_error(&solution), 0.0, bound, (method, tolerance));
        assert!(solution.stats().steps <= steps, "{method} {tolerance} {:?}", solution.stats());
    }
}

#[test]
fn no_method_lets_a_soliton_drown_in_short_waves() {
    let ivp = || KortewegDeVries::ivp(256).rtol(1e-5).atol(1e-5);
    let reference = ivp().method(Method::Rodas5P).rtol(1e-8).atol(1e-8).solve().unwrap();
    for solution in BDFS.map(|method| ivp().method(method)).into_iter().chain([ivp()]).map(|ivp| ivp.solve().unwrap()) {
        assert_near!(max_difference(solution.final_state(), reference.final_state()), 0.0, 1e-3, solution.methods());
        assert!(solution.stats().steps < 500, "{:?}", solution.methods());
    }
}

/// The solution is `(sin t, cos t)`, and a disturbance would circle it at the frequency.
#[test]
fn a_mode_that_is_not_excited_stays_out_of_the_answer() {
    for (frequency, tolerance) in
        [1e2, 1e3, 1e4].into_iter().flat_map(|frequency| [1e-3, 1e-5, 1e-7].map(|it| (frequency, it)))
    {
        let ode = ode!([frequency: f64] |t, y, dy| {
            dy[0] = t.cos() + frequency * (y[1] - t.cos());
            dy[1] = -t.sin() - frequency * (y[0] - t.sin());
        });
        let ivp = || Ivp::new(ode, &[0.0, 1.0], (0.0, 50.0)).rtol(tolerance).atol(tolerance).save_steps();
        for solution in
            BDFS.map(|method| ivp().method(method)).into_iter().chain([ivp()]).map(|ivp| ivp.solve().unwrap())
        {
            let error = solution.iter().map(|(t, y)| max_difference(y, &[t.sin(), t.cos()])).fold(0.0, f64::max);
            assert_near!(error, 0.0, 15.0 * tolerance, (frequency, solution.methods()));
        }
    }
}
