//! Output files. They are all opened before the work starts, so a bad folder is found at once.

use crate::failure::Failure;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

pub struct Output {
    path: PathBuf,
    file: File,
    is_started: bool,
}

impl Output {
    /// Opens or creates a file. The contents from an earlier run stay until the first write.
    pub fn open(folder: &Path, name: &str) -> Result<Self, Failure> {
        let path = folder.join(name);
        let opened = fs::create_dir_all(folder)
            .and_then(|()| OpenOptions::new().write(true).create(true).truncate(false).open(&path));
        match opened {
            Ok(file) => Ok(Self { path, file, is_started: false }),
            Err(cause) => Err(Failure::Usage(format!(
                "cannot write {}: {cause}; choose another folder with --out",
                path.display()
            ))),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn write_with(&mut self, write: impl FnOnce(&mut File) -> io::Result<()>) -> Result<(), Failure> {
        let cleared = if std::mem::replace(&mut self.is_started, true) { Ok(()) } else { self.file.set_len(0) };
        cleared
            .and_then(|()| write(&mut self.file))
            .map_err(|cause| Failure::Run(format!("cannot write {}: {cause}", self.path.display())))
    }

    /// Writes the text in one unbuffered call, so that an interrupt cannot leave half of it.
    pub fn write(&mut self, text: &str) -> Result<(), Failure> {
        self.write_with(|file| file.write_all(text.as_bytes()))
    }

    /// Replaces the contents through a temporary file, so that the file is complete at any moment. Nothing can be added
    /// afterwards.
    fn replace(&self, text: &str) -> Result<(), Failure> {
        let replaced = fs::canonicalize(&self.path).and_then(|path| {
            let draft = path.with_added_extension("part");
            fs::write(&draft, text).and_then(|()| fs::rename(&draft, &path))
        });
        // A folder may forbid new files.
        let replaced = replaced.or_else(|_| fs::write(&self.path, text));
        replaced.map_err(|cause| Failure::Run(format!("cannot write {}: {cause}", self.path.display())))
    }
}

/// A CSV file and the SVG that is drawn from it.
pub struct Experiment {
    csv: Output,
    svg: Output,
    header: &'static str,
}

impl Experiment {
    pub fn open(folder: &Path, name: &str, header: &'static str) -> Result<Self, Failure> {
        Ok(Self {
            csv: Output::open(folder, &format!("{name}.csv"))?,
            svg: Output::open(folder, &format!("{name}.svg"))?,
            header,
        })
    }

    pub fn add_row(&mut self, row: &str) -> Result<(), Failure> {
        if !self.csv.is_started {
            self.csv.write(&format!("{}\n", self.header))?;
        }
        self.csv.write(&format!("{row}\n"))
    }

    /// Rewrites the table, after all rows have been added and some have changed.
    pub fn replace_rows(&self, rows: impl Iterator<Item = String>) -> Result<(), Failure> {
        self.csv.replace(&[self.header.to_string()].into_iter().chain(rows).map(|line| line + "\n").collect::<String>())
    }

    /// Writes the figure, and returns a line that says where the files are.
    pub fn finish(mut self, svg: &str) -> Result<String, Failure> {
        self.svg.write(svg)?;
        Ok(format!("Wrote {} and {}\n", self.csv.path.display(), self.svg.path.display()))
    }
}
