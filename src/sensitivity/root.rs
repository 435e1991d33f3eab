//! The derivatives of a root by the parameters: `J s = -∂f/∂p`, from one factorization.

use crate::model::adapters::Function;
use crate::model::derivatives::Point;
use crate::model::domain::Resolution;
use crate::system::algebra::{Algebra, BoundSystem};
use crate::system::choice::LinearOptions;
use crate::system::matrix::SparseMatrix;
use halode_integrators::base::error::{Error, ErrorKind, error};
use halode_integrators::base::linear::LinearSolver;
use halode_integrators::base::memory::require_memory;
use halode_integrators::base::system::{LinearRequest, Model, System};
use halode_integrators::base::vector::{add_scaled, all_finite, max_norm, pseudo_random};
use halode_integrators::sensitivity::discontinuity::Significance;
use halode_integrators::sensitivity::hidden::check_dependence;

/// A root is regular if `J` changes by less than this share across the root's uncertainty, and that uncertainty is below this
/// share of the root's size.
const REGULAR: f64 = 1e-3;
/// A root within this many times its uncertainty of 0 is taken to be 0.
const ZERO_WITHIN_UNCERTAINTIES: f64 = 1e3;
/// The least increment of an unknown, where an infinite derivative forces a finite difference.
pub(crate) const LEAST_INCREMENT: f64 = 1e-10;
/// The rounding error of a sum, over the size of its terms.
const RELATIVE_ROUNDING: f64 = 4.0 * f64::EPSILON;
/// The step `h` of backward Euler in pseudo-time, over the shortest time scale. Rounding disturbs a conserved total by `ε` times this.
const LONG_STEP: f64 = 1e7;
/// The most such steps.
const MAX_STEPS: usize = 40;
/// A term of the series of such steps is negligible below this share of their sum.
const NEGLIGIBLE: f64 = 1e-7;

/// A system with `W` factored at a root.
struct Factored<'f> {
    f: &'f mut dyn Function,
    algebra: Algebra<'static>,
    t: f64,
    x: &'f [f64],
}

impl<'f> Factored<'f> {
    fn new(
        f: &'f mut dyn Function,
        at: Point<'f>,
        mass: Option<SparseMatrix>,
        solver: LinearSolver,
    ) -> Result<Self, Error> {
        let (n, options) = (at.y.len(), LinearOptions { solver, must_factor: true, ..LinearOptions::default() });
        require_memory("the sensitivities", n.saturating_mul(f.parameter_values().len()).saturating_mul(3))?;
        let parameters = f.parameter_values().iter().map(|&p| if p == 0.0 { 1.0 } else { p });
        let sizes: Vec<f64> = parameters.chain(at.y.iter().copied()).map(f64::abs).collect();
        let algebra = Algebra::new(f, at, mass, false, options, Resolution::uniform(n, LEAST_INCREMENT))?;
        let mut factored = Self { f, algebra, t: at.t, x: at.y };
        factored
            .system()
            .linearize(at.t, at.y)
            .map_err(|breakdown| error(ErrorKind::TooLarge, breakdown.to_string()))?;
        let significance =
            &mut Significance::new(at.y.iter().map(|x| NEGLIGIBLE * x.abs()).collect(), f64::INFINITY, true);
        check_dependence(&mut factored.system(), at.t, at.y, &sizes, significance)?;
        Ok(factored)
    }

    fn system(&mut self) -> BoundSystem<'_, 'static> {
        BoundSystem { f: self.f, algebra: &mut self.algebra }
    }

    fn solve(&mut self, mut b: Vec<f64>) -> Vec<f64> {
        // A direct solver reads none of these fields.
        let request = LinearRequest {
            t: self.t,
            y: self.x,
            gamma_h: 0.0,
            weights: &[],
            tolerance: 0.0,
            is_iterated: false,
            is_estimate: false,
        };
        if self.system().solve(&request, &mut b, &mut 0).is_err() {
            b.fill(f64::NAN);
        }
        b
    }

    /// Whether solving with the factors of `-J` fails to recover a known vector to four digits.
    fn loses_digits(&mut self) -> bool {
        let (known, mut image): (Vec<f64>, _) =
            ((0..self.x.len()).map(pseudo_random).collect(), vec![0.0; self.x.len()]);
        self.system().kept_product(&known, &mut image);
        self.solve(image).iter().zip(known).any(|(found, known)| (found + known).abs() > 1e-4)
    }

    /// `∂f/∂p[j]` at `y`, for each `j`.
    fn by_parameters(&mut self, y: &[f64]) -> Vec<Vec<f64>> {
        let inputs: Vec<usize> = (0..self.f.parameter_values().len()).collect();
        let (mut z, mut rates) = (y.to_vec(), vec![0.0; y.len() * (1 + inputs.len())]);
        z.resize(rates.len(), 0.0);
        self.algebra.work.tangents(self.f, self.t, &inputs, &z, &mut rates);
        inputs.iter().map(|j| rates[(j + 1) * y.len()..][..y.len()].to_vec()).collect()
    }
}

/// The derivative of the root `at.y` by each parameter. Returns nothing if the Jacobian is singular within the uncertainty of
/// the root.
pub(crate) fn at_regular_root(
    f: &mut dyn Function,
    at: Point<'_>,
    solver: LinearSolver,
) -> Result<Option<Vec<Vec<f64>>>, Error> {
    let (n, parameters) = (at.y.len(), f.parameter_values().to_vec());
    // With M = 0 and γh = 1, W is -J.
    let mut root = Factored::new(f, at, Some(SparseMatrix::from_entries((n, n), std::iter::empty())), solver)?;
    if root.system().factor(1.0).is_err() {
        return Ok(None);
    }
    let (mut residual, mut terms, forcings) = (vec![0.0; n], vec![0.0; n], root.by_parameters(at.y));
    root.system().rhs(at.t, at.y, &mut residual);
    root.system().magnitudes(at.y, &mut terms);
    for (j, (forcing, p)) in forcings.iter().zip(&parameters).enumerate() {
        if !all_finite(forcing) {
            return Err(error(
                ErrorKind::NotDifferentiable,
                format!("the derivative of f by p[{j}] is not finite at the root"),
            ));
        }
        terms.iter_mut().zip(forcing).for_each(|(terms, forcing)| *terms += (forcing * p).abs());
    }
    let uncertainty =
        root.solve((0..n).map(|i| pseudo_random(i) * (residual[i].abs() + RELATIVE_ROUNDING * terms[i])).collect());
    // At a regular root, `J(y + δ) δ ≈ J(y) δ`, where `δ` is the uncertainty.
    let other: Vec<f64> = at.y.iter().zip(&uncertainty).map(|(x, shift)| x + shift).collect();
    root.system().product(at.t, &other, &uncertainty, &mut residual);
    let mut mismatch = root.solve(residual);
    add_scaled(&mut mismatch, 1.0, &uncertainty);
    let derivatives: Vec<Vec<f64>> = forcings.into_iter().map(|forcing| root.solve(forcing)).collect();
    let moves = derivatives.iter().zip(&parameters).map(|(s, &p)| max_norm(s) * if p == 0.0 { 1.0 } else { p.abs() });
    // The size of a root at 0 is taken to be how far the parameters move it. That is vast, and means nothing, if `J` is singular
    // up to rounding.
    let largest_move = moves.fold(0.0, f64::max);
    let is_at_zero = max_norm(at.y) <= ZERO_WITHIN_UNCERTAINTIES * max_norm(&uncertainty) && !root.loses_digits();
    let size = if is_at_zero { largest_move } else { max_norm(at.y) };
    let spread = max_norm(&uncertainty);
    let is_unchanged =
        |i: usize| mismatch[i].abs() <= REGULAR * uncertainty[i].abs() + RELATIVE_ROUNDING * (at.y[i].abs() + spread);
    let is_regular = (0..n).all(is_unchanged) && spread <= REGULAR * size;
    Ok((is_regular && derivatives.iter().all(|s| all_finite(s))).then_some(derivatives))
}

/// The derivatives of a steady state that was reached from `y0`, if its Jacobian is singular only because `f` conserves linear
/// totals, whatever the parameters. Long steps of backward Euler keep those totals, and damp every other mode.
pub(crate) fn with_conserved_totals(
    f: &mut dyn Function,
    at: Point<'_>,
    y0: &[f64],
) -> Result<Option<Vec<Vec<f64>>>, Error> {
    let (n, parameters) = (y0.len(), f.parameter_values().to_vec());
    let mut root = Factored::new(f, at, None, LinearSolver::Auto)?;
    let mut rates = vec![0.0; n];
    root.system().magnitudes(&vec![1.0; n], &mut rates);
    let h = LONG_STEP / max_norm(&rates);
    if !h.is_finite() || root.system().factor(h).is_err() {
        return Ok(None);
    }
    // The sum of h W⁻ᵏ b over all k solves J s = -b. It exists only if b changes no total.
    let sum_series = |root: &mut Factored<'_>, mut term: Vec<f64>| {
        let (mut sum, mut last) = (vec![0.0; n], f64::INFINITY);
        for _ in 0..MAX_STEPS {
            term = root.solve(term);
            let size = h * max_norm(&term);
            // A negligible term that no longer shrinks is rounding error in a conserved total, and would add up.
            if size <= NEGLIGIBLE * max_norm(&sum)
                && (size == 0.0 || size > 0.1 * last || size <= RELATIVE_ROUNDING * max_norm(&sum))
            {
                return Some(sum);
            }
            add_scaled(&mut sum, h, &term);
            last = size;
        }
        None
    };
    let mut direction: Vec<f64> =
        parameters.iter().enumerate().map(|(j, &p)| pseudo_random(j) * if p == 0.0 { 1.0 } else { p }).collect();
    direction.resize(parameters.len() + n, 0.0);
    // The totals must be conserved away from the steady state too, so `f` and `∂f/∂p` are tried at `y0` and at a point
    // between, whose weights no symmetry of a model is likely to share.
    let between: Vec<f64> = y0.iter().zip(at.y).map(|(a, b)| 0.618 * a + 0.382 * b).collect();
    for y in [y0, &between] {
        let (mut rates, mut by_parameters) = (vec![0.0; n], vec![0.0; n]);
        root.system().rhs(at.t, y, &mut rates);
        root.system().derivative_along(at.t, y, &direction, &mut by_parameters);
        if sum_series(&mut root, rates).and(sum_series(&mut root, by_parameters)).is_none() {
            return Ok(None);
        }
    }
    Ok(root.by_parameters(at.y).into_iter().map(|forcing| sum_series(&mut root, forcing)).collect())
}
