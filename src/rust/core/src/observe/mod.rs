//! From states to measurements.
//!
//! A column's [`Family`] gives the likelihood of a measurement about a known location, and its [`Evidence`] about a
//! location that is only predicted. The location is a state itself, or comes from the formulas of an [`Observer`].

mod counts;
mod evidence;
mod family;
mod observer;
mod reads;

pub use counts::Counted;
pub use evidence::{censored, Evidence, Prediction, OUTLIER_PRIOR, OUTLIER_VARIANCE};
pub use family::Family;
pub use observer::Observer;
pub use reads::Reads;
