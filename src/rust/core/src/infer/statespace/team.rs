//! The chains of one posterior, and the surrogate and pace that they learn together.

use super::chain::{Chain, Runner};
use super::pace::{Move, Pace};
use super::posterior::Posterior;
use super::surrogate::{References, Surrogate};
use crate::numerics::random::Seed;
use crate::numerics::workers::Workers;
use crate::{Error, Result};
use serde::{Deserialize, Serialize};
use std::sync::OnceLock;

pub const CHAINS: usize = 4;
/// The stages of warm-up: their iterations, and the points that each chain gives for the next surrogate.
const STAGES: [(usize, usize); 4] = [(10, 1), (20, 1), (40, 2), (10, 0)];
/// With a shorter stride the points tried are too much alike, and a surrogate that is fitted to them does worse.
const LEAST_STRIDE_TO_FIT: f64 = 0.5;
/// The fit takes the cube of its points' number, so it has at most so many of the latest.
const MOST_TRIED: usize = 1500;
/// A new surrogate is given up if it cuts the stride to this share.
const WORSE_STRIDE: f64 = 0.25;
/// A chain is lost if its log likelihood is below the best by this many times what that wanders.
const LOST: f64 = 7.0;

#[derive(Serialize, Deserialize)]
pub struct Team {
    pub chains: Vec<Chain>,
    /// Of the surrogate, which is made when a chain first needs it.
    references: References,
    #[serde(skip)]
    surrogate: OnceLock<Option<Surrogate>>,
    /// The stages of tuning so far, which name their random streams.
    tunings: usize,
}

impl Team {
    /// For this `share` of its full length.
    pub fn warm_up(posterior: &Posterior, share: f64, seed: Seed, workers: &Workers) -> Result<Self> {
        let chains = workers.shared("Searching", CHAINS, |index| {
            let mut stream = seed.child(index).child(0).child(0).stream();
            let mut chain = Chain::new(posterior, &mut stream);
            Runner::new(posterior, &mut chain, stream, &workers.monitor).search()?;
            Ok(chain)
        })?;
        let mut team = Self { chains, references: References::default(), surrogate: OnceLock::new(), tunings: 0 };
        team.rescue(LOST);
        let points = team.chains.iter().map(|chain| chain.unknowns.snapshot()).collect();
        let mut found = References { points, ..References::default() };
        for (iterations, points) in STAGES {
            let shortened = |count: usize| (count as f64 * share).ceil() as usize;
            found = team.tune(posterior, found, (shortened(iterations), shortened(points)), seed, workers)?;
            team.rescue(LOST);
        }
        Ok(team)
    }

    /// Renews the surrogate from what was `found`, and tunes the pace to it in so many iterations. It gives so many
    /// points of each chain's way, and those that were tried.
    pub fn tune(
        &mut self,
        posterior: &Posterior,
        found: References,
        (iterations, points): (usize, usize),
        seed: Seed,
        workers: &Workers,
    ) -> Result<References> {
        let (pace, references) = (self.chains[0].pace, self.completed(found));
        let earlier = (std::mem::replace(&mut self.references, references), std::mem::take(&mut self.surrogate));
        self.tunings += 1;
        let tuned = workers.shared("Warming up", CHAINS, |index| {
            let (mut chain, stream) =
                (self.chains[index].clone(), seed.child(index).child(0).child(self.tunings).stream());
            let found = Runner::new(posterior, &mut chain, stream, &workers.monitor).tune(
                self.surrogate(posterior, workers)?,
                (iterations, points),
                self.tunings,
            )?;
            Ok((chain, found))
        })?;
        let each: Vec<References>;
        (self.chains, each) = tuned.into_iter().unzip();
        let mut tuned = Pace::mean(&self.chains.iter().map(|chain| chain.pace).collect::<Vec<_>>());
        if !earlier.0.points.is_empty() && tuned.size(Move::Whole) < WORSE_STRIDE * pace.size(Move::Whole).min(1.0) {
            ((self.references, self.surrogate), tuned) = (earlier, pace);
        }
        self.chains.iter_mut().for_each(|chain| chain.pace = tuned);
        let (mut found, lost) = (References::default(), self.lost());
        for (own, _) in each.into_iter().zip(lost).filter(|(_, lost)| !lost) {
            found.points.extend(own.points);
            found.tried.extend(own.tried);
        }
        Ok(found)
    }

    /// With the prior's levels, and with what was tried before.
    fn completed(&self, mut found: References) -> References {
        let level =
            |k: usize| self.chains.iter().map(|chain| chain.unknowns.hyper.levels[k]).sum::<f64>() / CHAINS as f64;
        found.levels = (0..self.chains[0].unknowns.hyper.levels.len()).map(level).collect();
        found.tried.extend_from_slice(&self.references.tried);
        found.tried.truncate(if self.chains[0].pace.size(Move::Whole) < LEAST_STRIDE_TO_FIT { 0 } else { MOST_TRIED });
        found
    }

    fn best(&self) -> &Chain {
        self.chains
            .iter()
            .fold(&self.chains[0], |best, own| if own.log_likelihood > best.log_likelihood { own } else { best })
    }

    fn lost(&self) -> Vec<bool> {
        let least = self.best().log_likelihood - LOST * self.best().wander();
        self.chains.iter().map(|chain| chain.log_likelihood < least).collect()
    }

    /// Of the chains that are below the best by so many times what that wanders.
    pub fn rescue(&mut self, wanders: f64) {
        let (logs, slack): (Vec<f64>, _) =
            (self.chains.iter().map(|chain| chain.log_likelihood).collect(), wanders * self.best().wander());
        rescue(&mut self.chains, &logs, slack);
    }

    pub fn surrogate(&self, posterior: &Posterior, workers: &Workers) -> Result<&Surrogate> {
        let filter = || posterior.filter(&workers.monitor);
        let surrogate = self.surrogate.get_or_init(|| Surrogate::new(posterior, &mut filter(), &self.references));
        workers.monitor.check()?;
        surrogate.as_ref().ok_or_else(|| Error::failed("The sampler met a likelihood that is not finite."))
    }
}

/// A chain whose log likelihood is below the best by the `slack` is in a mode that the posterior gives no weight, so it
/// starts again from the best.
pub fn rescue<C: Clone>(chains: &mut [C], log_likelihoods: &[f64], slack: f64) {
    let best = (0..chains.len()).fold(0, |best, k| if log_likelihoods[k] > log_likelihoods[best] { k } else { best });
    for lost in (0..chains.len()).filter(|k| log_likelihoods[*k] < log_likelihoods[best] - slack) {
        chains[lost] = chains[best].clone();
    }
}
