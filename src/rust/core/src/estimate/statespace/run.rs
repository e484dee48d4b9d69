//! Runs the chains of a posterior until they have mixed, or their budget is spent.

use super::chain::{Chain, Runner};
use super::draw::Draw;
use super::posterior::Posterior;
use super::surrogate::References;
use super::team::{Team, CHAINS};
use super::Settings;
use crate::numerics::mixing::{Diagnoser, Mixing};
use crate::numerics::random::Seed;
use crate::numerics::workers::Workers;
use crate::Result;
use serde::{Deserialize, Serialize};

/// What every mean effect must reach. With these the ends of a 90% interval are known to a twentieth of its width.
pub const MOST_RHAT: f64 = 1.02;
pub const LEAST_SIZE: f64 = 400.0;
/// Each chain keeps this many draws or more. At twice as many, every other one is dropped.
const LEAST_DRAWS: usize = 252;
/// How often mixing is judged while the run doubles in length.
const CHECKS: usize = 4;
/// A chain can be saved after each batch of this many iterations.
const BATCH: usize = 32;
/// Each time that the run doubles, the surrogate is renewed about so many draws of each chain, and the pace is tuned
/// for this share of the run so far. Changes that grow so rare leave the chains' limit as it is.
const RENEWAL_POINTS: usize = 5;
const RENEWAL_SHARE: f64 = 0.04;
/// With an effective size under this, the chains may not have arrived, so the older half of the draws goes too.
const UNSETTLED_SIZE: f64 = 40.0;

/// The chains of one posterior, between rounds.
#[derive(Serialize, Deserialize)]
pub struct Run {
    team: Team,
    /// By chain.
    pub draws: Vec<Vec<Draw>>,
    /// Of each chain since the first warm-up, and how many of those lead to a draw.
    pub iterations: usize,
    thinning: usize,
    /// Those since the last draw was due.
    since_draw: usize,
    #[serde(skip)]
    pub mixing: Vec<Mixing>,
}

impl Run {
    pub fn new(team: Team) -> Self {
        Self { team, draws: vec![Vec::new(); CHAINS], iterations: 0, thinning: 1, since_draw: 0, mixing: Vec::new() }
    }

    pub fn count(&self) -> usize {
        self.draws[0].len()
    }

    pub fn has_mixed(&self) -> bool {
        !self.mixing.iter().any(|own| own.rhat > MOST_RHAT || own.ess_bulk.min(own.ess_tail) < LEAST_SIZE)
    }

    /// Goes on for at most the settings' iterations, or as many as the members need.
    pub fn sample(&mut self, posterior: &Posterior, settings: &Settings, seed: Seed, workers: &Workers) -> Result<()> {
        let needed = settings.least_members.div_ceil(CHAINS).max(1);
        let (least, last) = (LEAST_DRAWS.max(needed).next_multiple_of(CHECKS), self.iterations + settings.iterations);
        self.diagnose(workers)?;
        while self.count() < needed || self.iterations < last && (self.count() < least || !self.has_mixed()) {
            if self.count() >= 2 * least && self.since_draw == 0 {
                self.renew(posterior, seed, workers)?;
                self.thin();
            }
            let due = (self.count() + 1).next_multiple_of(least / CHECKS).max(least);
            let until =
                |count: usize| (count.saturating_sub(self.count()) * self.thinning).saturating_sub(self.since_draw);
            let iterations = until(due).min(last.saturating_sub(self.iterations)).max(until(needed));
            self.advance(posterior, settings, iterations, seed, workers)?;
            self.diagnose(workers)?;
        }
        Ok(())
    }

    fn renew(&mut self, posterior: &Posterior, seed: Seed, workers: &Workers) -> Result<()> {
        if self.mixing.iter().any(|own| own.ess_bulk < UNSETTLED_SIZE) {
            self.draws.iter_mut().for_each(|draws| *draws = draws.split_off(draws.len() / 2));
        }
        let spaced = |count: usize| {
            self.draws.iter().flat_map(move |own| (1..=count).map(move |k| &own[k * own.len() / count - 1]))
        };
        let found = References {
            points: spaced(RENEWAL_POINTS).map(|draw| draw.at.clone()).collect(),
            tried: spaced(LEAST_DRAWS).map(|draw| (draw.at.clone(), draw.log_likelihood)).collect(),
            levels: Vec::new(),
        };
        let iterations = (RENEWAL_SHARE * self.iterations as f64) as usize;
        self.team.tune(posterior, found, (iterations, 0), seed, workers).map(drop)
    }

    fn thin(&mut self) {
        for draws in &mut self.draws {
            let mut left = draws.len();
            draws.retain(|_| {
                left -= 1;
                left % 2 == 0
            });
        }
        self.thinning *= 2;
    }

    fn advance(
        &mut self,
        posterior: &Posterior,
        settings: &Settings,
        iterations: usize,
        seed: Seed,
        workers: &Workers,
    ) -> Result<()> {
        let advance = |index: usize, batch: usize, (chain, draws): &mut (Chain, Vec<Draw>)| {
            let seed = |done: usize| seed.child(index).child(1 + self.iterations + done);
            let mut runner = Runner::new(posterior, chain, seed(0).stream(), &workers.monitor);
            for done in (batch * BATCH..iterations).take(BATCH) {
                runner.stream = seed(done).child(0).stream();
                let is_due = (self.since_draw + done + 1).is_multiple_of(self.thinning);
                runner.iterate(self.team.surrogate(posterior, workers)?, is_due)?;
                if is_due {
                    let (at, seed) = (runner.chain.unknowns.snapshot(), seed(done).child(1));
                    let mut draw = Draw::new(posterior, &mut runner.filter, at, seed, settings.together);
                    draw.path = draw.path.filter(|_| settings.most_members >= 2 * CHAINS * LEAST_DRAWS);
                    draws.push(draw);
                }
            }
            Ok(())
        };
        let begin = |index: usize| Ok((self.team.chains[index].clone(), Vec::new()));
        let found = workers.resumable("Sampling", (CHAINS, iterations.div_ceil(BATCH)), begin, advance)?;
        for (index, (chain, draws)) in found.into_iter().enumerate() {
            self.team.chains[index] = chain;
            self.draws[index].extend(draws);
        }
        self.iterations += iterations;
        self.since_draw = (self.since_draw + iterations) % self.thinning;
        Ok(())
    }

    fn diagnose(&mut self, workers: &Workers) -> Result<()> {
        let (diagnoser, links) =
            (Diagnoser::new(CHAINS, self.count()), self.draws[0].first().map_or(0, |draw| draw.effects.len()));
        let of_link = |link: usize| self.draws.iter().flatten().map(|draw| draw.effects[link]).collect::<Vec<f64>>();
        self.mixing = workers.map(links, |link| Ok(diagnoser.diagnose(&of_link(link))))?;
        Ok(())
    }
}
