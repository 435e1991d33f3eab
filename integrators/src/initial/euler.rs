//! A consistent state of a DAE of higher index, as the limit of ever shorter steps of backward Euler.
//!
//! Such a step ends on the constraints, wherever it starts. Once the components of index 1 are right, it gives those of
//! index 2, and then two steps give those of index 3. A component is changed only by more than the limit's own error.

use super::inconsistent;
use crate::base::context::Context;
use crate::base::error::Error;
use crate::base::system::System;
use crate::context;
use crate::nonlinear::damped::Failure;
use crate::nonlinear::iteration::Stage;
use crate::run::Driver;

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

/// The steps are lengthened by this while rounding makes up more than the second share of what they find.
const LONGER: f64 = 16.0;
const FAINT: f64 = 1e-4;

struct Limit {
    state: Vec<f64>,
    /// The extrapolation before it.
    rougher: Vec<f64>,
    slope: Vec<f64>,
    error: f64,
    /// The magnitude of the shortest step that it rests on.
    h: f64,
}

impl Driver<'_> {
    /// Makes the state consistent and finds its slope. Returns how far it moved, in tolerances.
    #[cold]
    pub(crate) fn find_foothold(&mut self, system: &mut dyn System, indices: &[usize]) -> Result<f64, Error> {
        // With no time to step in, moving constraints would seem to stand still.
        let has_room = !self.timeline.is_sliver(self.timeline.next_stop());
        let highest = indices.iter().copied().filter(|_| has_room).max().unwrap_or(1);
        let (mut longest, mut moved) = (self.longest_foothold(system).map_err(inconsistent)?, 0.0f64);
        for index in 1..=highest {
            let is_judged = |i: usize| indices[i] == index && i < self.shown;
            let weights: Vec<f64> =
                (0..self.n).map(|i| f64::from(is_judged(i)) / self.tolerance.of(i, self.y[i])).collect();
            let limit = self.limit_of_index(system, index, &mut longest, &weights).map_err(inconsistent)?;
            let (noise, mut changes) = (self.noise(index, limit.h), vec![0.0; self.n]);
            for i in 0..self.n {
                let (change, doubt) = (limit.state[i] - self.y[i], (limit.state[i] - limit.rougher[i]).abs() + noise);
                // What the user gave is kept to the bit unless it matters.
                let matters = i >= self.shown || self.stats.steps > 0 || change.abs() * weights[i] > NEGLIGIBLE;
                if indices[i] == index && change.abs() > doubt && matters {
                    (self.y[i], changes[i]) = (limit.state[i], change);
                }
                self.start.slope[i] = if indices[i] < index { limit.slope[i] } else { 0.0 };
            }
            moved = moved.max(self.comm().norm(&changes, &weights));
        }
        self.start.foothold = Some(longest.abs());
        self.tolerance.set_step(longest.abs(), &self.y)?;
        Ok(moved)
    }

    fn noise(&self, index: usize, h: f64) -> f64 {
        self.tolerance.grades.as_ref().map_or(0.0, |grades| grades.noise(&self.y, index, h))
    }

    /// A component at 0 with a tiny `atol` makes its row seem fast, so `longest` may have to grow.
    fn limit_of_index(
        &mut self,
        system: &mut dyn System,
        index: usize,
        longest: &mut f64,
        weights: &[f64],
    ) -> Result<Limit, Failure> {
        if index == 1 {
            let shorter = self.limit(system, SHORTER * *longest, index, weights);
            return shorter.or_else(|_| self.limit(system, SHORTER.sqrt() * *longest, index, weights));
        }
        loop {
            let limit = self.limit(system, *longest, index, weights)?;
            let judged = limit.state.iter().zip(weights).filter(|&(_, &weight)| weight > 0.0);
            let is_clear =
                |(y, weight): (&f64, &f64)| self.noise(index, limit.h) <= (FAINT * y.abs()).max(SETTLED / weight);
            if self.comm().all(weights.iter().all(|&weight| weight == 0.0))
                || self.comm().any(judged.into_iter().any(is_clear))
                || longest.abs() >= SHARE_OF_REACH * self.reach().abs()
            {
                return Ok(limit);
            }
            *longest = (LONGER * longest.abs()).min(SHARE_OF_REACH * self.reach().abs()).copysign(*longest);
        }
    }

    /// The signed length of the longest step. The slopes of an implicit DAE count as its mass.
    fn longest_foothold(&mut self, system: &mut dyn System) -> Result<f64, Failure> {
        let (reach, n, shown) = (self.reach(), self.n, self.shown);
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
        Ok(self.comm().min(scales.fold(SHARE_OF_REACH * reach.abs(), f64::min)).copysign(reach))
    }

    /// Extrapolates steps to a length of 0, from the lengths at which the `weights` see the least change.
    fn limit(
        &mut self,
        system: &mut dyn System,
        longest: f64,
        index: usize,
        weights: &[f64],
    ) -> Result<Limit, Failure> {
        let count = (index - 1).max(1);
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
            let noise = self.noise(index, h.abs()) * self.comm().max_norm(weights);
            let error = self.comm().distance(&state, &rougher, weights) + 0.01 * noise;
            if best.as_ref().is_some_and(|best| error > best.error) {
                break;
            }
            best = Some(Limit {
                state,
                rougher,
                slope: (0..self.n).map(|i| rise(i) / (count as f64 * h)).collect(),
                error,
                h: h.abs(),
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
            self.stages.solve_damped(&mut context!(self, system), &mut stage, &mut end)?;
        }
        Ok(end)
    }
}
