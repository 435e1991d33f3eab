//! What a picture shows of a model from a file.

use super::axis::Scale;
use super::figure::Figure;
use super::views;
use crate::formats::xpp::OdeFile;
use halode_integrators::base::solution::Solution;

/// The most panels. A model with more quantities shows its first variables and its first auxiliaries.
const MOST_SHOWN: usize = 32;
/// Dense output divides a step into at most this many pieces.
const MOST_PIECES: usize = 16;
/// Steps are divided only until a curve has about this many points.
const ENOUGH_POINTS: usize = 4000;

pub(super) fn figure(title: &str, solution: &Solution, model: &OdeFile, time: Scale) -> Figure {
    let (components, auxiliaries) = (model.names(), model.auxiliary_names());
    let shown_auxiliaries = auxiliaries.len().min(MOST_SHOWN - components.len().min(MOST_SHOWN / 2));
    let shown_components = components.len().min(MOST_SHOWN - shown_auxiliaries);
    let names = components[..shown_components].iter().chain(&auxiliaries[..shown_auxiliaries]);
    let mut curves: Vec<(String, Vec<(f64, f64)>)> = names.map(|name| (name.clone(), Vec::new())).collect();
    let mut add = |t: f64, y: &[f64]| {
        let values = y[..shown_components].iter().copied().chain(model.auxiliaries(t, y));
        curves.iter_mut().zip(values).for_each(|((_, points), value)| points.push((t, value)));
    };
    let pieces = (ENOUGH_POINTS / solution.times().len()).min(MOST_PIECES);
    for (index, (t, y)) in solution.iter().enumerate() {
        add(t, y);
        // On a log axis, the pieces of a first step from 0 would only add empty decades.
        let next = solution.times().get(index + 1).filter(|_| time == Scale::Linear || t > 0.0);
        let Some(&next) = next else { continue };
        let between =
            (1..pieces).map(|k| t + (next - t) * k as f64 / pieces as f64).filter(|&it| it != t && it != next);
        between.filter_map(|t| Some(t).zip(solution.at(t).ok())).for_each(|(t, y)| add(t, &y));
    }
    let all = components.len() + auxiliaries.len();
    let title =
        if curves.len() < all { format!("{title} ({} of {all} quantities)", curves.len()) } else { title.into() };
    views::curves(title.trim_start(), curves.into_iter(), time)
}
