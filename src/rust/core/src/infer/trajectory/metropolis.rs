//! Draws around the mode, rejected by their posterior density.
//!
//! Plain rejection sampling needs a bound on the posterior over the proposal, and with dozens of
//! weights would accept almost nothing. The Metropolis-Hastings rule needs no bound. Proposals come
//! from the normal approximation at the mode, and stay near the last draw as far as they must.

use super::problem::Problem;
use crate::numerics::cholesky::Cholesky;
use crate::numerics::least_squares::{LeastSquares, Residuals};
use crate::numerics::matrix::{add_scaled, dot};
use crate::numerics::random::{Seed, Stream};
use crate::numerics::stats::{correlation_time, mean, variance};
use crate::numerics::workers::{Monitor, Workers};
use crate::{Error, Result};

const CHAINS: usize = 4;
const WARM_UP: usize = 3000;
/// Proposals in each chain after the warm-up, at least.
const PROPOSALS: usize = 15_000;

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
    let probes: Vec<Vec<f64>> = chains.iter().flatten().map(|draw| problem.probe(draw)).collect();
    let worth = |k: usize| {
        let values: Vec<f64> = probes.iter().map(|probe| probe[k]).collect();
        let centre = mean(&values);
        let centred: Vec<f64> = values.iter().map(|value| value - centre).collect();
        if variance(&values) > 0.0 {
            count as f64 / correlation_time(&centred.chunks(each).collect::<Vec<_>>())
        } else {
            count as f64
        }
    };
    let effective = (0..probes[0].len()).map(worth).fold(count as f64, f64::min);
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
    // The position at `normal`, and the log of the posterior over its approximation there.
    let mut weigh = |normal: &[f64]| {
        let mut position = normal.to_vec();
        curvature.spread(&mut position);
        add_scaled(&mut position, 1.0, mode);
        problem.evaluate(&position, &mut residuals, None);
        (0.5 * (dot(normal, normal) - dot(&residuals, &residuals) - dot(&position, &position)), position)
    };
    let (mut normal, mut stride) = (vec![0.0; mode.len()], 0.1_f64);
    let (mut current, mut draws, thinning) = (weigh(&normal), Vec::new(), PROPOSALS.div_ceil(count));
    for proposal in 1..=WARM_UP + thinning * count {
        monitor.check()?;
        let kept = (1.0 - stride * stride).sqrt();
        let moved: Vec<f64> = normal.iter().map(|value| kept * value + stride * stream.normal()).collect();
        let candidate = weigh(&moved);
        let accepted = stream.uniform().ln() < candidate.0 - current.0;
        if accepted {
            (normal, current) = (moved, candidate);
        }
        if proposal <= WARM_UP {
            stride = (stride * (0.03 * (f64::from(u8::from(accepted)) - 0.25)).exp()).min(1.0);
        } else if (proposal - WARM_UP).is_multiple_of(thinning) {
            draws.push(current.1.clone());
        }
    }
    Ok(draws)
}
