//! Vector kernels, optimisers, random streams and the thread pool. Nothing here knows of ecology.

pub mod cholesky;
pub mod eigen;
pub mod elementary;
mod implicit;
pub mod integrate;
pub mod inverse;
pub mod least_squares;
pub mod ledger;
pub mod marquardt;
pub mod matrix;
pub mod minimise;
pub mod mixing;
pub mod nuts;
pub mod pack;
pub mod pooled;
pub mod qr;
pub mod random;
pub mod simd;
pub mod square;
pub mod stats;
pub mod workers;
