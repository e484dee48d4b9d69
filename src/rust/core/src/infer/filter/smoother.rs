//! The states given all measurements, by a pass back through the filter (Rauch, Tung and Striebel).

use super::{add_late_noise, add_noise, Filter, Noise};
use crate::data::ABSENT_LOG_DENSITY;
use crate::dynamics::PackedModel;
use crate::numerics::random::Stream;
use crate::numerics::simd::kernel;
use crate::numerics::square::{self, with_known_size};
use ndarray::Array2;
use pulp::Simd;
use std::ops::Range;

/// By step and state, at the end of each step.
pub struct Smoothed {
    pub mean: Array2<f64>,
    pub draw: Array2<f64>,
    /// The log likelihood's slope by a push to the state there.
    pub scores: Array2<f64>,
}

kernel! {
    /// At the parameters that the filter has recorded.
    pub fn smooth<'a, 'b; M: PackedModel>(simd, filter: &'a Filter<'b, M>, noise: &'a Noise, stream: &'a mut Stream) -> Smoothed {
        let (timeline, mut endings) = (filter.timeline, &filter.record.endings[..]);
        let shape = (timeline.steps.len(), timeline.series.states());
        let mean = Array2::from_shape_fn(shape, |(_, state)| ABSENT_LOG_DENSITY / timeline.series.axes[1 + state].scale);
        let mut all = Smoothed { draw: mean.clone(), mean, scores: Array2::zeros(shape) };
        for steps in timeline.stretches().into_iter().rev() {
            let members = &timeline.phase(&timeline.steps[steps.start]).members;
            let (states, ending);
            (states, (endings, ending)) = (members.len(), endings.split_at(endings.len() - members.len() * (1 + members.len())));
            let found = with_known_size!(states, pass_back(simd, (states, steps.clone()), (filter, ending), noise, stream));
            for (whole, part) in [&mut all.mean, &mut all.draw, &mut all.scores].into_iter().zip(found) {
                for (step, values) in steps.clone().zip(part.chunks_exact(states)) {
                    members.iter().zip(values).for_each(|(state, value)| whole[(step, *state)] = *value);
                }
            }
        }
        all
    }
}

/// The parts of [`Smoothed`] for one stretch of `steps`, which has so many `states` and this `ending`.
#[inline(always)]
fn pass_back<S: Simd>(
    simd: S,
    (states, steps): (usize, Range<usize>),
    (filter, ending): (&Filter<impl PackedModel>, &[f64]),
    noise: &Noise,
    stream: &mut Stream,
) -> [Vec<f64>; 3] {
    let (timeline, record, cells) = (filter.timeline, &filter.record, states * states);
    let [mut means, mut draws, mut scores] = [(); 3].map(|()| vec![0.0; steps.len() * states]);
    let (mut squares, mut vectors) = (vec![0.0; 5 * cells], vec![0.0; 3 * states]);
    let (covariance, rest) = squares[..5 * cells].split_at_mut(cells);
    let (root, rest) = rest.split_at_mut(cells);
    let (transition, rest) = rest.split_at_mut(cells);
    let (gain, spare) = rest.split_at_mut(cells);
    let (mean_gap, rest) = vectors[..3 * states].split_at_mut(states);
    let (draw_gap, shocks) = rest.split_at_mut(states);
    for index in steps.clone().rev() {
        let (own, later) = ((index - steps.start) * states, (index + 1 - steps.start) * states);
        if let Some(next) = timeline.steps[..steps.end].get(index + 1) {
            let moments = record.moments(states, index + 1);
            square::gram(simd, states, moments.differences, spare);
            add_late_noise(simd, timeline, next, noise, moments.root, spare, states);
            square::factorise(simd, states, spare, root);
            square::gram(simd, states, moments.root, covariance);
            add_noise(timeline, next, noise, -next.noise_spans[0], covariance, states);
            moments.transition(states, transition);
            for k in 0..states {
                mean_gap[k] = means[later + k] - moments.predicted[k];
                draw_gap[k] = draws[later + k] - moments.predicted[k];
            }
            square::solve_lower(simd, states, root, mean_gap);
            square::solve_lower(simd, states, root, draw_gap);
            // Each row is a state's covariance with the next states, once those are whitened.
            for i in 0..states {
                let row = &mut gain[i * states..][..states];
                for j in 0..states {
                    row[j] =
                        square::dot(simd, &covariance[i * states..][..states], &transition[j * states..][..states]);
                }
                square::solve_lower(simd, states, root, row);
                means[own + i] = moments.mean[i] + square::dot(simd, row, mean_gap);
                draws[own + i] = moments.mean[i] + square::dot(simd, row, draw_gap);
            }
            square::solve_upper(states, root, mean_gap);
            scores[later..][..states].copy_from_slice(mean_gap);
            square::gram(simd, states, gain, spare);
            square::add_scaled(covariance, -1.0, spare);
        } else {
            means[own..][..states].copy_from_slice(&ending[..states]);
            draws[own..][..states].copy_from_slice(&ending[..states]);
            covariance.copy_from_slice(&ending[states..]);
        }
        square::factorise(simd, states, covariance, root);
        for i in 0..states {
            shocks[i] = stream.normal();
            draws[own + i] += square::dot(simd, &root[i * states..][..=i], &shocks[..=i]);
        }
    }
    [means, draws, scores]
}
