//! From options to a running integration. Nothing here is generic, so it is compiled once.

use super::choice::MethodOptions;
use super::implicit::append_slopes;
use super::names::Names;
use super::options::Options;
use super::ranks::{check_across_ranks, common_mass};
use super::run::{Run, SystemParts};
use crate::export;
use crate::model::adapters::{Function, check_dimension};
use crate::model::derivatives::Point;
use crate::model::domain::Resolution;
use crate::nonlinear::Newton;
use crate::sensitivity::extension::Extension;
use crate::system::algebra::{Algebra, BoundSystem};
use crate::system::mass::is_scaling;
use halode_integrators::base::error::Error;
use halode_integrators::base::linear::LinearSolver;
use halode_integrators::base::memory::require_memory;
use halode_integrators::base::method::Method;
use halode_integrators::base::solution::Solution;
use halode_integrators::nonlinear::iteration::NonlinearSolver;
use halode_integrators::run::rerun::solve_with_reruns;
use halode_integrators::run::settings::Settings;
use halode_integrators::sensitivity::hook;
use halode_integrators::step::settings::Derivatives;

/// A finite difference moves a component by at least this share of its `atol`.
const LEAST_INCREMENT: f64 = 1e-3;
/// That share in a DAE. An algebraic row adds components of all sizes, so there a small move would be lost to rounding.
const LEAST_INCREMENT_WITH_MASS: f64 = 0.1;

/// The most vectors of the length of the state that the integrator holds for each sensitivity.
const VECTORS_PER_SENSITIVITY: usize = 90;

/// Sets the solve up, and handles the events at its start.
pub(crate) fn start<'a>(options: Options<'a>, f: &mut dyn Function) -> Result<Run<'a>, Error> {
    prepare(options, f)?.start(f)
}

/// Solves the problem. If the user has left the method to the library, a failed solve may be run again.
pub(super) fn solve(options: Options<'_>, f: &mut dyn Function) -> Result<Solution, Error> {
    let is_named = options.method.is_some();
    let prepared = prepare(options, f)?;
    if is_named || prepared.system.extension.is_some() {
        return prepared.start(f)?.finish(f);
    }
    let Prepared { settings, method, solver, mut system } = prepared;
    system.with_system(f, |system| solve_with_reruns(settings, method, solver, system))
}

fn prepare<'a>(options: Options<'a>, f: &mut dyn Function) -> Result<Prepared<'a>, Error> {
    let names = Names { layout: options.layout, labels: options.labels, comm: options.comm, ..Names::default() };
    assemble(options, f).map_err(|failure| names.explain(failure, &[], 0))
}

/// Checks the options, and returns the inputs of the forward sensitivities, if there are any.
fn check(options: &mut Options<'_>, f: &dyn Function) -> Result<Option<Vec<usize>>, Error> {
    check_dimension(f, "y0", options.settings.y0.len())?;
    options.species.apply(options.layout, &mut options.settings)?;
    options.settings.parameters = f.parameter_values().to_vec();
    options.settings.check()?;
    options.derivatives.inputs(options.settings.parameters.len(), options.settings.y0.len())
}

/// Checks the options, sets up the linear algebra, chooses the method and opens the files.
fn assemble<'a>(mut options: Options<'a>, f: &mut dyn Function) -> Result<Prepared<'a>, Error> {
    let comm = options.comm;
    let inputs = comm.agree(check(&mut options, f))?;
    if comm.is_shared() {
        check_across_ranks(&options, inputs.is_some())?;
    }
    append_slopes(&mut options, f)?;
    let Options { mut settings, method, solver, has_order_cap, mut linear, mass, layout, labels, files, .. } = options;
    let n = settings.y0.len();
    settings.copies = layout.map_or(0, |layout| layout.lumped);
    settings.storage_variables = layout.map_or(Vec::new(), |layout| layout.storage_variables());
    if let Some(inputs) = &inputs {
        require_memory("the sensitivities", n.saturating_mul(inputs.len()).saturating_mul(VECTORS_PER_SENSITIVITY))?;
        settings.derivatives = Derivatives::Forward(inputs.clone());
    }
    linear.has_fixed_step = settings.fixed_step.is_some();
    let mass = common_mass(comm, mass, n)?;
    let may_split = matches!(settings.derivatives, Derivatives::None);
    let is_imex = may_split
        && method.map_or(!has_order_cap && settings.highest_index() == 1, |method| method == Method::KenCarp4)
        && f.split_off_non_stiff();
    let may_be_algebraic = comm.any(mass.as_ref().is_some_and(|mass| !is_scaling(mass)));
    let resolution = Resolution {
        n,
        atol: settings.atols().to_vec(),
        rtol: settings.rtol,
        least_increment: if may_be_algebraic { LEAST_INCREMENT_WITH_MASS } else { LEAST_INCREMENT },
        comm,
    };
    let has_linear_solver =
        linear.solver != LinearSolver::Auto || linear.preconditioner.is_some() || linear.is_unpreconditioned;
    let method_options =
        MethodOptions { method, has_order_cap, has_nonlinear_solver: solver.is_some(), has_linear_solver };
    let mut algebra =
        Algebra::new(f, Point { t: settings.span.0, y: &settings.y0 }, mass, is_imex, linear, resolution)?;
    let method = method_options.choose(&mut settings, algebra.properties())?;
    let solver = solver.unwrap_or_else(|| Box::new(Newton::default()));
    settings.streams = comm.agree(export::open(files, &settings, layout, labels, comm))?;
    let head = BoundSystem { f, algebra: &mut algebra };
    let extension = inputs.map(|inputs| Box::new(Extension::tangents(&head, inputs, method.uses_nonlinear_solver())));
    let names = Names { layout, labels, slopes_of: settings.slopes_of.clone(), n: n - settings.slopes_of.len(), comm };
    Ok(Prepared { settings, method, solver, system: SystemParts { algebra, extension, names } })
}

/// A problem whose options are checked and whose system is set up.
struct Prepared<'a> {
    settings: Settings<'a>,
    method: Method,
    solver: Box<dyn NonlinearSolver + 'a>,
    system: SystemParts<'a>,
}

impl<'a> Prepared<'a> {
    fn start(self, f: &mut dyn Function) -> Result<Run<'a>, Error> {
        let Self { settings, method, solver, mut system } = self;
        let driver = system.with_system(f, |system| hook::start(settings, method, solver, system))?;
        Ok(Run { driver, system, has_new_parameters: false })
    }
}
