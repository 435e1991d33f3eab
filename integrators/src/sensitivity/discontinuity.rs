//! Finds undeclared discontinuities of `f` by sampling it. Sensitivities would pass over one without a sign, and be wrong
//! ever after.
//!
//! `f` is sampled on the chord between the ends of a step. A fourth difference over an interval shrinks with its width where
//! `f` is continuous, and keeps its size where `f` jumps. So the intervals with the largest differences are halved until
//! those have shrunk, or plainly do not.

use super::differences::Entry;
use super::inputs::{random_direction, shifted_rhs};
use crate::base::system::Model;
use crate::step::Core;
use std::rc::Rc;

/// A jump below this share of its row goes unnoticed.
const LEAST_JUMP: f64 = 1e-5;
/// A jump goes unnoticed if its effect on the state is below this share of the tolerance.
const LEAST_EFFECT: f64 = 1e-3;
/// The halvings over which a difference must keep its size. Even that of a cube root falls to a tenth over so many.
const HALVINGS: usize = 10;
/// The share of its size that it must keep. That of a jump keeps at least a third, wherever the jump lies between the samples.
const LEAST_KEPT: f64 = 0.25;
/// The most halvings of one interval, which take it to the rounding of the time.
const MAX_DEPTH: usize = 44;
/// The search may make this many halvings, and two more for each level of depth that it has reached. That ends it early where
/// there are many kinks, as in an upwind scheme.
const SPARE_HALVINGS: usize = 6;

/// A time and a state.
#[derive(Debug, Clone)]
pub(super) struct Point {
    pub t: f64,
    pub y: Vec<f64>,
}

impl Point {
    pub fn rhs(&self, model: &mut dyn Model) -> Vec<f64> {
        let mut f = vec![0.0; self.y.len()];
        model.rhs(self.t, &self.y, &mut f);
        f
    }

    /// The point at this `share` of the chord to `other`.
    fn towards(&self, other: &Self, share: f64) -> Self {
        let between = |a: f64, b: f64| if share == 1.0 { b } else { a + share * (b - a) };
        Self { t: between(self.t, other.t), y: self.y.iter().zip(&other.y).map(|(&a, &b)| between(a, b)).collect() }
    }
}

/// Decides which changes of `f` are large enough to matter.
pub struct Significance {
    tolerances: Vec<f64>,
    duration: f64,
    /// The least change that matters in each row: `LEAST_EFFECT (|J| + |M| / duration) tolerances`. It is found when first needed.
    thresholds: Option<Vec<f64>>,
    /// Whether the system holds a Jacobian yet.
    has_jacobian: bool,
    /// The share of a row below which its change counts as none.
    share: f64,
}

impl Significance {
    /// For a state with these tolerances, over a span of this length.
    pub fn new(tolerances: Vec<f64>, duration: f64, has_jacobian: bool) -> Self {
        Self { tolerances, duration, thresholds: None, has_jacobian, share: LEAST_JUMP }
    }

    /// For the current state of a solve.
    pub(super) fn at(core: &Core<'_>) -> Self {
        let tolerances = (0..core.n()).map(|i| core.weights().tolerance(i, core.y()[i])).collect();
        Self::new(tolerances, core.timeline().length(), core.stats().jacobians > 0)
    }

    /// Lets changes down to this share of a row count.
    pub(super) fn down_to(self, share: f64) -> Self {
        Self { share, ..self }
    }

    /// `change` over the least that matters in a row of this size, or 0 if that is below 1.
    fn excess(&mut self, model: &mut dyn Model, row: usize, change: f64, size: f64) -> f64 {
        if change.abs() <= self.share * size || !change.is_finite() {
            return 0.0;
        }
        let thresholds = self.thresholds.get_or_insert_with(|| {
            let (mut rates, mut masses) = (vec![0.0; self.tolerances.len()], vec![0.0; self.tolerances.len()]);
            if self.has_jacobian {
                model.magnitudes(&self.tolerances, &mut rates);
            }
            model.mass_magnitudes(&self.tolerances, &mut masses);
            rates.iter().zip(masses).map(|(rate, mass)| LEAST_EFFECT * (rate + mass / self.duration)).collect()
        });
        Some(change.abs() / (self.share * size + thresholds[row])).filter(|&excess| excess > 1.0).unwrap_or(0.0)
    }

    /// Whether a `change` of one row of `f` moves the state by more than its tolerance.
    pub(super) fn is_above_tolerance(&mut self, model: &mut dyn Model, row: usize, change: f64) -> bool {
        self.excess(model, row, LEAST_EFFECT * change, 0.0) > 0.0
    }

    /// The rows in which two values of `f` differ by enough to matter.
    pub(super) fn rows_that_jump(&mut self, model: &mut dyn Model, near: &[f64], far: &[f64]) -> Vec<usize> {
        let size = |row: usize| near[row].abs().max(far[row].abs());
        (0..near.len()).filter(|&row| self.excess(model, row, far[row] - near[row], size(row)) > 0.0).collect()
    }
}

/// The rows of `f` that jump between two points, which are so close that a smooth `f` is linear between them.
pub(super) fn branching_rows(
    model: &mut dyn Model,
    [near, far]: [&Point; 2],
    significance: &mut Significance,
) -> Vec<usize> {
    let [before, after] = [near, far].map(|point| point.rhs(model));
    let mut rows = significance.rows_that_jump(model, &before, &after);
    if !rows.is_empty() {
        let middle = near.towards(far, 0.5).rhs(model);
        rows.retain(|&row| {
            (before[row] - 2.0 * middle[row] + after[row]).abs() > 0.5 * (after[row] - before[row]).abs()
        });
    }
    rows
}

/// Two points close together, between which a row of `f` jumps.
pub(super) struct Discontinuity {
    pub sides: [Point; 2],
    pub row: usize,
    /// The fraction of the step.
    pub theta: f64,
}

/// A part of the chord, with `f` at its ends and quarters. Its *excess* is its largest fourth difference over the least change
/// that matters.
struct Interval {
    from: f64,
    samples: [Rc<Vec<f64>>; 5],
    /// The row with the largest excess.
    row: usize,
    /// The excess of each interval that this one was halved from, and last its own.
    excesses: Vec<f64>,
}

impl Interval {
    fn excess(&self) -> f64 {
        self.excesses.last().copied().unwrap_or(0.0)
    }

    fn has_not_shrunk(&self) -> bool {
        // The difference of a kink vanishes at some positions of the samples, so three earlier ones in a row are compared with.
        let earlier = self.excesses.len().checked_sub(HALVINGS + 1).map(|first| &self.excesses[first..first + 3]);
        earlier.is_some_and(|earlier| earlier.iter().all(|earlier| self.excess() >= LEAST_KEPT * earlier))
    }
}

/// The jump on the chord between two points that matters most.
pub(super) fn find_discontinuity(
    model: &mut dyn Model,
    [start, end]: [&Point; 2],
    significance: &mut Significance,
) -> Option<Discontinuity> {
    let sample = |model: &mut dyn Model, theta: f64| Rc::new(start.towards(end, theta).rhs(model));
    let samples = [0.0, 0.25, 0.5, 0.75, 1.0].map(|theta| sample(model, theta));
    let sizes: Vec<f64> =
        (0..start.y.len()).map(|row| samples.iter().fold(0.0, |size, f| f[row].abs().max(size))).collect();
    let mut judge = |model: &mut dyn Model, from: f64, samples: [Rc<Vec<f64>>; 5], earlier: &[f64]| {
        let excesses = sizes.iter().enumerate().map(|(row, &size)| {
            let [a, b, c, d, e] = samples.each_ref().map(|f| f[row]);
            (row, significance.excess(model, row, (a + e) - 4.0 * (b + d) + 6.0 * c, size))
        });
        let (row, excess) = excesses.filter(|(_, excess)| *excess > 0.0).max_by(|a, b| a.1.total_cmp(&b.1))?;
        Some(Interval { from, samples, row, excesses: [earlier, &[excess]].concat() })
    };
    let mut open = vec![judge(model, 0.0, samples, &[])?];
    for halvings in 0.. {
        let part = open.swap_remove((0..open.len()).max_by(|&a, &b| open[a].excess().total_cmp(&open[b].excess()))?);
        let depth = part.excesses.len() - 1;
        let width = 0.5f64.powi(depth as i32);
        if part.has_not_shrunk() {
            return Some(narrowed(model, [start, end], [part.from, part.from + width], part.row));
        }
        if halvings > SPARE_HALVINGS + 2 * depth || depth == MAX_DEPTH {
            break;
        }
        for half in 0..2 {
            let from = part.from + 0.5 * width * half as f64;
            let samples = std::array::from_fn(|at| match at % 2 {
                0 => part.samples[2 * half + at / 2].clone(),
                _ => sample(model, from + 0.125 * width * at as f64),
            });
            open.extend(judge(model, from, samples, &part.excesses));
        }
    }
    None
}

/// Narrows the fractions `thetas` around a jump by bisection, while one half holds most of it.
fn narrowed(model: &mut dyn Model, [start, end]: [&Point; 2], mut thetas: [f64; 2], row: usize) -> Discontinuity {
    let mut value = |theta: f64| start.towards(end, theta).rhs(model)[row];
    let mut values = thetas.map(&mut value);
    let whole = (values[1] - values[0]).abs();
    for _ in 0..MAX_DEPTH - HALVINGS {
        let middle = thetas[0].midpoint(thetas[1]);
        let there = value(middle);
        let Some(far) = (0..2).find(|&side| (values[side] - there).abs() >= 0.75 * whole) else { break };
        (thetas[1 - far], values[1 - far]) = (middle, there);
    }
    Discontinuity { sides: thetas.map(|theta| start.towards(end, theta)), row, theta: thetas[0] }
}

/// How a jump is expected to move. By default it stays.
#[derive(Default)]
pub(super) struct ExpectedMotion<'a> {
    /// The derivatives of its time by the inputs.
    pub time_gradient: &'a [Entry],
    /// The slope that the state moves along with the time, if it does.
    pub slope: &'a [f64],
    /// The direction of time, ±1.
    pub direction: f64,
}

/// Whether the jump of these `rows` is still between the two `sides` after the inputs, of these `sizes`, have moved a little, and
/// the sides have moved as the jump is expected to.
pub(super) fn moves_as_expected(
    model: &mut dyn Model,
    motion: ExpectedMotion<'_>,
    sides: &[Point; 2],
    rows: &[usize],
    sizes: &[f64],
) -> bool {
    /// The move of the inputs, as a share of their sizes.
    const MOVE: f64 = 1e-5;
    /// The sides are also moved apart, by this share, to allow for the terms of second order.
    const SLACK: f64 = 1e-3 * MOVE;
    let direction = random_direction(sizes);
    let terms = || motion.time_gradient.iter().map(|entry| entry.value * direction[entry.input]);
    let (shift, slack): (f64, f64) = (terms().sum(), SLACK * terms().map(f64::abs).sum::<f64>() * motion.direction);
    let [unmoved, ahead, behind] = [0.0, MOVE, -MOVE].map(|share| {
        let [near, far] =
            [(&sides[0], share * shift - slack), (&sides[1], share * shift + slack)].map(|(side, time)| {
                let mut y = side.y.clone();
                y.iter_mut().zip(motion.slope).for_each(|(y, slope)| *y += time * slope);
                shifted_rhs(model, side.t + time, &y, &direction, share)
            });
        rows.iter().map(|&row| far[row] - near[row]).collect::<Vec<f64>>()
    });
    let has_gone = |at: usize| [ahead[at], behind[at]].iter().any(|moved| moved.abs() < 0.5 * unmoved[at].abs());
    // A jump that is proportional to an input near 0 shrinks on one side, and grows as much on the other.
    let is_linear = |at: usize| (ahead[at] + behind[at] - 2.0 * unmoved[at]).abs() < 0.1 * unmoved[at].abs();
    (0..rows.len()).all(|at| !has_gone(at) || is_linear(at))
}
