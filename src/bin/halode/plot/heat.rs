//! Heat maps of fields on a square grid.

use super::{Area, Drawn, FONT, extremes, render};
use crate::Failure;
use plotters::prelude::*;

/// A finer grid is sampled down to this, which keeps the file small.
const MOST_CELLS: usize = 48;
const SIDE: usize = 192;
const MARGIN: i32 = 16;
const CAPTION: i32 = 44;

/// A state, with one species after another.
pub struct Snapshot<'a> {
    pub t: f64,
    pub state: &'a [f64],
}

/// A row for each species and a column for each snapshot, each map on a scale of its own.
pub fn heat_maps(title: &str, species: &[&str], size: usize, snapshots: &[Snapshot<'_>]) -> Result<String, Failure> {
    let (rows, columns) = (species.len(), snapshots.len().max(1));
    let page =
        (columns as u32 * (SIDE as u32 + 2 * MARGIN as u32), rows as u32 * (SIDE as u32 + (CAPTION + MARGIN) as u32));
    let svg = render(&format!("{title}; dark is low"), page, |body| {
        for ((name, areas), s) in species.iter().zip(body.split_evenly((rows, columns)).chunks(columns)).zip(0..) {
            for (area, Snapshot { t, state }) in areas.iter().zip(snapshots) {
                heat_map(area, &format!("{name} at t = {t:.2}"), size, &state[s * size * size..][..size * size])?;
            }
        }
        Ok(())
    })?;
    // Smoothed edges would show as lines between the cells.
    Ok(svg.replacen("<svg ", r#"<svg shape-rendering="crispEdges" "#, 1))
}

fn heat_map(area: &Area<'_>, caption: &str, size: usize, field: &[f64]) -> Drawn {
    let (least, greatest) = extremes(field.iter().copied());
    area.draw(&Text::new(caption, (MARGIN, 4), (FONT, 17)))?;
    area.draw(&Text::new(format!("{least:.4} plus up to {:.1e}", greatest - least), (MARGIN, 24), (FONT, 15)))?;
    let cells = size.min(MOST_CELLS);
    let corner = |i: usize, j: usize| (MARGIN + (i * SIDE / cells) as i32, CAPTION + (SIDE - j * SIDE / cells) as i32);
    for (i, j) in (0..cells * cells).map(|cell| (cell % cells, cell / cells)) {
        let share = (field[j * size / cells * size + i * size / cells] - least)
            / (greatest - least).max(1e-9 * greatest.abs()).max(f64::MIN_POSITIVE);
        area.draw(&Rectangle::new([corner(i, j + 1), corner(i + 1, j)], ViridisRGB::get_color(share).filled()))?;
    }
    Ok(())
}
