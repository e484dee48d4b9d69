//! Updates for large communities, which take each state apart from the others where the exact ones
//! would cost the fifth power of their number.
//!
//! The gradient of the likelihood stays exact. Its curvature, which only shapes the proposals, leaves
//! out how a coefficient shows in the measurements of other states.

use super::filter::{Gains, Hindsight, Noise, System};
use super::quadratic::{Columns, Quadratic, BATCH};
use crate::numerics::matrix::{add_scaled, dot, transpose_times, Matrix};
use crate::numerics::random::Stream;
use crate::numerics::workers::Monitor;
use crate::Result;
use std::ops::Range;

/// Beyond this many states they are taken apart.
pub const MOST_TOGETHER: usize = 14;

impl Quadratic {
    /// As [`Quadratic::update`], with a block of the precision for each state, whose columns are its `spans`.
    pub fn update_apart(
        &mut self,
        system: System,
        (forward, hindsight, innovations): (&Gains, &Hindsight, &[f64]),
        (columns, spans): (&Columns, &[Range<usize>]),
        stream: &mut Stream,
        monitor: &Monitor,
    ) -> Result<()> {
        (self.gradient, self.jitter) = (vec![0.0; columns.count], vec![0.0; columns.count]);
        self.precisions = spans.iter().map(|span| Matrix::zeros(span.len(), span.len())).collect();
        let mut batches: Vec<(Matrix, usize)> =
            spans.iter().map(|span| (Matrix::zeros(span.len(), BATCH), 0)).collect();
        let slopes = forward.slopes(system, innovations, |_, _, _| {});
        let (mut sensitivity, mut midway) = (vec![0.0; columns.count], vec![0.0; spans.len()]);
        for (index, (step, linear)) in system.timeline.steps.iter().zip(system.linear).enumerate() {
            monitor.check()?;
            if step.length == 0.0 {
                sensitivity.fill(0.0);
            } else {
                transpose_times(&mut midway, &linear.half, slopes.column(index));
                for &(column, term, sd) in &columns.acting[step.replicate] {
                    let (push, own) =
                        (sd * step.length * linear.factors.product(&term), linear.half[(term.state, term.state)]);
                    sensitivity[column] = own * (own * sensitivity[column] + push);
                    self.gradient[column] += push * midway[term.state];
                }
                columns.add_spread(step.replicate, linear, &hindsight.leverage[index], &mut self.gradient);
            }
            for k in step.measurements.clone() {
                let state = system.timeline.measurements[k].state;
                let (span, (batch, filled)) = (spans[state].clone(), &mut batches[state]);
                let (sd, row) = (forward.variances[k].sqrt(), batch.column_mut(*filled));
                add_scaled(row, 1.0 / sd, &sensitivity[span.clone()]);
                add_scaled(&mut self.jitter[span.clone()], stream.normal(), row);
                add_scaled(&mut sensitivity[span.clone()], -sd * forward.gains[(state, k)], row);
                *filled = (*filled + 1) % BATCH;
                if *filled == 0 {
                    self.precisions[state].add_gram(batch);
                    batch.reset(span.len(), BATCH);
                }
            }
        }
        for (precision, (batch, _)) in self.precisions.iter_mut().zip(&batches) {
            precision.add_gram(batch);
            precision.mirror();
        }
        Ok(())
    }
}

/// One state's dynamics, given a path of all the others.
pub struct Lone {
    state: usize,
    steps: Vec<LoneStep>,
    /// The index and the value of each of its measurements.
    measurements: Vec<(usize, f64)>,
}

/// The state ends the step at `offset + carry * state`, and has by then been `measured` so often.
struct LoneStep {
    offset: f64,
    carry: f64,
    length: f64,
    measured: usize,
}

impl Lone {
    /// `path` has the states at the end of each step.
    pub fn all(system: System, path: &Matrix, values: &[f64]) -> Vec<Self> {
        let states = path.rows();
        let mut all: Vec<Self> =
            (0..states).map(|state| Self { state, steps: Vec::new(), measurements: Vec::new() }).collect();
        let (mut gap, mut turned) = (vec![0.0; states], Matrix::default());
        for (index, (step, linear)) in system.timeline.steps.iter().zip(system.linear).enumerate() {
            for k in step.measurements.clone() {
                all[system.timeline.measurements[k].state].measurements.push((k, values[k]));
            }
            if step.length > 0.0 {
                (0..states).for_each(|k| gap[k] = path[(k, index - 1)] - linear.from[k]);
                turned.transpose_from(&linear.transition);
            }
            for (k, own) in all.iter_mut().enumerate() {
                let (offset, carry) = if step.length > 0.0 {
                    let carry = turned[(k, k)];
                    (linear.to[k] + dot(turned.column(k), &gap) - carry * path[(k, index - 1)], carry)
                } else {
                    (system.timeline.rough_state(step, k), 0.0)
                };
                own.steps.push(LoneStep { offset, carry, length: step.length, measured: own.measurements.len() });
            }
        }
        all
    }

    pub fn log_likelihood(&self, noise: &Noise) -> f64 {
        let (mut mean, mut variance, mut done, mut total) = (0.0, 0.0, 0, 0.0);
        for step in &self.steps {
            let dose = noise.dose(step.length, self.state);
            (mean, variance) = (step.offset + step.carry * mean, step.carry.powi(2) * (variance + dose) + dose);
            for (index, value) in &self.measurements[std::mem::replace(&mut done, step.measured)..step.measured] {
                let (error, spread) = (value - mean, variance + noise.variance(*index, self.state));
                total -= 0.5 * (error * error / spread + spread.ln());
                (mean, variance) = (mean + error * variance / spread, variance - variance * variance / spread);
            }
        }
        total
    }
}
