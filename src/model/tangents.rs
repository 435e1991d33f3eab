//! The right-hand sides of the forward sensitivities, `J s + ∂f/∂p`. One call on dual numbers gives four of them.
//!
//! An *input* is what a sensitivity is taken by: a parameter, or else, from the number of parameters on, a component of the initial state.

use super::adapters::Function;
use super::derivatives::{Differentiator, Point};
use super::domain::NEARLY_ZERO;
use halode_expr::dual::{Dual, LANES};
use halode_integrators::base::tolerance::usable_rtol;
use halode_integrators::base::vector::all_finite;
use std::borrow::Cow;

/// `∛ε`, which balances truncation and rounding in a central difference.
const CENTRAL_INCREMENT: f64 = 6e-6;
/// If `f` changes this many times more on one side of a central difference than on the other, only the other side is used.
const MAX_ASYMMETRY: f64 = 4.0;

impl Differentiator {
    /// `z` is a state followed by its derivative by each of `inputs`. Writes `f` and its derivatives in the same order.
    #[inline]
    pub fn tangents(&mut self, f: &mut dyn Function, t: f64, inputs: &[usize], z: &[f64], out: &mut [f64]) {
        let (y, s) = z.split_at(self.domain.resolution.n);
        if y.is_empty() {
            return;
        }
        if !self.is_generic {
            return self.tangents_by_differences(f, Point { t, y }, s, out);
        }
        self.tangent_passes(f, Point { t, y }, inputs, s, out);
        if !all_finite(out) {
            self.tangents_at_edge(f, Point { t, y }, inputs, s, out);
        }
    }

    /// Takes the derivatives just inside the domain. A square root has an infinite derivative at 0, but a component that is leaving 0 spends
    /// so little time there that the integral of that derivative is small.
    #[cold]
    fn tangents_at_edge(&mut self, f: &mut dyn Function, at: Point<'_>, inputs: &[usize], s: &[f64], out: &mut [f64]) {
        let mut inside = self.inside_domain(at.y).into_owned();
        for (i, y) in inside.iter_mut().enumerate().filter(|(i, y)| **y == 0.0 && out[*i] != 0.0) {
            *y = NEARLY_ZERO * self.domain.resolution.atol_of(i);
        }
        self.tangent_passes(f, Point { y: &inside, ..at }, inputs, s, out);
        self.domain.call(f, at.t, at.y, &mut out[..at.y.len()]);
    }

    /// The state at which to take derivatives: `y`, mirrored into the domain of `f` if it may lie just outside.
    #[inline]
    pub fn inside_domain<'y>(&self, y: &'y [f64]) -> Cow<'y, [f64]> {
        let mut inside = Cow::Borrowed(y);
        if self.domain.is_extended {
            self.domain.resolution.mirror(inside.to_mut());
        }
        inside
    }

    /// `out = J v` for each of the vectors in `v`. Returns whether that could be done exactly.
    pub fn products(&mut self, f: &mut dyn Function, at: Point<'_>, v: &[f64], out: &mut [f64]) -> bool {
        self.is_generic && {
            self.lane_passes(f, at, &[], v, out);
            all_finite(out)
        }
    }

    /// Writes `f`, and then its derivative for each of `inputs`.
    #[inline]
    fn tangent_passes(&mut self, f: &mut dyn Function, at: Point<'_>, inputs: &[usize], s: &[f64], out: &mut [f64]) {
        let (value, out) = out.split_at_mut(at.y.len());
        if inputs.is_empty() {
            return self.domain.call(f, at.t, at.y, value);
        }
        self.lane_passes(f, at, inputs, s, out);
        value.iter_mut().zip(&self.duals.output).for_each(|(value, f)| *value = f.value);
    }

    /// The derivative of `f` along each of the vectors in `s`. If the matching entry of `inputs` is a parameter, `∂f/∂p` is added.
    fn lane_passes(
        &mut self,
        f: &mut dyn Function,
        at: Point<'_>,
        mut inputs: &[usize],
        mut s: &[f64],
        mut out: &mut [f64],
    ) {
        let n = at.y.len();
        while !s.is_empty() {
            let own = inputs.split_off(..inputs.len().min(LANES)).unwrap_or_default();
            // In the last pass, the lanes that are left over get the state as their direction, and are not read.
            let [a, b, c, d] = [(); LANES].map(|()| &s.split_off(..n).unwrap_or(at.y)[..n]);
            self.duals.load((0..n).map(|i| Dual { value: at.y[i], lanes: [a[i], b[i], c[i], d[i]] }));
            seed(f, own, 1.0);
            f.generic().into_iter().for_each(|f| f.duals(at.t, &self.duals.input, &mut self.duals.output));
            seed(f, own, 0.0);
            for lane in 0..LANES {
                let Some(out) = out.split_off_mut(..n) else { break };
                out.iter_mut().zip(&self.duals.output).for_each(|(out, f)| *out = f.lanes[lane]);
            }
        }
    }

    /// `f` and each `J s` by central differences, for a closure. A closure has no parameters.
    fn tangents_by_differences(&mut self, f: &mut dyn Function, at: Point<'_>, s: &[f64], out: &mut [f64]) {
        let (n, inverse_rtol) = (at.y.len(), usable_rtol(self.domain.resolution.rtol).recip());
        let (value, out) = out.split_at_mut(n);
        self.domain.call(f, at.t, at.y, value);
        for (s, out) in s.chunks_exact(n).zip(out.chunks_exact_mut(n)) {
            let size = |i: usize| at.y[i].abs() + self.domain.resolution.atol_of(i) * inverse_rtol + f64::MIN_POSITIVE;
            let largest = (0..n).fold(0.0, |largest, i| (s[i].abs() / size(i)).max(largest));
            let scale = CENTRAL_INCREMENT / largest.max(1e-200);
            self.call_shifted(f, at, scale, s);
            out.copy_from_slice(&self.shifted.output);
            self.call_shifted(f, at, -scale, s);
            for ((out, behind), value) in out.iter_mut().zip(&self.shifted.output).zip(&*value) {
                let (ahead, behind) = (*out - value, value - behind);
                // One side may lie beyond a jump, or outside the domain.
                *out = match () {
                    () if ahead.abs() > MAX_ASYMMETRY * behind.abs() || ahead.is_nan() => behind,
                    () if behind.abs() > MAX_ASYMMETRY * ahead.abs() || behind.is_nan() => ahead,
                    () => 0.5 * (ahead + behind),
                } / scale;
            }
        }
    }

    /// See [`Model::derivative_along`](halode_integrators::base::system::Model::derivative_along).
    pub fn derivative_along(&mut self, f: &mut dyn Function, at: Point<'_>, direction: &[f64], out: &mut [f64]) {
        let (of_parameters, of_state) = direction.split_at(direction.len() - at.y.len());
        let seed_all = |f: &mut dyn Function, components: &mut dyn Iterator<Item = f64>| {
            let duals = f.parameters().into_iter().flat_map(|parameters| parameters.duals());
            duals.zip(components).for_each(|(p, component)| p.lanes[0] = component);
        };
        self.duals
            .load(at.y.iter().zip(of_state).map(|(&value, &component)| Dual { value, lanes: [component; LANES] }));
        seed_all(f, &mut of_parameters.iter().copied());
        f.generic().into_iter().for_each(|f| f.duals(at.t, &self.duals.input, &mut self.duals.output));
        seed_all(f, &mut std::iter::repeat(0.0));
        out.iter_mut().zip(&self.duals.output).for_each(|(out, f)| *out = f.lanes[0]);
    }
}

/// Sets lane `l` of the parameter `inputs[l]` to `value`. An input that is not a parameter is passed over.
#[inline]
fn seed(f: &mut dyn Function, inputs: &[usize], value: f64) {
    let Some(parameters) = f.parameters() else { return };
    let duals = parameters.duals();
    for (lane, &input) in inputs.iter().enumerate() {
        if let Some(p) = duals.get_mut(input) {
            p.lanes[lane] = value;
        }
    }
}
