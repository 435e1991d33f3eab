//! The method of lines: PDEs as systems of ODEs.
//!
//! [`Balance`] discretizes any law `∂s(u)/∂t + ∇·F = r`, with a flux that you write. [`ReactionDiffusion`] takes
//! `∂u/∂t = ∇·(D ∇u - v u) + r(t, x, u)`, which is shorter to write and has the spectral solver.
//! [`Semilinear`] takes a discretization of your own.
//!
//! ```
//! use halode::Scalar;
//! use halode::mol::{Axis, Boundary, Grid, Reaction, ReactionDiffusion, Side, Site, Species};
//!
//! struct Logistic;
//!
//! impl Reaction<1> for Logistic {
//!     fn rates<S: Scalar>(&self, _t: S, _site: Site, [u]: [S; 1]) -> [S; 1] {
//!         [u * (1.0 - u)]
//!     }
//! }
//!
//! let grid = Grid::new(&[Axis::bounded(0.0, 50.0, 500)])?;
//! let u = Species::new("u").diffusion(1.0).boundary(Side::Lower(0), Boundary::dirichlet(1.0));
//! let pde = ReactionDiffusion::new(grid, [u], Logistic)?;
//! let solution = pde.ivp(&pde.state(|_x| [0.0]), (0.0, 10.0)).solve()?;
//! let invaded = pde.fields(solution.final_state())?.integral(0);
//! assert!((14.0..20.0).contains(&invaded));
//! # Ok::<(), halode::Error>(())
//! ```

pub(crate) mod balance;
mod face;
mod metrics;
pub(crate) mod reaction_diffusion;
mod semilinear;
mod threads;

pub use crate::grid::fields::Fields;
pub use crate::grid::species::{Boundary, Side, Species};
pub use crate::grid::{Axis, Grid, Site};
pub use balance::Balance;
pub use balance::law::Law;
pub use face::Face;
pub use reaction_diffusion::{Reaction, ReactionDiffusion};
pub use semilinear::Semilinear;
