//! Moves of what lies above the weights, which carry the weights along. The shocks are held, so the paths follow.

use super::super::unmeasured::log_prior_of_size;
use super::columns::Column;
use super::target::{Point, Target};
use super::trajectory::Metric;
use super::usual::Usual;
use crate::numerics::matrix::{add_scaled, dot, Matrix};
use crate::numerics::random::Stream;

/// The sds of the random walks in a level, in a stretch and in the log of a driver's size, and that of the log of a
/// random factor on each.
const LEVEL_STRIDE: f64 = 0.6;
const STRETCH_STRIDE: f64 = 0.25;
const SIZE_STRIDE: f64 = 0.8;
const JITTER: f64 = 0.7;
/// The share of the moves of levels that are stretches.
const STRETCH_CHANCE: f64 = 0.5;

/// The posterior along the line on which the other columns best make up for one weight, but for that weight's prior.
/// It is taken to be normal.
struct Line {
    /// At a weight of zero.
    slope: f64,
    curvature: f64,
}

impl Line {
    fn log_evidence(&self, precision: f64) -> f64 {
        0.5 * (self.slope * self.slope / (self.curvature + precision) - (self.curvature / precision).ln_1p())
    }

    /// The mean and the precision of the weight, under a prior of this `precision`.
    fn weight(&self, precision: f64) -> (f64, f64) {
        (self.slope / (self.curvature + precision), self.curvature + precision)
    }

    fn log_density(&self, precision: f64, weight: f64) -> f64 {
        let (mean, precision) = self.weight(precision);
        0.5 * (precision.ln() - precision * (weight - mean).powi(2))
    }
}

/// Tries to make each link strong or weak, with this `chance`. A try is first judged by the metric, which is cheap. It
/// gives the number that passed, and were judged by the target too.
pub fn switch_links(
    target: &mut Target,
    metric: &Metric,
    point: &mut Point,
    chance: f64,
    stream: &mut Stream,
) -> usize {
    let (columns, prior, mut judged) = (&target.design.columns, &target.prior.posterior.prior, 0);
    let mut proposed = point.clone();
    for (block, root) in columns.blocks.iter().zip(&metric.roots) {
        let (mut covariance, mut places): (_, Vec<usize>) = (Matrix::default(), block.clone().collect());
        covariance.gram_from(&root.inverse_root());
        covariance.mirror();
        stream.shuffle(&mut places);
        for place in places {
            let Column::Weight(first, end) = columns.all[place] else { continue };
            let (strong, own) = (end - 1, place - block.start);
            if prior.coefficients[strong].link.is_none()
                || prior.coefficients[strong].sign != 0.0
                || stream.uniform() >= chance
            {
                continue;
            }
            let (hyper, before) = (&mut target.unknowns.hyper, target.precisions[place]);
            let log_odds = prior.odds(hyper, strong).ln() * if hyper.present[strong] { -1.0 } else { 1.0 };
            prior.switch(hyper, strong);
            let (after, variance) = (target.prior.variance(hyper, first..end).recip(), covariance[(own, own)]);
            let direction: Vec<f64> = covariance.column(own).iter().map(|cell| cell / variance).collect();
            let curvature = (variance.recip() - before).max(0.0);
            let line = |at: &Point, precision: f64| Line {
                slope: dot(&direction, &at.by_position[block.clone()]) + (precision + curvature) * at.position[place],
                curvature,
            };
            let promise = |line: &Line| log_odds + line.log_evidence(after) - line.log_evidence(before);
            let forth = line(point, before);
            let is_accepted = stream.uniform().ln() < promise(&forth) && {
                let (mean, precision) = forth.weight(after);
                let (old, new) = (point.position[place], mean + stream.normal() / precision.sqrt());
                proposed.position.copy_from_slice(&point.position);
                add_scaled(&mut proposed.position[block.clone()], new - old, &direction);
                (target.precisions[place], judged) = (after, judged + 1);
                target.visit(&mut proposed);
                let back = line(&proposed, after);
                let of_target = proposed.log_density - point.log_density + log_odds + 0.5 * (after / before).ln();
                let of_weights = back.log_density(before, old) - forth.log_density(after, new);
                stream.uniform().ln() < of_target + of_weights + (-promise(&back)).min(0.0) - promise(&forth).min(0.0)
            };
            if is_accepted {
                std::mem::swap(point, &mut proposed);
                covariance.add_outer((curvature + after).recip() - variance, &direction);
            } else {
                prior.switch(&mut target.unknowns.hyper, strong);
                target.precisions[place] = before;
            }
        }
    }
    judged
}

/// A random walk in each of about so many `levels` of the prior. A weight under it keeps its place in its distribution
/// given the others, as far as the `usual` information shows that. Or all are stretched with it, which makes a species
/// faster or slower: endpoints hardly tell one speed from another.
pub fn move_levels(target: &mut Target, usual: &Usual, point: &mut Point, levels: f64, stream: &mut Stream) {
    let (columns, prior) = (&target.design.columns, &target.prior.posterior.prior);
    for (level, governed) in &prior.governed {
        if stream.uniform() * prior.governed.len() as f64 >= levels {
            continue;
        }
        let is_stretch = stream.uniform() < STRETCH_CHANCE;
        let (change, hyper) =
            (jittered(if is_stretch { STRETCH_STRIDE } else { LEVEL_STRIDE }, stream), &mut target.unknowns.hyper);
        let (mut log_ratio, old) = (prior.log_ratio_of_level(hyper, *level, change), hyper.levels[*level]);
        let (mut proposed, mut precisions) = (point.clone(), target.precisions.clone());
        hyper.levels[*level] += change;
        for (block, information) in columns.blocks.iter().zip(&usual.information) {
            for (place, curvature) in block.clone().zip(information.iter().step_by(block.len() + 1)) {
                let Column::Weight(first, end) = columns.all[place] else { continue };
                if (first..end).any(|k| governed.binary_search(&k).is_ok()) {
                    let (before, after) = (precisions[place], target.prior.variance(hyper, first..end).recip());
                    let curvature = if is_stretch { 0.0 } else { *curvature };
                    let factor = ((curvature + before) / (curvature + after)).sqrt();
                    (proposed.position[place], precisions[place]) = (factor * point.position[place], after);
                    log_ratio += (factor * (after / before).sqrt()).ln();
                }
            }
        }
        std::mem::swap(&mut target.precisions, &mut precisions);
        target.weigh(&mut proposed);
        if stream.uniform().ln() < proposed.log_density - point.log_density + log_ratio {
            *point = proposed;
        } else {
            (target.unknowns.hyper.levels[*level], target.precisions) = (old, precisions);
        }
    }
}

fn jittered(stride: f64, stream: &mut Stream) -> f64 {
    stride * (JITTER * stream.normal()).exp() * stream.normal()
}

/// A random walk in each driver's size. Loadings that the data hardly see would otherwise pin it, and it them.
pub fn resize_drivers(target: &mut Target, point: &mut Point, stream: &mut Stream) {
    let columns = &target.design.columns;
    for driver in 0..columns.drivers {
        let (change, size) = (jittered(SIZE_STRIDE, stream), target.unknowns.latents[driver].size);
        let mut proposed = point.clone();
        let loadings = columns.all.iter().zip(&mut proposed.position);
        loadings
            .filter(|own| matches!(own.0, Column::Loading(k, _) if *k == driver))
            .for_each(|own| *own.1 *= change.exp());
        target.unknowns.latents[driver].size = size * change.exp();
        target.weigh(&mut proposed);
        let of_size = log_prior_of_size(size * change.exp()) - log_prior_of_size(size) + columns.states as f64 * change;
        if stream.uniform().ln() < proposed.log_density - point.log_density + of_size {
            *point = proposed;
        } else {
            target.unknowns.latents[driver].size = size;
        }
    }
}
