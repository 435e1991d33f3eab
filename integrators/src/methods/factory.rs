//! Builds the engine of a method.

use super::esdirk::EsdirkEngine;
use super::explicit::ExplicitEngine;
use super::fixed_multistep::FixedStepMultistep;
use super::multistep::{Formula, MultistepEngine};
use super::radau::RadauEngine;
use super::rosenbrock::RosenbrockEngine;
use super::trapezoid::TrapezoidEngine;
use super::{Engine, EngineConfig};
use crate::base::method::Method;
use crate::base::system::Properties;
use halode_tableaus::{KENCARP4, KVAERNO5, RODAS5P, TRBDF2};

pub(crate) fn build(method: Method, config: EngineConfig, properties: Properties) -> Box<dyn Engine> {
    let EngineConfig { n, rtol, max_order, step_is_fixed, has_higher_index } = config;
    let esdirk = |tableau| EsdirkEngine::new(tableau, n, properties.is_split);
    let formula = match method {
        Method::Trapezoid => return Box::new(TrapezoidEngine::new(n)),
        Method::TrBdf2 => return Box::new(esdirk(&TRBDF2)),
        Method::KenCarp4 => return Box::new(esdirk(&KENCARP4)),
        Method::Kvaerno5 => return Box::new(esdirk(&KVAERNO5)),
        Method::Rodas5P => return Box::new(RosenbrockEngine::new(&RODAS5P, n)),
        Method::Radau => {
            let may_raise_order = properties.factors_complex && !step_is_fixed && !has_higher_index;
            return Box::new(RadauEngine::new(n, rtol, may_raise_order));
        }
        Method::Tsit5 => return Box::new(ExplicitEngine::new(n)),
        Method::Fbdf => Formula::FixedLeadingBdf,
        Method::Qndf => Formula::QuasiConstantNdf,
        Method::Qbdf => Formula::QuasiConstantBdf,
    };
    let multistep = MultistepEngine::new(formula, max_order, n);
    if step_is_fixed { Box::new(FixedStepMultistep::new(esdirk(&KENCARP4), multistep)) } else { Box::new(multistep) }
}
