//! Panels of curves with one legend.

use super::{Area, Drawn, FONT, extremes, render};
use crate::Failure;
use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint};
use plotters::coord::types::RangedCoordf64;
use plotters::element::DashedPathElement;
use plotters::prelude::*;
use std::ops::Range;

/// Okabe and Ito's palette, which colour-blind readers can tell apart, with grey for its yellow.
const PALETTE: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(213, 94, 0),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
    RGBColor(130, 130, 130),
    BLACK,
];
const NEUTRAL: usize = 7;
const LEGEND_WIDTH: u32 = 210;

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

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Scale {
    Linear,
    Log,
    /// Logarithmic, with ticks at the powers of two.
    Doubling,
}

pub struct Series {
    pub colour: usize,
    pub look: Look,
    pub points: Vec<(f64, f64)>,
}

pub struct Panel {
    pub title: String,
    /// Each axis's label and scale.
    pub x: (&'static str, Scale),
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
    pub fn to_svg(&self) -> Result<String, Failure> {
        let rows = self.panels.len().div_ceil(self.columns);
        let (width, height) = (self.columns as u32 * self.panel_size.0, rows as u32 * self.panel_size.1);
        render(&self.title, (width + if self.legend.is_empty() { 0 } else { LEGEND_WIDTH }, height), |body| {
            let (panels, legend) = body.split_horizontally(width);
            panels
                .split_evenly((rows, self.columns))
                .iter()
                .zip(&self.panels)
                .try_for_each(|(area, panel)| panel.draw(area))?;
            for (key, y) in self.legend.iter().zip((50..).step_by(24)) {
                draw_curve(&legend, &[(4, y), (44, y)], &[(24, y)], key.colour, key.look)?;
                legend.draw(&Text::new(&key.label[..], (52, y - 6), (FONT, 16)))?;
            }
            Ok(())
        })
    }
}

/// An axis over values that have been through [`Scale::place`].
struct Ruler {
    scale: Scale,
    range: RangedCoordf64,
}

impl Scale {
    fn place(self, value: f64) -> f64 {
        match self {
            Self::Linear => value,
            Self::Log => value.log10(),
            Self::Doubling => value.log2(),
        }
    }

    fn label(self, place: f64) -> String {
        match self {
            Self::Linear if place != 0.0 && !(1e-3..1e5).contains(&place.abs()) => format!("{place:.1e}"),
            Self::Linear => ((place * 1e6).round() / 1e6 + 0.0).to_string(),
            Self::Log => format!("1e{place}"),
            Self::Doubling => place.exp2().to_string(),
        }
    }

    fn ruler(self, places: impl Iterator<Item = f64>) -> Ruler {
        let (least, greatest) =
            Some(extremes(places)).filter(|(least, greatest)| least <= greatest).unwrap_or((0.0, 1.0));
        let margin = if greatest > least { 0.04 * (greatest - least) } else { 0.5 };
        let range = if self == Self::Log {
            least.floor() - 0.05..greatest.ceil() + 0.05
        } else {
            least - margin..greatest + margin
        };
        Ruler { scale: self, range: range.into() }
    }
}

impl Ranged for Ruler {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, limit: (i32, i32)) -> i32 {
        self.range.map(value, limit)
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let points = self.range.key_points(hint).into_iter();
        match self.scale {
            Scale::Linear => points.collect(),
            _ => points.filter(|place| (place - place.round()).abs() < 1e-9).map(|place| place.round() + 0.0).collect(),
        }
    }

    fn range(&self) -> Range<f64> {
        self.range.range()
    }
}

impl Panel {
    fn draw(&self, area: &Area<'_>) -> Drawn {
        let (x_scale, y_scale) = (self.x.1, self.y.1);
        let places = |series: &Series| -> Vec<(f64, f64)> {
            series
                .points
                .iter()
                .map(|&(x, y)| (x_scale.place(x), y_scale.place(y)))
                .filter(|(x, y)| x.is_finite() && y.is_finite())
                .collect()
        };
        let all = || self.series.iter().flat_map(places);
        let mut chart = ChartBuilder::on(area)
            .caption(&self.title, (FONT, 19))
            .margin(12)
            .x_label_area_size(42)
            .y_label_area_size(64)
            .build_cartesian_2d(x_scale.ruler(all().map(|point| point.0)), y_scale.ruler(all().map(|point| point.1)))?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .x_labels(if x_scale == Scale::Linear { 6 } else { 10 })
            .x_desc(self.x.0)
            .y_desc(self.y.0)
            .label_style((FONT, 15))
            .x_label_formatter(&|&place| x_scale.label(place))
            .y_label_formatter(&|&place| y_scale.label(place))
            .draw()?;
        let origin = area.get_base_pixel();
        for series in &self.series {
            let pixels: Vec<(i32, i32)> = places(series)
                .iter()
                .map(|point| chart.backend_coord(point))
                .map(|(x, y)| (x - origin.0, y - origin.1))
                .collect();
            draw_curve(area, &pixels, &pixels, series.colour, series.look)?;
        }
        Ok(())
    }
}

fn draw_curve(area: &Area<'_>, path: &[(i32, i32)], marks: &[(i32, i32)], colour: usize, look: Look) -> Drawn {
    let colour = PALETTE[colour % PALETTE.len()];
    let (stroke, fill) = (colour.stroke_width(2), colour.filled());
    match look {
        Look::Line | Look::CirclesSolid => area.draw(&PathElement::new(path, stroke))?,
        Look::DiamondsDashed => area.draw(&DashedPathElement::new(path.iter().copied(), 7, 5, stroke))?,
        Look::TrianglesDotted => area.draw(&DashedPathElement::new(path.iter().copied(), 2, 4, stroke))?,
    }
    marks.iter().try_for_each(|&(x, y)| match look {
        Look::Line => Ok(()),
        Look::CirclesSolid => area.draw(&Circle::new((x, y), 4, fill)),
        Look::DiamondsDashed => area.draw(&Polygon::new([(x - 5, y), (x, y - 6), (x + 5, y), (x, y + 6)], fill)),
        Look::TrianglesDotted => area.draw(&Polygon::new([(x - 5, y + 4), (x, y - 5), (x + 5, y + 4)], fill)),
    })
}
