//! Which of a body's formulas vary with `t` or `u`, and the problems that are left when they do not.

use super::{GridProblem, Initial, Wall};
use crate::formula::{Formula, Interval, TIME, UNKNOWN};
use crate::problem::Field;

fn varies(coefficient: &Field) -> bool {
    coefficient.formula.uses(TIME) || coefficient.formula.uses(UNKNOWN)
}

impl GridProblem {
    fn all_walls(&self) -> impl Iterator<Item = &Wall> {
        self.walls.iter().chain(self.regions.iter().flat_map(|region| &region.wall))
    }

    /// The formulas that make up the operator.
    pub fn coefficients(&self) -> impl Iterator<Item = &Field> {
        let regional = self.regions.iter().flat_map(|region| {
            let per_axis = region.diffusion.iter().chain(&region.wind).flatten();
            region.capacity.iter().chain(&region.reaction).chain(per_axis)
        });
        let films = self.all_walls().filter_map(|wall| match wall {
            Wall::Robin { coefficient, .. } => Some(coefficient),
            _ => None,
        });
        [&self.capacity, &self.reaction]
            .into_iter()
            .chain(&self.diffusion)
            .chain(&self.wind)
            .chain(regional)
            .chain(films)
    }

    /// The formulas that make up the load.
    pub fn data(&self) -> impl Iterator<Item = &Field> {
        let regional = self.regions.iter().flat_map(|region| region.source.iter().chain(&region.power));
        [&self.source].into_iter().chain(regional).chain(self.all_walls().map(Wall::value))
    }

    /// The first formula that uses `u`, or else the first coefficient that uses `t`.
    pub fn varying(&self) -> Option<&Field> {
        let nonlinear = self.coefficients().chain(self.data()).find(|field| field.formula.uses(UNKNOWN));
        nonlinear.or_else(|| self.coefficients().find(|field| varies(field)))
    }

    pub fn coefficients_use_time(&self) -> bool {
        self.coefficients().any(|field| field.formula.uses(TIME))
    }

    /// Visits each coefficient with a harmless value for it, and then each of the data.
    fn change(&mut self, mut coefficient: impl FnMut(&mut Field, f64), mut datum: impl FnMut(&mut Field)) {
        let mut positive: Vec<&mut Field> = self.diffusion.iter_mut().chain([&mut self.capacity]).collect();
        let mut signed: Vec<&mut Field> = self.wind.iter_mut().chain([&mut self.reaction]).collect();
        let mut walls: Vec<&mut Wall> = self.walls.iter_mut().collect();
        datum(&mut self.source);
        for region in &mut self.regions {
            positive.extend(region.diffusion.iter_mut().flatten().chain(&mut region.capacity));
            signed.extend(region.wind.iter_mut().flatten().chain(&mut region.reaction));
            walls.extend(&mut region.wall);
            region.source.iter_mut().for_each(&mut datum);
        }
        for wall in walls {
            match wall {
                Wall::Dirichlet(value) | Wall::Neumann(value) => datum(value),
                Wall::Robin { coefficient, ambient } => {
                    positive.push(coefficient);
                    datum(ambient);
                }
            }
        }
        positive.into_iter().for_each(|field| coefficient(field, 1.0));
        signed.into_iter().for_each(|field| coefficient(field, 0.0));
    }

    /// With the coefficients as simple as they are throughout `times`.
    pub fn during(&self, times: Interval) -> GridProblem {
        let mut problem = self.clone();
        problem.change(|field, _| field.formula = field.formula.during(times), |_| ());
        problem
    }

    /// A linear problem with the same nodes, held values and other formulas, in which constants stand for all that varies.
    pub fn stand_in(&self) -> GridProblem {
        let mut problem = self.clone();
        problem.change(
            |field, harmless| {
                if varies(field) {
                    field.formula = Formula::constant(harmless);
                }
            },
            |field| {
                if field.formula.uses(UNKNOWN) {
                    field.formula = Formula::constant(0.0);
                }
            },
        );
        if let Initial::Steady(source) = &self.initial {
            problem.initial = Initial::Given(Field { key: source.key.clone(), formula: Formula::constant(0.0) });
        }
        problem
    }
}
