//! `pdes PROBLEM CELLS RTOL` solves one of the problems of `pde_problems.py` with the defaults and `atol = rtol`, and prints one
//! JSON line.

#[path = "../clock.rs"]
mod clock;

use clock::Outcome;
use halode::mol::{Axis, Balance, Face, Grid, Law, Reaction, ReactionDiffusion, Site, Species};
use halode::{Scalar, Solution};
use std::f64::consts::TAU;

struct DoubleWell;

impl Reaction<1> for DoubleWell {
    fn rates<S: Scalar>(&self, _: S, _: Site, [u]: [S; 1]) -> [S; 1] {
        [u - u.powi(3)]
    }
}

struct PorousMedium;

impl Law<1> for PorousMedium {
    fn flux<S: Scalar>(&self, _: S, face: Face, [a]: [S; 1], [b]: [S; 1]) -> [S; 1] {
        [-face.gradient(a.powi(3), b.powi(3))]
    }
}

struct CahnHilliard;

impl Law<2> for CahnHilliard {
    fn flux<S: Scalar>(&self, _: S, face: Face, lower: [S; 2], upper: [S; 2]) -> [S; 2] {
        [-face.gradient(lower[1], upper[1]), 0.0025 * face.gradient(lower[0], upper[0])]
    }

    fn source<S: Scalar>(&self, _: S, _: Site, [c, potential]: [S; 2]) -> [S; 2] {
        [S::from(0.0), c.powi(3) - c - potential]
    }

    fn storage<S: Scalar>(&self, _: Site, [c, _]: [S; 2]) -> [S; 2] {
        [c, S::from(0.0)]
    }
}

fn ripples([x, y, _]: [f64; 3]) -> f64 {
    0.05 + 0.3 * (TAU * x).sin() * (2.0 * TAU * y).cos() + 0.2 * (3.0 * TAU * x + 1.0).cos() * (TAU * y).sin()
}

/// Everything is timed, from the grid on.
fn solve(problem: &str, cells: usize, rtol: f64) -> Outcome<Solution> {
    let square = |lower, upper| Grid::new(&[Axis::bounded(lower, upper, cells); 2]);
    Ok(match problem {
        "allen-cahn" => {
            // The peers have their points at the centres of cells.
            let first = 0.5 / cells as f64;
            let grid = Grid::new(&[Axis::periodic(first, first + 1.0, cells); 2])?;
            let pde = ReactionDiffusion::new(grid, [Species::new("u").diffusion(0.001)], DoubleWell)?;
            pde.ivp(&pde.state(|x| [ripples(x)]), (0.0, 5.0)).rtol(rtol).atol(rtol).solve()?
        }
        "porous-medium" => {
            let (pde, scale) = (Balance::new(square(-2.0, 2.0)?, ["u"], PorousMedium)?, 0.01f64.cbrt().recip());
            let drop = pde.state(|[x, y, _]| [scale * (0.05 - scale * (x * x + y * y) / 18.0).max(0.0).sqrt()]);
            pde.ivp(&drop, (0.0, 10.0)).rtol(rtol).atol(rtol).solve()?
        }
        "cahn-hilliard" => {
            let pde = Balance::new(square(0.0, 1.0)?, ["c", "mu"], CahnHilliard)?;
            pde.ivp(&pde.state(|x| [ripples(x), 0.0]), (0.0, 0.5)).rtol(rtol).atol(rtol).solve()?
        }
        _ => return Err(format!("unknown problem {problem}").into()),
    })
}

fn main() -> Outcome<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [problem, cells, rtol] = &arguments[..] else { return Err("usage: pdes PROBLEM CELLS RTOL".into()) };
    let (cells, rtol): (usize, f64) = (cells.parse()?, rtol.parse()?);
    let (solution, seconds) = clock::least_time(|| solve(problem, cells, rtol))?;
    let (steps, y) = (solution.stats().steps, &solution.final_state()[..cells * cells]);
    println!(r#"{{"seconds":{seconds:e},"steps":{steps},"y":{y:?}}}"#);
    Ok(())
}
