//! The method of lines: PDEs as systems of ODEs.
//!
//! [`ReactionDiffusion`] discretizes `∂u/∂t = ∇·(D ∇u - v u) + r(t, x, u)` on a uniform grid.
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

mod fields;
mod grid;
mod reaction_diffusion;
mod semilinear;
mod species;
mod structure;
mod transport;

pub use fields::Fields;
pub use grid::{Axis, Grid, Site};
pub use reaction_diffusion::{Reaction, ReactionDiffusion};
pub use semilinear::Semilinear;
pub use species::{Boundary, Side, Species};
