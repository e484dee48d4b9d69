//! The log likelihood of the coefficients, to second order, with the states integrated out.

use super::filter::{Gains, Hindsight, System};
use super::linear::LinearStep;
use super::prior::Prior;
use crate::estimate::{Replicate, Series};
use crate::models::{Expansion, Slope, Term};
use crate::numerics::matrix::{add_scaled, add_times, Matrix};
use crate::numerics::random::Stream;
use crate::numerics::workers::Monitor;
use crate::Result;

/// Measurements join the precision this many at a time, so that memory does not grow with the series.
pub const BATCH: usize = 128;

/// In units of each coefficient's prior sd.
#[derive(Debug, Default)]
pub struct Quadratic {
    pub gradient: Vec<f64>,
    /// The diagonal blocks of Gauss-Newton's curvature.
    pub precisions: Vec<Matrix>,
    /// A normal draw with that curvature as its covariance.
    pub jitter: Vec<f64>,
    /// How the predicted states move with the coefficients, a column per state.
    sensitivity: [Matrix; 2],
    batch: Matrix,
}

/// The coefficients in play that act in each replicate: their column, term and prior sd.
pub struct Columns {
    pub count: usize,
    pub acting: Vec<Vec<(usize, Term, f64)>>,
    slopes: Vec<Vec<(usize, Slope)>>,
}

impl Columns {
    pub fn new(model: &Expansion, prior: &Prior, columns: &[usize], series: &Series) -> Self {
        let acting_in = |(index, replicate): (usize, &Replicate)| {
            let own = columns.iter().map(|k| (prior.coefficients[*k], prior.sd(*k))).enumerate();
            own.filter(|(_, (own, _))| !replicate.absent[own.state] && own.replicate.is_none_or(|only| only == index))
                .map(|(column, (own, sd))| (column, model.terms[own.term], sd))
                .collect()
        };
        let acting: Vec<Vec<(usize, Term, f64)>> = series.replicates.iter().enumerate().map(acting_in).collect();
        let mut slopes = vec![Vec::new(); acting.len()];
        for (slopes, acting) in slopes.iter_mut().zip(&acting) {
            for (column, term, sd) in acting {
                model.state_slopes(term, *sd, |slope| slopes.push((*column, slope)));
            }
        }
        Self { count: columns.len(), acting, slopes }
    }

    /// A weight also changes how uncertainty spreads. Without this part of the gradient the states
    /// would be optimised, not integrated out, and environmental noise would bias it.
    pub fn add_spread(&self, replicate: usize, linear: &LinearStep, leverage: &Matrix, gradient: &mut [f64]) {
        for (column, slope) in &self.slopes[replicate] {
            gradient[*column] -= linear.factors.slope(slope) * leverage[(slope.input - 1, slope.state)];
        }
    }

    /// What a change in the coefficients adds to the states at the end of each step.
    pub fn pushes(&self, system: System, change: &[f64], pushes: &mut Matrix) {
        let mut midway = vec![0.0; pushes.rows()];
        let changed = |acting: &Vec<(usize, Term, f64)>| -> Vec<(Term, f64)> {
            let moves = acting.iter().map(|(column, term, sd)| (*term, change[*column] * sd));
            moves.filter(|(_, weight)| *weight != 0.0).collect()
        };
        let changes: Vec<_> = self.acting.iter().map(changed).collect();
        for (index, (step, linear)) in
            system.timeline.steps.iter().zip(system.linear).enumerate().filter(|(_, pair)| pair.0.length > 0.0)
        {
            midway.fill(0.0);
            for (term, weight) in &changes[step.replicate] {
                midway[term.state] += weight * step.length * linear.factors.product(term);
            }
            add_times(pushes.column_mut(index), &linear.half, &midway);
        }
    }
}

impl Quadratic {
    pub fn update(
        &mut self,
        system: System,
        (forward, hindsight, innovations): (&Gains, &Hindsight, &[f64]),
        columns: &Columns,
        stream: &mut Stream,
        monitor: &Monitor,
    ) -> Result<()> {
        let (count, states) = (columns.count, forward.gains.rows());
        (self.gradient, self.jitter) = (vec![0.0; count], vec![0.0; count]);
        self.precisions.resize(1, Matrix::default());
        self.precisions[0].reset(count, count);
        self.batch.reset(count, BATCH.min(innovations.len()));
        let [now, midway] = &mut self.sensitivity;
        for (index, (step, linear)) in system.timeline.steps.iter().zip(system.linear).enumerate() {
            monitor.check()?;
            if step.length == 0.0 {
                now.reset(count, states);
            } else {
                midway.product_transposed_from(now, &linear.half);
                columns.add_spread(step.replicate, linear, &hindsight.leverage[index], &mut self.gradient);
                for &(column, term, sd) in &columns.acting[step.replicate] {
                    midway[(column, term.state)] += sd * step.length * linear.factors.product(&term);
                }
                now.product_transposed_from(midway, &linear.half);
            }
            for k in step.measurements.clone() {
                let (sd, row) = (forward.variances[k].sqrt(), self.batch.column_mut(k % BATCH));
                add_scaled(row, 1.0 / sd, now.column(system.timeline.measurements[k].state));
                add_scaled(&mut self.gradient, innovations[k] / sd, row);
                add_scaled(&mut self.jitter, stream.normal(), row);
                (0..states).for_each(|state| add_scaled(now.column_mut(state), -sd * forward.gains[(state, k)], row));
                if (k + 1) % BATCH == 0 || k + 1 == innovations.len() {
                    self.precisions[0].add_gram(&self.batch);
                    self.batch.reset(count, BATCH.min(innovations.len() - k - 1));
                }
            }
        }
        self.precisions[0].mirror();
        Ok(())
    }
}
