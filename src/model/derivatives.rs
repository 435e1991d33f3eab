//! Directional derivatives of `f`: exact ones if the function is generic, and differences if it is not or the exact ones are not finite.
//!
//! [`Differentiator`] also holds the work space for whole [Jacobians](super::jacobian) and for [sensitivities](super::tangents).

use super::adapters::{Function, Generic};
use super::buffers::Buffers;
use super::domain::{Domain, Resolution};
use super::jacobian::choice::JacobianMethod;
use super::time_difference::TimeDifference;
use halode_expr::dual::Dual;
use halode_expr::taylor::Taylor;
use halode_integrators::base::communicator::Communicator;
use halode_integrators::base::error::Error;
use halode_integrators::base::linear::JacobianSource;
use halode_linalg::pattern::Pattern;

/// `√ε`, which balances truncation and rounding in a one-sided difference.
const RELATIVE_INCREMENT: f64 = 1.5e-8;
/// The relative disagreement with a difference at which the exact `∂f/∂t` is no longer believed.
const TIME_DERIVATIVE_TOLERANCE: f64 = 1e-2;
/// Where in the interval `f` is called to see whether it depends on the time. The golden section is unlikely to match a period.
const GOLDEN_SECTION: f64 = 0.382;

/// Where a derivative is taken.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Point<'a> {
    pub t: f64,
    pub y: &'a [f64],
}

/// The work space of all differentiation.
pub(crate) struct Differentiator {
    pub(super) domain: Domain,
    pub(super) duals: Buffers<Dual>,
    first_order: Buffers<Taylor<1>>,
    second_order: Buffers<Taylor<2>>,
    /// A point of a difference, and `f` there.
    pub(super) shifted: Buffers<f64>,
    /// `f` at the point of a difference. It also serves as a spare vector.
    pub(super) f_at_point: Vec<f64>,
    /// An entry that an analytic Jacobian wrote outside the matrix or its pattern.
    pub stray_entry: Option<(usize, usize)>,
    /// What a plain call of `f` costs, in additions.
    pub operations: f64,
    pub(super) is_generic: bool,
    pub method: JacobianMethod,
    /// Where the last Jacobian came from.
    pub source: JacobianSource,
    /// The calls of `f` so far for Jacobians, on any number type.
    pub jacobian_passes: usize,
    /// The calls of `f` so far inside linear solves.
    pub gmres_passes: usize,
}

impl Differentiator {
    pub fn new(resolution: Resolution, is_generic: bool, operations: f64) -> Self {
        let n = resolution.n;
        Self {
            f_at_point: vec![0.0; n],
            domain: Domain::new(resolution),
            duals: Buffers::new(n),
            first_order: Buffers::new(n),
            second_order: Buffers::new(n),
            shifted: Buffers::new(n),
            stray_entry: None,
            operations,
            is_generic,
            method: JacobianMethod::new(n),
            source: JacobianSource::None,
            jacobian_passes: 0,
            gmres_passes: 0,
        }
    }

    /// `dy = f(t, y)`.
    #[inline]
    pub fn call(&mut self, f: &mut dyn Function, at: Point<'_>, dy: &mut [f64]) {
        self.domain.call(f, at.t, at.y, dy);
    }

    /// `dy` = the non-stiff part of `f(t, y)`, after that has been split off.
    pub fn call_non_stiff(&mut self, f: &mut dyn Function, at: Point<'_>, dy: &mut [f64]) {
        self.domain.call_non_stiff(f, at.t, at.y, dy);
    }

    pub fn resolution(&self) -> &Resolution {
        &self.domain.resolution
    }

    #[inline]
    pub fn comm(&self) -> Communicator {
        self.domain.resolution.comm
    }

    /// See [`System::extend_domain`](halode_integrators::base::system::System::extend_domain).
    pub fn extend_domain(&mut self) -> bool {
        !std::mem::replace(&mut self.domain.is_extended, true)
    }

    /// See [`JacobianMethod::find_pattern`].
    pub fn find_pattern(&mut self, f: &mut dyn Generic, at: Point<'_>) -> Result<Pattern, Error> {
        self.method.find_pattern(f, at.t, at.y, self.operations)
    }

    /// See [`JacobianMethod::choose`].
    pub fn choose_jacobian_method(&mut self, f: &mut dyn Generic, at: Point<'_>, colours: usize) {
        self.method.choose(f, at.t, at.y, colours, self.operations);
    }

    /// What a Jacobian with this many colours costs, in additions. Differences take a call for each colour.
    pub fn jacobian_cost(&self, colours: usize) -> f64 {
        if self.is_generic {
            self.method.cost(colours, self.operations)
        } else {
            (colours + 1) as f64 * self.operations
        }
    }

    /// The increment of component `i` for a difference at the value `y`. It points away from zero, and `y` plus it is exact.
    #[inline]
    pub fn increment(&self, i: usize, y: f64) -> f64 {
        let resolution = &self.domain.resolution;
        let size = (RELATIVE_INCREMENT * y.abs()).max(resolution.least_increment * resolution.atol_of(i)).max(1e-150);
        (y + if y < 0.0 { -size } else { size }) - y
    }

    /// `shifted.output = f(t, y + scale v)`.
    pub(super) fn call_shifted(&mut self, f: &mut dyn Function, at: Point<'_>, scale: f64, v: &[f64]) {
        self.shifted.load(at.y.iter().zip(v).map(|(y, v)| y + scale * v));
        self.domain.call(f, at.t, &self.shifted.input, &mut self.shifted.output);
    }

    /// Leaves `f` and `J v` in `first_order.output`, and returns whether the function is generic.
    #[inline]
    fn first_order_pass(&mut self, f: &mut dyn Function, at: Point<'_>, v: &[f64]) -> bool {
        let Some(generic) = f.generic() else { return false };
        self.first_order.load(at.y.iter().zip(v).map(|(&y, &v)| Taylor::line(y, v)));
        generic.first_order(at.t.into(), &self.first_order.input, &mut self.first_order.output);
        true
    }

    /// `out = J v`. Returns the passes of `f` that it took.
    pub fn jacobian_times(&mut self, f: &mut dyn Function, at: Point<'_>, v: &[f64], out: &mut [f64]) -> usize {
        let is_generic = self.first_order_pass(f, at, v);
        if is_generic {
            out.iter_mut().zip(&self.first_order.output).for_each(|(out, f)| *out = f.coefficient(1));
            if self.comm().all_finite(out) {
                return 1;
            }
        }
        self.domain.call(f, at.t, at.y, out);
        self.difference_along(f, at, v, out);
        2 + usize::from(is_generic)
    }

    /// `value = f(t, y)` and `product = J v`.
    #[inline]
    pub fn value_and_product(
        &mut self,
        f: &mut dyn Function,
        at: Point<'_>,
        v: &[f64],
        value: &mut [f64],
        product: &mut [f64],
    ) {
        if self.first_order_pass(f, at, v) {
            let mut is_finite = true;
            for ((value, product), f) in value.iter_mut().zip(&mut *product).zip(&self.first_order.output) {
                (*value, *product) = (f.coefficient(0), f.coefficient(1));
                is_finite &= (f.coefficient(0) + f.coefficient(1)).is_finite();
            }
            if self.comm().all(is_finite) {
                return;
            }
        }
        self.domain.call(f, at.t, at.y, value);
        product.copy_from_slice(value);
        self.difference_along(f, at, v, product);
    }

    /// Overwrites `out`, which holds `f` at the point, with `J v` by a forward difference. `v` is scaled so that its components
    /// are their increments in the root mean square.
    fn difference_along(&mut self, f: &mut dyn Function, at: Point<'_>, v: &[f64], out: &mut [f64]) {
        let mean_square =
            (0..v.len()).map(|i| (v[i] / self.increment(i, at.y[i])).powi(2)).sum::<f64>() / v.len() as f64;
        let mean_square = self.comm().mean(mean_square, v.len());
        if mean_square == 0.0 {
            return out.fill(0.0);
        }
        let scale = mean_square.sqrt().recip();
        self.call_shifted(f, at, scale, v);
        out.iter_mut().zip(&self.shifted.output).for_each(|(out, shifted)| *out = (shifted - *out) / scale);
    }

    /// `first = Df[v]` and `second = D²f[v, v]`. Differences span the whole of `v`, so that
    /// `first + second / 2` is exactly `f(y + v) - f(y)`, which is what Halley's method needs.
    pub fn two_derivatives(
        &mut self,
        f: &mut dyn Function,
        at: Point<'_>,
        v: &[f64],
        first: &mut [f64],
        second: &mut [f64],
    ) {
        if let Some(generic) = f.generic() {
            self.second_order.load(at.y.iter().zip(v).map(|(&y, &v)| Taylor::line(y, v)));
            generic.second_order(at.t, &self.second_order.input, &mut self.second_order.output);
            for ((first, second), f) in first.iter_mut().zip(second).zip(&self.second_order.output) {
                (*first, *second) = (f.coefficient(1), 2.0 * f.coefficient(2));
            }
            return;
        }
        self.domain.call(f, at.t, at.y, second);
        self.call_shifted(f, at, 1.0, v);
        first.copy_from_slice(&self.shifted.output);
        self.call_shifted(f, at, -1.0, v);
        for ((first, second), behind) in first.iter_mut().zip(second).zip(&self.shifted.output) {
            let (rise_ahead, rise_behind) = (*first - *second, *second - behind);
            (*first, *second) = (0.5 * (rise_ahead + rise_behind), rise_ahead - rise_behind);
        }
    }

    /// `out = ∂f/∂t`, given the `value` of `f` at the point. `f` is called only between `t` and `t + max_offset`.
    ///
    /// A generic function can hide its dependence on the time behind `value()`, as a table look-up does. So the exact derivative is
    /// kept only where a difference confirms it.
    #[inline]
    pub fn time_derivative(
        &mut self,
        f: &mut dyn Function,
        at: Point<'_>,
        value: &[f64],
        max_offset: f64,
        out: &mut [f64],
    ) {
        self.domain.call(f, at.t + GOLDEN_SECTION * max_offset, at.y, out);
        let mut is_autonomous = true;
        for (out, value) in out.iter_mut().zip(value) {
            is_autonomous &= *out == *value;
            *out = 0.0;
        }
        if !self.comm().all(is_autonomous) {
            self.varying_time_derivative(f, at, value, max_offset, out);
        }
    }

    fn varying_time_derivative(
        &mut self,
        f: &mut dyn Function,
        at: Point<'_>,
        value: &[f64],
        max_offset: f64,
        out: &mut [f64],
    ) {
        out.fill(f64::NAN);
        if let Some(generic) = f.generic() {
            self.first_order.load(at.y.iter().map(|&y| Taylor::from(y)));
            generic.first_order(Taylor::variable(at.t), &self.first_order.input, &mut self.first_order.output);
            out.iter_mut().zip(&self.first_order.output).for_each(|(out, f)| *out = f.coefficient(1));
        }
        let difference = TimeDifference::new(at.t, max_offset);
        self.shifted.output.resize(value.len(), 0.0);
        self.domain.call(f, difference.near(), at.y, &mut self.f_at_point);
        self.domain.call(f, difference.far(), at.y, &mut self.shifted.output);
        for (((exact, &here), &near), &far) in out.iter_mut().zip(value).zip(&self.f_at_point).zip(&self.shifted.output)
        {
            let (estimate, bend) =
                (difference.derivative([here, near, far]), difference.change_of_slope([here, near, far]));
            // Where the difference gives no number, neither does the margin, and the exact derivative stands.
            let margin = TIME_DERIVATIVE_TOLERANCE * estimate.abs().max(exact.abs()) + 4.0 * bend.abs();
            if (estimate - *exact).abs() > margin || !exact.is_finite() {
                *exact = estimate;
            }
        }
    }
}
