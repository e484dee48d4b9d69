//! Adaptive integration by the Dormand-Prince 5(4) pair.

use super::matrix::add_scaled_lanes;
use super::simd::kernel;

/// Integration gave up: the state left the range of numbers, or the steps ran out.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Stalled {
    pub time: f64,
    pub steps: usize,
}

const NODES: [f64; 6] = [0.2, 0.3, 0.8, 8.0 / 9.0, 1.0, 1.0];
const SECOND: [f64; 1] = [0.2];
const THIRD: [f64; 2] = [3.0 / 40.0, 9.0 / 40.0];
const FOURTH: [f64; 3] = [44.0 / 45.0, -56.0 / 15.0, 32.0 / 9.0];
const FIFTH: [f64; 4] = [19372.0 / 6561.0, -25360.0 / 2187.0, 64448.0 / 6561.0, -212.0 / 729.0];
const SIXTH: [f64; 5] = [9017.0 / 3168.0, -355.0 / 33.0, 46732.0 / 5247.0, 49.0 / 176.0, -5103.0 / 18656.0];
const RESULT: [f64; 6] = [35.0 / 384.0, 0.0, 500.0 / 1113.0, 125.0 / 192.0, -2187.0 / 6784.0, 11.0 / 84.0];
const ERROR: [f64; 7] =
    [71.0 / 57600.0, 0.0, -71.0 / 16695.0, 71.0 / 1920.0, -17253.0 / 339200.0, 22.0 / 525.0, -0.025];

pub struct Integrator {
    tolerance: f64,
    /// Steps allowed from one requested time to the next.
    step_limit: usize,
    /// Only this many leading components steer the step. Sensitivities come after them, and are
    /// then the exact derivatives of the computed states.
    steering: usize,
    pub time: f64,
    /// After changing it, call [`Integrator::restart`].
    pub state: Vec<f64>,
    pub steps: usize,
    step: f64,
    stages: [Vec<f64>; 7],
    trial: Vec<f64>,
    slope_known: bool,
}

impl Integrator {
    pub fn new(length: usize, steering: usize, tolerance: f64, step_limit: usize) -> Self {
        Self {
            tolerance,
            step_limit,
            steering,
            time: 0.0,
            state: vec![0.0; length],
            steps: 0,
            step: f64::INFINITY,
            stages: std::array::from_fn(|_| vec![0.0; length]),
            trial: vec![0.0; length],
            slope_known: false,
        }
    }

    /// Starts afresh, with `state` in the leading components and zeros after it.
    pub fn start(&mut self, time: f64, state: &[f64]) {
        self.state.fill(0.0);
        self.state[..state.len()].copy_from_slice(state);
        (self.time, self.steps, self.step) = (time, 0, f64::INFINITY);
        self.restart();
    }

    pub fn restart(&mut self) {
        self.slope_known = false;
    }

    /// Moves to `end`, forwards or backwards. `slope(time, state, out)` gives the derivatives.
    pub fn advance(&mut self, end: f64, slope: &mut impl FnMut(f64, &[f64], &mut [f64])) -> Result<(), Stalled> {
        for _ in 0..=self.step_limit {
            let left = end - self.time;
            if left == 0.0 {
                return Ok(());
            }
            if !self.slope_known {
                slope(self.time, &self.state, &mut self.stages[0]);
                self.slope_known = true;
            }
            // Stretching a step a little beats adding one.
            let pieces = (left.abs() / (1.1 * self.step)).ceil().max(1.0);
            let step = left / pieces;
            let error = self.attempt(step, slope);
            self.steps += 1;
            let growth =
                if error.is_finite() { (0.9 * f64::from((error as f32).powf(-0.2))).clamp(0.2, 5.0) } else { 0.1 };
            if error <= 1.0 {
                std::mem::swap(&mut self.state, &mut self.trial);
                self.stages.swap(0, 6);
                self.time = if pieces == 1.0 { end } else { self.time + step };
            }
            // A step cut short by a requested time says nothing against the longer one.
            self.step = if growth == 5.0 && self.step.is_finite() {
                self.step.max(growth * step.abs())
            } else {
                growth * step.abs()
            };
            if self.time + self.step == self.time || self.step.is_nan() {
                break;
            }
        }
        Err(Stalled { time: self.time, steps: self.steps })
    }

    /// Leaves the new state in `trial`, and returns its error over the tolerance.
    fn attempt(&mut self, step: f64, slope: &mut impl FnMut(f64, &[f64], &mut [f64])) -> f64 {
        self.stage(SECOND, step, slope);
        self.stage(THIRD, step, slope);
        self.stage(FOURTH, step, slope);
        self.stage(FIFTH, step, slope);
        self.stage(SIXTH, step, slope);
        self.stage(RESULT, step, slope);
        let squared = |k: usize| {
            let error: f64 = ERROR.iter().zip(&self.stages).map(|(weight, stage)| weight * stage[k]).sum();
            let size =
                if self.trial[k].is_finite() { 1.0 + self.state[k].abs().max(self.trial[k].abs()) } else { f64::NAN };
            (step * error / (self.tolerance * size)).powi(2)
        };
        ((0..self.steering).map(squared).sum::<f64>() / self.steering as f64).sqrt()
    }

    #[inline(always)]
    fn stage<const N: usize>(&mut self, weights: [f64; N], step: f64, slope: &mut impl FnMut(f64, &[f64], &mut [f64])) {
        let weights = weights.map(|weight| step * weight);
        if self.trial.len() < 16 {
            for (i, cell) in self.trial.iter_mut().enumerate() {
                *cell = (0..N).fold(self.state[i], |sum, k| sum + weights[k] * self.stages[k][i]);
            }
        } else {
            combine(&mut self.trial, &self.state, &weights, &self.stages);
        }
        slope(self.time + NODES[N - 1] * step, &self.trial, &mut self.stages[N]);
    }
}

kernel! {
    fn combine<'a>(simd, out: &'a mut [f64], start: &'a [f64], weights: &'a [f64], stages: &'a [Vec<f64>]) -> () {
        out.copy_from_slice(start);
        for (weight, stage) in weights.iter().zip(stages).filter(|(weight, _)| **weight != 0.0) {
            add_scaled_lanes(simd, out, *weight, stage);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn follows_a_forced_oscillator_there_and_back() {
        // x'' + x = t, from x = 1 at rest: x = t + cos t - sin t.
        let mut slope = |time: f64, state: &[f64], out: &mut [f64]| out.copy_from_slice(&[state[1], time - state[0]]);
        let mut solver = Integrator::new(2, 2, 1e-9, 1000);
        solver.start(0.0, &[1.0, 0.0]);
        for time in [0.0, 1e-9, 0.7, 10.0, 0.0] {
            solver.advance(time, &mut slope).unwrap();
            assert!((solver.state[0] - (time + time.cos() - time.sin())).abs() < 1e-7);
        }
        assert!((280..320).contains(&solver.steps), "{} steps", solver.steps);
    }

    #[test]
    fn reports_where_a_solution_blows_up() {
        let mut solver = Integrator::new(1, 1, 1e-6, 1000);
        solver.start(0.0, &[1.0]);
        let stalled = solver.advance(2.0, &mut |_, state, out| out[0] = state[0] * state[0]).unwrap_err();
        assert!((stalled.time - 1.0).abs() < 1e-4);
        solver.start(0.0, &[1.0]);
        assert!(solver.advance(1.0, &mut |_, _, out| out[0] = f64::NAN).is_err());
    }
}
