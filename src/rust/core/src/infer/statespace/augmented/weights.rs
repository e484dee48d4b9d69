//! The normal posterior of a regression's weights.

use crate::numerics::cholesky::Cholesky;
use crate::numerics::matrix::{dot, Matrix};

pub struct Weights {
    precision: Matrix,
    root: Cholesky,
    /// The slopes of the log density at zero, whitened by the root.
    scores: Vec<f64>,
    /// Of the weights, against their shocks.
    pub log_volume: f64,
}

impl Weights {
    /// From the curvature of the log density, and its slopes at zero.
    pub fn new(precision: Matrix, mut scores: Vec<f64>) -> Option<Self> {
        let root = Cholesky::of(&precision)?;
        root.whiten(&mut scores);
        Some(Self { log_volume: -0.5 * root.log_determinant(), precision, root, scores })
    }

    /// Of the integral over the weights, against the density at zero, but for a constant for each weight.
    pub fn log_evidence(&self) -> f64 {
        0.5 * dot(&self.scores, &self.scores) + self.log_volume
    }

    /// Those that some standard normal `shocks` give.
    pub fn at(&self, shocks: &[f64]) -> Vec<f64> {
        let mut weights: Vec<f64> = self.scores.iter().zip(shocks).map(|(score, shock)| score + shock).collect();
        self.root.solve_transposed(&mut weights);
        weights
    }

    /// The reverse of [`Weights::at`].
    pub fn shocks(&self, weights: &[f64]) -> Vec<f64> {
        let mut shocks: Vec<f64> = (0..weights.len()).map(|k| dot(self.precision.column(k), weights)).collect();
        self.root.whiten(&mut shocks);
        shocks.iter().zip(&self.scores).map(|(shock, score)| shock - score).collect()
    }
}
