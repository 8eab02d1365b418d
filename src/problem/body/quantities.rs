//! The named outputs of a body: `output.probes` and `[output.measures]`.

use super::{Formulas, Surface};
use crate::base::error::Result;
use crate::formula::Coefficient;
use crate::problem::reader::Entry;

/// Each measure costs a pass over its region.
const MOST_MEASURES: usize = 10_000;
const KINDS: [&str; 7] = ["flux", "mean", "integral", "min", "max", "heat", "carried"];

/// An output of the model.
#[derive(Clone, Debug)]
pub struct Quantity {
    pub name: String,
    pub reading: OutputKind,
    /// What a mean, an integral or an extreme is taken of, if not of `u`.
    pub of: Option<Coefficient>,
    /// How it follows from the readings so far, unless it is just the present one.
    pub running: Option<Running>,
}

/// A measure names a region by its index, and the whole body by `None`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OutputKind {
    /// At the point that has the same index in `Output::probes`.
    Probe,
    /// On a mesh this may turn out to lie inside the body.
    Flux(Surface),
    /// The flux across a flat box inside a grid, or out of a solid region.
    Crossing(usize),
    Carried(Surface),
    Total(HeatTerm, Option<usize>),
    Mean(Option<usize>),
    Integral(Option<usize>),
    Min(Option<usize>),
    Max(Option<usize>),
}

/// A term of `capacity u_t + wind . grad u + reaction u = source + div(diffusion grad u)`, to be integrated over the volume.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum HeatTerm {
    /// The capacity's integral over `u`, from some level that holds throughout a stage.
    Heat,
    /// `capacity u_t`.
    Storing,
    Wind,
    Reaction,
    /// With the powers.
    Source,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Running {
    /// That of its reading since step 0.
    Change,
    /// Over time since step 0: of its own reading, or of the later output with this index.
    Integral(usize),
}

/// What the names in measures stand for.
pub trait MeasuredPlaces {
    fn region(&mut self, entry: &Entry) -> Result<usize>;
    fn surface(&mut self, entry: &Entry) -> Result<Surface>;

    fn flux(&mut self, entry: &Entry) -> Result<OutputKind> {
        self.surface(entry).map(OutputKind::Flux)
    }
}

impl OutputKind {
    fn read(kind: &str, name: &Entry, places: &mut dyn MeasuredPlaces) -> Result<OutputKind> {
        let over: fn(Option<usize>) -> OutputKind = match kind {
            "flux" => return places.flux(name),
            "carried" => return places.surface(name).map(OutputKind::Carried),
            "heat" => |region| OutputKind::Total(HeatTerm::Heat, region),
            "mean" => OutputKind::Mean,
            "integral" => OutputKind::Integral,
            "min" => OutputKind::Min,
            _ => OutputKind::Max,
        };
        Ok(over(if name.text()?.eq_ignore_ascii_case("all") { None } else { Some(places.region(name)?) }))
    }

    /// Whether it depends on the equation's coefficients, and not on the field alone.
    pub fn uses_coefficients(self) -> bool {
        matches!(self, Self::Flux(_) | Self::Crossing(_) | Self::Carried(_) | Self::Total(..))
    }
}

impl Quantity {
    /// Whether it is linear in the field and the loads of one instant.
    pub fn is_linear(&self) -> bool {
        !matches!(self.reading, OutputKind::Min(_) | OutputKind::Max(_) | OutputKind::Crossing(_))
            && self.of.is_none()
            && self.running.is_none()
    }

    pub fn plain(name: String, reading: OutputKind) -> Quantity {
        Quantity { name, reading, of: None, running: None }
    }

    /// The heat of a region since step 0, as the output with this `index`. Where the capacity `changes` with time, the heat
    /// is no function of the field, and its rate is integrated.
    pub(super) fn heat(name: String, region: Option<usize>, index: usize, changes: bool) -> Quantity {
        let (term, running) =
            if changes { (HeatTerm::Storing, Running::Integral(index)) } else { (HeatTerm::Heat, Running::Change) };
        Quantity { running: Some(running), ..Quantity::plain(name, OutputKind::Total(term, region)) }
    }

    /// As it is at one instant, and whether it is cumulative.
    fn read(
        name: String,
        mut entry: Entry,
        formulas: &Formulas,
        places: &mut dyn MeasuredPlaces,
    ) -> Result<(Quantity, bool)> {
        let ambiguous =
            entry.expected("exactly one of flux, mean, integral, min, max, heat and carried, as in { mean = \"all\" }");
        let table = entry.table(&[&KINDS[..], &["of", "cumulative"]].concat())?;
        let named: Vec<_> = KINDS.into_iter().filter_map(|kind| Some((kind, table.take(kind)?))).collect();
        let [(kind, place)] = &named[..] else { return Err(ambiguous) };
        let reading = OutputKind::read(kind, place, places)?;
        let of = table.optional("of", |entry| match reading.uses_coefficients() {
            true => {
                Err(entry.error(format!("is for an integral, a mean, a min or a max; remove it from this `{kind}`")))
            }
            false => formulas.varying(entry),
        })?;
        let is_cumulative = table.optional("cumulative", |entry| entry.flag())?.unwrap_or(false);
        Ok((Quantity { name, reading, of, running: None }, is_cumulative))
    }

    /// Appends the measures of `section` to `quantities`, and after them those that are needed but not shown. Returns how
    /// many are shown.
    pub(in crate::problem) fn read_measures(
        section: &Entry,
        (formulas, capacity_changes): (&Formulas, bool),
        places: &mut dyn MeasuredPlaces,
        quantities: &mut Vec<Quantity>,
    ) -> Result<usize> {
        let measures = section.members().filter(|measures| measures.len() <= MOST_MEASURES);
        let measures = measures
            .ok_or_else(|| section.expected(&format!("a section of at most {MOST_MEASURES} named measures")))?;
        let shown = quantities.len() + measures.len();
        let mut integrands = Vec::new();
        for (name, entry) in measures {
            if quantities.iter().any(|probe| probe.name == name) {
                return Err(entry.error("a probe has this name too; choose another"));
            }
            let index = quantities.len();
            let (quantity, is_cumulative) = Quantity::read(name.clone(), entry, formulas, places)?;
            quantities.push(match (quantity.reading, is_cumulative) {
                (OutputKind::Total(_, region), false) => Quantity::heat(name, region, index, capacity_changes),
                (OutputKind::Total(_, region), true) => {
                    let hidden = shown + integrands.len();
                    integrands.push(Quantity::heat(format!("{name} (heat)"), region, hidden, capacity_changes));
                    Quantity { running: Some(Running::Integral(hidden)), ..quantity }
                }
                _ => Quantity { running: is_cumulative.then_some(Running::Integral(index)), ..quantity },
            });
        }
        quantities.extend(integrands);
        Ok(shown)
    }
}
