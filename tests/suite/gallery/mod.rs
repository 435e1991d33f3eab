//! Problems from the galleries of pdepe, py-pde, FiPy, MethodOfLines.jl, VoronoiFVM.jl and SUNDIALS, as balance laws.

/// An anonymous [`halode::mol::Law`], from the bodies of its methods. They see the scalar type as `S`.
macro_rules! law {
    (
        $m:literal,
        flux |$t:pat_param, $face:pat_param, $lower:pat_param, $upper:pat_param| $flux:expr
        $(, source |$source_t:pat_param, $site:pat_param, $u:pat_param| $source:expr)?
        $(, storage |$storage_site:pat_param, $storage_u:pat_param| $storage:expr)?
        $(, side |$side_t:pat_param, $side:pat_param, $side_face:pat_param, $side_u:pat_param, $outflow:pat_param| $residual:expr)?
        $(,)?
    ) => {{
        use halode::Scalar;
        use halode::mol as mol;
        #[derive(Clone, Copy)]
        struct Anonymous;
        impl mol::Law<$m> for Anonymous {
            fn flux<S: Scalar>(&self, $t: S, $face: mol::Face, $lower: [S; $m], $upper: [S; $m]) -> [S; $m] {
                $flux
            }
            $(fn source<S: Scalar>(&self, $source_t: S, $site: mol::Site, $u: [S; $m]) -> [S; $m] {
                $source
            })?
            $(fn storage<S: Scalar>(&self, $storage_site: mol::Site, $storage_u: [S; $m]) -> [S; $m] {
                $storage
            })?
            $(fn side<S: Scalar>(
                &self, $side_t: S, $side: mol::Side, $side_face: mol::Face, $side_u: [S; $m], $outflow: [S; $m],
            ) -> [S; $m] {
                $residual
            })?
        }
        Anonymous
    }};
}
pub(crate) use law;

mod coupled;
mod diurnal;
mod lumped;
mod scalar;
mod soil;

use halode::LinearSolver;
use halode::mol::{Axis, Balance, Fields, Grid, Law, Side};

pub const LEFT: Side = Side::Lower(0);
pub const RIGHT: Side = Side::Upper(0);

pub fn line(lower: f64, upper: f64, cells: usize) -> Grid {
    Grid::new(&[Axis::bounded(lower, upper, cells)]).unwrap()
}

/// A law with its first and last states.
pub struct Run<L, const M: usize> {
    pub pde: Balance<L, M>,
    pub start: Vec<f64>,
    pub end: Vec<f64>,
}

/// Solves with the defaults, at tolerances far below the error of the grid. Multigrid must find the same.
#[track_caller]
pub fn run<L: Law<M>, const M: usize>(
    grid: Grid,
    law: L,
    span: (f64, f64),
    start: impl Fn([f64; 3]) -> [f64; M],
) -> Run<L, M> {
    let pde = Balance::new(grid, std::array::from_fn(|s| format!("u{s}")), law).unwrap();
    let start = pde.state(start);
    let [end, by_multigrid] = [LinearSolver::Auto, LinearSolver::Multigrid].map(|linear| {
        pde.ivp(&start, span).rtol(1e-8).atol(1e-10).linear_solver(linear).solve().unwrap().final_state().to_vec()
    });
    let size = end.iter().fold(0.0, |size, u| u.abs().max(size));
    assert_near!(crate::common::max_difference(&end, &by_multigrid) / size, 0.0, 2e-6, "multigrid");
    Run { pde, start, end }
}

impl<L: Law<M>, const M: usize> Run<L, M> {
    pub fn fields(&self) -> Fields<'_> {
        self.pde.fields(&self.end).unwrap()
    }

    pub fn at(&self, species: usize, x: f64) -> f64 {
        self.fields().at(species, [x, 0.0, 0.0]).unwrap()
    }

    /// The largest error of a cell.
    pub fn error(&self, species: usize, exact: impl Fn([f64; 3]) -> f64) -> f64 {
        let exact: Vec<f64> = self.pde.grid().sites().map(|site| exact(site.x)).collect();
        crate::common::max_difference(self.fields().species(species), &exact)
    }

    pub fn gain(&self, species: usize) -> f64 {
        self.fields().integral(species) - self.pde.fields(&self.start).unwrap().integral(species)
    }
}

/// The error falls as the square of the spacing from `cells` to twice as many, and is then within `bound`.
#[track_caller]
pub fn assert_second_order(cells: usize, bound: f64, error: impl Fn(usize) -> f64) {
    let [coarse, fine] = [cells, 2 * cells].map(|cells| error(cells).abs());
    let order = (coarse / fine).log2();
    assert!((order - 2.0).abs() < 0.2 && fine < bound, "order {order:.2}, error {fine:.2e}");
}
