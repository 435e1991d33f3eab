//! Laws with unknowns off the grid.

use super::{LEFT, assert_second_order, line};
use halode::Scalar;
use halode::mol::{Balance, Face, Law, Side, Site};

struct SlabInTank;

impl Law<1, 1> for SlabInTank {
    fn flux<S: Scalar>(&self, _: S, face: Face, [a]: [S; 1], [b]: [S; 1]) -> [S; 1] {
        [-face.gradient(a, b)]
    }

    fn side_with<S: Scalar>(&self, _: S, side: Side, _: Face, [u]: [S; 1], outflow: [S; 1], [z]: [S; 1]) -> [S; 1] {
        if side == LEFT { [u - z] } else { outflow }
    }

    fn lumped_from_side<S: Scalar>(&self, _: S, _: Side, _: Face, _: [S; 1], outflow: [S; 1], _: [S; 1]) -> [S; 1] {
        outflow
    }
}

#[test]
fn a_slab_drains_a_stirred_tank() {
    assert_second_order(40, 1.3e-5, |cells| {
        let pde = Balance::new(line(0.0, 1.0, cells), ["u"], SlabInTank).unwrap();
        let solution = pde.ivp(&pde.state_with(|_| [0.0], [1.0]), (0.0, 0.1)).rtol(1e-9).solve().unwrap();
        let [tank] = pde.lumped(solution.final_state()).unwrap();
        assert_near!(tank + pde.fields(solution.final_state()).unwrap().integral(0), 1.0, 1e-13);
        tank - 0.7235796
    });
}

struct CatalyticWall;

fn adsorption<S: Scalar>([a, b]: [S; 2], coverage: S) -> [S; 2] {
    [100.0 * a, 0.1 * b].map(|arriving| arriving * (1.0 - coverage) - coverage)
}

impl Law<2, 1> for CatalyticWall {
    fn flux<S: Scalar>(&self, _: S, face: Face, lower: [S; 2], upper: [S; 2]) -> [S; 2] {
        [-face.gradient(lower[0], upper[0]), -0.01 * face.gradient(lower[1], upper[1])]
    }

    fn source<S: Scalar>(&self, _: S, site: Site, _: [S; 2]) -> [S; 2] {
        [(-100.0 * (site.x[0] - 0.5).powi(2)).exp(), 0.0].map(S::from)
    }

    fn side_with<S: Scalar>(&self, _: S, side: Side, _: Face, u: [S; 2], outflow: [S; 2], [z]: [S; 1]) -> [S; 2] {
        if side == LEFT { [0, 1].map(|s| outflow[s] - 0.01 * adsorption(u, z)[s]) } else { [outflow[0], u[1]] }
    }

    fn lumped_from_side<S: Scalar>(&self, _: S, side: Side, _: Face, u: [S; 2], _: [S; 2], [z]: [S; 1]) -> [S; 1] {
        [adsorption(u, z).into_iter().sum::<S>() * f64::from(side == LEFT)]
    }
}

/// VoronoiFVM.jl's example 115 gives 0.87544 and 0.87573 on its coarse grids. The value is from another code's 800 cells.
#[test]
fn a_catalytic_wall_gets_covered() {
    let pde = Balance::new(line(0.0, 1.0, 200), ["a", "b"], CatalyticWall).unwrap();
    let solution = pde.ivp(&pde.state(|_| [0.0; 2]), (0.0, 1.0)).rtol(1e-8).solve().unwrap();
    assert_near!(pde.lumped(solution.final_state()).unwrap()[0], 0.875844, 2e-6);
}

/// The cells feed a pool, which also decays, and the pool feeds them back. At the strength 0 the pool is on its own.
struct Pool(f64);

impl Law<1, 1> for Pool {
    fn flux<S: Scalar>(&self, _: S, face: Face, [a]: [S; 1], [b]: [S; 1]) -> [S; 1] {
        [-face.gradient(a, b)]
    }

    fn source_with<S: Scalar>(&self, _: S, _: Site, _: [S; 1], [z]: [S; 1]) -> [S; 1] {
        [self.0 * z]
    }

    fn lumped_rates<S: Scalar>(&self, t: S, [z]: [S; 1]) -> [S; 1] {
        [(1.0 - self.0) * t.cos() - self.0 * z]
    }

    fn lumped_from_cell<S: Scalar>(&self, _: S, _: Site, [u]: [S; 1], _: [S; 1]) -> [S; 1] {
        [self.0 * u]
    }
}

/// The total `m` has `m' = 2z` and `z' = m - z`, so `m = 2z` grows as `eᵗ`.
#[test]
fn a_pool_reads_and_feeds_every_cell() {
    let pde = Balance::new(line(0.0, 2.0, 500), ["u"], Pool(1.0)).unwrap();
    let solution = pde.ivp(&pde.state_with(|[x, ..]| [x], [1.0]), (0.0, 1.0)).rtol(1e-8).solve().unwrap();
    assert_near!(pde.lumped(solution.final_state()).unwrap()[0], 1f64.exp(), 1e-6);
    assert_eq!(solution.linear_report().jacobians, halode::JacobianSource::Recorded);
}

#[test]
fn multigrid_carries_a_lumped_unknown_that_the_grid_does_not_touch() {
    let pde = Balance::new(line(0.0, 2.0, 50), ["u"], Pool(0.0)).unwrap();
    let ivp = pde.ivp(&pde.state(|[x, ..]| [x]), (0.0, 1.0)).linear_solver(halode::LinearSolver::Multigrid);
    let solution = ivp.rtol(1e-8).solve().unwrap();
    assert_near!(pde.lumped(solution.final_state()).unwrap()[0], 1f64.sin(), 1e-7);
    assert!(solution.stats().rejected < 3, "{:?}", solution.stats());
}
