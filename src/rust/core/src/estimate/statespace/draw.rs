use super::chain::Chain;
use super::filter::{no_pushes, Noise};
use crate::models::{Flow, Model, Wanted};
use ndarray::Array2;
use serde::{Deserialize, Serialize};

/// What is kept of one iteration.
#[derive(Serialize, Deserialize)]
pub struct Draw {
    pub weights: Vec<Vec<f64>>,
    pub noise: Noise,
    /// By row and state.
    pub states: Array2<f64>,
    pub slopes: Array2<f64>,
    pub innovations: Vec<f64>,
    pub curved: Vec<bool>,
}

/// A smooth path's slope lies between its secants, or just beyond them at an inflection. After a jolt the
/// model's rate can be far outside, and one such row would then dominate the contributions.
fn near_secants(slope: f64, before: f64, after: f64) -> f64 {
    let allowance = 0.2 * before.abs().min(after.abs());
    slope.max(before.min(after) - allowance).min(before.max(after) + allowance)
}

pub fn keep(chain: &mut Chain, groups: usize) -> Draw {
    let (series, model) = (chain.timeline.series, &chain.library.model);
    let weights: Vec<Vec<f64>> = (0..groups).map(|group| chain.weights(&chain.coefficients, group)).collect();
    let mut stream = chain.stream.fork();
    let (system, shape) = (chain.system(), (series.rows(), series.states()));
    let ends = chain.gains.draw_states(system, &chain.values, &mut stream);
    let [_, likeliest] = chain.gains.smooth(system, &chain.values, no_pushes(system));
    let innovations = chain.gains.innovations(system, &chain.values, None);
    let pulls = chain.gains.slopes(system, &innovations, |_, _, _| {});
    let (mut states, mut slopes, steps) = (Array2::zeros(shape), Array2::zeros(shape), &chain.timeline.steps);
    let replicates = series.replicates.iter().enumerate();
    let mut flows: Vec<Flow> =
        replicates.map(|(k, own)| Flow::new(model, &weights[k.min(groups - 1)], &own.drivers, &own.absent)).collect();
    for (index, step) in steps.iter().enumerate() {
        let Some(row) = step.row else { continue };
        let rates = &flows[step.replicate].evaluate(step.time, likeliest.column(index), Wanted::Rates).rates;
        let beside: Vec<usize> = (index..steps.len().min(index + 2)).filter(|k| steps[*k].length > 0.0).collect();
        for state in (0..model.states()).filter(|state| !chain.timeline.absent(step)[*state]) {
            // The environment's most probable push, in the steps on either side.
            let push = beside.iter().map(|k| pulls[(state, *k)] / beside.len() as f64).sum::<f64>();
            let slope = rates[state] + chain.noise.diffusion[state].powi(2) * push;
            let secant = |k: usize| (likeliest[(state, k)] - likeliest[(state, k - 1)]) / steps[k].length;
            slopes[(row, state)] =
                if let [a, b] = beside[..] { near_secants(slope, secant(a), secant(b)) } else { slope };
        }
        (0..shape.1).for_each(|state| states[(row, state)] = ends[(state, index)].min(chain.timeline.ceilings[state]));
    }
    let curved = chain.prior.curved_states();
    let innovations =
        innovations.iter().zip(&chain.gains.variances).map(|(error, variance)| error / variance.sqrt()).collect();
    Draw { weights, noise: chain.noise.clone(), states, slopes, innovations, curved }
}
