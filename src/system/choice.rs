//! Chooses the linear solver from the user's options, the size of the problem and its pattern, and builds its backend.

use super::assembly::{Assembly, find_pattern};
use super::automatic::Automatic;
use super::automatic::grid::GridSolvers;
use super::grid::GridStructure;
use super::krylov::KrylovBackend;
use super::krylov::ilu::Ilu0;
use super::krylov::preconditioner::{Preconditioner, Preconditioning};
use super::mass::is_scaling;
use super::matrix::SparseMatrix;
use super::multigrid::MultigridBackend;
use super::sparse::SparseBackend;
use super::spectral::SpectralBackend;
use super::{Backend, Terms, dense};
use crate::model::derivatives::Point;
use halode_integrators::base::communicator::Communicator;
use halode_integrators::base::error::{Error, ErrorKind, error};
use halode_integrators::base::linear::LinearSolver::{self, Auto, Banded, Dense, Gmres, Multigrid, Sparse, Spectral};
use halode_integrators::base::memory::require_memory;
use halode_linalg::pattern::Pattern;
use halode_linalg::sparse::lu::SparseLu;

/// Up to this many unknowns, a dense solve is over before a pattern could be found and analysed.
const ALWAYS_DENSE: usize = 32;
/// A pattern with more than this share of its entries set is treated as dense.
const DENSE_SHARE: f64 = 0.25;
/// The most unknowns of a dense matrix: `J` and its factors then take 1.6 GB.
const MAX_DENSE: usize = 10_000;
/// Up to this many unknowns, the factors are cheap whatever their fill, so no iterative solver is tried.
const ALWAYS_DIRECT: usize = 200;
/// From this many grid points on, and in two dimensions or more, transforms beat factorizations. On fewer points they
/// gain little with a BDF, and lose with Rodas5P.
const SPECTRAL_POINTS: usize = 100;
/// With more species than this, the blocks of multigrid's smoother are expensive, so a grid starts on matrix-free
/// GMRES.
const FEW_SPECIES: f64 = 3.0;
/// With no more unknowns than this on a grid's separator, a DAE or a fixed step is cheaper to factor than to iterate
/// on.
const NARROW_CUT: f64 = 64.0;

/// The options of a solve that bear on the linear algebra.
#[derive(Default)]
pub(crate) struct LinearOptions<'a> {
    pub solver: LinearSolver,
    pub pattern: Option<SparseMatrix>,
    pub preconditioner: Option<Box<dyn Preconditioner + 'a>>,
    /// GMRES must run with no preconditioner.
    pub is_unpreconditioned: bool,
    pub grid: Option<&'a dyn GridStructure>,
    /// `Auto` must not choose an iterative solver.
    pub must_factor: bool,
    /// The step size is fixed, so `Auto` cannot count on a shorter step to cure an iterative solve that fails.
    pub has_fixed_step: bool,
}

fn unsupported(message: impl Into<String>) -> Error {
    error(ErrorKind::Unsupported, message.into())
}

type Built<'a> = Result<Box<dyn Backend + 'a>, Error>;

impl<'a> LinearOptions<'a> {
    /// Builds the backend, or says why the options do not suit the problem. If `f` `is_split`, only its stiff part is implicit.
    pub(super) fn build(mut self, terms: &mut Terms<'_>, at: Point<'_>, is_split: bool) -> Built<'a> {
        let (n, mass, comm) = (at.y.len(), terms.mass, terms.work.comm());
        let krylov =
            |preconditioning| -> Built<'a> { Ok(Box::new(KrylovBackend::new(n, mass, preconditioning, comm))) };
        if let Some(pattern) = &self.pattern {
            pattern.check_shape("the sparsity pattern", n)?;
        }
        let solver = match (self.solver, self.preconditioner.is_some() || self.is_unpreconditioned) {
            (Multigrid, _) if self.grid.is_none() => Gmres,
            (Auto, false) if comm.is_shared() && self.grid.is_some() => Multigrid,
            (Auto, false) if comm.is_shared() => Gmres,
            (solver, false) => solver,
            (Auto | Gmres, true) => Gmres,
            (other, true) => {
                let option = if self.is_unpreconditioned { "plain_gmres" } else { "a preconditioner" };
                return Err(unsupported(format!("{option} needs the linear solver gmres, not {other}")));
            }
        };
        if n == 0 || solver == Dense || (solver == Auto && n <= ALWAYS_DENSE) {
            return dense_backend(terms, at);
        }
        if let Some(backend) = self.without_matrix(solver, terms, n, is_split) {
            return backend;
        }
        if self.is_unpreconditioned || (comm.is_shared() && self.preconditioner.is_none()) {
            return krylov(Preconditioning::none());
        }
        if let Some(preconditioner) = self.preconditioner.take_if(|preconditioner| !preconditioner.needs_matrix()) {
            return krylov(Preconditioning::new(preconditioner, None));
        }
        let needs_no_matrix = matches!(solver, Auto | Gmres) && !self.must_factor && self.preconditioner.is_none();
        let matrix = match find_pattern(self.pattern.take(), self.grid, terms, at, is_split) {
            Ok(Some(pattern)) if solver == Auto && is_dense(&pattern) => return dense_backend(terms, at),
            Ok(Some(pattern)) => Assembly::new(pattern, terms, at),
            Ok(None) if solver == Auto => return dense_backend(terms, at),
            Ok(None) => Err(unsupported(format!(
                "the linear solver {solver} needs the Jacobian's pattern, which a plain closure does not reveal; give it with sparsity"
            ))),
            Err(failure) => Err(failure),
        };
        let matrix = match matrix {
            Err(_) if needs_no_matrix => return krylov(Preconditioning::none()),
            found => found?,
        };
        let pattern = &matrix.jacobian.pattern;
        let lu = match solver {
            Banded => Some(SparseLu::banded(pattern)?),
            Sparse => Some(SparseLu::supernodal(pattern)?),
            Auto if self.must_factor || n <= ALWAYS_DIRECT => Some(SparseLu::automatic(pattern)?),
            Auto if mass.is_none_or(is_scaling) && !self.has_fixed_step => {
                return Ok(Box::new(Automatic::on_matrix(matrix, mass.is_some())));
            }
            // A residual says little about the error in an algebraic equation, so there GMRES is the last resort.
            Auto => SparseLu::if_worthwhile(pattern),
            _ => None,
        };
        match lu {
            Some(lu) => Ok(Box::new(SparseBackend::new(matrix, lu))),
            None => {
                let preconditioner = self.preconditioner.unwrap_or_else(|| Box::new(Ilu0::default()));
                krylov(Preconditioning::new(preconditioner, Some(matrix)))
            }
        }
    }

    /// A backend that needs no sparse matrix: the spectral solver or multigrid if the user names it, or `Auto` on a
    /// large grid. Returns `None` if none of these applies.
    fn without_matrix(
        &self,
        solver: LinearSolver,
        terms: &mut Terms<'_>,
        n: usize,
        is_split: bool,
    ) -> Option<Built<'a>> {
        let spectral = || match (self.grid, terms.mass) {
            (None, _) => Err("the problem does not come from ReactionDiffusion::ivp"),
            (_, Some(_)) => Err("there is a mass matrix"),
            (Some(grid), None) => Ok(SpectralBackend::new(grid.spectral_form()?, is_split)),
        };
        if solver == Spectral {
            return Some(spectral().map(|spectral| Box::new(spectral) as _).map_err(|reason| {
                unsupported(format!("the spectral solver does not apply, as {reason}; use the linear solver auto"))
            }));
        }
        let structure = self.grid?;
        if solver == Multigrid {
            return Some(MultigridBackend::new(structure, terms, n, is_split).map(|it| Box::new(it) as _));
        }
        let summary = structure.summary();
        if solver != Auto || self.must_factor || summary.dimensions < 2.0 || summary.points < SPECTRAL_POINTS as f64 {
            return None;
        }
        let cannot_shorten_step = self.has_fixed_step || terms.mass.is_some_and(|mass| !is_scaling(mass));
        // The solver with the cheapest set-up, on which `Auto` starts.
        let light: Option<Box<dyn Backend + 'a>> = match spectral() {
            // With explicit reactions the transforms are exact, and nothing is cheaper.
            Ok(spectral) if is_split => return Some(Ok(Box::new(spectral))),
            Ok(spectral) => Some(Box::new(spectral)),
            Err(_) if n <= ALWAYS_DIRECT || (cannot_shorten_step && summary.cut <= NARROW_CUT) => return None,
            Err(_) if cannot_shorten_step || terms.mass.is_some() || summary.species <= FEW_SPECIES => None,
            Err(_) => Some(Box::new(KrylovBackend::new(n, None, Preconditioning::none(), Communicator::default()))),
        };
        let grid = GridSolvers { structure, is_split, cannot_shorten_step, light, multigrid: None };
        Automatic::on_grid(grid, terms, n).map(|automatic| Ok(Box::new(automatic) as _))
    }
}

fn is_dense(pattern: &Pattern) -> bool {
    pattern.len() as f64 > DENSE_SHARE * (pattern.height() as f64).powi(2) && pattern.height() <= MAX_DENSE
}

fn dense_backend<'a>(terms: &mut Terms<'_>, at: Point<'_>) -> Built<'a> {
    let n = at.y.len();
    if n > MAX_DENSE {
        let advice = "use the linear solver sparse or gmres, and give a plain closure its sparsity";
        return Err(error(
            ErrorKind::TooLarge,
            format!("a dense matrix for {n} unknowns is past the limit of {MAX_DENSE}; {advice}"),
        ));
    }
    require_memory("a dense matrix", 2 * n * n)?;
    match terms.f.generic() {
        Some(generic) if n > ALWAYS_DENSE => terms.work.choose_jacobian_method(generic, at, n),
        // Use the counted operations of `f` only if they are over twice the guess. Below that, the overhead of a call dominates.
        Some(_) if terms.work.operations > 2.0 * dense::guess_operations(n) => {}
        _ => terms.work.operations = dense::guess_operations(n),
    }
    Ok(dense::backend(n))
}
