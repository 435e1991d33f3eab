//! Writes states to files: CSV, NumPy and VTK. This file opens the files that `write_at` asks for.

pub(crate) mod csv;
mod names;
mod npy;
mod pieces;
mod series;
mod vtk;

use crate::grid::layout::StateLayout;
use crate::model::require_one_process;
use halode_integrators::base::communicator::Communicator;
use halode_integrators::base::error::{Error, ErrorKind, error, invalid};
use halode_integrators::output::streams::Stream;
use halode_integrators::run::settings::Settings;

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

/// A call of `write_at`: the times whose states are to be written, and the file.
pub(crate) struct Request {
    pub times: Vec<f64>,
    pub path: PathBuf,
}

/// A file that grows by one state at a time, and is valid after each.
trait Frames {
    fn add(&mut self, t: f64, state: &[f64]) -> io::Result<()>;
}

#[derive(Clone, Copy)]
enum Format<'a> {
    Csv,
    Npy,
    ParaView(StateLayout<'a>),
}

impl<'a> Format<'a> {
    fn of(path: &Path, layout: Option<StateLayout<'a>>) -> Result<Self, Error> {
        let shown = path.display();
        match (path.extension().and_then(|it| it.to_str()).map(str::to_lowercase).as_deref(), layout) {
            (Some("csv"), _) => Ok(Self::Csv),
            (Some("npy"), _) => Ok(Self::Npy),
            (Some("pvd"), Some(_)) if !series::is_valid_name(path) => {
                Err(invalid(format!("write_at cannot list the frames of {path:?}; give it a name of plain text")))
            }
            (Some("pvd"), Some(layout)) => Ok(Self::ParaView(layout)),
            (Some("pvd"), None) => Err(error(
                ErrorKind::Unsupported,
                format!("write_at cannot write {shown}, as the problem has no grid; use .csv or .npy"),
            )),
            _ => Err(invalid(format!("write_at cannot tell the format of {shown}; end it with .csv, .npy or .pvd"))),
        }
    }
}

/// Checks all requests, and only then creates their files.
pub(crate) fn open<'a>(
    requests: Vec<Request>,
    settings: &Settings<'_>,
    layout: Option<StateLayout<'a>>,
    labels: &[String],
    comm: Communicator,
) -> Result<Vec<Stream<'a>>, Error> {
    let (mut formats, mut paths) = (Vec::new(), std::collections::HashSet::new());
    for Request { times, path } in &requests {
        settings.check_wanted("write_at", times)?;
        formats.push(Format::of(path, layout)?);
        if !matches!(formats.last(), Some(Format::ParaView(_))) {
            require_one_process(comm, "write_at to a .csv or .npy file")?;
        }
        if !paths.insert(std::path::absolute(path).map_err(|cause| cannot_write(path, &cause))?) {
            return Err(invalid(format!("write_at is given {} twice", path.display())));
        }
    }
    let n = settings.y0.len() - settings.slopes_of.len();
    let frames = |format, path: &Path| -> io::Result<Box<dyn Frames + 'a>> {
        Ok(match format {
            Format::Csv => Box::new(csv::Table::new(create(path)?, layout, labels, n)?),
            Format::Npy => Box::new(npy::Records::new(create(path)?, layout, n)?),
            Format::ParaView(layout) => Box::new(series::Series::new(path, layout)?),
        })
    };
    let stream = |(Request { times, path }, format)| {
        let mut frames = frames(format, &path).map_err(|cause| cannot_write(&path, &cause))?;
        Ok(Stream::new(times, Box::new(move |t, y| frames.add(t, y).map_err(|cause| cannot_write(&path, &cause)))))
    };
    requests.into_iter().zip(formats).map(stream).collect()
}

pub(crate) fn cannot_write(path: &Path, cause: &io::Error) -> Error {
    error(ErrorKind::Output, format!("cannot write {}: {cause}", path.display()))
}

/// Creates a file, and its folder if that is missing.
pub(crate) fn create(path: &Path) -> io::Result<BufWriter<File>> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    File::create(path).map(BufWriter::new)
}

fn write_binary(writer: &mut impl Write, values: &[f64]) -> io::Result<()> {
    values.iter().try_for_each(|value| writer.write_all(&value.to_le_bytes()))
}

/// Whether a character survives unchanged in XML.
pub(crate) fn is_printable(c: char) -> bool {
    !c.is_control() && !matches!(c, '\u{fffe}' | '\u{ffff}')
}
