//! The facets that an output names.

use super::{MeshBody, Patch, Role};
use crate::problem::Surface;

#[derive(Clone)]
pub struct FacetSet {
    pub surface: Surface,
    /// The wall of `[boundary]` that it names, if any. Facets that a later one takes are then no part of it.
    wall: Option<Surface>,
    /// Whether it is a place that a measure names, and not just the facets on which its own wall acts.
    is_place: bool,
}

impl FacetSet {
    pub fn of(body: &MeshBody, surface: Surface, is_place: bool) -> FacetSet {
        FacetSet { surface, wall: body.problem.wall_named_by(surface), is_place }
    }

    /// Whether a patch is part of it.
    pub fn has(&self, patch: &Patch) -> bool {
        let is_in_region = matches!(self.surface, Surface::Region(region) if patch.is_in(Some(region.into())));
        let is_taken = |wall| matches!(wall, Some(Surface::Wall(_))) && self.wall.is_some() && wall != self.wall;
        matches!(patch.role, Role::Facets(_, wall) if self.is_place && is_in_region && !is_taken(wall) || wall == Some(self.surface))
    }
}
