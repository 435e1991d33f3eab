//! `W = M - γh J` in compressed rows.

use crate::linear::{SparseMatrix, Terms};
use crate::model::{Point, SparseJacobian};
use crate::sparsity::Pattern;
use halode_integrators::Breakdown;

/// `J` and `W` on one pattern, which holds the diagonal and `M`.
pub(in crate::linear) struct Assembly {
    pub jacobian: SparseJacobian,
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
    pub fn new(pattern: Pattern, mass: Option<&SparseMatrix>) -> Self {
        Self {
            values: vec![0.0; pattern.len()],
            mass_positions: mass_positions(&pattern, mass),
            jacobian: SparseJacobian::new(pattern),
        }
    }

    /// Returns whether the pattern grew.
    pub fn linearize(&mut self, terms: Terms<'_>, at: Point<'_>) -> Result<bool, Breakdown> {
        let grew = self.jacobian.update(terms.f, at, terms.work)?;
        if grew {
            self.values.resize(self.jacobian.pattern.len(), 0.0);
            self.mass_positions = mass_positions(&self.jacobian.pattern, terms.mass);
        }
        Ok(grew)
    }

    pub fn form(&mut self, mass: Option<&SparseMatrix>, gamma_h: f64) {
        self.values.iter_mut().zip(&self.jacobian.values).for_each(|(w, entry)| *w = -gamma_h * entry);
        for (entry, &position) in self.mass_positions.iter().enumerate() {
            self.values[position] += mass.map_or(1.0, |mass| mass.values[entry]);
        }
    }
}
