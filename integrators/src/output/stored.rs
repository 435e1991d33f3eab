//! The stored form of a [`Solution`]: a format version, and a record that is checked when read.

use super::polynomial::MAX_DEGREE;
use super::solution::{Record, Solution};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

const FORMAT: u32 = 1;

type Check = fn(&Record) -> bool;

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
        let checks: [(Check, &str); 3] = [
            (lengths_agree, "the lengths of its parts do not agree"),
            (times_are_in_order, "its times are not finite and in order"),
            (pieces_cover_their_times, "a piece of its dense output does not fit its times, or is not finite"),
        ];
        if let Some((_, damage)) = checks.iter().find(|(check, _)| !check(&solution)) {
            return Err(de::Error::custom(format!("the solution is damaged: {damage}")));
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
        && record.events.iter().all(|event| event.state.len() == n)
        && record.corrected_start.as_ref().is_none_or(|start| start.len() == n)
}

/// The direction of time, and the rounding that a time may carry.
fn direction_and_slack(record: &Record) -> (f64, f64) {
    let (first, last) = (record.initial_time, record.final_time);
    (if last < first { -1.0 } else { 1.0 }, 8.0 * f64::EPSILON * first.abs().max(last.abs()))
}

fn is_in_order(record: &Record, mut times: impl Iterator<Item = f64>) -> bool {
    let (direction, slack) = direction_and_slack(record);
    // A solve that never left its start does not show its direction.
    let (has_moved, mut before) = (record.final_time != record.initial_time, None);
    times.all(|t| {
        t.is_finite() && before.replace(t).is_none_or(|before| !has_moved || (t - before) * direction >= -slack)
    })
}

fn times_are_in_order(record: &Record) -> bool {
    let (first, last) = ([record.initial_time], [record.final_time]);
    is_in_order(record, record.times.iter().copied())
        && is_in_order(record, first.into_iter().chain(record.events.iter().map(|event| event.t)).chain(last))
        && is_in_order(record, first.into_iter().chain(record.pieces.iter().map(|piece| piece.until)).chain(last))
}

/// A piece that covers no time is never read, so anything goes for it.
fn pieces_cover_their_times(record: &Record) -> bool {
    let (_, slack) = direction_and_slack(record);
    let (mut from, mut start) = (record.initial_time, 0);
    record.pieces.iter().all(|piece| {
        let (from, start) =
            (std::mem::replace(&mut from, piece.until), std::mem::replace(&mut start, piece.coefficients_end));
        let holds = |t: f64| (t - (piece.origin + 0.5 * piece.width)).abs() <= 0.501 * piece.width.abs() + slack;
        let is_finite =
            piece.width.is_finite() && record.coefficients[start..piece.coefficients_end].iter().all(|c| c.is_finite());
        from == piece.until || (piece.width != 0.0 && is_finite && holds(from) && holds(piece.until))
    })
}
