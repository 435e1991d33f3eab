//! The reaction factor `(I - γh R)⁻¹`, a small block at each grid point. Each entry of the blocks is stored as one
//! field over all points, so that the product vectorizes.

use crate::pivot::invert_block;
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::vector::vectorized;

/// The points that are handled at a time. They are few enough to stay in the L1 cache.
const CHUNK: usize = 256;

pub(super) struct ReactionBlocks {
    species: usize,
    points: usize,
    /// Entry `(i, j)` of every point's block is the field `i * species + j`.
    jacobian: Vec<f64>,
    inverse: Vec<f64>,
    norm: f64,
    /// Work space for [`invert_block`].
    augmented: Vec<f64>,
    /// A copy of one chunk of the right-hand side.
    chunk: Vec<f64>,
}

impl ReactionBlocks {
    pub fn new(species: usize, points: usize) -> Self {
        let fields = || vec![0.0; species * species * points];
        Self {
            species,
            points,
            jacobian: fields(),
            inverse: fields(),
            norm: 0.0,
            augmented: vec![0.0; 2 * species * species],
            chunk: vec![0.0; species * CHUNK],
        }
    }

    /// A bound on the spectral radius of every block.
    pub fn norm(&self) -> f64 {
        self.norm
    }

    /// Lets `evaluate` write `R`, and replaces the entries that are not finite by 0.
    pub fn update(&mut self, evaluate: impl FnOnce(&mut [f64])) {
        evaluate(&mut self.jacobian);
        let largest = self.jacobian.chunks_exact_mut(self.points).map(|field| {
            field.iter_mut().fold(0.0, |largest: f64, entry| {
                *entry = if entry.is_finite() { *entry } else { 0.0 };
                if entry.abs() > largest { entry.abs() } else { largest }
            })
        });
        self.norm = largest.map(|entry| entry * entry).sum::<f64>().sqrt();
    }

    pub fn invert(&mut self, gamma_h: f64) -> Result<(), Breakdown> {
        match self.species {
            1 => self.invert_blocks(1, gamma_h, &mut [0.0; 2]),
            2 => self.invert_blocks(2, gamma_h, &mut [0.0; 8]),
            3 => self.invert_blocks(3, gamma_h, &mut [0.0; 18]),
            species => {
                let mut augmented = std::mem::take(&mut self.augmented);
                let outcome = self.invert_blocks(species, gamma_h, &mut augmented);
                self.augmented = augmented;
                outcome
            }
        }
    }

    /// Inverts every block, for `m` species. It is inlined, so that a constant `m` unrolls its loops.
    #[inline(always)]
    fn invert_blocks(&mut self, m: usize, gamma_h: f64, a: &mut [f64]) -> Result<(), Breakdown> {
        let (width, points) = (2 * m, self.points);
        for point in 0..points {
            for i in 0..m {
                for j in 0..m {
                    a[i * width + j] = f64::from(i == j) - gamma_h * self.jacobian[(i * m + j) * points + point];
                }
            }
            invert_block(m, a)?;
            for i in 0..m {
                for j in 0..m {
                    self.inverse[(i * m + j) * points + point] = a[i * width + m + j];
                }
            }
        }
        Ok(())
    }

    pub fn solve(&mut self, x: &mut [f64]) {
        let (m, points) = (self.species, self.points);
        vectorized(
            #[inline(always)]
            || {
                for start in (0..points).step_by(CHUNK) {
                    let length = CHUNK.min(points - start);
                    for j in 0..m {
                        self.chunk[j * CHUNK..][..length].copy_from_slice(&x[j * points + start..][..length]);
                    }
                    for i in 0..m {
                        let out = &mut x[i * points + start..][..length];
                        out.fill(0.0);
                        for j in 0..m {
                            let entries = &self.inverse[(i * m + j) * points + start..];
                            out.iter_mut()
                                .zip(entries)
                                .zip(&self.chunk[j * CHUNK..])
                                .for_each(|((out, entry), x)| *out += entry * x);
                        }
                    }
                }
            },
        );
    }
}
