//! The mathematics of econode. Each layer uses only those before it:
//! [`numerics`], [`models`], [`estimate`], [`analyse`].
//!
//! Every variable arrives standardised (after a logarithm, for densities), and rates are per unit
//! of the user's time. [`models::Axis`] carries the way back to the user's units.

// Index loops read better than zipped iterators where several arrays share a subscript.
#![allow(clippy::needless_range_loop)]

pub mod analyse;
mod error;
pub mod estimate;
pub mod models;
pub mod numerics;

pub use error::{Error, Result};
