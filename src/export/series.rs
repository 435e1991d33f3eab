//! A ParaView series: a list of times, and a folder with a VTK file for each.

use super::vtk::Encoding;
use super::{Frames, create, is_printable, names};
use crate::grid::layout::StateLayout;
use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

/// The closing tags of the list.
const END: &str = "</Collection></VTKFile>\n";

pub(super) struct Series<'a> {
    /// The `.pvd` file. On MPI, only rank 0 has it.
    list: Option<BufWriter<File>>,
    layout: StateLayout<'a>,
    folder: PathBuf,
    /// The folder's name, escaped for XML.
    name: String,
    count: usize,
}

pub(super) fn is_valid_name(path: &Path) -> bool {
    let stem = path.file_stem().and_then(|stem| stem.to_str());
    stem.is_some_and(|stem| stem.chars().all(is_printable) && !matches!(stem, "." | ".."))
}

impl<'a> Series<'a> {
    pub fn new(path: &Path, layout: StateLayout<'a>) -> io::Result<Self> {
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        let name = name.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;");
        let folder = path.with_extension("");
        std::fs::create_dir_all(&folder)?;
        let list = (layout.grid.comm().rank() == 0).then(|| create(path)).transpose()?;
        let mut series = Self { list, layout, folder, name, count: 0 };
        series.extend_list(concat!(
            r#"<?xml version="1.0" encoding="UTF-8"?>"#,
            "\n",
            r#"<VTKFile type="Collection" version="1.0"><Collection>"#
        ))?;
        Ok(series)
    }

    /// Appends a line and the closing tags, and then steps back so that the next line overwrites those tags.
    fn extend_list(&mut self, line: &str) -> io::Result<()> {
        let Some(list) = &mut self.list else { return Ok(()) };
        write!(list, "{line}\n{END}")?;
        list.flush()?;
        list.seek_relative(-(END.len() as i64))
    }
}

impl Frames for Series<'_> {
    fn add(&mut self, t: f64, state: &[f64]) -> io::Result<()> {
        let it = self.layout;
        let (is_shared, plain) = (it.grid.comm().is_shared(), if it.grid.is_graded() { "vtr" } else { "vti" });
        let frame = format!("{:05}.{}", self.count, if is_shared { "pvtr" } else { plain });
        let lumped = names::lumped(it).into_iter().zip(state[it.length - it.lumped..].iter().copied());
        let scalars: Vec<_> = [("TimeValue".to_string(), t)].into_iter().chain(lumped).collect();
        let fields = it.fields(state).map_err(io::Error::other)?;
        if is_shared {
            fields.write_pieces(&self.folder.join(&frame), &scalars)?;
        } else {
            fields.write_dataset(create(&self.folder.join(&frame))?, Encoding::Binary, &scalars)?;
        }
        self.count += 1;
        self.extend_list(&format!(r#"<DataSet timestep="{t:?}" file="{}/{frame}"/>"#, self.name))
    }
}
