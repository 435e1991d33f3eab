//! Whether the kept Jacobian still describes `f`.
//!
//! The iteration multiplies its error by `K = W⁻¹ γh (J - J_kept)`. Where stiffness has fallen away,
//! `K` has an eigenvalue near 1 and the corrections are tiny, however large the error. Other modes
//! can hide that from every norm of the corrections and the residuals, so it is looked for along a
//! direction `v` of its own. `J v` comes with the evaluation of `f`. Where a row of it has changed
//! enough to matter, `K` is measured by the power method.
//!
//! The state moves under error control, so a change that comes through it is measured again only once
//! it has outgrown the last. A change that comes through the time can be sudden, and is always measured.

use super::iteration::Stage;
use crate::base::context::{Context, Solve};
use crate::base::system::Breakdown;
use crate::base::vector;

/// At this contraction the error left is as large as the correction.
const SLOWEST_RATE: f64 = 0.5;
/// A change of `γh J` below this share of `M` cannot slow the iteration much.
const HARMLESS_SHARE: f64 = 0.05;
/// The power method stops once the direction could hold no more than this share of a mode with the
/// rate in question, or after this many steps.
const FAINT: f64 = 0.004;
/// The same for a change that comes through the time, which has no gradual onset to give it away.
const FAINT_IF_SUDDEN: f64 = 1e-5;
const MAX_POWERS: usize = 4;
/// So few powers do not bring a faint mode out from behind one that contracts more slowly than this.
const MASKING_RATE: f64 = 0.125;
/// A change that has been measured may grow by this, at the most, before it is measured again.
const LARGEST_GROWTH: f64 = 16.0;
/// The direction is drawn anew after this many evaluations, as the tolerances follow the state.
const LIFETIME: usize = 32;

/// How `f` compares with the kept Jacobian.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Finding {
    /// No mode contracts more slowly than this.
    Converges {
        rate: f64,
    },
    Stiffer,
    Softer,
}

/// Whether `J v` differs from the kept Jacobian's in a row whose residual could hide an error.
#[derive(Default)]
struct Rows {
    /// By more than is harmless.
    has_changed: bool,
    /// By more than the last measurement covers.
    has_outgrown: bool,
}

/// The Jacobian that the last correction was solved with.
struct Basis {
    /// Nothing for the kept one. A matrix-free solve takes its own, at this time and state.
    time: Option<f64>,
    state: Vec<f64>,
}

impl Basis {
    #[inline]
    fn times(&self, cx: &mut Context<'_>, v: &[f64], out: &mut [f64]) {
        match self.time {
            None => cx.system.kept_product(v, out),
            Some(t) => cx.product(t, &self.state, v, out),
        }
    }
}

pub(super) struct Probe {
    basis: Basis,
    /// About one tolerance in each component, with scrambled signs.
    direction: Vec<f64>,
    /// The evaluations that the direction has left.
    life: usize,
    /// How much of the scrambled sequence has been used.
    drawn: usize,
    /// The time of the kept Jacobian, or a later one at which it was found to hold.
    vetted_time: f64,
    /// That of the factorization.
    gamma_h: f64,
    /// `J_kept v` and `J v`.
    reference: Vec<f64>,
    product: Vec<f64>,
    /// How far each row of the two may differ harmlessly, and how far since the last measurement.
    harmless: Vec<f64>,
    measured: Vec<f64>,
    /// Successive powers of `K` times `v`.
    first: Vec<f64>,
    second: Vec<f64>,
    /// The most error for each unit of residual that the last measurement saw. A residual in a stiff row
    /// can stand for an error in a slow component.
    pub gain: f64,
    /// The weights of the rows of `F`; empty without a mass matrix.
    row_weights: Vec<f64>,
    has_weighed_rows: bool,
}

impl Probe {
    pub fn new(n: usize, has_mass: bool) -> Self {
        let vector = || vec![0.0; n];
        Self {
            basis: Basis { time: None, state: vector() },
            direction: vector(),
            life: 0,
            drawn: 0,
            vetted_time: 0.0,
            gamma_h: 0.0,
            reference: vector(),
            product: vector(),
            harmless: vector(),
            measured: vector(),
            first: vector(),
            second: vector(),
            gain: 0.0,
            row_weights: vec![0.0; if has_mass { n } else { 0 }],
            has_weighed_rows: false,
        }
    }

    /// `W` has been factored, with the Jacobian from the time `t`.
    pub fn matrix_is_new(&mut self, t: f64, gamma_h: f64) {
        (self.vetted_time, self.gamma_h, self.life, self.has_weighed_rows) = (t, gamma_h, 0, false);
    }

    /// Turns to the Jacobian that gave `step`, which led to `z`.
    #[inline]
    pub fn track_last_solve(&mut self, cx: &Context<'_>, t: f64, z: &[f64], step: &[f64]) {
        self.return_to_kept();
        if cx.properties.is_iterative && cx.system.was_matrix_free() {
            vector::subtract(&mut self.basis.state, z, step);
            (self.basis.time, self.life) = (Some(t), 0);
        }
    }

    #[inline]
    fn return_to_kept(&mut self) {
        if self.basis.time.take().is_some() {
            self.life = 0;
        }
    }

    #[inline]
    fn draw_if_spent(&mut self, cx: &mut Context<'_>) {
        if self.life > 0 {
            return;
        }
        (self.life, self.gain) = (LIFETIME, 0.0);
        for (i, (v, weight)) in (cx.comm().scatter()..).zip(self.direction.iter_mut().zip(cx.weights)) {
            *v = vector::scrambled(self.drawn.wrapping_add(i)) / weight;
        }
        self.drawn = self.drawn.wrapping_add(self.direction.len());
        self.basis.times(cx, &self.direction, &mut self.reference);
        let share = HARMLESS_SHARE / self.gamma_h.abs();
        vector::map(&mut self.harmless, [&self.direction; 2], |_, v, _| share * v.abs());
        if let Some(inverses) = cx.inverse_masses() {
            vector::map(&mut self.harmless, [inverses; 2], |harmless, inverse, _| harmless / inverse);
        }
        self.measured.copy_from_slice(&self.harmless);
    }

    /// Brings [`row_weights`](Self::row_weights) up to date. With constraints each is one over what an
    /// error of one tolerance can do to its row.
    #[inline]
    pub fn weigh_rows(&mut self, cx: &mut Context<'_>, gamma_h: f64, scratch: &mut [f64]) {
        let weights = &mut self.row_weights;
        if !cx.properties.has_constraints {
            if let Some(inverses) = cx.inverse_masses() {
                vector::map(weights, [inverses, cx.weights], |_, inverse, weight| inverse * weight);
            }
        } else if !std::mem::replace(&mut self.has_weighed_rows, true) {
            vector::map(&mut self.first, [cx.weights; 2], |_, weight, _| weight.recip());
            cx.system.magnitudes(&self.first, scratch);
            cx.system.mass_magnitudes(&self.first, weights);
            vector::map(weights, [scratch; 2], |mass, rate, _| 1.0 / (mass + gamma_h.abs() * rate + f64::MIN_POSITIVE));
        }
    }

    /// The weights that free a residual of its units.
    #[inline]
    pub fn row_weights<'a>(&'a self, cx: &'a Context<'_>) -> &'a [f64] {
        if cx.properties.has_mass { &self.row_weights } else { cx.weights }
    }

    /// Writes `f` at a point, and keeps `J v`.
    #[inline]
    pub fn evaluate(&mut self, cx: &mut Context<'_>, t: f64, z: &[f64], f: &mut [f64]) {
        self.draw_if_spent(cx);
        self.life -= 1;
        cx.rhs_and_product(t, z, &self.direction, f, &mut self.product);
    }

    #[inline]
    fn compare_rows(&self, cx: &Context<'_>, stage: &Stage<'_>, residual: &[f64]) -> Rows {
        let (inverses, mut rows) = (cx.inverse_masses(), Rows::default());
        for (i, residual) in residual.iter().enumerate() {
            let change = (self.product[i] - self.reference[i]).abs();
            let bound = residual.abs() * cx.weights[i] * inverses.map_or(1.0, |inverses| inverses[i]);
            rows.has_changed |= (bound > stage.tolerance) & (change > self.harmless[i]);
            rows.has_outgrown |= (bound > stage.tolerance) & (change > self.measured[i]);
        }
        Rows { has_changed: cx.comm().any(rows.has_changed), has_outgrown: cx.comm().any(rows.has_outgrown) }
    }

    /// Examines the point that was last evaluated. `change_met` is what the residual there shows of the change
    /// of `γh J` along the update, as a share of `M`.
    #[inline]
    pub fn examine(
        &mut self,
        cx: &mut Context<'_>,
        stage: &Stage<'_>,
        z: &[f64],
        residual: &[f64],
        change_met: f64,
        scratch: &mut [f64],
    ) -> Result<Finding, Breakdown> {
        let mut rows = self.compare_rows(cx, stage, residual);
        if !rows.has_changed && change_met > SLOWEST_RATE {
            // The direction has missed what the update met, so another is tried.
            self.life = 0;
            self.evaluate(cx, stage.t, z, scratch);
            rows = self.compare_rows(cx, stage, residual);
        }
        let is_sudden = rows.has_changed && self.depends_on_time(cx, stage.t, z, scratch);
        if is_sudden {
            // No allowance is lost, and another direction may hold what this one lacks.
            self.life = 0;
        } else if !rows.has_outgrown {
            return Ok(Finding::Converges { rate: 0.0 });
        }
        let faint = if is_sudden { FAINT_IF_SUDDEN } else { FAINT };
        let rate = self.measure(cx, [stage.solve_at(z); 2], SLOWEST_RATE, faint, scratch)?;
        if rate.abs() > SLOWEST_RATE {
            return Ok(if rate > 0.0 { Finding::Softer } else { Finding::Stiffer });
        }
        if is_sudden && rate.abs() > MASKING_RATE {
            return Ok(Finding::Softer);
        }
        if is_sudden {
            self.vetted_time = stage.t;
        }
        let growth = (SLOWEST_RATE / rate.abs()).min(LARGEST_GROWTH);
        vector::map(&mut self.measured, [&self.product, &self.reference], |_, new, kept| growth * (new - kept).abs());
        vector::add_scaled(&mut self.measured, 1.0, &self.harmless);
        Ok(Finding::Converges { rate: rate.abs() })
    }

    /// Whether a mode may be over `factor` times as stiff at the first point as at the second: a row of `J v`
    /// is, or the time has changed one by enough to hide such a mode behind a stiffer one.
    pub fn may_have_softened(
        &mut self,
        cx: &mut Context<'_>,
        [start, end]: [Solve<'_>; 2],
        factor: f64,
        scratch: &mut [f64],
    ) -> bool {
        self.evaluate(cx, start.t, start.y, scratch);
        cx.rhs_and_product(end.t, end.y, &self.direction, scratch, &mut self.first);
        let rows = || self.product.iter().zip(&self.first).zip(&self.harmless);
        if cx.comm().any(rows().any(|((then, now), harmless)| then.abs() > factor * (now.abs() + harmless))) {
            return true;
        }
        cx.comm().any(rows().any(|((then, now), harmless)| (then - now).abs() > factor * harmless)) && {
            cx.rhs_and_product(start.t, end.y, &self.direction, scratch, &mut self.second);
            cx.comm().any(self.first != self.second)
        }
    }

    /// Whether a mode was over `factor` times as stiff at `start` as where the Jacobian was `kept`.
    pub fn was_stiffer(
        &mut self,
        cx: &mut Context<'_>,
        [start, kept]: [Solve<'_>; 2],
        factor: f64,
        scratch: &mut [f64],
    ) -> Result<bool, Breakdown> {
        self.return_to_kept();
        self.evaluate(cx, start.t, start.y, scratch);
        let mut rows = self.product.iter().zip(&self.reference).zip(&self.harmless);
        let has_changed = cx.comm().any(rows.any(|((then, kept), harmless)| (then - kept).abs() > factor * harmless));
        let gain = self.gain;
        let was_stiffer = has_changed && self.measure(cx, [start, kept], factor, FAINT, scratch)? < -factor;
        self.gain = gain;
        Ok(was_stiffer)
    }

    fn depends_on_time(&mut self, cx: &mut Context<'_>, t: f64, z: &[f64], scratch: &mut [f64]) -> bool {
        self.basis.time.is_none() && t != self.vetted_time && !cx.varies_little_between(self.vetted_time, t) && {
            cx.rhs_and_product(self.vetted_time, z, &self.direction, scratch, &mut self.first);
            cx.comm().any(self.first != self.product)
        }
    }

    /// Multiplies `second` by `W⁻¹`, and returns its largest component, in tolerances.
    fn solve(&mut self, cx: &mut Context<'_>, matrix: Solve<'_>) -> Result<f64, Breakdown> {
        let residual = cx.comm().norm(&self.second, self.row_weights(cx));
        let matrix = if self.basis.time.is_some() { Solve { y: &self.basis.state, ..matrix } } else { matrix };
        cx.estimate(matrix, &mut self.second)?;
        self.gain = self.gain.max(cx.norm(&self.second) / residual);
        let sizes = self.second.iter().zip(cx.weights).map(|(b, weight)| (b * weight).abs());
        Ok(cx.comm().max(sizes.fold(0.0, f64::max)))
    }

    /// The leading eigenvalue of `K` at `point`, or less if it is far below `in_question`. An iterative
    /// solver takes `W` at `matrix`.
    fn measure(
        &mut self,
        cx: &mut Context<'_>,
        [point, matrix]: [Solve<'_>; 2],
        in_question: f64,
        faint: f64,
        scratch: &mut [f64],
    ) -> Result<f64, Breakdown> {
        let gamma_h = matrix.gamma_h;
        vector::map(&mut self.second, [&self.product, &self.reference], |_, new, kept| gamma_h * (new - kept));
        self.gain = 0.0;
        let mut rate = self.solve(cx, matrix)?;
        let (mut size, mut share) = (rate, rate / in_question);
        for _ in 1..MAX_POWERS {
            if share <= faint {
                break;
            }
            vector::set_scaled(&mut self.first, size.recip(), &self.second);
            cx.rhs_and_product(point.t, point.y, &self.first, scratch, &mut self.second);
            self.basis.times(cx, &self.first, scratch);
            vector::map(&mut self.second, [scratch; 2], |new, kept, _| gamma_h * (new - kept));
            size = self.solve(cx, matrix)?;
            rate = size.copysign(cx.dot(&self.first, &self.second));
            if size > in_question {
                break;
            }
            share *= size / in_question;
        }
        Ok(rate)
    }
}
