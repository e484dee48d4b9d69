//! Interactions from the final densities of communities that were assembled from one pool of species.
//!
//! Densities arrive divided by their overall mean, so that nothing here depends on their unit.

mod bootstrap;
pub mod coexistence;
pub mod design;
mod iterative;
mod loss;
pub mod model;
mod posterior;
mod problem;
mod search;
mod variance;

pub use bootstrap::{bootstrap, Bootstrap};
pub use iterative::Iteration;
pub use loss::Loss;
pub use posterior::sample_posterior;
pub use problem::Data;
pub use search::{estimate, Estimate, Settings};
pub use variance::TaylorLaw;

/// The replicates of one set of species.
#[derive(Debug, Clone)]
pub struct Assembly {
    /// Rising.
    pub present: Vec<usize>,
    /// By replicate, then by those species. NaN where one was not measured.
    pub rows: Vec<Vec<f64>>,
}

impl Assembly {
    fn measured(&self, place: usize) -> Vec<f64> {
        self.rows.iter().map(|row| row[place]).filter(|value| !value.is_nan()).collect()
    }
}
