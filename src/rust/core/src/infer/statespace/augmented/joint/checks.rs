//! A trajectory's slopes against differences, and the linear model against the case in which it is exact.

use super::super::super::checks::cases::{cycles, even_times, experiment, library_for, settings};
use super::super::super::posterior::Posterior;
use super::super::super::Settings;
use super::super::{Chain, Grid, Runner, Terms};
use super::{Carrier, Flight, Lanes, Metric, Reference};
use crate::data::{Calendar, Count, Series};
use crate::numerics::random::Stream;
use crate::numerics::workers::Monitor;

/// Calls `check` with a chain that has been tuned a little, and then given a fed driver and a shared error.
fn with_chain(series: &Series, curved: bool, check: impl Fn(&Posterior, &Grid, Chain, &mut Stream)) {
    let (library, settings) =
        (library_for(series, curved, 2, &[]), Settings { drivers: 1, shares_error: true, ..settings(4) });
    let (posterior, mut stream) = (Posterior::new(&library, series, &settings), Stream::new(5));
    let grid = Grid::new(&posterior);
    let mut chain = Chain::new(&posterior, &grid, &mut stream);
    let first = chain.unknowns.clone();
    Runner::new(&posterior, &grid, &mut chain, &Monitor::default()).tune(6, &mut stream).unwrap();
    (chain.unknowns.latents, chain.unknowns.noise, chain.unknowns.shared_size) =
        (first.latents, first.noise, first.shared_size);
    for (k, own) in posterior.prior.coefficients.iter().enumerate().filter(|own| own.1.is_curved() && own.0 % 5 == 0) {
        if !chain.unknowns.hyper.present[k] {
            posterior.prior.switch(&mut chain.unknowns.hyper, k);
        }
        chain.unknowns.coefficients[k] = 0.05 * library.roles[own.term].size * stream.normal();
    }
    chain.usual.unknowns = chain.unknowns.clone();
    check(&posterior, &grid, chain, &mut stream);
}

fn assert_slopes(posterior: &Posterior, grid: &Grid, mut chain: Chain, stream: &mut Stream) {
    let mut metric = Metric::new(posterior, grid, &chain).unwrap();
    let reference = Reference::new(posterior, grid, Lanes::new(grid.size, stream), &chain);
    let mut terms = Terms::new(&posterior.library.model, grid, &reference.origins[1..=posterior.states()]);
    let (mut carrier, guess) = Carrier::new(&reference, &mut chain, &mut terms).unwrap();
    let flight = Flight::new(&reference, &guess.unknowns, &mut metric).unwrap();
    let (start, slopes) = flight.visit(&mut carrier, guess);
    let mut kinds: Vec<_> = flight.coordinates.iter().map(std::mem::discriminant).collect();
    kinds.dedup();
    assert!(kinds.len() >= 4 + usize::from(posterior.shared.is_some()), "{:?}", flight.coordinates);
    for (k, slope) in slopes.iter().enumerate() {
        let [down, up] = [-1e-5, 1e-5].map(|change| {
            let changes: Vec<f64> = (0..slopes.len()).map(|j| f64::from(j == k) * change).collect();
            let (guess, of_prior) = flight.shifted(&reference, &start.guess, &changes);
            carrier.visit(guess, None).log_density + of_prior
        });
        let found = (up - down) / 2e-5;
        assert!(
            (found - slope).abs() < 2e-3 * (1.0 + found.abs()),
            "{:?}: {slope} against {found}",
            flight.coordinates[k]
        );
    }
}

#[test]
fn slopes_match_differences_for_densities_counts_and_generations() {
    let mut series = cycles(3, &even_times(40), true);
    with_chain(&series, true, assert_slopes);
    for own in series.replicates[0].samples.iter_mut().flatten() {
        own.count = Some(Count { number: (3.0 * own.value.exp()).floor(), effort: 2.0, depth: 0.0 });
    }
    series.calendar.period = Some(4.0);
    with_chain(&series, true, assert_slopes);
    let mut series = cycles(2, &(0..40).map(f64::from).collect::<Vec<_>>(), true);
    series.calendar = Calendar { period: None, discrete: true };
    with_chain(&series, true, assert_slopes);
}

#[test]
fn slopes_match_differences_for_events_reads_and_totals() {
    for (times, relative) in
        [(even_times(14), false), (even_times(14), true), ((0..14).map(f64::from).collect(), false)]
    {
        with_chain(&experiment(&times, relative), true, assert_slopes);
    }
}

#[test]
fn fresh_paths_are_always_accepted_under_linear_dynamics() {
    for discrete in [false, true] {
        let mut series = cycles(3, &(0..150).map(f64::from).collect::<Vec<_>>(), false);
        series.calendar.discrete = discrete;
        with_chain(&series, false, |posterior, grid, mut chain, stream| {
            // A driver's first value sees a state at its own node, which the linear model leaves out.
            chain.unknowns.latents[0].driver.feedback = vec![0.0; 3];
            let reference = Reference::new(posterior, grid, Lanes::new(grid.size, stream), &chain);
            let mut terms = Terms::new(&posterior.library.model, grid, &reference.origins[1..=3]);
            let (mut carrier, guess) = Carrier::new(&reference, &mut chain, &mut terms).unwrap();
            let point = carrier.visit(guess, None);
            assert!(carrier.finish(point, 1.0, stream) > 1.0 - 1e-6);
        });
    }
}
