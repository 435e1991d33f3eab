//! Index scaling of the error weights (Hairer, Lubich and Roche, 1989).
//!
//! A component of index `k > 1` is defined by `k - 1` derivatives of other components. A step of `h` finds it only to
//! their error over `h^(k-1)`, so its weight is multiplied by `(h / span)^(k-1)`. Rounding grows by the same power as the
//! step shrinks, which bounds the weight too.
//!
//! Two kinds of unknown are treated alike without being declared: the `y'` of an implicit DAE, and a variable `u` of a PDE
//! with nonlinear storage `s(u)`.

/// A storage variable keeps its full weight while the step is above this share of the recent ones.
const COLLAPSED_STEP: f64 = 0.03;
/// The factor by which [`IndexScaling::recent_step`] decays at each step.
const FORGETTING: f64 = 0.98;
/// The weight of an unknown `y'` is this times `h` times that of its `y`. Its error shows in `y`, so the weight only keeps
/// it in scale.
const SLOPE_WEIGHT: f64 = 0.03;
/// Rounding typically moves a component of index `k` by this times `max |y| / h^(k-1)`, over the `y` of index 1.
const TYPICAL_ROUNDING: f64 = 100.0 * f64::EPSILON;
/// The factor that bounds that rounding in the worst case.
const WORST_ROUNDING: f64 = 1e4 * f64::EPSILON;
/// A step below this share of the earlier ones may be too short to find the components of higher index.
const SHORT_STEP: f64 = 0.05;
/// Before the first step, the weights are those for a step of this share of the span.
const FIRST_STEP: f64 = 1e-5;

/// An algebraic variable `u` that is defined by a stored amount `s = s(u)`. It has index 1 where `ds/du ≠ 0`, and index 2
/// where the storage is degenerate, as in a saturated soil.
#[derive(Debug, Clone, Copy)]
pub struct StorageVariable {
    /// The component `u`, whose row is `0 = s(u) - s`.
    pub value: usize,
    /// The component `s`. A value on the boundary has none, and is defined by its neighbours.
    pub amount: Option<usize>,
}

/// The indices of a DAE's components, and the recent steps by which their weights are scaled.
pub(crate) struct IndexScaling {
    /// The index of each component, the unknown `y'` included.
    indices: Vec<usize>,
    /// The components whose `y'` are the last unknowns.
    slopes_of: Vec<usize>,
    /// Each storage variable, with the least factor on its weight: `|ds/du| tol(u) / tol(s)`, at most 1.
    storage_variables: Vec<(StorageVariable, f64)>,
    /// Each component whose declared index is above 1, with its mean rate over the last step that resolved it.
    declared: Vec<(usize, f64)>,
    /// The highest declared index, which is that of the Lagrange multipliers.
    highest: usize,
    /// The length of the time span.
    span: f64,
    last_step: f64,
    /// A decaying maximum of the step sizes.
    recent_step: f64,
    /// The magnitude of the step that the weights are for.
    h: f64,
}

impl IndexScaling {
    /// For a state of length `n`, with the `declared` indices. Returns nothing if all components have index 1.
    pub fn new(
        declared: Option<Vec<usize>>,
        storage_variables: Vec<StorageVariable>,
        slopes_of: Vec<usize>,
        n: usize,
        span: f64,
    ) -> Option<Self> {
        let highest = declared.iter().flatten().copied().max().unwrap_or(1);
        if slopes_of.is_empty() && storage_variables.is_empty() && highest == 1 {
            return None;
        }
        let mut indices = declared.unwrap_or_else(|| vec![1; n - slopes_of.len()]);
        let declared = (0..indices.len()).filter(|&i| indices[i] > 1).map(|i| (i, 0.0)).collect();
        storage_variables.iter().for_each(|variable| indices[variable.value] = indices[variable.value].max(2));
        slopes_of.iter().for_each(|&i| indices.push((indices[i] + 1).min(3)));
        let span = if span.is_normal() { span } else { 1.0 };
        Some(Self {
            indices,
            slopes_of,
            storage_variables: storage_variables.into_iter().map(|variable| (variable, 0.0)).collect(),
            declared,
            highest,
            span,
            last_step: 0.0,
            recent_step: 0.0,
            h: FIRST_STEP * span,
        })
    }

    /// The index of each component.
    pub fn indices(&self) -> &[usize] {
        &self.indices
    }

    /// The components whose `y'` are the last unknowns.
    pub fn slopes_of(&self) -> &[usize] {
        &self.slopes_of
    }

    /// Whether the user has declared an index above 1.
    pub fn has_declared_index(&self) -> bool {
        !self.declared.is_empty()
    }

    /// The largest component of index 1, or 0 if no higher index is declared.
    fn largest_of_index_1(&self, y: &[f64]) -> f64 {
        let of_index_1 = y.iter().zip(&self.indices).filter(|&(_, &index)| index == 1 && self.has_declared_index());
        of_index_1.fold(0.0, |size, (y, _)| y.abs().max(size))
    }

    /// The typical rounding error of a declared component of this index, in a step of the magnitude `h`.
    pub fn rounding_error(&self, y: &[f64], index: usize, h: f64) -> f64 {
        if index > 1 { TYPICAL_ROUNDING * self.largest_of_index_1(y) / h.powi(index as i32 - 1) } else { 0.0 }
    }

    /// Takes note of an accepted step of the signed `h`, from `y` to `y_new`. If the step was too short to find a component of
    /// higher index, that is replaced by a linear extrapolation. Returns whether any was.
    pub fn finish_step(&mut self, h: f64, ends_on_stop: bool, y: &[f64], y_new: &mut [f64]) -> bool {
        let (is_short, mut has_extrapolated) = (h.abs() < SHORT_STEP * self.recent_step, false);
        let rounding = [1, 2, 3].map(|index| if is_short { self.rounding_error(y, index, h.abs()) } else { 0.0 });
        // A very short step to a stop must remove the constraint error of the long step before it. That makes the Lagrange
        // multipliers spike, so they are extrapolated instead.
        let impulsive_index = if ends_on_stop && h.abs() < SHORT_STEP * self.last_step { self.highest } else { 0 };
        for (i, rate) in &mut self.declared {
            let (index, extrapolated) = (self.indices[*i], y[*i] + h * *rate);
            let is_rounding = rounding[index - 1] > (SHORT_STEP * h * *rate).abs()
                && (y_new[*i] - extrapolated).abs() < rounding[index - 1] * WORST_ROUNDING / TYPICAL_ROUNDING;
            if is_rounding || index == impulsive_index {
                (y_new[*i], has_extrapolated) = (extrapolated, true);
            } else if !is_short {
                *rate = (y_new[*i] - y[*i]) / h;
            }
        }
        (self.last_step, self.recent_step) = (h.abs(), h.abs().max(FORGETTING * self.recent_step));
        has_extrapolated
    }

    /// Sets the magnitude of the step that the weights are for, and returns whether that changes them.
    #[inline]
    pub(super) fn set_step(&mut self, h: f64) -> bool {
        std::mem::replace(&mut self.h, h) != h
    }

    /// The factor on the weight of a storage variable of index 2. It falls below 1 only once the steps collapse.
    fn storage_factor(&self, h: f64) -> f64 {
        (h / (COLLAPSED_STEP * self.recent_step)).min(1.0)
    }

    pub(super) fn relaxes_storage_variables(&self, h: f64) -> bool {
        !self.storage_variables.is_empty() && self.storage_factor(h) < 1.0
    }

    /// Finds the least factor on each storage variable's weight, so that only those of degenerate storage are relaxed. One
    /// `product` of `J` with the variables' tolerances gives every `ds/du`.
    pub(super) fn measure_storage(
        &mut self,
        tolerance: impl Fn(usize) -> f64,
        [direction, change]: [&mut [f64]; 2],
        product: impl FnOnce(&[f64], &mut [f64]),
    ) {
        direction.fill(0.0);
        self.storage_variables.iter().for_each(|(variable, _)| direction[variable.value] = tolerance(variable.value));
        product(direction, change);
        for (StorageVariable { value, amount }, least) in &mut self.storage_variables {
            *least = amount.map_or(0.0, |amount| (change[*value].abs() / tolerance(amount)).min(1.0));
        }
        // No step equals NaN, so the next `set_step` renews the weights.
        self.h = f64::NAN;
    }

    /// Scales the weights of the state `y`, and those of each sensitivity that follows it.
    pub(super) fn apply(&self, y: &[f64], weights: &mut [f64]) {
        let rounding = WORST_ROUNDING * self.largest_of_index_1(y);
        let (share_of_span, storage_factor) = ((self.h / self.span).min(1.0), self.storage_factor(self.h));
        for block in weights.chunks_exact_mut(self.indices.len()) {
            let (state, slopes) = block.split_at_mut(self.indices.len() - self.slopes_of.len());
            for &(i, _) in &self.declared {
                let power = self.indices[i] as i32 - 1;
                state[i] = (state[i] * share_of_span.powi(power)).min(self.h.powi(power) / rounding);
            }
            for (variable, least) in &self.storage_variables {
                state[variable.value] *= storage_factor.max(*least);
            }
            slopes.iter_mut().zip(&self.slopes_of).for_each(|(slope, &i)| *slope = SLOPE_WEIGHT * self.h * state[i]);
        }
    }
}
