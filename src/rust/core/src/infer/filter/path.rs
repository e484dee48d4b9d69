//! The states and their slopes at the sampled times, from the smoother.

use super::smoother::Smoothed;
use super::{Filter, Parameters, Update};
use crate::data::{Sample, Series, Step};
use crate::dynamics::PackedModel;
use crate::numerics::pack::{Pack, WIDTH};
use crate::numerics::simd::kernel;
use ndarray::Array2;
use serde::{Deserialize, Serialize};

/// A smooth path's slope lies between its secants, or up to this share beyond them at an inflection. After a jolt the
/// model's rate can be far outside, and one such row would then dominate the contributions.
const BEYOND_SECANTS: f64 = 0.2;

#[derive(Clone, Serialize, Deserialize)]
pub struct Path {
    /// By row and state.
    pub states: Array2<f64>,
    pub slopes: Array2<f64>,
    /// Each measurement less its prediction from earlier ones, over its sd. Only the filter gives these.
    pub innovations: Vec<f64>,
}

impl Path {
    /// As shares that sum to one, if the series has only those.
    pub fn rescaled(mut self, series: &Series) -> Self {
        for (states, slopes) in self.states.rows_mut().into_iter().zip(self.slopes.rows_mut()) {
            let Some((states, slopes)) = states.into_slice().zip(slopes.into_slice()) else { continue };
            series.rescale_shares(states);
            series.centre_rates(states, slopes);
        }
        self
    }
}

/// The slope of the most probable path at the end of a step, where the model's own `rate` is known.
#[inline(always)]
fn slope_at(steps: &[Step], smoothed: &Smoothed, (index, state): (usize, usize), rate: f64, diffusion: f64) -> f64 {
    let has = |k: usize| steps.get(k).is_some_and(|step| step.length > 0.0);
    // The environment's most probable push.
    let push = |k: usize| diffusion * diffusion * smoothed.scores[(k, state)];
    let secant = |k: usize| (smoothed.mean[(k, state)] - smoothed.mean[(k - 1, state)]) / steps[k].length;
    match (has(index), has(index + 1)) {
        _ if diffusion == 0.0 => rate,
        (true, true) => {
            let (slope, before, after) =
                (rate + 0.5 * (push(index) + push(index + 1)), secant(index), secant(index + 1));
            let allowance = BEYOND_SECANTS * before.abs().min(after.abs());
            slope.max(before.min(after) - allowance).min(before.max(after) + allowance)
        }
        (true, false) => rate + push(index),
        (false, true) => rate + push(index + 1),
        (false, false) => rate,
    }
}

kernel! {
    /// The states are the smoother's draw, and the slopes those of its mean.
    pub fn path<'a, 'b; M: PackedModel>(
        simd,
        filter: &'a mut Filter<'b, M>,
        parameters: &'a Parameters,
        smoothed: &'a Smoothed
    ) -> Path {
        let (timeline, series, steps) = (filter.timeline, filter.timeline.series, &filter.timeline.steps);
        let innovation = |(own, update): (&Sample, &Update)| {
            filter.family(own).innovation(own, update.prediction, update.evidence)
        };
        let innovations = timeline.measurements.iter().zip(&filter.record.updates).map(innovation).collect();
        let sampled: Vec<usize> = (0..steps.len()).filter(|k| steps[*k].row.is_some()).collect();
        let states = smoothed.draw.select(ndarray::Axis(0), &sampled);
        let (mut slopes, mut stage) = (Array2::zeros(states.dim()), filter.solver.model.blank_stage());
        let (mut point, mut rates) = (vec![Pack::ZERO; series.inputs()], vec![Pack::ZERO; series.states()]);
        filter.forget_terms();
        let runs = sampled.chunk_by(|a, b| steps[*a].phase == steps[*b].phase);
        for some in runs.flat_map(|run| run.chunks(WIDTH)) {
            let replicate = &series.replicates[steps[some[0]].replicate];
            filter.select_terms(parameters, &steps[some[0]], false);
            let lanes: [usize; WIDTH] = std::array::from_fn(|lane| some[lane.min(some.len() - 1)]);
            point[0] = Pack(lanes.map(|k| steps[k].time));
            for state in 0..series.states() {
                point[1 + state] = Pack(lanes.map(|k| smoothed.mean[(k, state)]));
            }
            for (input, covariate) in (1 + series.states()..).zip(&replicate.covariates) {
                point[input] = point[0].map(|time| covariate.at(time).0);
            }
            filter.solver.model.evaluate::<S, false>(simd, &point, &mut stage, &mut rates);
            for state in (0..series.states()).filter(|state| !timeline.absent(&steps[some[0]])[*state]) {
                for (&k, rate) in some.iter().zip(rates[state].0) {
                    let slope = slope_at(steps, smoothed, (k, state), rate, parameters.noise.diffusion[state]);
                    slopes[(steps[k].row.unwrap_or(0), state)] = slope;
                }
            }
        }
        Path { states: states.as_standard_layout().into_owned(), slopes, innovations }.rescaled(series)
    }
}
