//! Diffusion.

/// For each species, its operator along each axis, the fastest-varying first.
pub struct Diffusion(pub Vec<Vec<SpectralAxis>>);

/// `rate` times the second difference over `points` cell centres.
#[derive(Debug, Clone, Copy)]
pub struct SpectralAxis {
    pub points: usize,
    pub rate: f64,
    pub kind: AxisKind,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum AxisKind {
    Periodic,
    NeumannNeumann,
    DirichletDirichlet,
    NeumannDirichlet,
    DirichletNeumann,
}

impl Diffusion {
    pub fn points(&self) -> usize {
        self.0[0].iter().map(|axis| axis.points).product()
    }
}
