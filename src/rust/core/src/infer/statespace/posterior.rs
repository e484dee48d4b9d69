//! What is sampled: the data, the model and its prior, and one set of values for their unknowns.

use super::library::Library;
use super::prior::{Hyperparameters, SpikeAndSlab};
use super::shared::SharedPrior;
use super::unmeasured::{Candidate, DriverPrior, Kept, Latent};
use super::Settings;
use crate::data::{Outline, Series, Timeline};
use crate::dynamics::Driver;
use crate::infer::filter::{Filter, Gradient, Noise, Parameters, DIFFUSION};
use crate::numerics::random::Stream;
use crate::numerics::workers::Monitor;
use serde::{Deserialize, Serialize};

/// A state's counts are small if chance alone moves them by this share of their sd.
const SMALL_COUNTS_SD: f64 = 0.15;

/// Its *columns* are what the likelihood depends on: the coefficients, then each state's kinds of noise.
pub struct Posterior<'a> {
    pub library: &'a Library,
    pub timeline: Timeline<'a>,
    pub outline: Outline,
    pub prior: SpikeAndSlab,
    pub unmeasured: DriverPrior,
    pub shared: Option<SharedPrior>,
    /// How many sets of weights there are: one, or one for each replicate.
    pub groups: usize,
    /// If the user fixes them.
    pub observation_sd: Option<&'a [f64]>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Unknowns {
    /// Zero for those that are not present.
    pub coefficients: Vec<f64>,
    pub noise: Noise,
    pub hyper: Hyperparameters,
    pub latents: Vec<Latent>,
    /// Of the shared error, whose loadings are with the noise. Zero while it is off.
    pub shared_size: f64,
}

/// The unknowns that the likelihood depends on, in little space.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Snapshot {
    pub coefficients: Vec<(usize, f64)>,
    pub noise: Noise,
    pub drivers: Vec<Driver>,
}

impl Unknowns {
    /// No dynamics, and noise that explains everything.
    pub fn first(posterior: &Posterior, stream: &mut Stream) -> Self {
        let noise = Noise::first(&posterior.timeline, &posterior.outline, posterior.observation_sd, stream);
        let (hyper, latents) = (posterior.prior.first(), Vec::new());
        Self { coefficients: vec![0.0; hyper.present.len()], noise, hyper, latents, shared_size: 0.0 }
    }

    /// With all the drivers and the shared error that there may be.
    pub fn surrounded(mut self, posterior: &Posterior, stream: &mut Stream) -> Self {
        let drivers = &posterior.unmeasured;
        self.latents = (0..drivers.count).map(|index| drivers.first(index, &self.noise.diffusion, stream)).collect();
        posterior.shared.iter().for_each(|prior| prior.start(&mut self));
        self
    }

    /// How far a driver moves a state between two samples, against that state's own noise.
    pub fn push(&self, posterior: &Posterior, index: usize, state: usize) -> f64 {
        let DriverPrior { spacing, discrete, .. } = posterior.unmeasured;
        self.latents[index].driver.push(state, &self.noise.diffusion, spacing, discrete)
    }

    /// The driver and the noise if one of the `candidates` gave way to the other, and the log of the ratio of the
    /// noise's prior. Each state's noise makes up for the change, in what is `kept`.
    pub fn with_driver(
        &self,
        posterior: &Posterior,
        index: usize,
        candidates: [&Candidate; 2],
        kept: Kept,
    ) -> (Latent, Noise, f64) {
        let (prior, mut noise, mut log_ratio) = (&posterior.unmeasured, self.noise.clone(), 0.0);
        let [before, after] = candidates.map(|own| prior.inflations(own, kept));
        for state in (0..before.len()).filter(|state| before[*state] != after[*state]) {
            let (old, of_noise) =
                (noise.diffusion[state], noise.log_prior_given_others(&posterior.timeline, DIFFUSION, state));
            let log_prior = move |sd: f64| {
                let others = self.latents.iter().enumerate().filter(|(k, _)| *k != index).map(|own| own.1);
                of_noise(sd.ln()) + prior.log_prior_of_loadings(others, state, sd, 1.0)
            };
            let new = old * (before[state] / after[state]).sqrt();
            log_ratio += log_prior(new) - log_prior(old);
            drop(log_prior);
            noise.diffusion[state] = new;
        }
        (prior.latent(candidates[1], &noise.diffusion), noise, log_ratio)
    }

    pub fn snapshot(&self) -> Snapshot {
        let coefficients = self.coefficients.iter().copied().enumerate().filter(|(_, value)| *value != 0.0).collect();
        let drivers = self.latents.iter().map(|own| own.driver.clone()).collect();
        Snapshot { coefficients, noise: self.noise.clone(), drivers }
    }
}

impl<'a> Posterior<'a> {
    pub fn new(library: &'a Library, series: &'a Series, settings: &'a Settings) -> Self {
        let (timeline, groups) = (Timeline::new(series), if settings.partial { series.replicates.len() } else { 1 });
        let prior = SpikeAndSlab::new(
            library,
            timeline.spacing,
            if groups > 1 { groups } else { 0 },
            settings.effect_sd.as_deref(),
        );
        Self {
            library,
            unmeasured: DriverPrior::new(&timeline, library, settings),
            shared: SharedPrior::new(series).filter(|_| settings.shares_error),
            timeline,
            outline: Outline::of(series),
            prior,
            groups,
            observation_sd: settings.observation_sd.as_deref(),
        }
    }

    pub fn states(&self) -> usize {
        self.timeline.series.states()
    }

    /// How many kinds of noise are unknown.
    pub fn noise_kinds(&self) -> usize {
        1 + usize::from(self.observation_sd.is_none())
    }

    pub fn noise_column(&self, kind: usize, state: usize) -> usize {
        self.prior.coefficients.len() + state * self.noise_kinds() + kind
    }

    /// The kind and state of a column that is a noise.
    pub fn noise_at(&self, column: usize) -> Option<(usize, usize)> {
        column.checked_sub(self.prior.coefficients.len()).map(|k| (k % self.noise_kinds(), k / self.noise_kinds()))
    }

    /// The log likelihood's derivative by a column: a coefficient, or a noise's variance.
    pub fn slope(&self, gradient: &Gradient, column: usize) -> f64 {
        if let Some((kind, state)) = self.noise_at(column) {
            return gradient.noise[kind][state];
        }
        let own = &self.prior.coefficients[column];
        gradient.weights[own.groups(self.groups)].iter().map(|slopes| slopes[own.term]).sum()
    }

    pub fn has_small_counts(&self, state: usize) -> bool {
        self.timeline.counting_sds[state] > SMALL_COUNTS_SD
    }

    /// Whether there may be unmeasured drivers or a shared error.
    pub fn is_surrounded(&self) -> bool {
        self.unmeasured.count > 0 || self.shared.is_some()
    }

    pub fn filter(&'a self, monitor: &'a Monitor) -> Filter<'a> {
        Filter::of_expansion(&self.library.model, &self.timeline, monitor)
    }

    /// With what the species do through the drivers among the weights of their links.
    pub fn settled(&self, at: &Snapshot) -> Parameters {
        let (mut found, Library { model, cues, .. }) = (self.parameters(at), self.library);
        found.weights.iter_mut().for_each(|weights| model.settle((&at.drivers, cues), 1.0, weights));
        found
    }

    pub fn parameters(&self, at: &Snapshot) -> Parameters {
        let mut weights = vec![vec![0.0; self.library.roles.len()]; self.groups];
        for &(k, value) in &at.coefficients {
            let own = &self.prior.coefficients[k];
            weights[own.groups(self.groups)].iter_mut().for_each(|weights| weights[own.term] += value);
        }
        Parameters { weights, noise: at.noise.clone() }
    }
}
