//! What a set of communities can and cannot tell of a matrix, whatever was measured in them.
//!
//! At a matrix of no special kind, a direction of the parameters is *unseen* if it moves no measured
//! density. A cell of the matrix, or a community, is left open if an unseen direction moves it.

use super::iterative::nearly_diagonal;
use super::{problem::Problem, Assembly, Data, Loss};
use crate::endpoints::model::Endpoint;
use crate::numerics::cholesky::Cholesky;
use crate::numerics::marquardt::{Cost, Slopes};
use crate::numerics::random::Stream;
use crate::numerics::workers::Monitor;
use crate::{Error, Result};

const NOTICEABLE: f64 = 1e-3;

pub struct Design {
    model: Endpoint,
    point: Vec<f64>,
    unseen: Vec<f64>,
}

fn blank(model: Endpoint, assemblies: Vec<Assembly>) -> Result<Data> {
    Data::new(model.species, assemblies, Loss::Squares)
}

fn grown(present: Vec<usize>) -> Assembly {
    Assembly { rows: vec![vec![1.0; present.len()]], present }
}

impl Design {
    pub fn new(model: Endpoint, assemblies: &[Assembly]) -> Result<Self> {
        let (mut stream, reach) = (Stream::new(1), 0.6 / (model.species as f64).sqrt());
        let mut point = nearly_diagonal(model, &vec![1.0; model.species]);
        for value in &mut point {
            let shift = if *value == 0.0 { reach } else { 0.6 * reach.sqrt() } * (0.5 + 0.5 * stream.uniform());
            *value += if stream.uniform() < 0.5 { shift } else { -shift };
        }
        let (data, mut slopes) = (blank(model, assemblies.to_vec())?, Slopes::default());
        Problem::new(model, &data).without_springs().cost(&point, Some(&mut slopes));
        // Solving under a tiny ridge keeps only what the curvature does not see.
        let ridge = 1e-12 * (0..point.len()).map(|k| slopes.curvature[(k, k)]).fold(1.0, f64::max);
        let (mut factor, mut unseen) = (Cholesky::default(), stream.normals(point.len()));
        if !factor.factorise(&slopes.curvature, ridge) {
            return Err(Error::failed("The design could not be checked."));
        }
        for _ in 0..4 {
            factor.solve(&mut unseen);
            unseen.iter_mut().for_each(|value| *value *= ridge);
        }
        Ok(Self { model, point, unseen })
    }

    /// By rows.
    pub fn open_cells(&self) -> Vec<bool> {
        let mut change = vec![0.0; self.model.species.pow(2)];
        self.model.each_slope(&self.point, |k, row, column, slope| {
            change[row * self.model.species + column] += slope * self.unseen[k];
        });
        change.iter().map(|change| change.abs() > 0.01 * NOTICEABLE).collect()
    }

    fn openness(&self, present: &[usize]) -> Result<f64> {
        Ok(Problem::new(self.model, &blank(self.model, vec![grown(present.to_vec())])?)
            .reach(&self.point, &self.unseen))
    }

    pub fn predicts(&self, present: &[usize]) -> Result<bool> {
        Ok(self.openness(present)? < NOTICEABLE)
    }
}

/// Up to `most` monocultures and pairs that each add to the design, and whether they complete it.
pub fn suggest(
    model: Endpoint,
    assemblies: &[Assembly],
    most: usize,
    monitor: &Monitor,
) -> Result<(Vec<Vec<usize>>, bool)> {
    let mut all = assemblies.to_vec();
    let candidates = (0..model.species).flat_map(|a| (0..=a).map(move |b| if a == b { vec![a] } else { vec![b, a] }));
    loop {
        monitor.check()?;
        let design = Design::new(model, &all)?;
        let is_complete = !design.open_cells().contains(&true);
        if is_complete || all.len() == assemblies.len() + most {
            return Ok((all.drain(assemblies.len()..).map(|own| own.present).collect(), is_complete));
        }
        let scored = candidates.clone().map(|present| Ok((design.openness(&present)?, present)));
        let best = scored.collect::<Result<Vec<_>>>()?.into_iter().max_by(|a, b| a.0.total_cmp(&b.0));
        all.push(grown(best.map_or(vec![0], |(_, present)| present)));
    }
}
