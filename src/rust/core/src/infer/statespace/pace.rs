//! How far a chain's moves go, and how often each kind is made.

use serde::{Deserialize, Serialize};

/// The first gains of tuning are about 1 with this size and delay, so that a poor first guess is soon forgotten.
const GAIN: (f64, f64) = (3.0, 4.0);
/// The chances of acceptance that tuning aims at. Proposals do best when most fail, trajectories when most succeed.
const PROPOSAL_TARGET: f64 = 0.35;
const TRAJECTORY_TARGET: f64 = 0.65;
/// Bounds on the logs. A stride is cut to 1 after its jitter, so a usual one of 2 is nearly always whole.
const LEAST_LOG: f64 = -10.0;
const MOST_LOG_STRIDE: f64 = 0.7;
const MOST_LOG_ROUNDS: f64 = 1.2;
/// A trajectory of this length, in sds, ends about independently of its start. Its steps are bounded for their cost.
const TRAJECTORY_LENGTH: f64 = 2.0;
const MOST_STEPS: f64 = 25.0;
/// An iteration has this many gradients on average over the stride, up to the most: a good surrogate needs few.
const GRADIENTS: f64 = 0.3;
const MOST_GRADIENTS: f64 = 4.0;
/// Below this stride most proposals change only the terms, up to this share of them.
const SHORT_STRIDE: f64 = 0.7;
const MOST_SHARE_OF_TERMS: f64 = 0.9;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Move {
    /// Everything is drawn under the damped surrogate.
    Whole,
    /// Terms come and go, and the rest make up for them.
    Terms,
    Trajectory,
}

/// The log of each move's usual size: a whole proposal's share of the way to an independent draw (its *stride*), the
/// rounds of tries in a proposal of terms, and a trajectory's step.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Pace([f64; 3]);

impl Pace {
    pub const FIRST: Self = Self([-0.7, -1.0, -1.0]);

    pub fn mean(paces: &[Self]) -> Self {
        Self(std::array::from_fn(|k| paces.iter().map(|pace| pace.0[k]).sum::<f64>() / paces.len() as f64))
    }

    pub fn size(self, kind: Move) -> f64 {
        self.0[kind as usize].exp()
    }

    /// After a move that had this `chance` of acceptance.
    pub fn adapt(&mut self, kind: Move, chance: f64, gain: f64) {
        let (target, most) = match kind {
            Move::Whole => (PROPOSAL_TARGET, MOST_LOG_STRIDE),
            Move::Terms => (PROPOSAL_TARGET, MOST_LOG_ROUNDS),
            Move::Trajectory => (TRAJECTORY_TARGET, 0.0),
        };
        let log = &mut self.0[kind as usize];
        *log = (*log + gain * (chance - target)).clamp(LEAST_LOG, most);
    }

    /// Of a trajectory, on average.
    pub fn steps(self) -> f64 {
        (TRAJECTORY_LENGTH / self.size(Move::Trajectory)).min(MOST_STEPS)
    }

    /// In an iteration.
    pub fn chance_of_trajectory(self) -> f64 {
        (GRADIENTS / self.size(Move::Whole)).min(MOST_GRADIENTS) / (1.0 + self.steps())
    }

    /// Among the proposals.
    pub fn share_of_terms(self) -> f64 {
        MOST_SHARE_OF_TERMS / (1.0 + (self.size(Move::Whole) / SHORT_STRIDE).powi(2))
    }
}

/// Robbins and Monro's gain after so many moves. Tuning settles if the `decay` is between a half and 1.
pub fn tuning_gain(moves: f64, decay: f64) -> f64 {
    GAIN.0 / (moves + GAIN.1).powf(decay)
}
