//! `LinearSolver::Auto` beside the solvers that it could have been given.

use criterion::{BenchmarkId, Criterion, SamplingMode};
use halode::mol::{Axis, Boundary, Grid, Reaction, ReactionDiffusion, Site, Species};
use halode::{LinearSolver, Scalar};

/// `a + b ⇌ c`.
struct Binding;

impl Reaction<3> for Binding {
    fn rates<S: Scalar>(&self, _: S, _: Site, [a, b, c]: [S; 3]) -> [S; 3] {
        let rate = 1e5 * a * b - 10.0 * c;
        [-rate, -rate, rate]
    }
}

fn unit_box(cells: usize, dimensions: usize) -> Grid {
    Grid::new(&vec![Axis::bounded(0.0, 1.0, cells); dimensions]).unwrap()
}

fn bump([x, y, _]: [f64; 3]) -> f64 {
    (-60.0 * ((x - 0.35).powi(2) + (y - 0.35).powi(2))).exp()
}

/// Nothing stands for GMRES with no preconditioner.
fn compare<R: Reaction<M>, const M: usize>(
    criterion: &mut Criterion,
    name: &str,
    pde: ReactionDiffusion<R, M>,
    start: impl Fn([f64; 3]) -> [f64; M],
    rivals: &[Option<LinearSolver>],
) {
    let (mut group, y0) = (criterion.benchmark_group("choice"), pde.state(start));
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    group.sampling_mode(SamplingMode::Flat).sample_size(10);
    for linear in [Some(LinearSolver::Auto)].iter().chain(rivals) {
        let solve = || {
            let ivp = pde.ivp(&y0, (0.0, 0.1)).rtol(1e-5).atol(1e-7);
            if let Some(linear) = *linear { ivp.linear_solver(linear) } else { ivp.plain_gmres() }.solve().unwrap()
        };
        let id = BenchmarkId::new(name, linear.map_or("plain".into(), |linear| linear.to_string()));
        group.bench_function(id, |bencher| bencher.iter(|| pool.install(solve)));
    }
}

pub fn choice(criterion: &mut Criterion) {
    use LinearSolver::{Gmres, Multigrid, Sparse, Spectral};
    let [gmres, multigrid, sparse, spectral] = [Gmres, Multigrid, Sparse, Spectral].map(Some);
    let alone = |grid, species| ReactionDiffusion::new(grid, [species], ()).unwrap();

    let cooled = Species::new("u").diffusion(1.0).boundaries(Boundary::robin(2.0, 1.0, 0.0));
    compare(criterion, "robin", alone(unit_box(48, 3), cooled), |_| [1.0], &[gmres, multigrid, None]);

    let varying = Species::new("u").diffusion_with(|[x, y, _]| 1.0 + x + 0.5 * (6.0 * y).sin());
    compare(criterion, "varying", alone(unit_box(48, 3), varying), |x| [bump(x)], &[gmres, multigrid, None]);

    let inclusion = |[x, y, _]: [f64; 3]| if (x - 0.5).abs().max((y - 0.5).abs()) < 0.25 { 1000.0 } else { 1.0 };
    let jumping = Species::new("u").diffusion_with(inclusion);
    compare(criterion, "jump", alone(unit_box(256, 2), jumping), |x| [bump(x)], &[sparse, multigrid]);

    let species = [Species::new("a").diffusion(1.0), Species::new("b"), Species::new("c")];
    let binding = ReactionDiffusion::new(unit_box(64, 2), species, Binding).unwrap();
    compare(criterion, "binding", binding, |x| [5.0 * bump(x), 1.0, 0.0], &[sparse, spectral, gmres, multigrid]);
}
