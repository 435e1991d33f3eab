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

    /// Visits the points where a function that is monotone on either side of 0 can be extreme: the ends, and both sides of 0.
    #[inline(always)]
    fn for_each_critical_point(self, mut visit: impl FnMut(f64)) {
        visit(self.low);
        if self.is_wide() {
            visit(self.high);
            if self.low < 0.0 && self.high >= 0.0 {
                visit(-0.0);
            }
            if self.low <= 0.0 && self.high > 0.0 {
                visit(0.0);
            }
        }
    }

    /// The least `k` for which `offset + k π` is inside, and the number of such `k`.
    fn multiples_of_pi(self, offset: f64) -> (f64, f64) {
        let least = ((self.low - offset) / PI).ceil();
        (least, ((self.high - offset) / PI).floor() - least + 1.0)
    }
}

/// Bounds on a function that is monotone in each argument on either side of 0. If only some of its values at the critical points
/// are NaN, an edge of its domain lies between those, and nothing is known.
#[inline(always)]
fn piecewise_monotone(a: Interval, b: Interval, function: impl Fn(f64, f64) -> f64) -> Interval {
    let (mut hull, mut has_nan) = (Interval::UNDEFINED, false);
    a.for_each_critical_point(|a| {
        b.for_each_critical_point(|b| {
            let value = function(a, b);
            (hull, has_nan) = (hull.hull(Interval::point(value)), has_nan | value.is_nan());
        });
    });
    if has_nan && !hull.low.is_nan() { Interval::WHOLE_LINE } else { hull }
}

fn unary(function: Unary, x: Interval) -> Interval {
    if !x.is_wide() {
        return Interval::point(function.apply(x.low));
    }
    let at_critical_points = || piecewise_monotone(x, Interval::point(0.0), |x, _| function.apply(x));
    match function {
        Unary::Sin | Unary::Cos => match x.multiples_of_pi(if function == Unary::Sin { FRAC_PI_2 } else { 0.0 }) {
            (_, 0.0) => at_critical_points(),
            (k, 1.0) => at_critical_points().hull(Interval::point(if k.rem_euclid(2.0) == 0.0 { 1.0 } else { -1.0 })),
            _ => Interval::between(-1.0, 1.0),
        },
        Unary::Tan if x.multiples_of_pi(FRAC_PI_2).1 != 0.0 => Interval::WHOLE_LINE,
        Unary::LogGamma => Interval::WHOLE_LINE,
        _ => at_critical_points(),
    }
}

fn binary(function: Binary, a: Interval, b: Interval) -> Interval {
    if !a.is_wide() && !b.is_wide() {
        return Interval::point(function.apply(a.low, b.low));
    }
    match function {
        Binary::Equal | Binary::Unequal if a.low <= b.high && b.low <= a.high => Interval::between(0.0, 1.0),
        Binary::RemEuclid => {
            let (period, [first, last]) = (b.low.abs(), [a.low, a.high].map(|a| a.rem_euclid(b.low)));
            // Within one period, the remainder rises exactly as much as its argument. Each wrap takes a whole period off that rise,
            // so a margin of half a period separates the two cases from rounding.
            let is_within_period = a.high - a.low <= last - first + 0.5 * period;
            if is_within_period { Interval::between(first, last) } else { Interval::between(0.0, period) }
        }
        // The powers of a negative base change their sign from one whole exponent to the next.
        Binary::Power if a.low < 0.0 && b.is_wide() => Interval::WHOLE_LINE,
        Binary::Modulo | Binary::BesselJ | Binary::BesselY | Binary::BesselI => Interval::WHOLE_LINE,
        _ => piecewise_monotone(a, b, |a, b| function.apply(a, b)),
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
