//! Components that the equations give only as derivatives of others. A step of `h` finds one to the error of those over
//! `h`, so its weight falls with the step (Hairer, Lubich and Roche, 1989).

use crate::base::context::Context;
use crate::base::error::Error;
use crate::base::system::System;
use crate::context;
use crate::run::Driver;
use crate::run::settings::Settings;

/// A component that may turn to index 2 keeps its weight down to this share of the recent steps.
const COLLAPSE: f64 = 0.03;
/// The recent steps are forgotten by this factor at each.
const FADING: f64 = 0.98;
/// The error of a slope shows in its component, so its own weight only keeps it in scale.
const SLOPE_SHARE: f64 = 0.03;
/// Rounding moves a component of higher index by about the first of these, and at worst by the second, times the size of
/// those of index 1 over the powers of `h`.
const ROUNDING: f64 = 100.0 * f64::EPSILON;
const WORST_ROUNDING: f64 = 1e4 * f64::EPSILON;
/// A step below this share of the recent ones may be lost in that rounding.
const SHORT: f64 = 0.05;
/// Before the first step, a slope is weighed as for one of this share of the span.
const FIRST_SHARE: f64 = 1e-5;

/// A component that follows from a stored amount, and has index 2 where that does not change with it.
#[derive(Debug, Clone, Copy)]
pub struct StorageVariable {
    /// Its place in the state. Its row ties it to the amount.
    pub value: usize,
    /// That of the amount. A value on a side has none, and follows its neighbours.
    pub amount: Option<usize>,
}

#[derive(Clone)]
pub(crate) struct Grades {
    /// The index of each component, with the slopes.
    pub indices: Vec<usize>,
    slopes_of: Vec<usize>,
    /// Each with the least share of its weight: that of the amount's tolerance which its own stands for.
    storage_variables: Vec<(StorageVariable, f64)>,
    /// Each with its mean rate over the last step that resolved it.
    declared: Vec<(usize, f64)>,
    /// The index of the multipliers.
    highest: usize,
    span: f64,
    last_step: f64,
    recent_step: f64,
    /// The magnitude of the step that the weights are for.
    pub h: f64,
}

impl Grades {
    /// Nothing if all components have index 1.
    pub fn new(settings: &mut Settings<'_>, n: usize) -> Option<Self> {
        if settings.slopes_of.is_empty() && settings.storage_variables.is_empty() && settings.highest_index() == 1 {
            return None;
        }
        let slopes_of = settings.slopes_of.clone();
        let mut indices = settings.indices.clone().unwrap_or_else(|| vec![1; n - slopes_of.len()]);
        let declared = (0..indices.len()).filter(|&i| indices[i] > 1).map(|i| (i, 0.0)).collect();
        settings.storage_variables.iter().for_each(|it| indices[it.value] = indices[it.value].max(2));
        slopes_of.iter().for_each(|&i| indices.push((indices[i] + 1).min(3)));
        let storage_variables =
            std::mem::take(&mut settings.storage_variables).into_iter().map(|it| (it, 0.0)).collect();
        let span = Some((settings.span.1 - settings.span.0).abs()).filter(|span| span.is_normal()).unwrap_or(1.0);
        Some(Self {
            indices,
            slopes_of,
            storage_variables,
            declared,
            highest: settings.highest_index(),
            span,
            last_step: 0.0,
            recent_step: 0.0,
            h: FIRST_SHARE * span,
        })
    }

    pub fn slopes_of(&self) -> &[usize] {
        &self.slopes_of
    }

    pub fn has_declared(&self) -> bool {
        !self.declared.is_empty()
    }

    /// The largest component of index 1, if a higher one is declared.
    fn size(&self, y: &[f64]) -> f64 {
        let of_index_1 = y.iter().zip(&self.indices).filter(|&(_, &index)| index == 1 && self.has_declared());
        of_index_1.fold(0.0, |size, (y, _)| y.abs().max(size))
    }

    /// What rounding does to a declared component of this index in a step of the magnitude `h`.
    pub fn noise(&self, y: &[f64], index: usize, h: f64) -> f64 {
        if index > 1 { ROUNDING * self.size(y) / h.powi(index as i32 - 1) } else { 0.0 }
    }

    /// Notes an accepted step of the signed `h`. Where that was too short to find a component, it goes on at its last rate
    /// instead. Returns whether any has.
    pub fn step_was_taken(&mut self, h: f64, is_cut: bool, y: &[f64], y_new: &mut [f64]) -> bool {
        let (is_short, mut has_coasted) = (h.abs() < SHORT * self.recent_step, false);
        let noises = [1, 2, 3].map(|index| if is_short { self.noise(y, index, h.abs()) } else { 0.0 });
        // Such a step takes out the error of a long one by an impulse of the multipliers.
        let impulsive = if is_cut && h.abs() < SHORT * self.last_step { self.highest } else { 0 };
        for (i, rate) in &mut self.declared {
            let (index, foreseen) = (self.indices[*i], y[*i] + h * *rate);
            let is_noise = noises[index - 1] > (SHORT * h * *rate).abs()
                && (y_new[*i] - foreseen).abs() < noises[index - 1] * WORST_ROUNDING / ROUNDING;
            if is_noise || index == impulsive {
                (y_new[*i], has_coasted) = (foreseen, true);
            } else if !is_short {
                *rate = (y_new[*i] - y[*i]) / h;
            }
        }
        (self.last_step, self.recent_step) = (h.abs(), h.abs().max(FADING * self.recent_step));
        has_coasted
    }

    fn collapse(&self, h: f64) -> f64 {
        (h / (COLLAPSE * self.recent_step)).min(1.0)
    }

    /// Scales the plain weights of a state, and of any derivatives behind it.
    pub fn apply(&self, y: &[f64], weights: &mut [f64]) {
        let (noise, share, collapse) =
            (WORST_ROUNDING * self.size(y), (self.h / self.span).min(1.0), self.collapse(self.h));
        for block in weights.chunks_exact_mut(self.indices.len()) {
            let (state, slopes) = block.split_at_mut(self.indices.len() - self.slopes_of.len());
            for &(i, _) in &self.declared {
                let power = self.indices[i] as i32 - 1;
                state[i] = (state[i] * share.powi(power)).min(self.h.powi(power) / noise);
            }
            self.storage_variables.iter().for_each(|(it, least)| state[it.value] *= collapse.max(*least));
            slopes.iter_mut().zip(&self.slopes_of).for_each(|(slope, &i)| *slope = SLOPE_SHARE * self.h * state[i]);
        }
    }
}

impl Driver<'_> {
    /// Sets the weights for an attempt of the magnitude `h`.
    #[inline]
    pub(crate) fn grade(&mut self, system: &mut dyn System, h: f64) -> Result<(), Error> {
        if self
            .tolerance
            .grades
            .as_ref()
            .is_some_and(|grades| !grades.storage_variables.is_empty() && grades.collapse(h) < 1.0)
        {
            self.measure_storage(system);
        }
        self.tolerance.set_step(h, &self.y)
    }

    #[cold]
    fn measure_storage(&mut self, system: &mut dyn System) {
        let Some(mut grades) = self.tolerance.grades.take() else { return };
        let (tolerance, change) = (|i: usize| self.tolerance.of(i, self.y[i]), &mut self.y_other);
        let direction = self.start.spare();
        direction.fill(0.0);
        grades.storage_variables.iter().for_each(|(it, _)| direction[it.value] = tolerance(it.value));
        context!(self, system).product(self.timeline.t, &self.y, direction, change);
        for (it, least) in &mut grades.storage_variables {
            *least = it.amount.map_or(0.0, |amount| (change[it.value].abs() / tolerance(amount)).min(1.0));
        }
        grades.h = f64::NAN;
        self.tolerance.grades = Some(grades);
    }
}
