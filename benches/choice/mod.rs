//! `LinearSolver::Auto` beside the solvers that it could have been given.

mod problems;

use criterion::{BenchmarkId, Criterion, SamplingMode};
use halode::LinearSolver;
use halode::mol::Reaction;
use problems::{Problem, SPAN};

/// Among the `rivals`, `None` stands for GMRES with no preconditioner.
fn compare<R: Reaction<M>, const M: usize>(
    criterion: &mut Criterion,
    name: &str,
    (pde, y0): Problem<R, M>,
    rivals: &[Option<LinearSolver>],
) {
    let mut group = criterion.benchmark_group("choice");
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    group.sampling_mode(SamplingMode::Flat).sample_size(10);
    for linear in [Some(LinearSolver::Auto)].iter().chain(rivals) {
        let solve = || {
            let ivp = pde.ivp(&y0, SPAN).rtol(1e-5).atol(1e-7);
            if let Some(linear) = *linear { ivp.linear_solver(linear) } else { ivp.plain_gmres() }.solve().unwrap()
        };
        let id = BenchmarkId::new(name, linear.map_or("plain".into(), |linear| linear.to_string()));
        group.bench_function(id, |bencher| bencher.iter(|| pool.install(solve)));
    }
}

pub fn choice(criterion: &mut Criterion) {
    use LinearSolver::{Gmres, Multigrid, Sparse, Spectral};
    let [gmres, multigrid, sparse, spectral] = [Gmres, Multigrid, Sparse, Spectral].map(Some);
    compare(criterion, "robin", problems::robin(48), &[gmres, multigrid, None]);
    compare(criterion, "varying", problems::varying(48), &[gmres, multigrid, None]);
    compare(criterion, "jump", problems::jump(256), &[sparse, multigrid]);
    compare(criterion, "binding", problems::binding(64), &[sparse, spectral, gmres, multigrid]);
}
