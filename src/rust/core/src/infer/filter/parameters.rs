//! What the likelihood depends on.

use crate::data::CLUMPING;
use serde::{Deserialize, Serialize};

/// The kinds of noise. The values of a protocol are positive too, and are sampled as a third.
pub const DIFFUSION: usize = 0;
pub const OBSERVATION: usize = 1;
pub const PROTOCOL: usize = 2;

/// Sds for each state.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Noise {
    pub diffusion: Vec<f64>,
    pub observation_sd: Vec<f64>,
    /// Of the error that all measurements at one time share; empty if there is none.
    pub shared_error: Vec<f64>,
    /// The values of the [`crate::data::Protocol`]; empty if none is needed.
    pub protocol: Vec<f64>,
}

impl Noise {
    pub fn clumping(&self) -> f64 {
        self.protocol.get(CLUMPING).copied().unwrap_or(0.0)
    }

    pub fn of(&self, kind: usize) -> &[f64] {
        [&self.diffusion, &self.observation_sd, &self.protocol][kind]
    }

    pub fn of_mut(&mut self, kind: usize) -> &mut [f64] {
        match kind {
            DIFFUSION => &mut self.diffusion,
            OBSERVATION => &mut self.observation_sd,
            _ => &mut self.protocol,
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
