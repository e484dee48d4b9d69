//! What a dynamical model must provide, and the models that do.

mod activation;
mod community;
mod expansion;
mod feature;
mod field;
mod flow;
pub mod formula;
mod lotka_volterra;
mod network;
mod taylor;

pub use activation::Activation;
pub use community::{Community, Equation};
pub use expansion::{Expansion, Factors, Shape, Term, Unit};
pub use feature::{Feature, Transform};
pub use field::{Field, PackedFactors, Source};
pub use flow::Flow;
pub use lotka_volterra::LotkaVolterra;
pub use network::Network;
pub use taylor::TaylorSolver;

use std::ops::Range;

/// The rates of change of standardised states.
///
/// A model is evaluated at a *point*: time, then the states, then the covariates.
pub trait Model: Send + Sync {
    fn states(&self) -> usize;

    /// The length of a point.
    fn inputs(&self) -> usize;

    fn parameters(&self) -> usize;

    /// The parameters that the rate of `state` may depend on.
    fn span(&self, state: usize) -> Range<usize>;

    /// Fills `out`, which came from [`Evaluation::new`], as far as `wanted` says.
    fn evaluate(&self, point: &[f64], parameters: &[f64], wanted: Wanted, out: &mut Evaluation);

    /// Whether effects in the user's units are the same at every point.
    fn has_constant_effects(&self) -> bool {
        false
    }

    /// Times at which the rates jump, where a solver should stop.
    fn switches(&self) -> &[f64] {
        &[]
    }
}

/// Each includes those before it.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub enum Wanted {
    Rates,
    Jacobian,
    ParameterDerivatives,
}

#[derive(Debug, Clone)]
pub struct Evaluation {
    pub rates: Vec<f64>,
    /// For each rate, its derivative by each input.
    pub by_input: Vec<Vec<f64>>,
    /// For each rate, its derivative by each parameter of its [`Model::span`].
    pub by_parameter: Vec<Vec<f64>>,
    /// Work space: the values and slopes of features.
    seen: Vec<(f64, f64)>,
    factors: Factors,
    slots: Vec<[f64; 1]>,
}

impl Evaluation {
    pub fn new(model: &(impl Model + ?Sized)) -> Self {
        Self {
            rates: vec![0.0; model.states()],
            by_input: vec![vec![0.0; model.inputs()]; model.states()],
            by_parameter: (0..model.states()).map(|state| vec![0.0; model.span(state).len()]).collect(),
            seen: Vec::new(),
            factors: Factors::default(),
            slots: Vec::new(),
        }
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    /// Panics unless all derivatives equal central differences of the rates.
    pub fn assert_exact_derivatives(model: &dyn Model, point: &[f64], parameters: &[f64]) {
        let (mut exact, mut moved) = (Evaluation::new(model), Evaluation::new(model));
        model.evaluate(point, parameters, Wanted::ParameterDerivatives, &mut exact);
        let all = [point, parameters].concat();
        for k in 0..all.len() {
            let [above, below] = [1e-6, -1e-6].map(|shift| {
                let mut all = all.clone();
                all[k] += shift;
                model.evaluate(&all[..point.len()], &all[point.len()..], Wanted::Rates, &mut moved);
                moved.rates.clone()
            });
            for state in 0..model.states() {
                let span = model.span(state);
                let claimed = match k.checked_sub(point.len()) {
                    None => exact.by_input[state][k],
                    Some(parameter) if span.contains(&parameter) => exact.by_parameter[state][parameter - span.start],
                    Some(_) => 0.0,
                };
                let numerical = (above[state] - below[state]) / 2e-6;
                assert!((claimed - numerical).abs() < 1e-6 * (1.0 + numerical.abs()), "rate {state} by {k}");
            }
        }
    }
}
