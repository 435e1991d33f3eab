//! Heat maps, each with a colour bar of its own.

use super::axis::{ChartAxis, Frame, Scale, Window};
use super::page::{Area, Drawn, FONT, render};
use base64::Engine;
use halode_integrators::base::error::Error;
use plotters::prelude::*;

/// The longer side of a map, in pixels.
const SIDE: f64 = 220.0;
/// The shorter side is drawn to scale, but has at least this many pixels.
const SHORTEST_SIDE: f64 = 90.0;
/// The pixels of the embedded image for each pixel of the page, along a side.
const SHARPNESS: i32 = 2;
/// The width of a colour bar.
const BAR_WIDTH: i32 = 14;
/// The distance from a map to its bar, and from the bar to its labels.
const GAP: i32 = 10;

pub(super) struct Map<'a> {
    pub caption: String,
    /// The value in a column and a row.
    pub value: Box<dyn Fn(usize, usize) -> f64 + 'a>,
}

/// Heat maps that have the same axes.
pub(super) struct MapSet<'a> {
    pub names: [&'a str; 2],
    /// The edges of the columns and of the rows, in rising order.
    pub edges: [Vec<f64>; 2],
    /// Whether both axes have the same unit.
    pub is_to_scale: bool,
    pub columns: usize,
    pub maps: Vec<Map<'a>>,
}

impl MapSet<'_> {
    pub fn to_svg(&self, title: &str) -> Result<String, Error> {
        let lengths = self.edges.each_ref().map(|edges| edges[edges.len() - 1] - edges[0]);
        let side = |length: f64| (SIDE * (length / lengths[0].max(lengths[1]))).max(SHORTEST_SIDE);
        let sides = if self.is_to_scale { lengths.map(side) } else { [1.5 * SIDE, SIDE] };
        let chart_axis = |axis: usize, pixels_per_tick: f64| {
            ChartAxis::over(
                Scale::Linear,
                self.edges[axis].iter().copied(),
                0.0,
                (sides[axis] / pixels_per_tick).max(3.0) as usize,
            )
        };
        let frame = Frame { caption: "", names: self.names, axes: [chart_axis(0, 42.0), chart_axis(1, 35.0)] };
        let [columns, rows] = self.edges.each_ref().map(|edges| edges.len() - 1);
        let bar_of = |map: &Map<'_>| {
            let values = (0..columns * rows).map(|cell| (map.value)(cell % columns, cell / columns));
            ChartAxis::over(Scale::Linear, values, 0.0, (sides[1] / 30.0).max(5.0) as usize)
        };
        let bars: Vec<ChartAxis> = self.maps.iter().map(bar_of).collect();

        let (border, labels) = (frame.border(), bars.iter().map(ChartAxis::label_width).max().unwrap_or(0));
        let (width, height) = (sides[0] as u32 + border.0, sides[1] as u32 + border.1);
        let (layout, beside) = ((self.maps.len().div_ceil(self.columns), self.columns), BAR_WIDTH as u32 + labels);
        render(title, ((width + beside) * layout.1 as u32, height * layout.0 as u32), |body| {
            let draw = |((area, map), bar): ((&Area<'_>, &Map<'_>), &ChartAxis)| {
                let window = Frame { caption: &map.caption, ..frame }.draw(&area.split_horizontally(width).0)?;
                Ok(self.image(map, frame.axes, bar, window)? + &colour_bar(area, bar, window)?)
            };
            body.split_evenly(layout).iter().zip(&self.maps).zip(&bars).map(draw).collect()
        })
    }

    fn image(&self, map: &Map<'_>, axes: [ChartAxis; 2], bar: &ChartAxis, window: Window) -> Drawn<String> {
        let layers = |axis: usize, pixels: i32| -> Vec<usize> {
            let inner = &self.edges[axis][1..self.edges[axis].len() - 1];
            let place = |pixel: i32| axes[axis].place_at((f64::from(pixel) + 0.5) / f64::from(SHARPNESS * pixels));
            (0..SHARPNESS * pixels).map(|pixel| inner.partition_point(|&edge| edge <= place(pixel))).collect()
        };
        let (columns, rows) = (layers(0, window.width), layers(1, window.height));
        let cells = rows.iter().rev().flat_map(|&row| columns.iter().map(move |&column| (column, row)));
        image(window, columns.len(), cells.map(|(column, row)| bar.share((map.value)(column, row))))
    }
}

fn colour_bar(area: &Area<'_>, bar: &ChartAxis, map: Window) -> Drawn<String> {
    let (window, origin) =
        (Window { left: map.left + map.width + GAP, width: BAR_WIDTH, ..map }, area.get_base_pixel());
    let x = window.left + BAR_WIDTH - origin.0;
    for tick in bar.ticks() {
        let y = window.top + ((1.0 - bar.share(tick)) * f64::from(window.height)) as i32 - origin.1;
        area.draw(&PathElement::new([(x, y), (x + 4, y)], BLACK))?;
        area.draw(&Text::new(bar.label(tick), (x + GAP - 3, y - 5), (FONT, 15)))?;
    }
    // Some viewers fade the edges of an image that is only a pixel wide.
    let columns = (SHARPNESS * BAR_WIDTH) as usize;
    let shades = (0..=u8::MAX).rev().map(|shade| f64::from(shade) / f64::from(u8::MAX));
    image(window, columns, shades.flat_map(|shade| std::iter::repeat_n(shade, columns)))
}

/// An embedded PNG of shades from 0 to 1, row by row from the top.
fn image(window: Window, columns: usize, shades: impl Iterator<Item = f64>) -> Drawn<String> {
    let pixels: Vec<u8> = shades.map(|shade| (shade * f64::from(u8::MAX)).round() as u8).collect();
    let colours = (0..=u8::MAX).map(|shade| ViridisRGB::get_color(f64::from(shade) / f64::from(u8::MAX)));
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, columns as u32, (pixels.len() / columns) as u32);
    encoder.set_color(png::ColorType::Indexed);
    encoder.set_palette(colours.flat_map(|RGBColor(red, green, blue)| [red, green, blue]).collect::<Vec<_>>());
    let written = encoder.write_header().and_then(|mut writer| writer.write_image_data(&pixels));
    written.map_err(|_| DrawingAreaErrorKind::LayoutError)?;
    let (Window { left, top, width, height }, data) = (window, base64::prelude::BASE64_STANDARD.encode(file));
    Ok(format!(
        "<image x=\"{left}\" y=\"{top}\" width=\"{width}\" height=\"{height}\" preserveAspectRatio=\"none\" \
         href=\"data:image/png;base64,{data}\"/>\n"
    ))
}
