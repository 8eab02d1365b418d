//! A field on a rectangle, with a colour bar.

use super::{Area, Drawn, FONT, label, span};
use plotters::prelude::*;
use std::ops::Range;

pub struct Image {
    pub title: String,
    /// From the first node to the last, along x and y.
    pub extent: [Range<f64>; 2],
    /// `values` has rows of this length, the lowest y first.
    pub width: usize,
    pub values: Vec<f64>,
}

impl Image {
    /// Bilinear interpolation at fractions of the extent.
    fn value(&self, x: f64, y: f64) -> f64 {
        let around = |fraction: f64, count: usize| {
            let position = fraction * (count - 1) as f64;
            [(position as usize, 1.0 - position.fract()), ((position as usize + 1).min(count - 1), position.fract())]
        };
        let rows = around(y, self.values.len() / self.width);
        around(x, self.width)
            .iter()
            .flat_map(|&(i, a)| rows.map(|(j, b)| a * b * self.values[j * self.width + i]))
            .sum()
    }

    pub(super) fn draw(&self, area: &Area) -> Drawn {
        let range = span(self.values.iter().copied(), 0.0);
        let [x, y] = self.extent.clone().map(|extent| span([extent.start, extent.end].into_iter(), 0.0));
        let (field, bar) = area.split_horizontally(area.dim_in_pixel().0 - 110);
        let mut chart = ChartBuilder::on(&field)
            .caption(&self.title, (FONT, 18))
            .margin(14)
            .x_label_area_size(42)
            .y_label_area_size(62)
            .build_cartesian_2d(x.clone(), y.clone())?;
        let mut mesh = chart.configure_mesh();
        mesh.disable_mesh().x_labels(6).y_labels(6).label_style((FONT, 14)).x_desc("x").y_desc("y");
        mesh.x_label_formatter(&|&place| label(place, &x)).y_label_formatter(&|&place| label(place, &y)).draw()?;
        paint(&chart.plotting_area().strip_coord_spec(), |x, y| {
            (self.value(x, y) - range.start) / (range.end - range.start)
        })?;

        let mut chart = ChartBuilder::on(&bar)
            .margin_top(42)
            .margin_bottom(56)
            .margin_right(14)
            .right_y_label_area_size(76)
            .build_cartesian_2d(0.0..1.0, range.clone())?;
        chart
            .configure_mesh()
            .disable_mesh()
            .y_labels(8)
            .label_style((FONT, 14))
            .y_label_formatter(&|&place| label(place, &range))
            .draw()?;
        paint(&chart.plotting_area().strip_coord_spec(), |_, y| y)
    }
}

/// Colours each pixel by `level(x, y)`, all three from 0 to 1. Where that is not a number the pixel stays white.
fn paint(area: &Area, level: impl Fn(f64, f64) -> f64) -> Drawn {
    let (width, height) = area.dim_in_pixel();
    for (i, j) in (0..width).flat_map(|i| (0..height).map(move |j| (i, j))) {
        let level = level((i as f64 + 0.5) / width as f64, 1.0 - (j as f64 + 0.5) / height as f64);
        if level.is_finite() {
            area.draw_pixel((i as i32, j as i32), &ViridisRGB::get_color(level.clamp(0.0, 1.0)))?;
        }
    }
    Ok(())
}
