//! One Markov chain over weights and noise. Every move is judged by Metropolis-Hastings on the filter's likelihood.

use super::draw::Draw;
use super::hamiltonian::Hamiltonian;
use super::pace::{tuning_gain, Move, Pace};
use super::posterior::{Posterior, Snapshot, Unknowns};
use super::proposal::Proposer;
use super::selection::Stopping;
use super::surrogate::{References, Surrogate};
use crate::infer::filter::{Filter, DIFFUSION};
use crate::numerics::random::{Seed, Stream};
use crate::numerics::workers::Monitor;
use crate::Result;
use serde::{Deserialize, Serialize};

/// See [`tuning_gain`].
const GAIN_DECAY: f64 = 0.65;
/// In an iteration. So many cost about five times what a draw does.
pub const PROPOSALS: usize = 3;
/// The chance of a stretch in an iteration, and the sd of its log.
const STRETCH_CHANCE: f64 = 0.2;
const STRETCH_SD: f64 = 0.5;
/// The sds by which the logs of a proposal's size and of a trajectory's step vary, so that some suit every region.
const PROPOSAL_JITTER: f64 = 0.7;
const STEP_JITTER: f64 = 0.5;
/// The surrogate need only learn that a point is unlikely, so one that falls further short of its forecast is noted
/// as falling this short.
const MOST_SHORTFALL: f64 = 4.0;
/// The moves of a search between surrogates, which cost about as much.
const SEARCH_PROPOSALS: usize = 10;
const SEARCH_TRAJECTORIES: usize = 2;
/// A search ends after this many rounds without a gain, and one more for every so many; or at the most.
const IDLE_ROUNDS: usize = 2;
const ROUNDS_PER_IDLE: usize = 10;
const MOST_ROUNDS: usize = 100;
/// A searching chain is content with this share of the gain that was forecast, less one, as an optimiser would be.
const ENOUGH_GAIN: f64 = 0.4;

/// All that a chain needs to go on.
#[derive(Clone, Serialize, Deserialize)]
pub struct Chain {
    pub unknowns: Unknowns,
    pub log_likelihood: f64,
    pub pace: Pace,
}

/// A chain at work.
pub struct Runner<'a> {
    posterior: &'a Posterior<'a>,
    pub chain: &'a mut Chain,
    pub filter: Filter<'a>,
    pub stream: Stream,
    proposer: Proposer<'a>,
    /// A searching chain climbs, and does not sample.
    searching: bool,
}

/// What became of a proposal.
#[derive(Default)]
struct Outcome {
    chance: f64,
    accepted: bool,
    /// It, with its log likelihood.
    tried: Option<(Snapshot, f64)>,
}

impl Chain {
    pub fn new(posterior: &Posterior, stream: &mut Stream) -> Self {
        Self { unknowns: Unknowns::first(posterior, stream), log_likelihood: f64::NAN, pace: Pace::FIRST }
    }

    /// About how far its log likelihood wanders.
    pub fn wander(&self) -> f64 {
        (self.unknowns.hyper.present.iter().filter(|present| **present).count() as f64).sqrt()
    }
}

impl<'a> Runner<'a> {
    pub fn new(posterior: &'a Posterior, chain: &'a mut Chain, stream: Stream, monitor: &'a Monitor) -> Self {
        let filter = posterior.filter(monitor);
        Self { posterior, chain, filter, stream, proposer: Proposer::new(posterior, Stopping::WHOLE), searching: false }
    }

    /// Climbs to where the posterior lies, with a new surrogate every few moves, until the likelihood stops rising.
    pub fn search(mut self) -> Result<()> {
        self.searching = true;
        self.chain.log_likelihood =
            self.filter.log_likelihood(&self.posterior.parameters(&self.chain.unknowns.snapshot()));
        let (mut best, mut idle) = (self.chain.log_likelihood, 0);
        for round in 0..MOST_ROUNDS {
            let (points, levels) = (vec![self.chain.unknowns.snapshot()], self.chain.unknowns.hyper.levels.clone());
            let references = References { points, tried: Vec::new(), levels };
            let Some(surrogate) = Surrogate::new(self.posterior, &mut self.filter, &references) else { break };
            for _ in 0..SEARCH_PROPOSALS {
                let chance = self.try_proposal(&surrogate, Move::Whole, false).chance;
                self.chain.pace.adapt(Move::Whole, chance, 1.0);
            }
            for _ in 0..SEARCH_TRAJECTORIES {
                let chance = self.try_trajectory(&surrogate);
                self.chain.pace.adapt(Move::Trajectory, chance, 1.0);
            }
            self.filter.monitor.check()?;
            idle += 1;
            if self.chain.log_likelihood > best + self.chain.wander() {
                (best, idle) = (self.chain.log_likelihood, 0);
            } else if idle >= IDLE_ROUNDS + round / ROUNDS_PER_IDLE {
                break;
            }
        }
        self.filter.monitor.check()
    }

    /// Tunes the pace in so many `iterations`, and gives so many `points` of the way, with all that were tried.
    pub fn tune(
        &mut self,
        surrogate: &Surrogate,
        (iterations, points): (usize, usize),
        stage: usize,
    ) -> Result<References> {
        let (mut found, mut made, mut due) = (References::default(), [(4 * stage * stage) as f64; 3], 0.5);
        // The gains start lower at each later stage.
        let mut gain = |kind: Move| {
            made[kind as usize] += 1.0;
            tuning_gain(made[kind as usize], GAIN_DECAY)
        };
        for done in 1..=iterations {
            due += self.chain.pace.chance_of_trajectory().min(1.0);
            if due >= 1.0 {
                let chance = self.try_trajectory(surrogate);
                self.chain.pace.adapt(Move::Trajectory, chance, gain(Move::Trajectory));
                due -= 1.0;
            }
            let Unknowns { coefficients, hyper, .. } = &mut self.chain.unknowns;
            self.posterior.prior.resplit(hyper, coefficients, &mut self.stream);
            for _ in 0..PROPOSALS {
                let kind = self.choose_proposal();
                let outcome = self.try_proposal(surrogate, kind, false);
                self.chain.pace.adapt(kind, outcome.chance, gain(kind));
                found.tried.extend(outcome.tried);
            }
            if done * points / iterations > found.points.len() {
                found.points.push(self.chain.unknowns.snapshot());
            }
            self.filter.monitor.check()?;
        }
        Ok(found)
    }

    /// With `recorded`, it leaves the filter's record at the chain's values.
    pub fn iterate(&mut self, surrogate: &Surrogate, recorded: bool) -> Result<()> {
        if self.stream.uniform() < STRETCH_CHANCE {
            self.try_stretch();
        }
        if self.stream.uniform() < self.chain.pace.chance_of_trajectory() {
            self.try_trajectory(surrogate);
        }
        let Unknowns { coefficients, hyper, .. } = &mut self.chain.unknowns;
        self.posterior.prior.resplit(hyper, coefficients, &mut self.stream);
        for left in (0..PROPOSALS).rev() {
            let (kind, recorded) = (self.choose_proposal(), recorded && left == 0);
            if !self.try_proposal(surrogate, kind, recorded).accepted && recorded {
                self.filter.record(&self.posterior.parameters(&self.chain.unknowns.snapshot()));
            }
        }
        self.filter.monitor.check()
    }

    /// After an iteration that was recorded. The effects are averaged over each replicate, or over all `together`.
    pub fn draw(&mut self, seed: Seed, together: bool) -> Draw {
        Draw::new(self.posterior, &mut self.filter, self.chain.unknowns.snapshot(), seed, together)
    }

    fn choose_proposal(&mut self) -> Move {
        if self.stream.uniform() < self.chain.pace.share_of_terms() {
            Move::Terms
        } else {
            Move::Whole
        }
    }

    /// Makes one state faster or slower. Samples hardly tell one fast return to equilibrium from another, so the
    /// likelihood has a ridge there that no surrogate follows.
    fn try_stretch(&mut self) {
        let (posterior, mut proposed) = (self.posterior, self.chain.unknowns.clone());
        let (state, change) = (self.stream.below(posterior.states()), STRETCH_SD * self.stream.normal());
        let Unknowns { coefficients, noise, hyper, .. } = &mut proposed;
        let log_prior = self.chain.unknowns.noise.log_prior_given_others(&posterior.timeline, DIFFUSION, state);
        let (log, moved) = (noise.diffusion[state].ln(), noise.diffusion[state].ln() + 0.5 * change);
        let ratio = posterior.prior.log_ratio_of_stretch(hyper, coefficients, state, change) + log_prior(moved)
            - log_prior(log);
        drop(log_prior);
        posterior.prior.stretch(hyper, coefficients, state, change);
        noise.diffusion[state] = moved.exp();
        let log_likelihood = self.filter.log_likelihood(&posterior.parameters(&proposed.snapshot()));
        if self.stream.uniform().ln() < ratio + log_likelihood - self.chain.log_likelihood {
            (self.chain.unknowns, self.chain.log_likelihood) = (proposed, log_likelihood);
        }
    }

    /// Gives the chance with which it was accepted.
    fn try_trajectory(&mut self, surrogate: &Surrogate) -> f64 {
        let (Chain { unknowns, log_likelihood, pace }, stream) = (&mut *self.chain, &mut self.stream);
        let step = pace.size(Move::Trajectory) * (STEP_JITTER * stream.normal()).exp();
        let steps = (pace.steps() * (0.5 + stream.uniform())).ceil() as usize;
        let run = |own: Hamiltonian| own.run(&mut self.filter, unknowns, (step, steps), stream);
        let Some((end, gain)) = Hamiltonian::new(self.posterior, surrogate, unknowns).and_then(run) else { return 0.0 };
        let slack = if self.searching { (end.log_likelihood - *log_likelihood).max(0.0) } else { 0.0 };
        let chance = (gain + slack).min(0.0).exp();
        if stream.uniform() < chance {
            end.at.coefficients.iter().for_each(|(k, value)| unknowns.coefficients[*k] = *value);
            (unknowns.noise, *log_likelihood) = (end.at.noise, end.log_likelihood);
        }
        chance
    }

    /// Then it draws the prior's own unknowns.
    fn try_proposal(&mut self, surrogate: &Surrogate, kind: Move, recorded: bool) -> Outcome {
        let (posterior, chain, stream) = (self.posterior, &mut *self.chain, &mut self.stream);
        let from = surrogate.coordinates(posterior, &chain.unknowns.snapshot());
        let size = chain.pace.size(kind) * (PROPOSAL_JITTER * stream.normal()).exp();
        let proposed = if kind == Move::Terms {
            self.proposer.propose_terms(surrogate, (&chain.unknowns, &from), size, stream)
        } else {
            self.proposer.propose_whole(surrogate, (&chain.unknowns, &from), size.min(1.0), stream)
        };
        let mut outcome = Outcome::default();
        if proposed.as_ref().is_some_and(|own| own.coefficients == chain.unknowns.coefficients) {
            outcome.chance = 1.0;
        } else if let Some(proposed) = proposed {
            let snapshot = proposed.snapshot();
            let (parameters, to) = (posterior.parameters(&snapshot), surrogate.coordinates(posterior, &snapshot));
            let log_likelihood =
                if recorded { self.filter.record(&parameters) } else { self.filter.log_likelihood(&parameters) };
            let forecast = surrogate.log_likelihood(&to) - surrogate.log_likelihood(&from);
            let slack = if self.searching { 1.0 + (1.0 - ENOUGH_GAIN) * forecast.max(0.0) } else { 0.0 };
            let excess = log_likelihood - chain.log_likelihood - forecast + slack;
            outcome.chance = if excess.is_nan() { 0.0 } else { excess.min(0.0).exp() };
            outcome.tried = Some((snapshot, log_likelihood.max(chain.log_likelihood + forecast - MOST_SHORTFALL)));
            outcome.accepted = stream.uniform() < outcome.chance;
            if outcome.accepted {
                (chain.unknowns, chain.log_likelihood) = (proposed, log_likelihood);
            }
        }
        posterior.prior.update(&mut chain.unknowns.hyper, &chain.unknowns.coefficients, stream);
        outcome
    }
}
