//! Groups columns that share no row, so that one derivative yields them all
//! (Curtis, Powell and Reid, 1974).

use super::Pattern;

#[derive(Debug)]
pub(crate) struct Colouring {
    pub of_column: Vec<usize>,
    pub count: usize,
}

impl Colouring {
    /// Gives each column in turn the least colour that is free.
    pub fn of(pattern: &Pattern) -> Self {
        let width = pattern.width();
        // A row this full leaves little to gain, and the search would cost its length squared.
        if (0..pattern.height()).any(|row| 2 * pattern.row(row).len() > width) {
            return Self { of_column: (0..width).collect(), count: width };
        }
        let rows_of = pattern.transpose();
        let mut of_column = vec![0; width];
        // The last column for which each colour was ruled out.
        let mut ruled_out: Vec<usize> = Vec::new();
        for column in 0..width {
            for &row in rows_of.row(column) {
                for &earlier in pattern.row(row).iter().take_while(|&&other| other < column) {
                    ruled_out[of_column[earlier]] = column;
                }
            }
            of_column[column] = ruled_out.iter().position(|&last| last != column).unwrap_or_else(|| {
                ruled_out.push(column);
                ruled_out.len() - 1
            });
        }
        Self { of_column, count: ruled_out.len() }
    }
}
