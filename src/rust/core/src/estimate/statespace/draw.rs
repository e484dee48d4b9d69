//! What is kept of an iteration: its weights and noise, and from those a draw of the states and the mean effects.

use super::filter::{Filter, Parameters};
use super::observe::OUTLIER_VARIANCE;
use super::posterior::{Posterior, Snapshot};
use super::smoother::{smooth, Smoothed};
use crate::numerics::pack::{Pack, WIDTH};
use crate::numerics::random::Seed;
use crate::numerics::simd::kernel;
use ndarray::Array2;
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub struct Draw {
    /// It names the stream that the states are drawn with, so that they need not be kept.
    pub seed: u64,
    pub at: Snapshot,
    pub log_likelihood: f64,
    /// The mean effects in the user's units: by replicate (or for all together), state and input.
    pub effects: Vec<f64>,
    /// Kept only to save finding it again.
    #[serde(skip)]
    pub path: Option<Path>,
}

#[derive(Clone)]
pub struct Path {
    /// By row and state.
    pub states: Array2<f64>,
    pub slopes: Array2<f64>,
    /// Each measurement less its prediction from earlier ones, over its sd.
    pub innovations: Vec<f64>,
}

impl Draw {
    /// `at` the values that the filter has recorded. The effects are averaged over each replicate, or over all `together`.
    pub fn new(posterior: &Posterior, filter: &mut Filter, at: Snapshot, seed: Seed, together: bool) -> Self {
        let parameters = posterior.parameters(&at);
        let smoothed = smooth(filter, &parameters.noise, &mut seed.stream());
        let (path, effects) = trace(filter, &parameters, &smoothed, together);
        Self { seed: seed.0, at, log_likelihood: filter.record.log_likelihood(), effects, path: Some(path) }
    }
}

/// A smooth path's slope lies between its secants, or just beyond them at an inflection. After a jolt the
/// model's rate can be far outside, and one such row would then dominate the contributions.
fn near_secants(slope: f64, before: f64, after: f64) -> f64 {
    const ALLOWANCE: f64 = 0.2;
    let allowance = ALLOWANCE * before.abs().min(after.abs());
    slope.max(before.min(after) - allowance).min(before.max(after) + allowance)
}

/// The slope of the most probable path at the end of a step, where the model's own `rate` is known.
#[inline(always)]
fn slope_at(filter: &Filter, smoothed: &Smoothed, (index, state): (usize, usize), rate: f64, diffusion: f64) -> f64 {
    let steps = &filter.timeline.steps;
    let has = |k: usize| steps.get(k).is_some_and(|step| step.length > 0.0);
    // The environment's most probable push.
    let push = |k: usize| diffusion * diffusion * smoothed.scores[(k, state)];
    let secant = |k: usize| (smoothed.mean[(k, state)] - smoothed.mean[(k - 1, state)]) / steps[k].length;
    match (has(index), has(index + 1)) {
        (true, true) => near_secants(rate + 0.5 * (push(index) + push(index + 1)), secant(index), secant(index + 1)),
        (true, false) => rate + push(index),
        (false, true) => rate + push(index + 1),
        (false, false) => rate,
    }
}

kernel! {
    /// The path at the rows, and the mean effects along it as [`crate::analyse::interactions`] gives them.
    fn trace<'a, 'b>(
        simd,
        filter: &'a mut Filter<'b>,
        parameters: &'a Parameters,
        smoothed: &'a Smoothed,
        together: bool
    ) -> (Path, Vec<f64>) {
        let (timeline, series) = (filter.timeline, filter.timeline.series);
        let (states, inputs, shape) = (series.states(), series.inputs(), (series.rows(), series.states()));
        let innovation = |(own, update): (&super::timeline::Measurement, &super::filter::Update)| {
            (own.value - update.prediction.mean) / (update.prediction.variance + update.evidence.outlying * OUTLIER_VARIANCE).sqrt()
        };
        let innovations = timeline.measurements.iter().zip(&filter.record.updates).map(innovation).collect();
        let mut path = Path { states: Array2::zeros(shape), slopes: Array2::zeros(shape), innovations };
        let mut sums = vec![[0.0; 2]; states * inputs * if together { 1 } else { series.replicates.len() }];
        let (mut factors, mut by_factor) = (filter.solver.field.blank_factors(), filter.solver.field.blank_factors());
        let [mut point, mut by_point, mut shrinks] = [(); 3].map(|()| vec![Pack::ZERO; inputs]);
        let (mut rates, mut by_weight) = (vec![Pack::ZERO; states], Vec::new());
        let sampled: Vec<(usize, usize)> = timeline.steps.iter().enumerate().filter_map(|(k, step)| Some((k, step.row?))).collect();
        let by_replicate = sampled.chunk_by(|a, b| timeline.steps[a.0].replicate == timeline.steps[b.0].replicate);
        filter.forget_terms();
        for rows in by_replicate.flat_map(|rows| rows.chunks(WIDTH)) {
            let index = timeline.steps[rows[0].0].replicate;
            filter.select_terms(parameters, index, false);
            let (field, replicate) = (&filter.solver.field, &series.replicates[index]);
            by_weight.resize(field.terms.len(), Pack::ZERO);
            // Spare lanes repeat the last row.
            let lanes: [(usize, usize); WIDTH] = std::array::from_fn(|lane| rows[lane.min(rows.len() - 1)]);
            for (input, own) in point.iter_mut().enumerate() {
                *own = Pack(lanes.map(|(step, row)| match input.checked_sub(1).filter(|state| *state < states) {
                    Some(state) => smoothed.mean[(step, state)],
                    None => timeline.rough[(row, input)],
                }));
            }
            field.evaluate::<S, false>(simd, &point, &mut factors, &mut rates);
            for state in 0..states {
                let (ceiling, diffusion) = (timeline.ceilings[1 + state], parameters.noise.diffusion[state]);
                point[1 + state] = Pack(lanes.map(|(step, _)| smoothed.draw[(step, state)].min(ceiling)));
                for (lane, &(step, row)) in rows.iter().enumerate() {
                    path.states[(row, state)] = point[1 + state].0[lane];
                    if !replicate.absent[state] {
                        path.slopes[(row, state)] = slope_at(filter, smoothed, (step, state), rates[state].0[lane], diffusion);
                    }
                }
            }
            field.evaluate::<S, true>(simd, &point, &mut factors, &mut rates);
            let counted = Pack(std::array::from_fn(|lane| f64::from(lane < rows.len())));
            for (input, axis) in series.axes.iter().enumerate() {
                let per_unit = if axis.logged { (point[input] * -axis.scale - axis.centre).exp(simd) } else { Pack::ONE };
                shrinks[input] = counted * per_unit / axis.scale;
            }
            for state in 0..states {
                rates.fill(Pack::ZERO);
                rates[state] = Pack::splat(series.axes[1 + state].scale);
                field.pull_back(simd, &factors, &rates, &mut by_factor, (&mut by_point, &mut by_weight));
                for input in (0..inputs).filter(|input| replicate.has_link(state, *input)) {
                    let [sum, count] = &mut sums[(if together { 0 } else { index } * states + state) * inputs + input];
                    *sum += (by_point[input] * shrinks[input]).sum();
                    *count += rows.len() as f64;
                }
            }
        }
        (path, sums.iter().map(|[sum, count]| sum / count.max(1.0)).collect())
    }
}
