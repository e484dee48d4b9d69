//! The part of a state's equation that depends on the state itself, as something that a walk can make steeper. The
//! constant term makes up for its mean along the usual path.

use super::super::posterior::{Posterior, Unknowns};
use super::equations::{Focus, Trial};
use super::terms::{total, Terms};
use crate::numerics::matrix::add_scaled;
use crate::numerics::pooled::Column;

pub struct OwnPart {
    /// Its coefficients that are present, and the constant term.
    coefficients: Vec<usize>,
    constant: usize,
    /// Its mean rate, and the lengths of the steps.
    mean: f64,
    lengths: Column,
    /// The factor that it has gained beside the state's speed.
    pub steepness: f64,
}

impl OwnPart {
    /// The `usual` trial has that path. The state is not under partial pooling.
    pub fn new(
        (posterior, terms): (&Posterior, &Terms),
        unknowns: &Unknowns,
        (focus, usual): (&Focus, &Trial),
        lengths: &[f64],
    ) -> Self {
        let (prior, span) = (&posterior.prior, posterior.prior.span(focus.state));
        let is_own =
            |k: &usize| unknowns.hyper.present[*k] && terms.involves(prior.coefficients[*k].term, 1 + focus.state);
        let mean = (total(&usual.drift) + total(focus.rest())) / total(lengths).max(f64::MIN_POSITIVE);
        let (constant, lengths) = (span.start, Column::of(lengths));
        Self { coefficients: span.filter(is_own).collect(), constant, mean, lengths, steepness: 1.0 }
    }

    /// Changes the `drift` and the `feedback` of a trial as a further `factor` would.
    pub fn steepen(&self, focus: &Focus, factor: f64, [drift, feedback]: [&mut [f64]; 2]) {
        drift.iter_mut().chain(feedback).for_each(|own| *own *= factor);
        add_scaled(drift, factor - 1.0, focus.rest());
        add_scaled(drift, (1.0 - factor) * self.mean, &self.lengths);
    }

    /// The coefficients that a further `factor` changes, with their new values. The state has gained this `speed`.
    pub fn changes(&self, values: &[f64], factor: f64, speed: f64) -> Vec<(usize, f64)> {
        let constant = values[self.constant] - (factor - 1.0) * self.steepness * speed * self.mean;
        self.coefficients.iter().map(|k| (*k, values[*k] * factor)).chain([(self.constant, constant)]).collect()
    }

    /// Of that change.
    pub fn log_jacobian(&self, factor: f64) -> f64 {
        self.coefficients.len() as f64 * factor.ln()
    }
}
