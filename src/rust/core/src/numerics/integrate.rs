//! Adaptive integration by the Dormand-Prince 5(4) pair, and by an implicit method once that meets stiffness.

use super::implicit::{extrapolate, Slope};
use super::matrix::add_scaled_lanes;
use super::simd::kernel;

/// Integration gave up: the state left the range of numbers, or the steps ran out.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Stalled {
    pub time: f64,
    pub steps: usize,
}

pub const NODES: [f64; 7] = [0.0, 0.2, 0.3, 0.8, 8.0 / 9.0, 1.0, 1.0];
/// For each stage, the weights of those before it. The last gives the result.
pub const STAGES: [[f64; 6]; 7] = [
    [0.0; 6],
    [0.2, 0.0, 0.0, 0.0, 0.0, 0.0],
    [3.0 / 40.0, 9.0 / 40.0, 0.0, 0.0, 0.0, 0.0],
    [44.0 / 45.0, -56.0 / 15.0, 32.0 / 9.0, 0.0, 0.0, 0.0],
    [19372.0 / 6561.0, -25360.0 / 2187.0, 64448.0 / 6561.0, -212.0 / 729.0, 0.0, 0.0],
    [9017.0 / 3168.0, -355.0 / 33.0, 46732.0 / 5247.0, 49.0 / 176.0, -5103.0 / 18656.0, 0.0],
    [35.0 / 384.0, 0.0, 500.0 / 1113.0, 125.0 / 192.0, -2187.0 / 6784.0, 11.0 / 84.0],
];
pub const ERROR: [f64; 7] =
    [71.0 / 57600.0, 0.0, -71.0 / 16695.0, 71.0 / 1920.0, -17253.0 / 339200.0, 22.0 / 525.0, -0.025];

pub struct Integrator {
    tolerance: f64,
    /// Steps allowed from one requested time to the next.
    step_limit: usize,
    /// Only this many leading components steer the step. Sensitivities come after them, and are
    /// then the exact derivatives of the computed states.
    steering: usize,
    /// Which of those are logarithms, whose error is relative already.
    pub logged: Vec<bool>,
    pub time: f64,
    /// After changing it, call [`Integrator::restart`].
    pub state: Vec<f64>,
    pub steps: usize,
    step: f64,
    stages: [Vec<f64>; 7],
    trial: Vec<f64>,
    slope_known: bool,
    /// Steps so far that stability, not accuracy, kept short.
    cramped: usize,
}

/// After this many cramped steps the implicit method takes over, until the next start.
const MOST_CRAMPED: usize = 15;

impl Integrator {
    pub fn new(length: usize, steering: usize, tolerance: f64, step_limit: usize) -> Self {
        Self {
            tolerance,
            step_limit,
            steering,
            logged: vec![false; steering],
            time: 0.0,
            state: vec![0.0; length],
            steps: 0,
            step: f64::INFINITY,
            stages: std::array::from_fn(|_| vec![0.0; length]),
            trial: vec![0.0; length],
            slope_known: false,
            cramped: 0,
        }
    }

    /// Starts afresh, with `state` in the leading components and zeros after it.
    pub fn start(&mut self, time: f64, state: &[f64]) {
        self.state.fill(0.0);
        self.state[..state.len()].copy_from_slice(state);
        (self.time, self.steps, self.step, self.cramped) = (time, 0, f64::INFINITY, 0);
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
            let is_stiff = self.cramped >= MOST_CRAMPED;
            let error = if is_stiff { self.attempt_implicitly(step, slope) } else { self.attempt(step, slope) };
            self.steps += 1;
            let growth =
                if error.is_finite() { (0.9 * f64::from((error as f32).powf(-0.2))).clamp(0.2, 5.0) } else { 0.1 };
            if error <= 1.0 {
                self.cramped += usize::from(!is_stiff && pieces > 100.0 && self.is_cramped());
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

    /// Moves to `end` in one classical Runge-Kutta step, if that is so short that its stages barely differ. Under
    /// noise every step starts afresh, and this takes four evaluations where the pair takes seven.
    pub fn try_short_step(&mut self, end: f64, slope: &mut impl FnMut(f64, &[f64], &mut [f64])) -> bool {
        let step = end - self.time;
        if 2.0 * step.abs() > self.step {
            return false;
        }
        slope(self.time, &self.state, &mut self.stages[0]);
        for (stage, reach) in [(1, 0.5 * step), (2, 0.5 * step), (3, step)] {
            (0..self.state.len()).for_each(|k| self.trial[k] = self.state[k] + reach * self.stages[stage - 1][k]);
            slope(self.time + reach, &self.trial, &mut self.stages[stage]);
        }
        // These differences are of third order, and the error of fifth.
        let [a, b, c, d, ..] = &self.stages;
        let roughness = |k: usize| step.abs() * ((a[k] - b[k] - c[k] + d[k]).abs() + (b[k] - c[k]).abs());
        let is_smooth = (0..self.steering).all(|k| roughness(k).powi(2) < self.tolerance);
        if is_smooth {
            (0..self.state.len()).for_each(|k| self.state[k] += step / 6.0 * (a[k] + 2.0 * (b[k] + c[k]) + d[k]));
            self.time = end;
        }
        self.slope_known = !is_smooth;
        is_smooth
    }

    /// Leaves the new state in `trial`, and returns its error over the tolerance.
    fn attempt(&mut self, step: f64, slope: &mut impl FnMut(f64, &[f64], &mut [f64])) -> f64 {
        self.stage::<1>(step, slope);
        self.stage::<2>(step, slope);
        self.stage::<3>(step, slope);
        self.stage::<4>(step, slope);
        self.stage::<5>(step, slope);
        self.stage::<6>(step, slope);
        self.over_tolerance(|k| step * ERROR.iter().zip(&self.stages).map(|(weight, own)| weight * own[k]).sum::<f64>())
    }

    #[cold]
    fn attempt_implicitly(&mut self, step: f64, slope: Slope) -> f64 {
        let start = (self.time, &self.state[..], &self.stages[0][..]);
        let Some([result, rougher]) = extrapolate(start, self.steering, step, slope) else { return f64::INFINITY };
        self.trial = result;
        slope(self.time + step, &self.trial, &mut self.stages[6]);
        self.over_tolerance(|k| self.trial[k] - rougher[k])
    }

    /// Hairer's test: the last two stages, which share their time, show the fastest rate of decay.
    fn is_cramped(&self) -> bool {
        let gap = |k: usize| (0..6).map(|own| (STAGES[6][own] - STAGES[5][own]) * self.stages[own][k]).sum::<f64>();
        let squares = |of: &dyn Fn(usize) -> f64| (0..self.steering).map(|k| of(k).powi(2)).sum::<f64>();
        squares(&|k| self.stages[6][k] - self.stages[5][k]) > 4.0 * squares(&gap)
    }

    #[inline(always)]
    fn over_tolerance(&self, error: impl Fn(usize) -> f64) -> f64 {
        let squared = |k: usize| {
            let size = if self.logged[k] { 1.0 } else { 1.0 + self.state[k].abs().max(self.trial[k].abs()) };
            let size = if self.trial[k].is_finite() { size } else { f64::NAN };
            (error(k) / (self.tolerance * size)).powi(2)
        };
        ((0..self.steering).map(squared).sum::<f64>() / self.steering as f64).sqrt()
    }

    #[inline(always)]
    fn stage<const N: usize>(&mut self, step: f64, slope: &mut impl FnMut(f64, &[f64], &mut [f64])) {
        let weights: [f64; N] = std::array::from_fn(|k| step * STAGES[N][k]);
        if self.trial.len() < 16 {
            for (i, cell) in self.trial.iter_mut().enumerate() {
                *cell = (0..N).fold(self.state[i], |sum, k| sum + weights[k] * self.stages[k][i]);
            }
        } else {
            combine(&mut self.trial, &self.state, &weights, &self.stages);
        }
        slope(self.time + NODES[N] * step, &self.trial, &mut self.stages[N]);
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
    fn crosses_a_stiff_stretch_in_few_steps() {
        // Prothero and Robinson's equation, whose solution is cos t however fast it relaxes.
        let mut solver = Integrator::new(1, 1, 1e-7, 1000);
        solver.start(0.0, &[1.0]);
        solver.advance(10.0, &mut |time, state, out| out[0] = -1e6 * (state[0] - time.cos()) - time.sin()).unwrap();
        assert!((solver.state[0] - 10f64.cos()).abs() < 1e-6 && solver.steps < 300, "{} steps", solver.steps);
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

    #[test]
    fn a_short_step_is_accurate_or_refused() {
        let accepted = [0.01, 0.1, 0.5, 1.0, 2.0, 50.0].map(|step: f64| {
            let mut solver = Integrator::new(1, 1, 1e-6, 100);
            solver.start(0.0, &[1.0]);
            let moved = solver.try_short_step(step, &mut |_, state, out| out[0] = -state[0]);
            assert!((solver.state[0] - (-solver.time).exp()).abs() < 1e-6);
            moved
        });
        assert_eq!(accepted, [true, true, false, false, false, false]);
    }
}
