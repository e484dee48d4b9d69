//! A series cut into short steps, with its measurements at their ends.

use crate::data::{Axis, Series};
use crate::numerics::stats::range;
use ndarray::Array2;
use std::ops::Range;

/// With two, the noise of an interval is summed by Simpson's rule.
const STEPS_PER_INTERVAL: f64 = 2.0;
/// After a gap of this many sampling intervals the states start afresh.
const LONGEST_GAP: f64 = 60.0;

#[derive(Debug, Clone, Copy)]
pub struct Measurement {
    pub state: usize,
    pub value: f64,
    /// What the value is known only to lie below.
    pub limit: Option<f64>,
}

/// The step that leads to `time`. The first of a stretch has no length, and its states are unknown.
#[derive(Debug, Clone)]
pub struct Step {
    pub replicate: usize,
    pub time: f64,
    pub length: f64,
    /// The spans of time whose environmental noise is added before it, and after it.
    pub noise_spans: [f64; 2],
    /// The series' row at its end, if that is a sampled time.
    pub row: Option<usize>,
    pub measurements: Range<usize>,
}

pub struct Timeline<'a> {
    pub series: &'a Series,
    pub steps: Vec<Step>,
    pub measurements: Vec<Measurement>,
    /// The data joined up, by row and input.
    pub rough: Array2<f64>,
    pub spacing: f64,
    /// For each input, well above all that was seen. A normal guess at a very uncertain log density
    /// can otherwise land where the dynamics are absurd.
    pub ceilings: Vec<f64>,
}

/// The share of a step's noise that enters on one side of a `boundary` among `count` even steps. These are the
/// weights of the trapezoid rule, Simpson's two rules, and Gregory's.
fn noise_share(boundary: usize, count: usize) -> f64 {
    let outermost = [1.0 / 2.0, 1.0 / 3.0, 3.0 / 8.0, 5.0 / 12.0][count.min(4) - 1];
    if boundary == 0 || boundary == count {
        return outermost;
    }
    0.5 + 0.5 * (0.5 - outermost) * (f64::from(boundary == 1) + f64::from(boundary + 1 == count))
}

impl<'a> Timeline<'a> {
    pub fn new(series: &'a Series) -> Self {
        Self::with_steps(series, STEPS_PER_INTERVAL)
    }

    /// With so many steps in a usual sampling interval.
    pub fn with_steps(series: &'a Series, per_interval: f64) -> Self {
        let (rough, spacing) = (series.rough_points(), series.spacing());
        let ceiling = |input: usize| match series.axes[input] {
            Axis { logged: true, scale, .. } if input <= series.states() => {
                range(rough.column(input).iter().copied()).1 + 1.0 / scale
            }
            _ => f64::INFINITY,
        };
        let ceilings = (0..series.inputs()).map(ceiling).collect();
        let mut timeline = Self { series, steps: Vec::new(), measurements: Vec::new(), rough, spacing, ceilings };
        for (index, replicate) in series.replicates.iter().enumerate() {
            let (first_row, mut next) = (series.rows_of(index).start, vec![0; series.states()]);
            let mut breaks: Vec<f64> =
                replicate.covariates.iter().flat_map(|covariate| covariate.breaks(spacing / 8.0)).collect();
            breaks.sort_by(f64::total_cmp);
            for (row, &time) in replicate.times.iter().enumerate() {
                let mut now = replicate.times[row.saturating_sub(1)];
                let start = timeline.measurements.len();
                let step = |time: f64, length: f64, shares: [f64; 2]| Step {
                    replicate: index,
                    time,
                    length,
                    noise_spans: shares.map(|share| share * length),
                    row: None,
                    measurements: start..start,
                };
                if row == 0 || time - now > LONGEST_GAP * spacing {
                    timeline.steps.push(step(time, 0.0, [0.0; 2]));
                    now = time;
                }
                let within = &breaks[breaks.partition_point(|moment| *moment <= now)..];
                for &end in within.iter().take_while(|moment| **moment < time).chain([&time]) {
                    let pieces =
                        if end > now { (per_interval * (end - now) / spacing - 0.2).ceil().max(1.0) } else { 0.0 };
                    let length = (end - now) / pieces;
                    let count = pieces as usize;
                    let shares = |left: usize| [noise_share(left + 1, count), noise_share(left, count)];
                    let steps = (0..count).rev().map(|left| step(end - left as f64 * length, length, shares(left)));
                    timeline.steps.extend(steps);
                    now = end;
                }
                for (state, samples) in
                    replicate.samples.iter().enumerate().filter(|(state, _)| !replicate.absent[*state])
                {
                    for sample in samples[next[state]..].iter().take_while(|sample| sample.row == row) {
                        timeline.measurements.push(Measurement { state, value: sample.value, limit: sample.limit });
                        next[state] += 1;
                    }
                }
                if let Some(last) = timeline.steps.last_mut() {
                    (last.row, last.measurements) = (Some(first_row + row), start..timeline.measurements.len());
                }
            }
        }
        timeline
    }

    #[inline(always)]
    pub fn absent(&self, step: &Step) -> &[bool] {
        &self.series.replicates[step.replicate].absent
    }

    /// The rough states at a sampled time, with absent species at a vanishing density.
    pub fn rough_state(&self, step: &Step, state: usize) -> f64 {
        if self.absent(step)[state] {
            -30.0 / self.series.axes[1 + state].scale
        } else {
            step.row.map_or(0.0, |row| self.rough[(row, 1 + state)])
        }
    }
}
