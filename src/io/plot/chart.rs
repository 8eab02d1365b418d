//! Curves on linear or logarithmic axes, with the legend below them.

use super::canvas::{Anchor, Canvas, Pen, Position, Rectangle, shortened, text_width};
use super::colours::{CURVES, GREY};
use super::frame::{ABOVE, BELOW, Frame, LABEL_SIZE, LINE, TICK, draw_title, sharp};
use super::ruler::{Ruler, Scale};

/// As many as have a colour of their own.
pub const MOST_CURVES: usize = CURVES.len();
/// Of the range, so that no curve runs along the frame.
const MARGIN: f64 = 0.04;
const PLOT_HEIGHT: f64 = 310.0;
const CURVE_WIDTH: f64 = 1.8;
const DOT_WIDTH: f64 = 6.5;
const GUIDE: Pen = Pen { colour: GREY, width: 1.0 };
/// The length of a curve's sample in the legend.
const SAMPLE: f64 = 20.0;
const MOST_LEGEND_ROWS: usize = 12;

#[derive(Clone, Copy, PartialEq)]
enum Style {
    Line,
    Marked,
    Dots,
    Guide,
}

#[derive(Clone)]
pub struct Curve {
    name: String,
    /// A point that is not finite leaves a gap.
    pub points: Vec<(f64, f64)>,
    style: Style,
}

impl Curve {
    pub fn line(name: &str, points: Vec<(f64, f64)>) -> Curve {
        Curve { name: crate::base::text::excerpt(name), points, style: Style::Line }
    }

    pub fn marked(name: &str, points: Vec<(f64, f64)>) -> Curve {
        Curve { style: Style::Marked, ..Curve::line(name, points) }
    }

    pub fn dots(name: &str, points: Vec<(f64, f64)>) -> Curve {
        Curve { style: Style::Dots, ..Curve::line(name, points) }
    }

    fn has_dots(&self) -> bool {
        matches!(self.style, Style::Marked | Style::Dots)
    }

    /// A thin grey line to compare with.
    pub fn guide(name: &str, points: Vec<(f64, f64)>) -> Curve {
        Curve { style: Style::Guide, ..Curve::line(name, points) }
    }
}

#[derive(Clone, Default)]
pub struct Chart {
    pub title: String,
    /// Each axis's name and scale.
    pub x: (String, Scale),
    pub y: (String, Scale),
    pub curves: Vec<Curve>,
    /// Places along x that get a vertical line.
    pub dividers: Vec<f64>,
    /// The ends of the vertical axis, if not the curves' own. What lies beyond is cut off.
    pub limits: Option<[f64; 2]>,
}

/// A name in the legend.
struct Key {
    curve: usize,
    name: String,
    row: usize,
    offset: f64,
}

impl Chart {
    /// Fills rows of the width of a panel, less its margins.
    fn legend(&self, panel_width: f64) -> Vec<Key> {
        let room = panel_width - 4.0 * LINE;
        let mut keys = Vec::new();
        let mut row = 0;
        let mut offset = 0.0;
        for (index, curve) in self.curves.iter().enumerate().filter(|(_, curve)| !curve.name.is_empty()) {
            let name = shortened(&curve.name, LABEL_SIZE, room - SAMPLE - 2.0 * TICK);
            let width = SAMPLE + 2.0 * TICK + text_width(&name, LABEL_SIZE);
            if offset > 0.0 && offset + width > room {
                row += 1;
                offset = 0.0;
            }
            keys.push(Key { curve: index, name, row, offset });
            offset += width + LINE;
        }
        keys.retain(|key| key.row < MOST_LEGEND_ROWS);
        keys
    }

    pub(super) fn height(&self, panel_width: f64) -> f64 {
        let rows = self.legend(panel_width).last().map_or(0, |key| key.row + 1);
        ABOVE + PLOT_HEIGHT + BELOW + LINE * rows as f64
    }

    pub(super) fn draw(&self, canvas: &mut Canvas, panel: Rectangle) {
        let points = || self.curves.iter().flat_map(|curve| &curve.points);
        let has_dots = self.curves.iter().any(Curve::has_dots);
        let x = Ruler::over(points().map(|point| point.0), self.x.1, if has_dots { MARGIN } else { 0.0 });
        let y = match self.limits {
            Some(limits) => Ruler::between(limits, self.y.1, MARGIN),
            None => Ruler::over(points().map(|point| point.1), self.y.1, MARGIN),
        };
        let left = Frame::left_margin(&y);
        let width = panel.width - left - Frame::right_margin(&x);
        let area = Rectangle { left: panel.left + left, top: panel.top + ABOVE, width, height: PLOT_HEIGHT };
        let frame = Frame { area, x, y };
        frame.draw_grid(canvas);
        let columns = self
            .dividers
            .iter()
            .map(|&x| sharp(frame.point(x, 1.0)[0]))
            .filter(|x| (area.left - 1.0..=area.right() + 1.0).contains(x));
        canvas.lines(columns.map(|x| vec![[x, area.top], [x, area.bottom()]]).collect(), GUIDE);

        let mut colours = CURVES.into_iter().cycle();
        let pen = |curve: &Curve| match curve.style {
            Style::Guide => GUIDE,
            _ => Pen { colour: colours.next().expect("a cycle"), width: CURVE_WIDTH },
        };
        let pens: Vec<Pen> = self.curves.iter().map(pen).collect();
        for (curve, &pen) in self.curves.iter().zip(&pens) {
            let points: Vec<Position> = curve.points.iter().map(|&(x, y)| frame.point(x, y)).collect();
            let stretches = || points.split(|point| point.iter().any(|place| place.is_nan()));
            if curve.style != Style::Dots {
                canvas.lines(stretches().flat_map(|points| clipped(&thinned(points), area)).collect(), pen);
            }
            if curve.has_dots() {
                canvas
                    .lines(stretches().flatten().map(|&point| vec![point]).collect(), Pen { width: DOT_WIDTH, ..pen });
            }
        }
        for key in self.legend(panel.width) {
            let x = panel.left + 3.0 * LINE + key.offset;
            let y = area.bottom() + BELOW + LINE * (key.row as f64 + 0.5);
            canvas.line([x, y], [x + SAMPLE, y], pens[key.curve]);
            canvas.text(&key.name, [x + SAMPLE + 2.0 * TICK, y], LABEL_SIZE, Anchor::Start);
        }
        frame.draw_axes(canvas, [&self.x.0, &self.y.0]);
        draw_title(canvas, &self.title, area, panel);
    }
}

/// The parts of a path between the top and the bottom of `area`.
fn clipped(path: &[Position], area: Rectangle) -> Vec<Vec<Position>> {
    let within = |y: f64| y.clamp(area.top, area.bottom());
    if path.iter().all(|point| within(point[1]) == point[1]) {
        return vec![path.to_vec()];
    }
    let mut parts: Vec<Vec<Position>> = Vec::new();
    for pair in path.windows(2) {
        let [[x0, y0], [x1, y1]] = [pair[0], pair[1]];
        if within(y0) == within(y1) && within(y0) != y0 {
            continue;
        }
        let moved = |[x, y]: Position| {
            if within(y) == y { [x, y] } else { [x0 + (x1 - x0) * (within(y) - y0) / (y1 - y0), within(y)] }
        };
        let [from, to] = [pair[0], pair[1]].map(moved);
        match parts.last_mut().filter(|part| part.last() == Some(&from)) {
            Some(part) => part.push(to),
            None => parts.push(vec![from, to]),
        }
    }
    parts
}

/// Of the points in each column of pixels, the first, the highest, the lowest and the last, which look the same as all.
fn thinned(points: &[Position]) -> Vec<Position> {
    let keep = |column: &[Position]| {
        let by_height = |a: &usize, b: &usize| column[*a][1].total_cmp(&column[*b][1]);
        let all = || 0..column.len();
        let mut kept = vec![0, column.len() - 1];
        kept.extend(all().min_by(by_height).into_iter().chain(all().max_by(by_height)));
        kept.sort_unstable();
        kept.dedup();
        kept.into_iter().map(|index| column[index]).collect::<Vec<_>>()
    };
    points.chunk_by(|a, b| a[0].floor() == b[0].floor()).flat_map(keep).collect()
}
