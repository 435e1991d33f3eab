//! Gray-Scott patterns in two dimensions.

use halode::Scalar;
use halode::mol::{Axis, Grid, Reaction, ReactionDiffusion, Site, Species};

struct GrayScott {
    feed: f64,
    kill: f64,
}

impl Reaction<2> for GrayScott {
    fn rates<S: Scalar>(&self, _t: S, _site: Site, [u, v]: [S; 2]) -> [S; 2] {
        [self.feed * (1.0 - u) - u * v * v, u * v * v - (self.feed + self.kill) * v]
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let grid = Grid::new(&[Axis::periodic(0.0, 1.0, 128); 2])?;
    let species = [Species::new("u").diffusion(2e-5), Species::new("v").diffusion(1e-5)];
    let pde = ReactionDiffusion::new(grid, species, GrayScott { feed: 0.04, kill: 0.06 })?;
    let seed = pde.state(|[x, y, _]| if (x - 0.5).hypot(2.0 * (y - 0.5)) < 0.1 { [0.5, 0.25] } else { [1.0, 0.0] });
    let frames: Vec<f64> = (0..=40).map(|frame| 100.0 * f64::from(frame)).collect();
    let solution = pde
        .ivp(&seed, (0.0, 4000.0))
        .rtol(1e-4)
        .atol(1e-6)
        .save_at(&[0.0, 500.0, 1500.0, 4000.0])
        .write_at(&frames, "results/gray_scott.pvd")
        .write_at(&frames, "results/gray_scott.npy")
        .progress_bar()
        .solve()?;

    pde.plot(&solution).title("Gray-Scott patterns").save("results/gray_scott.svg")?;
    pde.fields(solution.final_state())?.write_vtk(std::fs::File::create("results/gray_scott.vti")?)?;
    println!("Drew heat maps in results/gray_scott.svg");
    println!("Wrote {} frames to results/gray_scott.pvd for ParaView, and results/gray_scott.npy", frames.len());
    println!("Wrote the last state to results/gray_scott.vti");
    Ok(())
}
