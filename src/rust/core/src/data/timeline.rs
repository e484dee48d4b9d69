//! A series cut into short steps, with its measurements at their ends.

use super::{Change, Changed, Event, Replicate, Sample, Series};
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
/// The column of a measurement whose value is the log of the read states' total.
pub const TOTAL: usize = usize::MAX;
/// A sample's reads share an unknown factor, whose log has this sd: so wide that they show only shares.
const READ_FACTOR_SD: f64 = 3.0;

/// The step that leads to `time`. The first of a stretch has no length, and nor has an event.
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
    /// Its place among the replicate's events, if it is one.
    pub event: Option<usize>,
    /// The place among the timeline's of the phase in which it ends.
    pub phase: usize,
}

/// A replicate between two events.
pub struct Phase {
    /// For each state.
    pub absent: Vec<bool>,
    /// The states that the replicate ever has, to which work can be confined; and each state's place among those.
    pub members: Vec<usize>,
    pub places: Vec<usize>,
}

impl Step {
    pub fn is_start(&self) -> bool {
        self.length == 0.0 && self.event.is_none()
    }
}

impl Phase {
    fn new(series: &Series, replicate: &Replicate, absent: Vec<bool>) -> Self {
        // Formulas may read any state.
        let has_all = series.direct_columns == 0 || !replicate.absent.contains(&false);
        let members: Vec<usize> = (0..absent.len()).filter(|state| has_all || !replicate.absent[*state]).collect();
        let places = (0..absent.len()).map(|state| members.partition_point(|member| *member < state)).collect();
        Self { absent, members, places }
    }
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
    pub phases: Vec<Phase>,
    /// Within a step they are in order of entry, and then of column. Reads fall in number, and totals come last.
    pub measurements: Vec<Sample>,
    pub spacing: f64,
    /// By state, about the standardised sd that chance alone gives its usual count; zero if it is not counted.
    pub counting_sds: Vec<f64>,
    /// By state, its standardised response to the factor that a sample's reads share; empty without reads.
    pub read_loadings: Vec<f64>,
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

fn total(row: usize, log: f64) -> Sample {
    Sample { row, column: TOTAL, entry: 0, value: log, limit: None, count: None }
}

/// The commonest species' reads come first, since they show best the factor that all share.
fn in_order(replicate: &Replicate) -> Vec<Sample> {
    let mut samples: Vec<Sample> = replicate.samples.concat();
    let reads = |own: &Sample| own.count.filter(|count| count.depth > 0.0).map_or(0.0, |count| count.number);
    samples.extend(replicate.handling.totals.iter().map(|(row, log)| total(*row, *log)));
    samples.sort_by(|a, b| (a.row, a.entry).cmp(&(b.row, b.entry)).then(reads(b).total_cmp(&reads(a))));
    samples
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
        let mut read_loadings = vec![0.0; if series.protocol.read.is_empty() { 0 } else { series.states() }];
        series.protocol.read.iter().for_each(|k| read_loadings[*k] = READ_FACTOR_SD / series.axes[1 + k].scale);
        let (steps, phases, measurements) = Default::default();
        let mut timeline = Self { series, steps, phases, measurements, spacing, counting_sds, read_loadings };
        let mut first_row = 0;
        for index in replicates {
            timeline.add_replicate(index, first_row, cuts);
            first_row += series.replicates[index].times.len();
        }
        timeline
    }

    fn add_replicate(&mut self, index: usize, first_row: usize, cuts: Cuts) {
        let (series, replicate) = (self.series, &self.series.replicates[index]);
        let (discrete, events) = (series.calendar.discrete, &replicate.handling.events);
        let mut breaks: Vec<f64> =
            replicate.covariates.iter().flat_map(|own| own.breaks(cuts.closest_breaks)).collect();
        breaks.extend(cuts.switches);
        breaks.retain(|_| !discrete);
        breaks.extend(events.iter().map(|event| event.time));
        breaks.sort_by(f64::total_cmp);
        let cuts = if discrete { Cuts { spacing: 1.0, per_interval: 1.0, ..cuts } } else { cuts };
        let mut samples = in_order(replicate).into_iter().peekable();
        for (row, &time) in replicate.times.iter().enumerate() {
            let mut now = replicate.times[row.saturating_sub(1)];
            if row == 0 || time - now > cuts.longest_gap {
                self.phases.push(Phase::new(series, replicate, replicate.absent_at(time)));
                self.add_step(index, (time, 0.0), [0.0; 2], None);
                now = time;
            }
            let within = &breaks[breaks.partition_point(|moment| *moment <= now)..];
            for &end in within.iter().take_while(|moment| **moment < time).chain([&time]) {
                if let Some(event) = events.iter().position(|event| event.time == now && end > now) {
                    self.phases.push(Phase::new(series, replicate, replicate.absent_at(end)));
                    self.add_step(index, (now, 0.0), [0.0; 2], Some(event));
                }
                let wanted = (cuts.per_interval * (end - now) / cuts.spacing - STEP_SLACK).ceil();
                let count = if end > now { wanted.clamp(1.0, MOST_STEPS_IN_GAP) as usize } else { 0 };
                let length = (end - now) / count as f64;
                for left in (0..count).rev() {
                    let shares =
                        if discrete { [0.0, 1.0] } else { [noise_share(left + 1, count), noise_share(left, count)] };
                    self.add_step(index, (end - left as f64 * length, length), shares, None);
                }
                now = end;
            }
            let absent = &self.phases[self.phases.len() - 1].absent;
            let is_of_present = |own: &Sample| match own.column {
                TOTAL => series.protocol.read.iter().any(|state| !absent[*state]),
                column => column >= series.direct_columns || !absent[column],
            };
            let Some(last) = self.steps.last_mut() else { continue };
            let found = std::iter::from_fn(|| samples.next_if(|own| own.row == row)).filter(is_of_present);
            self.measurements.splice(last.measurements.start..last.measurements.start, found);
            (last.row, last.measurements.end) = (Some(first_row + row), self.measurements.len());
        }
    }

    /// Shares are held to their sum at the end of each step, as if it had been measured.
    fn add_step(&mut self, replicate: usize, (time, length): (f64, f64), shares: [f64; 2], event: Option<usize>) {
        let (start, phase) = (self.measurements.len(), self.phases.len() - 1);
        let Series { protocol, .. } = self.series;
        if protocol.relative && event.is_none() && protocol.read.iter().any(|k| !self.phases[phase].absent[*k]) {
            self.measurements.push(total(0, 0.0));
        }
        let (noise_spans, measurements) = (shares.map(|share| share * length), start..self.measurements.len());
        self.steps.push(Step { replicate, time, length, noise_spans, row: None, measurements, event, phase });
    }

    /// The runs of steps that each begin afresh.
    pub fn stretches(&self) -> Vec<Range<usize>> {
        let starts = (0..self.steps.len()).filter(|k| self.steps[*k].is_start());
        let bounds: Vec<usize> = starts.chain([self.steps.len()]).collect();
        bounds.windows(2).map(|ends| ends[0]..ends[1]).collect()
    }

    pub fn event(&self, step: &Step) -> Option<&'a Event> {
        step.event.map(|event| &self.series.replicates[step.replicate].handling.events[event])
    }

    /// What the event at a `step` does to a `state`, if anything.
    pub fn change(&self, step: &Step, state: usize) -> Option<&'a Change> {
        self.event(step)?.change_of(state, self.phases[step.phase - 1].absent[state])
    }

    /// Where that takes the state, from where it was `before`, under these `values` of the protocol.
    pub fn act(&self, step: &Step, values: &[f64], state: usize, before: f64) -> Changed {
        Change::act(self.change(step, state), &self.series.axes[1 + state], values, before)
    }

    /// The place among those values of the size that is estimated there, if any is.
    pub fn size_of(&self, step: &Step, state: usize) -> Option<usize> {
        Some(self.change(step, state)?.estimated?.value)
    }

    #[inline(always)]
    pub fn phase(&self, step: &Step) -> &Phase {
        &self.phases[step.phase]
    }

    /// The first, for a timeline of one.
    #[inline(always)]
    pub fn replicate(&self) -> &'a Replicate {
        &self.series.replicates[self.steps[0].replicate]
    }

    #[inline(always)]
    pub fn absent(&self, step: &Step) -> &[bool] {
        &self.phase(step).absent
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
