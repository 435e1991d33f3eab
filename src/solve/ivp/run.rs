//! An integration in progress. The user's function is not part of it, so that a `Stepper` can lend that out between steps.

use super::names::Names;
use crate::model::adapters::{Function, check_dimension};
use crate::sensitivity::extended::Extended;
use crate::sensitivity::extension::Extension;
use crate::system::algebra::{Algebra, BoundSystem};
use halode_integrators::base::error::{Error, require_finite};
use halode_integrators::base::solution::Solution;
use halode_integrators::base::system::System;
use halode_integrators::run::driver::Driver;

/// All that makes a function into a [`System`].
pub(crate) struct SystemParts<'a> {
    pub algebra: Algebra<'a>,
    /// Present with forward sensitivities.
    pub extension: Option<Box<Extension>>,
    pub names: Names<'a>,
}

impl SystemParts<'_> {
    /// Joins the parts with `f` for one `action`. If that fails, the error gets the user's names for its components.
    #[inline]
    pub fn with_system<T>(
        &mut self,
        f: &mut dyn Function,
        action: impl FnOnce(&mut dyn System) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut head = BoundSystem { f, algebra: &mut self.algebra };
        let outcome = match &mut self.extension {
            Some(extension) => action(&mut Extended { head, extension }),
            None => action(&mut head),
        };
        outcome.map_err(|failure| {
            let inputs = self.extension.as_ref().map_or(&[][..], |extension| extension.inputs());
            self.names.explain(self.algebra.explain(failure), inputs, f.parameter_values().len())
        })
    }
}

/// A driver with its system.
pub(crate) struct Run<'a> {
    pub driver: Driver<'a>,
    pub system: SystemParts<'a>,
    /// The caller has had access to the parameters since the last step.
    pub has_new_parameters: bool,
}

impl<'a> Run<'a> {
    /// Takes in what the caller has done to the model, on all ranks alike.
    fn take_in_changes(&mut self, f: &dyn Function) -> Result<(), Error> {
        self.driver.agree_on_restart();
        self.driver.comm().agree_and_share(self.check_model(f))
    }

    fn check_model(&mut self, f: &dyn Function) -> Result<(), Error> {
        check_dimension(f, "the state", self.driver.y().len())?;
        if self.has_new_parameters {
            require_finite("the parameter p", f.parameter_values())?;
            self.driver.set_parameters(f.parameter_values());
            self.has_new_parameters = false;
        }
        Ok(())
    }

    /// Runs one `action` of the driver.
    pub fn drive<T>(
        &mut self,
        f: &mut dyn Function,
        action: impl FnOnce(&mut Driver<'a>, &mut dyn System) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.take_in_changes(f)?;
        self.system.with_system(f, |system| action(&mut self.driver, system))
    }

    /// Integrates over the rest of the span.
    pub fn finish(mut self, f: &mut dyn Function) -> Result<Solution, Error> {
        self.take_in_changes(f)?;
        self.system.with_system(f, |system| self.driver.finish(system))
    }
}
