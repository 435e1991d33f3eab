//! Chooses the method from the options and the problem, or the candidates that the solve may change between.

use halode_integrators::base::error::{Error, ErrorKind, error, invalid};
use halode_integrators::base::method::{JacobianPolicy, Method};
use halode_integrators::base::system::Properties;
use halode_integrators::run::settings::Settings;
use halode_integrators::select::Candidates;
use halode_integrators::step::settings::Derivatives;

/// At a fixed step, Rodas5P is the default for up to this many unknowns.
const TINY: usize = 8;
/// It is also the default for up to this many, if `rtol` is at least [`MODERATE_RTOL`].
const SMALL: usize = 32;
const MODERATE_RTOL: f64 = 1e-6;

/// What the user has said that bears on the method.
#[derive(Clone, Copy)]
pub(super) struct MethodOptions {
    pub method: Option<Method>,
    pub has_order_cap: bool,
    pub has_nonlinear_solver: bool,
    pub has_linear_solver: bool,
}

impl MethodOptions {
    /// Returns the method. If the choice is left to the solve, it gives `settings` the candidates, and the method is not used.
    pub fn choose(self, settings: &mut Settings<'_>, properties: Properties) -> Result<Method, Error> {
        let wants_iteration = self.has_nonlinear_solver || settings.policy == JacobianPolicy::Fresh;
        let candidates = Candidates {
            has_explicit: !wants_iteration && !self.has_linear_solver,
            has_collocation: !self.has_nonlinear_solver,
            has_rosenbrock: !wants_iteration && properties.is_generic && settings.storage_variables.is_empty(),
        };
        let method = match self.method {
            Some(method) => method,
            None if self.has_order_cap => Method::Qndf,
            None if settings.highest_index() > 1 => Method::Radau,
            None if properties.is_split => Method::KenCarp4,
            None if properties.comm.is_shared() && settings.fixed_step.is_none() => Method::Qndf,
            None if settings.fixed_step.is_some() => at_fixed_step(settings, properties, candidates),
            None => {
                settings.candidates = Some(candidates);
                Method::Qndf
            }
        };
        check(method, settings, properties).map(|()| method)
    }
}

/// Without error control, only an L-stable method is safe on any stiff problem. Rodas5P pays for a Jacobian and a
/// factorization at each step.
fn at_fixed_step(settings: &Settings<'_>, properties: Properties, candidates: Candidates) -> Method {
    let n = settings.y0.len();
    let matrix_is_cheap = !properties.is_iterative && (n <= TINY || (n <= SMALL && settings.rtol >= MODERATE_RTOL));
    if matrix_is_cheap && candidates.has_rosenbrock { Method::Rodas5P } else { Method::KenCarp4 }
}

/// The highest index of a DAE that a method can solve.
fn highest_index(method: Method) -> usize {
    match method {
        Method::Radau => 3,
        Method::Trapezoid | Method::Rodas5P | Method::Tsit5 => 1,
        _ => 2,
    }
}

/// Refuses a method that cannot solve the problem.
fn check(method: Method, settings: &Settings<'_>, properties: Properties) -> Result<(), Error> {
    let (index, refuse) = (settings.highest_index(), |message: String| Err(error(ErrorKind::Unsupported, message)));
    if index > 1 && !properties.has_constraints {
        Err(invalid(format!("component_index declares the index {index}, but there is no singular mass matrix")))
    } else if method == Method::Tsit5 && properties.has_constraints {
        refuse("Tsit5 is explicit, so it takes only a mass matrix that is diagonal and invertible; name another method, or none".into())
    } else if index > highest_index(method) {
        refuse(format!(
            "{method} cannot solve a DAE of index {index}; use Method::Radau, or name no method and no max_order"
        ))
    } else if index > 1 && !matches!(settings.derivatives, Derivatives::None) {
        refuse(format!("a DAE of index {index} cannot be differentiated; reduce its index to 1"))
    } else {
        Ok(())
    }
}
