//! Checkpoints: one file with a whole state, in an order that does not depend on the number of ranks.
//!
//! Format 1 holds, with all numbers little-endian:
//!
//! - the seven bytes `halode\0`, and the version in one byte;
//! - the time, the length of the description and a checksum, in eight bytes each;
//! - the description of the problem, in UTF-8;
//! - the values in their global order, in eight bytes each.

use crate::world::World;
use halode::internal::{GlobalOrder, global_order};
use halode::mol::Fields;
use halode::{Error, ErrorKind};
use halode_integrators::base::error::{error, invalid, require_finite};
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::Path;

/// The first bytes of a checkpoint.
const MARK: [u8; 7] = *b"halode\0";
/// The format that is written and read.
const VERSION: u8 = 1;
/// The bytes in a number.
const WORD: usize = size_of::<f64>();
/// The bytes before the description.
const HEAD: usize = 4 * WORD;
/// A file that claims a longer description is not a checkpoint.
const LONGEST_DESCRIPTION: u64 = 1 << 20;

/// This rank's part of a state: the [`Fields`] of its block, or a [`slice`](Self::slice).
#[derive(Debug, Clone, Copy)]
pub struct Part<'a>(Source<'a>);

#[derive(Debug, Clone, Copy)]
enum Source<'a> {
    Block(Fields<'a>),
    Slice(&'a [f64]),
}

impl<'a> From<Fields<'a>> for Part<'a> {
    fn from(fields: Fields<'a>) -> Self {
        Self(Source::Block(fields))
    }
}

impl<'a> Part<'a> {
    /// This rank's part of a state that you have partitioned yourself. The parts are stored in the order of the ranks.
    /// For a state on a grid, pass its [`Fields`] instead.
    pub fn slice(state: &'a [f64]) -> Self {
        Self(Source::Slice(state))
    }
}

/// What [`World::read_checkpoint`] finds.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Checkpoint {
    /// The time.
    pub t: f64,
    /// This rank's part of the state.
    pub state: Vec<f64>,
}

/// The finalizer of SplitMix64 (Steele, Lea and Flood, 2014).
fn mixed(x: u64) -> u64 {
    let x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

/// The runs of entries whose global indices are consecutive, each with its offset in bytes among the file's values.
fn runs(indices: &[u64]) -> impl Iterator<Item = (std::ops::Range<usize>, u64)> {
    indices.chunk_by(|a, b| a + 1 == *b).scan(0, |next, run| {
        *next += run.len();
        Some((*next - run.len()..*next, run[0] * WORD as u64))
    })
}

fn cannot_write(path: &Path) -> impl Fn(io::Error) -> Error {
    move |cause| error(ErrorKind::Output, format!("cannot write {}: {cause}", path.display()))
}

impl World {
    fn global_order_of<'a>(&self, Part(source): Part<'a>) -> GlobalOrder<'a> {
        match source {
            Source::Block(fields) => global_order(&fields),
            Source::Slice(state) => {
                let mut lengths = vec![0.0; self.ranks()];
                lengths[self.rank()] = state.len() as f64;
                self.comm.add_up(&mut lengths);
                let first = lengths[..self.rank()].iter().sum::<f64>() as u64;
                let description = format!("{} components", lengths.iter().sum::<f64>());
                GlobalOrder { description, state, indices: (first..).take(state.len()).collect(), replicated: 0 }
            }
        }
    }

    /// How many entries this rank writes and checks. The replicated entries belong to rank 0.
    fn own_count(&self, layout: &GlobalOrder<'_>) -> usize {
        layout.indices.len() - if self.rank() == 0 { 0 } else { layout.replicated }
    }

    /// A wrapping sum of the hashes of all entries, so that it does not depend on which rank holds which. It is reduced
    /// over the ranks in four parts of 16 bits, which add up exactly as `f64`.
    fn checksum(&self, t: f64, layout: &GlobalOrder<'_>, values: &[f64]) -> u64 {
        let entries = layout.indices.iter().zip(values).take(self.own_count(layout));
        let own =
            entries.fold(0u64, |sum, (&place, value)| sum.wrapping_add(mixed(mixed(place + 1) ^ value.to_bits())));
        let shifts = [0, 16, 32, 48];
        let mut quarters = shifts.map(|shift| f64::from((own >> shift) as u16));
        self.comm.add_up(&mut quarters);
        quarters
            .iter()
            .zip(shifts)
            .fold(mixed(t.to_bits()), |sum, (&quarter, shift)| sum.wrapping_add((quarter as u64) << shift))
    }

    fn require_same_file(&self, path: &Path, more: &str) -> Result<(), Error> {
        self.comm.require_alike("the file, time and grid of a checkpoint", || format!("{path:?} {more}"))
    }

    /// Saves a state and its time. The file is replaced at once or not at all, and its folder is created.
    ///
    /// All ranks write into one file, which has the ending `.partial` until it is complete.
    ///
    /// # Errors
    /// The state is not finite, or the file cannot be written.
    pub fn write_checkpoint<'a>(&self, path: impl AsRef<Path>, t: f64, part: impl Into<Part<'a>>) -> Result<(), Error> {
        let (path, comm, layout) = (path.as_ref(), self.comm, self.global_order_of(part.into()));
        self.require_same_file(path, &format!("{t:?} {}", layout.description))?;
        comm.agree_and_share(require_finite("the time t", &[t]).and(require_finite("the state y", layout.state)))?;
        let (partial, text) = (path.with_added_extension("partial"), layout.description.as_bytes());
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let words = [t.to_bits(), text.len() as u64, self.checksum(t, &layout, layout.state)].map(u64::to_le_bytes);
        let head = [&MARK[..], &[VERSION], words.as_flattened(), text].concat();
        let begin = || fs::create_dir_all(folder).and_then(|()| fs::write(&partial, &head));
        let fill = || {
            let file = File::options().write(true).open(&partial)?;
            for (entries, offset) in runs(&layout.indices[..self.own_count(&layout)]) {
                let bytes: Vec<u8> = layout.state[entries].iter().flat_map(|value| value.to_le_bytes()).collect();
                file.write_all_at(&bytes, head.len() as u64 + offset)?;
            }
            file.sync_all()
        };
        let commit = || fs::rename(&partial, path).and_then(|()| File::open(folder)?.sync_all());
        let on_first = |work: &dyn Fn() -> io::Result<()>| if self.rank() == 0 { work() } else { Ok(()) };
        comm.agree_and_share(on_first(&begin).map_err(cannot_write(path)))?;
        comm.agree_and_share(fill().map_err(cannot_write(path)))?;
        comm.agree_and_share(on_first(&commit).map_err(cannot_write(path)))
    }

    /// Reads this rank's part of a saved state, which any number of ranks may have written. `like` is any state of the
    /// same problem, such as the initial one.
    ///
    /// # Errors
    /// The file cannot be read, is damaged, or belongs to another grid or other species.
    pub fn read_checkpoint<'a>(&self, path: impl AsRef<Path>, like: impl Into<Part<'a>>) -> Result<Checkpoint, Error> {
        let (path, layout) = (path.as_ref(), self.global_order_of(like.into()));
        self.require_same_file(path, &layout.description)?;
        let refusal = |cause: io::Error| invalid(format!("cannot read the checkpoint {}: {cause}", path.display()));
        let (checkpoint, checksum) = self.comm.agree_and_share(read(path, &layout).map_err(refusal))?;
        let is_sound = self.checksum(checkpoint.t, &layout, &checkpoint.state) == checksum;
        let damage = || refusal(io::Error::other("it is damaged, or was written with other conditions on the sides"));
        self.comm.agree_and_share(is_sound.then_some(checkpoint).ok_or_else(damage))
    }
}

/// Reads this rank's entries, and the checksum that is stored in the file.
fn read(path: &Path, layout: &GlobalOrder<'_>) -> io::Result<(Checkpoint, u64)> {
    let explained = |cause: io::Error| match cause.kind() {
        io::ErrorKind::UnexpectedEof => io::Error::other("it is cut short"),
        _ => cause,
    };
    let (mut file, mut head) = (File::open(path)?, [[0; WORD]; HEAD / WORD]);
    file.read_exact(head.as_flattened_mut()).map_err(explained)?;
    let [_, t, length, checksum] = head.map(u64::from_le_bytes);
    if !head[0].starts_with(&MARK) || length > LONGEST_DESCRIPTION {
        return Err(io::Error::other("it is no checkpoint of halode's"));
    }
    if head[0][MARK.len()] != VERSION {
        return Err(io::Error::other(format!(
            "its format is {}, and this release reads {VERSION}",
            head[0][MARK.len()]
        )));
    }
    let mut text = vec![0; length as usize];
    file.read_exact(&mut text).map_err(explained)?;
    if text != layout.description.as_bytes() {
        let theirs = String::from_utf8_lossy(&text);
        return Err(io::Error::other(format!("it holds {theirs:?}, but the problem has {:?}", layout.description)));
    }
    let mut state = Vec::with_capacity(layout.indices.len());
    for (entries, offset) in runs(&layout.indices) {
        let mut words = vec![[0; WORD]; entries.len()];
        file.read_exact_at(words.as_flattened_mut(), HEAD as u64 + length + offset).map_err(explained)?;
        state.extend(words.into_iter().map(f64::from_le_bytes));
    }
    Ok((Checkpoint { t: f64::from_bits(t), state }, checksum))
}
