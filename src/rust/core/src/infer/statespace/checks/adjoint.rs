//! The gradient of the likelihood against central differences.

use super::super::Kind;
use super::cases::{cycles, experiment, library_for};
use crate::data::{Axis, Count, Covariate, Series, Timeline, CLUMPING, TOTAL_SD};
use crate::infer::filter::{gradient, Filter, Noise, Parameters, DIFFUSION, OBSERVATION, PROTOCOL};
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
        sample.count = Some(Count { number, effort: 2.0, depth: 0.0 });
    }
    series.replicates[2].absent[states - 1] = states > 1;
    series
}

/// The slopes of the evidence of reads are those of the integral and not of its quadrature, so they are less exact.
fn assert_exact(series: &Series, groups: usize, shared_error: &[f64]) {
    const NUDGE: f64 = 1e-6;
    let (states, monitor, mut stream) = (series.states(), Monitor::default(), Stream::new(1));
    let tolerance = if series.counts(0).any(|own| own.depth > 0.0) { 5e-3 } else { 1e-5 };
    let (library, timeline) = (library_for(series, true, 3, &[]), Timeline::new(series));
    let mut weights = vec![Vec::new(); groups];
    for role in &library.roles {
        let present = role.kind != Kind::Curved || stream.uniform() < 0.2;
        weights
            .iter_mut()
            .for_each(|own| own.push(f64::from(present) * 0.2 * role.size * stream.normal() / states as f64));
    }
    let [diffusion, observation_sd] = [0.4, 0.2].map(|sd| (0..states).map(|_| sd * (0.5 + stream.uniform())).collect());
    let mut protocol: Vec<f64> = (0..series.protocol.values()).map(|_| 0.2 + 0.3 * stream.uniform()).collect();
    // That of a hundred molecules. With only ten, the quadrature's slopes by the errors are off by a tenth or more.
    protocol[CLUMPING] = 0.1;
    let at = Parameters {
        weights,
        noise: Noise { diffusion, observation_sd, shared_error: shared_error.to_vec(), protocol },
    };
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
        let is_close = |claimed: &f64| (claimed - slope).abs() < tolerance * (1.0 + slope.abs());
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
    if !shared_error.is_empty() {
        let nudge = |at: &mut Parameters, shift: f64| {
            at.noise.shared_error.iter_mut().for_each(|own| *own *= (1.0 + shift).sqrt())
        };
        assert_slope([all.shared, weighted.shared], "the shared error".into(), &nudge);
    }
    let kinds = [DIFFUSION, OBSERVATION, PROTOCOL].into_iter();
    let is_held = |own: &(usize, usize)| series.protocol.relative && *own == (PROTOCOL, TOTAL_SD);
    for (kind, state) in
        kinds.flat_map(|kind| (0..at.noise.of(kind).len()).map(move |k| (kind, k))).filter(|own| !is_held(own))
    {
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
    [1, 2, 5].into_iter().for_each(|states| assert_exact(&awkward_series(states), 1, &[]));
}

#[test]
fn the_gradient_is_exact_with_weights_for_each_replicate() {
    assert_exact(&awkward_series(3), 3, &[]);
}

#[test]
fn the_gradient_is_exact_with_a_shared_error() {
    assert_exact(&awkward_series(3), 1, &[0.3, 0.1, -0.2]);
}

#[test]
fn the_gradient_is_exact_with_events_reads_totals_and_generations() {
    for (times, relative) in
        [[0.0, 0.5, 1.0, 1.7], [0.0, 1.0, 2.0, 4.0]].into_iter().flat_map(|own| [(own, false), (own, true)])
    {
        let mut series = experiment(&times, relative);
        assert_exact(&series, 1, &[]);
        // With normal errors in place of the reads, all else must be exact.
        for replicate in &mut series.replicates {
            replicate.samples.iter_mut().flatten().for_each(|own| own.count = None);
        }
        assert_exact(&series, 3, &[]);
    }
}
