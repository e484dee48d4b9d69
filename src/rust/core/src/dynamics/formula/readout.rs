//! Formulas beside the rates, such as starting states and expected measurements, with their derivatives.

use super::{Equations, Id, Scope, Tape};
use crate::Result;
use pulp::Scalar;

pub type Slots = Vec<[f64; 1]>;

#[derive(Debug, Clone)]
pub struct Readout {
    tape: Tape,
    /// The length of a point.
    inputs: usize,
    /// For each formula, the states and the parameters that it depends on, each with the slot of that derivative.
    by_state: Vec<Vec<(usize, usize)>>,
    by_parameter: Vec<Vec<(usize, usize)>>,
    has_fixed_slopes: Vec<bool>,
}

impl Readout {
    /// The `formulas` have the variables of the `equations`.
    pub fn new(equations: &Equations, formulas: &[String]) -> Result<Self> {
        let Scope { mut graph, inputs, variables, terms } = equations.scope()?;
        let values =
            formulas.iter().map(|formula| graph.read(formula, &variables, &terms)).collect::<Result<Vec<_>>>()?;
        let slopes = graph.jacobian(&values, &inputs);
        let tape = Tape::new(&graph, &[&values[..], &slopes[..]].concat());
        let by = |among: std::ops::Range<usize>| {
            let used = |formula: usize| {
                let cells = among.clone().map(|input| formula * inputs.len() + input).enumerate();
                let cells = cells.filter(|(_, cell)| graph.value(slopes[*cell]) != Some(0.0));
                cells.map(|(k, cell)| (k, tape.outputs[values.len() + cell])).collect()
            };
            (0..values.len()).map(used).collect()
        };
        let (by_state, by_parameter) = (by(1..1 + equations.rates.len()), by(equations.axes.len()..inputs.len()));
        let is_fixed = |own: &[Id]| own[1..=equations.rates.len()].iter().all(|slope| graph.value(*slope).is_some());
        let has_fixed_slopes = slopes.chunks(inputs.len()).map(is_fixed).collect();
        Ok(Self { tape, inputs: equations.axes.len(), by_state, by_parameter, has_fixed_slopes })
    }

    pub fn set_parameters(&self, parameters: &[f64], slots: &mut Slots) {
        slots.resize(slots.len().max(self.tape.slots()), [0.0]);
        slots[self.inputs..].iter_mut().zip(parameters).for_each(|(slot, value)| *slot = [*value]);
        self.tape.prepare(Scalar::new(), slots);
    }

    /// Evaluates at `point`, with `states` in place of its own.
    pub fn set_point(&self, point: &[f64], states: &[f64], slots: &mut Slots) {
        slots.iter_mut().zip(point).for_each(|(slot, value)| *slot = [*value]);
        slots[1..].iter_mut().zip(states).for_each(|(slot, value)| *slot = [*value]);
        self.tape.run::<_, 1, 1>(Scalar::new(), slots);
    }

    pub fn formulas(&self) -> usize {
        self.by_state.len()
    }

    /// Whether its derivatives by the states are plain numbers.
    pub fn has_fixed_slopes(&self, formula: usize) -> bool {
        self.has_fixed_slopes[formula]
    }

    pub fn value(&self, formula: usize, slots: &Slots) -> f64 {
        slots[self.tape.outputs[formula]][0]
    }

    pub fn by_state<'a>(&'a self, formula: usize, slots: &'a Slots) -> impl Iterator<Item = (usize, f64)> + 'a {
        self.by_state[formula].iter().map(|(state, slot)| (*state, slots[*slot][0]))
    }

    pub fn by_parameter<'a>(&'a self, formula: usize, slots: &'a Slots) -> impl Iterator<Item = (usize, f64)> + 'a {
        self.by_parameter[formula].iter().map(|(parameter, slot)| (*parameter, slots[*slot][0]))
    }
}
