use super::{Driver, Evaluation, Model, Wanted};
use crate::numerics::matrix::add_scaled_lanes;
use crate::numerics::simd::kernel;

/// A model with its parameters and covariates: the right-hand side of a differential equation.
pub struct Flow<'a> {
    model: &'a dyn Model,
    parameters: &'a [f64],
    drivers: &'a [Driver],
    /// States that stay where they are: species absent from a replicate.
    frozen: &'a [bool],
    point: Vec<f64>,
    out: Evaluation,
}

impl<'a> Flow<'a> {
    pub fn new(model: &'a dyn Model, parameters: &'a [f64], drivers: &'a [Driver], frozen: &'a [bool]) -> Self {
        Self { model, parameters, drivers, frozen, point: vec![0.0; model.inputs()], out: Evaluation::new(model) }
    }

    /// The times at which the rates jump, rising.
    pub fn jumps(&self) -> Vec<f64> {
        let stepped = self.drivers.iter().filter(|driver| driver.is_stepped()).flat_map(|driver| driver.breaks(0.0));
        let mut times: Vec<f64> = stepped.chain(self.model.switches().iter().copied()).collect();
        times.sort_by(f64::total_cmp);
        times
    }

    #[inline]
    fn place(&mut self, time: f64, state: &[f64]) {
        self.point[0] = time;
        for (k, value) in state.iter().enumerate() {
            self.point[1 + k] = *value;
        }
        for (k, driver) in self.drivers.iter().enumerate() {
            self.point[1 + state.len() + k] = driver.at(time).0;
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
