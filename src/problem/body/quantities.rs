//! The named outputs of a body: `output.probes` and `[output.measures]`.

use super::Surface;
use crate::base::error::Result;
use crate::problem::reader::Entry;

/// Each measure costs a pass over its region.
const MOST_MEASURES: usize = 10_000;
const KINDS: [&str; 5] = ["flux", "mean", "integral", "min", "max"];

/// A column of `/outputs`.
#[derive(Clone, Debug)]
pub struct Quantity {
    pub name: String,
    pub reading: OutputKind,
}

/// A measure names a region by its index, and the whole body by `None`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OutputKind {
    /// At the point that has the same index in `Output::probes`.
    Probe,
    Flux(Surface),
    Mean(Option<usize>),
    Integral(Option<usize>),
    Min(Option<usize>),
    Max(Option<usize>),
}

/// What the names in measures stand for.
pub trait MeasuredPlaces {
    fn region(&mut self, entry: &Entry) -> Result<usize>;
    fn surface(&mut self, entry: &Entry) -> Result<Surface>;
}

impl OutputKind {
    fn read(mut entry: Entry, places: &mut dyn MeasuredPlaces) -> Result<OutputKind> {
        let ambiguous = entry.expected("exactly one of flux, mean, integral, min and max, as in { mean = \"all\" }");
        let table = entry.table(&KINDS)?;
        let mut extent = |name: &Entry| {
            if name.text()?.eq_ignore_ascii_case("all") { Ok(None) } else { places.region(name).map(Some) }
        };
        match KINDS.map(|kind| table.take(kind)) {
            [Some(name), None, None, None, None] => places.surface(&name).map(OutputKind::Flux),
            [None, Some(name), None, None, None] => extent(&name).map(OutputKind::Mean),
            [None, None, Some(name), None, None] => extent(&name).map(OutputKind::Integral),
            [None, None, None, Some(name), None] => extent(&name).map(OutputKind::Min),
            [None, None, None, None, Some(name)] => extent(&name).map(OutputKind::Max),
            _ => Err(ambiguous),
        }
    }
}

impl Quantity {
    /// Whether it is linear in the field and the loads of one instant.
    pub fn is_linear(&self) -> bool {
        !matches!(self.reading, OutputKind::Min(_) | OutputKind::Max(_))
    }

    /// Appends the measures of `section` to `quantities`.
    pub(in crate::problem) fn read_measures(
        section: &Entry,
        places: &mut dyn MeasuredPlaces,
        quantities: &mut Vec<Quantity>,
    ) -> Result<()> {
        let measures = section.members().filter(|measures| measures.len() <= MOST_MEASURES);
        let measures = measures
            .ok_or_else(|| section.expected(&format!("a section of at most {MOST_MEASURES} named measures")))?;
        for (name, entry) in measures {
            if quantities.iter().any(|probe| probe.name == name) {
                return Err(entry.error("a probe has this name too; choose another"));
            }
            quantities.push(Quantity { name, reading: OutputKind::read(entry, places)? });
        }
        Ok(())
    }
}
