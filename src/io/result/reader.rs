//! Reading a result file back, with every shape checked before it is trusted.

use super::version::NEWEST_FORMAT;
use crate::base::error::{Error, Result, bad_input};
use crate::base::limits;
use crate::base::parallel::Comm;
use crate::base::parallel::memory::has_room_to_read;
use crate::base::text::{excerpt, printable};
use crate::io::mpi_io::slab;
use crate::io::without_locks;
use crate::numerics::time::Stage;
use crate::problem::Schedule;
use crate::solution::StepField;
use crate::space::Layout;
use hdf5::types::VarLenUnicode;
use hdf5::{Dataset, File};
use ndarray::Array2;
use std::ops::Range;
use std::path::{Path, PathBuf};

/// A stored result.
pub struct ResultFile {
    path: PathBuf,
    file: File,
    config: String,
    report: String,
    pub(crate) time: Schedule,
    /// With all the planes.
    pub(crate) layout: Layout,
}

impl ResultFile {
    /// Opens a result, and refuses a file that is damaged, foreign, or from a newer version.
    pub fn open(path: impl AsRef<Path>) -> Result<ResultFile> {
        let path = path.as_ref();
        let refusal = |why: String| bad_input!("{}: {why}", path.display());
        match std::fs::metadata(path) {
            Ok(details) if details.is_file() => (),
            Ok(_) => return Err(refusal("is not a regular file; name a result of spacetime-hpc".into())),
            Err(error) => return Err(refusal(format!("cannot be read ({error}); check the path"))),
        }
        std::fs::File::open(path)
            .map_err(|error| refusal(format!("cannot be read ({error}); check its permissions")))?;
        let file = without_locks().open(path).map_err(|error| {
            let cause = error.to_string();
            refusal(if ["unable to lock", "already open"].iter().any(|words| cause.contains(words)) {
                format!(
                    "is locked ({cause}); close it in the program that has it open, or set HDF5_USE_FILE_LOCKING=FALSE"
                )
            } else {
                format!("is damaged, or is not an HDF5 file ({cause}); copy it again, or solve again")
            })
        })?;
        let version = file.attr("format_version").and_then(|attribute| attribute.read_scalar::<i64>());
        let version = match version {
            Ok(known @ 1..=NEWEST_FORMAT) => known,
            Ok(newer) if newer > NEWEST_FORMAT => {
                return Err(refusal(format!(
                    "has format_version {newer}, newer than the {NEWEST_FORMAT} that this program reads; upgrade spacetime-hpc"
                )));
            }
            _ => return Err(refusal("is not a result of spacetime-hpc: it has no valid format_version".into())),
        };
        // The rest is read through the methods below.
        let (time, layout) = (Schedule::steady(0.0), Layout::of_rows(0, 0..0));
        let mut result = ResultFile { path: path.into(), file, config: "".into(), report: "".into(), time, layout };
        result.config = result.text("config")?;
        result.report = result.text("report")?;
        result.time = result.schedule()?;
        result.layout = result.read_layout(version)?;
        Ok(result)
    }

    /// The effective problem file, as TOML.
    pub fn config(&self) -> &str {
        &self.config
    }

    /// The report, as JSON.
    pub fn report_json(&self) -> &str {
        &self.report
    }

    /// What to tell whoever takes values from a run that missed its tolerance.
    pub(crate) fn unconverged_warning(&self) -> Option<String> {
        let report: serde_json::Value = serde_json::from_str(&self.report).ok()?;
        let cause = report["shortfall"].as_str().map(|word| format!(" ({})", excerpt(word))).unwrap_or_default();
        let name = printable(&self.path.to_string_lossy());
        let risk = "so its values may be far off; solve it to the end first";
        (report["converged"] == false).then(|| format!("{name} is from a run that did not converge{cause}, {risk}"))
    }

    /// The number of time steps; fields exist for `0..=steps`.
    pub fn steps(&self) -> usize {
        self.time.steps()
    }

    /// The field at a step, x fastest: from the factors, or from a snapshot that kept every node.
    pub fn field(&self, step: usize) -> Result<Vec<f64>> {
        self.field_on(&self.layout, step)
    }

    /// The same on the own nodes of a `layout` that splits its nodes.
    pub(crate) fn field_on(&self, layout: &Layout, step: usize) -> Result<Vec<f64>> {
        let last = self.steps();
        if step > last {
            return Err(bad_input!("{}: there is no step {step}; the last is {last}", self.path.display()));
        }
        self.admit(layout.own_region().iter().map(|range| range.len() as f64).product())?;
        let snapshots = self.snapshots()?.filter(|snapshots| snapshots.stride == 1 && !self.has_factors());
        match snapshots.and_then(|snapshots| snapshots.steps.iter().position(|&stored| stored == step)) {
            Some(index) => self.snapshot(index, &layout.own_region()),
            None => {
                let factors = self.space_factors(layout)?;
                let field: StepField = factors.field(&self.time_factor(step..step + 1)?);
                Ok(field.values(layout, &layout.own_region(), [1; 3]))
            }
        }
    }

    /// The probes or `C u` at a step; empty if there are none.
    pub fn outputs(&self, step: usize) -> Result<Vec<f64>> {
        Ok(self.output_rows(step..step + 1)?.into_iter().collect())
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// With this rank's even share of the planes.
    pub(crate) fn own_part(&self, comm: &Comm) -> Layout {
        Layout { planes: comm.share(self.layout.planes.len()), ..self.layout.clone() }
    }

    pub(crate) fn damaged(&self, what: impl std::fmt::Display) -> Error {
        bad_input!("{}: the file is damaged: {what}; copy it again, or solve again", self.path.display())
    }

    pub(crate) fn shape(&self, name: &str) -> Option<Vec<usize>> {
        Some(self.file.dataset(name).ok()?.shape())
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.file.dataset(name).is_ok()
    }

    pub(crate) fn has_factors(&self) -> bool {
        self.file.link_exists("solution")
    }

    pub(crate) fn admit(&self, values: f64) -> Result<()> {
        let name = self.path.display();
        let refusal = || bad_input!("{name}: {values:e} values do not fit in memory; use more ranks, or a stride");
        has_room_to_read(values).then_some(()).ok_or_else(refusal)
    }

    pub(crate) fn text(&self, name: &str) -> Result<String> {
        let attribute = self.file.attr(name).map_err(|_| self.damaged(format!("the attribute `{name}` is missing")))?;
        let not_text = |_| self.damaged(format!("the attribute `{name}` is not text"));
        let text = attribute.read_scalar::<VarLenUnicode>().map_err(not_text)?;
        Ok(String::from_utf8_lossy(text.as_bytes()).into_owned())
    }

    /// A dataset with these lengths; `None` takes any but 0.
    pub(crate) fn dataset(&self, name: &str, expected: &[Option<usize>]) -> Result<(Dataset, Vec<usize>)> {
        let dataset = self.file.dataset(name).map_err(|_| self.damaged(format!("/{name} is missing")))?;
        let shape = dataset.shape();
        let fits = shape.len() == expected.len()
            && shape.iter().zip(expected).all(|(&length, wanted)| length == wanted.unwrap_or(length.max(1)));
        if fits {
            Ok((dataset, shape))
        } else {
            Err(self.damaged(format!("/{name} has the shape {shape:?}, which does not fit the rest")))
        }
    }

    pub(crate) fn read(&self, dataset: &Dataset, slab: &[Range<usize>]) -> Result<Vec<f64>> {
        self.admit(slab.iter().map(|range| range.len() as f64).product())?;
        slab::read(dataset, slab).map_err(|error| self.damaged(format!("{} cannot be read ({error})", dataset.name())))
    }

    /// Some rows of a dataset, which must be finite, with its other axes flattened.
    pub(crate) fn finite_rows(
        &self,
        name: &str,
        expected: &[Option<usize>],
        rows: Option<Range<usize>>,
    ) -> Result<Array2<f64>> {
        let (dataset, shape) = self.dataset(name, expected)?;
        let mut slab: Vec<Range<usize>> = shape.iter().map(|&length| 0..length).collect();
        slab[0] = rows.unwrap_or(0..shape[0]);
        let values = self.read(&dataset, &slab)?;
        if !values.iter().all(|value| value.is_finite()) {
            return Err(self.damaged(format!("/{name} holds values that are not finite")));
        }
        Ok(Array2::from_shape_vec((slab[0].len(), shape[1..].iter().product()), values).expect("C order"))
    }

    fn schedule(&self) -> Result<Schedule> {
        let steps = self.dataset("time", &[None])?.1[0] - 1;
        let at = |step: usize| self.finite_rows("time", &[None], Some(step..step + 1)).map(|value| value[[0, 0]]);
        if steps == 0 {
            return Ok(Schedule::steady(at(0)?));
        }
        let mut bounds = vec![0, steps];
        if self.has("stages/last_step") {
            bounds.splice(1.., self.finite_rows("stages/last_step", &[None], None)?.iter().map(|&step| step as usize));
        }
        let not_rising = || self.damaged("/time is not a rising list");
        if steps > limits::STEPS || bounds.last() != Some(&steps) || !bounds.is_sorted_by(|a, b| a < b) {
            return Err(not_rising());
        }
        let stage = |pair: &[usize]| {
            let stage = Stage::plain(at(pair[0])?, at(pair[1])?, pair[1] - pair[0]);
            if stage.begin < stage.end { Ok(stage) } else { Err(not_rising()) }
        };
        Ok(Schedule::of(bounds.windows(2).map(stage).collect::<Result<_>>()?))
    }
}
