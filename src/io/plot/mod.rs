//! PNG pictures of panels side by side. The font is built in, because compute nodes have none.

mod chart;
mod image;

pub use chart::{Chart, Curve, Scale};
pub use image::Image;

use super::Pending;
use crate::error::{Result, failed};
use plotters::prelude::*;
use std::ops::Range;
use std::path::Path;

const FONT: &str = "sans-serif";
const PANEL: (u32, u32) = (560, 480);

type Area<'a> = DrawingArea<BitMapBackend<'a>, plotters::coord::Shift>;
type Drawn = std::result::Result<(), Box<dyn std::error::Error>>;

pub enum Panel {
    Chart(Chart),
    Image(Image),
}

pub fn draw(destination: &Path, title: &str, panels: &[Panel]) -> Result<()> {
    let mut file = Vec::new();
    render(title, panels, &mut file).map_err(|error| failed!("{} cannot be drawn ({error})", destination.display()))?;
    Pending::write(destination, &file)
}

fn render(title: &str, panels: &[Panel], file: &mut Vec<u8>) -> Drawn {
    plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular())
        .map_err(|_| "the built-in font is invalid")?;
    let (width, height) = (PANEL.0 * panels.len() as u32, PANEL.1);
    let mut pixels = vec![255; (3 * width * height) as usize];
    {
        let whole = BitMapBackend::with_buffer(&mut pixels, (width, height)).into_drawing_area();
        let below_title = whole.margin(8, 0, 0, 0).titled(&crate::text::excerpt(title), (FONT, 21))?;
        for (area, panel) in below_title.split_evenly((1, panels.len())).iter().zip(panels) {
            match panel {
                Panel::Chart(chart) => chart.draw(area)?,
                Panel::Image(image) => image.draw(area)?,
            }
        }
    }
    let mut encoder = png::Encoder::new(file, width, height);
    encoder.set_color(png::ColorType::Rgb);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(&pixels)?;
    Ok(writer.finish()?)
}

/// The range of the finite `values`, never empty, widened by `margin` of itself.
fn span(values: impl Iterator<Item = f64>, margin: f64) -> Range<f64> {
    let (low, high) = values
        .filter(|value| value.abs() < 1e300)
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)));
    match high - low {
        width if width > 1e-9 * high.abs() && width > 1e-290 => low - margin * width..high + margin * width,
        _ if low > high || high.abs() < 1e-290 => -1.0..1.0,
        _ => low - 0.1 * low.abs()..high + 0.1 * high.abs(),
    }
}

/// A tick's label, with just enough digits for an axis over `range`.
fn label(value: f64, range: &Range<f64>) -> String {
    let resolution = (range.end - range.start) / 1e3;
    if value.abs() < resolution {
        return "0".into();
    }
    let digits = (value.abs() / resolution).log10().ceil() as usize;
    let rounded: f64 = format!("{value:.digits$e}").parse().unwrap_or(value);
    if (1e-2..1e5).contains(&range.start.abs().max(range.end.abs())) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}
