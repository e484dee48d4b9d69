//! The guided sampler, for Lotka-Volterra fits to experiments. The paths are written as functions of the weights and of
//! standard normal shocks, and Hamiltonian trajectories move them all together. Replicates go side by side in vector
//! lanes, each with only its own members.

mod chain;
#[cfg(test)]
mod checks;
mod columns;
mod design;
mod guide;
mod jump;
mod lanes;
mod path;
mod prior;
mod readings;
mod step;
mod target;
mod trajectory;
mod usual;
mod walk;

pub use chain::Runner;
pub use design::Design;

use super::chains::{tune_each, LOST};
use super::posterior::{wanted_steps, Posterior};
use super::team::{rescue, CHAINS};
use crate::numerics::random::Seed;
use crate::numerics::stats::quantile;
use crate::numerics::workers::Workers;
use crate::{Error, Result};
use chain::{Chain, COOLING};
use serde::{Deserialize, Serialize};

/// The iterations in each stage of warm-up after the noise has cooled. Lost chains are rescued between the stages.
const STAGES: [f64; 3] = [40.0; 3];
/// The first steps are this many times as long as the filter's, since large changes in the data are often noise.
const FIRST_STEP: f64 = 2.0;
/// With more e-folds than this in a step, a rate of return would be off by over a sixth. Warm-up then begins again
/// with steps of one e-fold, up to the most in a sampling interval.
const MOST_STIFFNESS: f64 = 1.6;
/// A series is sampled at about its own pace, so faster responses are mostly noise. Cultures with up to so many samples
/// each are not.
const MOST_STEPS: f64 = 4.0;
const MOST_STEPS_OF_ENDPOINTS: f64 = 12.0;
const MOST_ENDPOINT_ROWS: usize = 3;

/// The chains, and the steps that they take in a sampling interval.
#[derive(Serialize, Deserialize)]
pub struct Team {
    pub chains: Vec<Chain>,
    steps: f64,
}

impl Team {
    /// For this `share` of its full length.
    pub fn warm_up(posterior: &Posterior, share: f64, seed: Seed, workers: &Workers) -> Result<Self> {
        let series = posterior.timeline.series;
        let mut steps = (wanted_steps(series, &posterior.outline) / FIRST_STEP).ceil();
        let has_endpoints = series.rows() <= MOST_ENDPOINT_ROWS * series.replicates.len();
        let most = if has_endpoints { MOST_STEPS_OF_ENDPOINTS } else { MOST_STEPS };
        let mut team = loop {
            let design = Design::new(posterior, steps);
            let start = |index: usize| Chain::new(posterior, &design, &mut seed.child(index).stream());
            let mut team = Self { chains: (0..CHAINS).map(start).collect(), steps };
            team.tune(posterior, COOLING, seed, workers)?;
            let mut each: Vec<f64> = team.chains.iter().map(|own| own.usual.stiffness(&design)).collect();
            let stiffness = quantile(&mut each, 0.5);
            if stiffness > MOST_STIFFNESS && steps < most && !series.calendar.discrete {
                steps = (steps * stiffness).ceil().min(most);
            } else {
                break team;
            }
        };
        for (stage, iterations) in STAGES.into_iter().enumerate() {
            if stage > 0 {
                team.rescue();
            }
            team.tune(posterior, (share * iterations) as usize, seed, workers)?;
        }
        if team.chains.iter().any(|own| own.log_evidence.is_nan()) {
            return Err(Error::failed("The sampler met a likelihood that is not finite."));
        }
        Ok(team)
    }

    pub fn design<'a>(&self, posterior: &Posterior<'a>) -> Design<'a> {
        Design::new(posterior, self.steps)
    }

    pub fn tune(&mut self, posterior: &Posterior, iterations: usize, seed: Seed, workers: &Workers) -> Result<()> {
        let design = self.design(posterior);
        self.chains = tune_each(&self.chains, iterations, seed, workers, |seed, count, chain| {
            let mut stream = seed.child(chain.tuned).stream();
            Runner::new(posterior, &design, chain, &workers.monitor).tune(count, &mut stream)
        })?;
        Ok(())
    }

    /// Of the chains that are far below the best. Their log likelihood wanders by the root of the number of columns.
    pub fn rescue(&mut self) {
        let logs: Vec<f64> = self.chains.iter().map(|own| own.log_evidence).collect();
        let wander = (self.chains[0].usual.position.len() as f64).sqrt();
        rescue(&mut self.chains, &logs, LOST * wander);
    }
}
