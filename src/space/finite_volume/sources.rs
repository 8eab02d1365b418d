//! A body's sources, and the load term `W f(points, t)` of a formula that is weighted at its nodes.

use crate::base::error::{Result, bad_input};
use crate::formula::{Coefficient, SPACE};
use crate::numerics::lowrank::Lattice;
use crate::problem::{Equation, Initial, Shape};
use crate::space::geometry::body::Body;
use crate::space::geometry::body::colours::Colour;
use crate::space::geometry::cells::Material;
use crate::space::geometry::grid::{Block, hull, place_in};
use crate::space::geometry::subdomain::Share;
use crate::space::model::load::{LoadTerm, Points, Weight};

/// A source or a power, and the weight that it has in each own node's balance.
pub struct Source<'a> {
    pub field: &'a Coefficient,
    pub share: Share,
}

impl Body<'_> {
    /// The sources and the powers, alike on all ranks. Collective.
    pub fn sources(&self) -> Result<Vec<Source<'_>>> {
        self.sources_in(self)
    }

    /// Those within a `part` of it. A flat power is, where it touches no other cell. Collective.
    pub fn sources_in<'p>(&self, part: &'p Body) -> Result<Vec<Source<'p>>> {
        let Body { problem, subdomain, comm, .. } = part;
        let regional = problem.equation.regions.iter().enumerate().filter(|(_, region)| region.source.is_some());
        let mut sources = Vec::new();
        for winner in [None].into_iter().chain(regional.map(|(index, _)| Some(index))) {
            sources.extend(part.by_colour(
                |equation| winner.map_or(Some(&equation.source), |index| equation.regions[index].source.as_ref()),
                |material| material.source == winner,
            ));
        }
        for region in &problem.equation.regions {
            let Some(field) = &region.power else { continue };
            let mut share = comm.agree(self.share_of(region))?;
            let size = comm.total(share.values.iter().sum()) * subdomain.unit();
            if size == 0.0 {
                return Err(bad_input!(
                    "{}: the region has no solid part to take it; move it out of the holes, or give a hole a Neumann wall",
                    field.key
                ));
            }
            if !std::ptr::addr_eq(self, part) {
                let rest = self.part_of(self.problem, |cell| !part.cells.is_solid(cell));
                let elsewhere = comm.agree(rest.share_of(region))?;
                share.values.iter_mut().zip(elsewhere.values).for_each(|(value, other)| *value -= other);
            }
            share.values.iter_mut().for_each(|value| *value /= size);
            sources.push(Source { field, share });
        }
        Ok(sources)
    }

    /// That of a steady start, which stands for all sources and powers. None for another start.
    pub fn steady_sources(&self) -> Vec<Source<'_>> {
        self.by_colour(
            |equation| if let Initial::Steady(field) = &equation.initial { Some(field) } else { None },
            |_| true,
        )
    }

    /// The source that `pick` finds, in the solid cells that it `acts_in`: one for each colour if it reads a field there.
    fn by_colour(
        &self,
        pick: impl Fn(&Equation<Shape>) -> Option<&Coefficient>,
        acts_in: impl Fn(Material) -> bool,
    ) -> Vec<Source<'_>> {
        let Some(stated) = pick(&self.problem.equation).filter(|field| !field.formula.is_zero()) else {
            return Vec::new();
        };
        let source = |colour: Option<Colour>| {
            let is_wanted = |material: Material| {
                material.hole.is_none() && acts_in(material) && (colour.is_none() || material.colour == colour)
            };
            let share = self.cells.volumes(&self.subdomain, &self.subdomain.own_nodes(), is_wanted);
            Source { field: pick(&self.seen_from(colour).equation).expect("as in the stated problem"), share }
        };
        (if stated.formula.uses_cell_fields() { self.colours() } else { vec![None] }).into_iter().map(source).collect()
    }

    /// `W f`, from weights whose points are nodes of the subdomain, or the faces on one `side` of them. `None` if it adds
    /// nothing on any rank. Collective.
    pub fn load_term(
        &self,
        (f, side): (&Coefficient, Option<usize>),
        weights: impl Iterator<Item = Weight>,
        from_zero: bool,
    ) -> Option<LoadTerm> {
        if f.formula.is_zero() {
            return None;
        }
        let mut weights: Vec<Weight> = weights.filter(|weight| weight.value != 0.0).collect();
        if !self.comm.any(!weights.is_empty()) {
            return None;
        }
        if f.formula.variables() & SPACE == 0 {
            let vector = weights.iter().map(|weight| (weight.row, weight.value));
            return Some(LoadTerm { from_zero, ..LoadTerm::of_signal(f.clone(), vector) });
        }

        let node = |weight: &Weight| self.subdomain.in_grid(self.subdomain.position(weight.point as usize));
        let own = weights.iter().fold(Block::default(), |own, weight| hull(&own, &node(weight).map(|i| i..i + 1)));
        let ends = self.comm.all_gather(own.each_ref().map(|range| [range.start, range.end]).as_flattened());
        let blocks = ends.chunks(6).map(|ends| [0, 1, 2].map(|a| ends[2 * a]..ends[2 * a + 1]));
        let whole = blocks.fold(Block::default(), |whole, block| hull(&whole, &block));

        let mut is_used = vec![false; own.iter().map(|range| range.len()).product()];
        weights.iter().for_each(|weight| is_used[place_in(&own, node(weight))] = true);
        let points = if is_used.contains(&false) {
            let listed =
                |a: usize| weights.iter().map(|weight| self.grid.coordinate_on(side, a, node(weight)[a])).collect();
            let coordinates = [0, 1, 2].map(listed);
            weights.iter_mut().zip(0..).for_each(|(weight, point)| weight.point = point);
            Points::Listed(coordinates)
        } else {
            weights.iter_mut().for_each(|weight| weight.point = place_in(&own, node(weight)) as u32);
            Points::Product(
                [0, 1, 2]
                    .map(|a| own[a].start.saturating_sub(whole[a].start)..own[a].end.saturating_sub(whole[a].start)),
            )
        };
        weights.shrink_to_fit();
        let ticks = |a: usize| whole[a].clone().map(|node| self.grid.coordinate_on(side, a, node)).collect();
        Some(LoadTerm {
            input: f.clone(),
            hull: Lattice::in_space([0, 1, 2].map(ticks)),
            points,
            weights,
            from_zero,
            rate: 0.0,
        })
    }
}
