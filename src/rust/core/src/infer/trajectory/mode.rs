//! The search for the posterior mode. Over many cycles the surface has an optimum for every wrong
//! period, so each start is led through easier problems first.

use super::problem::Problem;
use super::{Settings, Whitening};
use crate::numerics::least_squares::{LeastSquares, Posterior, Residuals, Search};
use crate::numerics::stats::mean;
use crate::numerics::workers::{Monitor, Workers};
use crate::{Error, Result};

/// Each length of segment only has to bring the search near enough for the next.
const ROUGH: Search = Search { posterior: Posterior::Gaussian, iterations: 5, tolerance: 0.5 };
/// Only the best start is polished, so it can take many iterations.
const FINE: Search = Search { posterior: Posterior::Gaussian, iterations: 300, tolerance: 3e-3 };
/// On the whole series, each start goes just far enough to be ranked.
const RANKING: Search = Search { iterations: 6, ..ROUGH };
/// A fit between two estimates of the noise need not converge, since another follows.
const REWEIGHTING: Search = Search { iterations: 60, ..FINE };
/// The noise and the fit depend on each other, so they are estimated in turn this many times.
const NOISE_ROUNDS: usize = 4;
/// The sd of a standardised measurement until it is estimated: a fifth of its series' sd.
const FIRST_NOISE_SD: f64 = 0.2;
/// Keeps the weights of the residuals finite when the data are exact.
const LEAST_NOISE_SD: f64 = 1e-3;
/// At least this share of the residuals count as free, so that correcting for the fit at most doubles their sd.
const LEAST_FREEDOM: f64 = 0.25;
/// The solver's tolerance during the rough searches, which need no more.
const ROUGH_TOLERANCE: f64 = 1e-3;
/// Start `k` first shoots over `SHORTEST_SEGMENT + k + k² / SEGMENT_WIDENING` rows. With a narrower range of lengths,
/// all starts can end on the wrong period.
const SHORTEST_SEGMENT: usize = 4;
const SEGMENT_WIDENING: usize = 7;

/// The problem with its noise estimated, and the best position in it.
pub fn find<'a>(
    mut problem: Problem<'a>,
    starts: &[Vec<f64>],
    settings: &Settings,
    workers: &Workers,
) -> Result<(Problem<'a>, Vec<f64>)> {
    problem.noise_sd = settings.noise_sd.clone().unwrap_or(vec![FIRST_NOISE_SD; problem.noise_sd.len()]);
    let found = workers.shared("Searching for the best fit", starts.len(), |k| {
        multiple_shooting(problem.clone(), &starts[k], k, &workers.monitor)
    })?;
    let best = found.into_iter().filter(|(cost, _)| cost.is_finite()).min_by(|a, b| a.0.total_cmp(&b.0));
    let (mut solver, mut position) = (LeastSquares::default(), best.ok_or_else(no_solution)?.1);
    problem.set_noise(problem.noise_sd.clone(), &mut position);
    for _ in 0..if settings.noise_sd.is_none() { NOISE_ROUNDS } else { 0 } {
        let determined = solver.effective_parameters(&mut problem, &position).unwrap_or(0.0);
        let freedom = (1.0 - determined / problem.count() as f64).max(LEAST_FREEDOM);
        // Autocorrelated errors, which environmental noise causes, carry less information each.
        let residuals = problem.summarise_residuals(&position);
        let mut noise: Vec<f64> = residuals
            .iter()
            .map(|own| (own.sd * (own.correlation_time / freedom).sqrt()).max(LEAST_NOISE_SD))
            .collect();
        if matches!(settings.prior, Whitening::Penalty { .. }) {
            noise = vec![mean(&noise); noise.len()];
        }
        problem.set_noise(noise, &mut position);
        solver.minimise(&mut problem, &mut position, REWEIGHTING, &workers.monitor)?;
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
fn multiple_shooting(
    mut problem: Problem,
    weights: &[f64],
    start: usize,
    monitor: &Monitor,
) -> Result<(f64, Vec<f64>)> {
    let (mut solver, mut position) = (LeastSquares::default(), problem.position_of(weights));
    problem.tolerance = ROUGH_TOLERANCE;
    let mut rows = SHORTEST_SEGMENT + start + start * start / SEGMENT_WIDENING;
    while rows < problem.longest_replicate() {
        problem.segment = rows;
        solver.minimise(&mut problem, &mut position, ROUGH, monitor)?;
        rows *= 2;
    }
    problem.segment = usize::MAX;
    let cost = solver.minimise(&mut problem, &mut position, RANKING, monitor)?;
    Ok((cost, position))
}
