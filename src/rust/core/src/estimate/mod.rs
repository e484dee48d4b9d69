//! Estimators: from a [`Series`] to the members of an ensemble.

mod driver;
pub mod interpolation;
pub mod matching;
mod paths;
mod series;

pub use driver::Driver;
pub use paths::Paths;
pub use series::{Replicate, Sample, Series};
