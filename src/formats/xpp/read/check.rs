//! Checks that each name is defined, and is used as what it is.

use crate::formats::xpp::document::{Document, Entry, Family, Meaning, Mention, Name, Term};
use crate::formats::xpp::functions::{BUILT_IN, built_in};
use crate::formats::xpp::source::{ErrorAt, Outcome, Place, invalid_at, suggestion};
use std::f64::consts::PI;

pub(super) fn check(document: &mut Document) -> Outcome {
    // `pi` is the number only if the file does not define that name, as a model with such a species does.
    if let Some(pi) = document.find("pi").filter(|&pi| document.meaning(pi).is_none()) {
        let mentions = document.terms.iter_mut().filter(|(term, _)| matches!(term, Term::Name(name) if *name == pi));
        mentions.for_each(|(term, _)| *term = Term::Number(PI));
    }
    for &(term, place) in &document.terms {
        match term {
            Term::Name(name) | Term::Shift(name) if document.meaning(name).is_none() => {
                return Err(unknown(document, Mention { name, place }));
            }
            Term::Call { function, arguments } => check_call(document, function, arguments as usize, place)?,
            _ => {}
        }
    }
    let is_variable = |meaning: &Meaning| matches!(meaning, Meaning::Differential(_) | Meaning::Algebraic);
    for start in &document.starts {
        check_target(document, start.target, is_variable, "only a variable has an initial value")?;
    }
    for assignment in document.globals.iter().flat_map(|global| &global.assignments) {
        let can_change = |meaning: &Meaning| is_variable(meaning) || matches!(meaning, Meaning::Parameter(_));
        check_target(document, assignment.target, can_change, "an event can change only variables and parameters")?;
    }
    check_counts(document)
}

fn spellings(document: &Document, is_wanted: impl Fn(&Entry) -> bool) -> impl Iterator<Item = &str> {
    document.entries.iter().filter(move |entry| is_wanted(entry)).map(|entry| &entry.spelling[..])
}

/// The error for a name that is used as a quantity but is not one.
fn unknown(document: &Document, Mention { name, place }: Mention) -> ErrorAt {
    let word = document.spelling(name);
    let message = if document.entries[name].function.is_some() || built_in(word).is_some() {
        format!("'{word}' is a function, and needs its arguments")
    } else if document.auxiliaries.iter().any(|(label, _)| label.eq_ignore_ascii_case(word)) {
        format!("'{word}' is only written out, as it is an aux; define it without that word to use it")
    } else {
        format!("'{word}' is not defined{}", suggestion(word, spellings(document, |entry| entry.quantity.is_some())))
    };
    invalid_at(place, message)
}

fn check_call(document: &Document, name: Name, given: usize, place: Place) -> Outcome {
    let Entry { spelling: word, quantity, function } = &document.entries[name];
    let message = match function.as_ref().map(|function| function.arguments) {
        Some(wanted) if wanted == given => return Ok(()),
        Some(wanted) => format!("'{word}' takes {wanted} argument{}, not {given}", if wanted == 1 { "" } else { "s" }),
        None if quantity.is_some() => format!("'{word}' is not a function; a product needs its '*'"),
        None => {
            let known = spellings(document, |entry| entry.function.is_some()).chain(BUILT_IN.map(|(name, _)| name));
            format!("the function '{word}' is not defined{}", suggestion(word, known))
        }
    };
    Err(invalid_at(place, message))
}

/// Refuses to assign to a name whose meaning does not suit. `rule` says which do.
fn check_target(document: &Document, target: Mention, suits: impl Fn(&Meaning) -> bool, rule: &str) -> Outcome {
    match document.meaning(target.name) {
        Some(meaning) if suits(meaning) => Ok(()),
        Some(_) => Err(invalid_at(target.place, format!("'{}' cannot be set: {rule}", document.spelling(target.name)))),
        None => Err(unknown(document, target)),
    }
}

/// There must be a differential equation, and as many algebraic equations as algebraic variables.
fn check_counts(document: &Document) -> Outcome {
    let (unknowns, constraints) = (document.family(Family::Algebraic), &document.constraints);
    let spare_unknown = unknowns.get(constraints.len()).and_then(|&name| document.entries[name].quantity.as_ref());
    let spare_constraint = constraints.get(unknowns.len()).map(|formula| document.place_of(formula));
    if let Some(place) = spare_unknown.map(|quantity| quantity.place).or(spare_constraint) {
        let counts = format!("{} and {}", constraints.len(), unknowns.len());
        return Err(invalid_at(
            place,
            format!("each algebraic equation 0=… needs one variable from solve, but there are {counts}"),
        ));
    }
    if document.family(Family::Differential).is_empty() {
        return Err(invalid_at(0, "the file has no differential equation, such as x'=-x"));
    }
    Ok(())
}
