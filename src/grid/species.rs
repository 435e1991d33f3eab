//! The description of a species for `ReactionDiffusion`: how it moves, and its boundary conditions.

use std::fmt;
use std::sync::Arc;

/// A coefficient that is either a constant or a function of `A`, such as the position.
pub(crate) enum Profile<A, T> {
    Constant(T),
    Varying(Arc<dyn Fn(A) -> T + Send + Sync>),
}

impl<A, T: Copy> Profile<A, T> {
    pub fn at(&self, argument: A) -> T {
        match self {
            Self::Constant(value) => *value,
            Self::Varying(function) => function(argument),
        }
    }

    pub fn constant(&self) -> Option<T> {
        if let Self::Constant(value) = self { Some(*value) } else { None }
    }
}

impl<A, T: Copy> Clone for Profile<A, T> {
    fn clone(&self) -> Self {
        match self {
            Self::Constant(value) => Self::Constant(*value),
            Self::Varying(function) => Self::Varying(Arc::clone(function)),
        }
    }
}

impl<A, T: fmt::Debug> fmt::Debug for Profile<A, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Constant(value) => value.fmt(f),
            Self::Varying(_) => f.write_str("varying"),
        }
    }
}

/// A side of a bounded axis, by the axis's number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Side {
    /// The side at the axis's lower end.
    Lower(usize),
    /// The side at its upper end.
    Upper(usize),
}

impl Side {
    pub(crate) fn axis(self) -> usize {
        let (Self::Lower(axis) | Self::Upper(axis)) = self;
        axis
    }

    pub(crate) fn is_upper(self) -> bool {
        matches!(self, Self::Upper(_))
    }
}

/// The condition `a u + b ∂u/∂n = g` at a side, with `n` pointing out of the domain.
///
/// The `_with` forms take `g(t, x)`. Declare its jumps in time as discontinuities.
#[derive(Debug, Clone)]
pub struct Boundary {
    pub(crate) a: f64,
    pub(crate) b: f64,
    pub(crate) g: Profile<(f64, [f64; 3]), f64>,
    /// Whether advection is blocked too.
    pub(crate) is_wall: bool,
}

impl Boundary {
    /// A wall that nothing crosses, by diffusion or by advection, so what flows into it piles up. This is the default.
    pub fn no_flux() -> Self {
        Self { is_wall: true, ..Self::neumann(0.0) }
    }

    /// `u = g`.
    pub fn dirichlet(g: f64) -> Self {
        Self::robin(1.0, 0.0, g)
    }

    /// `u = g(t, x)`.
    pub fn dirichlet_with(g: impl Fn(f64, [f64; 3]) -> f64 + Send + Sync + 'static) -> Self {
        Self::robin_with(1.0, 0.0, g)
    }

    /// `∂u/∂n = g`. Advection passes through, so `neumann(0.0)` is the usual outflow.
    pub fn neumann(g: f64) -> Self {
        Self::robin(0.0, 1.0, g)
    }

    /// `∂u/∂n = g(t, x)`.
    pub fn neumann_with(g: impl Fn(f64, [f64; 3]) -> f64 + Send + Sync + 'static) -> Self {
        Self::robin_with(0.0, 1.0, g)
    }

    /// `a u + b ∂u/∂n = g`.
    pub fn robin(a: f64, b: f64, g: f64) -> Self {
        Self { a, b, g: Profile::Constant(g), is_wall: false }
    }

    /// `a u + b ∂u/∂n = g(t, x)`.
    pub fn robin_with(a: f64, b: f64, g: impl Fn(f64, [f64; 3]) -> f64 + Send + Sync + 'static) -> Self {
        Self { a, b, g: Profile::Varying(Arc::new(move |(t, x)| g(t, x))), is_wall: false }
    }
}

/// One unknown field. By default it neither diffuses nor drifts, and has walls on all bounded sides.
#[derive(Debug, Clone)]
#[must_use]
pub struct Species {
    pub(crate) name: String,
    pub(crate) diffusion: Profile<[f64; 3], f64>,
    pub(crate) velocity: Profile<[f64; 3], [f64; 3]>,
    pub(crate) is_limited: bool,
    everywhere: Boundary,
    pub(crate) sides: Vec<(Side, Boundary)>,
}

impl Species {
    /// A species with this name. The name heads its column in exported files, and may hold letters, digits, `_`, `-`,
    /// `+` and `.`.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            diffusion: Profile::Constant(0.0),
            velocity: Profile::Constant([0.0; 3]),
            is_limited: false,
            everywhere: Boundary::no_flux(),
            sides: Vec::new(),
        }
    }

    /// The diffusion coefficient `D`.
    pub fn diffusion(self, coefficient: f64) -> Self {
        Self { diffusion: Profile::Constant(coefficient), ..self }
    }

    /// A diffusion coefficient `D(x)`. It may jump anywhere, and have layers thinner than a cell. It is sampled between
    /// each two points, from 8 times on a large grid to 1024 times on a small one, and each jump that the samples
    /// reveal is then located by bisection.
    pub fn diffusion_with(self, coefficient: impl Fn([f64; 3]) -> f64 + Send + Sync + 'static) -> Self {
        Self { diffusion: Profile::Varying(Arc::new(coefficient)), ..self }
    }

    /// The velocity `v`. Components beyond the grid's axes are ignored.
    ///
    /// The flux makes no new extrema. With the spacing `h`, it is of second order where `|v| h ≤ 2 D`, and upwind, of
    /// first order, elsewhere.
    pub fn velocity(self, velocity: [f64; 3]) -> Self {
        Self { velocity: Profile::Constant(velocity), ..self }
    }

    /// `v(x)`, sampled on the faces between cells.
    pub fn velocity_with(self, velocity: impl Fn([f64; 3]) -> [f64; 3] + Send + Sync + 'static) -> Self {
        Self { velocity: Profile::Varying(Arc::new(velocity)), ..self }
    }

    /// Uses van Leer's limiter, which keeps advection of second order even where `|v| h > 2 D`. The flux still makes no
    /// new extrema, and smears a front far less. It is nonlinear, so a solve takes longer.
    pub fn limited_advection(self) -> Self {
        Self { is_limited: true, ..self }
    }

    /// The condition at one side.
    pub fn boundary(mut self, side: Side, boundary: Boundary) -> Self {
        self.sides.push((side, boundary));
        self
    }

    /// The condition at every bounded side that has none of its own.
    pub fn boundaries(self, boundary: Boundary) -> Self {
        Self { everywhere: boundary, ..self }
    }

    pub(crate) fn boundary_at(&self, side: Side) -> &Boundary {
        self.sides.iter().rfind(|(named, _)| *named == side).map_or(&self.everywhere, |(_, boundary)| boundary)
    }
}
