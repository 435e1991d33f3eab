//! What the integrators need from the equations `M y' = f(t, y)`, and from linear algebra with `W = M - γh J`, where `J = ∂f/∂y`.

use super::breakdown::Breakdown;
use super::communicator::Communicator;
use super::linear::LinearReport;

use num_complex::Complex64;

/// Operation counts, in units of one iteration: a right-hand side and a linear solve.
#[derive(Debug, Clone, Copy, Default)]
pub struct Costs {
    /// One factorization.
    pub factorization: f64,
    /// One Jacobian.
    pub jacobian: f64,
}

/// Operation counts, in additions.
#[derive(Debug, Clone, Copy, Default)]
pub struct Operations {
    /// One call of `f`.
    pub rhs: f64,
    /// One Jacobian.
    pub jacobian: f64,
    /// One factorization.
    pub factorization: f64,
    /// One linear solve, without its iterations.
    pub solve: f64,
}

/// What the integrators must know of a system.
#[derive(Debug, Clone, Copy, Default)]
pub struct Properties {
    /// `M` is not the identity.
    pub has_mass: bool,
    /// `M` may be singular, so that `M⁻¹` is not at hand.
    pub has_constraints: bool,
    /// `f` can be differentiated exactly.
    pub is_generic: bool,
    /// Part of `f` is to be treated explicitly.
    pub is_split: bool,
    /// A linear solve uses the `γh` of its request, and the factorization only preconditions it.
    pub is_iterative: bool,
    /// A linear solve leaves a residual in the totals that `f` conserves, until [`System::add_defect`] is called.
    pub leaves_defect: bool,
    /// The linear solver may change during the solve, and `is_iterative` and `costs` with it.
    pub may_change: bool,
    /// [`System::factor_complex`] may be called.
    pub factors_complex: bool,
    /// What the linear algebra costs.
    pub costs: Costs,
    /// The ranks that share the state.
    pub comm: Communicator,
}

/// The particulars of one linear solve. A factorization ignores them.
#[derive(Debug, Clone, Copy)]
pub struct LinearRequest<'a> {
    /// The time at which `J` is wanted.
    pub t: f64,
    /// The state at which `J` is wanted.
    pub y: &'a [f64],
    /// The `γh` of `W = M - γh J`.
    pub gamma_h: f64,
    /// Weights of the norm.
    pub weights: &'a [f64],
    /// The error allowed in that norm. Zero asks for all that rounding permits.
    pub tolerance: f64,
    /// An outer iteration will correct the answer, so a good approximation of `W` will do.
    pub is_iterated: bool,
    /// The answer is only measured, and does not enter the state.
    pub is_estimate: bool,
}

/// One of the matrices of [`System::factor_complex`].
#[derive(Debug, Clone, Copy)]
pub struct ComplexMatrix {
    /// Its position in the list.
    pub index: usize,
    /// Its `γh`.
    pub gamma_h: Complex64,
}

/// A search for the next switch of `f` in time.
#[derive(Debug, Clone, Copy)]
pub struct SwitchRequest<'a> {
    /// Where the search starts. `f` is called at this time alone.
    pub t: f64,
    /// The state there.
    pub y: &'a [f64],
    /// Where the search ends.
    pub until: f64,
    /// A condition that keeps changing more often than this is ignored.
    pub least_gap: f64,
    /// The point and the equations are those that the system was set up with.
    pub is_as_set_up: bool,
}

/// What a search for a switch found.
#[derive(Debug, Clone, Copy)]
pub struct NextSwitch {
    /// The first switch.
    pub switch: Option<f64>,
    /// At another state, `f` may show other switches.
    pub depends_on_state: bool,
}

/// The equations and their linear algebra. If the system is split, everything but
/// [`explicit_rhs`](Self::explicit_rhs) concerns the implicit part.
pub trait System {
    /// See [`Properties`].
    fn properties(&self) -> Properties;
    /// See [`Operations`].
    fn operations(&self) -> Operations;
    /// The equations of the state alone, without those of its derivatives.
    fn model(&mut self) -> &mut dyn Model;
    /// The linear algebra so far.
    fn report(&self) -> LinearReport;
    /// Lets the linear solver change, before an attempt from this point. Returns whether it has: then no `J` is
    /// kept, and the properties are new.
    fn reconsider(&mut self, t: f64, y: &[f64]) -> bool;
    /// `dy = f(t, y)`.
    fn rhs(&mut self, t: f64, y: &[f64], dy: &mut [f64]);
    /// `dy = f(t, y)` and `product = Df[v]`.
    fn rhs_and_product(&mut self, t: f64, y: &[f64], v: &[f64], dy: &mut [f64], product: &mut [f64]);
    /// Finds the next switch: the time at which a comparison in `f` on the time alone changes its outcome.
    fn find_switch(&mut self, request: &SwitchRequest<'_>) -> NextSwitch;
    /// Whether the last analysis of `f` shows that none of its time-dependent coefficients changes much between two times.
    fn varies_little_between(&mut self, from: f64, to: f64) -> bool;
    /// From now on, where `f` is not finite just outside its domain, continues it from the edge.
    /// Returns whether that is new.
    fn extend_domain(&mut self) -> bool;
    /// The explicit part of `f`.
    fn explicit_rhs(&mut self, t: f64, y: &[f64], dy: &mut [f64]);
    /// `first = Df[v]` and `second = D²f[v, v]`.
    fn derivatives(&mut self, t: f64, y: &[f64], v: &[f64], first: &mut [f64], second: &mut [f64]);
    /// `dfdt = ∂f/∂t`, given `f` at the point. It looks only between `t` and `t + h`.
    fn time_derivative(&mut self, t: f64, y: &[f64], f: &[f64], h: f64, dfdt: &mut [f64]);
    /// Evaluates and keeps `J`.
    fn linearize(&mut self, t: f64, y: &[f64]) -> Result<(), Breakdown>;
    /// `out = J v`, at the kept `J`.
    fn kept_product(&mut self, v: &[f64], out: &mut [f64]);
    /// `out = J v`, at this point.
    fn product(&mut self, t: f64, y: &[f64], v: &[f64], out: &mut [f64]);
    /// Whether the last solve, estimates aside, applied `J` at the point of its request instead of the kept `J`.
    fn was_matrix_free(&self) -> bool;
    /// `out = |J| |x|` at the kept `J`, or an estimate of it where `J` is not stored.
    fn magnitudes(&mut self, x: &[f64], out: &mut [f64]);
    /// Factors `W = M - γh J`.
    fn factor(&mut self, gamma_h: f64) -> Result<(), Breakdown>;
    /// Overwrites `b` with `W⁻¹ b`, and adds any Krylov iterations to `iterations`.
    fn solve(&mut self, request: &LinearRequest<'_>, b: &mut [f64], iterations: &mut usize) -> Result<(), Breakdown>;
    /// Factors `M - γh J` for each complex `γ`, beside `W`.
    fn factor_complex(&mut self, gammas: &[[f64; 2]], h: f64) -> Result<(), Breakdown>;
    /// Solves with one of those matrices. `b` holds the real parts and then the imaginary ones.
    fn solve_complex(&mut self, matrix: ComplexMatrix, request: &LinearRequest<'_>, b: &mut [f64]);
    /// Adds to `x` the correction that restores the conserved totals after the last iterative solve. It is within the tolerance
    /// of that solve, but would show as a large residual in a stiff row, so it is added after the test of convergence.
    fn add_defect(&mut self, x: &mut [f64]);
    /// `out = M x`.
    fn mass_times(&self, x: &[f64], out: &mut [f64]);
    /// `out = |M| |x|`.
    fn mass_magnitudes(&self, x: &[f64], out: &mut [f64]);
    /// `out = scale out + M x`. Only systems with a mass matrix are asked.
    fn add_mass_times(&self, x: &[f64], scale: f64, out: &mut [f64]);
    /// `1 / |M_ii|` for each row of `M` that holds nothing else, and a vast number for the others.
    /// Only systems with a mass matrix are asked.
    fn inverse_masses(&self) -> &[f64];
    /// Overwrites `b` with `M⁻¹ b`. Only systems without constraints are asked.
    fn solve_mass(&mut self, b: &mut [f64]);
}

/// The equations of the state alone, with what the sensitivities must know about them.
pub trait Model: System {
    /// The parameters, to be read or changed.
    fn parameters(&mut self) -> &mut [f64];
    /// The derivative of a generic `f` in a direction, which has an entry for each input.
    fn derivative_along(&mut self, t: f64, y: &[f64], direction: &[f64], out: &mut [f64]);
    /// Whether `f` may jump, or be as steep as if it did. Only a polynomial in the state is known not to.
    fn may_jump(&mut self, t: f64, y: &[f64]) -> bool;
    /// As [`System::find_switch`], but without an effect on the solve.
    fn next_switch(&mut self, t: f64, y: &[f64], until: f64) -> Option<f64>;
}
