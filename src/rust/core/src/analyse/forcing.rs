//! What moves growth from outside a model: unmeasured drivers and the season.

use crate::numerics::random::Stream;
use std::f64::consts::TAU;

/// Over a span under this share of a driver's memory, the exact variance of its integral is lost to rounding.
const BRIEF: f64 = 1e-3;

/// An Ornstein-Uhlenbeck process of mean 0 and sd 1.
#[derive(Debug, Clone)]
pub struct Driver {
    /// What one unit of it adds to the rate of each state.
    pub loadings: Vec<f64>,
    /// The time over which its autocorrelation falls to 1/e. Zero gives white noise, whose integral over a unit of time
    /// has sd 1.
    pub memory: f64,
}

/// Adds `cosine * cos(2 pi t / period) + sine * sin(2 pi t / period)` to the rate of each state.
#[derive(Debug, Clone)]
pub struct Harmonic {
    pub period: f64,
    pub cosine: Vec<f64>,
    pub sine: Vec<f64>,
}

#[derive(Debug, Clone, Default)]
pub struct Forcing {
    pub drivers: Vec<Driver>,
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
            add(state, driver.integrate(value, span, stream), &driver.loadings);
        }
        for harmonic in &self.harmonics {
            let frequency = TAU / harmonic.period;
            harmonic.add(time + 0.5 * span, 2.0 * (0.5 * frequency * span).sin() / frequency, state);
        }
    }

    /// Adds its value at `time` to the states, and moves the drivers' `values` on by one generation.
    pub fn push_generation(&self, values: &mut [f64], time: f64, state: &mut [f64], stream: &mut Stream) {
        for (driver, value) in self.drivers.iter().zip(values) {
            add(state, *value, &driver.loadings);
            driver.renew(value, 1.0, stream);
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
