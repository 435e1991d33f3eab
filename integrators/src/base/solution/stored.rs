//! The stored form of a [`Solution`]: a format version, the record of format 1, and what format 2 adds to it.

use super::record::Record;
use super::stored_record::is_in_order;
use super::{Findings, Sensitivities, Solution};
use crate::base::method::MethodRun;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use std::fmt;

const FORMAT: u32 = 2;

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
            /// It is checked as it is read, so that a later format is not taken for a damaged record.
            #[serde(deserialize_with = "known")]
            format: u32,
            solution: Record,
            #[serde(default, deserialize_with = "present")]
            findings: Option<Findings>,
        }
        fn known<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u32, D::Error> {
            check_format(u32::deserialize(deserializer)?)
        }
        fn present<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Findings>, D::Error> {
            Findings::deserialize(deserializer).map(Some)
        }
        let Named { format, solution, findings } = Named::deserialize(de::value::MapAccessDeserializer::new(map))?;
        Ok(Stored { format, solution, findings })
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
        let span = (solution.initial_time, solution.final_time);
        let (first, last) = ([solution.initial_time], [solution.final_time]);
        if !is_in_order(span, first.iter().chain(&findings.switches).chain(&last).copied()) {
            return Err(de::Error::custom("the solution is damaged: its switches are not finite and in order"));
        }
        if findings.runs.is_empty() {
            let Record { method, initial_time: start, stats, .. } = solution;
            findings.runs.push(MethodRun { method, start, steps: stats.steps });
        }
        if !is_in_order(span, first.into_iter().chain(findings.runs.iter().map(|run| run.start)).chain(last)) {
            return Err(de::Error::custom(
                "the solution is damaged: the starts of its methods are not finite and in order",
            ));
        }

        if !findings.sensitivities.as_deref().is_none_or(|kept| fits(kept, &solution)) {
            return Err(de::Error::custom("the solution is damaged: its sensitivities do not fit its states"));
        }
        Ok(Self(solution, findings))
    }
}

fn fits(Sensitivities { inputs, record, time_derivatives }: &Sensitivities, solution: &Record) -> bool {
    inputs.is_sorted_by(|a, b| a < b)
        && solution.final_state.len().checked_mul(inputs.len() + 1) == Some(record.final_state.len())
        && solution.events.len().checked_mul(inputs.len()) == Some(time_derivatives.len())
        && (&record.times, record.events.len()) == (&solution.times, solution.events.len())
}
