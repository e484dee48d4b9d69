//! What a pass of the filter keeps, for the passes that go back over it.

use crate::numerics::square;
use crate::observe::{Evidence, Prediction};
use std::f64::consts::FRAC_1_SQRT_2;

/// What the filter held at one step.
pub struct Moments<'a> {
    /// Before the model acts, with the first of the step's noise.
    pub mean: &'a [f64],
    pub root: &'a [f64],
    /// After it acts; see [`super::sigma::Points::gather`].
    pub predicted: &'a [f64],
    pub differences: &'a [f64],
}

impl Moments<'_> {
    /// Writes how the states at the end of the step move with those at its start, on average over the sigma points.
    #[inline(always)]
    pub fn transition(&self, states: usize, out: &mut [f64]) {
        for i in 0..states {
            let row = &mut out[i * states..][..states];
            row.copy_from_slice(&self.differences[2 * i * states..][..states]);
            square::solve_upper(states, self.root, row);
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Update {
    pub prediction: Prediction,
    pub evidence: Evidence,
    /// The count behind the chance of an outlier.
    pub seen: f64,
    /// Where its numbers begin among the record's covariances, and the location's covariance with the shared error.
    pub place: usize,
    pub with_shared: f64,
}

impl Update {
    /// What the slopes of the predicted mean and variance are multiplied by, to give roots of the Fisher information.
    pub fn row_weights(&self) -> [f64; 2] {
        let information = self.evidence.information.max(0.0);
        [information.sqrt(), FRAC_1_SQRT_2 * information]
    }
}

#[derive(Debug, Default)]
pub struct Record {
    pub(super) moments: Vec<f64>,
    /// For each step, where its moments begin, and the pieces that it was solved in.
    pub(super) places: Vec<usize>,
    pub pieces: Vec<usize>,
    /// For each measurement, its update and the covariance of its location with the replicate's states. For a total
    /// that is followed by its slopes, and by the states' covariance before it.
    pub updates: Vec<Update>,
    pub covariances: Vec<f64>,
    /// The mean and then the covariance at the end of each stretch.
    pub endings: Vec<f64>,
}

impl Record {
    #[inline(always)]
    pub fn moments(&self, states: usize, step: usize) -> Moments<'_> {
        let length = states * (2 + 3 * states);
        let (mean, rest) = self.moments[self.places[step]..][..length].split_at(states);
        let (root, rest) = rest.split_at(states * states);
        let (predicted, differences) = rest.split_at(states);
        Moments { mean, root, predicted, differences }
    }

    pub fn log_likelihood(&self) -> f64 {
        self.updates.iter().map(|update| update.evidence.log_density).sum()
    }

    pub(super) fn clear(&mut self) {
        self.moments.clear();
        self.places.clear();
        self.pieces.clear();
        self.updates.clear();
        self.covariances.clear();
        self.endings.clear();
    }
}
