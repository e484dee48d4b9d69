//! What the likelihood depends on.

use serde::{Deserialize, Serialize};

/// The two kinds of noise.
pub const DIFFUSION: usize = 0;
pub const OBSERVATION: usize = 1;

/// Sds for each state.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Noise {
    pub diffusion: Vec<f64>,
    pub observation_sd: Vec<f64>,
    /// Of the error that all measurements at one time share; empty if there is none.
    pub shared_error: Vec<f64>,
}

impl Noise {
    pub fn of(&self, kind: usize) -> &[f64] {
        [&self.diffusion, &self.observation_sd][kind]
    }

    pub fn of_mut(&mut self, kind: usize) -> &mut [f64] {
        if kind == DIFFUSION {
            &mut self.diffusion
        } else {
            &mut self.observation_sd
        }
    }
}

#[derive(Debug, Clone)]
pub struct Parameters {
    /// The model's, and then any others that the measurements' formulas have: for all replicates, or for each.
    pub weights: Vec<Vec<f64>>,
    pub noise: Noise,
}

impl Parameters {
    pub fn group_of(&self, replicate: usize) -> usize {
        replicate.min(self.weights.len() - 1)
    }
}
