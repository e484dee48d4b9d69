//! What a dynamical model must provide, and the models that do.

mod activation;
mod community;
mod driver;
mod expansion;
mod feature;
mod field;
mod flow;
pub mod formula;
mod lotka_volterra;
mod network;
mod packed;
mod relative;
mod taylor;

pub use activation::Activation;
pub use community::{Community, Equation};
pub use driver::{wave, Cue, Driver};
pub use expansion::{Expansion, Factors, Shape, Term, Unit};
pub use feature::{Feature, Transform};
pub use field::{Field, PackedFactors, Source};
pub use flow::Flow;
pub use lotka_volterra::LotkaVolterra;
pub use network::Network;
pub use packed::{Packed, PackedModel};
pub use relative::Relative;
pub use taylor::TaylorSolver;

use crate::numerics::pack::{Pack, WIDTH};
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

    /// Does what depends only on the parameters, for the two methods below. All three work for any model as they
    /// are, and a model may replace them for speed.
    fn prepare_packs(&self, _parameters: &[f64], _work: &mut Evaluation) {}

    /// The rates at a pack of points. What [`Model::pull_back_pack`] needs is `kept`, if that is asked for.
    fn evaluate_pack(
        &self,
        point: &[Pack],
        parameters: &[f64],
        work: &mut Evaluation,
        kept: Option<&mut Vec<Pack>>,
        rates: &mut [Pack],
    ) {
        kept.into_iter().for_each(|kept| point.clone_into(kept));
        for lane in 0..WIDTH {
            self.evaluate(
                &point.iter().map(|pack| pack.0[lane]).collect::<Vec<f64>>(),
                parameters,
                Wanted::Rates,
                work,
            );
            rates.iter_mut().zip(&work.rates).for_each(|(pack, rate)| pack.0[lane] = *rate);
        }
    }

    /// From derivatives by those rates, writes those by the states and adds to those by the parameters.
    fn pull_back_pack(
        &self,
        kept: &[Pack],
        parameters: &[f64],
        work: &mut Evaluation,
        by_rate: &[Pack],
        (by_state, by_parameter): (&mut [Pack], &mut [Pack]),
    ) {
        by_state.fill(Pack::ZERO);
        for lane in 0..WIDTH {
            let point: Vec<f64> = kept.iter().map(|pack| pack.0[lane]).collect();
            self.evaluate(&point, parameters, Wanted::ParameterDerivatives, work);
            for (state, by_rate) in by_rate.iter().enumerate() {
                let by_states = by_state.iter_mut().zip(&work.by_input[state][1..]);
                let sums = by_states.chain(by_parameter[self.span(state)].iter_mut().zip(&work.by_parameter[state]));
                sums.for_each(|(sum, slope)| sum.0[lane] += by_rate.0[lane] * slope);
            }
        }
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
    pack_slots: [formula::Aligned<WIDTH>; 2],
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
            pack_slots: Default::default(),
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
