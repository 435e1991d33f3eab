//! A parsed file: its names, definitions and formulas, before anything is evaluated.

use super::limits::MAX_NOTES;
use super::source::{Outcome, Place, invalid_at};
use halode_expr::op::{Binary, Unary};
use std::collections::HashMap;
use std::ops::Range;

/// An index into [`Document::entries`]. Spellings that differ only in letter case have the same one.
pub(super) type Name = usize;

/// A stretch of [`Document::terms`], in postfix order.
pub(super) type Formula = Range<usize>;

/// One item of a formula in postfix order.
#[derive(Debug, Clone, Copy)]
pub(super) enum Term {
    Number(f64),
    Time,
    Name(Name),
    /// An argument of the function that is being defined, by its position.
    Argument(usize),
    /// `i'`, within a sum.
    Counter,
    Unary(Unary),
    Binary(Binary),
    Call {
        function: Name,
        arguments: u32,
    },
    /// `shift(name, n)`: the quantity that is defined `n` places after `name`. `n` is its operand.
    Shift(Name),
    /// Precedes the first branch of a condition, and holds its number of terms.
    Then(usize),
    /// Precedes the second branch, and holds its number of terms.
    Else(usize),
    /// Precedes the body of a sum, and holds its number of terms. The bounds are its operands.
    Sum(usize),
    /// Ends a condition. Its operands are the condition and the two branches.
    Select,
}

/// One occurrence of a name in the text.
#[derive(Debug, Clone, Copy)]
pub(super) struct Mention {
    pub name: Name,
    pub place: Place,
}

/// The kinds of quantity. `shift` counts places among the quantities of one kind, in the order of their definitions.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Family {
    Differential,
    Algebraic,
    Constant,
    Fixed,
}

#[derive(Debug, Clone)]
pub(super) enum Meaning {
    /// A variable, with its right-hand side.
    Differential(Formula),
    Algebraic,
    Parameter(f64),
    Number(f64),
    /// `!c = …`, a formula of the parameters.
    Derived(Formula),
    /// `c = …`, a name for any formula. XPPAUT calls it a fixed quantity.
    Fixed(Formula),
}

impl Meaning {
    pub fn family(&self) -> Family {
        match self {
            Self::Differential(_) => Family::Differential,
            Self::Algebraic => Family::Algebraic,
            Self::Parameter(_) | Self::Number(_) | Self::Derived(_) => Family::Constant,
            Self::Fixed(_) => Family::Fixed,
        }
    }
}

#[derive(Debug, Clone)]
pub(super) struct Quantity {
    pub meaning: Meaning,
    pub place: Place,
    /// The number of quantities of its family that are defined before it.
    pub index_in_family: usize,
}

#[derive(Debug, Clone)]
pub(super) struct Function {
    pub arguments: usize,
    pub body: Formula,
}

/// What a name stands for. It can be a quantity and a function at once.
#[derive(Debug, Clone, Default)]
pub(super) struct Entry {
    /// The name in the letter case of its definition.
    pub spelling: String,
    pub quantity: Option<Quantity>,
    pub function: Option<Function>,
}

#[derive(Debug, Clone)]
pub(super) struct Assignment {
    pub target: Mention,
    pub formula: Formula,
}

/// The direction in which the condition of an event must cross zero. `Zero` is either direction.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Trigger {
    Rising,
    Falling,
    Zero,
}

/// An event.
#[derive(Debug, Clone)]
pub(super) struct Global {
    pub trigger: Trigger,
    pub condition: Formula,
    pub assignments: Vec<Assignment>,
    pub is_terminal: bool,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct TimeSpan {
    pub start: f64,
    pub total: f64,
    pub is_backward: bool,
}

impl Default for TimeSpan {
    fn default() -> Self {
        Self { start: 0.0, total: 20.0, is_backward: false }
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Document {
    /// The index of each name, in lower case.
    numbers: HashMap<String, Name>,
    pub entries: Vec<Entry>,
    families: [Vec<Name>; 4],
    pub terms: Vec<(Term, Place)>,
    /// The algebraic equations.
    pub constraints: Vec<Formula>,
    /// Initial values. If a variable has several, the last one holds.
    pub starts: Vec<Assignment>,
    pub auxiliaries: Vec<(String, Formula)>,
    pub globals: Vec<Global>,
    pub span: TimeSpan,
    /// Remarks on what is valid, but may not mean what it seems to.
    pub notes: Vec<(Place, &'static str)>,
}

impl Document {
    pub fn find(&self, word: &str) -> Option<Name> {
        self.numbers.get(&word.to_ascii_lowercase()).copied()
    }

    /// The index of a name, which is entered if it is new.
    pub fn name(&mut self, word: &str) -> Name {
        *self.numbers.entry(word.to_ascii_lowercase()).or_insert_with(|| {
            self.entries.push(Entry { spelling: word.to_string(), ..Entry::default() });
            self.entries.len() - 1
        })
    }

    pub fn spelling(&self, name: Name) -> &str {
        &self.entries[name].spelling
    }

    pub fn meaning(&self, name: Name) -> Option<&Meaning> {
        self.entries[name].quantity.as_ref().map(|quantity| &quantity.meaning)
    }

    pub fn family(&self, family: Family) -> &[Name] {
        &self.families[family as usize]
    }

    /// Where a formula starts in the text.
    pub fn place_of(&self, formula: &Formula) -> Place {
        self.terms[formula.clone()].iter().map(|&(_, place)| place).min().unwrap_or(0)
    }

    /// Adds a formula that is one number.
    pub fn number(&mut self, value: f64, place: Place) -> Formula {
        self.terms.push((Term::Number(value), place));
        self.terms.len() - 1..self.terms.len()
    }

    pub fn note(&mut self, place: Place, note: &'static str) {
        if self.notes.len() < MAX_NOTES && !self.notes.contains(&(place, note)) {
            self.notes.push((place, note));
        }
    }

    pub fn define(&mut self, word: &str, place: Place, meaning: Meaning) -> Outcome {
        if word.eq_ignore_ascii_case("t") {
            return Err(invalid_at(place, format!("'{word}' is the time, in any letter case; choose another name")));
        }
        let name = self.name(word);
        let (entry, family) = (&mut self.entries[name], &mut self.families[meaning.family() as usize]);
        if entry.quantity.is_some() {
            return Err(invalid_at(place, defined_twice(word, &entry.spelling)));
        }
        (entry.spelling, entry.quantity) =
            (word.to_string(), Some(Quantity { meaning, place, index_in_family: family.len() }));
        family.push(name);
        Ok(())
    }

    pub fn define_function(&mut self, word: &str, place: Place, function: Function) -> Outcome {
        let name = self.name(word);
        let entry = &mut self.entries[name];
        match entry.function.replace(function) {
            Some(_) => Err(invalid_at(place, defined_twice(word, &entry.spelling))),
            None => Ok(()),
        }
    }
}

fn defined_twice(word: &str, first: &str) -> String {
    let hint = if word == first { String::new() } else { format!(", as letter case does not tell it from '{first}'") };
    format!("'{word}' is defined twice{hint}")
}
