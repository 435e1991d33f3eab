//! Differentiates a network with diffsol's BDF and analytic products. METHOD is `dense` or `sparse`, and with `-free` the
//! quadratures of the adjoint are not under error control.

#[path = "../../../halode/src/clock.rs"]
mod clock;
#[path = "../../../halode/src/task.rs"]
mod task;

use clock::Outcome;
use diffsol::*;
use task::{Answer, Step, Task};

/// The product of a step's reactants.
fn reactants(step: &Step, y: &[f64]) -> f64 {
    y[step.first as usize] * step.second.map_or(1.0, |second| y[second as usize])
}

#[inline(always)]
fn accumulate(task: &Task, out: &mut [f64], rate: impl Fn(&Step, f64) -> f64) {
    out.fill(0.0);
    for ((step, terms), &k) in task.reactions().zip(&task.rates) {
        let rate = rate(step, k);
        terms.iter().for_each(|&(i, amount)| out[i as usize] += amount * rate);
    }
}

fn product(task: &Task, y: &[f64], v: &[f64], out: &mut [f64]) {
    accumulate(task, out, |step, k| match (step.first as usize, step.second) {
        (a, None) => k * v[a],
        (a, Some(b)) => k * (v[a] * y[b as usize] + y[a] * v[b as usize]),
    });
}

/// The derivative by the chosen rate constants, along `v`.
fn by_chosen(task: &Task, y: &[f64], v: &[f64], out: &mut [f64]) {
    out.fill(0.0);
    for (&j, v) in task.chosen.iter().zip(v) {
        let (start, step) = (j.checked_sub(1).map_or(0, |before| task.steps[before].end), &task.steps[j]);
        let terms = &task.terms[start as usize..step.end as usize];
        terms.iter().for_each(|&(i, amount)| out[i as usize] += amount * v * reactants(step, y));
    }
}

fn weight(terms: &[(u32, f64)], adjoint: &[f64]) -> f64 {
    -terms.iter().map(|&(i, amount)| amount * adjoint[i as usize]).sum::<f64>()
}

/// `-Jᵀ λ`.
fn transposed(task: &Task, y: &[f64], adjoint: &[f64], out: &mut [f64]) {
    out.fill(0.0);
    for ((step, terms), k) in task.reactions().zip(&task.rates) {
        let (weight, a) = (k * weight(terms, adjoint), step.first as usize);
        out[a] += weight * step.second.map_or(1.0, |b| y[b as usize]);
        step.second.into_iter().for_each(|b| out[b as usize] += weight * y[a]);
    }
}

macro_rules! solver {
    ($name:ident, $matrix:ty, $lu:ty, $is_sparse:literal) => {
        fn $name(task: &Task, peaks: &mut [f64]) -> Outcome<Answer> {
            let (n, rtol) = (task.y0.len(), task.rtol);
            let builder = OdeBuilder::<$matrix>::new().t0(task.span.0).rtol(rtol).atol([task.atol]).use_coloring($is_sparse);
            let rhs = |y: &[f64], _: &[f64], _, out: &mut [f64]| accumulate(task, out, |step, k| k * reactants(step, y));
            let jacobian = |y: &[f64], _: &[f64], _, v: &[f64], out: &mut [f64]| product(task, y, v, out);
            let start = |_: &[f64], _, y: &mut [f64]| y.copy_from_slice(&task.y0);
            let nothing = |_: &[f64], _, _: &[f64], out: &mut [f64]| out.fill(0.0);
            if task.way == "forward" {
                let rates: Vec<f64> = task.chosen.iter().map(|&j| task.rates[j]).collect();
                let problem = builder
                    .p(rates.clone())
                    .param_scales(rates.clone())
                    .sens_rtol(rtol)
                    .sens_atol([task.atol])
                    .rhs_sens_implicit(rhs, jacobian, |y, _, _, v, out| by_chosen(task, y, v, out))
                    .init_sens(start, nothing, n)
                    .build()?;
                let mut solver = problem.bdf_sens::<$lu>()?;
                let (_, slopes, _) = solver.solve_dense_sensitivities(&task.times)?;
                let mut values = Vec::new();
                for save in 0..task.times.len() {
                    for (slopes, k) in slopes.iter().zip(&rates) {
                        values.extend((0..n).map(|i| k * slopes.get_index(i, save)));
                    }
                }
                return Ok(Answer { steps: solver.get_statistics().number_of_steps, values });
            }
            let size = peaks.iter().fold(0.0, |size, peak| peak.max(size));
            let floor = |own_size: f64| 1e-2 * rtol * size * size / own_size;
            let of_state = |&peak: &f64| floor(if peak > task.atol { peak } else { size } + task.atol / rtol);
            let builder = builder
                .p(task.rates.clone())
                .adjoint_rtol(rtol)
                .adjoint_atol(peaks.iter().map(of_state).collect::<Vec<_>>())
                .param_rtol(rtol)
                .param_atol(task.rates.iter().map(|k| floor(k.max(1e-30))).collect::<Vec<_>>());
            let problem = if task.method.ends_with("free") { builder.turn_off_param_error_control() } else { builder }
                .rhs_adjoint_implicit(
                    rhs,
                    jacobian,
                    |y, _, _, adjoint, out| transposed(task, y, adjoint, out),
                    |y, _, _, adjoint, out| {
                        for (out, (step, terms)) in out.iter_mut().zip(task.reactions()) {
                            *out = weight(terms, adjoint) * reactants(step, y);
                        }
                    },
                )
                .init_adjoint(start, nothing, n)
                .build()?;
            let mut solver = problem.bdf::<$lu>()?;
            let (path, states, _) = solver.solve_dense_with_checkpointing(&task.times, Some(100_000))?;
            for (i, peak) in peaks.iter_mut().enumerate() {
                *peak = (0..task.times.len()).fold(task.y0[i].abs(), |peak, save| states.get_index(i, save).abs().max(peak));
            }
            let steps = solver.get_statistics().number_of_steps;
            let backward = problem.bdf_solver_adjoint::<$lu, _>(path, Some(solver), Some(1))?;
            let (state, _) = backward.solve_adjoint_backwards_pass(&task.times, &[&states])?;
            let values = state.as_ref().sg.clone_as_vec().iter().zip(&task.rates).map(|(slope, k)| slope * k).collect();
            Ok(Answer { steps, values })
        }
    };
}

solver!(dense, NalgebraMat<f64>, NalgebraLU<f64>, false);
solver!(sparse, FaerSparseMat<f64>, FaerSparseLU<f64>, true);

fn main() -> Outcome<()> {
    // The tolerances of the adjoint follow the size of each component, which an untimed run finds.
    let peaks = std::cell::RefCell::new(Vec::new());
    Task::run(|task| {
        let peaks = &mut *peaks.borrow_mut();
        if peaks.is_empty() {
            peaks.clone_from(&task.y0);
        }
        if task.method.starts_with("dense") { dense(task, peaks) } else { sparse(task, peaks) }
    })
}
