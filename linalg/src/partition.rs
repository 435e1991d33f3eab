//! Partition.

use halode_integrators::base::communicator::Communicator;

/// How a grid is cut into blocks, and which is this rank's. By default it is not cut.
///
/// Ranks are numbered as points are. The face between two blocks belongs to the lower one.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Partition {
    /// Who holds the blocks.
    pub comm: Communicator,
    /// For each axis, the layers of each block along it.
    pub layers: [Vec<usize>; 3],
    /// The axes that wrap around.
    pub is_periodic: [bool; 3],
}

impl Partition {
    #[inline]
    pub fn is_cut(&self, axis: usize) -> bool {
        self.layers[axis].len() > 1
    }

    #[inline]
    pub fn cut_axes(&self) -> impl Iterator<Item = usize> + use<> {
        let is_cut = [0, 1, 2].map(|axis| self.is_cut(axis));
        (0..3).filter(move |&axis| is_cut[axis])
    }

    #[inline]
    pub fn is_divided(&self) -> bool {
        self.cut_axes().next().is_some()
    }

    /// The difference of neighbours' ranks.
    fn step(&self, axis: usize) -> usize {
        self.layers[..axis].iter().map(Vec::len).product()
    }

    fn place(&self, rank: usize, axis: usize) -> usize {
        rank / self.step(axis) % self.layers[axis].len()
    }

    /// The layers of a rank's block.
    #[inline]
    pub fn range(&self, rank: usize, axis: usize) -> std::ops::Range<usize> {
        let (before, rest) = self.layers[axis].split_at(self.place(rank, axis));
        let first = before.iter().sum();
        first..first + rest[0]
    }

    /// The layers of all blocks together.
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

    /// Whether another block lies above this one, or below it.
    #[inline]
    pub fn has_neighbour(&self, axis: usize, is_upper: bool) -> bool {
        self.is_cut(axis) && self.neighbour(axis, is_upper).is_some()
    }

    /// Sends values to the block above, and takes those of the one below.
    #[inline]
    pub fn pass_up(&self, axis: usize, values: &mut [f64]) {
        self.shift(self.neighbour(axis, true), self.neighbour(axis, false), values);
    }

    /// The other way.
    #[inline]
    pub fn pass_down(&self, axis: usize, values: &mut [f64]) {
        self.shift(self.neighbour(axis, false), self.neighbour(axis, true), values);
    }

    fn shift(&self, to: Option<usize>, from: Option<usize>, values: &mut [f64]) {
        self.comm.0.iter().for_each(|ranks| ranks.shift(to, from, values));
    }
}
