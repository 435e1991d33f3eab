//! Sparse Jacobians by colouring (Curtis, Powell and Reid, 1974): columns that share no row have one colour, and are found by one
//! directional derivative.
//!
//! If `f` takes a branch that the pattern lacks, columns of one colour are confused silently. So one spare lane computes `J v` for a
//! fixed `v`, and that is compared with the product by the matrix that was found.

use super::{UNIT_LANES, store};
use crate::model::adapters::{Function, Generic};
use crate::model::derivatives::{Differentiator, Point};
use halode_expr::dual::LANES;
use halode_linalg::colouring::Colouring;
use halode_linalg::pattern::Pattern;

/// An entry of the Jacobian: its position in the pattern, and the row and the lane of the output that hold it.
#[derive(Clone, Copy)]
struct Entry {
    position: u32,
    row: u32,
    lane: u8,
}

pub(super) struct Coloured {
    colouring: Colouring,
    /// The entries that each pass of [`LANES`] colours yields.
    passes: Vec<Vec<Entry>>,
    /// The `v` of the spare lane.
    check_direction: Vec<f64>,
}

/// A component of `v`, between 1 and 2. It is a hash of the column, so that no two are alike.
fn check_component(column: usize) -> f64 {
    1.0 + f64::from((column as u32).wrapping_mul(0x9E37_79B9)) / 2f64.powi(32)
}

impl Coloured {
    pub fn new(pattern: &Pattern) -> Self {
        let colouring = Colouring::of(pattern);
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
        Self { colouring, passes, check_direction: (0..pattern.width()).map(check_component).collect() }
    }

    pub fn colours(&self) -> usize {
        self.colouring.count
    }

    /// Writes the entries of the Jacobian at the state that the caller has loaded into `work.duals`.
    #[inline(always)]
    pub fn run_passes<const ONLY_NON_FINITE: bool>(
        &self,
        f: &mut dyn Generic,
        t: f64,
        work: &mut Differentiator,
        values: &mut [f64],
    ) {
        work.jacobian_passes += self.passes.len();
        for (pass, entries) in self.passes.iter().enumerate() {
            for (input, &colour) in work.duals.input.iter_mut().zip(&self.colouring.of_column) {
                input.lanes = UNIT_LANES[colour.wrapping_sub(pass * LANES).min(LANES)];
            }
            if pass + 1 == self.passes.len() {
                work.duals
                    .input
                    .iter_mut()
                    .zip(&self.check_direction)
                    .for_each(|(input, &check_component)| input.lanes[LANES - 1] = check_component);
            }
            f.duals(t, &work.duals.input, &mut work.duals.output);
            for entry in entries {
                let value = work.duals.output[entry.row as usize].lanes[usize::from(entry.lane) % LANES];
                store::<ONLY_NON_FINITE>(&mut values[entry.position as usize], value);
            }
        }
    }

    /// The largest relative difference in any row between the spare lane of the last pass and `J v`.
    pub fn disagreement(&self, pattern: &Pattern, values: &[f64], work: &Differentiator) -> f64 {
        let rows = work.duals.output.iter().enumerate().map(|(row, f)| {
            let exact = f.lanes[LANES - 1];
            let (mut product, mut size) = (0.0, exact.abs());
            for (&column, value) in pattern.row(row).iter().zip(&values[pattern.range(row)]) {
                product += value * self.check_direction[column];
                size += value.abs();
            }
            (product - exact).abs() / size
        });
        rows.fold(0.0, f64::max)
    }

    /// Replaces the entries that are not finite by differences over `multiple` times the increment of each component.
    pub fn replace_by_differences(
        &self,
        f: &mut dyn Function,
        at: Point<'_>,
        multiple: f64,
        work: &mut Differentiator,
        (pattern, values): (&Pattern, &mut [f64]),
    ) {
        work.domain.call(f, at.t, at.y, &mut work.f_at_point);
        work.jacobian_passes += 1;
        work.shifted.load(at.y.iter().copied());
        for colour in 0..self.colouring.count {
            let entries =
                || self.passes[colour / LANES].iter().filter(|entry| usize::from(entry.lane) == colour % LANES);
            if entries().all(|entry| values[entry.position as usize].is_finite()) {
                continue;
            }
            for (j, &y) in at.y.iter().enumerate() {
                let is_moved = self.colouring.of_column[j] == colour;
                work.shifted.input[j] = if is_moved { y + multiple * work.increment(j, y) } else { y };
            }
            work.domain.call(f, at.t, &work.shifted.input, &mut work.shifted.output);
            work.jacobian_passes += 1;
            for entry in entries() {
                let (position, row) = (entry.position as usize, entry.row as usize);
                let j = pattern.columns()[position];
                let quotient = (work.shifted.output[row] - work.f_at_point[row]) / (work.shifted.input[j] - at.y[j]);
                store::<true>(&mut values[position], quotient);
            }
        }
    }
}
