//! A state on its grid, in VTK's XML formats.

use super::write_binary;
use crate::grid::Axis;
use crate::grid::fields::Fields;
use std::array::from_fn;
use std::io::{self, BufWriter, Write};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Encoding {
    Text,
    /// The numbers follow the XML as raw bytes. Each array is preceded by its length in bytes.
    Binary,
}

pub(super) struct Document<'a, W> {
    pub writer: W,
    encoding: Encoding,
    appended: Vec<&'a [f64]>,
}

impl<'a, W: Write> Document<'a, W> {
    /// Starts a file. `kind` is VTK's type of data set.
    pub fn new(mut writer: W, kind: &str, encoding: Encoding) -> io::Result<Self> {
        let lengths = if encoding == Encoding::Binary { r#" header_type="UInt64""# } else { "" };
        writeln!(writer, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
        writeln!(writer, r#"<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian"{lengths}>"#)?;
        Ok(Self { writer, encoding, appended: Vec::new() })
    }

    /// Writes named numbers that belong to the whole grid, such as the time.
    pub fn scalars(&mut self, scalars: &'a [(String, f64)]) -> io::Result<()> {
        if scalars.is_empty() {
            return Ok(());
        }
        writeln!(self.writer, "<FieldData>")?;
        for (name, value) in scalars {
            self.array(&format!(r#" Name="{name}" NumberOfTuples="1""#), std::slice::from_ref(value))?;
        }
        writeln!(self.writer, "</FieldData>")
    }

    /// Starts a piece, with an array for each species within `tag`.
    pub fn open_piece(&mut self, extent: &str, tag: &str, fields: &Fields<'a>) -> io::Result<()> {
        writeln!(self.writer, r#"<Piece Extent="{extent}"><{tag} Scalars="{}">"#, fields.names[0])?;
        for (species, name) in fields.names.iter().enumerate() {
            self.array(&format!(r#" Name="{name}""#), fields.species(species))?;
        }
        write!(self.writer, "</{tag}>")
    }

    pub fn array(&mut self, attributes: &str, values: &'a [f64]) -> io::Result<()> {
        write!(self.writer, r#"<DataArray type="Float64"{attributes} format="#)?;
        if self.encoding == Encoding::Binary {
            let offset: usize = self.appended.iter().map(|values| size_of::<u64>() + size_of_val(*values)).sum();
            self.appended.push(values);
            return writeln!(self.writer, r#""appended" offset="{offset}"/>"#);
        }
        writeln!(self.writer, r#""ascii">"#)?;
        values.iter().try_for_each(|value| writeln!(self.writer, "{value:?}"))?;
        writeln!(self.writer, "</DataArray>")
    }

    pub fn finish(mut self) -> io::Result<()> {
        if self.encoding == Encoding::Binary {
            write!(self.writer, r#"<AppendedData encoding="raw">_"#)?;
            for values in self.appended {
                self.writer.write_all(&(size_of_val(values) as u64).to_le_bytes())?;
                write_binary(&mut self.writer, values)?;
            }
            write!(self.writer, "\n</AppendedData>")?;
        }
        writeln!(self.writer, "</VTKFile>")?;
        self.writer.flush()
    }
}

impl Fields<'_> {
    /// Writes VTK image data, with a point array for each species. Name the file `.vti` for ParaView.
    /// A graded grid is written as a rectilinear one, whose file is a `.vtr`.
    ///
    /// # Errors
    /// Those of `writer`.
    pub fn write_vtk(&self, writer: impl Write) -> io::Result<()> {
        self.write_dataset(BufWriter::new(writer), Encoding::Text, &[])
    }

    /// Writes the fields, with named `scalars` that belong to the whole grid.
    pub(super) fn write_dataset(
        &self,
        writer: impl Write,
        encoding: Encoding,
        scalars: &[(String, f64)],
    ) -> io::Result<()> {
        let (grid, axes) = (self.grid, self.grid.axes());
        let along_axes = |of: fn(&Axis) -> String, absent: &str| {
            [0, 1, 2].map(|number| axes.get(number).map_or(absent.to_string(), of)).join(" ")
        };
        let extent = along_axes(|axis| format!("0 {}", axis.points() - 1), "0 0");
        let origin = along_axes(|axis| format!("{:?}", axis.coordinate(0)), "0");
        let spacing = along_axes(|axis| format!("{:?}", axis.spacing()), "1");
        let (kind, placing) = match grid.is_graded() {
            true => ("RectilinearGrid", String::new()),
            false => ("ImageData", format!(r#" Origin="{origin}" Spacing="{spacing}""#)),
        };
        let coordinates: [Vec<f64>; 3] = from_fn(|number| match axes.get(number).filter(|_| grid.is_graded()) {
            Some(axis) => (0..axis.points()).map(|layer| grid.coordinate(number, layer)).collect(),
            None => vec![0.0],
        });

        let mut file = Document::new(writer, kind, encoding)?;
        writeln!(file.writer, r#"<{kind} WholeExtent="{extent}"{placing}>"#)?;
        file.scalars(scalars)?;
        file.open_piece(&extent, "PointData", self)?;
        if grid.is_graded() {
            writeln!(file.writer, "<Coordinates>")?;
            coordinates.iter().try_for_each(|values| file.array("", values))?;
            write!(file.writer, "</Coordinates>")?;
        }
        write!(file.writer, "</Piece></{kind}>")?;
        file.finish()
    }
}
