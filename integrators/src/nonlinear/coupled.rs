//! The stages of a collocation method as one equation, `F(Z)_i = M Z_i - h Σ_j a_ij f(t + c_j h, y + Z_j) = 0`.
//!
//! `Z_i` is stage `i` minus the state `y`. If all stages share one Jacobian, the eigenvectors of the matrix `a` split the Newton
//! matrix into the real `W` and one complex matrix for each conjugate pair of eigenvalues (Butcher, 1976).

use super::complex::ComplexRichardson;
use super::iteration::{Equation, LINEAR_SHARE};
use crate::base::breakdown::Breakdown;
use crate::base::context::{Context, Solve};
use crate::base::system::ComplexMatrix;
use crate::base::vector::{self, Pass, load, plus, store};
use halode_tableaus::Radau;
use num_complex::Complex64;

/// The collocation equation of a step from `(t, y)`.
#[derive(Clone, Copy)]
pub(crate) struct Collocation<'a> {
    pub tableau: &'static Radau,
    pub t: f64,
    pub y: &'a [f64],
    pub h: f64,
    /// The error allowed in `Z`, as a fraction of the step's tolerance.
    pub tolerance: f64,
}

impl Collocation<'_> {
    pub fn time(&self, stage: usize) -> f64 {
        self.t + self.tableau.c[stage] * self.h
    }

    pub fn gamma_h(&self) -> f64 {
        self.tableau.gamma * self.h
    }
}

/// Evaluates a collocation equation, and solves with its Newton matrix.
pub(super) struct CoupledStages {
    point: Vec<f64>,
    /// The state and the time at which the shared Jacobian is evaluated.
    pub centre: Vec<f64>,
    pub centre_time: f64,
    richardson: Option<ComplexRichardson>,
}

/// `rows ← scale (matrix ⊗ I) rows`, where each of the `S` rows is a vector of the length of the state.
struct Kronecker<'a, const S: usize> {
    matrix: &'a [[f64; S]],
    scale: f64,
    rows: &'a mut [f64],
}

impl<const S: usize> Pass for Kronecker<'_, S> {
    #[inline(always)]
    fn block<const L: usize>(&mut self, at: usize) {
        let n = self.rows.len() / S;
        let mut old = [[0.0; L]; S];
        for (j, old) in old.iter_mut().enumerate() {
            *old = plus([0.0; L], self.scale, load(self.rows, j * n + at));
        }
        for (i, weights) in self.matrix[..S].iter().enumerate() {
            let mut sum = [0.0; L];
            for j in 0..S {
                sum = plus(sum, weights[j], old[j]);
            }
            store(self.rows, i * n + at, sum);
        }
    }
}

fn multiply_stages(matrix: &[f64], scale: f64, rows: &mut [f64]) {
    fn sized<const S: usize>(matrix: &[f64], scale: f64, rows: &mut [f64]) {
        vector::run(rows.len() / S, Kronecker::<S> { matrix: matrix.as_chunks().0, scale, rows });
    }
    match matrix.len() {
        9 => sized::<3>(matrix, scale, rows),
        25 => sized::<5>(matrix, scale, rows),
        _ => sized::<7>(matrix, scale, rows),
    }
}

/// `out += (I ⊗ M) z`.
fn add_masses(cx: &Context<'_>, z: &[f64], out: &mut [f64]) {
    if cx.properties.has_mass {
        let n = cx.weights.len();
        z.chunks_exact(n).zip(out.chunks_exact_mut(n)).for_each(|(z, out)| cx.system.add_mass_times(z, 1.0, out));
    } else {
        vector::add_scaled(out, 1.0, z);
    }
}

impl CoupledStages {
    pub fn new(n: usize) -> Self {
        Self { point: vec![0.0; n], centre: vec![0.0; n], centre_time: 0.0, richardson: None }
    }

    /// `out = F(z)`.
    pub fn residual(&mut self, cx: &mut Context<'_>, equation: &Collocation<'_>, z: &[f64], out: &mut [f64]) {
        let n = self.point.len();
        for i in 0..equation.tableau.c.len() {
            vector::map(&mut self.point, [equation.y, &z[i * n..][..n]], |_, y, z| y + z);
            cx.rhs(equation.time(i), &self.point, &mut out[i * n..][..n]);
        }
        multiply_stages(equation.tableau.a, -equation.h, out);
        add_masses(cx, z, out);
    }

    /// Writes `DF(z)[v]` and `D²F(z)[v, v]`.
    pub fn derivatives(
        &mut self,
        cx: &mut Context<'_>,
        equation: &Collocation<'_>,
        [z, v]: [&[f64]; 2],
        [first, second]: [&mut [f64]; 2],
    ) {
        let n = self.point.len();
        for i in 0..equation.tableau.c.len() {
            let stage = i * n..(i + 1) * n;
            vector::map(&mut self.point, [equation.y, &z[stage.clone()]], |_, y, z| y + z);
            let (first, second) = (&mut first[stage.clone()], &mut second[stage.clone()]);
            cx.derivatives(equation.time(i), &self.point, &v[stage], first, second);
        }
        multiply_stages(equation.tableau.a, -equation.h, first);
        multiply_stages(equation.tableau.a, -equation.h, second);
        add_masses(cx, v, first);
    }

    /// Overwrites `b` with `scale (I ⊗ M - h a ⊗ J)⁻¹ b`.
    pub fn solve(
        &mut self,
        cx: &mut Context<'_>,
        equation: &Collocation<'_>,
        scale: f64,
        b: &mut [f64],
    ) -> Result<(), Breakdown> {
        let (Collocation { tableau, h, .. }, n) = (*equation, self.point.len());
        let (t, tolerance) = (self.centre_time, LINEAR_SHARE * equation.tolerance);
        let solve = Solve { t, y: &self.centre, gamma_h: equation.gamma_h(), tolerance, is_iterated: true };
        multiply_stages(tableau.to_modes, scale, b);
        cx.solve_conserving(solve, &mut b[..n])?;
        for (index, &[re, im]) in tableau.pairs.iter().enumerate() {
            let (gamma_h, b) = (Complex64::new(re, im) * h, &mut b[(2 * index + 1) * n..][..2 * n]);
            if cx.properties.factors_complex {
                cx.stats.linear_solves += 1;
                cx.system.solve_complex(ComplexMatrix { index, gamma_h }, &cx.request(solve), b);
            } else {
                self.richardson.get_or_insert_with(|| ComplexRichardson::new(n)).solve(cx, solve, gamma_h, b)?;
            }
        }
        multiply_stages(tableau.from_modes, 1.0, b);
        Ok(())
    }
}

/// A collocation equation with its work space, as a nonlinear solver sees it.
pub(super) struct CoupledEquation<'a> {
    pub stages: &'a mut CoupledStages,
    pub equation: &'a Collocation<'a>,
}

impl Equation for CoupledEquation<'_> {
    fn residual(&mut self, cx: &mut Context<'_>, z: &[f64], out: &mut [f64]) {
        self.stages.residual(cx, self.equation, z, out);
    }

    fn derivatives(&mut self, cx: &mut Context<'_>, z: &[f64], v: &[f64], first: &mut [f64], second: &mut [f64]) {
        self.stages.derivatives(cx, self.equation, [z, v], [first, second]);
    }

    fn solve(&mut self, cx: &mut Context<'_>, _: &[f64], b: &mut [f64]) -> Result<(), Breakdown> {
        self.stages.solve(cx, self.equation, 1.0, b)
    }

    fn tolerance(&self) -> f64 {
        self.equation.tolerance
    }
}
