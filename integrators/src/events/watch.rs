//! One event function, and which side of zero it is on.

use super::{Direction, EventFunction};
use crate::error::{Error, ErrorKind, error};
use crate::vector;

/// Firings closer than this share of the time are not told apart.
const LEAST_INTERVAL: f64 = 256.0 * f64::EPSILON;
/// An excursion of `g` below this many times what the tolerances allow is not resolved.
const LEAST_EXCURSION: f64 = 2.0;

pub(super) struct Watch<'a> {
    g: EventFunction<'a>,
    pub index: usize,
    direction: Direction,
    resets: bool,
    /// The sign of `g`, or 0 while it rests on zero.
    side: f64,
    /// Just after a root, values up to this are rounding error. Negative at other times.
    band: f64,
    /// `g` where the search has got to.
    pub value: f64,
    /// The largest `|g|` since the last firing.
    peak: f64,
    last_firing: Option<f64>,
}

/// Whether a change doubles with its cause, as one of first order does.
fn is_doubled(near: f64, far: f64) -> bool {
    (1.5..2.5).contains(&(far / near))
}

fn sign(x: f64) -> f64 {
    if x == 0.0 { 0.0 } else { x.signum() }
}

impl<'a> Watch<'a> {
    pub fn new(g: EventFunction<'a>, index: usize, direction: Direction, resets: bool) -> Self {
        Self { g, index, direction, resets, side: 0.0, band: -1.0, value: 0.0, peak: 0.0, last_firing: None }
    }

    pub fn evaluate(&mut self, t: f64, y: &[f64]) -> Result<f64, Error> {
        let value = (self.g)(t, y);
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
        self.side = sign(value);
        // A function that jumps at its root has no rounding band to speak of.
        self.band = if spread < 1e-3 * self.peak { 4.0 * spread } else { 1e-6 * self.peak };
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
                (self.g)(t + reach, scratch) - self.value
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
                (self.g)(t, scratch) - self.value
            });
            if is_doubled(half, whole) { whole.abs() } else { 0.0 }
        });
        changes[0].max(changes[1])
    }

    /// Notes a firing, and fails if firings are accumulating.
    pub fn note_firing(&mut self, t: f64, y: &[f64], weights: &[f64], scratch: &mut [f64]) -> Result<(), Error> {
        let (peak, previous) = (std::mem::take(&mut self.peak), self.last_firing.replace(t));
        let Some(previous) = previous.filter(|_| self.resets) else { return Ok(()) };
        let is_immediate = (t - previous).abs() <= LEAST_INTERVAL * t.abs();
        if is_immediate || peak < LEAST_EXCURSION * self.resolution(t, y, weights, scratch) {
            let message = format!(
                "event {} fires again and again, at intervals too short for the tolerances to resolve; its times may \
                 accumulate here (Zeno behaviour). Stop at a threshold, add hysteresis, or tighten atol",
                self.index
            );
            return Err(error(ErrorKind::Chattering, message));
        }
        Ok(())
    }
}
