//! The statements that start with a keyword, and the options.

use super::cursor::{Cursor, Word};
use super::formula;
use crate::formats::xpp::document::{Assignment, Document, Global, Meaning, Mention, Term, Trigger};
use crate::formats::xpp::limits::MAX_NAME_LENGTH;
use crate::formats::xpp::source::{Outcome, invalid_at, suggestion, too_large_at, unsupported_at};

#[derive(Clone, Copy, PartialEq)]
enum Directive {
    Parameters,
    Numbers,
    Initial,
    Auxiliary,
    Global,
    Solve,
    /// A condition for XPPAUT's boundary value solver. It has no effect on an integration.
    Boundary,
    /// A statement for XPPAUT's menus or its output.
    Ignored,
    Refused(&'static str),
}

/// A word matches a keyword if it is an abbreviation of it, or starts with its first three letters. The first match counts.
const KEYWORDS: [(&str, Directive); 19] = [
    ("par", Directive::Parameters),
    ("number", Directive::Numbers),
    ("init", Directive::Initial),
    ("aux", Directive::Auxiliary),
    ("global", Directive::Global),
    ("bdry", Directive::Boundary),
    ("bndry", Directive::Boundary),
    ("boundary", Directive::Boundary),
    ("set", Directive::Ignored),
    ("solve", Directive::Solve),
    ("only", Directive::Ignored),
    ("wiener", Directive::Refused("noise and random numbers")),
    ("markov", Directive::Refused("noise and Markov chains")),
    ("volterra", Directive::Refused("Volterra integral equations")),
    ("table", Directive::Refused("look-up tables")),
    ("special", Directive::Refused("network sums")),
    ("export", Directive::Refused("calls of a compiled library")),
    ("options", Directive::Refused("files of options")),
    ("mksol", Directive::Refused("the solutions of pHtools")),
];

const NEVER_NEGATIVE: &str =
    "a comparison is never below zero, so this event never acts; write the difference of its sides";

fn keyword(word: Word<'_>) -> Option<(&'static str, Directive)> {
    let word = word.text.to_ascii_lowercase();
    KEYWORDS.into_iter().find(|(keyword, _)| keyword.starts_with(&word) || word.starts_with(&keyword[..3]))
}

/// Tells the boundary condition `b (x - 1)` from the function `b (x) = 1`.
pub(super) fn is_boundary(word: Word<'_>, cursor: &Cursor<'_>) -> bool {
    matches!(keyword(word), Some((_, Directive::Boundary))) && !cursor.rest().contains('=')
}

pub(super) fn read<'a>(word: Word<'a>, cursor: &mut Cursor<'a>, document: &mut Document) -> Outcome {
    let Some((keyword, directive)) = keyword(word).filter(|_| cursor.follows_blank() || cursor.rest().starts_with('{'))
    else {
        if !cursor.follows_blank() && !cursor.is_at_end() {
            return Err(cursor.expected(&format!("= or ' after '{}'", word.text)));
        }
        let hint = suggestion(word.text, KEYWORDS.map(|(keyword, _)| keyword).into_iter().chain(["param", "done"]));
        return Err(invalid_at(word.place, format!("'{}' starts no statement{hint}", word.text)));
    };
    match directive {
        Directive::Parameters => {
            list(cursor, |word, value| document.define(word.text, word.place, Meaning::Parameter(value)))
        }
        Directive::Numbers => {
            list(cursor, |word, value| document.define(word.text, word.place, Meaning::Number(value)))
        }
        Directive::Initial => list(cursor, |Word { text, place }, value| {
            let (target, formula) = (Mention { name: document.name(text), place }, document.number(value, place));
            document.starts.push(Assignment { target, formula });
            Ok(())
        }),
        Directive::Auxiliary => auxiliary(cursor, document),
        Directive::Global => global(cursor, document),
        Directive::Solve => unknown(cursor, document),
        Directive::Boundary | Directive::Ignored => Ok(()),
        Directive::Refused(what) => Err(unsupported_at(word.place, format!("{what} ({keyword})"))),
    }
}

fn is_past_value(cursor: &Cursor<'_>) -> bool {
    cursor.is_at_end() || cursor.rest().starts_with([',', ';']) || (cursor.follows_blank() && cursor.is_at_word())
}

/// Reads a number, and refuses a formula in its place. XPPAUT would silently read `1/2` as 1.
fn plain_number(cursor: &mut Cursor<'_>) -> Outcome<f64> {
    let place = cursor.place();
    let (is_numeric, number) = (cursor.rest().starts_with(|c: char| c.is_ascii_digit()), cursor.number());
    match number {
        Ok(number) if is_past_value(cursor) => Ok(number),
        Err(cause) if is_numeric || cursor.is_at_end() || !cursor.rest().starts_with(|c: char| c.is_ascii()) => {
            Err(cause)
        }
        _ => Err(invalid_at(place, "this must be a plain number; a formula goes in a line such as !a=1/2 or x(0)=1/2")),
    }
}

/// Reads a list such as `a=1, b=2 c`, in which a missing value is 0.
fn list<'a>(cursor: &mut Cursor<'a>, mut add: impl FnMut(Word<'a>, f64) -> Outcome) -> Outcome {
    while !cursor.is_at_end() {
        if !cursor.eat(",") && !cursor.eat(";") {
            let word = cursor.word()?;
            add(word, if cursor.eat("=") { plain_number(cursor)? } else { 0.0 })?;
        }
    }
    Ok(())
}

/// Reads an `aux` statement. Its name is only a label, and may hold any characters, as `K.E.` does.
fn auxiliary(cursor: &mut Cursor<'_>, document: &mut Document) -> Outcome {
    let Word { text, place } = cursor.take_until(|c| c == '=' || c.is_control());
    if text.is_empty() {
        return Err(cursor.expected("a name"));
    }
    if text.len() > MAX_NAME_LENGTH {
        return Err(too_large_at(place, "the length of this name", MAX_NAME_LENGTH));
    }
    cursor.expect("=")?;
    let formula = formula::read_to_end(cursor, document, &[])?;
    document.auxiliaries.push((text.trim_end().to_string(), formula));
    Ok(())
}

/// Reads a `solve` statement: an algebraic variable, and perhaps a guess for it.
fn unknown(cursor: &mut Cursor<'_>, document: &mut Document) -> Outcome {
    let Word { text, place } = cursor.word()?;
    document.define(text, place, Meaning::Algebraic)?;
    if !cursor.is_at_end() {
        cursor.expect("=")?;
        let (target, formula) =
            (Mention { name: document.name(text), place }, formula::read_to_end(cursor, document, &[])?);
        document.starts.push(Assignment { target, formula });
    }
    Ok(())
}

/// Reads an event: `global direction condition {name=formula; …}`.
fn global(cursor: &mut Cursor<'_>, document: &mut Document) -> Outcome {
    let place = cursor.place();
    let trigger = match cursor.number() {
        Ok(1.0) => Trigger::Rising,
        Ok(-1.0) => Trigger::Falling,
        Ok(0.0) => Trigger::Zero,
        _ => return Err(invalid_at(place, "an event starts with its direction, which is 1, -1 or 0")),
    };
    let is_braced = cursor.eat("{");
    let condition = formula::read(cursor, document, &[])?;
    if let (Term::Binary(operator), place) = document.terms[condition.end - 1]
        && operator.is_comparison()
        && trigger == Trigger::Rising
    {
        document.note(place, NEVER_NEGATIVE);
    }
    if is_braced {
        cursor.expect("}")?;
    }
    cursor.expect("{")?;
    let (mut assignments, mut is_terminal) = (Vec::new(), false);
    while !cursor.eat("}") {
        let word = cursor.word()?;
        cursor.expect("=")?;
        let formula = formula::read(cursor, document, &[])?;
        if word.is("arret") {
            let [(Term::Number(flag), _)] = document.terms[formula] else {
                return Err(unsupported_at(word.place, "stops that depend on a formula (arret)"));
            };
            is_terminal = flag > 0.0;
        } else if !word.is("out_put") && !word.is("no_interp") {
            assignments
                .push(Assignment { target: Mention { name: document.name(word.text), place: word.place }, formula });
        }
        if !cursor.eat(";") && !cursor.rest().starts_with('}') {
            return Err(cursor.expected("an operator, ';' or '}'"));
        }
    }
    document.globals.push(Global { trigger, condition, assignments, is_terminal });
    if cursor.is_at_end() { Ok(()) } else { Err(cursor.expected("the end of the line")) }
}

/// Reads a line of options. Only those of the span affect the solution, and the method if it makes the model a discrete map.
pub(super) fn options(cursor: &mut Cursor<'_>, document: &mut Document) -> Outcome {
    while !cursor.is_at_end() {
        if cursor.eat(",") {
            continue;
        }
        let name = cursor.take_until(|c| [' ', ',', '='].contains(&c));
        if !cursor.eat("=") {
            continue;
        }
        let (place, span) = (cursor.place(), &mut document.span);
        if name.is("total") {
            span.total = plain_number(cursor)?;
            if span.total < 0.0 {
                return Err(invalid_at(place, "total must not be negative; a negative dt runs the time backward"));
            }
        } else if name.is("t0") {
            span.start = plain_number(cursor)?;
        } else if name.is("dt") {
            span.is_backward = plain_number(cursor)? < 0.0;
        } else {
            let value = cursor.take_until(|c| [' ', ','].contains(&c));
            if name.text.to_ascii_lowercase().starts_with("meth")
                && (value.text.starts_with(['d', 'D']) || value.is("0"))
            {
                return Err(unsupported_at(name.place, "discrete maps (meth=discrete)"));
            }
        }
    }
    Ok(())
}
