//! The diffusion factor `(I - γh D)⁻¹` of one species, by a real transform along each axis (Strang, SIAM Review 41,
//! 1999). A solve transforms to the eigenvectors of `D`, divides each mode by `1 - γh λ`, and transforms back.

use super::diffusion::{AxisKind, SpectralAxis};
use halode_integrators::base::vector::vectorized;
use rustdct::{DctPlanner, TransformType2And3, TransformType4};
use rustfft::num_complex::Complex;
use rustfft::{Fft, FftPlanner};
use std::f64::consts::PI;
use std::sync::Arc;

/// The lines that are gathered at a time from a strided axis. They fill whole cache lines, and their number is even
/// because the Hartley transform takes them in pairs.
const BATCH: usize = 16;

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    ToModes,
    ToPoints,
}

enum Plan {
    /// The Hartley transform, which is real and its own inverse. One complex FFT transforms two lines.
    Hartley { fft: Arc<dyn Fft<f64>>, pairs: Vec<Complex<f64>>, scratch: Vec<Complex<f64>> },
    /// Sine or cosine transforms of types II and III, for the same condition at both ends.
    Symmetric { transform: Arc<dyn TransformType2And3<f64>>, is_sine: bool, scratch: Vec<f64> },
    /// A sine or cosine transform of type IV, for different conditions at the ends.
    Mixed { transform: Arc<dyn TransformType4<f64>>, is_sine: bool, scratch: Vec<f64> },
}

struct Axis {
    points: usize,
    /// The distance between neighbours in the field.
    stride: usize,
    plan: Plan,
    /// `-λ` for each mode.
    decay: Vec<f64>,
    /// The factor by which a transform and its inverse together scale a line.
    normalization: f64,
}

impl Axis {
    fn new(SpectralAxis { points, rate, kind }: SpectralAxis, stride: usize) -> Self {
        use AxisKind::{DirichletDirichlet, DirichletNeumann, NeumannDirichlet, NeumannNeumann, Periodic};
        let is_sine = matches!(kind, DirichletDirichlet | DirichletNeumann);
        let plan = match kind {
            Periodic => {
                let fft = FftPlanner::new().plan_fft_forward(points);
                let zeros = |length| vec![Complex::default(); length];
                Plan::Hartley { pairs: zeros(points * BATCH / 2), scratch: zeros(fft.get_inplace_scratch_len()), fft }
            }
            NeumannNeumann | DirichletDirichlet => {
                let transform = DctPlanner::new().plan_dct2(points);
                Plan::Symmetric { scratch: vec![0.0; transform.get_scratch_len()], transform, is_sine }
            }
            NeumannDirichlet | DirichletNeumann => {
                let transform = DctPlanner::new().plan_dct4(points);
                Plan::Mixed { scratch: vec![0.0; transform.get_scratch_len()], transform, is_sine }
            }
        };
        let half_waves = |mode: f64| match kind {
            Periodic => 2.0 * mode,
            NeumannNeumann => mode,
            DirichletDirichlet => mode + 1.0,
            NeumannDirichlet | DirichletNeumann => mode + 0.5,
        };
        let length = points as f64;
        let decay =
            (0..points).map(|mode| 4.0 * rate * (0.5 * PI * half_waves(mode as f64) / length).sin().powi(2)).collect();
        Self { points, stride, plan, decay, normalization: if kind == Periodic { length } else { 0.5 * length } }
    }

    /// Transforms up to [`BATCH`] lines that lie one after another.
    fn transform(&mut self, lines: &mut [f64], direction: Direction) {
        let points = self.points;
        match &mut self.plan {
            Plan::Hartley { fft, pairs, scratch } => {
                let pairs = &mut pairs[..lines.len().div_ceil(2 * points) * points];
                vectorized(
                    #[inline(always)]
                    || {
                        for (pair, two) in pairs.chunks_exact_mut(points).zip(lines.chunks(2 * points)) {
                            // A last line on its own is paired with itself.
                            let (first, second) = (&two[..points], &two[two.len() - points..]);
                            pair.iter_mut().zip(first).zip(second).for_each(|((z, &re), &im)| *z = Complex { re, im });
                        }
                    },
                );
                fft.process_with_scratch(pairs, scratch);
                vectorized(
                    #[inline(always)]
                    || {
                        for (pair, two) in pairs.chunks_exact(points).zip(lines.chunks_mut(2 * points)) {
                            let (first, second) = two.split_at_mut(points);
                            unpack(pair, first, |z, mirror| z.re - z.im + mirror.re + mirror.im);
                            unpack(pair, second, |z, mirror| z.re + z.im - mirror.re + mirror.im);
                        }
                    },
                );
            }
            Plan::Symmetric { transform, is_sine, scratch } => {
                lines.chunks_exact_mut(points).for_each(|line| match (*is_sine, direction) {
                    (false, Direction::ToModes) => transform.process_dct2_with_scratch(line, scratch),
                    (false, Direction::ToPoints) => transform.process_dct3_with_scratch(line, scratch),
                    (true, Direction::ToModes) => transform.process_dst2_with_scratch(line, scratch),
                    (true, Direction::ToPoints) => transform.process_dst3_with_scratch(line, scratch),
                })
            }
            Plan::Mixed { transform, is_sine, scratch } => {
                lines.chunks_exact_mut(points).for_each(|line| match is_sine {
                    false => transform.process_dct4_with_scratch(line, scratch),
                    true => transform.process_dst4_with_scratch(line, scratch),
                })
            }
        }
    }

    /// Calls `work` with each batch of lines along this axis, gathered so that each line is contiguous. `work` also
    /// gets the number of the batch's first line within its slab.
    fn for_each_batch(
        &mut self,
        field: &mut [f64],
        buffer: &mut [f64],
        mut work: impl FnMut(&mut Self, &mut [f64], usize),
    ) {
        let (points, stride) = (self.points, self.stride);
        if stride == 1 {
            return field.chunks_mut(BATCH * points).for_each(|lines| work(self, lines, 0));
        }
        for slab in field.chunks_exact_mut(points * stride) {
            for first in (0..stride).step_by(BATCH) {
                let count = BATCH.min(stride - first);
                let lines = &mut buffer[..count * points];
                transpose(&slab[first..], stride, lines, points, [points, count]);
                work(self, lines, first);
                transpose(lines, points, &mut slab[first..], stride, [count, points]);
            }
        }
    }
}

/// Separates one real line from the FFT `Z` of a pair: writes `mix(Z[k], Z[-k]) / 2` for each mode `k`.
#[inline(always)]
fn unpack(modes: &[Complex<f64>], line: &mut [f64], mix: impl Fn(Complex<f64>, Complex<f64>) -> f64) {
    if let [first, rest @ ..] = line {
        *first = 0.5 * mix(modes[0], modes[0]);
        rest.iter_mut()
            .zip(&modes[1..])
            .zip(modes[1..].iter().rev())
            .for_each(|((out, &z), &mirror)| *out = 0.5 * mix(z, mirror));
    }
}

/// Copies a matrix with rows `from_stride` apart to its transpose with rows `to_stride` apart.
fn transpose(from: &[f64], from_stride: usize, to: &mut [f64], to_stride: usize, [rows, columns]: [usize; 2]) {
    const TILE: usize = 4;
    let (tiled_rows, tiled_columns) = (rows - rows % TILE, columns - columns % TILE);
    vectorized(
        #[inline(always)]
        || {
            let mut copy_tile = |i: usize, j: usize| {
                let tile: [&[f64]; TILE] = std::array::from_fn(|k| &from[(i + k) * from_stride + j..][..TILE]);
                for k in 0..TILE {
                    to[(j + k) * to_stride + i..][..TILE]
                        .copy_from_slice(&[tile[0][k], tile[1][k], tile[2][k], tile[3][k]]);
                }
            };
            // The short side runs innermost, so that each cache line of the field is visited once.
            let (long, short) = (tiled_rows.max(tiled_columns), tiled_rows.min(tiled_columns));
            for outer in (0..long).step_by(TILE) {
                for inner in (0..short).step_by(TILE) {
                    if tiled_rows == long { copy_tile(outer, inner) } else { copy_tile(inner, outer) }
                }
            }
        },
    );
    for i in 0..rows {
        for j in if i < tiled_rows { tiled_columns } else { 0 }..columns {
            to[j * to_stride + i] = from[i * from_stride + j];
        }
    }
}

pub(super) struct DiffusionSolver {
    /// Empty for a species that does not diffuse.
    axes: Vec<Axis>,
    /// For each line along the last axis, the sum of `-λ` over the other axes.
    line_decay: Vec<f64>,
    buffer: Vec<f64>,
}

impl DiffusionSolver {
    pub fn new(described: &[SpectralAxis]) -> Self {
        let (mut axes, mut line_decay) = (Vec::<Axis>::new(), vec![0.0]);
        if described.iter().any(|axis| axis.rate != 0.0) {
            for &axis in described {
                if let Some(inner) = axes.last() {
                    line_decay =
                        inner.decay.iter().flat_map(|decay| line_decay.iter().map(move |sum| sum + decay)).collect();
                }
                axes.push(Axis::new(axis, line_decay.len()));
            }
        }
        let longest = axes.iter().filter(|axis| axis.stride > 1).map(|axis| axis.points).max().unwrap_or(0);
        Self { axes, line_decay, buffer: vec![0.0; BATCH * longest] }
    }

    pub fn solve(&mut self, gamma_h: f64, field: &mut [f64]) {
        let normalization: f64 = self.axes.iter().map(|axis| axis.normalization).product();
        let Some((last, others)) = self.axes.split_last_mut() else { return };
        for axis in others.iter_mut() {
            axis.for_each_batch(field, &mut self.buffer, |axis, lines, _| axis.transform(lines, Direction::ToModes));
        }
        last.for_each_batch(field, &mut self.buffer, |axis, lines, first| {
            axis.transform(lines, Direction::ToModes);
            vectorized(
                #[inline(always)]
                || {
                    for (line, across) in lines.chunks_exact_mut(axis.points).zip(&self.line_decay[first..]) {
                        let (constant, per_decay) = (normalization * (1.0 + gamma_h * across), normalization * gamma_h);
                        line.iter_mut()
                            .zip(&axis.decay)
                            .for_each(|(mode, along)| *mode /= constant + per_decay * along);
                    }
                },
            );
            axis.transform(lines, Direction::ToPoints);
        });
        for axis in others.iter_mut().rev() {
            axis.for_each_batch(field, &mut self.buffer, |axis, lines, _| axis.transform(lines, Direction::ToPoints));
        }
    }
}
