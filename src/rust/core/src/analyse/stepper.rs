//! A solution under environmental noise. Each short piece gets half of its noise, follows the model,
//! and gets the other half.

use crate::data::Axis;
use crate::dynamics::Flow;
use crate::numerics::integrate::Integrator;
use crate::numerics::random::Stream;
use crate::numerics::workers::Monitor;
use crate::Result;

/// What the environment adds to one standardised state.
#[derive(Debug, Clone, Copy)]
pub struct Push {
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
    pushes: Vec<Push>,
    longest_piece: f64,
    breaks: Vec<f64>,
}

impl<'a> Stepper<'a> {
    /// `axes` are those of the states.
    pub fn new(flow: Flow<'a>, axes: &[Axis], mut pushes: Vec<Push>, longest_piece: f64) -> Self {
        pushes.retain(|push| push.sd > 0.0);
        let solver = Integrator::new(axes.len(), axes.len(), if pushes.is_empty() { 1e-9 } else { 1e-6 }, 20_000);
        let limits = axes.iter().map(|axis| axis.standardise(1e200)).collect();
        Self { solver, breaks: flow.breaks(), flow, limits, pushes, longest_piece }
    }

    /// Moves to `time`, and calls `watch` after each piece. False if the solution blows up or stalls.
    pub fn advance(
        &mut self,
        time: f64,
        stream: &mut Stream,
        monitor: &Monitor,
        mut watch: impl FnMut(&mut Integrator),
    ) -> Result<bool> {
        let span = time - self.solver.time;
        let pieces = if span > 0.0 { (span / self.longest_piece - 1e-9).ceil().max(1.0) } else { 0.0 };
        let half = 0.5 * span / pieces;
        let mut shake = |solver: &mut Integrator| {
            for push in &self.pushes {
                solver.state[push.state] += half * push.drift + half.sqrt() * push.sd * stream.normal();
                solver.restart();
            }
        };
        for left in (0..pieces as usize).rev() {
            monitor.check()?;
            shake(&mut self.solver);
            let end = time - 2.0 * half * left as f64;
            let is_short = !self.pushes.is_empty() && self.flow.is_unbroken(&self.breaks, self.solver.time, end);
            let mut slope = |time: f64, state: &[f64], out: &mut [f64]| self.flow.slope(time, state, out);
            let solved = is_short && self.solver.try_short_step(end, &mut slope)
                || self.flow.advance(&mut self.solver, &self.breaks, end).is_ok();
            if !solved || !self.solver.state.iter().zip(&self.limits).all(|(z, limit)| z < limit && *z > -1e200) {
                return Ok(false);
            }
            shake(&mut self.solver);
            watch(&mut self.solver);
        }
        Ok(true)
    }
}
