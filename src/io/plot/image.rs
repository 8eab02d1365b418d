//! A field over a plane, in true proportions, with outlines and a colour bar.

use super::canvas::{Anchor, Canvas, Mark, Pen, Position, Rectangle};
use super::colours::{INK, WHITE, shade};
use super::frame::{ABOVE, BELOW, Frame, LABEL_SIZE, LINE, THIN, TICK, draw_title, sharp, side_ticks, side_width};
use super::ruler::{Ruler, Scale};
use super::solid::Solid;
use super::surface::DrawingSurface;

const MOST_HEIGHT: f64 = 310.0;
/// In true proportions, a body more slender than this would be a mere line.
const MOST_SLENDER: f64 = 12.0;
/// A body this much wider than high gets two columns.
const WIDE: f64 = 2.5;
const BAR_WIDTH: f64 = 14.0;
const LEAST_BAR_HEIGHT: f64 = 110.0;
const POINT_WIDTH: f64 = 5.0;

/// The lines over a field, in its coordinates.
#[derive(Clone, Default)]
pub struct Outlines {
    /// Between the body and what is not.
    pub border: Vec<Vec<Position>>,
    pub regions: Vec<Vec<Position>>,
    pub cells: Vec<Vec<Position>>,
}

#[derive(Clone)]
pub struct Image {
    pub title: String,
    pub axis_names: [String; 2],
    /// The ticks show the coordinates times this.
    pub length_factor: f64,
    pub surface: DrawingSurface,
    pub outlines: Outlines,
    /// The values of the first colour and the last, which those beyond get too.
    pub limits: [f64; 2],
    pub scale: Scale,
    /// Whether to fill the panel, whatever the proportions.
    pub stretch: bool,
}

impl Image {
    fn rulers(&self) -> [Ruler; 2] {
        [0, 1].map(|a| Ruler::over(self.surface.coordinates(a).into_iter(), Scale::Linear, 0.0))
    }

    /// The width over the height: in truth, and as drawn unless it is to fill the panel.
    fn proportions(&self) -> (f64, Option<f64>) {
        let [x, y] = self.rulers();
        let truth = x.length() / y.length();
        let drawn = if truth.max(1.0 / truth) <= MOST_SLENDER { truth } else { truth.clamp(1.0 / WIDE, 2.0 * WIDE) };
        (truth, (!self.stretch).then_some(drawn))
    }

    pub(super) fn columns(&self) -> usize {
        if self.proportions().1.is_some_and(|drawn| drawn > WIDE) { 2 } else { 1 }
    }

    fn levels(&self) -> Ruler {
        Ruler::between(self.limits, self.scale, 0.0)
    }

    /// Where the field goes in a panel, and its colour bar.
    fn areas(&self, panel: Rectangle) -> [Rectangle; 2] {
        let margin = Frame::left_margin(&self.rulers()[1].times(self.length_factor));
        let room = panel.width - margin - LINE - BAR_WIDTH - side_width(&self.levels()) - TICK;
        let ratio = self.proportions().1.unwrap_or(room / MOST_HEIGHT);
        let height = MOST_HEIGHT.min(room / ratio).round();
        let width = (ratio * height).round().min(room);
        let left = panel.left + margin + ((room - width) / 2.0).floor();
        let field = Rectangle { left, top: panel.top + ABOVE, width, height };
        [
            field,
            Rectangle { left: field.right() + LINE, width: BAR_WIDTH, height: height.max(LEAST_BAR_HEIGHT), ..field },
        ]
    }

    pub(super) fn height(&self, width: f64) -> f64 {
        let [field, bar] = self.areas(Rectangle { left: 0.0, top: 0.0, width, height: 0.0 });
        (field.bottom() + BELOW).max(bar.bottom() + LINE)
    }

    pub(super) fn draw(&self, canvas: &mut Canvas, panel: Rectangle) {
        let [area, bar] = self.areas(panel);
        let [x, y] = self.rulers();
        let frame = Frame { area, x, y };
        let levels = self.levels();
        let colours = self.surface.colours(&frame, &levels);
        canvas.marks.push(Mark::Pixels { area, colours });

        let placed = |paths: &[Vec<Position>]| -> Vec<Vec<Position>> {
            paths.iter().map(|path| path.iter().map(|&[x, y]| frame.point(x, y)).collect()).collect()
        };
        canvas.lines(placed(&self.outlines.cells), Pen { colour: WHITE, width: 0.25 });
        let (points, lines) = placed(&self.outlines.regions).into_iter().partition(|path| path.len() == 1);
        canvas.lines(lines, Pen { colour: WHITE, width: 1.0 });
        canvas.lines(points, Pen { colour: WHITE, width: POINT_WIDTH });
        canvas.lines(placed(&self.outlines.border), Pen { colour: INK, width: 1.2 });

        match self.surface {
            DrawingSurface::Solid(_) => Solid::draw_axes(canvas, [area.left - 2.0 * LINE, area.bottom() + LINE]),
            _ => {
                let [x, y] = [&frame.x, &frame.y].map(|ruler| ruler.times(self.length_factor));
                Frame { area, x, y }.draw_axes(canvas, [&self.axis_names[0], &self.axis_names[1]]);
            }
        }
        let note = if self.proportions().1 == Some(self.proportions().0) { "" } else { " (not to scale)" };
        draw_title(canvas, &format!("{}{note}", self.title), area, panel);
        draw_bar(canvas, bar, &levels);
    }
}

fn draw_bar(canvas: &mut Canvas, area: Rectangle, levels: &Ruler) {
    let row = |row: usize| vec![shade(1.0 - (row as f64 + 0.5) / area.height); area.width as usize];
    canvas.marks.push(Mark::Pixels { area, colours: (0..area.height as usize).flat_map(row).collect() });
    canvas.lines(vec![area.border()], THIN);
    for tick in side_ticks(levels, area.height) {
        let y = sharp(area.bottom() - tick.fraction * area.height);
        canvas.line([area.right() + 0.5, y], [area.right() + TICK, y], THIN);
        canvas.text(&tick.label, [area.right() + 2.0 * TICK, y], LABEL_SIZE, Anchor::Start);
    }
}
