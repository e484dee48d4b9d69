//! The gradient of the likelihood against central differences.

use super::super::Kind;
use super::cases::{cycles, library_for};
use crate::data::{Axis, Count, Covariate, Series, Timeline};
use crate::infer::filter::{gradient, Filter, Noise, Parameters, DIFFUSION, OBSERVATION};
use crate::numerics::random::Stream;
use crate::numerics::workers::Monitor;

/// Three replicates with uneven times, a missing value, a censored one, outliers and an absent species,
/// and counts, under a smooth covariate and a stepped one.
fn awkward_series(states: usize) -> Series {
    let mut series = cycles(states, &[0.0, 0.5, 1.0, 1.2, 2.6, 3.1], true);
    series.axes.extend([Axis::PLAIN; 2]);
    let first = &mut series.replicates[0];
    first.covariates = vec![
        Covariate::new(vec![0.0, 1.0, 3.0], vec![-1.0, 0.8, 0.1]),
        Covariate::steps(vec![0.0, 1.7], vec![1.0, -1.0]),
    ];
    series.replicates = vec![first.clone(); 3];
    series.replicates[0].samples[0].remove(2);
    series.replicates[0].samples[0][3].limit = Some(-0.6);
    series.replicates[0].samples[states - 1][3].value -= 2.0;
    series.replicates[1].samples[0][2].value -= 2.0;
    for (sample, number) in series.replicates[2].samples[0].iter_mut().zip([4.0, 0.0, 9.0, 2.0, 0.0, 1.0]) {
        sample.count = Some(Count { number, effort: 2.0 });
    }
    series.replicates[2].absent[states - 1] = states > 1;
    series
}

fn assert_exact(states: usize, groups: usize) {
    const NUDGE: f64 = 1e-6;
    let (series, monitor, mut stream) = (awkward_series(states), Monitor::default(), Stream::new(1));
    let (library, timeline) = (library_for(&series, true, 3, &[]), Timeline::new(&series));
    let mut weights = vec![Vec::new(); groups];
    for role in &library.roles {
        let present = role.kind != Kind::Curved || stream.uniform() < 0.2;
        weights
            .iter_mut()
            .for_each(|own| own.push(f64::from(present) * 0.2 * role.size * stream.normal() / states as f64));
    }
    let [diffusion, observation_sd] = [0.4, 0.2].map(|sd| (0..states).map(|_| sd * (0.5 + stream.uniform())).collect());
    let at = Parameters { weights, noise: Noise { diffusion, observation_sd, shared_error: Vec::new() } };
    let mut filter = Filter::of_expansion(&library.model, &timeline, &monitor);
    assert!(filter.record(&at).is_finite());
    let [all, weighted] = [true, false].map(|all| gradient(&mut filter, &at, all));
    let mut assert_slope = |claimed: [f64; 2], what: String, nudge: &dyn Fn(&mut Parameters, f64)| {
        let [above, below] = [NUDGE, -NUDGE].map(|shift| {
            let mut moved = at.clone();
            nudge(&mut moved, shift);
            filter.log_likelihood(&moved)
        });
        let slope = (above - below) / (2.0 * NUDGE);
        let is_close = |claimed: &f64| (claimed - slope).abs() < 1e-5 * (1.0 + slope.abs());
        assert!(claimed.iter().all(is_close), "{what} of {states} states: {claimed:?} against {slope}");
    };
    for (group, weights) in at.weights.iter().enumerate() {
        for (term, weight) in weights.iter().enumerate() {
            let claimed = [&all, if *weight == 0.0 { &all } else { &weighted }].map(|own| own.weights[group][term]);
            assert_slope(claimed, format!("term {term} in group {group}"), &|at, shift| {
                at.weights[group][term] += shift
            });
        }
    }
    for (kind, state) in [DIFFUSION, OBSERVATION].into_iter().flat_map(|kind| (0..states).map(move |k| (kind, k))) {
        let nudge = |at: &mut Parameters, shift: f64| {
            at.noise.of_mut(kind)[state] = (at.noise.of(kind)[state].powi(2) + shift).sqrt()
        };
        assert_slope(
            [&all, &weighted].map(|own| own.noise[kind][state]),
            format!("noise {kind} in state {state}"),
            &nudge,
        );
    }
}

#[test]
fn the_gradient_is_exact_with_common_weights() {
    [1, 2, 5].into_iter().for_each(|states| assert_exact(states, 1));
}

#[test]
fn the_gradient_is_exact_with_weights_for_each_replicate() {
    assert_exact(3, 3);
}
