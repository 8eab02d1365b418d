//! Curves on linear or logarithmic axes.

use super::{Area, Drawn, FONT, label, span};
use plotters::prelude::*;
use std::ops::Range;

/// Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    BLACK,
];

#[derive(Clone, Copy, PartialEq)]
pub enum Scale {
    Linear,
    Logarithmic,
    /// Logarithmic with ticks at powers of two, for counts.
    Doubling,
}

#[derive(Clone, Copy, PartialEq)]
enum Style {
    Line,
    Marked,
    Guide,
}

pub struct Curve {
    name: String,
    pub points: Vec<(f64, f64)>,
    style: Style,
}

impl Curve {
    pub fn line(name: &str, points: Vec<(f64, f64)>) -> Curve {
        Curve { name: crate::text::excerpt(name), points, style: Style::Line }
    }

    pub fn marked(name: &str, points: Vec<(f64, f64)>) -> Curve {
        Curve { style: Style::Marked, ..Curve::line(name, points) }
    }

    /// A dashed line to compare with.
    pub fn guide(name: &str, points: Vec<(f64, f64)>) -> Curve {
        Curve { style: Style::Guide, ..Curve::line(name, points) }
    }
}

pub struct Chart {
    pub title: String,
    /// Each axis's name and scale.
    pub x: (String, Scale),
    pub y: (String, Scale),
    pub curves: Vec<Curve>,
}

impl Scale {
    fn place(self, value: f64) -> f64 {
        match self {
            Scale::Linear => value,
            Scale::Logarithmic => value.log10(),
            Scale::Doubling => value.log2(),
        }
    }

    /// Logarithmic axes run between whole powers.
    fn range(self, places: impl Iterator<Item = f64>) -> Range<f64> {
        match (self, span(places, 0.03)) {
            (Scale::Logarithmic, range) => range.start.floor()..range.end.ceil(),
            (Scale::Doubling, range) => (range.start + 0.2).floor() - 0.1..(range.end - 0.2).ceil() + 0.1,
            (Scale::Linear, range) => range,
        }
    }

    fn label(self, place: f64, range: &Range<f64>) -> String {
        match self {
            Scale::Linear => label(place, range),
            _ if (place - place.round()).abs() > 1e-6 => String::new(),
            Scale::Logarithmic => format!("1e{}", place.round() + 0.0),
            Scale::Doubling if place < -2.5 => format!("{:.1e}", place.round().exp2()),
            Scale::Doubling => place.round().exp2().to_string(),
        }
    }
}

impl Chart {
    pub(super) fn draw(&self, area: &Area) -> Drawn {
        let placed = |curve: &Curve| -> Vec<(f64, f64)> {
            curve
                .points
                .iter()
                .map(|&(x, y)| (self.x.1.place(x), self.y.1.place(y)))
                .filter(|(x, y)| x.abs() < 1e300 && y.abs() < 1e300)
                .collect()
        };
        let all = || self.curves.iter().flat_map(placed);
        let (x, y) = (self.x.1.range(all().map(|point| point.0)), self.y.1.range(all().map(|point| point.1)));
        let mut chart = ChartBuilder::on(area)
            .caption(&self.title, (FONT, 18))
            .margin(14)
            .x_label_area_size(42)
            .y_label_area_size(72)
            .build_cartesian_2d(x.clone(), y.clone())?;
        chart
            .configure_mesh()
            .x_labels(8)
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .label_style((FONT, 14))
            .x_desc(&self.x.0)
            .y_desc(&self.y.0)
            .x_label_formatter(&|&place| self.x.1.label(place, &x))
            .y_label_formatter(&|&place| self.y.1.label(place, &y))
            .draw()?;
        let mut colours = COLOURS.into_iter().cycle();
        for curve in &self.curves {
            let (points, pen) = (
                placed(curve),
                if curve.style == Style::Guide {
                    RGBColor(130, 130, 130).stroke_width(1)
                } else {
                    colours.next().expect("a cycle").stroke_width(2)
                },
            );
            chart.draw_series(
                points
                    .iter()
                    .filter(|_| curve.style == Style::Marked)
                    .map(|&point| Circle::new(point, 3, pen.filled())),
            )?;
            let series = if curve.style == Style::Guide {
                chart.draw_series(DashedLineSeries::new(points, 6, 4, pen))?
            } else {
                chart.draw_series(LineSeries::new(points, pen))?
            };
            if !curve.name.is_empty() {
                series.label(&curve.name).legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], pen));
            }
        }
        if self.curves.iter().any(|curve| !curve.name.is_empty()) {
            let rises =
                self.curves[0].points.first().map(|point| point.1) < self.curves[0].points.last().map(|point| point.1);
            let position = if rises { SeriesLabelPosition::LowerRight } else { SeriesLabelPosition::UpperRight };
            chart
                .configure_series_labels()
                .position(position)
                .background_style(WHITE.mix(0.8))
                .label_font((FONT, 14))
                .draw()?;
        }
        Ok(())
    }
}
