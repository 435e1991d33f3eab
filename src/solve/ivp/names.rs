//! Says in an error what the components that it names stand for.
//!
//! The integrators see one long vector: the user's state, then the unknown `y'` of an implicit DAE, then a copy of both for
//! each sensitivity. An index into that is taken back to the user's state in the reverse order.

use crate::grid::layout::StateLayout;
use halode_integrators::base::communicator::Communicator;
use halode_integrators::base::error::{Error, with_components};
use halode_integrators::base::message::Component;
use halode_integrators::message;

/// What is known about the components of the state.
#[derive(Default)]
pub(crate) struct Names<'a> {
    pub layout: Option<StateLayout<'a>>,
    pub labels: &'a [String],
    /// The length of the user's state.
    pub n: usize,
    /// The components whose `y'` follow it.
    pub slopes_of: Vec<usize>,
    pub comm: Communicator,
}

impl Names<'_> {
    /// Explains the components in a `failure`, and gives all ranks the same message. The solve has sensitivities to these
    /// `inputs`, of which the first are so many `parameters`.
    #[cold]
    pub fn explain(&self, failure: Error, inputs: &[usize], parameters: usize) -> Error {
        let block = self.n + self.slopes_of.len();
        let failure = with_components(failure, |component| {
            let input = *inputs.get(component.index().checked_div(block)?.checked_sub(1)?)?;
            let name =
                input.checked_sub(parameters).map_or(format!("p[{input}]").into(), |i| message![Component::Start(i)]);
            Some(message![component.with_index(component.index() % block), " (its derivative by ", name, ")"])
        });
        let failure = with_components(failure, |component| {
            let owner = component.with_index(*self.slopes_of.get(component.index().checked_sub(self.n)?)?);
            Some(message![owner, if matches!(owner, Component::Rhs(_)) { "" } else { " (its slope)" }])
        });
        let label = |index: usize| self.labels.get(index).cloned().or_else(|| self.layout?.describe(index));
        let failure = with_components(failure, |component| {
            Some(message![component, format!(" ({})", label(component.index())?)])
        });
        self.comm.share(failure)
    }
}
