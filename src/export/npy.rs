//! NumPy's `.npy` format, with a record for each time. The header is rewritten after each record, so a solve that is
//! cut short leaves a file that loads.

use super::{Frames, names, write_binary};
use crate::grid::layout::StateLayout;
use std::fs::File;
use std::io::{self, BufWriter, Seek, SeekFrom, Write};

/// The first bytes of the format.
const MAGIC: &[u8] = b"\x93NUMPY";
/// The bytes of the magic string, the version and the length of the header.
const PREAMBLE: usize = MAGIC.len() + 2 + 4;
/// The data start at a multiple of this many bytes.
const ALIGNMENT: usize = 64;

pub(super) struct Records {
    file: BufWriter<File>,
    /// The fields of a record after the time, as the Python source of a `dtype`.
    description: String,
    count: u64,
    /// How many entries at the start of a state are written.
    leading: usize,
    /// How many entries at the end of a state are written.
    trailing: usize,
}

impl Records {
    pub fn new(file: BufWriter<File>, layout: Option<StateLayout<'_>>, n: usize) -> io::Result<Self> {
        let (mut description, mut leading, mut trailing) = (format!("('y', '<f8', ({n},)), "), n, 0);
        if let Some(it) = layout {
            let shape: String = it.grid.axes().iter().rev().map(|axis| format!("{},", axis.points())).collect();
            let lumped = names::lumped(it);
            let species = names::distinct(it.names, lumped.iter().map(String::as_str).chain(["t"]));
            description = species.iter().map(|name| format!("('{name}', '<f8', ({shape})), ")).collect();
            description.extend(lumped.iter().map(|name| format!("('{name}', '<f8'), ")));
            (leading, trailing) = (it.names.len() * it.grid.points(), it.lumped);
        }
        let mut records = Self { file, description, count: 0, leading, trailing };
        records.write_header()?;
        Ok(records)
    }

    /// Writes the header. The count is padded, so that the header's length never changes.
    fn write_header(&mut self) -> io::Result<()> {
        let Self { file, description, count, .. } = self;
        let mut text =
            format!("{{'descr': [('t', '<f8'), {description}], 'fortran_order': False, 'shape': ({count:20},)}}");
        let length = (PREAMBLE + text.len() + 1).next_multiple_of(ALIGNMENT) - PREAMBLE;
        text += &" ".repeat(length - text.len() - 1);
        // Version 3 differs only in being UTF-8, and fewer programs read it.
        let version = [if text.is_ascii() { 2 } else { 3 }, 0];
        file.rewind()?;
        file.write_all(&[MAGIC, &version, &(length as u32).to_le_bytes(), text.as_bytes(), b"\n"].concat())?;
        file.seek(SeekFrom::End(0)).map(drop)
    }
}

impl Frames for Records {
    fn add(&mut self, t: f64, state: &[f64]) -> io::Result<()> {
        for part in [&[t], &state[..self.leading], &state[state.len() - self.trailing..]] {
            write_binary(&mut self.file, part)?;
        }
        self.count += 1;
        self.write_header()
    }
}
