//! The systems of equations of Moré, Garbow and Hillstrom, ACM TOMS 7 (1981), from their standard starts.

use halode::{Equations, Root, Scalar};
use std::f64::consts::TAU;

#[derive(Debug, Clone, Copy, PartialEq)]
enum System {
    Rosenbrock,
    PowellSingular,
    PowellBadlyScaled,
    Wood,
    HelicalValley,
    Watson,
    Chebyquad,
    BrownAlmostLinear,
    BoundaryValue,
    IntegralEquation,
    Trigonometric,
    VariablyDimensioned,
    BroydenTridiagonal,
    BroydenBanded,
    FreudensteinRoth,
}
use System::*;

/// The gradient of Watson's sum of squares.
fn watson<S: Scalar>(x: &[S], f: &mut [S]) {
    for t in (1..30).map(|i| f64::from(i) / 29.0) {
        let value: S = x.iter().zip(0..).map(|(&x, j)| x * t.powi(j)).sum();
        let slope: S = x.iter().zip(0..).map(|(&x, j)| x * f64::from(j) * t.powi(j - 1)).sum();
        for (f, j) in f.iter_mut().zip(0..) {
            *f += (slope - value * value - 1.0) * (f64::from(j) - 2.0 * t * value) * t.powi(j - 1);
        }
    }
    let last = x[1] - x[0] * x[0] - 1.0;
    f[0] += x[0] * (1.0 - 2.0 * last);
    f[1] += last;
}

fn chebyquad<S: Scalar>(x: &[S], f: &mut [S]) {
    for &point in x {
        let (mut before, mut polynomial) = (S::from(1.0), 2.0 * point - 1.0);
        for f in f.iter_mut() {
            *f += polynomial / x.len() as f64;
            (before, polynomial) = (polynomial, (4.0 * point - 2.0) * polynomial - before);
        }
    }
    f.iter_mut().zip(1..).filter(|(_, i)| i % 2 == 0).for_each(|(f, i)| *f += 1.0 / f64::from(i * i - 1));
}

impl Equations for System {
    fn residual<S: Scalar>(&self, x: &[S], f: &mut [S]) {
        let n = x.len();
        let (at, h) = (|i: usize| x.get(i).copied().unwrap_or_default(), 1.0 / (n + 1) as f64);
        let (t, before) = (|i: usize| (i + 1) as f64 * h, |i: usize| at(i.wrapping_sub(1)));
        let mut each = |row: &dyn Fn(usize) -> S| (0..n).for_each(|i| f[i] = row(i));
        match self {
            Rosenbrock => each(&|i| if i == 0 { 1.0 - x[0] } else { 10.0 * (x[i] - x[i - 1] * x[i - 1]) }),
            PowellSingular => f.copy_from_slice(&[
                x[0] + 10.0 * x[1],
                5f64.sqrt() * (x[2] - x[3]),
                (x[1] - 2.0 * x[2]).powi(2),
                10f64.sqrt() * (x[0] - x[3]).powi(2),
            ]),
            PowellBadlyScaled => f.copy_from_slice(&[1e4 * x[0] * x[1] - 1.0, (-x[0]).exp() + (-x[1]).exp() - 1.0001]),
            Wood => {
                let (first, second) = (x[1] - x[0] * x[0], x[3] - x[2] * x[2]);
                f[0] = -200.0 * x[0] * first - (1.0 - x[0]);
                f[1] = 200.0 * first + 20.2 * (x[1] - 1.0) + 19.8 * (x[3] - 1.0);
                f[2] = -180.0 * x[2] * second - (1.0 - x[2]);
                f[3] = 180.0 * second + 20.2 * (x[3] - 1.0) + 19.8 * (x[1] - 1.0);
            }
            HelicalValley => {
                let turns = (x[1] / x[0]).atan() / TAU + if x[0] < 0.0 { 0.5 } else { 0.0 };
                f.copy_from_slice(&[10.0 * (x[2] - 10.0 * turns), 10.0 * (x[0].hypot(x[1]) - 1.0), x[2]]);
            }
            Watson => watson(x, f),
            Chebyquad => chebyquad(x, f),
            BrownAlmostLinear => each(&|i| {
                if i + 1 < n { x[i] + x.iter().sum::<S>() - (n + 1) as f64 } else { x.iter().product::<S>() - 1.0 }
            }),
            BoundaryValue => each(&|i| 2.0 * x[i] - before(i) - at(i + 1) + 0.5 * h * h * (x[i] + t(i) + 1.0).powi(3)),
            IntegralEquation => each(&|i| {
                x[i] + (0..n)
                    .map(|j| 0.5 * h * t(i.min(j)) * (1.0 - t(i.max(j))) * (x[j] + t(j) + 1.0).powi(3))
                    .sum::<S>()
            }),
            Trigonometric => each(&|i| {
                n as f64 - x.iter().map(|x| x.cos()).sum::<S>() + (i + 1) as f64 * (1.0 - x[i].cos()) - x[i].sin()
            }),
            VariablyDimensioned => {
                let sum: S = (0..n).map(|j| (j + 1) as f64 * (x[j] - 1.0)).sum();
                each(&|i| x[i] - 1.0 + (i + 1) as f64 * sum * (1.0 + 2.0 * sum * sum));
            }
            BroydenTridiagonal => each(&|i| (3.0 - 2.0 * x[i]) * x[i] - before(i) - 2.0 * at(i + 1) + 1.0),
            BroydenBanded => each(&|i| {
                let band = (i.saturating_sub(5)..i + 2).filter(|&j| j != i).map(|j| at(j) * (1.0 + at(j)));
                x[i] * (2.0 + 5.0 * x[i] * x[i]) + 1.0 - band.sum::<S>()
            }),
            FreudensteinRoth => f.copy_from_slice(&[
                x[0] - 13.0 + ((5.0 - x[1]) * x[1] - 2.0) * x[1],
                x[0] - 29.0 + ((x[1] + 1.0) * x[1] - 14.0) * x[1],
            ]),
        }
    }
}

fn starts() -> Vec<(System, Vec<f64>)> {
    let nodes = |n: usize| (1..=n).map(move |i| i as f64 / (n + 1) as f64);
    let parabola: Vec<f64> = nodes(10).map(|t| t * (t - 1.0)).collect();
    let mut starts = vec![
        (Rosenbrock, vec![-1.2, 1.0]),
        (Rosenbrock, [vec![-1.2], vec![1.0; 9]].concat()),
        (PowellSingular, vec![3.0, -1.0, 0.0, 1.0]),
        (PowellBadlyScaled, vec![0.0, 1.0]),
        (Wood, vec![-3.0, -1.0, -3.0, -1.0]),
        (HelicalValley, vec![-1.0, 0.0, 0.0]),
        (BoundaryValue, parabola.clone()),
        (IntegralEquation, parabola),
        (Trigonometric, vec![0.1; 10]),
        (VariablyDimensioned, (1..=10).map(|j| 1.0 - f64::from(j) / 10.0).collect()),
        (FreudensteinRoth, vec![0.5, -2.0]),
    ];
    starts.extend([2, 6, 9].map(|n| (Watson, vec![0.0; n])));
    starts.extend([2, 5, 6, 7, 8, 9].map(|n| (Chebyquad, nodes(n).collect())));
    starts.extend([10, 30, 40].map(|n| (BrownAlmostLinear, vec![0.5; n])));
    starts.extend(
        [10, 500].into_iter().flat_map(|n| [BroydenTridiagonal, BroydenBanded].map(|system| (system, vec![-1.0; n]))),
    );
    starts
}

#[test]
fn halley_solves_what_newton_solves_and_no_success_is_false() {
    let mut report = Vec::new();
    for (system, x0) in starts() {
        let solved = crate::roots::solvers().map(|solver| {
            let Ok(root) = Root::new(system, &x0).nonlinear_solver(solver).solve() else { return false };
            let mut f = vec![0.0; x0.len()];
            system.residual(root.x(), &mut f);
            assert!(f.iter().all(|f| f.abs() < 1e-10), "{system:?} {f:?}");
            true
        });
        report.push((system, x0.len(), solved));
    }
    report.retain(|(.., solved)| solved.contains(&false));
    // These have no root, or local minima of ‖F‖ between the start and a root.
    let is_hard = |system: System, n: usize| {
        matches!((system, n), (Chebyquad, 6..) | (FreudensteinRoth | Trigonometric, _) | (BrownAlmostLinear, 30..))
    };
    assert!(report.iter().all(|&(system, n, [newton, ..])| !newton && is_hard(system, n)), "{report:?}");
}
