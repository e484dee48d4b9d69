//! The random walks of one state's noise and speed.

use super::super::posterior::{Posterior, Unknowns};
use super::grid::Grid;
use super::terms::total;
use super::Chain;
use crate::infer::filter::{DIFFUSION, OBSERVATION};
use crate::numerics::random::Stream;

#[derive(Clone, Copy, PartialEq)]
pub enum Walk {
    Diffusion,
    Observation,
    /// One kind of noise for the other, which the data hardly tell apart.
    Exchange,
    /// The state becomes faster or slower.
    Speed,
    /// It returns faster or more slowly under the same noise.
    Return,
    /// More error goes with a slower, quieter state, so that the samples' variance and lag-one covariance stay as they
    /// are. The logs of the diffusion and of the rate of return fall by these multiples of the error's variance.
    Ridge([f64; 2]),
}

/// A state that returns by more e-folds than this in a sampling interval has all but forgotten its last sample.
const MOST_RETURN: f64 = 2.0;
/// Others' effects on a state go by about this power of its rate of return.
const OTHERS_POWER: f64 = 0.4;

impl Walk {
    /// Those of a state's visit. A large community has no joint moves, so its walks go where the posterior is widest.
    pub fn of_visit(posterior: &Posterior, grid: &Grid, chain: &Chain, state: usize, stream: &mut Stream) -> Vec<Self> {
        let mut walks = vec![Self::Exchange, Self::Diffusion, Self::Speed, Self::Observation];
        if posterior.has_few_links() {
            let ridge = Self::ridge(posterior, grid, chain, state);
            walks = vec![ridge, Self::Return, ridge, walks[1 + stream.below(walks.len() - 1)]];
        }
        walks.retain(|walk| walk.is_possible(posterior));
        walks
    }

    /// That of a state at its usual values.
    fn ridge(posterior: &Posterior, grid: &Grid, chain: &Chain, state: usize) -> Self {
        let (spacing, duration) = (posterior.unmeasured.spacing, total(grid.lengths(state)).max(f64::MIN_POSITIVE));
        let returning =
            (-2.0 * spacing * total(&chain.courses[state].usual_feedback) / duration).clamp(0.0, MOST_RETURN);
        let process = chain.usual.unknowns.noise.diffusion[state].powi(2) * spacing;
        Self::Ridge([(1.0 + returning) / process, 2.0 / process])
    }

    /// Among a state's sizes of walks.
    pub fn place(self) -> usize {
        match self {
            Self::Diffusion => 0,
            Self::Observation => 1,
            Self::Exchange | Self::Ridge(_) => 2,
            Self::Speed => 3,
            Self::Return => 4,
        }
    }

    pub fn is_possible(self, posterior: &Posterior) -> bool {
        match self {
            Self::Diffusion => true,
            // It would change the state's part in the community's own growth.
            Self::Speed => !posterior.timeline.series.protocol.relative,
            Self::Observation | Self::Exchange => posterior.observation_sd.is_none(),
            Self::Return => posterior.has_few_links(),
            Self::Ridge(_) => posterior.has_few_links() && Self::Observation.is_possible(posterior),
        }
    }

    /// The factors on the diffusion, the observation error and the weights, and a further one on the
    /// [`super::ownership::OwnPart`], which is left to the caller. Each walk keeps volumes in their logs.
    pub fn factors(self, posterior: &Posterior, unknowns: &Unknowns, state: usize, change: f64) -> [f64; 4] {
        let (factor, noise) = (change.exp(), &unknowns.noise);
        let power = f64::from(Self::Speed.is_possible(posterior)) * OTHERS_POWER;
        match self {
            Self::Return => [1.0, 1.0, (power * change).exp(), ((1.0 - power) * change).exp()],
            Self::Diffusion => [factor, 1.0, 1.0, 1.0],
            Self::Observation => [1.0, factor, 1.0, 1.0],
            Self::Speed => [factor.sqrt(), 1.0, factor, 1.0],
            Self::Ridge(slopes) => {
                let gain = noise.observation_sd[state].powi(2) * (2.0 * change).exp_m1();
                let log = -slopes[1] * gain;
                [(-slopes[0] * gain).exp(), factor, (power * log).exp(), ((1.0 - power) * log).exp()]
            }
            Self::Exchange => {
                // The variance of the change between two samples stays as it is.
                let process = noise.diffusion[state].powi(2) * posterior.timeline.spacing;
                let error = 2.0 * noise.observation_sd[state].powi(2);
                let both = ((process + error) / (process + error * factor * factor)).sqrt();
                [both, factor * both, 1.0, 1.0]
            }
        }
    }

    /// Of the prior, with the Jacobian.
    pub fn log_ratio(self, posterior: &Posterior, unknowns: &Unknowns, state: usize, change: f64) -> f64 {
        let (factors, mut noise, mut ratio) =
            (self.factors(posterior, unknowns, state, change), unknowns.noise.clone(), 0.0);
        for kind in [DIFFUSION, OBSERVATION].into_iter().filter(|kind| factors[*kind] != 1.0) {
            let (log_prior, log) =
                (noise.log_prior_given_others(&posterior.timeline, kind, state), noise.of(kind)[state].ln());
            ratio += log_prior(log + factors[kind].ln()) - log_prior(log);
            drop(log_prior);
            noise.of_mut(kind)[state] *= factors[kind];
        }
        let of_loadings = |diffusion: f64, speed: f64| {
            posterior.unmeasured.log_prior_of_loadings(&unknowns.latents, state, diffusion, speed)
        };
        ratio += of_loadings(noise.diffusion[state], factors[2]) - of_loadings(unknowns.noise.diffusion[state], 1.0);
        if factors[2] != 1.0 {
            ratio +=
                posterior.prior.log_ratio_of_stretch(&unknowns.hyper, &unknowns.coefficients, state, factors[2].ln());
        }
        ratio
    }

    pub fn apply(self, posterior: &Posterior, unknowns: &mut Unknowns, state: usize, change: f64) {
        let factors = self.factors(posterior, unknowns, state, change);
        [DIFFUSION, OBSERVATION].into_iter().for_each(|kind| unknowns.noise.of_mut(kind)[state] *= factors[kind]);
        if factors[2] != 1.0 {
            posterior.prior.stretch(&mut unknowns.hyper, &mut unknowns.coefficients, state, factors[2].ln());
            unknowns.latents.iter_mut().for_each(|own| own.driver.loadings[state] *= factors[2]);
        }
    }

    /// Applies it, and gives its [`Walk::log_ratio`].
    pub fn take(self, posterior: &Posterior, unknowns: &mut Unknowns, state: usize, change: f64) -> f64 {
        let log_ratio = self.log_ratio(posterior, unknowns, state, change);
        self.apply(posterior, unknowns, state, change);
        log_ratio
    }
}
