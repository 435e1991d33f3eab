//! Tests whether the Jacobian `J₀` in the iteration matrix still describes `f`. `docs/convergence.md` has the derivation.
//!
//! The iteration multiplies its error by `K = W⁻¹ γh (J - J₀)`. If a mode has lost its stiffness since `J₀` was evaluated, `K`
//! has an eigenvalue near 1, and other modes can hide that from every norm of the corrections and the residuals. So the probe
//! compares `J v` with `J₀ v` for a pseudorandom direction `v`. If a row has changed enough to matter, the power method
//! estimates the dominant eigenvalue of `K`.
//!
//! If `J` drifts because the state moves, error control makes the drift gradual. The eigenvalue is then estimated again only
//! when `(J - J₀) v` exceeds a bound that was set at the last estimate. If `J` has changed through the time, the change can be
//! sudden, and the eigenvalue is estimated at each check.

use super::eigenvalue::{Eigenvalue, PowerIteration};
use super::iteration::Stage;
use super::row_weights::RowWeights;
use crate::base::breakdown::Breakdown;
use crate::base::context::{Context, Solve};
use crate::base::vector;

/// The largest `|λ(K)|` that is accepted. At this rate, the error that an iteration leaves is as large as its correction.
const MAX_RATE: f64 = 0.5;
/// A change in a row of `γh J v` below this share of that row of `M v` cannot slow the iteration much.
const HARMLESS_SHARE: f64 = 0.05;
/// The power method stops once a mode with the eigenvalue in question could make up no more than this share of `v`.
const NEGLIGIBLE_SHARE: f64 = 0.004;
/// The stricter value of `NEGLIGIBLE_SHARE` for a change through the time, which no earlier check could have seen coming.
const NEGLIGIBLE_SHARE_IN_TIME: f64 = 1e-5;
/// The most products with `K` in one estimate.
const MAX_POWERS: usize = 4;
/// A mode with a larger `|λ(K)|` than this can still hide a small component of a slower mode after `MAX_POWERS` products.
const MASKING_RATE: f64 = 0.125;
/// After an estimate, `(J - J₀) v` may grow by at most this factor before the next.
const MAX_CHANGE_GROWTH: f64 = 16.0;
/// The direction is drawn again after this many products, because the tolerances that scale it move with the state.
const DIRECTION_LIFETIME: usize = 32;

/// How `f` compares with `J₀`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Finding {
    /// Every mode contracts by this factor or better. It is 0 if `J` has changed too little for an estimate to be made.
    Converges { rate: f64 },
    /// Some mode is much stiffer than in `J₀`, so the corrections are too large.
    Stiffer,
    /// Some mode is, or may be, much less stiff than in `J₀`, so the corrections are too small.
    LessStiff,
}

/// How far `J v` differs from `J₀ v`, in the rows whose residual is large enough to hide an error.
struct Change {
    exceeds_harmless: bool,
    exceeds_allowed: bool,
}

/// `J₀`: the Jacobian with which the last correction was computed.
struct SolvedJacobian {
    /// `None` for the system's stored Jacobian. A matrix-free solve uses the Jacobian at this time and at `state`.
    time: Option<f64>,
    state: Vec<f64>,
}

impl SolvedJacobian {
    #[inline]
    fn times(&self, cx: &mut Context<'_>, v: &[f64], out: &mut [f64]) {
        match self.time {
            None => cx.system.kept_product(v, out),
            Some(t) => cx.product(t, &self.state, v, out),
        }
    }
}

pub(super) struct Probe {
    jacobian: SolvedJacobian,
    /// `v`: from a half to one tolerance in each component, with pseudorandom signs.
    direction: Vec<f64>,
    /// The products that remain until `v` is drawn again.
    uses_left: usize,
    /// The position in the pseudorandom sequence.
    drawn: usize,
    /// The time of `J₀`, or a later time at which `J₀` passed the test.
    verified_time: f64,
    /// The `γh` of the factorization.
    gamma_h: f64,
    /// `J₀ v`.
    old_product: Vec<f64>,
    /// `J v`.
    product: Vec<f64>,
    /// The difference between the two products that is harmless in each row.
    harmless: Vec<f64>,
    /// The difference in each row that the last estimate of `λ(K)` covers.
    allowed: Vec<f64>,
    work: [Vec<f64>; 2],
    gain: f64,
    row_weights: RowWeights,
}

impl Probe {
    pub fn new(n: usize, has_mass: bool) -> Self {
        let vector = || vec![0.0; n];
        Self {
            jacobian: SolvedJacobian { time: None, state: vector() },
            direction: vector(),
            uses_left: 0,
            drawn: 0,
            verified_time: 0.0,
            gamma_h: 0.0,
            old_product: vector(),
            product: vector(),
            harmless: vector(),
            allowed: vector(),
            work: [vector(), vector()],
            gain: 0.0,
            row_weights: RowWeights::new(n, has_mass),
        }
    }

    /// Notes that `W` has been factored, with the Jacobian from the time `t`.
    pub fn note_factorization(&mut self, t: f64, gamma_h: f64) {
        (self.verified_time, self.gamma_h, self.uses_left) = (t, gamma_h, 0);
        self.row_weights.invalidate();
    }

    /// The largest `‖W⁻¹ r‖ / ‖r‖` that the last estimate met. It can exceed 1, where a residual in a stiff row stands for an
    /// error in a slow component.
    pub fn gain(&self) -> f64 {
        self.gain
    }

    /// The weights of the rows of `F`, brought up to date.
    #[inline]
    pub fn row_weights<'a>(&'a mut self, cx: &'a mut Context<'_>, gamma_h: f64, scratch: &mut [f64]) -> &'a [f64] {
        self.row_weights.update(cx, gamma_h, [&mut self.work[0], scratch]);
        self.row_weights.get(cx)
    }

    /// Takes as `J₀` the Jacobian that gave `step`, which led to `z`.
    #[inline]
    pub fn track_last_solve(&mut self, cx: &Context<'_>, t: f64, z: &[f64], step: &[f64]) {
        self.use_stored_jacobian();
        if cx.properties.is_iterative && cx.system.was_matrix_free() {
            vector::subtract(&mut self.jacobian.state, z, step);
            (self.jacobian.time, self.uses_left) = (Some(t), 0);
        }
    }

    #[inline]
    fn use_stored_jacobian(&mut self) {
        if self.jacobian.time.take().is_some() {
            self.uses_left = 0;
        }
    }

    fn draw_direction(&mut self, cx: &mut Context<'_>) {
        (self.uses_left, self.gain) = (DIRECTION_LIFETIME, 0.0);
        for (i, (v, weight)) in (cx.comm().random_offset()..).zip(self.direction.iter_mut().zip(cx.weights)) {
            *v = vector::pseudo_random(self.drawn.wrapping_add(i)) / weight;
        }
        self.drawn = self.drawn.wrapping_add(self.direction.len());
        self.jacobian.times(cx, &self.direction, &mut self.old_product);
        let share = HARMLESS_SHARE / self.gamma_h.abs();
        vector::map(&mut self.harmless, [&self.direction; 2], |_, v, _| share * v.abs());
        if let Some(inverses) = cx.inverse_masses() {
            vector::map(&mut self.harmless, [inverses; 2], |harmless, inverse, _| harmless / inverse);
        }
        self.allowed.copy_from_slice(&self.harmless);
    }

    /// Writes `f(t, z)`, and keeps `J v` from the same pass.
    #[inline]
    pub fn evaluate(&mut self, cx: &mut Context<'_>, t: f64, z: &[f64], f: &mut [f64]) {
        if self.uses_left == 0 {
            self.draw_direction(cx);
        }
        self.uses_left -= 1;
        cx.rhs_and_product(t, z, &self.direction, f, &mut self.product);
    }

    #[inline]
    fn compare_rows(&self, cx: &Context<'_>, stage: &Stage<'_>, residual: &[f64]) -> Change {
        let (inverses, mut exceeds_harmless, mut exceeds_allowed) = (cx.inverse_masses(), false, false);
        for (i, residual) in residual.iter().enumerate() {
            let change = (self.product[i] - self.old_product[i]).abs();
            let bound = residual.abs() * cx.weights[i] * inverses.map_or(1.0, |inverses| inverses[i]);
            exceeds_harmless |= (bound > stage.tolerance) & (change > self.harmless[i]);
            exceeds_allowed |= (bound > stage.tolerance) & (change > self.allowed[i]);
        }
        Change { exceeds_harmless: cx.comm().any(exceeds_harmless), exceeds_allowed: cx.comm().any(exceeds_allowed) }
    }

    /// Compares `J₀` with the Jacobian at `z`, the point that was last [evaluated](Self::evaluate). `observed_change` is the size
    /// of `γh M⁻¹ (J - J₀)` along the last update, as the residual shows it.
    #[inline]
    pub fn examine(
        &mut self,
        cx: &mut Context<'_>,
        stage: &Stage<'_>,
        z: &[f64],
        residual: &[f64],
        observed_change: f64,
        scratch: &mut [f64],
    ) -> Result<Finding, Breakdown> {
        let mut change = self.compare_rows(cx, stage, residual);
        if !change.exceeds_harmless && observed_change > MAX_RATE {
            // `J` has changed along the update but not along `v`, so another `v` is tried.
            self.uses_left = 0;
            self.evaluate(cx, stage.t, z, scratch);
            change = self.compare_rows(cx, stage, residual);
        }
        let is_in_time = change.exceeds_harmless && self.has_changed_in_time(cx, stage.t, z, scratch);
        if is_in_time {
            // `allowed` is of no use now, so a new `v` loses nothing, and it may contain a mode that this one lacks.
            self.uses_left = 0;
        } else if !change.exceeds_allowed {
            return Ok(Finding::Converges { rate: 0.0 });
        }
        let negligible = if is_in_time { NEGLIGIBLE_SHARE_IN_TIME } else { NEGLIGIBLE_SHARE };
        let eigenvalue;
        (eigenvalue, self.gain) =
            self.estimate_eigenvalue(cx, [stage.solve_at(z); 2], MAX_RATE, negligible, scratch)?;
        let rate = eigenvalue.modulus;
        if rate > MAX_RATE {
            return Ok(if eigenvalue.is_negative() { Finding::Stiffer } else { Finding::LessStiff });
        }
        if is_in_time && rate > MASKING_RATE {
            return Ok(Finding::LessStiff);
        }
        if is_in_time {
            self.verified_time = stage.t;
        }
        let growth = (MAX_RATE / rate).min(MAX_CHANGE_GROWTH);
        vector::map(&mut self.allowed, [&self.product, &self.old_product], |_, new, old| growth * (new - old).abs());
        vector::add_scaled(&mut self.allowed, 1.0, &self.harmless);
        Ok(Finding::Converges { rate })
    }

    /// Whether a mode may be over `factor` times as stiff at `start` as at `end`. That is so if a row of `J v` has fallen by
    /// `factor`. It is also so if a row has changed and `J` depends on the time, as a stiffer mode may then hide the fall.
    pub fn may_have_lost_stiffness(
        &mut self,
        cx: &mut Context<'_>,
        [start, end]: [Solve<'_>; 2],
        factor: f64,
        scratch: &mut [f64],
    ) -> bool {
        self.evaluate(cx, start.t, start.y, scratch);
        let [at_end, at_earlier_time] = &mut self.work;
        cx.rhs_and_product(end.t, end.y, &self.direction, scratch, at_end);
        let rows = || self.product.iter().zip(&*at_end).zip(&self.harmless);
        if cx.comm().any(rows().any(|((then, now), harmless)| then.abs() > factor * (now.abs() + harmless))) {
            return true;
        }
        cx.comm().any(rows().any(|((then, now), harmless)| (then - now).abs() > factor * harmless)) && {
            cx.rhs_and_product(start.t, end.y, &self.direction, scratch, at_earlier_time);
            cx.comm().any(at_end != at_earlier_time)
        }
    }

    /// Whether `K` at `start` has an eigenvalue below `-factor`. Some mode was then over `factor` times as stiff there as in the
    /// stored Jacobian, which was evaluated at `stored`.
    pub fn was_stiffer(
        &mut self,
        cx: &mut Context<'_>,
        [start, stored]: [Solve<'_>; 2],
        factor: f64,
        scratch: &mut [f64],
    ) -> Result<bool, Breakdown> {
        self.use_stored_jacobian();
        self.evaluate(cx, start.t, start.y, scratch);
        let mut rows = self.product.iter().zip(&self.old_product).zip(&self.harmless);
        if !cx.comm().any(rows.any(|((then, old), harmless)| (then - old).abs() > factor * harmless)) {
            return Ok(false);
        }
        let (eigenvalue, _) = self.estimate_eigenvalue(cx, [start, stored], factor, NEGLIGIBLE_SHARE, scratch)?;
        Ok(eigenvalue.is_negative() && eigenvalue.modulus > factor)
    }

    /// Whether `J v` at the state `z` differs between `verified_time` and `t`.
    fn has_changed_in_time(&mut self, cx: &mut Context<'_>, t: f64, z: &[f64], scratch: &mut [f64]) -> bool {
        self.jacobian.time.is_none() && t != self.verified_time && !cx.varies_little_between(self.verified_time, t) && {
            cx.rhs_and_product(self.verified_time, z, &self.direction, scratch, &mut self.work[0]);
            cx.comm().any(self.work[0] != self.product)
        }
    }

    /// The dominant eigenvalue of `K` at `point`, and the [gain](Self::gain) of `W⁻¹`. An iterative solver takes `W` at `matrix`.
    ///
    /// The power method starts from `v`, in the maximum norm. It stops once the modulus exceeds `threshold`, or once
    /// `‖Kᵏ v‖ / thresholdᵏ` is `negligible`, since that bounds the part of `v` in any mode above the threshold.
    fn estimate_eigenvalue(
        &mut self,
        cx: &mut Context<'_>,
        [point, matrix]: [Solve<'_>; 2],
        threshold: f64,
        negligible: f64,
        scratch: &mut [f64],
    ) -> Result<(Eigenvalue, f64), Breakdown> {
        let Self { jacobian, row_weights, work: [next, start], .. } = self;
        let matrix = if jacobian.time.is_some() { Solve { y: &jacobian.state, ..matrix } } else { matrix };
        let mut gain = 0.0f64;
        // Overwrites `J x` with `K x`, given `J₀ x`, and returns the norm of the result.
        let mut finish_product = |cx: &mut Context<'_>, product: &mut [f64], old_product: &[f64]| {
            vector::map(product, [old_product; 2], |new, old, _| matrix.gamma_h * (new - old));
            let residual = cx.comm().norm(product, row_weights.get(cx));
            cx.estimate(matrix, product)?;
            gain = gain.max(cx.norm(product) / residual);
            let sizes = product.iter().zip(cx.weights).map(|(x, weight)| (x * weight).abs());
            Ok::<_, Breakdown>(cx.comm().max(sizes.fold(0.0, f64::max)))
        };
        start.copy_from_slice(&self.product);
        let mut eigenvalue = Eigenvalue::from_modulus(finish_product(cx, start, &self.old_product)?);
        let (mut powers, mut share) = (PowerIteration::new([next, start]), eigenvalue.modulus / threshold);
        for _ in 1..MAX_POWERS {
            if share <= negligible {
                break;
            }
            powers.normalize(eigenvalue.modulus);
            let size = powers.step(|x, product| {
                cx.rhs_and_product(point.t, point.y, x, scratch, product);
                jacobian.times(cx, x, scratch);
                finish_product(cx, product, scratch)
            })?;
            eigenvalue = powers.real_eigenvalue(cx, size);
            if size > threshold {
                break;
            }
            share *= size / threshold;
        }
        Ok((eigenvalue, gain))
    }
}
