//! The equations, the data and the priors.

use crate::data::{Cuts, Series, Timeline};
use crate::dynamics::formula::{Formula, Readout, Slots};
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
    pub observer: Observer,
    pub roles: Vec<Role>,
    /// For each parameter, whether it only sets a noise or the spread of measurements.
    pub is_noise: Vec<bool>,
    /// One for each series.
    pub timelines: Vec<Timeline<'a>>,
    pub tolerance: f64,
}

/// Values for all that is unknown, as coordinates without bounds. Each vector has a place for every
/// parameter, used where its role calls for one; a series repeats the shared ones.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Unknowns {
    pub population: Vec<f64>,
    pub sds: Vec<f64>,
    pub series: Vec<Vec<f64>>,
}

/// For [`System::timelines`].
pub fn timelines<'a>(series: &'a Series, rates: &Formula, is_noisy: bool) -> Vec<Timeline<'a>> {
    let usual = if is_noisy { Cuts::noisy } else { Cuts::fewest }(series.spacing());
    let cuts = Cuts { longest_gap: f64::INFINITY, switches: rates.switches(), ..usual };
    (0..series.replicates.len()).map(|index| Timeline::of(series, index..index + 1, cuts)).collect()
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

    /// In the user's units: the population's values, the sds, and then the local values of each series.
    pub fn report(&self, at: &Unknowns) -> Vec<f64> {
        let mut values: Vec<f64> = self.population().map(|(k, prior)| prior.value(at.population[k]).0).collect();
        values.extend(self.varying().map(|(k, _, sd)| sd.value(at.sds[k]).0));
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
        let replicate = self.timelines[series].replicate();
        self.starts.set_parameters(values, slots);
        self.starts.set_point(&replicate.entries[0], &[], slots);
        let absent = |state: usize| if self.rates.equations.axes[1 + state].logged { ABSENT } else { 0.0 };
        let start = move |state: usize| {
            if replicate.absent[state] {
                absent(state)
            } else {
                self.starts.value(state, slots)
            }
        };
        (0..self.rates.states()).map(start)
    }

    /// The sds of the environmental noise. Their derivatives are left in the `slots`.
    pub fn diffusion(&self, values: &[f64], slots: &mut Slots) -> Vec<f64> {
        let Some(noise) = &self.noise else { return vec![0.0; self.rates.states()] };
        noise.set_parameters(values, slots);
        noise.set_point(&[], &[], slots);
        // A negative sd is undefined, which rejects the parameters.
        (0..self.rates.states()).map(|state| noise.value(state, slots).sqrt().powi(2)).collect()
    }

    /// The derivatives that [`System::start`] left: by state, parameter and value.
    pub fn start_slopes<'a>(
        &'a self,
        series: usize,
        slots: &'a Slots,
    ) -> impl Iterator<Item = (usize, usize, f64)> + 'a {
        let present = (0..self.rates.states()).filter(move |state| !self.timelines[series].replicate().absent[*state]);
        present.flat_map(|state| self.starts.by_parameter(state, slots).map(move |(k, slope)| (state, k, slope)))
    }
}
