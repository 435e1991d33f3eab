//! Incomplete LU of a stencil, with only the pivots changed.
//!
//! It is exact along any one axis and follows a drift, so it smooths on graded grids too (Wesseling, 1982). A large level
//! is cut into slabs across its last axis, for threads to share. They overlap, or the seams would stay rough. They depend
//! on the shape alone, and so does the answer.

mod blocks;
mod seams;
mod single;

use super::shape::{Shape, for_each_part};
use super::stencil::Stencil;
use halode_integrators::base::system::Breakdown;
use halode_integrators::base::vector::add_scaled;
use std::sync::OnceLock;

/// A slab has at least so many cells and layers, and reaches so many layers into the next.
const SLAB_CELLS: usize = 131_072;
const SLAB_LAYERS: usize = 32;
const OVERLAP: usize = 2;

#[derive(Debug, Clone, Default)]
pub(super) struct Smoother {
    /// For each slab, the inverses of its pivots, entry by entry, and some room.
    inverses: Vec<f64>,
    /// Likewise its correction, species by species.
    corrections: Vec<f64>,
    gamma_h: f64,
}

/// Some whole lines of a stencil.
#[derive(Clone, Copy)]
struct Slab<'a> {
    stencil: &'a Stencil,
    gamma_h: f64,
    start: usize,
    cells: usize,
}

/// Some cells of a line, numbered within the slab.
#[derive(Clone, Copy)]
struct Piece {
    first: usize,
    count: usize,
    /// The cells of the line that come before.
    column: usize,
}

impl Piece {
    #[inline(always)]
    fn of(self, values: &[f64]) -> &[f64] {
        &values[self.first..][..self.count]
    }
}

impl Slab<'_> {
    /// The first axis that has several cells, along which the lines run.
    #[inline(always)]
    fn along(&self) -> usize {
        self.stencil.shape.axes().next().unwrap_or(0)
    }

    #[inline(always)]
    fn line_length(&self) -> usize {
        self.stencil.shape.points[self.along()]
    }

    /// The other axes that have several cells, with their steps.
    #[inline(always)]
    fn across(&self) -> [Option<(usize, usize)>; 2] {
        let shape = self.stencil.shape;
        let mut axes = shape.axes().skip(1).map(|axis| (axis, shape.step(axis)));
        [axes.next(), axes.next()]
    }

    #[inline(always)]
    fn pieces(&self, longest: usize) -> impl DoubleEndedIterator<Item = Piece> + use<> {
        let line = self.line_length();
        (0..self.cells / line).flat_map(move |number| {
            let columns = (0..line.div_ceil(longest)).map(move |piece| piece * longest);
            columns.map(move |column| Piece {
                first: number * line + column,
                count: longest.min(line - column),
                column,
            })
        })
    }
}

/// How a level is cut into slabs.
#[derive(Clone, Copy)]
struct Cuts {
    count: usize,
    /// The cells that each corrects, and those that it adds on either side.
    own: usize,
    overlap: usize,
}

impl Cuts {
    fn of(shape: Shape) -> Self {
        let whole = Self { count: 1, own: shape.cells(), overlap: 0 };
        let Some(axis) = shape.axes().skip(1).last() else { return whole };
        let Some(halvings @ 1..) = (shape.cells() / SLAB_CELLS).min(shape.points[axis] / SLAB_LAYERS).checked_ilog2()
        else {
            return whole;
        };
        let own = shape.step(axis) * shape.points[axis].div_ceil(1 << halvings);
        Self { count: shape.cells().div_ceil(own), own, overlap: OVERLAP * shape.step(axis) }
    }

    fn slab(self, stencil: &Stencil, gamma_h: f64, number: usize) -> Slab<'_> {
        let start = (number * self.own).saturating_sub(self.overlap);
        Slab {
            stencil,
            gamma_h,
            start,
            cells: stencil.shape.cells().min((number + 1) * self.own + self.overlap) - start,
        }
    }

    /// The numbers that a slab takes among the inverses, and among the corrections.
    fn lengths(self, m: usize) -> [usize; 2] {
        let cells = self.own + 2 * self.overlap;
        [m * m * (cells + 2), m * (cells + blocks::PIECE * (m + 2))]
    }
}

/// Whether a stencil is that of one species which moves.
fn is_single(stencil: &Stencil) -> bool {
    stencil.species == 1 && stencil.couplings.len() == 1 && stencil.shape.cells() > 1
}

impl Smoother {
    pub fn make_room(&mut self, stencil: &Stencil) {
        let cuts = Cuts::of(stencil.shape);
        let [inverses, corrections] = cuts.lengths(stencil.species);
        self.inverses.resize(cuts.count * inverses, 0.0);
        self.corrections.resize(cuts.count * corrections, 0.0);
    }

    pub fn factor(&mut self, stencil: &Stencil, gamma_h: f64) -> Result<(), Breakdown> {
        self.make_room(stencil);
        self.gamma_h = gamma_h;
        let (cuts, failure) = (Cuts::of(stencil.shape), OnceLock::new());
        let [inverses, _] = cuts.lengths(stencil.species);
        let factor = if is_single(stencil) { single::factor } else { blocks::factor };
        for_each_part(&mut self.inverses, inverses, |number, inverses| {
            if let Err(breakdown) = factor(cuts.slab(stencil, gamma_h, number), inverses) {
                failure.get_or_init(|| breakdown);
            }
        });
        failure.into_inner().map_or(Ok(()), Err)
    }

    /// Improves `x` as a solution for `b`. Without a guess, it starts from zero.
    pub fn relax(&mut self, stencil: &Stencil, b: &[f64], x: &mut [f64], has_guess: bool) {
        let (cuts, guess) = (Cuts::of(stencil.shape), has_guess.then_some(&*x));
        let [inverses, corrections] = cuts.lengths(stencil.species);
        let correct = if is_single(stencil) { single::correct } else { blocks::correct };
        for_each_part(&mut self.corrections, corrections, |number, out| {
            correct(cuts.slab(stencil, self.gamma_h, number), &self.inverses[number * inverses..], b, guess, out);
        });
        for (species, field) in x.chunks_exact_mut(stencil.shape.cells()).enumerate() {
            for_each_part(field, cuts.own, |number, x| {
                let Slab { start, cells, .. } = cuts.slab(stencil, self.gamma_h, number);
                let changes =
                    &self.corrections[number * corrections + species * cells + number * cuts.own - start..][..x.len()];
                if has_guess { add_scaled(x, 1.0, changes) } else { x.copy_from_slice(changes) }
            });
        }
    }
}
