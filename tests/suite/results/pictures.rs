//! What `plot` draws, pixel by pixel.

use crate::commands::words;
use crate::support::*;
use ndarray::{Array2, s};
use std::path::Path;

type Pixel = [u8; 3];
const WHITE: Pixel = [255; 3];

pub fn pixels(path: &Path) -> Array2<Pixel> {
    let mut reader = png::Decoder::new(std::fs::File::open(path).unwrap()).read_info().unwrap();
    let mut bytes = vec![0; reader.output_buffer_size()];
    let frame = reader.next_frame(&mut bytes).unwrap();
    Array2::from_shape_vec((frame.height as usize, frame.width as usize), bytes.as_chunks().0.to_vec()).unwrap()
}

fn plot(job: &Job, flags: &str, name: &str) -> std::path::PathBuf {
    let run = job.command(&words(&format!("plot problem.h5 {flags} --output {name}")));
    assert_eq!((run.code, run.stderr.as_str()), (0, ""));
    job.path(name)
}

/// What lies within the first frame, whose top is the first long dark line.
fn framed(picture: &Array2<Pixel>) -> Array2<Pixel> {
    let is_dark = |row: usize, column: usize| picture[[row, column]] == [32; 3];
    let starts_line = |&((row, column), _): &((usize, usize), &Pixel)| {
        (0..60).all(|next| {
            is_dark(row, (column + next).min(picture.ncols() - 1))
                && is_dark((row + next).min(picture.nrows() - 1), column)
        })
    };
    let ((top, left), _) = picture.indexed_iter().find(starts_line).unwrap();
    let width = (left..).take_while(|&column| is_dark(top, column)).count();
    let height = (top..).take_while(|&row| is_dark(row, left)).count();
    picture.slice(s![top + 1..top + height - 1, left + 1..left + width - 1]).to_owned()
}

#[test]
fn a_jagged_curve_stays_within_its_values_and_has_smooth_edges() {
    let problem = "grid = { domain = [[0, 1]], nodes = 3 }\ntime = { end = 365, steps = 8760 }\noutput.probes = [[0]]\n\
        boundary.default.dirichlet = '8*sin(2*pi*t) + 10*sin(2*pi*t/365)'";
    let job = Job::new(problem);
    job.solve();
    let chart = framed(&pixels(&plot(&job, "--only outputs", "picture.png")));
    let coloured: Vec<_> = chart.indexed_iter().filter(|(_, [red, _, blue])| red != blue).collect();
    // The axis reaches beyond the values by 4% of their range.
    let margin = chart.nrows() as f64 * 0.04 / 1.08;
    for gap in [coloured[0].0.0, chart.nrows() - 1 - coloured[coloured.len() - 1].0.0] {
        assert!((gap as f64 - margin).abs() < 3.0, "{gap} {margin}");
    }
    assert!(coloured.iter().map(|(_, pixel)| pixel).collect::<std::collections::BTreeSet<_>>().len() > 30);
}

/// Its solution is z + t. The hole's centre is a quarter along y and z.
const BLOCK: &str = "grid = { x = [0, 1, 2, 3], y = [0, 0.5, 1.5, 4], z = [0, 0.25, 0.75, 1.9, 2] }\ntime = { end = 1, steps = 4 }\n\
    equation = { initial = 'z', source = 1 }\nboundary.default.dirichlet = 'z + t'\noutput.measures.loss.flux = 'z_min'\n\
    region = [{ box = [[0, 2], [0.5, 1.5], [0.25, 0.75]], wall.dirichlet = 'z + t' }]\ntitle = 'a < b & c'";

#[test]
fn a_slice_has_true_proportions_graded_nodes_and_blank_holes() {
    for settings in ["solver.method=rksm", "solver.method=stepping"] {
        let job = Job::new(BLOCK).sets(settings);
        job.solve();
        let [through, beside] =
            ["1", "3"].map(|x| framed(&pixels(&plot(&job, &format!("--x {x} --only field"), "slice.png"))));
        let (height, width) = through.dim();
        assert!(width.abs_diff(2 * height) <= 2, "{width} x {height}");
        let hole = [3 * height / 4, width / 4];
        assert!(through[hole] == WHITE && beside[hole] != WHITE);
        // Halfway up, the colour is the middle one of the scale.
        let middle = through[[height / 2, 3 * width / 4]];
        assert!(middle.iter().zip([33, 145, 140]).all(|(ours, theirs)| ours.abs_diff(theirs) < 5), "{middle:?}");
        job.command(&words("plot problem.h5 --y 5 --output none.png")).refused(2, &["--y", "outside"]);
    }
}

#[test]
fn svg_names_the_outputs_and_an_animation_has_a_frame_per_step() {
    let job = Job::new(BLOCK).sets("solver.method=rksm output.probes.Tip=[3,4,2]");
    job.solve();
    let text = std::fs::read_to_string(plot(&job, "--outputs loss", "picture.svg")).unwrap();
    assert!(
        text.contains(">loss<") && text.contains(">flux<") && !text.contains(">Tip<") && text.contains("a &#60; b")
    );
    let film = std::fs::File::open(plot(&job, "--only field", "film.gif")).unwrap();
    let frames: Vec<_> = gif::DecodeOptions::new().read_info(film).unwrap().into_iter().map(Result::unwrap).collect();
    let changes = |frame: &gif::Frame| frame.buffer.iter().filter(|&&index| Some(index) != frame.transparent).count();
    assert!(frames.len() == 5 && frames.iter().all(|frame| changes(frame) > 10_000));
    job.command(&words("plot problem.h5 --outputs los --output none.png")).refused(2, &["did you mean `loss`"]);
    job.command(&words("plot problem.h5 --frames 9 --output none.png")).refused(2, &["--frames", ".gif"]);
}

/// Its solution is x + t, from 0 to 3 at first, and there is a region in the middle.
const RAMP: &str = "grid = { domain = [[0, 3], [0, 3]], nodes = 4 }\ntime = { end = 120, steps = 120 }\n\
    equation = { initial = 'x', source = 1 }\nboundary.default.dirichlet = 'x + t'\noutput.probes.corner = [0, 0]\n\
    output.measures.gain.heat = 'all'\nregion = [{ box = [[1, 2], [1, 2]], diffusion = 1 }]";

#[test]
fn colours_follow_the_range_and_the_scale_and_outlines_can_go() {
    let job = Job::new(RAMP);
    job.solve();
    let field = |flags: &str| framed(&pixels(&plot(&job, &format!("--only field --time 0 {flags}"), "field.png")));
    // Where the colours reach the middle of Viridis, as an x.
    let middle = |flags: &str| {
        let picture = field(flags);
        3.0 * picture.row(10).iter().position(|pixel| pixel[1] >= 145).unwrap() as f64 / picture.ncols() as f64
    };
    for (flags, x) in
        [("", 1.5), ("--range -1,2", 0.5), ("--log --range 0.25,4", 1.0), ("--units u=C:K --range 274.15,277.15", 2.5)]
    {
        assert!((middle(flags) - x).abs() < 0.03, "{flags}: {}", middle(flags));
    }
    assert!(field("").iter().any(|pixel| pixel[2] > 190));
    // Neither an outline, nor a hole where there is no logarithm.
    assert!(field("--no-outlines --log --units u=K:C --range 1,2").iter().all(|&pixel| pixel == [68, 1, 84]));
}

#[test]
fn a_window_and_units_change_the_axes() {
    let job = Job::new(RAMP);
    job.solve();
    let flags = "--units t=s:min,x=m:mm,u=C:K,heat=J --window 1,1.5";
    let picture = std::fs::read_to_string(plot(&job, flags, "picture.svg")).unwrap();
    let has = |text: &str| picture.contains(&format!(">{text}<"));
    // The corner goes from 333.15 K to 363.15 K, and the heat, which is no temperature, from 540 to 810.
    for text in ["u (K) at t = 1.5 min", "x (mm)", "3000", "t (min)", "1.1", "335", "360", "heat (J)", "550", "800"] {
        assert!(has(text), "{text}");
    }
    assert!(!has("0.5") && !has("300") && !has("380"));

    for (flags, message) in [
        ("--range 2,1", "two numbers that rise"),
        ("--log --range 0,1", "above 0"),
        ("--log --units u=K:C", "no positive value"),
        ("--window 200,300", "from 0 to 120"),
        ("--units t=s:min --time 3", "from 0 to 2"),
        ("--units t=s:mm", "cannot be converted"),
        ("--units v=K", "`v` is unknown"),
    ] {
        job.command(&words(&format!("plot problem.h5 {flags} --output no.png"))).refused(2, &[message]);
    }
}

#[test]
fn a_curve_is_cut_off_at_its_range() {
    let job = Job::new("grid = { domain = [[0, 1]], nodes = 3 }\ntime.steady = true\nboundary.default.dirichlet = 'x'");
    job.solve();
    let picture = pixels(&plot(&job, "--only field --range 0.25,0.75", "curve.png"));
    let chart = framed(&picture);
    let is_blue = |pixel: &Pixel| pixel[2] > pixel[0].saturating_add(60);
    let columns = (0..chart.ncols()).filter(|&column| chart.column(column).iter().any(is_blue)).count();
    // The axis reaches beyond the range by 4% of it.
    assert!((columns as f64 / chart.ncols() as f64 - 0.54).abs() < 0.02, "{columns}");
    let [all, inside] = [&picture, &chart].map(|part| part.iter().filter(|pixel| is_blue(pixel)).count());
    assert!(all < inside + 10, "{all} {inside}");
}
