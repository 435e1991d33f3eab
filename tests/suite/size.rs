//! Problems that are too large, or whose pattern makes a factorization so.

use fastrand::Rng;
use halode::{ErrorKind, Ivp, LinearSolver, Ode, Scalar};

/// Each node is drawn towards the mean of three others, and decays at the rate 1.
struct Network(Vec<[usize; 3]>);

impl Ode for Network {
    fn rhs<S: Scalar>(&self, _: S, y: &[S], dy: &mut [S]) {
        for (i, others) in self.0.iter().enumerate() {
            dy[i] = 100.0 * others.iter().map(|&j| y[j] - y[i]).sum::<S>() - y[i];
        }
    }
}

#[test]
fn a_random_network_gives_way_to_gmres() {
    let (n, mut rng) = (20_000, Rng::with_seed(1));
    let network = Network((0..n).map(|_| [(); 3].map(|()| rng.usize(..n))).collect());
    let solution = Ivp::new(network, &vec![1.0; n], (0.0, 1.0)).solve().unwrap();
    assert!(solution.stats().linear_iterations > 0);
    solution.final_state().iter().for_each(|&y| assert_near!(y, (-1f64).exp(), 2e-6));
}

#[test]
fn a_full_row_and_column_cost_one_pass_a_jacobian() {
    let n = 300_000;
    let hub = ode!(|_, y, dy| {
        dy[0] = y[1..].iter().copied().sum::<S>() / (y.len() - 1) as f64 - 2.0 * y[0];
        (1..y.len()).for_each(|i| dy[i] = y[0] - 2.0 * y[i]);
    });
    for linear in [LinearSolver::Auto, LinearSolver::Sparse] {
        let solution = Ivp::new(hub, &vec![1.0; n], (0.0, 0.1)).rtol(1e-4).linear_solver(linear).solve().unwrap();
        assert_near!(solution.final_state()[n - 1], (-0.1f64).exp(), 1e-4);
        assert_eq!(solution.linear_report().jacobian_passes, solution.stats().jacobians);
    }
}

#[test]
fn a_full_row_that_cannot_be_recorded_leaves_only_gmres() {
    let n = 300_000;
    let hub = ode!(|_, y, dy| {
        let sum: S = std::thread::scope(|scope| scope.spawn(|| y[1..].iter().copied().sum()).join().unwrap());
        dy[0] = sum / (y.len() - 1) as f64 - 2.0 * y[0];
        (1..y.len()).for_each(|i| dy[i] = y[0] - 2.0 * y[i]);
    });
    let ivp = || Ivp::new(hub, &vec![1.0; n], (0.0, 0.1)).rtol(1e-4);
    assert_near!(ivp().solve().unwrap().final_state()[n - 1], (-0.1f64).exp(), 1e-4);
    assert_eq!(ivp().linear_solver(LinearSolver::Sparse).solve().unwrap_err().kind(), ErrorKind::TooLarge);
}

#[test]
fn a_vast_empty_pattern_is_refused_by_its_shape() {
    const VAST: usize = 10_000_000_000;
    let refuse = |pattern: halode::SparseMatrix| {
        let failure = Ivp::new(ode!(|_, _, _| {}), &[0.0], (0.0, 1.0)).sparsity(pattern).solve().unwrap_err();
        assert!(failure.kind() == ErrorKind::InvalidInput && failure.to_string().contains("10000000000"), "{failure}");
    };
    refuse((&halode::sprs::TriMat::<f64>::new((VAST, VAST))).into());
    #[cfg(feature = "nalgebra")]
    refuse((&nalgebra_sparse::CooMatrix::<f64>::new(VAST, VAST)).into());
}

/// Runs itself again with 4 GB of address space.
#[cfg(target_os = "linux")]
#[test]
fn a_lack_of_memory_is_an_error_before_the_work() {
    use halode::mol::{Axis, Grid, Reaction, ReactionDiffusion, Site, Species};
    const LIMITED: &str = "HALODE_TEST_MEMORY_IS_LIMITED";
    if std::env::var_os(LIMITED).is_none() {
        let script = "ulimit -v 4000000 && exec \"$0\" --exact size::a_lack_of_memory_is_an_error_before_the_work";
        let mut shell = std::process::Command::new("sh");
        let output =
            shell.args(["-c", script]).arg(std::env::current_exe().unwrap()).env(LIMITED, "1").output().unwrap();
        assert!(String::from_utf8_lossy(&output.stdout).contains(" 1 passed"), "{output:?}");
        return;
    }
    let decay = || Ivp::new(ode!(|_, y, dy| (0..y.len()).for_each(|i| dy[i] = -y[i])), &vec![1.0; 100_000], (0.0, 1.0));
    let failure = decay().save_at(&crate::common::linspace(0.0, 1.0, 10_000)).solve().unwrap_err();
    assert!(failure.kind() == ErrorKind::TooLarge && failure.solution().is_none(), "{failure}");

    struct Inert;
    impl Reaction<1> for Inert {
        fn rates<S: Scalar>(&self, _: S, _: Site, _: [S; 1]) -> [S; 1] {
            [S::from(0.0)]
        }
    }
    let grid = Grid::new(&[Axis::periodic(0.0, 1.0, 4400); 2]).unwrap();
    let outcome = ReactionDiffusion::new(grid, [Species::new("u").diffusion(1.0)], Inert)
        .and_then(|pde| pde.ivp(&pde.state(|_| [1.0]), (0.0, 1.0)).solve());
    assert_eq!(outcome.unwrap_err().kind(), ErrorKind::TooLarge);
}
