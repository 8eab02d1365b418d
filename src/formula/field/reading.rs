//! Fields in formulas. One at cells is read at the centre of the cell that is being assembled, and not at the point
//! where the rest of the formula is taken: on a face between two materials it would have two values.

use super::array::range_of;
use super::{Centring, Field};
use crate::formula::{Argument, Between, Formula, Interval, Node, Outside, Table, UNKNOWN};
use rustc_hash::FxHashMap;
use std::rc::Rc;

/// A field as a formula has it.
#[derive(Clone)]
pub struct Reading {
    field: Rc<Field>,
    pinned: Option<Rc<Pinned>>,
}

/// The values of a field at some points, each from the centre of that point's cell.
struct Pinned {
    values: FxHashMap<[u64; 3], f64>,
    /// A centre at which it has no value, if there is one.
    gap: Option<[f64; 3]>,
    range: Interval,
}

/// A field is read once, and equals only itself.
impl PartialEq for Reading {
    fn eq(&self, other: &Reading) -> bool {
        let pinned = |reading: &Reading| reading.pinned.as_ref().map(Rc::as_ptr);
        Rc::ptr_eq(&self.field, &other.field) && pinned(self) == pinned(other)
    }
}

impl std::fmt::Debug for Reading {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(&self.field.label)
    }
}

impl Reading {
    pub fn is_at_cells(&self) -> bool {
        self.field.centring == Centring::Cells
    }

    pub fn at(&self, point: [f64; 3]) -> f64 {
        let pinned = self.pinned.as_ref().and_then(|pinned| pinned.values.get(&point.map(f64::to_bits)));
        pinned.copied().unwrap_or_else(|| self.field.at(point))
    }

    pub fn fill(&self, coordinates: [Argument; 3], out: &mut [f64]) {
        match self.pinned {
            Some(_) => {
                (0..).zip(out).for_each(|(index, value)| *value = self.at(coordinates.map(|along| along.at(index))))
            }
            None => self.field.fill(coordinates, out),
        }
    }

    pub fn bounds(&self, region: [Interval; 3]) -> Interval {
        match &self.pinned {
            Some(pinned) if region.iter().any(|range| range.width() > 0.0) => pinned.range,
            Some(_) => Interval::hull(&[self.at(region.map(|range| range.low))]),
            None => self.field.bounds(region),
        }
    }

    pub fn complaint(&self, point: [f64; 3]) -> Option<String> {
        let place = self.pinned.as_ref().and_then(|pinned| pinned.gap).unwrap_or(point);
        (!self.at(point).is_finite()).then(|| self.field.complaint(place))
    }

    /// As with a table, what has no value stays in the formula, so that its cause can be named.
    pub fn of(&self, place: [Formula; 3]) -> Formula {
        match place.each_ref().map(Formula::as_constant) {
            [Some(x), Some(y), Some(z)] if self.at([x, y, z]).is_finite() => Formula::constant(self.at([x, y, z])),
            _ => Formula::of(Node::Field(self.clone(), place)),
        }
    }
}

impl Formula {
    pub(in crate::formula) fn field(field: &Rc<Field>) -> Formula {
        let coordinate = |a: usize| if a < field.axes() { Formula::variable(a) } else { Formula::constant(0.0) };
        Reading { field: Rc::clone(field), pinned: None }.of([0, 1, 2].map(coordinate))
    }

    fn has_reading(&self, is_wanted: &impl Fn(&Reading) -> bool) -> bool {
        matches!(&*self.node, Node::Field(reading, _) if is_wanted(reading))
            || self.operands().any(|operand| operand.has_reading(is_wanted))
    }

    pub fn uses_fields(&self) -> bool {
        self.has_reading(&|_| true)
    }

    pub fn uses_cell_fields(&self) -> bool {
        self.has_reading(&Reading::is_at_cells)
    }

    /// Reads its fields through once, after which it has bounds over large boxes too.
    pub fn survey_fields(&self) {
        if let Node::Field(reading, _) = &*self.node {
            reading.field.array.survey();
        }
        self.operands().for_each(Formula::survey_fields);
    }

    /// With each field at cells replaced by what `other` makes of it and its arguments.
    fn with_cell_fields(&self, mut other: impl FnMut(&Reading, &[Formula; 3]) -> Formula) -> Formula {
        self.replaced(&mut |part| match &*part.node {
            Node::Field(reading, place) if reading.is_at_cells() => Some(other(reading, place)),
            _ if !part.uses_cell_fields() => Some(part.clone()),
            _ => None,
        })
    }

    /// For a grid. `centres` has, per axis, rising pairs of a coordinate and the centre of the cell that goes with it. Each
    /// field at cells is read at the centre whose coordinate is nearest. An axis without pairs is left alone.
    pub fn with_cells(&self, centres: &[Rc<[[f64; 2]]>; 3]) -> Formula {
        if !self.uses_cell_fields() {
            return self.clone();
        }
        let tables = centres.each_ref().map(|pairs| {
            let from_midway = pairs.windows(2).map(|pair| [pair[0][0].midpoint(pair[1][0]), pair[1][1]]);
            let rows: Vec<[f64; 2]> = pairs.first().copied().into_iter().chain(from_midway).collect();
            (rows.len() > 1).then(|| Rc::new(Table::new(String::new(), &rows, Between::Steps, Outside::Hold)))
        });
        self.with_cell_fields(|reading, place| {
            reading.of([0, 1, 2].map(|a| match (&tables[a], centres[a].first()) {
                (Some(table), _) => place[a].look_up(table),
                (None, Some(only)) => Formula::constant(only[1]),
                (None, None) => place[a].clone(),
            }))
        })
    }

    /// Within the cell that has this centre.
    pub fn in_cell(&self, centre: [f64; 3]) -> Formula {
        self.with_cell_fields(|reading, _| reading.of(centre.map(Formula::constant)))
    }

    /// The values at some `points`, whose cells have these `centres`.
    pub fn fill_in_cells(&self, points: &[Vec<f64>; 3], centres: &[Vec<f64>; 3], time: f64, out: &mut [f64]) {
        let formula = self.with_cell_fields(|reading, _| reading.of([1, 2, 3].map(|a| Formula::variable(UNKNOWN + a))));
        let [[x, y, z], [cx, cy, cz]] = [points, centres].map(|all| all.each_ref().map(|along| Argument::Each(along)));
        formula.fill([x, y, z, Argument::Fixed(time), Argument::Fixed(f64::NAN), cx, cy, cz], out);
    }

    /// The values of its fields at cells, at a `centre`. Cells that agree in them have the same formula.
    pub fn cell_values(&self, centre: [f64; 3], values: &mut Vec<u64>) {
        match &*self.node {
            Node::Field(reading, _) if reading.is_at_cells() => values.push(reading.at(centre).to_bits()),
            _ => self.operands().for_each(|operand| operand.cell_values(centre, values)),
        }
    }

    /// For use at some points only, all different, each of which comes with the centre of its cell.
    pub fn pinned_to(&self, points_and_centres: &[[[f64; 3]; 2]]) -> Formula {
        let mut made: Vec<(Reading, Formula)> = Vec::new();
        self.with_cell_fields(|reading, _| {
            if let Some((_, formula)) = made.iter().find(|(earlier, _)| earlier == reading) {
                return formula.clone();
            }
            let value = |&[point, centre]: &[[f64; 3]; 2]| (point.map(f64::to_bits), reading.at(centre));
            let values: FxHashMap<_, _> = points_and_centres.iter().map(value).collect();
            let gap = points_and_centres.iter().map(|pair| pair[1]).find(|&centre| !reading.at(centre).is_finite());
            let pinned = Some(Rc::new(Pinned { range: range_of(values.values().copied()), gap, values }));
            let formula = Reading { pinned, ..reading.clone() }.of([0, 1, 2].map(Formula::variable));
            made.push((reading.clone(), formula.clone()));
            formula
        })
    }
}
