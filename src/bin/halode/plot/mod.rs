//! SVG figures. The viewer draws the text, so no font is needed here.

mod heat;
mod lines;

pub use heat::{Snapshot, heat_maps};
pub use lines::{Figure, Key, Look, Panel, Scale, Series};

use crate::Failure;
use plotters::coord::Shift;
use plotters::prelude::*;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

const FONT: &str = "sans-serif";
const TITLE_HEIGHT: u32 = 40;

/// Draws on a white area of `size` below a title.
fn render(title: &str, size: (u32, u32), draw: impl FnOnce(&Area<'_>) -> Drawn) -> Result<String, Failure> {
    let mut svg = String::new();
    let drawn = {
        let page = SVGBackend::with_string(&mut svg, (size.0, size.1 + TITLE_HEIGHT)).into_drawing_area();
        let (top, body) = page.split_vertically(TITLE_HEIGHT);
        page.fill(&WHITE)
            .and_then(|()| top.draw(&Text::new(title, (16, 12), (FONT, 24))))
            .and_then(|()| draw(&body))
            .and_then(|()| page.present())
    };
    drawn.map(|()| svg).map_err(|cause| Failure::Run(format!("cannot draw '{title}': {cause}")))
}

/// The least and the greatest value.
pub fn extremes(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::INFINITY, f64::NEG_INFINITY), |(least, greatest), value| (least.min(value), greatest.max(value)))
}
