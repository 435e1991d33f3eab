//! Messages that speak of derivatives.

use halode_integrators::base::error::{Error, with_components};
use halode_integrators::base::message::Component;
use halode_integrators::message;

/// Says which derivative a message means where it names a component beyond the state, which has length `n`.
pub(crate) fn with_inputs(failure: Error, n: usize, inputs: &[usize], parameters: usize) -> Error {
    with_components(failure, |component| {
        let input = *inputs.get(component.index().checked_div(n)?.checked_sub(1)?)?;
        let name =
            input.checked_sub(parameters).map_or(format!("p[{input}]").into(), |i| message![Component::Start(i)]);
        Some(message![component.with_index(component.index() % n), " (its derivative by ", name, ")"])
    })
}
