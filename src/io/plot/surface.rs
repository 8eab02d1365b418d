//! A field over a plane, between the nodes of a grid or the corners of triangles.

use super::canvas::{Colour, Position};
use super::colours::shade;
use super::frame::Frame;
use super::ruler::Ruler;
use super::solid::Solid;
use super::triangles::rasterise;
use crate::problem::Axis;

#[derive(Clone)]
pub enum DrawingSurface {
    /// The nodes' values, and whether each cell is solid, with the first axis fastest.
    Grid {
        axes: [Axis; 2],
        values: Vec<f64>,
        solid: Vec<bool>,
    },
    /// A value for each cell between the axes' nodes, and not a number in a hole.
    Cells {
        axes: [Axis; 2],
        values: Vec<f64>,
    },
    /// Each corner has two coordinates and a value. Later triangles hide earlier ones.
    Triangles(Vec<[[f64; 3]; 3]>),
    Solid(Solid),
}

impl DrawingSurface {
    pub(super) fn coordinates(&self, axis: usize) -> Vec<f64> {
        match self {
            DrawingSurface::Grid { axes, .. } | DrawingSurface::Cells { axes, .. } => {
                vec![axes[axis].start, axes[axis].end]
            }
            DrawingSurface::Triangles(triangles) => triangles.iter().flatten().map(|corner| corner[axis]).collect(),
            DrawingSurface::Solid(solid) => solid.0.iter().flatten().map(|corner| corner[axis]).collect(),
        }
    }

    /// Those that show: the nodes within holes hold no part of the solution, and a solid hides its back.
    pub fn values(&self) -> Vec<f64> {
        match self {
            DrawingSurface::Grid { axes, values, solid } => {
                let row = axes[0].nodes;
                let first_corners = (0..solid.len()).filter(|&cell| solid[cell]).map(|cell| cell + cell / (row - 1));
                first_corners.flat_map(|first| [0, 1, row, row + 1].map(|offset| values[first + offset])).collect()
            }
            DrawingSurface::Cells { values, .. } => values.iter().copied().filter(|value| !value.is_nan()).collect(),
            DrawingSurface::Triangles(_) => self.coordinates(2),
            DrawingSurface::Solid(solid) => solid.visible_values(),
        }
    }

    /// The colour of the value in the middle of each pixel of a frame, row after row from the top.
    pub(super) fn colours(&self, frame: &Frame, levels: &Ruler) -> Vec<Colour> {
        let [width, height] = [frame.area.width, frame.area.height].map(|length| length as usize);
        let mut pixels = vec![f64::NAN; width * height];
        let locate = |axes: &[Axis; 2], pixel: usize| {
            let [across, down] = [pixel % width, pixel / width].map(|place| place as f64 + 0.5);
            let x = frame.x.range.start + across / frame.area.width * frame.x.length();
            [axes[0].locate(x), axes[1].locate(frame.y.range.end - down / frame.area.height * frame.y.length())]
        };
        match self {
            DrawingSurface::Cells { axes, values } => {
                for (index, pixel) in pixels.iter_mut().enumerate() {
                    let [(i, _), (j, _)] = locate(axes, index);
                    *pixel = values[j * axes[0].cells() + i];
                }
            }
            DrawingSurface::Grid { axes, values, solid } => {
                let row = axes[0].nodes;
                for (index, pixel) in pixels.iter_mut().enumerate() {
                    let [(i, a), (j, b)] = locate(axes, index);
                    let along = |j: usize| (1.0 - a) * values[j * row + i] + a * values[j * row + i + 1];
                    if solid[j * (row - 1) + i] {
                        *pixel = (1.0 - b) * along(j) + b * along(j + 1);
                    }
                }
            }
            DrawingSurface::Triangles(triangles) => {
                for triangle in triangles {
                    each_pixel(triangle.map(|[x, y, _]| [x, y]), frame, |pixel, weights| {
                        pixels[pixel] = (0..3).map(|corner| weights[corner] * triangle[corner][2]).sum();
                    });
                }
            }
            DrawingSurface::Solid(solid) => return solid.colours(frame, levels),
        }
        pixels.into_iter().map(|value| shade(levels.level(value))).collect()
    }
}

/// Visits each pixel of a frame whose middle is in a `triangle`, with the weights of the corners there.
fn each_pixel(triangle: [Position; 3], frame: &Frame, visit: impl FnMut(usize, [f64; 3])) {
    rasterise(triangle.map(|corner| frame.in_pixels(corner)), [frame.area.width, frame.area.height], visit);
}
