//! Checks of the filter and the sampler, each against a calculation that shares none of their code.
//! The ignored ones are long, and print the rows that `bench/run calibration` summarises.

mod adjoint;
mod calibration;
pub mod cases;
mod comparison;
pub mod dynamics;
mod experiments;
mod gibbs;
mod large;
mod law;
mod linear;
mod particles;
mod sampler;
