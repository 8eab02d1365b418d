//! The kinds of wall.

use super::Formulas;
use crate::base::error::Result;
use crate::formula::{Coefficient, Formula};
use crate::problem::reader::Entry;

/// With `k` the diffusion and `n` the outward normal, so that `k du/dn` is the flux into the body.
#[derive(Clone)]
pub enum Wall {
    /// `u = value`.
    Dirichlet(Coefficient),
    /// `k du/dn = value`.
    Neumann(Coefficient),
    /// `k du/dn = coefficient (ambient - u)`.
    Robin { coefficient: Coefficient, ambient: Coefficient },
}

/// What a [`Wall`] belongs to, by its index. The indices are small because a body keeps one per node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Surface {
    Wall(u16),
    Region(u16),
}

impl Surface {
    /// Whether its Dirichlet value wins at a node of a grid: later regions, then earlier regions, then the first wall.
    pub fn outranks(self, other: Surface) -> bool {
        match (self, other) {
            (Surface::Wall(this), Surface::Wall(other)) => this < other,
            (Surface::Region(this), Surface::Region(other)) => this > other,
            (this, _) => matches!(this, Surface::Region(_)),
        }
    }
}

impl Wall {
    /// The flux per degree between the wall and its ambient.
    pub fn coefficient(&self) -> Option<&Coefficient> {
        match self {
            Wall::Robin { coefficient, .. } => Some(coefficient),
            Wall::Dirichlet(_) | Wall::Neumann(_) => None,
        }
    }

    /// The load per unit of [`Wall::value`] on a facet with this `area`, and this `transfer`: the heat that it passes per degree.
    pub fn load_per_value(&self, area: f64, transfer: f64) -> f64 {
        match self {
            Wall::Neumann(_) => area,
            Wall::Robin { .. } | Wall::Dirichlet(_) => transfer,
        }
    }

    /// The formula that enters the load: the value, or the ambient.
    pub fn value(&self) -> &Coefficient {
        match self {
            Wall::Dirichlet(value) | Wall::Neumann(value) | Wall::Robin { ambient: value, .. } => value,
        }
    }

    /// Its value, and its coefficient if it has one.
    pub fn formulas(&self) -> impl Iterator<Item = &Formula> {
        self.coefficient().into_iter().chain([self.value()]).map(|field| &field.formula)
    }

    pub fn is_insulated(&self) -> bool {
        matches!(self, Wall::Neumann(flux) if flux.formula.is_zero())
    }

    pub fn is_dirichlet(&self) -> bool {
        matches!(self, Wall::Dirichlet(_))
    }

    pub(in crate::problem) fn is_contact(entry: &Entry) -> bool {
        entry.value.get("contact").is_some()
    }

    /// A contact is read as a Robin wall. Its ambient is left to whoever knows the other side.
    pub(in crate::problem) fn read_or_contact(mut entry: Entry, formulas: &Formulas) -> Result<Wall> {
        let ambient = Coefficient { key: entry.key.clone(), formula: Formula::constant(0.0) };
        entry.table(&["dirichlet", "neumann", "robin", "contact"])?;
        if !Wall::is_contact(&entry) {
            return Wall::read(entry, formulas);
        }
        let coefficient = formulas.varying(&entry.table(&["contact"])?.required("contact", "2e4")?)?;
        Ok(Wall::Robin { coefficient, ambient })
    }

    pub(in crate::problem) fn read(mut entry: Entry, formulas: &Formulas) -> Result<Wall> {
        let ambiguous = entry.expected("exactly one of dirichlet, neumann and robin, as in { dirichlet = 0 }");
        let kinds = entry.table(&["dirichlet", "neumann", "robin"])?;
        match (kinds.take("dirichlet"), kinds.take("neumann"), kinds.take("robin")) {
            (Some(value), None, None) => Ok(Wall::Dirichlet(formulas.in_space_and_time(&value)?)),
            (None, Some(value), None) => Ok(Wall::Neumann(formulas.varying(&value)?)),
            (None, None, Some(mut robin)) => {
                let mut robin = robin.table(&["coefficient", "ambient"])?;
                let coefficient = formulas.varying(&robin.required("coefficient", "10")?)?;
                Ok(Wall::Robin { coefficient, ambient: formulas.varying(&robin.or("ambient", 0))? })
            }
            _ => Err(ambiguous),
        }
    }
}
