//! Messages that speak of derivatives.

use super::ivp::species::reword_components;
use halode_integrators::base::error::Error;

/// Says which derivative a message means where it names a component beyond the state, which has length `n`.
pub(crate) fn with_inputs(failure: Error, n: usize, inputs: &[usize], parameters: usize) -> Error {
    reword_components(failure, |start, index| {
        let input = *inputs.get(index.checked_div(n)?.checked_sub(1)?)?;
        let name = input.checked_sub(parameters).map_or(format!("p[{input}]"), |i| format!("y0[{i}]"));
        Some(format!("{start}{}] (its derivative by {name})", index % n))
    })
}
