//! The chains of one posterior, by any sampler, and the choice among those.

use super::augmented::{self, Grid};
use super::chain::Runner;
use super::draw::Draw;
use super::guided;
use super::posterior::{Posterior, Unknowns};
use super::prior::SpikeAndSlab;
use super::report::log_likelihoods;
use super::surrogate::References;
use super::team::{rescue, Team, CHAINS};
use super::{Kind, Library, Settings};
use crate::data::Timeline;
use crate::numerics::random::Seed;
use crate::numerics::stats::{mean, quantile};
use crate::numerics::workers::Workers;
use crate::Result;
use serde::{de::DeserializeOwned, Deserialize, Serialize};

/// Beyond this many states, columns, or columns that are always present, the filter and its surrogate cost too much.
const MOST_STATES_TO_FILTER: usize = 10;
const MOST_COLUMNS: usize = 2500;
const MOST_ALWAYS_PRESENT: usize = 650;
/// Augmentation works on the whole pool in every culture, so there the filter is the cheaper up to so many columns.
const MOST_COLUMNS_OF_CULTURES: usize = 4000;
/// Events make an experiment of so many replicates. Fewer are more like a field series with a harvest.
const FEWEST_TREATED: usize = 3;
/// The guide costs the cube of the members, and its metric their fourth power. Beyond this many that is too much.
const MOST_STATES_TO_GUIDE: f64 = 40.0;
/// Where the environment moves a typical state by less than this many of its sds between samples, a path pins the
/// weights and they it. The filter is at its most accurate there.
const QUIET_NOISE: f64 = 0.1;
/// Beyond this many states the filter costs more by comparison, and the limit falls in proportion.
const FEW_STATES: f64 = 4.0;
/// The iterations of warm-up under augmentation.
const AUGMENTED_WARM_UP: f64 = 40.0;
/// With drivers or a shared error that is repeated so many times. A chain that misses one explains it by fast, strong
/// links and seldom finds its way back, so it starts again if its log likelihood is lower than the best by this many
/// times what that wanders.
const RESCUES: usize = 2;
pub const LOST: f64 = 2.5;
/// Drivers and shared error are kept for quiet data if they raise the median log likelihood by this: about twice its
/// error.
const CLEAR_GAIN: f64 = 8.0;
/// A budget of fewer iterations than this shortens warm-up in proportion, down to the least share.
const AMPLE_BUDGET: f64 = 400.0;
const LEAST_WARM_UP: f64 = 0.25;
/// A chain can be saved after each batch of this many iterations.
const BATCH: usize = 32;
/// A surrogate is renewed about so many draws of each chain, and fitted to so many.
const RENEWAL_POINTS: usize = 5;
const RENEWAL_DRAWS: usize = 252;

/// How the states are dealt with.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Sampler {
    /// A filter integrates them out.
    Filter,
    /// They are sampled too.
    Augmentation,
    /// They follow from the weights and from shocks, which are sampled.
    Guided,
}

impl Sampler {
    pub fn can_filter(posterior: &Posterior) -> bool {
        let coefficients = &posterior.prior.coefficients;
        !posterior.timeline.series.calendar.discrete
            && posterior.states() <= MOST_STATES_TO_FILTER
            && coefficients.len() <= MOST_COLUMNS
            && posterior.prior.always_present() <= MOST_ALWAYS_PRESENT
    }

    /// For an experiment that suits one. The work of both goes by the cube of each replicate's members.
    pub fn by_design(
        library: &Library,
        timeline: &Timeline,
        prior: &SpikeAndSlab,
        settings: &Settings,
    ) -> Option<Self> {
        let cubes: Vec<f64> =
            timeline.steps.iter().map(|step| timeline.phase(step).members.len().pow(3) as f64).collect();
        let (members, series) = (mean(&cubes).cbrt(), timeline.series);
        let treated = series.replicates.iter().filter(|own| !own.handling.events.is_empty()).count();
        let is_experiment = settings.cultures || !series.protocol.read.is_empty() || treated >= FEWEST_TREATED;
        let is_linear =
            library.roles.iter().all(|own| own.sign == 0.0 && !matches!(own.kind, Kind::Curved | Kind::Hidden))
                && series.axes[1..=series.states()].iter().all(|axis| axis.logged)
                && prior.coefficients.iter().all(|own| own.replicate.is_none());
        if is_experiment && is_linear && members <= MOST_STATES_TO_GUIDE {
            return Some(Self::Guided);
        }
        let is_small = members <= MOST_STATES_TO_FILTER as f64 && prior.coefficients.len() <= MOST_COLUMNS_OF_CULTURES;
        (settings.cultures && settings.drivers == 0 && is_small).then_some(Self::Filter)
    }
}

#[derive(Serialize, Deserialize)]
pub enum Chains {
    Filtered(Box<Team>),
    Augmented(Vec<augmented::Chain>),
    Guided(guided::Team),
}

/// One iteration of every chain.
#[derive(Clone, Copy)]
pub struct Turn {
    /// Since the first warm-up. It names the random streams.
    pub iteration: usize,
    /// Whether it leads to a draw, and whether that keeps its path.
    pub is_drawn: bool,
    pub keeps_path: bool,
}

impl Chains {
    /// Unless the posterior has a sampler, the filter is taken where it is affordable and augmentation finds the data
    /// quiet.
    pub fn warm_up(posterior: &Posterior, budget: usize, seed: Seed, workers: &Workers) -> Result<Self> {
        match posterior.sampler {
            Some(Sampler::Filter) => return Ok(Self::Filtered(Self::team(posterior, budget, seed, workers)?)),
            Some(Sampler::Guided) => {
                return guided::Team::warm_up(posterior, warm_up_share(budget), seed, workers).map(Self::Guided)
            }
            _ => {}
        }
        let (grid, may_filter) = (Grid::new(posterior), posterior.sampler.is_none() && Sampler::can_filter(posterior));
        let start = |index: usize| augmented::Chain::new(posterior, &grid, &mut seed.child(index).stream());
        let tune = |chains: &[augmented::Chain], share: f64| {
            tune_augmented((chains, &[]), (posterior, &grid), (AUGMENTED_WARM_UP * share) as usize, seed, workers)
        };
        let share = warm_up_share(budget);
        let mut chains = tune(&(0..CHAINS).map(start).collect::<Vec<_>>(), if may_filter { 1.0 } else { share })?;
        if may_filter && is_quiet(posterior, &chains) {
            if let Some(filtered) = Self::filtered_instead(&chains, posterior, budget, seed, workers)? {
                return Ok(filtered);
            }
        }
        if posterior.is_large {
            // The filter that judges the chains would cost more than they do, and many species show a driver clearly.
            return tune(&chains, share).map(Self::Augmented);
        }
        for _ in (0..RESCUES).filter(|_| posterior.is_surrounded()) {
            let found = augmented_likelihoods(posterior, &chains, workers)?;
            let best = (0..CHAINS).max_by(|a, b| found[*a].total_cmp(&found[*b])).unwrap_or(0);
            let wander = (chains[best].unknowns.snapshot().coefficients.len() as f64).sqrt();
            rescue(&mut chains, &found, LOST * wander);
            chains = tune(&chains, share)?;
        }
        Ok(Self::Augmented(chains))
    }

    fn team(posterior: &Posterior, budget: usize, seed: Seed, workers: &Workers) -> Result<Box<Team>> {
        Team::warm_up(posterior, warm_up_share(budget), seed, workers).map(Box::new)
    }

    /// The filter's chains have no drivers and no shared error. So this is `None` if those make the augmented `chains`
    /// clearly the likelier.
    pub fn filtered_instead(
        chains: &[augmented::Chain],
        posterior: &Posterior,
        budget: usize,
        seed: Seed,
        workers: &Workers,
    ) -> Result<Option<Self>> {
        let team = Self::team(posterior, budget, seed, workers)?;
        if !chains.iter().any(|chain| chain.is_surrounded(posterior)) {
            return Ok(Some(Self::Filtered(team)));
        }
        let points: Vec<_> = team.chains.iter().map(|chain| chain.unknowns.snapshot()).collect();
        let [without, with] =
            [log_likelihoods(posterior, &points, workers)?, augmented_likelihoods(posterior, chains, workers)?]
                .map(|mut logs| quantile(&mut logs, 0.5));
        Ok((with < without + CLEAR_GAIN || with.is_nan()).then_some(Self::Filtered(team)))
    }

    /// Whether every iteration moves the paths with the weights, which makes it several times as costly and as useful.
    pub fn is_joint(&self, posterior: &Posterior) -> bool {
        match self {
            Self::Filtered(_) => false,
            Self::Augmented(chains) => chains.iter().any(|own| own.needs_joint_moves(posterior)),
            Self::Guided(_) => true,
        }
    }

    pub fn sampler(&self) -> Sampler {
        match self {
            Self::Filtered(_) => Sampler::Filter,
            Self::Augmented(_) => Sampler::Augmentation,
            Self::Guided(_) => Sampler::Guided,
        }
    }

    /// For a run that has not settled. Its chains have had time to climb, so one that is lost starts again.
    pub fn rescue(&mut self) {
        match self {
            Self::Filtered(team) => team.rescue(LOST),
            Self::Guided(team) => team.rescue(),
            Self::Augmented(_) => {}
        }
    }

    /// Tunes the moves again in so many `iterations`, knowing the `draws` of each chain so far.
    pub fn renew(
        &mut self,
        posterior: &Posterior,
        draws: &[Vec<Draw>],
        iterations: usize,
        seed: Seed,
        workers: &Workers,
    ) -> Result<()> {
        let spaced =
            |count: usize| draws.iter().flat_map(move |own| (1..=count).map(move |k| &own[k * own.len() / count - 1]));
        match self {
            Self::Filtered(team) => {
                let found = References {
                    points: spaced(RENEWAL_POINTS).map(|draw| draw.at.clone()).collect(),
                    tried: spaced(RENEWAL_DRAWS).map(|draw| (draw.at.clone(), draw.log_likelihood)).collect(),
                    levels: Vec::new(),
                };
                team.tune(posterior, found, (iterations, 0), seed, workers)?;
            }
            Self::Augmented(chains) => {
                *chains =
                    tune_augmented((chains, draws), (posterior, &Grid::new(posterior)), iterations, seed, workers)?
            }
            Self::Guided(team) => team.tune(posterior, iterations, seed, workers)?,
        }
        Ok(())
    }

    /// Gives the draws of each chain. Their effects are averaged over each replicate, or over all `together`.
    pub fn advance(
        &mut self,
        posterior: &Posterior,
        (turns, together): (&[Turn], bool),
        seed: Seed,
        workers: &Workers,
    ) -> Result<Vec<Vec<Draw>>> {
        let seed_of = |index: usize, turn: &Turn| seed.child(index).child(1 + turn.iteration);
        let kept = |mut draw: Draw, turn: &Turn| {
            if !turn.keeps_path {
                draw.lighten(posterior);
            }
            draw
        };
        match self {
            Self::Filtered(team) => {
                let found = advance_each(&team.chains, turns, workers, |index, turns, chain, draws| {
                    let mut runner = Runner::new(posterior, chain, seed.stream(), &workers.monitor);
                    for turn in turns {
                        let seed = seed_of(index, turn);
                        runner.stream = seed.child(0).stream();
                        runner.iterate(team.surrogate(posterior, workers)?, turn.is_drawn)?;
                        draws.extend(turn.is_drawn.then(|| kept(runner.draw(seed.child(1), together), turn)));
                    }
                    Ok(())
                })?;
                team.chains = found.0;
                Ok(found.1)
            }
            Self::Augmented(chains) => {
                let grid = Grid::new(posterior);
                let found = advance_each(chains, turns, workers, |index, turns, chain, draws| {
                    let mut runner = augmented::Runner::new(posterior, &grid, chain, &workers.monitor);
                    for turn in turns {
                        let seed = seed_of(index, turn);
                        runner.iterate(&mut seed.child(0).stream())?;
                        draws.extend(turn.is_drawn.then(|| kept(runner.draw(seed.child(1), together), turn)));
                    }
                    Ok(())
                })?;
                *chains = found.0;
                Ok(found.1)
            }
            Self::Guided(team) => {
                let design = team.design(posterior);
                let found = advance_each(&team.chains, turns, workers, |index, turns, chain, draws| {
                    let mut runner = guided::Runner::new(posterior, &design, chain, &workers.monitor);
                    for turn in turns {
                        let seed = seed_of(index, turn);
                        runner.iterate(&mut seed.child(0).stream())?;
                        draws.extend(turn.is_drawn.then(|| kept(runner.draw(seed.child(1), together), turn)));
                    }
                    Ok(())
                })?;
                team.chains = found.0;
                Ok(found.1)
            }
        }
    }
}

fn warm_up_share(budget: usize) -> f64 {
    (budget as f64 / AMPLE_BUDGET).clamp(LEAST_WARM_UP, 1.0)
}

fn augmented_likelihoods(posterior: &Posterior, chains: &[augmented::Chain], workers: &Workers) -> Result<Vec<f64>> {
    log_likelihoods(posterior, &chains.iter().map(|chain| chain.unknowns.snapshot()).collect::<Vec<_>>(), workers)
}

fn is_quiet(posterior: &Posterior, chains: &[augmented::Chain]) -> bool {
    let log_noise = |(own, state): (&Unknowns, usize)| {
        let pushes: f64 = (0..own.latents.len()).map(|index| own.push(posterior, index, state).powi(2)).sum();
        own.noise.diffusion[state].ln() + 0.5 * pushes.ln_1p()
    };
    let all = chains.iter().flat_map(|chain| (0..posterior.states()).map(|state| (&chain.unknowns, state)));
    let logs: Vec<f64> = all.map(log_noise).collect();
    mean(&logs).exp() * posterior.timeline.spacing.sqrt()
        < QUIET_NOISE * (FEW_STATES / posterior.states() as f64).min(1.0)
}

fn tune_augmented(
    (chains, draws): (&[augmented::Chain], &[Vec<Draw>]),
    (posterior, grid): (&Posterior, &Grid),
    iterations: usize,
    seed: Seed,
    workers: &Workers,
) -> Result<Vec<augmented::Chain>> {
    let mut tuned = tune_each(chains, iterations, seed, workers, |seed, count, chain| {
        let mut stream = seed.child(chain.tuned).stream();
        augmented::Runner::new(posterior, grid, chain, &workers.monitor).tune(count, &mut stream)
    })?;
    if posterior.has_few_links() {
        augmented::pool_offers(&posterior.prior, &mut tuned, draws);
    }
    Ok(tuned)
}

/// Takes each chain through so many `iterations` of tuning, batch by batch. `tune` gets its seed and a batch's length.
pub fn tune_each<C: Clone + Serialize + DeserializeOwned + Send + Sync>(
    chains: &[C],
    iterations: usize,
    seed: Seed,
    workers: &Workers,
    tune: impl Fn(Seed, usize, &mut C) -> Result<()> + Sync,
) -> Result<Vec<C>> {
    let tune = |index: usize, batch: usize, chain: &mut C| {
        tune(seed.child(index).child(0).child(0), BATCH.min(iterations - batch * BATCH), chain)
    };
    workers.resumable("Warming up", (CHAINS, iterations.div_ceil(BATCH)), |index| Ok(chains[index].clone()), tune)
}

/// Takes each chain through the turns, batch by batch, and gives it with its draws.
fn advance_each<C: Clone + Serialize + DeserializeOwned + Send + Sync>(
    chains: &[C],
    turns: &[Turn],
    workers: &Workers,
    advance: impl Fn(usize, &[Turn], &mut C, &mut Vec<Draw>) -> Result<()> + Sync,
) -> Result<(Vec<C>, Vec<Vec<Draw>>)> {
    let (batches, begin): (Vec<&[Turn]>, _) =
        (turns.chunks(BATCH).collect(), |index: usize| Ok((chains[index].clone(), Vec::new())));
    let advance =
        |index, batch: usize, (chain, draws): &mut (C, Vec<Draw>)| advance(index, batches[batch], chain, draws);
    Ok(workers.resumable("Sampling", (CHAINS, batches.len()), begin, advance)?.into_iter().unzip())
}
