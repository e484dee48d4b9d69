//! The states given all measurements, by a pass back through the filter (Rauch, Tung and Striebel).

use super::{add_late_noise, add_noise, Filter, Noise};
use crate::dynamics::PackedModel;
use crate::numerics::random::Stream;
use crate::numerics::simd::kernel;
use crate::numerics::square::{self, with_known_size};
use ndarray::Array2;
use pulp::Simd;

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
        let states = filter.timeline.series.states();
        with_known_size!(states, pass_back(simd, states, filter, noise, stream))
    }
}

#[inline(always)]
fn pass_back<S: Simd>(
    simd: S,
    states: usize,
    filter: &Filter<impl PackedModel>,
    noise: &Noise,
    stream: &mut Stream,
) -> Smoothed {
    let (timeline, record, cells) = (filter.timeline, &filter.record, states * states);
    let [mut means, mut draws, mut scores] = [(); 3].map(|()| vec![0.0; timeline.steps.len() * states]);
    let (mut squares, mut vectors) = (vec![0.0; 5 * cells], vec![0.0; 3 * states]);
    let (covariance, rest) = squares[..5 * cells].split_at_mut(cells);
    let (root, rest) = rest.split_at_mut(cells);
    let (transition, rest) = rest.split_at_mut(cells);
    let (gain, spare) = rest.split_at_mut(cells);
    let (mean_gap, rest) = vectors[..3 * states].split_at_mut(states);
    let (draw_gap, shocks) = rest.split_at_mut(states);
    let mut endings = record.endings.chunks_exact(states + cells).rev();
    for index in (0..timeline.steps.len()).rev() {
        let (own, later) = (index * states, (index + 1) * states);
        if let Some(next) = timeline.steps.get(index + 1).filter(|next| next.length > 0.0) {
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
        } else if let Some(ending) = endings.next() {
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
    let shaped = |values| Array2::from_shape_vec((timeline.steps.len(), states), values).expect("a row for each step");
    Smoothed { mean: shaped(means), draw: shaped(draws), scores: shaped(scores) }
}
