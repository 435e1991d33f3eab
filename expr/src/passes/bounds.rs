//! Bounds on a node while the inputs range over intervals (Moore, Interval Analysis, 1966).
//!
//! They bound what `f64` computes, so no outward rounding is needed: rounding is monotone, and the values computed at the ends
//! of an interval bound those computed within it. They hold at each point where no node on the way is infinite or NaN.

use super::dependence::Ancestors;
use crate::graph::Graph;
use crate::op::{Arguments, Binary, NodeId, Op, Unary};
use std::f64::consts::{FRAC_PI_2, PI};

/// A closed interval. Both ends are NaN if every value is.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Interval {
    /// The least value.
    pub low: f64,
    /// The greatest value.
    pub high: f64,
}

impl Interval {
    const WHOLE_LINE: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };
    const UNDEFINED: Self = Self { low: f64::NAN, high: f64::NAN };

    /// The interval with these ends, in either order.
    pub fn between(a: f64, b: f64) -> Self {
        Self { low: a.min(b), high: a.max(b) }
    }

    /// The interval that holds one value.
    pub fn point(value: f64) -> Self {
        Self { low: value, high: value }
    }

    /// Whether it holds nothing but `value`.
    pub fn is_only(self, value: f64) -> bool {
        (self.low == value && self.high == value) || (self.low.is_nan() && value.is_nan())
    }

    fn is_wide(self) -> bool {
        self.low < self.high
    }

    fn hull(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    /// Where a function that is monotone on either side of 0 can be extreme: at the ends, and on both sides of 0.
    fn critical_points(self) -> impl Iterator<Item = f64> {
        let zeros = [(self.low < 0.0 && self.high >= 0.0, -0.0), (self.low <= 0.0 && self.high > 0.0, 0.0)];
        let ends = [self.low, self.high].into_iter().take(1 + usize::from(self.is_wide()));
        ends.chain(zeros.into_iter().filter_map(|(is_inside, zero)| is_inside.then_some(zero)))
    }

    /// The least `k` for which `offset + k π` is inside, and the number of such `k`.
    fn multiples_of_pi(self, offset: f64) -> (f64, f64) {
        let least = ((self.low - offset) / PI).ceil();
        (least, ((self.high - offset) / PI).floor() - least + 1.0)
    }

    /// The hull of some values. If only some of them are NaN, an edge of the domain lies between them, and nothing is known.
    fn enclosing(values: impl Iterator<Item = f64>) -> Self {
        let add = |(hull, has_nan): (Self, bool), value: f64| (hull.hull(Self::point(value)), has_nan | value.is_nan());
        let (hull, has_nan) = values.fold((Self::UNDEFINED, false), add);
        if has_nan && !hull.low.is_nan() { Self::WHOLE_LINE } else { hull }
    }
}

fn unary(function: Unary, x: Interval) -> Interval {
    let at_critical_points = || x.critical_points().map(|x| function.apply(x));
    match function {
        Unary::Sin | Unary::Cos if x.is_wide() => {
            match x.multiples_of_pi(if function == Unary::Sin { FRAC_PI_2 } else { 0.0 }) {
                (_, 0.0) => Interval::enclosing(at_critical_points()),
                (k, 1.0) => {
                    let extremum = if k.rem_euclid(2.0) == 0.0 { 1.0 } else { -1.0 };
                    Interval::enclosing(at_critical_points().chain([extremum]))
                }
                _ => Interval::between(-1.0, 1.0),
            }
        }
        Unary::Tan if x.is_wide() && x.multiples_of_pi(FRAC_PI_2).1 != 0.0 => Interval::WHOLE_LINE,
        Unary::LogGamma if x.is_wide() => Interval::WHOLE_LINE,
        _ => Interval::enclosing(at_critical_points()),
    }
}

fn binary(function: Binary, a: Interval, b: Interval) -> Interval {
    let is_wide = a.is_wide() || b.is_wide();
    // The remainder has wrapped around if it has risen by a period less than its argument.
    let wraps = || a.high - a.low > a.high.rem_euclid(b.low) - a.low.rem_euclid(b.low) + 0.5 * b.low.abs();
    match function {
        Binary::Equal | Binary::Unequal if is_wide && a.low <= b.high && b.low <= a.high => Interval::between(0.0, 1.0),
        Binary::RemEuclid if wraps() => Interval::between(0.0, b.low.abs()),
        // The powers of a negative base change their sign from one whole exponent to the next.
        Binary::Power if a.low < 0.0 && b.is_wide() => Interval::WHOLE_LINE,
        Binary::Modulo | Binary::BesselJ | Binary::BesselY | Binary::BesselI if is_wide => Interval::WHOLE_LINE,
        _ => Interval::enclosing(
            a.critical_points().flat_map(|a| b.critical_points().map(move |b| function.apply(a, b))),
        ),
    }
}

/// Bounds one node of a graph, as often as asked, by evaluating only the nodes that it needs.
#[derive(Debug, Default)]
pub struct Bounds {
    ancestors: Ancestors,
    /// For each node of the graph. Only those of the ancestors are kept up to date.
    intervals: Vec<Interval>,
}

impl Bounds {
    /// Chooses the node.
    pub fn select(&mut self, graph: &Graph, node: NodeId) {
        self.ancestors.find(graph, &[node]);
        self.intervals.resize(graph.nodes().len(), Interval::UNDEFINED);
    }

    /// Bounds on the chosen node over a box of arguments.
    pub fn over(&mut self, graph: &Graph, at: Arguments<'_, Interval>) -> Interval {
        let mut last = Interval::UNDEFINED;
        for &node in self.ancestors.nodes() {
            last = match graph.op(node) {
                Op::Constant(bits) => Interval::point(f64::from_bits(bits)),
                Op::Time => at.t,
                Op::State(index) => at.y.get(index as usize).copied().unwrap_or(Interval::UNDEFINED),
                Op::Parameter(index) => at.p.get(index as usize).copied().unwrap_or(Interval::UNDEFINED),
                Op::Unary(function, a) => unary(function, self.of(a)),
                Op::Binary(function, a, b) => binary(function, self.of(a), self.of(b)),
                Op::Select(condition, then, otherwise) => match self.of(condition) {
                    condition if condition.is_only(0.0) => self.of(otherwise),
                    Interval { low, high } if low <= 0.0 && high >= 0.0 => self.of(then).hull(self.of(otherwise)),
                    _ => self.of(then),
                },
            };
            self.intervals[node.index()] = last;
        }
        last
    }

    /// The bounds that the last call of [`over`](Self::over) found for an ancestor of the chosen node.
    pub fn of(&self, ancestor: NodeId) -> Interval {
        self.intervals[ancestor.index()]
    }
}
