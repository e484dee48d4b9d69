//! A solution under environmental noise, by Strang splitting: each short piece gets half of its noise, follows the
//! model under the ordinary integrator, and gets the other half. Drivers and the season act as the noise
//! does. With discrete generations, a piece is one step of the map.

use super::Forcing;
use crate::data::Axis;
use crate::dynamics::{Flow, Wanted};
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
    discrete: bool,
    forcing: Forcing,
    /// The present value of each driver.
    drivers: Vec<f64>,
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
        let (breaks, forcing) = (flow.breaks(), Forcing::default());
        Self { solver, breaks, flow, limits, noises, longest_piece, discrete: false, forcing, drivers: Vec::new() }
    }

    /// If `discrete`, the states move once in each whole unit of time since the solver's start: by their rates at the
    /// beginning of it, and then by its noise. In between they stay as they are.
    pub fn discrete(self, discrete: bool) -> Self {
        Self { discrete, ..self }
    }

    /// `forcing` acts on the standardised states, and `drivers` has the first value of each of its drivers.
    pub fn forced(self, forcing: Forcing, drivers: Vec<f64>) -> Self {
        Self { forcing, drivers, ..self }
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
        if self.discrete {
            for _ in 0..(span + ROUNDING).floor() as usize {
                monitor.check()?;
                self.breed(stream);
                if self.has_blown_up() {
                    return Ok(false);
                }
                after_piece(&mut self.solver);
            }
            return Ok(true);
        }
        let pieces = if span > 0.0 { (span / self.longest_piece - ROUNDING).ceil().max(1.0) } else { 0.0 };
        let half = 0.5 * span / pieces;
        for left in (0..pieces as usize).rev() {
            monitor.check()?;
            self.push(self.solver.time, half, stream);
            let end = time - 2.0 * half * left as f64;
            let is_short = !self.noises.is_empty() && self.flow.is_unbroken(&self.breaks, self.solver.time, end);
            let mut slope = |time: f64, state: &[f64], out: &mut [f64]| self.flow.slope(time, state, out);
            let solved = is_short && self.solver.try_short_step(end, &mut slope)
                || self.flow.advance(&mut self.solver, &self.breaks, end).is_ok();
            if !solved || self.has_blown_up() {
                return Ok(false);
            }
            self.push(end - half, half, stream);
            after_piece(&mut self.solver);
        }
        Ok(true)
    }

    fn breed(&mut self, stream: &mut Stream) {
        let rates = &self.flow.evaluate(self.solver.time, &self.solver.state, Wanted::Rates).rates;
        self.forcing.push_generation(&mut self.drivers, self.solver.time, &mut self.solver.state, stream);
        self.solver.state.iter_mut().zip(rates).for_each(|(state, rate)| *state += rate);
        self.add_noise(1.0, stream);
        self.solver.time += 1.0;
    }

    /// All that acts from outside the model over `span` after `time`.
    fn push(&mut self, time: f64, span: f64, stream: &mut Stream) {
        self.add_noise(span, stream);
        if !self.forcing.is_empty() {
            self.forcing.push(&mut self.drivers, (time, span), &mut self.solver.state, stream);
            self.solver.restart();
        }
    }

    fn add_noise(&mut self, span: f64, stream: &mut Stream) {
        for noise in &self.noises {
            self.solver.state[noise.state] += span * noise.drift + span.sqrt() * noise.sd * stream.normal();
            self.solver.restart();
        }
    }

    fn has_blown_up(&self) -> bool {
        !self.solver.state.iter().zip(&self.limits).all(|(z, limit)| z < limit && *z > -BLOWN_UP)
    }
}
