//! Each solver recovers a known solution from a right-hand side that is computed here, by the definition of its matrix.

use halode_integrators::base::communicator::Communicator;
use halode_integrators::base::system::LinearRequest;
use halode_linalg::dense::{
    DenseLu, ShiftedJacobian, blocked::BlockedLu, complex::ComplexLu, small::SmallLu, tiny::TinyLu,
};
use halode_linalg::krylov::{gmres::Gmres, ilu::IncompleteLu};
use halode_linalg::multigrid::jacobian::{GridJacobian, GridLayout};
use halode_linalg::multigrid::{Multigrid, shape::Shape, stencil::FluxDerivatives};
use halode_linalg::partition::Partition;
use halode_linalg::pattern::Pattern;
use halode_linalg::spectral::ApproximateFactorization;
use halode_linalg::spectral::diffusion::{AxisKind, Diffusion, SpectralAxis};

fn random(n: usize, seed: u64) -> Vec<f64> {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..n).map(|_| rng.f64() - 0.5).collect()
}

#[track_caller]
fn assert_close(found: &[f64], exact: &[f64], bound: f64) {
    assert!(found.iter().zip(exact).all(|(found, exact)| (found - exact).abs() < bound), "{found:?} is not {exact:?}");
}

/// `J x`, for a matrix by columns.
fn times(jacobian: &[f64], x: &[f64]) -> Vec<f64> {
    (0..x.len()).map(|i| x.iter().enumerate().map(|(j, xj)| jacobian[j * x.len() + i] * xj).sum()).collect()
}

/// The shifts are so large that the diagonal is no safe pivot.
#[test]
fn the_dense_kernels_solve_with_real_and_complex_shifts() {
    let kernels: [(usize, Box<dyn DenseLu>); 5] = [
        (1, Box::new(TinyLu::<1>::default())),
        (7, Box::new(TinyLu::<7>::default())),
        (9, Box::new(SmallLu::new(9))),
        (32, Box::new(SmallLu::new(32))),
        (83, Box::new(BlockedLu::new(83))),
    ];
    for (n, mut lu) in kernels {
        let (jacobian, x, y, (re, im)) = (random(n * n, 1), random(n, 2), random(n, 3), (50.0, 30.0));
        let (jx, jy) = (times(&jacobian, &x), times(&jacobian, &y));
        let matrix = ShiftedJacobian { jacobian: &jacobian, mass: None, gamma_h: re };
        let mut b: Vec<f64> = (0..n).map(|i| x[i] - re * jx[i]).collect();
        lu.factor(matrix).unwrap();
        lu.solve(&mut b);
        assert_close(&b, &x, 1e-10);

        let mut real: Vec<f64> = (0..n).map(|i| x[i] - re * jx[i] + im * jy[i]).collect();
        let mut imaginary: Vec<f64> = (0..n).map(|i| y[i] - re * jy[i] - im * jx[i]).collect();
        let mut lu = ComplexLu::new(n);
        lu.factor(matrix, im).unwrap();
        lu.solve(&mut real, &mut imaginary);
        assert_close(&[real, imaginary].concat(), &[x, y].concat(), 1e-10);
    }
}

/// Elimination causes no fill there, so nothing is dropped.
#[test]
fn the_incomplete_lu_of_a_tridiagonal_matrix_is_exact() {
    let pattern = Pattern::from_rows(40, 40, |i, row| row.extend(i.saturating_sub(1)..40.min(i + 2)));
    let entries = pattern.entries().zip(random(pattern.len(), 4));
    let values: Vec<f64> = entries.map(|((i, j), value)| value + 2.0 * f64::from(i == j)).collect();
    let (exact, mut x, mut ilu) = (random(40, 5), vec![0.0; 40], IncompleteLu::default());
    pattern.times(&values, &exact, &mut x);
    ilu.analyse(pattern.starts(), pattern.columns());
    ilu.factor(&values).unwrap();
    ilu.solve(&mut x);
    assert_close(&x, &exact, 1e-14);
}

/// `u - γh Δu` on cells of width 1, with the same conditions along both axes.
fn implicit_diffusion(u: &[f64], points: [usize; 2], kind: AxisKind, gamma_h: f64) -> Vec<f64> {
    use AxisKind::{DirichletDirichlet, DirichletNeumann, NeumannDirichlet, Periodic};
    // A ghost cell mirrors its neighbour, with a change of sign where the value on the side is 0.
    let lower = if matches!(kind, DirichletDirichlet | DirichletNeumann) { -1.0 } else { 1.0 };
    let upper = if matches!(kind, DirichletDirichlet | NeumannDirichlet) { -1.0 } else { 1.0 };
    let difference = |cell: usize, step: usize, count: usize| {
        let (layer, around) = (cell / step % count, (count - 1) * step);
        let ghost = |sign: f64, opposite: usize| if kind == Periodic { u[opposite] } else { sign * u[cell] };
        let below = if layer > 0 { u[cell - step] } else { ghost(lower, cell + around) };
        let above = if layer + 1 < count { u[cell + step] } else { ghost(upper, cell - around) };
        below - 2.0 * u[cell] + above
    };
    (0..u.len()).map(|i| u[i] - gamma_h * (difference(i, 1, points[0]) + difference(i, points[0], points[1]))).collect()
}

#[test]
fn the_transforms_invert_diffusion_under_each_boundary_condition() {
    use AxisKind::*;
    let (points, exact) = ([19, 6], random(19 * 6, 6));
    for kind in [Periodic, NeumannNeumann, DirichletDirichlet, NeumannDirichlet, DirichletNeumann] {
        let axes = points.map(|points| SpectralAxis { points, rate: 1.0, kind });
        let mut factors = ApproximateFactorization::new(&Diffusion(vec![axes.to_vec()]), false);
        let mut x = implicit_diffusion(&exact, points, kind, 7.0);
        factors.factor(7.0).unwrap();
        factors.solve(&mut x);
        assert_close(&x, &exact, 1e-13);
    }
}

#[test]
fn multigrid_needs_few_iterations_on_a_grid_of_any_size() {
    for points in [[9, 7], [32, 32], [131, 100]] {
        let (n, gamma_h, comm) = (points[0] * points[1], 1e3, Communicator::default());
        let shape = Shape { points: [points[0], points[1], 1], is_periodic: [false; 3] };
        let layout =
            GridLayout { shape, partition: Partition::default(), amounts: vec![None], sides: n..n, volumes: vec![] };
        let mut multigrid = Multigrid::new(GridJacobian::new(layout));
        multigrid.linearize(None, comm, &mut |jacobian| {
            let faces = (0..2).flat_map(|axis| (0..n).map(move |cell| (axis, cell)));
            for (axis, cell) in faces.filter(|&(axis, cell)| cell / shape.step(axis) % points[axis] + 1 < points[axis])
            {
                jacobian.add_face([0, 0], axis, cell, false, FluxDerivatives { forward: 1.0, backward: 1.0 });
            }
        });
        multigrid.factor(gamma_h).unwrap();
        let (exact, weights, mut iterations) = (random(n, 7), vec![1.0; n], 0);
        let mut x = implicit_diffusion(&exact, points, AxisKind::NeumannNeumann, gamma_h);
        let request = LinearRequest {
            t: 0.0,
            y: &exact,
            gamma_h,
            weights: &weights,
            tolerance: 1e-6,
            is_iterated: false,
            is_estimate: false,
        };
        Gmres::flexible(n, None, comm).solve(&mut multigrid, None, &request, &mut x, &mut iterations).unwrap();
        assert_close(&x, &exact, 1e-5);
        assert!(iterations <= 12, "{iterations} iterations on {points:?}");
    }
}
