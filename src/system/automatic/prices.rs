//! What each way to solve costs, in the multiplications of a triangular solve. The weights are fitted to timings of
//! the kernels on reaction networks and grids.

use halode_integrators::base::cost::{GMRES_ITERATION, GMRES_SOLVE, orthogonalization_passes};
use halode_linalg::pattern::Pattern;
use halode_linalg::sparse::work::Work;
use halode_linalg::sparse::work::estimate_work;

/// An entry of a product in compressed rows, and of a solve with incomplete factors.
const PRODUCT: f64 = 2.0;
const SUBSTITUTION: f64 = 2.5;
/// Ordering a pattern, and planning its factors, for each entry.
const ORDERING: f64 = 300.0;
/// Making a grid's pattern and colouring it, likewise.
const ASSEMBLY: f64 = 200.0;

/// What a way costs, in the multiplications of a triangular solve.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Price {
    /// What must be done once before it can be used.
    pub preparation: f64,
    /// For each new `W`.
    pub set_up: f64,
    /// For each solve, and for each of its iterations.
    pub solve: f64,
    pub iteration: f64,
}

impl Price {
    /// Orthogonalisation makes each iteration dearer than the one before, up to a restart.
    pub fn of_solve(&self, iterations: f64, n: f64) -> f64 {
        self.solve + iterations * (self.iteration + n * orthogonalization_passes(iterations))
    }
}

/// The size of a matrix, which may not have been formed yet.
#[derive(Debug, Clone, Copy)]
pub(super) struct Size {
    pub n: f64,
    pub entries: f64,
}

impl Size {
    pub fn of(pattern: &Pattern) -> Self {
        Self { n: pattern.height() as f64, entries: pattern.len() as f64 }
    }

    pub fn unpreconditioned(self) -> Price {
        Price {
            solve: GMRES_SOLVE * self.n,
            iteration: PRODUCT * self.entries + GMRES_ITERATION * self.n,
            ..Price::default()
        }
    }

    /// `rhs` is a pass of `f`.
    pub fn matrix_free(self, rhs: f64) -> Price {
        Price { solve: GMRES_SOLVE * self.n + rhs, iteration: rhs + GMRES_ITERATION * self.n, ..Price::default() }
    }

    pub fn assembly(self) -> f64 {
        ASSEMBLY * self.entries
    }

    /// `multiplications` are those of the factorization, once they are known.
    pub fn incomplete(self, multiplications: Option<f64>) -> Price {
        let (unpreconditioned, substitution) = (self.unpreconditioned(), SUBSTITUTION * self.entries + 15.0 * self.n);
        Price {
            preparation: if multiplications.is_some() { 0.0 } else { 40.0 * self.entries },
            set_up: 10.0 * self.entries + 2.0 * multiplications.unwrap_or(3.0 * self.entries),
            solve: unpreconditioned.solve + 0.5 * substitution,
            iteration: unpreconditioned.iteration + substitution,
        }
    }

    /// `rhs` is a pass of `f`. Sweeps over one species vectorise, and those over blocks do not.
    pub fn multigrid(self, species: f64, rhs: f64) -> Price {
        let sweeps = if species == 1.0 { 3.0 } else { 8.0 } * self.entries;
        Price {
            preparation: 20.0 * self.entries,
            set_up: 2.0 * rhs + (10.0 + 2.0 * species) * self.entries,
            solve: GMRES_SOLVE * self.n,
            iteration: sweeps + GMRES_ITERATION * self.n,
        }
    }

    pub fn direct(self, work: Work) -> Price {
        Price { set_up: work.factor + 3.0 * self.entries, solve: work.solve, ..Price::default() }
    }

    /// Before the ordering, from the size of a cut through the middle of a mesh.
    pub fn estimated_direct(self, cut: Option<f64>) -> Price {
        Price { preparation: ORDERING * self.entries, ..self.direct(estimate_work(self.n, self.entries, cut)) }
    }

    /// `rhs` is a pass of `f`. A solve with no iteration applies the transforms once.
    pub fn spectral(self, species: f64, rhs: f64) -> Price {
        let transforms = self.n * (2.5 * self.n.log2() + species);
        Price {
            set_up: 10.0 * species * species * self.n,
            solve: transforms,
            iteration: transforms + 2.0 * rhs + GMRES_ITERATION * self.n,
            ..Price::default()
        }
    }
}
