//! A solution under environmental noise, by Strang splitting: each short piece gets half of its noise, follows the
//! model under the ordinary integrator, and gets the other half.

use crate::data::Axis;
use crate::dynamics::Flow;
use crate::numerics::integrate::Integrator;
use crate::numerics::random::Stream;
use crate::numerics::workers::Monitor;
use crate::Result;

/// Without noise the solver's error is the only one, so its tolerance is tight.
const TOLERANCE: f64 = 1e-9;
/// Noise hides a much larger error.
const NOISY_TOLERANCE: f64 = 1e-6;
/// A solution that needs more steps than this for one piece counts as having stalled.
const STEP_LIMIT: usize = 20_000;
/// A state beyond this size has blown up, although arithmetic on it has not yet overflowed.
const BLOWN_UP: f64 = 1e200;
/// Keeps rounding from adding a piece when a span is a whole number of them.
const ROUNDING: f64 = 1e-9;

/// The environmental noise of one standardised state.
#[derive(Debug, Clone, Copy)]
pub struct ProcessNoise {
    pub state: usize,
    /// Per square root of time, and per unit of time.
    pub sd: f64,
    pub drift: f64,
}

pub struct Stepper<'a> {
    pub solver: Integrator,
    flow: Flow<'a>,
    /// The size of each standardised state beyond which it counts as having blown up.
    limits: Vec<f64>,
    noises: Vec<ProcessNoise>,
    longest_piece: f64,
    breaks: Vec<f64>,
}

impl<'a> Stepper<'a> {
    /// `axes` are those of the states.
    pub fn new(flow: Flow<'a>, axes: &[Axis], mut noises: Vec<ProcessNoise>, longest_piece: f64) -> Self {
        noises.retain(|noise| noise.sd > 0.0);
        let solver = Integrator::new(
            axes.len(),
            axes.len(),
            if noises.is_empty() { TOLERANCE } else { NOISY_TOLERANCE },
            STEP_LIMIT,
        );
        let limits = axes.iter().map(|axis| axis.standardise(BLOWN_UP)).collect();
        Self { solver, breaks: flow.breaks(), flow, limits, noises, longest_piece }
    }

    /// Moves to `time`, and calls `after_piece` after each piece. False if the solution blows up or stalls.
    pub fn advance(
        &mut self,
        time: f64,
        stream: &mut Stream,
        monitor: &Monitor,
        mut after_piece: impl FnMut(&mut Integrator),
    ) -> Result<bool> {
        let span = time - self.solver.time;
        let pieces = if span > 0.0 { (span / self.longest_piece - ROUNDING).ceil().max(1.0) } else { 0.0 };
        let half = 0.5 * span / pieces;
        let mut add_noise = |solver: &mut Integrator| {
            for noise in &self.noises {
                solver.state[noise.state] += half * noise.drift + half.sqrt() * noise.sd * stream.normal();
                solver.restart();
            }
        };
        for left in (0..pieces as usize).rev() {
            monitor.check()?;
            add_noise(&mut self.solver);
            let end = time - 2.0 * half * left as f64;
            let is_short = !self.noises.is_empty() && self.flow.is_unbroken(&self.breaks, self.solver.time, end);
            let mut slope = |time: f64, state: &[f64], out: &mut [f64]| self.flow.slope(time, state, out);
            let solved = is_short && self.solver.try_short_step(end, &mut slope)
                || self.flow.advance(&mut self.solver, &self.breaks, end).is_ok();
            if !solved || !self.solver.state.iter().zip(&self.limits).all(|(z, limit)| z < limit && *z > -BLOWN_UP) {
                return Ok(false);
            }
            add_noise(&mut self.solver);
            after_piece(&mut self.solver);
        }
        Ok(true)
    }
}
