//! Adaptive integration by the Dormand-Prince 5(4) pair, and by an implicit method once that meets stiffness.

use super::implicit::{extrapolate, Slope};
use super::matrix::add_scaled_lanes;
use super::simd::kernel;

/// A step may be this much longer than proposed, which is cheaper than adding one to reach the end.
const STEP_SLACK: f64 = 1.1;
/// The next step aims a little under the tolerance, so that few are rejected.
const SAFETY: f64 = 0.9;
/// The error estimate is only local, so one step changes the step size by a factor between these.
const LEAST_GROWTH: f64 = 0.2;
const MOST_GROWTH: f64 = 5.0;
/// An error that is not finite suggests no step size, so the step is cut sharply.
const GROWTH_AFTER_OVERFLOW: f64 = 0.1;
/// After this many stiff steps the implicit method takes over until the next start; a few can occur by chance.
const MOST_STIFF_STEPS: usize = 15;
/// Implicit steps are expensive, so stiffness counts only while more explicit steps than this remain.
const STEPS_WORTH_SWITCHING: f64 = 100.0;
/// A step is stiff if its length times the fastest rate of decay exceeds this. The pair is stable up to about 3.3.
const STIFF_DECAY: f64 = 2.0;
/// A classical step has a lower order, so it may be at most this share of the adaptive one.
const SHORT_STEP_SHARE: f64 = 0.5;
/// Shorter states are combined in a plain loop, which saves the call to a vector kernel.
const FEWEST_FOR_KERNEL: usize = 16;

/// Integration gave up: the state left the range of numbers, or the steps ran out.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Stalled {
    pub time: f64,
    pub steps: usize,
}

const NODES: [f64; 7] = [0.0, 0.2, 0.3, 0.8, 8.0 / 9.0, 1.0, 1.0];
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
    /// Only this many leading components control the step size. Sensitivities come after them, and are
    /// then the exact derivatives of the computed states.
    controlled: usize,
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
    /// The steps so far whose length was limited by stability rather than accuracy.
    stiff_steps: usize,
}

impl Integrator {
    pub fn new(length: usize, controlled: usize, tolerance: f64, step_limit: usize) -> Self {
        Self {
            tolerance,
            step_limit,
            controlled,
            logged: vec![false; controlled],
            time: 0.0,
            state: vec![0.0; length],
            steps: 0,
            step: f64::INFINITY,
            stages: std::array::from_fn(|_| vec![0.0; length]),
            trial: vec![0.0; length],
            slope_known: false,
            stiff_steps: 0,
        }
    }

    /// Starts afresh, with `state` in the leading components and zeros after it.
    pub fn start(&mut self, time: f64, state: &[f64]) {
        self.state.fill(0.0);
        self.state[..state.len()].copy_from_slice(state);
        (self.time, self.steps, self.step, self.stiff_steps) = (time, 0, f64::INFINITY, 0);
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
            let pieces = (left.abs() / (STEP_SLACK * self.step)).ceil().max(1.0);
            let step = left / pieces;
            let is_stiff = self.stiff_steps >= MOST_STIFF_STEPS;
            let error = if is_stiff { self.attempt_implicitly(step, slope) } else { self.attempt(step, slope) };
            self.steps += 1;
            let growth = if error.is_finite() {
                (SAFETY * f64::from((error as f32).powf(-0.2))).clamp(LEAST_GROWTH, MOST_GROWTH)
            } else {
                GROWTH_AFTER_OVERFLOW
            };
            if error <= 1.0 {
                self.stiff_steps += usize::from(!is_stiff && pieces > STEPS_WORTH_SWITCHING && self.is_stiff_step());
                std::mem::swap(&mut self.state, &mut self.trial);
                self.stages.swap(0, 6);
                self.time = if pieces == 1.0 { end } else { self.time + step };
            }
            // A step that was shortened to reach a requested time must not shrink the next.
            self.step = if growth == MOST_GROWTH && self.step.is_finite() {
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
        if step.abs() > SHORT_STEP_SHARE * self.step {
            return false;
        }
        slope(self.time, &self.state, &mut self.stages[0]);
        for (stage, offset) in [(1, 0.5 * step), (2, 0.5 * step), (3, step)] {
            (0..self.state.len()).for_each(|k| self.trial[k] = self.state[k] + offset * self.stages[stage - 1][k]);
            slope(self.time + offset, &self.trial, &mut self.stages[stage]);
        }
        // These differences are of third order, and the error of fifth.
        let [a, b, c, d, ..] = &self.stages;
        let roughness = |k: usize| step.abs() * ((a[k] - b[k] - c[k] + d[k]).abs() + (b[k] - c[k]).abs());
        let is_smooth = (0..self.controlled).all(|k| roughness(k).powi(2) < self.tolerance);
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
        self.error_norm(|k| step * ERROR.iter().zip(&self.stages).map(|(weight, own)| weight * own[k]).sum::<f64>())
    }

    #[cold]
    fn attempt_implicitly(&mut self, step: f64, slope: Slope) -> f64 {
        let start = (self.time, &self.state[..], &self.stages[0][..]);
        let Some([result, lower_order]) = extrapolate(start, self.controlled, step, slope) else {
            return f64::INFINITY;
        };
        self.trial = result;
        slope(self.time + step, &self.trial, &mut self.stages[6]);
        self.error_norm(|k| self.trial[k] - lower_order[k])
    }

    /// Hairer's test: the last two stages, which share their time, show the fastest rate of decay.
    fn is_stiff_step(&self) -> bool {
        let gap = |k: usize| (0..6).map(|own| (STAGES[6][own] - STAGES[5][own]) * self.stages[own][k]).sum::<f64>();
        let squares = |of: &dyn Fn(usize) -> f64| (0..self.controlled).map(|k| of(k).powi(2)).sum::<f64>();
        squares(&|k| self.stages[6][k] - self.stages[5][k]) > STIFF_DECAY * STIFF_DECAY * squares(&gap)
    }

    #[inline(always)]
    fn error_norm(&self, error: impl Fn(usize) -> f64) -> f64 {
        let squared = |k: usize| {
            let size = if self.logged[k] { 1.0 } else { 1.0 + self.state[k].abs().max(self.trial[k].abs()) };
            let size = if self.trial[k].is_finite() { size } else { f64::NAN };
            (error(k) / (self.tolerance * size)).powi(2)
        };
        ((0..self.controlled).map(squared).sum::<f64>() / self.controlled as f64).sqrt()
    }

    #[inline(always)]
    fn stage<const N: usize>(&mut self, step: f64, slope: &mut impl FnMut(f64, &[f64], &mut [f64])) {
        let weights: [f64; N] = std::array::from_fn(|k| step * STAGES[N][k]);
        if self.trial.len() < FEWEST_FOR_KERNEL {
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
