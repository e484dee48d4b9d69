//! Events and reads. The samplers treat them with code of their own, so each is a check on the others.

use super::super::{sample, Sampler, Settings};
use super::cases::{all_workers, cycles, even_times, experiment, library_for, settings};
use crate::data::{Change, Event, Series, Timeline};
use crate::infer::filter::{Filter, Noise, Parameters};
use crate::numerics::mixing::Diagnoser;
use crate::numerics::random::Seed;
use crate::numerics::stats::{mean, variance};
use crate::numerics::workers::Monitor;

fn log_likelihood(series: &Series, weights: Vec<f64>, noise: &Noise) -> f64 {
    let (library, timeline, monitor) = (library_for(series, false, 0, &[]), Timeline::new(series), Monitor::default());
    let parameters = Parameters { weights: vec![weights], noise: noise.clone() };
    Filter::of_expansion(&library.model, &timeline, &monitor).log_likelihood(&parameters)
}

/// Under constant growth a dilution only shifts the later logs. Its own error is small beside this noise.
#[test]
fn a_known_dilution_is_a_shift_of_the_later_measurements() {
    let (plain, factor) = (cycles(1, &even_times(6), true), 0.1_f64);
    let noise = Noise { diffusion: vec![2.0], observation_sd: vec![0.3], ..Noise::default() };
    for (time, first_later) in [(plain.replicates[0].times[2], 3), (0.7, 2)] {
        let mut diluted = plain.clone();
        let changes = vec![Change { state: 0, multiply: factor, add: 0.0, estimated: None }];
        diluted.replicates[0].handling.events.push(Event { time, changes });
        diluted.replicates[0].samples[0][first_later..]
            .iter_mut()
            .for_each(|own| own.value += factor.ln() / plain.axes[1].scale);
        let [without, with] = [&plain, &diluted].map(|series| log_likelihood(series, vec![0.4, 0.0], &noise));
        assert!((with - without).abs() < 5e-3, "{with} against {without}");
    }
}

/// By link and then by value of the protocol: the mean, the sd, and the Monte Carlo error of that mean.
fn posterior_of(series: &Series, sampler: Sampler) -> Vec<[f64; 3]> {
    let settings = Settings { effect_sd: Some(vec![0.2; 3]), partial: false, sampler: Some(sampler), ..settings(8000) };
    let run =
        sample(&library_for(series, false, 0, &[]), series, &settings, (Seed(4), None), &all_workers()).unwrap().run;
    let values = |draw: &super::super::draw::Draw| {
        let reported = series.with_relative_sizes(&[0.0; 3], &draw.at.noise.protocol);
        let logs = reported.into_iter().map(|value| value.max(f64::MIN_POSITIVE).ln());
        draw.effects.iter().copied().chain(logs).collect::<Vec<f64>>()
    };
    let (draws, diagnoser): (Vec<_>, _) =
        (run.draws.iter().flatten().map(values).collect(), Diagnoser::new(4, run.count()));
    let summary = |k: usize| {
        let own: Vec<f64> = draws.iter().map(|draw| draw[k]).collect();
        let sd = variance(&own).sqrt();
        [mean(&own), sd, if sd > 1e-9 { sd / diagnoser.diagnose(&own).ess_bulk.sqrt() } else { 1e-9 }]
    };
    (0..draws[0].len()).map(summary).collect()
}

#[test]
fn all_samplers_give_one_posterior_of_links_sizes_and_errors() {
    for relative in [false, true] {
        let series = experiment(&even_times(5), relative);
        let [filtered, others @ ..] =
            [Sampler::Filter, Sampler::Augmentation, Sampler::Guided].map(|own| posterior_of(&series, own));
        for (k, (a, b)) in others.iter().flat_map(|other| filtered.iter().zip(other)).enumerate() {
            // Each sampler has its approximation, which may move a mean by a tenth of an sd or so.
            let slack = 4.0 * a[2].hypot(b[2]) + 0.15 * a[1];
            assert!((a[0] - b[0]).abs() < slack && (a[1] - b[1]).abs() < slack, "{k} of {relative}: {a:?} {b:?}");
            assert!(a[2].max(b[2]) < 0.25 * a[1] + 1e-8, "{k} of {relative} is too uncertain to judge: {a:?} {b:?}");
        }
    }
}
