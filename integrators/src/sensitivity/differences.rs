//! The derivatives of a function that exists only for `f64`: an event function, a reset, the time of a switch.
//!
//! They are taken by Richardson extrapolation of central differences. Most such functions read few of their inputs, so the
//! inputs are moved in groups, and a group is halved only while it has an effect.

use crate::base::vector::pseudo_random;
use std::ops::Range;

/// The first increment, as a share of an input's size. Extrapolation leaves an error of its fourth power.
const INCREMENT: f64 = 1e-4;
/// The factor on an increment within which the function is not smooth.
const CUT: f64 = 1e-2;
/// The least factor on an increment at which rounding leaves too few digits.
const RAISE: f64 = 1e3;
/// How often an increment is cut or raised.
const MAX_CHANGES: usize = 3;
/// The share by which the slopes over an increment and over its half may differ.
const AGREEMENT: f64 = 1e-5;
/// An input may be tiny beside what it is added to, so it is also tried at this size.
const UNIT_SIZE: f64 = 1.0;
/// The relative rounding error of a derivative at which its increment is not raised.
const WANTED_PRECISION: f64 = 1e-9;
/// The rounding error of an output, over the size of its terms.
const RELATIVE_ROUNDING: f64 = 4.0 * f64::EPSILON;

/// The derivative of one output by one input.
#[derive(Debug, Clone, Copy)]
pub(super) struct Entry {
    pub row: usize,
    pub input: usize,
    pub value: f64,
}

/// Why there is no derivative.
#[derive(Debug, Clone, Copy)]
pub(super) enum Obstacle {
    /// Two calls at one point differ.
    Impure,
    /// The function has a kink or a jump in this input.
    NotSmooth(usize),
}

/// A function from inputs to outputs, and the point at which it is differentiated.
pub(super) struct BlackBox<'a> {
    pub function: &'a mut dyn FnMut(&[f64], &mut [f64]),
    pub point: &'a [f64],
    /// The typical size of each input. One of size 0 is left alone.
    pub sizes: &'a [f64],
    /// For each output, the size of terms that are known to cancel in it.
    pub magnitudes: &'a [f64],
}

struct Sampler<'a> {
    black_box: BlackBox<'a>,
    /// The point, with the inputs that are being moved.
    moved: Vec<f64>,
    /// The outputs at the point itself.
    centre: Vec<f64>,
    /// The rounding error of each output.
    noise: Vec<f64>,
}

impl BlackBox<'_> {
    /// The derivatives that are not zero, by rising input.
    pub fn differentiate(self) -> Result<Vec<Entry>, Obstacle> {
        let (moved, count) = (self.point.to_vec(), self.point.len());
        let mut sampler = Sampler { black_box: self, moved, centre: Vec::new(), noise: Vec::new() };
        sampler.centre = sampler.evaluate();
        if sampler.evaluate().iter().zip(&sampler.centre).any(|(first, second)| first.to_bits() != second.to_bits()) {
            return Err(Obstacle::Impure);
        }
        let all_moved = sampler.with_moved(0..count, INCREMENT, 0.0);
        let outputs = sampler.centre.iter().zip(all_moved).zip(sampler.black_box.magnitudes);
        let noise = outputs.map(|((centre, moved), known)| {
            let terms = Some((moved - centre).abs() / INCREMENT).filter(|terms| terms.is_finite());
            RELATIVE_ROUNDING * (known + centre.abs() + terms.unwrap_or(0.0))
        });
        sampler.noise = noise.collect();
        let mut entries = Vec::new();
        sampler.bisect(0..count, &mut entries).map(|()| entries)
    }
}

impl Sampler<'_> {
    fn evaluate(&mut self) -> Vec<f64> {
        let mut out = vec![0.0; self.black_box.magnitudes.len()];
        (self.black_box.function)(&self.moved, &mut out);
        out
    }

    /// The outputs with each input of `group` moved by about `share` of its size, or of `least_size` if that is larger.
    fn with_moved(&mut self, group: Range<usize>, share: f64, least_size: f64) -> Vec<f64> {
        for input in group.clone().filter(|&input| self.black_box.sizes[input] > 0.0) {
            self.moved[input] += share * pseudo_random(input) * self.black_box.sizes[input].max(least_size);
        }
        let out = self.evaluate();
        self.moved[group.clone()].copy_from_slice(&self.black_box.point[group]);
        out
    }

    /// Adds the derivatives by the inputs of `group` to `entries`.
    fn bisect(&mut self, group: Range<usize>, entries: &mut Vec<Entry>) -> Result<(), Obstacle> {
        let has_no_effect = self.black_box.sizes[group.clone()].iter().all(|&size| size == 0.0)
            || [(INCREMENT, 0.0), (-INCREMENT, 0.0), (INCREMENT, UNIT_SIZE)].into_iter().all(|(share, least_size)| {
                let out = self.with_moved(group.clone(), share, least_size);
                out.iter()
                    .zip(&self.centre)
                    .zip(&self.noise)
                    .all(|((out, centre), noise)| (out - centre).abs() <= *noise)
            });
        let Range { start: input, end } = group;
        if has_no_effect {
            Ok(())
        } else if end == input + 1 {
            let column = self.column(input).ok_or(Obstacle::NotSmooth(input))?.into_iter().enumerate();
            entries.extend(column.filter(|(_, value)| *value != 0.0).map(|(row, value)| Entry { row, input, value }));
            Ok(())
        } else {
            let middle = input.midpoint(end);
            self.bisect(input..middle, entries)?;
            self.bisect(middle..end, entries)
        }
    }

    /// The derivatives of all outputs by one input, with an increment that is adapted to the function.
    fn column(&mut self, input: usize) -> Option<Vec<f64>> {
        let mut increment = INCREMENT * self.black_box.sizes[input];
        let Some(mut slopes) = self.slopes(input, increment) else {
            let mut increments = (1..=MAX_CHANGES).map(|cuts| increment * CUT.powi(cuts as i32));
            return increments
                .find_map(|increment| self.slopes(input, increment))
                .or_else(|| self.slopes_above_zero(input));
        };
        let raise = RAISE.max((INCREMENT * UNIT_SIZE / increment).powf(1.0 / MAX_CHANGES as f64));
        for _ in 0..MAX_CHANGES {
            let errors: Vec<f64> = self.noise.iter().map(|noise| noise / increment).collect();
            let is_precise = |(&slope, &error): (&f64, &f64)| slope == 0.0 || error <= WANTED_PRECISION * slope.abs();
            if increment >= 0.5 * INCREMENT * UNIT_SIZE && slopes.iter().zip(&errors).all(is_precise) {
                break;
            }
            increment *= raise;
            let agrees =
                |finer: &Vec<f64>| (0..finer.len()).all(|row| (finer[row] - slopes[row]).abs() <= 4.0 * errors[row]);
            let Some(finer) = self.slopes(input, increment).filter(agrees) else { break };
            slopes = finer;
        }
        Some(slopes)
    }

    /// One-sided derivatives by an input that is 0. An amount cannot fall below 0, so at a kink there, as in `max(0)`, the upper
    /// side is the one that counts.
    fn slopes_above_zero(&mut self, input: usize) -> Option<Vec<f64>> {
        let increment =
            Some(CUT * INCREMENT * self.black_box.sizes[input]).filter(|_| self.black_box.point[input] == 0.0)?;
        let [near, far] = [1.0, 2.0].map(|multiple| {
            self.moved[input] = multiple * increment;
            self.evaluate()
        });
        self.moved[input] = 0.0;
        let rows = self.centre.iter().zip(&self.noise).enumerate().map(|(row, (centre, noise))| {
            let (first, second) = (near[row] - centre, far[row] - near[row]);
            ((first - second).abs() <= AGREEMENT * first.abs() + 4.0 * noise)
                .then_some((1.5 * first - 0.5 * second) / increment)
        });
        rows.collect()
    }

    /// Richardson's extrapolation of central differences, if every output is smooth within the increment.
    fn slopes(&mut self, input: usize, increment: f64) -> Option<Vec<f64>> {
        let x = self.black_box.point[input];
        let half = Some((x.abs() + 0.5 * increment) - x.abs()).filter(|&half| half > 0.0)?;
        let samples = [-2.0, -1.0, 1.0, 2.0].map(|multiple| {
            self.moved[input] = x + multiple * half;
            self.evaluate()
        });
        self.moved[input] = x;
        let rows = self.centre.iter().zip(&self.noise).enumerate().map(|(row, (centre, noise))| {
            let [far_behind, behind, ahead, far_ahead] = samples.each_ref().map(|sample| sample[row] - centre);
            let (narrow, wide) = (0.5 * (ahead - behind), 0.25 * (far_ahead - far_behind));
            // A parabola drops out of this, and a kink does not.
            let kink = 2.0 * (ahead + behind) - 0.5 * (far_ahead + far_behind);
            let allowed = AGREEMENT * narrow.abs() + 4.0 * noise;
            let slope = if wide.abs() <= 0.25 * noise { 0.0 } else { (4.0 * narrow - wide) / (3.0 * half) };
            ((wide - narrow).abs() <= allowed && kink.abs() <= allowed).then_some(slope)
        });
        rows.collect()
    }
}
