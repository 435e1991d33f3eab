//! A state on its grid, as a file.

use super::{Axis, Fields};
use std::io::{self, BufWriter, Write};

impl Fields<'_> {
    /// Writes a row for each point, with the columns `x`, `y`, `z` as far as the grid has them, and
    /// then one for each species.
    ///
    /// # Errors
    /// Those of `writer`.
    pub fn write_csv(&self, writer: impl Write) -> io::Result<()> {
        let (mut writer, dimensions) = (BufWriter::new(writer), self.grid.axes().len());
        write!(writer, "{}", ["x", "y", "z"][..dimensions].join(","))?;
        self.names.iter().try_for_each(|name| write!(writer, ",{name}"))?;
        for site in self.grid.sites() {
            write!(writer, "\n{:?}", site.x[0])?;
            let values = (0..self.names.len()).map(|species| self.species(species)[site.index]);
            site.x[1..dimensions].iter().copied().chain(values).try_for_each(|value| write!(writer, ",{value:?}"))?;
        }
        writeln!(writer)?;
        writer.flush()
    }

    /// Writes VTK image data, with a point array for each species. Name the file `.vti` for ParaView.
    /// A graded grid is written as a rectilinear one, whose file is a `.vtr`.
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
        let (kind, placing) = match self.grid.is_graded() {
            true => ("RectilinearGrid", String::new()),
            false => ("ImageData", format!(r#" Origin="{origin}" Spacing="{spacing}""#)),
        };
        writeln!(writer, r#"<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian">"#)?;
        writeln!(writer, r#"<{kind} WholeExtent="{extent}"{placing}>"#)?;
        writeln!(writer, r#"<Piece Extent="{extent}"><PointData Scalars="{}">"#, self.names[0])?;
        for (index, name) in self.names.iter().enumerate() {
            writeln!(writer, r#"<DataArray type="Float64" Name="{name}" format="ascii">"#)?;
            self.species(index).iter().try_for_each(|value| writeln!(writer, "{value:?}"))?;
            writeln!(writer, "</DataArray>")?;
        }
        write!(writer, "</PointData>")?;
        if self.grid.is_graded() {
            self.write_coordinates(&mut writer)?;
        }
        writeln!(writer, "</Piece></{kind}></VTKFile>")?;
        writer.flush()
    }

    fn write_coordinates(&self, writer: &mut impl Write) -> io::Result<()> {
        writeln!(writer, "<Coordinates>")?;
        for number in 0..3 {
            writeln!(writer, r#"<DataArray type="Float64" format="ascii">"#)?;
            match self.grid.axes().get(number).map(Axis::points) {
                Some(points) => {
                    (0..points).try_for_each(|i| writeln!(writer, "{:?}", self.grid.coordinate(number, i)))?
                }
                None => writeln!(writer, "0")?,
            }
            writeln!(writer, "</DataArray>")?;
        }
        write!(writer, "</Coordinates>")
    }
}
