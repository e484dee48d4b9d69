//! Data from a known model, and how well the midpoint regression recovers that model from them.

use super::stepper::{ProcessNoise, Stepper};
use super::Forcing;
use crate::data::{Axis, Covariate};
use crate::dynamics::{Flow, LotkaVolterra, Model};
use crate::infer::midpoint::intervals::{between_rows, Interval};
use crate::infer::midpoint::{regress, Regression, Terms};
use crate::numerics::integrate::Integrator;
use crate::numerics::random::Stream;
use crate::numerics::workers::Monitor;
use crate::observe::Family;
use crate::Result;
use ndarray::Array2;

/// What one replicate starts from.
pub struct Origin {
    pub parameters: Vec<f64>,
    /// Standardised.
    pub start: Vec<f64>,
    pub covariates: Vec<Covariate>,
    pub frozen: Vec<bool>,
    /// On growth in the user's units.
    pub forcing: Forcing,
}

/// How individuals are counted.
pub struct Counting {
    /// For each state; the others are measured as densities.
    pub counted: Vec<bool>,
    /// The median effort at each time, and the sd of its log.
    pub effort: Vec<f64>,
    pub effort_sd: f64,
    /// A count of mean `m` has variance `m + overdispersion * m^2`.
    pub overdispersion: f64,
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
    /// For each state, the sd of an error that is drawn once for a whole sample.
    pub shared_sd: Vec<f64>,
    pub counting: Option<Counting>,
    /// The states that appear in the data and the truth, rising.
    pub measured: Vec<usize>,
    pub discrete: bool,
    pub start_sd: Vec<f64>,
    pub noise_step: f64,
    /// All species return to their start when one falls below this share of its own.
    pub extinction: Option<f64>,
}

/// Only the measured states are among its species and inputs.
pub struct Simulated {
    /// By row and input, in the user's units.
    pub seen: Array2<f64>,
    /// By row, if anything is counted.
    pub effort: Vec<f64>,
    pub absent: Vec<bool>,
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
        let per_unit: Vec<f64> = (0..states).map(|k| f64::from(!origin.frozen[k]) / axes[k].scale).collect();
        let mut stepper = Stepper::new(flow, axes, noises, self.noise_step).discrete(self.discrete).forced(
            origin.forcing.clone().scaled(&per_unit),
            origin.forcing.start(&origin.start, stream.normals(origin.forcing.drivers.len())),
        );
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
        let is_shown = |input: &usize| !(1..=states).contains(input) || self.measured.contains(&(input - 1));
        let (shown, hidden): (Vec<usize>, Vec<usize>) = (0..self.axes.len()).partition(is_shown);
        let mut seen = Array2::zeros((self.times.len(), shown.len()));
        let (mut point, mut truth, mut effort) = (Vec::new(), Vec::new(), Vec::new());
        for (row, &time) in self.times.iter().enumerate() {
            if !stepper.advance(time, stream, monitor, &mut restart_if_extinct)? {
                return Ok(None);
            }
            point.clear();
            point.extend([time].iter().chain(&stepper.solver.state));
            point.extend(origin.covariates.iter().map(|covariate| covariate.at(time).0));
            let mut parameters = tangent(&origin.parameters, &point);
            for (state, own) in parameters.chunks_exact_mut(self.axes.len()).enumerate() {
                // What unmeasured species do is part of the growth rate, since no link can carry it.
                own[0] += drift(state) + hidden.iter().map(|k| own[*k] * self.axes[*k].restore(point[*k])).sum::<f64>();
            }
            let of_state = |state: &usize| &parameters[state * self.axes.len()..];
            truth.push(self.measured.iter().map(of_state).flat_map(|own| shown.iter().map(|k| own[*k])).collect());
            self.measure(&mut point, &origin.frozen, stream);
            effort.extend(self.counting.iter().map(|counting| counting.count(row, &mut point[1..=states], stream)));
            shown.iter().enumerate().for_each(|(column, input)| seen[(row, column)] = point[*input]);
        }
        let absent = self.measured.iter().map(|state| origin.frozen[*state]).collect();
        Ok(Some(Simulated { seen, effort, absent, truth, restarts }))
    }

    /// Turns a standardised point into its measurements, in the user's units.
    fn measure(&self, point: &mut [f64], frozen: &[bool], stream: &mut Stream) {
        // No number is drawn for an error that is not there, which would shift every later draw.
        let shared = if self.shared_sd.iter().any(|sd| *sd > 0.0) { stream.normal() } else { 0.0 };
        for (k, axis) in self.axes[1..=frozen.len()].iter().enumerate() {
            point[1 + k] +=
                self.observation_sd[k] / axis.scale * stream.normal() + self.shared_sd[k] / axis.scale * shared;
        }
        for (input, (axis, z)) in self.axes.iter().zip(point).enumerate() {
            *z = if frozen.get(input.wrapping_sub(1)) == Some(&true) { 0.0 } else { axis.restore(*z) };
        }
    }
}

impl Counting {
    /// Replaces the densities of one sample by counts, and returns its effort.
    fn count(&self, row: usize, densities: &mut [f64], stream: &mut Stream) -> f64 {
        let effort = self.effort[row] * (self.effort_sd * stream.normal()).exp();
        for (value, _) in densities.iter_mut().zip(&self.counted).filter(|(_, counted)| **counted) {
            *value = Family::NegativeBinomial.draw(effort * *value, self.overdispersion.recip(), stream)[1];
        }
        effort
    }
}

/// Each Lotka-Volterra parameter's mean over the samples in which both of its species are present; else NaN.
pub fn mean_truth(replicates: &[Simulated]) -> Vec<f64> {
    let inputs = replicates[0].seen.ncols();
    let mean = |k: usize| {
        let has_link =
            |own: &&Simulated| !own.absent[k / inputs] && own.absent.get((k % inputs).wrapping_sub(1)) != Some(&true);
        let rows = replicates.iter().filter(has_link).flat_map(|own| &own.truth);
        let (sum, count) = rows.fold((0.0, 0.0), |(sum, count), row| (sum + row[k], count + 1.0));
        sum / count
    };
    (0..replicates[0].truth[0].len()).map(mean).collect()
}

/// The midpoint regression of each species; `None` if one has no answer.
pub fn recover(replicates: &[Simulated], stream: &mut Stream) -> Option<Vec<Regression>> {
    let species = replicates[0].absent.len();
    let intervals: Vec<Interval> = replicates.iter().flat_map(|own| between_rows(&own.seen, species)).collect();
    let inputs = replicates[0].seen.ncols();
    (0..species).map(|state| regress(&intervals, &Terms::all(state, inputs), false, 1, stream).ok()).collect()
}
