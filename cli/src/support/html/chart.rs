//! Pictures with a scale along their top: rows of marks, and plots of values.

use std::fmt::{self, Formatter};

use super::Escaped;
use crate::support::table::figure;

// In pixels.
const LEFT: f64 = 196.0;
const WIDTH: f64 = 900.0;
const RIGHT: f64 = 24.0;
pub const ROW: f64 = 18.0;
const GAP: f64 = 3.0;
/// What is narrower or lower would not show.
const LEAST: f64 = 1.5;
/// A scale has at most so many steps.
const MOST_TICKS: f64 = 8.0;

/// A picture under construction, which grows downwards.
pub struct Chart<'a, 'f> {
    f: &'a mut Formatter<'f>,
    /// The value at its right edge.
    end: f64,
    top: f64,
}

/// A stretch of the scale.
#[derive(Clone, Copy)]
pub struct Span {
    pub from: f64,
    pub to: f64,
}

impl<'a, 'f> Chart<'a, 'f> {
    /// Starts a picture with `rows` rows of room under a scale from 0 to `end`.
    pub fn start(f: &'a mut Formatter<'f>, label: &str, rows: usize, end: f64, unit: &str) -> Result<Self, fmt::Error> {
        let (width, height) = (LEFT + WIDTH + RIGHT, ROW * (rows + 1) as f64);
        writeln!(f, "<svg viewBox=\"0 0 {width} {height}\" role=\"img\" aria-label=\"{}\">", Escaped(label))?;
        let chart = Self { f, end: if end > 0.0 { end } else { 1.0 }, top: ROW };
        let power = 10_f64.powf((chart.end / MOST_TICKS).log10().floor());
        let step = [1.0, 2.0, 5.0].into_iter().map(|digit| digit * power).find(|step| chart.end / step <= MOST_TICKS);
        let step = step.unwrap_or(10.0 * power);
        for value in (0..).map(|tick| f64::from(tick) * step).take_while(|&value| value <= chart.end) {
            write!(chart.f, "<text x=\"{:.0}\" y=\"12\">{} {unit}</text>", chart.x(value), figure(Some(value)))?;
        }
        Ok(chart)
    }

    fn x(&self, value: f64) -> f64 {
        LEFT + WIDTH * (value / self.end).clamp(0.0, 1.0)
    }

    /// Where a span starts, and how wide it is drawn.
    fn place(&self, Span { from, to }: Span) -> (f64, f64) {
        (self.x(from), (self.x(to) - self.x(from)).max(LEAST))
    }

    fn ground(&mut self, label: &str, height: f64) -> fmt::Result {
        write!(self.f, "<text class=\"side\" y=\"{}\">{}</text>", self.top + height / 2.0 + GAP, Escaped(label))?;
        writeln!(
            self.f,
            "<rect class=\"empty\" x=\"{LEFT}\" y=\"{}\" width=\"{WIDTH}\" height=\"{height}\"/>",
            self.top
        )
    }

    /// A row of marks, each with its class and with what pointing at it shows.
    pub fn marks<'c>(&mut self, label: &str, marks: impl IntoIterator<Item = (Span, &'c str, String)>) -> fmt::Result {
        let (y, height) = (self.top, ROW - GAP);
        self.ground(label, height)?;
        for (span, class, title) in marks {
            let (x, width) = self.place(span);
            write!(self.f, "<rect class=\"{class}\" x=\"{x:.1}\" y=\"{y}\" width=\"{width:.1}\" height=\"{height}\">")?;
            writeln!(self.f, "<title>{}</title></rect>", Escaped(&title))?;
        }
        self.top += ROW;
        Ok(())
    }

    /// Takes `rows` rows for a plot of values from `least` to `most`.
    pub fn plot(&mut self, label: &str, rows: usize, [least, most]: [f64; 2]) -> Result<Plot<'_, 'a, 'f>, fmt::Error> {
        let (top, height) = (self.top, ROW * rows as f64 - GAP);
        self.ground(label, height)?;
        for (value, y) in [(most, top + 3.0 * GAP), (least, top + height)] {
            write!(self.f, "<text class=\"scale\" x=\"{}\" y=\"{y}\">{}</text>", LEFT - GAP, figure(Some(value)))?;
        }
        self.top += height + GAP;
        Ok(Plot { chart: self, top, height, least, most })
    }

    pub fn finish(self) -> fmt::Result {
        writeln!(self.f, "</svg>")
    }
}

pub struct Plot<'p, 'a, 'f> {
    chart: &'p mut Chart<'a, 'f>,
    top: f64,
    height: f64,
    least: f64,
    most: f64,
}

impl Plot<'_, '_, '_> {
    fn y(&self, value: f64) -> f64 {
        // Halved, so that the difference of any two floats is one.
        let share = (value / 2.0 - self.least / 2.0) / (self.most / 2.0 - self.least / 2.0);
        self.top + (self.height - LEAST) * (1.0 - if share.is_nan() { 0.5 } else { share.clamp(0.0, 1.0) })
    }

    /// A bar from the lower to the upper value over each span. Neighbours that look alike become one.
    pub fn bars(&mut self, class: &str, bars: impl IntoIterator<Item = (Span, [f64; 2])>) -> fmt::Result {
        let mut boxes = Vec::<[i32; 4]>::new();
        for (span, [low, high]) in bars {
            let (x, width) = self.chart.place(span);
            let [left, right, top, bottom] =
                [x, x + width, self.y(high), self.y(low) + LEAST].map(|at| at.round() as i32);
            match boxes.last_mut() {
                Some(last) if last[1] >= left && last[2..] == [top, bottom] => last[1] = right,
                _ => boxes.push([left, right, top, bottom]),
            }
        }
        if boxes.is_empty() {
            return Ok(());
        }
        write!(self.chart.f, "<path class=\"{class}\" d=\"")?;
        for [left, right, top, bottom] in boxes {
            write!(self.chart.f, "M{left} {top}H{right}V{bottom}H{left}")?;
        }
        writeln!(self.chart.f, "\"/>")
    }

    /// A dashed line across the plot at a value.
    pub fn level(&mut self, value: f64, name: &str) -> fmt::Result {
        self.line(format_args!("M{LEFT} {:.1}h{WIDTH}", self.y(value) + LEAST / 2.0), name, value)
    }

    /// A dashed line down the plot at a place on the scale.
    pub fn border(&mut self, value: f64, name: &str) -> fmt::Result {
        let (x, top, height) = (self.chart.x(value), self.top, self.height);
        self.line(format_args!("M{x:.1} {top}v{height}"), name, value)
    }

    fn line(&mut self, path: fmt::Arguments<'_>, name: &str, value: f64) -> fmt::Result {
        writeln!(
            self.chart.f,
            "<path class=\"limit\" d=\"{path}\"><title>{name}: {}</title></path>",
            figure(Some(value))
        )
    }
}
