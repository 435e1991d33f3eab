//! Puts a file's formulas into the expression graph. Calls of its functions are inlined, and its sums are unrolled.

use crate::formats::xpp::document::{Document, Formula, Meaning, Name, Term};
use crate::formats::xpp::limits::{MAX_EXPANSION_DEPTH, MAX_TERMS};
use crate::formats::xpp::source::{Outcome, Place, invalid_at, too_large_at, unsupported_at};
use halode_expr::builder::Builder;
use halode_expr::op::{Binary, NodeId, Unary};
use halode_expr::passes::dependence::Inputs;

/// How far the formula of a name has been expanded.
#[derive(Clone, Copy)]
pub(super) enum Binding {
    Unknown,
    /// Its formula is being expanded, so meeting the name again is a circular definition.
    Open,
    Known(NodeId),
}

/// What is in force within the body of a function or a sum.
#[derive(Clone, Copy, Default)]
struct Scope<'a> {
    arguments: &'a [NodeId],
    /// The value of `i'`.
    counter: Option<NodeId>,
    depth: usize,
}

pub(super) struct Expansion<'a> {
    pub document: &'a Document,
    pub builder: Builder,
    /// The binding of each name.
    pub bindings: Vec<Binding>,
    /// A node that is true as long as the parameters leave the bounds of each sum and the distance of each shift as they are now.
    pub keeps_shape: NodeId,
    /// The number of terms expanded so far.
    terms: usize,
}

impl<'a> Expansion<'a> {
    pub fn new(document: &'a Document) -> Self {
        let mut builder = Builder::default();
        let keeps_shape = builder.constant(1.0);
        Self { document, builder, bindings: vec![Binding::Unknown; document.entries.len()], keeps_shape, terms: 0 }
    }

    pub fn formula(&mut self, formula: &Formula) -> Outcome<NodeId> {
        self.expand(formula.clone(), Scope::default())
    }

    pub fn quantity(&mut self, name: Name) -> Outcome<NodeId> {
        self.look_up(name, 0, 0)
    }

    /// Adds to the number of terms, and refuses a model that has too many.
    pub fn count_terms(&mut self, terms: usize, place: Place) -> Outcome {
        self.terms = self.terms.saturating_add(terms);
        if self.terms > MAX_TERMS {
            return Err(too_large_at(place, "with calls and sums written out, the number of terms", MAX_TERMS));
        }
        Ok(())
    }

    fn look_up(&mut self, name: Name, place: Place, depth: usize) -> Outcome<NodeId> {
        let (word, meaning) = (self.document.spelling(name), self.document.meaning(name));
        let formula = match (self.bindings[name], meaning) {
            (Binding::Known(id), _) => return Ok(id),
            (Binding::Unknown, Some(Meaning::Derived(formula) | Meaning::Fixed(formula))) => formula,
            _ => {
                return Err(invalid_at(
                    place,
                    format!("'{word}' is defined by way of itself; use 0=… and solve for that"),
                ));
            }
        };
        self.bindings[name] = Binding::Open;
        let id = self.expand(formula.clone(), Scope { depth: depth + 1, ..Scope::default() })?;
        if matches!(meaning, Some(Meaning::Derived(_)))
            && !self.builder.inputs(id).is_within(Inputs::PARAMETERS | Inputs::DISCRETE_STATE)
        {
            let message = format!("the derived parameter '{word}' depends on the time or a variable; drop its '!'");
            return Err(invalid_at(self.document.place_of(formula), message));
        }
        self.bindings[name] = Binding::Known(id);
        Ok(id)
    }

    fn expand(&mut self, mut formula: Formula, scope: Scope<'_>) -> Outcome<NodeId> {
        let first_place = self.document.terms[formula.start].1;
        if scope.depth > MAX_EXPANSION_DEPTH {
            let what = "the nesting of calls, sums and quantities defined later, as in a function that calls itself,";
            return Err(too_large_at(first_place, what, MAX_EXPANSION_DEPTH));
        }
        self.count_terms(formula.len(), first_place)?;
        // The parser guarantees that each term finds its operands on this stack.
        let mut stack: Vec<NodeId> = Vec::new();
        while let Some(position) = formula.next() {
            let (term, place) = self.document.terms[position];
            let top = |below: usize| stack[stack.len() - 1 - below];
            let (id, operands) = match term {
                Term::Number(value) => (self.builder.constant(value), 0),
                Term::Time => (self.builder.time(), 0),
                Term::Name(name) => (self.look_up(name, place, scope.depth)?, 0),
                Term::Argument(position) => (scope.arguments[position], 0),
                Term::Counter => {
                    (scope.counter.ok_or_else(|| invalid_at(place, "i' has a value only within a sum"))?, 0)
                }
                Term::Unary(function) => (self.builder.unary(function, top(0)), 1),
                Term::Binary(function) => (self.builder.binary(function, top(1), top(0)), 2),
                Term::Select => (self.builder.select(top(2), top(1), top(0)), 3),
                Term::Shift(name) => (self.shift(name, top(0), place, scope)?, 1),
                Term::Call { function, arguments } => {
                    (self.call(function, &stack[stack.len() - arguments as usize..], scope)?, arguments as usize)
                }
                Term::Sum(length) => {
                    formula.start += length;
                    (self.sum([top(1), top(0)], position + 1..formula.start, place, scope)?, 2)
                }
                // A branch that a constant condition rules out is skipped, as it may not be valid: it may shift beyond the end of
                // an array. The condition takes its place on the stack.
                Term::Then(length) | Term::Else(length) => {
                    let is_else = matches!(term, Term::Else(_));
                    let condition = top(usize::from(is_else));
                    if self.builder.graph().constant(condition).is_none_or(|value| (value != 0.0) != is_else) {
                        continue;
                    }
                    formula.start += length;
                    (condition, 0)
                }
            };
            stack.truncate(stack.len() - operands);
            stack.push(id);
        }
        Ok(stack[0])
    }

    fn call(&mut self, name: Name, arguments: &[NodeId], scope: Scope<'_>) -> Outcome<NodeId> {
        let function =
            self.document.entries[name].function.as_ref().ok_or_else(|| invalid_at(0, "a function is not defined"))?;
        self.expand(function.body.clone(), Scope { arguments, counter: scope.counter, depth: scope.depth + 1 })
    }

    /// The whole part of a sum's bound or of a shift's distance. If it depends on the parameters, that is noted in `keeps_shape`.
    fn integer(&mut self, id: NodeId, place: Place) -> Outcome<i64> {
        let whole = self.builder.unary(Unary::Truncate, id);
        let value = self.builder.value_at_parameters(whole);
        let value =
            value.ok_or_else(|| unsupported_at(place, "sums and shifts by an amount that changes during the solve"))?;
        if !value.is_finite() {
            return Err(invalid_at(place, format!("this needs a whole number, and has {value}")));
        }
        if self.builder.inputs(whole) != Inputs::NONE {
            let present = self.builder.constant(value);
            let is_same = self.builder.binary(Binary::Equal, whole, present);
            self.keeps_shape = self.builder.binary(Binary::And, self.keeps_shape, is_same);
        }
        Ok(value as i64)
    }

    fn sum(&mut self, [first, last]: [NodeId; 2], body: Formula, place: Place, scope: Scope<'_>) -> Outcome<NodeId> {
        let (first, last) = (self.integer(first, place)?, self.integer(last, place)?);
        self.count_terms(usize::try_from(last.saturating_sub(first)).unwrap_or(0), place)?;
        let mut total = None;
        for index in first..=last {
            let counter = Some(self.builder.constant(index as f64));
            let term = self.expand(body.clone(), Scope { counter, depth: scope.depth + 1, ..scope })?;
            total = Some(total.map_or(term, |total| self.builder.binary(Binary::Add, total, term)));
        }
        Ok(total.unwrap_or_else(|| self.builder.constant(0.0)))
    }

    fn shift(&mut self, name: Name, offset: NodeId, place: Place, scope: Scope<'_>) -> Outcome<NodeId> {
        let (document, offset) = (self.document, self.integer(offset, place)?);
        let shifted = document.entries[name].quantity.as_ref().and_then(|quantity| {
            document
                .family(quantity.meaning.family())
                .get(quantity.index_in_family.checked_add_signed(offset.try_into().ok()?)?)
        });
        let word = document.spelling(name);
        let message = || format!("nothing of its kind is defined {offset} places after '{word}'");
        self.look_up(*shifted.ok_or_else(|| invalid_at(place, message()))?, place, scope.depth)
    }
}
