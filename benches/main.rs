//! Benchmarks of the derivatives, the factorizations and whole solves.

mod choice;
mod files;

use criterion::{BenchmarkId, Criterion, criterion_group, criterion_main};
use halode::problems::{Brusselator, BrusselatorGrid, Chandrasekhar, StiffProblem};
use halode::{
    Halley, Ivp, JacobianPolicy, LinearSolver, Method, Ode, ParametricOde, Root, Scalar, Taylor, ensemble, jacobian,
};
use std::hint::black_box;
use std::time::{Duration, Instant};

fn brusselator(size: usize) -> Brusselator {
    Brusselator::new(size, BrusselatorGrid::Periodic).unwrap()
}

fn pool(threads: usize) -> rayon::ThreadPool {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap()
}

fn derivatives(criterion: &mut Criterion) {
    fn pass<S: Scalar>(problem: &Brusselator, lift: impl Fn(f64) -> S) -> impl FnMut() {
        let y: Vec<S> = problem.initial_state().iter().map(|&y| lift(y)).collect();
        let mut dy = y.clone();
        move || {
            dy.fill(S::default());
            problem.rhs(S::from(2.0), black_box(&y), black_box(&mut dy));
        }
    }
    let (mut group, problem) = (criterion.benchmark_group("ad"), brusselator(32));
    group.bench_function("f64", |bencher| bencher.iter(pass(&problem, |y| y)));
    group.bench_function("taylor_1", |bencher| bencher.iter(pass(&problem, Taylor::<1>::variable)));
    group.bench_function("taylor_2", |bencher| bencher.iter(pass(&problem, Taylor::<2>::variable)));
    group.bench_function("taylor_5", |bencher| bencher.iter(pass(&problem, Taylor::<5>::variable)));
    for size in [32, 64, 128, 256] {
        let problem = brusselator(size);
        group.bench_function(BenchmarkId::new("pattern_and_jacobian", size), |bencher| {
            bencher.iter(|| jacobian(&problem, 0.0, problem.initial_state()))
        });
    }
}

/// One factorization, with the Jacobian before it and the solve after it.
fn factorizations(criterion: &mut Criterion) {
    use LinearSolver::{Banded, Dense, Sparse};
    let mut group = criterion.benchmark_group("factorization");
    for (linear, size, threads) in [
        (Dense, 2, 1),
        (Dense, 8, 1),
        (Banded, 8, 1),
        (Sparse, 8, 1),
        (Sparse, 32, 1),
        (Sparse, 64, 1),
        (Sparse, 128, 1),
        (Sparse, 128, 2),
    ] {
        let (problem, pool) = (brusselator(size), pool(threads));
        let time = |count: u64| {
            let ivp =
                problem.ivp().linear_solver(linear).method(Method::Trapezoid).jacobian_policy(JacobianPolicy::Fresh);
            let mut stepper = ivp.fixed_step(1e-9).rtol(0.1).stepper().unwrap();
            (0..3).for_each(|_| stepper.step().unwrap());
            let (start, before) = (Instant::now(), stepper.stats().factorizations);
            (0..count).for_each(|_| stepper.step().unwrap());
            start.elapsed().mul_f64(count as f64 / (stepper.stats().factorizations - before) as f64)
        };
        group.bench_function(format!("{linear}/{size}/threads_{threads}"), |bencher| {
            bencher.iter_custom(|count| pool.install(|| time(count)))
        });
    }
}

fn solves(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("solve");
    for method in [Method::Rodas5P, Method::Qndf, Method::KenCarp4] {
        for &problem in StiffProblem::ALL {
            let solve = || problem.ivp().method(method).atol(1e-6 * problem.atol_per_rtol()).solve().unwrap();
            group.bench_function(format!("{problem}/{method}"), |bencher| bencher.iter(solve));
        }
    }
    for (size, linear) in [(8, LinearSolver::Sparse), (32, LinearSolver::Sparse), (32, LinearSolver::Spectral)] {
        let problem = brusselator(size);
        group.bench_function(format!("brusselator_{size}/{linear}"), |bencher| {
            bencher.iter(|| problem.ivp().linear_solver(linear).atol(1e-6).solve().unwrap())
        });
    }
}

/// Each node is drawn towards three others.
struct Network(Vec<[usize; 3]>);

impl Ode for Network {
    fn rhs<S: Scalar>(&self, _: S, y: &[S], dy: &mut [S]) {
        for (i, others) in self.0.iter().enumerate() {
            dy[i] = others.iter().map(|&j| y[j] - y[i]).sum();
        }
    }
}

/// One full row and one full column.
struct Hub;

impl Ode for Hub {
    fn rhs<S: Scalar>(&self, _: S, y: &[S], dy: &mut [S]) {
        dy[0] = -y.iter().copied().sum::<S>();
        (1..y.len()).for_each(|i| dy[i] = y[0] - y[i]);
    }
}

/// Everything before the first step, on patterns that are hard to order or to colour.
fn set_up(criterion: &mut Criterion) {
    let (mut group, mut rng) = (criterion.benchmark_group("set_up"), fastrand::Rng::with_seed(1));
    for n in [1000, 10_000, 100_000, 1_000_000] {
        let (network, y0) = (Network((0..n).map(|_| [(); 3].map(|()| rng.usize(..n))).collect()), vec![1.0; n]);
        group.bench_function(BenchmarkId::new("network", n), |bencher| {
            bencher.iter(|| Ivp::new(&network, &y0, (0.0, 1.0)).stepper().unwrap())
        });
        group.bench_function(BenchmarkId::new("hub", n), |bencher| {
            bencher.iter(|| Ivp::new(Hub, &y0, (0.0, 1.0)).stepper().unwrap())
        });
    }
}

/// Each species turns into the next, and pairs of them into the one before.
struct Ring;

impl ParametricOde for Ring {
    fn rhs<S: Scalar>(&self, _: S, y: &[S], p: &[S], dy: &mut [S]) {
        let n = y.len();
        for (i, p) in p.chunks_exact(2).enumerate() {
            let (onward, back) = (p[0] * y[i], p[1] * y[i] * y[i]);
            dy[i] -= onward + back;
            dy[if i + 1 == n { 0 } else { i + 1 }] += onward;
            dy[if i == 0 { n - 1 } else { i - 1 }] += back;
        }
    }
}

fn sensitivities(criterion: &mut Criterion) {
    let (mut group, mut rng) = (criterion.benchmark_group("ring_2000"), fastrand::Rng::with_seed(1));
    let y0: Vec<f64> = (0..2000).map(|_| 0.5 + rng.f64()).collect();
    let p: Vec<f64> = (0..4000).map(|_| 10f64.powf(4.0 * rng.f64() - 1.0)).collect();
    let (ivp, ten) =
        (|| Ivp::parametric(Ring, &y0, &p, (0.0, 10.0)), std::array::from_fn::<_, 10, _>(|i| (i + 1) as f64));
    group.bench_function("plain", |bencher| bencher.iter(|| ivp().solve().unwrap()));
    let eight: Vec<usize> = (0..4000).step_by(500).collect();
    group.bench_function("forward_8", |bencher| bencher.iter(|| ivp().sensitivities_to(&eight).solve().unwrap()));
    for times in [&ten[9..], &ten] {
        let squares = |_, y: &[f64], derivative: &mut [f64]| {
            derivative.copy_from_slice(y);
            0.5 * y.iter().map(|y| y * y).sum::<f64>()
        };
        group.bench_function(BenchmarkId::new("gradient", times.len()), |bencher| {
            bencher.iter(|| ivp().save_at(times).gradient(squares).unwrap())
        });
    }
}

fn roots(criterion: &mut Criterion) {
    let (mut group, problem) = (criterion.benchmark_group("chandrasekhar_128"), Chandrasekhar::new(128).unwrap());
    let root = || Root::new(&problem, problem.start());
    group.bench_function("newton", |bencher| bencher.iter(|| root().solve().unwrap()));
    group.bench_function("halley", |bencher| {
        bencher.iter(|| root().nonlinear_solver(Halley::default()).solve().unwrap())
    });
}

fn ensembles(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("ensemble_10000");
    let starts: Vec<f64> = (0..10_000).map(|member| 1.0 + 1e-4 * f64::from(member)).collect();
    let solve =
        || ensemble(&starts, |&start| Ivp::new(StiffProblem::Rober, &[start, 0.0, 0.0], (0.0, 1e11)).atol(1e-12));
    for threads in [1, 2] {
        let pool = pool(threads);
        group.bench_function(format!("threads_{threads}"), |bencher| bencher.iter(|| pool.install(solve)));
    }
}

criterion_group! {
    name = benches;
    config = Criterion::default().sample_size(10).warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(1));
    targets = derivatives, factorizations, solves, choice::choice, files::files, set_up, sensitivities, roots, ensembles
}
criterion_main!(benches);
