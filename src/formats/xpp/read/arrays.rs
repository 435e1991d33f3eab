//! Writes out arrays of statements. As in XPPAUT, the substitution is textual: `x[j+1]` with `j = 4` is the name `x5`.

use super::lines::Line;
use crate::formats::xpp::limits::{MAX_ARRAY_LENGTH, MAX_BYTES};
use crate::formats::xpp::source::{Outcome, Place, invalid_at, too_large_at};
use std::ops::RangeInclusive;

type Indices = RangeInclusive<i64>;
type Reader<'a> = &'a mut dyn FnMut(&Line) -> Outcome;

enum Subscript {
    Range(Indices),
    Number(i64),
    /// `scale j + offset`.
    Affine {
        scale: i64,
        offset: i64,
    },
}

/// A subscript, and the offsets in its line of its `[` and of what follows its `]`.
struct Bracket {
    start: usize,
    end: usize,
    subscript: Subscript,
}

/// A statement with its subscripts.
struct Template {
    line: Line,
    brackets: Vec<Bracket>,
}

/// Statements that are repeated together for each index.
struct Block {
    indices: Indices,
    place: Place,
    templates: Vec<Template>,
}

#[derive(Default)]
pub(super) struct Expander {
    /// The block that is being collected, between `%[a..b]` and `%`.
    block: Option<Block>,
    /// The size of all that has been written out so far.
    bytes: usize,
    /// The statement that was written out last.
    written: Line,
}

fn subscript(text: &str, place: Place) -> Outcome<Subscript> {
    let text = text.replace(' ', "").to_ascii_lowercase();
    let integer = |digits: &str| digits.parse::<i64>().ok().filter(|n| n.unsigned_abs() <= u64::from(u32::MAX / 2));
    if let Some((first, last)) = text.split_once("..") {
        let ends = [first, last].map(|end| end.parse::<i128>().ok());
        return match (ends, integer(first).zip(integer(last))) {
            ([Some(first), Some(last)], _) if last.saturating_sub(first) >= MAX_ARRAY_LENGTH as i128 => {
                Err(too_large_at(place, "the length of this array", MAX_ARRAY_LENGTH))
            }
            (_, Some((first, last))) if first <= last => Ok(Subscript::Range(first..=last)),
            _ => Err(invalid_at(place, "a range is two whole numbers in rising order, as in [1..10]")),
        };
    }
    let subscript = match text.strip_prefix('j') {
        None => integer(&text).map(Subscript::Number),
        Some("") => Some(Subscript::Affine { scale: 1, offset: 0 }),
        Some(rest) if rest.starts_with(['+', '-']) => {
            integer(rest).map(|offset| Subscript::Affine { scale: 1, offset })
        }
        Some(rest) => rest.strip_prefix('*').and_then(integer).map(|scale| Subscript::Affine { scale, offset: 0 }),
    };
    subscript.ok_or_else(|| invalid_at(place, "a subscript is a whole number n, or one of j, j+n, j-n and j*n"))
}

impl Template {
    fn new(line: Line) -> Outcome<Self> {
        let (mut brackets, mut from) = (Vec::new(), 0);
        while let Some(start) = line.text[from..].find('[').map(|offset| from + offset) {
            let place = line.place(start);
            from =
                start + 1 + line.text[start..].find(']').ok_or_else(|| invalid_at(place, "this '[' is not closed"))?;
            // `int[a]{…}` is no subscript but a singular integral, which the parser of formulas refuses by name.
            let word = &line.text.as_bytes()[start.saturating_sub(3)..start];
            if word.eq_ignore_ascii_case(b"int") && line.text[from..].starts_with('{') {
                break;
            }
            brackets.push(Bracket { start, end: from, subscript: subscript(&line.text[start + 1..from - 1], place)? });
        }
        Ok(Self { line, brackets })
    }

    /// The indices that the statement runs over: those of the `outer` block if it is in one, and else those of its own range.
    fn indices(&self, outer: Option<&Indices>) -> Outcome<Option<Indices>> {
        let own = self
            .brackets
            .iter()
            .find_map(|it| if let Subscript::Range(own) = &it.subscript { Some(own) } else { None });
        let indices = outer.or(own);
        for Bracket { start, subscript, .. } in &self.brackets {
            let message = match subscript {
                Subscript::Range(range) if Some(range) != indices => {
                    "a statement runs over one range only; write [j] here"
                }
                Subscript::Affine { .. } if indices.is_none() => "j has no range here; give one, as in x[1..10]",
                _ => continue,
            };
            return Err(invalid_at(self.line.place(*start), message));
        }
        Ok(indices.cloned())
    }

    /// Writes the statement for one index.
    fn write(&self, j: i64, out: &mut Line) {
        out.clear();
        let mut copied = 0;
        for Bracket { start, end, subscript } in &self.brackets {
            let value = match *subscript {
                Subscript::Range(_) => j,
                Subscript::Number(number) => number,
                Subscript::Affine { scale, offset } => scale * j + offset,
            };
            out.copy(&self.line, std::mem::replace(&mut copied, *end), *start);
            out.push(&value.to_string(), self.line.place(*start));
        }
        out.copy(&self.line, copied, self.line.text.len());
    }
}

impl Expander {
    /// Takes the next line, and passes to `read` each statement that it makes or, by ending a block, completes.
    pub fn add(&mut self, line: Line, read: Reader<'_>) -> Outcome {
        let place = line.place(0);
        if let Some(rest) = line.text.strip_prefix('%') {
            let opens = rest.trim_start().starts_with('[') && rest.contains("..");
            if let Some(block) = self.block.take() {
                self.expand(&block, read)?;
            }
            // Any other line that starts with `%` only ends a block, or is a comment.
            if opens {
                let indices = Template::new(line)?.indices(None)?;
                self.block = indices.map(|indices| Block { indices, place, templates: Vec::new() });
            }
            return Ok(());
        }
        let template = Template::new(line)?;
        let indices = template.indices(self.block.as_ref().map(|block| &block.indices))?;
        match &mut self.block {
            Some(block) => block.templates.push(template),
            None => {
                self.expand(&Block { indices: indices.unwrap_or(0..=0), place, templates: vec![template] }, read)?
            }
        }
        Ok(())
    }

    fn expand(&mut self, Block { indices, place, templates }: &Block, read: Reader<'_>) -> Outcome {
        let length: usize = templates.iter().map(|template| template.line.text.len()).sum();
        self.bytes =
            length.max(1).saturating_mul((indices.end() - indices.start()) as usize + 1).saturating_add(self.bytes);
        if self.bytes > MAX_BYTES {
            return Err(too_large_at(*place, "with its arrays written out, the size in bytes", MAX_BYTES));
        }
        for j in indices.clone() {
            for template in templates {
                template.write(j, &mut self.written);
                read(&self.written)?;
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Outcome {
        self.block.map_or(Ok(()), |block| Err(invalid_at(block.place, "this block needs a line with % at its end")))
    }
}
