//! Components that the equations give only as derivatives of others. A step of `h` finds one to the error of those over
//! `h`, so its weight falls with the step (Hairer, Lubich and Roche, 1989).

use super::Settings;

/// A component that may turn to index 2 keeps its weight down to this share of the recent steps.
const COLLAPSE: f64 = 0.03;
/// The recent steps are forgotten by this factor at each.
const FADING: f64 = 0.98;
/// The error of a slope shows in its component, so its own weight only keeps it in scale.
const SLOPE_SHARE: f64 = 0.03;
/// Rounding moves a component of higher index by up to this, times the size of those of index 1, over the powers of `h`.
const ROUNDING: f64 = 1e4 * f64::EPSILON;
/// Before the first step, a slope is weighed as for one of this share of the span.
const FIRST_SHARE: f64 = 1e-5;

#[derive(Clone)]
pub(super) struct Grades {
    /// The index of each component, with the slopes.
    pub indices: Vec<usize>,
    slopes_of: Vec<usize>,
    /// Those whose index is 2 only at times.
    wavering: Vec<usize>,
    declared: Vec<usize>,
    span: f64,
    recent_step: f64,
    /// The magnitude of the step that the weights are for.
    pub h: f64,
}

impl Grades {
    /// Nothing if all components have index 1.
    pub fn new(settings: &mut Settings<'_>, n: usize) -> Option<Self> {
        let (slopes_of, wavering) = (settings.slopes_of.clone(), std::mem::take(&mut settings.wavering));
        if slopes_of.is_empty() && wavering.is_empty() && settings.highest_index() == 1 {
            return None;
        }
        let mut indices = settings.indices.clone().unwrap_or_else(|| vec![1; n - slopes_of.len()]);
        let declared = (0..indices.len()).filter(|&i| indices[i] > 1).collect();
        wavering.iter().for_each(|&i| indices[i] = indices[i].max(2));
        slopes_of.iter().for_each(|&i| indices.push((indices[i] + 1).min(3)));
        let span = Some((settings.span.1 - settings.span.0).abs()).filter(|span| span.is_normal()).unwrap_or(1.0);
        Some(Self { indices, slopes_of, wavering, declared, span, recent_step: 0.0, h: FIRST_SHARE * span })
    }

    pub fn slopes_of(&self) -> &[usize] {
        &self.slopes_of
    }

    pub fn has_declared(&self) -> bool {
        !self.declared.is_empty()
    }

    /// Notes an accepted step.
    pub fn step_was_taken(&mut self) {
        self.recent_step = self.h.max(FADING * self.recent_step);
    }

    /// Scales the plain weights of a state, and of any derivatives behind it.
    pub fn apply(&self, y: &[f64], weights: &mut [f64]) {
        let of_index_1 = y.iter().zip(&self.indices).filter(|&(_, &index)| index == 1 && self.has_declared());
        let noise = ROUNDING * of_index_1.fold(0.0, |size, (y, _)| y.abs().max(size));
        let (share, collapse) = ((self.h / self.span).min(1.0), (self.h / (COLLAPSE * self.recent_step)).min(1.0));
        for block in weights.chunks_exact_mut(self.indices.len()) {
            let (state, slopes) = block.split_at_mut(self.indices.len() - self.slopes_of.len());
            for &i in &self.declared {
                let power = self.indices[i] as i32 - 1;
                state[i] = (state[i] * share.powi(power)).min(self.h.powi(power) / noise);
            }
            self.wavering.iter().for_each(|&i| state[i] *= collapse);
            slopes.iter_mut().zip(&self.slopes_of).for_each(|(slope, &i)| *slope = SLOPE_SHARE * self.h * state[i]);
        }
    }
}
