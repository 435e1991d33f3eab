//! Whole Jacobians, dense or by coloured columns.
//!
//! An analytic Jacobian comes first, then automatic differentiation. Differences serve plain
//! closures, and points where an exact derivative is infinite or undefined.

use super::{Differentiator, Function, JacobianEntries, Point};
use crate::ad::{Dual, LANES};
use crate::sparsity::{self, Colouring, Pattern};
use halode_integrators::Breakdown;
use halode_integrators::internal::all_finite;

fn finite_or_zero(x: f64) -> f64 {
    if x.is_finite() { x } else { 0.0 }
}

impl Differentiator {
    /// Returns whether the function has an analytic Jacobian, and it is finite.
    fn try_analytic(
        &mut self,
        f: &mut dyn Function,
        at: Point<'_>,
        pattern: Option<&Pattern>,
        values: &mut [f64],
    ) -> Result<bool, Breakdown> {
        let mut entries = JacobianEntries::new(at.y.len(), pattern, values);
        let is_given = f.analytic_jacobian(at.t, at.y, &mut entries);
        if entries.stray.is_some() {
            self.stray_entry = entries.stray;
            return Err(Breakdown::BadJacobian);
        }
        Ok(is_given && all_finite(values))
    }

    /// Writes `J` by columns.
    #[inline]
    pub fn dense_jacobian(&mut self, f: &mut dyn Function, at: Point<'_>, values: &mut [f64]) -> Result<(), Breakdown> {
        let n = at.y.len();
        let is_done = if let Some(generic) = f.generic() {
            self.duals.load(at.y.iter().map(|&y| Dual::constant(y)));
            for (pass, columns) in values.chunks_mut(LANES * n).enumerate() {
                let seeded = pass * LANES..n.min((pass + 1) * LANES);
                for (lane, input) in self.duals.input[seeded.clone()].iter_mut().enumerate() {
                    input.lanes = UNIT_LANES[lane];
                }
                generic.duals(at.t, &self.duals.input, &mut self.duals.output);
                for (lane, input) in self.duals.input[seeded].iter_mut().enumerate().take(LANES) {
                    input.lanes = [0.0; LANES];
                    columns[lane * n..]
                        .iter_mut()
                        .zip(&self.duals.output)
                        .for_each(|(entry, f)| *entry = f.lanes[lane]);
                }
            }
            all_finite(values)
        } else {
            self.try_analytic(f, at, None, values)?
        };
        if !is_done {
            self.dense_differences(f, at, values);
        }
        Ok(())
    }

    fn dense_differences(&mut self, f: &mut dyn Function, at: Point<'_>, values: &mut [f64]) {
        f.call(at.t, at.y, &mut self.centre);
        self.shifted.load(at.y.iter().copied());
        for (j, column) in values.chunks_exact_mut(at.y.len()).enumerate() {
            let increment = self.increment(j, at.y[j]);
            self.shifted.input[j] += increment;
            f.call(at.t, &self.shifted.input, column);
            self.shifted.input[j] = at.y[j];
            let inverse = increment.recip();
            column
                .iter_mut()
                .zip(&self.centre)
                .for_each(|(entry, centre)| *entry = finite_or_zero((*entry - centre) * inverse));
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
            if !work.try_analytic(f, at, Some(&self.pattern), &mut self.values)? {
                self.differences(f, at, work);
            }
            return Ok(false);
        };
        work.duals.load(at.y.iter().map(|&y| Dual::constant(y)));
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
            generic.duals(at.t, &work.duals.input, &mut work.duals.output);
            for entry in entries {
                self.values[entry.position as usize] =
                    work.duals.output[entry.row as usize].lanes[usize::from(entry.lane) % LANES];
            }
        }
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
            self.differences(f, at, work);
        }
        Ok(false)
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

    fn differences(&mut self, f: &mut dyn Function, at: Point<'_>, work: &mut Differentiator) {
        f.call(at.t, at.y, &mut work.centre);
        work.shifted.load(at.y.iter().copied());
        for colour in 0..self.colouring.count {
            for (j, &y) in at.y.iter().enumerate() {
                work.shifted.input[j] =
                    if self.colouring.of_column[j] == colour { y + work.increment(j, y) } else { y };
            }
            f.call(at.t, &work.shifted.input, &mut work.shifted.output);
            for entry in self.passes[colour / LANES].iter().filter(|entry| usize::from(entry.lane) == colour % LANES) {
                let (position, row) = (entry.position as usize, entry.row as usize);
                let j = self.pattern.columns()[position];
                self.values[position] =
                    finite_or_zero((work.shifted.output[row] - work.centre[row]) / (work.shifted.input[j] - at.y[j]));
            }
        }
    }
}
