//! The measures that add up some terms of the nodes' balances.
//!
//! With `R_i` the terms that only the cells on one side of a surface give node `i`, the heat that leaves those cells through
//! the surface is `-sum_i R_i`. That is the consistent flux method, so what leaves one side is what the other gets. Where
//! the nodes are centres, the surface is made of faces, and their conduction is all that counts.

use super::sources::Source;
use crate::base::error::{Result, bad_input};
use crate::base::text::excerpt;
use crate::formula::{Coefficient, Formula};
use crate::problem::{GridProblem, HeatTerm, Output, OutputKind, Region, Shape, Surface, Term};
use crate::space::geometry::body::Body;
use crate::space::geometry::cells::covered;
use crate::space::geometry::grid::{Block, nodes_in};
use crate::space::geometry::subdomain::Share;

/// Some terms of the balances of some nodes, as heat lost.
pub struct Account<'a> {
    pub output: usize,
    /// The cells that count, with their facets.
    pub part: &'a Body<'a>,
    /// Per node of the subdomain; 0 for all but own ones.
    pub weights: Vec<f64>,
    pub terms: CountedTerms,
    pub sources: &'a [Source<'a>],
    /// Per node, a bit for each side whose edge counts. Empty where all do.
    pub sides: Vec<u8>,
}

#[derive(Clone, Copy)]
pub struct CountedTerms {
    /// The heat itself, and its rate.
    pub heat: bool,
    pub storing: bool,
    pub edges: bool,
    pub reaction: bool,
    pub facets: bool,
}

impl CountedTerms {
    const NONE: CountedTerms =
        CountedTerms { heat: false, storing: false, edges: false, reaction: false, facets: false };
    const EDGES: CountedTerms = CountedTerms { edges: true, ..CountedTerms::NONE };
    const WITHIN_CELLS: CountedTerms = CountedTerms { storing: true, reaction: true, ..CountedTerms::EDGES };
}

type Visitor<'v> = &'v mut dyn FnMut(Account) -> Result<()>;

impl<'a> Account<'a> {
    fn new(output: usize, part: &'a Body<'a>, weights: Vec<f64>, terms: CountedTerms) -> Account<'a> {
        Account { output, part, weights, terms, sources: &[], sides: Vec::new() }
    }

    pub fn wanted(&self) -> Vec<bool> {
        self.weights.iter().map(|&weight| weight != 0.0).collect()
    }
}

/// Visits the accounts that the outputs are made of, in the same order on all ranks. Collective.
pub fn each_account(body: &Body, output: &Output, visit: Visitor) -> Result<()> {
    for (index, quantity) in output.quantities.iter().enumerate() {
        let covers_something = match quantity.reading {
            OutputKind::Total(term, region) => total(body, index, (term, region), visit)?,
            OutputKind::Crossing(place) => {
                let region = &body.problem.equation.regions[place];
                match (&region.shape, &region.flat[..]) {
                    _ if body.grid.is_centred() => through_faces(body, index, region, visit)?,
                    (_, []) => out_of_cells(body, index, region, visit)?,
                    (Shape::Box(ends), &[a]) if region.contact.is_some() => {
                        across_contact(body, index, (place, a, ends[a].start), visit)?
                    }
                    (Shape::Box(ends), &[a]) => across_plane(body, index, (ends, a), visit)?,
                    _ => false,
                }
            }
            _ => true,
        };
        if !covers_something {
            let cure = match quantity.reading {
                OutputKind::Crossing(_) => "a flux needs solid cells, a flat box between two, or a `wall`",
                _ => "heat needs a region with solid cells",
            };
            return Err(bad_input!("output.measures.{}: {cure}; name another", excerpt(&quantity.name)));
        }
    }
    Ok(())
}

/// Per cell of the subdomain, whether it is a solid one of a region. A flat box has none. Collective.
pub fn members_of(body: &Body, region: &Region) -> Result<Vec<bool>> {
    let mut members = vec![false; body.cells.kinds.len()];
    let cells = body.comm.agree(covered(&region.shape, &body.subdomain))?;
    cells.into_iter().for_each(|cell| members[cell] = body.cells.is_solid(cell));
    Ok(members)
}

/// A value for each own node that has a volume.
fn at_own_nodes(body: &Body, value: impl Fn(usize) -> f64) -> Vec<f64> {
    let mut values = vec![0.0; body.volumes.len()];
    let own = body.subdomain.numbers(&body.subdomain.own_nodes());
    own.filter(|&node| body.volumes[node] > 0.0).for_each(|node| values[node] = value(node));
    values
}

fn by_node(body: &Body, share: &Share) -> Vec<f64> {
    let mut values = vec![0.0; body.volumes.len()];
    share.entries(&body.subdomain).for_each(|(node, value)| values[node] = value);
    values
}

fn total(body: &Body, output: usize, (term, region): (HeatTerm, Option<usize>), visit: Visitor) -> Result<bool> {
    let members = region.map(|region| members_of(body, &body.problem.equation.regions[region])).transpose()?;
    let part = members.map(|members| body.part_of(body.problem, |cell| members[cell]));
    let part = part.as_ref().unwrap_or(body);
    let sources = if term == HeatTerm::Source { body.sources()? } else { Vec::new() };
    let (sign, terms) = match term {
        HeatTerm::Heat => (1.0, CountedTerms { heat: true, ..CountedTerms::NONE }),
        HeatTerm::Storing => (1.0, CountedTerms { storing: true, ..CountedTerms::NONE }),
        // Conduction cancels between neighbours. Where the nodes are centres, the wind reaches the walls' faces too.
        HeatTerm::Wind => (1.0, CountedTerms { facets: body.grid.is_centred(), ..CountedTerms::EDGES }),
        HeatTerm::Reaction => (1.0, CountedTerms { reaction: true, ..CountedTerms::NONE }),
        HeatTerm::Source => (-1.0, CountedTerms::NONE),
    };
    visit(Account { sources: &sources, ..Account::new(output, part, at_own_nodes(part, |_| sign), terms) })?;
    Ok(body.comm.any(part.volumes.iter().any(|&volume| volume > 0.0)))
}

/// By the nodes on the region's surface, and the Dirichlet nodes within it.
fn out_of_cells(body: &Body, output: usize, region: &Region, visit: Visitor) -> Result<bool> {
    let subdomain = &body.subdomain;
    let members = members_of(body, region)?;
    let part = body.part_of(body.problem, |cell| members[cell]);
    let each_cell = subdomain.lines.each_ref().map(|line| vec![[1.0, f64::from(line.is_present)]; line.nodes.len()]);
    let others =
        subdomain.gather(subdomain.own_nodes(), each_cell.each_ref().map(Vec::as_slice), |cell| !members[cell]);
    let others = by_node(body, &others);
    let weights = at_own_nodes(&part, |node| -f64::from(others[node] > 0.0 || !body.is_free(node)));
    let sources = body.sources_in(&part)?;
    visit(Account { sources: &sources, ..Account::new(output, &part, weights, CountedTerms::WITHIN_CELLS) })?;
    Ok(body.comm.any(members.contains(&true)))
}

/// By the layer of cells below a box that is flat along axis `a`. A node on the box's rim gives it its part of the area.
fn across_plane(body: &Body, output: usize, (ends, a): (&Block, usize), visit: Visitor) -> Result<bool> {
    let Body { subdomain, cells, .. } = body;
    let (line, stride) = (&subdomain.lines[a], subdomain.cell_strides[a]);
    let plane = line.own.clone().find(|&node| line.nodes[node] == ends[a].start);
    let part = body.part_of(body.problem, |cell| Some(cell / stride % line.cells.len()) == plane);

    let is_inner =
        |cell: usize| cell + stride < cells.kinds.len() && cells.is_solid(cell) && cells.is_solid(cell + stride);
    let in_box = [0, 1, 2].map(|b| {
        subdomain.lines[b].halves_within(&if b == a { ends[a].start..ends[a].start + 1 } else { ends[b].clone() })
    });
    let mut in_plane = subdomain.halves();
    in_plane[a] = &in_box[a];
    let [within, in_all] = [in_box.each_ref().map(Vec::as_slice), in_plane]
        .map(|halves| by_node(body, &subdomain.gather(subdomain.own_nodes(), halves, is_inner)));
    let weights = |is_free: bool| {
        let counts = |node: usize| within[node] > 0.0 && body.is_free(node) == is_free;
        at_own_nodes(body, |node| if counts(node) { -within[node] / in_all[node] } else { 0.0 })
    };
    let (sources, terms) = (body.sources_in(&part)?, CountedTerms { facets: true, ..CountedTerms::WITHIN_CELLS });
    visit(Account { sources: &sources, ..Account::new(output, &part, weights(true), terms) })?;
    // A Dirichlet node's balance has its wall's flux in it too, so only its edge across the plane counts.
    let sides = vec![1 << (2 * a); body.volumes.len()];
    visit(Account { sides, ..Account::new(output, &part, weights(false), CountedTerms::EDGES) })?;
    Ok(body.comm.any(within.iter().any(|&area| area > 0.0)))
}

/// By the edges from the lower twins, in this `plane` along axis `a`, through the gaps that have a `region`'s contact.
fn across_contact(
    body: &Body,
    output: usize,
    (region, a, plane): (usize, usize, usize),
    visit: Visitor,
) -> Result<bool> {
    let Body { subdomain, cells, .. } = body;
    let is_gap = |cell: usize| cells.is_solid(cell) && cells.material(cell).contact == Some(region);
    let calm = without_wind(body.problem);
    let part = body.part_of(&calm, is_gap);
    let weights = at_own_nodes(body, |node| f64::from(subdomain.in_grid(subdomain.position(node))[a] == plane));
    let sides = vec![1 << (2 * a + 1); body.volumes.len()];
    visit(Account { sides, ..Account::new(output, &part, weights, CountedTerms::EDGES) })?;
    Ok(body.comm.any((0..cells.kinds.len()).any(is_gap)))
}

/// Its edges only conduct.
fn without_wind(problem: &GridProblem) -> GridProblem {
    let mut calm = problem.clone();
    let winds = calm.equation.formulas_mut(|term| matches!(term, Term::Wind(_)));
    winds.into_iter().for_each(|wind| wind.formula = Formula::constant(0.0));
    calm
}

/// Where the nodes are centres: the faces towards other solid cells. Those at walls are read with the walls' fluxes.
fn through_faces(body: &Body, output: usize, region: &Region, visit: Visitor) -> Result<bool> {
    let subdomain = &body.subdomain;
    let members = members_of(body, region)?;
    let counts = |position: [usize; 3], next: [usize; 3], side: usize| match (&region.shape, &region.flat[..]) {
        (Shape::Box(ends), &[a]) => side == 2 * a + 1 && body.lies_in(position, side, ends),
        _ => members[subdomain.cell(position)] && !members[subdomain.cell(next)],
    };
    let mut sides = vec![0_u8; body.volumes.len()];
    for position in nodes_in(&subdomain.own_nodes()) {
        for side in 0..2 * body.problem.axes.len() {
            let next = subdomain.beside(position, side).filter(|&next| body.is_free(subdomain.node(next)));
            sides[subdomain.node(position)] |= u8::from(next.is_some_and(|next| counts(position, next, side))) << side;
        }
    }
    body.facets.iter().for_each(|facet| sides[facet.node] &= !(1 << facet.side));
    let calm = without_wind(body.problem);
    let mut part = body.part_of(&calm, |_| true);
    part.facets.clear();
    let weights = at_own_nodes(body, |node| f64::from(sides[node] != 0));
    let covers_something = body.comm.any(members.contains(&true) || weights.contains(&1.0));
    visit(Account { sides, ..Account::new(output, &part, weights, CountedTerms::EDGES) })?;
    Ok(covers_something)
}

/// A node's part of a face through which the wind blows.
pub struct Outlet<'a> {
    pub node: usize,
    /// In the subdomain's units, and signed as the way out.
    pub area: f64,
    pub wind: &'a Coefficient,
    /// Where the nodes are centres, the facet that tells the face's value. On an insulated hole that is the centre's.
    pub facet: Option<usize>,
}

/// Those of the own nodes on a `surface`. The wind is taken at the nodes, as the balances take it.
pub fn outlets_of<'a>(body: &'a Body, surface: Surface) -> Vec<Outlet<'a>> {
    let Body { subdomain, cells, problem, grid, .. } = body;
    let lines = &subdomain.lines;
    let facets = body.facets.iter().zip(0..).filter(|_| grid.is_centred());
    let facets: rustc_hash::FxHashMap<(usize, usize), usize> =
        facets.map(|(facet, index)| ((facet.node, facet.side.into()), index)).collect();
    let is_on_it = |cell: [usize; 3], side: usize| {
        let (a, line) = (side / 2, &lines[side / 2]);
        let index = line.cells[cell[a]].expect("a solid cell") + side % 2;
        let next = (cell[a] + 2 * (side % 2)).checked_sub(1).filter(|&next| next < line.cells.len());
        let next = next.map(|next| subdomain.cell([0, 1, 2].map(|b| if b == a { next } else { cell[b] })));
        match surface {
            Surface::Wall(wall) => usize::from(wall) == side && index == side % 2 * problem.axes[a].cells(),
            Surface::Region(region) => match &problem.equation.regions[usize::from(region)] {
                Region { shape: Shape::Box(ends), flat, .. } if !flat.is_empty() => {
                    ends[a] == (index..index + 1) && (0..3).all(|b| b == a || lines[b].is_within(cell[b], &ends[b]))
                }
                _ => next.is_some_and(|next| cells.hole(next) == Some(region.into())),
            },
        }
    };
    let mut outlets = Vec::new();
    for (kind, material, block) in cells.solids() {
        let winds = material.wind(body.seen_from(material.colour));
        for side in (0..2 * problem.axes.len()).filter(|side| !winds[side / 2].formula.is_zero()) {
            let (a, wind, outwards) = (side / 2, &winds[side / 2], super::network::outwards(side));
            for cell in
                nodes_in(block).filter(|&cell| cells.kinds[subdomain.cell(cell)] == kind && is_on_it(cell, side))
            {
                if grid.is_centred() {
                    let (node, area) = (subdomain.node(cell), outwards * subdomain.face_area(cell, side));
                    let facet = facets.get(&(node, side)).copied();
                    outlets.extend(subdomain.is_own(cell).then_some(Outlet { node, area, wind, facet }));
                    continue;
                }
                // Cell `j` lies between the nodes `j - 1` and `j`.
                let offsets = |b: usize| {
                    if b == a { 1 - side % 2..2 - side % 2 } else { 0..1 + usize::from(lines[b].is_present) }
                };
                for below in nodes_in(&[0, 1, 2].map(offsets)) {
                    let corner = [0, 1, 2].map(|b| cell[b].wrapping_sub(below[b]));
                    if subdomain.is_own(corner) {
                        let size = |b: usize| {
                            if b == a { lines[a].areas[corner[a]] } else { lines[b].halves[corner[b]][below[b]] }
                        };
                        let area = outwards * size(0) * size(1) * size(2);
                        outlets.push(Outlet { node: subdomain.node(corner), area, wind, facet: None });
                    }
                }
            }
        }
    }
    outlets
}
