//! Checks the tableaus against the order conditions, of which there is one for each rooted tree
//! (Hairer, Nørsett and Wanner, section II.2).

use halode_tableaus::*;

type Matrix = Vec<Vec<f64>>;

/// A rooted tree, as its elementary weight at each stage.
#[derive(Clone)]
struct Tree {
    order: usize,
    density: f64,
    weights: Vec<f64>,
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Every tree up to `order`, with repeats. The edge to an only child may take any matrix of
/// `single`, and the edges to siblings any of `multiple`.
fn trees(single: &[Matrix], multiple: &[Matrix], order: usize) -> Vec<Tree> {
    let leaf = Tree { order: 1, density: 1.0, weights: vec![1.0; single[0].len()] };
    let graft = |root: &Tree, child: &Tree, a: &Matrix| {
        let order = root.order + child.order;
        Tree {
            order,
            density: root.density / root.order as f64 * child.density * order as f64,
            weights: root.weights.iter().zip(a).map(|(w, row)| w * dot(row, &child.weights)).collect(),
        }
    };
    let (mut all, mut stumps) = (vec![leaf.clone()], Vec::<Tree>::new());
    for size in 2..=order {
        let (mut new, mut new_stumps) = (Vec::new(), Vec::new());
        for child in &all {
            if child.order + 1 == size {
                new.extend(single.iter().map(|a| graft(&leaf, child, a)));
                new_stumps.extend(multiple.iter().map(|a| graft(&leaf, child, a)));
            }
            for root in stumps.iter().filter(|root| root.order + child.order == size) {
                new.extend(multiple.iter().map(|a| graft(root, child, a)));
                new_stumps.extend(multiple.iter().map(|a| graft(root, child, a)));
            }
        }
        all.extend(new);
        stumps.extend(new_stumps);
    }
    all
}

/// The highest order whose conditions `b` meets at the fraction `theta` of the step.
fn order_of(b: &[f64], theta: f64, trees: &[Tree]) -> usize {
    let fails = |tree: &&Tree| (dot(b, &tree.weights) - theta.powi(tree.order as i32) / tree.density).abs() > 1e-11;
    trees.iter().filter(fails).map(|tree| tree.order - 1).min().expect("some condition fails")
}

fn square(rows: &[&[f64]], diagonal: impl Fn(usize) -> f64) -> Matrix {
    let entry = |i: usize, j: usize| if i == j { diagonal(i) } else { rows[i].get(j).copied().unwrap_or(0.0) };
    (0..rows.len()).map(|i| (0..rows.len()).map(|j| entry(i, j)).collect()).collect()
}

fn implicit(method: &Esdirk) -> Matrix {
    square(method.a, |i| if i == 0 { 0.0 } else { method.gamma })
}

fn polynomial(rows: &[&[f64]], theta: f64) -> Vec<f64> {
    (0..rows[0].len()).map(|j| rows.iter().rev().fold(0.0, |sum, row| sum * theta + row[j])).collect()
}

fn check(method: &Esdirk, matrices: &[Matrix], dense: &[&[f64]]) {
    let trees = trees(matrices, matrices, 6);
    for a in matrices {
        for (row, c) in a.iter().zip(method.c) {
            assert!((row.iter().sum::<f64>() - c).abs() < 1e-15);
        }
    }
    let b: Vec<f64> = (0..method.c.len()).map(|j| method.b(j)).collect();
    assert_eq!(order_of(&b, 1.0, &trees), method.order);
    assert_eq!(order_of(method.b_hat, 1.0, &trees), method.embedded_order);
    let weights = |theta: f64| polynomial(dense, theta).iter().map(|w| w * theta).collect::<Vec<_>>();
    for theta in [0.2, 0.45, 0.9] {
        assert_eq!(order_of(&weights(theta), theta, &trees), dense.len());
    }
    assert!(weights(1.0).iter().zip(&b).all(|(w, b)| (w - b).abs() < 1e-13));
}

#[test]
fn esdirk_methods_and_interpolants_have_their_orders() {
    for method in [&TRBDF2, &KENCARP4, &KVAERNO5] {
        check(method, &[implicit(method)], method.dense);
    }
}

#[test]
fn the_additive_pair_meets_the_coupling_conditions() {
    let halves = [implicit(&KENCARP4), square(KENCARP4_EXPLICIT.a, |_| 0.0)];
    check(&KENCARP4, &halves, KENCARP4_EXPLICIT.dense);
}

#[test]
fn esdirk_methods_damp_the_stiff_limit() {
    for method in [&TRBDF2, &KENCARP4, &KVAERNO5] {
        let mut limit = vec![1.0];
        for row in &method.a[1..] {
            limit.push(-dot(row, &limit) / method.gamma);
        }
        assert!(limit.last().unwrap().abs() < 1e-14);
        assert!(method.order == 4 || method.dense.iter().all(|row| dot(row, &limit).abs() < 1e-13));
    }
}

#[test]
fn predictors_are_exact_for_quadratics_from_the_third_stage() {
    for method in [&TRBDF2, &KENCARP4, &KVAERNO5] {
        for (row, c) in method.predictor.iter().zip(method.c).skip(2) {
            assert!((row.iter().sum::<f64>() - c).abs() < 1e-13);
            assert!((dot(row, method.c) - c * c / 2.0).abs() < 1e-13);
        }
    }
}

/// Undoes the change of variables of Hairer and Wanner, section IV.7: `Γ = (I/γ - C)⁻¹`, `α = aΓ`.
#[test]
fn rodas5p_and_its_interpolant_have_their_orders() {
    let method = &RODAS5P;
    let stages = method.c.len();
    let times = |row: &[f64], m: &Matrix| -> Vec<f64> {
        (0..stages).map(|j| row.iter().zip(m).map(|(x, m)| x * m[j]).sum()).collect()
    };
    let mut gamma = Matrix::new();
    for i in 0..stages {
        let mut row = times(method.coupling[i], &gamma);
        row[i] += 1.0;
        gamma.push(row.iter().map(|x| x * method.gamma).collect());
    }
    let alpha: Matrix = method.a.iter().map(|row| times(row, &gamma)).collect();
    let beta: Matrix = (0..stages).map(|i| (0..stages).map(|j| alpha[i][j] + gamma[i][j]).collect()).collect();
    for i in 0..stages {
        assert!((alpha[i].iter().sum::<f64>() - method.c[i]).abs() < 1e-12);
        assert!((gamma[i].iter().sum::<f64>() - method.d[i]).abs() < 1e-12);
    }
    let trees = trees(std::slice::from_ref(&beta), std::slice::from_ref(&alpha), 6);
    let b = &beta[stages - 1];
    assert_eq!(order_of(b, 1.0, &trees), 5);
    assert_eq!(order_of(&alpha[stages - 1], 1.0, &trees), 4);
    for theta in [0.3, 0.8] {
        let bulge = times(&polynomial(method.dense, theta), &gamma);
        let weights: Vec<f64> = b.iter().zip(bulge).map(|(b, q)| theta * (b + (1.0 - theta) * q)).collect();
        assert_eq!(order_of(&weights, theta, &trees), 4);
    }
}

/// Shampine and Reichelt's table 1 gives the step of each NDF over that of the BDF.
#[test]
fn ndf_steps_are_longer_by_the_published_ratios() {
    for (index, published) in [1.26, 1.26, 1.26, 1.12, 1.0].into_iter().enumerate() {
        let order = index as f64 + 1.0;
        let harmonic: f64 = (1..=index + 1).map(|m| 1.0 / m as f64).sum();
        let shrink = 1.0 + NDF_KAPPA[index] * harmonic * (order + 1.0);
        assert!((shrink.powf(-1.0 / (order + 1.0)) - published).abs() < 1e-3);
    }
}

#[test]
fn tsit5_and_its_interpolant_have_their_orders() {
    let a = [square(TSIT5.a, |_| 0.0)];
    let (trees, b) = (trees(&a, &a, 6), &a[0][6]);
    assert!(a[0].iter().zip(TSIT5.c).all(|(row, c)| (row.iter().sum::<f64>() - c).abs() < 1e-14));
    assert_eq!(order_of(b, 1.0, &trees), TSIT5.order);
    assert_eq!(order_of(&b.iter().zip(TSIT5.error).map(|(b, e)| b - e).collect::<Vec<_>>(), 1.0, &trees), 4);
    let weights = |theta: f64| polynomial(TSIT5.dense, theta).iter().map(|w| w * theta).collect::<Vec<_>>();
    assert_eq!([0.2, 0.7].map(|theta| order_of(&weights(theta), theta, &trees)), [4, 4]);
    assert!(weights(1.0).iter().zip(b).all(|(w, b)| (w - b).abs() < 1e-13));
}

/// Butcher's conditions B(2s - 1) and C(s) give the order 2s - 1 (Hairer, Nørsett and Wanner, theorem II.7.9).
#[test]
fn radau_methods_collocate_at_their_nodes() {
    for method in [&RADAU5, &RADAU9, &RADAU13] {
        let s = method.c.len();
        let powers = |p: usize| method.c.iter().map(|c| c.powi(p as i32)).collect::<Vec<_>>();
        let misses = |i: usize, p: usize| (dot(&method.a[i * s..], &powers(p - 1)) - powers(p)[i] / p as f64).abs();
        assert!((1..=s).all(|p| (0..s).all(|i| misses(i, p) < 3e-16)));
        assert!((1..2 * s).all(|p| misses(s - 1, p) < 3e-16) && misses(s - 1, 2 * s) > 1e-10);
        for p in 1..=s {
            assert!((dot(method.first_slope, &powers(p)) - f64::from(p == 1)).abs() < 1e-14);
            let Probe { theta, value, slope, .. } = method.probe;
            assert!((dot(value, &powers(p)) - theta.powi(p as i32)).abs() < 1e-14);
            assert!((dot(slope, &powers(p)) - p as f64 * theta.powi(p as i32 - 1)).abs() < 2e-14);
            assert!((dot(method.last_slope, &powers(p)) - p as f64).abs() < 2e-14);
        }
    }
}

#[test]
fn radau_modes_split_the_stages() {
    for method in [&RADAU5, &RADAU9, &RADAU13] {
        let s = method.c.len();
        let times = |a: &[f64], b: &[f64]| -> Vec<f64> {
            (0..s * s).map(|at| (0..s).map(|k| a[at / s * s + k] * b[k * s + at % s]).sum()).collect()
        };
        let mut blocks = vec![0.0; s * s];
        blocks[0] = method.gamma;
        for (pair, &[re, im]) in method.pairs.iter().enumerate() {
            let at = (2 * pair + 1) * (s + 1);
            [blocks[at], blocks[at + 1], blocks[at + s], blocks[at + s + 1]] = [re, -im, im, re];
        }
        let rebuilt = times(method.from_modes, &times(&blocks, method.to_modes));
        assert!(rebuilt.iter().zip(method.a).all(|(rebuilt, a)| (rebuilt - a).abs() < 1e-14));
    }
    assert!((RADAU5.gamma * (3.0 + 9f64.cbrt() - 3f64.cbrt()) - 1.0).abs() < 1e-15);
}
