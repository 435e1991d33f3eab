//! Models from files: their solves beside compiled ones, and their loading.

use criterion::{BenchmarkId, Criterion};
use halode::problems::StiffProblem;
use halode::{Ivp, Method, OdeFile};

/// Mass action with two reactants and a product, and a species for every eight reactions.
fn network(reactions: usize) -> String {
    let (species, mut rng, mut text) = (reactions / 8, fastrand::Rng::with_seed(1), String::new());
    let mut rates = vec![String::from("0"); species];
    for r in 0..reactions {
        let [a, b, product] = [(); 3].map(|()| rng.usize(..species));
        text += &format!("par k{r}={}\nflux{r}=k{r}*s{a}*s{b}\n", rng.f64());
        [(a, '-'), (b, '-'), (product, '+')].into_iter().for_each(|(i, sign)| rates[i] += &format!("{sign}flux{r}"));
    }
    text.extend(rates.iter().enumerate().map(|(i, rate)| format!("s{i}'={rate}\ninit s{i}=1\n")));
    text
}

pub fn files(criterion: &mut Criterion) {
    fn solve<F>(ivp: Ivp<'_, F>, method: Option<Method>) -> halode::Solution {
        method.into_iter().fold(ivp, Ivp::method).rtol(1e-6).atol(1e-10).solve().unwrap()
    }
    let (mut group, hires) =
        (criterion.benchmark_group("file"), OdeFile::parse(include_str!("../../examples/hires.ode")).unwrap());
    for method in [None, Some(Method::Qndf), Some(Method::Radau)] {
        let name = method.map_or("default".to_string(), |method| method.to_string());
        group.bench_function(BenchmarkId::new("hires_compiled", &name), |bencher| {
            bencher.iter(|| solve(StiffProblem::Hires.ivp(), method))
        });
        group.bench_function(BenchmarkId::new("hires_read", &name), |bencher| {
            bencher.iter(|| solve(hires.ivp(), method))
        });
    }
    for reactions in [2500, 25_000, 250_000] {
        let text = network(reactions);
        group.bench_function(BenchmarkId::new("load", reactions), |bencher| {
            bencher.iter(|| OdeFile::parse(&text).unwrap())
        });
    }
}
