//! Estimators: from a [`Series`] to the members of an ensemble.

pub mod filter;
pub mod interpolation;
pub mod matching;
pub mod mechanistic;
mod members;
pub mod midpoint;
pub mod networks;
#[cfg(test)]
mod reference;
pub mod sampling;
pub mod statespace;
mod surroundings;
mod sweeps;
pub mod tracking;
pub mod trajectory;

pub use members::Members;
pub use surroundings::{Influences, Surroundings};
