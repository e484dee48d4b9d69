//! The prior of the columns, given which links are strong and the levels above the weights.

use super::super::posterior::{Posterior, Unknowns};
use super::super::prior::Hyperparameters;
use super::columns::{Column, Columns};
use crate::infer::filter::DIFFUSION;
use crate::numerics::random::Stream;
use std::ops::Range;

/// A term that is absent keeps this share of its sd, so that its column can stay.
const ABSENT_SHARE: f64 = 1e-4;
/// The slopes of the priors of noises and memories are differences over this.
const NUDGE: f64 = 1e-6;

#[derive(Clone, Copy)]
pub struct Prior<'a> {
    pub posterior: &'a Posterior<'a>,
    pub columns: &'a Columns,
}

impl Prior<'_> {
    /// Of the sum of some `coefficients`.
    pub fn variance(&self, hyper: &Hyperparameters, coefficients: Range<usize>) -> f64 {
        let share = |k: usize| if hyper.present[k] { 1.0 } else { ABSENT_SHARE };
        let sds = coefficients.map(|k| share(k) * self.posterior.prior.sd(&hyper.levels, k));
        sds.map(|sd| sd * sd).sum()
    }

    fn loading_sd(&self, unknowns: &Unknowns, driver: usize, state: usize) -> f64 {
        self.posterior.unmeasured.loading_sd(&unknowns.latents[driver], unknowns.noise.diffusion[state])
    }

    /// For each column of the blocks.
    pub fn precisions(&self, unknowns: &Unknowns) -> Vec<f64> {
        let precision = |column: &Column| match *column {
            Column::Weight(first, end) => self.variance(&unknowns.hyper, first..end).recip(),
            Column::Loading(driver, state) => self.loading_sd(unknowns, driver, state).powi(-2),
            Column::Noise(_, value) => self.posterior.protocol.precision(value),
            Column::Memory(_) => unreachable!("a memory is in no block"),
        };
        self.columns.all[..self.columns.blocked()].iter().map(precision).collect()
    }

    /// But for a constant. The `unknowns` are at this `position`, and the weights have these `precisions`. It adds to
    /// the `slopes`.
    pub fn log_density(
        &self,
        (position, unknowns): (&[f64], &Unknowns),
        precisions: &[f64],
        slopes: &mut [f64],
    ) -> f64 {
        let (posterior, columns) = (self.posterior, self.columns);
        if columns.signed.iter().any(|(column, sign)| sign * position[*column] < 0.0) {
            return f64::NEG_INFINITY;
        }
        let mut sum = posterior.log_prior_of_all_noise(&unknowns.noise);
        // By the logs of the loadings' sds, summed over the drivers and over the states.
        let (mut by_state, mut by_driver) = (vec![0.0; columns.states], vec![0.0; columns.drivers]);
        let units: Vec<f64> = unknowns.latents.iter().map(|own| posterior.unmeasured.loading_sd(own, 1.0)).collect();
        for (place, ((column, &value), slope)) in columns.all.iter().zip(position).zip(slopes).enumerate() {
            match *column {
                Column::Weight(..) => {
                    sum -= 0.5 * precisions[place] * value * value;
                    *slope -= precisions[place] * value;
                }
                Column::Loading(driver, state) => {
                    let sd = units[driver] * unknowns.noise.diffusion[state];
                    let square = (value / sd).powi(2);
                    sum -= 0.5 * square + sd.ln();
                    *slope -= value / (sd * sd);
                    (by_state[state], by_driver[driver]) =
                        (by_state[state] + square - 1.0, by_driver[driver] + square - 1.0);
                }
                Column::Noise(kind, k) => {
                    let log_prior = posterior.log_prior_of_noise(&unknowns.noise, kind, k);
                    *slope += (log_prior(value + NUDGE) - log_prior(value)) / NUDGE;
                    *slope += if kind == DIFFUSION { by_state[k] } else { 0.0 };
                }
                Column::Memory(driver) => {
                    let [here, further] = [value, value + NUDGE].map(|log| {
                        let memory = columns.least_memory + log.exp();
                        let log_prior = posterior.unmeasured.log_prior_of_unfed_memory(memory) + log - memory.ln();
                        [log_prior, posterior.unmeasured.unit(memory).ln()]
                    });
                    sum += here[0];
                    *slope += (further[0] - here[0] + by_driver[driver] * (further[1] - here[1])) / NUDGE;
                }
            }
        }
        sum
    }

    /// Gives the `unknowns` their values at a `position`. Each weight is shared at random among its coefficients.
    pub fn place(&self, position: &[f64], unknowns: &mut Unknowns, stream: &mut Stream) {
        self.columns.place(position, unknowns);
        let Unknowns { coefficients, hyper, .. } = unknowns;
        for (column, weight) in self.columns.all.iter().zip(position) {
            let Column::Weight(first, end) = *column else { continue };
            if end == first + 1 {
                coefficients[first] = f64::from(hyper.present[first]) * weight;
                continue;
            }
            let own = first..end;
            let sd = |k: usize| f64::from(hyper.present[k]) * self.posterior.prior.sd(&hyper.levels, k);
            own.clone().for_each(|k| coefficients[k] = sd(k) * stream.normal());
            let variance: f64 = own.clone().map(|k| sd(k).powi(2)).sum();
            let rest = (weight - coefficients[own.clone()].iter().sum::<f64>()) / variance;
            own.filter(|k| hyper.present[*k]).for_each(|k| coefficients[k] += rest * sd(k).powi(2));
        }
    }
}
