//! The one point that stands for a posterior: its mode, in the terms in which the user stated the priors.

use super::joint::find_mode_near;
use super::single::{SeriesLikelihood, View};
use super::system::Unknowns;
use super::{Role, System};
use crate::numerics::random::Seed;
use crate::numerics::workers::Workers;
use crate::Result;

/// After so many weakenings by this factor, a flat prior moves the log likelihood at the mode by under 1e-4.
const WEAKENINGS: usize = 5;
const WEAKENING: f64 = 0.1;
/// The solver's tolerance is cut by this factor, as far as the second, while that moves the misfit by the third.
const TIGHTENING: (f64, f64, f64) = (0.01, 1e-13, 0.05);

/// From the mode of the coordinates. It leaves the system with the priors and the tolerance that it ended under.
pub fn climb(system: &mut System, mut at: Unknowns, seed: Seed, workers: &Workers) -> Result<Unknowns> {
    for _ in 0..WEAKENINGS {
        if !weaken_flat_priors(system) {
            break;
        }
        at = find_mode_near(system, at.clone(), seed, workers)?.map_or(at, |mode| mode.at);
    }
    // Beside a blow-up, a mode can owe its place to the solver's error.
    while system.noise.is_none() && system.tolerance * TIGHTENING.0 > TIGHTENING.1 {
        let (loose, before) = (system.tolerance, misfit(system, &at));
        system.tolerance *= TIGHTENING.0;
        let is_exact = (misfit(system, &at) - before).abs() < TIGHTENING.2;
        let Some(mode) = (if is_exact { None } else { find_mode_near(system, at.clone(), seed, workers)? }) else {
            system.tolerance = loose;
            break;
        };
        at = mode.at;
    }
    Ok(at)
}

/// A flat prior has a mode in the middle of its logit. That keeps a search off its bounds, but is no part of the
/// density that the user stated. A noise keeps it, since its mode would often be zero. False if there is no such prior.
fn weaken_flat_priors(system: &mut System) -> bool {
    let mut has_any = false;
    for (role, _) in system.roles.iter_mut().zip(&system.is_noise).filter(|(_, is_noise)| !**is_noise) {
        let priors = match role {
            Role::Shared(prior) => std::slice::from_mut(prior),
            Role::Own(priors) => priors,
            Role::Varying { .. } => continue,
        };
        for prior in priors.iter_mut().filter(|prior| prior.is_flat()) {
            (prior.weight, has_any) = (prior.weight * WEAKENING, true);
        }
    }
    has_any
}

fn misfit(system: &System, at: &Unknowns) -> f64 {
    let mut single = SeriesLikelihood::new(system);
    at.series.iter().enumerate().map(|(series, own)| single.misfit(series, own, View::EXACT, None)).sum()
}
