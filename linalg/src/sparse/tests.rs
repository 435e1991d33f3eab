//! The sparse LUs against faer's dense LU with full pivoting.

use super::lu::SparseLu;
use crate::matrix::SparseView;
use crate::pattern::Pattern;
use faer::linalg::solvers::Solve;
use fastrand::Rng;
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::linear::LinearSolver;
use std::collections::BTreeMap;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    Dominant,
    Unsymmetric,
    BadlyScaled,
    ZeroDiagonal,
    TinyDiagonal,
}

struct Matrix {
    pattern: Pattern,
    values: Vec<f64>,
}

impl Matrix {
    /// Repeated entries are summed.
    fn from_entries((height, width): (usize, usize), entries: impl Iterator<Item = (usize, usize, f64)>) -> Self {
        let mut sums = BTreeMap::new();
        entries.for_each(|(row, column, value)| *sums.entry((row, column)).or_insert(0.0) += value);
        Self {
            pattern: Pattern::from_sorted(height, width, || sums.keys().copied()),
            values: sums.into_values().collect(),
        }
    }

    fn times(&self, x: &[f64], out: &mut [f64]) {
        self.pattern.times(&self.values, x, out);
    }
}

/// The matrix, and the scale of each of its rows and columns.
fn random(rng: &mut Rng, n: usize, kind: Kind) -> (Matrix, Vec<f64>) {
    let scales: Vec<f64> =
        (0..n).map(|_| if kind == Kind::BadlyScaled { 10f64.powi(rng.i32(-6..=6)) } else { 1.0 }).collect();
    let mut entries = Vec::new();
    for i in 0..n {
        let (diagonal, next) = match kind {
            Kind::Dominant | Kind::BadlyScaled => (5.0, 0.0),
            Kind::Unsymmetric => (rng.f64() - 0.5, 1.0),
            Kind::ZeroDiagonal => (0.0, 5.0),
            Kind::TinyDiagonal => (1e-13, 5.0),
        };
        entries.extend([(i, i, diagonal), (i, (i + 1) % n, next)]);
        entries.extend((0..3).map(|_| (i, rng.usize(..n), 2.0 * rng.f64() - 1.0)).filter(|entry| entry.1 != i));
    }
    let scaled = entries.into_iter().map(|(i, j, value)| (i, j, value * scales[i] / scales[j]));
    (Matrix::from_entries((n, n), scaled), scales)
}

fn solve(mut lu: SparseLu, matrix: &Matrix, b: &[f64]) -> Result<(Vec<f64>, bool), Breakdown> {
    // A second factorization must not see the first.
    let _ = lu.factor(&matrix.pattern, &vec![1.0; matrix.values.len()]);
    lu.factor(&matrix.pattern, &matrix.values)?;
    let mut x = b.to_vec();
    lu.solve(&mut x);
    Ok((x, lu.has_fallen_back()))
}

#[test]
fn random_matrices_agree_with_faer_and_only_bad_pivots_fall_back() {
    let mut rng = Rng::with_seed(11);
    for n in [2, 3, 7, 30, 100, 400] {
        for kind in [Kind::Dominant, Kind::Unsymmetric, Kind::BadlyScaled, Kind::ZeroDiagonal, Kind::TinyDiagonal] {
            let (matrix, scales) = random(&mut rng, n, kind);
            let mut unscaled = faer::Mat::<f64>::zeros(n, n);
            SparseView { pattern: &matrix.pattern, values: &matrix.values }
                .entries()
                .for_each(|(i, j, value)| unscaled[(i, j)] = value / scales[i] * scales[j]);
            let expected = unscaled.full_piv_lu().solve(faer::Mat::<f64>::ones(n, 1));
            for lu in [SparseLu::supernodal(&matrix.pattern), SparseLu::banded(&matrix.pattern)] {
                let is_supernodal = lu.as_ref().is_ok_and(|lu| lu.name() == LinearSolver::Sparse);
                let (x, has_fallen_back) = solve(lu.unwrap(), &matrix, &scales).unwrap();
                let error = (0..n).map(|i| (x[i] / scales[i] - expected[(i, 0)]).abs()).max_by(f64::total_cmp).unwrap();
                assert!(error <= 1e-7 * expected.norm_max(), "{n} {kind:?} {is_supernodal} {error:e}");
                match kind {
                    Kind::Dominant | Kind::BadlyScaled => assert!(!has_fallen_back, "{n} {kind:?}"),
                    Kind::ZeroDiagonal | Kind::TinyDiagonal => {
                        assert!(has_fallen_back == is_supernodal || n < 7, "{n} {kind:?}")
                    }
                    Kind::Unsymmetric => {}
                }
            }
        }
    }
}

/// Large enough to be dissected and cut into tasks, with unconnected parts beside it.
#[test]
fn a_forest_of_grids_is_solved() {
    let (side, mut rng) = (16usize, Rng::with_seed(5));
    let n = 2 * side.pow(3) + 9;
    let mut entries: Vec<_> = (0..n).map(|i| (i, i, 7.0)).collect();
    for i in 0..n - 9 {
        for step in [1, side, side * side].into_iter().filter(|step| i / step % side > 0) {
            entries.extend([(i, i - step, -rng.f64()), (i - step, i, rng.f64())]);
        }
    }
    let matrix = Matrix::from_entries((n, n), entries.into_iter());
    let (exact, mut b): (Vec<f64>, _) = ((0..n).map(|_| rng.f64()).collect(), vec![0.0; n]);
    matrix.times(&exact, &mut b);
    let (x, has_fallen_back) = solve(SparseLu::automatic(&matrix.pattern).unwrap(), &matrix, &b).unwrap();
    assert!(!has_fallen_back && x.iter().zip(&exact).all(|(x, exact)| (x - exact).abs() < 1e-13));
}

#[test]
fn singular_and_non_finite_matrices_are_breakdowns() {
    let cases: [&[(usize, usize, f64)]; 4] = [
        &[],
        &[(0, 0, 1.0), (1, 0, 1.0)],
        &[(0, 0, 1.0), (0, 1, 2.0), (1, 0, 2.0), (1, 1, 4.0)],
        &[(0, 0, f64::NAN), (1, 1, 1.0)],
    ];
    for entries in cases {
        let matrix = Matrix::from_entries((2, 2), entries.iter().copied());
        for lu in [SparseLu::supernodal(&matrix.pattern), SparseLu::banded(&matrix.pattern)] {
            assert!(
                matches!(solve(lu.unwrap(), &matrix, &[1.0, 1.0]), Err(Breakdown::Singular | Breakdown::NotFinite)),
                "{entries:?}"
            );
        }
    }
}

#[test]
fn an_empty_matrix_factors() {
    let matrix = Matrix::from_entries((0, 0), std::iter::empty());
    for lu in [SparseLu::supernodal(&matrix.pattern), SparseLu::automatic(&matrix.pattern)] {
        assert!(solve(lu.unwrap(), &matrix, &[]).unwrap().0.is_empty());
    }
}

#[test]
fn the_band_is_chosen_for_a_ring_of_two_species() {
    let n = 500;
    let entries = (0..2 * n).flat_map(|i| {
        [i, (i + n) % (2 * n), i / n * n + (i + 1) % n, i / n * n + (i + n - 1) % n].map(|j| (i, j, 1.0))
    });
    let lu = SparseLu::automatic(&Matrix::from_entries((2 * n, 2 * n), entries).pattern).unwrap();
    assert_eq!(lu.name(), LinearSolver::Banded);
}

/// On an arrow matrix, the multifrontal LU would hold the updates of all leaves at once, and faer's supernodes would be
/// dense.
#[test]
fn an_arrow_with_a_bad_pivot_is_solved() {
    let (n, hubs) = (20_000, 60);
    let diagonal = (0..n).map(|i| (i, i, if i == n - 1 { 0.0 } else { 2.0 }));
    let spokes = (hubs..n).flat_map(|i| (0..hubs).map(move |hub| (i, hub, 0.01)));
    let matrix = Matrix::from_entries((n, n), diagonal.chain(spokes).chain([(0, n - 1, 1.0)]));
    let mut b = vec![0.0; n];
    matrix.times(&vec![1.0; n], &mut b);
    let (x, has_fallen_back) = solve(SparseLu::supernodal(&matrix.pattern).unwrap(), &matrix, &b).unwrap();
    assert!(has_fallen_back && x.iter().all(|x| (x - 1.0).abs() < 1e-10));
}
