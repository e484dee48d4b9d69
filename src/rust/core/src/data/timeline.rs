//! A series cut into short steps, with its measurements at their ends.

use super::{Replicate, Sample, Series};
use crate::numerics::stats::mean;
use std::ops::Range;

/// With two, the noise of an interval is summed by Simpson's rule.
const STEPS_PER_INTERVAL: f64 = 2.0;
/// An interval may exceed a whole number of steps by this share of one, so that slightly uneven times add none.
const STEP_SLACK: f64 = 0.2;
/// Bounds the memory and time that one very long gap can take.
const MOST_STEPS_IN_GAP: f64 = 2000.0;
/// After a gap of this many sampling intervals, unknown states start afresh.
const LONGEST_GAP: f64 = 60.0;
/// A smooth covariate that is known far more often than the samples cuts an interval into at most so many parts.
const MOST_BREAKS_PER_INTERVAL: f64 = 8.0;
/// Beside either end of a step the rates are taken this share of it inside, so that a jump falls outside.
pub const INSIDE: f64 = 1e-9;

/// The step that leads to `time`. The first of a stretch has no length.
#[derive(Debug, Clone)]
pub struct Step {
    pub replicate: usize,
    pub time: f64,
    pub length: f64,
    /// The spans of time whose environmental noise is added before it, and after it.
    pub noise_spans: [f64; 2],
    /// Where it ends at a sampled time: the place of that among all the timeline's.
    pub row: Option<usize>,
    pub measurements: Range<usize>,
}

/// Where to cut, beside the sampled times and the jumps of covariates.
#[derive(Debug, Clone, Copy)]
pub struct Cuts<'a> {
    /// The usual sampling interval, and the steps in one.
    pub spacing: f64,
    pub per_interval: f64,
    /// The known values of a smooth covariate are cut at if they are this far apart.
    pub closest_breaks: f64,
    /// A gap longer than this begins a new stretch.
    pub longest_gap: f64,
    /// Times at which the model's rates jump.
    pub switches: &'a [f64],
}

impl Cuts<'_> {
    /// For states under environmental noise.
    pub fn noisy(spacing: f64) -> Self {
        let (closest_breaks, longest_gap) = (spacing / MOST_BREAKS_PER_INTERVAL, LONGEST_GAP * spacing);
        Self { spacing, per_interval: STEPS_PER_INTERVAL, closest_breaks, longest_gap, switches: &[] }
    }

    /// For a solver that chooses its own steps.
    pub fn fewest(spacing: f64) -> Self {
        Self { spacing, per_interval: 0.0, closest_breaks: 0.0, longest_gap: f64::INFINITY, switches: &[] }
    }
}

pub struct Timeline<'a> {
    pub series: &'a Series,
    pub steps: Vec<Step>,
    /// Within a step they are in order of entry, and then of column.
    pub measurements: Vec<Sample>,
    pub spacing: f64,
    /// By state, about the standardised sd that chance alone gives its usual count; zero if it is not counted.
    pub counting_sds: Vec<f64>,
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
    /// Of all replicates, under environmental noise.
    pub fn new(series: &'a Series) -> Self {
        Self::of(series, 0..series.replicates.len(), Cuts::noisy(series.spacing()))
    }

    pub fn of(series: &'a Series, replicates: Range<usize>, cuts: Cuts) -> Self {
        let counting_sd = |state: usize| {
            let counts: Vec<f64> = series.counts(state).map(|own| own.number).collect();
            if counts.is_empty() {
                return 0.0;
            }
            (1.0 + mean(&counts)).sqrt().recip() / series.axes[1 + state].scale
        };
        let (spacing, counting_sds) = (cuts.spacing, (0..series.states()).map(counting_sd).collect());
        let mut timeline = Self { series, steps: Vec::new(), measurements: Vec::new(), spacing, counting_sds };
        let mut first_row = 0;
        for index in replicates {
            timeline.add_replicate(index, first_row, cuts);
            first_row += series.replicates[index].times.len();
        }
        timeline
    }

    fn add_replicate(&mut self, index: usize, first_row: usize, cuts: Cuts) {
        let (series, replicate) = (self.series, &self.series.replicates[index]);
        let mut breaks: Vec<f64> =
            replicate.covariates.iter().flat_map(|own| own.breaks(cuts.closest_breaks)).collect();
        breaks.extend(cuts.switches);
        breaks.sort_by(f64::total_cmp);
        let discrete = series.calendar.discrete;
        let cuts = if discrete { Cuts { spacing: 1.0, per_interval: 1.0, ..cuts } } else { cuts };
        breaks.retain(|_| !discrete);
        let is_of_absent = |own: &Sample| own.column < series.direct_columns && replicate.absent[own.column];
        let mut samples: Vec<Sample> = replicate.samples.concat();
        samples.retain(|own| !is_of_absent(own));
        samples.sort_by_key(|own| (own.row, own.entry));
        let mut samples = samples.into_iter().peekable();
        for (row, &time) in replicate.times.iter().enumerate() {
            let (mut now, start) = (replicate.times[row.saturating_sub(1)], self.measurements.len());
            let step = |time: f64, length: f64, shares: [f64; 2]| Step {
                replicate: index,
                time,
                length,
                noise_spans: shares.map(|share| share * length),
                row: None,
                measurements: start..start,
            };
            if row == 0 || time - now > cuts.longest_gap {
                self.steps.push(step(time, 0.0, [0.0; 2]));
                now = time;
            }
            let within = &breaks[breaks.partition_point(|moment| *moment <= now)..];
            for &end in within.iter().take_while(|moment| **moment < time).chain([&time]) {
                let wanted = (cuts.per_interval * (end - now) / cuts.spacing - STEP_SLACK).ceil();
                let count = if end > now { wanted.clamp(1.0, MOST_STEPS_IN_GAP) as usize } else { 0 };
                let length = (end - now) / count as f64;
                let shares = |left: usize| match discrete {
                    true => [0.0, 1.0],
                    false => [noise_share(left + 1, count), noise_share(left, count)],
                };
                self.steps.extend((0..count).rev().map(|left| step(end - left as f64 * length, length, shares(left))));
                now = end;
            }
            self.measurements.extend(std::iter::from_fn(|| samples.next_if(|own| own.row == row)));
            if let Some(last) = self.steps.last_mut() {
                (last.row, last.measurements) = (Some(first_row + row), start..self.measurements.len());
            }
        }
    }

    /// The first, for a timeline of one.
    #[inline(always)]
    pub fn replicate(&self) -> &'a Replicate {
        &self.series.replicates[self.steps[0].replicate]
    }

    #[inline(always)]
    pub fn absent(&self, step: &Step) -> &[bool] {
        &self.series.replicates[step.replicate].absent
    }

    /// The measurements at the end of a step, in runs that share an entry, each with the point of that entry.
    #[inline(always)]
    pub fn entries(&self, step: &Step) -> impl Iterator<Item = (&[f64], &[Sample])> {
        let entries = &self.series.replicates[step.replicate].entries;
        let runs = self.measurements[step.measurements.clone()].chunk_by(|a, b| a.entry == b.entry);
        runs.map(|run| (&entries[run[0].entry][..], run))
    }

    /// `time`, kept just inside a step that has a length.
    #[inline]
    pub fn inside(&self, time: f64, step: usize) -> f64 {
        let (from, to) = (self.steps[step - 1].time, self.steps[step].time);
        time.max(from + INSIDE * (to - from)).min(to - INSIDE * (to - from))
    }
}
