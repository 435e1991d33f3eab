//! Diffusion problems on which the linear solvers differ, each with its initial state. `cells` counts along one axis.

use halode::Scalar;
use halode::mol::{Axis, Boundary, Grid, Reaction, ReactionDiffusion, Site, Species};

pub const SPAN: (f64, f64) = (0.0, 0.1);

pub type Problem<R, const M: usize> = (ReactionDiffusion<R, M>, Vec<f64>);

/// `a + b ⇌ c`.
pub struct Binding;

impl Reaction<3> for Binding {
    fn rates<S: Scalar>(&self, _: S, _: Site, [a, b, c]: [S; 3]) -> [S; 3] {
        let rate = 1e5 * a * b - 10.0 * c;
        [-rate, -rate, rate]
    }
}

fn unit_box(cells: usize, dimensions: usize) -> Grid {
    Grid::new(&vec![Axis::bounded(0.0, 1.0, cells); dimensions]).unwrap()
}

fn bump([x, y, _]: [f64; 3]) -> f64 {
    (-60.0 * ((x - 0.35).powi(2) + (y - 0.35).powi(2))).exp()
}

fn pure_diffusion(grid: Grid, species: Species, start: impl Fn([f64; 3]) -> f64) -> Problem<(), 1> {
    let pde = ReactionDiffusion::new(grid, [species], ()).unwrap();
    let y0 = pde.state(|x| [start(x)]);
    (pde, y0)
}

/// A cube that cools through its sides.
pub fn robin(cells: usize) -> Problem<(), 1> {
    let species = Species::new("u").diffusion(1.0).boundaries(Boundary::robin(2.0, 1.0, 0.0));
    pure_diffusion(unit_box(cells, 3), species, |_| 1.0)
}

/// A cube whose diffusivity varies smoothly.
pub fn varying(cells: usize) -> Problem<(), 1> {
    let species = Species::new("u").diffusion_with(|[x, y, _]| 1.0 + x + 0.5 * (6.0 * y).sin());
    pure_diffusion(unit_box(cells, 3), species, bump)
}

/// A square whose middle conducts 1000 times better than the rest.
pub fn jump(cells: usize) -> Problem<(), 1> {
    let inclusion = |[x, y, _]: [f64; 3]| if (x - 0.5).abs().max((y - 0.5).abs()) < 0.25 { 1000.0 } else { 1.0 };
    pure_diffusion(unit_box(cells, 2), Species::new("u").diffusion_with(inclusion), bump)
}

/// A square in which a diffusing species binds quickly to a fixed one.
pub fn binding(cells: usize) -> Problem<Binding, 3> {
    let species = [Species::new("a").diffusion(1.0), Species::new("b"), Species::new("c")];
    let pde = ReactionDiffusion::new(unit_box(cells, 2), species, Binding).unwrap();
    let y0 = pde.state(|x| [5.0 * bump(x), 1.0, 0.0]);
    (pde, y0)
}
