//! The equations, the data and the priors.

use super::{Smoothness, Values};
use crate::data::{Cuts, Series, Timeline};
use crate::dynamics::formula::{Formula, Neural, Readout, Slots};
use crate::dynamics::Model;
use crate::numerics::integrate::Integrator;
use crate::observe::Observer;
use crate::prior::Prior;
use serde::{Deserialize, Serialize};

/// The logarithm at which an absent species is held.
const ABSENT: f64 = -200.0;

#[derive(Debug, Clone)]
pub enum Role {
    Shared(Prior),
    /// Its logarithm is normal among the series.
    Varying {
        median: Prior,
        sd: Prior,
    },
    /// With a prior for each series.
    Own(Vec<Prior>),
}

pub struct System<'a> {
    /// Its parameters are the first few of those that have `roles`.
    pub rates: Formula,
    /// The standardised starting states.
    pub starts: Readout,
    /// The sd of each standardised state's environmental noise per root of time, if there is any.
    pub noise: Option<Readout>,
    /// The values of the protocol, if there are events.
    pub sizes: Option<Readout>,
    pub observer: Observer,
    /// The weights of learnt terms are shared, and those that are shrunk have their prior from the `smoothness`
    /// instead.
    pub roles: Vec<Role>,
    pub smoothness: Smoothness,
    /// For each parameter, whether it only sets a noise or the spread of measurements.
    pub is_noise: Vec<bool>,
    /// One for each series.
    pub timelines: Vec<Timeline<'a>>,
    pub tolerance: f64,
}

/// Values for all that is unknown, as coordinates without bounds. Each vector but the scales has a place for
/// every parameter, used where its role calls for one; a series repeats the shared ones.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Unknowns {
    pub population: Vec<f64>,
    pub sds: Vec<f64>,
    /// Those of the [`Smoothness`].
    pub scales: Vec<f64>,
    pub series: Vec<Vec<f64>>,
}

/// For [`System::timelines`].
pub fn timelines<'a>(series: &'a Series, rates: &Formula, is_noisy: bool) -> Vec<Timeline<'a>> {
    let usual = if is_noisy { Cuts::noisy } else { Cuts::fewest }(series.spacing());
    let cuts = Cuts { longest_gap: f64::INFINITY, switches: rates.switches(), ..usual };
    (0..series.replicates.len()).map(|index| Timeline::of(series, index..index + 1, cuts)).collect()
}

/// Formulas in the parameters alone. A negative value is undefined, which rejects the parameters.
fn positive(formulas: &Readout, values: &[f64], slots: &mut Slots) -> Vec<f64> {
    formulas.set_parameters(values, slots);
    formulas.set_point(&[], &[], slots);
    (0..formulas.formulas()).map(|k| formulas.value(k, slots).sqrt().powi(2)).collect()
}

impl System<'_> {
    /// The parameters with a value for the whole population, and their priors.
    pub fn population(&self) -> impl Iterator<Item = (usize, &Prior)> {
        self.roles.iter().enumerate().filter_map(|(k, role)| match role {
            Role::Shared(prior) | Role::Varying { median: prior, .. } => Some((k, prior)),
            Role::Own(_) => None,
        })
    }

    /// The varying parameters, with the priors of their median and sd.
    pub fn varying(&self) -> impl Iterator<Item = (usize, &Prior, &Prior)> {
        self.roles.iter().enumerate().filter_map(|(k, role)| match role {
            Role::Varying { median, sd } => Some((k, median, sd)),
            _ => None,
        })
    }

    pub fn unknown(&self) -> &[Neural] {
        &self.rates.equations.unknown
    }

    /// Whether nothing that is unknown sets how far the measurements may lie from a solution.
    pub fn has_known_errors(&self) -> bool {
        self.noise.is_none() && !self.is_noise.contains(&true)
    }

    /// Whether the series differ in more than their starts and errors.
    pub fn has_own_rates(&self) -> bool {
        (0..self.rates.parameters()).any(|k| !self.is_shared(k))
    }

    pub fn is_shared(&self, parameter: usize) -> bool {
        matches!(self.roles[parameter], Role::Shared(_))
    }

    /// The parameters with a value for each series.
    pub fn locals(&self) -> Vec<usize> {
        (0..self.roles.len()).filter(|k| !self.is_shared(*k)).collect()
    }

    /// A parameter in a series, and its derivative by its coordinate.
    #[inline]
    pub fn value(&self, series: usize, parameter: usize, coordinate: f64) -> (f64, f64) {
        match &self.roles[parameter] {
            Role::Shared(prior) => prior.value(coordinate),
            Role::Varying { .. } => (coordinate.exp(), coordinate.exp()),
            Role::Own(priors) => priors[series].value(coordinate),
        }
    }

    /// A rough prior sd of a parameter's coordinate.
    pub fn spread(&self, series: usize, parameter: usize) -> f64 {
        match &self.roles[parameter] {
            Role::Shared(prior) => prior.spread,
            Role::Varying { .. } => 1.0,
            Role::Own(priors) => priors[series].spread,
        }
    }

    /// In the user's units: the population's values, the sds, the scales, and then the local values of each series.
    pub fn report(&self, at: &Unknowns) -> Vec<f64> {
        let mut shared = Values::default();
        shared.set(self, 0, &at.series[0]);
        let of_population = |(k, prior): (usize, &Prior)| {
            if self.is_shared(k) {
                shared.numbers[k]
            } else {
                prior.value(at.population[k]).0
            }
        };
        let mut values: Vec<f64> = self.population().map(of_population).collect();
        values.extend(self.varying().map(|(k, _, sd)| sd.value(at.sds[k]).0));
        values.extend(self.smoothness.scales.iter().zip(&at.scales).map(|(prior, own)| prior.value(*own).0));
        for (series, own) in at.series.iter().enumerate() {
            values.extend(self.locals().into_iter().map(|k| self.value(series, k, own[k]).0));
        }
        values
    }

    /// For the states, and their sensitivities to `width` parameters.
    pub fn integrator(&self, width: usize, tolerance: f64, step_limit: usize) -> Integrator {
        let states = self.rates.states();
        let mut integrator = Integrator::new(states * (1 + width), states, tolerance, step_limit);
        integrator.logged = self.rates.equations.axes[1..=states].iter().map(|axis| axis.logged).collect();
        integrator
    }

    /// Leaves the starting states and their derivatives in the `slots`, and gives the states.
    pub fn start<'a>(
        &'a self,
        series: usize,
        values: &[f64],
        slots: &'a mut Slots,
    ) -> impl Iterator<Item = f64> + use<'a> {
        let timeline = &self.timelines[series];
        self.starts.set_parameters(values, slots);
        self.starts.set_point(&timeline.replicate().entries[0], &[], slots);
        let absent = |state: usize| if self.rates.equations.axes[1 + state].logged { ABSENT } else { 0.0 };
        let start = move |state: usize| {
            if timeline.phases[0].absent[state] {
                absent(state)
            } else {
                self.starts.value(state, slots)
            }
        };
        (0..self.rates.states()).map(start)
    }

    /// The sds of the environmental noise. Their derivatives are left in the `slots`.
    pub fn diffusion(&self, values: &[f64], slots: &mut Slots) -> Vec<f64> {
        self.noise.as_ref().map_or_else(|| vec![0.0; self.rates.states()], |noise| positive(noise, values, slots))
    }

    /// Likewise the values of the protocol.
    pub fn sizes(&self, values: &[f64], slots: &mut Slots) -> Vec<f64> {
        self.sizes.as_ref().map_or(Vec::new(), |sizes| positive(sizes, values, slots))
    }

    /// The derivatives of the log of one of those, which [`System::sizes`] left: by parameter and value.
    pub fn size_slopes<'a>(&'a self, size: usize, slots: &'a Slots) -> impl Iterator<Item = (usize, f64)> + 'a {
        self.sizes.iter().flat_map(move |own| {
            own.by_parameter(size, slots).map(move |(k, slope)| (k, slope / own.value(size, slots)))
        })
    }

    /// The derivatives that [`System::start`] left: by state, parameter and value.
    pub fn start_slopes<'a>(
        &'a self,
        series: usize,
        slots: &'a Slots,
    ) -> impl Iterator<Item = (usize, usize, f64)> + 'a {
        let present = (0..self.rates.states()).filter(move |state| !self.timelines[series].phases[0].absent[*state]);
        present.flat_map(|state| self.starts.by_parameter(state, slots).map(move |(k, slope)| (state, k, slope)))
    }
}
