//! What the measured totals say of the paths of the states that were read.

use super::super::posterior::Posterior;
use super::grid::Grid;
use crate::data::Axis;
use crate::numerics::pooled::Column;

/// The totals, beside the sums of the states at their nodes.
pub struct Totals<'a> {
    /// The node and the log of each.
    pub measured: &'a [(usize, f64)],
    pub sums: Column,
    pub precision: f64,
}

impl<'a> Totals<'a> {
    /// `path` gives that of each state, and `values` are the protocol's.
    pub fn new<'b>(posterior: &Posterior, grid: &'a Grid, values: &[f64], path: impl Fn(usize) -> &'b [f64]) -> Self {
        let protocol = &posterior.timeline.series.protocol;
        let precision = if grid.totals.is_empty() { 0.0 } else { protocol.total_variance(values).recip() };
        let mut totals = Self { measured: &grid.totals, sums: Column::zeros(grid.totals.len()), precision };
        protocol.read.iter().for_each(|state| totals.add(&grid.tracks[*state].axis, path(*state), 1.0));
        totals
    }

    /// Adds a state's densities to the sums, or with a `sign` of minus one takes them out.
    pub fn add(&mut self, axis: &Axis, path: &[f64], sign: f64) {
        for (sum, (node, _)) in self.sums.iter_mut().zip(self.measured) {
            *sum = (*sum + sign * axis.restore(path[*node])).max(0.0);
        }
    }

    /// The node of each, and its log less that of the sum.
    pub fn errors(&self) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.measured.iter().zip(&self.sums).map(|((node, log), sum)| (*node, log - sum.ln()))
    }

    /// With a further state in the sums: the node of each, its error, and the slope of the sum's log by that state.
    pub fn errors_with<'b>(&'b self, axis: &'b Axis, path: &'b [f64]) -> impl Iterator<Item = (usize, f64, f64)> + 'b {
        self.measured.iter().zip(&self.sums).map(move |((node, log), rest)| {
            let own = axis.restore(path[*node]);
            (*node, log - (rest + own).ln(), axis.scale * own / (rest + own))
        })
    }

    /// For each, the slope of the sum's log by a state that is in it.
    pub fn slopes<'b>(&'b self, axis: &'b Axis, path: &'b [f64]) -> impl Iterator<Item = f64> + 'b {
        self.measured.iter().zip(&self.sums).map(move |((node, _), sum)| axis.stretch(path[*node]) / sum)
    }
}
