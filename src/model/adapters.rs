//! Turns each kind of model into trait objects, so that the solvers are compiled once and not for each model.
//!
//! These adapters, with those in [`parametric`](super::parametric) and [`implicit`](super::implicit), are compiled anew for a user's
//! model: once for `f64`, and once for each number type of [`Generic`].

use super::buffers::{SelectVector, VectorPerType};
use super::entries::JacobianEntries;
use super::graph::ModelGraph;
use super::parameters::Parameters;
use super::{Equations, Ode, SplitOde};
use halode_expr::ball::Ball;
use halode_expr::dependency_bits::DependencyBits;
use halode_expr::dual::Dual;
use halode_expr::recorded::Recorded;
use halode_expr::scalar::Scalar;
use halode_expr::taylor::Taylor;
use halode_expr::traced::Traced;
use halode_integrators::base::error::{Error, invalid};
use halode_integrators::base::vector::vectorized;

/// A right-hand side, whichever way the user gave it.
pub(crate) trait Function {
    /// `dy = f(t, y)`. `dy` may arrive with any values.
    fn call(&mut self, t: f64, y: &[f64], dy: &mut [f64]);

    /// The function on other number types. A plain closure has none.
    fn generic(&mut self) -> Option<&mut dyn Generic>;

    /// The number of components that the model declares.
    fn dimension(&self) -> Option<usize> {
        None
    }

    /// The number of parameters that the model declares.
    fn parameter_count(&self) -> Option<usize> {
        None
    }

    fn parameter_values(&self) -> &[f64] {
        &[]
    }

    fn parameters(&mut self) -> Option<&mut Parameters> {
        None
    }

    /// For an implicit DAE: returns the components `i` whose `y'[i]` appears in the residual at this point. From then on, the
    /// function takes those derivatives as further components after the state.
    fn find_slopes(&mut self, _t: f64, _y: &[f64], _slope: &[f64]) -> &[usize] {
        &[]
    }

    /// From now on, makes [`call`](Self::call) compute the stiff part alone. Returns whether the function has two parts.
    fn split_off_non_stiff(&mut self) -> bool {
        false
    }

    /// Computes the non-stiff part, after it has been split off.
    fn call_non_stiff(&mut self, _t: f64, _y: &[f64], dy: &mut [f64]) {
        dy.fill(0.0);
    }

    /// Runs the user's own Jacobian, and returns whether there is one.
    fn analytic_jacobian(&mut self, _t: f64, _y: &[f64], _entries: &mut JacobianEntries<'_>) -> bool {
        false
    }
}

/// A right-hand side on each of the number types that the solvers use. `dy` may arrive with any values.
pub(crate) trait Generic {
    /// The graph that the model brings along, if it has one.
    fn own_graph(&self) -> Option<&ModelGraph>;
    fn duals(&mut self, t: f64, y: &[Dual], dy: &mut [Dual]);
    fn first_order(&mut self, t: Taylor<1>, y: &[Taylor<1>], dy: &mut [Taylor<1>]);
    fn second_order(&mut self, t: f64, y: &[Taylor<2>], dy: &mut [Taylor<2>]);
    fn dependency_bits(&mut self, t: f64, y: &[DependencyBits], dy: &mut [DependencyBits]);
    fn ball(&mut self, t: f64, y: &[Ball], dy: &mut [Ball]);
    fn recorded(&mut self, t: f64, y: &[Recorded], dy: &mut [Recorded]);
    /// This also runs a non-stiff part that was split off, since its cost and its switches count too. `dy` then holds that part.
    fn traced(&mut self, t: Traced, y: &[Traced], dy: &mut [Traced]);
}

/// A [`Function`] that can hand the user's model back.
pub(crate) trait Holder<F>: Function {
    fn model(&self) -> &F;
    fn model_mut(&mut self) -> &mut F;
}

/// What an adapter implements to become [`Generic`].
pub(crate) trait Evaluate {
    /// `dy` arrives zeroed. `select` picks the adapter's own work vector for the type `S`.
    fn evaluate<S: Scalar>(&mut self, t: S, y: &[S], dy: &mut [S], select: SelectVector<S>);

    /// Runs the non-stiff part into `dy`, if that part has been split off.
    fn visit_non_stiff<S: Scalar>(&mut self, _t: S, _y: &[S], _dy: &mut [S]) {}

    /// See [`Generic::own_graph`].
    fn graph(&self) -> Option<&ModelGraph> {
        None
    }
}

/// Up to this length, zeroing a known number of elements is faster than a call to `memset`.
const LONGEST_UNROLLED: usize = 4;

/// Zeroes `dy` and evaluates the model.
#[inline(always)]
pub(super) fn run<S: Scalar>(model: &mut impl Evaluate, t: S, y: &[S], dy: &mut [S], select: SelectVector<S>) {
    match dy.len() {
        2 => dy[..2].fill(S::default()),
        3 => dy[..3].fill(S::default()),
        LONGEST_UNROLLED => dy[..LONGEST_UNROLLED].fill(S::default()),
        _ => dy.fill(S::default()),
    }
    model.evaluate(t, y, dy, select);
}

impl<T: Evaluate> Generic for T {
    fn own_graph(&self) -> Option<&ModelGraph> {
        self.graph()
    }

    fn duals(&mut self, t: f64, y: &[Dual], dy: &mut [Dual]) {
        vectorized(
            #[inline(always)]
            || run(self, t.into(), y, dy, |vectors| &mut vectors.duals),
        );
    }

    fn first_order(&mut self, t: Taylor<1>, y: &[Taylor<1>], dy: &mut [Taylor<1>]) {
        run(self, t, y, dy, |vectors| &mut vectors.first_order);
    }

    fn second_order(&mut self, t: f64, y: &[Taylor<2>], dy: &mut [Taylor<2>]) {
        run(self, t.into(), y, dy, |vectors| &mut vectors.second_order);
    }

    fn dependency_bits(&mut self, t: f64, y: &[DependencyBits], dy: &mut [DependencyBits]) {
        run(self, t.into(), y, dy, |vectors| &mut vectors.dependency_bits);
    }

    fn ball(&mut self, t: f64, y: &[Ball], dy: &mut [Ball]) {
        run(self, t.into(), y, dy, |vectors| &mut vectors.ball);
    }

    fn recorded(&mut self, t: f64, y: &[Recorded], dy: &mut [Recorded]) {
        run(self, t.into(), y, dy, |vectors| &mut vectors.recorded);
    }

    fn traced(&mut self, t: Traced, y: &[Traced], dy: &mut [Traced]) {
        run(self, t, y, dy, |vectors| &mut vectors.traced);
        self.visit_non_stiff(t, y, dy);
    }
}

/// The adapter of an [`Ode`].
pub(crate) struct Whole<F>(pub F);

impl<F: Ode> Evaluate for Whole<F> {
    #[inline(always)]
    fn evaluate<S: Scalar>(&mut self, t: S, y: &[S], dy: &mut [S], _: SelectVector<S>) {
        self.0.rhs(t, y, dy);
    }

    fn graph(&self) -> Option<&ModelGraph> {
        self.0.halode_graph()
    }
}

impl<F: Ode> Function for Whole<F> {
    fn call(&mut self, t: f64, y: &[f64], dy: &mut [f64]) {
        run(self, t, y, dy, |vectors| &mut vectors.plain);
    }

    fn generic(&mut self) -> Option<&mut dyn Generic> {
        Some(self)
    }

    fn dimension(&self) -> Option<usize> {
        self.0.dimension()
    }
}

impl<F: Ode> Holder<F> for Whole<F> {
    fn model(&self) -> &F {
        &self.0
    }

    fn model_mut(&mut self) -> &mut F {
        &mut self.0
    }
}

/// [`Equations`] as a right-hand side that ignores time.
pub(crate) struct WholeEquations<F>(pub F);

impl<F: Equations> Ode for WholeEquations<F> {
    #[inline(always)]
    fn rhs<S: Scalar>(&self, _: S, x: &[S], f: &mut [S]) {
        self.0.residual(x, f);
    }

    fn dimension(&self) -> Option<usize> {
        self.0.dimension()
    }
}

/// The adapter of a [`SplitOde`]. It computes the sum of the parts, until the non-stiff one is split off.
pub(crate) struct Parts<F> {
    model: F,
    is_split: bool,
    vectors: VectorPerType,
}

impl<F> Parts<F> {
    pub fn new(model: F) -> Self {
        Self { model, is_split: false, vectors: VectorPerType::default() }
    }
}

impl<F: SplitOde> Evaluate for Parts<F> {
    #[inline(always)]
    fn evaluate<S: Scalar>(&mut self, t: S, y: &[S], dy: &mut [S], select: SelectVector<S>) {
        self.model.stiff(t, y, dy);
        if !self.is_split {
            let other = select(&mut self.vectors);
            other.clear();
            other.resize(dy.len(), S::default());
            self.model.non_stiff(t, y, other);
            dy.iter_mut().zip(other).for_each(|(dy, other)| *dy += *other);
        }
    }

    fn visit_non_stiff<S: Scalar>(&mut self, t: S, y: &[S], dy: &mut [S]) {
        if self.is_split {
            dy.fill(S::default());
            self.model.non_stiff(t, y, dy);
        }
    }
}

impl<F: SplitOde> Function for Parts<F> {
    fn call(&mut self, t: f64, y: &[f64], dy: &mut [f64]) {
        run(self, t, y, dy, |vectors| &mut vectors.plain);
    }

    fn generic(&mut self) -> Option<&mut dyn Generic> {
        Some(self)
    }

    fn dimension(&self) -> Option<usize> {
        self.model.dimension()
    }

    fn split_off_non_stiff(&mut self) -> bool {
        self.is_split = true;
        true
    }

    fn call_non_stiff(&mut self, t: f64, y: &[f64], dy: &mut [f64]) {
        dy.fill(0.0);
        self.model.non_stiff(t, y, dy);
    }
}

impl<F: SplitOde> Holder<F> for Parts<F> {
    fn model(&self) -> &F {
        &self.model
    }

    fn model_mut(&mut self) -> &mut F {
        &mut self.model
    }
}

/// Refuses a state of this `length`, or parameters, of another length than the model declares. The message calls the state `name`.
pub(crate) fn check_dimension(f: &dyn Function, name: &str, length: usize) -> Result<(), Error> {
    match (f.dimension(), f.parameter_count(), f.parameter_values().len()) {
        (Some(n), ..) if n != length => {
            Err(invalid(format!("{name} has length {length}, but the model has {n} components")))
        }
        (_, Some(count), given) if count != given => {
            Err(invalid(format!("p has length {given}, but the model has {count} parameters")))
        }
        _ => Ok(()),
    }
}
