//! From a problem file to a checked [`Problem`].

mod body;
mod definitions;
mod document;
mod fields;
mod grid;
pub mod matrices;
mod mesh;
mod reader;
mod reduction;
mod settings;
mod tables;
mod time;

pub use body::{
    BalanceOutputs, BalancedWall, Convection, Equation, Geometry, HeatTerm, Initial, ListedFormula, OutputKind, Place,
    Quantity, Region, Running, Surface, Term, Wall,
};
pub use grid::axis::Axis;
pub use grid::{GridProblem, Shape};
pub use matrices::{MatrixFile, MatrixInitial, MatrixProblem, MeshFiles};
pub use mesh::{GroupName, MeshProblem, Selection};
pub use reduction::{ModelSize, Port};
pub use settings::{BasisKind, Method, Output, SolverSettings, Stop};
pub use time::Schedule;
pub use time::control::{Control, ControlledSwitch, Event};
pub use time::restart::{Restart, without_locks};

use crate::base::error::{Result, bad_input};
use crate::base::limits::PROBLEM_FILE_BYTES;
use crate::formula::{Coefficient, Interval, SPACE, UNKNOWN};
use reader::{Reader, Section};
use std::path::{Path, PathBuf};
use std::rc::Rc;

/// Norms square the data and their far smaller errors, which would underflow below this size.
const SMALLEST_DATA: f64 = 1e-100;
const EXAMPLES: &str = "`spacetime-hpc example` lists problems to start from";

#[derive(Clone)]
pub enum Model {
    Grid(Box<GridProblem>),
    Mesh(Box<MeshProblem>),
    Matrices(Box<MatrixProblem>),
}

impl Model {
    fn read(top: &mut Section, reader: &Reader, begin: f64) -> Result<Model> {
        let of_a_body = ["grid", "mesh", "equation", "boundary", "region"].into_iter().find(|name| top.has(name));
        let clash = |one: &str, other: &str| {
            bad_input!("[{one}] and [{other}] cannot stand together; keep one kind of problem")
        };
        match (top.has("matrices"), of_a_body) {
            (true, None) => Ok(Model::Matrices(Box::new(MatrixProblem::read(top, reader)?))),
            (true, Some(other)) => Err(clash("matrices", other)),
            (false, Some("grid")) if top.has("mesh") => Err(clash("grid", "mesh")),
            (false, Some("mesh")) => Ok(Model::Mesh(Box::new(MeshProblem::read(top, reader, begin)?))),
            (false, Some(_)) => Ok(Model::Grid(Box::new(GridProblem::read(top, reader, begin)?))),
            (false, None) => Err(bad_input!("there is no [grid], no [mesh] and no [matrices]; {EXAMPLES}")),
        }
    }

    fn grid(&self) -> Option<&GridProblem> {
        if let Model::Grid(grid) = self { Some(grid) } else { None }
    }

    /// The formulas whose term is wanted. The signals of matrices count as sources.
    pub(crate) fn formulas_of(&self, is_wanted: impl Fn(Term) -> bool) -> Vec<&Coefficient> {
        let listed = match self {
            Model::Grid(grid) => grid.equation.formulas(),
            Model::Mesh(mesh) => mesh.equation.formulas(),
            Model::Matrices(matrices) => return matrices.signals.iter().filter(|_| is_wanted(Term::Source)).collect(),
        };
        listed.into_iter().filter(|entry| is_wanted(entry.term)).map(|entry| entry.field).collect()
    }

    fn formulas_mut(&mut self, is_wanted: impl Fn(Term) -> bool) -> Vec<&mut Coefficient> {
        match self {
            Model::Grid(grid) => grid.equation.formulas_mut(is_wanted),
            Model::Mesh(mesh) => mesh.equation.formulas_mut(is_wanted),
            Model::Matrices(matrices) => matrices.signals.iter_mut().filter(|_| is_wanted(Term::Source)).collect(),
        }
    }

    pub(crate) fn exact(&self) -> Option<&Coefficient> {
        match self {
            Model::Grid(grid) => grid.equation.exact.as_ref(),
            Model::Mesh(mesh) => mesh.equation.exact.as_ref(),
            Model::Matrices(_) => None,
        }
    }

    /// Refuses data that are all so small that their squares vanish, which would pass for zero.
    fn check_scale(&self, schedule: &Schedule) -> Result<()> {
        let mut data = self.formulas_of(|term| !term.is_in_operator());
        match self {
            Model::Matrices(matrices) if !matches!(matrices.initial, MatrixInitial::Uniform(0.0)) => return Ok(()),
            // Its extent is not known yet.
            Model::Mesh(_) if data.iter().any(|datum| datum.formula.variables() & SPACE != 0) => data.clear(),
            _ => (),
        }
        let axes = self.grid().map_or(&[][..], |grid| &grid.axes);
        let times = Interval { low: schedule.begin(), high: schedule.end() };
        let region = [0, 1, 2, 3].map(|v| axes.get(v).map_or(times, |axis| Interval::hull(&[axis.start, axis.end])));
        let sizes = data.into_iter().map(|datum| (&datum.key, datum.formula.range_over(&region).magnitude()));
        match sizes.max_by(|a, b| a.1.total_cmp(&b.1)) {
            Some((key, size)) if size > 0.0 && size < SMALLEST_DATA => Err(bad_input!(
                "{key}: no data are larger than the limit of {SMALLEST_DATA:e}; rescale the problem's units"
            )),
            _ => Ok(()),
        }
    }
}

/// A problem whose keys and formulas have been checked.
#[derive(Clone)]
pub struct Problem {
    pub(crate) path: PathBuf,
    pub(crate) title: String,
    pub(crate) model: Model,
    pub(crate) schedule: Schedule,
    pub(crate) restart: Option<Restart>,
    /// The copies for the stages share it, and their formulas its switches.
    pub(crate) control: Rc<Control>,
    pub(crate) solver: SolverSettings,
    pub(crate) output: Output,
    /// Only `reduce` minds what is wrong with it.
    reduction: Result<reduction::ReductionSettings>,
    /// Those of the tables and the fields.
    data_files: Vec<PathBuf>,
    /// What may have been misread in those files.
    pub(crate) warnings: Vec<String>,
    /// The file's content with overrides and defaults filled in. The copies for the stages share it.
    effective: Rc<toml::Table>,
}

const SECTIONS: [&str; 15] = [
    "title",
    "parameters",
    "tables",
    "fields",
    "grid",
    "mesh",
    "equation",
    "boundary",
    "region",
    "matrices",
    "switches",
    "time",
    "solver",
    "output",
    "reduce",
];

impl Problem {
    /// Reads a problem file. Each override is `KEY=VALUE`, as for `--set`.
    pub fn load(path: impl AsRef<Path>, overrides: &[String]) -> Result<Problem> {
        Problem::parse(&Problem::text_of(path.as_ref())?, path, overrides)
    }

    pub(crate) fn text_of(path: &Path) -> Result<String> {
        crate::base::text::read(path, PROBLEM_FILE_BYTES).map_err(|error| error.within(path.display()))
    }

    /// Reads a problem from text. `path` names it, and is where its meshes and matrices are looked for.
    pub fn parse(text: &str, path: impl AsRef<Path>, overrides: &[String]) -> Result<Problem> {
        let path = path.as_ref();
        Problem::read(text, path, overrides).map_err(|error| error.within(path.display()))
    }

    fn read(text: &str, path: &Path, overrides: &[String]) -> Result<Problem> {
        let mut effective = document::parse(text, overrides)?;
        if effective.is_empty() {
            return Err(bad_input!("the file is empty; {EXAMPLES}"));
        }
        let mut top = Section::new("", &mut effective, &SECTIONS)?;
        let title = top.or("title", "").text()?;
        let reader = Reader::new(&top, path.parent().unwrap_or(Path::new("")))?;
        let restart = Restart::read(&top, &reader)?;
        let schedule = Schedule::read(&mut top, &reader, restart.as_ref().map_or(0.0, |restart| restart.time))?;
        let mut model = Model::read(&mut top, &reader, schedule.begin())?;
        if schedule.stages[0].exact_start && model.exact().is_none() {
            return Err(bad_input!("time.start: \"exact\" needs equation.exact; give it, or use \"auto\""));
        }
        let solver = SolverSettings::read(&mut top, &reader)?;
        let output = Output::read(&mut top, &reader, path, &schedule, &mut model)?;
        if restart.is_none() {
            model.check_scale(&schedule)?;
        }
        let is_row_of_c = |name: &str| name.strip_prefix('y').is_some_and(|number| number.parse::<usize>().is_ok());
        let is_output = |name: &str| match model {
            Model::Matrices(_) => is_row_of_c(name) && !reader.scope.parameters.contains_key(name),
            _ => output.quantities[..output.shown].iter().any(|quantity| quantity.name == name),
        };
        let control = Rc::new(Control::read(&top, &reader, is_output, schedule.steady)?);
        let reduction = reduction::ReductionSettings::read(&top, &reader);
        let Reader { data_files, warnings, .. } = reader;
        let (path, effective) = (path.to_owned(), Rc::new(effective));
        Ok(Problem {
            path,
            title,
            model,
            schedule,
            restart,
            control,
            solver,
            output,
            reduction,
            data_files,
            warnings,
            effective,
        })
    }

    /// The problem as TOML, with overrides and defaults filled in.
    pub fn effective_toml(&self) -> String {
        self.effective.to_string()
    }

    pub(crate) fn effective(&self) -> &toml::Table {
        &self.effective
    }

    /// The first formula that makes the problem nonlinear, or its operator depend on time.
    pub(crate) fn varying(&self) -> Option<&Coefficient> {
        let [operator, load] = [Term::is_in_operator, Term::is_in_load].map(|terms| self.model.formulas_of(terms));
        let nonlinear = operator.iter().chain(&load).find(|each| each.formula.uses(UNKNOWN));
        nonlinear.or_else(|| operator.iter().find(|coefficient| coefficient.varies())).copied()
    }

    /// Whether switches or `time.until` may act.
    pub(crate) fn has_events(&self) -> bool {
        self.control.has_events()
    }

    /// The files that the problem is read from.
    pub(crate) fn inputs(&self) -> Vec<&Path> {
        let mut paths = vec![self.path.as_path()];
        paths.extend(self.data_files.iter().map(PathBuf::as_path));
        paths.extend(self.mesh().map(|mesh| mesh.source.path.as_path()));
        if let Model::Matrices(matrices) = &self.model {
            paths.extend(matrices.files().map(|file| file.path.as_path()));
        }
        paths
    }

    pub(crate) fn grid(&self) -> Option<&GridProblem> {
        self.model.grid()
    }

    pub(crate) fn mesh(&self) -> Option<&MeshProblem> {
        if let Model::Mesh(mesh) = &self.model { Some(mesh) } else { None }
    }

    /// Whether it has walls and regions, as all but matrices do.
    pub(crate) fn has_body(&self) -> bool {
        !matches!(self.model, Model::Matrices(_))
    }

    pub(crate) fn mesh_files(&self) -> Option<&MeshFiles> {
        if let Model::Matrices(matrices) = &self.model { matrices.mesh.as_ref() } else { None }
    }
}
