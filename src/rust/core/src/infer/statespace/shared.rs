//! The prior of the error that a sample's measurements share, as when a net catches more of everything on some days.
//!
//! It is a standard normal for each sampled time, which every logged species feels by a loading of its own.

use super::posterior::{Posterior, Unknowns};
use super::prior::stride_for;
use crate::data::Series;
use crate::infer::filter::OBSERVATION;
use crate::numerics::random::Stream;
use crate::prior::Normal;

/// The chance that it is on. Its size on the log scale is then half-normal, with this share of the species' mean sd.
const ON_CHANCE: f64 = 0.3;
const SIZE_SHARE: f64 = 0.6;
/// A chain starts at this share of that sd.
const FIRST_SHARE: f64 = 0.7;
/// The species' sensitivities are normal about 1, with this sd.
const SENSITIVITY_SD: f64 = 0.4;
/// The share of moves that switch it on or off, and the sd of the others' random walk in the log of its size.
const SWITCH_SHARE: f64 = 0.6;
const SIZE_STRIDE: f64 = 0.5;

pub struct SharedPrior {
    /// By state, the standardised loading that is 1 on the log scale; zero for one that is not logged.
    units: Vec<f64>,
    size_sd: f64,
}

impl SharedPrior {
    /// It needs two logged species to be told from their own errors.
    pub fn new(series: &Series) -> Option<Self> {
        let axes = &series.axes[1..=series.states()];
        let scales: Vec<f64> = axes.iter().filter(|axis| axis.logged).map(|axis| axis.scale).collect();
        let units = axes.iter().map(|axis| f64::from(axis.logged) / axis.scale).collect();
        (scales.len() > 1)
            .then(|| Self { units, size_sd: SIZE_SHARE * scales.iter().sum::<f64>() / scales.len() as f64 })
    }

    /// Where a chain starts: on, since a chain loses it sooner than it finds it.
    pub fn start(&self, unknowns: &mut Unknowns) {
        unknowns.shared_size = FIRST_SHARE * self.size_sd;
        unknowns.noise.shared_error = self.even_loadings(unknowns.shared_size);
    }

    /// Of an error of this `size` that all species feel alike.
    pub fn even_loadings(&self, size: f64) -> Vec<f64> {
        self.units.iter().map(|unit| unit * size).collect()
    }

    pub fn of_loading(&self, size: f64, state: usize) -> Normal {
        Normal { mean: size * self.units[state], sd: SENSITIVITY_SD * size * self.units[state] }
    }

    /// Of its log.
    fn log_prior_of_size(&self, size: f64) -> f64 {
        size.ln() - 0.5 * (size / self.size_sd).powi(2)
    }

    /// Given the loadings.
    pub fn draw_size(&self, Unknowns { shared_size, noise, .. }: &mut Unknowns, stream: &mut Stream) {
        let loadings = || noise.shared_error.iter().enumerate().filter(|own| *own.1 != 0.0);
        let log_density = |log: f64| {
            let costs = loadings().map(|(state, own)| log + self.of_loading(log.exp(), state).cost(*own).0);
            self.log_prior_of_size(log.exp()) - costs.sum::<f64>()
        };
        if *shared_size > 0.0 {
            let stride = stride_for(loadings().count() as f64 / SENSITIVITY_SD.powi(2), 1.0);
            *shared_size = stream.metropolis(shared_size.ln(), stride, log_density).exp();
        }
    }

    /// Switches it or changes its size, and gives the log of the prior's ratio over the proposal's. Half the time each
    /// species' own error makes up for the change.
    pub fn propose(&self, posterior: &Posterior, unknowns: &mut Unknowns, stream: &mut Stream) -> Option<f64> {
        let (Unknowns { shared_size: size, noise, .. }, odds) = (unknowns, (ON_CHANCE / (1.0 - ON_CHANCE)).ln());
        let (before, switches) = (noise.shared_error.clone(), stream.uniform() < SWITCH_SHARE);
        let mut log_ratio = match (switches, *size > 0.0) {
            (true, true) => {
                (*size, noise.shared_error) = (0.0, Vec::new());
                -odds
            }
            (true, false) => {
                *size = self.size_sd * stream.normal().abs();
                let priors = (0..self.units.len()).map(|state| self.of_loading(*size, state));
                noise.shared_error = priors.map(|own| own.mean + own.sd * stream.normal()).collect();
                odds
            }
            (false, true) => {
                let (old, factor) = (*size, (SIZE_STRIDE * stream.normal()).exp());
                noise.shared_error.iter_mut().chain([&mut *size]).for_each(|own| *own *= factor);
                self.log_prior_of_size(*size) - self.log_prior_of_size(old)
            }
            (false, false) => return None,
        };
        let makes_up = posterior.observation_sd.is_none() && stream.uniform() < 0.5;
        for state in (0..self.units.len()).filter(|_| makes_up) {
            let [from, to] = [&before, &noise.shared_error].map(|own| own.get(state).map_or(0.0, |own| own * own));
            let (sd, variance) = (noise.observation_sd[state], noise.observation_sd[state].powi(2) + from - to);
            let moved = (variance > 0.0).then(|| variance.sqrt())?;
            let log_prior = noise.log_prior_given_others(&posterior.timeline, OBSERVATION, state);
            log_ratio += log_prior(moved.ln()) - log_prior(sd.ln()) + 2.0 * (sd / moved).ln();
            drop(log_prior);
            noise.observation_sd[state] = moved;
        }
        Some(log_ratio)
    }
}
