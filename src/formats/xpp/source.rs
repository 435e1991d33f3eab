//! The text of a file, and errors that point to a place in it.

use super::limits::MAX_BYTES;
use halode_integrators::base::error::{Error, ErrorKind, error};
use std::fmt::Display;

/// The offset of a byte in the text.
pub(super) type Place = u32;

/// The characters of a line that a message shows, on either side of its place.
const CONTEXT: usize = 60;
/// The character with which DOS ends a text file.
const END_OF_FILE: char = '\x1a';

/// An error with its place. [`Source::explain`] turns the place into a line and a column.
#[derive(Debug)]
pub(super) struct ErrorAt {
    kind: ErrorKind,
    place: Place,
    message: String,
}

pub(super) type Outcome<T = ()> = Result<T, ErrorAt>;

pub(super) fn invalid_at(place: Place, message: impl Into<String>) -> ErrorAt {
    ErrorAt { kind: ErrorKind::InvalidInput, place, message: message.into() }
}

/// `what` names a construct in the plural.
pub(super) fn unsupported_at(place: Place, what: impl Display) -> ErrorAt {
    ErrorAt { kind: ErrorKind::Unsupported, place, message: format!("{what} are not supported") }
}

pub(super) fn too_large_at(place: Place, what: &str, limit: usize) -> ErrorAt {
    ErrorAt { kind: ErrorKind::TooLarge, place, message: format!("{what} passes the limit of {limit}") }
}

/// The end of a message about an unknown word. It offers the choice with the least edit distance, if that is small.
pub(super) fn suggestion<'a>(word: &str, choices: impl IntoIterator<Item = &'a str>) -> String {
    const LONGEST: usize = 64;
    let (word, max_distance) = (word.to_ascii_lowercase(), (word.len() / 3).clamp(1, 3));
    let near =
        choices.into_iter().filter(|choice| word.len() <= LONGEST && choice.len().abs_diff(word.len()) <= max_distance);
    let nearest = near.map(|choice| (strsim::osa_distance(&word, &choice.to_ascii_lowercase()), choice));
    match nearest.min_by_key(|&(distance, _)| distance) {
        Some((distance, choice)) if distance <= max_distance && distance < word.len().max(choice.len()) => {
            format!("; did you mean '{choice}'?")
        }
        _ => String::new(),
    }
}

#[derive(Debug, Clone)]
pub(super) struct Source {
    pub name: String,
    /// Each line ends with `\n` alone.
    pub text: String,
}

/// UTF-16 is recognized by a byte-order mark, or by the zero byte of its first ASCII character. Anything else is UTF-8 if it is
/// valid as such, and otherwise Latin-1.
fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().map(|&pair| unit(pair)).collect::<Vec<_>>())
    };
    match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(u16::from_be_bytes),
        _ => {
            let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
            str::from_utf8(bytes).map_or_else(|_| bytes.iter().copied().map(char::from).collect(), String::from)
        }
    }
}

impl Source {
    pub fn new(name: String, bytes: &[u8]) -> Result<Self, Error> {
        if bytes.len() > MAX_BYTES {
            return Err(error(ErrorKind::TooLarge, format!("{name}: its size passes the limit of {MAX_BYTES} bytes")));
        }
        let text = decode(bytes).replace("\r\n", "\n").replace('\r', "\n");
        Ok(Self { name, text: text.trim_start_matches('\u{feff}').trim_end_matches(END_OF_FILE).to_string() })
    }

    /// A message that starts with the file, line and column, and ends with that line and a caret under the place.
    pub fn point_out(&self, place: Place, message: &str) -> String {
        let (before, after) = self.text.split_at(self.text.floor_char_boundary(place as usize));
        let (head, tail) = (before.rsplit('\n').next().unwrap_or(""), after.split('\n').next().unwrap_or(""));
        let (line, column) = (before.matches('\n').count() + 1, head.chars().count() + 1);
        let hidden = column.saturating_sub(CONTEXT + 1);
        let shown = head.chars().skip(hidden).chain(tail.chars().take(CONTEXT));
        let shown: String = shown.map(|c| if c.is_control() { ' ' } else { c }).collect();
        format!(
            "{}:{line}:{column}: {message}\n    {}\n    {}^",
            self.name,
            shown.trim_end(),
            " ".repeat(column - hidden - 1)
        )
    }

    pub fn explain(&self, ErrorAt { kind, place, message }: ErrorAt) -> Error {
        error(kind, self.point_out(place, &message))
    }
}
