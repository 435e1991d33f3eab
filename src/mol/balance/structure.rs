//! What a balance law tells the linear solvers: its mass matrix, its pattern and its layout.

use super::Balance;
use super::law::Law;
use super::storage::{Storage, storage_along};
use crate::model::derivatives::Point;
use crate::model::sparsity;
use crate::system::grid::{GridStructure, GridSummary, Reactions};
use crate::system::matrix::{MassMatrix, SparseMatrix};
use halode_integrators::base::error::Error;
use halode_integrators::base::memory::require_memory;
use halode_linalg::multigrid::jacobian::{GridJacobian, GridLayout};
use halode_linalg::pattern::Pattern;
use halode_linalg::spectral::diffusion::Diffusion;
use std::array::from_fn;

impl<L: Law<M, K>, const M: usize, const K: usize> Balance<L, M, K> {
    /// The mass matrix, or `None` if it is the identity.
    pub(super) fn mass_matrix(&self) -> Option<MassMatrix> {
        let points = self.grid.points();
        if self.storage == [Storage::Plain; M] && self.length == M * points + K {
            return None;
        }
        let mut entries: Vec<_> = (self.length - K..self.length).map(|row| (row, row, 1.0)).collect();
        for (point, site) in self.grid.sites().enumerate() {
            entries.extend(self.amounts_at(point).map(|(_, amount)| (amount, amount, 1.0)));
            for j in 0..M {
                let stored = storage_along(&self.law, site, [0.0; M], from_fn(|s| f64::from(s == j)));
                let linear =
                    (0..M).filter(|&s| self.storage[s] != Storage::Nonlinear && stored[s].coefficient(1) != 0.0);
                entries.extend(linear.map(|s| (s * points + point, j * points + point, stored[s].coefficient(1))));
            }
        }
        Some(MassMatrix::sparse(SparseMatrix::from_entries((self.length, self.length), entries.into_iter())))
    }
}

impl<L: Law<M, K>, const M: usize, const K: usize> GridStructure for Balance<L, M, K> {
    fn pattern(&self, _: bool) -> Result<Pattern, Error> {
        let points = self.grid.points();
        let entries = self.length * M * (1 + 2 * self.grid.axes().len());
        sparsity::check_entries(entries)?;
        require_memory("the Jacobian's pattern", 3 * entries)?;
        let mut by_cell: Vec<_> = self.boundary_faces.iter().collect();
        by_cell.sort_by_key(|boundary| boundary.cell);
        let owners: Vec<_> =
            self.boundary_faces.iter().flat_map(|it| it.unknowns.iter().flatten().map(move |_| it)).collect();
        let first_of_sides = self.length - K - owners.len();
        let species_at = |point: usize| (0..M).map(move |s| s * points + point);
        Ok(Pattern::from_rows(self.length, self.length, |row, columns| {
            columns.push(row);
            if let Some(boundary) = row.checked_sub(first_of_sides).and_then(|index| owners.get(index)) {
                columns.extend(species_at(boundary.cell).chain(species_at(boundary.inner)));
                return columns.extend(boundary.unknowns.iter().flatten());
            }
            let point = row % points;
            columns.extend(species_at(point));
            if let Some(Some(amounts)) = self.amounts.get(row / points) {
                return columns.push(amounts + point);
            }
            let neighbours = self.grid.strides().flat_map(|stride| stride.neighbours(point, stride.layer(point)));
            columns.extend(neighbours.flat_map(species_at));
            let own = by_cell[by_cell.partition_point(|it| it.cell < point)..].iter().take_while(|it| it.cell == point);
            columns.extend(own.flat_map(|boundary| boundary.unknowns.iter().flatten()));
        }))
    }

    /// A lumped unknown may read the whole grid, so a law that has one is not local.
    fn summary(&self) -> GridSummary {
        GridSummary { is_local: K == 0, ..self.grid.summary(M, M) }
    }

    fn spectral_form(&self) -> Result<(Diffusion, &dyn Reactions), &'static str> {
        Err("a Law's flux is not known to be constant diffusion")
    }

    fn empty_jacobian(&self) -> GridJacobian {
        let (end, volumes) = (self.length - K, self.grid.relative_volumes());
        let sides = end - self.side_values.len()..end;
        GridJacobian::new(GridLayout {
            shape: self.grid.shape(),
            partition: self.grid.partition.clone(),
            amounts: self.amounts.to_vec(),
            sides,
            volumes,
        })
    }

    fn linearize(&self, at: Point<'_>, _: bool, jacobian: &mut GridJacobian) {
        self.add_derivatives(at, jacobian);
    }
}
