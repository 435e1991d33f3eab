//! Smoothing on a rank's block.
//!
//! The blocks smooth at once, each with the others' values from before. That leaves a residual in the layers at the cuts, which
//! would cost half as many iterations again. A sweep within those layers, with the same pivots, takes it out.

use super::{Cuts, Smoother};
use crate::multigrid::stencil::{Coupling, Stencil};

/// Both sides of a cut sweep at once, and would overshoot with the whole residual.
const SHARE: f64 = 0.7;

impl Smoother {
    /// As [`relax`](Self::relax), for a block. It spoils `b`.
    pub fn relax_block(&mut self, stencil: &Stencil, b: &mut [f64], x: &mut [f64], has_guess: bool) {
        let gamma_h = self.gamma_h;
        let term = |entry: f64, x: f64| gamma_h * entry * x;
        if has_guess {
            stencil.add_seams(x, b, term);
        }
        let before: Vec<_> = stencil.block.cut_axes().filter(|_| has_guess).map(|axis| stencil.ends(axis, x)).collect();
        self.relax(stencil, b, x, has_guess);
        for (number, axis) in stencil.block.cut_axes().enumerate() {
            let mut changes = stencil.ends(axis, x);
            let pairs = changes.iter_mut().flatten().zip(before.get(number).into_iter().flatten().flatten());
            pairs.for_each(|(after, before)| *after -= before);
            let mut ends = stencil.across_seams(axis, changes, |entry, x| SHARE * term(entry, x));
            for (is_upper, end) in [false, true]
                .into_iter()
                .zip(&mut ends)
                .filter(|&(is_upper, _)| stencil.block.is_joined(axis, is_upper))
            {
                self.solve_in_layer(stencil, axis, if is_upper { stencil.shape.points[axis] - 1 } else { 0 }, end);
            }
            stencil.add_to_ends(axis, &ends, x);
        }
    }

    /// Overwrites a residual in one layer with what the factors make of it there.
    fn solve_in_layer(&self, stencil: &Stencil, axis: usize, layer: usize, x: &mut [f64]) {
        let (shape, m, cuts) = (stencil.shape, stencil.species, Cuts::of(stencil.shape));
        let (mut plane, lines, [length, _]) = (shape, shape.lines(axis), cuts.lengths(m));
        plane.points[axis] = 1;
        let steps: Vec<[usize; 3]> = plane.axes().map(|other| [other, plane.step(other), shape.step(other)]).collect();
        let (mut cells, mut sums) = (Vec::with_capacity(lines), vec![0.0; m]);
        shape.for_each_line(axis, layer, |_, cell| cells.push(cell));
        // Adds the inverse of a pivot times `sums`, and clears those.
        let add_solved = |line: usize, sums: &mut [f64], x: &mut [f64]| {
            let number = if cuts.count == 1 { 0 } else { cells[line] / cuts.own };
            let slab = cuts.slab(stencil, self.gamma_h, number);
            let inverses = &self.inverses[number * length + cells[line] - slab.start..];
            for (j, sum) in sums.iter_mut().map(std::mem::take).enumerate() {
                (0..m).for_each(|i| x[i * lines + line] += inverses[(i * m + j) * slab.cells] * sum);
            }
        };
        // A face that is not there has no slopes.
        for (line, &cell) in cells.iter().enumerate() {
            (0..m).for_each(|i| sums[i] = std::mem::take(&mut x[i * lines + line]));
            for &[other, near, step] in steps.iter().filter(|[_, near, _]| *near <= line) {
                for Coupling { row, column, axes } in &stencil.couplings {
                    sums[*row] += self.gamma_h * axes[other].forward[cell - step] * x[column * lines + line - near];
                }
            }
            add_solved(line, &mut sums, x);
        }
        for (line, &cell) in cells.iter().enumerate().rev() {
            for &[other, near, _] in steps.iter().filter(|[_, near, _]| line + near < lines) {
                for Coupling { row, column, axes } in &stencil.couplings {
                    sums[*row] += self.gamma_h * axes[other].backward[cell] * x[column * lines + line + near];
                }
            }
            add_solved(line, &mut sums, x);
        }
    }
}
