//! Column colouring of a sparse Jacobian. Columns that share no row get one colour, and a single directional derivative
//! then yields all the columns of that colour (Curtis, Powell and Reid, 1974).

use crate::pattern::Pattern;

/// A row counts as long if the square of its length exceeds this multiple of the entries of the whole matrix.
const LONG: usize = 16;

/// A colour for each column, such that no two columns of one colour have an entry in the same row.
#[derive(Debug)]
pub struct Colouring {
    /// The colour of each column, counted from 0.
    pub of_column: Vec<usize>,
    /// The number of colours.
    pub count: usize,
}

impl Colouring {
    /// The greedy colouring: each column in turn gets the least colour that is free.
    pub fn of(pattern: &Pattern) -> Self {
        let width = pattern.width();
        // Each column of a row needs its own colour, so such a row leaves less than a factor of 2 to gain.
        if 2 * pattern.longest_row() > width {
            return Self { of_column: (0..width).collect(), count: width };
        }
        let rows_of = pattern.transpose();
        let mut of_column = vec![0; width];
        // The last column for which each colour was ruled out.
        let mut ruled_out: Vec<usize> = Vec::new();
        // Searching a long row would cost its length squared, so its columns take rising colours.
        let is_long = |row: usize| pattern.row(row).len().pow(2) > LONG * pattern.len();
        let mut least_free = vec![0; pattern.height()];
        for column in 0..width {
            let mut least = 0;
            for &row in rows_of.row(column) {
                if is_long(row) {
                    least = least.max(least_free[row]);
                    continue;
                }
                for &earlier in pattern.row(row).iter().take_while(|&&other| other < column) {
                    ruled_out[of_column[earlier]] = column;
                }
            }
            let colour = (least..ruled_out.len()).find(|&colour| ruled_out[colour] != column).unwrap_or_else(|| {
                ruled_out.push(column);
                ruled_out.len() - 1
            });
            rows_of.row(column).iter().for_each(|&row| least_free[row] = colour + 1);
            of_column[column] = colour;
        }
        Self { of_column, count: ruled_out.len() }
    }
}
