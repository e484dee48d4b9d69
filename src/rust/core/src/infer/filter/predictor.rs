//! The prediction of a measurement whose location is a formula in the states, through sigma points.
//!
//! It is exact where the location is linear in the standardised states; for a count, where its log is. The usual
//! location is a state or its log, which needs no sigma points.

use super::sigma::{FIRST_WEIGHT, MEAN_WEIGHT, REACH, SECOND_WEIGHT};
use crate::dynamics::formula::Slots;
use crate::numerics::square;
use crate::observe::{Observer, Prediction};
use pulp::Scalar;

pub struct Predictor<'a> {
    pub observer: &'a Observer,
    slots: Slots,
    /// For each measurement: the states' mean, the root of their covariance, and the location's first and then
    /// second differences.
    tape: Vec<f64>,
    state: Vec<f64>,
    by_root: Vec<f64>,
}

/// The measurement to predict: its place in the timeline, its column, and the point of its entry.
pub type Target<'a> = (usize, usize, &'a [f64]);

fn tape_length(states: usize) -> usize {
    states * (3 + states)
}

impl<'a> Predictor<'a> {
    pub fn new(observer: &'a Observer, states: usize) -> Self {
        let (state, by_root) = (vec![0.0; states], vec![0.0; states * states]);
        Self { observer, slots: Slots::new(), tape: Vec::new(), state, by_root }
    }

    pub fn set_parameters(&mut self, parameters: &[f64]) {
        self.observer.readout.set_parameters(parameters, &mut self.slots);
    }

    /// The linked location at `reach` times column `j` of the root from the mean, and its slope by the location.
    #[inline(always)]
    fn locate(&mut self, (index, column, point): Target, states: usize, j: usize, reach: f64) -> (f64, f64) {
        let (mean, root) = self.tape[index * tape_length(states)..].split_at(states);
        (0..states).for_each(|i| self.state[i] = mean[i] + reach * root[i * states + j]);
        self.observer.readout.set_point(point, &self.state, &mut self.slots);
        self.observer.families[column].link(self.observer.readout.value(2 * column, &self.slots))
    }

    fn is_linear(&self, column: usize) -> bool {
        !self.observer.families[column].has_log_link() && self.observer.readout.has_fixed_slopes(2 * column)
    }

    /// Also writes the `covariances` of the linked location with the states. The spread is taken at their mean.
    pub fn predict(
        &mut self,
        target: Target,
        (mean, covariance): (&[f64], &[f64]),
        covariances: &mut [f64],
    ) -> Prediction {
        let (states, (index, column, _)) = (mean.len(), target);
        let (start, differences) = (index * tape_length(states), index * tape_length(states) + states * (1 + states));
        self.tape.resize(start + tape_length(states), 0.0);
        self.tape[start..][..states].copy_from_slice(mean);
        if self.is_linear(column) {
            let (readout, mut variance) = (&self.observer.readout, 0.0);
            readout.set_point(target.2, mean, &mut self.slots);
            covariances.fill(0.0);
            for (state, slope) in readout.by_state(2 * column, &self.slots) {
                square::add_scaled(covariances, slope, &covariance[state * states..][..states]);
            }
            readout.by_state(2 * column, &self.slots).for_each(|(state, slope)| variance += slope * covariances[state]);
            let [location, spread] = self.observer.expects(column, &self.slots);
            return self.observer.families[column].prediction(location, variance.max(0.0), spread);
        }
        square::factorise(Scalar::new(), states, covariance, &mut self.tape[start + states..differences]);
        let (centre, spread) = (self.locate(target, states, 0, 0.0).0, self.observer.expects(column, &self.slots)[1]);
        let mut location = centre;
        for j in 0..states {
            let [ahead, behind] = [REACH, -REACH].map(|reach| self.locate(target, states, j, reach).0 - centre);
            self.tape[differences + j] = FIRST_WEIGHT * (ahead - behind);
            self.tape[differences + states + j] = SECOND_WEIGHT * (ahead + behind);
            location += MEAN_WEIGHT * (ahead + behind);
        }
        let (root, differences) = self.tape[start + states..].split_at(states * states);
        (0..states)
            .for_each(|i| covariances[i] = square::dot(Scalar::new(), &root[i * states..][..states], differences));
        self.observer.families[column].prediction(
            location,
            square::dot(Scalar::new(), differences, differences),
            spread,
        )
    }

    /// From derivatives by the results of [`Predictor::predict`], adds to those by its arguments and the parameters.
    pub fn pull_back(
        &mut self,
        target: Target,
        (by_prediction, by_covariances): (Prediction, &[f64]),
        (by_mean, by_covariance): (&mut [f64], &mut [f64]),
        by_parameter: &mut [f64],
    ) {
        let (states, (index, column, _), readout) = (by_mean.len(), target, &self.observer.readout);
        if self.is_linear(column) {
            readout.set_point(target.2, &self.tape[index * tape_length(states)..][..states], &mut self.slots);
            let spread = self.observer.expects(column, &self.slots)[1];
            let by_spread = self.observer.families[column].by_spread(spread, by_prediction);
            for (formula, pull) in (2 * column..).zip([by_prediction.mean, by_spread]) {
                readout.by_state(formula, &self.slots).for_each(|(state, slope)| by_mean[state] += pull * slope);
                readout.by_parameter(formula, &self.slots).for_each(|(k, slope)| by_parameter[k] += pull * slope);
            }
            for (i, slope) in readout.by_state(2 * column, &self.slots) {
                for (j, by_own) in by_covariances.iter().enumerate() {
                    by_covariance[i * states + j] += 0.5 * slope * by_own;
                    by_covariance[j * states + i] += 0.5 * slope * by_own;
                }
                let others = readout.by_state(2 * column, &self.slots);
                others.for_each(|(j, other)| by_covariance[i * states + j] += by_prediction.variance * slope * other);
            }
            return;
        }
        let (root, mut by_centre) = (index * tape_length(states) + states, by_prediction.mean);
        let mut add = |formula: usize, by_value: f64, (j, reach): (usize, f64), slots: &Slots, by_root: &mut [f64]| {
            for (i, slope) in readout.by_state(formula, slots) {
                by_mean[i] += by_value * slope;
                by_root[i * states + j] += by_value * slope * reach;
            }
            readout.by_parameter(formula, slots).for_each(|(k, slope)| by_parameter[k] += by_value * slope);
        };
        for j in 0..states {
            let [first, second] = [0, 1].map(|order| self.tape[root + states * (states + order) + j]);
            let mut by_first = 2.0 * by_prediction.variance * first;
            for i in 0..states {
                by_first += by_covariances[i] * self.tape[root + i * states + j];
                self.by_root[i * states + j] = by_covariances[i] * first;
            }
            let even = 2.0 * SECOND_WEIGHT * by_prediction.variance * second + MEAN_WEIGHT * by_prediction.mean;
            for side in [1.0, -1.0] {
                let by_location =
                    (even + side * FIRST_WEIGHT * by_first) * self.locate(target, states, j, side * REACH).1;
                add(2 * column, by_location, (j, side * REACH), &self.slots, &mut self.by_root);
            }
            by_centre -= 2.0 * even;
        }
        by_centre *= self.locate(target, states, 0, 0.0).1;
        let spread = self.observer.expects(column, &self.slots)[1];
        let by_spread = self.observer.families[column].by_spread(spread, by_prediction);
        add(2 * column, by_centre, (0, 0.0), &self.slots, &mut self.by_root);
        add(2 * column + 1, by_spread, (0, 0.0), &self.slots, &mut self.by_root);
        square::pull_back_factor(states, &self.tape[root..], &mut self.by_root);
        square::add_scaled(by_covariance, 1.0, &self.by_root);
    }
}
