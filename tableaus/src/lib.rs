//! The coefficients of halode's integrators, as constant data.

mod esdirk;
mod explicit;
mod radau;
mod rosenbrock;

pub use esdirk::{Esdirk, ExplicitPart, KENCARP4, KENCARP4_EXPLICIT, KVAERNO5, TRBDF2};
pub use explicit::{Explicit, TSIT5};
pub use radau::{Probe, RADAU5, RADAU9, RADAU13, Radau};
pub use rosenbrock::{RODAS5P, Rosenbrock};

/// κ of the numerical differentiation formulas of orders 1 to 5,
/// `Σ_{m≤k} ∇^m y / m - κ γ_k ∇^(k+1) y = h f` with `γ_k = 1 + 1/2 + … + 1/k`. Zero gives the BDF.
///
/// Shampine and Reichelt, SIAM J. Sci. Comput. 18 (1997).
pub const NDF_KAPPA: [f64; 5] = [-0.1850, -1.0 / 9.0, -0.0823, -0.0415, 0.0];
