//! Mass action, with one or two reactants a step.

use halode::{Ode, Scalar};
use serde::Deserialize;
use std::collections::BTreeMap;
use std::f64::consts::PI;

#[derive(Deserialize)]
pub struct File {
    reactions: Vec<Reaction>,
}

#[derive(Deserialize)]
struct Reaction {
    k: f64,
    r: Vec<u32>,
    p: Vec<u32>,
    #[serde(default)]
    yields: Vec<f64>,
    #[serde(default)]
    sun: bool,
}

struct Step {
    k: f64,
    needs_sun: bool,
    first: u32,
    second: Option<u32>,
    /// Where its terms end.
    end: u32,
}

pub struct Network {
    steps: Vec<Step>,
    /// The net change of each species in each step.
    terms: Vec<(u32, f64)>,
    is_diurnal: bool,
}

/// From 0 at 4:30 to 1 at noon. The time is in seconds.
fn sunlight<S: Scalar>(t: S) -> S {
    let x = ((t / 3600.0).rem_euclid(24.0) - 12.0) / 7.5;
    if x.abs() < 1.0 { 0.5 + 0.5 * (PI * x * x).cos() } else { S::from(0.0) }
}

impl Network {
    pub fn new(file: File) -> Self {
        let (mut steps, mut terms) = (Vec::new(), Vec::new());
        for Reaction { k, r, p, yields, sun } in file.reactions {
            let mut change = BTreeMap::new();
            r.iter().for_each(|&i| *change.entry(i).or_insert(0.0) -= 1.0);
            p.iter().enumerate().for_each(|(at, &i)| *change.entry(i).or_insert(0.0) += yields.get(at).unwrap_or(&1.0));
            terms.extend(change.into_iter().filter(|&(_, amount)| amount != 0.0));
            steps.push(Step { k, needs_sun: sun, first: r[0], second: r.get(1).copied(), end: terms.len() as u32 });
        }
        Self { is_diurnal: steps.iter().any(|step| step.needs_sun), steps, terms }
    }
}

impl Ode for Network {
    fn rhs<S: Scalar>(&self, t: S, y: &[S], dy: &mut [S]) {
        let (sun, mut start) = (if self.is_diurnal { sunlight(t) } else { S::from(1.0) }, 0);
        for step in &self.steps {
            let mut rate = step.k * y[step.first as usize];
            if let Some(second) = step.second {
                rate *= y[second as usize];
            }
            if step.needs_sun {
                rate *= sun;
            }
            for &(i, amount) in &self.terms[start..step.end as usize] {
                dy[i as usize] += amount * rate;
            }
            start = step.end as usize;
        }
    }
}
