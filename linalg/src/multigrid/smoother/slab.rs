//! Slabs.

use crate::multigrid::shape::Shape;
use crate::multigrid::stencil::Stencil;

/// A slab has at least so many cells and layers, and reaches so many layers into the next.
const SLAB_CELLS: usize = 131_072;
const SLAB_LAYERS: usize = 32;
const OVERLAP: usize = 2;

/// Some whole lines of a stencil.
#[derive(Clone, Copy)]
pub(super) struct Slab<'a> {
    pub stencil: &'a Stencil,
    pub gamma_h: f64,
    pub start: usize,
    pub cells: usize,
}

/// Some cells of a line, numbered within the slab.
#[derive(Clone, Copy)]
pub(super) struct Segment {
    pub first: usize,
    pub count: usize,
    /// The cells of the line that come before.
    pub column: usize,
}

impl Segment {
    #[inline(always)]
    pub fn of(self, values: &[f64]) -> &[f64] {
        &values[self.first..][..self.count]
    }
}

impl Slab<'_> {
    /// The first axis that has several cells, along which the lines run.
    #[inline(always)]
    pub fn along(&self) -> usize {
        self.stencil.shape.axes().next().unwrap_or(0)
    }

    #[inline(always)]
    pub fn line_length(&self) -> usize {
        self.stencil.shape.points[self.along()]
    }

    /// The other axes that have several cells, with their steps.
    #[inline(always)]
    pub fn across(&self) -> [Option<(usize, usize)>; 2] {
        let shape = self.stencil.shape;
        let mut axes = shape.axes().skip(1).map(|axis| (axis, shape.step(axis)));
        [axes.next(), axes.next()]
    }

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
    /// The cells that each corrects, and those that it adds on either side.
    pub own: usize,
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
