//! Ozone over a day, as in SUNDIALS' example `cvDiurnal_kry`.

use super::assert_second_order;
use halode::mol::{Axis, Balance, Grid, Side};
use halode::{Ivp, Scalar};
use std::f64::consts::PI;

const DAY: f64 = 86_400.0;
const WIND: f64 = -1e-3;

fn chemistry<S: Scalar>(t: S, [c1, c2]: [S; 2]) -> [S; 2] {
    let sun = (2.0 * PI / DAY * t).sin();
    let [q3, q4] = [22.62, 7.601].map(|depth| if sun > 0.0 { (-depth / sun).exp() } else { S::from(0.0) });
    let (formed, lost) = (1.63e-16 * 3.7e16 * c1 - q4 * c2, 4.66e-16 * c1 * c2);
    [2.0 * 3.7e16 * q3 - formed - lost, formed - lost]
}

fn vertical_diffusion(y: f64) -> f64 {
    1e-8 * (y / 5.0).exp()
}

fn start([x, y, _]: [f64; 3]) -> [f64; 2] {
    let [wide, high] = [x - 10.0, y - 40.0].map(|z| (0.1 * z).powi(2)).map(|z2| 1.0 - z2 + 0.5 * z2 * z2);
    [1e6, 1e12].map(|size| size * wide * high)
}

/// The example has 10 × 10 points, the outer ones on the sides, and mirrors the values beyond them.
#[test]
fn the_constants_give_the_printed_values_on_the_examples_own_stencil() {
    const H: f64 = 20.0 / 9.0;
    let ode = ode!(|t, c, rate| for (i, j) in (0..100).map(|point| (point % 10, point / 10)) {
        let at = |i: usize, j: usize| [0, 100].map(|first| c[first + 10 * j + i]);
        let beside = |k: usize| [k.abs_diff(1), 9 - k.abs_diff(8)];
        let ([left, right], [below, above]) = (beside(i).map(|i| at(i, j)), beside(j).map(|j| at(i, j)));
        let (own, [down, up]) = (at(i, j), [-0.5, 0.5].map(|half| vertical_diffusion(30.0 + (j as f64 + half) * H)));
        for s in 0..2 {
            let spread =
                4e-6 * (left[s] - 2.0 * own[s] + right[s]) + down * (below[s] - own[s]) + up * (above[s] - own[s]);
            rate[100 * s + 10 * j + i] =
                spread / (H * H) - WIND * (right[s] - left[s]) / (2.0 * H) + chemistry(t, own)[s];
        }
    });
    let y0: Vec<f64> =
        (0..200).map(|k| start([(k % 10) as f64 * H, 30.0 + (k / 10 % 10) as f64 * H, 0.0])[k / 100]).collect();
    let solution = Ivp::new(ode, &y0, (0.0, DAY)).rtol(1e-7).atol(1e-3).save_at(&[DAY / 4.0, DAY]).solve().unwrap();
    let noon = [(0, 2.665e7), (44, 1.036e7), (99, 2.931e7)].map(|(k, printed)| solution.state(0)[k] / printed);
    let end = [(100, 3.352e11), (144, 9.107e11), (199, 4.163e11)].map(|(k, printed)| solution.state(1)[k] / printed);
    noon.into_iter().chain(end).for_each(|ratio| assert_near!(ratio, 1.0, 6e-4));
}

/// The wind spreads the column at the inlet over the whole width. SciPy's Radau gives that column's mean on 400 cells.
#[test]
fn a_day_of_ozone_converges() {
    let law = law! {
        2,
        flux |_, face, l, u| [0, 1].map(|s| match face.axis {
            0 => face.upwind(WIND, l[s], u[s]) - 4e-6 * face.gradient(l[s], u[s]),
            _ => -vertical_diffusion(face.x[1]) * face.gradient(l[s], u[s]),
        }),
        source |t, _, c| chemistry(t, c),
        side |_, side, _, c, outflow| match side {
            Side::Lower(0) => [0, 1].map(|s| outflow[s] + WIND * c[s]),
            Side::Upper(0) => [0, 1].map(|s| outflow[s] - WIND * c[s]),
            _ => outflow,
        },
    };
    assert_second_order(12, 6e-3, |cells| {
        let grid = Grid::new(&[Axis::bounded(0.0, 20.0, cells), Axis::bounded(30.0, 50.0, cells)]).unwrap();
        let pde = Balance::new(grid, ["O", "O3"], law).unwrap();
        let ivp = pde.ivp(&pde.state(start), (0.0, DAY)).species_atol("O", 1e-3).species_atol("O3", 1e3);
        pde.fields(ivp.solve().unwrap().final_state()).unwrap().integral(1) / 400.0 / 4.6155732e11 - 1.0
    });
}
