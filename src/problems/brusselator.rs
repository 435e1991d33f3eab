//! The two-dimensional Brusselator of Tan, Miao, Edelman and Rackauckas (*Scalable higher-order nonlinear solvers via
//! higher-order automatic differentiation*), after Hairer and Wanner.

use crate::grid::fields::Fields;
use crate::grid::species::Species;
use crate::grid::{Axis, Grid, Site};
use crate::model::Ode;
use crate::mol::reaction_diffusion::{Reaction, ReactionDiffusion};
use crate::solve::ivp::builder::Ivp;
use crate::solve::root::Root;
use halode_expr::scalar::Scalar;
use halode_integrators::base::error::{Error, invalid, parse_name, require_finite};
use std::{fmt, str::FromStr};

/// The time span of the paper.
const SPAN: (f64, f64) = (0.0, 11.5);
/// The time at which the source `S` starts.
const SWITCH_ON: f64 = 1.1;

/// Where the `K` points along each axis lie. The paper does not say.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum BrusselatorGrid {
    /// At `i / K`.
    #[default]
    Periodic,
    /// At `i / (K - 1)`, with 0 and 1 as distinct neighbours, as in the SciML tutorial.
    Sciml,
}

impl BrusselatorGrid {
    /// Every grid.
    pub const ALL: &'static [BrusselatorGrid] = &[Self::Periodic, Self::Sciml];
}

impl fmt::Display for BrusselatorGrid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

impl FromStr for BrusselatorGrid {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        parse_name("grid", name, Self::ALL)
    }
}

#[derive(Debug, Clone)]
struct Kinetics {
    a: f64,
    b: f64,
}

impl Reaction<2> for Kinetics {
    #[inline(always)]
    fn rates<S: Scalar>(&self, t: S, Site { x: [x, y, _], .. }: Site, [u, v]: [S; 2]) -> [S; 2] {
        let is_fed = (t >= SWITCH_ON) & ((x - 0.3).powi(2) + (y - 0.6).powi(2) <= 0.01);
        let conversion = (u * v - self.a) * u;
        [conversion - u + (self.b + if is_fed { 5.0 } else { 0.0 }), -conversion]
    }
}

/// Two species on the periodic unit square, from `t = 0` to 11.5:
///
/// ```text
/// u' = B + u²v - (A + 1) u + α Δu + S      u(0) = 22 (y (1 - y))^(3/2)
/// v' = A u - u²v + α Δv                    v(0) = 27 (x (1 - x))^(3/2)
/// ```
///
/// `S` is 5 within 0.1 of (0.3, 0.6) from `t = 1.1` on, and 0 otherwise.
#[derive(Debug, Clone)]
pub struct Brusselator {
    pde: ReactionDiffusion<Kinetics, 2>,
    y0: Vec<f64>,
}

impl Brusselator {
    /// The paper's problem on `size` by `size` points: A = 3.4, B = 1, α = 10.
    ///
    /// # Errors
    /// `size` is 0, 1 on the `sciml` grid, or above 3162.
    pub fn new(size: usize, grid: BrusselatorGrid) -> Result<Self, Error> {
        Self::with_parameters(size, grid, 3.4, 1.0, 10.0)
    }

    /// As [`new`](Self::new), with other values of A, B and α.
    ///
    /// # Errors
    /// As [`new`](Self::new), or a parameter is not finite, or `alpha` is negative.
    pub fn with_parameters(size: usize, grid: BrusselatorGrid, a: f64, b: f64, alpha: f64) -> Result<Self, Error> {
        let least = if grid == BrusselatorGrid::Sciml { 2 } else { 1 };
        if size < least {
            return Err(invalid(format!("the size is {size}; on the {grid} grid it must be at least {least}")));
        }
        require_finite("the parameters (A, B, alpha)", &[a, b, alpha])?;
        let cells_per_unit = if grid == BrusselatorGrid::Sciml { size - 1 } else { size };
        let axis = Axis::periodic(0.0, size as f64 / cells_per_unit as f64, size);
        let species = ["u", "v"].map(|name| Species::new(name).diffusion(alpha));
        let pde = ReactionDiffusion::new(Grid::new(&[axis, axis])?, species, Kinetics { a, b })?;
        let bump = |x: f64| (x * (1.0 - x)).max(0.0).powf(1.5);
        Ok(Self { y0: pde.state(|[x, y, _]| [22.0 * bump(y), 27.0 * bump(x)]), pde })
    }

    /// The state at `t = 0`: `u` and then `v`, with `x` varying fastest.
    pub fn initial_state(&self) -> &[f64] {
        &self.y0
    }

    /// The time span.
    pub fn span(&self) -> (f64, f64) {
        SPAN
    }

    /// The problem over its span, with the jump of `S` declared.
    pub fn ivp(&self) -> Ivp<'_, &Self> {
        Ivp::new(self, &self.y0, SPAN).on_grid(&self.pde).discontinuities(&[SWITCH_ON])
    }

    /// The steady problem with `S` on, from the initial state. Its root is an unstable equilibrium.
    pub fn steady(&self) -> Root<'_> {
        Root::of_ode(self, SPAN.1, &self.y0)
    }

    /// A state, by species and grid point.
    ///
    /// # Errors
    /// `state` has the wrong length.
    pub fn fields<'a>(&'a self, state: &'a [f64]) -> Result<Fields<'a>, Error> {
        self.pde.fields(state)
    }

    /// Heat maps of the saved states.
    #[cfg(feature = "plot")]
    pub fn plot<'a>(&'a self, solution: &'a halode_integrators::base::solution::Solution) -> crate::plot::Plot<'a> {
        self.pde.plot(solution)
    }
}

impl Ode for Brusselator {
    fn rhs<S: Scalar>(&self, t: S, y: &[S], dy: &mut [S]) {
        self.pde.rhs(t, y, dy);
    }

    fn dimension(&self) -> Option<usize> {
        Some(self.y0.len())
    }
}
