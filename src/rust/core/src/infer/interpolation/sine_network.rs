//! One member's curve through one track.
//!
//! A unit is `a sin(ωt) + b cos(ωt)`, which is a sine with an amplitude and a phase but linear in two
//! of its three weights. A track with more detail than the units can hold is cut into overlapping
//! windows with a network each, so that cost grows in proportion to its length.

use super::spectrum::{Effects, Spectrum};
use super::Track;
use crate::numerics::elementary::sin_cos;
use crate::numerics::least_squares::{LeastSquares, Posterior, Residuals, Search};
use crate::numerics::matrix::{add_scaled, Matrix};
use crate::numerics::random::Stream;
use crate::numerics::stats::allot;
use crate::numerics::workers::Monitor;
use crate::Result;
use std::f64::consts::TAU;
use std::ops::Range;

/// Sine units in a network. Their number bounds the cost of a window, and more detail takes more windows.
const UNITS: usize = 30;
/// Each unit's band of frequencies is sampled at this many points.
const SLICES: usize = 8;
/// The share of a window, at each end, that is fitted but left to its neighbour, since a curve is poor at its ends.
const MARGIN: f64 = 0.15;
/// Units a band apart come back into phase after `TAU / band`, so a window is only this share of that time.
const WINDOW_SHARE: f64 = 0.8;
/// A window takes the samples within this share of its length from its middle: over a half, in case of rounding.
const HALF_WINDOW: f64 = 0.501;
/// The prior sd of a frequency about its anchor, in bands. It is about the sd of a uniform draw from one band.
const FREQUENCY_SD: f64 = 0.3;
/// An anchor's slice is drawn from this many equally likely points, which is fine enough for so few slices.
const SLICE_POINTS: usize = 1000;
/// With the frequencies fixed the fit is linear, and one step solves it.
const AMPLITUDE_SEARCH: Search = Search { posterior: Posterior::Gaussian, iterations: 1, tolerance: 0.0 };
/// The search over all weights starts from those amplitudes, so it is short.
const ITERATIONS: usize = 8;
/// It stops at a gain in log posterior that is small beside the differences among members.
const TOLERANCE: f64 = 0.25;

struct Window {
    middle: f64,
    samples: Range<usize>,
    /// The replicate's rows that take their values from this window.
    rows: Range<usize>,
}

/// What all members with one spectrum share for one track.
pub struct Plan {
    pub effects: Option<Effects>,
    noise_sd: f64,
    level_sd: f64,
    band: f64,
    /// For each unit, its amplitudes' prior sd and the distribution of its frequency within its band.
    units: Vec<(f64, [f64; SLICES])>,
    windows: Vec<Window>,
    /// How many weights the data determine in a window, per measurement.
    determined: f64,
}

impl Plan {
    pub fn new(spectrum: &Spectrum, track: &Track, times: &[f64]) -> Self {
        let spacing = track.spacing();
        let band = spectrum.highest_frequency(spacing) / UNITS as f64;
        let density =
            |unit: usize, slice: usize| spectrum.density(band * (unit as f64 + (slice as f64 + 0.5) / SLICES as f64));
        let unit = |unit: usize| {
            let densities: [f64; SLICES] = std::array::from_fn(|slice| density(unit, slice));
            let total: f64 = densities.iter().sum();
            ((total * band / SLICES as f64).sqrt(), densities.map(|density| density / total))
        };
        let noise_density = 2.0 * spectrum.noise_sd.powi(2) * spacing / TAU;
        let total_gain: f64 = (0..UNITS).map(|unit| 1.0 / (1.0 + noise_density / density(unit, SLICES / 2))).sum();
        Self {
            effects: spectrum.effects_on(track),
            noise_sd: spectrum.noise_sd,
            level_sd: spectrum.signal_sd,
            band,
            units: (0..UNITS).map(unit).collect(),
            windows: cut_windows(&track.times, times, WINDOW_SHARE * TAU / band),
            determined: 2.0 * total_gain * band * spacing / TAU,
        }
    }

    /// The value and slope at each of `times`. The member is anchored to its own draw of the
    /// weights and sees the data under its own draw of the noise.
    pub fn draw_curve(
        &self,
        track: &Track,
        times: &[f64],
        stream: &mut Stream,
        solver: &mut LeastSquares,
        monitor: &Monitor,
    ) -> Result<Vec<(f64, f64)>> {
        let targets: Vec<f64> = track.values.iter().map(|value| value + self.noise_sd * stream.normal()).collect();
        let mut curve = Vec::with_capacity(times.len());
        for window in &self.windows {
            let mut network = SineNetwork::new(self, &track.times[window.samples.clone()], window.middle, stream);
            network.targets = &targets[window.samples.clone()];
            let mut weights = [0.0; 1 + 3 * UNITS];
            // The amplitudes come first, since the gradient by the frequencies depends on them.
            solver.minimise(&mut network, &mut weights[..1 + 2 * UNITS], AMPLITUDE_SEARCH, monitor)?;
            let search = Search {
                posterior: self.marginal_posterior(window.samples.len()),
                iterations: ITERATIONS,
                tolerance: TOLERANCE,
            };
            solver.minimise(&mut network, &mut weights, search, monitor)?;
            curve.extend(network.curve(&weights, &times[window.rows.clone()], window.middle));
        }
        Ok(curve)
    }

    /// Gamma priors on both precisions, centred on the spectrum's values and worth as much as the
    /// data. Only weights that the data determine are counted, or the rest would pull the curve
    /// onto its anchor. Anchors and added noise double both sums of squares, hence the 2.
    fn marginal_posterior(&self, samples: usize) -> Posterior {
        let samples = samples.max(1) as f64;
        let determined = self.determined * samples;
        Posterior::Marginal { counts: [2.0 * samples - determined, samples + determined], scale: 2.0 * samples }
    }
}

fn cut_windows(sampled: &[f64], times: &[f64], length: f64) -> Vec<Window> {
    let (first, span) = (times[0], times[times.len() - 1] - times[0]);
    let margin = MARGIN * length;
    let count = ((span - 2.0 * margin) / (length - 2.0 * margin)).ceil().max(1.0);
    let stride = if count > 1.0 { (span - length) / (count - 1.0) } else { length };
    let middle_for = |time: f64| {
        let middle = first + 0.5 * span.min(length);
        middle + stride * ((time - middle) / stride).round().clamp(0.0, count - 1.0)
    };
    let mut start = 0;
    let window = |rows: &[f64]| {
        let middle = middle_for(rows[0]);
        let [from, to] =
            [-HALF_WINDOW, HALF_WINDOW].map(|side| sampled.partition_point(|time| *time < middle + side * length));
        start += rows.len();
        Window { middle, samples: from..to, rows: start - rows.len()..start }
    };
    times.chunk_by(|a, b| middle_for(*a) == middle_for(*b)).map(window).collect()
}

/// Its weights are the level, each unit's two amplitudes, then (if present) the frequencies.
struct SineNetwork<'a> {
    plan: &'a Plan,
    anchors: [f64; 1 + 3 * UNITS],
    times: Vec<f64>,
    targets: &'a [f64],
    sines: Vec<f64>,
    cosines: Vec<f64>,
}

impl<'a> SineNetwork<'a> {
    fn new(plan: &'a Plan, times: &[f64], middle: f64, stream: &mut Stream) -> Self {
        let anchors = std::array::from_fn(|k| match k.checked_sub(1 + 2 * UNITS) {
            None => stream.normal(),
            Some(unit) => {
                let slice = allot(&plan.units[unit].1, stream.below(SLICE_POINTS), SLICE_POINTS);
                unit as f64 + (slice as f64 + stream.uniform()) / SLICES as f64
            }
        });
        let times = times.iter().map(|time| time - middle).collect();
        Self { plan, anchors, times, targets: &[], sines: Vec::new(), cosines: Vec::new() }
    }

    fn level(&self, weights: &[f64]) -> f64 {
        self.plan.level_sd * (self.anchors[0] + weights[0])
    }

    /// Fills the unit's sines and cosines, and returns their amplitudes, its frequency, and the
    /// frequency's derivative by its weight.
    fn evaluate_unit(&mut self, unit: usize, weights: &[f64]) -> [f64; 4] {
        let [sine, cosine] =
            [1, 2].map(|k| self.plan.units[unit].0 * (self.anchors[2 * unit + k] + weights[2 * unit + k]));
        let at = 1 + 2 * UNITS + unit;
        let bands = self.anchors[at] + FREQUENCY_SD * weights.get(at).unwrap_or(&0.0);
        let frequency = self.plan.band * bands.min(UNITS as f64);
        self.sines.clear();
        self.sines.extend(self.times.iter().map(|time| frequency * time));
        self.cosines.resize(self.times.len(), 0.0);
        sin_cos(&mut self.sines, &mut self.cosines);
        [sine, cosine, frequency, if bands < UNITS as f64 { FREQUENCY_SD * self.plan.band } else { 0.0 }]
    }

    fn curve(mut self, weights: &[f64], times: &[f64], middle: f64) -> impl Iterator<Item = (f64, f64)> {
        self.times = times.iter().map(|time| time - middle).collect();
        let (mut values, mut slopes) = (vec![self.level(weights); times.len()], vec![0.0; times.len()]);
        for unit in 0..UNITS {
            let [sine, cosine, frequency, _] = self.evaluate_unit(unit, weights);
            add_scaled(&mut values, sine, &self.sines);
            add_scaled(&mut values, cosine, &self.cosines);
            add_scaled(&mut slopes, frequency * sine, &self.cosines);
            add_scaled(&mut slopes, -frequency * cosine, &self.sines);
        }
        values.into_iter().zip(slopes)
    }
}

impl Residuals for SineNetwork<'_> {
    fn count(&self) -> usize {
        self.times.len()
    }

    fn evaluate(&mut self, weights: &[f64], residuals: &mut [f64], mut jacobian: Option<&mut Matrix>) {
        let precision = 1.0 / self.plan.noise_sd;
        residuals.fill(precision * self.level(weights));
        add_scaled(residuals, -precision, self.targets);
        for unit in 0..UNITS {
            let [sine, cosine, _, by_weight] = self.evaluate_unit(unit, weights);
            add_scaled(residuals, precision * sine, &self.sines);
            add_scaled(residuals, precision * cosine, &self.cosines);
            let Some(jacobian) = jacobian.as_deref_mut() else { continue };
            add_scaled(jacobian.column_mut(1 + 2 * unit), precision * self.plan.units[unit].0, &self.sines);
            add_scaled(jacobian.column_mut(2 + 2 * unit), precision * self.plan.units[unit].0, &self.cosines);
            if weights.len() > 1 + 2 * UNITS {
                let cells = jacobian.column_mut(1 + 2 * UNITS + unit).iter_mut().zip(&self.times);
                for ((cell, time), (sin, cos)) in cells.zip(self.sines.iter().zip(&self.cosines)) {
                    *cell = precision * by_weight * time * (sine * cos - cosine * sin);
                }
            }
        }
        if let Some(jacobian) = jacobian {
            jacobian.column_mut(0).fill(precision * self.plan.level_sd);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::least_squares::tests::assert_exact_jacobian;

    #[test]
    fn the_jacobian_is_exact() {
        let mut stream = Stream::new(13);
        let times: Vec<f64> = (0..23).map(|k| f64::from(k) + 0.5 * stream.uniform()).collect();
        let values = times.iter().map(|time| (0.6 * time).sin() + 0.2 * stream.normal()).collect();
        let track = Track { times, values, level: 0.0, exposures: Vec::new() };
        let plan = Plan::new(&Spectrum::learn(2, &[&track], &Monitor::default()).unwrap(), &track, &track.times);
        let mut network = SineNetwork::new(&plan, &track.times, 11.0, &mut stream);
        network.targets = &track.values;
        assert_exact_jacobian(&mut network, &stream.normals(1 + 3 * UNITS), 1e-6);
    }

    #[test]
    fn windows_serve_every_row_once_and_hold_its_neighbours() {
        let mut stream = Stream::new(14);
        for _ in 0..100 {
            let mut times: Vec<f64> = (0..2 + stream.below(200)).map(|_| 100.0 * stream.uniform().powi(3)).collect();
            times.sort_by(f64::total_cmp);
            let windows = cut_windows(&times, &times, 1.0 + 120.0 * stream.uniform());
            assert!(windows.iter().flat_map(|window| window.rows.clone()).eq(0..times.len()));
            assert!(windows.iter().all(|w| w.samples.start <= w.rows.start && w.rows.end <= w.samples.end));
        }
    }
}
