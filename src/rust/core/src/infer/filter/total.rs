//! A measurement of the read states' total. Its log is taken to be linear in the states about their mean, which the
//! reads of the same sample have just fixed but for their common level.

use super::{Noise, COMMON_GROWTH_SD};
use crate::data::{Step, Timeline};
use crate::numerics::matrix::dot;
use crate::numerics::square;
use crate::observe::Prediction;

/// The place among the members and the number of each read state that is present at the end of a step.
fn parts<'a>(timeline: &'a Timeline, step: &'a Step) -> impl Iterator<Item = (usize, usize)> + Clone + 'a {
    let is_part = |state: usize| timeline.read_loadings[state] != 0.0 && !timeline.absent(step)[state];
    timeline.phase(step).members.iter().copied().enumerate().filter(move |own| is_part(own.1))
}

/// Also writes the `covariances` of its log with the states, and its `slopes` by them.
pub fn predict(
    timeline: &Timeline,
    (step, noise): (&Step, &Noise),
    (mean, covariance): (&[f64], &[f64]),
    (covariances, slopes): (&mut [f64], &mut Vec<f64>),
) -> Prediction {
    let mut total = f64::MIN_POSITIVE;
    slopes.resize(mean.len(), 0.0);
    for (k, state) in parts(timeline, step) {
        let axis = &timeline.series.axes[1 + state];
        slopes[k] = axis.stretch(mean[k]);
        total += slopes[k] / axis.scale;
    }
    slopes.iter_mut().for_each(|slope| *slope /= total);
    covariances.iter_mut().zip(covariance.chunks_exact(mean.len())).for_each(|(own, row)| *own = dot(row, slopes));
    let variance = dot(covariances, slopes).max(0.0) + timeline.series.protocol.total_variance(&noise.protocol);
    Prediction { mean: total.ln(), variance, ..Prediction::default() }
}

/// From derivatives by the results of [`predict`], adds to those by its arguments. The filter `recorded` the
/// covariances, the slopes and the states' covariance.
pub fn pull_back(
    timeline: &Timeline,
    (step, recorded): (&Step, &[f64]),
    (by_prediction, by_covariances): (Prediction, &[f64]),
    (by_mean, by_covariance): (&mut [f64], &mut [f64]),
) {
    let states = by_mean.len();
    let (covariances, slopes, covariance) =
        (&recorded[..states], &recorded[states..][..states], &recorded[2 * states..]);
    let by_slope = |k: usize| {
        dot(&covariance[k * states..][..states], by_covariances) + 2.0 * by_prediction.variance * covariances[k]
    };
    let by_slopes: Vec<f64> = (0..states).map(by_slope).collect();
    let common = by_prediction.mean - dot(&by_slopes, slopes);
    for (k, state) in parts(timeline, step) {
        by_mean[k] += slopes[k] * (common + by_slopes[k] * timeline.series.axes[1 + state].scale);
    }
    for (k, row) in by_covariance.chunks_exact_mut(states).enumerate() {
        square::add_scaled(row, 0.5 * by_covariances[k] + by_prediction.variance * slopes[k], slopes);
        square::add_scaled(row, 0.5 * slopes[k], by_covariances);
    }
}

/// Adds the community's own growth in a step, which moves all shares alike until their sum puts them back.
pub fn free_level(timeline: &Timeline, step: &Step, covariance: &mut [f64]) {
    let (states, push) =
        (timeline.phase(step).members.len(), |state: usize| COMMON_GROWTH_SD / timeline.series.axes[1 + state].scale);
    for (i, first) in parts(timeline, step) {
        parts(timeline, step).for_each(|(j, second)| covariance[i * states + j] += push(first) * push(second));
    }
}
