//! A batch of draws by `nuts-rs`, under a metric that stays as the caller set it.
//!
//! In many dimensions the Hamiltonian is split: each step solves the standard normal part exactly, and only the rest
//! of the density by leapfrog. The origin is then part of the kernel: a caller must keep it near the posterior's mean,
//! and fixed after warm-up.
//! Where the posterior narrows, a step is divided into shorter ones under a check that keeps it reversible (WALNUTS).

use super::random::Seed;
use super::workers::Monitor;
use crate::{Error, Result};
use nuts_rs::rand::rngs::StdRng;
use nuts_rs::rand::{Rng, SeedableRng};
use nuts_rs::{
    Chain, CpuLogpFunc, CpuMath, CpuMathError, FlowNutsSettings, HasDims, KineticEnergyKind, LogpError, Settings,
    StepSizeAdaptMethod, WalnutsOptions,
};
use std::cell::Cell;
use std::collections::HashMap;

/// The greatest depth of a trajectory's tree, which is also Stan's default.
pub const MOST_DOUBLINGS: u64 = 10;
/// A step that changes the energy by more than this is divided; it diverges if the shortest parts still do. Its end
/// would have had a twentieth of its proper weight, and a tighter bound spends gradients on steps that were usable.
const MOST_STEP_ERROR: f64 = 3.0;
/// A step is halved at most so often: usually, and for a caller that expects this to be needed so seldom that it can
/// wait.
const MOST_HALVINGS: [u64; 2] = [8, 12];
/// A batch that spends more gradients than this on dividing steps shows that the need is not seldom. It is enough for
/// several of the finest divisions.
const MOST_PATIENT_GRADIENTS: u64 = 1 << 16;
/// The dimension from which it is split. Plain leapfrog needs ever shorter steps as dimensions are added, but does
/// better in long tails: it gave up to twice the effective draws per gradient with 8 parameters, and a third with 136.
pub const FEWEST_TO_SPLIT: usize = 30;

#[derive(Debug, Clone, Copy)]
pub enum StepSize {
    /// Tuned throughout, towards this rate of acceptance.
    Tuned(f64),
    Fixed(f64),
}

pub struct Transition {
    pub position: Vec<f64>,
    pub diverged: bool,
    pub leapfrogs: u64,
    pub step_size: f64,
}

#[derive(Debug)]
struct DensityError {
    cancelled: bool,
}

impl std::fmt::Display for DensityError {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(if self.cancelled { "the work was interrupted" } else { "the density is undefined" })
    }
}

impl std::error::Error for DensityError {}

impl LogpError for DensityError {
    fn is_recoverable(&self) -> bool {
        !self.cancelled
    }
}

/// The log density at a position, with its gradient written out; `None` where it is undefined.
pub type LogDensity<'a> = dyn FnMut(&[f64], &mut [f64]) -> Option<f64> + 'a;

/// The library's "flow" sampler is the one that leaves the metric alone; its flow is the identity here.
struct Target<'a, 'b> {
    dimension: usize,
    density: &'a mut LogDensity<'b>,
    gradients: &'a Cell<u64>,
    monitor: &'a Monitor,
}

impl HasDims for Target<'_, '_> {
    fn dim_sizes(&self) -> HashMap<String, u64> {
        HashMap::from([("unconstrained_parameter".to_owned(), self.dimension as u64)])
    }
}

type Answer<T> = std::result::Result<T, DensityError>;

impl CpuLogpFunc for Target<'_, '_> {
    type LogpError = DensityError;
    type FlowParameters = ();
    type ExpandedVector = Vec<f64>;

    fn dim(&self) -> usize {
        self.dimension
    }

    fn logp(&mut self, position: &[f64], gradient: &mut [f64]) -> Answer<f64> {
        self.monitor.check().map_err(|_| DensityError { cancelled: true })?;
        self.gradients.set(self.gradients.get() + 1);
        let value = (self.density)(position, gradient);
        value
            .filter(|value| value.is_finite() && gradient.iter().all(|x| x.is_finite()))
            .ok_or(DensityError { cancelled: false })
    }

    fn expand_vector<R: Rng + ?Sized>(&mut self, _: &mut R, at: &[f64]) -> std::result::Result<Vec<f64>, CpuMathError> {
        Ok(at.to_vec())
    }

    fn inv_transform_normalize(
        &mut self,
        (): &(),
        position: &[f64],
        gradient: &[f64],
        same_position: &mut [f64],
        same_gradient: &mut [f64],
    ) -> Answer<f64> {
        same_position.copy_from_slice(position);
        same_gradient.copy_from_slice(gradient);
        Ok(0.0)
    }

    fn init_from_untransformed_position(
        &mut self,
        (): &(),
        position: &[f64],
        gradient: &mut [f64],
        same_position: &mut [f64],
        same_gradient: &mut [f64],
        _: Option<f64>,
    ) -> Answer<(f64, f64)> {
        let value = self.logp(position, gradient)?;
        Ok((value, self.inv_transform_normalize(&(), position, gradient, same_position, same_gradient)?))
    }

    fn init_from_transformed_position(
        &mut self,
        (): &(),
        same_position: &mut [f64],
        same_gradient: &mut [f64],
        position: &[f64],
        gradient: &mut [f64],
        clip: Option<f64>,
    ) -> Answer<(f64, f64)> {
        self.init_from_untransformed_position(&(), position, gradient, same_position, same_gradient, clip)
    }

    fn update_transformation<'a, R: Rng + ?Sized>(
        &'a mut self,
        _: &mut R,
        _: impl ExactSizeIterator<Item = &'a [f64]>,
        _: impl ExactSizeIterator<Item = &'a [f64]>,
        _: impl ExactSizeIterator<Item = &'a f64>,
        (): &'a mut (),
    ) -> Answer<()> {
        Ok(())
    }

    fn init_transformation<R: Rng + ?Sized>(&mut self, _: &mut R, _: &[f64], _: &[f64], _: u64) -> Answer<()> {
        Ok(())
    }

    fn new_transformation<R: Rng + ?Sized>(&mut self, _: &mut R, _: usize, _: u64) -> Answer<()> {
        Ok(())
    }

    fn transformation_id(&self, (): &()) -> Answer<i64> {
        Ok(0)
    }
}

/// `is_patient` is turned off, even within the batch, once it costs too much. It is for a fixed step size alone.
pub fn transitions(
    density: &mut LogDensity,
    start: &[f64],
    count: usize,
    (step_size, is_patient): (StepSize, &mut bool),
    seed: Seed,
    monitor: &Monitor,
) -> Result<Vec<Transition>> {
    let mut found = transitions_while_patience_holds(density, start, count, (step_size, is_patient), seed, monitor)?;
    if let Some(last) = found.last().filter(|_| found.len() < count) {
        let (left, seed) = (count - found.len(), seed.child(0));
        found.extend(transitions(density, &last.position, left, (step_size, &mut false), seed, monitor)?);
    }
    Ok(found)
}

fn transitions_while_patience_holds(
    density: &mut LogDensity,
    start: &[f64],
    count: usize,
    (step_size, is_patient): (StepSize, &mut bool),
    seed: Seed,
    monitor: &Monitor,
) -> Result<Vec<Transition>> {
    let splits = start.len() >= FEWEST_TO_SPLIT;
    let mut settings = FlowNutsSettings {
        maxdepth: MOST_DOUBLINGS,
        num_tune: 0,
        trajectory_kind: if splits { KineticEnergyKind::ExactNormal } else { KineticEnergyKind::Euclidean },
        walnuts: Some(WalnutsOptions {
            max_error: MOST_STEP_ERROR,
            max_step_halvings: MOST_HALVINGS[usize::from(*is_patient)],
            ..WalnutsOptions::default()
        }),
        ..FlowNutsSettings::default()
    };
    settings.adapt_options.step_size_window = 1.0;
    let steps = &mut settings.adapt_options.step_size_settings;
    // The library would jitter every step but a batch's first, so that not all draws had the same kernel.
    steps.jitter = None;
    match step_size {
        StepSize::Tuned(rate) => (settings.num_tune, steps.target_accept) = (count as u64, rate),
        StepSize::Fixed(size) => steps.adapt_options.method = StepSizeAdaptMethod::Fixed(size),
    }
    let stopped = |cause: &dyn std::fmt::Display| {
        monitor.check().err().unwrap_or_else(|| Error::failed(format!("The sampler stopped: {cause}.")))
    };
    let gradients = Cell::new(0);
    let math = CpuMath::new(Target { dimension: start.len(), density, gradients: &gradients, monitor });
    let mut chain = settings.new_chain(0, math, &mut StdRng::seed_from_u64(seed.0)).map_err(|cause| stopped(&cause))?;
    chain.set_position(start).map_err(|cause| stopped(&cause))?;
    let (mut found, mut steps) = (Vec::with_capacity(count), 0);
    for _ in 0..count {
        let (position, report) = chain.draw().map_err(|cause| stopped(&cause))?;
        found.push(Transition {
            position: position.into(),
            diverged: report.diverging,
            leapfrogs: report.num_steps,
            step_size: report.step_size,
        });
        steps += report.num_steps;
        if *is_patient && gradients.get() > steps + MOST_PATIENT_GRADIENTS {
            *is_patient = false;
            break;
        }
    }
    Ok(found)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Draws from a standard normal that ends at a `cliff`, which no division of a step can cross.
    fn draws_before(cliff: f64) -> (Vec<Transition>, u64, bool) {
        let (mut gradients, mut is_patient) = (0, true);
        let mut density = |at: &[f64], gradient: &mut [f64]| {
            (gradients, gradient[0]) = (gradients + 1, -at[0]);
            Some(-0.5 * at[0] * at[0] - if at[0] > cliff { 100.0 } else { 0.0 })
        };
        let pace = (StepSize::Fixed(0.5), &mut is_patient);
        let found = transitions(&mut density, &[-1.0], 4000, pace, Seed(1), &Monitor::default()).unwrap();
        (found, gradients, is_patient)
    }

    #[test]
    fn patience_ends_where_steps_often_fail() {
        let (found, gradients, is_patient) = draws_before(0.0);
        let diverged = found.iter().filter(|own| own.diverged).count() as u64;
        assert!(!is_patient && found.len() == 4000 && diverged > 1000);
        assert!(gradients < MOST_PATIENT_GRADIENTS + (diverged << (MOST_HALVINGS[0] + 1)), "{gradients}");
        let mean = found.iter().map(|own| own.position[0]).sum::<f64>() / 4000.0;
        assert!((mean + (2.0 / std::f64::consts::PI).sqrt()).abs() < 0.08, "{mean}");
        assert!(draws_before(f64::INFINITY).2);
    }
}
