//! A piecewise polynomial in time: the one store for the past of a solution.
//!
//! Dense output keeps all pieces. An adjoint keeps the latest, and drops them from either end. So the coefficients lie in
//! blocks, which are freed or reused whole, and growing never copies what is stored.

use super::polynomial;
use std::collections::{TryReserveError, VecDeque};
use std::ops::Range;

/// The length of a block, unless the memory is tight.
const BLOCK_LENGTH: usize = 512;

/// Where a polynomial in `θ = (t - origin) / width` holds: from the end of the piece before it to `until`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Piece<L = ()> {
    pub origin: f64,
    pub width: f64,
    pub until: f64,
    /// Whatever else the owner of the history must know about the piece.
    pub label: L,
}

#[derive(Debug, Clone)]
struct Entry<L> {
    piece: Piece<L>,
    /// The number of the block with its coefficients, counted from the first that ever was.
    block: usize,
    range: Range<usize>,
}

/// Pieces in the order of integration. The coefficients of each are rows of the length of the state, by rising power.
#[derive(Debug, Clone)]
pub(crate) struct History<L = ()> {
    entries: VecDeque<Entry<L>>,
    blocks: VecDeque<Vec<f64>>,
    /// A block holds as many pieces as fit into this many numbers, and at least one.
    block_length: usize,
    dropped_blocks: usize,
    /// The last block that was dropped, kept for the next that is needed.
    recycled: Vec<f64>,
}

impl<L> Default for History<L> {
    fn default() -> Self {
        Self::for_at_most(usize::MAX)
    }
}

impl<L: PartialEq> PartialEq for History<L> {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl<L> History<L> {
    /// A history whose owner keeps it to about this many coefficients. The first and the last block may be nearly empty, and
    /// one is kept for reuse, so a block takes only a small share of that.
    pub fn for_at_most(coefficients: usize) -> Self {
        let block_length = (coefficients / 32).min(BLOCK_LENGTH);
        Self {
            entries: VecDeque::new(),
            blocks: VecDeque::new(),
            block_length,
            dropped_blocks: 0,
            recycled: Vec::new(),
        }
    }

    /// Takes over the coefficients of all `pieces` as one block. Each piece comes with the place where its coefficients end.
    #[cfg(feature = "serde")]
    pub fn from_block(pieces: impl Iterator<Item = (Piece<L>, usize)>, coefficients: Vec<f64>) -> Self {
        let mut start = 0;
        let entry = |(piece, end)| Entry { piece, block: 0, range: std::mem::replace(&mut start, end)..end };
        let entries: VecDeque<Entry<L>> = pieces.map(entry).collect();
        let blocks = if entries.is_empty() { VecDeque::new() } else { [coefficients].into() };
        Self { entries, blocks, ..Self::default() }
    }

    /// The number of pieces.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<&Piece<L>> {
        self.entries.get(index).map(|entry| &entry.piece)
    }

    /// Each piece with its coefficients.
    pub fn iter(&self) -> impl Iterator<Item = (&Piece<L>, &[f64])> {
        self.entries.iter().map(|entry| (&entry.piece, self.coefficients(entry)))
    }

    #[inline]
    fn coefficients(&self, entry: &Entry<L>) -> &[f64] {
        &self.blocks[entry.block - self.dropped_blocks][entry.range.clone()]
    }

    /// The index of the first piece for which `is_before` does not hold.
    pub fn partition_point(&self, is_before: impl Fn(&Piece<L>) -> bool) -> usize {
        self.entries.partition_point(|entry| is_before(&entry.piece))
    }

    /// Writes the value at `theta` of the piece `index`, which must exist.
    #[inline]
    pub fn evaluate(&self, index: usize, theta: f64, out: &mut [f64]) {
        polynomial::evaluate(self.coefficients(&self.entries[index]), theta, out);
    }

    /// Makes sure that a piece with `length` coefficients can be pushed without allocating.
    #[inline]
    pub fn try_reserve(&mut self, length: usize) -> Result<(), TryReserveError> {
        self.entries.try_reserve(1)?;
        if self.last_block_fits(length) {
            return Ok(());
        }
        self.blocks.try_reserve(1)?;
        self.recycled.try_reserve_exact(self.block_capacity(length))
    }

    fn last_block_fits(&self, length: usize) -> bool {
        self.blocks.back().is_some_and(|block| block.capacity() - block.len() >= length)
    }

    /// Adds the latest piece.
    pub fn push(&mut self, piece: Piece<L>, coefficients: &[f64]) {
        if !self.last_block_fits(coefficients.len()) {
            self.recycled.reserve_exact(self.block_capacity(coefficients.len()));
            self.blocks.push_back(std::mem::take(&mut self.recycled));
        }
        let last = self.blocks.len() - 1;
        let start = self.blocks[last].len();
        self.blocks[last].extend_from_slice(coefficients);
        let range = start..start + coefficients.len();
        self.entries.push_back(Entry { piece, block: self.dropped_blocks + last, range });
    }

    /// Drops the earliest piece.
    pub fn drop_earliest(&mut self) {
        self.entries.pop_front();
        if self.entries.front().is_none_or(|entry| entry.block > self.dropped_blocks)
            && let Some(block) = self.blocks.pop_front()
        {
            self.dropped_blocks += 1;
            self.recycle(block);
        }
    }

    /// Drops the latest pieces while `is_dropped` holds for them.
    pub fn drop_latest_while(&mut self, is_dropped: impl Fn(&Piece<L>) -> bool) {
        while let Some(Entry { block, range, .. }) = self.entries.pop_back_if(|entry| is_dropped(&entry.piece)) {
            self.blocks[block - self.dropped_blocks].truncate(range.start);
            if self.entries.back().is_none_or(|entry| entry.block < block)
                && let Some(block) = self.blocks.pop_back()
            {
                self.recycle(block);
            }
        }
    }

    fn recycle(&mut self, mut block: Vec<f64>) {
        block.clear();
        self.recycled = block;
    }

    /// The capacity of a block whose first piece has `length` coefficients.
    fn block_capacity(&self, length: usize) -> usize {
        length * (self.block_length / length.max(1)).max(1)
    }
}

#[cfg(test)]
mod tests {
    use super::{BLOCK_LENGTH, History, Piece};
    use std::collections::VecDeque;

    #[test]
    fn it_holds_what_a_plain_queue_holds_and_no_block_is_left_without_a_piece() {
        let (mut history, mut queue) = (History::default(), VecDeque::<(usize, Vec<f64>)>::new());
        for label in 0..3000usize {
            let draw = label.wrapping_mul(2_654_435_761) >> 7;
            match draw % 8 {
                0 | 1 => {
                    history.drop_earliest();
                    queue.pop_front();
                }
                2 => {
                    history.drop_latest_while(|piece: &Piece<usize>| piece.label + 3 > label);
                    queue.retain(|(kept, _)| kept + 3 <= label);
                }
                _ => {
                    let length = [0, 3, 100, BLOCK_LENGTH + 1][draw / 8 % 4];
                    let coefficients: Vec<f64> = (0..length).map(|i| (label + i) as f64).collect();
                    history.push(Piece { origin: 0.0, width: 1.0, until: 1.0, label }, &coefficients);
                    queue.push_back((label, coefficients));
                }
            }
            let stored = history.iter().map(|(piece, coefficients)| (piece.label, coefficients));
            assert!(stored.eq(queue.iter().map(|(label, coefficients)| (*label, &coefficients[..]))));
            assert!(history.blocks.len() <= history.len());
        }
    }
}
