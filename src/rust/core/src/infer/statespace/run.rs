//! Runs the chains of a posterior until they have mixed, or their budget is spent.

use super::chains::{Chains, Sampler, Turn};
use super::draw::Draw;
use super::posterior::Posterior;
use super::team::CHAINS;
use super::Settings;
use crate::numerics::mixing::{Diagnoser, Mixing};
use crate::numerics::random::Seed;
use crate::numerics::workers::Workers;
use crate::Result;
use ndarray::{s, Array1, Array3};
use serde::{Deserialize, Serialize};

/// What every mean effect must reach.
pub const MOST_RHAT: f64 = 1.02;
pub const LEAST_SIZE: f64 = 400.0;
/// That size fixes the ends of a 90% interval to a thirtieth of its width if the effect is normal, but much less well
/// if it has a long tail. So unless the members are few, mixed chains go on towards this size, for at most so many
/// times the iterations in which they mixed.
const WANTED_SIZE: (f64, usize) = (1200.0, 3);
const FEW_MEMBERS: usize = 2000;
/// An end is least sure where a rare explanation has about as much weight as the tail. They go on towards this error
/// likewise, but not beyond the iterations that give a full set of all but independent draws.
const WANTED_END_ERROR: (f64, usize) = (0.05, 8);
const AMPLE_ITERATIONS: usize = 8 * MOST_DRAWS / CHAINS;
/// Each chain keeps this many draws or more. At twice as many every other one is dropped, or at four times as many if
/// all can be members.
const LEAST_DRAWS: usize = 252;
pub const MOST_DRAWS: usize = 4 * CHAINS * LEAST_DRAWS;
/// How often mixing is judged while the run doubles in length.
const CHECKS: usize = 4;
/// Each time that the run doubles, the moves are tuned again for this share of the run so far. Changes that grow so
/// rare leave the chains' limit as it is.
const RENEWAL_SHARE: f64 = 0.04;
/// With an effective size under this, the chains may not have arrived, so the older half of the draws goes too, and
/// lost chains are rescued.
const UNSETTLED_SIZE: f64 = 40.0;
/// Long gaps, too, let a path pin the weights. The filter takes over if a link's first draws under augmentation are
/// more persistent than this.
const PINNED_PERSISTENCE: f64 = 0.9;

/// The chains of one posterior, between rounds.
#[derive(Serialize, Deserialize)]
pub struct Run {
    chains: Chains,
    /// By chain.
    pub draws: Vec<Vec<Draw>>,
    /// Of each chain since the first warm-up, and how many of those lead to a draw.
    pub iterations: usize,
    thinning: usize,
    /// Those since the last draw was due.
    since_draw: usize,
    /// The iterations at which the moves were last renewed, and in which the chains first mixed.
    renewed_at: usize,
    mixed_at: Option<usize>,
    has_tried_filter: bool,
    #[serde(skip)]
    pub mixing: Vec<Mixing>,
}

impl Run {
    pub fn new(chains: Chains) -> Self {
        let (draws, mixing) = (vec![Vec::new(); CHAINS], Vec::new());
        Self {
            chains,
            draws,
            iterations: 0,
            thinning: 1,
            since_draw: 0,
            renewed_at: 0,
            mixed_at: None,
            has_tried_filter: false,
            mixing,
        }
    }

    pub fn count(&self) -> usize {
        self.draws[0].len()
    }

    /// How many of each chain's draws can be members.
    pub fn whole_draws(&self, posterior: &Posterior) -> usize {
        self.draws[0].iter().filter(|draw| draw.path.is_some() || !posterior.members_need_paths()).count()
    }

    /// Takes the mean effects out of the draws, so that they are not held twice: by link, chain and draw.
    pub fn take_effects(&mut self) -> Array3<f64> {
        let mut effects = Array3::zeros((self.mixing.len(), CHAINS, self.count()));
        for (chain, draws) in self.draws.iter_mut().enumerate() {
            for (place, draw) in draws.iter_mut().enumerate() {
                effects.slice_mut(s![.., chain, place]).assign(&Array1::from(std::mem::take(&mut draw.effects)));
            }
        }
        effects
    }

    /// The reverse of [`Run::take_effects`]; `None` if they are of another run.
    pub fn with_effects(mut self, effects: &Array3<f64>) -> Option<Self> {
        for (chain, draws) in self.draws.iter_mut().enumerate() {
            ((CHAINS, draws.len()) == (effects.dim().1, effects.dim().2)).then_some(())?;
            draws.iter_mut().enumerate().for_each(|(k, draw)| draw.effects = effects.slice(s![.., chain, k]).to_vec());
        }
        Some(self)
    }

    pub fn sampler(&self) -> Sampler {
        self.chains.sampler()
    }

    fn has_reached(&self, size: f64) -> bool {
        !self.mixing.iter().any(|own| own.rhat > MOST_RHAT || own.ess_bulk.min(own.ess_tail) < size)
    }

    fn is_finished(&self, posterior: &Posterior, settings: &Settings) -> bool {
        // Joint moves make an iteration several times as costly. And the least of many effective sizes is by chance
        // well below its true value.
        let is_affordable = !self.chains.is_joint(posterior) && !posterior.is_large;
        let may_prolong = |times: usize| {
            let is_early = self.mixed_at.is_none_or(|first| self.iterations < times * first);
            settings.most_members >= FEW_MEMBERS && is_affordable && is_early
        };
        let is_rough = self.mixing.iter().any(|own| own.end_error > WANTED_END_ERROR.0);
        self.has_reached(if may_prolong(WANTED_SIZE.1) { WANTED_SIZE.0 } else { LEAST_SIZE })
            && !(is_rough && may_prolong(WANTED_END_ERROR.1) && self.iterations < AMPLE_ITERATIONS)
    }

    /// Goes on for at most the settings' iterations, or as many as the members need.
    pub fn sample(&mut self, posterior: &Posterior, settings: &Settings, seed: Seed, workers: &Workers) -> Result<()> {
        // Thinning drops paths, and a run that goes on should not lose members by that.
        let had = usize::from(posterior.members_need_paths())
            * self.whole_draws(posterior).min(settings.most_members / CHAINS);
        let needed = settings.least_members.div_ceil(CHAINS).max(had).max(1);
        let (least, last) = (LEAST_DRAWS.max(needed).next_multiple_of(CHECKS), self.iterations + settings.iterations);
        let spacing = path_spacing(settings, LEAST_DRAWS.min(last));
        let most = (2 * least).max(if settings.most_members < MOST_DRAWS { 0 } else { MOST_DRAWS / CHAINS });
        self.diagnose(workers)?;
        while self.whole_draws(posterior) < needed
            || self.iterations < last && (self.count() < least || !self.is_finished(posterior, settings))
        {
            if posterior.sampler.is_none() && last >= 2 * self.iterations {
                self.unpin(posterior, (least, last - self.iterations), seed, workers)?;
            }
            // The first draws of a large community show which links are in doubt.
            let renewable = if posterior.scans_links() { least } else { 2 * least };
            if self.count() >= renewable && self.iterations >= 2 * self.renewed_at {
                self.renew(posterior, seed, workers)?;
            }
            if self.count() >= most && self.since_draw == 0 {
                self.thin(posterior, spacing);
            }
            let due = (self.count() + 1).next_multiple_of(least / CHECKS).max(least);
            let until =
                |count: usize| (count.saturating_sub(self.count()) * self.thinning).saturating_sub(self.since_draw);
            let enough = self.count() + needed.saturating_sub(self.whole_draws(posterior));
            let iterations = until(due).min(last.saturating_sub(self.iterations)).max(until(enough));
            let turns = self.turns(iterations, settings, spacing);
            let found = self.chains.advance(posterior, (&turns, settings.together), seed, workers)?;
            self.draws.iter_mut().zip(found).for_each(|(draws, own)| draws.extend(own));
            (self.iterations, self.since_draw) =
                (self.iterations + iterations, (self.since_draw + iterations) % self.thinning);
            self.diagnose(workers)?;
            self.mixed_at =
                self.mixed_at.or((self.count() >= least && self.has_reached(LEAST_SIZE)).then_some(self.iterations));
        }
        Ok(())
    }

    /// Hands over to the filter if the chains have their `least` draws and are pinned. It has no drivers, and is slower
    /// still under small counts.
    fn unpin(
        &mut self,
        posterior: &Posterior,
        (least, budget): (usize, usize),
        seed: Seed,
        workers: &Workers,
    ) -> Result<()> {
        let Chains::Augmented(chains) = &self.chains else { return Ok(()) };
        let is_slow = self.count() >= least && self.mixing.iter().any(|own| own.persistence > PINNED_PERSISTENCE);
        let is_hidden = chains.iter().all(|own| own.is_surrounded(posterior))
            || (0..posterior.states()).any(|state| posterior.has_small_counts(state));
        if is_slow && !is_hidden && !self.has_tried_filter && Sampler::can_filter(posterior) {
            self.has_tried_filter = true;
            if let Some(chains) = Chains::filtered_instead(chains, posterior, budget, seed, workers)? {
                *self = Self { iterations: self.iterations, ..Self::new(chains) };
            }
        }
        Ok(())
    }

    /// The filter can find a draw's path again, so its paths are kept only where all are sure to be wanted.
    fn turns(&self, iterations: usize, settings: &Settings, spacing: usize) -> Vec<Turn> {
        let has_paths = self.sampler() != Sampler::Filter || settings.most_members >= MOST_DRAWS;
        let turn = |done: usize| {
            let since = self.since_draw + done + 1;
            let keeps_path = has_paths && (self.count() + since / self.thinning).is_multiple_of(spacing);
            Turn { iteration: self.iterations + done, is_drawn: since.is_multiple_of(self.thinning), keeps_path }
        };
        (0..iterations).map(turn).collect()
    }

    fn renew(&mut self, posterior: &Posterior, seed: Seed, workers: &Workers) -> Result<()> {
        if self.mixing.iter().any(|own| own.ess_bulk < UNSETTLED_SIZE) {
            self.draws.iter_mut().for_each(|draws| *draws = draws.split_off(draws.len() / (2 * CHECKS) * CHECKS));
            self.chains.rescue();
        }
        self.renewed_at = self.iterations;
        self.chains.renew(posterior, &self.draws, (RENEWAL_SHARE * self.iterations as f64) as usize, seed, workers)
    }

    fn thin(&mut self, posterior: &Posterior, spacing: usize) {
        for draws in &mut self.draws {
            let mut left = draws.len();
            draws.retain(|_| {
                left -= 1;
                left % 2 == 0
            });
            let spare = draws.iter_mut().zip(1usize..).filter(|(_, place)| !place.is_multiple_of(spacing));
            spare.for_each(|(draw, _)| draw.lighten(posterior));
        }
        self.thinning *= 2;
    }

    fn diagnose(&mut self, workers: &Workers) -> Result<()> {
        let (diagnoser, links) =
            (Diagnoser::new(CHAINS, self.count()), self.draws[0].first().map_or(0, |draw| draw.effects.len()));
        let of_link = |link: usize| self.draws.iter().flatten().map(|draw| draw.effects[link]).collect::<Vec<f64>>();
        self.mixing = workers.map(links, |link| Ok(diagnoser.diagnose(&of_link(link))))?;
        Ok(())
    }
}

/// One draw in so many keeps its path, which leaves enough for the members if each chain ends with `draws` or more.
/// It divides [`CHECKS`], so that thinning keeps them evenly spaced.
fn path_spacing(settings: &Settings, draws: usize) -> usize {
    1 << (CHAINS * draws / settings.most_members.max(settings.least_members).max(1)).clamp(1, CHECKS).ilog2()
}
