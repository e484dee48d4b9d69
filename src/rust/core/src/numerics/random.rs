//! Random streams that depend on what they are for, never on which thread runs them.

use rand::distr::weighted::WeightedIndex;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_distr::{Beta, Gamma, Poisson, StandardNormal};

/// Each try at a truncated normal succeeds at least one time in two, so this many fail only if the limit is NaN.
const MOST_REJECTIONS: usize = 100;
/// One step is often rejected; with several, most calls move.
const METROPOLIS_STEPS: usize = 4;
/// A random walk in one dimension mixes best with strides of this many sds.
pub const BEST_STRIDE: f64 = 2.4;

/// Names a stream. Each task derives its own by [`Seed::child`].
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Seed(pub u64);

impl Seed {
    pub fn child(self, index: usize) -> Self {
        let mut key = [0; 32];
        key[..8].copy_from_slice(&self.0.to_le_bytes());
        key[8..16].copy_from_slice(&(index as u64).to_le_bytes());
        Self(StdRng::from_seed(key).random())
    }

    pub fn stream(self) -> Stream {
        Stream::new(self.0)
    }
}

pub struct Stream(StdRng);

impl Stream {
    pub fn new(seed: u64) -> Self {
        Self(StdRng::seed_from_u64(seed))
    }

    pub fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    pub fn normals(&mut self, count: usize) -> Vec<f64> {
        (0..count).map(|_| self.normal()).collect()
    }

    /// A standard normal given that it is below `limit`.
    pub fn normal_below(&mut self, limit: f64) -> f64 {
        // Robert's exponential proposal in the tail.
        let rate = 0.5 * ((limit * limit + 4.0).sqrt() - limit);
        for _ in 0..MOST_REJECTIONS {
            let draw = if limit > 0.0 { self.normal() } else { limit + (1.0 - self.uniform()).ln() / rate };
            if draw <= limit && (limit > 0.0 || self.uniform().ln() < -0.5 * (draw + rate).powi(2)) {
                return draw;
            }
        }
        limit
    }

    pub fn beta(&mut self, first: f64, second: f64) -> f64 {
        Beta::new(first, second).map_or(0.5, |beta| self.0.sample(beta))
    }

    /// With this mean; NaN if either number is unusable.
    pub fn gamma(&mut self, shape: f64, mean: f64) -> f64 {
        Gamma::new(shape, 1.0 / shape).map_or(f64::NAN, |gamma| mean * self.0.sample(gamma))
    }

    /// The mean itself if that is zero, or too large to count.
    pub fn poisson(&mut self, mean: f64) -> f64 {
        Poisson::new(mean).map_or(mean, |poisson| self.0.sample(poisson))
    }

    /// A few steps of a random walk that leaves the density invariant.
    pub fn metropolis(&mut self, start: f64, proposal_sd: f64, log_density: impl Fn(f64) -> f64) -> f64 {
        let mut now = (start, log_density(start));
        for _ in 0..METROPOLIS_STEPS {
            let proposed = now.0 + proposal_sd * self.normal();
            let density = log_density(proposed);
            if self.uniform().ln() < density - now.1 {
                now = (proposed, density);
            }
        }
        now.0
    }

    /// On `[0, 1)`.
    pub fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    pub fn below(&mut self, limit: usize) -> usize {
        self.0.random_range(0..limit)
    }

    /// A place, with a chance in proportion to its `odds`. `None` if all are zero.
    pub fn pick(&mut self, odds: &[f64]) -> Option<usize> {
        WeightedIndex::new(odds).ok().map(|places| self.0.sample(places))
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        items.shuffle(&mut self.0);
    }
}
