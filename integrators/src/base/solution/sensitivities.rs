//! The derivatives that a [`Solution`] keeps.

use super::{Sensitivities, Solution};
use crate::base::error::{Error, invalid};
use std::ops::Range;

/// The solution with its states alone.
pub fn without_sensitivities(mut solution: Solution) -> Solution {
    solution.1.sensitivities = None;
    solution
}

impl Solution {
    /// Makes a solution whose states are followed by their derivatives into one of the states alone.
    pub(crate) fn split_off_sensitivities(self, inputs: Vec<usize>, time_derivatives: Vec<f64>) -> Self {
        let (Self(record, mut findings), blocks) = (self, inputs.len() + 1);
        let plain = record.first_of_each(record.final_state.len() / blocks, record.final_state.len());
        findings.sensitivities = Some(Box::new(Sensitivities { inputs, record, time_derivatives }));
        Self(plain, findings)
    }

    /// The sensitivities, the place of an input among them, and where its derivative lies in a state of their record.
    fn find(&self, input: usize) -> Result<(&Sensitivities, usize, Range<usize>), Error> {
        let (kept, n) = (self.1.sensitivities.as_deref(), self.final_state().len());
        let found = kept.and_then(|kept| Some((kept, kept.inputs.binary_search(&input).ok()?)));
        found.map(|(kept, place)| (kept, place, (place + 1) * n..(place + 2) * n)).ok_or_else(|| {
            invalid(format!("the sensitivity to input {input} was not computed; ask for it with Ivp::sensitivities"))
        })
    }

    #[track_caller]
    fn expect(&self, input: usize) -> (&Sensitivities, usize, Range<usize>) {
        self.find(input).unwrap_or_else(|failure| panic!("{failure}"))
    }

    /// The inputs that there are sensitivities to. Input `j` is `p[j]`, and the components of `y0` follow the parameters.
    pub fn sensitivity_inputs(&self) -> &[usize] {
        self.1.sensitivities.as_ref().map_or(&[], |kept| &kept.inputs)
    }

    /// The derivative of [`state(index)`](Self::state) by an input: `p[input]`, or `y0[input - p.len()]`.
    ///
    /// # Panics
    /// Like a slice, if there is no such state, or `input` is not among [`sensitivity_inputs`](Self::sensitivity_inputs).
    pub fn sensitivity(&self, index: usize, input: usize) -> &[f64] {
        let (kept, _, block) = self.expect(input);
        &kept.record.state(index)[block]
    }

    /// The derivative of [`final_state`](Self::final_state). After a terminal event it is the total derivative, which includes
    /// the effect of the change of the final time.
    ///
    /// # Panics
    /// As [`sensitivity`](Self::sensitivity).
    pub fn final_sensitivity(&self, input: usize) -> &[f64] {
        let (kept, _, block) = self.expect(input);
        &kept.record.final_state[block]
    }

    /// The derivative of [`at(t)`](Self::at).
    ///
    /// # Errors
    /// Those of [`at`](Self::at), or `input` is not among [`sensitivity_inputs`](Self::sensitivity_inputs).
    pub fn sensitivity_at(&self, t: f64, input: usize) -> Result<Vec<f64>, Error> {
        let (kept, _, block) = self.find(input)?;
        Ok(kept.record.at(t)?[block].to_vec())
    }

    /// The derivative of the state of `events()[index]`, including the effect of the change of its time.
    ///
    /// # Panics
    /// As [`sensitivity`](Self::sensitivity).
    pub fn event_sensitivity(&self, index: usize, input: usize) -> &[f64] {
        let (kept, _, block) = self.expect(input);
        &kept.record.events[index].state[block]
    }

    /// The derivative of the time of `events()[index]`.
    ///
    /// # Panics
    /// As [`sensitivity`](Self::sensitivity).
    pub fn event_time_sensitivity(&self, index: usize, input: usize) -> f64 {
        let (kept, place, _) = self.expect(input);
        kept.time_derivatives[index * kept.inputs.len() + place]
    }
}
