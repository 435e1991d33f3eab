//! Linear systems with the iteration matrix `W = M - γh J`.

mod algebra;
mod choice;
mod dense;
mod krylov;
mod matrix;
mod sparse;
mod spectral;

pub(crate) use algebra::{Algebra, BoundSystem, is_scaling, is_singular};
pub(crate) use choice::LinearOptions;
pub use choice::LinearSolver;
pub use krylov::{Ilu0, IterationMatrix, Preconditioner};
pub use matrix::{MassMatrix, SparseMatrix};
pub(crate) use spectral::{AxisKind, Diffusion, GridStructure, SpectralAxis};

use crate::model::{Differentiator, Function, Point};
use halode_integrators::Breakdown;
use halode_integrators::internal::{Costs, LinearRequest};

/// What `W` is made of.
struct Terms<'a> {
    f: &'a mut dyn Function,
    work: &'a mut Differentiator,
    /// Nothing stands for the identity.
    mass: Option<&'a SparseMatrix>,
}

/// A way to hold `J` and to solve with `W`.
trait Backend {
    fn costs(&self) -> Costs;
    /// Whether solves follow the request's `γh`, whichever was factored.
    fn is_iterative(&self) -> bool {
        false
    }
    fn linearize(&mut self, terms: Terms<'_>, at: Point<'_>) -> Result<(), Breakdown>;
    fn factor(&mut self, mass: Option<&SparseMatrix>, gamma_h: f64) -> Result<(), Breakdown>;
    fn solve(
        &mut self,
        terms: Terms<'_>,
        request: &LinearRequest<'_>,
        b: &mut [f64],
        iterations: &mut usize,
    ) -> Result<(), Breakdown>;
    /// `out = J v`.
    fn product(&mut self, terms: Terms<'_>, v: &[f64], out: &mut [f64]);
    /// `out = |J| |x|`, or an estimate of it where `J` is not stored.
    fn magnitudes(&mut self, terms: Terms<'_>, x: &[f64], out: &mut [f64]);
}

/// Operation counts turned into iterations. `solve` and `factor` count multiplications, each
/// weighted by how well its kernel runs; `entries` is the size of `J`, which stands in for `f`.
fn costs(n: usize, entries: f64, colours: usize, factor: f64, solve: f64) -> Costs {
    /// The fixed work of any call, and that of an iteration's passes over each component.
    const CALL: f64 = 60.0;
    const PER_COMPONENT: f64 = 10.0;
    let rhs = entries + 0.2 * CALL;
    let iteration = solve + rhs + PER_COMPONENT * n as f64 + CALL;
    Costs {
        factorization: 2.0 + (factor + entries) / iteration,
        jacobian: 1.0 + (colours + 1) as f64 * rhs / iteration,
    }
}
