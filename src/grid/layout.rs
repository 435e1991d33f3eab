//! The layout of a PDE's state: which species each entry belongs to, and where it lies. Solvers, files and plots use it
//! without knowing the discretizer.

use super::Grid;
use super::fields::{Fields, SideRule, SideValue, check_length};
use crate::system::grid::GridStructure;
use halode_integrators::base::error::{Error, invalid};
use halode_integrators::weights::index::StorageVariable;
use std::ops::Range;

/// A PDE that has been discretized on a grid.
pub(crate) trait Discretized: GridStructure {
    fn layout(&self) -> StateLayout<'_>;
}

/// The parts of a state, in order: the species' values in the cells, their stored amounts, their values on the sides,
/// and the lumped unknowns.
#[derive(Debug, Clone, Copy)]
pub(crate) struct StateLayout<'a> {
    pub grid: &'a Grid,
    pub names: &'a [String],
    /// For each species, where its stored amounts start, if its storage is nonlinear.
    pub(crate) amounts: &'a [Option<usize>],
    pub(crate) side_values: &'a [SideValue],
    pub(crate) side_rules: &'a [SideRule],
    /// The number of *lumped* unknowns: those that belong to no cell, such as the temperature of a well-mixed tank.
    pub lumped: usize,
    /// The length of the state.
    pub length: usize,
}

impl<'a> StateLayout<'a> {
    pub fn fields(self, state: &'a [f64]) -> Result<Fields<'a>, Error> {
        check_length(state, self.length)?;
        let Self { grid, names, side_values, side_rules, lumped, .. } = self;
        Ok(Fields { grid, names, side_values, side_rules, lumped, state })
    }

    /// The number of the species with this name. `option` is the option that named it, for the message.
    pub fn find(self, option: &str, name: &str) -> Result<usize, Error> {
        let refusal = || invalid(format!("{option} names '{name}', but the species are {}", self.names.join(", ")));
        self.names.iter().position(|it| it == name).ok_or_else(refusal)
    }

    /// The entries that hold a species' values in the cells.
    pub fn cells_of(self, species: usize) -> Range<usize> {
        species * self.grid.points()..(species + 1) * self.grid.points()
    }

    /// All entries of a species: its values in the cells, its stored amounts and its values on the sides.
    pub fn entries_of(self, species: usize) -> impl Iterator<Item = usize> {
        let amounts = self.amounts[species].into_iter().flat_map(move |start| start..start + self.grid.points());
        let sides = self.side_values.iter().filter(move |it| it.species == species).map(|it| it.unknown);
        self.cells_of(species).chain(amounts).chain(sides)
    }

    /// The values that are determined by stored amounts, through `w = s(u)`. Where `s'(u) = 0`, such a value has index
    /// 2.
    pub fn storage_variables(self) -> Vec<StorageVariable> {
        let stored = self.amounts.iter().enumerate().filter_map(|(species, start)| Some((species, (*start)?)));
        let cells = stored.flat_map(|(species, start)| self.cells_of(species).zip((start..).map(Some)));
        let sides =
            self.side_values.iter().filter(|it| self.amounts[it.species].is_some()).map(|it| (it.unknown, None));
        cells.chain(sides).map(|(value, amount)| StorageVariable { value, amount }).collect()
    }

    /// Names an entry for a message, such as `u at x = 0.25, y = 0.5`.
    pub fn describe(self, entry: usize) -> Option<String> {
        let points = self.grid.points();
        let at = |x: [f64; 3]| {
            let coordinates = self.grid.coordinate_names().iter().zip(x);
            coordinates.map(|(name, x)| format!("{name} = {}", rounded(x))).collect::<Vec<_>>().join(", ")
        };
        if let Some(name) = self.names.get(entry / points) {
            return Some(format!("{name} at {}", at(self.grid.site(entry % points).x)));
        }
        let is_within = |start: &Option<usize>| start.is_some_and(|start| (start..start + points).contains(&entry));
        if let Some(species) = self.amounts.iter().position(is_within) {
            return Some(format!("the amount of {} at {}", self.names[species], at(self.grid.site(entry % points).x)));
        }
        if let Some(&SideValue { species, side, cell, .. }) = self.side_values.iter().find(|it| it.unknown == entry) {
            let (mut x, axis) = (self.grid.site(cell).x, self.grid.axes()[side.axis()]);
            x[side.axis()] = if side.is_upper() { axis.upper } else { axis.lower };
            return Some(format!("{} on the side at {}", self.names[species], at(x)));
        }
        (entry < self.length).then(|| format!("lumped unknown {}", entry + self.lumped - self.length))
    }
}

/// `x` to six significant digits, without trailing zeros.
pub(crate) fn rounded(x: f64) -> String {
    let x: f64 = format!("{x:.5e}").parse().unwrap_or(x);
    if x == 0.0 || (1e-4..1e6).contains(&x.abs()) { (x + 0.0).to_string() } else { format!("{x:e}") }
}
