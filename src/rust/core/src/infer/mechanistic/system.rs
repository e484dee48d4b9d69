//! The equations, the data and the priors.

use crate::dynamics::formula::{Course, Formula, Readout, Slots};
use crate::dynamics::Model;
use crate::numerics::integrate::Integrator;
use crate::observe::{Measurement, Observer};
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

/// One row of the data.
#[derive(Debug, Clone)]
pub struct Row {
    /// Its place among the course's stops.
    pub stop: usize,
    /// Time and the covariates, with room for the states.
    pub point: Vec<f64>,
    pub measurements: Vec<Measurement>,
}

/// One series. Its rows are in order of time.
#[derive(Debug, Clone)]
pub struct Trial {
    pub course: Course,
    pub rows: Vec<Row>,
}

pub struct System {
    /// Its parameters are the first few of those that have `roles`.
    pub rates: Formula,
    /// The standardised starting states.
    pub starts: Readout,
    pub observer: Observer,
    pub roles: Vec<Role>,
    /// For each parameter, whether it only sets the spread of measurements.
    pub is_noise: Vec<bool>,
    pub trials: Vec<Trial>,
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

impl System {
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
        let trial = &self.trials[series];
        self.starts.set_parameters(values, slots);
        self.starts.set_point(&trial.rows[0].point, &[], slots);
        let absent = |state: usize| if self.rates.equations.axes[1 + state].logged { ABSENT } else { 0.0 };
        let start = move |state: usize| {
            if trial.course.frozen[state] {
                absent(state)
            } else {
                self.starts.value(state, slots)
            }
        };
        (0..self.rates.states()).map(start)
    }

    /// The derivatives that [`System::start`] left: by state, parameter and value.
    pub fn start_slopes<'a>(
        &'a self,
        series: usize,
        slots: &'a Slots,
    ) -> impl Iterator<Item = (usize, usize, f64)> + 'a {
        let present = (0..self.rates.states()).filter(move |state| !self.trials[series].course.frozen[*state]);
        present.flat_map(|state| self.starts.by_parameter(state, slots).map(move |(k, slope)| (state, k, slope)))
    }
}
