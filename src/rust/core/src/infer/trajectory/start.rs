//! Where trajectory searches begin: at members of a gradient-matching ensemble.

use crate::data::Series;
use crate::dynamics::{Community, Equation};
use crate::infer::interpolation::Interpolation;
use crate::infer::matching::{match_gradients, Settings};
use crate::numerics::random::Seed;
use crate::numerics::workers::Workers;
use crate::Result;
use ndarray::Array2;

const STARTS: usize = 8;
/// Hidden units with no linear term beside them need larger weights to say as much.
const CANDIDATES: [f64; 5] = [0.5, 0.7, 1.0, 1.4, 2.0];

pub struct Starts {
    pub weights: Vec<Vec<f64>>,
    /// The interpolated points, by row and input.
    pub guide: Array2<f64>,
    /// For each state: as given, or chosen by cross-validation.
    pub prior_sd: Vec<f64>,
}

pub fn starts<E: Equation>(
    model: &Community<E>,
    series: &Series,
    curves: &Interpolation,
    prior_sd: Option<Vec<f64>>,
    seed: Seed,
    workers: &Workers,
) -> Result<Starts> {
    let settings = Settings {
        members: STARTS,
        // Rates say less than whole trajectories, and under a tight prior would start every search at rest.
        prior_sd: prior_sd.as_ref().map(|given| given.iter().map(|sd| sd.max(CANDIDATES[0])).collect()),
        noise_sd: None,
        candidates: &CANDIDATES,
        prune: false,
        groups: vec![(0..series.replicates.len()).collect()],
    };
    let matched = match_gradients(model, series, curves, &settings, seed, workers)?;
    let [guide, _] = curves.paths.mean();
    Ok(Starts {
        weights: matched.members.weights.rows().into_iter().map(|member| member.to_vec()).collect(),
        guide,
        prior_sd: prior_sd.unwrap_or_else(|| matched.reports.iter().map(|report| report.prior_sd).collect()),
    })
}
