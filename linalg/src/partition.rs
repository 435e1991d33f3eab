//! The division of a grid among MPI ranks, and the messages between neighbouring blocks.

use halode_integrators::base::communicator::Communicator;

/// A Cartesian partition of a grid into one block for each rank. The default is a single block.
///
/// Ranks are numbered like points, with the first axis varying fastest. A *layer* is the set of cells with one index
/// along an axis. A face between two blocks belongs to the lower block.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Partition {
    /// The ranks that hold the blocks.
    pub comm: Communicator,
    /// For each axis, the number of layers in each block along it.
    pub layers: [Vec<usize>; 3],
    /// Whether each axis of the whole grid is periodic.
    pub is_periodic: [bool; 3],
}

impl Partition {
    /// Whether there are several blocks along an axis.
    #[inline]
    pub fn is_cut(&self, axis: usize) -> bool {
        self.layers[axis].len() > 1
    }

    /// The axes along which there are several blocks.
    #[inline]
    pub fn cut_axes(&self) -> impl Iterator<Item = usize> + use<> {
        let is_cut = [0, 1, 2].map(|axis| self.is_cut(axis));
        (0..3).filter(move |&axis| is_cut[axis])
    }

    /// Whether there are several blocks.
    #[inline]
    pub fn is_divided(&self) -> bool {
        self.cut_axes().next().is_some()
    }

    /// The difference between the ranks of two neighbours along an axis.
    fn step(&self, axis: usize) -> usize {
        self.layers[..axis].iter().map(Vec::len).product()
    }

    /// The index of a rank's block along an axis.
    fn place(&self, rank: usize, axis: usize) -> usize {
        rank / self.step(axis) % self.layers[axis].len()
    }

    /// The layers of the whole grid that a rank's block holds along an axis.
    #[inline]
    pub fn range(&self, rank: usize, axis: usize) -> std::ops::Range<usize> {
        let (before, rest) = self.layers[axis].split_at(self.place(rank, axis));
        let first = before.iter().sum();
        first..first + rest[0]
    }

    /// The number of layers of the whole grid along an axis.
    #[inline]
    pub fn whole(&self, axis: usize) -> usize {
        self.layers[axis].iter().sum()
    }

    fn neighbour(&self, axis: usize, is_upper: bool) -> Option<usize> {
        let (rank, count) = (self.comm.rank(), self.layers[axis].len());
        let place = self.place(rank, axis);
        let is_at_end = place == if is_upper { count - 1 } else { 0 };
        let other = (place + if is_upper { 1 } else { count - 1 }) % count;
        (self.is_periodic[axis] || !is_at_end).then(|| rank - place * self.step(axis) + other * self.step(axis))
    }

    /// Whether another rank's block lies above this rank's (`is_upper`), or below it.
    #[inline]
    pub fn has_neighbour(&self, axis: usize, is_upper: bool) -> bool {
        self.is_cut(axis) && self.neighbour(axis, is_upper).is_some()
    }

    /// Sends `values` to the block above, and replaces them by those of the block below, or by zeros if there is none.
    #[inline]
    pub fn pass_up(&self, axis: usize, values: &mut [f64]) {
        self.shift(self.neighbour(axis, true), self.neighbour(axis, false), values);
    }

    /// Sends `values` to the block below, and replaces them by those of the block above, or by zeros if there is none.
    #[inline]
    pub fn pass_down(&self, axis: usize, values: &mut [f64]) {
        self.shift(self.neighbour(axis, false), self.neighbour(axis, true), values);
    }

    fn shift(&self, to: Option<usize>, from: Option<usize>, values: &mut [f64]) {
        self.comm.0.iter().for_each(|ranks| ranks.shift(to, from, values));
    }
}
