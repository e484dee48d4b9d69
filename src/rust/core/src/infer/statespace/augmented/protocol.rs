//! The values of the protocol, and the factor behind each sample's reads, given the paths.

use super::super::posterior::Posterior;
use super::super::prior::stride_for;
use super::grid::Grid;
use super::shared::Sharing;
use super::terms::total;
use super::totals::Totals;
use super::Chain;
use crate::data::{CLUMPING, FIRST_EVENT_VALUE, TOTAL_SD};
use crate::numerics::random::Stream;

/// The sd of the log of a random factor on a stride, so that some suit every posterior.
const JITTER: f64 = 0.7;
/// About what one reading says of the log of the clumping, where that matters.
const CLUMPING_INFORMATION: f64 = 0.5;

/// Reads say little of a `clumping` that adds little to their variance.
fn clumping_information(grid: &Grid, clumping: f64) -> f64 {
    let counts = grid.tracks.iter().flat_map(|own| &own.readings).filter_map(|own| own.measurement.count);
    counts.map(|own| CLUMPING_INFORMATION * (1.0 - (1.0 + clumping * clumping * own.depth).recip()).powi(2)).sum()
}

pub fn update(posterior: &Posterior, grid: &Grid, chain: &mut Chain, stream: &mut Stream) {
    let protocol = &posterior.timeline.series.protocol;
    if !protocol.read.is_empty() {
        chain.shared = Sharing { grid, chain }.draw_factors(stream);
    }
    let totals = Totals::new(posterior, grid, &chain.unknowns.noise.protocol, |state| &chain.courses[state].path);
    let (count, squares) = (grid.totals.len() as f64, totals.errors().map(|own| own.1 * own.1).sum::<f64>());
    for &value in &posterior.protocol.learnt {
        let sizes = protocol.sizes.iter().filter(|size| size.value == value || size.scatter == value);
        let events: f64 = sizes.clone().map(|size| grid.tracks[size.state].events.len() as f64).sum();
        let log_density = |log: f64| {
            let mut noise = chain.unknowns.noise.clone();
            noise.protocol[value] = log.exp();
            let of_events = |state: usize| {
                grid.tracks[state]
                    .ties(&noise.protocol, &chain.courses[state].path)
                    .map(|own| own.log_density())
                    .sum::<f64>()
            };
            posterior.protocol.log_density(value, log)
                + match value {
                    CLUMPING => total(&Sharing { grid, chain }.logs(&noise, &chain.shared)),
                    TOTAL_SD => {
                        let variance = protocol.total_variance(&noise.protocol);
                        -0.5 * (count * variance.ln() + squares / variance)
                    }
                    _ => sizes.clone().map(|size| of_events(size.state)).sum(),
                }
        };
        let information = match value {
            FIRST_EVENT_VALUE.. => 2.0 * events,
            TOTAL_SD => count,
            _ => clumping_information(grid, chain.usual.unknowns.noise.clumping()),
        };
        let stride = stride_for(information, 1.0) * (JITTER * stream.normal()).exp();
        let drawn = stream.metropolis(chain.unknowns.noise.protocol[value].ln(), stride, log_density).exp();
        chain.unknowns.noise.protocol[value] = drawn;
    }
}
