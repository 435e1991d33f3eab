//! The description of a diffusion operator that fast transforms can diagonalize.

/// For each species, its operator along each axis. The axis that varies fastest comes first.
pub struct Diffusion(pub Vec<Vec<SpectralAxis>>);

/// The operator `rate (u[i-1] - 2 u[i] + u[i+1])` on the centres of equal cells.
#[derive(Debug, Clone, Copy)]
pub struct SpectralAxis {
    /// The number of cells.
    pub points: usize,
    /// The diffusion coefficient over the square of the spacing.
    pub rate: f64,
    /// The boundary conditions.
    pub kind: AxisKind,
}

/// The boundary conditions at the lower and the upper end of an axis, which decide its transform.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum AxisKind {
    /// The Hartley transform.
    Periodic,
    /// The cosine transform of type II.
    NeumannNeumann,
    /// The sine transform of type II.
    DirichletDirichlet,
    /// The cosine transform of type IV.
    NeumannDirichlet,
    /// The sine transform of type IV.
    DirichletNeumann,
}

impl Diffusion {
    /// The number of points of the grid.
    pub fn points(&self) -> usize {
        self.0[0].iter().map(|axis| axis.points).product()
    }
}
