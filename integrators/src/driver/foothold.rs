//! A consistent state of a DAE of higher index, as the limit of ever shorter steps of backward Euler.
//!
//! Such a step ends on the constraints, wherever it starts. Once the components of index 1 are right, it gives those of
//! index 2, and then two steps give those of index 3. A component is changed only by more than the limit's own error.

use super::Driver;
use super::start::inconsistent;
use crate::context::Context;
use crate::error::Error;
use crate::search::Failure;
use crate::stage::Stage;
use crate::system::System;
use crate::vector;

/// The longest step, as a share of the time to the next stop and of the shortest time scale of a row.
const SHARE_OF_REACH: f64 = 1e-3;
const SHARE_OF_SCALE: f64 = 0.05;
/// Rounding does not grow in the components of index 1 as the step shrinks, so they are found with steps that are shorter by
/// this. A fast transient is then not taken for a jump.
const SHORTER: f64 = 1e-6;
/// Each step is this share of the last.
const CUT: f64 = 0.25;
const MAX_CUTS: usize = 10;
/// In tolerances: a limit that needs no more cuts, and a change that is not worth making.
const SETTLED: f64 = 0.01;
const NEGLIGIBLE: f64 = 1e-3;

struct Limit {
    state: Vec<f64>,
    /// The extrapolation before it.
    rougher: Vec<f64>,
    slope: Vec<f64>,
    error: f64,
}

impl Driver<'_> {
    /// Makes the state consistent and finds its slope. Returns how far it moved, in tolerances.
    #[cold]
    pub(super) fn find_foothold(&mut self, system: &mut dyn System, indices: &[usize]) -> Result<f64, Error> {
        // With no time to step in, moving constraints would seem to stand still.
        if self.timeline.is_sliver(self.timeline.next_stop()) {
            return Ok(0.0);
        }
        let longest = self.longest_foothold(system).map_err(inconsistent)?;
        let (shown, mut moved) = (self.shown, 0.0f64);
        for index in 1..=indices.iter().copied().max().unwrap_or(1) {
            let weight =
                |i: usize| if indices[i] == index && i < shown { self.tolerance.of(i, self.y[i]).recip() } else { 0.0 };
            let weights: Vec<f64> = (0..self.n).map(weight).collect();
            let limit = match index {
                1 => self
                    .limit(system, SHORTER * longest, 1, &weights)
                    .or_else(|_| self.limit(system, SHORTER.sqrt() * longest, 1, &weights)),
                _ => self.limit(system, longest, index - 1, &weights),
            };
            let (limit, mut changes) = (limit.map_err(inconsistent)?, vec![0.0; self.n]);
            for i in (0..self.n).filter(|&i| indices[i] == index) {
                let (change, doubt) = (limit.state[i] - self.y[i], (limit.state[i] - limit.rougher[i]).abs());
                if change.abs() > doubt
                    && (i >= shown || self.stats.steps > 0 || change.abs() * weights[i] > NEGLIGIBLE)
                {
                    (self.y[i], changes[i]) = (limit.state[i], change);
                }
            }
            moved = moved.max(vector::weighted_norm(&changes, &weights));
            self.start
                .slope
                .iter_mut()
                .zip(indices)
                .zip(limit.slope)
                .for_each(|((slope, &of), found)| *slope = if of < index { found } else { 0.0 });
        }
        self.start.foothold = Some(longest.abs());
        self.tolerance.set_step(longest.abs(), &self.y)?;
        Ok(moved)
    }

    /// The signed length of the longest step. The slopes of an implicit DAE count as its mass.
    fn longest_foothold(&mut self, system: &mut dyn System) -> Result<f64, Failure> {
        let (reach, n, shown) = (self.reach(), self.n, self.shown);
        self.stages.matrix_was_displaced();
        context!(self, system).linearize(self.timeline.t, &self.y)?;
        let mut sizes: Vec<f64> =
            (0..n).map(|i| if i < shown { self.tolerance.of(i, self.y[i]) } else { 0.0 }).collect();
        let (mut masses, mut rates) = (vec![0.0; n], vec![0.0; n]);
        system.magnitudes(&sizes, &mut rates);
        if shown < n {
            self.tolerance.slopes_of().iter().enumerate().for_each(|(k, &i)| sizes[shown + k] = sizes[i]);
            sizes[..shown].fill(0.0);
            system.magnitudes(&sizes, &mut masses);
        } else {
            system.mass_magnitudes(&sizes, &mut masses);
        }
        let scales =
            masses.iter().zip(&rates).map(|(mass, rate)| SHARE_OF_SCALE * mass / rate).filter(|&scale| scale > 0.0);
        Ok(scales.fold(SHARE_OF_REACH * reach.abs(), f64::min).copysign(reach))
    }

    /// Extrapolates `count` steps to a length of 0, from the lengths at which the `weights` see the least change.
    fn limit(
        &mut self,
        system: &mut dyn System,
        longest: f64,
        count: usize,
        weights: &[f64],
    ) -> Result<Limit, Failure> {
        let (mut last, mut rougher, mut best) = (None::<Vec<f64>>, None::<Vec<f64>>, None::<Limit>);
        let mut failure = Failure::NoDescent;
        for h in std::iter::successors(Some(longest), |h| Some(CUT * h)).take(MAX_CUTS) {
            let end = self.euler_steps(system, h, count).map_err(|cause| failure = cause).ok();
            let (Some(longer), Some(end)) = (std::mem::replace(&mut last, end), &last) else {
                rougher = None;
                continue;
            };
            let rise = |i: usize| (longer[i] - end[i]) * CUT / (1.0 - CUT);
            let state: Vec<f64> = (0..self.n).map(|i| end[i] - rise(i)).collect();
            let Some(rougher) = rougher.replace(state.clone()) else { continue };
            let error = vector::weighted_distance(&state, &rougher, weights);
            if best.as_ref().is_some_and(|best| error > best.error) {
                break;
            }
            best = Some(Limit {
                state,
                rougher,
                slope: (0..self.n).map(|i| rise(i) / (count as f64 * h)).collect(),
                error,
            });
            if error <= SETTLED {
                break;
            }
        }
        best.ok_or(failure)
    }

    fn euler_steps(&mut self, system: &mut dyn System, h: f64, count: usize) -> Result<Vec<f64>, Failure> {
        self.tolerance.set_step(h.abs(), &self.y).map_err(|_| Failure::NotFinite)?;
        let mut end = self.y.clone();
        for step in 1..=count {
            let mut stage =
                Stage { t: self.timeline.t + step as f64 * h, gamma_h: h, base: &end.clone(), tolerance: 0.0 };
            self.stages.search(&mut context!(self, system), &mut stage, &mut end)?;
        }
        Ok(end)
    }
}
