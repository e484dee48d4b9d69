//! The error that the measurements at one time share: a further state, which is forgotten after the last of them.

use crate::numerics::square;
use crate::observe::Evidence;

pub struct SharedError<'a> {
    loadings: &'a [f64],
    mean: f64,
    variance: f64,
    /// With each state.
    covariances: Vec<f64>,
}

impl<'a> SharedError<'a> {
    pub fn new(loadings: &'a [f64], states: usize) -> Self {
        Self { loadings, mean: 0.0, variance: 1.0, covariances: vec![0.0; states] }
    }

    fn covariance_with_location(&self, state: usize) -> f64 {
        self.covariances[state] + self.loadings[state] * self.variance
    }

    /// Turns a state's mean and variance, and its `covariances` with all states, into those of what is measured.
    pub fn add_to(&self, state: usize, (mean, variance): &mut (f64, f64), covariances: &mut [f64]) {
        let loading = self.loadings[state];
        *mean += loading * self.mean;
        *variance += loading * (self.covariances[state] + self.covariance_with_location(state));
        square::add_scaled(covariances, loading, &self.covariances);
    }

    /// After a measurement whose location had these `covariances`.
    pub fn update(&mut self, state: usize, evidence: Evidence, covariances: &[f64]) {
        let own = self.covariance_with_location(state);
        self.mean += evidence.score * own;
        self.variance -= evidence.information * own * own;
        square::add_scaled(&mut self.covariances, -evidence.information * own, covariances);
    }
}
