//! One event function, and which side of zero it is on.

use super::{Action, Direction, EventFunction, Link, Parameters};
use crate::base::communicator::Communicator;
use crate::base::error::{Error, ErrorKind, error, invalid};
use crate::base::vector;

/// Firings closer than this share of the time are not told apart.
const LEAST_INTERVAL: f64 = 256.0 * f64::EPSILON;
/// An excursion of `g` below this many times what the tolerances allow is not resolved.
const LEAST_EXCURSION: f64 = 2.0;
/// A graze ends when `g` is this many times as far from zero, or with an error after this many crossings.
const GRAZE_DEPTH: f64 = 10.0;
const MAX_GRAZES: usize = 16;
/// `g` jumps if it changes in no time by this share of its peak.
const LEAST_JUMP: f64 = 1e-3;

/// `g` has crossed zero again without having left it by more than the tolerances resolve. That is noise
/// if it then leaves on the side that it came from, and a missed firing if it sinks through.
#[derive(Clone, Copy)]
struct Graze {
    came_from: f64,
    depth: f64,
    crossings: usize,
}

/// An event function with its parameters. It sees the state alone, without the derivatives behind it.
pub(super) struct Bound<'a> {
    pub function: EventFunction<'a>,
    pub n: usize,
    pub parameters: Parameters,
    pub comm: Communicator,
    /// Its last value differed between ranks, and was taken as NaN.
    pub is_disputed: bool,
}

impl Bound<'_> {
    fn at(&mut self, t: f64, y: &[f64]) -> f64 {
        let value = (self.function)(t, &y[..self.n], &self.parameters.borrow());
        self.is_disputed = !self.comm.is_unanimous(value);
        if self.is_disputed { f64::NAN } else { value }
    }
}

pub(super) struct Watch<'a> {
    pub g: Bound<'a>,
    pub index: usize,
    direction: Direction,
    resets: bool,
    link: Option<Link>,
    /// The sign of `g`, or 0 while it rests on zero.
    side: f64,
    /// Its sign before the last root.
    came_from: f64,
    /// Just after a root, values up to this are rounding error. Negative at other times.
    band: f64,
    /// `g` where the search has got to.
    pub value: f64,
    /// The largest `|g|` since the last firing.
    peak: f64,
    last_firing: Option<f64>,
    graze: Option<Graze>,
}

/// Whether a change doubles with its cause, as one of first order does.
fn is_doubled(near: f64, far: f64) -> bool {
    (1.5..2.5).contains(&(far / near))
}

fn sign(x: f64) -> f64 {
    if x == 0.0 { 0.0 } else { x.signum() }
}

impl<'a> Watch<'a> {
    pub fn new(g: Bound<'a>, index: usize, direction: Direction, action: &Action<'_>) -> Self {
        Self {
            g,
            index,
            direction,
            resets: action.reset.is_some(),
            link: action.link,
            side: 0.0,
            came_from: 0.0,
            band: -1.0,
            value: 0.0,
            peak: 0.0,
            last_firing: None,
            graze: None,
        }
    }

    pub fn evaluate(&mut self, t: f64, y: &[f64]) -> Result<f64, Error> {
        let value = self.g.at(t, y);
        if self.g.is_disputed {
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
        is_watched && value.abs() > self.band && sign(value) != self.side
    }

    /// Whether a change by `spread` to `value` is a jump over zero, which an event that marks zeros lets pass.
    pub fn lets_pass(&self, value: f64, spread: f64) -> bool {
        self.link.is_some_and(|link| link.marks_zeros) && value != 0.0 && spread > LEAST_JUMP * self.peak
    }

    /// Follows a linked event to the state after some resets, or at the start. Returns whether that fires it.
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
        self.band >= 0.0
    }

    pub fn move_to(&mut self, value: f64) {
        self.value = value;
        self.peak = self.peak.max(value.abs());
        if value.abs() > self.band {
            self.side = sign(value);
            self.band = -1.0;
        }
    }

    /// Passes a root, across which `g` changed by `spread`.
    pub fn cross(&mut self, value: f64, spread: f64) {
        self.value = value;
        self.came_from = std::mem::replace(&mut self.side, sign(value));
        // A function that jumps at its root has no rounding band to speak of.
        self.band = if spread < LEAST_JUMP * self.peak { 4.0 * spread } else { 1e-6 * self.peak };
    }

    /// Finds the side after a restart. On zero, it is the side that the solution leaves towards, so
    /// that even a return within the first step is seen. `drift` holds the weights if making the state
    /// consistent may have moved it off a root, by up to a tolerance.
    pub fn restart(
        &mut self,
        t: f64,
        y: &[f64],
        slope: &[f64],
        h: f64,
        drift: Option<&[f64]>,
        scratch: &mut [f64],
    ) -> Result<(), Error> {
        self.value = self.evaluate(t, y)?;
        self.graze.take_if(|graze| self.value.abs() > graze.depth);
        if let Some(weights) = drift.filter(|_| self.has_just_crossed())
            && self.value.abs() < LEAST_EXCURSION * self.resolution(t, y, weights, scratch)
        {
            self.band = self.band.max(2.0 * self.value.abs());
        }
        if self.value.abs() > self.band.max(0.0) {
            self.move_to(self.value);
            return Ok(());
        }
        self.band = self.band.max(0.0);
        self.side = 0.0;
        for reach in [1e-4 * h, 1e-2 * h, 0.5 * h] {
            let [near, far] = [reach, 2.0 * reach].map(|reach| {
                vector::combine_from(scratch, y, &[reach], slope);
                self.g.at(t + reach, scratch) - self.value
            });
            // Only a change of first order in the reach is the solution's own.
            if near.abs() > self.band && is_doubled(near, far) {
                self.side = sign(near);
                break;
            }
        }
        Ok(())
    }

    /// How much an error of one tolerance in each component changes `g`; 0 if `g` jumps.
    fn resolution(&mut self, t: f64, y: &[f64], weights: &[f64], scratch: &mut [f64]) -> f64 {
        // All components one way, and then alternate ways, as either could cancel.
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
