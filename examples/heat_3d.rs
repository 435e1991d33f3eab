//! A hot cube that cools through its faces, beside the series solution.

use halode::mol::{Axis, Boundary, Grid, ReactionDiffusion, Species};
use std::f64::consts::PI;

fn main() -> Result<(), halode::Error> {
    let grid = Grid::new(&[Axis::bounded(0.0, 1.0, 48); 3])?;
    let temperature = Species::new("T").diffusion(1.0).boundaries(Boundary::dirichlet(0.0));
    let pde = ReactionDiffusion::new(grid, [temperature], ())?;
    let ivp = pde.ivp(&pde.state(|_x| [1.0]), (0.0, 0.1)).rtol(1e-4).atol(1e-6);
    let solution = ivp.save_at(&[0.01, 0.03, 0.1]).progress_bar().solve()?;

    for (t, state) in solution.iter() {
        let slab: f64 =
            (1..100).step_by(2).map(|k| (f64::from(k) * PI).powi(2)).map(|rate| 8.0 / rate * (-rate * t).exp()).sum();
        println!("t = {t}: heat {:.5}, series {:.5}", pde.fields(state)?.integral(0), slab.powi(3));
    }
    pde.plot(&solution).title("A cooling cube").save("results/heat_3d.svg")?;
    println!("Drew a slice through the middle in results/heat_3d.svg");
    Ok(())
}
