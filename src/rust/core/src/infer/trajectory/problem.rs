//! The residuals of a solved model, with exact derivatives from the sensitivity equations.
//!
//! A *position* is the model's whitened weights, then each replicate's whitened starting state.

use super::Whitening;
use crate::data::Series;
use crate::dynamics::{Evaluation, Flow, Model, Wanted};
use crate::numerics::integrate::{Integrator, Stalled};
use crate::numerics::least_squares::Residuals;
use crate::numerics::matrix::Matrix;
use crate::numerics::random::Stream;
use crate::numerics::stats::{correlation_time, range};
use ndarray::{s, Array2};

/// The prior sd of a standardised starting state about its interpolation.
pub const START_SD: f64 = 2.0;
/// Steps allowed between two rows. Weights that need more are rejected, which keeps a wild trial cheap.
const STEP_LIMIT: usize = 300;
/// The solver's tolerance until the noise is known.
const FIRST_TOLERANCE: f64 = 1e-6;
/// After that it is this share of the smallest noise sd: the solver need only be far more accurate than the data.
const TOLERANCE_PER_NOISE: f64 = 5e-4;
/// Noise above this sd does not loosen it further, since the solver's errors build up along a series.
const MOST_NOISE_FOR_TOLERANCE: f64 = 0.1;

#[derive(Clone)]
struct Target {
    row: usize,
    state: usize,
    value: f64,
}

pub struct Solution {
    pub weights: Vec<f64>,
    /// By row and state.
    pub states: Array2<f64>,
    pub slopes: Array2<f64>,
}

pub struct ResidualSummary {
    pub sd: f64,
    pub correlation_time: f64,
}

#[derive(Clone)]
pub struct Problem<'a> {
    model: &'a dyn Model,
    series: &'a Series,
    interpolated: &'a Array2<f64>,
    prior: &'a Whitening,
    /// In order of the series' rows.
    targets: Vec<Target>,
    pub noise_sd: Vec<f64>,
    pub anchor: Vec<f64>,
    /// The solution returns to the interpolation after every so many rows.
    pub segment: usize,
    pub tolerance: f64,
}

impl<'a> Problem<'a> {
    pub fn new(model: &'a dyn Model, series: &'a Series, interpolated: &'a Array2<f64>, prior: &'a Whitening) -> Self {
        let mut targets = Vec::new();
        for (index, replicate) in series.replicates.iter().enumerate() {
            let first = series.rows_of(index).start;
            for (state, samples) in replicate.samples.iter().enumerate().filter(|(state, _)| !replicate.absent[*state])
            {
                targets.extend(samples.iter().map(|sample| Target {
                    row: first + sample.row,
                    state,
                    value: sample.value,
                }));
            }
        }
        targets.sort_by_key(|target| target.row);
        let anchor = vec![0.0; model.parameters() + model.states() * series.replicates.len()];
        Self {
            model,
            series,
            interpolated,
            prior,
            targets,
            noise_sd: vec![1.0; model.states()],
            anchor,
            segment: usize::MAX,
            tolerance: FIRST_TOLERANCE,
        }
    }

    pub fn longest_replicate(&self) -> usize {
        self.series.replicates.iter().map(|replicate| replicate.times.len()).max().unwrap_or(0)
    }

    /// A copy with its own anchor and its own draw of the noise.
    pub fn randomised(&self, stream: &mut Stream) -> Self {
        let mut own = Self { anchor: stream.normals(self.anchor.len()), ..self.clone() };
        own.targets.iter_mut().for_each(|target| target.value += self.noise_sd[target.state] * stream.normal());
        own
    }

    fn precision(&self) -> f64 {
        self.targets.len() as f64 / self.noise_sd[0].powi(2)
    }

    /// The position of these weights, starting on the interpolation.
    pub fn position_of(&self, weights: &[f64]) -> Vec<f64> {
        let mut position = vec![0.0; self.anchor.len()];
        weights
            .iter()
            .enumerate()
            .for_each(|(k, weight)| position[k] = self.prior.whiten(k, *weight, self.precision()));
        position
    }

    /// Changes the noise, and `position` with it so that its weights stay the same.
    pub fn set_noise(&mut self, noise_sd: Vec<f64>, position: &mut [f64]) {
        let (weights, _) = self.weights(position);
        self.tolerance = TOLERANCE_PER_NOISE * range(noise_sd.iter().copied()).0.min(MOST_NOISE_FOR_TOLERANCE);
        self.noise_sd = noise_sd;
        position[..weights.len()].copy_from_slice(&self.position_of(&weights)[..weights.len()]);
    }

    /// The weights, and their slopes by the position.
    pub fn weights(&self, shift: &[f64]) -> (Vec<f64>, Vec<f64>) {
        (0..self.model.parameters()).map(|k| self.prior.weight(k, self.anchor[k] + shift[k], self.precision())).unzip()
    }

    /// Calls `visit(replicate, row, flow, solver)` at each row.
    fn integrate(
        &self,
        shift: &[f64],
        weights: &[f64],
        with_sensitivities: bool,
        mut visit: impl FnMut(usize, usize, &mut Flow, &Integrator),
    ) -> Result<(), Stalled> {
        let (states, count) = (self.model.states(), weights.len());
        let width = if with_sensitivities { count + states } else { 0 };
        let mut solver = Integrator::new(states * (1 + width), states, self.tolerance, STEP_LIMIT);
        for (index, replicate) in self.series.replicates.iter().enumerate() {
            let mut flow = Flow::new(self.model, weights, &replicate.covariates, &replicate.absent);
            let (first, breaks) = (self.series.rows_of(index).start, flow.breaks());
            let interpolated = |k: usize| self.interpolated.slice(s![first + k, 1..=states]).to_vec();
            solver.start(replicate.times[0], &interpolated(0));
            for state in (0..states).filter(|state| !replicate.absent[*state]) {
                let at = count + index * states + state;
                solver.state[state] += START_SD * (self.anchor[at] + shift[at]);
                if with_sensitivities {
                    solver.state[states + state * width + count + state] = START_SD;
                }
            }
            for (k, time) in replicate.times.iter().enumerate() {
                flow.advance(&mut solver, &breaks, *time)?;
                visit(index, first + k, &mut flow, &solver);
                if k > 0 && k.is_multiple_of(self.segment) {
                    solver.start(*time, &interpolated(k));
                }
            }
        }
        Ok(())
    }

    /// `None` if the solution blows up or stalls.
    pub fn solve(&self, position: &[f64]) -> Option<Solution> {
        let (weights, shape) = (self.weights(position).0, (self.series.rows(), self.model.states()));
        let (mut states, mut slopes, mut slope) = (Array2::zeros(shape), Array2::zeros(shape), vec![0.0; shape.1]);
        let outcome = self.integrate(position, &weights, false, |_, row, flow, solver| {
            flow.slope(solver.time, &solver.state, &mut slope);
            states.row_mut(row).assign(&ndarray::aview1(&solver.state));
            slopes.row_mut(row).assign(&ndarray::aview1(&slope));
        });
        outcome.ok().map(|()| Solution { weights, states, slopes })
    }

    /// The rates and effects at the first interpolated point. Unlike weights, the data determine them.
    pub fn rates_and_effects(&self, position: &[f64]) -> Vec<f64> {
        let mut out = Evaluation::new(self.model);
        self.model.evaluate(&self.interpolated.row(0).to_vec(), &self.weights(position).0, Wanted::Jacobian, &mut out);
        [out.rates, out.by_input.concat()].concat()
    }

    /// By state.
    pub fn summarise_residuals(&mut self, position: &[f64]) -> Vec<ResidualSummary> {
        let mut residuals = vec![0.0; self.count()];
        self.evaluate(position, &mut residuals, None);
        let summary = |state: usize| {
            let own = residuals.iter().zip(&self.targets).filter(|(_, target)| target.state == state);
            let errors: Vec<f64> = own.map(|(residual, _)| residual * self.noise_sd[state]).collect();
            let square = errors.iter().map(|error| error * error).sum::<f64>() / errors.len().max(1) as f64;
            ResidualSummary { sd: square.sqrt(), correlation_time: correlation_time(&[&errors]) }
        };
        (0..self.model.states()).map(summary).collect()
    }
}

impl Residuals for Problem<'_> {
    fn count(&self) -> usize {
        self.targets.len()
    }

    fn evaluate(&mut self, shift: &[f64], residuals: &mut [f64], mut jacobian: Option<&mut Matrix>) {
        let ((weights, slopes), states) = (self.weights(shift), self.model.states());
        let (count, mut next) = (weights.len(), 0);
        residuals.fill(0.0);
        let outcome = self.integrate(shift, &weights, jacobian.is_some(), |replicate, row, _, solver| {
            next += self.targets[next..].iter().take_while(|target| target.row < row).count();
            for (k, target) in self.targets.iter().enumerate().skip(next).take_while(|(_, target)| target.row == row) {
                let precision = 1.0 / self.noise_sd[target.state];
                residuals[k] = precision * (solver.state[target.state] - target.value);
                let Some(jacobian) = jacobian.as_deref_mut() else { continue };
                let sensitivities = &solver.state[states + target.state * (count + states)..];
                (0..count).for_each(|j| jacobian[(k, j)] = precision * slopes[j] * sensitivities[j]);
                (0..states)
                    .for_each(|j| jacobian[(k, count + replicate * states + j)] = precision * sensitivities[count + j]);
            }
        });
        if outcome.is_err() {
            residuals.fill(f64::NAN);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::infer::reference::{all_dynamics, exact_series};
    use crate::numerics::least_squares::tests::assert_exact_jacobian;

    #[test]
    fn any_dynamics_follow_the_reference_solution_with_an_exact_jacobian() {
        for (name, model, weights) in all_dynamics() {
            let (mut series, mut stream) = (exact_series(model.as_ref(), &weights), Stream::new(18));
            series.replicates.push(series.replicates[0].clone());
            let interpolated = series.rough_points();
            series.replicates[1].samples[0].remove(2);
            let priors = [Whitening::Normal(vec![0.4; weights.len()]), Whitening::Penalty { lambda: 0.3, alpha: 0.5 }];
            for (prior, segment) in priors.iter().flat_map(|prior| [(prior, usize::MAX), (prior, 2)]) {
                let mut problem = Problem::new(model.as_ref(), &series, &interpolated, prior);
                (problem.segment, problem.tolerance) = (segment, 1e-11);
                let (mut position, mut residuals) = (problem.position_of(&weights), vec![1.0; problem.count()]);
                problem.evaluate(&position, &mut residuals, None);
                assert!(residuals.iter().all(|own| own.abs() < 1e-5), "{name}: {residuals:?}");
                problem.anchor = stream.normals(position.len()).iter().map(|own| 0.05 * own).collect();
                position.iter_mut().for_each(|own| *own += 0.05 * stream.normal());
                assert_exact_jacobian(&mut problem, &position, 1e-5);
            }
        }
    }
}
