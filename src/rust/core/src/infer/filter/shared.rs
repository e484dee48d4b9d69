//! The error that the measurements at one time share: a further state, which is forgotten after the last of them.
//! The unknown factor behind a sample's reads is such an error.

use super::{Noise, Update};
use crate::data::Timeline;
use crate::numerics::square;
use crate::observe::{Evidence, Prediction};

/// Its moments, or on the way back the derivatives by those. States are given by their places among the members.
pub struct SharedError {
    loadings: Vec<f64>,
    mean: f64,
    pub variance: f64,
    /// With each state.
    covariances: Vec<f64>,
}

/// Of the `members`; empty if there is no shared error.
#[inline(always)]
pub fn shared_loadings(timeline: &Timeline, noise: &Noise, members: &[usize]) -> Vec<f64> {
    let all = [&timeline.read_loadings, &noise.shared_error].into_iter().find(|own| !own.is_empty());
    all.map_or(Vec::new(), |all| members.iter().map(|state| all.get(*state).copied().unwrap_or(0.0)).collect())
}

impl SharedError {
    #[inline(always)]
    pub fn new(timeline: &Timeline, noise: &Noise, members: &[usize]) -> Option<Self> {
        let loadings = Some(shared_loadings(timeline, noise, members)).filter(|own| !own.is_empty())?;
        Some(Self { loadings, mean: 0.0, variance: 0.0, covariances: vec![0.0; members.len()] })
    }

    pub fn reset(&mut self, variance: f64) {
        (self.mean, self.variance) = (0.0, variance);
        self.covariances.fill(0.0);
    }

    /// Turns a state's mean and variance, and its `covariances` with all states, into those of what is measured. It
    /// gives the covariance of that with itself.
    pub fn add_to(&self, state: usize, (mean, variance): &mut (f64, f64), covariances: &mut [f64]) -> f64 {
        let loading = self.loadings[state];
        let own = self.covariances[state] + loading * self.variance;
        *mean += loading * self.mean;
        *variance += loading * (self.covariances[state] + own);
        square::add_scaled(covariances, loading, &self.covariances);
        own
    }

    /// After a measurement whose location had these `covariances` with the states, and that with its `own`.
    pub fn update(&mut self, own: f64, evidence: Evidence, covariances: &[f64]) {
        self.mean += evidence.score * own;
        self.variance -= evidence.information * own * own;
        square::add_scaled(&mut self.covariances, -evidence.information * own, covariances);
    }

    /// The reverse of [`SharedError::update`]. It adds to the derivatives by the evidence and by the `column` of
    /// covariances, and gives that by its own.
    pub fn pull_back_update(&self, update: &Update, column: &[f64], by: (&mut Evidence, &mut [f64])) -> f64 {
        let (own, Evidence { score, information, .. }) = (update.with_shared, update.evidence);
        let along: f64 = self.covariances.iter().zip(column).map(|(a, b)| a * b).sum();
        by.0.score += self.mean * own;
        by.0.information -= own * (self.variance * own + along);
        square::add_scaled(by.1, -information * own, &self.covariances);
        score * self.mean - information * (2.0 * self.variance * own + along)
    }

    /// The reverse of [`SharedError::add_to`].
    pub fn pull_back_location(&mut self, state: usize, by_location: Prediction, (by_own, by_column): (f64, &[f64])) {
        let loading = self.loadings[state];
        let by_own = by_own + loading * by_location.variance;
        self.mean += loading * by_location.mean;
        self.variance += loading * by_own;
        self.covariances[state] += by_own + loading * by_location.variance;
        square::add_scaled(&mut self.covariances, loading, by_column);
    }
}
