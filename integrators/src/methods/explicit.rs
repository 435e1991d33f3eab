//! The explicit pair, which also measures the stiffness that it meets.

use super::{Accepted, Engine, Fidelity, Limit, Step, controller};
use crate::base::context::Context;
use crate::base::polynomial::Polynomial;
use crate::base::system::Breakdown;
use crate::base::vector::{self, Rows};
use crate::nonlinear::StageSolver;
use crate::nonlinear::eigenvalue::{self, Eigenvalue};
use halode_tableaus::TSIT5;

const STAGES: usize = TSIT5.c.len();
const POWER: f64 = TSIT5.order as f64;
/// The error that the next step aims at.
const TARGET_ERROR: f64 = 0.3;
/// The weight of the last error but one, which steadies a step that stability holds (Hairer and Wanner, section IV.2).
const PI_GAIN: f64 = 0.2;
/// `log₂` of the fall that is not taken for a trend.
const TREND_SLACK: f64 = 0.1;
/// The stiffness is measured at every this many steps, unless there is a sign of it or the step grows by the second.
const ESTIMATE_INTERVAL: usize = 4;
const ESTIMATE_GROWTH: f64 = 1.5;
/// The step grows no further than the first `|hλ|`, and fails beyond the second. The error test alone would let a component
/// below its `atol` swing.
const MAX_H_LAMBDA: f64 = 3.2;
const UNSTABLE_H_LAMBDA: f64 = 4.0;
/// Two stages that are closer than this share of the state show only noise.
const MIN_STAGE_DISTANCE: f64 = 100.0 * f64::EPSILON;
/// A mode holds the step if `|hλ|` is above the first of these, and the slope changes this much more slowly than the mode.
const MIN_H_LAMBDA: f64 = 0.25;
const TIME_SCALE_RATIO: f64 = 30.0;
/// Or whatever the slope does, from here on.
const BOUNDARY_H_LAMBDA: f64 = 2.8;
/// A mode at its edge moves the slope by up to this many tolerances a step.
const SLOPE_NOISE: f64 = 100.0;

pub(super) struct ExplicitEngine {
    /// The slope at each stage. The last is the first of the next step.
    slopes: Rows,
    has_stepped: bool,
    h: f64,
    /// The last accepted step, and `log₂` of the ratio that its error alone asked for.
    last: Option<(f64, f64)>,
    steps_since_estimate: usize,
    /// As last measured, or 0 if it was too small to be felt.
    h_lambda: f64,
    limit: Limit,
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

    /// `|hλ|`. The last two stages share their time, so their slopes differ by `J` times their own difference.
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
        let turn = cx.distance(last, &self.slopes[0]) / slope_norm;
        if h_lambda > BOUNDARY_H_LAMBDA || h_lambda > TIME_SCALE_RATIO * turn {
            Limit::Stiffness { reach: h_lambda, turn: if slope_norm * self.h.abs() > SLOPE_NOISE { turn } else { 0.0 } }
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
        // A step that is falling is expected to go on so (Gustafsson, 1994).
        let ratio = controller::bounded_ratio(match self.last.replace((self.h, log_ratio.min(1.0))) {
            Some((h, last)) => ((1.0 - 0.75 * PI_GAIN) * log_ratio - PI_GAIN * last)
                .min(2.0 * log_ratio - last + controller::log2(self.h / h) + TREND_SLACK),
            None => log_ratio,
        });
        self.limit = self.find_limit(cx);
        Ok(match self.limit {
            _ if accepted.was_retried => ratio.min(1.0),
            Limit::Stiffness { reach, .. } => ratio.min((MAX_H_LAMBDA / reach).max(0.8)),
            _ => ratio,
        })
    }

    fn reject(&mut self, _: &Context<'_>, error: f64, _: f64) -> f64 {
        controller::bounded_ratio(controller::log_ratio(error, TARGET_ERROR, POWER))
    }

    fn limit(&self) -> Limit {
        self.limit
    }

    fn interpolant(&self, y: &[f64], out: &mut Polynomial) -> Fidelity {
        let coefficients = out.reset(TSIT5.dense.len());
        coefficients[0].copy_from_slice(y);
        for (power, weights) in TSIT5.dense.iter().enumerate() {
            vector::combine(&mut coefficients[power + 1], &scaled(weights, self.h), self.slopes.all());
        }
        Fidelity::Controlled
    }
}
