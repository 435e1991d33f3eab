//! From options to a running integration. Nothing here is generic, so it is compiled once.

use super::choice::MethodOptions;
use super::derivatives::DerivativeOptions;
use super::names::Names;
use super::ranks::common_mass;
use super::run::{Run, SystemParts};
use super::species::SpeciesOptions;
use crate::export::{self, Request};
use crate::grid::layout::StateLayout;
use crate::model::adapters::{Function, check_dimension};
use crate::model::derivatives::Point;
use crate::model::domain::Resolution;
use crate::nonlinear::Newton;
use crate::sensitivity::extension::Extension;
use halode_integrators::run::rerun::solve_with_reruns;
use halode_integrators::sensitivity::hook;

use crate::system::algebra::{Algebra, BoundSystem};
use crate::system::choice::LinearOptions;
use crate::system::mass::is_scaling;
use crate::system::matrix::MassMatrix;
use halode_integrators::base::communicator::Communicator;
use halode_integrators::base::error::Error;
use halode_integrators::base::linear::LinearSolver;
use halode_integrators::base::memory::require_memory;
use halode_integrators::base::method::Method;
use halode_integrators::base::solution::Solution;
use halode_integrators::nonlinear::iteration::NonlinearSolver;
use halode_integrators::run::settings::Settings;
use halode_integrators::step::settings::Derivatives;

/// A finite difference moves a component by at least this share of its `atol`. An algebraic row adds
/// components of all sizes, so there a small move would be lost to rounding.
const LEAST_INCREMENT: f64 = 1e-3;
const LEAST_INCREMENT_WITH_MASS: f64 = 0.1;

/// The most vectors that the integrator holds for each.
const VECTORS_PER_SENSITIVITY: usize = 90;

pub(super) struct Setup<'a> {
    pub settings: Settings<'a>,
    pub method: Option<Method>,
    pub solver: Option<Box<dyn NonlinearSolver + 'a>>,
    pub has_order_cap: bool,
    pub linear: LinearOptions<'a>,
    pub mass: Option<MassMatrix>,
    /// Present for an implicit DAE.
    pub slope0: Option<Vec<f64>>,
    pub layout: Option<StateLayout<'a>>,
    /// The components' names, if they have any.
    pub labels: &'a [String],
    /// How many components, at the end of the state, are parameters that events change.
    pub held_parameters: usize,
    pub species: SpeciesOptions,
    pub files: Vec<Request>,
    pub derivatives: DerivativeOptions,
    pub comm: Communicator,
}

impl<'a> Setup<'a> {
    pub fn new(y0: &[f64], span: (f64, f64)) -> Self {
        Self {
            settings: Settings::new(y0, span),
            method: None,
            solver: None,
            has_order_cap: false,
            linear: LinearOptions::default(),
            mass: None,
            slope0: None,
            layout: None,
            labels: &[],
            held_parameters: 0,
            species: SpeciesOptions::default(),
            files: Vec::new(),
            derivatives: DerivativeOptions::default(),
            comm: Communicator::default(),
        }
    }

    /// Sets the solve up, and handles the events at its start.
    pub fn start(self, f: &mut dyn Function) -> Result<Run<'a>, Error> {
        self.prepare(f)?.start(f)
    }

    /// Solves the problem. If the user has left the method to the library, a failed solve may be run again.
    pub fn solve(self, f: &mut dyn Function) -> Result<Solution, Error> {
        let is_named = self.method.is_some();
        let prepared = self.prepare(f)?;
        if is_named || prepared.system.extension.is_some() {
            return prepared.start(f)?.finish(f);
        }
        let Prepared { settings, method, solver, mut system } = prepared;
        system.with_system(f, |system| solve_with_reruns(settings, method, solver, system))
    }

    fn prepare(self, f: &mut dyn Function) -> Result<Prepared<'a>, Error> {
        let names = Names { layout: self.layout, labels: self.labels, comm: self.comm, ..Names::default() };
        self.assemble(f, names.comm).map_err(|failure| names.explain(failure, &[], 0))
    }

    /// Returns the inputs of the forward sensitivities, if there are any.
    fn check(&mut self, f: &dyn Function) -> Result<Option<Vec<usize>>, Error> {
        check_dimension(f, "y0", self.settings.y0.len())?;
        self.species.apply(self.layout, &mut self.settings)?;
        self.settings.parameters = f.parameter_values().to_vec();
        self.settings.check()?;
        self.derivatives.inputs(self.settings.parameters.len(), self.settings.y0.len())
    }

    fn assemble(mut self, f: &mut dyn Function, comm: Communicator) -> Result<Prepared<'a>, Error> {
        let inputs = comm.agree(self.check(f))?;
        if comm.is_shared() {
            self.check_across(comm, inputs.is_some())?;
        }
        self.append_slopes(f)?;
        let Self { mut settings, method, solver, has_order_cap, mut linear, mass, layout, labels, files, .. } = self;
        let n = settings.y0.len();
        settings.copies = layout.map_or(0, |layout| layout.lumped);
        settings.storage_variables = layout.map_or(Vec::new(), |layout| layout.storage_variables());
        if let Some(inputs) = &inputs {
            require_memory(
                "the sensitivities",
                n.saturating_mul(inputs.len()).saturating_mul(VECTORS_PER_SENSITIVITY),
            )?;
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
            linear.solver != LinearSolver::Auto || linear.preconditioner.is_some() || linear.is_plain;
        let options =
            MethodOptions { method, has_order_cap, has_nonlinear_solver: solver.is_some(), has_linear_solver };
        let mut algebra =
            Algebra::new(f, Point { t: settings.span.0, y: &settings.y0 }, mass, is_imex, linear, resolution)?;
        let method = options.settle(&mut settings, algebra.properties())?;
        let solver = solver.unwrap_or_else(|| Box::new(Newton::default()));
        settings.streams = comm.agree(export::open(files, &settings, layout, labels, comm))?;
        let head = BoundSystem { f, algebra: &mut algebra };
        let extension =
            inputs.map(|inputs| Box::new(Extension::tangents(&head, inputs, method.uses_nonlinear_solver())));
        let names =
            Names { layout, labels, slopes_of: settings.slopes_of.clone(), n: n - settings.slopes_of.len(), comm };
        Ok(Prepared { settings, method, solver, system: SystemParts { algebra, extension, names } })
    }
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
