//! Geweke's test. If the measurements are drawn afresh after each iteration, a correct sampler gives the prior.

use super::super::checks::cases::{cycles, even_times, library_for, settings, SPACING};
use super::super::posterior::Posterior;
use super::super::Settings;
use super::{Chain, Grid, Runner};
use crate::data::{Calendar, Count, Series};
use crate::numerics::random::Stream;
use crate::numerics::stats::{mean, variance};
use crate::numerics::workers::Monitor;
use crate::observe::OUTLIER_VARIANCE;

const ITERATIONS: usize = 40_000;
const BATCHES: usize = 40;

fn measure_afresh(grid: &mut Grid, chain: &Chain, stream: &mut Stream) {
    let noise = &chain.unknowns.noise;
    for (state, (track, course)) in grid.tracks.iter_mut().zip(&chain.courses).enumerate() {
        for (reading, outlier) in track.readings.iter_mut().zip(&course.outliers) {
            let shared = noise.shared_error.get(state).map_or(0.0, |own| own * chain.shared[reading.node]);
            let (at, sd) = (course.path[reading.node] + shared, noise.observation_sd[state]);
            reading.measurement.value =
                at + (sd * sd + f64::from(*outlier) * OUTLIER_VARIANCE).sqrt() * stream.normal();
            reading.counted.iter_mut().for_each(|own| own.number = own.draw(at, sd, stream));
        }
    }
}

/// Quantities with their names, and their means under the prior that docs/statespace.md states.
///
/// A driver that acts on a species that feeds it can explode. A chain seldom gets there and then stays long, which
/// would swamp the test, so drivers are judged where they close no such loop.
fn describe(posterior: &Posterior, grid: &Grid, chain: &Chain) -> Vec<(&'static str, f64, f64)> {
    let (latent, noise) = (&chain.unknowns.latents[0], &chain.unknowns.noise);
    let (driver, on, shared) = (&latent.driver, f64::from(latent.is_on()), f64::from(chain.unknowns.shared_size > 0.0));
    let relative = driver.loadings[0] / (noise.diffusion[0] * posterior.unmeasured.unit(driver.memory));
    let interval = if grid.discrete { 1.0 } else { SPACING };
    let feeding = f64::from(grid.discrete || driver.memory >= interval) * 0.2 / 3.0;
    // Over its chance, so that the drivers without feedback stand for all.
    let unfed = on * f64::from(!driver.is_fed()) / (1.0 - feeding).powi(2);
    let ([first, second], feedback) = ([0, 1].map(|k| f64::from(driver.loadings[k] != 0.0)), driver.feedback[1]);
    let one_way = first * (1.0 - second) * f64::from(driver.feedback[0] == 0.0);
    let shock = (chain.courses[1].path[0] - grid.tracks[1].rough[0]) / 1.5;
    vec![
        ("driver on against off", unfed - (1.0 - on), 0.0),
        ("loading present", unfed * (first - 0.5), 0.0),
        ("both loadings present", unfed * (first * second - 1.0 / 3.0), 0.0),
        // The largest loadings, too, are seldom visited, so this is bounded. Its mean is by simulation.
        ("size of a loading, up to 1", unfed * (relative.abs().min(1.0) - 0.2172), 0.0),
        // It is Normal(0.5, 1.5) above log(1 / 6). Its mean is by numerical integration.
        ("log memory", unfed * ((driver.memory / interval).ln() - 0.699), 0.0),
        ("feedback present", one_way * (f64::from(feedback != 0.0) - feeding), 0.0),
        (
            "feedback within its sd",
            one_way * (f64::from(feedback != 0.0 && feedback.abs() < 2.0) - 0.683 * feeding),
            0.0,
        ),
        ("squared driver", unfed * (chain.drivers[0][2].powi(2) - 1.0), 0.0),
        ("shared error on", shared, 0.3),
        // The species' scales are 0.6 and 0.75.
        ("shared loading", noise.shared_error.first().map_or(0.0, |own| own * 0.6), 0.3 * 0.6 * 0.675 * 0.798),
        ("squared shared error", shared * chain.shared.get(grid.rows[1]).map_or(0.0, |own| own * own - 1.0), 0.0),
        ("squared start", shock * shock, 1.0),
    ]
}

fn assert_prior(series: &Series, observation_sd: Option<Vec<f64>>) {
    let settings =
        Settings { drivers: 1, shares_error: true, effect_sd: Some(vec![0.1; 2]), observation_sd, ..settings(4) };
    let (library, monitor, mut stream) = (library_for(series, false, 0, &[]), Monitor::default(), Stream::new(3));
    let posterior = Posterior::new(&library, series, &settings);
    let mut grid = Grid::new(&posterior);
    let mut chain = Chain::new(&posterior, &grid, &mut stream);
    let first = chain.unknowns.clone();
    Runner::new(&posterior, &grid, &mut chain, &monitor).tune(30, &mut stream).unwrap();
    // So that every iteration has the joint moves, and they move the driver.
    chain.usual.unknowns.latents = first.latents;
    assert!(chain.needs_joint_moves(&posterior));
    let mut found = Vec::new();
    for _ in 0..ITERATIONS {
        measure_afresh(&mut grid, &chain, &mut stream);
        Runner::new(&posterior, &grid, &mut chain, &monitor).iterate(&mut stream).unwrap();
        found.push(describe(&posterior, &grid, &chain));
    }
    for (k, (name, _, expected)) in found[0].iter().enumerate() {
        let drawn: Vec<f64> = found.iter().map(|own| own[k].1).collect();
        let batches: Vec<f64> = drawn.chunks(ITERATIONS / BATCHES).map(mean).collect();
        let (found, error) = (mean(&drawn), (variance(&batches) / BATCHES as f64).sqrt());
        println!("{name}: {found} against {expected}, give or take {error}");
        assert!((found - expected).abs() < 4.5 * error && error < 0.1 * variance(&drawn).sqrt(), "{name}");
    }
}

#[test]
fn drivers_and_shared_error_keep_their_prior() {
    assert_prior(&cycles(2, &even_times(4), true), None);
}

#[test]
fn they_keep_it_under_counts_of_generations_in_a_season() {
    let mut series = cycles(2, &[0.0, 1.0, 2.0, 4.0], true);
    series.calendar = Calendar { period: Some(3.0), discrete: true };
    series.replicates[0].samples[0]
        .iter_mut()
        .for_each(|own| own.count = Some(Count { number: 1.0, effort: 1.0, depth: 0.0 }));
    assert_prior(&series, Some(vec![0.5; 2]));
}
