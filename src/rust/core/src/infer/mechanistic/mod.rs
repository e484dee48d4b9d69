//! Bayesian fits of a user's own equations to several series, whose parameters may be shared, drawn
//! from a common distribution, or each series' own.
//!
//! A search finds the right period of each series and then the joint mode. The curvature there gives
//! a change of variables under which the posterior is close to a standard normal, for the sampler.

mod batch;
mod bend;
#[cfg(test)]
mod checks;
mod conditional;
mod filtered;
mod hierarchy;
mod joint;
mod multistart;
mod pin;
mod search;
mod shear;
mod single;
mod smoothness;
mod summit;
mod system;
mod transport;
mod values;

pub use filtered::{Effort, Filtered};
pub use multistart::Agreement;
pub use smoothness::Smoothness;
pub use system::{timelines, Role, System};
pub use values::Values;

use super::sampling::{self, unwhiten, Chain, Posterior};
use crate::numerics::random::Seed;
use crate::numerics::workers::Workers;
use crate::Result;
use search::{search, Found};
use transport::{Density, Transport};

/// Each draw is as [`Posterior::report`] gives it: see [`System::report`].
pub struct Fitted {
    pub draws: Vec<Vec<f64>>,
    pub chains: Vec<Chain>,
    /// For each series, the probability of the modes other than the best, by Laplace's approximation.
    pub doubts: Vec<f64>,
    /// For each series, how the starts of its first search ended, and whether any search has settled it.
    pub agreements: Vec<(Agreement, bool)>,
}

fn find(system: &System, (starts, chains): (usize, usize), seed: Seed, workers: &Workers) -> Result<Found> {
    Ok(workers.shared("Searching", 1, |_| search(system, starts, chains, seed.child(0), workers))?.remove(0))
}

pub fn sample(
    system: &System,
    starts: usize,
    settings: sampling::Settings,
    seed: Seed,
    workers: &Workers,
) -> Result<Fitted> {
    let found = find(system, (starts, settings.chains), seed, workers)?;
    let mut maps: Vec<Transport> = Vec::new();
    for at in &found.by_chain {
        maps.push(Transport::new(system, at, workers)?.straightened(system, &maps, seed.child(2), workers)?);
    }
    let mut chains = sampling::sample(|chain| Density::new(system, &maps[chain]), settings, seed.child(1), workers)?;
    let draws = chains.iter_mut().flat_map(|chain| std::mem::take(&mut chain.reports)).collect();
    Ok(Fitted { draws, chains, doubts: found.doubts, agreements: found.agreements })
}

/// The mode, then draws from the normal approximation about it. The system's tolerance may be tightened.
pub fn approximate(
    system: &mut System,
    starts: usize,
    members: usize,
    seed: Seed,
    workers: &Workers,
) -> Result<Fitted> {
    let found = find(system, (starts, 0), seed, workers)?;
    let map = Transport::new(system, &found.best, workers)?;
    let (mut density, mut stream) = (Density::new(system, &map), seed.child(1).stream());
    let (centre, roots) = density.guess();
    let (mut draws, mut position) = (vec![Vec::new()], centre.clone());
    for _ in 1..members {
        workers.monitor.check()?;
        unwhiten(&roots, &centre, &stream.normals(centre.len()), &mut position);
        draws.push(density.report(&position));
    }
    let summit = summit::climb(system, found.best, seed.child(3), workers)?;
    draws[0] = system.report(&summit);
    Ok(Fitted { draws, chains: Vec::new(), doubts: found.doubts, agreements: found.agreements })
}

/// The seconds that one gradient of the log posterior takes at the mode, for benchmarks.
pub fn time_gradient(system: &System, starts: usize, repeats: usize, seed: Seed, workers: &Workers) -> Result<f64> {
    let map = Transport::new(system, &find(system, (starts, 0), seed, workers)?.best, workers)?.straightened(
        system,
        &[],
        seed.child(2),
        workers,
    )?;
    let mut density = Density::new(system, &map);
    let (centre, began) = (density.guess().0, std::time::Instant::now());
    let mut gradient = centre.clone();
    (0..repeats).for_each(|_| _ = density.log_density(&centre, &mut gradient));
    Ok(began.elapsed().as_secs_f64() / repeats as f64)
}
