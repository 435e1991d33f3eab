//! Drops comments, and joins continued lines.

use crate::formats::xpp::source::{Outcome, Place, unsupported_at};

/// One statement, in which every kind of blank has become a space.
#[derive(Debug, Default)]
pub(super) struct Line {
    pub text: String,
    /// The place in the file of each byte of `text`.
    places: Vec<Place>,
}

impl Line {
    /// The place in the file of an offset in `text`. The offset at its end gives the place just after the statement.
    pub fn place(&self, offset: usize) -> Place {
        self.places.get(offset).copied().unwrap_or_else(|| self.places.last().map_or(0, |last| last + 1))
    }

    pub fn clear(&mut self) {
        self.text.clear();
        self.places.clear();
    }

    /// Appends text that replaces what the file has at `place`.
    pub fn push(&mut self, text: &str, place: Place) {
        self.text.push_str(text);
        self.places.resize(self.text.len(), place);
    }

    pub fn copy(&mut self, from: &Line, start: usize, end: usize) {
        self.text.push_str(&from.text[start..end]);
        self.places.extend_from_slice(&from.places[start..end]);
    }

    fn append(&mut self, text: &str, start: usize) {
        for (offset, c) in text.char_indices() {
            self.text.push(if is_blank(c) { ' ' } else { c });
            self.places.resize(self.text.len(), (start + offset) as Place);
        }
    }
}

fn is_blank(c: char) -> bool {
    c.is_whitespace() || c == '\u{feff}'
}

/// Whether a line is `#include file`. With more words after it, the line is a comment that happens to start so.
fn is_include(text: &str) -> bool {
    matches!(text.split_whitespace().take(3).collect::<Vec<_>>()[..], ["#include", _])
}

pub(super) fn statements(text: &str) -> impl Iterator<Item = Outcome<Line>> {
    let mut rows = text.split('\n').scan(0, |start, row| Some((std::mem::replace(start, *start + row.len() + 1), row)));
    std::iter::from_fn(move || {
        let (mut line, mut is_comment) = (Line::default(), false);
        for (start, row) in rows.by_ref() {
            let content = if line.text.is_empty() { row.trim_start_matches(is_blank) } else { row };
            let start = start + row.len() - content.len();
            if is_include(content) {
                return Some(Err(unsupported_at(start as Place, "included files (#include)")));
            }
            if line.text.is_empty() && (is_comment || content.starts_with(['#', '"']) || content.starts_with("''")) {
                // As in XPPAUT, a comment can be continued too.
                is_comment = content.trim_end_matches(is_blank).ends_with('\\');
                continue;
            }
            let content = content.split('#').next().unwrap_or("").trim_end_matches(is_blank);
            line.append(content.strip_suffix('\\').unwrap_or(content), start);
            if !content.ends_with('\\') && !line.text.is_empty() {
                break;
            }
        }
        (!line.text.is_empty()).then_some(Ok(line))
    })
}
