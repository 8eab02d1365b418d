//! The sections `[grid]`, `[equation]` and `[boundary]`.

use super::reader::{Entry, Reader, Section};
use super::{Axis, Field};
use crate::error::Result;
use crate::formula::{TIME, VARIABLE_NAMES, Variables};
use crate::limits::NODES_PER_AXIS;

/// Wall `2 a` is the lower end of axis `a`, and wall `2 a + 1` the upper.
pub const WALL_NAMES: [&str; 6] = ["x_min", "x_max", "y_min", "y_max", "z_min", "z_max"];

#[derive(Clone)]
pub enum Wall {
    Dirichlet(Field),
    Neumann(Field),
    Robin { coefficient: Field, ambient: Field },
}

impl Wall {
    /// The part that may vary in time.
    pub fn value(&self) -> &Field {
        match self {
            Wall::Dirichlet(value) | Wall::Neumann(value) | Wall::Robin { ambient: value, .. } => value,
        }
    }

    pub fn is_dirichlet(&self) -> bool {
        matches!(self, Wall::Dirichlet(_))
    }
}

pub enum Initial {
    Given(Field),
    /// The steady state of this source and the walls of `t = 0`.
    Steady(Field),
}

/// `capacity u_t - div(diffusion grad u) + wind . grad u + reaction u = source` on a box.
pub struct GridProblem {
    pub axes: Vec<Axis>,
    pub capacity: Field,
    pub diffusion: Vec<Field>,
    pub wind: Vec<Field>,
    pub reaction: Field,
    pub source: Field,
    pub initial: Initial,
    pub exact: Option<Field>,
    /// Two per axis, in the order of [`WALL_NAMES`].
    pub walls: Vec<Wall>,
}

impl GridProblem {
    pub(super) fn read(top: &mut Section, reader: &Reader) -> Result<GridProblem> {
        let axes = read_axes(&top.section("grid", &["domain", "nodes"])?, reader)?;
        let space: Variables = (1 << axes.len()) - 1;
        let space_time = space | 1 << TIME;
        let walls = read_walls(top, reader, &axes, space)?;

        let mut equation =
            top.section("equation", &["capacity", "diffusion", "wind", "reaction", "source", "initial", "exact"])?;
        let per_axis = |entry: Entry| {
            entry.per_axis(axes.len())?.iter().map(|item| reader.field(item, space)).collect::<Result<Vec<_>>>()
        };
        let wind = equation.or("wind", vec![0; axes.len()]);
        if wind.list().is_none() && axes.len() > 1 && !reader.field(&wind, space)?.formula.is_zero() {
            return Err(wind.expected("a list with one formula per axis"));
        }
        let mut initial = equation.or("initial", 0);
        Ok(GridProblem {
            capacity: reader.field(&equation.or("capacity", 1), space)?,
            diffusion: per_axis(equation.or("diffusion", 1))?,
            wind: per_axis(wind)?,
            reaction: reader.field(&equation.or("reaction", 0), space)?,
            source: reader.field(&equation.or("source", 0), space_time)?,
            initial: match initial.value.is_table() {
                true => Initial::Steady(
                    reader.field(&initial.table(&["steady"])?.required("steady", "1")?, space_time)?.with(TIME, 0.0),
                ),
                false => Initial::Given(reader.field(&initial, space_time)?.with(TIME, 0.0)),
            },
            exact: equation.take("exact").map(|entry| reader.field(&entry, space_time)).transpose()?,
            axes,
            walls,
        })
    }
}

fn read_axes(grid: &Section, reader: &Reader) -> Result<Vec<Axis>> {
    let domain = grid.required("domain", "[[0, 1], [0, 1]]")?;
    let intervals =
        domain.list().filter(|list| (1..=3).contains(&list.len()) && list.iter().all(|item| item.value.is_array()));
    let intervals =
        intervals.ok_or_else(|| domain.expected("one to three intervals, as in [[0, 1]] or [[0, 1], [0, 2]]"))?;
    let counts = grid.required("nodes", "64")?.per_axis(intervals.len())?;
    let axis = |(interval, count): (&Entry, &Entry)| {
        let [start, end] = &interval.items()[..] else {
            return Err(interval.expected("two ends (is there a decimal comma?)"));
        };
        let axis = Axis::uniform(reader.number(start)?, reader.number(end)?, reader.count(count, 2, NODES_PER_AXIS)?);
        if axis.end <= axis.start {
            return Err(interval.expected("the lower end first, and a greater one after it"));
        }
        if !axis.spacing().powi(2).is_normal() || axis.spacing() < 1e-14 * axis.start.abs().max(axis.end.abs()) {
            return Err(interval.error("double precision cannot resolve this spacing; shift or rescale the axis"));
        }
        Ok(axis)
    };
    intervals.iter().zip(&counts).map(axis).collect()
}

fn read_walls(top: &mut Section, reader: &Reader, axes: &[Axis], space: Variables) -> Result<Vec<Wall>> {
    let mut boundary = top.section("boundary", &[&WALL_NAMES[..], &["default"]].concat())?;
    let (present, absent) = WALL_NAMES.split_at(2 * axes.len());
    if let Some((name, entry)) = absent.iter().find_map(|name| Some((name, boundary.take(name)?))) {
        return Err(entry.error(format!(
            "the grid has no {} axis; remove this wall, or add an interval to grid.domain",
            &name[..1]
        )));
    }
    let default = boundary.or("default", toml::Table::from_iter([("dirichlet".to_owned(), 0.into())]));
    let default = read_wall(default, reader, space)?;
    let wall =
        |name: &&str| boundary.take(name).map_or_else(|| Ok(default.clone()), |entry| read_wall(entry, reader, space));
    let walls: Vec<Wall> = present.iter().map(wall).collect::<Result<_>>()?;
    match (0..axes.len())
        .find(|&a| axes[a].nodes == 2 && walls[2 * a].is_dirichlet() && walls[2 * a + 1].is_dirichlet())
    {
        Some(axis) => Err(crate::error::bad_input!(
            "grid.nodes: 2 nodes between Dirichlet walls leave no unknown along {}; use 3 or more",
            VARIABLE_NAMES[axis]
        )),
        None => Ok(walls),
    }
}

fn read_wall(mut entry: Entry, reader: &Reader, space: Variables) -> Result<Wall> {
    let space_time = space | 1 << TIME;
    let ambiguous = entry.expected("exactly one of dirichlet, neumann and robin, as in { dirichlet = 0 }");
    let kinds = entry.table(&["dirichlet", "neumann", "robin"])?;
    match (kinds.take("dirichlet"), kinds.take("neumann"), kinds.take("robin")) {
        (Some(value), None, None) => Ok(Wall::Dirichlet(reader.field(&value, space_time)?)),
        (None, Some(value), None) => Ok(Wall::Neumann(reader.field(&value, space_time)?)),
        (None, None, Some(mut robin)) => {
            let mut robin = robin.table(&["coefficient", "ambient"])?;
            let coefficient = reader.field(&robin.required("coefficient", "10")?, space)?;
            Ok(Wall::Robin { coefficient, ambient: reader.field(&robin.or("ambient", 0), space_time)? })
        }
        _ => Err(ambiguous),
    }
}
