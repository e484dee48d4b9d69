//! What tuning has learnt of a chain: where its guide is linear, and how far its columns can move.

use super::super::posterior::Posterior;
use super::columns::Values;
use super::design::{Bundle, Design};
use crate::numerics::pack::{Pack, WIDTH};
use crate::numerics::stats::quantile;
use serde::{Deserialize, Serialize};

/// The steps are to suit this share of the paths. A rare bloom may be followed less exactly.
const STIFF_QUANTILE: f64 = 0.8;

#[derive(Clone, Serialize, Deserialize)]
pub struct Usual {
    pub position: Vec<f64>,
    /// By node and variable.
    pub paths: Vec<Pack>,
    pub noise: Vec<Pack>,
    /// By bundle, then node and feature.
    pub features: Vec<Vec<Pack>>,
    /// Of the likelihood: for each block by column and column, and for each column after the blocks.
    pub information: Vec<Vec<f64>>,
    pub curvatures: Vec<f64>,
}

/// Moves the `usual` values by a `share` of the way to those `now`.
pub fn blend<T: Copy + std::ops::Add<Output = T> + std::ops::Mul<f64, Output = T>>(
    usual: &mut [T],
    now: &[T],
    share: f64,
) {
    usual.iter_mut().zip(now).for_each(|(usual, now)| *usual = *usual * (1.0 - share) + *now * share);
}

impl Usual {
    /// With paths that run straight from each measurement to the next, by their noise alone.
    pub fn first(posterior: &Posterior, design: &Design, position: Vec<f64>) -> Self {
        let (blank, columns) = (vec![Pack::ZERO; design.size], &design.columns);
        // Each row says about so much of the log of a noise.
        let curvatures = vec![design.timeline.series.rows() as f64; columns.all.len() - columns.blocked()];
        let information = columns.blocks.iter().map(|block| vec![0.0; block.len().pow(2)]).collect();
        let (paths, noise, features) = (blank.clone(), blank, Vec::new());
        let mut usual = Self { position, paths, noise, features, information, curvatures };
        design.bundles.iter().for_each(|bundle| usual.join_measurements(posterior, design, bundle));
        usual
    }

    /// About how many e-folds of the fastest response there are in a step, where that is among the most.
    pub fn stiffness(&self, design: &Design) -> f64 {
        let (values, mut found) = (Values::new(&design.columns, &self.position), vec![0.0]);
        for (bundle, features) in design.bundles.iter().zip(&self.features) {
            let (weights, members) = (bundle.weights(&values), 0..bundle.members());
            for (node, features) in bundle.nodes.iter().zip(features.chunks_exact(bundle.features)) {
                let slope = |i: usize, j: usize| {
                    (node.lengths[i] * weights[i * bundle.features + j] * features[j]).map(f64::abs)
                };
                let loops = |i: usize| members.clone().fold(Pack::ZERO, |sum, j| sum + slope(i, j) * slope(j, i));
                let speeds: Vec<Pack> = members.clone().map(|i| loops(i).map(f64::sqrt)).collect();
                let fastest = (0..WIDTH).map(|lane| speeds.iter().map(|own| own.0[lane]).fold(0.0, f64::max));
                found.extend(fastest.filter(|own| *own > 0.0));
            }
        }
        quantile(&mut found, STIFF_QUANTILE)
    }

    fn join_measurements(&mut self, posterior: &Posterior, design: &Design, bundle: &Bundle) {
        let (values, timeline) = (Values::new(&design.columns, &self.position), &design.timeline);
        let (mut logs, diffusion, mut features) = (bundle.starts.clone(), bundle.diffusion(&values), Vec::new());
        for (index, node) in bundle.nodes.iter().enumerate() {
            for own in &node.treatments {
                logs[own.member].0[own.lane] = own.act(&values, logs[own.member].0[own.lane]).state;
            }
            features.extend(logs.iter().map(|log| log.map(f64::exp)));
            features.extend((bundle.members()..bundle.variables).map(|_| Pack::ZERO).chain(node.known.iter().copied()));
            for (lane, steps) in bundle.stretches.iter().enumerate() {
                let ahead = timeline.steps[steps.clone()].get(index..).unwrap_or_default();
                let Some(sampled) = ahead.iter().find(|step| step.row.is_some()) else { continue };
                for (k, &state) in timeline.phase(sampled).members.iter().enumerate() {
                    let length = node.lengths[k].0[lane];
                    if length > 0.0 && !timeline.absent(sampled)[state] {
                        let goal =
                            timeline.series.axes[1 + state].scale * posterior.outline.state(timeline, sampled, state);
                        let change = (goal - logs[k].0[lane]) * length / (sampled.time - ahead[0].time + length);
                        logs[k].0[lane] += change;
                        self.noise[bundle.first(index) + k].0[lane] = change / (diffusion[k].0[lane] * length.sqrt());
                    }
                }
            }
            self.paths[bundle.first(index)..][..logs.len()].copy_from_slice(&logs);
        }
        self.features.push(features);
    }
}
