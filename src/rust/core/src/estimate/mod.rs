//! Estimators: from a [`Series`] to the members of an ensemble.

pub mod endpoints;
pub mod interpolation;
pub mod matching;
pub mod mechanistic;
mod members;
pub mod midpoint;
pub mod networks;
mod paths;
pub mod sampling;
mod series;
pub mod statespace;
pub mod trajectory;

pub use members::Members;
pub use paths::Paths;
pub use series::{Replicate, Sample, Series};
