//! Questions put to a fitted ensemble, for any model.

mod band;
mod effects;
mod ensemble;
mod states;

pub use band::{Band, Interval};
pub use effects::{effects, interactions, Interaction, Measure};
pub use ensemble::Ensemble;
pub use states::{trace, Trace};
