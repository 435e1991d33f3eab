//! An axis of a chart: its range, its ticks and their labels.

use super::page::{Area, Drawn, FONT, printable, text_width};
use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint};
use plotters::prelude::*;
use std::ops::Range;

/// A range narrower than this share of its values is widened, so that rounding errors do not show as a pattern.
const NARROWEST: f64 = 1e-9;
/// Values are clamped to this, so that the width of a range and its reciprocal stay finite.
const LARGEST: f64 = 1e300;
/// The font size of the tick labels.
const LABEL_SIZE: u32 = 15;

/// How values are placed along an axis.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Scale {
    /// In proportion to their values.
    Linear,
    /// With ticks at the powers of ten.
    Log,
    /// Logarithmic, with ticks at the powers of two.
    Doubling,
}

impl Scale {
    /// The coordinate of a value along the axis, which is called its *place*.
    pub(super) fn place(self, value: f64) -> f64 {
        match self {
            Self::Linear => value,
            Self::Log => value.log10(),
            Self::Doubling => value.log2(),
        }
    }
}

/// The least and the greatest value.
pub fn extremes(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::INFINITY, f64::NEG_INFINITY), |(least, greatest), value| (least.min(value), greatest.max(value)))
}

/// An axis whose range `low..high` is in the places of [`Scale::place`].
#[derive(Clone, Copy)]
pub(super) struct ChartAxis {
    scale: Scale,
    low: f64,
    high: f64,
    most_ticks: usize,
}

impl ChartAxis {
    /// An axis that covers the places, with `margin` times their range to spare at each end.
    pub fn over(scale: Scale, places: impl Iterator<Item = f64>, margin: f64, most_ticks: usize) -> Self {
        let (least, greatest) = extremes(places.map(|place| place.clamp(-LARGEST, LARGEST)));
        let (least, greatest) = if least <= greatest { (least, greatest) } else { (0.0, 0.0) };
        let size = least.abs().max(greatest.abs());
        let padding = match greatest - least {
            width if width > NARROWEST * size + LARGEST.recip() => margin * width,
            _ if size > LARGEST.recip() => 0.1 * size,
            _ => 1.0,
        };
        match scale {
            Scale::Log => Self { scale, low: least.floor() - 0.05, high: greatest.ceil() + 0.05, most_ticks },
            _ => Self { scale, low: least - padding, high: greatest + padding, most_ticks },
        }
    }

    /// How far along the axis a place lies, from 0 to 1.
    pub fn share(&self, place: f64) -> f64 {
        ((place - self.low) / (self.high - self.low)).clamp(0.0, 1.0)
    }

    pub fn place_at(&self, share: f64) -> f64 {
        self.low + share * (self.high - self.low)
    }

    /// The distance between ticks, which is 1, 2 or 5 times a power of ten.
    fn tick_step(&self) -> f64 {
        let least = ((self.high - self.low) / self.most_ticks as f64).max(f64::from(self.scale != Scale::Linear));
        let power = 10f64.powf(least.log10().floor());
        [1.0, 2.0, 5.0].map(|digit| digit * power).into_iter().find(|&step| step >= least).unwrap_or(10.0 * power)
    }

    pub fn ticks(&self) -> Vec<f64> {
        const SLACK: f64 = 1e-6;
        let step = self.tick_step();
        let (first, last) = ((self.low / step - SLACK).ceil() as i64, (self.high / step + SLACK).floor() as i64);
        (first..=last).map(|count| count as f64 * step).collect()
    }

    /// The text of a tick, with just enough digits to tell it from the next.
    pub fn label(&self, tick: f64) -> String {
        let (last_digit, size) = ((1.5 * self.tick_step()).log10().floor(), self.low.abs().max(self.high.abs()));
        match self.scale {
            Scale::Log => format!("1e{tick}"),
            Scale::Doubling => tick.exp2().to_string(),
            Scale::Linear if tick == 0.0 => "0".to_string(),
            Scale::Linear if (1e-3..1e5).contains(&size) => format!("{tick:.*}", (-last_digit) as usize),
            Scale::Linear => format!("{tick:.*e}", ((tick.abs().log10() + 1e-12).floor() - last_digit) as usize),
        }
    }

    pub fn label_width(&self) -> u32 {
        self.ticks().iter().map(|&tick| text_width(&self.label(tick), LABEL_SIZE)).max().unwrap_or(0)
    }
}

impl Ranged for ChartAxis {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, place: &f64, (from, to): (i32, i32)) -> i32 {
        from + (self.share(*place) * f64::from(to - from)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() { Vec::new() } else { self.ticks() }
    }

    fn range(&self) -> Range<f64> {
        self.low..self.high
    }
}

/// Two axes with their names, under a caption.
pub(super) struct Frame<'a> {
    pub caption: &'a str,
    pub names: [&'a str; 2],
    pub axes: [ChartAxis; 2],
}

/// The rectangle within the axes, in pixels of the page.
#[derive(Clone, Copy)]
pub(super) struct Window {
    pub left: i32,
    pub top: i32,
    pub width: i32,
    pub height: i32,
}

impl Frame<'_> {
    /// The free pixels around a frame.
    const MARGIN: u32 = 12;
    /// The height of the caption.
    const CAPTION: u32 = 28;
    /// The height of the labels and the name below the horizontal axis.
    const BELOW: u32 = 42;

    /// The width and the height that lie outside the axes.
    pub fn border(&self) -> (u32, u32) {
        (self.beside() + 3 * Self::MARGIN, Self::CAPTION + Self::BELOW + 2 * Self::MARGIN)
    }

    /// The width of the labels and the name beside the vertical axis.
    fn beside(&self) -> u32 {
        self.axes[1].label_width().max(36) + if self.names[1].is_empty() { 8 } else { 28 }
    }

    pub fn draw(&self, area: &Area<'_>) -> Drawn<Window> {
        let [x, y] = self.axes;
        area.draw(&Text::new(printable(self.caption), ((Self::MARGIN + self.beside()) as i32, 14), (FONT, 19)))?;
        let mut chart = ChartBuilder::on(area)
            .margin(Self::MARGIN)
            .margin_top(Self::MARGIN + Self::CAPTION)
            .margin_right(2 * Self::MARGIN)
            .x_label_area_size(Self::BELOW)
            .y_label_area_size(self.beside())
            .build_cartesian_2d(x, y)?;
        chart
            .configure_mesh()
            .bold_line_style(BLACK.mix(0.1))
            .x_desc(self.names[0])
            .y_desc(self.names[1])
            .label_style((FONT, LABEL_SIZE))
            .x_label_formatter(&|&tick| x.label(tick))
            .y_label_formatter(&|&tick| y.label(tick))
            .draw()?;
        let (across, down) = chart.plotting_area().get_pixel_range();
        let (width, height) = (across.end - across.start - 1, down.end - down.start - 1);
        Ok(Window { left: across.start, top: down.start, width, height })
    }
}
