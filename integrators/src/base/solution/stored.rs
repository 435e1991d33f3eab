//! The stored form of a [`Solution`]: a format version, and a record that is checked when read.

use super::{Findings, Record, Sensitivities, Solution};
use crate::base::method::MethodRun;
use crate::base::polynomial::MAX_DEGREE;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use std::fmt;

const FORMAT: u32 = 2;

type Check = fn(&Record) -> bool;

#[derive(Serialize)]
struct Stored<R, F> {
    format: u32,
    solution: R,
    findings: F,
}

type Read = Stored<Record, Option<Findings>>;

impl Serialize for Solution {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Stored { format: FORMAT, solution: &self.0, findings: &self.1 }.serialize(serializer)
    }
}

fn check_format<E: de::Error>(format: u32) -> Result<u32, E> {
    let refusal = || E::custom(format!("the solution has format {format}; this release reads formats 1 to {FORMAT}"));
    (1..=FORMAT).contains(&format).then_some(format).ok_or_else(refusal)
}

/// Reads either format, with its fields by name or by position.
struct Reader;

impl<'de> de::Visitor<'de> for Reader {
    type Value = Read;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a stored solution")
    }

    fn visit_map<A: de::MapAccess<'de>>(self, map: A) -> Result<Read, A::Error> {
        #[derive(Deserialize)]
        struct Named {
            format: u32,
            solution: Record,
            #[serde(default, deserialize_with = "present")]
            findings: Option<Findings>,
        }
        fn present<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Findings>, D::Error> {
            Findings::deserialize(deserializer).map(Some)
        }
        let Named { format, solution, findings } = Named::deserialize(de::value::MapAccessDeserializer::new(map))?;
        Ok(Stored { format: check_format(format)?, solution, findings })
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut fields: A) -> Result<Read, A::Error> {
        let format = check_format(fields.next_element()?.ok_or_else(|| de::Error::missing_field("format"))?)?;
        let solution = fields.next_element()?.ok_or_else(|| de::Error::missing_field("solution"))?;
        Ok(Stored { format, solution, findings: if format == 1 { None } else { fields.next_element()? } })
    }
}

impl<'de> Deserialize<'de> for Solution {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Stored { format, solution, findings } =
            deserializer.deserialize_struct("Stored", &["format", "solution", "findings"], Reader)?;
        let mut findings = match findings {
            None if format > 1 => return Err(de::Error::missing_field("findings")),
            findings => findings.unwrap_or_default(),
        };
        let checks: [(Check, &str); 3] = [
            (lengths_agree, "the lengths of its parts do not agree"),
            (times_are_in_order, "its times are not finite and in order"),
            (pieces_cover_their_times, "a piece of its dense output does not fit its times, or is not finite"),
        ];
        if let Some((_, damage)) = checks.iter().find(|(check, _)| !check(&solution)) {
            return Err(de::Error::custom(format!("the solution is damaged: {damage}")));
        }
        let (first, last) = ([solution.initial_time], [solution.final_time]);
        if !is_in_order(&solution, first.iter().chain(&findings.switches).chain(&last).copied()) {
            return Err(de::Error::custom("the solution is damaged: its switches are not finite and in order"));
        }
        if findings.runs.is_empty() {
            let Record { method, initial_time: start, stats, .. } = solution;
            findings.runs.push(MethodRun { method, start, steps: stats.steps });
        }
        if !is_in_order(&solution, first.into_iter().chain(findings.runs.iter().map(|run| run.start)).chain(last)) {
            return Err(de::Error::custom(
                "the solution is damaged: the starts of its methods are not finite and in order",
            ));
        }
        let is_whole =
            |kept: &Sensitivities| fits(kept, &solution) && checks.iter().all(|(check, _)| check(&kept.record));
        if !findings.sensitivities.as_deref().is_none_or(is_whole) {
            return Err(de::Error::custom("the solution is damaged: its sensitivities do not fit its states"));
        }
        Ok(Self(solution, findings))
    }
}

fn fits(Sensitivities { inputs, record, delays }: &Sensitivities, solution: &Record) -> bool {
    inputs.is_sorted_by(|a, b| a < b)
        && solution.final_state.len().checked_mul(inputs.len() + 1) == Some(record.final_state.len())
        && solution.events.len().checked_mul(inputs.len()) == Some(delays.len())
        && (&record.times, record.events.len()) == (&solution.times, solution.events.len())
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
