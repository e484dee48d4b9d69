//! An event as a step of the filter: it moves the sigma points, and adds its own scatter.

use super::sigma::Points;
use crate::data::{Change, Step, Timeline};
use crate::numerics::pack::{Pack, WIDTH};

/// Under the `values` of the protocol.
pub fn act(timeline: &Timeline, step: &Step, values: &[f64], points: &mut Points) {
    let members = &timeline.phase(step).members;
    for pack in points.packs(members.len()) {
        for (own, &state) in pack.iter_mut().zip(members) {
            *own = own.map(|before| timeline.act(step, values, state, before).state);
        }
    }
}

/// The states that an event scatters, each after its place among the members.
fn scattered<'a>(timeline: &'a Timeline, step: &'a Step) -> impl Iterator<Item = (usize, usize)> + 'a {
    let members = timeline.phase(step).members.iter().copied().enumerate();
    members.filter(|own| !timeline.series.protocol.exact && !timeline.absent(step)[own.1])
}

pub fn add_scatter(timeline: &Timeline, step: &Step, values: &[f64], covariance: &mut [f64]) {
    let members = &timeline.phase(step).members;
    for (k, state) in scattered(timeline, step) {
        let axis = &timeline.series.axes[1 + state];
        covariance[k * members.len() + k] += Change::variance(timeline.change(step, state), axis, values);
    }
}

/// Turns derivatives by the points after [`act`] into those by the points `before`, for one pack. It adds to those by
/// the squares of the values.
pub fn pull_back(
    timeline: &Timeline,
    (step, values): (&Step, &[f64]),
    (before, by_points): (&[Pack], &mut [Pack]),
    by_squares: &mut [f64],
) {
    for (k, &state) in timeline.phase(step).members.iter().enumerate() {
        for lane in 0..WIDTH {
            let found = timeline.act(step, values, state, before[k].0[lane]);
            if let Some(size) = timeline.size_of(step, state) {
                by_squares[size] += by_points[k].0[lane] * found.by_size / (2.0 * values[size].powi(2));
            }
            by_points[k].0[lane] *= found.slope;
        }
    }
}

/// The reverse of [`add_scatter`].
pub fn pull_back_scatter(timeline: &Timeline, step: &Step, by_covariance: &[f64], by_squares: &mut [f64]) {
    let members = &timeline.phase(step).members;
    for (k, state) in scattered(timeline, step) {
        if let Some(size) = timeline.change(step, state).and_then(|own| own.estimated) {
            by_squares[size.scatter] +=
                by_covariance[k * members.len() + k] / timeline.series.axes[1 + state].scale.powi(2);
        }
    }
}
