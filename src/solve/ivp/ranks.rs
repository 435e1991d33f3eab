//! What the ranks must agree on before they share a solve.

use super::options::Options;
use crate::model::not_across_ranks;
use crate::system::matrix::{MassMatrix, SparseMatrix};
use halode_integrators::base::communicator::Communicator;
use halode_integrators::base::error::{Error, invalid};
use halode_integrators::base::linear::LinearSolver;
use halode_integrators::base::method::Method;

/// Refuses options that differ between ranks, or that they cannot serve.
pub(super) fn check_across_ranks(options: &Options<'_>, is_differentiated: bool) -> Result<(), Error> {
    let &Options { ref method, ref linear, ref settings, comm, .. } = options;
    comm.require_alike("the span, and each option but atol and non_negative,", || {
        let files: Vec<_> = options.files.iter().map(|file| (&file.times, &file.path)).collect();
        let solvers = (
            method,
            options.solver.is_some(),
            linear.solver,
            linear.is_unpreconditioned,
            linear.preconditioner.is_some(),
        );
        format!("{} {solvers:?} {files:?} {}", settings.description(), options.has_order_cap)
    })?;
    let refusal = match (*method, linear.solver) {
        (Some(method @ (Method::Rodas5P | Method::Radau | Method::Tsit5)), _) => format!("the method {method}"),
        (_, solver) if ![LinearSolver::Auto, LinearSolver::Gmres, LinearSolver::Multigrid].contains(&solver) => {
            format!("the linear solver {solver}")
        }
        _ if linear.preconditioner.as_ref().is_some_and(|it| it.needs_matrix()) => {
            "a preconditioner that needs the matrix".into()
        }
        _ if linear.pattern.is_some() => "a sparsity pattern".into(),
        _ if is_differentiated => "a sensitivity".into(),
        _ if options.slope0.is_some() => "an implicit DAE".into(),
        _ if settings.indices.is_some() => "component_index".into(),
        _ if settings.y0.is_empty() => return comm.agree(Err(invalid("y0 is empty; each rank needs a component"))),
        _ => return comm.agree(Ok(())),
    };
    comm.agree(Err(not_across_ranks(refusal)))
}

/// The checked mass matrix. If any rank has one, those without get the identity.
pub(super) fn common_mass(
    comm: Communicator,
    mass: Option<MassMatrix>,
    n: usize,
) -> Result<Option<SparseMatrix>, Error> {
    let mass = comm.agree(mass.map(|mass| mass.into_checked(n)).transpose())?.flatten();
    let identity = || SparseMatrix::from_entries((n, n), (0..n).map(|i| (i, i, 1.0)));
    Ok(comm.any(mass.is_some()).then(|| mass.unwrap_or_else(identity)))
}
