//! The options that name a grid's species instead of components.

use crate::grid::layout::StateLayout;
use halode_integrators::base::error::{Error, ErrorKind, error, invalid};
use halode_integrators::run::settings::Settings;

#[derive(Default)]
pub(crate) struct SpeciesOptions {
    pub atols: Vec<(String, f64)>,
    pub non_negative: Vec<String>,
}

impl SpeciesOptions {
    /// Turns the options into settings for the components. The state has the length of the layout.
    pub fn apply(&self, layout: Option<StateLayout<'_>>, settings: &mut Settings<'_>) -> Result<(), Error> {
        let find = |option: &str, name: &str| {
            let advice = "needs a problem from the `ivp` of a Balance or a ReactionDiffusion";
            let layout = layout.ok_or_else(|| error(ErrorKind::Unsupported, format!("{option} {advice}")))?;
            Ok::<_, Error>((layout, layout.find(option, name)?))
        };
        for (name, atol) in &self.atols {
            let (layout, species) = find("species_atol", name)?;
            if !(0.0..f64::INFINITY).contains(atol) {
                return Err(invalid(format!("the atol of {name} is {atol}; it must be finite and not negative")));
            }
            settings.set_atol_of(layout.entries_of(species), *atol);
        }
        for name in &self.non_negative {
            let (layout, species) = find("non_negative_species", name)?;
            settings.non_negative.extend(layout.cells_of(species));
        }
        Ok(())
    }
}
