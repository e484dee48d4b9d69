//! The values of the protocol, and the factor behind each sample's reads, given the paths.

use super::super::posterior::Posterior;
use super::super::prior::stride_for;
use super::column::Column;
use super::grid::Grid;
use super::sensor::Sensor;
use super::terms::total;
use super::totals::Totals;
use super::visit::chance_of;
use super::Chain;
use crate::data::{CLUMPING, FIRST_EVENT_VALUE, TOTAL_SD};
use crate::infer::filter::Noise;
use crate::numerics::matrix::add_scaled;
use crate::numerics::random::Stream;

/// The sd of the log of a random factor on a stride, so that some suit every posterior.
const JITTER: f64 = 0.7;
/// About what one reading says of the log of the clumping, where that matters.
const CLUMPING_INFORMATION: f64 = 0.5;

/// The readings of the states that were read.
struct Reads<'a> {
    posterior: &'a Posterior<'a>,
    grid: &'a Grid,
    chain: &'a Chain,
}

impl Reads<'_> {
    fn each(&self, noise: &Noise, factors: &[f64], mut visit: impl FnMut(Sensor, &[f64])) {
        for &state in &self.posterior.timeline.series.protocol.read {
            let course = &self.chain.courses[state];
            visit(Sensor::new(self.grid, state, noise, factors, &course.outliers, 0.0), &course.path);
        }
    }

    /// By node, of the reads and of their standardised log `factors`.
    fn logs(&self, noise: &Noise, factors: &[f64]) -> Column {
        let mut logs: Column = factors.iter().map(|own| -0.5 * own * own).collect();
        self.each(noise, factors, |sensor, path| sensor.add_logs(path, &mut logs));
        logs
    }

    /// By node, where Newton's step from the `factors` ends, and the precision about that.
    fn normal(&self, factors: &[f64]) -> (Column, Column) {
        let (noise, mut scores) = (&self.chain.unknowns.noise, Column::zeros(factors.len()));
        let mut precisions: Column = factors.iter().map(|_| 1.0).collect();
        add_scaled(&mut scores, -1.0, factors);
        self.each(noise, factors, |sensor, path| {
            let loading = noise.shared_error[sensor.state];
            sensor.each_slope(path, |node, score, precision| {
                scores[node] += loading * score;
                precisions[node] += loading * loading * precision;
            });
        });
        ((0..factors.len()).map(|k| factors[k] + scores[k] / precisions[k]).collect(), precisions)
    }

    /// Proposes all factors afresh, and judges each by itself.
    fn draw_factors(&self, stream: &mut Stream) -> Vec<f64> {
        let (noise, mut factors) = (&self.chain.unknowns.noise, self.chain.shared.clone());
        let (forth, mut proposed) = (self.normal(&factors), factors.clone());
        self.grid.rows.iter().for_each(|&node| proposed[node] = forth.0[node] + stream.normal() / forth.1[node].sqrt());
        let (back, before, after) = (self.normal(&proposed), self.logs(noise, &factors), self.logs(noise, &proposed));
        for &node in &self.grid.rows {
            let log_density = |(means, precisions): &(Column, Column), at: f64| {
                0.5 * (precisions[node].ln() - precisions[node] * (at - means[node]).powi(2))
            };
            let of_proposal = log_density(&back, factors[node]) - log_density(&forth, proposed[node]);
            if stream.uniform() < chance_of(after[node] - before[node] + of_proposal) {
                factors[node] = proposed[node];
            }
        }
        factors
    }
}

pub fn update(posterior: &Posterior, grid: &Grid, chain: &mut Chain, stream: &mut Stream) {
    let protocol = &posterior.timeline.series.protocol;
    if !protocol.read.is_empty() {
        chain.shared = Reads { posterior, grid, chain }.draw_factors(stream);
    }
    let totals = Totals::new(posterior, grid, &chain.unknowns.noise.protocol, |state| &chain.courses[state].path);
    let (count, squares) = (grid.totals.len() as f64, totals.errors().map(|own| own.1 * own.1).sum::<f64>());
    for &value in &posterior.protocol.learnt {
        let sizes = protocol.sizes.iter().filter(|size| size.value == value || size.scatter == value);
        let events: f64 = sizes.clone().map(|size| grid.tracks[size.state].events.len() as f64).sum();
        let log_density = |log: f64| {
            let mut noise = chain.unknowns.noise.clone();
            noise.protocol[value] = log.exp();
            let of_events = |state: usize| {
                grid.tracks[state]
                    .ties(&noise.protocol, &chain.courses[state].path)
                    .map(|own| own.log_density())
                    .sum::<f64>()
            };
            posterior.protocol.log_density(value, log)
                + match value {
                    CLUMPING => total(&Reads { posterior, grid, chain }.logs(&noise, &chain.shared)),
                    TOTAL_SD => {
                        let variance = protocol.total_variance(&noise.protocol);
                        -0.5 * (count * variance.ln() + squares / variance)
                    }
                    _ => sizes.clone().map(|size| of_events(size.state)).sum(),
                }
        };
        let information = match value {
            FIRST_EVENT_VALUE.. => 2.0 * events,
            TOTAL_SD => count,
            _ => CLUMPING_INFORMATION * (grid.rows.len() * protocol.read.len()) as f64,
        };
        let stride = stride_for(information, 1.0) * (JITTER * stream.normal()).exp();
        let drawn = stream.metropolis(chain.unknowns.noise.protocol[value].ln(), stride, log_density).exp();
        chain.unknowns.noise.protocol[value] = drawn;
    }
}
