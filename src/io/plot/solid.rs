//! A solid's surface in parallel projection, with hidden parts removed by a depth buffer.

use super::canvas::{Anchor, Canvas, Colour, Position};
use super::colours::{INK, blend, shade};
use super::frame::{Frame, LABEL_SIZE, THIN};
use super::ruler::Ruler;
use super::triangles::rasterise;

/// Rightwards, upwards and towards the eye, for a view from above and from the side of `+x` and `-y`.
const VIEW: [[f64; 3]; 3] = [[0.848, 0.530, 0.0], [-0.249, 0.398, 0.883], [0.468, -0.749, 0.469]];
/// Towards the light, in those directions. It dims a face by this part at most, so that colours can still be read.
const LIGHT: [f64; 3] = [-0.28, 0.56, 0.78];
const SHADOW: f64 = 0.3;
/// An edge is drawn between two pixels whose normals have a smaller cosine, or whose depths differ by so many pixels.
const CREASE: f64 = 0.8;
const STEP: f64 = 8.0;
const EDGE_DARKNESS: f64 = 0.55;
/// The length of the arms that show the axes.
const ARM: f64 = 22.0;

/// Each corner has its three coordinates in the view, and a value.
#[derive(Clone)]
pub struct Solid(pub(super) Vec<[[f64; 4]; 3]>);

#[derive(Clone, Copy)]
struct Seen {
    depth: f64,
    value: f64,
    normal: [f64; 3],
}

fn dot(a: [f64; 3], b: [f64; 3]) -> f64 {
    (0..3).map(|i| a[i] * b[i]).sum()
}

impl Solid {
    /// From the corners of triangles, each a point and a value.
    pub fn of(triangles: impl Iterator<Item = [([f64; 3], f64); 3]>) -> Solid {
        let corner =
            |(point, value): ([f64; 3], f64)| [dot(VIEW[0], point), dot(VIEW[1], point), dot(VIEW[2], point), value];
        Solid(triangles.map(|corners| corners.map(corner)).collect())
    }

    /// What each pixel of an area of this `size` shows. `place` takes a point of the view there.
    fn seen(&self, size: [f64; 2], place: impl Fn(Position) -> Position) -> Vec<Option<Seen>> {
        let mut pixels: Vec<Option<Seen>> = vec![None; size[0] as usize * size[1] as usize];
        for triangle in &self.0 {
            let [a, b] = [1, 2].map(|corner| [0, 1, 2].map(|i| triangle[corner][i] - triangle[0][i]));
            let normal = [0, 1, 2].map(|i| a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3]);
            let normal = normal.map(|part| part / dot(normal, normal).sqrt().copysign(normal[2]));
            rasterise(triangle.map(|corner| place([corner[0], corner[1]])), size, |pixel, weights| {
                let [depth, value] = [2, 3].map(|i| dot(weights, triangle.map(|corner| corner[i])));
                if pixels[pixel].is_none_or(|seen| seen.depth < depth) {
                    pixels[pixel] = Some(Seen { depth, value, normal });
                }
            });
        }
        pixels
    }

    pub(super) fn visible_values(&self) -> Vec<f64> {
        /// About the pixels across a picture.
        const SIDE: f64 = 512.0;
        let along = |a: usize| self.0.iter().flatten().map(move |corner| corner[a]);
        let [low, high] = [f64::min, f64::max].map(|pick| [0, 1].map(|a| along(a).reduce(pick).unwrap_or(0.0)));
        let pixels = self.seen([SIDE; 2], |point| [0, 1].map(|a| SIDE * (point[a] - low[a]) / (high[a] - low[a])));
        pixels.into_iter().flatten().map(|seen| seen.value).collect()
    }

    /// Of each pixel of a frame, row after row from the top.
    pub(super) fn colours(&self, frame: &Frame, levels: &Ruler) -> Vec<Colour> {
        let width = frame.area.width as usize;
        let pixels = self.seen([frame.area.width, frame.area.height], |point| frame.in_pixels(point));
        let step = STEP * frame.x.length() / frame.area.width;
        let colour = |(pixel, seen): (usize, &Option<Seen>)| {
            let Some(seen) = seen else { return shade(f64::NAN) };
            let at = |other: Option<usize>| pixels.get(other?).copied().flatten();
            let [left, above, right, below] =
                [pixel.checked_sub(1), pixel.checked_sub(width), Some(pixel + 1), Some(pixel + width)].map(at);
            let breaks = |other: Option<Seen>| {
                other.is_none_or(|other| {
                    dot(seen.normal, other.normal) < CREASE || (seen.depth - other.depth).abs() > step
                })
            };
            let is_edge = left.is_none() || above.is_none() || breaks(right) || breaks(below);
            blend(
                shade(levels.level(seen.value)),
                INK,
                if is_edge { EDGE_DARKNESS } else { SHADOW * (1.0 - dot(seen.normal, LIGHT).max(0.0)) },
            )
        };
        pixels.iter().enumerate().map(colour).collect()
    }

    /// The directions of x, y and z, from a point of the canvas.
    pub(super) fn draw_axes(canvas: &mut Canvas, from: Position) {
        for (axis, name) in ["x", "y", "z"].into_iter().enumerate() {
            let at = |length: f64| [from[0] + length * VIEW[0][axis], from[1] - length * VIEW[1][axis]];
            canvas.line(from, at(ARM), THIN);
            canvas.text(name, at(ARM + 0.8 * LABEL_SIZE), LABEL_SIZE, Anchor::Middle);
        }
    }
}
