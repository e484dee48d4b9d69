//! A series cut into short steps, with its measurements at their ends.

use crate::estimate::Series;
use crate::models::Axis;
use crate::numerics::stats::range;
use ndarray::Array2;
use std::ops::Range;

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
    /// The series' row at its end, if that is a sampled time.
    pub row: Option<usize>,
    pub measurements: Range<usize>,
}

pub struct Timeline<'a> {
    pub series: &'a Series,
    pub steps: Vec<Step>,
    pub measurements: Vec<Measurement>,
    /// The data joined up, by row and input.
    pub rough: &'a Array2<f64>,
    /// For each state, well above all that was seen. A normal guess at a very uncertain log density
    /// can otherwise land where the dynamics are absurd.
    pub ceilings: Vec<f64>,
}

impl<'a> Timeline<'a> {
    pub fn new(series: &'a Series, rough: &'a Array2<f64>) -> Self {
        let ceiling = |input: usize| match series.axes[input] {
            Axis { logged: true, scale, .. } => range(rough.column(input).iter().copied()).1 + 1.0 / scale,
            _ => f64::INFINITY,
        };
        let ceilings = (1..=series.states()).map(ceiling).collect();
        let (spacing, mut timeline) =
            (series.spacing(), Self { series, steps: Vec::new(), measurements: Vec::new(), rough, ceilings });
        for (index, replicate) in series.replicates.iter().enumerate() {
            let (first_row, mut next) = (series.rows_of(index).start, vec![0; series.states()]);
            let mut breaks: Vec<f64> =
                replicate.drivers.iter().flat_map(|driver| driver.breaks(spacing / 8.0)).collect();
            breaks.sort_by(f64::total_cmp);
            for (row, &time) in replicate.times.iter().enumerate() {
                let mut now = replicate.times[row.saturating_sub(1)];
                let start = timeline.measurements.len();
                let step = |time: f64, length: f64| Step {
                    replicate: index,
                    time,
                    length,
                    row: None,
                    measurements: start..start,
                };
                if row == 0 || time - now > LONGEST_GAP * spacing {
                    timeline.steps.push(step(time, 0.0));
                    now = time;
                }
                let within = &breaks[breaks.partition_point(|moment| *moment <= now)..];
                for &end in within.iter().take_while(|moment| **moment < time).chain([&time]) {
                    let pieces = if end > now {
                        (STEPS_PER_INTERVAL * (end - now) / spacing - 0.2).ceil().max(1.0)
                    } else {
                        0.0
                    };
                    let length = (end - now) / pieces;
                    timeline
                        .steps
                        .extend((0..pieces as usize).rev().map(|left| step(end - left as f64 * length, length)));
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
