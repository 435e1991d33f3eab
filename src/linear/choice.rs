//! Which linear solver runs.

use super::krylov::{KrylovBackend, Preconditioning};
use super::sparse::{SparseBackend, SparseLu};
use super::spectral::SpectralBackend;
use super::{Backend, GridStructure, Ilu0, Preconditioner, SparseMatrix, dense};
use crate::model::{Function, Point};
use crate::sparsity::{self, Pattern};
use halode_integrators::internal::{error, parse_name, require_memory};
use halode_integrators::{Error, ErrorKind};
use std::{fmt, str::FromStr};

/// Up to this size a dense solve is over before a pattern could be found and analysed.
const ALWAYS_DENSE: usize = 32;
/// A pattern with more than this share of its entries set is treated as dense.
const DENSE_SHARE: f64 = 0.25;
/// The most unknowns of a dense matrix: `J` and its factors then take 1.6 GB.
const MAX_DENSE: usize = 10_000;
/// The memory of a sparse Jacobian, its graph and its ordering or incomplete factors, for each entry.
const NUMBERS_PER_ENTRY: usize = 12;
/// From this many grid points on, and in two dimensions or more, transforms beat factorizations.
/// On fewer they gain little with a BDF, and lose with Rodas5P.
const SPECTRAL_POINTS: usize = 100;

/// How the linear systems of the implicit stages are solved.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum LinearSolver {
    /// Chosen from the size and structure of the problem.
    #[default]
    Auto,
    /// Dense LU with partial pivoting, for up to 10 000 unknowns.
    Dense,
    /// Banded LU with partial pivoting, after a reordering that narrows the band.
    Banded,
    /// Supernodal sparse LU.
    Sparse,
    /// GMRES on Jacobian-vector products, with [`Ilu0`] unless another preconditioner is given.
    Gmres,
    /// Fast transforms, for the constant diffusion of a [`ReactionDiffusion`](crate::mol::ReactionDiffusion).
    Spectral,
}

impl LinearSolver {
    /// Every choice.
    pub const ALL: &'static [LinearSolver] =
        &[Self::Auto, Self::Dense, Self::Banded, Self::Sparse, Self::Gmres, Self::Spectral];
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

/// What the user said about the linear algebra.
#[derive(Default)]
pub(crate) struct LinearOptions<'a> {
    pub solver: LinearSolver,
    pub pattern: Option<SparseMatrix>,
    pub preconditioner: Option<Box<dyn Preconditioner + 'a>>,
    pub grid: Option<&'a dyn GridStructure>,
    /// `Auto` must not choose an iterative solver.
    pub must_factor: bool,
}

fn unsupported(message: impl Into<String>) -> Error {
    error(ErrorKind::Unsupported, message)
}

impl<'a> LinearOptions<'a> {
    pub(super) fn build(
        mut self,
        f: &mut dyn Function,
        at: Point<'_>,
        mass: Option<&SparseMatrix>,
        is_split: bool,
    ) -> Result<Box<dyn Backend + 'a>, Error> {
        use LinearSolver::{Auto, Banded, Dense, Gmres, Sparse, Spectral};
        let n = at.y.len();
        if let Some(pattern) = &self.pattern {
            pattern.check_shape("the sparsity pattern", n)?;
        }
        let solver = match (self.solver, &self.preconditioner) {
            (Auto | Gmres, Some(_)) => Gmres,
            (other, Some(_)) => {
                return Err(unsupported(format!("a preconditioner needs the linear solver gmres, not {other}")));
            }
            (solver, None) => solver,
        };
        if n == 0 || solver == Dense || (solver == Auto && n <= ALWAYS_DENSE) {
            return dense_backend(n);
        }
        if matches!(solver, Auto | Spectral) {
            let diffusion = match (self.grid, mass) {
                (None, _) => Err("the problem does not come from ReactionDiffusion::ivp"),
                (_, Some(_)) => Err("there is a mass matrix"),
                (Some(grid), None) => grid.diffusion().map(|diffusion| (grid, diffusion)),
            };
            match diffusion {
                Ok((grid, diffusion))
                    if solver == Spectral
                        || (!self.must_factor
                            && diffusion.dimensions() > 1
                            && diffusion.points() >= SPECTRAL_POINTS) =>
                {
                    return Ok(Box::new(SpectralBackend::new(grid, diffusion, is_split)));
                }
                Err(reason) if solver == Spectral => {
                    return Err(unsupported(format!(
                        "the spectral solver does not apply, as {reason}; use the linear solver auto"
                    )));
                }
                _ => {}
            }
        }
        if let Some(preconditioner) = self.preconditioner.take_if(|preconditioner| !preconditioner.needs_matrix()) {
            return Ok(Box::new(KrylovBackend::new(n, Preconditioning::new(preconditioner, None, mass))));
        }
        let needs_no_matrix = matches!(solver, Auto | Gmres) && !self.must_factor && self.preconditioner.is_none();
        let pattern = match self.find_pattern(f, at, mass, is_split) {
            Err(_) if needs_no_matrix => return Ok(Box::new(KrylovBackend::new(n, Preconditioning::none()))),
            found => found?,
        };
        let Some(pattern) = pattern else {
            return match solver {
                Auto => dense_backend(n),
                Gmres if self.preconditioner.is_none() => Ok(Box::new(KrylovBackend::new(n, Preconditioning::none()))),
                _ => Err(unsupported(format!(
                    "the linear solver {solver} needs the Jacobian's pattern, which a plain closure does not reveal; give it with sparsity"
                ))),
            };
        };
        let lu = match solver {
            Banded => SparseLu::banded(&pattern)?,
            Sparse => SparseLu::supernodal(&pattern)?,
            Auto if pattern.len() as f64 > DENSE_SHARE * (n as f64).powi(2) && n <= MAX_DENSE => {
                return dense_backend(n);
            }
            Auto if self.must_factor => SparseLu::automatic(&pattern)?,
            Auto => match SparseLu::if_worthwhile(&pattern) {
                Some(lu) => lu,
                None => return Ok(self.krylov(pattern, mass)),
            },
            _ => return Ok(self.krylov(pattern, mass)),
        };
        Ok(Box::new(SparseBackend::new(pattern, mass, lu)))
    }

    fn krylov(self, pattern: Pattern, mass: Option<&SparseMatrix>) -> Box<dyn Backend + 'a> {
        let preconditioner = self.preconditioner.unwrap_or_else(|| Box::new(Ilu0::default()));
        Box::new(KrylovBackend::new(pattern.height(), Preconditioning::new(preconditioner, Some(pattern), mass)))
    }

    /// The pattern of `W`, with its diagonal.
    fn find_pattern(
        &mut self,
        f: &mut dyn Function,
        at: Point<'_>,
        mass: Option<&SparseMatrix>,
        is_split: bool,
    ) -> Result<Option<Pattern>, Error> {
        let pattern = match (self.pattern.take(), self.grid, f.generic()) {
            (Some(given), ..) => given.pattern,
            (None, Some(grid), _) => grid.pattern(is_split)?,
            (None, None, Some(generic)) => sparsity::detect(generic, at)?,
            (None, None, None) => return Ok(None),
        };
        let n = at.y.len();
        if f.generic().is_some() {
            sparsity::check_longest_row(pattern.longest_row(), n)?;
        }
        require_memory("the Jacobian", NUMBERS_PER_ENTRY * (pattern.len() + n))?;
        let has_diagonal = (0..n).all(|i| pattern.position(i, i).is_some());
        let pattern = if has_diagonal { pattern } else { pattern.union(&Pattern::diagonal(n)) };
        Ok(Some(match mass {
            Some(mass) => pattern.union(&mass.pattern),
            None => pattern,
        }))
    }
}

fn dense_backend<'a>(n: usize) -> Result<Box<dyn Backend + 'a>, Error> {
    if n > MAX_DENSE {
        let advice = "use the linear solver sparse or gmres, and give a plain closure its sparsity";
        return Err(error(
            ErrorKind::TooLarge,
            format!("a dense matrix for {n} unknowns is past the limit of {MAX_DENSE}; {advice}"),
        ));
    }
    require_memory("a dense matrix", 2 * n * n)?;
    Ok(dense::backend(n))
}
