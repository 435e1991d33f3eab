//! Chooses the curves and maps that a picture shows of a solution.

use super::axis::Scale;
use super::figure::{Figure, Key, Look, Panel, Series};
use super::heat::{Map, MapSet};
use crate::grid::Grid;
use crate::grid::layout::{StateLayout, rounded};
use halode_integrators::base::solution::Solution;

/// The width and the height of a panel, in pixels.
const PANEL_SIZE: (u32, u32) = (420, 300);
/// The most times that are shown as curves.
const MOST_PROFILES: usize = 8;
/// The most times that are shown as heat maps.
const MOST_MAPS: usize = 6;

/// Up to `most` of the saved states, evenly spread from the first to the last.
fn evenly_spaced(solution: &Solution, most: usize) -> Vec<(f64, &[f64])> {
    let (last, gaps) = (solution.times().len() - 1, solution.times().len().min(most) - 1);
    let indices = (0..=gaps).map(|k| (k * last + gaps / 2) / gaps.max(1));
    indices.map(|index| (solution.times()[index], solution.state(index))).collect()
}

/// A label such as `t = 11.50`. A fraction has at least two decimals, so that most labels in a row look alike.
fn time_label(t: f64) -> String {
    let digits = rounded(t);
    if digits.rsplit_once('.').is_some_and(|(_, places)| places.len() == 1) {
        format!("t = {t:.2}")
    } else {
        format!("t = {digits}")
    }
}

fn figure(title: String, panels: Vec<Panel>, legend: Vec<Key>) -> Figure {
    let columns = if panels.len() == 4 { 2 } else { panels.len().min(3 + usize::from(panels.len() > 6)) };
    Figure { title, panel_size: PANEL_SIZE, columns, panels, legend }
}

/// A panel for each curve, as their sizes may differ by many decades.
pub(super) fn curves(title: &str, curves: impl Iterator<Item = (String, Vec<(f64, f64)>)>, time: Scale) -> Figure {
    let panel = |(title, points)| {
        let series = vec![Series { colour: 0, look: Look::Line, points }];
        Panel { title, x: ("t", time), y: ("", Scale::Linear), series }
    };
    figure(title.to_string(), curves.map(panel).collect(), Vec::new())
}

pub(super) fn trajectory(title: &str, solution: &Solution, names: &[(usize, String)], time: Scale) -> Figure {
    let curve = |(i, name): &(usize, String)| (name.clone(), solution.iter().map(|(t, y)| (t, y[*i])).collect());
    curves(title, names.iter().map(curve), time)
}

/// A section of a grid: all of its first axes, at the middle layer of the others.
struct Section {
    /// The number of its first point.
    first: usize,
    title: String,
}

impl Section {
    fn new(grid: &Grid, dimensions: usize, title: &str) -> Self {
        let middle =
            |(number, axis): (usize, &crate::grid::Axis)| if number < dimensions { 0 } else { axis.points() / 2 };
        let layers: Vec<usize> = grid.axes().iter().enumerate().map(middle).collect();
        let place =
            |axis| format!("{} = {}", grid.coordinate_names()[axis], rounded(grid.coordinate(axis, layers[axis])));
        let parts = [title.to_string()].into_iter().chain((dimensions..layers.len()).map(place));
        let title = parts.filter(|part| !part.is_empty()).collect::<Vec<_>>().join(", ");
        Self { first: grid.index(&layers).unwrap_or(0), title }
    }
}

/// A panel for each species, with a curve for each time.
pub(super) fn profiles(title: &str, solution: &Solution, layout: StateLayout<'_>) -> Figure {
    let (grid, states) = (layout.grid, evenly_spaced(solution, MOST_PROFILES));
    let Section { first, title } = Section::new(grid, 1, title);
    let panel = |(species, name): (usize, &String)| {
        let series = states.iter().enumerate().map(|(colour, (_, state))| {
            let line = &state[layout.cells_of(species)][first..][..grid.axes()[0].points()];
            let points = line.iter().enumerate().map(|(layer, &u)| (grid.coordinate(0, layer), u)).collect();
            Series { colour, look: Look::Line, points }
        });
        let x = (grid.coordinate_names()[0], Scale::Linear);
        Panel { title: name.clone(), x, y: ("", Scale::Linear), series: series.collect() }
    };
    let legend = states.iter().enumerate().map(|(colour, &(t, _))| Key::colour(time_label(t), colour));
    figure(title, layout.names.iter().enumerate().map(panel).collect(), legend.collect())
}

fn edges(grid: &Grid, axis: usize) -> Vec<f64> {
    (0..=grid.axes()[axis].points()).map(|layer| grid.edge(axis, layer)).collect()
}

/// A row for each species and a column for each time. Returns them with their title.
pub(super) fn heat_maps<'a>(title: &str, solution: &'a Solution, layout: StateLayout<'a>) -> (MapSet<'a>, String) {
    let (grid, states) = (layout.grid, evenly_spaced(solution, MOST_MAPS));
    let (Section { first, title }, width, mut maps) =
        (Section::new(grid, 2, title), grid.axes()[0].points(), Vec::new());
    for (species, name) in layout.names.iter().enumerate() {
        for &(t, state) in &states {
            let plane = &state[layout.cells_of(species)][first..];
            let value = Box::new(move |column, row| plane[row * width + column]);
            maps.push(Map { caption: format!("{name} at {}", time_label(t)), value });
        }
    }
    let names = [0, 1].map(|axis| grid.coordinate_names()[axis]);
    (
        MapSet { names, edges: [0, 1].map(|axis| edges(grid, axis)), is_to_scale: true, columns: states.len(), maps },
        title,
    )
}

/// A map for each species, over a grid's one axis and time.
pub(super) fn history<'a>(solution: &'a Solution, layout: StateLayout<'a>) -> MapSet<'a> {
    let mut states: Vec<(f64, &[f64])> = solution.iter().collect();
    states.sort_by(|a, b| a.0.total_cmp(&b.0));
    let between = states.windows(2).map(|pair| pair[0].0.midpoint(pair[1].0));
    let times = [states[0].0].into_iter().chain(between).chain([states[states.len() - 1].0]).collect();
    let map = |(species, name): (usize, &String)| {
        let rows: Vec<&[f64]> = states.iter().map(|(_, state)| &state[layout.cells_of(species)]).collect();
        Map { caption: name.clone(), value: Box::new(move |column, row| rows[row][column]) }
    };
    MapSet {
        names: [layout.grid.coordinate_names()[0], "t"],
        edges: [edges(layout.grid, 0), times],
        is_to_scale: false,
        columns: layout.names.len().min(3),
        maps: layout.names.iter().enumerate().map(map).collect(),
    }
}
