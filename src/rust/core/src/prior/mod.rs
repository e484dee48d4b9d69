//! Priors. Each is a [`Distribution`]; a [`Prior`] adds bounds, and a coordinate without bounds for engines to move in.

mod bounded;
mod distribution;

pub use bounded::Prior;
pub use distribution::{Beta, Distribution, Gamma, Normal};
