//! Where a model's rates are compared with those of the curves.
//!
//! Usually that is at the rows. But at a step the rate has two values, and a pulse between two samples shows at
//! neither. Each *comparison* is then of the mean rates over an interval between samples, by Gauss's rule.

use crate::data::{Replicate, Series, GAUSS_NODES};

/// A smooth covariate is followed in up to this many pieces of a usual interval, and more at its pulses.
const PIECES: f64 = 8.0;

/// A quadrature node: a time, and its weight in one comparison.
#[derive(Debug, Clone, Copy)]
pub struct Node {
    pub replicate: usize,
    pub time: f64,
    /// Its place among the replicate's comparisons.
    pub comparison: usize,
    pub share: f64,
}

/// The covariates whose course the samples miss in some replicate.
pub fn missed_covariates(series: &Series) -> Vec<usize> {
    let is_missed =
        |k: &usize| series.replicates.iter().any(|own| own.covariates[*k].is_missed_by(&own.measured_times()));
    (0..series.replicates[0].covariates.len()).filter(is_missed).collect()
}

pub fn at_rows(series: &Series) -> Vec<Node> {
    let mut nodes = Vec::new();
    for (replicate, own) in series.replicates.iter().enumerate() {
        let node = |(comparison, &time)| Node { replicate, time, comparison, share: 1.0 };
        nodes.extend(own.times.iter().enumerate().map(node));
    }
    nodes
}

pub fn between_samples(series: &Series) -> Vec<Node> {
    let (mut nodes, closest) = (Vec::new(), series.spacing() / PIECES);
    for (replicate, own) in series.replicates.iter().enumerate() {
        let sampled = own.measured_times();
        let cuts = sorted_distinct(
            own.covariates.iter().flat_map(|covariate| covariate.breaks(closest)).chain(own.times.iter().copied()),
        );
        for piece in cuts.windows(2) {
            let (next, length) = (sampled.partition_point(|time| *time <= piece[0]), piece[1] - piece[0]);
            if next > 0 && next < sampled.len() {
                let (comparison, share) = (next - 1, 0.5 * length / (sampled[next] - sampled[next - 1]));
                nodes.extend(GAUSS_NODES.map(|at| Node { replicate, time: piece[0] + at * length, comparison, share }));
            }
        }
    }
    nodes
}

/// The same data, with a row for each node as well.
pub fn with_rows_at(series: &Series, nodes: &[Node]) -> Series {
    let mut finer = series.clone();
    for (index, Replicate { times, samples, .. }) in finer.replicates.iter_mut().enumerate() {
        let added = nodes.iter().filter(|node| node.replicate == index).map(|node| node.time);
        let all = sorted_distinct(added.chain(times.iter().copied()));
        samples.iter_mut().flatten().for_each(|own| own.row = all.partition_point(|time| *time < times[own.row]));
        *times = all;
    }
    finer
}

/// The row of each node, in a series that has one for each.
pub fn rows_in(series: &Series, nodes: &[Node]) -> Vec<usize> {
    let mut rows = Vec::new();
    for same in nodes.chunk_by(|a, b| a.replicate == b.replicate) {
        let (first, times) = (series.rows_of(same[0].replicate).start, &series.replicates[same[0].replicate].times);
        rows.extend(same.iter().map(|node| first + times.partition_point(|time| *time < node.time)));
    }
    rows
}

fn sorted_distinct(times: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut times: Vec<f64> = times.collect();
    times.sort_by(f64::total_cmp);
    times.dedup();
    times
}
