//! The tolerances of derivatives. Each is that of what is differentiated, over the size of the input, so that the
//! input's unit drops out. A parameter of 0 has no size, and there the derivative's own peak stands in.

use crate::base::vector;

/// The share of a component's relative tolerance that its derivatives get as an absolute one. They cross zero, and
/// rounding leaves them no finer than the component.
const FLOOR: f64 = 1e-2;
/// One over the size of an input whose derivative has been 0 so far.
const ASLEEP: f64 = 1e60;
/// An attempt that no tolerance has governed may overstate a derivative by this.
const OVERSTATED: f64 = 10.0;

/// The relative tolerance that says what is small, where the user has given next to none.
pub fn usable_rtol(rtol: f64) -> f64 {
    if rtol >= 1e-14 { rtol } else { 1e-6 }
}

#[derive(Clone)]
enum Unit {
    /// One over a parameter's size.
    Known(f64),
    /// The size of this component.
    Start(usize),
    /// The peak of each component of the derivative.
    Measured(Vec<f64>),
}

impl Unit {
    fn of_parameter(p: f64, width: usize) -> Self {
        if p.is_normal() { Self::Known(p.abs().recip()) } else { Self::Measured(vec![0.0; width]) }
    }

    fn inverse_size(&mut self, derivative: &[f64], sizes: &[f64]) -> f64 {
        match self {
            Self::Known(inverse) => *inverse,
            Self::Start(i) => sizes[*i].recip(),
            Self::Measured(peaks) => {
                vector::map(peaks, [derivative; 2], |peak, s, _| peak.max(s.abs()));
                let largest = peaks.iter().zip(sizes).fold(0.0, |largest, (peak, size)| (peak / size).max(largest));
                if largest > 0.0 { largest } else { ASLEEP }
            }
        }
    }
}

/// The derivatives follow the state, in one block for each input.
#[derive(Clone)]
pub(crate) struct Scales {
    units: Vec<Unit>,
    /// For each component of what is differentiated: its greatest size so far, and its tolerance.
    sizes: Vec<f64>,
    floors: Vec<f64>,
    /// For the derivatives of a loss, whose blocks are single numbers: the absolute tolerance of each.
    of_loss: Option<Vec<f64>>,
    /// The blocks whose unit is measured.
    measured: Vec<usize>,
}

impl Scales {
    fn new(units: Vec<Unit>, width: usize) -> Self {
        let measured = (0..units.len()).filter(|&block| matches!(units[block], Unit::Measured(_))).collect();
        Self { units, sizes: vec![0.0; width], floors: vec![0.0; width], of_loss: None, measured }
    }

    /// For the derivatives of a state of length `n`.
    pub fn of_state(inputs: &[usize], parameters: &[f64], n: usize) -> Self {
        let unit = |&input: &usize| match parameters.get(input) {
            Some(&p) => Unit::of_parameter(p, n),
            None => Unit::Start(input - parameters.len()),
        };
        Self::new(inputs.iter().map(unit).collect(), n)
    }

    /// For those of a loss of this size.
    pub fn of_loss(size: f64, rtol: f64, parameters: &[f64]) -> Self {
        let (mut units, floor): (Vec<Unit>, _) =
            (parameters.iter().map(|&p| Unit::of_parameter(p, 1)).collect(), FLOOR * rtol * size);
        let of_loss = Some(units.iter_mut().map(|unit| floor * unit.inverse_size(&[0.0], &[size])).collect());
        Self { sizes: vec![size], floors: vec![floor], of_loss, ..Self::new(units, 1) }
    }

    /// Writes the weights of the derivatives.
    pub fn follow(
        &mut self,
        rtol: f64,
        atol: impl Fn(usize) -> f64,
        y: &[f64],
        derivatives: &[f64],
        weights: &mut [f64],
    ) {
        let weight = |floor: f64, s: f64| 1.0 / (floor + rtol * s.abs() + f64::MIN_POSITIVE);
        if let Some(floors) = &mut self.of_loss {
            for &block in &self.measured {
                floors[block] =
                    self.floors[0] * self.units[block].inverse_size(&derivatives[block..=block], &self.sizes);
            }
            return vector::map(weights, [floors, derivatives], |_, floor, s| weight(floor, s));
        }
        let inverse_rtol = usable_rtol(rtol).recip();
        for (i, ((size, floor), y)) in self.sizes.iter_mut().zip(&mut self.floors).zip(y).enumerate() {
            (*size, *floor) = (size.max(y.abs() + atol(i) * inverse_rtol), atol(i) + FLOOR * rtol * y.abs());
        }
        let width = y.len().max(1);
        for ((unit, s), weights) in self.units.iter_mut().zip(derivatives.chunks(width)).zip(weights.chunks_mut(width))
        {
            let inverse = unit.inverse_size(s, &self.sizes);
            vector::map(weights, [&self.floors, s], |_, floor, s| weight(inverse * floor, s));
        }
    }

    /// Takes the size of any derivative that leaves 0 in an attempt, and returns whether one does.
    pub fn wake(&mut self, derivatives: &[f64]) -> bool {
        let (width, mut has_woken) = (self.sizes.len(), false);
        for &block in &self.measured {
            if let Unit::Measured(peaks) = &mut self.units[block]
                && peaks.iter().all(|&peak| peak == 0.0)
            {
                vector::map(peaks, [&derivatives[block * width..][..width]; 2], |_, s, _| s.abs() / OVERSTATED);
                has_woken |= peaks.iter().any(|&peak| peak > 0.0);
            }
        }
        has_woken
    }
}
