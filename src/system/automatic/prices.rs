//! What each strategy costs on a matrix of a given size, in the operations of [`halode_integrators::base::cost`]. The
//! weights are fitted to timings of the kernels on reaction networks and grids.

use halode_integrators::base::cost::{GMRES_ITERATION, GMRES_SOLVE, orthogonalization_passes};
use halode_linalg::pattern::Pattern;
use halode_linalg::sparse::work::{Work, estimate_work};

/// The work for each entry in a sparse product.
const PRODUCT: f64 = 2.0;
/// The work for each entry in a solve with incomplete factors.
const SUBSTITUTION: f64 = 2.5;
/// The work for each entry in ordering a pattern and planning its factors.
const ORDERING: f64 = 300.0;
/// The work for each entry in building a grid's pattern and colouring it.
const ASSEMBLY: f64 = 200.0;

/// What a strategy costs.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Price {
    /// The work that is needed once, before the first use.
    pub preparation: f64,
    /// The work for each new `W`.
    pub set_up: f64,
    /// The fixed work of each solve.
    pub solve: f64,
    /// The work of each iteration, without the orthogonalization.
    pub iteration: f64,
}

impl Price {
    /// The work of a solve. Orthogonalization makes each iteration more expensive than the one before, up to a restart.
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

    /// GMRES on the stored matrix.
    pub fn unpreconditioned(self) -> Price {
        Price {
            solve: GMRES_SOLVE * self.n,
            iteration: PRODUCT * self.entries + GMRES_ITERATION * self.n,
            ..Price::default()
        }
    }

    /// GMRES on passes of `f`, each of which costs `rhs`.
    pub fn matrix_free(self, rhs: f64) -> Price {
        Price { solve: GMRES_SOLVE * self.n + rhs, iteration: rhs + GMRES_ITERATION * self.n, ..Price::default() }
    }

    /// The work of building a grid's sparse matrix.
    pub fn assembly(self) -> f64 {
        ASSEMBLY * self.entries
    }

    /// GMRES with ILU(0). `multiplications` are those of the factorization, once the pattern has been analysed.
    pub fn incomplete(self, multiplications: Option<f64>) -> Price {
        let (unpreconditioned, substitution) = (self.unpreconditioned(), SUBSTITUTION * self.entries + 15.0 * self.n);
        Price {
            preparation: if multiplications.is_some() { 0.0 } else { 40.0 * self.entries },
            set_up: 10.0 * self.entries + 2.0 * multiplications.unwrap_or(3.0 * self.entries),
            solve: unpreconditioned.solve + 0.5 * substitution,
            iteration: unpreconditioned.iteration + substitution,
        }
    }

    /// GMRES with multigrid. `rhs` is the cost of a pass of `f`. The sweeps for one species vectorize, and so are
    /// cheaper.
    pub fn multigrid(self, species: f64, rhs: f64) -> Price {
        let sweeps = if species == 1.0 { 3.0 } else { 8.0 } * self.entries;
        Price {
            preparation: 20.0 * self.entries,
            set_up: 2.0 * rhs + (10.0 + 2.0 * species) * self.entries,
            solve: GMRES_SOLVE * self.n,
            iteration: sweeps + GMRES_ITERATION * self.n,
        }
    }

    /// A sparse LU that has been planned.
    pub fn direct(self, work: Work) -> Price {
        Price { set_up: work.factor + 3.0 * self.entries, solve: work.solve, ..Price::default() }
    }

    /// A sparse LU that has not been ordered yet. `cut` is the size of a separator, if the pattern is a mesh.
    pub fn estimated_direct(self, cut: Option<f64>) -> Price {
        Price { preparation: ORDERING * self.entries, ..self.direct(estimate_work(self.n, self.entries, cut)) }
    }

    /// The spectral solver. `rhs` is the cost of a pass of `f`. Even a solve with no iteration applies the transforms
    /// once.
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
