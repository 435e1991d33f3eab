//! From options to a running integration. Nothing here is generic, so it is compiled once.

use super::derivatives::DerivativeOptions;
use super::species::{SpeciesOptions, with_places};
use crate::export::{self, Request};
use crate::linear::{Algebra, BoundSystem, LinearOptions, is_scaling};
use crate::model::{Function, Point, Resolution, check_dimension};
use crate::mol::Arrangement;
use crate::sensitivity::{Extended, Extension, with_inputs};
use crate::{Error, ErrorKind, JacobianPolicy, LinearReport, LinearSolver, MassMatrix, Method, Newton, NonlinearSolver, Solution};
use halode_integrators::internal::{Derivatives, Driver, Properties, Repertoire, Settings, System, error, require_finite, require_memory};

/// A finite difference moves a component by at least this share of its `atol`. An algebraic row adds
/// components of all sizes, so there a small move would be lost to rounding.
const LEAST_INCREMENT: f64 = 1e-3;
const LEAST_INCREMENT_WITH_MASS: f64 = 0.1;

/// The most vectors that the integrator holds for each.
const VECTORS_PER_SENSITIVITY: usize = 90;

/// At a fixed step, Rodas5P is the default up to the first size, and up to the second at a moderate tolerance.
const TINY: usize = 8;
const SMALL: usize = 32;
const MODERATE_RTOL: f64 = 1e-6;

pub(super) struct Setup<'a> {
    pub settings: Settings<'a>,
    pub method: Option<Method>,
    pub solver: Option<Box<dyn NonlinearSolver + 'a>>,
    pub has_order_cap: bool,
    pub linear: LinearOptions<'a>,
    pub mass: Option<MassMatrix>,
    pub arrangement: Option<Arrangement<'a>>,
    pub species: SpeciesOptions,
    pub files: Vec<Request>,
    pub derivatives: DerivativeOptions,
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
            arrangement: None,
            species: SpeciesOptions::default(),
            files: Vec::new(),
            derivatives: DerivativeOptions::default(),
        }
    }

    pub fn start(self, f: &mut dyn Function) -> Result<Run<'a>, Error> {
        let arrangement = self.arrangement;
        self.assemble(f).map_err(|failure| with_places(failure, arrangement))
    }

    fn assemble(self, f: &mut dyn Function) -> Result<Run<'a>, Error> {
        let Self {
            mut settings,
            method,
            solver,
            has_order_cap,
            mut linear,
            mass,
            arrangement,
            species,
            files,
            derivatives,
        } = self;
        let n = settings.y0.len();
        check_dimension(f, "y0", n)?;
        species.apply(arrangement, &mut settings)?;
        settings.parameters = f.parameter_values().to_vec();
        settings.check()?;
        let inputs = derivatives.inputs(settings.parameters.len(), n)?;
        if let Some(inputs) = &inputs {
            require_memory(
                "the sensitivities",
                n.saturating_mul(inputs.len()).saturating_mul(VECTORS_PER_SENSITIVITY),
            )?;
            settings.derivatives = Derivatives::Forward(inputs.clone());
        }
        linear.has_fixed_step = settings.fixed_step.is_some();
        let mass = mass.map(|mass| mass.into_checked(n)).transpose()?.flatten();
        let may_split = matches!(settings.derivatives, Derivatives::None);
        let is_imex =
            may_split && method.map_or(!has_order_cap, |method| method == Method::KenCarp4) && f.split_off_non_stiff();
        let may_be_algebraic = mass.as_ref().is_some_and(|mass| !is_scaling(mass));
        let resolution = Resolution {
            n,
            atol: settings.atols().to_vec(),
            rtol: settings.rtol,
            least_increment: if may_be_algebraic { LEAST_INCREMENT_WITH_MASS } else { LEAST_INCREMENT },
        };
        let has_named_algebra = linear.solver != LinearSolver::Auto || linear.preconditioner.is_some() || linear.is_plain;
        let mut algebra =
            Algebra::new(f, Point { t: settings.span.0, y: &settings.y0 }, mass, is_imex, linear, resolution)?;
        let (properties, wants_iteration) = (algebra.properties(), solver.is_some() || settings.policy == JacobianPolicy::Fresh);
        let repertoire = Repertoire {
            has_explicit: !wants_iteration && !has_named_algebra,
            has_rosenbrock: !wants_iteration && properties.is_generic,
        };
        let method = match method {
            Some(Method::Tsit5) if properties.has_constraints => return Err(explicit_refusal()),
            Some(method) => method,
            None if has_order_cap => Method::Qndf,
            None if properties.is_split => Method::KenCarp4,
            None if settings.fixed_step.is_some() => fixed_step_method(&settings, properties, repertoire),
            None => {
                settings.repertoire = Some(repertoire);
                Method::Qndf
            }
        };
        let solver = solver.unwrap_or_else(|| Box::new(Newton::default()));
        settings.streams = export::open(files, &settings, arrangement)?;
        let head = BoundSystem { f, algebra: &mut algebra };
        let mut extension =
            inputs.map(|inputs| Box::new(Extension::tangents(&head, inputs, method.uses_nonlinear_solver())));
        let driver =
            with_system(f, &mut algebra, &mut extension, |system| Driver::new(settings, method, solver, system))?;
        Ok(Run { driver, algebra, extension, arrangement, has_new_parameters: false })
    }
}

/// Joins the parts of a system for one call, and explains its failure.
#[inline]
fn with_system<T>(
    f: &mut dyn Function,
    algebra: &mut Algebra<'_>,
    extension: &mut Option<Box<Extension>>,
    action: impl FnOnce(&mut dyn System) -> Result<T, Error>,
) -> Result<T, Error> {
    let mut head = BoundSystem { f, algebra };
    let outcome = match extension {
        Some(extension) => action(&mut Extended { head, extension }),
        None => action(&mut head),
    };
    outcome.map_err(|failure| {
        let inputs = extension.as_ref().map_or(&[][..], |extension| extension.inputs());
        with_inputs(algebra.explain(failure), algebra.work.resolution().n, inputs, f.parameter_values().len())
    })
}

/// Without error control, only an L-stable method is safe on any stiff problem. Rodas5P pays for a Jacobian and a
/// factorization at each step.
fn fixed_step_method(settings: &Settings<'_>, properties: Properties, repertoire: Repertoire) -> Method {
    let n = settings.y0.len();
    let matrix_is_cheap = !properties.is_iterative && (n <= TINY || (n <= SMALL && settings.rtol >= MODERATE_RTOL));
    if matrix_is_cheap && repertoire.has_rosenbrock { Method::Rodas5P } else { Method::KenCarp4 }
}

fn explicit_refusal() -> Error {
    let message = "Tsit5 is explicit, so it takes only a mass matrix that is diagonal and invertible; name another method, or none";
    error(ErrorKind::Unsupported, message)
}

/// An integration in progress, but for its function.
pub(crate) struct Run<'a> {
    pub driver: Driver<'a>,
    pub algebra: Algebra<'a>,
    /// Present with forward sensitivities.
    extension: Option<Box<Extension>>,
    arrangement: Option<Arrangement<'a>>,
    pub has_new_parameters: bool,
}

impl<'a> Run<'a> {
    pub fn linear_report(&self) -> LinearReport {
        self.algebra.report()
    }

    /// Takes in what the caller has done to the model.
    fn catch_up(&mut self, f: &dyn Function) -> Result<(), Error> {
        check_dimension(f, "the state", self.driver.y().len())?;
        if self.has_new_parameters {
            require_finite("the parameter p", f.parameter_values())?;
            self.driver.set_parameters(f.parameter_values());
            self.has_new_parameters = false;
        }
        Ok(())
    }

    pub fn drive<T>(
        &mut self,
        f: &mut dyn Function,
        action: impl FnOnce(&mut Driver<'a>, &mut dyn System) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.catch_up(f)?;
        with_system(f, &mut self.algebra, &mut self.extension, |system| action(&mut self.driver, system))
            .map_err(|failure| with_places(failure, self.arrangement))
    }

    /// As [`finish`](Self::finish), where the user has left the choices to the library.
    pub fn finish_or_rerun(mut self, f: &mut dyn Function) -> Result<Solution, Error> {
        with_system(f, &mut self.algebra, &mut self.extension, |system| self.driver.finish_or_rerun(system))
            .map_err(|failure| with_places(failure, self.arrangement))
    }

    pub fn finish(mut self, f: &mut dyn Function) -> Result<Solution, Error> {
        self.catch_up(f)?;
        with_system(f, &mut self.algebra, &mut self.extension, |system| self.driver.finish(system))
            .map_err(|failure| with_places(failure, self.arrangement))
    }
}
