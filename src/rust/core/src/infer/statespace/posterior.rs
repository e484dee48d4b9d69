//! What is sampled: the data, the model and its prior, and one set of values for their unknowns.

use super::library::Library;
use super::prior::{Hyperparameters, SpikeAndSlab};
use super::unmeasured::{DriverPrior, Latent};
use super::Settings;
use crate::data::{Outline, Series, Timeline};
use crate::dynamics::Driver;
use crate::infer::filter::{Filter, Gradient, Noise, Parameters};
use crate::numerics::random::Stream;
use crate::numerics::workers::Monitor;
use serde::{Deserialize, Serialize};

/// Its *columns* are what the likelihood depends on: the coefficients, then each state's kinds of noise.
pub struct Posterior<'a> {
    pub library: &'a Library,
    pub timeline: Timeline<'a>,
    pub outline: Outline,
    pub prior: SpikeAndSlab,
    pub unmeasured: DriverPrior,
    pub shares_error: bool,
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
        let (hyper, drivers) = (posterior.prior.first(), &posterior.unmeasured);
        let latents = (0..drivers.count).map(|index| drivers.first(index, &noise.diffusion, stream)).collect();
        Self { coefficients: vec![0.0; hyper.present.len()], noise, hyper, latents }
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
            unmeasured: DriverPrior::new(&timeline, settings.drivers),
            shares_error: settings.shares_error,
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

    /// Whether there may be unmeasured drivers or a shared error.
    pub fn is_surrounded(&self) -> bool {
        self.unmeasured.count > 0 || self.shares_error
    }

    pub fn filter(&'a self, monitor: &'a Monitor) -> Filter<'a> {
        Filter::of_expansion(&self.library.model, &self.timeline, monitor)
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
