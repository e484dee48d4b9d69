use super::{Evaluation, Model, Wanted};
use crate::data::{Covariate, INSIDE};
use crate::numerics::integrate::{Integrator, Stalled};
use crate::numerics::matrix::add_scaled_lanes;
use crate::numerics::simd::kernel;

/// A model with its parameters and covariates: the right-hand side of a differential equation.
pub struct Flow<'a> {
    model: &'a dyn Model,
    parameters: &'a [f64],
    covariates: &'a [Covariate],
    /// States that stay where they are: species absent from a replicate.
    frozen: &'a [bool],
    point: Vec<f64>,
    out: Evaluation,
}

impl<'a> Flow<'a> {
    pub fn new(model: &'a dyn Model, parameters: &'a [f64], covariates: &'a [Covariate], frozen: &'a [bool]) -> Self {
        Self { model, parameters, covariates, frozen, point: vec![0.0; model.inputs()], out: Evaluation::new(model) }
    }

    /// The times at which the rates jump or a covariate takes a new course, rising.
    pub fn breaks(&self) -> Vec<f64> {
        let driven = self.covariates.iter().flat_map(|covariate| covariate.breaks(0.0));
        let mut times: Vec<f64> = driven.chain(self.model.switches().iter().copied()).collect();
        times.sort_by(f64::total_cmp);
        times.dedup();
        times
    }

    /// Whether a solver can go straight from one time to another: there is no break between them, and no jump at the end.
    pub fn is_unbroken(&self, breaks: &[f64], from: f64, to: f64) -> bool {
        let can_jump = self.covariates.iter().any(Covariate::is_stepped) || !self.model.switches().is_empty();
        let slack = if can_jump { 0.0 } else { INSIDE * (to - from) };
        breaks.get(breaks.partition_point(|moment| *moment <= from + slack)).is_none_or(|next| *next > to - slack)
    }

    /// Moves the solver on to `end`. It stops at the `breaks`, since a long step could pass over a pulse unawares.
    pub fn advance(&mut self, solver: &mut Integrator, breaks: &[f64], end: f64) -> Result<(), Stalled> {
        let is_sensitive = solver.state.len() > self.model.states();
        let mut slope = |time: f64, state: &[f64], out: &mut [f64]| match is_sensitive {
            true => self.slope_with_sensitivities(time, state, out),
            false => self.slope(time, state, out),
        };
        let ahead = &breaks[breaks.partition_point(|moment| *moment <= solver.time)..];
        for &stop in ahead.iter().take_while(|moment| **moment <= end) {
            let latest = (stop - INSIDE * (stop - solver.time)).min(stop.next_down());
            solver.advance(stop, &mut |time, state, out| slope(time.min(latest), state, out))?;
            solver.restart();
        }
        solver.advance(end, &mut slope)
    }

    #[inline]
    fn place(&mut self, time: f64, state: &[f64]) {
        self.point[0] = time;
        for (k, value) in state.iter().enumerate() {
            self.point[1 + k] = *value;
        }
        for (k, covariate) in self.covariates.iter().enumerate() {
            self.point[1 + state.len() + k] = covariate.at(time).0;
        }
    }

    pub fn evaluate(&mut self, time: f64, state: &[f64], wanted: Wanted) -> &Evaluation {
        self.place(time, state);
        self.model.evaluate(&self.point, self.parameters, wanted, &mut self.out);
        for (state, _) in self.frozen.iter().enumerate().filter(|(_, frozen)| **frozen) {
            self.out.rates[state] = 0.0;
            self.out.by_input[state].fill(0.0);
            self.out.by_parameter[state].fill(0.0);
        }
        &self.out
    }

    pub fn slope(&mut self, time: f64, state: &[f64], out: &mut [f64]) {
        out.copy_from_slice(&self.evaluate(time, state, Wanted::Rates).rates);
    }

    /// The states are followed by a line for each: its derivatives by the parameters, then by
    /// anything else that enters only through the start.
    pub fn slope_with_sensitivities(&mut self, time: f64, state: &[f64], out: &mut [f64]) {
        let (model, states) = (self.model, self.model.states());
        let ((state, lines), (rates, changes)) = (state.split_at(states), out.split_at_mut(states));
        let found = self.evaluate(time, state, Wanted::ParameterDerivatives);
        rates.copy_from_slice(&found.rates);
        propagate(model, found, lines, changes);
    }
}

kernel! {
    fn propagate<'a>(simd, model: &'a dyn Model, found: &'a Evaluation, lines: &'a [f64], changes: &'a mut [f64]) -> () {
        let width = lines.len() / found.rates.len();
        changes.fill(0.0);
        for (k, change) in changes.chunks_exact_mut(width).enumerate() {
            change[model.span(k)].copy_from_slice(&found.by_parameter[k]);
            for (line, effect) in lines.chunks_exact(width).zip(&found.by_input[k][1..]) {
                add_scaled_lanes(simd, change, *effect, line);
            }
        }
    }
}
