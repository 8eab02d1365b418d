//! The colours of pictures. All can be told apart by colour-blind readers.

use super::canvas::Colour;

pub const WHITE: Colour = [255; 3];
pub const INK: Colour = [32; 3];
pub const GREY: Colour = [136; 3];
pub const FAINT: Colour = [228; 3];

/// Okabe and Ito's palette.
pub const CURVES: [Colour; 7] =
    [[0, 114, 178], [213, 94, 0], [0, 158, 115], [204, 121, 167], [230, 159, 0], [86, 180, 233], [0, 0, 0]];

/// Viridis, at equal distances.
const SCALE: [Colour; 9] = [
    [68, 1, 84],
    [71, 45, 123],
    [59, 82, 139],
    [44, 114, 142],
    [33, 145, 140],
    [40, 174, 128],
    [94, 201, 98],
    [173, 220, 48],
    [253, 231, 37],
];
/// Too many for the eye to see steps, and few enough to leave a GIF's palette room for the rest.
const SHADES: usize = 160;
const GREYS: usize = 32;
const TINTS: usize = 8;

/// `under` with a part of it covered by `over`.
pub fn blend(under: Colour, over: Colour, part: f64) -> Colour {
    [0, 1, 2].map(|c| (f64::from(under[c]) * (1.0 - part) + f64::from(over[c]) * part).round() as u8)
}

/// The colour of a level from 0 to 1; white if it is not a number.
pub fn shade(level: f64) -> Colour {
    if level.is_nan() {
        return WHITE;
    }
    let steps = (SHADES - 1) as f64;
    let position = (level.clamp(0.0, 1.0) * steps).round() / steps * (SCALE.len() - 1) as f64;
    let below = (position as usize).min(SCALE.len() - 2);
    blend(SCALE[below], SCALE[below + 1], position - below as f64)
}

/// Fewer than 256 colours, among which each that a picture uses has a near one.
pub fn palette() -> Vec<Colour> {
    let parts = |count: usize| (0..count).map(move |index| index as f64 / (count - 1) as f64);
    let greys = parts(GREYS).map(|part| blend(WHITE, [0; 3], part));
    let tints = CURVES.into_iter().flat_map(|colour| parts(TINTS).map(move |part| blend(WHITE, colour, part)));
    parts(SHADES).map(shade).chain(greys).chain(tints).collect()
}
