//! The problem's words held against the mesh: its groups, and its number of axes.

use crate::base::error::{Error, Result, bad_input};
use crate::base::text::{excerpt, nearest};
use crate::mesh::{Group, MeshOutline};
use crate::problem::{Geometry, GroupName, MeshProblem, Region, Selection, Surface, Term};

/// A message lists so many groups.
const MOST_LISTED: usize = 30;

/// The groups that a region has, by label.
pub enum Labels {
    OfCells(Vec<bool>),
    OfFacets(Vec<bool>),
}

/// What the groups of a problem stand for.
pub struct ResolvedGroups {
    /// Per region that has groups.
    pub regions: Vec<Option<Labels>>,
    /// Per label, the wall of its facets: that of the last region with a wall, or else of the last entry of `[boundary]`.
    pub surfaces: Vec<Option<Surface>>,
}

impl ResolvedGroups {
    /// `crossed` are the regions that a flux is measured through.
    pub fn of(problem: &MeshProblem, outline: &MeshOutline, crossed: &[usize]) -> Result<ResolvedGroups> {
        let mut surfaces = vec![None; outline.groups.sets.len()];
        let mut claim = |labels: &[bool], surface: Surface| {
            surfaces.iter_mut().zip(labels).filter(|(_, is_in)| **is_in).for_each(|(own, _)| *own = Some(surface));
        };
        for (index, name) in (1..).zip(&problem.boundary) {
            claim(&outline.groups.labels_in(&find(name, &[outline.dimension - 1], outline)?), Surface::Wall(index));
        }
        let mut regions = Vec::new();
        for (index, region) in problem.equation.regions.iter().enumerate() {
            let labels = labels_of(region, crossed.contains(&index), outline)?;
            if let (Some(Labels::OfFacets(labels)), Some(_)) = (&labels, &region.wall) {
                claim(labels, Surface::Region(index as u16));
            }
            regions.push(labels);
        }
        Ok(ResolvedGroups { regions, surfaces })
    }

    /// By label.
    pub fn contacts(&self, problem: &MeshProblem) -> Vec<bool> {
        self.surfaces.iter().map(|surface| surface.is_some_and(|surface| problem.contacts.contains(&surface))).collect()
    }
}

/// Cells and facets are numbered apart, so a number may stand for both. It then means cells, unless heat is to cross it.
fn labels_of(region: &Region<Selection>, is_crossed: bool, outline: &MeshOutline) -> Result<Option<Labels>> {
    let Selection::Groups(names) = &region.shape else { return Ok(None) };
    let [cells, facets] = [outline.dimension, outline.dimension - 1];
    let dimensions: &[usize] = match () {
        _ if region.has_material() => &[cells],
        _ if is_crossed && region.wall.is_none() => &[facets, cells],
        _ => &[cells, facets],
    };
    let found = names.iter().map(|name| find(name, dimensions, outline)).collect::<Result<Vec<_>>>()?;
    let is_of = |dimension: usize| move |group: &usize| outline.groups.all[*group].dimension == dimension;
    let common = dimensions.iter().find(|&&dimension| found.iter().all(|groups| groups.iter().any(is_of(dimension))));
    let &dimension = common.ok_or_else(|| {
        bad_input!("{}: has groups of cells and groups of facets; make two regions of it", region.key)
    })?;
    let labels = outline.groups.labels_in(&found.concat().into_iter().filter(is_of(dimension)).collect::<Vec<_>>());
    Ok(Some(if dimension == cells { Labels::OfCells(labels) } else { Labels::OfFacets(labels) }))
}

/// The groups of this name that have one of these `dimensions`.
fn find(name: &GroupName, dimensions: &[usize], outline: &MeshOutline) -> Result<Vec<usize>> {
    let groups = &outline.groups;
    let is_eligible = |group: &Group| dimensions.contains(&group.dimension);
    let mut found = groups.named(&name.word, is_eligible);
    let first = found.first().map(|&group| &groups.all[group]);
    found.retain(|&group| groups.all[group].members > 0);
    if !found.is_empty() {
        return Ok(found);
    }
    let kind = |dimension: usize| match outline.dimension.checked_sub(dimension) {
        Some(0) => "cells",
        Some(1) => "facets",
        _ => ["points", "curves", "surfaces", "volumes"][dimension.min(3)],
    };
    let wanted = dimensions.iter().map(|&dimension| kind(dimension)).collect::<Vec<_>>().join(" or ");
    let fault = match (first, groups.named(&name.word, |_| true).first()) {
        (Some(group), _) => format!(
            "the group {group} is empty: none of its {} are in the file, or on the body; check it in Gmsh, and save format 2.2 without Mesh.SaveAll",
            kind(group.dimension)
        ),
        (_, Some(&other)) => format!(
            "{} is a group of {}, where one of {wanted} is needed",
            groups.all[other],
            kind(groups.all[other].dimension)
        ),
        _ => format!("the mesh has no group `{}`", excerpt(&name.word)),
    };
    let known: Vec<&Group> = groups.all.iter().filter(|group| is_eligible(group) && group.members > 0).collect();
    Err(with_listing(name, fault, &wanted, &known))
}

fn with_listing(name: &GroupName, fault: String, wanted: &str, known: &[&Group]) -> Error {
    let slip = nearest(&name.word, known.iter().map(|group| group.name.as_str()).filter(|name| !name.is_empty()));
    let guess = slip.map(|near| format!(" (did you mean `{}`?)", excerpt(near))).unwrap_or_default();
    let mut listed: Vec<String> = known.iter().take(MOST_LISTED).map(ToString::to_string).collect();
    listed.extend((known.len() > MOST_LISTED).then(|| "and more".to_owned()));
    match known {
        [] => bad_input!("{}: {fault}. It has no groups of {wanted}; define physical groups in Gmsh", name.key),
        _ => bad_input!("{}: {fault}{guess}. Use one of its groups of {wanted}: {}", name.key, listed.join(", ")),
    }
}

/// Refuses what a problem file says of axes that the mesh has not, or of elements that it has not.
pub fn check_axes(problem: &MeshProblem, outline: &MeshOutline) -> Result<()> {
    let MeshOutline { dimension, degree, .. } = *outline;
    let equation = &problem.equation;
    if problem.geometry == Geometry::Cylindrical && dimension == 3 {
        return Err(bad_input!("mesh.geometry: \"cylindrical\" is for a 2D mesh, and this one is 3D; remove it"));
    }
    if problem.is_lumped && degree > 1 {
        return Err(bad_input!(
            "mesh.mass: quadratic elements cannot be lumped by row sums; set mesh.degree = 1, or remove it"
        ));
    }
    let regions = || equation.regions.iter();
    let conditions =
        regions().filter_map(|region| if let Selection::Where(one) = &region.shape { Some(one) } else { None });
    let listed = equation.formulas();
    let mut formulas = listed.iter().map(|entry| entry.field).chain(conditions).chain(&equation.exact);
    if let Some(field) = formulas.find(|field| dimension == 2 && field.formula.uses(2)) {
        return Err(bad_input!("{}: uses z, but the mesh is 2D; use x and y", field.key));
    }
    let diffusions = regions().flat_map(|region| &region.diffusion).chain([&equation.diffusion]);
    let winds = regions().flat_map(|region| &region.wind).chain([&equation.wind]);
    let lists = diffusions.map(|list| (list, Term::Diffusion(0))).chain(winds.map(|list| (list, Term::Wind(0))));
    for (list, term) in lists {
        let lengths =
            if term == Term::Wind(0) { [0, dimension, dimension] } else { [1, dimension, dimension * dimension] };
        if !lengths.contains(&list.len()) {
            let key = list[0].key.trim_end_matches("[0]");
            return Err(bad_input!("{key}: does not fit the mesh, which has {dimension} axes; give an entry per axis"));
        }
    }
    match regions().find(|region| matches!(&region.shape, Selection::Box(ends) if ends.len() != dimension)) {
        Some(region) => Err(bad_input!("{}.box: the mesh has {dimension} axes; give an interval for each", region.key)),
        None => Ok(()),
    }
}
