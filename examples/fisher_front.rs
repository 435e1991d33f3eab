//! A Fisher-KPP front in one dimension. Its speed approaches 2 from below.

use halode::Scalar;
use halode::mol::{Axis, Grid, Reaction, ReactionDiffusion, Site, Species};

struct Logistic;

impl Reaction<1> for Logistic {
    fn rates<S: Scalar>(&self, _t: S, _site: Site, [u]: [S; 1]) -> [S; 1] {
        [u * (1.0 - u)]
    }
}

fn main() -> Result<(), halode::Error> {
    let grid = Grid::new(&[Axis::bounded(0.0, 150.0, 3000)])?;
    let pde = ReactionDiffusion::new(grid, [Species::new("u").diffusion(1.0)], Logistic)?;
    let colony = pde.state(|[x, ..]| [if x < 5.0 { 1.0 } else { 0.0 }]);
    // The faint leading edge sets the speed, so atol must be far below it.
    let ivp = pde.ivp(&colony, (0.0, 50.0)).species_atol("u", 1e-16).non_negative_species(&["u"]);
    let times = [10.0, 20.0, 30.0, 40.0, 50.0];
    let solution = ivp.save_at(&times).write_at(&times, "results/fisher_front.csv").solve()?;

    let mut before = 5.0;
    for (t, state) in solution.iter() {
        let position = pde.fields(state)?.integral(0);
        println!("t = {t}: the front is at {position:.2}, speed {:.3}", (position - before) / 10.0);
        before = position;
    }
    pde.plot(&solution).title("A Fisher-KPP front").save("results/fisher_front.svg")?;
    println!("Wrote the profiles to results/fisher_front.csv, and drew them in results/fisher_front.svg");
    Ok(())
}
