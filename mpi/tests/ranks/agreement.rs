//! The ranks together solve what one process does.

use crate::job::{assert_near, on_ranks};
use crate::models::*;
use halode::mol::{Axis, Boundary, Fields, Grid, ReactionDiffusion, Side, Species};
use halode::{Halley, Ivp, LinearSolver, Method, Newton, Ode, Solution, Taylor};
use halode_mpi::World;

const COUNTS: &[usize] = &[1, 2, 3, 8];
const TOLERANCE: f64 = 1e-6;

fn solve<F>(ivp: Ivp<'_, F>, method: Method) -> Solution {
    ivp.method(method).linear_solver(LinearSolver::Multigrid).rtol(TOLERANCE).atol(TOLERANCE).solve().unwrap()
}

/// The largest difference on any rank, in tolerances.
pub fn distance(world: &World, block: &Grid, [own, whole]: [Fields<'_>; 2], species: usize) -> f64 {
    let pairs = (0..species)
        .flat_map(|s| block.sites().zip(own.species(s)).map(move |(site, u)| (u, whole.species(s)[site.index])));
    world
        .max(pairs.map(|(u, expected)| (u - expected).abs() / (TOLERANCE * (1.0 + expected.abs()))).fold(0.0, f64::max))
}

#[track_caller]
fn assert_like_work(world: &World, shared: &Solution, single: &Solution) {
    let [own, other] =
        [shared, single].map(|it| [it.stats().steps, it.stats().linear_iterations].map(|count| count as f64));
    for (own, other) in own.into_iter().zip(other) {
        assert!(world.max(own) == own && (1.0 / 1.3..1.3).contains(&(own / other)), "{own} against {other}");
    }
}

#[test]
fn the_brusselator_has_the_answer_and_the_work_of_one_process() {
    on_ranks(COUNTS, |world| {
        let [(pde, y0), (whole, all)] =
            [world.grid(&square(41)), Grid::new(&square(41))].map(|it| brusselator(it.unwrap()));
        let (shared, single) =
            (solve(pde.ivp(&y0, (0.0, 3.0)), Method::Qndf), solve(whole.ivp(&all, (0.0, 3.0)), Method::Qndf));
        let fields = [pde.fields(shared.final_state()), whole.fields(single.final_state())].map(Result::unwrap);
        assert_near(distance(world, pde.grid(), fields, 2), 0.0, 1.0);
        assert_like_work(world, &shared, &single);
        // Only the ranks that hold the source see its switch.
        assert_eq!(shared.switches(), [1.1]);
        assert!(y0.len() * world.ranks() < all.len() * 5 / 4);
    });
}

#[test]
fn so_has_a_nonlinear_law_in_three_dimensions() {
    on_ranks(COUNTS, |world| {
        for radiates in [false, true] {
            let [(pde, y0), (whole, all)] =
                [world.grid(&cube()), Grid::new(&cube())].map(|it| brick(it.unwrap(), radiates));
            let (shared, single) =
                (solve(pde.ivp(&y0, (0.0, 0.2)), Method::Qndf), solve(whole.ivp(&all, (0.0, 0.2)), Method::Qndf));
            let fields = [pde.fields(shared.final_state()), whole.fields(single.final_state())].map(Result::unwrap);
            assert_near(distance(world, pde.grid(), fields, 1), 0.0, 1.0);
            assert_like_work(world, &shared, &single);
            if !radiates {
                assert_near(fields[0].integral(0), whole.fields(&all).unwrap().integral(0), 1e-13);
            }
        }
    });
}

#[test]
fn each_method_runs_with_both_solvers() {
    use Method::*;
    on_ranks(&[3], |world| {
        let [(pde, y0), (whole, all)] =
            [world.grid(&square(13)), Grid::new(&square(13))].map(|it| brusselator(it.unwrap()));
        let exact = whole.ivp(&all, (0.0, 1.5)).rtol(1e-11).atol(1e-11).solve().unwrap();
        let error = |solution: &Solution| {
            let fields = [pde.fields(solution.final_state()), whole.fields(exact.final_state())];
            distance(world, pde.grid(), fields.map(Result::unwrap), 2)
        };
        for method in [Trapezoid, TrBdf2, Fbdf, Qndf, Qbdf, KenCarp4, Kvaerno5] {
            let ivp = || pde.ivp(&y0, (0.0, 1.5)).save_at(&[0.7]);
            for ivp in [ivp().nonlinear_solver(Newton::default()), ivp().nonlinear_solver(Halley::default())] {
                assert_near(
                    error(&solve(ivp, method)),
                    0.0,
                    if matches!(method, Trapezoid | TrBdf2) { 12.0 } else { 2.0 },
                );
            }
        }
        assert_near(error(&solve(pde.imex_ivp(&y0, (0.0, 1.5)), KenCarp4)), 0.0, 1.0);
        assert_near(error(&solve(pde.ivp(&y0, (0.0, 1.5)).fixed_step(0.002), Kvaerno5)), 0.0, 1.0);
    });
}

#[test]
fn rates_and_their_derivatives_are_those_of_the_whole_grid() {
    on_ranks(&[2, 3, 8], |world| {
        let axes = [Axis::bounded(0.0, 1.0, 5), Axis::periodic(0.0, 2.0, 7), Axis::bounded(-1.0, 1.0, 4)];
        for axes in [&axes[..], &[Axis::periodic(0.0, 1.0, 17)], &[axes[0], Axis::bounded(0.0, 1.0, 9)]] {
            let [own, whole] = [world.grid(axes), Grid::new(axes)].map(|grid| {
                let u = Species::new("u")
                    .diffusion_with(|[x, y, _]| 1.0 + x + y)
                    .boundaries(Boundary::robin(1.0, 2.0, 3.0));
                let v = Species::new("v").diffusion(0.01).velocity([1.0, -2.0, 0.5]);
                let pde = ReactionDiffusion::new(grid.unwrap(), [u, v], Kinetics).unwrap();
                let y = pde.state(|[x, y, z]| [(5.0 * x + y).sin(), (x * y - z).exp()]);
                let y: Vec<_> = y.into_iter().map(|y| Taylor::new(y, [y * y, y.cos()])).collect();
                let mut dy = vec![Taylor::<2>::default(); y.len()];
                pde.rhs(2.0.into(), &y, &mut dy);
                (pde, dy)
            });
            for order in 0..=2 {
                let [a, b] = [&own.1, &whole.1].map(|dy| dy.iter().map(|it| it.coefficient(order)).collect::<Vec<_>>());
                assert!(
                    distance(world, own.0.grid(), [own.0.fields(&a).unwrap(), whole.0.fields(&b).unwrap()], 2) < 1e-6
                );
            }
        }
    });
}

#[test]
fn a_law_keeps_its_tables_its_storage_its_sides_and_its_lumped_unknowns() {
    on_ranks(&[2, 8], |world| {
        let grids = [world.cylindrical(&column_axes()), Grid::cylindrical(&column_axes())];
        let [(pde, y0), (whole, all)] = grids.map(|it| column(it.unwrap()));
        let (shared, single) =
            (solve(pde.ivp(&y0, (0.0, 0.5)), Method::Qndf), solve(whole.ivp(&all, (0.0, 0.5)), Method::Qndf));
        let (y, expected) = (shared.final_state(), single.final_state());
        let fields @ [own, other] = [pde.fields(y), whole.fields(expected)].map(Result::unwrap);
        assert_near(distance(world, pde.grid(), fields, 2), 0.0, 1.0);
        assert_like_work(world, &shared, &single);
        let [tank] = pde.lumped(y).unwrap();
        assert!(world.max(tank) == tank);
        assert_near(tank, whole.lumped(expected).unwrap()[0], 1e-5);
        let outflows = [pde.outflow(0.5, y, Side::Upper(0)), whole.outflow(0.5, expected, Side::Upper(0))];
        let [outflow, other_outflow] = outflows.map(|it| it.unwrap()[0]);
        assert_near(outflow, other_outflow, 1e-5);
        for x in [[1.0, 0.97, 0.0], [0.0, 0.5, 0.0], [0.58, 0.47, 0.0]] {
            assert_near(own.at(0, x).unwrap(), other.at(0, x).unwrap(), 1e-5);
        }
        assert_near(own.get(1, &[13, 2]).unwrap(), other.get(1, &[13, 2]).unwrap(), 1e-5);
        assert_near(own.l2_norm(), other.l2_norm(), 1e-5);
    });
}

#[test]
fn a_ball_cools_as_its_slowest_mode_does() {
    on_ranks(&[3], |world| {
        let u = Species::new("u").diffusion(1.0).boundary(Side::Upper(0), Boundary::dirichlet(0.0));
        let pde = ReactionDiffusion::new(world.spherical(Axis::bounded(0.0, 1.0, 2000)).unwrap(), [u], ()).unwrap();
        let pi = std::f64::consts::PI;
        let y0 = pde.state(|[r, _, _]| [(pi * r).sin() / r]);
        let solution = pde.ivp(&y0, (0.0, 0.1)).rtol(1e-8).solve().unwrap();
        let found = pde.fields(solution.final_state()).unwrap().at(0, [0.5, 0.0, 0.0]).unwrap();
        assert_near(found, 2.0 * (-0.1 * pi * pi).exp(), 3e-7);
    });
}
