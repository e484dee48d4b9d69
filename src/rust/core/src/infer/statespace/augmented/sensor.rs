//! What one state's readings say of its path.

use super::grid::{Grid, Reading};
use crate::infer::filter::Noise;
use crate::numerics::pack::{Pack, WIDTH};
use crate::numerics::pooled::Column;
use crate::numerics::simd::kernel;
use crate::observe::{censored, Counted, OUTLIER_VARIANCE};

/// A value this many sds under a detection limit is as good as sure to be missed.
const FAR_BELOW: f64 = 7.0;

#[derive(Clone, Copy)]
pub struct Sensor<'a> {
    pub state: usize,
    pub readings: &'a [Reading],
    pub observation_sd: f64,
    /// The state's loading on the shared error, and the values of that by node, if there are any.
    shared: (f64, &'a [f64]),
    /// Whether all the readings are reads, and the clumping of those.
    is_read: bool,
    clumping: f64,
    /// For each reading, and their log odds.
    pub outliers: &'a [bool],
    log_odds: f64,
}

impl<'a> Sensor<'a> {
    pub fn new(
        grid: &'a Grid,
        state: usize,
        noise: &Noise,
        shared: &'a [f64],
        outliers: &'a [bool],
        log_odds: f64,
    ) -> Self {
        let (readings, observation_sd) = (&grid.tracks[state].readings, noise.observation_sd[state]);
        let shared = (noise.shared_error.get(state).copied().unwrap_or(0.0), shared);
        let is_read = grid.tracks[state].is_read;
        Self { state, readings, observation_sd, shared, is_read, clumping: noise.clumping(), outliers, log_odds }
    }

    /// What a reading at this node measures.
    #[inline(always)]
    pub fn location(&self, path: &[f64], node: usize) -> f64 {
        path[node] + self.shared.1.get(node).map_or(0.0, |value| self.shared.0 * value)
    }

    /// Of a sound measurement, and of an outlier.
    fn precisions(&self) -> [f64; 2] {
        [0.0, OUTLIER_VARIANCE].map(|further| (self.observation_sd.powi(2) + further).recip())
    }

    /// Their log densities without error, with the odds on them.
    fn heights(&self) -> [f64; 2] {
        let [sound, wild] = self.precisions();
        [0.5 * sound.ln(), 0.5 * wild.ln() + self.log_odds]
    }

    /// The log chance of missing a species so far under the limit, and its slope.
    fn undetected(&self, headroom: f64) -> (f64, f64) {
        if headroom > FAR_BELOW * self.observation_sd {
            return (0.0, 0.0);
        }
        let evidence = censored(headroom, self.observation_sd.powi(2));
        (evidence.log_density, evidence.score)
    }

    /// Adds each reading's log likelihood at its node, but for the track's `log_coefficient`.
    pub fn add_logs(&self, path: &[f64], logs: &mut [f64]) {
        if self.is_read {
            let [found, _] = of_reads(self, path, false);
            return self.readings.iter().zip(&found).for_each(|(own, log)| logs[own.node] += log);
        }
        let (precisions, heights) = (self.precisions(), self.heights());
        for (Reading { node, measurement, counted, .. }, &outlier) in self.readings.iter().zip(self.outliers) {
            let (at, kind) = (self.location(path, *node), usize::from(outlier));
            logs[*node] += match (counted, measurement.limit) {
                (Some(counted), _) => counted.with_clumping(self.clumping).log_likelihood(at, self.observation_sd),
                (_, Some(limit)) => self.undetected(limit - at).0,
                _ => heights[kind] - 0.5 * precisions[kind] * (measurement.value - at).powi(2),
            };
        }
    }

    /// Calls `add` with each reading's node, the slope of its log likelihood, and about minus the curvature.
    #[inline(always)]
    pub fn each_slope(&self, path: &[f64], mut add: impl FnMut(usize, f64, f64)) {
        if self.is_read {
            let [slopes, curvatures] = of_reads(self, path, true);
            return self.readings.iter().enumerate().for_each(|(k, own)| add(own.node, slopes[k], curvatures[k]));
        }
        let precisions = self.precisions();
        for (Reading { node, measurement, counted, .. }, &outlier) in self.readings.iter().zip(self.outliers) {
            let (at, precision) = (self.location(path, *node), precisions[usize::from(outlier)]);
            let (slope, curvature) = match (counted, measurement.limit) {
                (Some(counted), _) => counted.with_clumping(self.clumping).slopes(at, self.observation_sd),
                // The limit is a wall, so moves should be about as long as the way to it.
                (_, Some(limit)) => {
                    let reach = self.observation_sd.powi(2) + (limit - at).max(0.0).powi(2);
                    (self.undetected(limit - at).1, reach.recip())
                }
                _ => (precision * (measurement.value - at), precision),
            };
            add(*node, slope, curvature);
        }
    }

    /// For each reading, the odds against its being an outlier.
    pub fn odds_against_outliers<'b>(&'b self, path: &'b [f64]) -> impl Iterator<Item = f64> + 'b {
        let ([sound, wild], heights) = (self.precisions(), self.heights());
        self.readings.iter().map(move |reading| {
            let error = reading.measurement.value - self.location(path, reading.node);
            let odds = || (heights[0] - heights[1] - 0.5 * (sound - wild) * error * error).exp();
            if reading.may_be_outlier() {
                odds()
            } else {
                f64::INFINITY
            }
        })
    }
}

kernel! {
    /// By reading, the log likelihoods; or else their `slopes` and curvatures. Reads are costly, so they go in packs.
    fn of_reads<'a, 'b>(simd, sensor: &'a Sensor<'b>, path: &'a [f64], slopes: bool) -> [Column; 2] {
        let mut found = [(); 2].map(|()| Column::zeros(sensor.readings.len().next_multiple_of(WIDTH)));
        for (pack, some) in sensor.readings.chunks(WIDTH).enumerate() {
            let Some(first) = some[0].counted else { continue };
            let (mut counted, mut states) = ([first; WIDTH], Pack::ZERO);
            for (lane, own) in some.iter().enumerate() {
                counted[lane] = own.counted.unwrap_or(first).with_clumping(sensor.clumping);
                states.0[lane] = sensor.location(path, own.node);
            }
            let own = match slopes {
                true => Counted::of_reads::<S, true>(simd, &counted, states, sensor.observation_sd),
                false => Counted::of_reads::<S, false>(simd, &counted, states, sensor.observation_sd),
            };
            (0..2).for_each(|k| found[k][pack * WIDTH..][..WIDTH].copy_from_slice(&own[k].0));
        }
        found
    }
}
