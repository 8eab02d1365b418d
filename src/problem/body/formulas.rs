//! Formulas in the variables of a body, alone or as vectors and tensors.

use super::Initial;
use crate::base::error::Result;
use crate::base::rounding::VALUE_ROUNDING;
use crate::formula::{Coefficient, Formula, TIME, UNKNOWN, Variables};
use crate::problem::Restart;
use crate::problem::reader::{Entry, Reader};

pub struct Formulas<'a> {
    pub reader: &'a Reader,
    /// `None` for a mesh, whose file alone tells them.
    pub axes: Option<usize>,
}

impl Formulas<'_> {
    fn space(&self) -> Variables {
        (1 << self.axes.unwrap_or(3)) - 1
    }

    pub fn in_space(&self, entry: &Entry) -> Result<Coefficient> {
        self.reader.coefficient(entry, self.space())
    }

    pub fn in_space_and_time(&self, entry: &Entry) -> Result<Coefficient> {
        self.reader.coefficient(entry, self.space() | 1 << TIME)
    }

    pub fn varying(&self, entry: &Entry) -> Result<Coefficient> {
        self.reader.coefficient(entry, self.space() | 1 << TIME | 1 << UNKNOWN)
    }

    fn per_axis(&self, entry: &Entry) -> Result<Vec<Coefficient>> {
        let items = match (self.axes, entry.list()) {
            (Some(axes), _) => entry.per_axis(axes)?,
            (None, Some(items)) if !(2..=3).contains(&items.len()) => return Err(entry.expected("one entry per axis")),
            (None, _) => entry.items(),
        };
        items.iter().map(|item| self.varying(item)).collect()
    }

    pub fn diffusion(&self, entry: &Entry) -> Result<Vec<Coefficient>> {
        let rows = entry.list().filter(|rows| self.axes.is_none() && rows.iter().any(|row| row.value.is_array()));
        let Some(rows) = rows else { return self.per_axis(entry) };
        let size = rows.len();
        if rows.iter().any(|row| row.list().is_none_or(|row| row.len() != size)) {
            return Err(entry.expected("a square tensor, as in [[3, 1], [1, 2]]"));
        }
        let mut tensor = rows.iter().map(|row| self.per_axis(row)).collect::<Result<Vec<_>>>()?;
        for (row, column) in (0..size).flat_map(|row| (0..row).map(move |column| (row, column))) {
            let [lower, upper] = [&tensor[row][column], &tensor[column][row]];
            if !are_alike(&lower.formula, &upper.formula) {
                let fault = format!("must be symmetric; write the same for {} and {}", lower.key, upper.key);
                return Err(entry.error(fault));
            }
            tensor[row][column].formula = upper.formula.clone();
        }
        Ok(tensor.concat())
    }

    pub fn wind(&self, entry: &Entry) -> Result<Vec<Coefficient>> {
        if entry.list().is_none() && self.axes != Some(1) && !self.varying(entry)?.formula.is_zero() {
            return Err(entry.expected("a list with one formula per axis"));
        }
        if self.axes.is_none() && entry.list().is_none() { Ok(Vec::new()) } else { self.per_axis(entry) }
    }

    pub fn initial(&self, mut entry: Entry, begin: f64) -> Result<Initial> {
        if Restart::is_named_by(&entry) {
            // The stored field takes its place once the nodes are known.
            Ok(Initial::Given(Coefficient { key: entry.key, formula: Formula::constant(0.0) }))
        } else if entry.value.is_table() {
            let source = entry.table(&["steady", "result"])?.required("steady", "1")?;
            Ok(Initial::Steady(self.in_space_and_time(&source)?.with(TIME, begin)))
        } else {
            Ok(Initial::Given(self.in_space_and_time(&entry)?.with(TIME, begin)))
        }
    }
}

/// Whether two formulas are written alike, or else agree at some points that have nothing special about them.
fn are_alike(one: &Formula, other: &Formula) -> bool {
    let agree_at = |scale: f64| {
        let [one, other] = [one, other].map(|formula| formula.at([0.37, 0.59, 0.83, 1.13, 2.71].map(|x| scale * x)));
        (one - other).abs() <= VALUE_ROUNDING * one.abs() || one.is_nan() && other.is_nan()
    };
    one == other || !one.uses_fields() && !other.uses_fields() && [1e-3, 1.0, -1.0, 1e2].into_iter().all(agree_at)
}
