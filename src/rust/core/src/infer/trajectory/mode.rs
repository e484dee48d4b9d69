//! The search for the posterior mode. Over many cycles the surface has an optimum for every wrong
//! period, so each start is led through easier problems first.

use super::problem::Problem;
use super::{Prior, Settings};
use crate::numerics::least_squares::{LeastSquares, Posterior, Residuals, Search};
use crate::numerics::stats::mean;
use crate::numerics::workers::{Monitor, Workers};
use crate::{Error, Result};

const ROUGH: Search = Search { posterior: Posterior::Gaussian, iterations: 5, tolerance: 0.5 };
const FINE: Search = Search { posterior: Posterior::Gaussian, iterations: 300, tolerance: 3e-3 };

/// The problem with its noise settled, and the best position in it.
pub fn find<'a>(
    mut problem: Problem<'a>,
    starts: &[Vec<f64>],
    settings: &Settings,
    workers: &Workers,
) -> Result<(Problem<'a>, Vec<f64>)> {
    problem.noise_sd = settings.noise_sd.clone().unwrap_or(vec![0.2; problem.noise_sd.len()]);
    let found = workers.shared("Searching for the best fit", starts.len(), |k| {
        climb(problem.clone(), &starts[k], k, &workers.monitor)
    })?;
    let best = found.into_iter().filter(|(cost, _)| cost.is_finite()).min_by(|a, b| a.0.total_cmp(&b.0));
    let (mut solver, mut position) = (LeastSquares::default(), best.ok_or_else(no_solution)?.1);
    problem.set_noise(problem.noise_sd.clone(), &mut position);
    for _ in 0..if settings.noise_sd.is_none() { 4 } else { 0 } {
        let determined = solver.effective_parameters(&mut problem, &position).unwrap_or(0.0);
        let freedom = (1.0 - determined / problem.count() as f64).max(0.25);
        // Errors that run on, as environmental noise makes them, carry less information each.
        let spreads = problem.residual_spread(&position);
        let mut noise: Vec<f64> =
            spreads.iter().map(|own| (own.sd * (own.correlation_time / freedom).sqrt()).max(1e-3)).collect();
        if matches!(settings.prior, Prior::Penalty { .. }) {
            noise = vec![mean(&noise); noise.len()];
        }
        problem.set_noise(noise, &mut position);
        solver.minimise(&mut problem, &mut position, Search { iterations: 60, ..FINE }, &workers.monitor)?;
    }
    if !solver.minimise(&mut problem, &mut position, FINE, &workers.monitor)?.is_finite() {
        return Err(no_solution());
    }
    Ok((problem, position))
}

fn no_solution() -> Error {
    Error::failed(
        "Every trajectory blew up or stalled. Try a bounded activation, a smaller `prior_sd`, or another method.",
    )
}

/// Shoots from many points of the interpolation, then from ever fewer. Short segments are easy but
/// can settle on the wrong period, so each start begins with a length of its own.
fn climb(mut problem: Problem, weights: &[f64], turn: usize, monitor: &Monitor) -> Result<(f64, Vec<f64>)> {
    let (mut solver, mut position) = (LeastSquares::default(), problem.position_of(weights));
    problem.tolerance = 1e-3;
    let mut rows = 4 + turn + turn * turn / 7;
    while rows < problem.longest_replicate() {
        problem.segment = rows;
        solver.minimise(&mut problem, &mut position, ROUGH, monitor)?;
        rows *= 2;
    }
    problem.segment = usize::MAX;
    let cost = solver.minimise(&mut problem, &mut position, Search { iterations: 6, ..ROUGH }, monitor)?;
    Ok((cost, position))
}
