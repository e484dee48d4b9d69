//! The prior of the unmeasured drivers, and proposals for their unknowns.
//!
//! A driver is on or off. It acts on some of the species, each by a normal multiple of its size, in units of that
//! species' own noise. So no species is all driver, whose path and the driver's would fix each other.

use super::library::Library;
use super::prior::stride_for;
use super::Settings;
use crate::data::{Series, Timeline};
use crate::dynamics::Driver;
use crate::infer::filter::COMMON_GROWTH_SD;
use crate::numerics::random::Stream;
use crate::prior::Normal;
use serde::{Deserialize, Serialize};

/// The chance that a driver is on.
const ON_CHANCE: f64 = 0.5;
/// A size is half-normal with this sd and extra weight near zero, through which a driver can come and go.
const SIZE_SD: f64 = 2.0;
/// The log of a memory in sampling intervals: from weather that is gone by the next sample to a drift over dozens.
const MEMORY: Normal = Normal { mean: 0.5, sd: 1.5 };
/// A shorter memory than half a step, of which an interval has three, could not be told from that.
const LEAST_MEMORY: f64 = 1.0 / 6.0;
/// This share of a step is as good as none, and still has a log.
const NO_MEMORY: f64 = 1e-30;
/// A species' effect through a driver that forgets sooner than this many intervals is a direct link.
const LEAST_DELAY: f64 = 1.0;
/// How many species are expected to drive a driver, and the sd of each one's weight against the driver's own noise.
/// More let a delay stand in for any link that the data barely show, and chains seldom pass between the two.
const FEEDING_SPECIES: f64 = 0.2;
const FEEDBACK_SD: f64 = 2.0;
/// The sds of the random walks, and that of the log of a random factor on each, so that some suit every posterior.
const MEMORY_STRIDE: f64 = 0.7;
const SIZE_STRIDE: f64 = 0.35;
const WEIGHT_STRIDE: f64 = 0.25;
const JITTER: f64 = 0.7;

/// A driver, and the size of its loadings. That is zero while it is off.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Latent {
    pub driver: Driver,
    pub size: f64,
}

impl Latent {
    pub fn is_on(&self) -> bool {
        self.size > 0.0
    }

    /// The growth of a community of which only shares are known. It has no memory, moves all those shares alike, and
    /// has no unknowns but its values. A `step` has the usual length.
    pub fn common_growth(series: &Series, step: f64) -> Self {
        let mut driver = Driver::idle(series.states(), NO_MEMORY * step);
        series
            .protocol
            .read
            .iter()
            .for_each(|k| driver.loadings[*k] = COMMON_GROWTH_SD / (step * series.axes[1 + k].scale));
        Self { driver, size: f64::INFINITY }
    }

    pub fn is_common_growth(&self) -> bool {
        self.size.is_infinite()
    }
}

/// A [`Latent`] whose loadings are in units of their prior sds.
#[derive(Clone)]
pub struct Candidate(Latent);

#[derive(Clone, Copy)]
pub enum Move {
    /// On, as a draw from the prior, or off.
    Switch,
    Memory,
    Size,
    Loading,
    Feedback,
}

/// What the data fix of a state's steps of some length, so that its noise must make up for a change in a driver.
#[derive(Clone, Copy)]
pub enum Kept {
    /// The variance of a step given the earlier ones.
    Surprise(f64),
    /// The power at the highest frequency, which is all that is fixed if the state's weights may change too.
    Roughness(f64),
}

pub struct DriverPrior {
    pub count: usize,
    states: usize,
    may_feed: Vec<bool>,
    pub spacing: f64,
    pub discrete: bool,
}

impl DriverPrior {
    /// No species feeds a driver of a large community. A few drivers could not stand for the delays of so many, and the
    /// chains would keep a chance one for long.
    pub fn new(timeline: &Timeline, library: &Library, settings: &Settings, is_large: bool) -> Self {
        let (states, discrete) = (timeline.series.states(), timeline.series.calendar.discrete);
        let spacing = if discrete { 1.0 } else { timeline.spacing };
        Self {
            count: settings.drivers,
            states,
            may_feed: (0..states).map(|state| settings.feeds && !is_large && library.may_feed(state)).collect(),
            spacing,
            discrete,
        }
    }

    pub fn off(&self) -> Latent {
        Latent { driver: Driver::idle(self.states, self.spacing), size: 0.0 }
    }

    /// Where a chain starts: on, since a chain loses a driver sooner than it finds one, and about as strong as the
    /// noise. The first is slow and fed by every species, as a resource would be.
    pub fn first(&self, index: usize, diffusion: &[f64], stream: &mut Stream) -> Latent {
        let mut driver = Driver { loadings: stream.normals(self.states), ..Driver::idle(self.states, self.spacing) };
        if index == 0 {
            driver.memory *= 2.0 * LEAST_DELAY;
            let weight = |may: &bool| if *may { stream.normal() / (self.states as f64).sqrt() } else { 0.0 };
            driver.feedback = self.may_feed.iter().map(weight).collect();
        }
        self.latent(&Candidate(Latent { driver, size: 1.0 }), diffusion)
    }

    /// The loading that moves a state as far between two samples as noise of sd 1 does.
    pub fn unit(&self, memory: f64) -> f64 {
        (self.spacing / Driver::integral_variance(memory, self.spacing, self.discrete)).sqrt()
    }

    pub fn loading_sd(&self, latent: &Latent, diffusion: f64) -> f64 {
        latent.size * diffusion * self.unit(latent.driver.memory)
    }

    pub fn candidate(&self, latent: &Latent, diffusion: &[f64]) -> Candidate {
        let (mut own, sd) = (latent.clone(), self.loading_sd(latent, 1.0));
        let loadings = own.driver.loadings.iter_mut().zip(diffusion).filter(|(loading, _)| **loading != 0.0);
        loadings.for_each(|(loading, diffusion)| *loading /= sd * diffusion);
        Candidate(own)
    }

    /// By state, the factor by which the driver multiplies what is `kept` of that state's own noise.
    pub fn inflations(&self, Candidate(own): &Candidate, kept: Kept) -> Vec<f64> {
        let (Kept::Surprise(time) | Kept::Roughness(time), memory) = (kept, own.driver.memory);
        let (variance, left) =
            (Driver::integral_variance(memory, time, self.discrete) / time, Driver::persistence(memory, time));
        let inflation = |loading: &f64| {
            let ratio = (loading * self.loading_sd(own, 1.0)).powi(2) * variance;
            // The pushes and the noise together are an ARMA(1, 1) process.
            let middle = 1.0 + left * left + ratio * (1.0 - left * left);
            match kept {
                _ if ratio == 0.0 => 1.0,
                Kept::Surprise(_) => 0.5 * (middle + (middle * middle - 4.0 * left * left).max(0.0).sqrt()),
                Kept::Roughness(_) => 1.0 + ratio * (1.0 - left) / (1.0 + left),
            }
        };
        own.driver.loadings.iter().map(inflation).collect()
    }

    pub fn latent(&self, candidate: &Candidate, diffusion: &[f64]) -> Latent {
        let (sd, loadings) = (self.loading_sd(&candidate.0, 1.0), candidate.0.driver.loadings.iter().zip(diffusion));
        let loadings = loadings.map(|(own, diffusion)| own * sd * diffusion).collect();
        Latent { driver: Driver { loadings, ..candidate.0.driver.clone() }, size: candidate.0.size }
    }

    /// The log density of the logs of a `state`'s loadings, were they multiplied by `factor`, under this `diffusion`.
    pub fn log_prior_of_loadings<'a>(
        &self,
        latents: impl IntoIterator<Item = &'a Latent>,
        state: usize,
        diffusion: f64,
        factor: f64,
    ) -> f64 {
        let log_density = |own: &Latent| {
            let sds = factor * own.driver.loadings[state] / self.loading_sd(own, diffusion);
            sds.abs().ln() - 0.5 * sds * sds
        };
        latents
            .into_iter()
            .filter(|own| own.driver.loadings[state] != 0.0 && !own.is_common_growth())
            .map(log_density)
            .sum()
    }

    /// The odds that a driver acts on a `state`, given the others. Every number of states is as likely.
    fn loading_odds(&self, driver: &Driver, state: usize) -> f64 {
        let others = driver.loadings.iter().enumerate().filter(|(k, own)| *k != state && **own != 0.0).count();
        (others + 1) as f64 / (self.states - others) as f64
    }

    pub fn feedback_chance(&self, memory: f64, state: usize) -> f64 {
        let is_delayed = self.discrete || memory >= LEAST_DELAY * self.spacing;
        f64::from(is_delayed && self.may_feed[state]) * FEEDING_SPECIES / (1 + self.states) as f64
    }

    /// Of the log of the memory, and of which species feed the driver. It is impossible if too short for them.
    fn log_prior_of_memory(&self, driver: &Driver) -> f64 {
        let (chance, intervals) =
            (|state: usize| self.feedback_chance(driver.memory, state), driver.memory / self.spacing);
        let feeding =
            driver.feedback.iter().enumerate().map(|(k, own)| if *own == 0.0 { 1.0 - chance(k) } else { chance(k) });
        (feeding.product::<f64>() * f64::from(intervals >= LEAST_MEMORY)).ln()
            + self.log_prior_of_unfed_memory(driver.memory)
    }

    /// Of its log, where it is not too short.
    pub fn log_prior_of_unfed_memory(&self, memory: f64) -> f64 {
        -MEMORY.cost((memory / self.spacing).ln()).0
    }

    pub fn least_memory(&self, latent: &Latent) -> f64 {
        self.spacing * if latent.driver.is_fed() && !self.discrete { LEAST_DELAY } else { LEAST_MEMORY }
    }

    pub fn feedback_sd(&self) -> f64 {
        FEEDBACK_SD
    }

    /// Of the log of its memory, its loadings and its feedback, given its size and which of them are present.
    pub fn log_prior(&self, latent: &Latent, diffusion: &[f64]) -> f64 {
        let (driver, sd) = (&latent.driver, self.loading_sd(latent, 1.0));
        let loadings = driver.loadings.iter().zip(diffusion).filter(|own| *own.0 != 0.0);
        let of_loadings: f64 = loadings.map(|(own, diffusion)| sd.ln() + 0.5 * (own / (sd * diffusion)).powi(2)).sum();
        let of_feedback: f64 = driver.feedback.iter().map(|own| 0.5 * (own / FEEDBACK_SD).powi(2)).sum();
        self.log_prior_of_memory(driver) - of_loadings - of_feedback
    }

    fn draw(&self, stream: &mut Stream) -> Candidate {
        let below = stream.normal_below((MEMORY.mean - LEAST_MEMORY.ln()) / MEMORY.sd);
        let memory = self.spacing * (MEMORY.mean - MEMORY.sd * below).exp();
        let (share, size) = (stream.uniform(), SIZE_SD * stream.gamma(0.25, 0.5).sqrt());
        let mut sparse = |chance: f64, sd: f64| if stream.uniform() < chance { sd * stream.normal() } else { 0.0 };
        let loadings = (0..self.states).map(|_| sparse(share, 1.0)).collect();
        let feedback = (0..self.states).map(|state| sparse(self.feedback_chance(memory, state), FEEDBACK_SD)).collect();
        Candidate(Latent { driver: Driver { memory, loadings, feedback }, size })
    }

    /// Those of one sweep.
    pub fn moves(&self, stream: &mut Stream) -> [Move; 5] {
        let mut moves = [Move::Switch, Move::Memory, Move::Size, Move::Loading, Move::Feedback];
        stream.shuffle(&mut moves);
        moves
    }

    /// With the log of the prior's ratio over the proposal's.
    pub fn propose(&self, Candidate(old): &Candidate, kind: Move, stream: &mut Stream) -> Option<(Candidate, f64)> {
        if let Move::Switch = kind {
            let odds = (ON_CHANCE / (1.0 - ON_CHANCE)).ln();
            return Some(if old.is_on() { (Candidate(self.off()), -odds) } else { (self.draw(stream), odds) });
        }
        let mut new = old.is_on().then(|| old.clone())?;
        let (change, state) = ((JITTER * stream.normal()).exp() * stream.normal(), stream.below(self.states));
        let log_ratio = match kind {
            Move::Memory => {
                new.driver.memory *= (MEMORY_STRIDE * change).exp();
                self.log_prior_of_memory(&new.driver) - self.log_prior_of_memory(&old.driver)
            }
            Move::Size => {
                new.size *= (SIZE_STRIDE * change).exp();
                log_prior_of_size(new.size) - log_prior_of_size(old.size)
            }
            Move::Loading => {
                let odds = self.loading_odds(&old.driver, state);
                move_weight(&mut new.driver.loadings[state], (odds, 1.0), change, stream)?
            }
            _ => {
                let chance = self.feedback_chance(old.driver.memory, state);
                move_weight(&mut new.driver.feedback[state], (chance / (1.0 - chance), FEEDBACK_SD), change, stream)?
            }
        };
        (log_ratio > f64::NEG_INFINITY).then_some((Candidate(new), log_ratio))
    }

    /// The state's log likelihood has this `slope` and `curvature` in the loading at zero, times its variance.
    pub fn draw_loading(
        &self,
        latent: &mut Latent,
        (state, diffusion): (usize, f64),
        (slope, curvature): (f64, f64),
        stream: &mut Stream,
    ) {
        let sd = self.loading_sd(latent, diffusion);
        let (slope, precision) = (slope * sd / diffusion.powi(2), 1.0 + curvature * (sd / diffusion).powi(2));
        let odds =
            self.loading_odds(&latent.driver, state) * (0.5 * slope * slope / precision).exp() / precision.sqrt();
        let drawn = sd * (slope / precision + stream.normal() / precision.sqrt());
        latent.driver.loadings[state] = if stream.uniform() * (1.0 + odds) < 1.0 { 0.0 } else { drawn };
    }

    /// Given the loadings.
    pub fn draw_size(&self, latent: &mut Latent, diffusion: &[f64], stream: &mut Stream) {
        let loadings = self.candidate(latent, diffusion).0.driver.loadings;
        let (count, squares) =
            loadings.iter().fold((0.0, 0.0), |sums, own| (sums.0 + f64::from(*own != 0.0), sums.1 + own * own));
        let log_density = |change: f64| {
            log_prior_of_size(latent.size * change.exp()) - count * change - 0.5 * squares * (-2.0 * change).exp()
        };
        latent.size *= stream.metropolis(0.0, stride_for(2.0 * count, 1.0), log_density).exp();
    }
}

/// Of its log.
pub fn log_prior_of_size(size: f64) -> f64 {
    0.5 * (size.ln() - (size / SIZE_SD).powi(2))
}

/// Switches a weight whose prior has these `odds` and this `sd`, or else moves it by a random walk.
fn move_weight(weight: &mut f64, (odds, sd): (f64, f64), change: f64, stream: &mut Stream) -> Option<f64> {
    // One that is absent always tries to come, and one that is present tries to go by this chance.
    const LEAVING: f64 = 0.3;
    let old = *weight;
    Some(if old == 0.0 {
        *weight = sd * stream.normal();
        (odds > 0.0).then(|| (odds * LEAVING).ln())?
    } else if stream.uniform() < LEAVING {
        *weight = 0.0;
        -(odds * LEAVING).ln()
    } else {
        *weight += sd * WEIGHT_STRIDE * change;
        0.5 * (old * old - *weight * *weight) / (sd * sd)
    })
}
