//! Events and reads. The samplers treat them with code of their own, so each is a check on the others.

use super::super::{sample, Sampler, Settings};
use super::cases::{all_workers, assert_alike, cycles, even_times, experiment, library_for, settings, summaries};
use crate::data::{Change, Event, Series, Timeline};
use crate::infer::filter::{Filter, Noise, Parameters};
use crate::numerics::random::Seed;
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

/// By link and then by value of the protocol.
fn posterior_of(series: &Series, sampler: Sampler) -> Vec<[f64; 3]> {
    let settings = Settings { effect_sd: Some(vec![0.2; 3]), partial: false, sampler: Some(sampler), ..settings(8000) };
    let run =
        sample(&library_for(series, false, 0, &[]), series, &settings, (Seed(4), None), &all_workers()).unwrap().run;
    summaries(&run, |draw| {
        let reported = series.with_relative_sizes(&[0.0; 3], &draw.at.noise.protocol);
        let logs = reported.into_iter().map(|value| value.max(f64::MIN_POSITIVE).ln());
        draw.effects.iter().copied().chain(logs).collect()
    })
}

#[test]
fn all_samplers_give_one_posterior_of_links_sizes_and_errors() {
    for relative in [false, true] {
        let series = experiment(&even_times(5), relative);
        let [filtered, others @ ..] =
            [Sampler::Filter, Sampler::Augmentation, Sampler::Guided].map(|own| posterior_of(&series, own));
        // Each sampler has its approximation, which may move a mean by a tenth of an sd or so.
        others.iter().for_each(|other| assert_alike(&filtered, other, 0.15));
    }
}
