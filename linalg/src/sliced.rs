//! A sparse matrix laid out for fast products: the sliced ELLPACK format, SELL-C-σ (Kreutzer, Hager, Wellein, Fehske
//! and Bishop, 2014).
//!
//! The rows are sorted by length and grouped in slices. The sums of a slice's rows are independent, so the processor
//! overlaps them.

use crate::pattern::Pattern;

/// The rows in a slice.
const ROWS: usize = 4;

struct Slice {
    rows: [u32; ROWS],
    /// Where the slice ends in `columns` and `values`.
    end: usize,
}

/// A copy of a square sparse matrix, for products only.
pub struct Sliced {
    slices: Vec<Slice>,
    /// A short row is padded with zeros on the diagonal, and a short slice with its last row.
    columns: Vec<[u32; ROWS]>,
    values: Vec<[f64; ROWS]>,
}

impl Sliced {
    /// Lays out a matrix of zeros with this pattern.
    pub fn new(pattern: &Pattern) -> Self {
        let mut order: Vec<u32> = (0..pattern.height() as u32).collect();
        order.sort_by_key(|&row| pattern.row(row as usize).len());
        let (mut slices, mut columns) = (Vec::new(), Vec::with_capacity(pattern.len() / ROWS + pattern.longest_row()));
        for chunk in order.chunks(ROWS) {
            let rows: [u32; ROWS] = std::array::from_fn(|lane| chunk[lane.min(chunk.len() - 1)]);
            let lists = rows.map(|row| pattern.row(row as usize));
            let column = |lane: usize, k: usize| lists[lane].get(k).map_or(rows[lane], |&column| column as u32);
            columns.extend((0..lists[ROWS - 1].len()).map(|k| std::array::from_fn(|lane| column(lane, k))));
            slices.push(Slice { rows, end: columns.len() });
        }
        Self { slices, values: vec![[0.0; ROWS]; columns.len()], columns }
    }

    /// Copies in the values. `pattern` must be the one given to [`new`](Self::new).
    pub fn load(&mut self, pattern: &Pattern, values: &[f64]) {
        let mut start = 0;
        for &Slice { rows, end } in &self.slices {
            for (lane, row) in rows.into_iter().enumerate() {
                let own = self.values[start..end].iter_mut();
                own.zip(&values[pattern.range(row as usize)]).for_each(|(own, &value)| own[lane] = value);
            }
            start = end;
        }
    }

    /// `out = A x`.
    pub fn times(&self, x: &[f64], out: &mut [f64]) {
        let mut start = 0;
        for &Slice { rows, end } in &self.slices {
            let mut sums = [0.0; ROWS];
            for (columns, values) in self.columns[start..end].iter().zip(&self.values[start..end]) {
                sums = std::array::from_fn(|lane| sums[lane] + values[lane] * x[columns[lane] as usize]);
            }
            rows.into_iter().zip(sums).for_each(|(row, sum)| out[row as usize] = sum);
            start = end;
        }
    }
}
