//! Tsit5, an explicit Runge-Kutta pair of orders 5 and 4.
//!
//! It also estimates `|hλ|`, where `λ` is the dominant eigenvalue of the Jacobian. That keeps its steps stable, and tells the choice
//! of method when the problem has become stiff.

use super::{Accepted, Engine, InterpolantAccuracy, Limit, Step, controller};
use crate::base::breakdown::Breakdown;
use crate::base::context::Context;
use crate::base::polynomial::Polynomial;
use crate::base::vector::{self, Rows};
use crate::nonlinear::StageSolver;
use crate::nonlinear::eigenvalue::{self, Eigenvalue};
use halode_tableaus::TSIT5;

const STAGES: usize = TSIT5.c.len();
/// The error estimate is proportional to this power of `h`.
const POWER: f64 = TSIT5.order as f64;
/// The error that the next step aims at.
const TARGET_ERROR: f64 = 0.3;
/// The weight of the previous error in the PI controller, which steadies a step that stability limits (Hairer and Wanner,
/// section IV.2).
const PI_GAIN: f64 = 0.2;
/// The predictive controller is relaxed by this, in `log₂` of the ratio, so that a slight fall is not taken for a trend.
const TREND_SLACK: f64 = 0.1;
/// While there is no sign of stiffness, `|hλ|` is estimated once in this many steps.
const ESTIMATE_INTERVAL: usize = 4;
/// `|hλ|` is also estimated whenever the step size has grown by this factor.
const ESTIMATE_GROWTH: f64 = 1.5;
/// A stability-limited step is kept to this `|hλ|`, just inside the stability region.
const MAX_H_LAMBDA: f64 = 3.2;
/// A step beyond this `|hλ|` is rejected. The error test alone would let a component below its `atol` oscillate and grow.
const UNSTABLE_H_LAMBDA: f64 = 4.0;
/// If the last two stages are closer than this share of the state, their difference is rounding error and gives no estimate.
const MIN_STAGE_DISTANCE: f64 = 100.0 * f64::EPSILON;
/// An estimate of `|hλ|` below this is no sign of stiffness.
const MIN_H_LAMBDA: f64 = 0.25;
/// The step is stability-limited if the dominant mode is this many times faster than the relative change of `y'`.
const TIME_SCALE_RATIO: f64 = 30.0;
/// Beyond this `|hλ|` the step is stability-limited, however fast `y'` changes.
const BOUNDARY_H_LAMBDA: f64 = 2.8;
/// A mode on the stability boundary disturbs `h y'` by up to this many tolerances. A smaller `h y'` may be nothing else.
const SLOPE_NOISE: f64 = 100.0;

pub(super) struct ExplicitEngine {
    /// `y'` at each stage. The last stage is also the first of the next step.
    slopes: Rows,
    /// The last attempt was accepted, and its last stage has not yet been moved to the first.
    has_stepped: bool,
    /// The size of the last attempt.
    h: f64,
    /// The size of the last accepted step, and `log₂` of the ratio that its error alone asked for.
    last: Option<(f64, f64)>,
    steps_since_estimate: usize,
    /// The last estimate of `|hλ|`, or 0 if it was no sign of stiffness.
    h_lambda: f64,
    limit: Limit,
    /// The argument of `f`. After an attempt, that of the last stage but one.
    point: Vec<f64>,
    estimate: Vec<f64>,
}

#[inline]
fn scaled(weights: &[f64], h: f64) -> [f64; STAGES] {
    std::array::from_fn(|j| weights.get(j).map_or(0.0, |weight| h * weight))
}

impl ExplicitEngine {
    pub fn new(n: usize) -> Self {
        Self {
            slopes: Rows::new(STAGES, n),
            has_stepped: false,
            h: 0.0,
            last: None,
            steps_since_estimate: 0,
            h_lambda: 0.0,
            limit: Limit::Accuracy,
            point: vec![0.0; n],
            estimate: vec![0.0; n],
        }
    }

    /// Estimates `|hλ|` from the last two stages, which share their time. Returns 0 if there is no sign of stiffness.
    fn estimate_h_lambda(&self, cx: &Context<'_>, y_new: &[f64]) -> f64 {
        let slopes = [&self.slopes[STAGES - 1], &self.slopes[STAGES - 2]];
        let (Eigenvalue { modulus: h_lambda, .. }, distance) =
            eigenvalue::from_secant(cx, self.h, [y_new, &self.point], slopes);
        if h_lambda > MIN_H_LAMBDA && distance > MIN_STAGE_DISTANCE * cx.norm(y_new) { h_lambda } else { 0.0 }
    }

    fn find_limit(&self, cx: &Context<'_>) -> Limit {
        let (h_lambda, last) = (self.h_lambda, &self.slopes[STAGES - 1]);
        if h_lambda == 0.0 {
            return Limit::Accuracy;
        }
        let slope_norm = cx.norm(last);
        let slope_change = cx.distance(last, &self.slopes[0]) / slope_norm;
        if h_lambda > BOUNDARY_H_LAMBDA || h_lambda > TIME_SCALE_RATIO * slope_change {
            Limit::Stability {
                h_lambda,
                slope_change: if slope_norm * self.h.abs() > SLOPE_NOISE { slope_change } else { 0.0 },
            }
        } else {
            Limit::Accuracy
        }
    }
}

impl Engine for ExplicitEngine {
    fn restart(&mut self, _: &mut Context<'_>, _: f64, _: &[f64], slope: &[f64]) {
        self.slopes[0].copy_from_slice(slope);
        (self.has_stepped, self.last, self.limit) = (false, None, Limit::Accuracy);
    }

    fn first_error_power(&self) -> f64 {
        POWER
    }

    fn attempt(
        &mut self,
        cx: &mut Context<'_>,
        _: &mut StageSolver<'_>,
        step: &Step<'_>,
        y_new: &mut [f64],
    ) -> Result<f64, Breakdown> {
        if std::mem::take(&mut self.has_stepped) {
            self.slopes.all_mut().copy_within((STAGES - 1) * y_new.len().., 0);
        }
        self.h = step.h;
        for i in 1..STAGES {
            let (point, (earlier, slope)) =
                (if i + 1 < STAGES { &mut self.point[..] } else { &mut *y_new }, self.slopes.split(i));
            vector::advance(point, step.y, step.h, TSIT5.a[i], earlier);
            cx.rhs(step.t + TSIT5.c[i] * step.h, point, slope);
            if cx.properties.has_mass {
                cx.system.solve_mass(slope);
            }
        }
        vector::combine(&mut self.estimate, TSIT5.error, self.slopes.all());
        let error = step.h.abs() * cx.norm(&self.estimate);
        self.steps_since_estimate += 1;
        let skips_estimate = self.h_lambda == 0.0
            && self.steps_since_estimate < ESTIMATE_INTERVAL
            && self.last.is_some_and(|(h, _)| step.h / h < ESTIMATE_GROWTH);
        if skips_estimate || error > 1.0 || error.is_nan() {
            return Ok(error);
        }
        (self.h_lambda, self.steps_since_estimate) = (self.estimate_h_lambda(cx, y_new), 0);
        // An unstable step reports the error that makes the controller shrink it to a stable size.
        Ok(if self.h_lambda > UNSTABLE_H_LAMBDA {
            (self.h_lambda / UNSTABLE_H_LAMBDA).powi(TSIT5.order as i32).min(1e4)
        } else {
            error
        })
    }

    fn accept(
        &mut self,
        cx: &mut Context<'_>,
        step: &Step<'_>,
        y_new: &[f64],
        accepted: Accepted,
    ) -> Result<f64, Breakdown> {
        if accepted.was_clipped {
            let slope = &mut self.slopes[STAGES - 1];
            cx.rhs(step.t + step.h, y_new, slope);
            cx.system.solve_mass(slope);
            if !vector::all_finite(slope) {
                return Err(Breakdown::NotFinite);
            }
        }
        self.has_stepped = true;
        let log_ratio = controller::log_ratio(accepted.error, TARGET_ERROR, POWER);
        // The PI controller, or the predictive one, which expects a shrinking step to go on shrinking (Gustafsson, 1994).
        let ratio = controller::bounded_ratio(match self.last.replace((self.h, log_ratio.min(1.0))) {
            Some((h, last)) => ((1.0 - 0.75 * PI_GAIN) * log_ratio - PI_GAIN * last)
                .min(2.0 * log_ratio - last + controller::log2(self.h / h) + TREND_SLACK),
            None => log_ratio,
        });
        self.limit = self.find_limit(cx);
        Ok(match self.limit {
            _ if accepted.was_retried => ratio.min(1.0),
            Limit::Stability { h_lambda, .. } => ratio.min((MAX_H_LAMBDA / h_lambda).max(0.8)),
            _ => ratio,
        })
    }

    fn reject(&mut self, _: &Context<'_>, error: f64, _: f64) -> f64 {
        controller::bounded_ratio(controller::log_ratio(error, TARGET_ERROR, POWER))
    }

    fn limit(&self) -> Limit {
        self.limit
    }

    fn interpolant(&self, y: &[f64], out: &mut Polynomial) -> InterpolantAccuracy {
        let coefficients = out.reset(TSIT5.dense.len());
        coefficients[0].copy_from_slice(y);
        for (power, weights) in TSIT5.dense.iter().enumerate() {
            vector::combine(&mut coefficients[power + 1], &scaled(weights, self.h), self.slopes.all());
        }
        InterpolantAccuracy::Controlled
    }
}
