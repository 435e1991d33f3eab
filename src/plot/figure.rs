//! Figures: panels of curves with one legend. The `halode` program also draws its diagrams with them.

#![expect(missing_docs, reason = "not a stable interface")]

use super::axis::{ChartAxis, Frame};
pub use super::axis::{Scale, extremes};
use super::page::{Area, Drawn, FONT, printable, render};
use halode_integrators::base::error::Error;
use plotters::prelude::*;

/// Okabe and Ito's palette, which colour-blind readers can tell apart, with grey for its yellow; then Tol's wine and olive.
const PALETTE: [&str; 10] =
    ["#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#828282", "#000000", "#882255", "#999933"];
/// The index of black in the palette.
const NEUTRAL: usize = 7;
/// The width of the legend, in pixels.
const LEGEND_WIDTH: u32 = 210;

/// A position on the page, in pixels.
type Pixel = (f64, f64);

/// The marks and the dashes of a curve.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Look {
    Line,
    CirclesSolid,
    DiamondsDashed,
    TrianglesDotted,
}

impl Look {
    pub fn of_solver(name: &str) -> Self {
        match name {
            "newton" | "none" => Self::CirclesSolid,
            "halley" => Self::DiamondsDashed,
            _ => Self::TrianglesDotted,
        }
    }
}

pub struct Series {
    pub colour: usize,
    pub look: Look,
    pub points: Vec<(f64, f64)>,
}

pub struct Panel {
    pub title: String,
    /// The label and the scale of the horizontal axis.
    pub x: (&'static str, Scale),
    /// The label and the scale of the vertical axis.
    pub y: (&'static str, Scale),
    pub series: Vec<Series>,
}

/// A line of the legend.
pub struct Key {
    pub label: String,
    pub colour: usize,
    pub look: Look,
}

impl Key {
    pub fn colour(label: impl ToString, colour: usize) -> Self {
        Self { label: label.to_string(), colour, look: Look::Line }
    }

    pub fn solver(name: &str) -> Self {
        Self { label: name.to_string(), colour: NEUTRAL, look: Look::of_solver(name) }
    }
}

pub struct Figure {
    pub title: String,
    pub panel_size: (u32, u32),
    pub columns: usize,
    pub panels: Vec<Panel>,
    pub legend: Vec<Key>,
}

impl Figure {
    pub fn to_svg(&self) -> Result<String, Error> {
        self.render(|panel| panel.axes(std::slice::from_ref(panel)))
    }

    /// As [`to_svg`](Self::to_svg), but with the same ranges in every panel.
    pub fn to_svg_on_shared_axes(&self) -> Result<String, Error> {
        self.render(|panel| panel.axes(&self.panels))
    }

    fn render(&self, axes: impl Fn(&Panel) -> [ChartAxis; 2]) -> Result<String, Error> {
        let rows = self.panels.len().div_ceil(self.columns);
        let (width, height) = (self.columns as u32 * self.panel_size.0, rows as u32 * self.panel_size.1);
        render(&self.title, (width + if self.legend.is_empty() { 0 } else { LEGEND_WIDTH }, height), |body| {
            let (panels, legend) = body.split_horizontally(width);
            let areas = panels.split_evenly((rows, self.columns));
            let mut curves =
                areas.iter().zip(&self.panels).map(|(area, it)| it.draw(area, axes(it))).collect::<Drawn<String>>()?;
            let (left, top) = legend.get_base_pixel();
            for (key, y) in self.legend.iter().zip((50..).step_by(24)) {
                let [start, middle, end] = [4, 24, 44].map(|x| (f64::from(left + x), f64::from(top + y)));
                curves += &curve(&[start, end], &[middle], key.colour, key.look);
                legend.draw(&Text::new(printable(&key.label), (52, y - 6), (FONT, 16)))?;
            }
            Ok(curves)
        })
    }
}

impl Panel {
    fn places(&self, series: &Series) -> Vec<(f64, f64)> {
        let places = series.points.iter().map(|&(x, y)| (self.x.1.place(x), self.y.1.place(y)));
        places.filter(|(x, y)| x.is_finite() && y.is_finite()).collect()
    }

    /// This panel's axes, with ranges that cover the points of all the given panels.
    fn axes(&self, panels: &[Self]) -> [ChartAxis; 2] {
        let (x_scale, y_scale) = (self.x.1, self.y.1);
        let all = || panels.iter().flat_map(|panel| &panel.series).flat_map(|series| self.places(series));
        let x =
            ChartAxis::over(x_scale, all().map(|point| point.0), 0.04, if x_scale == Scale::Linear { 7 } else { 10 });
        let y =
            ChartAxis::over(y_scale, all().map(|point| point.1), 0.04, if y_scale == Scale::Linear { 8 } else { 12 });
        [x, y]
    }

    fn draw(&self, area: &Area<'_>, [x, y]: [ChartAxis; 2]) -> Drawn<String> {
        let window = Frame { caption: &self.title, names: [self.x.0, self.y.0], axes: [x, y] }.draw(area)?;
        let pixel = |(across, up): (f64, f64)| {
            let down = f64::from(window.top) + (1.0 - y.share(up)) * f64::from(window.height);
            (f64::from(window.left) + x.share(across) * f64::from(window.width), down)
        };
        let draw = |series: &Series| {
            let pixels: Vec<Pixel> = self.places(series).into_iter().map(pixel).collect();
            curve(&thinned(&pixels), &pixels, series.colour, series.look)
        };
        Ok(self.series.iter().map(draw).collect())
    }
}

/// Drops the points that would not show. Within each column of pixels it keeps the first, the last and the two
/// extremes, so that no spike is lost.
fn thinned(pixels: &[Pixel]) -> Vec<Pixel> {
    let outline = |run: &[Pixel]| {
        let by_height = |&i: &usize, &j: &usize| run[i].1.total_cmp(&run[j].1);
        let [top, bottom] = [(0..run.len()).min_by(by_height), (0..run.len()).max_by(by_height)];
        let is_kept = |&i: &usize| i == 0 || i + 1 == run.len() || Some(i) == top || Some(i) == bottom;
        (0..run.len()).filter(is_kept).map(|i| run[i]).collect::<Vec<_>>()
    };
    pixels.chunk_by(|a, b| a.0.floor() == b.0.floor()).flat_map(outline).collect()
}

fn curve(path: &[Pixel], marks: &[Pixel], colour: usize, look: Look) -> String {
    let colour = PALETTE[colour % PALETTE.len()];
    let listed = |pixels: &[Pixel]| pixels.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect::<Vec<_>>().join(" ");
    let polygon = |corners: &[Pixel]| format!("<polygon fill=\"{colour}\" points=\"{}\"/>\n", listed(corners));
    let mark = |&(x, y): &Pixel| match look {
        Look::Line | Look::CirclesSolid => format!("<circle fill=\"{colour}\" cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"4\"/>\n"),
        Look::DiamondsDashed => polygon(&[(x - 5.0, y), (x, y - 6.0), (x + 5.0, y), (x, y + 6.0)]),
        Look::TrianglesDotted => polygon(&[(x - 5.0, y + 4.0), (x, y - 5.0), (x + 5.0, y + 4.0)]),
    };
    let dashes = match look {
        Look::Line | Look::CirclesSolid => "none",
        Look::DiamondsDashed => "7 5",
        Look::TrianglesDotted => "2 4",
    };
    let style = format!(r#"fill="none" stroke="{colour}" stroke-width="2" stroke-linejoin="round""#);
    let mut svg = format!("<polyline {style} stroke-dasharray=\"{dashes}\" points=\"{}\"/>\n", listed(path));
    // A line through one point would not show.
    svg.extend(marks.iter().filter(|_| look != Look::Line || path.len() == 1).map(mark));
    svg
}
