//! The core's types from and to the lists that R holds. Models are saved in this form, so
//! docs/saved-objects.md governs changes to it.

pub mod expansion;
pub mod fit;
pub mod ledger;
pub mod mechanistic;
pub mod model;
pub mod series;
pub mod surroundings;
