//! Draws around the mode, rejected by their posterior density.
//!
//! Plain rejection sampling needs a bound on the posterior over the proposal, and with dozens of
//! weights would accept almost nothing. The Metropolis-Hastings rule needs no bound. Proposals come
//! from the normal approximation at the mode, mixed with the last draw (preconditioned Crank-Nicolson).

use super::problem::Problem;
use crate::numerics::cholesky::Cholesky;
use crate::numerics::least_squares::{LeastSquares, Residuals};
use crate::numerics::matrix::{add_scaled, dot};
use crate::numerics::random::{Seed, Stream};
use crate::numerics::stats::{correlation_time, mean, variance};
use crate::numerics::workers::{Monitor, Workers};
use crate::{Error, Result};

/// Chains are the unit of parallel work. Their number is fixed, so that threads do not change the draws.
const CHAINS: usize = 4;
/// Proposals in each chain that only tune the step size.
const WARM_UP: usize = 3000;
/// Proposals in each chain after the warm-up, at least.
const PROPOSALS: usize = 15_000;
/// The step size runs from 0, which stays at the last draw, to 1, which is an independent one. It starts cautiously.
const FIRST_STEP_SIZE: f64 = 0.1;
/// About the best rate for a random walk in many dimensions.
const TARGET_ACCEPTANCE: f64 = 0.25;
/// The change in log step size per proposal and unit of excess acceptance: small, to average over many proposals.
const ADAPTATION_RATE: f64 = 0.03;

/// The draws, and how many independent ones they are worth for the effect that mixes worst.
pub fn sample(
    problem: &Problem,
    mode: &[f64],
    count: usize,
    seed: Seed,
    workers: &Workers,
) -> Result<(Vec<Vec<f64>>, f64)> {
    let curvature = LeastSquares::default().curvature(&mut problem.clone(), mode);
    let curvature = curvature.ok_or_else(|| Error::failed("The posterior has no usable curvature at its mode."))?;
    let each = count.div_ceil(CHAINS);
    let chains = workers.shared("Sampling", CHAINS, |chain| {
        run_chain(problem.clone(), mode, &curvature, each, &mut seed.child(chain).stream(), &workers.monitor)
    })?;
    let summaries: Vec<Vec<f64>> = chains.iter().flatten().map(|draw| problem.rates_and_effects(draw)).collect();
    let effective_size = |k: usize| {
        let values: Vec<f64> = summaries.iter().map(|summary| summary[k]).collect();
        let centre = mean(&values);
        let centred: Vec<f64> = values.iter().map(|value| value - centre).collect();
        if variance(&values) > 0.0 {
            count as f64 / correlation_time(&centred.chunks(each).collect::<Vec<_>>())
        } else {
            count as f64
        }
    };
    let effective = (0..summaries[0].len()).map(effective_size).fold(count as f64, f64::min);
    Ok((chains.into_iter().flatten().take(count).collect(), effective))
}

fn run_chain(
    mut problem: Problem,
    mode: &[f64],
    curvature: &Cholesky,
    count: usize,
    stream: &mut Stream,
    monitor: &Monitor,
) -> Result<Vec<Vec<f64>>> {
    let mut residuals = vec![0.0; problem.count()];
    // The log of the posterior over its normal approximation at the whitened point `normal`, and the position there.
    let mut log_ratio = |normal: &[f64]| {
        let mut position = normal.to_vec();
        curvature.solve_transposed(&mut position);
        add_scaled(&mut position, 1.0, mode);
        problem.evaluate(&position, &mut residuals, None);
        (0.5 * (dot(normal, normal) - dot(&residuals, &residuals) - dot(&position, &position)), position)
    };
    let (mut normal, mut step_size) = (vec![0.0; mode.len()], FIRST_STEP_SIZE);
    let (mut current, mut draws, thinning) = (log_ratio(&normal), Vec::new(), PROPOSALS.div_ceil(count));
    for proposal in 1..=WARM_UP + thinning * count {
        monitor.check()?;
        let kept = (1.0 - step_size * step_size).sqrt();
        let moved: Vec<f64> = normal.iter().map(|value| kept * value + step_size * stream.normal()).collect();
        let candidate = log_ratio(&moved);
        let accepted = stream.uniform().ln() < candidate.0 - current.0;
        if accepted {
            (normal, current) = (moved, candidate);
        }
        if proposal <= WARM_UP {
            step_size = (step_size * (ADAPTATION_RATE * (f64::from(accepted) - TARGET_ACCEPTANCE)).exp()).min(1.0);
        } else if (proposal - WARM_UP).is_multiple_of(thinning) {
            draws.push(current.1.clone());
        }
    }
    Ok(draws)
}
