//! The sparse `J` of a model, and the assembly of `W = M - γh J` from it in compressed rows.

use super::Terms;
use super::grid::GridStructure;
use super::matrix::SparseMatrix;
use crate::model::derivatives::Point;
use crate::model::jacobian::sparse::SparseJacobian;
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::error::Error;
use halode_integrators::base::memory::require_memory;
use halode_linalg::pattern::Pattern;

/// The memory for each entry of `J`, in numbers. It covers `J`, its graph, and its ordering or incomplete factors.
const NUMBERS_PER_ENTRY: usize = 12;

/// `J` and `W` on one pattern, which includes the diagonal and the pattern of `M`.
pub(in crate::system) struct Assembly {
    pub jacobian: SparseJacobian,
    /// The entries of `W`.
    pub values: Vec<f64>,
    /// Where each entry of `M` lies in the pattern.
    mass_positions: Vec<usize>,
}

fn mass_positions(pattern: &Pattern, mass: Option<&SparseMatrix>) -> Vec<usize> {
    match mass {
        Some(mass) => mass.pattern.entries().filter_map(|(row, column)| pattern.position(row, column)).collect(),
        None => (0..pattern.height()).filter_map(|i| pattern.position(i, i)).collect(),
    }
}

impl Assembly {
    /// Also raises the estimated cost of `f` to one operation for each entry of `J`, as not all of its work can be
    /// counted.
    pub fn new(pattern: Pattern, terms: &mut Terms<'_>, at: Point<'_>) -> Result<Self, Error> {
        require_memory("the Jacobian", NUMBERS_PER_ENTRY * (pattern.len() + pattern.height()))?;
        terms.work.operations = terms.work.operations.max(pattern.len() as f64);
        Ok(Self {
            values: vec![0.0; pattern.len()],
            mass_positions: mass_positions(&pattern, terms.mass),
            jacobian: SparseJacobian::new(pattern, terms.f, at, terms.work)?,
        })
    }

    /// Evaluates `J`. Returns whether its pattern has grown, as it may when `f` takes a new branch.
    pub fn linearize(&mut self, terms: Terms<'_>, at: Point<'_>) -> Result<bool, Breakdown> {
        let grew = self.jacobian.update(terms.f, at, terms.work)?;
        if grew {
            self.values.resize(self.jacobian.pattern.len(), 0.0);
            self.mass_positions = mass_positions(&self.jacobian.pattern, terms.mass);
        }
        Ok(grew)
    }

    /// Computes the entries of `W`.
    pub fn form(&mut self, mass: Option<&SparseMatrix>, gamma_h: f64) {
        self.values.iter_mut().zip(&self.jacobian.values).for_each(|(w, entry)| *w = -gamma_h * entry);
        for (entry, &position) in self.mass_positions.iter().enumerate() {
            self.values[position] += mass.map_or(1.0, |mass| mass.values[entry]);
        }
    }
}

/// The pattern of `W`, with its whole diagonal. That of `J` is the `given` one, the grid's, or else is detected from
/// `f`. Returns `None` for a plain closure, which allows no detection.
pub(super) fn find_pattern(
    given: Option<SparseMatrix>,
    grid: Option<&dyn GridStructure>,
    terms: &mut Terms<'_>,
    at: Point<'_>,
    is_split: bool,
) -> Result<Option<Pattern>, Error> {
    let pattern = match (given, grid.filter(|grid| grid.summary().is_local), terms.f.generic()) {
        (Some(given), ..) => given.pattern,
        (None, Some(grid), _) => grid.pattern(is_split)?,
        (None, None, Some(generic)) => terms.work.find_pattern(generic, at)?,
        (None, None, None) => return Ok(None),
    };
    let n = at.y.len();
    let has_diagonal = (0..n).all(|i| pattern.position(i, i).is_some());
    let pattern = if has_diagonal { pattern } else { pattern.union(&Pattern::diagonal(n)) };
    Ok(Some(match terms.mass {
        Some(mass) => pattern.union(&mass.pattern),
        None => pattern,
    }))
}
