//! What moves growth from outside a model: unmeasured drivers and the season.

use crate::data::{Axis, Calendar};
use crate::dynamics::{Cue, Driver};
use crate::infer::Influences;
use crate::numerics::random::Stream;
use std::f64::consts::TAU;

/// Over a span under this share of a driver's memory, the exact variance of its integral is lost to rounding.
const BRIEF: f64 = 1e-3;

/// Adds `cosine * cos(2 pi t / period) + sine * sin(2 pi t / period)` to the rate of each state.
#[derive(Debug, Clone)]
pub struct Harmonic {
    pub period: f64,
    pub cosine: Vec<f64>,
    pub sine: Vec<f64>,
}

#[derive(Debug, Clone, Default)]
pub struct Forcing {
    /// Each acts by its distance from where the states would hold it, since the rest is among the model's links. One
    /// without a memory is white noise, whose integral over a unit of time has sd 1.
    pub drivers: Vec<Driver>,
    pub cues: Vec<Cue>,
    pub harmonics: Vec<Harmonic>,
}

impl Driver {
    /// Moves `value` on by `span`, and returns its integral on the way. Both are exact for any span.
    fn integrate(&self, value: &mut f64, span: f64, stream: &mut Stream) -> f64 {
        if self.memory == 0.0 {
            return span.sqrt() * stream.normal();
        }
        let (start, decay) = (*value, span / self.memory);
        self.renew(value, span, stream);
        // The mean over the span, given both of its ends.
        let (weight, variance) = if decay < BRIEF {
            (0.5, decay / 6.0)
        } else {
            let weight = (0.5 * decay).tanh() / decay;
            (weight, 2.0 * (1.0 - 2.0 * weight) / decay)
        };
        span * (weight * (start + *value) + variance.sqrt() * stream.normal())
    }

    fn renew(&self, value: &mut f64, span: f64, stream: &mut Stream) {
        let decay = span / self.memory;
        *value = (-decay).exp() * *value + (-(-2.0 * decay).exp_m1()).sqrt() * stream.normal();
    }
}

impl Forcing {
    /// That of a fit's member, in the user's units of growth, for a replicate that began `delay` after the simulation.
    pub fn fitted(own: Influences, cues: Vec<Cue>, (axes, calendar): (&[Axis], Calendar), delay: f64) -> Self {
        let (states, mut drivers) = (cues.len(), own.drivers);
        for driver in drivers.iter_mut().filter(|_| calendar.discrete) {
            // So that it keeps as much from one generation to the next as it did in the fit.
            driver.memory = -Driver::persistence(driver.memory, 1.0).ln().recip();
        }
        let harmonic = |k: usize| {
            let period = calendar.period.unwrap_or(1.0) / (1 + k) as f64;
            let (sin, cos) = (TAU * delay / period).sin_cos();
            let waves = own.season.chunks_exact(own.season.len() / states).map(|own| (own[2 * k], own[2 * k + 1]));
            let (cosine, sine) =
                waves.map(|(sine, cosine)| (cosine * cos + sine * sin, sine * cos - cosine * sin)).unzip();
            Harmonic { period, cosine, sine }
        };
        let harmonics = (0..own.season.len() / (2 * states)).map(harmonic).collect();
        Self { drivers, cues, harmonics }.scaled(&axes[1..=states].iter().map(|axis| axis.scale).collect::<Vec<f64>>())
    }

    /// Random values for the drivers, about where these `states` would hold them.
    pub fn start(&self, states: &[f64], shocks: Vec<f64>) -> Vec<f64> {
        self.drivers.iter().zip(shocks).map(|(driver, shock)| driver.target(&self.cues, states) + shock).collect()
    }

    pub fn is_empty(&self) -> bool {
        self.drivers.is_empty() && self.harmonics.is_empty()
    }

    /// With what acts on each state multiplied by its factor.
    pub fn scaled(mut self, factors: &[f64]) -> Self {
        let seasonal = self.harmonics.iter_mut().flat_map(|own| [&mut own.cosine, &mut own.sine]);
        for by_state in self.drivers.iter_mut().map(|driver| &mut driver.loadings).chain(seasonal) {
            by_state.iter_mut().zip(factors).for_each(|(size, factor)| *size *= factor);
        }
        self
    }

    /// Adds its integral over `span` after `time` to the states, and moves the drivers' `values` on.
    pub fn push(&self, values: &mut [f64], (time, span): (f64, f64), state: &mut [f64], stream: &mut Stream) {
        for (driver, value) in self.drivers.iter().zip(values) {
            let target = driver.target(&self.cues, state);
            *value -= target;
            add(state, driver.integrate(value, span, stream), &driver.loadings);
            *value += target;
        }
        for harmonic in &self.harmonics {
            let frequency = TAU / harmonic.period;
            harmonic.add(time + 0.5 * span, 2.0 * (0.5 * frequency * span).sin() / frequency, state);
        }
    }

    /// Adds its value at `time` to the states, and moves the drivers' `values` on by one generation.
    pub fn push_generation(&self, values: &mut [f64], time: f64, state: &mut [f64], stream: &mut Stream) {
        let targets: Vec<f64> = self.drivers.iter().map(|driver| driver.target(&self.cues, state)).collect();
        for ((driver, value), target) in self.drivers.iter().zip(values).zip(targets) {
            *value -= target;
            add(state, *value, &driver.loadings);
            driver.renew(value, 1.0, stream);
            *value += target;
        }
        self.harmonics.iter().for_each(|harmonic| harmonic.add(time, 1.0, state));
    }
}

impl Harmonic {
    fn add(&self, time: f64, weight: f64, state: &mut [f64]) {
        let (sin, cos) = (TAU * time / self.period).sin_cos();
        add(state, weight * cos, &self.cosine);
        add(state, weight * sin, &self.sine);
    }
}

fn add(state: &mut [f64], amount: f64, by_state: &[f64]) {
    state.iter_mut().zip(by_state).for_each(|(own, size)| *own += amount * size);
}
