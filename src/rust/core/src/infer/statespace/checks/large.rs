//! A large community has moves of its own. On a small one with its links in pairs, they must give what the usual
//! moves do.

use super::super::chains::Chains;
use super::super::posterior::Posterior;
use super::super::{Library, Run, Sampler, Settings};
use super::cases::{all_workers, assert_alike, cycles, even_times, experiment, library_for, settings, summaries};
use crate::data::Series;
use crate::numerics::random::{Seed, Stream};

/// Of the mean effects, whether each link is strong, the noise, the sum of the weak links, and the shared error.
fn posterior_of(library: &Library, series: &Series, settings: &Settings, is_large: bool) -> Vec<[f64; 3]> {
    let (mut posterior, workers) = (Posterior::new(library, series, settings), all_workers());
    posterior.is_large = is_large;
    posterior.prior.pair_links(library);
    let mut run = Run::new(Chains::warm_up(&posterior, 400, Seed(4), &workers).unwrap());
    run.sample(&posterior, settings, Seed(4), &workers).unwrap();
    summaries(&run, |draw| {
        let (mut strong, mut weak, noise) = (vec![0.0; series.states() * series.inputs()], 0.0, &draw.at.noise);
        for (own, value) in draw.at.coefficients.iter().map(|(k, value)| (&posterior.prior.coefficients[*k], value)) {
            let link = &mut strong[own.state * series.inputs() + library.roles[own.term].input];
            *link = f64::from(own.link.is_some()).max(*link);
            weak += f64::from(own.is_weak()) * value.abs();
        }
        let shared = noise.shared_error.first().map_or([0.0; 2], |own| [1.0, *own]);
        [&draw.effects[..], &strong, &noise.diffusion, &noise.observation_sd, &[weak.ln()], &shared].concat()
    })
}

fn assert_same_posterior(library: &Library, series: &Series, settings: Settings) {
    let settings = Settings { partial: false, sampler: Some(Sampler::Augmentation), ..settings };
    let [usual, large] = [false, true].map(|is_large| posterior_of(library, series, &settings, is_large));
    assert_alike(&usual, &large, 0.0);
}

#[test]
fn they_agree_on_curved_links_a_signed_one_and_shared_error() {
    let (mut series, mut stream) = (cycles(4, &even_times(12), true), Stream::new(6));
    series.replicates[0].samples.iter_mut().flatten().for_each(|own| own.value += 0.5 * stream.normal());
    let library = library_for(&series, true, 1, &[(0, 2, -1.0)]);
    assert_same_posterior(&library, &series, Settings { shares_error: true, ..settings(8000) });
}

#[test]
fn they_agree_on_reads_events_absences_and_a_driver() {
    for relative in [false, true] {
        let series = experiment(&even_times(5), relative);
        let settings = Settings { drivers: 1, feeds: false, effect_sd: Some(vec![0.2; 3]), ..settings(8000) };
        assert_same_posterior(&library_for(&series, false, 0, &[]), &series, settings);
    }
}
