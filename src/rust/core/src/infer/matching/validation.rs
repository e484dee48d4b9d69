//! The choice of prior sd, by holding out blocks of time in turn.

use super::regression::{Prior, Regression, PILOTS};
use crate::dynamics::Equation;
use crate::numerics::least_squares::LeastSquares;
use crate::numerics::stats::{mean, variance};
use crate::numerics::workers::{Monitor, Workers};
use crate::Result;

/// Few enough that each block is long, since neighbouring rows are correlated.
const FOLDS: usize = 5;
/// Bounds on a fold's mean squared error, which keep its logarithm finite.
const MISFIT_RANGE: (f64, f64) = (1e-12, 1e12);

/// One point of the cross-validation curve.
#[derive(Debug, Clone, Copy)]
pub struct Validation {
    pub prior_sd: f64,
    /// The held-out log likelihood per row, of rates over their usual size.
    pub score: f64,
    /// The standard error of its difference from the best score.
    pub error: f64,
}

/// For each regression, the chosen prior sd and the curve.
pub fn choose_prior_sd<E: Equation>(
    regressions: &[Regression<E>],
    candidates: &[f64],
    workers: &Workers,
) -> Result<Vec<(f64, Vec<Validation>)>> {
    let count = candidates.len();
    let misfits = workers.shared("Cross-validating", regressions.len() * count, |task| {
        held_out_misfits(&regressions[task / count], candidates[task % count], &workers.monitor)
    })?;
    Ok(misfits.chunks(count).map(|misfits| choose(misfits, candidates)).collect())
}

/// The mean squared error in each fold.
fn held_out_misfits<E: Equation>(regression: &Regression<E>, prior_sd: f64, monitor: &Monitor) -> Result<Vec<f64>> {
    let (noise, rows) = (regression.calibrate(prior_sd, monitor)?, regression.rates.len());
    let (mut solver, folds) = (LeastSquares::default(), FOLDS.min(rows));
    let misfit = |fold: usize| {
        let held_out = fold * rows / folds..(fold + 1) * rows / folds;
        let mut errors = regression.rates[held_out.clone()].to_vec();
        for index in 0..PILOTS {
            let mut pilot = regression.pilot(fold * PILOTS + index, Prior { sd: prior_sd, without: &[] }, &noise);
            pilot.precisions[held_out.clone()].fill(0.0);
            let mut shift = pilot.start();
            pilot.fit(&mut shift, &mut solver, monitor)?;
            let rates = pilot.rates(&shift);
            errors.iter_mut().zip(&rates[held_out.clone()]).for_each(|(error, rate)| *error -= rate / PILOTS as f64);
        }
        let squares: Vec<f64> =
            errors.iter().map(|error| (error / regression.equation().rate_scale()).powi(2)).collect();
        Ok(mean(&squares).clamp(MISFIT_RANGE.0, MISFIT_RANGE.1))
    };
    (0..folds).map(misfit).collect()
}

fn choose(misfits: &[Vec<f64>], candidates: &[f64]) -> (f64, Vec<Validation>) {
    if misfits[0].is_empty() {
        return (candidates[0], Vec::new());
    }
    let log_likelihood = |misfit: &f64| -0.5 * ((std::f64::consts::TAU * misfit).ln() + 1.0);
    let scores: Vec<Vec<f64>> = misfits.iter().map(|folds| folds.iter().map(log_likelihood).collect()).collect();
    let best = (0..scores.len()).max_by(|a, b| mean(&scores[*a]).total_cmp(&mean(&scores[*b]))).unwrap_or(0);
    let point = |(folds, prior_sd): (&Vec<f64>, f64)| {
        let differences: Vec<f64> = folds.iter().zip(&scores[best]).map(|(own, best)| own - best).collect();
        Validation { prior_sd, score: mean(folds), error: (variance(&differences) / folds.len() as f64).sqrt() }
    };
    (candidates[best], scores.iter().zip(candidates.iter().copied()).map(point).collect())
}
