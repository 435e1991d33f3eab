//! Laws for several species.

use super::{LEFT, assert_second_order, line, run};
use halode::mol::{Axis, Grid};
use std::f64::consts::{PI, SQRT_2, TAU};

/// The totals are those of `ReactionDiffusion` on 3 200 cells.
#[test]
fn pdex4_has_boundary_layers() {
    let law = law! {
        2,
        flux |_, face, l, u| [-0.024 * face.gradient(l[0], u[0]), -0.17 * face.gradient(l[1], u[1])],
        source |_, _, [a, b]| {
            let rate = (5.73 * (a - b)).exp() - (-11.47 * (a - b)).exp();
            [-rate, rate]
        },
        side |_, side, _, [a, b], outflow| if side == LEFT { [outflow[0], b] } else { [a - 1.0, outflow[1]] },
    };
    let edges: Vec<f64> = (0..=200).map(|i| 0.5 - 0.5 * (PI * f64::from(i) / 200.0).cos()).collect();
    let run = run(line(0.0, 1.0, 200).with_edges(0, &edges).unwrap(), law, (0.0, 2.0), |_| [1.0, 0.0]);
    assert_near!(run.fields().integral(0), 0.420340, 6e-5);
    assert_near!(run.fields().integral(1), 0.410276, 6e-5);
}

/// The totals are those of py-pde's Runge-Kutta on the same grid.
#[test]
fn fitzhugh_nagumo_winds_a_wave() {
    let law = law! {
        2,
        flux |_, face, l, u| [-1e-4 * face.gradient(l[0], u[0]), S::from(0.0)],
        source |_, _, [u, v]| [u * (1.0 - u) * (u - 0.1) - v, 0.01 * (0.5 * u - v)],
    };
    let start = |[x, y, _]: [f64; 3]| [f64::from(x < 0.4 && y < 0.5), 0.1 * f64::from(y > 0.5)];
    let run = run(Grid::new(&[Axis::bounded(0.0, 1.0, 64); 2]).unwrap(), law, (0.0, 200.0), start);
    assert_near!(run.fields().integral(0), 0.09246448, 1e-7);
    assert_near!(run.fields().integral(1), 0.02531273, 1e-8);
}

/// The mean is that of `ReactionDiffusion` with a mass matrix, on the same grid.
#[test]
fn the_food_web_has_a_predator_with_no_storage() {
    let law = law! {
        2,
        flux |_, face, l, u| [-face.gradient(l[0], u[0]), -0.05 * face.gradient(l[1], u[1])],
        source |_, site, [p, q]| {
            let [x, y, _] = site.x;
            let g = 1.0 + 50.0 * x * y + 1000.0 * (2.0 * TAU * x).sin() * (2.0 * TAU * y).sin();
            [p * (g - p - 5e-7 * q), q * (1e4 * p - g - q)]
        },
        storage |_, [p, _]| [p, S::from(0.0)],
    };
    let start = |[x, y, _]: [f64; 3]| [10.0 + (16.0 * x * (1.0 - x) * y * (1.0 - y)).powi(2), 1e5];
    let run = run(Grid::new(&[Axis::bounded(0.0, 1.0, 64); 2]).unwrap(), law, (0.0, 1.0), start);
    assert_near!(run.fields().integral(0), 236.19, 5e-3);
}

/// The values are from an independent solve.
#[test]
fn pdex5_forms_a_pattern_by_chemotaxis() {
    let law = law! {
        2,
        flux |_, face, l, u| {
            let slope = face.gradient(l[1], u[1]);
            [3.8 * face.mean(l[0], u[0]) * slope - 0.001 * face.gradient(l[0], u[0]), -slope]
        },
        source |_, _, [n, c]| [2.64 * n * (1.0 - n), 3.0 * (n / (n + 1.0) - c)],
    };
    let start = |[x, ..]: [f64; 3]| if (0.3..0.6).contains(&x) { [1.05, 0.50025] } else { [1.0, 0.5] };
    let run = run(line(0.0, 1.0, 800), law, (0.0, 200.0), start);
    assert_near!(run.fields().integral(0), 0.998980, 1e-6);
    assert_near!(run.fields().integral(1), 0.499618, 1e-6);
    assert_near!(run.fields().species(0).iter().copied().fold(0.0, f64::max), 1.05191, 2e-5);
}

#[test]
fn cahn_hilliard_keeps_its_total() {
    let law = law! {
        2,
        flux |_, face, l, u| [-face.gradient(l[1], u[1]), 0.0025 * face.gradient(l[0], u[0])],
        source |_, _, [c, potential]| [S::from(0.0), c.powi(3) - c - potential],
        storage |_, [c, _]| [c, S::from(0.0)],
    };
    assert_second_order(80, 5e-4, |cells| {
        let run = run(line(-0.5, 0.5, cells), law, (0.0, 5.0), |[x, ..]| [(PI * x).sin(), 0.0]);
        assert_near!(run.gain(0), 0.0, 1e-13);
        run.error(0, |[x, ..]| (x / (0.05 * SQRT_2)).tanh())
    });
}

#[test]
fn kuramoto_sivashinsky_stays_on_its_kink() {
    fn steady(x: f64) -> f64 {
        let k = (11.0f64 / 19.0).sqrt();
        let tanh = (0.5 * k * x).tanh();
        15.0 / 19.0 * k * (11.0 * tanh.powi(3) - 9.0 * tanh)
    }
    let law = law! {
        2,
        flux |_, face, l, u| {
            let slope = face.gradient(l[0], u[0]);
            [0.5 * face.mean(l[0] * l[0], u[0] * u[0]) + slope + face.gradient(l[1], u[1]), slope]
        },
        source |_, _, [_, w]| [S::from(0.0), w],
        storage |_, [u, _]| [u, S::from(0.0)],
        side |_, _, face, [u, w], _| [u - steady(face.x[0]), w],
    };
    assert_second_order(400, 8e-4, |cells| {
        run(line(-30.0, 30.0, cells), law, (0.0, 2.0), |[x, ..]| [steady(x), 0.0]).error(0, |[x, ..]| steady(x))
    });
}

#[test]
fn poisson_nernst_planck_builds_a_double_layer() {
    let law = law! {
        3,
        flux |_, face, l, u| {
            let field = -face.gradient(l[2], u[2]);
            [face.fitted(1.0, field, l[0], u[0]), face.fitted(1.0, -field, l[1], u[1]), 1e-4 * field]
        },
        source |_, _, [p, n, _]| [S::from(0.0), S::from(0.0), 0.5 * (p - n)],
        storage |_, [p, n, _]| [p, n, S::from(0.0)],
        side |_, side, _, [p, n, potential], outflow| match side {
            LEFT => [outflow[0], outflow[1], potential - 4.0],
            _ => [p - 1.0, n - 1.0, potential],
        },
    };
    assert_second_order(80, 6e-5, |cells| {
        let edges: Vec<f64> = (0..=cells).map(|i| (7.0 * i as f64 / cells as f64).exp_m1() / 7f64.exp_m1()).collect();
        let run = run(line(0.0, 1.0, cells).with_edges(0, &edges).unwrap(), law, (0.0, 20.0), |_| [1.0, 1.0, 0.0]);
        run.error(2, |[x, ..]| 4.0 * (1f64.tanh() * (-100.0 * x).exp()).atanh())
    });
}

#[test]
fn schroedinger_turns_a_mode_in_a_box() {
    let law = law! {
        2,
        flux |_, face, l, u| [-face.gradient(l[1], u[1]), face.gradient(l[0], u[0])],
        side |_, _, _, u, _| u,
    };
    assert_second_order(100, 2.5e-4, |cells| {
        let run = run(line(0.0, 1.0, cells), law, (0.0, 0.1), |[x, ..]| [(TAU * x).sin(), 0.0]);
        run.error(0, |[x, ..]| (0.1 * TAU * TAU).cos() * (TAU * x).sin())
    });
}
