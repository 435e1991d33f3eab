//! The `plot` methods of the discretizers and of model files. They stand here because those layers must not depend on
//! the plots.

use super::Plot;
#[cfg(feature = "xpp")]
use crate::formats::xpp::OdeFile;
use crate::grid::layout::Discretized;
use crate::mol::balance::Balance;
use crate::mol::balance::law::Law;
use crate::mol::reaction_diffusion::{Reaction, ReactionDiffusion};
use halode_integrators::base::solution::Solution;

impl<L: Law<M, K>, const M: usize, const K: usize> Balance<L, M, K> {
    /// A picture of the saved states: profiles in one dimension, and heat maps in more.
    pub fn plot<'a>(&'a self, solution: &'a Solution) -> Plot<'a> {
        Plot::on_grid(self.layout(), solution)
    }
}

impl<R: Reaction<M>, const M: usize> ReactionDiffusion<R, M> {
    /// A picture of the saved states: profiles in one dimension, and heat maps in more.
    pub fn plot<'a>(&'a self, solution: &'a Solution) -> Plot<'a> {
        Plot::on_grid(self.layout(), solution)
    }
}

#[cfg(feature = "xpp")]
impl OdeFile {
    /// A panel for each component and auxiliary, up to 32 in all. Dense output smooths the curves.
    pub fn plot<'a>(&'a self, solution: &'a Solution) -> Plot<'a> {
        Plot::of_model(self, solution)
    }
}
