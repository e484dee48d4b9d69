//! The unknowns that a trajectory moves, and their prior.

use super::super::super::posterior::{Posterior, Unknowns};
use crate::infer::filter::{DIFFUSION, OBSERVATION};

/// A derivative that is not worked out is a difference over this.
pub const NUDGE: f64 = 1e-6;
/// Rough sds of the priors of the log of a noise and of a memory, given the other unknowns.
const NOISE_SD: f64 = 0.6;
const MEMORY_SD: f64 = 0.8;
/// A driver is moved if it usually pushes some state by this share of its own noise, or more.
const LEAST_PUSH: f64 = 0.3;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Coordinate {
    Coefficient(usize),
    /// The log of a kind of noise of a state.
    Noise(usize, usize),
    /// A state's loading on the shared error.
    Shared(usize),
    /// Of a driver: the log of its memory's excess over the least, and its loading on a state and feedback from it.
    Memory(usize),
    Loading(usize, usize),
    Feedback(usize, usize),
}

impl Coordinate {
    /// In order. Which they are depends only on what is present, and on the `usual` values.
    pub fn all(posterior: &Posterior, unknowns: &Unknowns, usual: &Unknowns) -> Vec<Self> {
        let (prior, states) = (&posterior.prior, 0..posterior.states());
        let coefficients = (0..prior.coefficients.len()).filter(|k| prior.moves_freely(&unknowns.hyper, *k));
        let mut all: Vec<Self> = coefficients.map(Self::Coefficient).collect();
        all.extend(
            (0..posterior.noise_kinds()).flat_map(|kind| states.clone().map(move |state| Self::Noise(kind, state))),
        );
        let shared = unknowns.noise.shared_error.iter().enumerate();
        all.extend(shared.filter(|own| *own.1 != 0.0 && posterior.shared.is_some()).map(|own| Self::Shared(own.0)));
        for (index, latent) in unknowns.latents.iter().enumerate().filter(|own| own.1.is_on()) {
            if states.clone().any(|state| usual.push(posterior, index, state) > LEAST_PUSH) {
                all.push(Self::Memory(index));
                let present = |own: &[f64]| states.clone().filter(|state| own[*state] != 0.0).collect::<Vec<usize>>();
                all.extend(present(&latent.driver.loadings).into_iter().map(|state| Self::Loading(index, state)));
                all.extend(present(&latent.driver.feedback).into_iter().map(|state| Self::Feedback(index, state)));
            }
        }
        all.sort_unstable();
        all
    }

    pub fn shift(self, posterior: &Posterior, unknowns: &mut Unknowns, change: f64) {
        match self {
            Self::Coefficient(k) => unknowns.coefficients[k] += change,
            Self::Noise(kind, state) => unknowns.noise.of_mut(kind)[state] *= change.exp(),
            Self::Shared(state) => unknowns.noise.shared_error[state] += change,
            Self::Memory(index) => {
                let least = posterior.unmeasured.least_memory(&unknowns.latents[index]);
                let memory = &mut unknowns.latents[index].driver.memory;
                *memory = least + (*memory - least) * change.exp();
            }
            Self::Loading(index, state) => unknowns.latents[index].driver.loadings[state] += change,
            Self::Feedback(index, state) => unknowns.latents[index].driver.feedback[state] += change,
        }
    }

    /// About that of its prior. It depends on no coordinate, since it takes the `usual` values of those.
    pub fn rough_sd(self, posterior: &Posterior, unknowns: &Unknowns, usual: &Unknowns) -> f64 {
        match self {
            Self::Coefficient(k) => posterior.prior.sd(&unknowns.hyper.levels, k),
            Self::Noise(..) => NOISE_SD,
            Self::Shared(state) => {
                posterior.shared.as_ref().map_or(1.0, |own| own.of_loading(unknowns.shared_size, state).sd)
            }
            Self::Memory(_) => MEMORY_SD,
            Self::Loading(index, state) => {
                let unit = posterior.unmeasured.unit(usual.latents[index].driver.memory);
                unknowns.latents[index].size * usual.noise.diffusion[state] * unit
            }
            Self::Feedback(..) => posterior.unmeasured.feedback_sd(),
        }
    }

    /// The log of its prior given the others, but for a constant.
    fn log_prior(self, posterior: &Posterior, unknowns: &Unknowns) -> f64 {
        let (Unknowns { coefficients, noise, hyper, latents, shared_size }, drivers) =
            (unknowns, &posterior.unmeasured);
        match self {
            Self::Coefficient(k) => -0.5 * (coefficients[k] / posterior.prior.sd(&hyper.levels, k)).powi(2),
            Self::Noise(kind, state) => {
                let of_loadings = drivers.log_prior_of_loadings(latents, state, noise.diffusion[state], 1.0);
                noise.log_prior_given_others(&posterior.timeline, kind, state)(noise.of(kind)[state].ln()) + of_loadings
            }
            Self::Shared(state) => posterior
                .shared
                .as_ref()
                .map_or(0.0, |own| -own.of_loading(*shared_size, state).cost(noise.shared_error[state]).0),
            Self::Memory(index) => {
                let excess = 1.0 - drivers.least_memory(&latents[index]) / latents[index].driver.memory;
                drivers.log_prior(&latents[index], &noise.diffusion) + excess.ln()
            }
            Self::Loading(index, _) | Self::Feedback(index, _) => drivers.log_prior(&latents[index], &noise.diffusion),
        }
    }

    /// Shifts it, and gives the log of the prior's ratio.
    pub fn take(self, posterior: &Posterior, unknowns: &mut Unknowns, change: f64) -> f64 {
        let before = self.log_prior(posterior, unknowns);
        self.shift(posterior, unknowns, change);
        self.log_prior(posterior, unknowns) - before
    }

    /// The state whose steps it enters, if it enters no other squares.
    pub fn of_steps(self, posterior: &Posterior) -> Option<usize> {
        match self {
            Self::Coefficient(k) => Some(posterior.prior.coefficients[k].state),
            Self::Noise(DIFFUSION, state) | Self::Loading(_, state) => Some(state),
            Self::Noise(OBSERVATION.., _) | Self::Shared(_) | Self::Memory(_) | Self::Feedback(..) => None,
        }
    }
}
