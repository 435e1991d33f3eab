//! The default's changes of method.

use crate::common::{linspace, max_difference};
use crate::manufactured::Manufactured;
use crate::models::{Dosing, Flame, Kepler, Pleiades, Rod};
use halode::problems::StiffProblem;
use halode::{ErrorKind, Event, Halley, Ivp, LinearSolver, MassMatrix, Method, Solution};

fn explicit_runs(solution: &Solution) -> Vec<bool> {
    solution.methods().iter().map(|run| run.method == Method::Tsit5).collect()
}

#[test]
fn orbits_take_no_factorization() {
    for tolerance in (6..=24).map(|half| 10f64.powf(-0.5 * f64::from(half))) {
        let long =
            Ivp::new(Kepler, &Kepler::START, (0.0, 1000.0)).rtol(tolerance.min(1e-5)).atol(tolerance.min(1e-5)).solve();
        let (kepler, pleiades) =
            (Kepler::ivp().rtol(tolerance).atol(tolerance), Pleiades::ivp().rtol(tolerance).atol(tolerance));
        for (which, solution) in [kepler.solve(), pleiades.solve(), long].map(Result::unwrap).into_iter().enumerate() {
            assert_eq!(
                (solution.method(), solution.stats().jacobians, solution.stats().factorizations),
                (Method::Tsit5, 0, 0),
                "{which} {tolerance}"
            );
        }
    }
    let kepler = Kepler::ivp().rtol(1e-10).atol(1e-10).solve().unwrap();
    assert_near!(max_difference(kepler.final_state(), &Kepler::START), 0.0, 3e-7);
    // From the Test Set for IVP Solvers.
    let pleiades = Pleiades::ivp().rtol(1e-10).atol(1e-10).solve().unwrap();
    assert_near!(max_difference(&pleiades.final_state()[..2], &[0.3706139143970502, 3.237284092057233]), 0.0, 1e-8);
}

#[test]
fn van_der_pol_changes_both_ways_at_each_jump_and_rarely_between() {
    for rtol in [1e-4, 1e-5, 1e-6] {
        // The span holds twelve jumps.
        let solution = Ivp::new(StiffProblem::Vdpol, &[2.0, 0.0], (0.0, 10.0)).rtol(rtol).atol(rtol).solve().unwrap();
        let returns = explicit_runs(&solution).iter().filter(|&&is_explicit| is_explicit).count();
        assert!((12..=17).contains(&returns) && solution.methods().len() <= 35, "{rtol} {returns}");
    }
}

/// The ball reaches 1/2 at `1/y₀ + ln(1/y₀ - 1) - 2`. Its fuel is taken away at 3000, and it then ignites again.
#[test]
fn an_ignition_changes_both_ways() {
    let quench = Event::at_times(&[3000.0]).reset(|_, y| y[0] = 1e-3);
    let ivp = Ivp::new(Flame, &[1e-3], (0.0, 6000.0)).rtol(1e-6).event(quench).event(Event::when(|_, y| y[0] - 0.5));
    let solution = ivp.solve().unwrap();
    assert_eq!(explicit_runs(&solution), [true, false, true, false], "{:?}", solution.methods());
    assert_near!(solution.events()[2].t, 3998.0 + 999f64.ln(), 0.01);
}

#[test]
fn the_runs_cover_the_solve() {
    let solution = StiffProblem::Vdpol.ivp().save_steps().solve().unwrap();
    let mut steps = 0;
    for run in solution.methods() {
        assert_eq!(run.start, solution.times()[steps]);
        steps += run.steps;
    }
    assert!(solution.methods().len() > 2 && steps == solution.stats().steps && solution.method() == Method::Rodas5P);
}

#[test]
fn what_is_named_is_kept() {
    for &method in Method::ALL {
        let runs = Kepler::ivp().method(method).solve().unwrap().methods().to_vec();
        assert!(runs.len() == 1 && runs[0].method == method, "{runs:?}");
    }
    assert_eq!(explicit_runs(&Rod::ivp(50).method("tsit5".parse().unwrap()).solve().unwrap()), [true]);
    assert!(Kepler::ivp().linear_solver(LinearSolver::Gmres).solve().unwrap().stats().linear_iterations > 0);
    let with_halley = StiffProblem::Vdpol.ivp().nonlinear_solver(Halley::default()).solve().unwrap();
    assert!(with_halley.methods().iter().all(|run| run.method.uses_nonlinear_solver()));
}

#[test]
fn the_explicit_pair_takes_a_scaling_and_no_constraints() {
    let decay = ode!(|_, y, dy| (dy[0], dy[1]) = (-y[0], -y[1]));
    let ivp = |mass: f64| {
        Ivp::new(decay, &[1.0, 1.0], (0.0, -1.0)).mass_matrix(MassMatrix::diagonal(&[2.0, mass])).method(Method::Tsit5)
    };
    for (t, y) in ivp(0.5).save_at(&linspace(0.0, -1.0, 11)).solve().unwrap().iter() {
        assert_near!(max_difference(y, &[(-0.5 * t).exp(), (-2.0 * t).exp()]), 0.0, 5e-6);
    }
    assert_eq!(ivp(0.0).solve().unwrap_err().kind(), ErrorKind::Unsupported);
}

#[test]
fn many_restarts_drive_a_bdf_out_and_do_not_thrash() {
    for (binding, unknowns) in [(1.0, 4), (1e4, 4), (1e4, 20)] {
        let solution = Dosing::ivp(binding, unknowns, 500).rtol(1e-6).solve().unwrap();
        let steps =
            |method| solution.methods().iter().filter(|run| run.method == method).map(|run| run.steps).sum::<usize>();
        assert!(
            10 * steps(Method::Qndf) < solution.stats().steps && solution.methods().len() < 20,
            "{binding} {unknowns} {:?}",
            &solution.methods()[..solution.methods().len().min(20)]
        );
    }
}

#[test]
fn no_change_leaves_a_manufactured_solution() {
    let mut changes = 0;
    for (seed, rtol) in (0..600).flat_map(|seed| [1e-3, 1e-5, 1e-7].map(|rtol| (seed, rtol))) {
        let problem = Manufactured::random(seed);
        let solution = problem.ivp().rtol(rtol).atol(rtol).save_steps().solve().unwrap();
        assert_near!(problem.worst_error(&solution, rtol), 0.0, 70.0, (seed, rtol, solution.methods()));
        changes += solution.methods().len() - 1;
    }
    assert!(changes > 50, "{changes}");
}

/// No error test sees the first component, but its swings would drive the second.
#[test]
fn the_explicit_pair_keeps_stable_below_atol() {
    let ode = ode!(|t, y, dy| (dy[0], dy[1]) = (-(1.0 + 300.0 * t * t) * y[0], 1e3 * y[0].abs()));
    let solution =
        Ivp::new(ode, &[1e-6, 0.0], (0.0, 3.0)).method(Method::Tsit5).atol(1.0).save_steps().solve().unwrap();
    assert!(solution.iter().all(|(_, y)| y[0].abs() <= 1e-6), "{:?}", solution.final_state());
}
