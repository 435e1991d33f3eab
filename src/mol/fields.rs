//! A state seen on its grid, and its export.

use super::{Axis, Grid, Species};
use crate::Error;
use halode_integrators::internal::invalid;
use std::io::{self, BufWriter, Write};

/// A state of a [`ReactionDiffusion`](super::ReactionDiffusion), by species and grid point.
///
/// # Panics
/// The methods that take the number of a species panic, like a slice, if there is no such species.
#[derive(Debug, Clone, Copy)]
pub struct Fields<'a> {
    grid: &'a Grid,
    species: &'a [Species],
    state: &'a [f64],
}

impl<'a> Fields<'a> {
    pub(super) fn new(grid: &'a Grid, species: &'a [Species], state: &'a [f64]) -> Result<Self, Error> {
        let n = species.len() * grid.points();
        if state.len() != n {
            return Err(invalid(format!("the state has length {}, but the grid has {n} unknowns", state.len())));
        }
        Ok(Self { grid, species, state })
    }

    /// The values of one species, in the order of [`Grid::sites`].
    pub fn species(&self, species: usize) -> &'a [f64] {
        let points = self.grid.points();
        &self.state[species * points..][..points]
    }

    /// The value of a species at these indices along the axes, if there is such a species and point.
    pub fn get(&self, species: usize, indices: &[usize]) -> Option<f64> {
        self.grid.index(indices).filter(|_| species < self.species.len()).map(|point| self.species(species)[point])
    }

    /// `∫ u dx` of one species, by the midpoint rule.
    pub fn integral(&self, species: usize) -> f64 {
        self.grid.cell_volume() * self.species(species).iter().sum::<f64>()
    }

    /// `√(∫ Σ u² dx)` over all species, by the midpoint rule.
    pub fn l2_norm(&self) -> f64 {
        (self.grid.cell_volume() * self.state.iter().map(|u| u * u).sum::<f64>()).sqrt()
    }

    /// Writes a row for each point, with the columns `x`, `y`, `z` as far as the grid has them, and
    /// then one for each species.
    ///
    /// # Errors
    /// Those of `writer`.
    pub fn write_csv(&self, writer: impl Write) -> io::Result<()> {
        let (mut writer, dimensions) = (BufWriter::new(writer), self.grid.axes().len());
        write!(writer, "{}", ["x", "y", "z"][..dimensions].join(","))?;
        self.species.iter().try_for_each(|species| write!(writer, ",{}", species.name))?;
        for site in self.grid.sites() {
            write!(writer, "\n{:?}", site.x[0])?;
            let values = (0..self.species.len()).map(|species| self.species(species)[site.index]);
            site.x[1..dimensions].iter().copied().chain(values).try_for_each(|value| write!(writer, ",{value:?}"))?;
        }
        writeln!(writer)?;
        writer.flush()
    }

    /// Writes VTK image data, with a point array for each species. Name the file `.vti` for ParaView.
    ///
    /// # Errors
    /// Those of `writer`.
    pub fn write_vtk(&self, writer: impl Write) -> io::Result<()> {
        let mut writer = BufWriter::new(writer);
        let along_axes = |of: fn(&Axis) -> String, absent: &str| {
            [0, 1, 2].map(|number| self.grid.axes().get(number).map_or(absent.to_string(), of)).join(" ")
        };
        let extent = along_axes(|axis| format!("0 {}", axis.points() - 1), "0 0");
        let origin = along_axes(|axis| format!("{:?}", axis.coordinate(0)), "0");
        let spacing = along_axes(|axis| format!("{:?}", axis.spacing()), "1");
        writeln!(writer, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
        writeln!(writer, r#"<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian">"#)?;
        writeln!(writer, r#"<ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}">"#)?;
        writeln!(writer, r#"<Piece Extent="{extent}"><PointData Scalars="{}">"#, self.species[0].name)?;
        for (index, species) in self.species.iter().enumerate() {
            writeln!(writer, r#"<DataArray type="Float64" Name="{}" format="ascii">"#, species.name)?;
            self.species(index).iter().try_for_each(|value| writeln!(writer, "{value:?}"))?;
            writeln!(writer, "</DataArray>")?;
        }
        writeln!(writer, "</PointData></Piece></ImageData></VTKFile>")?;
        writer.flush()
    }
}
