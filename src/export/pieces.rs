//! A state that MPI ranks share, as a parallel VTK file. Each rank writes a piece, and rank 0 writes the index.
//!
//! The values are written as cell data, because pieces with point data would have to overlap.

use super::create;
use super::vtk::{Document, Encoding};
use crate::grid::fields::Fields;
use std::io::{self, Write};
use std::ops::Range;
use std::path::Path;

impl Fields<'_> {
    /// Writes this rank's piece, and the index at `path` once every piece is written. All ranks must call this
    /// together.
    pub(super) fn write_pieces(&self, path: &Path, scalars: &[(String, f64)]) -> io::Result<()> {
        let comm = self.grid.comm();
        let written = self.write_piece(&path.with_file_name(piece_name(path, comm.rank())), scalars);
        match comm.first(written.is_err()) {
            Some(rank) => written.and(Err(io::Error::other(format!("rank {rank} cannot write its piece")))),
            None if comm.rank() == 0 => self.write_index(path, scalars),
            None => Ok(()),
        }
    }

    /// VTK's extent, which counts edges, for the given layers along each axis.
    fn extent(&self, layers: impl Fn(usize) -> Range<usize>) -> String {
        let ranges = [0, 1, 2].map(|axis| if axis < self.grid.axes().len() { layers(axis) } else { 0..0 });
        ranges.map(|Range { start, end }| format!("{start} {end}")).join(" ")
    }

    fn write_piece(&self, path: &Path, scalars: &[(String, f64)]) -> io::Result<()> {
        let grid = self.grid;
        let extent = self.extent(|axis| grid.partition.range(grid.comm().rank(), axis));
        let edges = [0, 1, 2].map(|number| match grid.axes().get(number) {
            Some(axis) => (0..=axis.points()).map(|layer| grid.edge(number, layer)).collect(),
            None => vec![0.0],
        });
        let mut file = Document::new(create(path)?, "RectilinearGrid", Encoding::Binary)?;
        writeln!(file.writer, r#"<RectilinearGrid WholeExtent="{extent}">"#)?;
        file.scalars(scalars)?;
        file.open_piece(&extent, "CellData", self)?;
        writeln!(file.writer, "<Coordinates>")?;
        edges.iter().try_for_each(|edges| file.array("", edges))?;
        write!(file.writer, "</Coordinates></Piece></RectilinearGrid>")?;
        file.finish()
    }

    fn write_index(&self, path: &Path, scalars: &[(String, f64)]) -> io::Result<()> {
        let (partition, array) = (&self.grid.partition, r#"<PDataArray type="Float64""#);
        let mut file = Document::new(create(path)?, "PRectilinearGrid", Encoding::Text)?;
        let whole = self.extent(|axis| 0..partition.whole(axis));
        writeln!(file.writer, r#"<PRectilinearGrid WholeExtent="{whole}" GhostLevel="0">"#)?;
        file.scalars(scalars)?;
        writeln!(file.writer, r#"<PCellData Scalars="{}">"#, self.names[0])?;
        self.names.iter().try_for_each(|name| writeln!(file.writer, r#"{array} Name="{name}"/>"#))?;
        writeln!(file.writer, "</PCellData><PCoordinates>{}</PCoordinates>", format!("{array}/>").repeat(3))?;
        for rank in 0..partition.comm.count() {
            let extent = self.extent(|axis| partition.range(rank, axis));
            writeln!(file.writer, r#"<Piece Extent="{extent}" Source="{}"/>"#, piece_name(path, rank))?;
        }
        write!(file.writer, "</PRectilinearGrid>")?;
        file.finish()
    }
}

fn piece_name(index: &Path, rank: usize) -> String {
    format!("{}_{rank}.vtr", index.file_stem().unwrap_or_default().display())
}
