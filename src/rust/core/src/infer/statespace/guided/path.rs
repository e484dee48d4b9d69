//! The paths at the sampled times, as the analyses take them.

use super::target::Target;
use crate::data::ABSENT_LOG_DENSITY;
use crate::infer::filter::Path;
use crate::numerics::pack::Pack;
use ndarray::Array2;

/// Of the target's last point. Its slopes are those that the paths would have under the `usual_noise`.
pub fn sampled(target: &Target, usual_noise: &[Pack]) -> Path {
    let (design, series) = (target.design, target.design.timeline.series);
    let (timeline, columns) = (&design.timeline, &design.columns);
    let absent =
        |(_, k): (usize, usize)| if k < columns.states { ABSENT_LOG_DENSITY / series.axes[1 + k].scale } else { 0.0 };
    let mut states = Array2::from_shape_fn((series.rows(), columns.states + columns.drivers), absent);
    let mut slopes = Array2::zeros((series.rows(), columns.states));
    for (bundle, tape) in design.bundles.iter().zip(&target.tapes) {
        for (lane, steps) in bundle.stretches.iter().enumerate() {
            let cell = |values: &[Pack], node: usize, variable: usize| values[bundle.first(node) + variable].0[lane];
            for (node, step) in timeline.steps[steps.clone()].iter().enumerate() {
                let Some(row) = step.row else { continue };
                for driver in 0..columns.drivers {
                    states[(row, columns.states + driver)] = cell(&target.paths, node, bundle.members() + driver);
                }
                for (k, &state) in
                    timeline.phase(step).members.iter().enumerate().filter(|own| !timeline.absent(step)[*own.1])
                {
                    let scale = series.axes[1 + state].scale;
                    states[(row, state)] = cell(&target.paths, node, k) / scale;
                    let length = |node: usize| bundle.nodes.get(node).map_or(0.0, |own| own.lengths[k].0[lane]);
                    let change = |node: usize| {
                        let unusual = cell(&target.noise, node, k) - cell(usual_noise, node, k);
                        let start = cell(&target.paths, node - 1, k);
                        cell(&target.paths, node, k) - start - unusual * tape.sds(node)[k].0[lane]
                    };
                    // Growth in a generation is that to the next.
                    let first = node + usize::from(series.calendar.discrete && length(node + 1) > 0.0);
                    let (change, time) = (first..node + 2)
                        .filter(|node| length(*node) > 0.0)
                        .fold((0.0, 0.0), |sums, node| (sums.0 + change(node), sums.1 + length(node)));
                    slopes[(row, state)] = if time > 0.0 { change / (time * scale) } else { 0.0 };
                }
            }
        }
    }
    Path { states, slopes, innovations: Vec::new() }
}
