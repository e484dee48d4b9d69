//! The events along one state's path. Each is a step without length, which ends about where the event should put it.

use super::grid::Track;
use crate::data::Change;

/// One such step, about a path.
pub struct Tie {
    pub node: usize,
    /// How far the state ends from where it should, the slope of that place by the state before, and the precision.
    pub residual: f64,
    pub slope: f64,
    pub precision: f64,
}

impl Tie {
    pub fn log_density(&self) -> f64 {
        0.5 * (self.precision.ln() - self.precision * self.residual * self.residual)
    }

    /// Adds that density's slopes by the two nodes.
    pub fn add_scores(&self, scores: &mut [f64]) {
        scores[self.node] -= self.precision * self.residual;
        scores[self.node - 1] += self.precision * self.residual * self.slope;
    }
}

impl Track {
    /// Under the `values` of the protocol.
    pub fn ties<'a>(&'a self, values: &'a [f64], path: &'a [f64]) -> impl Iterator<Item = Tie> + 'a {
        self.events.iter().map(move |&(node, change)| {
            let moved = Change::act(change.as_ref(), &self.axis, values, path[node - 1]);
            let precision = Change::variance(change.as_ref(), &self.axis, values).recip();
            Tie { node, residual: path[node] - moved.state, slope: moved.slope, precision }
        })
    }

    /// Bends the rough path between the `rows` on either side of each event, so that it takes the event's step. It
    /// grows at one rate in the time that is left, which a few rounds find well enough.
    pub fn follow_events(&mut self, values: &[f64], rows: &[usize]) {
        const ROUNDS: usize = 4;
        let mut intervals: Vec<usize> =
            self.events.iter().map(|own| rows.partition_point(|row| *row < own.0)).collect();
        intervals.dedup();
        for nodes in intervals.into_iter().map(|next| rows[next - 1] + 1..=rows[next]) {
            let (target, time, mut rate) =
                (self.rough[*nodes.end()], self.lengths[nodes.clone()].iter().sum::<f64>(), 0.0);
            for _ in 0..ROUNDS {
                for node in nodes.clone().filter(|node| self.free[*node]) {
                    let change = self.events.iter().find(|own| own.0 == node).and_then(|own| own.1.as_ref());
                    self.rough[node] =
                        Change::act(change, &self.axis, values, self.rough[node - 1]).state + rate * self.lengths[node];
                }
                rate += if time > 0.0 { (target - self.rough[*nodes.end()]) / time } else { 0.0 };
            }
            self.rough[*nodes.end()] = target;
        }
    }
}
