//! The stored form of a [`Record`], and the checks that it passes when it is read.

use super::record::{EventRecord, Record};
use crate::base::history::{History, Piece};
use crate::base::method::Method;
use crate::base::polynomial::MAX_DEGREE;
use crate::base::stats::Stats;
use serde::ser::SerializeSeq;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use std::borrow::Cow;

/// The fields of format 1. Compact encodings store them by position, so none may be added or moved.
#[derive(Serialize, Deserialize)]
#[serde(rename = "Record")]
struct StoredRecord<'a, C = Vec<f64>> {
    method: Method,
    initial_time: f64,
    final_time: f64,
    final_state: Cow<'a, [f64]>,
    corrected_start: Option<Cow<'a, [f64]>>,
    times: Cow<'a, [f64]>,
    states: Cow<'a, [f64]>,
    events: Cow<'a, [EventRecord]>,
    stats: Stats,
    pieces: Vec<DensePiece>,
    /// The coefficients of one piece after another.
    coefficients: C,
    non_negative: Cow<'a, [usize]>,
}

#[derive(Serialize, Deserialize)]
struct DensePiece {
    origin: f64,
    width: f64,
    until: f64,
    /// Where its coefficients end in [`StoredRecord::coefficients`].
    coefficients_end: usize,
}

/// The coefficients of all pieces, which are written as one sequence without being copied into one.
struct Coefficients<'a> {
    history: &'a History,
    length: usize,
}

impl Serialize for Coefficients<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut sequence = serializer.serialize_seq(Some(self.length))?;
        self.history.iter().flat_map(|(_, own)| own).try_for_each(|value| sequence.serialize_element(value))?;
        sequence.end()
    }
}

impl StoredRecord<'_> {
    fn span(&self) -> (f64, f64) {
        (self.initial_time, self.final_time)
    }

    /// What is wrong with the record, if anything. Each check relies on those before it.
    fn damage(&self) -> Option<&'static str> {
        if !lengths_agree(self) {
            Some("the lengths of its parts do not agree")
        } else if !times_are_in_order(self) {
            Some("its times are not finite and in order")
        } else if !pieces_cover_their_times(self) {
            Some("a piece of its dense output does not fit its times, or is not finite")
        } else {
            None
        }
    }
}

impl Serialize for Record {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (mut pieces, mut length) = (Vec::new(), 0);
        for (&Piece { origin, width, until, .. }, coefficients) in self.dense.iter() {
            length += coefficients.len();
            pieces.push(DensePiece { origin, width, until, coefficients_end: length });
        }
        let stored = StoredRecord {
            method: self.method,
            initial_time: self.initial_time,
            final_time: self.final_time,
            final_state: Cow::Borrowed(&self.final_state),
            corrected_start: self.corrected_start.as_deref().map(Cow::Borrowed),
            times: Cow::Borrowed(&self.times),
            states: Cow::Borrowed(&self.states),
            events: Cow::Borrowed(&self.events),
            stats: self.stats,
            pieces,
            coefficients: Coefficients { history: &self.dense, length },
            non_negative: Cow::Borrowed(&self.non_negative),
        };
        stored.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Record {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let stored = <StoredRecord<'_>>::deserialize(deserializer)?;
        if let Some(damage) = stored.damage() {
            return Err(de::Error::custom(format!("the solution is damaged: {damage}")));
        }
        let pieces = stored.pieces.into_iter().map(|DensePiece { origin, width, until, coefficients_end }| {
            (Piece { origin, width, until, label: () }, coefficients_end)
        });
        Ok(Self {
            method: stored.method,
            initial_time: stored.initial_time,
            final_time: stored.final_time,
            final_state: stored.final_state.into_owned(),
            corrected_start: stored.corrected_start.map(Cow::into_owned),
            times: stored.times.into_owned(),
            states: stored.states.into_owned(),
            events: stored.events.into_owned(),
            stats: stored.stats,
            dense: History::from_block(pieces, stored.coefficients),
            non_negative: stored.non_negative.into_owned(),
        })
    }
}

fn lengths_agree(record: &StoredRecord<'_>) -> bool {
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
        && record.corrected_start.as_deref().is_none_or(|start| start.len() == n)
}

/// The direction of time, and the rounding that a time may carry.
fn direction_and_slack((first, last): (f64, f64)) -> (f64, f64) {
    (if last < first { -1.0 } else { 1.0 }, 8.0 * f64::EPSILON * first.abs().max(last.abs()))
}

/// Whether the times are finite, and in the order of a solve over `span`.
pub(super) fn is_in_order(span: (f64, f64), mut times: impl Iterator<Item = f64>) -> bool {
    let (direction, slack) = direction_and_slack(span);
    // A solve that never left its start does not show its direction.
    let (has_moved, mut before) = (span.0 != span.1, None);
    times.all(|t| {
        t.is_finite() && before.replace(t).is_none_or(|before| !has_moved || (t - before) * direction >= -slack)
    })
}

fn times_are_in_order(record: &StoredRecord<'_>) -> bool {
    let (first, last) = ([record.initial_time], [record.final_time]);
    is_in_order(record.span(), record.times.iter().copied())
        && is_in_order(record.span(), first.into_iter().chain(record.events.iter().map(|event| event.t)).chain(last))
        && is_in_order(
            record.span(),
            first.into_iter().chain(record.pieces.iter().map(|piece| piece.until)).chain(last),
        )
}

/// A piece that covers no time is never read, so anything goes for it.
fn pieces_cover_their_times(record: &StoredRecord<'_>) -> bool {
    let (_, slack) = direction_and_slack(record.span());
    let (mut from, mut start) = (record.initial_time, 0);
    record.pieces.iter().all(|piece| {
        let (from, start) =
            (std::mem::replace(&mut from, piece.until), std::mem::replace(&mut start, piece.coefficients_end));
        // A time lies within half the width of the middle, and 0.1 % of the width more for rounding.
        let holds = |t: f64| (t - (piece.origin + 0.5 * piece.width)).abs() <= 0.501 * piece.width.abs() + slack;
        let is_finite =
            piece.width.is_finite() && record.coefficients[start..piece.coefficients_end].iter().all(|c| c.is_finite());
        from == piece.until || (piece.width != 0.0 && is_finite && holds(from) && holds(piece.until))
    })
}
