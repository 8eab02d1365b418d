//! One axis in the core's coordinates, and the part of a residual that leaves the tensor space along it.

use super::axes::AxisBasis;
use crate::dense::{Triangle, norm, product, triangle_of, unfold};
use crate::error::Result;
use crate::krylov::dominant_directions;
use crate::linear::Pencil;
use crate::parallel::Comm;
use ndarray::{Array1, Array2, Array4, ArrayRef2, aview1, s};

const RESPONSE_ACCURACY: f64 = 1e-3;

pub struct Edge {
    /// `Z`, one row per coordinate.
    leakage: Array2<f64>,
    /// The triangular factor of `[V, Z]` in the norm of the residual as the user stated it, by blocks.
    /// `inside` is `None` where that norm is the one in which `V` is orthonormal.
    pub inside: Option<(Array2<f64>, Array2<f64>)>,
    pub outside: Array2<f64>,
    /// The triangular factor of `V` in the plain norm, in units of the least mass; `None` if that is the identity.
    pub plain: Option<Array2<f64>>,
    /// What the other axes add to this one's eigenvalues at least.
    shift: f64,
    pub least_mass: f64,
}

pub struct Leak {
    /// Its directions, scaled so that their plain norm is the mass norm.
    pub rows: Array2<f64>,
    /// The mass norm of the response to it if it were steady.
    pub response: f64,
}

fn triangle(blocks: &[&ArrayRef2<f64>]) -> Array2<f64> {
    let mut triangle = Triangle::new(blocks.iter().map(|block| block.nrows()).sum());
    triangle.absorb(&blocks.iter().map(|block| block.t()).collect::<Vec<_>>());
    triangle.finish(&Comm::alone())
}

impl Edge {
    pub fn new(vectors: Array2<f64>, leakage: Array2<f64>, mass: &Array1<f64>, capacity: &[f64], shift: f64) -> Edge {
        let size = vectors.nrows();
        let least_mass = mass.fold(f64::INFINITY, |least, &mass| least.min(mass));
        let weights = &aview1(capacity) * least_mass.sqrt();
        if mass.iter().all(|&mass| mass == least_mass) && capacity.iter().all(|&factor| factor == 1.0) {
            let outside = triangle(&[&(&leakage * &weights)]);
            return Edge { outside, inside: None, plain: None, leakage, shift, least_mass };
        }
        let both = triangle(&[&(&vectors * &weights), &(&leakage * &weights)]);
        Edge {
            inside: Some((both.slice(s![..size, ..size]).to_owned(), both.slice(s![..size, size..]).to_owned())),
            outside: both.slice(s![size.., size..]).to_owned(),
            plain: Some(triangle(&[&(vectors * least_mass.sqrt())])),
            leakage,
            shift,
            least_mass,
        }
    }

    /// The part of the residual of `states` that leaves the space along this edge, which is that of `axis`.
    pub fn leak(&self, basis: &mut AxisBasis, axis: usize, states: &Array4<f64>, pole: f64) -> Result<Leak> {
        let fibres = triangle_of(&unfold(states, axis), &Comm::alone());
        let roots = basis.mass().mapv(f64::sqrt);
        let rows = product(&fibres, &self.leakage) * &roots;
        let rows = product(&dominant_directions(&rows, 0.0)?, &rows);
        if rows.is_empty() {
            return Ok(Leak { rows, response: 0.0 });
        }
        // An axis that is singular on its own has no estimate until the others are known to shift it.
        let response = basis.krylov.pencil.solve(pole + self.shift, &(&rows * &roots), RESPONSE_ACCURACY);
        Ok(Leak { response: response.map_or(f64::INFINITY, |response| norm(&(response * &roots))), rows })
    }
}
