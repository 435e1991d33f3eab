//! Multigrid takes as few iterations on any grid, and finds what a factorization does.

use crate::common::{max_difference, on_threads};
use halode::mol::{Axis, Boundary, Grid, ReactionDiffusion, Species};
use halode::{LinearSolver, Method, Solution, Stats};

fn inclusion(contrast: f64) -> Species {
    Species::new("u").diffusion_with(move |[x, y, _]| if (x - 0.5).hypot(y - 0.5) < 0.25 { contrast } else { 1.0 })
}

fn solve(grid: Grid, species: Species, linear: LinearSolver) -> Solution {
    let pde = ReactionDiffusion::new(grid, [species], ()).unwrap();
    let start = pde.state(|[x, y, z]| [(-9.0 * ((x - 0.3).powi(2) + (y - 0.4).powi(2) + z)).exp()]);
    pde.ivp(&start, (0.0, 0.3)).method(Method::Qndf).rtol(1e-5).atol(1e-7).linear_solver(linear).solve().unwrap()
}

fn iterations_per_solve(Stats { linear_iterations, linear_solves, .. }: Stats) -> f64 {
    linear_iterations as f64 / linear_solves as f64
}

fn unit_box(cells: &[usize]) -> Grid {
    Grid::new(&cells.iter().map(|&cells| Axis::bounded(0.0, 1.0, cells)).collect::<Vec<_>>()).unwrap()
}

#[test]
fn the_iterations_do_not_grow_with_the_grid() {
    for (cells, bound) in [(&[31, 33][..], 2.6), (&[127, 129], 2.6), (&[23, 21, 22], 3.6)] {
        let solution = solve(unit_box(cells), inclusion(1000.0), LinearSolver::Multigrid);
        assert_near!(iterations_per_solve(solution.stats()), 0.0, bound, cells);
    }
}

#[test]
fn any_grid_and_medium_gives_the_answer_of_a_factorization() {
    let ring = |points| Axis::periodic(0.0, 1.0, points);
    let graded: Vec<f64> = (0..=37).map(|i| (f64::from(i) / 37.0).powi(3)).collect();
    let cooled = || inclusion(1e-3).boundaries(Boundary::robin(5.0, 1.0, 0.2));
    let swirl = || Species::new("u").diffusion(1e-3).velocity_with(|[x, y, _]| [5.0 * (0.5 - y), 5.0 * (x - 0.5), 0.0]);
    let cases = [
        (unit_box(&[1]), cooled()),
        (unit_box(&[1, 17, 2]), cooled()),
        (unit_box(&[200, 7]), inclusion(100.0)),
        (unit_box(&[37, 20]).with_edges(0, &graded).unwrap(), cooled()),
        (Grid::new(&[ring(13), ring(2), ring(11)]).unwrap(), inclusion(100.0)),
        (Grid::cylindrical(&[Axis::bounded(0.0, 1.0, 29), ring(30)]).unwrap(), cooled()),
        (unit_box(&[30, 30]), swirl().boundaries(Boundary::dirichlet(0.0))),
        (unit_box(&[30, 30]), swirl().boundaries(Boundary::dirichlet(0.0)).limited_advection()),
    ];
    for (index, (grid, species)) in cases.into_iter().enumerate() {
        let direct = solve(grid.clone(), species.clone(), LinearSolver::Sparse);
        let solution = solve(grid, species, LinearSolver::Multigrid);
        assert_near!(max_difference(solution.final_state(), direct.final_state()), 0.0, 4e-5, index);
        assert_near!(iterations_per_solve(solution.stats()), 0.0, 3.0, index);
        assert_near!(solution.stats().steps as f64 / direct.stats().steps as f64, 1.0, 0.15, index);
    }
}

/// The grid is large enough to be smoothed in slabs.
#[test]
fn threads_do_not_change_the_result() {
    let pde = ReactionDiffusion::new(unit_box(&[520, 520]), [Species::new("u").diffusion(1.0)], ()).unwrap();
    let run = || {
        let ivp = pde.ivp(&pde.state(|[x, y, _]| [x * y]), (0.0, 0.02)).linear_solver(LinearSolver::Multigrid);
        ivp.fixed_step(0.01).rtol(1e-4).atol(1e-4).solve().unwrap()
    };
    let serial = on_threads(1, run);
    assert_eq!(on_threads(3, run), serial);
    assert_near!(pde.fields(serial.final_state()).unwrap().integral(0), 0.25, 1e-12);
}
