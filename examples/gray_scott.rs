//! Gray-Scott patterns in two dimensions. Writes `results/gray_scott.vti` for ParaView.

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
    let solution = pde.ivp(&seed, (0.0, 4000.0)).rtol(1e-4).atol(1e-6).solve()?;

    let fields = pde.fields(solution.final_state())?;
    for row in fields.species(1).chunks(128).step_by(4) {
        println!("{}", row.iter().step_by(2).map(|&v| if v > 0.2 { '#' } else { ' ' }).collect::<String>());
    }
    std::fs::create_dir_all("results")?;
    Ok(fields.write_vtk(std::fs::File::create("results/gray_scott.vti")?)?)
}
