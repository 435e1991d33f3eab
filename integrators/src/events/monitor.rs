//! One event function `g` along the solution: which side of zero it is on, and whether a sign change is a firing.
//!
//! Just after a root, the sign of `g` is rounding error, and after a reset it may be anything. The monitor keeps such signs
//! from firing the event again, and stops a solve whose firings accumulate.

use super::event::{Action, Direction, EventFunction, Link};
use crate::base::communicator::Communicator;
use crate::base::error::{Error, ErrorKind, error, invalid};
use crate::base::vector;
use std::cell::RefCell;
use std::rc::Rc;

/// The parameters of the problem, which all event functions share.
pub(super) type Parameters = Rc<RefCell<Vec<f64>>>;

/// Firings closer than this share of the time are not told apart.
const LEAST_INTERVAL: f64 = 256.0 * f64::EPSILON;
/// `g` has not truly left zero unless it moves by this many times what an error of one tolerance would do to it.
const LEAST_EXCURSION: f64 = 2.0;
/// A graze ends when `g` is this many times as far from zero as an error of one tolerance would move it.
const GRAZE_DEPTH: f64 = 10.0;
/// A graze with more crossings than this is chattering.
const MAX_GRAZES: usize = 16;
/// `g` jumps if it changes in no time by this share of its peak.
const LEAST_JUMP: f64 = 1e-3;

/// `g` has crossed zero again without having left it by more than the tolerances resolve. That is noise
/// if it then leaves on the side that it came from, and a missed firing if it sinks through.
#[derive(Clone, Copy)]
struct Graze {
    /// The sign of `g` before the graze.
    came_from: f64,
    /// The `|g|` at which the graze ends.
    depth: f64,
    crossings: usize,
}

/// An event function with its parameters. It sees the state alone, without the derivatives behind it.
pub(super) struct BoundFunction<'a> {
    pub function: EventFunction<'a>,
    pub n: usize,
    pub parameters: Parameters,
    pub comm: Communicator,
    /// Its last value differed between ranks, and was taken as NaN.
    pub differs_between_ranks: bool,
}

impl BoundFunction<'_> {
    fn at(&mut self, t: f64, y: &[f64]) -> f64 {
        let value = (self.function)(t, &y[..self.n], &self.parameters.borrow());
        self.differs_between_ranks = !self.comm.is_unanimous(value);
        if self.differs_between_ranks { f64::NAN } else { value }
    }
}

pub(super) struct Monitor<'a> {
    pub g: BoundFunction<'a>,
    /// The number of the event.
    pub index: usize,
    direction: Direction,
    /// Whether the event has a reset.
    resets: bool,
    link: Option<Link>,
    /// The sign of `g`, or 0 while it rests on zero.
    side: f64,
    /// The sign of `g` before the last root.
    came_from: f64,
    /// Just after a root, values up to this are rounding error. Negative at other times.
    rounding_band: f64,
    /// `g` at the point that the search has reached.
    pub value: f64,
    /// The largest `|g|` since the last firing.
    peak: f64,
    last_firing: Option<f64>,
    graze: Option<Graze>,
}

/// Whether the change `far`, from a doubled cause, is about twice `near`, as it is for a change of first order.
fn is_doubled(near: f64, far: f64) -> bool {
    (1.5..2.5).contains(&(far / near))
}

fn sign(x: f64) -> f64 {
    if x == 0.0 { 0.0 } else { x.signum() }
}

impl<'a> Monitor<'a> {
    pub fn new(g: BoundFunction<'a>, index: usize, direction: Direction, action: &Action<'_>) -> Self {
        Self {
            g,
            index,
            direction,
            resets: action.reset.is_some(),
            link: action.link,
            side: 0.0,
            came_from: 0.0,
            rounding_band: -1.0,
            value: 0.0,
            peak: 0.0,
            last_firing: None,
            graze: None,
        }
    }

    /// `g(t, y)`, which must be a number, and the same on all ranks.
    pub fn evaluate(&mut self, t: f64, y: &[f64]) -> Result<f64, Error> {
        let value = self.g.at(t, y);
        if self.g.differs_between_ranks {
            return Err(invalid(format!(
                "the function of event {} differs between ranks at t = {t}; combine their values by World::max, min or sum",
                self.index
            )));
        }
        if value.is_nan() {
            return Err(error(ErrorKind::NotFinite, format!("the function of event {} is NaN at t = {t}", self.index)));
        }
        Ok(value)
    }

    /// Whether a move to `value` fires the event.
    pub fn fires(&self, value: f64) -> bool {
        let is_watched = match self.direction {
            Direction::Either => self.side != 0.0,
            Direction::Rising => self.side < 0.0,
            Direction::Falling => self.side > 0.0,
        };
        is_watched && value.abs() > self.rounding_band && sign(value) != self.side
    }

    /// Whether a `change` of `g` to `value` is a jump over zero, which does not fire an event that marks zeros.
    pub fn ignores_jump(&self, value: f64, change: f64) -> bool {
        self.link.is_some_and(|link| link.marks_zeros) && value != 0.0 && change > LEAST_JUMP * self.peak
    }

    /// Evaluates a linked event after some resets, or at the start of the solve. Returns whether it fires.
    pub fn trigger_linked(&mut self, t: f64, y: &[f64], is_start: bool) -> Result<bool, Error> {
        let Some(link) = self.link.filter(|_| !self.has_just_crossed()) else { return Ok(false) };
        let value = self.evaluate(t, y)?;
        let fires = if link.marks_zeros { value == 0.0 && (is_start || self.side != 0.0) } else { self.fires(value) };
        if fires {
            self.cross(value, 4.0 * f64::EPSILON * (value - self.value).abs());
        } else {
            self.move_to(value);
        }
        Ok(fires)
    }

    /// Whether `g` has not yet left its last root.
    pub fn has_just_crossed(&self) -> bool {
        self.rounding_band >= 0.0
    }

    /// `g` moves on to `value` without firing.
    pub fn move_to(&mut self, value: f64) {
        self.value = value;
        self.peak = self.peak.max(value.abs());
        if value.abs() > self.rounding_band {
            self.side = sign(value);
            self.rounding_band = -1.0;
        }
    }

    /// Passes a root, across which `g` changed by `change`.
    pub fn cross(&mut self, value: f64, change: f64) {
        self.value = value;
        self.came_from = std::mem::replace(&mut self.side, sign(value));
        // A function that jumps at its root has no rounding band to speak of.
        self.rounding_band = if change < LEAST_JUMP * self.peak { 4.0 * change } else { 1e-6 * self.peak };
    }

    /// Finds the side of zero after a restart. If `g` is on zero, that is the side which the `slope` leads to, so that even a
    /// return within the first step `h` is seen.
    ///
    /// In a DAE, making the state consistent may have moved `g` off a root by up to a tolerance, which `dae_weights` give.
    pub fn restart(
        &mut self,
        t: f64,
        y: &[f64],
        slope: &[f64],
        h: f64,
        dae_weights: Option<&[f64]>,
        scratch: &mut [f64],
    ) -> Result<(), Error> {
        self.value = self.evaluate(t, y)?;
        self.graze.take_if(|graze| self.value.abs() > graze.depth);
        if let Some(weights) = dae_weights.filter(|_| self.has_just_crossed())
            && self.value.abs() < LEAST_EXCURSION * self.resolution(t, y, weights, scratch)
        {
            self.rounding_band = self.rounding_band.max(2.0 * self.value.abs());
        }
        if self.value.abs() > self.rounding_band.max(0.0) {
            self.move_to(self.value);
            return Ok(());
        }
        self.rounding_band = self.rounding_band.max(0.0);
        self.side = 0.0;
        for offset in [1e-4 * h, 1e-2 * h, 0.5 * h] {
            let [near, far] = [offset, 2.0 * offset].map(|offset| {
                vector::combine_from(scratch, y, &[offset], slope);
                self.g.at(t + offset, scratch) - self.value
            });
            // Only a change of first order in the offset is the solution's own.
            if near.abs() > self.rounding_band && is_doubled(near, far) {
                self.side = sign(near);
                break;
            }
        }
        Ok(())
    }

    /// How much an error of one tolerance in each component changes `g`; 0 if `g` jumps.
    fn resolution(&mut self, t: f64, y: &[f64], weights: &[f64], scratch: &mut [f64]) -> f64 {
        // The errors all have one sign, and then alternating signs, as either pattern could cancel in `g`.
        let changes = [1, 2].map(|period| {
            let [half, whole] = [0.5, 1.0].map(|size| {
                for (i, ((moved, y), weight)) in scratch.iter_mut().zip(y).zip(weights).enumerate() {
                    *moved = y + if i % period == 0 { size } else { -size } / weight;
                }
                self.g.at(t, scratch) - self.value
            });
            if is_doubled(half, whole) { whole.abs() } else { 0.0 }
        });
        changes[0].max(changes[1])
    }

    /// Whether the root that was just crossed is a firing. Fails if firings are accumulating.
    pub fn confirm_firing(&mut self, t: f64, y: &[f64], weights: &[f64], scratch: &mut [f64]) -> Result<bool, Error> {
        if let Some(previous) = self.last_firing.filter(|_| self.resets) {
            let resolution = self.resolution(t, y, weights, scratch);
            let is_immediate = (t - previous).abs() <= LEAST_INTERVAL * t.abs();
            if is_immediate || self.graze.is_some_and(|graze| graze.crossings >= MAX_GRAZES) {
                return Err(self.chattering());
            }
            if self.peak < LEAST_EXCURSION * resolution {
                let graze = Graze { came_from: self.came_from, depth: GRAZE_DEPTH * resolution, crossings: 0 };
                self.graze.get_or_insert(graze).crossings += 1;
                return Ok(false);
            }
        }
        (self.peak, self.last_firing, self.graze) = (0.0, Some(t), None);
        Ok(true)
    }

    /// Ends a graze once `g` is clear of zero. Fails if it has sunk through.
    pub fn check_grazing(&mut self) -> Result<(), Error> {
        match self.graze.take_if(|graze| self.value.abs() > graze.depth) {
            Some(graze) if sign(self.value) != graze.came_from => Err(self.chattering()),
            _ => Ok(()),
        }
    }

    fn chattering(&self) -> Error {
        let message = format!(
            "event {} fires again and again, at intervals too short for the tolerances to resolve; its times may \
             accumulate here (Zeno behaviour). Stop at a threshold, add hysteresis, or tighten atol",
            self.index
        );
        error(ErrorKind::Chattering, message)
    }
}
