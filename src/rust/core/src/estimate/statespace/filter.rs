//! The Kalman filter and smoother on the linearised steps, one measurement at a time.
//!
//! Covariances do not depend on the measured values, so they have passes of their own. The backward
//! passes are de Jong's, which invert nothing and so allow noise of any smallness.

use super::linear::LinearStep;
use super::timeline::{Step, Timeline};
use crate::numerics::matrix::{add_scaled, add_times, dot, transpose_times, Matrix};
use crate::numerics::random::Stream;
use serde::{Deserialize, Serialize};

/// The prior sd of a standardised state at the start of a stretch, about the nearest measurement.
const START_SD: f64 = 1.5;

/// For each state.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Noise {
    pub diffusion: Vec<f64>,
    pub observation_sd: Vec<f64>,
    /// For each measurement.
    pub outlying: Vec<bool>,
}

/// An outlier has this much further standardised variance.
pub const OUTLIER_VARIANCE: f64 = 2.0;

impl Noise {
    /// The variance that a state gains in each half of a step, or has at the start of a stretch.
    #[inline]
    pub fn dose(&self, length: f64, state: usize) -> f64 {
        if length == 0.0 {
            START_SD * START_SD
        } else {
            0.5 * length * self.diffusion[state].powi(2)
        }
    }

    pub fn variance(&self, measurement: usize, state: usize) -> f64 {
        self.observation_sd[state].powi(2) + if self.outlying[measurement] { OUTLIER_VARIANCE } else { 0.0 }
    }
}

#[derive(Clone, Copy)]
pub struct System<'a> {
    pub timeline: &'a Timeline<'a>,
    pub linear: &'a [LinearStep],
    pub noise: &'a Noise,
}

impl System<'_> {
    #[inline]
    fn dose(&self, step: &Step, state: usize) -> f64 {
        if self.timeline.absent(step)[state] {
            0.0
        } else {
            self.noise.dose(step.length, state)
        }
    }

    fn states(&self) -> usize {
        self.noise.diffusion.len()
    }
}

/// The forward pass of the covariances.
#[derive(Debug, Clone, Default)]
pub struct Gains {
    /// For each step, the transition times the covariance after its first dose of noise.
    carried: Vec<Matrix>,
    /// A column for each measurement.
    pub gains: Matrix,
    /// Of each measurement given those before it.
    pub variances: Vec<f64>,
    covariance: Matrix,
}

impl Gains {
    pub fn update(&mut self, system: System) {
        let (states, timeline) = (system.states(), system.timeline);
        self.carried.resize(timeline.steps.len(), Matrix::default());
        self.gains.reset(states, timeline.measurements.len());
        self.variances.clear();
        for ((step, linear), carried) in timeline.steps.iter().zip(system.linear).zip(&mut self.carried) {
            if step.length > 0.0 {
                (0..states).for_each(|k| self.covariance[(k, k)] += system.dose(step, k));
                carried.product_transposed_from(&linear.transition, &self.covariance);
                self.covariance.product_transposed_from(carried, &linear.transition);
            } else {
                self.covariance.reset(states, states);
            }
            (0..states).for_each(|k| self.covariance[(k, k)] += system.dose(step, k));
            for index in step.measurements.clone() {
                let (state, gain) = (timeline.measurements[index].state, self.gains.column_mut(index));
                let variance = self.covariance[(state, state)].max(0.0) + system.noise.variance(index, state);
                for (k, cell) in gain.iter_mut().enumerate() {
                    *cell = 0.5 * (self.covariance[(k, state)] + self.covariance[(state, k)]) / variance;
                }
                self.covariance.add_outer(-variance, gain);
                self.variances.push(variance);
            }
        }
    }

    pub fn log_likelihood(&self, innovations: &[f64]) -> f64 {
        -0.5 * innovations
            .iter()
            .zip(&self.variances)
            .map(|(error, variance)| error * error / variance + variance.ln())
            .sum::<f64>()
    }

    /// Each measurement less its prediction. `pushes` adds to the states in the two halves of each step.
    pub fn innovations(&self, system: System, values: &[f64], pushes: Option<&[Matrix; 2]>) -> Vec<f64> {
        let (mut mean, mut gap) = (vec![0.0; system.states()], vec![0.0; system.states()]);
        let mut innovations = Vec::with_capacity(values.len());
        for (index, step) in system.timeline.steps.iter().enumerate() {
            advance(system, index, &mut mean, &mut gap, pushes);
            for k in step.measurements.clone() {
                let innovation = values[k] - mean[system.timeline.measurements[k].state];
                mean.iter_mut().zip(self.gains.column(k)).for_each(|(mean, gain)| *mean += gain * innovation);
                innovations.push(innovation);
            }
        }
        innovations
    }

    /// The log likelihood's slope by a push in the second half of each step, a column each.
    /// `revise(measurement, score, slope)` may alter both as the pass goes by.
    pub fn slopes(
        &self,
        system: System,
        innovations: &[f64],
        mut revise: impl FnMut(usize, &mut f64, &mut [f64]),
    ) -> Matrix {
        let mut slopes = Matrix::zeros(system.states(), system.linear.len());
        let mut slope = vec![0.0; system.states()];
        for (index, step) in system.timeline.steps.iter().enumerate().rev() {
            for k in step.measurements.clone().rev() {
                let mut score = innovations[k] / self.variances[k]
                    - self.gains.column(k).iter().zip(&slope).map(|(a, b)| a * b).sum::<f64>();
                revise(k, &mut score, &mut slope);
                slope[system.timeline.measurements[k].state] += score;
            }
            slopes.column_mut(index).copy_from_slice(&slope);
            if step.length > 0.0 {
                transpose_times(&mut slope, &system.linear[index].transition, slopes.column(index));
            } else {
                slope.fill(0.0);
            }
        }
        slopes
    }

    /// The most probable states given the values: after the first dose of noise in each step, and at its end.
    pub fn smooth(&self, system: System, values: &[f64], mut pushes: [Matrix; 2]) -> [Matrix; 2] {
        let slopes = self.slopes(system, &self.innovations(system, values, Some(&pushes)), |_, _, _| {});
        let (mut mean, mut gap) = (vec![0.0; system.states()], vec![0.0; system.states()]);
        let mut path = no_pushes(system);
        for (index, step) in system.timeline.steps.iter().enumerate() {
            if step.length > 0.0 {
                transpose_times(&mut gap, &system.linear[index].transition, slopes.column(index));
            }
            for k in 0..mean.len() {
                pushes[0][(k, index)] += system.dose(step, k) * gap[k];
                pushes[1][(k, index)] += system.dose(step, k) * slopes[(k, index)];
                path[0][(k, index)] = mean[k] + pushes[0][(k, index)];
            }
            advance(system, index, &mut mean, &mut gap, Some(&pushes));
            path[1].column_mut(index).copy_from_slice(&mean);
        }
        path
    }

    /// A draw of the states at the end of each step: the smoothing of data and noise that were shaken.
    pub fn draw_states(&self, system: System, values: &[f64], stream: &mut Stream) -> Matrix {
        let steps = &system.timeline.steps;
        let pushes = [0, 1].map(|_| {
            Matrix::from_fn(system.states(), steps.len(), |k, step| {
                system.dose(&steps[step], k).sqrt() * stream.normal()
            })
        });
        let shaken = system.timeline.measurements.iter().enumerate();
        let shaken: Vec<f64> =
            shaken.map(|(k, own)| values[k] + system.noise.variance(k, own.state).sqrt() * stream.normal()).collect();
        let [_, ends] = self.smooth(system, &shaken, pushes);
        ends
    }
}

pub fn no_pushes(system: System) -> [Matrix; 2] {
    [0, 1].map(|_| Matrix::zeros(system.states(), system.linear.len()))
}

#[inline]
fn advance(system: System, index: usize, mean: &mut [f64], gap: &mut [f64], pushes: Option<&[Matrix; 2]>) {
    let (step, linear) = (&system.timeline.steps[index], &system.linear[index]);
    let push = |half: usize, k: usize| pushes.map_or(0.0, |pushes| pushes[half][(k, index)]);
    if step.length == 0.0 {
        (0..mean.len()).for_each(|k| mean[k] = system.timeline.rough_state(step, k) + push(1, k));
        return;
    }
    for k in 0..mean.len() {
        (gap[k], mean[k]) = (mean[k] + push(0, k) - linear.from[k], linear.to[k] + push(1, k));
    }
    add_times(mean, &linear.transition, gap);
}

/// The backward pass of the covariances.
#[derive(Debug, Default)]
pub struct Hindsight {
    /// For each step, minus the log likelihood's slope by the Jacobian over it: cell (j, i) for the effect of j on i.
    pub leverage: Vec<Matrix>,
    /// For each measurement, its precision given all others, and how the slope after it falls as it rises.
    precisions: Vec<f64>,
    feedback: Matrix,
}

impl Hindsight {
    pub fn update(&mut self, system: System, forward: &Gains) {
        let (states, timeline) = (system.states(), system.timeline);
        self.leverage.resize(timeline.steps.len(), Matrix::default());
        self.precisions.resize(timeline.measurements.len(), 0.0);
        self.feedback.reset(states, timeline.measurements.len());
        let mut information = Matrix::zeros(states, states);
        let [mut halfway, mut turned, mut spare, mut other] = [(); 4].map(|()| Matrix::default());
        for (index, step) in timeline.steps.iter().enumerate().rev() {
            for k in step.measurements.clone().rev() {
                let (state, gain, feedback) =
                    (timeline.measurements[k].state, forward.gains.column(k), self.feedback.column_mut(k));
                add_times(feedback, &information, gain);
                self.precisions[k] = 1.0 / forward.variances[k] + dot(gain, feedback).max(0.0);
                for (j, value) in feedback.iter().enumerate() {
                    information[(j, state)] -= value;
                    information[(state, j)] -= value;
                }
                information[(state, state)] += self.precisions[k];
            }
            if step.length == 0.0 {
                information.reset(states, states);
                continue;
            }
            // With half = E, carried = E E P and information = N: leverage is length * E (E E P)' N E.
            let linear = &system.linear[index];
            turned.transpose_from(&linear.half);
            halfway.product_transposed_from(&turned, &information);
            spare.product_transposed_from(&linear.half, &forward.carried[index]);
            self.leverage[index].product_transposed_from(&spare, &halfway);
            self.leverage[index].scale(step.length);
            other.transpose_from(&linear.transition);
            spare.product_transposed_from(&other, &information);
            information.product_transposed_from(&spare, &other);
        }
    }

    /// For each measurement, its error and the variance of its state as the other measurements predict it.
    pub fn left_out(&self, system: System, forward: &Gains, values: &[f64]) -> Vec<(f64, f64)> {
        let mut found = vec![(0.0, 0.0); values.len()];
        forward.slopes(system, &forward.innovations(system, values, None), |k, score, _| {
            let own = system.noise.variance(k, system.timeline.measurements[k].state);
            found[k] = (*score / self.precisions[k], (1.0 / self.precisions[k] - own).max(0.0));
        });
        found
    }

    /// Draws each value that is below detection given all other values, last to first (de Jong's scan sampler).
    pub fn redraw_censored(&self, system: System, forward: &Gains, values: &mut [f64], stream: &mut Stream) {
        forward.slopes(system, &forward.innovations(system, values, None), |k, score, slope| {
            let Some(limit) = system.timeline.measurements[k].limit else { return };
            let (centre, sd) = (values[k] - *score / self.precisions[k], self.precisions[k].sqrt().recip());
            let change = centre + sd * stream.normal_below((limit - centre) / sd) - values[k];
            if change.is_finite() {
                values[k] += change;
                *score += self.precisions[k] * change;
                add_scaled(slope, -change, self.feedback.column(k));
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimate::Series;
    use crate::numerics::stats::{mean, variance};
    use nalgebra::{DMatrix, DVector};

    /// Two coupled states at five times, against the joint normal distribution written out in full.
    #[test]
    fn the_filter_and_smoother_equal_dense_algebra() {
        let mut stream = Stream::new(20);
        let mut series = Series::of_columns(&[0.0, 1.0, 2.0, 3.0, 4.0], &[stream.normals(5), stream.normals(5)], false);
        series.replicates[0].samples[1].remove(0);
        let rough = series.rough_points();
        let timeline = Timeline::new(&series, &rough);
        let step = DMatrix::from_row_slice(2, 2, &[0.8, -0.3, 0.4, 0.9]);
        let transition = Matrix::from_fn(2, 2, |i, j| step[(i, j)]);
        let one = LinearStep {
            from: vec![0.0; 2],
            to: vec![0.0; 2],
            half: transition.clone(),
            transition,
            ..LinearStep::default()
        };
        let (linear, count) = (vec![one; timeline.steps.len()], timeline.measurements.len());
        let noise = Noise { diffusion: vec![0.3, 0.6], observation_sd: vec![0.2, 0.5], outlying: vec![false; count] };
        let system = System { timeline: &timeline, linear: &linear, noise: &noise };

        // Each measured state as its mean plus loadings on independent standard normals.
        let (mut loadings, mut centre) =
            (DMatrix::zeros(2, 4 * linear.len()), DVector::from_fn(2, |k, _| rough[(0, 1 + k)]));
        let (mut measured, mut centres) = (DMatrix::zeros(count, 4 * linear.len()), DVector::zeros(count));
        for (index, own) in timeline.steps.iter().enumerate() {
            if index > 0 {
                (0..2).for_each(|k| loadings[(k, 4 * index + k)] = system.dose(own, k).sqrt());
                (loadings, centre) = (&step * loadings, &step * centre);
            }
            (0..2).for_each(|k| loadings[(k, 4 * index + 2 + k)] = system.dose(own, k).sqrt());
            for k in own.measurements.clone() {
                measured.set_row(k, &loadings.row(timeline.measurements[k].state));
                centres[k] = centre[timeline.measurements[k].state];
            }
        }
        let signal = &measured * measured.transpose();
        let errors = DVector::from_fn(count, |k, _| noise.variance(k, timeline.measurements[k].state));
        let precision = (&signal + DMatrix::from_diagonal(&errors)).try_inverse().unwrap();
        let values: Vec<f64> = timeline.measurements.iter().map(|own| own.value).collect();
        let gap = DVector::from_column_slice(&values) - &centres;

        let (mut gains, mut hindsight) = (Gains::default(), Hindsight::default());
        gains.update(system);
        let expected = 0.5 * (precision.determinant().ln() - gap.dot(&(&precision * &gap)));
        assert!((gains.log_likelihood(&gains.innovations(system, &values, None)) - expected).abs() < 1e-10);
        hindsight.update(system, &gains);
        for (k, (error, _)) in hindsight.left_out(system, &gains, &values).iter().enumerate() {
            assert!((error - (&precision * &gap)[k] / precision[(k, k)]).abs() < 1e-10);
        }
        let (expected, spread) = (centres + &signal * &precision * gap, &signal - &signal * &precision * &signal);
        let draws: Vec<f64> = (0..4000).map(|_| gains.draw_states(system, &values, &mut stream)[(0, 2)]).collect();
        assert!((mean(&draws) - expected[1]).abs() < 0.01 && (variance(&draws) / spread[(1, 1)] - 1.0).abs() < 0.08);
    }
}
