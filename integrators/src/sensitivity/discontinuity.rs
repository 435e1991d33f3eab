//! Jumps of `f` within a step. The derivatives would pass over one without a sign, and be wrong ever after.
//!
//! A fourth difference along the step's chord shrinks with its width where `f` is continuous, and stays where
//! it jumps. So the parts with the largest are halved until they have shrunk, or plainly do not.

use super::differences::Entry;
use super::{scrambled, shifted_rhs};
use crate::base::system::Model;
use std::rc::Rc;

/// A jump below this share of its row goes unnoticed.
const LEAST_JUMP: f64 = 1e-5;
/// So does one whose effect on the state is below this share of the tolerance.
const LEAST_EFFECT: f64 = 1e-3;
/// A jump keeps at least a third of its difference. Over this many halvings a cube root keeps a tenth.
const HALVINGS: usize = 10;
const KEPT: f64 = 0.25;
const MAX_DEPTH: usize = 44;
/// Many kinks, as in an upwind scheme, end the search after this many halvings and two for each level of depth.
const PATIENCE: usize = 6;

/// A time and a state.
#[derive(Debug, Clone)]
pub(crate) struct Point {
    pub t: f64,
    pub y: Vec<f64>,
}

impl Point {
    pub fn rhs(&self, model: &mut dyn Model) -> Vec<f64> {
        let mut f = vec![0.0; self.y.len()];
        model.rhs(self.t, &self.y, &mut f);
        f
    }

    fn towards(&self, other: &Self, share: f64) -> Self {
        let between = |a: f64, b: f64| if share == 1.0 { b } else { a + share * (b - a) };
        Self { t: between(self.t, other.t), y: self.y.iter().zip(&other.y).map(|(&a, &b)| between(a, b)).collect() }
    }
}

/// Which changes of `f` matter.
pub struct Significance {
    tolerances: Vec<f64>,
    duration: f64,
    /// What the tolerances are worth in each row. It takes a Jacobian, so it is found when first needed.
    floors: Option<Vec<f64>>,
    /// Without a step there is no Jacobian.
    has_jacobian: bool,
    /// The share of a row below which its change counts as none.
    pub(crate) share: f64,
}

impl Significance {
    /// For a state with these tolerances, over a span of this length.
    pub fn new(tolerances: Vec<f64>, duration: f64, has_jacobian: bool) -> Self {
        Self { tolerances, duration, floors: None, has_jacobian, share: LEAST_JUMP }
    }

    /// `change` over the least that matters in a row of this size, or 0 if that is below 1.
    fn excess(&mut self, model: &mut dyn Model, row: usize, change: f64, size: f64) -> f64 {
        if change.abs() <= self.share * size || !change.is_finite() {
            return 0.0;
        }
        let floors = self.floors.get_or_insert_with(|| {
            let (mut rates, mut masses) = (vec![0.0; self.tolerances.len()], vec![0.0; self.tolerances.len()]);
            if self.has_jacobian {
                model.magnitudes(&self.tolerances, &mut rates);
            }
            model.mass_magnitudes(&self.tolerances, &mut masses);
            rates.iter().zip(masses).map(|(rate, mass)| LEAST_EFFECT * (rate + mass / self.duration)).collect()
        });
        Some(change.abs() / (self.share * size + floors[row])).filter(|&excess| excess > 1.0).unwrap_or(0.0)
    }

    pub(crate) fn is_above_tolerance(&mut self, model: &mut dyn Model, row: usize, change: f64) -> bool {
        self.excess(model, row, LEAST_EFFECT * change, 0.0) > 0.0
    }

    pub(crate) fn rows_that_jump(&mut self, model: &mut dyn Model, near: &[f64], far: &[f64]) -> Vec<usize> {
        let size = |row: usize| near[row].abs().max(far[row].abs());
        (0..near.len()).filter(|&row| self.excess(model, row, far[row] - near[row], size(row)) > 0.0).collect()
    }
}

/// The rows of `f` that jump between two places, which are so close that it would otherwise be straight.
pub(crate) fn branching_rows(
    model: &mut dyn Model,
    [near, far]: [&Point; 2],
    significance: &mut Significance,
) -> Vec<usize> {
    let [before, after] = [near, far].map(|place| place.rhs(model));
    let mut rows = significance.rows_that_jump(model, &before, &after);
    if !rows.is_empty() {
        let middle = near.towards(far, 0.5).rhs(model);
        rows.retain(|&row| {
            (before[row] - 2.0 * middle[row] + after[row]).abs() > 0.5 * (after[row] - before[row]).abs()
        });
    }
    rows
}

/// Two places close together, between which a row of `f` jumps.
pub(crate) struct Discontinuity {
    pub sides: [Point; 2],
    pub row: usize,
    /// The fraction of the step.
    pub theta: f64,
}

/// A part of the chord, with `f` at its ends and quarters.
struct Part {
    from: f64,
    samples: [Rc<Vec<f64>>; 5],
    /// The row with the largest excess.
    row: usize,
    /// The excess of each part that this one was halved from, and last its own.
    excesses: Vec<f64>,
}

impl Part {
    fn excess(&self) -> f64 {
        self.excesses.last().copied().unwrap_or(0.0)
    }

    fn has_not_shrunk(&self) -> bool {
        // A kink's difference vanishes at some positions, so three in a row are compared with.
        let earlier = self.excesses.len().checked_sub(HALVINGS + 1).map(|first| &self.excesses[first..first + 3]);
        earlier.is_some_and(|earlier| earlier.iter().all(|earlier| self.excess() >= KEPT * earlier))
    }
}

/// The jump on the chord between two places that matters most.
pub(crate) fn find_discontinuity(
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
        Some(Part { from, samples, row, excesses: [earlier, &[excess]].concat() })
    };
    let mut open = vec![judge(model, 0.0, samples, &[])?];
    for halvings in 0.. {
        let part = open.swap_remove((0..open.len()).max_by(|&a, &b| open[a].excess().total_cmp(&open[b].excess()))?);
        let depth = part.excesses.len() - 1;
        let width = 0.5f64.powi(depth as i32);
        if part.has_not_shrunk() {
            return Some(narrowed(model, [start, end], [part.from, part.from + width], part.row));
        }
        if halvings > PATIENCE + 2 * depth || depth == MAX_DEPTH {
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

/// Bisects while one half holds most of the jump.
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
pub(crate) struct ExpectedMotion<'a> {
    pub delays: &'a [Entry],
    /// The slope that the state moves along with the time, if it does.
    pub slope: &'a [f64],
    /// That of the time.
    pub direction: f64,
}

/// Whether a jump of these rows stays between two places when the inputs move, and both places follow a course.
pub(crate) fn moves_as(
    model: &mut dyn Model,
    course: ExpectedMotion<'_>,
    sides: &[Point; 2],
    rows: &[usize],
    sizes: &[f64],
) -> bool {
    const MOVE: f64 = 1e-5;
    /// Room for what is of second order in the motion.
    const SLACK: f64 = 1e-3 * MOVE;
    let direction = scrambled(sizes);
    let delays = || course.delays.iter().map(|entry| entry.value * direction[entry.input]);
    let (delay, slack): (f64, f64) = (delays().sum(), SLACK * delays().map(f64::abs).sum::<f64>() * course.direction);
    let [unmoved, ahead, behind] = [0.0, MOVE, -MOVE].map(|share| {
        let [near, far] =
            [(&sides[0], share * delay - slack), (&sides[1], share * delay + slack)].map(|(side, time)| {
                let mut y = side.y.clone();
                y.iter_mut().zip(course.slope).for_each(|(y, slope)| *y += time * slope);
                shifted_rhs(model, side.t + time, &y, &direction, share)
            });
        rows.iter().map(|&row| far[row] - near[row]).collect::<Vec<f64>>()
    });
    let has_gone = |at: usize| [ahead[at], behind[at]].iter().any(|moved| moved.abs() < 0.5 * unmoved[at].abs());
    // A jump that is proportional to an input near 0 shrinks on one side, and grows as much on the other.
    let is_linear = |at: usize| (ahead[at] + behind[at] - 2.0 * unmoved[at]).abs() < 0.1 * unmoved[at].abs();
    (0..rows.len()).all(|at| !has_gone(at) || is_linear(at))
}
