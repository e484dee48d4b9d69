//! The posterior of a matrix. The dispersion has Jeffreys' prior and is integrated out, which leaves the
//! deviance to the power of minus half the measurements; for gamma errors that is the saddlepoint approximation.

use super::problem::{Data, Problem};
use super::{Estimate, Loss};
use crate::endpoints::model::Structure;
use crate::infer::sampling::{sample, Chain, Posterior, Settings};
use crate::numerics::marquardt::{Cost, Derivatives};
use crate::numerics::random::Seed;
use crate::numerics::workers::Workers;
use crate::{Error, Result};
use nalgebra::DMatrix;

/// Each parameter's normal prior has this many times its natural size as its sd.
const PRIOR_SD: f64 = 10.0;
/// Keeps the priors finite when every `w` is zero.
const LEAST_GAUGE: f64 = 1e-12;
/// A deviance below this is rounding error: the fit is exact.
const LEAST_DEVIANCE: f64 = 1e-18;

struct Target<'a> {
    problem: Problem<'a>,
    parameters: Vec<f64>,
    slopes: Vec<f64>,
    shared: &'a Shared,
}

struct Shared {
    /// The parameters that are sampled, with their prior precisions.
    free: Vec<(usize, f64)>,
    power: f64,
    guess: (Vec<f64>, Vec<DMatrix<f64>>),
}

impl Target<'_> {
    fn place(&mut self, position: &[f64]) {
        self.shared.free.iter().zip(position).for_each(|((k, _), value)| self.parameters[*k] = *value);
    }
}

impl Posterior for Target<'_> {
    fn guess(&self) -> (Vec<f64>, Vec<DMatrix<f64>>) {
        self.shared.guess.clone()
    }

    fn log_density(&mut self, position: &[f64], gradient: &mut [f64]) -> Option<f64> {
        self.place(position);
        self.slopes.fill(0.0);
        let deviance = self.problem.evaluate(&self.parameters, Some(&mut self.slopes), None);
        let mut value = -self.shared.power * deviance.ln();
        for ((slope, (k, precision)), at) in gradient.iter_mut().zip(&self.shared.free).zip(position) {
            *slope = -self.shared.power * self.slopes[*k] / deviance - precision * at;
            value -= 0.5 * precision * at * at;
        }
        Some(value).filter(|value| value.is_finite())
    }

    fn report(&mut self, position: &[f64]) -> Vec<f64> {
        self.place(position);
        self.parameters.clone()
    }
}

pub fn sample_posterior(
    data: &Data,
    found: &Estimate,
    settings: Settings,
    seed: Seed,
    workers: &Workers,
) -> Result<Vec<Chain>> {
    let mut data = data.clone();
    if let (Loss::WeightedSquares, Some(law)) = (data.loss, data.law) {
        // The sample variances of a few replicates would be trusted too far.
        data.precisions = data.moments.iter().map(|own| 1.0 / law.moderate(own).0).collect();
        data = data.with(data.assemblies.clone());
    }
    let (model, usual, count) = (found.model, data.usual_densities(), data.species);
    let strength = |k: &usize| (found.parameters[*k] * usual[k % count]).abs();
    // Only products of v and w matter, so the largest w is fixed.
    let fixed = (2 * count..3 * count)
        .filter(|_| model.structure == Structure::RankOne)
        .max_by(|a, b| strength(a).total_cmp(&strength(b)));
    let gauge = fixed.map_or(1.0, |k| strength(&k).max(LEAST_GAUGE));
    let size = |k: usize| match model.structure {
        Structure::MeanField if k == count => 1.0,
        Structure::Symmetric { .. } if k >= count => usual[k % count].sqrt().recip(),
        Structure::RankOne if k >= 2 * count => gauge / usual[k % count],
        Structure::RankOne if k >= count => 1.0 / gauge,
        _ => 1.0 / usual[k % count],
    };
    let free: Vec<(usize, f64)> =
        (0..model.parameters()).filter(|k| Some(*k) != fixed).map(|k| (k, (PRIOR_SD * size(k)).powi(-2))).collect();
    let (power, mut slopes) = (0.5 * data.measurements(), Derivatives::default());
    let deviance = Problem::new(model, &data).cost(&found.parameters, Some(&mut slopes));
    slopes.curvature.mirror();
    let precision = DMatrix::from_fn(free.len(), free.len(), |i, j| {
        power / deviance * slopes.curvature[(free[i].0, free[j].0)] + f64::from(i == j) * free[i].1
    });
    let root = precision.cholesky().and_then(|factor| factor.unpack().transpose().try_inverse());
    let root = root.filter(|_| 2.0 * power > free.len() as f64 && deviance > LEAST_DEVIANCE);
    let root =
        root.ok_or_else(|| Error::failed("The matrix fits the data exactly, so nothing is known of their error."))?;
    let shared = Shared { guess: (free.iter().map(|(k, _)| found.parameters[*k]).collect(), vec![root]), free, power };
    let target = |_| Target {
        problem: Problem::new(model, &data),
        parameters: found.parameters.clone(),
        slopes: found.parameters.clone(),
        shared: &shared,
    };
    sample(target, settings, seed, workers)
}
