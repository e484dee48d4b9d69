//! Trajectory matching: the model is solved through the whole series, and compared with the data.

mod metropolis;
mod mode;
mod problem;
mod start;
mod whitening;

pub use start::{starts, Starts};
pub use whitening::Whitening;

use super::Members;
use crate::data::{Paths, Series};
use crate::dynamics::Model;
use crate::numerics::least_squares::{LeastSquares, Posterior, Search};
use crate::numerics::random::Seed;
use crate::numerics::stats::quantile;
use crate::numerics::workers::Workers;
use crate::Result;
use ndarray::Array3;
use problem::Problem;

/// A member starts at the mode and only has to scatter about it, so it stops sooner than the search for the mode.
const MEMBER_SEARCH: Search = Search { posterior: Posterior::Gaussian, iterations: 150, tolerance: 0.01 };
/// The reported paths are solved only once each, so they can afford a tight tolerance.
const REPORTED_TOLERANCE: f64 = 1e-8;
/// A search has stalled if its cost is this many interquartile ranges above the members' upper quartile.
const OUTLIER_RANGES: f64 = 5.0;
/// Fewer members than this have no useful quartiles.
const FEWEST_FOR_QUARTILES: usize = 5;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Uncertainty {
    Anchored,
    Rejection,
}

pub struct Settings {
    pub members: usize,
    pub prior: Whitening,
    /// For each state. Without it, it is estimated.
    pub noise_sd: Option<Vec<f64>>,
    pub uncertainty: Uncertainty,
}

/// The first member is the posterior mode.
pub struct Fitted {
    pub members: Members,
    pub effective_parameters: f64,
    /// Members that blew up or stalled, and are not among those above.
    pub lost: usize,
    /// How many independent draws the members are worth.
    pub effective_draws: f64,
}

pub fn match_trajectories(
    model: &dyn Model,
    series: &Series,
    starts: &Starts,
    settings: &Settings,
    seed: Seed,
    workers: &Workers,
) -> Result<Fitted> {
    let (mut problem, best) = mode::find(
        Problem::new(model, series, &starts.interpolated, &settings.prior),
        &starts.weights,
        settings,
        workers,
    )?;
    let wanted = settings.members - 1;
    let (others, effective_draws) = match settings.uncertainty {
        Uncertainty::Rejection if wanted > 0 => metropolis::sample(&problem, &best, wanted, seed, workers)?,
        _ => {
            let members = anchored_members(&problem, &best, wanted, seed, workers)?;
            let count = members.len() as f64;
            (members, count)
        }
    };
    problem.tolerance = REPORTED_TOLERANCE;
    let solved = workers.map(1 + others.len(), |k| Ok(problem.solve(if k == 0 { &best } else { &others[k - 1] })))?;
    let solved: Vec<_> = solved.into_iter().flatten().collect();
    let mut paths = Paths::known_parts(series, solved.len());
    for (member, solution) in solved.iter().enumerate() {
        paths.set_states(member, &solution.states, &solution.slopes);
    }
    let (residuals, noise) = (problem.summarise_residuals(&best), (1, solved.len(), model.states()));
    Ok(Fitted {
        members: Members {
            protocol: Default::default(),
            surroundings: None,
            weights: Array3::from_shape_fn((1, solved.len(), model.parameters()), |(_, member, k)| {
                solved[member].weights[k]
            }),
            diffusion: Array3::zeros(noise),
            observation_sd: Array3::from_shape_fn(noise, |(_, _, state)| residuals[state].sd),
            paths,
        },
        effective_parameters: LeastSquares::default().effective_parameters(&mut problem, &best).unwrap_or(0.0),
        lost: settings.members - solved.len(),
        effective_draws,
    })
}

/// Each starts from the mode, so that it keeps the mode's phase.
fn anchored_members(
    problem: &Problem,
    best: &[f64],
    count: usize,
    seed: Seed,
    workers: &Workers,
) -> Result<Vec<Vec<f64>>> {
    let mut members = workers.shared("Fitting the ensemble", count, |member| {
        let mut own = problem.randomised(&mut seed.child(member).stream());
        let mut shift: Vec<f64> = best.iter().zip(&own.anchor).map(|(value, anchor)| value - anchor).collect();
        let cost = LeastSquares::default().minimise(&mut own, &mut shift, MEMBER_SEARCH, &workers.monitor)?;
        Ok((cost, shift.iter().zip(&own.anchor).map(|(shift, anchor)| shift + anchor).collect::<Vec<f64>>()))
    })?;
    members.retain(|(cost, _)| cost.is_finite());
    if members.len() >= FEWEST_FOR_QUARTILES {
        let mut costs: Vec<f64> = members.iter().map(|(cost, _)| *cost).collect();
        let (low, high) = (quantile(&mut costs, 0.25), quantile(&mut costs, 0.75));
        members.retain(|(cost, _)| *cost <= high + OUTLIER_RANGES * (high - low).max(high.sqrt()));
    }
    Ok(members.into_iter().map(|(_, position)| position).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dynamics::{Activation, Community, Feature, Network};
    use crate::numerics::stats::{mean, variance};
    use crate::numerics::workers::tests::workers;

    /// With a constant rate the trajectory is a straight line, whose posterior is known.
    #[test]
    fn both_kinds_of_uncertainty_give_the_posterior_of_a_line() {
        let (times, mut stream) = ([0.0, 1.0, 2.0, 3.5, 4.0, 6.0], Seed(17).stream());
        let values: Vec<f64> = times.iter().map(|time| 0.3 * time + 0.5 * stream.normal()).collect();
        let series = Series::of_columns(&times, std::slice::from_ref(&values), false);
        let constant = Network {
            linear: vec![],
            curved: Vec::<Feature>::new(),
            units: 0,
            activation: Activation::Identity,
            scale: 1.0,
        };
        let model = Community::new(vec![constant], 2);

        let design = nalgebra::DMatrix::from_fn(6, 2, |row, column| if column == 0 { times[row] } else { 1.0 });
        let prior = nalgebra::Matrix2::new(1.0 / 0.04, 0.0, 0.0, problem::START_SD.powi(-2));
        let covariance = (design.transpose() * &design / 0.25 + prior).try_inverse().unwrap();
        let expected = (covariance * design.transpose() * nalgebra::DVector::from_vec(values))[0] / 0.25;
        for uncertainty in [Uncertainty::Anchored, Uncertainty::Rejection] {
            let settings =
                Settings { members: 600, prior: Whitening::Normal(vec![0.2]), noise_sd: Some(vec![0.5]), uncertainty };
            let starts =
                Starts { weights: vec![vec![0.0]], interpolated: ndarray::Array2::zeros((6, 2)), prior_sd: vec![] };
            let fitted = match_trajectories(&model, &series, &starts, &settings, Seed(1), &workers(2)).unwrap();
            let rates = fitted.members.weights.iter().copied().collect::<Vec<f64>>();
            assert!((rates[0] - expected).abs() < 1e-6 && (mean(&rates) - expected).abs() < 0.012);
            assert!((variance(&rates) / covariance[(0, 0)] - 1.0).abs() < 0.2);
        }
    }
}
