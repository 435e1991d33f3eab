//! Helpers shared by the tests.

use halode::{Halley, Ivp, Method, Newton, Solution};

/// An anonymous [`halode::Ode`]. Its body sees the scalar type as `S`.
macro_rules! ode {
    (|$t:pat_param, $y:pat_param, $dy:pat_param| $body:expr) => {
        ode!([] |$t, $y, $dy| $body)
    };
    ([$($name:ident: $type:ty),*] |$t:pat_param, $y:pat_param, $dy:pat_param| $body:expr) => {{
        #[derive(Clone, Copy)]
        struct Anonymous { $($name: $type),* }
        impl halode::Ode for Anonymous {
            fn rhs<S: halode::Scalar>(&self, $t: S, $y: &[S], $dy: &mut [S]) {
                $(let $name = self.$name;)*
                $body;
            }
        }
        Anonymous { $($name),* }
    }};
}

/// Asserts `|found - expected| ≤ bound`.
macro_rules! assert_near {
    ($found:expr, $expected:expr, $bound:expr $(, $context:expr)?) => {{
        let (found, expected, bound): (f64, f64, f64) = ($found, $expected, $bound);
        let context = String::new() $(+ &format!("{:?}", $context))?;
        assert!((found - expected).abs() <= bound, "{found:e} is not within {bound:e} of {expected:e} {context}");
    }};
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Solver {
    Newton,
    Halley,
}

/// A method with a nonlinear solver.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Pair(pub Method, pub Solver);

impl Pair {
    pub fn apply<F>(self, ivp: Ivp<'_, F>) -> Ivp<'_, F> {
        match self.1 {
            Solver::Newton => ivp.method(self.0).nonlinear_solver(Newton::default()),
            Solver::Halley => ivp.method(self.0).nonlinear_solver(Halley::default()),
        }
    }

    /// At `rtol = 1e-8` and `atol = 1e-10`.
    pub fn tight<F>(self, ivp: Ivp<'_, F>) -> Ivp<'_, F> {
        self.apply(ivp).rtol(1e-8).atol(1e-10)
    }

    #[track_caller]
    pub fn solve<F>(self, ivp: Ivp<'_, F>) -> Solution {
        self.expect(self.tight(ivp))
    }

    #[track_caller]
    pub fn expect<F>(self, ivp: Ivp<'_, F>) -> Solution {
        match self.apply(ivp).solve() {
            Ok(solution) => solution,
            Err(failure) => panic!("{self:?}: {failure:?}"),
        }
    }

    pub fn is_second_order(self) -> bool {
        matches!(self.0, Method::Trapezoid | Method::TrBdf2)
    }

    /// Twice the largest error on the Brusselator with `K = 8`, in tolerances. It is an oscillator, so the
    /// errors of the steps add up, and a second-order method takes ever more of them.
    pub fn brusselator_bound(self, tolerance: f64) -> f64 {
        match self.0 {
            Method::Trapezoid | Method::TrBdf2 => 3.5 * tolerance.powf(2.0 / 3.0),
            Method::KenCarp4 => 50.0 * tolerance,
            Method::Kvaerno5 | Method::Rodas5P => 90.0 * tolerance,
            _ => 200.0 * tolerance,
        }
    }

    /// The global error to expect of [`tight`](Self::tight) on a mild problem of size 1.
    pub fn bound(self) -> f64 {
        if self.is_second_order() { 1e-5 } else { 5e-7 }
    }
}

/// Every method with each solver that it can use.
pub fn pairs() -> impl Iterator<Item = Pair> {
    let all = Method::ALL.iter().flat_map(|&method| [Pair(method, Solver::Newton), Pair(method, Solver::Halley)]);
    all.filter(|pair| pair.0.uses_nonlinear_solver() || pair.1 == Solver::Newton)
}

pub fn data(name: &str) -> serde_json::Value {
    let path = format!("{}/tests/data/{name}.json", env!("CARGO_MANIFEST_DIR"));
    serde_json::from_str(&std::fs::read_to_string(path).unwrap()).unwrap()
}

pub fn numbers(value: &serde_json::Value) -> Vec<f64> {
    serde_json::from_value(value.clone()).unwrap()
}

pub fn reference(name: &str) -> Vec<f64> {
    numbers(&data(name)["y"])
}

pub fn linspace(from: f64, to: f64, count: usize) -> Vec<f64> {
    (0..count).map(|i| from + (to - from) * i as f64 / (count - 1) as f64).collect()
}

pub fn max_difference(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).max_by(f64::total_cmp).unwrap_or(0.0)
}

pub fn sparse(n: usize, entries: impl IntoIterator<Item = (usize, usize, f64)>) -> halode::sprs::TriMat<f64> {
    let mut matrix = halode::sprs::TriMat::new((n, n));
    entries.into_iter().for_each(|(row, column, value)| matrix.add_triplet(row, column, value));
    matrix
}

pub fn on_threads<R: Send>(threads: usize, work: impl FnOnce() -> R + Send) -> R {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(work)
}

/// A folder for one test's files, which does not exist yet.
pub fn folder(name: &str) -> std::path::PathBuf {
    let folder = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("suite").join(name);
    let _ = std::fs::remove_dir_all(&folder);
    folder
}
