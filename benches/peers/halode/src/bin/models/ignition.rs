//! An ideal gas at constant pressure. The state is the temperature, and then the mass fractions.

use halode::{Ode, Scalar, Scratch};
use serde::Deserialize;
use std::f64::consts::LN_10;

/// In J / (kmol K), and in Pa.
const GAS_CONSTANT: f64 = 8314.46261815324;
const ATMOSPHERE: f64 = 101325.0;

#[derive(Deserialize)]
pub struct Ignition {
    pressure: f64,
    weights: Vec<f64>,
    /// The temperature at which the NASA polynomials meet, and the seven coefficients above it and below.
    thermo: Vec<[f64; 15]>,
    reactions: Vec<Reaction>,
    #[serde(skip)]
    scratch: Scratch,
}

#[derive(Deserialize)]
struct Reaction {
    r: Vec<usize>,
    p: Vec<usize>,
    reversible: bool,
    k: [f64; 3],
    low: Option<[f64; 3]>,
    #[serde(default)]
    troe: Vec<f64>,
    third: Option<f64>,
    #[serde(default)]
    extra: Vec<(usize, f64)>,
}

/// Troe's broadening of the fall-off curve (Gilbert, Luther and Troe, 1983).
#[inline(always)]
fn broadening<S: Scalar>(troe: &[f64], t: S, inverse_t: S, reduced_pressure: S) -> S {
    let [a, t3, t1, ref t2 @ ..] = troe[..] else { return S::from(1.0) };
    let last = t2.first().filter(|&&t2| t2 != 0.0).map_or(S::from(0.0), |&t2| (-t2 * inverse_t).exp());
    let centre = ((1.0 - a) * (-t / t3).exp() + a * (-t / t1).exp() + last).log10();
    let u = reduced_pressure.max(1e-300).log10() - 0.4 - 0.67 * centre;
    let s = u / (0.75 - 1.27 * centre - 0.14 * u);
    (LN_10 * centre / (1.0 + s * s)).exp()
}

impl Ode for Ignition {
    fn rhs<S: Scalar>(&self, _t: S, y: &[S], dy: &mut [S]) {
        let (t, zero, species) = (y[0], S::from(0.0), self.weights.len());
        let (log_t, inverse_t) = (t.ln(), 1.0 / t);
        let (total, shift) = (self.pressure / GAS_CONSTANT * inverse_t, (ATMOSPHERE / GAS_CONSTANT).ln() - log_t);
        let mut room = self.scratch.zeros::<S>(3 * species);
        let (amounts, rest) = room.split_at_mut(species);
        let (enthalpies, energies) = rest.split_at_mut(species);
        let (mut moles, mut capacity, third) = (zero, zero, 1.0 / 3.0);
        for (i, a) in self.thermo.iter().enumerate() {
            let a = if t > a[0] { &a[1..8] } else { &a[8..] };
            amounts[i] = y[i + 1] / self.weights[i];
            moles += amounts[i];
            capacity += amounts[i] * (a[0] + t * (a[1] + t * (a[2] + t * (a[3] + t * a[4]))));
            enthalpies[i] =
                a[0] + t * (a[1] / 2.0 + t * (a[2] * third + t * (a[3] / 4.0 + t * (a[4] * 0.2)))) + a[5] * inverse_t;
            let entropy = a[0] * log_t + t * (a[1] + t * (a[2] / 2.0 + t * (a[3] * third + t * (a[4] / 4.0)))) + a[6];
            energies[i] = enthalpies[i] - shift - entropy;
        }
        let density = total / moles;
        amounts.iter_mut().for_each(|amount| *amount *= density);
        let arrhenius = |&[a, b, e]: &[f64; 3]| {
            if b == 0.0 && e == 0.0 { S::from(a) } else { a * (b * log_t - e * inverse_t).exp() }
        };
        let product = |side: &[usize]| side[1..].iter().fold(amounts[side[0]], |product, &i| product * amounts[i]);
        let rates = &mut dy[1..];
        for reaction in &self.reactions {
            let mut k = arrhenius(&reaction.k);
            if let Some(third) = reaction.third {
                let bath = reaction.extra.iter().fold(third * total, |sum, &(i, extra)| sum + extra * amounts[i]);
                if let Some(low) = &reaction.low {
                    let reduced = arrhenius(low) * bath / k;
                    k *= reduced / (1.0 + reduced) * broadening(&reaction.troe, t, inverse_t, reduced);
                } else {
                    k *= bath;
                }
            }
            let mut rate = product(&reaction.r);
            if reaction.reversible {
                let spent = reaction.r.iter().fold(zero, |sum, &i| sum - energies[i]);
                rate -= product(&reaction.p) * reaction.p.iter().fold(spent, |sum, &i| sum + energies[i]).exp();
            }
            rate *= k;
            reaction.r.iter().for_each(|&i| rates[i] -= rate);
            reaction.p.iter().for_each(|&i| rates[i] += rate);
        }
        let heat: S = enthalpies.iter().zip(rates.iter()).map(|(&enthalpy, &rate)| enthalpy * rate).sum();
        let volume = 1.0 / density;
        rates.iter_mut().zip(&self.weights).for_each(|(rate, &weight)| *rate *= weight * volume);
        dy[0] = -t * heat / (density * capacity);
    }
}
