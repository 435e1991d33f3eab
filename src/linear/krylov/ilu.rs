//! Incomplete LU (Saad, Iterative Methods for Sparse Linear Systems, section 10.3.2).

use super::{IterationMatrix, Preconditioner};
use halode_integrators::Breakdown;

/// Incomplete LU with no fill: the factors keep the pattern of the matrix.
#[derive(Debug, Clone, Default)]
pub struct Ilu0 {
    starts: Vec<usize>,
    columns: Vec<usize>,
    /// With one over each pivot on the diagonal.
    factors: Vec<f64>,
    diagonals: Vec<usize>,
    /// The position of each column in the row at hand, if it is there.
    positions: Vec<usize>,
}

/// A pivot below this share of its row is replaced: the matrix may have zeros on its diagonal.
const LEAST_PIVOT: f64 = 1e-14;

fn refill<T: Copy>(list: &mut Vec<T>, items: &[T]) {
    list.clear();
    list.extend_from_slice(items);
}

impl Preconditioner for Ilu0 {
    fn needs_matrix(&self) -> bool {
        true
    }

    fn set_up(&mut self, matrix: &IterationMatrix<'_>) -> Result<(), Breakdown> {
        let matrix = matrix.entries().ok_or(Breakdown::BadJacobian)?;
        let Self { starts, columns, factors, diagonals, positions } = self;
        refill(starts, matrix.indptr().raw_storage());
        refill(columns, matrix.indices());
        refill(factors, matrix.data());
        diagonals.clear();
        positions.clear();
        positions.resize(matrix.rows(), usize::MAX);
        for row in 0..matrix.rows() {
            let entries = starts[row]..starts[row + 1];
            entries.clone().for_each(|position| positions[columns[position]] = position);
            let (diagonal, size) =
                (positions[row], factors[entries.clone()].iter().map(|entry| entry.abs()).sum::<f64>());
            for position in entries.start..diagonal {
                let earlier = columns[position];
                let multiplier = factors[position] * factors[diagonals[earlier]];
                factors[position] = multiplier;
                for above in diagonals[earlier] + 1..starts[earlier + 1] {
                    if entries.contains(&positions[columns[above]]) {
                        factors[positions[columns[above]]] -= multiplier * factors[above];
                    }
                }
            }
            let pivot = if factors[diagonal].abs() > LEAST_PIVOT * size { factors[diagonal] } else { size };
            factors[diagonal] = crate::linear::dense::invert_pivot(pivot)?;
            diagonals.push(diagonal);
        }
        Ok(())
    }

    fn apply(&mut self, x: &mut [f64]) {
        let product = |x: &[f64], from: usize, to: usize| -> f64 {
            self.columns[from..to].iter().zip(&self.factors[from..to]).map(|(&column, entry)| entry * x[column]).sum()
        };
        for (row, &diagonal) in self.diagonals.iter().enumerate() {
            x[row] -= product(x, self.starts[row], diagonal);
        }
        for (row, &diagonal) in self.diagonals.iter().enumerate().rev() {
            x[row] = (x[row] - product(x, diagonal + 1, self.starts[row + 1])) * self.factors[diagonal];
        }
    }
}
