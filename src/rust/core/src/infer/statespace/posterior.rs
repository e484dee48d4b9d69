//! What is sampled: the data, the model and its prior, and one set of values for their unknowns.

use super::chains::Sampler;
use super::library::Library;
use super::prior::{Hyperparameters, SpikeAndSlab};
use super::protocol::ProtocolPrior;
use super::shared::SharedPrior;
use super::unmeasured::{Candidate, DriverPrior, Kept, Latent};
use super::Settings;
use crate::data::{Cuts, Outline, Series, Timeline, SHARED_SD};
use crate::dynamics::Driver;
use crate::infer::filter::{Filter, Gradient, Noise, Parameters, DIFFUSION, PROTOCOL};
use crate::numerics::random::Stream;
use crate::numerics::stats::quantile;
use crate::numerics::workers::Monitor;
use serde::{Deserialize, Serialize};

/// A state's counts are small if chance alone moves them by this share of their sd.
const SMALL_COUNTS_SD: f64 = 0.15;
/// A culture may grow a hundredfold between two samples, so the filter takes a step for each change of this much in a
/// log density, by the quantile below; but no more than the most.
const CULTURE_STEP: f64 = 1.0;
const CULTURE_QUANTILE: f64 = 0.75;
const MOST_CULTURE_STEPS: f64 = 6.0;

/// Beyond this many states a community is *large*. Then no move may cost the cube of the species, and the draws are
/// kept more sparingly. Where its links can be drawn one by one that pays sooner: from 11 species on it gave several
/// times the effective draws a second. Counts and reads are often too noisy for that, and need the joint moves.
const MOST_STATES_OF_SMALL: usize = 20;
const MOST_STATES_TO_JOIN: usize = 10;

/// Its *columns* are what the likelihood depends on: the coefficients, then each state's kinds of noise, then
/// the values of the protocol that are learnt.
pub struct Posterior<'a> {
    pub library: &'a Library,
    pub timeline: Timeline<'a>,
    pub outline: Outline,
    pub prior: SpikeAndSlab,
    pub unmeasured: DriverPrior,
    pub shared: Option<SharedPrior>,
    pub protocol: ProtocolPrior,
    /// The sampler, if the design of an experiment or the settings decide it.
    pub sampler: Option<Sampler>,
    /// Whether any shared error is always on and alike for all species, with its size among the protocol's values.
    has_even_error: bool,
    /// See [`MOST_STATES_OF_SMALL`].
    pub is_large: bool,
    /// Whether it learns how far rare species matter less. Sizes of effects that the user gives stay as they are.
    pub learns_levelling: bool,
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
        let mut noise = Noise::first(&posterior.timeline, &posterior.outline, posterior.observation_sd, stream);
        noise.protocol.clone_from(&posterior.protocol.first);
        let (hyper, latents) = (posterior.prior.first(), Vec::new());
        Self { coefficients: vec![0.0; hyper.present.len()], noise, hyper, latents, shared_size: 0.0 }
    }

    /// With all the drivers and the shared error that there may be.
    pub fn surrounded(mut self, posterior: &Posterior, stream: &mut Stream) -> Self {
        let drivers = &posterior.unmeasured;
        self.latents = (0..drivers.count).map(|index| drivers.first(index, &self.noise.diffusion, stream)).collect();
        self.noise.shared_error.clone_from(&posterior.timeline.read_loadings);
        posterior.shared.iter().for_each(|prior| prior.start(&mut self));
        self
    }

    /// How far a driver moves a state between two samples, against that state's own noise. The community's
    /// own growth moves no share.
    pub fn push(&self, posterior: &Posterior, index: usize, state: usize) -> f64 {
        let DriverPrior { spacing, discrete, .. } = posterior.unmeasured;
        let own = &self.latents[index];
        if own.is_common_growth() {
            return 0.0;
        }
        own.driver.push(state, &self.noise.diffusion, spacing, discrete)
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
        let drivers = self.latents.iter().filter(|own| !own.is_common_growth()).map(|own| own.driver.clone()).collect();
        Snapshot { coefficients, noise: self.noise.clone(), drivers }
    }
}

/// In a sampling interval. See [`CULTURE_STEP`].
pub fn wanted_steps(series: &Series, outline: &Outline) -> f64 {
    let (spacing, mut changes) = (series.spacing(), vec![0.0]);
    for (index, replicate) in series.replicates.iter().enumerate() {
        for (times, row) in replicate.times.windows(2).zip(series.rows_of(index)) {
            let change =
                |k: usize| series.axes[1 + k].scale * (outline.points[(row + 1, 1 + k)] - outline.points[(row, 1 + k)]);
            let present = (0..series.states()).filter(|state| !replicate.absent[*state]);
            changes.extend(present.map(|state| change(state).abs() * spacing / (times[1] - times[0])));
        }
    }
    (quantile(&mut changes, CULTURE_QUANTILE) / CULTURE_STEP).ceil().clamp(1.0, MOST_CULTURE_STEPS)
}

fn culture_cuts(series: &Series, outline: &Outline) -> Cuts<'static> {
    let usual = Cuts::noisy(series.spacing());
    Cuts { per_interval: wanted_steps(series, outline).max(usual.per_interval), ..usual }
}

impl<'a> Posterior<'a> {
    pub fn new(library: &'a Library, series: &'a Series, settings: &'a Settings) -> Self {
        let (timeline, groups) = (Timeline::new(series), if settings.partial { series.replicates.len() } else { 1 });
        let mut prior = SpikeAndSlab::new(
            library,
            timeline.spacing,
            if groups > 1 { groups } else { 0 },
            settings.effect_sd.as_deref(),
        );
        let outline = Outline::of(series);
        let sampler = settings.sampler.or_else(|| Sampler::by_design(library, &timeline, &prior, settings));
        let may_scan = groups == 1 && matches!(sampler, None | Some(Sampler::Augmentation));
        let scans_early = may_scan && !(0..series.states()).any(|state| series.is_counted(state));
        let is_large = series.states() > if scans_early { MOST_STATES_TO_JOIN } else { MOST_STATES_OF_SMALL };
        // Only that scan can switch both links of a pair at once.
        if is_large && may_scan {
            prior.pair_links(library);
        }
        let filters_cultures = settings.cultures && sampler == Some(Sampler::Filter);
        let has_even_error = filters_cultures || sampler == Some(Sampler::Guided);
        let timeline = match filters_cultures {
            true => Timeline::of(series, 0..series.replicates.len(), culture_cuts(series, &outline)),
            false => timeline,
        };
        // The factor behind a sample's reads is all the shared error that they can have.
        let shared = SharedPrior::new(series).filter(|_| settings.shares_error && series.protocol.read.is_empty());
        Self {
            library,
            unmeasured: DriverPrior::new(&timeline, library, settings, is_large),
            protocol: ProtocolPrior::new(&timeline, &outline, has_even_error && shared.is_some()),
            shared,
            sampler,
            has_even_error,
            is_large,
            learns_levelling: is_large && settings.effect_sd.is_none(),
            timeline,
            outline,
            prior,
            groups,
            observation_sd: settings.observation_sd.as_deref(),
        }
    }

    pub fn states(&self) -> usize {
        self.timeline.series.states()
    }

    /// Whether a regression has only some of the loose links. Replicates' deviations tie all of them together.
    pub fn has_few_links(&self) -> bool {
        self.is_large && self.groups == 1
    }

    /// Whether its sampler is one that draws those links a pair at a time.
    pub fn scans_links(&self) -> bool {
        self.has_few_links() && matches!(self.sampler, None | Some(Sampler::Augmentation))
    }

    /// Whether the filter is too costly to find a draw's path again.
    pub fn members_need_paths(&self) -> bool {
        self.is_large && self.sampler != Some(Sampler::Filter)
    }

    /// How many kinds of noise are unknown.
    pub fn noise_kinds(&self) -> usize {
        1 + usize::from(self.observation_sd.is_none())
    }

    pub fn columns(&self) -> usize {
        self.prior.coefficients.len() + self.states() * self.noise_kinds() + self.protocol.learnt.len()
    }

    /// The kind of a column that is a noise, and its state or its place in the protocol.
    pub fn noise_at(&self, column: usize) -> Option<(usize, usize)> {
        let (k, kinds) = (column.checked_sub(self.prior.coefficients.len())?, self.noise_kinds());
        let of_protocol = k.checked_sub(self.states() * kinds).map(|k| (PROTOCOL, self.protocol.learnt[k]));
        of_protocol.or(Some((k % kinds, k / kinds)))
    }

    /// The log prior density of the log of one such noise, as a function of that log, given the others.
    pub fn log_prior_of_noise<'b>(
        &'b self,
        noise: &'b Noise,
        kind: usize,
        k: usize,
    ) -> impl Fn(f64) -> f64 + use<'a, 'b> {
        let of_state = (kind != PROTOCOL).then(|| noise.log_prior_given_others(&self.timeline, kind, k));
        move |log: f64| of_state.as_ref().map_or_else(|| self.protocol.log_density(k, log), |own| own(log))
    }

    /// Of the logs of all that are learnt.
    pub fn log_prior_of_all_noise(&self, noise: &Noise) -> f64 {
        let of_protocol = self.protocol.learnt.iter().map(|k| self.protocol.log_density(*k, noise.protocol[*k].ln()));
        of_protocol.fold(noise.log_prior(&self.timeline, self.noise_kinds()), |sum, own| sum + own)
    }

    /// By state, the loadings of the error that a sample's measurements share; empty if there is none.
    pub fn shared_error(&self, noise: &Noise) -> Vec<f64> {
        match &self.shared {
            Some(prior) if self.has_even_error => prior.even_loadings(noise.protocol[SHARED_SD]),
            Some(_) => noise.shared_error.clone(),
            None => Vec::new(),
        }
    }

    /// The log likelihood's derivative by a column: a coefficient, or a noise's variance.
    pub fn slope(&self, gradient: &Gradient, noise: &Noise, column: usize) -> f64 {
        match self.noise_at(column) {
            Some((PROTOCOL, SHARED_SD)) => return gradient.shared / noise.protocol[SHARED_SD].powi(2),
            Some((kind, state)) => return gradient.noise[kind][state],
            None => {}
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
        Parameters { weights, noise: Noise { shared_error: self.shared_error(&at.noise), ..at.noise.clone() } }
    }
}
