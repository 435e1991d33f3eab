//! Jacobians in compressed rows, by a recording, by colouring, from the user or from differences.

use super::coloured::Coloured;
use super::{Entries, store};
use crate::model::adapters::{Function, Generic};
use crate::model::derivatives::{Differentiator, Point};
use crate::model::sparsity;
use halode_expr::dual::Dual;
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::error::Error;
use halode_integrators::base::linear::JacobianSource;
use halode_integrators::base::vector::all_finite;
use halode_linalg::pattern::Pattern;

/// A Jacobian on a pattern that grows if the function takes a branch that the pattern missed.
pub(crate) struct SparseJacobian {
    pub pattern: Pattern,
    pub values: Vec<f64>,
    /// The colouring. It is made only when needed, as it is slow on a pattern with long rows.
    coloured: Option<Coloured>,
    /// Up to this, a disagreement in the check of the colouring is put down to rounding, and not to a missing entry.
    tolerated_disagreement: f64,
    /// The position in `pattern` of each entry of the recording's own pattern.
    positions: Vec<u32>,
    /// The version of the recording that `positions` was found for.
    version: Option<usize>,
}

impl SparseJacobian {
    /// Chooses between recording and colouring. A Jacobian has at least as many colours as its longest row has entries.
    pub fn new(
        pattern: Pattern,
        f: &mut dyn Function,
        at: Point<'_>,
        work: &mut Differentiator,
    ) -> Result<Self, Error> {
        let longest_row = pattern.longest_row();
        let values = vec![0.0; pattern.len()];
        let mut jacobian = Self {
            pattern,
            values,
            coloured: None,
            tolerated_disagreement: 1e-9,
            positions: Vec::new(),
            version: None,
        };
        if !work.method.recording_beats(longest_row, work.operations) {
            let colours = jacobian.coloured.insert(Coloured::new(&jacobian.pattern)).colours();
            let Some(generic) = f.generic() else { return Ok(jacobian) };
            work.choose_jacobian_method(generic, at, colours);
            if !work.method.is_recording() {
                sparsity::check_longest_row(longest_row, at.y.len())?;
            }
        }
        Ok(jacobian)
    }

    /// What an evaluation costs, in additions.
    pub fn cost(&self, work: &Differentiator) -> f64 {
        work.jacobian_cost(self.coloured.as_ref().map_or(0, Coloured::colours))
    }

    /// Evaluates the Jacobian. Returns whether the pattern grew.
    pub fn update(
        &mut self,
        f: &mut dyn Function,
        at: Point<'_>,
        work: &mut Differentiator,
    ) -> Result<bool, Breakdown> {
        let grown = match f.generic() {
            Some(generic) => self.differentiate(generic, at, work)?,
            None => work.try_analytic(f, at, Some(&self.pattern), &mut self.values).map(|()| None)?,
        };
        if let Some(grown) = grown {
            *self = Self::new(grown, f, at, work).map_err(|_| Breakdown::TooLarge)?;
            return self.update(f, at, work).map(|_| true);
        }
        if !all_finite(&self.values) {
            self.replace_non_finite(f, at, work);
        }
        Ok(false)
    }

    /// Writes the exact Jacobian. If that has entries outside the pattern, returns a pattern that holds them instead.
    fn differentiate(
        &mut self,
        f: &mut dyn Generic,
        at: Point<'_>,
        work: &mut Differentiator,
    ) -> Result<Option<Pattern>, Breakdown> {
        if let Some(recording) = work.method.record(f, at.t, at.y, &mut work.jacobian_passes) {
            if self.version != Some(recording.version) {
                if !self.pattern.locate(&recording.pattern, &mut self.positions) {
                    return Ok(Some(self.pattern.union(&recording.pattern)));
                }
                self.version = Some(recording.version);
            }
            self.values.fill(0.0);
            self.positions.iter().zip(recording.values()).for_each(|(&at, value)| self.values[at as usize] = value);
            work.source = JacobianSource::Recorded;
            return Ok(None);
        }
        if self.coloured.is_none() {
            sparsity::check_longest_row(self.pattern.longest_row(), at.y.len()).map_err(|_| Breakdown::TooLarge)?;
        }
        let coloured = self.coloured.get_or_insert_with(|| Coloured::new(&self.pattern));
        work.source = JacobianSource::Coloured;
        work.duals.load(at.y.iter().map(|&y| Dual::constant(y)));
        coloured.run_passes::<false>(f, at.t, work, &mut self.values);
        let disagreement = coloured.disagreement(&self.pattern, &self.values, work);
        if disagreement > self.tolerated_disagreement {
            let grown = self.pattern.union(&work.find_pattern(f, at).map_err(|_| Breakdown::TooLarge)?);
            if grown.len() > self.pattern.len() {
                return Ok(Some(grown));
            }
            // The pattern is complete, so the disagreement was rounding.
            work.method.drop_recording();
            self.tolerated_disagreement = (4.0 * disagreement).min(1e-3);
        }
        Ok(None)
    }
}

impl Entries for SparseJacobian {
    fn values(&mut self) -> &mut [f64] {
        &mut self.values
    }

    fn replace_by_nearby_derivatives(&mut self, f: &mut dyn Generic, nearby: Point<'_>, work: &mut Differentiator) {
        if let Some(recording) = work.method.record(f, nearby.t, nearby.y, &mut work.jacobian_passes) {
            for ((row, column), value) in recording.entries() {
                if let Some(position) = self.pattern.position(row, column) {
                    store::<true>(&mut self.values[position], value);
                }
            }
        } else if let Some(coloured) = &self.coloured {
            work.duals.load(nearby.y.iter().map(|&y| Dual::constant(y)));
            coloured.run_passes::<true>(f, nearby.t, work, &mut self.values);
        }
    }

    fn replace_by_differences(
        &mut self,
        f: &mut dyn Function,
        at: Point<'_>,
        multiple: f64,
        work: &mut Differentiator,
    ) {
        if self.coloured.is_some() || sparsity::check_longest_row(self.pattern.longest_row(), at.y.len()).is_ok() {
            let coloured = self.coloured.get_or_insert_with(|| Coloured::new(&self.pattern));
            coloured.replace_by_differences(f, at, multiple, work, (&self.pattern, &mut self.values));
        }
    }
}
