//! The equations of the derivatives that follow a state, and their linear algebra.
//!
//! A sensitivity obeys `M s' = J s + ∂f/∂p`. A quadrature is the integral of a linear function of the state, as the gradient is
//! of an adjoint. The iteration matrix of the whole is block triangular:
//!
//! ```text
//! [ W      0 ]
//! [ -γh C  D ]
//! ```
//!
//! `D` has the state's own `W` for each sensitivity and 1 for each quadrature, so one factorization serves all. The *coupling*
//! `C`, the derivative of the new equations by the state, is applied by a finite difference.

use crate::model::derivatives::Point;
use crate::system::algebra::BoundSystem;
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::system::{ComplexMatrix, LinearRequest, Properties, System};
use halode_integrators::base::vector::{add_scaled, all_finite, combine, weighted_norm};

/// The relative shift of the state in a difference. It suits a central one, and is short enough for the one-sided difference of
/// a Newton iteration.
const SHIFT: f64 = 1e-5;
/// The least absolute shift, for a component of 0 with an `atol` of 0.
const LEAST_SHIFT: f64 = 1e-150;
/// Up to this length of the state, the coupling is cheaper to store than to apply at each stage of a Rosenbrock step.
const MOST_STORED_COLUMNS: usize = 7;
/// An iteration leaves out the coupling of a correction that is below this many tolerances.
const NEGLIGIBLE_CORRECTION: f64 = 0.02;
/// The relative accuracy to which an iterative solver finds a sensitivity that is still 0, and so has no tolerance yet.
const FIRST_ACCURACY: f64 = 1e-4;

/// What follows the state.
pub(crate) enum Derivatives {
    /// A sensitivity to each of these inputs.
    Sensitivities(Vec<usize>),
    /// Integrals of linear functions of the state, whose integrands the function writes behind its rates.
    Quadratures { is_autonomous: bool },
}

/// Rates that are kept, with the point at which they were evaluated.
#[derive(Default)]
struct Evaluation {
    t: f64,
    z: Vec<f64>,
    rates: Vec<f64>,
}

/// The state of the derivative equations between two calls.
pub(crate) struct Extension {
    pub(crate) derivatives: Derivatives,
    /// The length of the state.
    pub(crate) n: usize,
    /// The length of the state and the sensitivities, without any quadratures.
    pub(crate) solved: usize,
    pub(crate) inverse_masses: Vec<f64>,
    /// The properties of the state's own system, at its last factorization.
    pub(crate) properties: Properties,
    /// The last evaluation, from which a Newton iteration takes a one-sided difference. It is absent if the method has none.
    last: Option<Evaluation>,
    /// The stored coupling, by columns.
    columns: Evaluation,
    /// The shifted point of a difference.
    shifted: Vec<f64>,
    /// The rates on the forward side of a difference, and then the difference itself.
    ahead: Vec<f64>,
    /// The rates on the backward side.
    behind: Vec<f64>,
    /// See [`System::add_defect`].
    pub(crate) defects: Vec<f64>,
}

impl Extension {
    /// For sensitivities to these `inputs`. The method `iterates` unless it is a Rosenbrock or an explicit one.
    pub fn tangents(head: &BoundSystem<'_, '_>, inputs: Vec<usize>, iterates: bool) -> Self {
        let total = head.algebra.work.resolution().n * (1 + inputs.len());
        let last = iterates.then(|| Evaluation { t: f64::NAN, z: vec![0.0; total], rates: vec![0.0; total] });
        Self { last, ..Self::new(head, Derivatives::Sensitivities(inputs), total, total) }
    }

    /// For `count` quadratures.
    pub(crate) fn quadratures(head: &BoundSystem<'_, '_>, count: usize, is_autonomous: bool) -> Self {
        let n = head.algebra.work.resolution().n;
        Self::new(head, Derivatives::Quadratures { is_autonomous }, n, n + count)
    }

    fn new(head: &BoundSystem<'_, '_>, derivatives: Derivatives, solved: usize, total: usize) -> Self {
        let mut inverse_masses: Vec<f64> = head.inverse_masses().iter().copied().cycle().take(solved).collect();
        inverse_masses.resize(if inverse_masses.is_empty() { 0 } else { total }, 1.0);
        let (n, properties, vector) = (head.algebra.work.resolution().n, head.properties(), || vec![0.0; total]);
        Self {
            derivatives,
            n,
            solved,
            inverse_masses,
            properties,
            last: None,
            columns: Evaluation::default(),
            shifted: vector(),
            ahead: vector(),
            behind: vector(),
            defects: Vec::new(),
        }
    }

    /// The inputs of the sensitivities.
    pub fn inputs(&self) -> &[usize] {
        if let Derivatives::Sensitivities(inputs) = &self.derivatives { inputs } else { &[] }
    }

    /// The equations may have changed.
    pub(crate) fn forget(&mut self) {
        self.columns.z.clear();
    }

    #[inline]
    pub(crate) fn rhs(&mut self, head: &mut BoundSystem<'_, '_>, t: f64, z: &[f64], rates: &mut [f64]) {
        self.derivatives.evaluate(head, t, z, rates);
        if let Some(last) = &mut self.last {
            last.t = t;
            last.z.copy_from_slice(z);
            last.rates.copy_from_slice(rates);
        }
    }

    /// See [`System::solve`].
    pub(crate) fn solve(
        &mut self,
        head: &mut BoundSystem<'_, '_>,
        request: &LinearRequest<'_>,
        b: &mut [f64],
        iterations: &mut usize,
    ) -> Result<(), Breakdown> {
        let (n, y) = (self.n, &head.algebra.work.inside_domain(&request.y[..self.n]));
        let keeps_defects = self.properties.leaves_defect && request.is_iterated && !request.is_estimate;
        self.defects.clear();
        self.defects.resize(if keeps_defects { self.solved } else { 0 }, 0.0);
        let mut start = 0;
        while start < self.solved {
            if start == n && head.algebra.solve_each(request.gamma_h, &mut b[n..self.solved]) {
                break;
            }
            let block = start..start + n;
            let mut own = LinearRequest { y, weights: &request.weights[block.clone()], ..*request };
            if start > 0 && request.y[block.clone()].iter().all(|&s| s == 0.0) {
                own.tolerance = own.tolerance.min(FIRST_ACCURACY * weighted_norm(&b[block.clone()], own.weights));
            }
            head.solve(&own, &mut b[block.clone()], iterations)?;
            if keeps_defects {
                head.add_defect(&mut self.defects[block]);
            }
            if start == 0 && b.len() > n {
                let (x, rest) = b.split_at_mut(n);
                if let Some(factor) = self.couple(head, request, x) {
                    add_scaled(rest, request.gamma_h * factor, &self.ahead[n..]);
                }
            }
            start += n;
        }
        Ok(())
    }

    /// See [`System::solve_complex`].
    pub(crate) fn solve_complex(
        &mut self,
        head: &mut BoundSystem<'_, '_>,
        ComplexMatrix { index, gamma_h }: ComplexMatrix,
        request: &LinearRequest<'_>,
        b: &mut [f64],
    ) {
        let (n, (re, im)) = (self.n, b.split_at_mut(b.len() / 2));
        let ((x_re, re), (x_im, im)) = (re.split_at_mut(n), im.split_at_mut(n));
        head.algebra.solve_complex(index, x_re, x_im);
        for (x, [to_re, to_im]) in [(x_re, [gamma_h.re, gamma_h.im]), (x_im, [-gamma_h.im, gamma_h.re])] {
            if let Some(factor) = (!re.is_empty()).then(|| self.couple(head, request, x)).flatten() {
                add_scaled(re, to_re * factor, &self.ahead[n..]);
                add_scaled(im, to_im * factor, &self.ahead[n..]);
            }
        }
        for (re, im) in re[..self.solved - n].chunks_exact_mut(n).zip(im.chunks_exact_mut(n)) {
            head.algebra.solve_complex(index, re, im);
        }
    }

    /// Applies the coupling: `C x` is `ahead` times the factor that is returned. Returns nothing if the coupling is left out.
    fn couple(&mut self, head: &mut BoundSystem<'_, '_>, request: &LinearRequest<'_>, x: &[f64]) -> Option<f64> {
        if let Derivatives::Quadratures { .. } = self.derivatives {
            head.f.call(request.t, x, &mut self.ahead);
            return Some(1.0);
        }
        if request.is_estimate
            || (request.is_iterated && weighted_norm(x, &request.weights[..self.n]) < NEGLIGIBLE_CORRECTION)
        {
            return None;
        }
        let at = Point { t: request.t, y: request.y };
        if !request.is_iterated && self.n <= MOST_STORED_COLUMNS {
            self.store_columns(head, at);
            combine(&mut self.ahead[self.n..], x, &self.columns.rates);
            return Some(1.0);
        }
        self.difference_along(head, at, x, request.is_iterated)
    }

    /// Stores the coupling at a point in `columns`.
    fn store_columns(&mut self, head: &mut BoundSystem<'_, '_>, at: Point<'_>) {
        if self.columns.t == at.t && self.columns.z == at.y {
            return;
        }
        self.columns.t = at.t;
        at.y.clone_into(&mut self.columns.z);
        self.columns.rates.clear();
        for i in 0..self.n {
            let unit: [f64; MOST_STORED_COLUMNS] = std::array::from_fn(|j| f64::from(i == j));
            let factor = self.difference_along(head, at, &unit[..self.n], false);
            self.columns
                .rates
                .extend(self.ahead[self.n..].iter().map(|difference| factor.map_or(0.0, |factor| factor * difference)));
        }
    }

    /// Finds `C x` by a difference, as `ahead` times the factor that is returned. If the difference leaves the domain of `f`,
    /// nothing is returned, and the error control makes up for the missing coupling.
    fn difference_along(
        &mut self,
        head: &mut BoundSystem<'_, '_>,
        at: Point<'_>,
        x: &[f64],
        is_approximate: bool,
    ) -> Option<f64> {
        let (n, known) = (self.n, self.last.as_ref().filter(|last| is_approximate && last.t == at.t));
        let (z, resolution) = (known.map_or(at.y, |last| &last.z), head.algebra.work.resolution());
        let share = |i: usize| x[i].abs() / (SHIFT * z[i].abs() + resolution.atol_of(i) + LEAST_SHIFT);
        let largest = Some((0..n).map(share).fold(0.0, f64::max))
            .filter(|largest| (LEAST_SHIFT..f64::INFINITY).contains(largest))?;
        self.shifted.copy_from_slice(z);
        let mut evaluate = |scale: f64, out: &mut [f64]| {
            self.shifted.iter_mut().zip(z).zip(x).for_each(|((shifted, y), x)| *shifted = y + scale * x);
            self.derivatives.evaluate(head, at.t, &self.shifted, out);
        };
        evaluate(largest.recip(), &mut self.ahead);
        let (behind, factor) = match known {
            Some(last) => (&last.rates, largest),
            None => {
                evaluate(-largest.recip(), &mut self.behind);
                (&self.behind, 0.5 * largest)
            }
        };
        add_scaled(&mut self.ahead[n..], -1.0, &behind[n..]);
        all_finite(&self.ahead[n..]).then_some(factor)
    }

    /// As [`System::derivatives`], by differences over the whole of `v`.
    pub(crate) fn differences(
        &mut self,
        head: &mut BoundSystem<'_, '_>,
        at: Point<'_>,
        v: &[f64],
        [first, second]: [&mut [f64]; 2],
    ) {
        self.derivatives.evaluate(head, at.t, at.y, second);
        for (sign, out) in [(1.0, &mut self.ahead), (-1.0, &mut self.behind)] {
            self.shifted.iter_mut().zip(at.y).zip(v).for_each(|((shifted, z), v)| *shifted = z + sign * v);
            self.derivatives.evaluate(head, at.t, &self.shifted, out);
        }
        for (((first, second), ahead), behind) in first.iter_mut().zip(second).zip(&self.ahead).zip(&self.behind) {
            (*first, *second) = (0.5 * (ahead - behind), (ahead - *second) - (*second - behind));
        }
    }

    /// As [`System::time_derivative`], by a one-sided difference of second order.
    pub(crate) fn time_difference(
        &mut self,
        head: &mut BoundSystem<'_, '_>,
        at: Point<'_>,
        rates: &[f64],
        reach: f64,
        out: &mut [f64],
    ) {
        let size = (1e-4 * reach.abs()).max(1.5e-8 * at.t.abs()).min(0.25 * reach.abs());
        let delta = (at.t + size.copysign(reach)) - at.t;
        self.derivatives.evaluate(head, at.t + 2.0 * delta, at.y, out);
        if out == rates {
            return out.fill(0.0);
        }
        self.derivatives.evaluate(head, at.t + delta, at.y, &mut self.ahead);
        for ((far, near), here) in out.iter_mut().zip(&self.ahead).zip(rates) {
            *far = Some((2.0 * (near - here) - 0.5 * (*far - here)) / delta)
                .filter(|slope| slope.is_finite())
                .unwrap_or(0.0);
        }
    }
}

impl Derivatives {
    #[inline]
    fn evaluate(&self, head: &mut BoundSystem<'_, '_>, t: f64, z: &[f64], rates: &mut [f64]) {
        match self {
            Self::Sensitivities(inputs) => head.algebra.work.tangents(head.f, t, inputs, z, rates),
            Self::Quadratures { .. } => head.f.call(t, &z[..head.algebra.work.resolution().n], rates),
        }
    }
}
