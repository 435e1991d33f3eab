//! Stiff ODE and DAE integrators. Write the right-hand side once, generic over a [`Scalar`]; the
//! Jacobian, its sparsity, the linear solver and the method follow from it.
//!
//! ```
//! use halode::{Ivp, Ode, Scalar};
//!
//! struct Robertson;
//!
//! impl Ode for Robertson {
//!     fn rhs<S: Scalar>(&self, _t: S, y: &[S], dy: &mut [S]) {
//!         dy[0] = -0.04 * y[0] + 1e4 * y[1] * y[2];
//!         dy[2] = 3e7 * y[1] * y[1];
//!         dy[1] = -dy[0] - dy[2];
//!     }
//! }
//!
//! let solution = Ivp::new(Robertson, &[1.0, 0.0, 0.0], (0.0, 40.0)).solve()?;
//! assert!((solution.final_state()[0] - 0.715827).abs() < 1e-5);
//! # Ok::<(), halode::Error>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | solve an ODE or DAE | [`Ivp`], with [`Ode`], [`Event`], [`MassMatrix`] and [`ImplicitOde`] |
//! | drive the steps yourself | [`Stepper`] |
//! | fit a model to data | [`ParametricOde`], [`Ivp::sensitivities`], [`Ivp::gradient`] |
//! | solve many at once | [`ensemble`] |
//! | solve a PDE by the method of lines | [`mol`]; on MPI, with the crate `halode-mpi` |
//! | find a root or a steady state | [`Root`], [`steady_state`], [`Householder`] |
//! | change how stages are solved | [`Newton`], [`Halley`], [`NonlinearSolver`], [`LinearSolver`] |
//! | compare methods | [`work_precision`], [`problems`] |
//!
//! Features: `plot` draws solutions, `progress` shows a progress bar, `serde` stores solutions, `nalgebra` accepts
//! `nalgebra-sparse` matrices, `xpp` reads models from `.ode` files as an `OdeFile`, and `cli` builds the `halode` program.

#![forbid(unsafe_code)]

mod decades;
mod export;
mod formats;
mod grid;
mod model;
pub mod mol;
mod nonlinear;
#[cfg(feature = "plot")]
mod plot;
pub mod problems;
mod ranks;
mod sensitivity;
mod solve;
mod system;
pub mod work_precision;

#[cfg(feature = "xpp")]
pub use formats::xpp::OdeFile;
pub use halode_expr::scalar::Scalar;
pub use halode_expr::taylor::Taylor;
pub use halode_integrators::{
    Atol, Breakdown, Error, ErrorKind, Event, EventRecord, Iteration, JacobianPolicy, JacobianSource, LinearReport,
    LinearSolver, Method, MethodRun, NonlinearSolver, Solution, Stats,
};
pub use model::closure::Closure;
pub use model::entries::JacobianEntries;
pub use model::scratch::{Scratch, ScratchSlice};
pub use model::{Equations, ImplicitOde, Ode, ParametricOde, SplitOde};
pub use nonlinear::Newton;
pub use nonlinear::failure::RootError;
pub use nonlinear::halley::Halley;
pub use nonlinear::householder::{Householder, ScalarRoot};
pub use nonlinear::naive::NaiveHalley;
#[cfg(feature = "plot")]
pub use plot::Plot;
pub use solve::gradient::result::Gradient;
pub use solve::ivp::builder::Ivp;
pub use solve::ivp::ensemble::ensemble;
pub use solve::ivp::jacobian::jacobian;
pub use solve::ivp::options::GradientWay;
pub use solve::ivp::stepper::Stepper;
pub use solve::root::{Root, RootSolution};
pub use solve::steady::parametric::parametric_steady_state;
pub use solve::steady::steady_state;
pub use system::krylov::ilu::Ilu0;
pub use system::krylov::preconditioner::{IterationMatrix, Preconditioner};
pub use system::matrix::{MassMatrix, SparseMatrix};

/// The interface for the `halode` program. Not a stable interface.
#[cfg(feature = "plot")]
#[doc(hidden)]
pub use plot::figure;

/// The interface for the `halode-mpi` crate, which pins this one's exact version. Not a stable interface.
#[doc(hidden)]
pub mod internal {
    pub use crate::grid::blocks::{GlobalOrder, cut, global_order};
    pub use crate::ranks::{add_up, shift};
    pub use crate::solve::ivp::builder::across_ranks;
    pub use halode_linalg::partition::Partition;
}

/// The sparse matrix crate, at the version that this one uses.
pub use sprs;

/// Runs the Rust code of the manual as doctests.
#[cfg(doctest)]
mod manual {
    macro_rules! pages {
        ($($name:ident: $path:literal,)*) => {$(
            #[doc = include_str!($path)]
            mod $name {}
        )*};
    }

    pages! {
        readme: "../README.md",
        errors: "../docs/errors.md",
        events_and_daes: "../docs/events-and-daes.md",
        files_and_plots: "../docs/files-and-plots.md",
        methods: "../docs/methods.md",
        model_files: "../docs/model-files.md",
        nonlinear_solvers: "../docs/nonlinear-solvers.md",
        output: "../docs/output.md",
        pdes: "../docs/pdes.md",
        right_hand_sides: "../docs/right-hand-sides.md",
        roots: "../docs/roots.md",
        sensitivities: "../docs/sensitivities.md",
    }
}
