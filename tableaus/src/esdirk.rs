//! Stiffly accurate diagonally implicit Runge-Kutta methods with an explicit first stage.

use std::f64::consts::FRAC_1_SQRT_2;

/// An ESDIRK method with an embedded formula. Stage `i` is
/// `z_i = y + h Σ_{j<i} a[i][j] k_j + γ h k_i`, and the last stage is the new state.
#[derive(Debug)]
#[non_exhaustive]
pub struct Esdirk {
    /// Order of the new state.
    pub order: usize,
    /// Order of the embedded formula.
    pub embedded_order: usize,
    /// The diagonal entry of every stage but the first.
    pub gamma: f64,
    /// Stage times, as fractions of the step.
    pub c: &'static [f64],
    /// The Butcher matrix below its diagonal, by rows.
    pub a: &'static [&'static [f64]],
    /// Weights of the embedded formula.
    pub b_hat: &'static [f64],
    /// Starting guesses `z_i ≈ y + h Σ_{j<i} predictor[i][j] k_j`. Row `i` meets the first `i` of six
    /// conditions: its inner product with each of the vectors 1, c, c², the stiff limit of the stages, c³ and Ac² equals that of
    /// row `i` of the Butcher matrix. A stage at the same time as the previous stage starts from the previous stage.
    pub predictor: &'static [&'static [f64]],
    /// The interpolant `y + h Σ_p θ^(p+1) Σ_j dense[p][j] k_j`. Its order is its degree. These are
    /// the least-norm weights that meet the order conditions and stay bounded in the stiff limit. For
    /// KenCarp4 the bound is dropped, as it would cost a factor of 8 in accuracy.
    pub dense: &'static [&'static [f64]],
}

impl Esdirk {
    /// The weight of stage `j` in the new state.
    pub fn b(&self, j: usize) -> f64 {
        let last_row = self.a[self.c.len() - 1];
        last_row.get(j).copied().unwrap_or(self.gamma)
    }
}

/// The explicit half of an additive pair. It shares the weights and the stage times of its [`Esdirk`].
#[derive(Debug)]
#[non_exhaustive]
pub struct ExplicitPart {
    /// The Butcher matrix below its diagonal, by rows.
    pub a: &'static [&'static [f64]],
    /// An interpolant for both halves, laid out as [`Esdirk::dense`].
    pub dense: &'static [&'static [f64]],
}

/// TR-BDF2: L-stable, order 2. The embedded formula has order 3 and is not A-stable.
///
/// Hosea and Shampine, Appl. Numer. Math. 20 (1996).
pub const TRBDF2: Esdirk = Esdirk {
    order: 2,
    embedded_order: 3,
    gamma: 0.2928932188134525,
    c: &[0.0, 0.585786437626905, 1.0],
    a: &[&[], &[0.2928932188134525], &[0.3535533905932738, 0.3535533905932738]],
    b_hat: &[0.21548220313557542, 0.6868867239266071, 0.09763107293781749],
    predictor: &[&[], &[0.585786437626905], &[0.14644660940672624, 0.8535533905932737]],
    dense: &[
        &[FRAC_1_SQRT_2, FRAC_1_SQRT_2, -0.41421356237309503],
        &[-0.3535533905932738, -0.3535533905932738, FRAC_1_SQRT_2],
    ],
};

/// The implicit half of ARK4(3)6L\[2\]SA: L-stable, order 4.
///
/// Kennedy and Carpenter, Appl. Numer. Math. 44 (2003).
pub const KENCARP4: Esdirk = Esdirk {
    order: 4,
    embedded_order: 3,
    gamma: 0.25,
    c: &[0.0, 0.5, 0.332, 0.62, 0.85, 1.0],
    a: &[
        &[],
        &[0.25],
        &[0.137776, -0.055776],
        &[0.14463686602698217, -0.22393190761334475, 0.4492950415863626],
        &[0.09825878328356477, -0.5915442428196704, 0.8101210538282996, 0.283164405707806],
        &[0.15791629516167136, 0.0, 0.18675894052400077, 0.6805652953093346, -0.27524053099500667],
    ],
    b_hat: &[
        0.15471180076321217,
        0.0,
        0.18920519166068023,
        0.7020453712289219,
        -0.3191873990635791,
        0.27322503541076487,
    ],
    predictor: &[
        &[],
        &[0.5],
        &[0.221776, 0.110224],
        &[0.19668505879806653, 0.30749666381522667, 0.11581827738670679],
        &[0.3801620314460692, 0.809346858458599, -0.5801113976097041, 0.24060250770503588],
        &[0.08122931076224325, -0.5525030525030525, 0.7087262358346695, 0.4661346263730555, 0.29641287953308415],
    ],
    dense: &[
        &[
            0.9943805659153824,
            -0.04676239605555389,
            0.03957107583176725,
            -0.00838219292865634,
            0.03834924513108935,
            -0.017156297894028803,
        ],
        &[
            -2.6069153897629542,
            2.4838673254418695,
            3.2430232497801774,
            -3.043050087365586,
            -0.9666584707481094,
            0.8897333726546026,
        ],
        &[
            2.8233260855753195,
            -5.1522223485431144,
            -5.582894342884519,
            8.775291804252054,
            0.9836508275154358,
            -1.8471520259151772,
        ],
        &[
            -1.0528749665660762,
            2.7151174191567984,
            2.4870589577965747,
            -5.043294228648478,
            -0.3305821328934224,
            1.2245749511546034,
        ],
    ],
};

/// The explicit half of [`KENCARP4`], with the cubic Hermite interpolant. In stiff components that
/// is ten times more accurate than the interpolant of Kennedy and Carpenter.
pub const KENCARP4_EXPLICIT: ExplicitPart = ExplicitPart {
    a: &[
        &[],
        &[0.5],
        &[0.221776, 0.110224],
        &[-0.04884659515311858, -0.177720652326401, 0.8465672474795196],
        &[-0.15541685842491548, -0.3567050098221991, 1.0587258798684427, 0.30339598837867193],
        &[0.20142435067267633, 0.008742057842904185, 0.15993995707168115, 0.4038290605220775, 0.22606457389066084],
    ],
    dense: &[
        &[1.0, 0.0, 0.0, 0.0, 0.0, 0.0],
        &[-1.526251114514986, 0.0, 0.5602768215720023, 2.0416958859280037, -0.8257215929850201, -0.25],
        &[0.6841674096766573, 0.0, -0.37351788104800154, -1.3611305906186693, 0.5504810619900133, 0.5],
    ],
};

/// Kværnø's seven-stage pair: L-stable, order 5. Its third stage lies beyond the step.
///
/// Kværnø, BIT 44 (2004), with the digits tabulated by SUNDIALS.
pub const KVAERNO5: Esdirk = Esdirk {
    order: 5,
    embedded_order: 4,
    gamma: 0.26,
    c: &[0.0, 0.52, 1.230333209967908, 0.8957659843500759, 0.43639360985864756, 1.0, 1.0],
    a: &[
        &[],
        &[0.26],
        &[0.13, 0.8403332099679081],
        &[0.22371961478320507, 0.476755323197997, -0.06470895363112615],
        &[0.16648564323248322, 0.1045001884159172, 0.03631482272098715, -0.13090704451073998],
        &[0.13855640231268224, 0.0, -0.04245337201752043, 0.02446657898003142, 0.6194303907248068],
        &[
            0.13659751177640292,
            0.0,
            -0.054969087965383766,
            -0.04118626728321047,
            0.629933048990164,
            0.06962479448202728,
        ],
    ],
    b_hat: &[0.13855640231268224, 0.0, -0.04245337201752043, 0.02446657898003142, 0.6194303907248068, 0.26, 0.0],
    predictor: &[
        &[],
        &[0.52],
        &[-0.22516660498395405, 1.455499814951862],
        &[0.17262817798908736, 0.6877083914069092, 0.035429414954079315],
        &[0.2303210797098496, 0.1961878417567398, -0.046783883117585995, 0.05666857150964415],
        &[0.17042389992396215, 0.5291401924781709, 0.030734804921188165, 0.15093900892877576, 0.11876209374790302],
        &[0.13855640231268224, 0.0, -0.04245337201752043, 0.02446657898003142, 0.6194303907248068, 0.26],
    ],
    dense: &[
        &[
            0.9890907083622466,
            0.0,
            -0.06970149316758578,
            -0.3656284174483154,
            0.05849053832587682,
            0.27614386221746423,
            0.11160480171031359,
        ],
        &[
            -2.075181844361405,
            0.0,
            0.8226350854882377,
            -0.7719664500568383,
            3.27378684760444,
            -0.5461595062615029,
            -0.7031141324129315,
        ],
        &[
            1.7294155239424056,
            0.0,
            -1.656464284186556,
            2.473858162995844,
            -4.2029587876028005,
            0.5359639437463767,
            1.1201854411047305,
        ],
        &[
            -0.5067268761668443,
            0.0,
            0.8485616039005203,
            -1.3774495627739005,
            1.5006144506626478,
            -0.19632350522031072,
            -0.2686761104021125,
        ],
    ],
};
