//! The small stiff problems and their published solutions.

use super::equations;
use crate::model::Ode;
use crate::solve::ivp::builder::Ivp;
use crate::system::matrix::MassMatrix;
use halode_expr::scalar::Scalar;
use halode_integrators::base::error::{Error, parse_name};
use std::{fmt, str::FromStr};

/// A problem of the *Test Set for IVP Solvers* (Mazzia, Magherini and Iavernaro, University of Bari),
/// with the end values published there.
///
/// ```
/// use halode::problems::StiffProblem;
/// use halode::work_precision::relative_error;
///
/// let solution = StiffProblem::Hires.ivp().rtol(1e-8).atol(1e-12).solve()?;
/// assert!(relative_error(solution.final_state(), StiffProblem::Hires.reference()) < 1e-6);
/// # Ok::<(), halode::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum StiffProblem {
    /// Robertson's chemical kinetics, over eleven decades of time.
    Rober,
    /// Robertson's kinetics, with its conservation law as an algebraic equation.
    RoberDae,
    /// The response of a plant to light.
    Hires,
    /// Van der Pol's oscillator with ε = 1e-6.
    Vdpol,
    /// The Oregonator, an oscillating reaction.
    Orego,
    /// Air pollution chemistry.
    Pollu,
    /// A transistor amplifier: a DAE whose mass matrix has no zero row.
    Transamp,
}

struct Definition {
    name: &'static str,
    y0: &'static [f64],
    end: f64,
    atol_per_rtol: f64,
    reference: &'static [f64],
}

impl StiffProblem {
    /// Every problem.
    pub const ALL: &'static [StiffProblem] =
        &[Self::Rober, Self::RoberDae, Self::Hires, Self::Vdpol, Self::Orego, Self::Pollu, Self::Transamp];

    /// The problem over its span, with its mass matrix, at the default tolerances.
    pub fn ivp<'a>(self) -> Ivp<'a, Self> {
        let ivp = Ivp::new(self, self.initial_state(), self.span());
        match self {
            Self::RoberDae => ivp.mass_matrix(MassMatrix::diagonal(&[1.0, 1.0, 0.0])),
            Self::Transamp => ivp.mass_matrix(MassMatrix::dense(&equations::transamp_mass())),
            _ => ivp,
        }
    }

    /// The state at the start.
    pub fn initial_state(self) -> &'static [f64] {
        self.definition().y0
    }

    /// The time span.
    pub fn span(self) -> (f64, f64) {
        (0.0, self.definition().end)
    }

    /// The published state at the end.
    pub fn reference(self) -> &'static [f64] {
        self.definition().reference
    }

    /// A ratio of `atol` to `rtol` that suits the sizes of the components.
    pub fn atol_per_rtol(self) -> f64 {
        self.definition().atol_per_rtol
    }

    fn definition(self) -> Definition {
        match self {
            Self::Rober => Definition {
                name: "rober",
                y0: &[1.0, 0.0, 0.0],
                end: 1e11,
                atol_per_rtol: 1e-6,
                reference: &[2.083340149701255e-08, 8.333360770334713e-14, 0.999999979166505],
            },
            Self::RoberDae => Definition { name: "rober_dae", ..Self::Rober.definition() },
            Self::Hires => Definition {
                name: "hires",
                y0: &[1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0057],
                end: 321.8122,
                atol_per_rtol: 1e-4,
                reference: &[
                    0.0007371312573325668,
                    0.0001442485726316185,
                    5.888729740967575e-05,
                    0.001175651343283149,
                    0.002386356198831331,
                    0.006238968252742796,
                    0.002849998395185769,
                    0.002850001604814231,
                ],
            },
            Self::Vdpol => Definition {
                name: "vdpol",
                y0: &[2.0, 0.0],
                end: 2.0,
                atol_per_rtol: 1.0,
                reference: &[1.706167732170483, -0.8928097010247975],
            },
            Self::Orego => Definition {
                name: "orego",
                y0: &[1.0, 2.0, 3.0],
                end: 360.0,
                atol_per_rtol: 1e-6,
                reference: &[1.000814870318523, 1228.178521549917, 132.0554942846706],
            },
            Self::Pollu => Definition {
                name: "pollu",
                y0: &[
                    0.0, 0.2, 0.0, 0.04, 0.0, 0.0, 0.1, 0.3, 0.01, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.007, 0.0, 0.0,
                    0.0,
                ],
                end: 60.0,
                atol_per_rtol: 1e-4,
                reference: &[
                    0.05646255480022769,
                    0.1342484130422339,
                    4.139734331099427e-09,
                    0.005523140207484359,
                    2.018977262302196e-07,
                    1.464541863493966e-07,
                    0.07784249118997964,
                    0.3245075353396018,
                    0.007494013383880406,
                    1.622293157301561e-08,
                    1.135863833257075e-08,
                    0.002230505975721359,
                    0.000208716288279863,
                    1.396921016840158e-05,
                    0.008964884856898295,
                    4.352846369330103e-18,
                    0.006899219696263405,
                    0.0001007803037365946,
                    1.772146513969984e-06,
                    5.682943292316392e-05,
                ],
            },
            Self::Transamp => Definition {
                name: "transamp",
                y0: &[0.0, 3.0, 3.0, 6.0, 3.0, 3.0, 6.0, 0.0],
                end: 0.2,
                atol_per_rtol: 1.0,
                reference: &[
                    -0.005562145012262709,
                    3.006522471903042,
                    2.849958788608128,
                    2.926422536206241,
                    2.704617865010554,
                    2.761837778393145,
                    4.770927631616772,
                    1.236995868091548,
                ],
            },
        }
    }
}

impl Ode for StiffProblem {
    fn rhs<S: Scalar>(&self, t: S, y: &[S], dy: &mut [S]) {
        match self {
            Self::Rober => equations::rober(y, dy),
            Self::RoberDae => equations::rober_dae(y, dy),
            Self::Hires => equations::hires(y, dy),
            Self::Vdpol => equations::vdpol(y, dy),
            Self::Orego => equations::orego(y, dy),
            Self::Pollu => equations::pollu(y, dy),
            Self::Transamp => equations::transamp(t, y, dy),
        }
    }

    fn dimension(&self) -> Option<usize> {
        Some(self.initial_state().len())
    }
}

impl fmt::Display for StiffProblem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.definition().name)
    }
}

impl FromStr for StiffProblem {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        parse_name("problem", name, Self::ALL)
    }
}
