//! The stored form of a [`Solution`]: a format version, and a record that is checked when read.

use super::polynomial::MAX_DEGREE;
use super::solution::{Record, Solution};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Stored<R> {
    format: u32,
    solution: R,
}

impl Serialize for Solution {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Stored { format: FORMAT, solution: &self.0 }.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Solution {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Stored { format, solution } = Stored::<Record>::deserialize(deserializer)?;
        if format != FORMAT {
            return Err(de::Error::custom(format!(
                "the solution has format {format}; this release reads format {FORMAT}"
            )));
        }
        if !lengths_agree(&solution) {
            return Err(de::Error::custom("the solution is damaged: the lengths of its parts do not agree"));
        }
        Ok(Self(solution))
    }
}

fn lengths_agree(record: &Record) -> bool {
    let n = record.final_state.len();
    let mut start = 0;
    let pieces_fit = record.pieces.iter().all(|piece| {
        let start = std::mem::replace(&mut start, piece.coefficients_end);
        (1..=MAX_DEGREE + 1).any(|terms| piece.coefficients_end.checked_sub(start) == Some(terms * n))
    });
    pieces_fit
        && start == record.coefficients.len()
        && record.times.len().checked_mul(n) == Some(record.states.len())
        && record.non_negative.iter().all(|&i| i < n)
}
