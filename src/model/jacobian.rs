//! Whole Jacobians, dense or by coloured columns.
//!
//! An analytic Jacobian comes first, then automatic differentiation. Each entry that is infinite or
//! undefined is mended alone, by the first way that gives a number.

use super::{Differentiator, Function, Generic, JacobianEntries, Point};
use crate::ad::{Dual, LANES};
use crate::sparsity::{self, Colouring, Pattern};
use halode_integrators::Breakdown;
use halode_integrators::internal::all_finite;

/// The storage of a Jacobian, and the ways to fill in its entries that are not finite.
trait Entries {
    fn values(&mut self) -> &mut [f64];
    /// From the point that `work.duals` holds.
    fn mend_by_duals(&mut self, f: &mut dyn Generic, t: f64, work: &mut Differentiator);
    /// From differences over `multiple` increments.
    fn mend_by_differences(&mut self, f: &mut dyn Function, at: Point<'_>, multiple: f64, work: &mut Differentiator);

    /// Tries the exact derivative an increment away, a difference, one that steps back from the edge of a
    /// domain, and in the end zero.
    #[cold]
    fn mend(&mut self, f: &mut dyn Function, at: Point<'_>, work: &mut Differentiator) {
        if let Some(generic) = f.generic() {
            work.load_nearby(at.y);
            self.mend_by_duals(generic, at.t, work);
        }
        for multiple in [1.0, -1.0] {
            if all_finite(self.values()) {
                return;
            }
            self.mend_by_differences(f, at, multiple, work);
        }
        self.values().iter_mut().for_each(|entry| store::<true>(entry, 0.0));
    }
}

/// A dense Jacobian, by columns.
impl Entries for [f64] {
    fn values(&mut self) -> &mut [f64] {
        self
    }

    fn mend_by_duals(&mut self, f: &mut dyn Generic, t: f64, work: &mut Differentiator) {
        work.dense_passes::<true>(f, t, self);
    }

    fn mend_by_differences(&mut self, f: &mut dyn Function, at: Point<'_>, multiple: f64, work: &mut Differentiator) {
        work.dense_differences(f, at, multiple, self);
    }
}

/// Stores `value`; when mending, only over an entry that is not finite.
#[inline(always)]
fn store<const MENDS: bool>(entry: &mut f64, value: f64) {
    if !(MENDS && entry.is_finite()) {
        *entry = value;
    }
}

impl Differentiator {
    /// Leaves NaN everywhere if the function has no analytic Jacobian.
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
        if !is_given {
            values.fill(f64::NAN);
        }
        Ok(())
    }

    /// Loads `duals` with the point an increment away.
    fn load_nearby(&mut self, y: &[f64]) {
        for (j, &y) in y.iter().enumerate() {
            self.duals.input[j] = Dual::constant(y + self.increment(j, y));
        }
    }

    /// Writes `J` by columns.
    #[inline]
    pub fn dense_jacobian(&mut self, f: &mut dyn Function, at: Point<'_>, values: &mut [f64]) -> Result<(), Breakdown> {
        if let Some(generic) = f.generic() {
            self.duals.load(at.y.iter().map(|&y| Dual::constant(y)));
            self.dense_passes::<false>(generic, at.t, values);
        } else {
            self.try_analytic(f, at, None, values)?;
        }
        if !all_finite(values) {
            values.mend(f, at, self);
        }
        Ok(())
    }

    #[inline(always)]
    fn dense_passes<const MENDS: bool>(&mut self, f: &mut dyn Generic, t: f64, values: &mut [f64]) {
        let n = self.duals.input.len();
        for (pass, columns) in values.chunks_mut(LANES * n).enumerate() {
            let seeded = pass * LANES..n.min((pass + 1) * LANES);
            for (lane, input) in self.duals.input[seeded.clone()].iter_mut().enumerate() {
                input.lanes = UNIT_LANES[lane];
            }
            f.duals(t, &self.duals.input, &mut self.duals.output);
            for (lane, input) in self.duals.input[seeded].iter_mut().enumerate().take(LANES) {
                input.lanes = [0.0; LANES];
                let column = columns[lane * n..].iter_mut().zip(&self.duals.output);
                column.for_each(|(entry, f)| store::<MENDS>(entry, f.lanes[lane]));
            }
        }
    }

    fn dense_differences(&mut self, f: &mut dyn Function, at: Point<'_>, multiple: f64, values: &mut [f64]) {
        self.domain.call(f, at, &mut self.centre);
        self.shifted.load(at.y.iter().copied());
        for (j, column) in values.chunks_exact_mut(at.y.len()).enumerate().filter(|(_, column)| !all_finite(column)) {
            self.shifted.input[j] += multiple * self.increment(j, at.y[j]);
            self.domain.call(f, Point { y: &self.shifted.input, ..at }, &mut self.shifted.output);
            let inverse = (std::mem::replace(&mut self.shifted.input[j], at.y[j]) - at.y[j]).recip();
            for ((entry, shifted), centre) in column.iter_mut().zip(&self.shifted.output).zip(&self.centre) {
                store::<true>(entry, (shifted - centre) * inverse);
            }
        }
    }
}

/// The seed of each lane, and then that of none.
const UNIT_LANES: [[f64; LANES]; LANES + 1] =
    [[1.0, 0.0, 0.0, 0.0], [0.0, 1.0, 0.0, 0.0], [0.0, 0.0, 1.0, 0.0], [0.0, 0.0, 0.0, 1.0], [0.0; LANES]];

/// A Jacobian on a pattern that grows if the function takes a branch that the pattern missed.
pub(crate) struct SparseJacobian {
    pub pattern: Pattern,
    pub values: Vec<f64>,
    colouring: Colouring,
    /// The entries that each pass of [`LANES`] colours yields.
    passes: Vec<Vec<Entry>>,
    /// The direction of the spare lane.
    probes: Vec<f64>,
    /// The relative disagreement of the check that is put down to rounding.
    slack: f64,
}

#[derive(Clone, Copy)]
struct Entry {
    position: u32,
    row: u32,
    lane: u8,
}

/// A fixed direction with no two components alike.
fn probe(column: usize) -> f64 {
    1.0 + f64::from((column as u32).wrapping_mul(0x9E37_79B9)) / 2f64.powi(32)
}

impl SparseJacobian {
    pub fn new(pattern: Pattern) -> Self {
        let colouring = Colouring::of(&pattern);
        // One lane more than there are colours: the spare one checks the pattern.
        let mut passes = vec![Vec::new(); (colouring.count + 1).div_ceil(LANES)];
        for (position, (row, column)) in pattern.entries().enumerate() {
            let colour = colouring.of_column[column];
            passes[colour / LANES].push(Entry {
                position: position as u32,
                row: row as u32,
                lane: (colour % LANES) as u8,
            });
        }
        let probes = (0..pattern.width()).map(probe).collect();
        Self { values: vec![0.0; pattern.len()], probes, pattern, colouring, passes, slack: 1e-9 }
    }

    pub fn colours(&self) -> usize {
        self.colouring.count
    }

    /// Evaluates the Jacobian. Returns whether the pattern grew.
    pub fn update(
        &mut self,
        f: &mut dyn Function,
        at: Point<'_>,
        work: &mut Differentiator,
    ) -> Result<bool, Breakdown> {
        let Some(generic) = f.generic() else {
            work.try_analytic(f, at, Some(&self.pattern), &mut self.values)?;
            if !all_finite(&self.values) {
                self.mend(f, at, work);
            }
            return Ok(false);
        };
        work.duals.load(at.y.iter().map(|&y| Dual::constant(y)));
        self.run_passes::<false>(generic, at.t, work);
        let disagreement = self.disagreement(&work.duals.output);
        if disagreement > self.slack {
            let grown = self.pattern.union(&sparsity::detect(generic, at).map_err(|_| Breakdown::TooLarge)?);
            if grown.len() > self.pattern.len() {
                *self = Self::new(grown);
                return self.update(f, at, work).map(|_| true);
            }
            self.slack = (4.0 * disagreement).min(1e-3);
        }
        if !all_finite(&self.values) {
            self.mend(f, at, work);
        }
        Ok(false)
    }

    #[inline(always)]
    fn run_passes<const MENDS: bool>(&mut self, f: &mut dyn Generic, t: f64, work: &mut Differentiator) {
        for (pass, entries) in self.passes.iter().enumerate() {
            for (input, &colour) in work.duals.input.iter_mut().zip(&self.colouring.of_column) {
                input.lanes = UNIT_LANES[colour.wrapping_sub(pass * LANES).min(LANES)];
            }
            if pass + 1 == self.passes.len() {
                work.duals
                    .input
                    .iter_mut()
                    .zip(&self.probes)
                    .for_each(|(input, &probe)| input.lanes[LANES - 1] = probe);
            }
            f.duals(t, &work.duals.input, &mut work.duals.output);
            for entry in entries {
                let value = work.duals.output[entry.row as usize].lanes[usize::from(entry.lane) % LANES];
                store::<MENDS>(&mut self.values[entry.position as usize], value);
            }
        }
    }

    /// The worst relative difference between the spare lane and the stored `J` times its direction.
    fn disagreement(&self, output: &[Dual]) -> f64 {
        let rows = output.iter().enumerate().map(|(row, f)| {
            let exact = f.lanes[LANES - 1];
            let (mut product, mut size) = (0.0, exact.abs());
            for (&column, value) in self.pattern.row(row).iter().zip(&self.values[self.pattern.range(row)]) {
                product += value * self.probes[column];
                size += value.abs();
            }
            (product - exact).abs() / size
        });
        rows.fold(0.0, f64::max)
    }
}

impl Entries for SparseJacobian {
    fn values(&mut self) -> &mut [f64] {
        &mut self.values
    }

    fn mend_by_duals(&mut self, f: &mut dyn Generic, t: f64, work: &mut Differentiator) {
        self.run_passes::<true>(f, t, work);
    }

    fn mend_by_differences(&mut self, f: &mut dyn Function, at: Point<'_>, multiple: f64, work: &mut Differentiator) {
        work.domain.call(f, at, &mut work.centre);
        work.shifted.load(at.y.iter().copied());
        for colour in 0..self.colouring.count {
            for (j, &y) in at.y.iter().enumerate() {
                let is_moved = self.colouring.of_column[j] == colour;
                work.shifted.input[j] = if is_moved { y + multiple * work.increment(j, y) } else { y };
            }
            work.domain.call(f, Point { y: &work.shifted.input, ..at }, &mut work.shifted.output);
            for entry in self.passes[colour / LANES].iter().filter(|entry| usize::from(entry.lane) == colour % LANES) {
                let (position, row) = (entry.position as usize, entry.row as usize);
                let j = self.pattern.columns()[position];
                let slope = (work.shifted.output[row] - work.centre[row]) / (work.shifted.input[j] - at.y[j]);
                store::<true>(&mut self.values[position], slope);
            }
        }
    }
}
