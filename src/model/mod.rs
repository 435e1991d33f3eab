//! The user's equations, and all that the solvers learn from them.
//!
//! This file has the traits that users implement. [`adapters`] hides a model's type behind trait objects. [`analysis`] finds its
//! cost and its switches in time, and [`derivatives`] and [`jacobian`] differentiate it.

pub(crate) mod adapters;
pub(crate) mod analysis;
pub(crate) mod buffers;
pub(crate) mod closure;
pub(crate) mod derivatives;
pub(crate) mod domain;
pub(crate) mod entries;
pub(crate) mod graph;
pub(crate) mod implicit;
pub(crate) mod jacobian;
pub(crate) mod parameters;
pub(crate) mod parametric;
pub(crate) mod scratch;
pub(crate) mod sparsity;
mod switches;
mod tangents;
pub(crate) mod time_difference;

use graph::ModelGraph;
use halode_expr::scalar::Scalar;
use halode_integrators::base::communicator::Communicator;
use halode_integrators::base::error::{Error, ErrorKind, error};

/// A right-hand side `f` of `M y' = f(t, y)`, written once for any [`Scalar`].
///
/// The library calls it with `f64` to integrate, and with other types to find the Jacobian, its
/// sparsity and second derivatives.
///
/// ```
/// use halode::{Ode, Scalar};
///
/// struct VanDerPol { mu: f64 }
///
/// impl Ode for VanDerPol {
///     fn rhs<S: Scalar>(&self, _t: S, y: &[S], dy: &mut [S]) {
///         dy[0] = y[1];
///         dy[1] = self.mu * (1.0 - y[0] * y[0]) * y[1] - y[0];
///     }
/// }
/// ```
pub trait Ode {
    /// Writes `f(t, y)` to `dy`, which arrives zeroed.
    fn rhs<S: Scalar>(&self, t: S, y: &[S], dy: &mut [S]);

    /// The number of components, if it is fixed. A state of another length is then refused with an
    /// error, instead of reaching [`rhs`](Self::rhs).
    fn dimension(&self) -> Option<usize> {
        None
    }

    /// The model's own graph, if it has one. Only the library's types can make one.
    #[doc(hidden)]
    fn halode_graph(&self) -> Option<&ModelGraph> {
        None
    }
}

/// A right-hand side `f(t, y, p)` whose parameters can be differentiated, for [`Ivp::parametric`](crate::Ivp::parametric).
///
/// ```
/// use halode::{Ivp, ParametricOde, Scalar};
///
/// struct Decay;
///
/// impl ParametricOde for Decay {
///     fn rhs<S: Scalar>(&self, _t: S, y: &[S], p: &[S], dy: &mut [S]) {
///         dy[0] = -p[0] * y[0];
///     }
/// }
///
/// let solution = Ivp::parametric(Decay, &[1.0], &[0.5], (0.0, 2.0)).sensitivities().solve()?;
/// assert!((solution.final_sensitivity(0)[0] + 2.0 * (-1f64).exp()).abs() < 1e-5);
/// # Ok::<(), halode::Error>(())
/// ```
pub trait ParametricOde {
    /// Writes `f(t, y, p)` to `dy`, which arrives zeroed.
    fn rhs<S: Scalar>(&self, t: S, y: &[S], p: &[S], dy: &mut [S]);

    /// As [`Ode::dimension`].
    fn dimension(&self) -> Option<usize> {
        None
    }

    /// The number of parameters, if it is fixed. Another number of them is then refused with an error.
    fn parameter_count(&self) -> Option<usize> {
        None
    }

    /// The model's own graph, if it has one. Only the library's types can make one.
    #[doc(hidden)]
    fn halode_graph(&self) -> Option<&ModelGraph> {
        None
    }
}

/// A right-hand side that is the sum of a stiff and a non-stiff part, for [`Ivp::split`](crate::Ivp::split).
pub trait SplitOde {
    /// Writes the part that is treated implicitly. `dy` arrives zeroed.
    fn stiff<S: Scalar>(&self, t: S, y: &[S], dy: &mut [S]);

    /// Writes the part that is treated explicitly. `dy` arrives zeroed.
    fn non_stiff<S: Scalar>(&self, t: S, y: &[S], dy: &mut [S]);

    /// As [`Ode::dimension`].
    fn dimension(&self) -> Option<usize> {
        None
    }
}

/// The residual of a fully implicit DAE `F(t, y, y') = 0`, for [`Ivp::implicit`](crate::Ivp::implicit).
///
/// ```
/// use halode::{ImplicitOde, Ivp, Scalar};
///
/// struct Cooling;
///
/// impl ImplicitOde for Cooling {
///     fn residual<S: Scalar>(&self, _t: S, y: &[S], slope: &[S], out: &mut [S]) {
///         out[0] = y[0] * slope[0] + y[1];
///         out[1] = y[1] - y[0] * y[0];
///     }
/// }
///
/// let solution = Ivp::implicit(Cooling, &[1.0, 0.0], &[0.0, 0.0], (0.0, 1.0)).solve()?;
/// assert!((solution.final_state()[0] - (-1f64).exp()).abs() < 1e-5);
/// # Ok::<(), halode::Error>(())
/// ```
pub trait ImplicitOde {
    /// Writes `F(t, y, y')` to `out`, which arrives zeroed. `slope` is `y'`.
    ///
    /// If `slope[i]` enters no arithmetic at the start, component `i` is taken as algebraic, and `slope[i]` is NaN from then on.
    fn residual<S: Scalar>(&self, t: S, y: &[S], slope: &[S], out: &mut [S]);

    /// As [`Ode::dimension`].
    fn dimension(&self) -> Option<usize> {
        None
    }
}

/// A square system of equations `F(x) = 0`, for [`Root`](crate::Root).
pub trait Equations {
    /// Writes `F(x)` to `f`, which arrives zeroed.
    fn residual<S: Scalar>(&self, x: &[S], f: &mut [S]);

    /// As [`Ode::dimension`].
    fn dimension(&self) -> Option<usize> {
        None
    }
}

/// Implements a trait of models for a pointer to such a model.
macro_rules! forward_model {
    ($pointer:ty, $Model:ident: $($method:ident($($argument:ident: $type:ty),*)),* $(; $query:ident -> $answer:ty)*) => {
        impl<T: $Model + ?Sized> $Model for $pointer {
            $(#[inline(always)]
            fn $method<S: Scalar>(&self, $($argument: $type),*) {
                (**self).$method($($argument),*);
            })*

            fn dimension(&self) -> Option<usize> {
                (**self).dimension()
            }

            $(fn $query(&self) -> Option<$answer> {
                (**self).$query()
            })*
        }
    };
}

macro_rules! forward_models {
    ($($pointer:ty),*) => {$(
        forward_model!($pointer, Ode: rhs(t: S, y: &[S], dy: &mut [S]); halode_graph -> &ModelGraph);
        forward_model!(
            $pointer,
            ParametricOde: rhs(t: S, y: &[S], p: &[S], dy: &mut [S]);
            parameter_count -> usize;
            halode_graph -> &ModelGraph
        );
        forward_model!($pointer, SplitOde: stiff(t: S, y: &[S], dy: &mut [S]), non_stiff(t: S, y: &[S], dy: &mut [S]));
        forward_model!($pointer, ImplicitOde: residual(t: S, y: &[S], slope: &[S], out: &mut [S]));
        forward_model!($pointer, Equations: residual(x: &[S], f: &mut [S]));
    )*};
}

forward_models!(&T, &mut T, Box<T>);

/// Refuses the feature `what` if the state is divided among ranks.
pub(crate) fn require_one_process(comm: Communicator, what: &str) -> Result<(), Error> {
    if comm.is_shared() { Err(not_across_ranks(what)) } else { Ok(()) }
}

pub(crate) fn not_across_ranks(what: impl std::fmt::Display) -> Error {
    error(ErrorKind::Unsupported, format!("{what} is not offered across ranks"))
}
