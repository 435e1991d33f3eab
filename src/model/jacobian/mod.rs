//! Whole Jacobians: dense ones, and what they share with [`sparse`] ones.
//!
//! A generic function is differentiated exactly, by colouring or by a recording. A closure gives its analytic Jacobian if it has one.
//! Each entry that is then infinite, undefined or missing is replaced on its own, so that the other entries stay exact.

pub(crate) mod choice;
mod coloured;
mod recording;
pub(crate) mod sparse;

use super::adapters::{Function, Generic};
use super::derivatives::{Differentiator, Point};
use super::entries::JacobianEntries;
use halode_expr::dual::{Dual, LANES};
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::linear::JacobianSource;
use halode_integrators::base::vector::all_finite;
use halode_linalg::pattern::Pattern;

/// The storage of a Jacobian, and the ways to replace its entries that are not finite.
trait Entries {
    fn values(&mut self) -> &mut [f64];
    /// Replaces them by the exact derivatives at another point.
    fn replace_by_nearby_derivatives(&mut self, f: &mut dyn Generic, nearby: Point<'_>, work: &mut Differentiator);
    /// Replaces them by differences over `multiple` times the increment of each component.
    fn replace_by_differences(&mut self, f: &mut dyn Function, at: Point<'_>, multiple: f64, work: &mut Differentiator);

    /// Tries in turn: the exact derivative one increment away, a forward difference, a backward difference in case the forward one
    /// left the domain, and zero.
    #[cold]
    fn replace_non_finite(&mut self, f: &mut dyn Function, at: Point<'_>, work: &mut Differentiator) {
        if let Some(generic) = f.generic() {
            let mut nearby = std::mem::take(&mut work.f_at_point);
            nearby.iter_mut().zip(at.y).enumerate().for_each(|(j, (nearby, &y))| *nearby = y + work.increment(j, y));
            self.replace_by_nearby_derivatives(generic, Point { y: &nearby, ..at }, work);
            work.f_at_point = nearby;
        }
        for multiple in [1.0, -1.0] {
            if all_finite(self.values()) {
                return;
            }
            self.replace_by_differences(f, at, multiple, work);
        }
        self.values().iter_mut().for_each(|entry| store::<true>(entry, 0.0));
    }
}

/// A dense Jacobian, by columns.
impl Entries for [f64] {
    fn values(&mut self) -> &mut [f64] {
        self
    }

    fn replace_by_nearby_derivatives(&mut self, f: &mut dyn Generic, nearby: Point<'_>, work: &mut Differentiator) {
        work.dense_derivatives::<true>(f, nearby, self);
    }

    fn replace_by_differences(
        &mut self,
        f: &mut dyn Function,
        at: Point<'_>,
        multiple: f64,
        work: &mut Differentiator,
    ) {
        work.dense_differences(f, at, multiple, self);
    }
}

/// Stores `value`. With `ONLY_NON_FINITE`, a finite entry is kept.
#[inline(always)]
fn store<const ONLY_NON_FINITE: bool>(entry: &mut f64, value: f64) {
    if !(ONLY_NON_FINITE && entry.is_finite()) {
        *entry = value;
    }
}

impl Differentiator {
    /// Writes the analytic Jacobian. If the function has none, all entries become NaN, so that differences replace them.
    fn try_analytic(
        &mut self,
        f: &mut dyn Function,
        at: Point<'_>,
        pattern: Option<&Pattern>,
        values: &mut [f64],
    ) -> Result<(), Breakdown> {
        let mut entries = JacobianEntries::new(at.y.len(), pattern, values);
        let is_given = f.analytic_jacobian(at.t, at.y, &mut entries);
        if entries.stray.is_some() {
            self.stray_entry = entries.stray;
            return Err(Breakdown::BadJacobian);
        }
        self.source = if is_given { JacobianSource::Analytic } else { JacobianSource::Differences };
        if !is_given {
            values.fill(f64::NAN);
        }
        Ok(())
    }

    /// Writes `J` by columns.
    #[inline]
    pub fn dense_jacobian(&mut self, f: &mut dyn Function, at: Point<'_>, values: &mut [f64]) -> Result<(), Breakdown> {
        if let Some(generic) = f.generic() {
            self.dense_derivatives::<false>(generic, at, values);
        } else {
            self.try_analytic(f, at, None, values)?;
        }
        if !all_finite(values) {
            values.replace_non_finite(f, at, self);
        }
        Ok(())
    }

    /// Writes the exact Jacobian, from the recording if there is one, and else four columns at a time.
    #[inline(always)]
    fn dense_derivatives<const ONLY_NON_FINITE: bool>(
        &mut self,
        f: &mut dyn Generic,
        at: Point<'_>,
        values: &mut [f64],
    ) {
        let n = at.y.len();
        if self.method.is_recording()
            && let Some(recording) = self.method.record(f, at.t, at.y, &mut self.jacobian_passes)
        {
            if !ONLY_NON_FINITE {
                values.fill(0.0);
            }
            recording.entries().for_each(|((i, j), value)| store::<ONLY_NON_FINITE>(&mut values[j * n + i], value));
            self.source = JacobianSource::Recorded;
            return;
        }
        self.source = JacobianSource::Coloured;
        self.jacobian_passes += n.div_ceil(LANES);
        self.duals.load(at.y.iter().map(|&y| Dual::constant(y)));
        for (pass, columns) in values.chunks_mut(LANES * n).enumerate() {
            let seeded = pass * LANES..n.min((pass + 1) * LANES);
            for (lane, input) in self.duals.input[seeded.clone()].iter_mut().enumerate() {
                input.lanes = UNIT_LANES[lane];
            }
            f.duals(at.t, &self.duals.input, &mut self.duals.output);
            for (lane, input) in self.duals.input[seeded].iter_mut().enumerate().take(LANES) {
                input.lanes = [0.0; LANES];
                let column = columns[lane * n..].iter_mut().zip(&self.duals.output);
                column.for_each(|(entry, f)| store::<ONLY_NON_FINITE>(entry, f.lanes[lane]));
            }
        }
    }

    /// Replaces the entries that are not finite by differences, with one call of `f` for each column that has any.
    fn dense_differences(&mut self, f: &mut dyn Function, at: Point<'_>, multiple: f64, values: &mut [f64]) {
        self.domain.call(f, at.t, at.y, &mut self.f_at_point);
        self.jacobian_passes += 1;
        self.shifted.load(at.y.iter().copied());
        for (j, column) in values.chunks_exact_mut(at.y.len()).enumerate().filter(|(_, column)| !all_finite(column)) {
            self.shifted.input[j] += multiple * self.increment(j, at.y[j]);
            self.domain.call(f, at.t, &self.shifted.input, &mut self.shifted.output);
            self.jacobian_passes += 1;
            let inverse = (std::mem::replace(&mut self.shifted.input[j], at.y[j]) - at.y[j]).recip();
            for ((entry, shifted), f_at_point) in column.iter_mut().zip(&self.shifted.output).zip(&self.f_at_point) {
                store::<true>(entry, (shifted - f_at_point) * inverse);
            }
        }
    }
}

/// The unit vector of each lane, and then the zero vector.
const UNIT_LANES: [[f64; LANES]; LANES + 1] =
    [[1.0, 0.0, 0.0, 0.0], [0.0, 1.0, 0.0, 0.0], [0.0, 0.0, 1.0, 0.0], [0.0, 0.0, 0.0, 1.0], [0.0; LANES]];
