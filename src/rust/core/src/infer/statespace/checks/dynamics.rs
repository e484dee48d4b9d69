//! The stochastic differential equation and its measurements, simulated forwards, for series without covariates.

use crate::data::Series;
use crate::dynamics::{Evaluation, Expansion, Model, Wanted};
use crate::infer::filter::{Noise, Parameters, START_SD};
use crate::numerics::random::Stream;
use crate::observe::{OUTLIER_PRIOR, OUTLIER_VARIANCE};

/// Time and two states. No model here depends on time.
pub type Point = [f64; 3];

const FINE_STEPS: usize = 32;
/// A simulation is given up when a standardised measurement passes this.
const FARTHEST: f64 = 4.0;

pub struct Dynamics<'a> {
    model: &'a Expansion,
    work: Evaluation,
}

impl<'a> Dynamics<'a> {
    pub fn new(model: &'a Expansion) -> Self {
        Self { model, work: Evaluation::new(model) }
    }

    pub fn rates(&mut self, weights: &[f64], point: &Point) -> Point {
        self.model.evaluate(point, weights, Wanted::Rates, &mut self.work);
        [0.0, self.work.rates[0], self.work.rates[1]]
    }

    /// Each step is Runge and Kutta's, between two halves of its noise.
    pub fn advance(&mut self, at: &Parameters, point: &mut Point, (span, steps): (f64, usize), stream: &mut Stream) {
        let length = span / steps as f64;
        let mut shake = |point: &mut Point| {
            (0..2).for_each(|k| point[1 + k] += at.noise.diffusion[k] * (0.5 * length).sqrt() * stream.normal());
        };
        for _ in 0..steps {
            shake(point);
            let (start, mut rates) = (*point, [0.0; 3]);
            for (part, weight) in [(0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)] {
                rates = self.rates(&at.weights[0], &std::array::from_fn(|k| start[k] + part * length * rates[k]));
                (1..3).for_each(|k| point[k] += weight * length * rates[k] / 6.0);
            }
            shake(point);
        }
    }

    /// New measurements for all rows of the `design` but its first, and the true path.
    ///
    /// The prior of the first states is centred on their measurements, so those stay fixed, and a simulation is
    /// kept in proportion to their likelihood. Any other `None` depends on the measurements alone.
    pub fn simulate(&mut self, design: &Series, at: &Parameters, stream: &mut Stream) -> Option<(Series, Vec<Point>)> {
        let (mut series, chance) = (design.clone(), stream.beta(OUTLIER_PRIOR.successes, OUTLIER_PRIOR.failures));
        let (mut point, likelihood) = start(design, &at.noise, chance, stream);
        (stream.uniform() < likelihood * START_SD * START_SD).then_some(())?;
        let mut path = vec![point];
        for (gap, times) in design.replicates[0].times.windows(2).enumerate() {
            self.advance(at, &mut point, (times[1] - times[0], FINE_STEPS), stream);
            for k in 0..2 {
                let value = point[1 + k] + error_variance(&at.noise, k, chance, stream).sqrt() * stream.normal();
                series.replicates[0].samples[k][1 + gap].value = (value.abs() < FARTHEST).then_some(value)?;
            }
            path.push(point);
        }
        Some((series, path))
    }

    pub fn kept_simulation(&mut self, design: &Series, at: &Parameters, stream: &mut Stream) -> Series {
        (0..100).find_map(|_| self.simulate(design, at, stream)).expect("these dynamics are stable").0
    }

    /// In the user's units, by state and input.
    pub fn mean_effects(&mut self, series: &Series, weights: &[f64], path: &[Point]) -> Vec<f64> {
        let mut effects = vec![0.0; 6];
        for point in path {
            self.model.evaluate(point, weights, Wanted::Jacobian, &mut self.work);
            for (link, effect) in effects.iter_mut().enumerate() {
                let (state, input) = (link / 3, link % 3);
                let units = series.axes[1 + state].scale / series.axes[input].stretch(point[input]);
                *effect += units * self.work.by_input[state][input] / path.len() as f64;
            }
        }
        effects
    }
}

fn error_variance(noise: &Noise, state: usize, outlier_chance: f64, stream: &mut Stream) -> f64 {
    noise.observation_sd[state].powi(2) + f64::from(stream.uniform() < outlier_chance) * OUTLIER_VARIANCE
}

/// A draw of the first states given their measurements, and its weight: the density of those, but for a constant.
pub fn start(series: &Series, noise: &Noise, outlier_chance: f64, stream: &mut Stream) -> (Point, f64) {
    let (mut point, mut likelihood) = ([0.0; 3], 1.0);
    for k in 0..2 {
        let error = error_variance(noise, k, outlier_chance, stream);
        let (measured, total) = (series.replicates[0].samples[k][0].value, error + START_SD * START_SD);
        point[1 + k] = measured + START_SD * (error / total).sqrt() * stream.normal();
        likelihood /= total.sqrt();
    }
    (point, likelihood)
}

/// The densities, but for a constant, of an error together with its being sound, and with its being an outlier.
pub fn error_densities(error: f64, sd: f64, outlier_chance: f64) -> [f64; 2] {
    [(1.0 - outlier_chance, sd * sd), (outlier_chance, sd * sd + OUTLIER_VARIANCE)]
        .map(|(chance, variance)| chance * (-0.5 * error * error / variance).exp() / variance.sqrt())
}
