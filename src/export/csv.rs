//! Tables with a row for each point. Numbers read back exactly.

use super::{Frames, names};
use crate::mol::{Arrangement, Fields, Grid};
use std::fs::File;
use std::io::{self, BufWriter, Write};

impl Fields<'_> {
    /// Writes a row for each point: its coordinates `x`, `y`, `z` as far as the grid has them, or `r`, `z` on a curved one,
    /// and then the species.
    ///
    /// A species with the name of a coordinate gains a final `_`. One that starts with a sign gains a `'`, which keeps a
    /// spreadsheet from taking it as a formula.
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
        self.grid.sites().try_for_each(|site| {
            write!(writer, "{before}{:?}", site.x[0])?;
            let values = site.x[1..self.grid.axes().len()].iter().chain(fields.iter().map(|field| &field[site.index]));
            values.into_iter().try_for_each(|value| write!(writer, ",{value:?}"))?;
            writeln!(writer, "{after}")
        })
    }
}

fn header(grid: &Grid, species: &[String], before: &[&str], after: &[String]) -> String {
    let (first, last) = (before.iter().chain(grid.coordinate_names()).copied(), after.iter().map(String::as_str));
    let as_text = |name: String| if name.starts_with(['+', '-']) { format!("'{name}") } else { name };
    let species = names::distinct(species, first.clone().chain(last.clone())).into_iter().map(as_text);
    first.map(String::from).chain(species).chain(last.map(String::from)).collect::<Vec<_>>().join(",")
}

pub(super) struct Table<'a> {
    file: BufWriter<File>,
    arrangement: Option<Arrangement<'a>>,
}

impl<'a> Table<'a> {
    pub fn new(mut file: BufWriter<File>, arrangement: Option<Arrangement<'a>>, n: usize) -> io::Result<Self> {
        match arrangement {
            Some(it) => writeln!(file, "{}", header(it.grid, it.names, &["t"], &names::lumped(it)))?,
            None => writeln!(file, "t{}", (0..n).map(|i| format!(",y{i}")).collect::<String>())?,
        }
        file.flush()?;
        Ok(Self { file, arrangement })
    }
}

impl Frames for Table<'_> {
    fn add(&mut self, t: f64, state: &[f64]) -> io::Result<()> {
        let columns = |values: &[f64]| values.iter().map(|value| format!(",{value:?}")).collect::<String>();
        match self.arrangement {
            Some(it) => {
                let (fields, lumped) = (it.fields(state).map_err(io::Error::other)?, &state[it.length - it.lumped..]);
                fields.write_rows(&mut self.file, &format!("{t:?},"), &columns(lumped))?;
            }
            None => writeln!(self.file, "{t:?}{}", columns(state))?,
        }
        self.file.flush()
    }
}
