//! What a set of communities can and cannot tell of a matrix, whatever was measured in them.
//!
//! At a generic matrix, the directions of the parameters that move no measured density form the null space of the
//! design. A cell of the matrix, or a community, is *open* (not identifiable) if a random null direction moves it.

use super::iterative::nearly_diagonal;
use super::{problem::Problem, Assembly, Data, Loss};
use crate::endpoints::model::Endpoint;
use crate::numerics::cholesky::Cholesky;
use crate::numerics::marquardt::{Cost, Derivatives};
use crate::numerics::random::Stream;
use crate::numerics::workers::Monitor;
use crate::{Error, Result};

/// A community is open if the null direction moves its densities this far, which is well above rounding.
const OPEN_COMMUNITY: f64 = 1e-3;
/// Likewise for a cell, whose change is exact and not a finite difference.
const OPEN_CELL: f64 = 0.01 * OPEN_COMMUNITY;
/// The size of the generic matrix's interactions, times the root of the number of species. Below 1, the diagonal
/// dominates.
const GENERIC_SIZE: f64 = 0.6;
/// The ridge over the largest curvature. Directions with less curvature than this count as null.
const RIDGE: f64 = 1e-12;
/// Each solve shrinks the other directions by the ridge over their curvature, so a few remove them.
const INVERSE_ITERATIONS: usize = 4;

pub struct Design {
    model: Endpoint,
    point: Vec<f64>,
    null_direction: Vec<f64>,
}

fn unweighted(model: Endpoint, assemblies: Vec<Assembly>) -> Result<Data> {
    Data::new(model.species, assemblies, Loss::Squares)
}

fn placeholder(present: Vec<usize>) -> Assembly {
    Assembly { rows: vec![vec![1.0; present.len()]], present }
}

impl Design {
    pub fn new(model: Endpoint, assemblies: &[Assembly]) -> Result<Self> {
        let (mut stream, size) = (Stream::new(1), GENERIC_SIZE / (model.species as f64).sqrt());
        let mut point = nearly_diagonal(model, &vec![1.0; model.species]);
        for value in &mut point {
            let shift = if *value == 0.0 { size } else { GENERIC_SIZE * size.sqrt() } * (0.5 + 0.5 * stream.uniform());
            *value += if stream.uniform() < 0.5 { shift } else { -shift };
        }
        let (data, mut slopes) = (unweighted(model, assemblies.to_vec())?, Derivatives::default());
        Problem::new(model, &data).without_penalties().cost(&point, Some(&mut slopes));
        // Inverse iteration projects a random vector on the null space of the curvature.
        let ridge = RIDGE * (0..point.len()).map(|k| slopes.curvature[(k, k)]).fold(1.0, f64::max);
        let (mut factor, mut null_direction) = (Cholesky::default(), stream.normals(point.len()));
        if !factor.factorise(&slopes.curvature, ridge) {
            return Err(Error::failed("The design could not be checked."));
        }
        for _ in 0..INVERSE_ITERATIONS {
            factor.solve(&mut null_direction);
            null_direction.iter_mut().for_each(|value| *value *= ridge);
        }
        Ok(Self { model, point, null_direction })
    }

    /// By rows.
    pub fn open_cells(&self) -> Vec<bool> {
        let mut change = vec![0.0; self.model.species.pow(2)];
        self.model.each_slope(&self.point, |k, row, column, slope| {
            change[row * self.model.species + column] += slope * self.null_direction[k];
        });
        change.iter().map(|change| change.abs() > OPEN_CELL).collect()
    }

    fn openness(&self, present: &[usize]) -> Result<f64> {
        Ok(Problem::new(self.model, &unweighted(self.model, vec![placeholder(present.to_vec())])?)
            .sensitivity(&self.point, &self.null_direction))
    }

    pub fn predicts(&self, present: &[usize]) -> Result<bool> {
        Ok(self.openness(present)? < OPEN_COMMUNITY)
    }
}

/// Up to `most` monocultures and pairs that each add to the design, and whether they complete it.
pub fn suggest(
    model: Endpoint,
    assemblies: &[Assembly],
    most: usize,
    monitor: &Monitor,
) -> Result<(Vec<Vec<usize>>, bool)> {
    let (mut all, mut is_complete) = (assemblies.to_vec(), false);
    let candidates = (0..model.species).flat_map(|a| (0..=a).map(move |b| if a == b { vec![a] } else { vec![b, a] }));
    for added in 0..=most {
        monitor.check()?;
        let design = Design::new(model, &all)?;
        is_complete = !design.open_cells().contains(&true);
        if is_complete || added == most {
            break;
        }
        let scored = candidates.clone().map(|present| Ok((design.openness(&present)?, present)));
        let best = scored.collect::<Result<Vec<_>>>()?.into_iter().max_by(|a, b| a.0.total_cmp(&b.0));
        all.push(placeholder(best.map_or(vec![0], |(_, present)| present)));
    }
    Ok((all.drain(assemblies.len()..).map(|own| own.present).collect(), is_complete))
}
