//! A block LU on a fixed pivot order, for patterns whose supernodes are too small for dense kernels.
//!
//! It works on a block of [`ROWS`] adjacent rows at a time. A tile is the entries of those rows in one column, so both
//! elimination and substitution are runs of `vector += tile * scalar`, with no gathers. The tiles of a block are stored
//! multiplied by `-D⁻¹`, where `D` is the block's diagonal square.

use super::levels::inverse_permutation;
use super::symbolic::Elimination;
use crate::pattern::Pattern;
use crate::tile::{Instructions, ROWS, Square, Tile, invert, with_instructions};
use halode_integrators::base::breakdown::Breakdown;
use std::array::from_fn;
use std::mem::take;

/// A list of `(column, value)` pairs for each block of rows.
struct Lists<T> {
    starts: Vec<usize>,
    columns: Vec<u32>,
    values: Vec<T>,
}

impl<T: Clone + Default> Lists<T> {
    fn new(pattern: &Pattern) -> Self {
        let columns = pattern.columns().iter().map(|&column| column as u32).collect();
        Self { starts: pattern.starts().to_vec(), columns, values: vec![T::default(); pattern.len()] }
    }

    #[inline(always)]
    fn get(&self, list: usize) -> (&[u32], &[T]) {
        let (start, end) = (self.starts[list], self.starts[list + 1]);
        (&self.columns[start..end], &self.values[start..end])
    }

    #[inline(always)]
    fn get_mut(&mut self, list: usize) -> (&[u32], &mut [T]) {
        let (start, end) = (self.starts[list], self.starts[list + 1]);
        (&self.columns[start..end], &mut self.values[start..end])
    }
}

impl Lists<Tile> {
    /// `first + Σ tile x[column]` over one list.
    #[inline(always)]
    fn sum(&self, cpu: impl Instructions, list: usize, first: Tile, x: &[f64]) -> [f64; ROWS] {
        let (columns, tiles) = self.get(list);
        // Separate sums, so that the additions do not wait for each other.
        let mut sums = [first, Tile::default(), Tile::default(), Tile::default()];
        let ((odd_columns, columns), (odd_tiles, tiles)) = (columns.as_rchunks::<4>(), tiles.as_rchunks::<4>());
        for (&column, &tile) in odd_columns.iter().zip(odd_tiles) {
            sums[0] = cpu.add_scaled(sums[0], x[column as usize], tile);
        }
        for (columns, tiles) in columns.iter().zip(tiles) {
            for k in 0..4 {
                sums[k] = cpu.add_scaled(sums[k], x[columns[k] as usize], tiles[k]);
            }
        }
        sums[0].plus(sums[1], 1.0).plus(sums[2].plus(sums[3], 1.0), 1.0).0
    }
}

pub(super) struct TiledLu {
    order: Vec<u32>,
    /// For each entry of the matrix, its index in `active` and its position in the matrix.
    entries: Lists<u32>,
    /// For each block, the earlier blocks in whose columns it has tiles.
    earlier: Pattern,
    /// The tiles of `L`, from the first block to the last.
    lower: Lists<Tile>,
    /// The tiles of `U`, from the last block to the first, which is the order in which a solve reads them.
    upper: Lists<Tile>,
    /// `D⁻¹` for each block.
    inverses: Vec<Square>,
    /// The block of rows that is being eliminated, stored densely. It is zero between two blocks.
    active: Vec<Square>,
    x: Vec<[f64; ROWS]>,
}

/// The columns of each block's tiles in `L`, and in `U` from the last block to the first.
fn tile_patterns(graph: &Pattern, elimination: &Elimination, place: &[usize]) -> (Pattern, Pattern) {
    let (n, blocks) = (place.len(), place.len().div_ceil(ROWS));
    let (mut in_lower, mut in_upper) = (Vec::new(), Vec::new());
    let (mut last_block, mut last_row) = (vec![usize::MAX; n], vec![usize::MAX; blocks]);
    elimination.for_each_entry(graph, place, |row, column| {
        let (block, earlier) = (row / ROWS, column / ROWS);
        if earlier < block && std::mem::replace(&mut last_block[column], block) != block {
            in_lower.push([column as u32, block as u32]);
        }
        // The pattern of U is that of L, transposed.
        if earlier < block && std::mem::replace(&mut last_row[earlier], row) != row {
            in_upper.push([(blocks - 1 - earlier) as u32, row as u32]);
        }
    });
    let gather = |height, width, pairs: &[[u32; 2]]| {
        Pattern::from_sorted(height, width, || pairs.iter().map(|&[i, j]| (i as usize, j as usize)))
    };
    (gather(n, blocks, &in_lower).transpose(), gather(blocks, n, &in_upper))
}

impl TiledLu {
    pub fn new(pattern: &Pattern, graph: &Pattern, elimination: &Elimination) -> Self {
        let (n, place) = (pattern.height(), inverse_permutation(&elimination.order));
        let blocks = n.div_ceil(ROWS);
        let rows_of = |block: usize| block * ROWS..n.min((block + 1) * ROWS);
        let (lower, upper) = tile_patterns(graph, elimination, &place);
        let mut upper = Lists::new(&upper);
        upper.starts.windows(2).for_each(|ends| upper.columns[ends[0]..ends[1]].reverse());

        let mut entries = Lists {
            starts: vec![0],
            columns: Vec::with_capacity(pattern.len()),
            values: Vec::with_capacity(pattern.len()),
        };
        for block in 0..blocks {
            for row in rows_of(block) {
                let source = elimination.order[row];
                entries
                    .columns
                    .extend(pattern.row(source).iter().map(|&column| (place[column] * ROWS + row % ROWS) as u32));
                entries.values.extend(pattern.range(source).map(|position| position as u32));
            }
            entries.starts.push(entries.columns.len());
        }
        Self {
            order: elimination.order.iter().map(|&source| source as u32).collect(),
            entries,
            earlier: Pattern::from_rows(blocks, blocks, |block, earlier| {
                earlier.extend(lower.row(block).iter().map(|column| column / ROWS))
            }),
            lower: Lists::new(&lower),
            upper,
            inverses: vec![Square::default(); blocks],
            active: vec![Square::default(); blocks],
            x: vec![[0.0; ROWS]; blocks],
        }
    }

    pub fn factor(&mut self, values: &[f64]) -> Result<(), Breakdown> {
        with_instructions!(|cpu| {
            // A factorization that broke down has left entries in the active rows.
            self.active.fill(Square::default());
            for block in 0..self.inverses.len() {
                let ((places, positions), active) = (self.entries.get(block), self.active.as_flattened_mut());
                for (&place, &position) in places.iter().zip(positions) {
                    active[place as usize / ROWS].0[place as usize % ROWS] = values[position as usize];
                }
                self.eliminate(cpu, block);
                self.finish(cpu, block)?;
            }
            Ok(())
        })
    }

    /// Applies the earlier blocks to the active rows.
    #[inline(always)]
    fn eliminate(&mut self, cpu: impl Instructions, block: usize) {
        let last = self.inverses.len() - 1;
        for &earlier in self.earlier.row(block) {
            let (square, (columns, tiles)) = (self.active[earlier], self.upper.get(last - earlier));
            let active = self.active.as_flattened_mut();
            for (&column, tile) in columns.iter().zip(tiles) {
                active[column as usize] = cpu.add_product(active[column as usize], &square, &tile.0);
            }
        }
    }

    /// Moves the active rows into the factors.
    #[inline(always)]
    fn finish(&mut self, cpu: impl Instructions, block: usize) -> Result<(), Breakdown> {
        let mut square = take(&mut self.active[block]);
        // Rows past the end of the matrix are those of the identity.
        (self.order.len() - block * ROWS..ROWS).for_each(|row| square[row] = Tile::unit(row));
        let inverse = invert(square)?;
        self.inverses[block] = inverse;
        let (negated, active) = (from_fn(|k| inverse[k].times(-1.0)), self.active.as_flattened_mut());
        let (columns, tiles) = self.lower.get_mut(block);
        for (&column, tile) in columns.iter().zip(tiles) {
            *tile = cpu.product(&negated, &take(&mut active[column as usize]).0);
        }
        let (columns, tiles) = self.upper.get_mut(self.inverses.len() - 1 - block);
        for (&column, tile) in columns.iter().zip(tiles) {
            *tile = cpu.product(&negated, &take(&mut active[column as usize]).0);
        }
        Ok(())
    }

    pub fn solve(&mut self, b: &mut [f64]) {
        with_instructions!(|cpu| {
            let x = &mut self.x[..];
            x.as_flattened_mut()[self.order.len()..].fill(0.0);
            x.as_flattened_mut().iter_mut().zip(&self.order).for_each(|(x, &source)| *x = b[source as usize]);
            for (block, inverse) in self.inverses.iter().enumerate() {
                x[block] = self.lower.sum(cpu, block, cpu.product(inverse, &x[block]), x.as_flattened());
            }
            for (list, block) in (0..x.len()).rev().enumerate() {
                x[block] = self.upper.sum(cpu, list, Tile(x[block]), x.as_flattened());
            }
            x.as_flattened().iter().zip(&self.order).for_each(|(&x, &source)| b[source as usize] = x);
        });
    }
}
