//! The names of the linear solvers, and the report of what ran.

use super::error::{Error, parse_name};
use std::{fmt, str::FromStr};

/// How the linear systems of the implicit stages are solved.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum LinearSolver {
    /// Chosen by counted work, and changed during a solve where another becomes cheaper.
    #[default]
    Auto,
    /// Dense LU with partial pivoting, for up to 10 000 unknowns.
    Dense,
    /// Banded LU with partial pivoting, after a reordering that narrows the band.
    Banded,
    /// Supernodal sparse LU.
    Sparse,
    /// GMRES on Jacobian-vector products, with `Ilu0` unless another preconditioner is given.
    Gmres,
    /// Fast transforms, for the constant diffusion of a `mol::ReactionDiffusion`.
    Spectral,
    /// GMRES with geometric multigrid, for any problem from `mol::Balance::ivp` or `mol::ReactionDiffusion::ivp`.
    /// Without a grid there are no coarser levels, and it is [`Gmres`](Self::Gmres).
    Multigrid,
}

impl LinearSolver {
    /// Every choice.
    pub const ALL: &'static [LinearSolver] =
        &[Self::Auto, Self::Dense, Self::Banded, Self::Sparse, Self::Gmres, Self::Spectral, Self::Multigrid];
}

impl fmt::Display for LinearSolver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

impl FromStr for LinearSolver {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        parse_name("linear solver", name, Self::ALL)
    }
}

/// Where the Jacobians come from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum JacobianSource {
    /// None is formed.
    #[default]
    None,
    /// Passes of dual numbers. Each gives four columns, or four groups of columns that share no row.
    Coloured,
    /// One recorded pass, which is swept backward for each row.
    Recorded,
    /// Finite differences of a plain closure.
    Differences,
    /// The user's own function.
    Analytic,
    /// The reactions of a grid alone, point by point.
    Reactions,
    /// The fluxes and sources of a grid, face by face.
    Faces,
}

impl fmt::Display for JacobianSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// The linear algebra of a solve. A solution that was stored without one has the default, whose solver is `Auto`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct LinearReport {
    /// The solver that ran last.
    pub solver: LinearSolver,
    /// Whether that was GMRES with a preconditioner.
    pub is_preconditioned: bool,
    /// How often `Auto` changed its choice.
    pub changes: usize,
    /// Where the last Jacobian came from.
    pub jacobians: JacobianSource,
    /// Passes of `f` inside Jacobians. Those that find the pattern are not counted.
    pub jacobian_passes: usize,
    /// Passes of `f` inside linear solves. GMRES on a stored Jacobian needs none.
    pub gmres_passes: usize,
}

impl fmt::Display for LinearReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { solver, is_preconditioned, changes, jacobians, jacobian_passes, gmres_passes } = self;
        write!(f, "Linear solver: {solver}{}", if *is_preconditioned { ", preconditioned" } else { "" })?;
        if *changes > 0 {
            write!(f, " (changes: {changes})")?;
        }
        write!(f, ". Jacobians: {jacobians}. Passes of f: {jacobian_passes} in Jacobians, {gmres_passes} in GMRES")
    }
}
