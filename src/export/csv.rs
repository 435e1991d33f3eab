//! CSV tables, with a row for each time or each point of a grid. Numbers are written so that they read back exactly.

use super::{Frames, names};
use crate::grid::Grid;
use crate::grid::fields::Fields;
use crate::grid::layout::StateLayout;
use std::fs::File;
use std::io::{self, BufWriter, Write};

impl Fields<'_> {
    /// Writes a row for each point: its coordinates, and then the species. The coordinates are `x`, `y` and `z` as far
    /// as the grid has them, or `r` and `z` on a curved grid.
    ///
    /// A species with the name of a coordinate gets a final `_`. A name that starts with a sign gets a leading `'`,
    /// which keeps a spreadsheet from taking it as a formula.
    ///
    /// # Errors
    /// Those of `writer`.
    pub fn write_csv(&self, writer: impl Write) -> io::Result<()> {
        let mut writer = BufWriter::new(writer);
        writeln!(writer, "{}", header(self.grid, self.names, &[], &[]))?;
        self.write_rows(&mut writer, "", "")?;
        writer.flush()
    }

    fn write_rows(&self, writer: &mut impl Write, before: &str, after: &str) -> io::Result<()> {
        let fields: Vec<&[f64]> = (0..self.names.len()).map(|species| self.species(species)).collect();
        self.grid.sites().enumerate().try_for_each(|(point, site)| {
            write!(writer, "{before}{:?}", site.x[0])?;
            let values = site.x[1..self.grid.axes().len()].iter().chain(fields.iter().map(|field| &field[point]));
            values.into_iter().try_for_each(|value| write!(writer, ",{value:?}"))?;
            writeln!(writer, "{after}")
        })
    }
}

/// Escapes text for a CSV field. It gets a leading `'` where a spreadsheet would see a formula, and quotes where RFC
/// 4180 asks for them.
pub(crate) fn text_field(text: &str) -> String {
    let is_formula = text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    let text = if is_formula { format!("'{text}") } else { text.to_string() };
    if text.contains([',', '"', '\n', '\r']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}

fn header(grid: &Grid, species: &[String], before: &[&str], after: &[String]) -> String {
    let (first, last) = (before.iter().chain(grid.coordinate_names()).copied(), after.iter().map(String::as_str));
    let species = names::distinct(species, first.clone().chain(last.clone())).into_iter().map(|it| text_field(&it));
    first.map(String::from).chain(species).chain(last.map(String::from)).collect::<Vec<_>>().join(",")
}

pub(super) struct Table<'a> {
    file: BufWriter<File>,
    layout: Option<StateLayout<'a>>,
}

impl<'a> Table<'a> {
    pub fn new(
        mut file: BufWriter<File>,
        layout: Option<StateLayout<'a>>,
        labels: &[String],
        n: usize,
    ) -> io::Result<Self> {
        match layout {
            Some(it) => writeln!(file, "{}", header(it.grid, it.names, &["t"], &names::lumped(it)))?,
            None => {
                let name = |i: usize| labels.get(i).map_or_else(|| format!("y{i}"), |label| text_field(label));
                writeln!(file, "t{}", (0..n).map(|i| format!(",{}", name(i))).collect::<String>())?;
            }
        }
        file.flush()?;
        Ok(Self { file, layout })
    }
}

impl Frames for Table<'_> {
    fn add(&mut self, t: f64, state: &[f64]) -> io::Result<()> {
        let columns = |values: &[f64]| values.iter().map(|value| format!(",{value:?}")).collect::<String>();
        match self.layout {
            Some(it) => {
                let (fields, lumped) = (it.fields(state).map_err(io::Error::other)?, &state[it.length - it.lumped..]);
                fields.write_rows(&mut self.file, &format!("{t:?},"), &columns(lumped))?;
            }
            None => writeln!(self.file, "{t:?}{}", columns(state))?,
        }
        self.file.flush()
    }
}
