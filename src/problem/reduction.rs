//! The section `[reduce]`, and the problem whose only data are the inputs that it names.

use super::grid::WALL_NAMES;
use super::reader::{Entry, Reader, Section, position_of, suggestion};
use super::{Equation, Initial, MatrixInitial, Model, Problem, Surface, Term, Wall};
use crate::base::error::{Result, bad_input};
use crate::base::limits::{MODEL_INPUTS, MODEL_ORDER};
use crate::base::text::excerpt;
use crate::formula::{Coefficient, Formula, Scope, TIME, UNKNOWN, parse_in};

/// Below the error of most meshes, and of the materials' data.
const USUAL_TOLERANCE: f64 = 1e-4;

#[derive(Clone)]
pub struct ReductionSettings {
    inputs: Option<Entry>,
    pub size: ModelSize,
    /// The highest angular frequency that matters, if the file says.
    frequency: Option<f64>,
}

#[derive(Clone, Copy)]
pub enum ModelSize {
    Tolerance(f64),
    Order(usize),
}

/// An input of a model.
#[derive(Clone)]
pub struct Port {
    pub name: String,
    /// Whether it is a power or a flux, and not a temperature or a signal of matrices.
    pub is_flow: bool,
}

impl ReductionSettings {
    pub(super) fn read(top: &Section, reader: &Reader) -> Result<ReductionSettings> {
        let mut settings =
            ReductionSettings { inputs: None, size: ModelSize::Tolerance(USUAL_TOLERANCE), frequency: None };
        let Some(mut entry) = top.take("reduce") else { return Ok(settings) };
        let section = entry.table(&["inputs", "tolerance", "order", "frequency"])?;
        settings.size = match (section.take("tolerance"), section.take("order")) {
            (_, Some(order)) => ModelSize::Order(reader.count(&order, 1, MODEL_ORDER)?),
            (Some(entry), _) => match reader.positive(&entry)? {
                tolerance if tolerance < 1.0 => ModelSize::Tolerance(tolerance),
                _ => return Err(entry.expected("a relative tolerance below 1, such as 1e-4")),
            },
            _ => settings.size,
        };
        let frequency = section.optional("frequency", |entry| reader.positive(entry))?;
        Ok(ReductionSettings { inputs: section.take("inputs"), frequency, ..settings })
    }
}

/// 1 at the time `index`, and 0 at all other whole times.
fn unit(index: usize) -> Formula {
    parse_in(&format!("max(0, 1 - abs(t - {index}))"), 1 << TIME, &Scope::default()).expect("a formula in t")
}

/// What an input may stand for.
enum Candidate {
    Signal(usize),
    Power(usize),
    Walls(Vec<Surface>),
}

impl Problem {
    pub(crate) fn reduction(&self) -> Result<&ReductionSettings> {
        self.reduction.as_ref().map_err(Clone::clone)
    }

    /// The highest angular frequency that a model of it must follow.
    pub(crate) fn highest_frequency(&self) -> Result<f64> {
        let shortest = self.schedule.stages.iter().map(|stage| stage.tau()).fold(f64::INFINITY, f64::min);
        let of_steps = (!self.schedule.steady).then_some(std::f64::consts::PI / shortest);
        self.reduction()?.frequency.or(of_steps).ok_or_else(|| {
            bad_input!("reduce.frequency is missing, and a steady run has no steps to take it from; give the highest angular frequency that matters")
        })
    }

    /// The problem from `u = 0` in which input `j` is 1 at the time `j`, and all other data are 0.
    pub(crate) fn with_unit_inputs(&self) -> Result<(Problem, Vec<Port>)> {
        if let Some(field) = self.varying() {
            let (variable, cure) = match field.formula.uses(UNKNOWN) {
                true => ("u", "write it for a working point, a loss in proportion to u as `reaction` or `robin`"),
                false => ("t", "give it one value"),
            };
            return Err(bad_input!(
                "{} uses {variable}, but a reduced model is linear and constant; {cure}",
                field.key
            ));
        }
        let mut candidates = self.candidates();
        let names = || candidates.iter().map(|(name, ..)| name.as_str());
        let chosen: Vec<usize> = match &self.reduction()?.inputs {
            None => (0..candidates.len()).filter(|&index| candidates[index].2).collect(),
            Some(list) => {
                let find = |entry: &Entry| {
                    let name = entry.text()?;
                    position_of(&name, names()).ok_or_else(|| {
                        let listed: Vec<String> = names().take(12).map(excerpt).collect();
                        let cure = suggestion(&name, names(), &format!("use names such as {}", listed.join(", ")));
                        entry.error(format!("no region, wall or signal is named `{}`; {cure}", excerpt(&name)))
                    })
                };
                list.items().iter().map(find).collect::<Result<_>>()?
            }
        };
        if chosen.is_empty() {
            let cure = if self.has_body() {
                "give a region a `name` and a `power`, or list regions and walls, as in reduce.inputs = [\"die\", \"z_max\"]"
            } else {
                "give matrices.input and matrices.signals"
            };
            return Err(bad_input!("reduce.inputs: there is no input; {cure}"));
        }
        if chosen.len() > MODEL_INPUTS {
            return Err(bad_input!(
                "reduce.inputs: {} are above the limit of {MODEL_INPUTS}; list fewer",
                chosen.len()
            ));
        }
        if let Some(twice) = (1..chosen.len()).find(|&index| chosen[..index].contains(&chosen[index])) {
            return Err(bad_input!(
                "reduce.inputs: `{}` stands twice; list it once",
                excerpt(&candidates[chosen[twice]].0)
            ));
        }

        let mut problem = Problem { restart: None, ..self.clone() };
        let data = problem.model.formulas_mut(|term: Term| !term.is_in_operator());
        data.into_iter().for_each(|datum| datum.formula = Formula::constant(0.0));
        let mut ports = Vec::new();
        for (index, &place) in chosen.iter().enumerate() {
            let (name, candidate, _) = &mut candidates[place];
            let is_flow = match (&mut problem.model, &*candidate) {
                (Model::Grid(grid), _) => grid.equation.add_input(candidate, index),
                (Model::Mesh(mesh), _) => mesh.equation.add_input(candidate, index),
                (Model::Matrices(matrices), Candidate::Signal(signal)) => {
                    (matrices.signals[*signal].formula, matrices.initial) = (unit(index), MatrixInitial::Uniform(0.0));
                    false
                }
                (Model::Matrices(_), _) => unreachable!("matrices have only signals"),
            };
            ports.push(Port { name: std::mem::take(name), is_flow });
        }
        Ok((problem, ports))
    }

    /// Each with its name, and whether it is an input unless the file lists others.
    fn candidates(&self) -> Vec<(String, Candidate, bool)> {
        let entries = self.effective.get("region").and_then(toml::Value::as_array).into_iter().flatten();
        let text = |name: &toml::Value| name.as_str().map_or_else(|| name.to_string(), str::to_owned);
        let regions: Vec<Option<String>> = entries.map(|entry| entry.get("name").map(text)).collect();
        let wall = |name: &str, indices: Vec<usize>| {
            let surfaces = indices.into_iter().map(|index| Surface::Wall(index as u16)).collect();
            (name.to_owned(), Candidate::Walls(surfaces), false)
        };
        match &self.model {
            Model::Matrices(matrices) => (0..matrices.signals.len())
                .map(|index| (format!("w{}", index + 1), Candidate::Signal(index), true))
                .collect(),
            Model::Grid(grid) => {
                let walls = &grid.equation.walls;
                let is_open = |&index: &usize| walls[index].value().key != format!("boundary.{}", WALL_NAMES[index]);
                let is_default = |&index: &usize| walls[index].value().key.starts_with("boundary.default");
                let named = (0..walls.len()).filter(is_open).map(|index| wall(WALL_NAMES[index], vec![index]));
                let default = wall("default", (0..walls.len()).filter(is_default).collect());
                grid.equation.named_regions(regions).chain(named).chain([default]).collect()
            }
            Model::Mesh(mesh) => {
                let names = ["default"].into_iter().chain(mesh.boundary.iter().map(|group| group.word.as_str()));
                let walls =
                    names.enumerate().filter(|(index, _)| !mesh.contacts.contains(&Surface::Wall(*index as u16)));
                mesh.equation.named_regions(regions).chain(walls.map(|(index, name)| wall(name, vec![index]))).collect()
            }
        }
    }
}

impl<S> Equation<S> {
    fn named_regions(&self, names: Vec<Option<String>>) -> impl Iterator<Item = (String, Candidate, bool)> {
        names.into_iter().zip(self.regions.iter().enumerate()).filter_map(|(name, (index, region))| {
            let candidate = match (&region.power, &region.wall) {
                (None, Some(_)) => Candidate::Walls(vec![Surface::Region(index as u16)]),
                _ => Candidate::Power(index),
            };
            Some((name?, candidate, region.power.is_some()))
        })
    }

    /// Makes a `candidate` the input with this `index`. Returns whether it is a flow of heat.
    fn add_input(&mut self, candidate: &Candidate, index: usize) -> bool {
        self.initial = Initial::Given(Coefficient { key: "equation.initial".into(), formula: Formula::constant(0.0) });
        self.regions.iter_mut().for_each(|region| region.initial = None);
        match candidate {
            Candidate::Signal(_) => unreachable!("only matrices have signals"),
            Candidate::Power(region) => {
                let region = &mut self.regions[*region];
                region.power = Some(Coefficient { key: format!("{}.power", region.key), formula: unit(index) });
                true
            }
            Candidate::Walls(surfaces) => surfaces.iter().fold(false, |_, &surface| {
                let wall = match surface {
                    Surface::Wall(wall) => &mut self.walls[usize::from(wall)],
                    Surface::Region(region) => self.regions[usize::from(region)].wall.as_mut().expect("it has a wall"),
                };
                let is_flow = matches!(wall, Wall::Neumann(_));
                let (Wall::Dirichlet(value) | Wall::Neumann(value) | Wall::Robin { ambient: value, .. }) = wall;
                value.formula = value.formula.binary(crate::formula::Binary::Add, &unit(index));
                is_flow
            }),
        }
    }
}
