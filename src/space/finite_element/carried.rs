//! What the wind takes out through some facets: `∫ wind . n u`, by their own quadrature.

use super::body::{FacetSet, MeshBody};
use crate::base::error::{Result, bad_input};
use crate::base::text::excerpt;
use crate::formula::{Coefficient, UNKNOWN};
use crate::mesh::Point;
use crate::problem::{Output, OutputKind};
use crate::space::nonlinear::{Checked, Flux, Sites};

pub struct Carried {
    pub output: usize,
    outlets: Vec<FacetOutlet>,
}

/// One component of the wind on one facet.
struct FacetOutlet {
    wind: Coefficient,
    nodes: Vec<u32>,
    /// Per quadrature point: its place, the shape functions, and this rank's part of the area times the normal's component.
    points: Vec<(Point, &'static [f64], f64)>,
}

impl Carried {
    /// One for each such output. Collective.
    pub fn all(body: &MeshBody, output: &Output) -> Result<Vec<Carried>> {
        let mut all = Vec::new();
        for (index, quantity) in output.quantities.iter().enumerate() {
            let OutputKind::Carried(surface) = quantity.reading else { continue };
            let surface = FacetSet::of(body, surface, true);
            let facings = body.facings(|patch| surface.has(patch));
            let is_wall = |patch: &super::body::Patch| patch.share() == 1.0;
            if body.comm().any(facings.iter().any(|facing| !is_wall(facing.facets)))
                || !body.comm().any(!facings.is_empty())
            {
                return Err(bad_input!(
                    "output.measures.{}: `carried` is what leaves the body; name outer facets, or a hole",
                    excerpt(&quantity.name)
                ));
            }
            let mut outlets = Vec::new();
            for facing in facings {
                let normals = facing.normals(body);
                let winds = facing.cells.material(&body.problem.equation).wind.iter().enumerate();
                for (a, wind) in winds.filter(|(_, wind)| !wind.formula.is_zero()) {
                    let point = |([place, normal], at): (&[Point; 2], &'static crate::mesh::QuadraturePoint)| {
                        let own = facing.nodes.iter().zip(&at.values).filter(|(node, _)| body.part.is_own(**node));
                        (*place, &at.values[..], normal[a] * own.map(|(_, value)| value).sum::<f64>())
                    };
                    let centre = facing.cells.centre_of(facing.cell);
                    let formula = centre.map_or_else(|| wind.formula.clone(), |centre| wind.formula.in_cell(centre));
                    outlets.push(FacetOutlet {
                        wind: Coefficient { key: wind.key.clone(), formula },
                        nodes: facing.nodes.to_vec(),
                        points: normals.iter().zip(&facing.facets.element.quadrature).map(point).collect(),
                    });
                }
            }
            all.push(Carried { output: index, outlets });
        }
        Ok(all)
    }

    /// Visits the part's nodes with their weights, for the wind that blows at a `time` where the field is `u`.
    pub fn each_weight(
        &self,
        body: &MeshBody,
        time: f64,
        u: impl Fn(usize) -> f64,
        mut visit: impl FnMut(usize, f64),
    ) -> Checked<()> {
        for FacetOutlet { wind, nodes, points } in &self.outlets {
            for &(place @ [x, y, z], shape, area) in points {
                let weighted = || nodes.iter().map(|&node| node as usize).zip(shape);
                let here = if wind.formula.uses(UNKNOWN) {
                    weighted().map(|(node, value)| value * u(node)).sum()
                } else {
                    0.0
                };
                let speed = wind.formula.at([x, y, z, time, here]);
                if !speed.is_finite() {
                    return Err(body.complaint(wind, place, time, here, "finite"));
                }
                weighted().for_each(|(node, value)| visit(node, area * speed * value));
            }
        }
        Ok(())
    }

    /// Of a `field` over the part's nodes, which has these `errors`.
    pub fn at(&self, body: &MeshBody, time: f64, field: &[f64], errors: &[f64]) -> Checked<Flux> {
        let mut flux = Flux::default();
        let add = |node: usize, weight: f64| {
            flux.value += weight * field[node];
            flux.error += weight * errors[node];
            flux.terms += (weight * field[node]).abs();
        };
        self.each_weight(body, time, |node| field[node], add)?;
        Ok(flux.finished(1.0))
    }
}
