//! An SVG page. The viewer draws the text, so no font is needed here.

use crate::export::is_printable;
use halode_integrators::base::error::{Error, ErrorKind, error};
use plotters::coord::Shift;
use plotters::prelude::*;

pub(super) type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub(super) type Drawn<T = ()> = Result<T, DrawingAreaErrorKind<std::io::Error>>;

/// The font family of all text.
pub(super) const FONT: &str = "sans-serif";
/// The height of the title's line, in pixels.
const TITLE_HEIGHT: u32 = 40;
/// About the mean width of a letter, over the size of its font.
const LETTER_WIDTH: f64 = 0.6;

/// The text, with each character that XML cannot hold replaced.
pub(super) fn printable(text: &str) -> String {
    text.chars().map(|c| if is_printable(c) { c } else { char::REPLACEMENT_CHARACTER }).collect()
}

pub(super) fn text_width(text: &str, size: u32) -> u32 {
    (LETTER_WIDTH * f64::from(size) * text.chars().count() as f64) as u32
}

/// Draws on a white area of `size` below a title. `draw` returns further SVG to lay on top, for whatever needs finer
/// coordinates than the whole pixels of `plotters`.
pub(super) fn render(
    title: &str,
    size: (u32, u32),
    draw: impl FnOnce(&Area<'_>) -> Drawn<String>,
) -> Result<String, Error> {
    let (mut svg, title_height) = (String::new(), if title.is_empty() { 0 } else { TITLE_HEIGHT });
    let drawn = (|| {
        let width = size.0.max(text_width(title, 24).saturating_add(32).min(4 * size.0));
        let page = SVGBackend::with_string(&mut svg, (width, size.1 + title_height)).into_drawing_area();
        let (top, body) = page.split_vertically(title_height);
        page.fill(&WHITE)?;
        top.draw(&Text::new(printable(title), (16, 12), (FONT, 24)))?;
        let overlay = draw(&body.split_horizontally(size.0).0)?;
        page.present().map(|()| overlay)
    })();
    let overlay = drawn.map_err(|cause| error(ErrorKind::Output, format!("cannot draw '{title}': {cause}")))?;
    svg.insert_str(svg.rfind("</svg>").unwrap_or(svg.len()), &overlay);
    Ok(svg)
}
