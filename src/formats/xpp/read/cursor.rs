//! Reads words, numbers and symbols from a statement, and skips the blanks between them.

use super::lines::Line;
use crate::formats::xpp::limits::MAX_NAME_LENGTH;
use crate::formats::xpp::source::{ErrorAt, Outcome, Place, invalid_at, too_large_at};

#[derive(Clone, Copy)]
pub(super) struct Cursor<'a> {
    line: &'a Line,
    /// The text that has not been read. It never starts with a blank.
    rest: &'a str,
}

#[derive(Clone, Copy)]
pub(super) struct Word<'a> {
    pub text: &'a str,
    pub place: Place,
}

impl Word<'_> {
    pub fn is(self, other: &str) -> bool {
        self.text.eq_ignore_ascii_case(other)
    }
}

fn digits(text: &str) -> usize {
    text.bytes().take_while(u8::is_ascii_digit).count()
}

impl<'a> Cursor<'a> {
    pub fn new(line: &'a Line) -> Self {
        Self { line, rest: line.text.trim_start() }
    }

    pub fn rest(&self) -> &'a str {
        self.rest
    }

    pub fn place(&self) -> Place {
        self.line.place(self.line.text.len() - self.rest.len())
    }

    pub fn is_at_end(&self) -> bool {
        self.rest.is_empty()
    }

    pub fn follows_blank(&self) -> bool {
        self.line.text[..self.line.text.len() - self.rest.len()].ends_with(' ')
    }

    /// Reads up to the first character for which `ends` is true.
    pub fn take_until(&mut self, ends: impl Fn(char) -> bool) -> Word<'a> {
        self.take(self.rest.find(ends).unwrap_or(self.rest.len()))
    }

    fn take(&mut self, length: usize) -> Word<'a> {
        let (place, (text, rest)) = (self.place(), self.rest.split_at(length));
        self.rest = rest.trim_start();
        Word { text, place }
    }

    /// Reads `sign` if it comes next, in any letter case. Returns whether it did.
    pub fn eat(&mut self, sign: &str) -> bool {
        let is_next = self.rest.as_bytes().get(..sign.len()).is_some_and(|it| it.eq_ignore_ascii_case(sign.as_bytes()));
        if is_next {
            self.take(sign.len());
        }
        is_next
    }

    /// Reads all of `signs` if they come next in this order, and otherwise nothing.
    pub fn eat_all(&mut self, signs: &[&str]) -> bool {
        let mut ahead = *self;
        let are_next = signs.iter().all(|sign| ahead.eat(sign));
        if are_next {
            *self = ahead;
        }
        are_next
    }

    pub fn expect(&mut self, sign: &str) -> Outcome {
        if self.eat(sign) { Ok(()) } else { Err(self.expected(&format!("'{sign}'"))) }
    }

    /// The error that `what` should come next.
    pub fn expected(&self, what: &str) -> ErrorAt {
        let found = match self.rest.chars().next() {
            None => "the end of the line".to_string(),
            Some(c) if c.is_ascii_graphic() => format!("'{c}'"),
            Some(c) if c.is_control() => format!("the character U+{:04X}", u32::from(c)),
            Some(c) => format!("'{c}' (U+{:04X}), which is not ASCII", u32::from(c)),
        };
        invalid_at(self.place(), format!("expected {what}, but found {found}"))
    }

    pub fn is_at_word(&self) -> bool {
        self.rest.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
    }

    pub fn word(&mut self) -> Outcome<Word<'a>> {
        if !self.is_at_word() {
            return Err(self.expected("a name"));
        }
        let word = self.take_until(|c| !c.is_ascii_alphanumeric() && c != '_');
        if word.text.len() > MAX_NAME_LENGTH {
            Err(too_large_at(word.place, "the length of this name", MAX_NAME_LENGTH))
        } else {
            Ok(word)
        }
    }

    pub fn is_at_number(&self) -> bool {
        digits(self.rest.strip_prefix('.').unwrap_or(self.rest)) > 0
    }

    pub fn unsigned_number(&mut self) -> Outcome<f64> {
        if !self.is_at_number() {
            return Err(self.expected("a number"));
        }
        let mut length = digits(self.rest);
        length += self.rest[length..].strip_prefix('.').map_or(0, |fraction| 1 + digits(fraction));
        if let Some(signed) = self.rest[length..].strip_prefix(['e', 'E']) {
            let exponent = signed.strip_prefix(['+', '-']).unwrap_or(signed);
            if digits(exponent) > 0 {
                length = self.rest.len() - exponent.len() + digits(exponent);
            }
        }
        let Word { text, place } = self.take(length);
        text.parse().ok().filter(|x: &f64| x.is_finite()).ok_or_else(|| invalid_at(place, "this number is too large"))
    }

    pub fn number(&mut self) -> Outcome<f64> {
        let is_negative = !self.eat("+") && self.eat("-");
        self.unsigned_number().map(|x| if is_negative { -x } else { x })
    }
}
