//! Where trajectory searches begin: at members of a gradient-matching ensemble.

use crate::data::Series;
use crate::dynamics::{Community, Equation};
use crate::infer::interpolation::Interpolation;
use crate::infer::matching::{match_gradients, Settings};
use crate::numerics::random::Seed;
use crate::numerics::workers::Workers;
use crate::Result;
use ndarray::Array2;

/// Several searches are needed, since any one can end on a wrong period.
const STARTS: usize = 8;
/// The prior sds to cross-validate. They are wide, since these networks have no linear term beside their hidden units.
const CANDIDATES: [f64; 5] = [0.5, 0.7, 1.0, 1.4, 2.0];

pub struct Starts {
    pub weights: Vec<Vec<f64>>,
    /// The interpolated points, by row and input.
    pub interpolated: Array2<f64>,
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
        // Rates carry less information than whole trajectories: a tight prior would shrink every start to no dynamics.
        prior_sd: prior_sd.as_ref().map(|given| given.iter().map(|sd| sd.max(CANDIDATES[0])).collect()),
        noise_sd: None,
        candidates: &CANDIDATES,
        prune: false,
        groups: vec![(0..series.replicates.len()).collect()],
    };
    let matched = match_gradients(model, series, curves, &settings, seed, workers)?;
    let [interpolated, _] = curves.paths.mean();
    Ok(Starts {
        weights: matched.members.weights.rows().into_iter().map(|member| member.to_vec()).collect(),
        interpolated,
        prior_sd: prior_sd.unwrap_or_else(|| matched.reports.iter().map(|report| report.prior_sd).collect()),
    })
}
