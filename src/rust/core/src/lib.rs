//! The mathematics of econode. Each layer uses only those before it:
//! [`numerics`], [`data`], [`dynamics`], [`prior`], [`observe`], [`infer`], [`analyse`], [`endpoints`].
//!
//! Every variable arrives standardised (after a logarithm, for densities), and rates are per unit
//! of the user's time. [`data::Axis`] carries the way back to the user's units.

// Index loops read better than zipped iterators where several arrays share a subscript.
#![allow(clippy::needless_range_loop)]

pub mod analyse;
pub mod data;
pub mod dynamics;
pub mod endpoints;
mod error;
pub mod infer;
pub mod numerics;
pub mod observe;
pub mod prior;

pub use error::{Error, Result};
