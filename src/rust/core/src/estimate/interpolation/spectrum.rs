//! The prior of a sine network: how the amplitudes of its units fall with frequency.
//!
//! A network with very many units is a Gaussian process whose spectrum is that prior. Its evidence
//! has a closed form, so the data can choose both the prior and the noise.

use super::Track;
use crate::numerics::cholesky::Cholesky;
use crate::numerics::elementary::exp;
use crate::numerics::matrix::{dot, Matrix};
use crate::numerics::minimise::nelder_mead;
use crate::numerics::stats::mean;
use crate::numerics::workers::Monitor;
use crate::Result;
use std::f64::consts::PI;

/// Matérn orders: how many times the curve can be differentiated.
pub const ORDERS: [usize; 3] = [1, 2, 7];

/// The evidence is summed over stretches of this many measurements, and over so many at most.
const STRETCH: usize = 100;
const MOST_STRETCHES: usize = 40;

/// Bounds on the log of the noise sd over the signal sd.
const LOG_NOISE: (f64, f64) = (-8.0, 1.5);

#[derive(Debug, Clone)]
pub struct Spectrum {
    order: usize,
    /// The frequency at which amplitudes start to fall.
    corner: f64,
    pub signal_sd: f64,
    pub noise_sd: f64,
    pub log_evidence: f64,
}

/// The Matérn correlation at a distance `d` is `exp(-d)` times this polynomial, highest power first.
fn matern_polynomial(order: usize) -> Vec<f64> {
    let mut terms = vec![1.0];
    for k in 0..order {
        terms.push(terms[k] * (2 * (order - k)) as f64 / ((2 * order - k) * (k + 1)) as f64);
    }
    terms.reverse();
    terms
}

impl Spectrum {
    /// The spectrum of this order that has most evidence.
    pub fn learn(order: usize, tracks: &[&Track], monitor: &Monitor) -> Result<Self> {
        let mut stretches: Vec<(&[f64], &[f64])> = Vec::new();
        for track in tracks {
            let length = track.times.len().div_ceil(track.times.len().div_ceil(STRETCH));
            stretches.extend(track.times.chunks(length).zip(track.values.chunks(length)));
        }
        let stretches: Vec<_> =
            stretches.iter().step_by(stretches.len().div_ceil(MOST_STRETCHES).max(1)).copied().collect();
        let spacing = mean(&tracks.iter().map(|track| track.spacing()).collect::<Vec<_>>());
        let longest =
            tracks.iter().map(|track| track.times[track.times.len() - 1] - track.times[0]).fold(spacing, f64::max);
        // Memory shorter than the spacing cannot be told from noise.
        let log_memory = (0.0, (3.0 * longest / spacing).ln());
        let candidate = |at: &[f64]| {
            let memory = spacing * at[0].clamp(log_memory.0, log_memory.1).exp();
            let noise = at[1].clamp(LOG_NOISE.0, LOG_NOISE.1).exp();
            Self::weigh(order, ((2 * order + 1) as f64).sqrt() / memory, noise, &stretches)
        };
        let cost = |at: &[f64]| if monitor.check().is_ok() { -candidate(at).log_evidence } else { f64::NAN };
        let starts = [0.5, 1.2, 2.0, 3.0].iter().flat_map(|memory| [-5.0, -2.5, -1.0].map(|noise| [*memory, noise]));
        let start =
            starts.map(|at| (cost(&at), at)).min_by(|a, b| a.0.total_cmp(&b.0)).map_or([1.0, -1.0], |best| best.1);
        let (best, _) = nelder_mead(cost, &start, 0.4, 0.005);
        monitor.check()?;
        Ok(candidate(&best))
    }

    /// The evidence for a corner and a ratio of noise to signal, at the best size of signal.
    fn weigh(order: usize, corner: f64, noise: f64, stretches: &[(&[f64], &[f64])]) -> Self {
        let polynomial = matern_polynomial(order);
        let (mut covariance, mut factor) = (Matrix::default(), Cholesky::default());
        let (mut squares, mut log_determinant, mut count) = (0.0, 0.0, 0.0);
        for (times, values) in stretches {
            covariance.reset(times.len(), times.len());
            for (k, start) in times.iter().enumerate() {
                let column = &mut covariance.column_mut(k)[k..];
                column.iter_mut().zip(&times[k..]).for_each(|(cell, time)| *cell = corner * (start - time));
                exp(column);
                for (cell, time) in column.iter_mut().zip(&times[k..]) {
                    let distance = (corner * (time - start)).min(700.0);
                    *cell *= polynomial.iter().fold(0.0, |sum, term| sum * distance + term);
                }
            }
            let mut whitened = values.to_vec();
            if factor.factorise(&covariance, noise * noise) {
                factor.whiten(&mut whitened);
                log_determinant += factor.log_determinant();
            } else {
                log_determinant = f64::INFINITY;
            }
            squares += dot(&whitened, &whitened);
            count += times.len() as f64;
        }
        let signal_sd = (squares / count).sqrt().max(1e-9);
        let log_evidence = -count * signal_sd.ln() - 0.5 * log_determinant;
        Self { order, corner, signal_sd, noise_sd: noise * signal_sd, log_evidence }
    }

    /// Variance per unit of angular frequency; its integral from zero is the signal's variance.
    pub fn density(&self, frequency: f64) -> f64 {
        let area = (1..=self.order).fold(PI / 2.0, |area, k| area * (2 * k - 1) as f64 / (2 * k) as f64);
        let fall = (1.0 + (frequency / self.corner).powi(2)).powi(-1 - self.order as i32);
        self.signal_sd.powi(2) * fall / (area * self.corner)
    }

    /// The highest frequency worth a unit: where the signal is lost in the noise, and never past
    /// the sampling limit, beyond which a unit fits the points and ruins the derivative.
    pub fn highest_frequency(&self, spacing: f64) -> f64 {
        let lost = 0.01 * (self.noise_sd.powi(2) * spacing / PI).min(self.density(0.0));
        let fall = (self.density(0.0) / lost).powf(1.0 / (1 + self.order) as f64);
        (self.corner * (fall - 1.0).sqrt()).min(PI / spacing)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_density_is_the_fourier_transform_of_the_correlation() {
        for order in ORDERS {
            let spectrum = Spectrum { order, corner: 1.7, signal_sd: 1.0, noise_sd: 0.1, log_evidence: 0.0 };
            for lag in [0.0, 0.4, 2.0] {
                let frequencies = (0..200_000).map(|k| 0.002 * (f64::from(k) + 0.5));
                let integral: f64 = frequencies.map(|w| 0.002 * spectrum.density(w) * (w * lag).cos()).sum();
                let polynomial = matern_polynomial(order).iter().fold(0.0, |sum, term| sum * 1.7 * lag + term);
                assert!((integral - polynomial * (-1.7 * lag).exp()).abs() < 1e-6);
            }
        }
    }
}
