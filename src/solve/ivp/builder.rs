//! The options of an initial value problem.

use super::options::Options;
use super::setup;
use super::stepper::Stepper;
use crate::export::Request;
use crate::grid::layout::Discretized;
use crate::model::adapters::{Holder, Parts, Whole};
use crate::model::closure::{Closure, ClosureHolder};
use crate::model::entries::JacobianEntries;
use crate::model::{Ode, SplitOde};
use crate::system::krylov::preconditioner::Preconditioner;
use crate::system::matrix::{MassMatrix, SparseMatrix};
use halode_integrators::base::communicator::Communicator;
use halode_integrators::base::error::Error;
use halode_integrators::base::linear::LinearSolver;
use halode_integrators::base::method::{JacobianPolicy, Method};
use halode_integrators::base::solution::Solution;
use halode_integrators::events::event::Event;
use halode_integrators::nonlinear::iteration::NonlinearSolver;
use halode_integrators::weights::atol::Atol;
use std::fmt;
use std::ops::ControlFlow;
use std::path::Path;

/// The initial value problem `M y' = f(t, y)`, `y(t₀) = y₀`, and how to solve it.
///
/// No option changes the builder's type, so any of them can be chosen at run time. All are checked
/// by [`solve`](Self::solve), before the first step.
///
/// ```
/// use halode::{Event, Ivp, Method, Ode, Scalar};
///
/// struct Decay { rate: f64 }
///
/// impl Ode for Decay {
///     fn rhs<S: Scalar>(&self, _t: S, y: &[S], dy: &mut [S]) {
///         dy[0] = -self.rate * y[0];
///     }
/// }
///
/// let solution = Ivp::new(Decay { rate: 1.0 }, &[1.0], (0.0, 10.0))
///     .method(Method::Qndf)
///     .rtol(1e-8)
///     .event(Event::when(|_t, y| y[0] - 0.5).terminal())
///     .solve()?;
/// assert!((solution.final_time() - 2f64.ln()).abs() < 1e-6);
/// # Ok::<(), halode::Error>(())
/// ```
#[must_use = "nothing is computed until `solve` or `stepper` is called"]
pub struct Ivp<'a, F> {
    pub(in crate::solve) holder: Box<dyn Holder<F> + 'a>,
    pub(in crate::solve) options: Options<'a>,
}

impl<'a, F: Ode + 'a> Ivp<'a, F> {
    /// The problem with the state `y0` at `span.0`, to be solved up to `span.1`, which may be earlier.
    pub fn new(ode: F, y0: &[f64], span: (f64, f64)) -> Self {
        Self { holder: Box::new(Whole(ode)), options: Options::new(y0, span) }
    }
}

impl<'a, F: SplitOde + 'a> Ivp<'a, F> {
    /// A problem whose right-hand side has a stiff and a non-stiff part.
    ///
    /// [`Method::KenCarp4`], the default here, treats the second explicitly. Every other method
    /// integrates the sum.
    pub fn split(ode: F, y0: &[f64], span: (f64, f64)) -> Self {
        Self { holder: Box::new(Parts::new(ode)), options: Options::new(y0, span) }
    }
}

impl<'a> Ivp<'a, Closure<'a>> {
    /// A problem whose right-hand side `rhs(t, y, dy)` exists only for `f64`. `dy` arrives zeroed.
    ///
    /// Derivatives come from finite differences, Halley's too. Give a large system its
    /// [`sparsity`](Self::sparsity), or it is treated as dense.
    ///
    /// ```
    /// let solution = halode::Ivp::from_fn(|_t, y, dy| dy[0] = -y[0], &[1.0], (0.0, 1.0))
    ///     .jacobian(|_t, _y, entries| entries.add(0, 0, -1.0))
    ///     .solve()?;
    /// assert!((solution.final_state()[0] - (-1f64).exp()).abs() < 1e-5);
    /// # Ok::<(), halode::Error>(())
    /// ```
    pub fn from_fn(rhs: impl FnMut(f64, &[f64], &mut [f64]) + 'a, y0: &[f64], span: (f64, f64)) -> Self {
        Self {
            holder: Box::new(ClosureHolder(Closure { rhs: Box::new(rhs), jacobian: None })),
            options: Options::new(y0, span),
        }
    }

    /// An analytic Jacobian `jacobian(t, y, entries)`, in place of differences. GMRES uses it for its
    /// preconditioner alone. [`Method::Rodas5P`] relies on it for its accuracy.
    pub fn jacobian(mut self, jacobian: impl FnMut(f64, &[f64], &mut JacobianEntries<'_>) + 'a) -> Self {
        self.holder.model_mut().jacobian = Some(Box::new(jacobian));
        self
    }
}

impl<'a, F> Ivp<'a, F> {
    /// The method for the whole solve. Without this call, the solve changes to whichever method costs the least work;
    /// [`Solution::methods`] tells which ran.
    pub fn method(mut self, method: Method) -> Self {
        self.options.method = Some(method);
        self
    }

    /// The solver of the implicit stages, [`Newton`](crate::Newton) by default. If no method is named,
    /// only those that use it run. [`Method::Rodas5P`] and [`Method::Tsit5`] have no use for it.
    pub fn nonlinear_solver(mut self, solver: impl NonlinearSolver + 'a) -> Self {
        self.options.solver = Some(Box::new(solver));
        self
    }

    /// How long the nonlinear solver keeps a Jacobian.
    pub fn jacobian_policy(mut self, policy: JacobianPolicy) -> Self {
        self.options.settings.policy = policy;
        self
    }

    /// The linear solver. If one is named, no explicit method is chosen.
    pub fn linear_solver(mut self, solver: LinearSolver) -> Self {
        self.options.linear.solver = solver;
        self
    }

    /// Selects GMRES, with this preconditioner.
    pub fn preconditioner(mut self, preconditioner: impl Preconditioner + 'a) -> Self {
        self.options.linear.preconditioner = Some(Box::new(preconditioner));
        self.options.linear.is_unpreconditioned = false;
        self
    }

    /// Selects GMRES with no preconditioner. No Jacobian is then formed.
    pub fn plain_gmres(mut self) -> Self {
        (self.options.linear.preconditioner, self.options.linear.is_unpreconditioned) = (None, true);
        self
    }

    /// Where the Jacobian may be non-zero: the stored entries of `pattern`, whatever their values.
    /// The diagonal need not be among them. For an [`Ode`] this only saves the detection, and
    /// entries that it misses are found and added.
    pub fn sparsity(mut self, pattern: impl Into<SparseMatrix>) -> Self {
        self.options.linear.pattern = Some(pattern.into());
        self
    }

    /// The relative tolerance, 1e-6 by default. A step passes if the root mean square of
    /// `error[i] / (atol[i] + rtol |y[i]|)` is below 1, for an estimate of its local error.
    pub fn rtol(mut self, rtol: f64) -> Self {
        self.options.settings.rtol = rtol;
        self
    }

    /// The absolute tolerance, 1e-9 by default: one `f64`, or one for each component.
    pub fn atol(mut self, atol: impl Into<Atol>) -> Self {
        self.options.settings.atol = atol.into();
        self
    }

    /// The absolute tolerance of one species of a [PDE](crate::mol), in place of [`atol`](Self::atol).
    pub fn species_atol(mut self, name: &str, atol: f64) -> Self {
        self.options.species.atols.push((name.to_string(), atol));
        self
    }

    /// The magnitude of the first step to try, in place of an estimate.
    pub fn first_step(mut self, h: f64) -> Self {
        self.options.settings.first_step = Some(h);
        self
    }

    /// The greatest magnitude of a step.
    pub fn max_step(mut self, h: f64) -> Self {
        self.options.settings.max_step = h;
        self
    }

    /// The most steps in a solve or in one [`Stepper::advance_to`], 10 million by default.
    pub fn max_steps(mut self, steps: usize) -> Self {
        self.options.settings.max_steps = steps;
        self
    }

    /// Steps of this magnitude, with no error control: the tolerances then govern only the nonlinear
    /// iteration. A step is cut short to land on a stop. The BDF methods stay at their
    /// [`max_order`](Self::max_order), after a few starting steps by KenCarp4.
    pub fn fixed_step(mut self, h: f64) -> Self {
        self.options.settings.fixed_step = Some(h);
        self
    }

    /// The highest order of FBDF, QNDF and QBDF, from 1 to 5. Up to 2 they are A-stable. If no method
    /// is named, QNDF is chosen.
    pub fn max_order(mut self, order: usize) -> Self {
        self.options.settings.max_order = order;
        self.options.has_order_cap = true;
        self
    }

    /// Adds times at which `f` jumps or kinks. The solve lands on each and restarts, and each piece
    /// sees only its own side of `f`. Order, repeats and times outside the span do not matter.
    pub fn discontinuities(mut self, times: &[f64]) -> Self {
        self.options.settings.discontinuities.extend_from_slice(times);
        self
    }

    /// Whether the times at which a generic `f` switches are found and treated as
    /// [`discontinuities`](Self::discontinuities), as they are by default. [`Solution::switches`] lists them.
    pub fn find_switches(mut self, is_on: bool) -> Self {
        self.options.settings.finds_switches = is_on;
        self
    }

    /// Adds components that must not fall below zero. A step that takes one further below than a
    /// tenth of its tolerance is tried again; within that, the component is set to zero.
    pub fn non_negative(mut self, components: &[usize]) -> Self {
        self.options.settings.non_negative.extend_from_slice(components);
        self
    }

    /// As [`non_negative`](Self::non_negative), for every cell of these species of a [PDE](crate::mol).
    pub fn non_negative_species(mut self, names: &[&str]) -> Self {
        self.options.species.non_negative.extend(names.iter().map(|name| name.to_string()));
        self
    }

    /// Keeps the state at these times, which must lie in the span, in its direction. The states are
    /// interpolated, and the steps do not change.
    pub fn save_at(mut self, times: &[f64]) -> Self {
        self.options.settings.saving.times = Some(times.to_vec());
        self
    }

    /// Writes the state at these times to a file as the solve passes them, and keeps none. The times are as for
    /// [`save_at`](Self::save_at). The file is valid after each state, and its folder is created. Each call adds a file.
    ///
    /// | Extension | Contents |
    /// |---|---|
    /// | `.csv` | On a grid, a row for each time and point: `t`, the coordinates and the species. Otherwise `t,y0,y1,…`, or a model file's names |
    /// | `.npy` | A NumPy record for each time, with the field `t` and one for each species, or else `y` |
    /// | `.pvd` | A ParaView series of a grid. Its binary frames go in a folder of the same name |
    pub fn write_at(mut self, times: &[f64], path: impl AsRef<Path>) -> Self {
        self.options.files.push(Request { times: times.to_vec(), path: path.as_ref().to_path_buf() });
        self
    }

    /// Keeps the initial state and the state after every step. A reset appears as two states at one time.
    pub fn save_steps(mut self) -> Self {
        self.options.settings.saving.steps = true;
        self
    }

    /// Keeps the interpolants, so that [`Solution::at`] answers at any time.
    pub fn dense_output(mut self) -> Self {
        self.options.settings.saving.dense = true;
        self
    }

    /// The mass matrix. If it is singular, the algebraic components of `y0` are a guess, which is
    /// corrected; see [`Solution::corrected_start`].
    pub fn mass_matrix(mut self, mass: MassMatrix) -> Self {
        self.options.mass = Some(mass);
        self
    }

    /// Adds an event.
    pub fn event(mut self, event: Event<'a>) -> Self {
        self.options.settings.events.push(event);
        self
    }

    /// Calls `observer(t, y)` at the start and after every step. If it breaks, the solve ends with
    /// [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled) and the solution so far.
    pub fn observer(mut self, observer: impl FnMut(f64, &[f64]) -> ControlFlow<()> + 'a) -> Self {
        self.options.settings.observer = Some(Box::new(observer));
        self
    }

    /// Shows a progress bar on standard error, if that is a terminal and the solve lasts over a fifth of a second.
    #[cfg(feature = "progress")]
    pub fn progress_bar(mut self) -> Self {
        self.options.settings.progress = crate::solve::ivp::progress::bar(self.options.settings.span);
        self
    }

    pub(crate) fn span(&self) -> (f64, f64) {
        self.options.settings.span
    }

    pub(crate) fn held_parameters(&self) -> usize {
        self.options.held_parameters
    }

    pub(crate) fn on_grid(mut self, pde: &'a dyn Discretized) -> Self {
        self.options.linear.grid = Some(pde);
        (self.options.layout, self.options.comm) = (Some(pde.layout()), pde.layout().grid.comm());
        self
    }

    /// Gives each component a name, for messages and CSV files. The last ones may be parameters that events change.
    #[cfg(feature = "xpp")]
    pub(crate) fn named(mut self, names: &'a [String], held_parameters: usize) -> Self {
        (self.options.labels, self.options.held_parameters) = (names, held_parameters);
        self
    }

    /// Solves the problem.
    ///
    /// If no method is named, and there is no event, observer, file or sensitivity, a solve that fails because a component
    /// changed sign below its `atol` is run again with smaller ones, until two runs agree.
    ///
    /// # Errors
    /// Bad input is refused before any step. After that, the error carries the solution so far.
    pub fn solve(mut self) -> Result<Solution, Error> {
        setup::solve(self.options, &mut *self.holder)
    }

    /// Sets the problem up for the caller to drive.
    ///
    /// # Errors
    /// Bad input, or a DAE with no consistent start.
    pub fn stepper(mut self) -> Result<Stepper<'a, F>, Error> {
        let run = setup::start(self.options, &mut *self.holder)?;
        Ok(Stepper { holder: self.holder, run })
    }
}

/// The problem with its `y0` as this rank's part of the state.
pub fn across_ranks<F>(mut ivp: Ivp<'_, F>, comm: Communicator) -> Ivp<'_, F> {
    ivp.options.comm = comm;
    ivp
}

impl<F> fmt::Debug for Ivp<'_, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Options { settings, method, .. } = &self.options;
        f.debug_struct("Ivp")
            .field("dimension", &settings.y0.len())
            .field("span", &settings.span)
            .field("method", method)
            .field("rtol", &settings.rtol)
            .finish_non_exhaustive()
    }
}
