//! Tells the kinds of statement apart, and reads the definitions.

use super::cursor::{Cursor, Word};
use super::{directives, formula};
use crate::formats::xpp::document::{Assignment, Document, Function, Meaning, Mention};
use crate::formats::xpp::limits::MAX_ARGUMENTS;
use crate::formats::xpp::source::{Outcome, invalid_at, too_large_at, unsupported_at};

/// Whether a line ends the file: `done` or an abbreviation of it alone, or `done` before other words.
pub(super) fn is_done(text: &str) -> bool {
    let mut words = text.split_whitespace();
    let is_word = |word: &str| "done".get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    match (words.next(), words.next()) {
        (Some(word), None) => is_word(word),
        (Some(word), Some(next)) => word.eq_ignore_ascii_case("done") && next.starts_with(char::is_alphabetic),
        _ => false,
    }
}

pub(super) fn read(cursor: &mut Cursor<'_>, document: &mut Document) -> Outcome {
    if cursor.is_at_end() {
        return Ok(());
    }
    if cursor.eat("@") {
        return directives::options(cursor, document);
    }
    if cursor.eat_all(&["0", "="]) {
        let constraint = formula::read_to_end(cursor, document, &[])?;
        document.constraints.push(constraint);
        return Ok(());
    }
    let is_derived = cursor.eat("!");
    let word = cursor.word()?;
    let (word, meaning): (_, fn(_) -> _) = if is_derived {
        (word, Meaning::Derived)
    } else if cursor.rest().starts_with('=') {
        (word, Meaning::Fixed)
    } else if cursor.eat("'") {
        (word, Meaning::Differential)
    } else if word.text.starts_with(['d', 'D']) && cursor.eat_all(&["/", "dt"]) {
        let Some(text) = word.text.get(1..).filter(|text| !text.is_empty()) else {
            return Err(invalid_at(word.place, "the variable is missing; write dx/dt"));
        };
        (Word { text, place: word.place + 1 }, Meaning::Differential)
    } else if cursor.rest().starts_with('(') && !(cursor.follows_blank() && directives::is_boundary(word, cursor)) {
        return with_parentheses(word, cursor, document);
    } else {
        return directives::read(word, cursor, document);
    };
    cursor.expect("=")?;
    let formula = formula::read_to_end(cursor, document, &[])?;
    document.define(word.text, word.place, meaning(formula))
}

/// Reads a statement that starts with `word(`: an initial value, a discrete map or a function.
fn with_parentheses<'a>(word: Word<'a>, cursor: &mut Cursor<'a>, document: &mut Document) -> Outcome {
    if cursor.eat_all(&["(", "t", "+", "1", ")"]) {
        return Err(unsupported_at(word.place, format!("discrete maps ({}(t+1))", word.text)));
    }
    if cursor.eat_all(&["(", "0", ")"]) {
        cursor.expect("=")?;
        let target = Mention { name: document.name(word.text), place: word.place };
        let formula = formula::read_to_end(cursor, document, &[])?;
        document.starts.push(Assignment { target, formula });
        return Ok(());
    }
    if formula::is_reserved(word) {
        return Err(invalid_at(word.place, format!("'{}' is built in; choose another name", word.text)));
    }
    let mut arguments: Vec<Word<'_>> = Vec::new();
    while cursor.eat(if arguments.is_empty() { "(" } else { "," }) {
        let argument = cursor.word()?;
        if arguments.iter().any(|earlier| earlier.is(argument.text)) {
            return Err(invalid_at(argument.place, format!("two arguments are called '{}'", argument.text)));
        }
        if arguments.len() == MAX_ARGUMENTS {
            return Err(too_large_at(argument.place, "the number of arguments", MAX_ARGUMENTS));
        }
        arguments.push(argument);
    }
    cursor.expect(")")?;
    cursor.expect("=")?;
    let body = formula::read_to_end(cursor, document, &arguments)?;
    document.define_function(word.text, word.place, Function { arguments: arguments.len(), body })
}
