//! Reads a formula into postfix order by Dijkstra's shunting yard, so that neither length nor nesting takes room on the stack.

use super::cursor::{Cursor, Word};
use crate::formats::xpp::document::{Document, Formula, Name, Term};
use crate::formats::xpp::functions::{BuiltIn, built_in};
use crate::formats::xpp::limits::{MAX_PARENTHESIS_DEPTH, MAX_TERMS};
use crate::formats::xpp::source::{Outcome, Place, invalid_at, too_large_at, unsupported_at};
use halode_expr::op::{Binary, Unary};

/// XPPAUT has three levels of precedence, and each groups from the left.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Precedence {
    Sum,
    Product,
    Power,
}

/// The first match counts, so `**` stands before `*`, and `<=` before `<`.
const OPERATORS: [(&str, Binary, Precedence); 14] = [
    ("+", Binary::Add, Precedence::Sum),
    ("-", Binary::Subtract, Precedence::Sum),
    ("**", Binary::Power, Precedence::Power),
    ("*", Binary::Multiply, Precedence::Product),
    ("/", Binary::DivideOrZero, Precedence::Product),
    ("^", Binary::Power, Precedence::Power),
    ("|", Binary::Or, Precedence::Sum),
    ("&", Binary::And, Precedence::Product),
    ("<=", Binary::AtMost, Precedence::Power),
    (">=", Binary::AtLeast, Precedence::Power),
    ("<", Binary::Less, Precedence::Power),
    (">", Binary::Greater, Precedence::Power),
    ("==", Binary::Equal, Precedence::Power),
    ("!=", Binary::Unequal, Precedence::Power),
];

/// The functions that are not supported, each with the words for its error.
const REFUSED: [(&str, &str); 6] = [
    ("delay", "delays"),
    ("del_shft", "delays"),
    ("ran", "noise and random numbers"),
    ("normal", "noise and random numbers"),
    ("poisson", "noise and random numbers"),
    ("hom_bcs", "boundary conditions"),
];

const TIGHT_COMPARISON: &str = "as in XPPAUT, this comparison is made before the arithmetic beside it; \
    put parentheses around each side, or around the comparison";

/// What an open parenthesis belongs to. `position` is the index of the [`Term`] that will hold the length of the group.
#[derive(Clone, Copy)]
enum Group {
    Plain,
    BuiltIn(BuiltIn),
    Call(Name),
    Shift(Name),
    Condition,
    Then { position: usize },
    Else { position: usize },
    Bounds,
    Body { position: usize },
}

/// An entry of the parser's stack: an operator that waits for its right operand, or an open parenthesis.
enum Pending {
    Operator { term: Term, precedence: Precedence },
    Group { group: Group, arguments: u32 },
}

struct Parser<'r, 'a> {
    cursor: &'r mut Cursor<'a>,
    document: &'r mut Document,
    arguments: &'r [Word<'a>],
    pending: Vec<(Pending, Place)>,
    depth: usize,
    /// The place of the comparison that the last operand ends with, unless parentheses enclose it.
    comparison: Option<Place>,
}

/// Reads a formula, up to the first thing that cannot continue it. `arguments` are those of the function that it defines.
pub(super) fn read<'a>(cursor: &mut Cursor<'a>, document: &mut Document, arguments: &[Word<'a>]) -> Outcome<Formula> {
    let start = document.terms.len();
    let mut parser = Parser { cursor, document, arguments, pending: Vec::new(), depth: 0, comparison: None };
    loop {
        while !parser.operand()? {}
        if !parser.operator()? {
            return Ok(start..parser.document.terms.len());
        }
    }
}

/// Reads a formula that must end its line.
pub(super) fn read_to_end<'a>(
    cursor: &mut Cursor<'a>,
    document: &mut Document,
    arguments: &[Word<'a>],
) -> Outcome<Formula> {
    let formula = read(cursor, document, arguments)?;
    if cursor.is_at_end() { Ok(formula) } else { Err(cursor.expected("an operator or the end of the line")) }
}

/// Whether a user's function cannot have this name.
pub(super) fn is_reserved(word: Word<'_>) -> bool {
    let syntax = ["if", "not", "sum", "shift"].into_iter();
    built_in(word.text).is_some() || syntax.chain(REFUSED.map(|(name, _)| name)).any(|name| word.is(name))
}

impl Parser<'_, '_> {
    fn emit(&mut self, term: Term, place: Place) {
        self.comparison = matches!(term, Term::Binary(operator) if operator.is_comparison()).then_some(place);
        self.document.terms.push((term, place));
    }

    /// Notes a comparison that is the operand of arithmetic, as in `t > a + b`.
    fn note_tight_comparison(&mut self, term: Term) {
        use Binary::{Add, DivideOrZero, Multiply, Power, Subtract};
        let is_arithmetic =
            matches!(term, Term::Binary(Add | Subtract | Multiply | DivideOrZero | Power) | Term::Unary(Unary::Negate));
        if let Some(place) = self.comparison.filter(|_| is_arithmetic) {
            self.document.note(place, TIGHT_COMPARISON);
        }
    }

    /// Emits the waiting operators of this precedence and above.
    fn reduce(&mut self, down_to: Precedence) {
        while let Some(&(Pending::Operator { term, precedence }, place)) = self.pending.last()
            && precedence >= down_to
        {
            self.pending.pop();
            self.note_tight_comparison(term);
            self.emit(term, place);
        }
    }

    fn open(&mut self, group: Group, place: Place) -> Outcome {
        self.pending.push((Pending::Group { group, arguments: 1 }, place));
        self.depth += 1;
        if self.depth > MAX_PARENTHESIS_DEPTH {
            Err(too_large_at(place, "the nesting of parentheses", MAX_PARENTHESIS_DEPTH))
        } else {
            Ok(())
        }
    }

    /// Reads an operand and returns true, or reads a sign or an opening parenthesis and returns false.
    fn operand(&mut self) -> Outcome<bool> {
        let place = self.cursor.place();
        if self.document.terms.len() + self.pending.len() > MAX_TERMS {
            return Err(too_large_at(place, "the number of terms", MAX_TERMS));
        }
        if self.cursor.is_at_number() {
            let number = self.cursor.unsigned_number()?;
            self.emit(Term::Number(number), place);
            return Ok(true);
        }
        if self.cursor.is_at_word() {
            return self.named();
        }
        if self.cursor.eat("(") {
            self.open(Group::Plain, place)?;
        } else if self.cursor.eat("-") {
            self.pending
                .push((Pending::Operator { term: Term::Unary(Unary::Negate), precedence: Precedence::Product }, place));
        } else if !self.cursor.eat("+") {
            return Err(self.cursor.expected("a number, a name or '('"));
        }
        Ok(false)
    }

    /// As [`operand`](Self::operand), for one that starts with a word.
    fn named(&mut self) -> Outcome<bool> {
        let word = self.cursor.word()?;
        if word.is("not") {
            self.pending.push((
                Pending::Operator { term: Term::Unary(Unary::Not), precedence: Precedence::Product },
                word.place,
            ));
            return Ok(false);
        }
        if word.is("int") && self.cursor.rest().starts_with(['{', '[']) {
            return Err(unsupported_at(word.place, "Volterra integral equations (int)"));
        }
        if self.cursor.eat("(") {
            let group = self.call(word)?;
            return self.open(group, word.place).map(|()| false);
        }
        let term = match self.arguments.iter().position(|argument| argument.is(word.text)) {
            _ if word.is("i") && self.cursor.eat("'") => Term::Counter,
            Some(position) => Term::Argument(position),
            None if word.is("t") => Term::Time,
            None => Term::Name(self.document.name(word.text)),
        };
        self.emit(term, word.place);
        Ok(true)
    }

    fn call(&mut self, word: Word<'_>) -> Outcome<Group> {
        if let Some((name, what)) = REFUSED.iter().find(|(name, _)| word.is(name)) {
            return Err(unsupported_at(word.place, format!("{what} ({name})")));
        }
        Ok(match built_in(word.text) {
            Some(function) => Group::BuiltIn(function),
            None if word.is("if") => Group::Condition,
            None if word.is("sum") => Group::Bounds,
            None if word.is("shift") => {
                let first = self.cursor.word()?;
                self.cursor.expect(",")?;
                Group::Shift(self.document.name(first.text))
            }
            None => Group::Call(self.document.name(word.text)),
        })
    }

    /// Reads up to the next operand. Returns false at the end of the formula.
    fn operator(&mut self) -> Outcome<bool> {
        loop {
            let place = self.cursor.place();
            if let Some(&(_, operator, precedence)) = OPERATORS.iter().find(|(sign, ..)| self.cursor.eat(sign)) {
                self.reduce(precedence);
                self.note_tight_comparison(Term::Binary(operator));
                self.pending.push((Pending::Operator { term: Term::Binary(operator), precedence }, place));
                return Ok(true);
            }
            self.reduce(Precedence::Sum);
            let Some((Pending::Group { group, arguments }, opened)) = self.pending.pop() else { return Ok(false) };
            if matches!(group, Group::BuiltIn(_) | Group::Call(_) | Group::Bounds) && self.cursor.eat(",") {
                self.pending.push((Pending::Group { group, arguments: arguments + 1 }, opened));
                return Ok(true);
            }
            if self.cursor.is_at_end() {
                return Err(invalid_at(opened, "the parenthesis that opens here is not closed"));
            }
            if !self.cursor.eat(")") {
                return Err(self.cursor.expected("an operator or ')'"));
            }
            (self.depth, self.comparison) = (self.depth - 1, None);
            if let Some(next) = self.close(group, arguments, opened)? {
                return self.open(next, opened).map(|()| true);
            }
        }
    }

    /// Emits what a closed parenthesis stands for. Returns the group that must open next, as `then(` must after `if(…)`.
    fn close(&mut self, group: Group, arguments: u32, place: Place) -> Outcome<Option<Group>> {
        let position = self.document.terms.len();
        let mut hold_length = |at: usize, term: fn(usize) -> Term| self.document.terms[at].0 = term(position - at - 1);
        let (term, next) = match (group, arguments) {
            (Group::Plain, _) => return Ok(None),
            (Group::Body { position }, _) => {
                hold_length(position, Term::Sum);
                return Ok(None);
            }
            (Group::BuiltIn(BuiltIn::Unary(function)), 1) => (Term::Unary(function), None),
            (Group::BuiltIn(BuiltIn::Unary(_)), _) => {
                return Err(invalid_at(place, format!("this takes 1 argument, not {arguments}")));
            }
            (Group::BuiltIn(BuiltIn::Binary(function)), 2) => (Term::Binary(function), None),
            (Group::Bounds, 2) => (Term::Sum(0), Some(("of", Group::Body { position }))),
            (Group::BuiltIn(_) | Group::Bounds, _) => {
                return Err(invalid_at(place, format!("this takes 2 arguments, not {arguments}")));
            }
            (Group::Call(function), _) => (Term::Call { function, arguments }, None),
            (Group::Shift(name), _) => (Term::Shift(name), None),
            (Group::Condition, _) => (Term::Then(0), Some(("then", Group::Then { position }))),
            (Group::Then { position: at }, _) => {
                hold_length(at, Term::Then);
                (Term::Else(0), Some(("else", Group::Else { position })))
            }
            (Group::Else { position }, _) => {
                hold_length(position, Term::Else);
                (Term::Select, None)
            }
        };
        self.emit(term, place);
        match next {
            Some((word, _)) if !self.cursor.eat_all(&[word, "("]) => Err(self.cursor.expected(&format!("'{word}('"))),
            _ => Ok(next.map(|(_, group)| group)),
        }
    }
}
