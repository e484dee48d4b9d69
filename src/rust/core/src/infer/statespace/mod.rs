//! The state-space fit: states follow the model plus environmental noise, and are measured with error.
//! They are sampled with all else, follow from sampled shocks, or are integrated out by a filter.
//! `docs/statespace.md` has the equations.

mod augmented;
mod chain;
mod chains;
#[cfg(test)]
mod checks;
mod correction;
mod draw;
mod guided;
mod hamiltonian;
mod information;
mod library;
mod noise;
mod pace;
mod posterior;
mod presence;
mod prior;
mod proposal;
mod protocol;
mod report;
mod run;
mod selection;
mod shared;
mod steady;
mod surrogate;
mod tableau;
mod team;
mod unmeasured;

pub use chains::Sampler;
pub use library::{library, Kind, Library, Role};
pub use report::Sampled;
pub use run::{Run, LEAST_SIZE, MOST_DRAWS, MOST_RHAT};
pub use team::CHAINS;

use crate::data::Series;
use crate::numerics::random::Seed;
use crate::numerics::workers::Workers;
use crate::Result;
use chains::Chains;
use posterior::Posterior;

#[derive(Clone)]
pub struct Settings {
    /// All draws become members, up to the most; the chains run on until they have the least.
    pub least_members: usize,
    pub most_members: usize,
    /// The most for each chain in this call, beside warm-up.
    pub iterations: usize,
    /// Whether each replicate's weights may differ from the common ones.
    pub partial: bool,
    /// Whether mixing is judged by the effects' means over all replicates together, and not over each.
    pub together: bool,
    /// For each state, if the user fixes them: the prior sd of a strong effect per sampling interval,
    /// and the standardised sd of a measurement.
    pub effect_sd: Option<Vec<f64>>,
    pub observation_sd: Option<Vec<f64>>,
    /// How many unmeasured drivers there may be.
    pub drivers: usize,
    /// Whether the species may feed them.
    pub feeds: bool,
    /// Whether the measurements at one time may share an error.
    pub shares_error: bool,
    /// Whether the replicates are many short cultures, on which the work is to go by their members.
    pub cultures: bool,
    /// Without one, the data decide.
    pub sampler: Option<Sampler>,
}

/// Whether [`sample`] would draw the links a pair at a time, which makes an iteration far cheaper.
pub fn scans_links(library: &Library, series: &Series, settings: &Settings) -> bool {
    Posterior::new(library, series, settings).scans_links()
}

/// Goes on from an `earlier` run, if there is one, which must have had the same library, series and seed.
pub fn sample(
    library: &Library,
    series: &Series,
    settings: &Settings,
    (seed, earlier): (Seed, Option<Run>),
    workers: &Workers,
) -> Result<Sampled> {
    let posterior = Posterior::new(library, series, settings);
    let warm_up = || Chains::warm_up(&posterior, settings.iterations, seed, workers).map(Run::new);
    let mut run = earlier.map_or_else(warm_up, Ok)?;
    run.sample(&posterior, settings, seed, workers)?;
    report::report(&posterior, run, settings, workers)
}
