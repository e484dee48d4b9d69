//! The target's slopes against differences, and the moves against a prior that is known in closed form.

use super::super::checks::cases::{all_workers, cycles, even_times, experiment, library_for, settings};
use super::super::posterior::Posterior;
use super::super::prior::{OWN_CHANCE, WEAKNESS, WEAKNESS_LEVEL};
use super::super::{Sampler, Settings};
use super::chain::{Chain, Runner};
use super::columns::Values;
use super::readings::{log_likelihood, Sensor, Slopes};
use super::target::Target;
use super::{Design, Team};
use crate::data::Series;
use crate::numerics::mixing::Diagnoser;
use crate::numerics::pack::{Pack, WIDTH};
use crate::numerics::random::{Seed, Stream};
use crate::numerics::stats::{mean, variance};
use crate::numerics::workers::Monitor;

fn guided(drivers: usize) -> Settings {
    Settings { drivers, partial: false, shares_error: true, sampler: Some(Sampler::Guided), ..settings(0) }
}

/// Nine cultures of densities, which need two bundles. One value is below detection, and one is an outlier.
fn cultures() -> Series {
    let mut series = cycles(3, &even_times(4), true).part(&[0; 9]);
    series.replicates[0].samples[1][2].limit = Some(0.0);
    series.replicates[1].samples[0][1].value += 9.0;
    series.replicates[2].absent[1] = true;
    series.calendar.period = Some(3.0);
    series
}

#[test]
fn the_slopes_are_those_of_the_density_and_the_shocks_give_back_the_noise() {
    let (times, generations) = (even_times(5), [0.0, 1.0, 2.0, 4.0]);
    for series in [experiment(&times, false), experiment(&times, true), experiment(&generations, false), cultures()] {
        let (library, settings, stream) = (library_for(&series, false, 0, &[]), guided(2), &mut Stream::new(3));
        let posterior = Posterior::new(&library, &series, &settings);
        let design = Design::new(&posterior, 1.0);
        let mut chain = Chain::new(&posterior, &design, stream);
        Runner::new(&posterior, &design, &mut chain, &Monitor::default()).tune(12, stream).unwrap();
        let mut target = Target::new(&posterior, &design, &chain.unknowns, &chain.usual);
        target.aim(&chain.usual.position, &chain.unknowns, &chain.usual);
        let mut position = design.columns.position(&chain.unknowns);
        // The first species limits itself so strongly that it is beyond its knee.
        position[1] = if series.calendar.discrete { position[1] } else { -12.0 };
        let start = target.start(position, &chain.noise);
        let mut point = start.clone();
        target.visit(&mut point);
        assert!(target.noise.iter().zip(&chain.noise).all(|(a, b)| (*a - *b).0.iter().all(|gap| gap.abs() < 1e-6)));

        let columns = start.position.len();
        for k in (0..columns).chain((columns..columns + WIDTH * design.size).step_by(5)) {
            let (place, lane) = (k.saturating_sub(columns) / WIDTH, k.saturating_sub(columns) % WIDTH);
            let [ahead, behind] = [1e-5, -1e-5].map(|change| {
                point.clone_from(&start);
                *point.position.get_mut(k).unwrap_or(&mut point.shocks[place].0[lane]) += change;
                target.weigh(&mut point);
                point.log_density
            });
            let slope = start.by_position.get(k).copied().unwrap_or(start.by_shock[place].0[lane]);
            let error = (ahead - behind) / 2e-5 - slope;
            assert!(error.abs() < 2e-3 * (1.0 + slope.abs()), "{:?}: {slope} {error}", design.columns.all.get(k));
        }
    }
}

#[test]
fn a_path_that_overflows_is_far_less_likely_than_one_through_the_reads() {
    let series = experiment(&even_times(5), false);
    let (library, settings) = (library_for(&series, false, 0, &[]), guided(0));
    let posterior = Posterior::new(&library, &series, &settings);
    let design = Design::new(&posterior, 1.0);
    let usual = Chain::new(&posterior, &design, &mut Stream::new(1)).usual;
    let values = Values::new(&design.columns, &usual.position);
    let [near, far] = [0.0, 1e4].map(|factor| {
        let mut paths = usual.paths.clone();
        let shared = paths.iter_mut().skip(design.bundles[0].variables).step_by(design.bundles[0].variables + 1);
        shared.for_each(|own| *own = Pack::splat(factor));
        let mut slopes = Slopes { by_path: &mut paths.clone(), by_cell: &mut values.cells.clone() };
        log_likelihood(&Sensor::new(&design, &values, &paths), 0, &mut slopes)
    });
    assert!(far < near - 100.0, "{far} against {near}");
}

/// Measurements this rough say nothing, and one generation cannot explode.
#[test]
fn without_information_the_moves_keep_the_prior() {
    const DRAWS: usize = 8000;
    let mut series = cycles(2, &[0.0, 1.0], true);
    series.calendar.discrete = true;
    let library = library_for(&series, false, 0, &[]);
    let settings = Settings { observation_sd: Some(vec![1e4; 2]), shares_error: false, ..guided(1) };
    let (posterior, workers) = (Posterior::new(&library, &series, &settings), all_workers());
    let (team, prior) = (Team::warm_up(&posterior, 1.0, Seed(5), &workers).unwrap(), &posterior.prior);
    let design = team.design(&posterior);
    let links: Vec<usize> = prior.span(0).filter(|k| prior.coefficients[*k].link.is_some()).collect();
    let of_chain = |index: usize| {
        let (mut chain, mut stream) = (team.chains[index].clone(), Seed(6).child(index).stream());
        let draw = |_| {
            Runner::new(&posterior, &design, &mut chain, &workers.monitor).iterate(&mut stream)?;
            let (own, latent) = (&chain.unknowns, &chain.unknowns.latents[0]);
            let loading = latent.driver.loadings[1] / posterior.unmeasured.loading_sd(latent, own.noise.diffusion[1]);
            let weakness = (own.hyper.levels[WEAKNESS_LEVEL] - WEAKNESS.mean) / WEAKNESS.sd;
            let intercept = own.coefficients[0] / prior.sd(&own.hyper.levels, 0);
            let [itself, other] = [0, 1].map(|k| f64::from(own.hyper.present[links[k]]));
            let shock = chain.noise[design.bundles[0].first(1)].0[0];
            let squares = [weakness, intercept, loading, shock, latent.size].map(|own| own * own);
            Ok([&[itself, other, weakness][..], &squares].concat())
        };
        (0..DRAWS).map(draw).collect::<crate::Result<Vec<_>>>()
    };
    let draws = workers.map(4, of_chain).unwrap().concat();
    for (k, expected) in [OWN_CHANCE, 0.5, 0.0, 1.0, 1.0, 1.0, 1.0, 2.0].into_iter().enumerate() {
        let values: Vec<f64> = draws.iter().map(|draw| draw[k]).collect();
        let error = (variance(&values) / Diagnoser::new(4, DRAWS).diagnose(&values).ess_bulk).sqrt();
        assert!((mean(&values) - expected).abs() < 4.0 * error, "{k}: {} with an error of {error}", mean(&values));
        assert!(error < 0.06 * expected.max(1.0), "{k} is too uncertain to judge: {error}");
    }
}
