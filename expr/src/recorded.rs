//! A number that writes its local derivatives to a [`Tape`].

use crate::operators::{has_vanished, operators};
use crate::scalar::Scalar;
use crate::sealed::{Function, Number};
use crate::tape::{self, Mark, Tape};
use crate::taylor::Taylor;

/// A function of one node. Only an operation that joins two different nodes takes room on the tape.
#[derive(Debug, Clone, Copy)]
pub struct Recorded {
    value: f64,
    /// The derivative by the node.
    pub slope: f64,
    mark: Mark,
}

/// What a result depends on.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Source {
    Constant,
    Node(u32),
    /// A part of its computation is missing from the tape.
    Spoiled,
}

impl Source {
    pub fn node(self) -> Option<u32> {
        if let Self::Node(node) = self { Some(node) } else { None }
    }
}

impl Recorded {
    #[inline(always)]
    pub fn constant(value: f64) -> Self {
        Self { value, slope: 0.0, mark: Mark::CONSTANT }
    }

    #[inline]
    pub fn input(tape: &Tape, index: usize, value: f64) -> Self {
        Self { value, slope: 1.0, mark: tape.input(index) }
    }

    #[inline]
    pub fn source(&self, tape: &Tape) -> Source {
        match tape.index_of(self.mark) {
            Some(node) => Source::Node(node),
            None if self.mark == Mark::CONSTANT => Source::Constant,
            None => Source::Spoiled,
        }
    }

    #[inline(always)]
    fn with_value(self, value: f64) -> Self {
        Self { value, ..self }
    }

    #[inline(always)]
    fn scaled(self, value: f64, factor: f64) -> Self {
        Self { value, slope: self.slope * factor, mark: self.mark }
    }

    /// `slopes` are the result's derivatives by the nodes of the two.
    #[inline(always)]
    fn joined(self, other: Self, value: f64, slopes: [f64; 2]) -> Self {
        let (slope, mark) = tape::join(self.mark, other.mark, slopes[0], slopes[1]);
        Self { value, slope, mark }
    }

    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        self.joined(other, self.value + other.value, [self.slope, other.slope])
    }

    #[inline(always)]
    fn minus(self, other: Self) -> Self {
        self.joined(other, self.value - other.value, [self.slope, -other.slope])
    }

    #[inline(always)]
    fn times(self, other: Self) -> Self {
        self.joined(other, self.value * other.value, [self.slope * other.value, self.value * other.slope])
    }

    #[inline(always)]
    fn over(self, other: Self) -> Self {
        let (value, inverse) = (self.value / other.value, other.value.recip());
        let slopes = [self.slope * inverse, -value * other.slope * inverse];
        self.joined(other, value, if has_vanished(value, other.value) { [0.0; 2] } else { slopes })
    }
}

operators!(#[inline(always)] [] Recorded);

impl Number for Recorded {
    #[inline(always)]
    fn plain_value(&self) -> f64 {
        self.value
    }

    #[inline(always)]
    fn revalued(self, value: f64) -> Self {
        self.with_value(value)
    }

    #[inline(always)]
    fn through(self, function: impl Function) -> Self {
        let Taylor { value, terms: [slope] } = function.series(Taylor::line(self.value, self.slope));
        Self { value, slope, mark: self.mark }
    }

    /// The tape has the same shape whichever is chosen.
    #[inline(always)]
    fn chosen_over(self, other: Self) -> Self {
        if self.mark < other.mark {
            self.joined(other, self.value, [self.slope, 0.0])
        } else {
            other.joined(self, self.value, [0.0, self.slope])
        }
    }
}

impl Scalar for Recorded {}
