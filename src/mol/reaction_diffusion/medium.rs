//! The effective diffusion coefficient on a face, where `D(x)` varies between the two cells.
//!
//! Layers of material across the flux act in series, and take the harmonic mean. Layers along the flux act in parallel,
//! and take the arithmetic mean. Samples reveal the layers, and bisection then locates their edges.

use crate::grid::Grid;
use crate::grid::species::Profile;

/// About how many samples are taken on the whole grid.
const TOTAL_SAMPLES: usize = 1 << 20;
/// The least samples between two cells.
const MIN_SAMPLES: usize = 8;
/// The most samples between two cells.
const MAX_SAMPLES: usize = 1024;
/// Three samples count as smooth if their second difference is below this share of their sum.
const SMOOTH: f64 = 1e-4;
/// The most bisections of one interval.
const MAX_DEPTH: u32 = 32;
/// An interval that is still not smooth after this many bisections holds the edge of a layer.
const EDGE_DEPTH: u32 = 6;
/// The bisections that are allowed for each sample, which bounds the work on a noisy coefficient.
const BISECTIONS_PER_SAMPLE: usize = 32;

pub(super) struct Medium<'a> {
    grid: &'a Grid,
    diffusion: &'a Profile<[f64; 3], f64>,
    samples: usize,
}

/// A coefficient that is negative or not finite, and its position.
pub(super) type BadCoefficient = (f64, [f64; 3]);

pub(super) struct Mean {
    pub value: f64,
    /// Whether no layer lies across the flux, so that the value also holds on the face itself.
    pub is_parallel: bool,
}

/// The integrals of `D` (`plain`) and of `1 / D` (`inverse`) over a line that is scaled to length 1.
#[derive(Default)]
struct LineIntegrals {
    plain: f64,
    inverse: f64,
    has_edge: bool,
    bisections_left: usize,
}

impl LineIntegrals {
    /// Adds the integrals over one interval by adaptive Simpson quadrature. `a` and `c` are the values at its ends.
    fn add(
        &mut self,
        at: &impl Fn(f64) -> Result<f64, BadCoefficient>,
        from: f64,
        width: f64,
        [a, c]: [f64; 2],
        depth: u32,
    ) -> Result<(), BadCoefficient> {
        let (half, b) = (0.5 * width, at(from + 0.5 * width)?);
        if (a - 2.0 * b + c).abs() > SMOOTH * (a + b + c) && depth < MAX_DEPTH && self.bisections_left > 0 {
            self.bisections_left -= 1;
            self.has_edge |= depth >= EDGE_DEPTH;
            self.add(at, from, half, [a, b], depth + 1)?;
            return self.add(at, from + half, half, [b, c], depth + 1);
        }
        // Simpson's rule.
        self.plain += width * (a + 4.0 * b + c) / 6.0;
        self.inverse += width * (1.0 / a + 4.0 / b + 1.0 / c) / 6.0;
        Ok(())
    }
}

impl<'a> Medium<'a> {
    pub fn new(grid: &'a Grid, diffusion: &'a Profile<[f64; 3], f64>) -> Self {
        Self {
            grid,
            diffusion,
            samples: (TOTAL_SAMPLES
                / (grid.axes().iter().map(|axis| axis.whole).product::<usize>() * grid.axes().len().pow(2)))
            .clamp(MIN_SAMPLES, MAX_SAMPLES),
        }
    }

    pub fn at(&self, x: [f64; 3]) -> Result<f64, BadCoefficient> {
        let value = self.diffusion.at(x);
        if (0.0..f64::INFINITY).contains(&value) { Ok(value.abs()) } else { Err((value, x)) }
    }

    /// Integrates along `axis` through `x`. The samples stop just short of the ends, where a jump belongs to the next
    /// interval.
    fn line_integrals(
        &self,
        x: [f64; 3],
        axis: usize,
        [from, to]: [f64; 2],
        samples: usize,
    ) -> Result<LineIntegrals, BadCoefficient> {
        const MARGIN: f64 = 1e-10;
        let bounds = self.grid.axes()[axis];
        let at = |share: f64| {
            let (mut x, place) = (x, from + share.clamp(MARGIN, 1.0 - MARGIN) * (to - from));
            x[axis] = if place < bounds.lower && bounds.is_whole_periodic {
                place + (bounds.upper - bounds.lower)
            } else {
                place
            };
            self.at(x)
        };
        let (mut line_integrals, panels) = (
            LineIntegrals { bisections_left: BISECTIONS_PER_SAMPLE * samples, ..LineIntegrals::default() },
            samples / 2,
        );
        let (width, mut before) = (1.0 / panels as f64, at(0.0)?);
        for panel in 0..panels {
            let after = at((panel + 1) as f64 * width)?;
            line_integrals.add(&at, panel as f64 * width, width, [std::mem::replace(&mut before, after), after], 0)?;
        }
        Ok(line_integrals)
    }

    /// The effective coefficient on the face of `cell` at `x`. The two values on either side lie at `ends` along
    /// `axis`.
    pub fn between(&self, cell: usize, x: [f64; 3], axis: usize, ends: [f64; 2]) -> Result<Mean, BadCoefficient> {
        if self.diffusion.constant().is_some() {
            return Ok(Mean { value: self.at(x)?, is_parallel: true });
        }
        let along = self.line_integrals(x, axis, ends, self.samples)?;
        for (other, stride) in self.grid.strides().enumerate().filter(|&(other, _)| other != axis && !along.has_edge) {
            let edges = [0, 1].map(|end| self.grid.edge(other, stride.layer(cell) + end));
            let across = self.line_integrals(x, other, edges, self.samples / 2)?;
            if across.has_edge {
                return Ok(Mean { value: across.plain, is_parallel: true });
            }
        }
        Ok(Mean { value: along.inverse.recip(), is_parallel: false })
    }
}
