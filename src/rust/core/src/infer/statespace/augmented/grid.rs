//! The timeline laid out as columns, with a cell for each step. A path has the states at the steps' ends, its *nodes*.

use super::super::posterior::Posterior;
use crate::data::{Axis, Change, Cuts, Outline, Sample, Timeline, TOTAL};
use crate::dynamics::Source;
use crate::numerics::pack::WIDTH;
use crate::numerics::stats::{mean, quantile, variance};
use crate::observe::Counted;
use std::ops::Range;

/// The fewest and the most steps in a sampling interval. Three are enough while a state keeps half of a disturbance
/// until the next sample; with faster dynamics they make the intervals too narrow.
const STEPS: (f64, f64) = (3.0, 8.0);
const AMPLE_MEMORY: f64 = 0.5;
/// A measurement is suspect if it lies this many times the median distance from the middle of its neighbours, which
/// is three sds of a normal.
const SUSPECT_DISTANCE: f64 = 4.5;
/// No time passes in an event, but a driver's values need a density, so this share of a step is taken to.
const LEAST_GAP: f64 = 0.02;

pub struct Reading {
    pub node: usize,
    pub measurement: Sample,
    pub counted: Option<Counted>,
    /// Whether it is worth trying as an outlier often.
    pub suspect: bool,
}

/// What belongs to one state.
pub struct Track {
    pub axis: Axis,
    /// Of each step; zero at the start of a stretch, at an event, and where the species is absent.
    pub lengths: Vec<f64>,
    /// Their roots; and their reciprocals, or zero.
    pub root_lengths: Vec<f64>,
    pub per_length: Vec<f64>,
    /// How many have a length.
    pub steps: f64,
    /// Whether each node is unknown.
    pub free: Vec<bool>,
    /// The unknown nodes that start a stretch.
    pub starts: Vec<usize>,
    /// The unknown nodes that end an event, each with what that does to the state.
    pub events: Vec<(usize, Option<Change>)>,
    pub readings: Vec<Reading>,
    /// Whether they are all reads.
    pub is_read: bool,
    /// Each number above zero that was counted, and how often.
    tallies: Vec<(Counted, f64)>,
    /// The measurements joined up.
    pub rough: Vec<f64>,
}

pub struct Grid {
    /// Steps without length fill the columns up to whole packs.
    pub size: usize,
    pub tracks: Vec<Track>,
    /// For each track, the first whose steps have the same lengths. Reading those in its place keeps them in cache.
    pub alike: Vec<usize>,
    /// The steps under each set of weights.
    pub groups: Vec<Range<usize>>,
    /// The node and the log of each measured total.
    pub totals: Vec<(usize, f64)>,
    /// The node of each row.
    pub rows: Vec<usize>,
    /// For each node, the first row that is not before it, and how far it is on the way there.
    pub between: Vec<(usize, f64)>,
    /// Whether a step is a generation, and the usual length of one.
    pub discrete: bool,
    pub step: f64,
    /// For each step: the time from the middle of the one before to its own, which is infinite at the start of a
    /// stretch; and the node whose states move a driver between the two.
    pub gaps: Vec<f64>,
    pub cue_nodes: Vec<usize>,
    pub sources: Vec<Source>,
    /// For each input but the states, its value in the middle of each step, or at the start of a generation.
    pub known: Vec<(usize, Vec<f64>)>,
}

impl Grid {
    pub fn new(posterior: &Posterior) -> Self {
        let (series, outline) = (posterior.timeline.series, &posterior.outline);
        let cuts = Cuts { per_interval: steps_per_interval(posterior), ..Cuts::noisy(posterior.timeline.spacing) };
        let timeline = &Timeline::of(series, 0..series.replicates.len(), cuts);
        let (steps, states) = (&timeline.steps, series.states());
        let size = steps.len().next_multiple_of(WIDTH);
        let rows: Vec<usize> = (0..steps.len()).filter(|node| steps[*node].row.is_some()).collect();
        let before = |replicate: usize| steps.partition_point(|step| step.replicate < replicate);
        let span = |group: usize| before(group)..if group + 1 == posterior.groups { size } else { before(group + 1) };
        let (discrete, length) = (series.calendar.discrete, |k: usize| steps.get(k).map_or(0.0, |step| step.length));
        let lag = if discrete { 1.0 } else { 0.5 };
        let step = if discrete { 1.0 } else { cuts.spacing / cuts.per_interval };
        let is_event = |k: usize| steps.get(k).is_some_and(|step| step.event.is_some());
        let back = |node: usize| node - usize::from(length(node) > 0.0 || is_event(node));
        let gap = |k: usize| match (is_event(k), length(k) > 0.0) {
            // A driver takes the step of a generation in the event that begins it.
            (true, _) if discrete => 1.0,
            (true, _) => (0.5 * length(k - 1)).max(LEAST_GAP * step),
            (_, true) if discrete && is_event(k - 1) => LEAST_GAP,
            (_, true) => lag * length(k) + (1.0 - lag) * length(k - 1),
            _ => f64::INFINITY,
        };
        let totals = steps.iter().enumerate().flat_map(|(node, step)| {
            let own = timeline.measurements[step.measurements.clone()].iter().filter(|own| own.column == TOTAL);
            own.map(move |own| (node, own.value))
        });
        let between = |node: usize| {
            let node = node.min(steps.len() - 1);
            let next = rows.partition_point(|row| *row < node);
            let (before, after) = (steps[rows[next.saturating_sub(1)]].time, steps[rows[next]].time);
            (next, if rows[next] == node { 1.0 } else { (steps[node].time - before) / (after - before) })
        };
        let between: Vec<(usize, f64)> = (0..size).map(between).collect();
        let known = |input: usize| {
            let value = |node: usize| {
                let step = &steps[node.min(steps.len() - 1)];
                let (time, covariates) = (step.time - lag * step.length, &series.replicates[step.replicate].covariates);
                input.checked_sub(1 + states).map_or(time, |k| covariates[k].at(time).0)
            };
            (input, (0..size).map(value).collect())
        };
        let track = |state: usize| {
            let mut track = Track::new(timeline, outline, state, &rows, &between);
            track.follow_events(&posterior.protocol.first, &rows);
            track
        };
        let features = posterior.library.model.sources.iter().zip(&outline.ceilings);
        let tracks: Vec<Track> = (0..states).map(track).collect();
        let alike = |state: usize| (0..state).find(|k| tracks[*k].lengths == tracks[state].lengths).unwrap_or(state);
        Self {
            size,
            alike: (0..states).map(alike).collect(),
            tracks,
            totals: totals.collect(),
            groups: (0..posterior.groups).map(span).collect(),
            sources: features.map(|(feature, ceiling)| Source::new(*feature, *ceiling)).collect(),
            known: (1 + states..series.inputs()).chain([0]).map(known).collect(),
            rows,
            between,
            discrete,
            step,
            gaps: (0..size).map(gap).collect(),
            cue_nodes: (0..size).map(|k| if discrete { back(back(k)) } else { back(k) }).collect(),
        }
    }

    /// Those of a state's track.
    pub fn lengths(&self, state: usize) -> &[f64] {
        &self.tracks[self.alike[state]].lengths
    }

    /// Those of one `replicate` under partial pooling, or all.
    pub fn steps_of(&self, replicate: Option<usize>) -> Range<usize> {
        replicate.map_or(0..self.size, |only| self.groups[only].clone())
    }
}

/// By the state whose samples are least like the ones before, since that may be the fastest. The error of counts,
/// or a shared one, makes them unlike too, and is left out by comparing two lags. Small counts cannot show it.
fn steps_per_interval(posterior: &Posterior) -> f64 {
    let memory = |state: usize| {
        let column = posterior.outline.points.column(1 + state).to_vec();
        let correlation = |lag: usize| {
            let jumps: Vec<f64> = column.windows(1 + lag).map(|run| (run[lag] - run[0]).powi(2)).collect();
            1.0 - 0.5 * mean(&jumps) / variance(&column)
        };
        let is_noisy = posterior.shared.is_some() || posterior.timeline.series.is_counted(state);
        let decay = correlation(2) / (correlation(1).abs() + (column.len() as f64).sqrt().recip());
        correlation(1).max(if is_noisy { decay } else { f64::NEG_INFINITY })
    };
    let mut memories: Vec<f64> =
        (0..posterior.states()).filter(|state| !posterior.has_small_counts(*state)).map(memory).collect();
    let mut least = memories.iter().copied().fold(AMPLE_MEMORY, f64::min);
    if posterior.is_large && least < AMPLE_MEMORY {
        // The least of many that are alike is so much too low by chance.
        let by_chance = (2.0 * (memories.len() as f64).ln() / posterior.outline.points.nrows() as f64).sqrt();
        least = (least + by_chance).min(quantile(&mut memories, 0.5)).min(AMPLE_MEMORY);
    }
    (STEPS.0 * AMPLE_MEMORY / least.max(f64::EPSILON)).floor().min(STEPS.1)
}

impl Reading {
    /// A count's own distribution has a long tail, and a value below detection is not known.
    pub fn may_be_outlier(&self) -> bool {
        self.counted.is_none() && self.measurement.limit.is_none()
    }
}

impl Track {
    fn new(timeline: &Timeline, outline: &Outline, state: usize, rows: &[usize], between: &[(usize, f64)]) -> Self {
        let (steps, size, axis) = (&timeline.steps, between.len(), &timeline.series.axes[1 + state]);
        let is_free = |node: usize| steps.get(node).is_some_and(|step| !timeline.absent(step)[state]);
        let free: Vec<bool> = (0..size).map(is_free).collect();
        let lengths: Vec<f64> = (0..size).map(|node| if free[node] { steps[node].length } else { 0.0 }).collect();
        let rough = |(node, &(next, share)): (usize, &(usize, f64))| {
            let [before, after] =
                [next.saturating_sub(1), next].map(|row| outline.state(timeline, &steps[rows[row]], state));
            match steps.get(node) {
                Some(step) if !free[node] => outline.state(timeline, step, state),
                _ => (1.0 - share) * before + share * after,
            }
        };
        let events = (0..steps.len()).filter(|node| free[*node] && steps[*node].event.is_some());
        let mut readings = Vec::new();
        for &node in rows {
            let own = timeline.measurements[steps[node].measurements.clone()].iter().filter(|own| own.column == state);
            readings.extend(own.map(|&measurement| {
                let counted = measurement.count.map(|count| Counted::new(count, axis));
                Reading { node, measurement, counted, suspect: false }
            }));
        }
        mark_suspects(&mut readings);
        let mut counts: Vec<Counted> =
            readings.iter().filter_map(|own| own.counted).filter(|own| own.number > 0.0 && !own.is_read()).collect();
        counts.sort_by(|a, b| a.number.total_cmp(&b.number));
        Self {
            tallies: counts.chunk_by(|a, b| a.number == b.number).map(|same| (same[0], same.len() as f64)).collect(),
            steps: lengths.iter().filter(|length| **length > 0.0).count() as f64,
            root_lengths: lengths.iter().map(|length| length.sqrt()).collect(),
            per_length: lengths.iter().map(|length| if *length > 0.0 { length.recip() } else { 0.0 }).collect(),
            starts: (0..size).filter(|node| free[*node] && steps[*node].is_start()).collect(),
            events: events.map(|node| (node, timeline.change(&steps[node], state).copied())).collect(),
            rough: between.iter().enumerate().map(rough).collect(),
            axis: *axis,
            is_read: readings.iter().all(|own| own.counted.is_some_and(|own| own.is_read())),
            lengths,
            free,
            readings,
        }
    }

    /// The part of its counts' log likelihood that depends only on the observation error.
    pub fn log_coefficient(&self, observation_sd: f64) -> f64 {
        self.tallies.iter().map(|(counted, times)| times * counted.log_coefficient(observation_sd)).sum()
    }
}

fn mark_suspects(readings: &mut [Reading]) {
    let value = |k: usize| readings[k.min(readings.len() - 1)].measurement.value;
    let distance = |k: usize| (value(k) - 0.5 * (value(k.saturating_sub(1)) + value(k + 1))).abs();
    let distances: Vec<f64> = (0..readings.len()).map(distance).collect();
    if !distances.is_empty() {
        let usual = quantile(&mut distances.clone(), 0.5);
        readings
            .iter_mut()
            .zip(distances)
            .for_each(|(own, distance)| own.suspect = distance > SUSPECT_DISTANCE * usual);
    }
}
