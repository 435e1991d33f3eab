//! ILU(0), the incomplete LU factorization with no fill (Saad, Iterative Methods for Sparse Linear Systems, section
//! 10.3.2).

use crate::pivot::invert_pivot;
use halode_integrators::base::breakdown::Breakdown;

/// A pivot below this share of the 1-norm of its row is replaced by that norm, as `W` may have zeros on its diagonal.
const MIN_PIVOT: f64 = 1e-14;
/// An unknown is a hub if it has more than this multiple of the mean number of neighbours.
const HUB_FACTOR: usize = 2;

/// Factors that keep the pattern of the matrix. Hubs are eliminated last: an early hub would couple all of its
/// neighbours, and all of that fill would be dropped.
#[derive(Debug, Clone, Default)]
pub struct IncompleteLu {
    /// The rows in the order of elimination.
    order: Vec<u32>,
    lower: Triangle,
    upper: Triangle,
    /// `1 / pivot` for each row.
    inverse_pivots: Vec<f64>,
    /// The index of each row in `order`.
    places: Vec<u32>,
    /// The position of each row's diagonal entry in the matrix.
    diagonals: Vec<u32>,
    /// The row that is being eliminated, as a dense vector. The columns outside its pattern collect the dropped fill.
    row: Vec<f64>,
}

/// The entries on one side of the diagonal, in the order of elimination.
#[derive(Debug, Clone, Default)]
struct Triangle {
    starts: Vec<usize>,
    columns: Vec<u32>,
    /// Where each entry lies in the matrix.
    positions: Vec<u32>,
    values: Vec<f64>,
}

impl Triangle {
    #[inline(always)]
    fn row(&self, place: usize) -> impl Iterator<Item = (usize, f64)> {
        let entries = self.starts[place]..self.starts[place + 1];
        self.columns[entries.clone()].iter().map(|&column| column as usize).zip(self.values[entries].iter().copied())
    }

    fn push_row(&mut self, positions: &[u32], columns: &[usize]) {
        self.positions.extend_from_slice(positions);
        self.columns.extend(positions.iter().map(|&position| columns[position as usize] as u32));
        self.starts.push(self.positions.len());
        self.values.resize(self.positions.len(), 0.0);
    }
}

impl IncompleteLu {
    /// Orders the unknowns, and allocates the factors. The pattern is given in compressed rows, and must hold its
    /// diagonal.
    pub fn analyse(&mut self, starts: &[usize], columns: &[usize]) {
        let n = starts.len() - 1;
        let mut degrees: Vec<usize> = starts.windows(2).map(|ends| ends[1] - ends[0]).collect();
        columns.iter().for_each(|&column| degrees[column] += 1);
        // A degree counts the entries of a row and its column, so its mean is `2 nnz / n`. The sort is stable, so only hubs move.
        let (mut order, hub_threshold): (Vec<u32>, _) =
            ((0..n as u32).collect(), HUB_FACTOR * 2 * columns.len() / n.max(1));
        order.sort_by_key(|&row| degrees[row as usize].max(hub_threshold));
        let mut places = vec![0; n];
        order.iter().enumerate().for_each(|(place, &row)| places[row as usize] = place as u32);
        let triangle = || Triangle { starts: vec![0], ..Triangle::default() };
        let (mut lower, mut upper, mut diagonals, mut positions) = (triangle(), triangle(), vec![0; n], Vec::new());
        for (place, &row) in order.iter().enumerate() {
            positions.clear();
            positions.extend(starts[row as usize] as u32..starts[row as usize + 1] as u32);
            let place_of = |position: &u32| places[columns[*position as usize]] as usize;
            positions.sort_unstable_by_key(place_of);
            let diagonal = positions.partition_point(|position| place_of(position) < place);
            diagonals[row as usize] = positions[diagonal];
            lower.push_row(&positions[..diagonal], columns);
            upper.push_row(&positions[diagonal + 1..], columns);
        }
        *self = Self { order, lower, upper, inverse_pivots: vec![0.0; n], places, diagonals, row: vec![0.0; n] };
    }

    /// Whether this is the pattern that was analysed.
    pub fn fits(&self, starts: &[usize], columns: &[usize]) -> bool {
        let n = self.order.len();
        let holds = |row: usize, position: u32, column: usize| {
            (starts[row]..starts[row + 1]).contains(&(position as usize)) && columns[position as usize] == column
        };
        (starts.len(), columns.len()) == (n + 1, n + self.lower.columns.len() + self.upper.columns.len())
            && self.order.iter().enumerate().all(|(place, &row)| {
                [&self.lower, &self.upper].into_iter().all(|side| {
                    (side.starts[place]..side.starts[place + 1])
                        .all(|at| holds(row as usize, side.positions[at], side.columns[at] as usize))
                })
            })
    }

    /// The number of multiplications in one factorization.
    pub fn multiplications(&self) -> f64 {
        let length = |place: usize| self.upper.starts[place + 1] - self.upper.starts[place];
        self.lower.columns.iter().map(|&column| length(self.places[column as usize] as usize) as f64).sum()
    }

    /// Factors the matrix with these values on the analysed pattern.
    pub fn factor(&mut self, values: &[f64]) -> Result<(), Breakdown> {
        let Self { order, lower, upper, inverse_pivots, places, diagonals, row: dense_row } = self;
        for (place, &row) in order.iter().enumerate() {
            let row = row as usize;
            dense_row[row] = values[diagonals[row] as usize];
            let mut size = dense_row[row].abs();
            for side in [&*lower, &*upper] {
                for at in side.starts[place]..side.starts[place + 1] {
                    let value = values[side.positions[at] as usize];
                    (dense_row[side.columns[at] as usize], size) = (value, size + value.abs());
                }
            }
            for at in lower.starts[place]..lower.starts[place + 1] {
                let earlier = lower.columns[at] as usize;
                let multiplier = dense_row[earlier] * inverse_pivots[earlier];
                lower.values[at] = multiplier;
                upper.row(places[earlier] as usize).for_each(|(column, value)| dense_row[column] -= multiplier * value);
            }
            for at in upper.starts[place]..upper.starts[place + 1] {
                upper.values[at] = dense_row[upper.columns[at] as usize];
            }
            inverse_pivots[row] =
                invert_pivot(if dense_row[row].abs() > MIN_PIVOT * size { dense_row[row] } else { size })?;
        }
        Ok(())
    }

    /// Overwrites `x` with `(L U)⁻¹ x`.
    pub fn solve(&mut self, x: &mut [f64]) {
        for (place, &row) in self.order.iter().enumerate() {
            let row = row as usize;
            x[row] = self.lower.row(place).fold(x[row], |sum, (column, value)| sum - value * x[column]);
        }
        for (place, &row) in self.order.iter().enumerate().rev() {
            let row = row as usize;
            let known: f64 = self.upper.row(place).map(|(column, value)| value * x[column]).sum();
            x[row] = (x[row] - known) * self.inverse_pivots[row];
        }
    }
}
