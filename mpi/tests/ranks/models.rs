//! The problems of the tests.

use halode::Scalar;
use halode::mol::{Axis, Balance, Face, Grid, Law, Reaction, ReactionDiffusion, Side, Site, Species};

pub struct Kinetics;

impl Reaction<2> for Kinetics {
    fn rates<S: Scalar>(&self, t: S, Site { x: [x, y, _], .. }: Site, [u, v]: [S; 2]) -> [S; 2] {
        let is_fed = (x - 0.3).powi(2) + (y - 0.6).powi(2) <= 0.01 && t >= 1.1;
        let conversion = (u * v - 3.4) * u;
        [conversion - u + if is_fed { 6.0 } else { 1.0 }, -conversion]
    }
}

pub fn square(points: usize) -> [Axis; 2] {
    [Axis::periodic(0.0, 1.0, points); 2]
}

pub fn brusselator(grid: Grid) -> (ReactionDiffusion<Kinetics, 2>, Vec<f64>) {
    let pde =
        ReactionDiffusion::new(grid, ["u", "v"].map(|name| Species::new(name).diffusion(10.0)), Kinetics).unwrap();
    let bump = |x: f64| (x * (1.0 - x)).powf(1.5);
    let y0 = pde.state(|[x, y, _]| [22.0 * bump(y), 27.0 * bump(x)]);
    (pde, y0)
}

/// Nonlinear diffusion with a core that conducts 100 times as well. One side may radiate.
pub struct Brick {
    pub radiates: bool,
}

impl Law<1> for Brick {
    fn flux<S: Scalar>(&self, _t: S, face: Face, [lower]: [S; 1], [upper]: [S; 1]) -> [S; 1] {
        let contrast = if face.x.iter().all(|x| (0.3..0.7).contains(x)) { 100.0 } else { 1.0 };
        [-contrast * (1.0 + face.mean(lower, upper).powi(2)) * face.gradient(lower, upper)]
    }

    fn side<S: Scalar>(&self, _t: S, side: Side, _face: Face, [u]: [S; 1], [outflow]: [S; 1]) -> [S; 1] {
        [if self.radiates && side == Side::Upper(2) { outflow - u.powi(4) } else { outflow }]
    }
}

pub fn cube() -> [Axis; 3] {
    [17, 16, 19].map(|points| Axis::bounded(0.0, 1.0, points))
}

pub fn brick(grid: Grid, radiates: bool) -> (Balance<Brick, 1>, Vec<f64>) {
    let pde = Balance::new(grid, ["u"], Brick { radiates }).unwrap();
    let y0 = pde.state(|[x, y, z]| [1.0 + (3.0 * x).cos() * (2.0 * y).cos() * z]);
    (pde, y0)
}

/// Has all that a law can have: cross-diffusion, a table by the number of a cell, storage that is nonlinear in part of the
/// grid, an open side, and a tank that the side drains into.
pub struct Column;

impl Law<2, 1> for Column {
    fn flux<S: Scalar>(&self, _t: S, face: Face, lower: [S; 2], upper: [S; 2]) -> [S; 2] {
        let table = 1.0 + 0.1 * (face.lower.index % 5) as f64 + 0.2 * (face.upper.index % 3) as f64;
        let [a, b] = [0, 1].map(|s| face.gradient(lower[s], upper[s]));
        [-table * a, face.fitted(0.5, 1.0, lower[1], upper[1]) - 0.2 * a - 0.1 * b]
    }

    fn source_with<S: Scalar>(&self, _t: S, site: Site, [a, b]: [S; 2], [tank]: [S; 1]) -> [S; 2] {
        [0.1 * tank - a * b, (site.index % 2) as f64 * a - b]
    }

    fn storage<S: Scalar>(&self, site: Site, [a, b]: [S; 2]) -> [S; 2] {
        [if site.x[0] > 0.8 { a + a.powi(3) } else { a }, b]
    }

    fn side<S: Scalar>(&self, _t: S, side: Side, _face: Face, u: [S; 2], outflow: [S; 2]) -> [S; 2] {
        [if side == Side::Upper(0) { outflow[0] - 2.0 * u[0] } else { outflow[0] }, outflow[1]]
    }

    fn lumped_rates<S: Scalar>(&self, _t: S, [tank]: [S; 1]) -> [S; 1] {
        [-tank]
    }

    fn lumped_from_side<S: Scalar>(&self, _: S, _: Side, _: Face, _: [S; 2], outflow: [S; 2], _: [S; 1]) -> [S; 1] {
        [outflow[0]]
    }
}

pub fn column_axes() -> [Axis; 2] {
    [Axis::bounded(0.0, 1.0, 14), Axis::periodic(0.0, 1.0, 9)]
}

/// On a cylinder with a graded radius.
pub fn column(cylinder: Grid) -> (Balance<Column, 2, 1>, Vec<f64>) {
    let edges: Vec<f64> = (0..=14).map(|i| (f64::from(i) / 14.0).powf(0.8)).collect();
    let pde = Balance::new(cylinder.with_edges(0, &edges).unwrap(), ["a", "b"], Column).unwrap();
    let y0 = pde.state_with(|[r, z, _]| [1.0 + r * z, 2.0 - r], [0.5]);
    (pde, y0)
}
