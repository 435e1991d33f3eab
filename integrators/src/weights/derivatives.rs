//! The error weights of sensitivities, and of the gradient that an adjoint accumulates.
//!
//! The absolute tolerance of `∂y/∂p` is that of `y` divided by the size of `p`, so the unit of `p` drops out. A parameter
//! of 0 has no size. There `max_i (peak |∂y_i/∂p| / size of y_i)` stands in for `1 / |p|`.

use crate::base::tolerance::usable_rtol;
use crate::base::vector;

/// A derivative's absolute tolerance includes this share of `rtol |y|`. Derivatives cross zero, and rounding leaves them
/// no more accurate than their component.
const ABSOLUTE_SHARE: f64 = 1e-2;
/// `1 / |p|` for a parameter of 0 whose derivative has been 0 so far. It keeps that derivative out of the error test.
const UNKNOWN_INVERSE_SIZE: f64 = 1e60;
/// An attempt that ran under no tolerance may overstate a derivative by this factor.
const OVERSTATEMENT: f64 = 10.0;

/// Where the size of an input comes from.
enum InputSize {
    /// `1 / |p|`, for a parameter that is not 0.
    Inverse(f64),
    /// The input is the initial value of this component, and has that component's size.
    OfComponent(usize),
    /// The peak of each component of the derivative, for a parameter of 0.
    Peaks(Vec<f64>),
}

impl InputSize {
    /// `length` is that of the derivative.
    fn of_parameter(p: f64, length: usize) -> Self {
        if p.is_normal() { Self::Inverse(p.abs().recip()) } else { Self::Peaks(vec![0.0; length]) }
    }

    /// One over the size, given the present `derivative` and the `sizes` of what is differentiated.
    fn inverse(&mut self, derivative: &[f64], sizes: &[f64]) -> f64 {
        match self {
            Self::Inverse(inverse) => *inverse,
            Self::OfComponent(i) => sizes[*i].recip(),
            Self::Peaks(peaks) => {
                vector::map(peaks, [derivative; 2], |peak, s, _| peak.max(s.abs()));
                let largest = peaks.iter().zip(sizes).fold(0.0, |largest, (peak, size)| (peak / size).max(largest));
                if largest > 0.0 { largest } else { UNKNOWN_INVERSE_SIZE }
            }
        }
    }
}

/// The scales of the derivatives that follow the state, in one block for each input.
pub(crate) struct DerivativeScales {
    inputs: Vec<InputSize>,
    /// The greatest size so far of each component that is differentiated.
    sizes: Vec<f64>,
    /// The absolute tolerance of each component's derivative by an input of size 1.
    atols: Vec<f64>,
    /// For the derivatives of a loss, whose blocks are single numbers: the absolute tolerance of each.
    loss_atols: Option<Vec<f64>>,
    /// The blocks whose input is sized by peaks.
    sized_by_peaks: Vec<usize>,
}

impl DerivativeScales {
    fn new(inputs: Vec<InputSize>, length: usize) -> Self {
        let sized_by_peaks = (0..inputs.len()).filter(|&block| matches!(inputs[block], InputSize::Peaks(_))).collect();
        Self { inputs, sizes: vec![0.0; length], atols: vec![0.0; length], loss_atols: None, sized_by_peaks }
    }

    /// For the sensitivities of a state of length `n` to these inputs.
    pub fn of_state(inputs: &[usize], parameters: &[f64], n: usize) -> Self {
        let size = |&input: &usize| match parameters.get(input) {
            Some(&p) => InputSize::of_parameter(p, n),
            None => InputSize::OfComponent(input - parameters.len()),
        };
        Self::new(inputs.iter().map(size).collect(), n)
    }

    /// For the derivatives of a loss of this `size` by all parameters.
    pub fn of_loss(size: f64, rtol: f64, parameters: &[f64]) -> Self {
        let mut inputs: Vec<InputSize> = parameters.iter().map(|&p| InputSize::of_parameter(p, 1)).collect();
        let atol = ABSOLUTE_SHARE * rtol * size;
        let loss_atols = Some(inputs.iter_mut().map(|input| atol * input.inverse(&[0.0], &[size])).collect());
        Self { sizes: vec![size], atols: vec![atol], loss_atols, ..Self::new(inputs, 1) }
    }

    /// Writes the `weights` of the `derivatives` at the state `y`.
    pub(super) fn write_weights(
        &mut self,
        rtol: f64,
        atol: impl Fn(usize) -> f64,
        y: &[f64],
        derivatives: &[f64],
        weights: &mut [f64],
    ) {
        let weight = |atol: f64, s: f64| 1.0 / (atol + rtol * s.abs() + f64::MIN_POSITIVE);
        if let Some(atols) = &mut self.loss_atols {
            for &block in &self.sized_by_peaks {
                atols[block] = self.atols[0] * self.inputs[block].inverse(&derivatives[block..=block], &self.sizes);
            }
            return vector::map(weights, [atols, derivatives], |_, atol, s| weight(atol, s));
        }
        let inverse_rtol = usable_rtol(rtol).recip();
        for (i, ((size, own), y)) in self.sizes.iter_mut().zip(&mut self.atols).zip(y).enumerate() {
            (*size, *own) = (size.max(y.abs() + atol(i) * inverse_rtol), atol(i) + ABSOLUTE_SHARE * rtol * y.abs());
        }
        let n = y.len().max(1);
        for ((input, s), weights) in self.inputs.iter_mut().zip(derivatives.chunks(n)).zip(weights.chunks_mut(n)) {
            let inverse = input.inverse(s, &self.sizes);
            vector::map(weights, [&self.atols, s], |_, atol, s| weight(inverse * atol, s));
        }
    }

    /// Takes the first peaks of any derivative that has left 0 in an attempt, and returns whether one has.
    pub(super) fn take_first_peaks(&mut self, derivatives: &[f64]) -> bool {
        let (n, mut has_left_zero) = (self.sizes.len(), false);
        for &block in &self.sized_by_peaks {
            if let InputSize::Peaks(peaks) = &mut self.inputs[block]
                && peaks.iter().all(|&peak| peak == 0.0)
            {
                vector::map(peaks, [&derivatives[block * n..][..n]; 2], |_, s, _| s.abs() / OVERSTATEMENT);
                has_left_zero |= peaks.iter().any(|&peak| peak > 0.0);
            }
        }
        has_left_zero
    }
}
