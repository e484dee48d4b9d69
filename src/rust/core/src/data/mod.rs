//! What was measured, and when: one series type for every model and estimator.

mod axis;
mod covariate;
mod paths;
mod series;

pub use axis::Axis;
pub use covariate::{Covariate, GAUSS_NODES};
pub use paths::Paths;
pub use series::{Replicate, Sample, Series};
