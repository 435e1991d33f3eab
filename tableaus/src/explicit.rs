//! An explicit Runge-Kutta pair.

/// An explicit method with an embedded formula. Stage `i` is `k_i = f(t + c[i] h, y + h Σ_{j<i} a[i][j] k_j)`. The argument of the
/// last stage is the new state, so that stage is also the first of the next step.
#[derive(Debug)]
pub struct Explicit {
    /// The order of the new state. The order of the embedded formula is one less.
    pub order: usize,
    /// Stage times, as fractions of the step.
    pub c: &'static [f64],
    /// The Butcher matrix below its diagonal, by rows.
    pub a: &'static [&'static [f64]],
    /// The error estimate is `h Σ_j error[j] k_j`.
    pub error: &'static [f64],
    /// The interpolant is `y + h Σ_p θ^(p+1) Σ_j dense[p][j] k_j`.
    pub dense: &'static [&'static [f64]],
}

/// Tsit5: order 5, with an embedded formula of order 4.
///
/// Tsitouras, Comput. Math. Appl. 62 (2011), with the interpolant multiplied out as in OrdinaryDiffEq.jl.
#[rustfmt::skip]
pub const TSIT5: Explicit = Explicit {
    order: 5,
    c: &[0.0, 0.161, 0.327, 0.9, 0.9800255409045097, 1.0, 1.0],
    a: &[
        &[],
        &[0.161],
        &[-0.008480655492356989, 0.335480655492357],
        &[2.897153057105493, -6.359448489975075, 4.3622954328695815],
        &[5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525],
        &[5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401, -0.028269050394068383],
        &[0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081, 2.324710524099774],
    ],
    error: &[
        -0.001780011052225777, -0.0008164344596567469, 0.007880878010261995, -0.1447110071732629, 0.5823571654525552,
        -0.45808210592918697, 1.0 / 66.0,
    ],
    dense: &[
        &[1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0],
        &[-2.763706197274826, 0.1317, 3.9302962368947516, -12.411077166933676, 37.50931341651104, -27.896526289197286, 1.5],
        &[2.9132554618219126, -0.2234, -5.941033872131505, 30.33818863028232, -88.1789048947664, 65.09189467479366, -4.0],
        &[-1.0530884977290216, 0.1017, 2.490627285651253, -16.548102889244902, 47.37952196281928, -34.87065786149661, 2.5],
    ],
};
