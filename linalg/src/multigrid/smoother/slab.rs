//! The division of a level into slabs across its last axis, which threads smooth independently.
//!
//! The slabs overlap, or the error would stay rough where they meet. They depend on the shape alone, so the result does
//! not depend on the number of threads.

use crate::multigrid::shape::Shape;
use crate::multigrid::stencil::Stencil;

/// The least cells in a slab.
const SLAB_CELLS: usize = 131_072;
/// The least layers in a slab.
const SLAB_LAYERS: usize = 32;
/// The layers by which a slab reaches into each neighbour.
const OVERLAP: usize = 2;

/// The whole lines of a stencil that make up `cells` cells from `start` on.
#[derive(Clone, Copy)]
pub(super) struct Slab<'a> {
    pub stencil: &'a Stencil,
    pub gamma_h: f64,
    pub start: usize,
    pub cells: usize,
}

/// Adjacent cells of one line, numbered within the slab.
#[derive(Clone, Copy)]
pub(super) struct Segment {
    pub first: usize,
    pub count: usize,
    /// The number of cells of the line before the segment.
    pub column: usize,
}

impl Segment {
    /// The segment's part of an array over the slab.
    #[inline(always)]
    pub fn of(self, values: &[f64]) -> &[f64] {
        &values[self.first..][..self.count]
    }
}

impl Slab<'_> {
    /// The axis along which the lines run, which is the first with several cells.
    #[inline(always)]
    pub fn along(&self) -> usize {
        self.stencil.shape.axes().next().unwrap_or(0)
    }

    #[inline(always)]
    pub fn line_length(&self) -> usize {
        self.stencil.shape.points[self.along()]
    }

    /// The other axes that have several cells, each with the step between neighbours.
    #[inline(always)]
    pub fn across(&self) -> [Option<(usize, usize)>; 2] {
        let shape = self.stencil.shape;
        let mut axes = shape.axes().skip(1).map(|axis| (axis, shape.step(axis)));
        [axes.next(), axes.next()]
    }

    /// All cells of the slab in order, in segments of at most `longest`.
    #[inline(always)]
    pub fn segments(&self, longest: usize) -> impl DoubleEndedIterator<Item = Segment> + use<> {
        let line = self.line_length();
        (0..self.cells / line).flat_map(move |number| {
            let columns = (0..line.div_ceil(longest)).map(move |segment| segment * longest);
            columns.map(move |column| Segment {
                first: number * line + column,
                count: longest.min(line - column),
                column,
            })
        })
    }
}

/// How a level is cut into slabs.
#[derive(Clone, Copy)]
pub(super) struct SlabLayout {
    pub count: usize,
    /// The number of cells that each slab corrects.
    pub own: usize,
    /// The number of cells that a slab adds on either side.
    pub overlap: usize,
}

impl SlabLayout {
    pub fn of(shape: Shape) -> Self {
        let whole = Self { count: 1, own: shape.cells(), overlap: 0 };
        let Some(axis) = shape.axes().skip(1).last() else { return whole };
        let Some(halvings @ 1..) = (shape.cells() / SLAB_CELLS).min(shape.points[axis] / SLAB_LAYERS).checked_ilog2()
        else {
            return whole;
        };
        let own = shape.step(axis) * shape.points[axis].div_ceil(1 << halvings);
        Self { count: shape.cells().div_ceil(own), own, overlap: OVERLAP * shape.step(axis) }
    }

    pub fn slab(self, stencil: &Stencil, gamma_h: f64, number: usize) -> Slab<'_> {
        let start = (number * self.own).saturating_sub(self.overlap);
        Slab {
            stencil,
            gamma_h,
            start,
            cells: stencil.shape.cells().min((number + 1) * self.own + self.overlap) - start,
        }
    }
}
