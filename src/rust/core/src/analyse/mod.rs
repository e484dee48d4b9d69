//! Questions put to a fitted ensemble, for any model.

mod autonomous;
mod band;
pub mod bifurcation;
mod consistency;
mod delays;
pub mod drivers;
mod effects;
mod ensemble;
mod equilibria;
mod forcing;
mod forecast;
mod interactions;
pub mod long_run;
pub mod lotka_volterra;
pub mod replay;
pub mod responses;
pub mod simulation;
pub mod solution;
mod stability;
mod states;
mod stepper;

pub use autonomous::{Autonomous, FixedPoint};
pub use band::{Band, Interval};
pub use consistency::{consistency, Agreement};
pub use effects::{effects, Measure};
pub use ensemble::Ensemble;
pub use equilibria::{equilibria, Equilibrium, Region};
pub use forcing::{Forcing, Harmonic};
pub use forecast::{forecast, Forecast, Scenario, Start};
pub use interactions::{interactions, shares, Averaging, Interaction, Squares};
pub use stability::{stability, Exponent, Stability};
pub use states::{growth_at, pace, trace, Trace};
