//! A problem on one rank's part of its mesh: which formulas hold on which elements, and which nodes are unknowns.

mod cuts;
mod facet_set;
mod groups;
mod patches;
mod rows;
mod traps;

pub use cuts::InnerSurface;
pub use facet_set::FacetSet;
pub use patches::{MaterialFormulas, Patch, Role};

use super::matrix::Pattern;
use crate::base::error::Result;
use crate::base::parallel::Comm;
use crate::mesh::Part;
use crate::numerics::linear::Prolongation;
use crate::problem::{MeshProblem, Output, OutputKind, Surface};
use groups::{ResolvedGroups, check_axes};
use std::cell::OnceCell;
use std::ops::Range;
use std::rc::Rc;

pub struct MeshBody<'a> {
    pub problem: &'a MeshProblem,
    pub part: Rc<Part>,
    pub patches: Vec<Patch>,
    /// Per node, the Dirichlet surface that fixes it.
    pub fixed: Vec<Option<Surface>>,
    /// The own nodes that are unknowns, their rows, and the number of those on all ranks.
    pub free: Vec<u32>,
    pub rows: Range<usize>,
    pub unknowns: usize,
    /// Per node, its row if it is an unknown.
    row_of: Vec<Option<u32>>,
    pattern: OnceCell<Rc<Pattern>>,
    prolongation: OnceCell<Option<Rc<Prolongation>>>,
    pub warnings: Vec<String>,
    pub cuts: Vec<InnerSurface<'a>>,
}

/// The regions that a flux is measured through.
fn crossed_regions(output: &Output) -> Vec<usize> {
    let crossed = |reading| {
        if let OutputKind::Flux(Surface::Region(region)) | OutputKind::Carried(Surface::Region(region)) = reading {
            Some(region.into())
        } else {
            None
        }
    };
    output.quantities.iter().filter_map(|quantity| crossed(quantity.reading)).collect()
}

/// This rank's part of a problem's mesh, which is read only once. Collective.
fn part_of(problem: &MeshProblem, output: &Output, comm: &Comm) -> Result<Rc<Part>> {
    if let Some(part) = problem.part.borrow().as_ref().filter(|part| part.comm.size() == comm.size()) {
        return Ok(part.clone());
    }
    let contacts = |outline: &_| {
        check_axes(problem, outline)?;
        Ok(ResolvedGroups::of(problem, outline, &crossed_regions(output))?.contacts(problem))
    };
    let part = Rc::new(Part::load(&problem.source, contacts, comm)?);
    let [low, high] = part.extent();
    let domain: Vec<[f64; 2]> = (0..part.outline.dimension).map(|a| [low[a], high[a]]).collect();
    problem.fields.iter().try_for_each(|field| field.place(&domain))?;
    Ok(problem.part.borrow_mut().insert(part).clone())
}

impl<'a> MeshBody<'a> {
    /// Collective.
    pub fn of(problem: &'a MeshProblem, output: &Output, comm: &Comm) -> Result<MeshBody<'a>> {
        let part = part_of(problem, output, comm)?;
        let groups = ResolvedGroups::of(problem, &part.outline, &crossed_regions(output))?;
        let patches = comm.agree(patches::patches_of(problem, &groups, &part))?;
        let fixed = fixed_nodes(problem, &patches, &part);
        let mut is_solid = vec![false; part.points.len()];
        patches
            .iter()
            .filter(|patch| patch.role == Role::Cells)
            .flat_map(Patch::nodes)
            .for_each(|node| is_solid[node] = true);
        let free: Vec<u32> =
            (0..part.own).filter(|&node| is_solid[node] && fixed[node].is_none()).map(|node| node as u32).collect();
        let (rows, row_of) = rows::numbered(&free, &part);
        let unknowns = comm.total(free.len() as f64) as usize;
        let (pattern, prolongation, warnings, cuts) = Default::default();
        let mut body = MeshBody {
            problem,
            part,
            patches,
            fixed,
            free,
            rows,
            unknowns,
            row_of,
            pattern,
            prolongation,
            warnings,
            cuts,
        };
        body.warnings = body.check()?;
        body.cuts = body.cuts_of(output)?;
        Ok(body)
    }

    /// The same nodes with only the elements that count, and with or without their walls.
    fn part_of(&self, counts: impl Fn(&Patch, &[u32]) -> bool, has_walls: bool) -> MeshBody<'a> {
        let patches = self.patches.iter().filter_map(|patch| patch.only(|nodes| counts(patch, nodes), has_walls));
        let (free, rows, row_of, prolongation, warnings, cuts) = Default::default();
        MeshBody {
            problem: self.problem,
            part: self.part.clone(),
            patches: patches.collect(),
            fixed: self.fixed.clone(),
            unknowns: 0,
            pattern: self.pattern().into(),
            free,
            rows,
            row_of,
            prolongation,
            warnings,
            cuts,
        }
    }

    pub fn comm(&self) -> &Comm {
        &self.part.comm
    }

    pub fn dimension(&self) -> usize {
        self.part.outline.dimension
    }

    /// Of the matrices over the own nodes.
    pub fn pattern(&self) -> Rc<Pattern> {
        let coupling = self.patches.iter().filter(|patch| patch.role == Role::Cells || patch.is_contact());
        self.pattern
            .get_or_init(|| {
                Rc::new(Pattern::of(self.part.own, self.part.points.len(), coupling.flat_map(Patch::elements)))
            })
            .clone()
    }

    pub fn has_wind(&self) -> bool {
        let equation = &self.problem.equation;
        let mut winds = equation.regions.iter().flat_map(|region| region.wind.iter().flatten()).chain(&equation.wind);
        winds.any(|wind| !wind.formula.is_zero())
    }
}

/// Later surfaces win: regions over walls, and named walls over `default`. Collective among neighbours.
fn fixed_nodes(problem: &MeshProblem, patches: &[Patch], part: &Part) -> Vec<Option<Surface>> {
    let surfaces: Vec<Surface> = problem.equation.surfaces().collect();
    let mut ranks = vec![-1.0; part.points.len()];
    for patch in patches {
        let Some(surface) = patch.surface().filter(|&surface| problem.equation.wall_of(surface).is_dirichlet()) else {
            continue;
        };
        let rank = surfaces.binary_search(&surface).expect("a surface of the problem") as f64;
        patch.nodes().for_each(|node| ranks[node] = rank.max(ranks[node]));
    }
    part.update_ghosts(&mut ranks);
    ranks.iter().map(|&rank| (rank >= 0.0).then(|| surfaces[rank as usize])).collect()
}
