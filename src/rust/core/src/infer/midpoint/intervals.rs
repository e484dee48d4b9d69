//! The data of the midpoint regression, in the user's units.

use crate::data::{Covariate, Paths, Series, ABSENT_LOG_DENSITY};
use crate::numerics::stats::mean;
use ndarray::{Array2, Axis};

/// The time between two successive samples.
#[derive(Debug, Clone)]
pub struct Interval {
    pub length: f64,
    /// By input: 1 in the place of time, then the mean of the two ends. NaN if either is missing.
    /// A covariate that is known in between has its mean over the interval.
    pub middle: Vec<f64>,
    /// By species: the difference of densities over the length.
    pub change: Vec<f64>,
}

/// `points` is one replicate's, by row and input.
pub fn between_rows(points: &Array2<f64>, species: usize) -> impl Iterator<Item = Interval> + '_ {
    (1..points.nrows()).map(move |row| {
        let (from, to) = (points.row(row - 1), points.row(row));
        let (length, mut middle) = (to[0] - from[0], (0.5 * (&from + &to)).to_vec());
        middle[0] = 1.0;
        Interval { length, middle, change: (1..=species).map(|k| (to[k] - from[k]) / length).collect() }
    })
}

/// Measurements at one time are averaged. Those below detection are zeros.
pub fn of_series(series: &Series) -> Vec<Interval> {
    let (species, mut intervals) = (series.states(), Vec::new());
    for replicate in &series.replicates {
        let mut points = Array2::from_elem((replicate.times.len(), series.inputs()), f64::NAN);
        let covariate = |k: usize, time: f64| series.axes[1 + species + k].restore(replicate.covariates[k].at(time).0);
        for (row, time) in replicate.times.iter().enumerate() {
            points[(row, 0)] = *time;
            (0..replicate.covariates.len()).for_each(|k| points[(row, 1 + species + k)] = covariate(k, *time));
        }
        for (state, samples) in replicate.samples.iter().enumerate() {
            for same in samples.chunk_by(|a, b| a.row == b.row) {
                let densities = same.iter().map(|sample| match sample.limit {
                    Some(_) => 0.0,
                    _ => series.axes[1 + state].restore(sample.value),
                });
                points[(same[0].row, 1 + state)] = mean(&densities.collect::<Vec<_>>());
            }
            if replicate.absent[state] {
                points.column_mut(1 + state).fill(0.0);
            }
        }
        // A row that only says when a step was taken is not a missing sample.
        let stepped = replicate.covariates.iter().filter(|covariate| covariate.is_stepped());
        let (jumps, measured): (Vec<f64>, _) =
            (stepped.flat_map(|own| own.breaks(0.0)).collect(), replicate.measured());
        let rows: Vec<usize> =
            (0..measured.len()).filter(|row| measured[*row] || !jumps.contains(&replicate.times[*row])).collect();
        let points = points.select(Axis(0), &rows);
        for (mut interval, ends) in between_rows(&points, species).zip(rows.windows(2)) {
            let (from, to) = (replicate.times[ends[0]], replicate.times[ends[1]]);
            for (input, covariate) in (1 + species..).zip(&replicate.covariates) {
                if covariate.is_stepped() || !covariate.known_between(from, to).is_empty() {
                    interval.middle[input] = covariate.mean(from, to, |_, value| series.axes[input].restore(value));
                }
            }
            intervals.push(interval);
        }
    }
    intervals
}

/// The covariates that change abruptly inside an interval. Densities do so too, and the mean of their two ends is then
/// not their mean over it.
pub fn abrupt_covariates(series: &Series) -> Vec<usize> {
    let is_abrupt = |covariate: &Covariate, sampled: &[f64]| {
        let breaks = covariate.breaks(0.0);
        let is_inside = |ends: &[f64]| {
            breaks.get(breaks.partition_point(|time| *time <= ends[0])).is_some_and(|time| *time < ends[1])
        };
        covariate.is_missed_by(sampled) && sampled.windows(2).any(is_inside)
    };
    let anywhere =
        |k: &usize| series.replicates.iter().any(|own| is_abrupt(&own.covariates[*k], &own.measured_times()));
    (0..series.replicates[0].covariates.len()).filter(anywhere).collect()
}

/// The measurements joined up, with the slopes between their neighbours: this estimator's only states.
pub fn measured_paths(series: &Series) -> Paths {
    let (mut paths, rough) = (Paths::known_parts(series, 1), series.rough_points());
    for (index, replicate) in series.replicates.iter().enumerate() {
        let rows = series.rows_of(index);
        for (row, input) in rows.clone().flat_map(|row| (1..=series.states()).map(move |input| (row, input))) {
            let (before, after) = (row.max(rows.start + 1) - 1, (row + 1).min(rows.end - 1));
            if replicate.absent[input - 1] {
                paths.points[(0, row, input)] = ABSENT_LOG_DENSITY / series.axes[input].scale;
                continue;
            }
            paths.points[(0, row, input)] = rough[(row, input)];
            if after > before {
                paths.slopes[(0, row, input)] =
                    (rough[(after, input)] - rough[(before, input)]) / (rough[(after, 0)] - rough[(before, 0)]);
            }
        }
    }
    paths
}
