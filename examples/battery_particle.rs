//! Lithium enters a spherical particle at a rate that falls as its surface fills, and diffuses the faster the more there is.

use halode::Scalar;
use halode::mol::{Axis, Balance, Face, Grid, Law, Side};

struct Particle;

impl Law<1> for Particle {
    fn flux<S: Scalar>(&self, _t: S, face: Face, [lower]: [S; 1], [upper]: [S; 1]) -> [S; 1] {
        [-(0.1 + face.mean(lower, upper)) * face.gradient(lower, upper)]
    }

    fn side<S: Scalar>(&self, _t: S, _side: Side, _face: Face, [c]: [S; 1], [outflow]: [S; 1]) -> [S; 1] {
        [outflow + 2.0 * (1.0 - c * c)]
    }
}

fn main() -> Result<(), halode::Error> {
    // The cells are finest at the surface.
    let edges: Vec<f64> = (0..=80).map(|i| (std::f64::consts::PI * f64::from(i) / 160.0).sin()).collect();
    let grid = Grid::spherical(Axis::bounded(0.0, 1.0, 80))?.with_edges(0, &edges)?;
    let pde = Balance::new(grid, ["c"], Particle)?;
    let times: Vec<f64> = (0..=140).map(|i| f64::from(i) / 400.0).collect();
    let solution = pde.ivp(&pde.state(|_r| [0.0]), (0.0, 0.35)).save_at(&times).solve()?;

    for (t, state) in solution.iter().step_by(20) {
        let surface = pde.fields(state)?.at(0, [1.0, 0.0, 0.0])?;
        let [outflow] = pde.outflow(t, state, Side::Upper(0))?;
        println!("t = {t:.2}: {surface:.4} on the surface, and an inflow of {:.3}", -outflow);
    }
    pde.plot(&solution).save("results/particle_profiles.svg")?;
    pde.plot(&solution).heat_maps().save("results/particle_history.svg")?;
    println!("Drew results/particle_profiles.svg and results/particle_history.svg");
    Ok(())
}
