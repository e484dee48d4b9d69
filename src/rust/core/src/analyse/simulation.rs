//! Data from a known model, and how well the midpoint regression recovers that model from them.

use super::stepper::{ProcessNoise, Stepper};
use crate::data::{Axis, Covariate};
use crate::dynamics::{Flow, LotkaVolterra, Model};
use crate::infer::midpoint::intervals::{between_rows, Interval};
use crate::infer::midpoint::{regress, Regression, Terms};
use crate::numerics::integrate::Integrator;
use crate::numerics::random::Stream;
use crate::numerics::workers::Monitor;
use crate::Result;
use ndarray::Array2;

/// What one replicate starts from.
pub struct Origin {
    pub parameters: Vec<f64>,
    /// Standardised.
    pub start: Vec<f64>,
    pub covariates: Vec<Covariate>,
    pub frozen: Vec<bool>,
}

pub struct Experiment {
    pub model: Box<dyn Model>,
    pub axes: Vec<Axis>,
    pub times: Vec<f64>,
    /// For each state, on the log scale if it is logged. A density `x` gets noise of sd `process_sd * x * sqrt(dt)`.
    pub process_sd: Vec<f64>,
    /// Whether the model's growth is that of the mean density, as a simulator's is. A fit's is the mean change of log
    /// density, which is lower by half the variance of the noise.
    pub grows_mean_density: bool,
    pub observation_sd: Vec<f64>,
    pub start_sd: Vec<f64>,
    pub noise_step: f64,
    /// All species return to their start when one falls below this share of its own.
    pub extinction: Option<f64>,
}

pub struct Simulated {
    /// By row and input, in the user's units.
    pub seen: Array2<f64>,
    /// For each row, the Lotka-Volterra parameters that match the mean change of log density at its true state.
    pub truth: Vec<Vec<f64>>,
    pub restarts: usize,
}

impl Experiment {
    /// `None` if the solution blows up or stalls.
    pub fn run(&self, origin: &Origin, stream: &mut Stream, monitor: &Monitor) -> Result<Option<Simulated>> {
        let (states, mut restarts) = (self.model.states(), 0);
        let axes = &self.axes[1..=states];
        let drift = |state: usize| {
            -0.5 * f64::from(self.grows_mean_density && axes[state].logged) * self.process_sd[state].powi(2)
        };
        let noise = |state: usize| ProcessNoise {
            state,
            sd: self.process_sd[state] / axes[state].scale,
            drift: drift(state) / axes[state].scale,
        };
        let flow = Flow::new(self.model.as_ref(), &origin.parameters, &origin.covariates, &origin.frozen);
        let noises = (0..states).filter(|state| !origin.frozen[*state]).map(noise).collect();
        let mut stepper = Stepper::new(flow, axes, noises, self.noise_step);
        let start: Vec<f64> =
            (0..states).map(|k| origin.start[k] + self.start_sd[k] / axes[k].scale * stream.normal()).collect();
        stepper.solver.start(self.times[0], &start);
        let mut restart_if_extinct = |solver: &mut Integrator| {
            let Some(share) = self.extinction else { return };
            if (0..states).any(|k| axes[k].logged && axes[k].scale * (solver.state[k] - start[k]) < share.ln()) {
                solver.start(solver.time, &start);
                restarts += 1;
            }
        };
        let linear = LotkaVolterra { axes: self.axes.clone(), species: states };
        let mut tangent = linear.tangents(self.model.as_ref());
        let (mut seen, mut truth) = (Array2::zeros((self.times.len(), self.axes.len())), Vec::new());
        let mut point = Vec::new();
        for (row, &time) in self.times.iter().enumerate() {
            if !stepper.advance(time, stream, monitor, &mut restart_if_extinct)? {
                return Ok(None);
            }
            point.clear();
            point.extend([time].iter().chain(&stepper.solver.state));
            point.extend(origin.covariates.iter().map(|covariate| covariate.at(time).0));
            let mut parameters = tangent(&origin.parameters, &point);
            (0..states).for_each(|state| parameters[state * self.axes.len()] += drift(state));
            truth.push(parameters);
            (0..states).for_each(|k| point[1 + k] += self.observation_sd[k] / axes[k].scale * stream.normal());
            for (input, (axis, z)) in self.axes.iter().zip(&point).enumerate() {
                let is_absent = origin.frozen.get(input.wrapping_sub(1)) == Some(&true);
                seen[(row, input)] = if is_absent { 0.0 } else { axis.restore(*z) };
            }
        }
        Ok(Some(Simulated { seen, truth, restarts }))
    }
}

/// Each Lotka-Volterra parameter's mean over the samples in which both of its species are present; else NaN.
pub fn mean_truth(replicates: &[Simulated], origins: &[&Origin]) -> Vec<f64> {
    let inputs = replicates[0].seen.ncols();
    let mean = |k: usize| {
        let has_link = |origin: &Origin| {
            !origin.frozen[k / inputs] && origin.frozen.get((k % inputs).wrapping_sub(1)) != Some(&true)
        };
        let rows = replicates.iter().zip(origins).filter(|(_, origin)| has_link(origin)).flat_map(|own| &own.0.truth);
        let (sum, count) = rows.fold((0.0, 0.0), |(sum, count), row| (sum + row[k], count + 1.0));
        sum / count
    };
    (0..replicates[0].truth[0].len()).map(mean).collect()
}

/// The midpoint regression of each species; `None` if one has no answer.
pub fn recover(replicates: &[Simulated], species: usize, stream: &mut Stream) -> Option<Vec<Regression>> {
    let intervals: Vec<Interval> = replicates.iter().flat_map(|own| between_rows(&own.seen, species)).collect();
    let inputs = replicates[0].seen.ncols();
    (0..species).map(|state| regress(&intervals, &Terms::all(state, inputs), false, 1, stream).ok()).collect()
}
