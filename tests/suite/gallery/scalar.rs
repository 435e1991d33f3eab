//! Laws for one species.

use super::{LEFT, RIGHT, assert_second_order, line, run};
use halode::Scalar;
use halode::mol::{Axis, Grid};
use std::f64::consts::PI;

#[test]
fn pdex1_has_a_capacity_and_a_flux_that_varies_in_time() {
    let law = law! {
        1,
        flux |_, face, [a], [b]| [-face.gradient(a, b)],
        storage |_, [u]| [PI * PI * u],
        side |t, side, _, [u], [outflow]| [if side == LEFT { u } else { outflow - PI * (-t).exp() }],
    };
    assert_second_order(40, 4.5e-5, |cells| {
        run(line(0.0, 1.0, cells), law, (0.0, 2.0), |[x, ..]| [(PI * x).sin()])
            .error(0, |[x, ..]| (-2f64).exp() * (PI * x).sin())
    });
}

#[test]
fn pdex3_gives_the_current_of_a_transistor() {
    let law = law! { 1, flux |_, face, [a], [b]| [face.fitted(0.1, 1.0, a, b)], side |_, _, _, u, _| u };
    assert_second_order(80, 4e-5, |cells| {
        let run = run(line(0.0, 1.0, cells), law, (0.0, 0.5), |[x, ..]| [0.1 * (1.0 - (10.0 * (x - 1.0)).exp())]);
        10.0 * run.pde.outflow(0.5, &run.end, LEFT).unwrap()[0] - 0.01531971
    });
}

#[test]
fn allen_cahn_settles_to_a_flat_interface_and_coarsens_a_pattern() {
    let law = law! { 1, flux |_, face, [a], [b]| [-0.001 * face.gradient(a, b)], source |_, _, [u]| [u - u.powi(3)] };
    assert_second_order(100, 1.5e-3, |cells| {
        let grid = Grid::new(&[Axis::periodic(0.0, 1.0, 3), Axis::bounded(-0.5, 0.5, cells)]).unwrap();
        run(grid, law, (0.0, 20.0), |[_, y, _]| [y]).error(0, |[_, y, _]| (y / 0.002f64.sqrt()).tanh())
    });

    // py-pde's Runge-Kutta gives these on the same grid.
    let run = run(Grid::new(&[Axis::periodic(0.0, 1.0, 64); 2]).unwrap(), law, (0.0, 5.0), |x| {
        let [x, y, _] = x.map(|x| 2.0 * PI * x);
        [0.05 + 0.3 * x.sin() * (2.0 * y).cos() + 0.2 * (3.0 * x + 1.0).cos() * y.sin()]
    });
    assert_near!(run.fields().integral(0), 0.46241366, 2e-7);
    assert_near!(run.fields().l2_norm(), 0.79296242, 2e-7);
}

#[test]
fn a_tubular_reactor_has_danckwerts_conditions() {
    let law = law! {
        1,
        flux |_, face, [a], [b]| [face.mean(a, b) - 0.01 * face.gradient(a, b)],
        source |_, _, [c]| [-2.0 * c],
        side |_, side, _, [c], [outflow]| [if side == LEFT { outflow + 1.0 } else { outflow - c }],
    };
    assert_second_order(160, 2e-5, |cells| {
        run(line(0.0, 1.0, cells), law, (0.0, 30.0), |_| [0.0]).at(0, 1.0) - 0.14059183
    });
}

#[test]
fn black_and_scholes_price_a_call() {
    let law = law! {
        1,
        flux |_, face, [a], [b]| [face.fitted(0.02, -0.03, a, b)],
        source |_, _, [v]| [-0.05 * v],
        side |t, side, face, [v], _| [if side == LEFT { v } else { v - 100.0 * (face.x[0].exp() - (-0.05 * t).exp()) }],
    };
    assert_second_order(400, 1.5e-3, |cells| {
        run(line(-1.5, 1.5, cells), law, (0.0, 1.0), |[x, ..]| [100.0 * x.exp_m1().max(0.0)]).at(0, 0.0) - 10.4505836
    });
}

#[test]
fn a_layered_wall_is_exact_on_any_grid_that_has_the_joint() {
    let law = law! {
        1,
        flux |_, face, [a], [b]| {
            let [lower, upper] = [face.lower, face.upper].map(|site| if site.x[0] < 0.5 { 1.0 } else { 0.01 });
            [-face.harmonic_mean(lower, upper) * face.gradient(a, b)]
        },
        side |_, side, _, [u], _| [u - f64::from(side == LEFT)],
    };
    let grid = line(0.0, 1.0, 5).with_edges(0, &[0.0, 0.1, 0.5, 0.55, 0.8, 1.0]).unwrap();
    let run = run(grid, law, (0.0, 1e4), |_| [0.0]);
    assert_near!(run.pde.outflow(1e4, &run.end, RIGHT).unwrap()[0], 1.0 / 50.5, 1e-10);
    assert!(run.error(0, |[x, ..]| if x < 0.5 { 1.0 - x / 50.5 } else { (1.0 - x) / 0.505 }) < 1e-9);
}

#[test]
fn a_battery_particle_fills_at_a_constant_current() {
    let law = law! { 1, flux |_, face, [a], [b]| [-face.gradient(a, b)], side |_, _, _, _, [outflow]| [outflow + 1.0] };
    assert_second_order(40, 6e-5, |cells| {
        let run = run(Grid::spherical(Axis::bounded(0.0, 1.0, cells)).unwrap(), law, (0.0, 0.1), |_| [0.0]);
        assert_near!(run.gain(0), 0.4 * PI, 1e-12);
        run.at(0, 1.0) - 0.4867617
    });
}

#[test]
fn a_porous_medium_follows_barenblatt() {
    let law = law! { 1, flux |_, face, [a], [b]| [-face.gradient(a.powi(3), b.powi(3))] };
    let exact = |t: f64, [x, y, _]: [f64; 3]| (0.05 - (x * x + y * y) / t.cbrt() / 18.0).max(0.0).sqrt() / t.cbrt();
    let run = run(Grid::new(&[Axis::bounded(-2.0, 2.0, 48); 2]).unwrap(), law, (0.01, 10.0), |x| [exact(0.01, x)]);
    let misses = run.pde.grid().sites().map(|site| (run.end[site.index] - exact(10.0, site.x)).abs());
    assert_near!(misses.sum::<f64>() / run.end.iter().sum::<f64>(), 0.0, 1.1e-2);
    assert_near!(run.gain(0), 0.0, 1e-14);
}

/// The gain is from an independent solve of the same scheme.
#[test]
fn viscous_burgers_carries_its_front() {
    fn exact<S: Scalar>(t: S, x: f64) -> S {
        0.5 * (1.0 - ((x - 0.25 - 0.5 * t) / 0.04).tanh())
    }
    let law = law! {
        1,
        flux |_, face, [a], [b]| [0.5 * face.mean(a * a, b * b) - 0.01 * face.gradient(a, b)],
        side |t, _, face, [u], _| [u - exact(t, face.x[0])],
    };
    assert_second_order(80, 3e-3, |cells| {
        run(line(0.0, 1.0, cells), law, (0.0, 1.0), |[x, ..]| [exact(0.0, x)]).error(0, |[x, ..]| exact(1.0, x))
    });
}

/// NAFEMS T2.
#[test]
fn a_wall_radiates() {
    let law = law! {
        1,
        flux |_, face, [a], [b]| [-55.6 * face.gradient(a, b)],
        storage |_, [u]| [7850.0 * 460.0 * u],
        side |_, side, _, [u], [outflow]| {
            [if side == LEFT { u - 1000.0 } else { outflow - 0.98 * 5.67e-8 * (u.powi(4) - 300f64.powi(4)) }]
        },
    };
    assert_near!(run(line(0.0, 0.1, 20), law, (0.0, 1e4), |_| [300.0]).at(0, 0.1), 927.0076, 1e-4);
}
