//! The random walks of one state's noise and speed.

use super::super::posterior::{Posterior, Unknowns};
use crate::infer::filter::{DIFFUSION, OBSERVATION};

#[derive(Clone, Copy, PartialEq)]
pub enum Walk {
    Diffusion,
    Observation,
    /// One kind of noise for the other, which the data hardly tell apart.
    Exchange,
    /// The state becomes faster or slower.
    Speed,
}

pub const WALKS: [Walk; 4] = [Walk::Exchange, Walk::Diffusion, Walk::Speed, Walk::Observation];

impl Walk {
    pub fn is_possible(self, posterior: &Posterior) -> bool {
        match self {
            Self::Diffusion => true,
            // It would change the state's part in the community's own growth.
            Self::Speed => !posterior.timeline.series.protocol.relative,
            Self::Observation | Self::Exchange => posterior.observation_sd.is_none(),
        }
    }

    /// The factors on the diffusion, the observation error and the weights. Each walk keeps areas in their logs.
    pub fn factors(self, posterior: &Posterior, unknowns: &Unknowns, state: usize, change: f64) -> [f64; 3] {
        let (factor, noise) = (change.exp(), &unknowns.noise);
        match self {
            Self::Diffusion => [factor, 1.0, 1.0],
            Self::Observation => [1.0, factor, 1.0],
            Self::Speed => [factor.sqrt(), 1.0, factor],
            Self::Exchange => {
                // The variance of the change between two samples stays as it is.
                let process = noise.diffusion[state].powi(2) * posterior.timeline.spacing;
                let error = 2.0 * noise.observation_sd[state].powi(2);
                let both = ((process + error) / (process + error * factor * factor)).sqrt();
                [both, factor * both, 1.0]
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
        if self == Self::Speed {
            ratio += posterior.prior.log_ratio_of_stretch(&unknowns.hyper, &unknowns.coefficients, state, change);
        }
        ratio
    }

    pub fn apply(self, posterior: &Posterior, unknowns: &mut Unknowns, state: usize, change: f64) {
        let factors = self.factors(posterior, unknowns, state, change);
        [DIFFUSION, OBSERVATION].into_iter().for_each(|kind| unknowns.noise.of_mut(kind)[state] *= factors[kind]);
        if self == Self::Speed {
            posterior.prior.stretch(&mut unknowns.hyper, &mut unknowns.coefficients, state, change);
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
