//! The prior of a sine network: how the amplitudes of its units fall with frequency.
//!
//! A network with very many units is a Gaussian process whose spectrum is that prior. Its evidence
//! has a closed form, so the data can choose both the prior and the noise.

use super::Track;
use crate::numerics::cholesky::Cholesky;
use crate::numerics::elementary::exp;
use crate::numerics::matrix::{dot, Matrix};
use crate::numerics::minimise::nelder_mead;
use crate::numerics::random::Stream;
use crate::numerics::stats::mean;
use crate::numerics::workers::Monitor;
use crate::Result;
use std::f64::consts::PI;
use std::ops::Range;

/// Matérn orders: how many times the curve can be differentiated.
pub const ORDERS: [usize; 3] = [1, 2, 7];

/// The evidence is summed over stretches of this many measurements, and over so many at most: each costs its length
/// cubed.
const STRETCH: usize = 100;
const MOST_STRETCHES: usize = 40;

/// The least mean of a standardised covariate over an interval that counts as a change of exposure.
const LEAST_CHANGE: f64 = 1e-3;

/// Bounds on the log of the noise sd over the signal sd. The lower keeps the covariance positive definite.
const LOG_NOISE: (f64, f64) = (-8.0, 1.5);
/// The correlation length is at most this many times the longest series, beyond which the data cannot tell lengths
/// apart.
const MOST_MEMORY: f64 = 3.0;
/// The evidence can have several peaks, so the search starts from the best of a grid: of the log of the correlation
/// length over the spacing, and of the log of the noise over the signal.
const START_LOG_MEMORIES: [f64; 4] = [0.5, 1.2, 2.0, 3.0];
const START_LOG_NOISES: [f64; 3] = [-5.0, -2.5, -1.0];
/// The edge of the first simplex, which is shorter than a step of that grid.
const SIMPLEX_STEP: f64 = 0.4;
/// Differences in log evidence this small do not change how members are shared among the orders.
const EVIDENCE_TOLERANCE: f64 = 0.005;
/// Keeps the logarithm finite for a constant series.
const LEAST_SIGNAL_SD: f64 = 1e-9;
/// `exp` stops falling just beyond this distance, so the polynomial must stop growing.
const MOST_DISTANCE: f64 = 700.0;
/// No unit is given to frequencies at which the signal's spectrum is below this share of the noise's.
const LEAST_SIGNAL_TO_NOISE: f64 = 0.01;

#[derive(Debug, Clone)]
pub struct Spectrum {
    order: usize,
    /// The frequency at which amplitudes start to fall.
    corner: f64,
    pub signal_sd: f64,
    pub noise_sd: f64,
    pub log_evidence: f64,
    /// The prior precision of each exposure's effect, in units of the signal's.
    effect_precisions: Vec<f64>,
}

/// The normal posterior of the exposures' effects on one track.
pub struct Effects {
    mean: Vec<f64>,
    /// In units of the signal's.
    precision: Cholesky,
    signal_sd: f64,
}

impl Effects {
    pub fn draw(&self, stream: &mut Stream) -> Vec<f64> {
        let mut errors = stream.normals(self.mean.len());
        self.precision.solve_transposed(&mut errors);
        self.mean.iter().zip(errors).map(|(mean, error)| mean + self.signal_sd * error).collect()
    }
}

fn stretches_of(track: &Track) -> impl Iterator<Item = (&Track, Range<usize>)> {
    let count = track.times.len();
    let length = count.div_ceil(count.div_ceil(STRETCH));
    (0..count).step_by(length).map(move |start| (track, start..count.min(start + length)))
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

/// The prior precision of each exposure's effect, in units of the signal's. It is wide: a usual change of exposure
/// between two measurements may move a state by the whole sd of its curve.
fn effect_precisions(tracks: &[&Track]) -> Vec<f64> {
    let precision = |k: usize| {
        let changes = tracks.iter().flat_map(|track| track.exposures[k].windows(2).map(|ends| ends[1] - ends[0]));
        let square = mean(&changes.map(|change| change * change).collect::<Vec<_>>());
        // An exposure that never changes from one measurement to the next says nothing, and must not be magnified.
        square.max((LEAST_CHANGE * tracks[0].spacing()).powi(2))
    };
    (0..tracks.first().map_or(0, |track| track.exposures.len())).map(precision).collect()
}

impl Spectrum {
    /// The spectrum of this order that has most evidence.
    pub fn learn(order: usize, tracks: &[&Track], monitor: &Monitor) -> Result<Self> {
        let stretches: Vec<_> = tracks.iter().flat_map(|track| stretches_of(track)).collect();
        let stretches: Vec<_> =
            stretches.iter().step_by(stretches.len().div_ceil(MOST_STRETCHES).max(1)).cloned().collect();
        let precisions = effect_precisions(tracks);
        let spacing = mean(&tracks.iter().map(|track| track.spacing()).collect::<Vec<_>>());
        let longest =
            tracks.iter().map(|track| track.times[track.times.len() - 1] - track.times[0]).fold(spacing, f64::max);
        // A correlation length shorter than the spacing cannot be told from noise.
        let log_memory = (0.0, (MOST_MEMORY * longest / spacing).ln());
        let candidate = |at: &[f64]| {
            let memory = spacing * at[0].clamp(log_memory.0, log_memory.1).exp();
            let noise = at[1].clamp(LOG_NOISE.0, LOG_NOISE.1).exp();
            Self::with_evidence(order, ((2 * order + 1) as f64).sqrt() / memory, noise, &stretches, &precisions)
        };
        let cost = |at: &[f64]| if monitor.check().is_ok() { -candidate(at).log_evidence } else { f64::NAN };
        let starts = START_LOG_MEMORIES.iter().flat_map(|memory| START_LOG_NOISES.map(|noise| [*memory, noise]));
        let start =
            starts.map(|at| (cost(&at), at)).min_by(|a, b| a.0.total_cmp(&b.0)).expect("the grid is not empty").1;
        let (best, _) = nelder_mead(cost, &start, SIMPLEX_STEP, EVIDENCE_TOLERANCE);
        monitor.check()?;
        Ok(candidate(&best))
    }

    /// The evidence for a corner and a ratio of noise to signal, at the best size of signal, with the effects of
    /// the exposures integrated out.
    fn with_evidence(
        order: usize,
        corner: f64,
        noise: f64,
        stretches: &[(&Track, Range<usize>)],
        prior: &[f64],
    ) -> Self {
        let effect_precisions = prior.to_vec();
        let unit = Self { order, corner, signal_sd: 1.0, noise_sd: noise, log_evidence: 0.0, effect_precisions };
        let (mut squares, mut log_determinant, mut count, mut work) = (0.0, 0.0, 0.0, Default::default());
        for (track, within) in stretches {
            let (mut precision, mut right_side) = unit.effect_prior();
            let [own_squares, own_log_determinant] =
                unit.add_stretch(track, within.clone(), (&mut precision, &mut right_side), &mut work);
            let (explained, occam_penalty) = Cholesky::of(&precision).map_or((0.0, f64::INFINITY), |factor| {
                factor.whiten(&mut right_side);
                (dot(&right_side, &right_side), factor.log_determinant())
            });
            squares += (own_squares - explained).max(0.0);
            log_determinant += own_log_determinant + occam_penalty;
            count += within.len() as f64;
        }
        let signal_sd = (squares / count).sqrt().max(LEAST_SIGNAL_SD);
        let log_evidence = -count * signal_sd.ln() - 0.5 * log_determinant;
        Self { signal_sd, noise_sd: noise * signal_sd, log_evidence, ..unit }
    }

    /// The normal equations of the exposures' effects, before any data.
    fn effect_prior(&self) -> (Matrix, Vec<f64>) {
        let count = self.effect_precisions.len();
        (Matrix::from_fn(count, count, |i, j| if i == j { self.effect_precisions[i] } else { 0.0 }), vec![0.0; count])
    }

    /// Adds a stretch to those equations. Gives its whitened sum of squares and the log determinant of its covariance,
    /// for a signal of sd 1.
    fn add_stretch(
        &self,
        track: &Track,
        within: Range<usize>,
        (precision, right_side): (&mut Matrix, &mut [f64]),
        (covariance, factor): &mut (Matrix, Cholesky),
    ) -> [f64; 2] {
        let (polynomial, times) = (matern_polynomial(self.order), &track.times[within.clone()]);
        covariance.reset(times.len(), times.len());
        for (k, start) in times.iter().enumerate() {
            let column = &mut covariance.column_mut(k)[k..];
            column.iter_mut().zip(&times[k..]).for_each(|(cell, time)| *cell = self.corner * (start - time));
            exp(column);
            for (cell, time) in column.iter_mut().zip(&times[k..]) {
                let distance = (self.corner * (time - start)).min(MOST_DISTANCE);
                *cell *= polynomial.iter().fold(0.0, |sum, term| sum * distance + term);
            }
        }
        if !factor.factorise(covariance, (self.noise_sd / self.signal_sd).powi(2)) {
            return [0.0, f64::INFINITY];
        }
        let whitened = |all: &Vec<f64>| {
            let mut part = all[within.clone()].to_vec();
            factor.whiten(&mut part);
            part
        };
        let (values, exposures): (_, Vec<_>) =
            (whitened(&track.values), track.exposures.iter().map(whitened).collect());
        for (k, own) in exposures.iter().enumerate() {
            right_side[k] += dot(own, &values);
            exposures.iter().enumerate().for_each(|(j, other)| precision[(k, j)] += dot(own, other));
        }
        [dot(&values, &values), factor.log_determinant()]
    }

    /// Each track has its own, since replicates need not respond alike. `None` without exposures.
    pub fn effects_on(&self, track: &Track) -> Option<Effects> {
        self.effect_precisions.first()?;
        let ((mut precision, mut right_side), mut work) = (self.effect_prior(), Default::default());
        for (_, within) in stretches_of(track) {
            self.add_stretch(track, within, (&mut precision, &mut right_side), &mut work);
        }
        let precision = Cholesky::of(&precision)?;
        precision.solve(&mut right_side);
        Some(Effects { mean: right_side, precision, signal_sd: self.signal_sd })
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
        let threshold = LEAST_SIGNAL_TO_NOISE * (self.noise_sd.powi(2) * spacing / PI).min(self.density(0.0));
        let fall = (self.density(0.0) / threshold).powf(1.0 / (1 + self.order) as f64);
        (self.corner * (fall - 1.0).sqrt()).min(PI / spacing)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_density_is_the_fourier_transform_of_the_correlation() {
        for order in ORDERS {
            let spectrum = Spectrum {
                order,
                corner: 1.7,
                signal_sd: 1.0,
                noise_sd: 0.1,
                log_evidence: 0.0,
                effect_precisions: vec![],
            };
            for lag in [0.0, 0.4, 2.0] {
                let frequencies = (0..200_000).map(|k| 0.002 * (f64::from(k) + 0.5));
                let integral: f64 = frequencies.map(|w| 0.002 * spectrum.density(w) * (w * lag).cos()).sum();
                let polynomial = matern_polynomial(order).iter().fold(0.0, |sum, term| sum * 1.7 * lag + term);
                assert!((integral - polynomial * (-1.7 * lag).exp()).abs() < 1e-6);
            }
        }
    }
}
