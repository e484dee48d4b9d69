//! What is kept of an iteration: its weights and noise, and from those a draw of the states and the mean effects.

use super::filter::{Filter, Parameters, Update};
use super::observe::OUTLIER_VARIANCE;
use super::posterior::{Posterior, Snapshot};
use super::smoother::{smooth, Smoothed};
use super::timeline::{Measurement, Timeline};
use crate::dynamics::Field;
use crate::numerics::pack::{Pack, WIDTH};
use crate::numerics::random::Seed;
use crate::numerics::simd::kernel;
use ndarray::Array2;
use serde::{Deserialize, Serialize};
use std::ops::Range;

#[derive(Clone, Serialize, Deserialize)]
pub struct Draw {
    /// It names the stream that the states are drawn with, so that they need not be kept.
    pub seed: u64,
    pub at: Snapshot,
    /// By the filter; NaN without it.
    pub log_likelihood: f64,
    /// The mean effects in the user's units: by replicate (or for all together), state and input.
    pub effects: Vec<f64>,
    /// Where there is none, the filter finds one.
    pub path: Option<Path>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Path {
    /// By row and state.
    pub states: Array2<f64>,
    pub slopes: Array2<f64>,
    /// Each measurement less its prediction from earlier ones, over its sd. Only the filter gives these.
    pub innovations: Vec<f64>,
}

impl Draw {
    /// `at` the values that the filter has recorded. The effects are averaged over each replicate, or over all `together`.
    pub fn new(posterior: &Posterior, filter: &mut Filter, at: Snapshot, seed: Seed, together: bool) -> Self {
        let parameters = posterior.parameters(&at);
        let smoothed = smooth(filter, &parameters.noise, &mut seed.stream());
        let path = trace(filter, &parameters, &smoothed);
        Self { log_likelihood: filter.record.log_likelihood(), ..Self::with_path(posterior, at, seed, path, together) }
    }

    pub fn with_path(posterior: &Posterior, at: Snapshot, seed: Seed, path: Path, together: bool) -> Self {
        let effects = mean_effects(posterior, &posterior.parameters(&at), &path.states, together);
        Self { seed: seed.0, at, log_likelihood: f64::NAN, effects, path: Some(path) }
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

/// The states of some `rows` as a pack for each input, beside time and the covariates. Spare lanes repeat the last row.
#[inline(always)]
fn fill_point(point: &mut [Pack], timeline: &Timeline, rows: Range<usize>, state_at: impl Fn(usize, usize) -> f64) {
    let lanes: [usize; WIDTH] = std::array::from_fn(|lane| (rows.start + lane).min(rows.end - 1));
    for (input, own) in point.iter_mut().enumerate() {
        *own = Pack(lanes.map(|row| match input.checked_sub(1).filter(|state| *state < timeline.series.states()) {
            Some(state) => state_at(row, state),
            None => timeline.rough[(row, input)],
        }));
    }
}

fn packs_of(rows: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    rows.clone().step_by(WIDTH).map(move |first| first..rows.end.min(first + WIDTH))
}

kernel! {
    fn trace<'a, 'b>(simd, filter: &'a mut Filter<'b>, parameters: &'a Parameters, smoothed: &'a Smoothed) -> Path {
        let (timeline, series) = (filter.timeline, filter.timeline.series);
        let innovation = |(own, update): (&Measurement, &Update)| {
            (own.value - update.prediction.mean) / (update.prediction.variance + update.evidence.outlying * OUTLIER_VARIANCE).sqrt()
        };
        let innovations = timeline.measurements.iter().zip(&filter.record.updates).map(innovation).collect();
        let steps: Vec<usize> = (0..timeline.steps.len()).filter(|k| timeline.steps[*k].row.is_some()).collect();
        let drawn = |(row, state): (usize, usize)| smoothed.draw[(steps[row], state)].min(timeline.ceilings[1 + state]);
        let states = Array2::from_shape_fn((series.rows(), series.states()), drawn);
        let (mut slopes, mut factors) = (Array2::zeros(states.dim()), filter.solver.field.blank_factors());
        let (mut point, mut rates) = (vec![Pack::ZERO; series.inputs()], vec![Pack::ZERO; series.states()]);
        filter.forget_terms();
        for (index, replicate) in series.replicates.iter().enumerate() {
            filter.select_terms(parameters, index, false);
            for rows in packs_of(series.rows_of(index)) {
                fill_point(&mut point, timeline, rows.clone(), |row, state| smoothed.mean[(steps[row], state)]);
                filter.solver.field.evaluate::<S, false>(simd, &point, &mut factors, &mut rates);
                for state in (0..series.states()).filter(|state| !replicate.absent[*state]) {
                    for (row, rate) in rows.clone().zip(rates[state].0) {
                        slopes[(row, state)] = slope_at(filter, smoothed, (steps[row], state), rate, parameters.noise.diffusion[state]);
                    }
                }
            }
        }
        Path { states, slopes, innovations }
    }
}

kernel! {
    /// Along a `path`, as [`crate::analyse::interactions`] gives them.
    fn mean_effects<'a>(
        simd,
        posterior: &'a Posterior<'a>,
        parameters: &'a Parameters,
        path: &'a Array2<f64>,
        together: bool
    ) -> Vec<f64> {
        let (timeline, series) = (&posterior.timeline, posterior.timeline.series);
        let (states, inputs) = (series.states(), series.inputs());
        let mut field = Field::new(&posterior.library.model, &timeline.ceilings);
        let mut sums = vec![[0.0; 2]; states * inputs * if together { 1 } else { series.replicates.len() }];
        let (mut factors, mut by_factor) = (field.blank_factors(), field.blank_factors());
        let [mut point, mut by_point, mut shrinks] = [(); 3].map(|()| vec![Pack::ZERO; inputs]);
        let (mut rates, mut by_weight) = (vec![Pack::ZERO; states], Vec::new());
        for (index, replicate) in series.replicates.iter().enumerate() {
            field.select(&parameters.weights[parameters.group_of(index)], &replicate.absent, false);
            by_weight.resize(field.terms.len(), Pack::ZERO);
            for rows in packs_of(series.rows_of(index)) {
                fill_point(&mut point, timeline, rows.clone(), |row, state| path[(row, state)]);
                field.evaluate::<S, true>(simd, &point, &mut factors, &mut rates);
                let counted = Pack(std::array::from_fn(|lane| f64::from(lane < rows.len())));
                for (input, axis) in series.axes.iter().enumerate() {
                    let per_unit = if axis.logged { (point[input] * -axis.scale - axis.centre).exp(simd) } else { Pack::ONE };
                    shrinks[input] = counted * per_unit / axis.scale;
                }
                for state in 0..states {
                    let by_rate = [Pack::splat(series.axes[1 + state].scale)];
                    field.pull_back(simd, &factors, (state, &by_rate), &mut by_factor, (&mut by_point, &mut by_weight));
                    for input in (0..inputs).filter(|input| replicate.has_link(state, *input)) {
                        let [sum, count] = &mut sums[(if together { 0 } else { index } * states + state) * inputs + input];
                        *sum += (by_point[input] * shrinks[input]).sum();
                        *count += rows.len() as f64;
                    }
                }
            }
        }
        sums.iter().map(|[sum, count]| sum / count.max(1.0)).collect()
    }
}
