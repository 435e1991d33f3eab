//! The parts of a balance law: geometry, storage, sides and fields.

use crate::common::{max_difference, on_threads, pairs};
use crate::gallery::{LEFT, RIGHT, assert_second_order, law, line, run};
use halode::mol::{Axis, Balance, Grid, ReactionDiffusion, Side, Species};
use halode::{ErrorKind, Scalar};
use std::f64::consts::{PI, TAU};

fn graded(cells: usize) -> Vec<f64> {
    (0..=cells).map(|i| (i as f64 / cells as f64).exp_m1() / 1f64.exp_m1()).collect()
}

/// A spreading Gaussian in three dimensions.
fn gaussian<S: Scalar>(t: S, [r, z, _]: [f64; 3]) -> S {
    (-(r * r + z * z) / (4.0 * t)).exp() * t.powf(-1.5)
}

#[test]
fn a_ball_and_a_cylinder_are_of_second_order_on_graded_axes_and_at_any_position() {
    let law = law! {
        1,
        flux |_, face, [a], [b]| [-face.gradient(a, b)],
        side |t, _, face, [u], _| [u - gaussian(t, face.x)],
    };
    let axis = |cells| Axis::bounded(0.0, 1.0, cells);
    let ball = |cells| Grid::spherical(axis(cells)).unwrap();
    let cylinder = |cells| Grid::cylindrical(&[axis(cells); 2]).unwrap().with_edges(1, &graded(cells)).unwrap();
    for (grid, z) in [(&ball as &dyn Fn(usize) -> Grid, 0.0), (&cylinder, 1.0)] {
        assert_second_order(16, 6e-3, |cells| {
            let run = run(grid(cells).with_edges(0, &graded(cells)).unwrap(), law, (0.2, 0.3), |x| [gaussian(0.2, x)]);
            let places =
                (0..=60).flat_map(|i| (0..=60).map(move |j| [f64::from(i) / 60.0, z * f64::from(j) / 60.0, 0.0]));
            places.map(|x| (run.fields().at(0, x).unwrap() - gaussian(0.3, x)).abs()).fold(0.0, f64::max)
        });
    }
}

#[test]
fn a_law_agrees_with_reaction_diffusion_on_a_grid_that_is_cut_between_threads() {
    let axes = [Axis::periodic(0.0, 1.0, 47), Axis::bounded(0.0, 2.0, 41), Axis::periodic(0.0, 1.0, 37)];
    let law = law! { 1, flux |_, face, [a], [b]| [-0.01 * (1.0 + face.x[1]) * face.gradient(a, b)] };
    let start = |[x, y, z]: [f64; 3]| [(TAU * x).sin() + y * (TAU * z + 1.0).cos()];
    let pde = Balance::new(Grid::new(&axes).unwrap(), ["u"], law).unwrap();
    let solve = || pde.ivp(&pde.state(start), (0.0, 0.01)).solve().unwrap();
    let solution = on_threads(1, solve);
    assert_eq!(on_threads(3, solve), solution);
    let species = Species::new("u").diffusion_with(|x| 0.01 * (1.0 + x[1]));
    let known = ReactionDiffusion::new(Grid::new(&axes).unwrap(), [species], ()).unwrap();
    let expected = known.ivp(&known.state(start), (0.0, 0.01)).solve().unwrap();
    // That takes a harmonic mean between the points.
    assert_near!(max_difference(solution.final_state(), expected.final_state()), 0.0, 5e-7);
}

/// Its latent heat is taken up between 2 and 3, so the slope is the same on either side.
#[test]
fn nonlinear_storage_keeps_its_total_with_every_method() {
    fn enthalpy<S: Scalar>(u: S) -> S {
        u + 5.0 * (u - 2.0).clamp(0.0, 1.0)
    }
    let law = law! { 1, flux |_, face, [a], [b]| [-face.gradient(a, b)], storage |_, [u]| [enthalpy(u)] };
    let pde = Balance::new(line(0.0, 1.0, 10), ["T"], law).unwrap();
    for pair in pairs() {
        let solution = pair.expect(pde.ivp(&pde.state(|[x, ..]| [if x < 0.3 { 10.0 } else { 0.0 }]), (0.0, 30.0)));
        // The mean enthalpy is 4.5.
        let fields = pde.fields(solution.final_state()).unwrap();
        assert_near!(fields.integral(0), 14.5 / 6.0, 1e-11, pair);
    }
}

#[test]
fn a_side_may_open_in_part_and_in_time_beside_a_species_that_stays() {
    let law = law! {
        2,
        flux |_, face, lower, upper| [-face.gradient(lower[0], upper[0]), S::from(0.0)],
        source |_, _, [free, _]| [-free, free],
        side |t, side, face, _, outflow| {
            let is_open = side == LEFT && face.x[1] < 0.5 && t > 1.0 && t < 1.01;
            [outflow[0] + f64::from(is_open), outflow[1]]
        },
    };
    let run = run(Grid::new(&[Axis::bounded(0.0, 1.0, 8); 2]).unwrap(), law, (0.0, 3.0), |_| [0.0; 2]);
    assert_near!(run.gain(0) + run.gain(1), 0.005, 1e-12);
}

/// Each condition is closed at the start, or too faint to show beside an outflow.
#[test]
fn a_side_that_only_looks_closed_is_open() {
    let law = law! {
        3,
        flux |_, face, lower, upper| [0, 1, 2].map(|s| -1e3 * face.gradient(lower[s], upper[s])),
        source |_, _, _| [0.0, 1e6, 0.0].map(S::from),
        side |t, _, _, u, outflow| [outflow[0] + t, outflow[1] - 10.0 * (u[1] - 2e5).max(0.0), outflow[2] + 1e-18],
    };
    let run = run(line(0.0, 1.0, 4), law, (0.0, 2.0), |_| [0.0; 3]);
    assert_near!(run.gain(0), 4.0, 1e-7);
    assert_near!(run.at(1, 0.0), 2.5e5, 1e-2);
    assert_near!(run.gain(2), 4e-18, 1e-21);
}

/// `a` drifts to the profile `e²ˣ`, and `b` settles to its value on the side.
#[test]
fn a_condition_may_read_a_species_to_which_the_side_is_closed() {
    let law = law! {
        2,
        flux |_, face, lower, upper| [face.fitted(1.0, 2.0, lower[0], upper[0]), -face.gradient(lower[1], upper[1])],
        side |_, side, _, [a, b], outflow| [outflow[0], if side == RIGHT { b - a } else { outflow[1] }],
    };
    let run = run(line(0.0, 1.0, 10), law, (0.0, 20.0), |_| [1.0, 0.0]);
    assert_near!(run.at(1, 0.0), run.at(0, 0.05) * 1.9f64.exp(), 1e-8);
}

#[test]
fn upwind_and_fitted_fluxes_make_no_new_extrema_and_a_closed_side_piles_up() {
    let law = law! { 2, flux |_, face, l, u| [face.upwind(1.0, l[0], u[0]), face.fitted(1e-4, -1.0, l[1], u[1])] };
    let run = run(line(0.0, 1.0, 20), law, (0.0, 10.0), |_| [1.0; 2]);
    assert!(run.end.iter().all(|&u| u > -1e-9));
    assert_near!(run.fields().species(0)[19], 20.0, 1e-7);
    assert_near!(run.fields().species(1)[0], 20.0, 1e-7);
}

#[test]
fn fields_wrap_around_weigh_by_volume_and_export_a_graded_grid() {
    let law = law! { 1, flux |_, _, _, _| [S::from(0.0)] };
    let grid = Grid::cylindrical(&[Axis::bounded(0.0, 1.0, 2), Axis::periodic(0.0, 4.0, 4)]).unwrap();
    let pde = Balance::new(grid.with_edges(0, &[1.0, 2.0, 4.0]).unwrap(), ["u"], law).unwrap();
    let state = pde.state(|[r, z, _]| [r + z]);
    let fields = pde.fields(&state).unwrap();
    assert_near!(fields.at(0, [4.0, -0.25, 9.0]).unwrap(), 4.75, 1e-14);
    assert_near!(fields.integral(0), 4.0 * PI * (3.0 * 3.0 + 12.0 * 4.5), 1e-12);
    assert_near!(pde.grid().cell_volume(), 7.5 * PI, 1e-13);
    let mut vtk = Vec::new();
    fields.write_vtk(&mut vtk).unwrap();
    let vtk = String::from_utf8(vtk).unwrap();
    assert!(
        vtk.contains("<RectilinearGrid WholeExtent=\"0 1 0 3 0 0\">") && vtk.contains("\">\n1.5\n3.0\n</DataArray>")
    );
}

#[test]
fn bad_grids_positions_and_states_are_refused() {
    let (axis, ring) = (Axis::bounded(0.0, 1.0, 2), Axis::periodic(0.0, 1.0, 2));
    let ball = Grid::spherical(axis).unwrap();
    let pde = Balance::new(ball.clone(), ["u"], law! { 1, flux |_, _, lower, _| lower }).unwrap();
    let fields = pde.fields(&[0.0; 2]).unwrap();
    for failure in [
        Grid::spherical(ring).unwrap_err(),
        Grid::spherical(Axis::bounded(-1.0, 1.0, 2)).unwrap_err(),
        Grid::cylindrical(&[axis; 3]).unwrap_err(),
        Grid::cylindrical(&[]).unwrap_err(),
        Grid::new(&[ring]).unwrap().with_edges(0, &[0.0, 1.0, 2.0]).unwrap_err(),
        ball.with_edges(1, &[0.0, 1.0, 2.0]).unwrap_err(),
        ball.with_edges(0, &[0.0, 1.0]).unwrap_err(),
        ball.with_edges(0, &[0.0, 1.0, 1.0]).unwrap_err(),
        ball.with_edges(0, &[0.0, 1.0, f64::INFINITY]).unwrap_err(),
        ball.with_edges(0, &[-1.0, 0.0, 1.0]).unwrap_err(),
        fields.at(0, [1.1, 0.0, 0.0]).unwrap_err(),
        fields.at(0, [f64::NAN; 3]).unwrap_err(),
        fields.at(1, [0.5; 3]).unwrap_err(),
        pde.outflow(0.0, &[0.0; 2], Side::Upper(1)).unwrap_err(),
        pde.outflow(0.0, &[0.0; 3], RIGHT).unwrap_err(),
        pde.ivp(&[0.0; 3], (0.0, 1.0)).solve().unwrap_err(),
    ] {
        assert_eq!(failure.kind(), ErrorKind::InvalidInput, "{failure}");
    }
}
