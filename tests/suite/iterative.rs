//! GMRES costs time and never accuracy, and `Auto` changes to whatever is cheaper.

use crate::common::{max_difference, pairs};
use crate::networks::Network;
use halode::mol::{Axis, Grid, Reaction, ReactionDiffusion, Site, Species};
use halode::{ErrorKind, Ivp, LinearSolver, MassMatrix, Method, Ode, Scalar, Solution};

/// Nothing stands for GMRES with no preconditioner.
fn with_solver<F>(ivp: Ivp<'_, F>, linear: Option<LinearSolver>) -> Ivp<'_, F> {
    match linear {
        Some(linear) => ivp.linear_solver(linear),
        None => ivp.plain_gmres(),
    }
}

fn worst_drift(solution: &Solution, total: impl Fn(&[f64]) -> f64) -> f64 {
    solution.iter().map(|(_, y)| (total(y) / total(solution.state(0)) - 1.0).abs()).fold(0.0, f64::max)
}

/// `a + b ⇌ c`.
struct Binding(f64);

impl Reaction<3> for Binding {
    fn rates<S: Scalar>(&self, _: S, _: Site, [a, b, c]: [S; 3]) -> [S; 3] {
        let rate = self.0 * a * b - 10.0 * c;
        [-rate, -rate, rate]
    }
}

/// Only `a` moves.
fn binding(cells: usize, rate: f64) -> (ReactionDiffusion<Binding, 3>, Vec<f64>) {
    let grid = Grid::new(&[Axis::bounded(0.0, 1.0, cells); 2]).unwrap();
    let species = [Species::new("a").diffusion(1.0), Species::new("b"), Species::new("c")];
    let pde = ReactionDiffusion::new(grid, species, Binding(rate)).unwrap();
    let start = pde.state(|[x, y, _]| [5.0 * (-60.0 * ((x - 0.3).powi(2) + (y - 0.4).powi(2))).exp(), 1.0, 0.0]);
    (pde, start)
}

#[test]
fn a_total_is_conserved_to_rounding_by_every_linear_solver() {
    let (pde, start) = binding(12, 100.0);
    for pair in pairs() {
        for linear in LinearSolver::ALL.iter().filter(|&&it| it != LinearSolver::Dense).copied().map(Some).chain([None])
        {
            let solution =
                pair.expect(with_solver(pde.ivp(&start, (0.0, 0.5)), linear).rtol(1e-3).atol(1e-5).save_steps());
            let drift = worst_drift(&solution, |y| y[..144].iter().chain(&y[288..]).sum());
            assert!(drift < 1e-13, "{pair:?} {linear:?} {drift:e}");
        }
    }
}

#[test]
fn a_total_is_conserved_under_a_mass_matrix() {
    let network = Network::random(3, 60, 2.0);
    let masses: Vec<f64> = (0..60).map(|i| 1.5 + f64::from(i).sin()).collect();
    for pair in pairs() {
        for linear in [Some(LinearSolver::Gmres), None] {
            let ivp = Ivp::new(&network, &network.start(), (0.0, 5.0)).mass_matrix(MassMatrix::diagonal(&masses));
            let solution = pair.expect(with_solver(ivp, linear).rtol(1e-3).atol(1e-6).save_steps());
            let drift = worst_drift(&solution, |y| y.iter().zip(&masses).map(|(y, mass)| y * mass).sum());
            assert!(drift < 1e-12, "{pair:?} {linear:?} {drift:e}");
        }
    }
}

#[test]
fn gmres_on_stiff_chemistry_takes_the_steps_of_a_direct_solve_and_is_as_accurate() {
    for (seed, method) in (0..9).zip([Method::Qndf, Method::KenCarp4, Method::Rodas5P].into_iter().cycle()) {
        let network = Network::random(seed, 80, 8.0);
        let run = |linear, rtol: f64| {
            let ivp = Ivp::new(&network, &network.start(), (0.0, 1e-2)).method(method).linear_solver(linear);
            ivp.rtol(rtol).atol(1e-4 * rtol).save_at(&[1e-6, 1e-5, 1e-4, 1e-3, 1e-2]).solve().unwrap()
        };
        let exact = run(LinearSolver::Dense, 1e-10);
        let [direct, iterative] = [LinearSolver::Dense, LinearSolver::Gmres].map(|linear| run(linear, 1e-5));
        let error = |it: &Solution| (0..5).map(|i| max_difference(it.state(i), exact.state(i))).fold(1e-5, f64::max);
        let drift = worst_drift(&iterative, |y| y.iter().sum());
        assert!(drift < 1e-12, "{seed} {drift:e}");
        let attempts = |it: &Solution| (it.stats().steps + it.stats().rejected) as f64;
        assert!(error(&iterative) < 2.5 * error(&direct), "{seed} {:e} {:e}", error(&iterative), error(&direct));
        assert!(attempts(&iterative) < 1.2 * attempts(&direct), "{seed} {:?} {:?}", iterative.stats(), direct.stats());
    }
}

#[test]
fn plain_gmres_forms_no_matrix_and_reports_its_passes() {
    let network = Network::random(1, 100, 1.0);
    let ivp = || Ivp::new(&network, &network.start(), (0.0, 1.0));
    let solution = ivp().plain_gmres().solve().unwrap();
    let (report, stats) = (solution.linear_report(), solution.stats());
    assert!(report.solver == LinearSolver::Gmres && !report.is_preconditioned && report.changes == 0);
    assert!((stats.linear_iterations..=stats.linear_iterations + stats.linear_solves).contains(&report.gmres_passes));
    assert!(max_difference(solution.final_state(), ivp().rtol(1e-9).solve().unwrap().final_state()) < 1e-5);
    let failure = ivp().plain_gmres().linear_solver(LinearSolver::Sparse).solve().unwrap_err();
    assert!(failure.kind() == ErrorKind::Unsupported && failure.to_string().contains("plain_gmres"));
}

/// Solves with `Auto`, checks the answer against a direct solve, and returns what ran last.
fn last_choice<'a, F: Ode>(ivp: impl Fn() -> Ivp<'a, F>) -> (LinearSolver, bool) {
    let solution = ivp().rtol(1e-5).atol(1e-7).solve().unwrap();
    let exact = ivp().rtol(1e-8).atol(1e-10).linear_solver(LinearSolver::Sparse).solve().unwrap();
    assert!(max_difference(solution.final_state(), exact.final_state()) < 1e-4);
    let report = solution.linear_report();
    assert!(report.changes <= 3, "{report:?}");
    (report.solver, report.is_preconditioned)
}

#[test]
fn auto_ends_on_the_solver_that_suits_the_problem() {
    let [mild, stiff] = [0.0, 8.0].map(|decades| Network::random(1, 400, decades));
    assert_eq!(last_choice(|| Ivp::new(&mild, &mild.start(), (0.0, 0.1))), (LinearSolver::Gmres, false));
    assert_ne!(last_choice(|| Ivp::new(&stiff, &stiff.start(), (0.0, 1.0))), (LinearSolver::Gmres, false));

    let [slow, fast] = [1.0, 1e5].map(|rate| binding(48, rate));
    assert_eq!(last_choice(|| slow.0.ivp(&slow.1, (0.0, 0.1))).0, LinearSolver::Spectral);
    assert_ne!(last_choice(|| fast.0.ivp(&fast.1, (0.0, 0.1))).0, LinearSolver::Spectral);

    let heat = |axes: &[Axis], contrast: f64| {
        let inclusion =
            move |x: [f64; 3]| if (x[0] - 0.5).abs().max((x[1] - 0.5).abs()) < 0.25 { contrast } else { 1.0 };
        let species = Species::new("T").diffusion_with(inclusion);
        let pde = ReactionDiffusion::new(Grid::new(axes).unwrap(), [species], ()).unwrap();
        last_choice(|| pde.ivp(&pde.state(|x| [x[0] * x[1]]), (0.0, 0.05))).0
    };
    assert_eq!(heat(&[Axis::bounded(0.0, 1.0, 64); 2], 1000.0), LinearSolver::Multigrid);
    assert_eq!(heat(&[Axis::bounded(0.0, 1.0, 20); 3], 2.0), LinearSolver::Multigrid);
}

#[test]
fn auto_takes_a_long_fixed_step() {
    let contrast = Species::new("T").diffusion_with(|[x, y, _]| if x + y < 0.7 { 1e4 } else { 1.0 });
    let pde = ReactionDiffusion::new(Grid::new(&[Axis::bounded(0.0, 1.0, 64); 2]).unwrap(), [contrast], ()).unwrap();
    let start = pde.state(|[x, y, _]| [x * y]);
    for ivp in [pde.ivp(&start, (0.0, 2.0)), Ivp::new(&pde, &start, (0.0, 2.0))] {
        ivp.fixed_step(0.1).solve().unwrap().final_state().iter().for_each(|&mean| assert_near!(mean, 0.25, 1e-6));
    }
}
