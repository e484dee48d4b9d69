//! Differential equations that a user wrote. They arrive as postfix text and are never run as code.

mod aligned;
mod derivative;
mod graph;
mod lanes;
mod neural;
mod operation;
mod pace;
mod readout;
mod tape;

pub(super) use aligned::Aligned;
pub use lanes::{LaneSolver, Outcome, LANES};
pub use neural::{Input, Neural, Unit};
pub use readout::{Readout, Slots};
pub use tape::Tape;

use super::{Evaluation, Model, Wanted};
use crate::data::Axis;
use crate::numerics::pack::{Pack, WIDTH};
use crate::numerics::simd::kernel;
use crate::Result;
use graph::{Graph, Id, Node};
use operation::Operation::*;
use std::ops::Range;

/// Formulas in which `$k` counts along time, the states, the covariates and the parameters, all in
/// the user's units, and `@k` along the learnt terms.
#[derive(Debug, Clone)]
pub struct Equations {
    /// The plain rate of change of each state.
    pub rates: Vec<String>,
    /// For each input of a point. Time's centre is the user's time at zero.
    pub axes: Vec<Axis>,
    pub parameters: usize,
    pub unknown: Vec<Neural>,
}

/// A graph whose inputs are a standardised point and the parameters.
struct Scope {
    graph: Graph,
    inputs: Vec<Id>,
    /// The same in the user's units.
    variables: Vec<Id>,
    terms: Vec<Id>,
}

impl Equations {
    fn scope(&self) -> Result<Scope> {
        let mut graph = Graph::default();
        let inputs = [graph.inputs(self.axes.len(), true), graph.inputs(self.parameters, false)].concat();
        let mut variables = inputs.clone();
        for (variable, axis) in variables.iter_mut().zip(&self.axes) {
            let stretched = graph.with(Multiply, *variable, axis.scale);
            let value = graph.with(Add, stretched, axis.centre);
            *variable = if axis.logged { graph.unary(Exp, value) } else { value };
        }
        let build = |term: &Neural| term.build(&mut graph, &variables, &inputs[self.axes.len()..]);
        let terms = self.unknown.iter().map(build).collect::<Result<_>>()?;
        Ok(Scope { graph, inputs, variables, terms })
    }

    pub fn compile(&self) -> Result<Formula> {
        let (Scope { mut graph, inputs, variables, terms }, states) = (self.scope()?, self.rates.len());
        let mut rates = Vec::new();
        for (k, formula) in self.rates.iter().enumerate() {
            let (axis, rate) = (self.axes[1 + k], graph.read(formula, &variables, &terms)?);
            let growth = if axis.logged { graph.divide_out(rate, variables[1 + k]) } else { rate };
            rates.push(graph.with(Divide, growth, axis.scale));
        }
        let needed = graph.needed_by(&rates);
        let is_driven = needed[inputs[0]] || inputs[1 + states..self.axes.len()].iter().any(|input| needed[*input]);
        let switches = graph.thresholds(variables[0]).iter().map(|time| time - self.axes[0].centre).collect();
        let weighted: Vec<(Id, Id)> = rates.iter().copied().zip(graph.inputs(states, true)).collect();
        let pulls = graph.gradient(&weighted, &[&inputs[1..=states], &inputs[self.axes.len()..]].concat());
        let slopes = graph.jacobian(&rates, &inputs);
        let is_worth_keeping = |id: Id| match graph.nodes[id] {
            Node::Applied(operation, _) => needed.get(id) == Some(&true) && graph.moving[id] && operation.is_costly(),
            _ => inputs[..self.axes.len()].contains(&id),
        };
        let reached = graph.needed_beyond(&pulls, is_worth_keeping);
        let kept: Vec<Id> = (0..reached.len()).filter(|id| reached[*id] && is_worth_keeping(*id)).collect();
        let (pulls, recalled) = Tape::resuming(&graph, &pulls, &kept);
        Ok(Formula {
            equations: self.clone(),
            rates: Tape::new(&graph, &[&rates[..], &kept].concat()),
            pulls,
            recalled,
            slopes: Tape::new(&graph, &[rates, slopes].concat()),
            is_driven,
            switches,
        })
    }
}

/// Each formula at each of the `points`, whose numbers are its variables as they come.
pub fn evaluate_formulas(formulas: &[String], variables: usize, points: &[&[f64]]) -> Result<Vec<f64>> {
    let mut graph = Graph::default();
    let inputs = graph.inputs(variables, true);
    let values = formulas.iter().map(|formula| graph.read(formula, &inputs, &[])).collect::<Result<Vec<Id>>>()?;
    let (tape, mut slots, mut found) = (Tape::new(&graph, &values), Vec::new(), Vec::new());
    points.iter().for_each(|point| found.extend(tape.at(&[point], &mut slots)));
    Ok(found)
}

#[derive(Debug, Clone)]
pub struct Formula {
    pub equations: Equations,
    /// The rates, then the results along the way that `pulls` wants in its `recalled` slots.
    rates: Tape,
    recalled: Vec<usize>,
    /// The rates, then each one's derivatives by the point and the parameters.
    slopes: Tape,
    /// Given a weight for each rate after the parameters: their sum's derivatives by the states and parameters.
    pulls: Tape,
    /// Whether time or a covariate appears.
    is_driven: bool,
    switches: Vec<f64>,
}

impl Model for Formula {
    fn states(&self) -> usize {
        self.equations.rates.len()
    }

    fn inputs(&self) -> usize {
        self.equations.axes.len()
    }

    fn parameters(&self) -> usize {
        self.equations.parameters
    }

    fn span(&self, _: usize) -> Range<usize> {
        0..self.parameters()
    }

    fn switches(&self) -> &[f64] {
        &self.switches
    }

    fn evaluate(&self, point: &[f64], parameters: &[f64], wanted: Wanted, out: &mut Evaluation) {
        let tape = if wanted == Wanted::Rates { &self.rates } else { &self.slopes };
        let mut values = tape.at(&[point, &parameters[..self.parameters()]], &mut out.slots);
        let mut fill = |cells: &mut [f64]| cells.iter_mut().zip(&mut values).for_each(|(cell, value)| *cell = value);
        fill(&mut out.rates);
        if wanted > Wanted::Rates {
            for (by_input, by_parameter) in out.by_input.iter_mut().zip(&mut out.by_parameter) {
                fill(by_input);
                fill(by_parameter);
            }
        }
    }

    fn prepare_packs(&self, parameters: &[f64], work: &mut Evaluation) {
        for (tape, slots) in [&self.rates, &self.pulls].into_iter().zip(&mut work.pack_slots) {
            if slots.len() < tape.slots() {
                *slots = Aligned::new(tape.slots());
            }
            slots[self.inputs()..].iter_mut().zip(parameters).for_each(|(slot, value)| *slot = [*value; WIDTH]);
            tape.prepare(pulp::Scalar::new(), slots);
        }
    }

    fn evaluate_pack(
        &self,
        point: &[Pack],
        _: &[f64],
        work: &mut Evaluation,
        kept: Option<&mut Vec<Pack>>,
        rates: &mut [Pack],
    ) {
        let (slots, (of_rates, of_kept)) = (&mut *work.pack_slots[0], self.rates.outputs.split_at(rates.len()));
        slots.iter_mut().zip(point).for_each(|(slot, pack)| *slot = pack.0);
        run_pack(&self.rates, slots);
        rates.iter_mut().zip(of_rates).for_each(|(pack, slot)| pack.0 = slots[*slot]);
        if let Some(kept) = kept {
            kept.clear();
            kept.extend(of_kept.iter().map(|slot| Pack(slots[*slot])));
        }
    }

    fn pull_back_pack(
        &self,
        kept: &[Pack],
        _: &[f64],
        work: &mut Evaluation,
        by_rate: &[Pack],
        (by_state, by_parameter): (&mut [Pack], &mut [Pack]),
    ) {
        let (slots, (of_states, of_parameters)) =
            (&mut *work.pack_slots[1], self.pulls.outputs.split_at(by_rate.len()));
        self.recalled.iter().zip(kept).for_each(|(slot, pack)| slots[*slot] = pack.0);
        slots[self.inputs() + self.parameters()..].iter_mut().zip(by_rate).for_each(|(slot, pack)| *slot = pack.0);
        run_pack(&self.pulls, slots);
        by_state.iter_mut().zip(of_states).for_each(|(pack, slot)| pack.0 = slots[*slot]);
        by_parameter.iter_mut().zip(of_parameters).for_each(|(pack, slot)| *pack += Pack(slots[*slot]));
    }
}

kernel! {
    fn run_pack<'a>(simd, tape: &'a Tape, slots: &'a mut [[f64; WIDTH]]) -> () {
        tape.run::<S, WIDTH, WIDTH>(simd, slots)
    }
}

#[cfg(test)]
mod tests {
    use super::operation::Operation;
    use super::*;
    use crate::numerics::random::Stream;

    const WORDS: [&str; 26] = [
        "neg", "exp", "expm1", "log", "log1p", "sqrt", "abs", "sign", "floor", "sin", "cos", "tan", "atan", "tanh",
        "+", "-", "*", "/", "^", "<", ">", "==", "min", "max", "%%", "ifelse",
    ];

    /// A random formula, with its value found directly; NaN if any part that it uses is extreme.
    fn random_formula(depth: usize, variables: &[f64], stream: &mut Stream) -> (String, f64) {
        if depth == 0 || stream.uniform() < 0.15 {
            let (k, constant) = (stream.below(variables.len()), [0.0, 1.0, 0.5, 2.0, 3.0, -1.3][stream.below(6)]);
            return if stream.uniform() < 0.7 {
                (format!("${k}"), variables[k])
            } else {
                (constant.to_string(), constant)
            };
        }
        let word = WORDS[if stream.uniform() < 0.5 { 14 + stream.below(4) } else { stream.below(WORDS.len()) }];
        let arity = Operation::named(word).map_or(2, Operation::arity);
        let (texts, values): (Vec<String>, Vec<f64>) =
            (0..arity).map(|_| random_formula(depth - 1, variables, stream)).unzip();
        let [a, b, c] = [0, 1, 2].map(|k| values[k.min(arity - 1)]);
        let value = match word {
            "ifelse" => Choose.of(a, b, c),
            _ if values.iter().any(|value| value.is_nan()) => f64::NAN,
            "min" => a.min(b),
            "max" => a.max(b),
            ">" => f64::from(a > b),
            "%%" => a - b * (a / b).floor(),
            _ => Operation::named(word).unwrap().of(a, b, c),
        };
        (format!("{} {word}", texts.join(" ")), if value.abs() < 1e4 { value } else { f64::NAN })
    }

    #[test]
    fn random_formulas_have_their_values_and_derivatives() {
        let (mut stream, mut compared, mut differing) = (Stream::new(5), 0, 0);
        let axes = vec![Axis::PLAIN, Axis { centre: 0.2, scale: 0.7, logged: true }, Axis::PLAIN];
        for _ in 0..20_000 {
            let inputs: Vec<f64> = (0..4).map(|_| 0.2 + stream.uniform()).collect();
            let variables = [inputs[0], axes[1].restore(inputs[1]), inputs[2], inputs[3]];
            let (text, value) = random_formula(4, &variables, &mut stream);
            let model = Equations { rates: vec![text], axes: axes.clone(), parameters: 1, unknown: Vec::new() }
                .compile()
                .unwrap();
            let mut out = Evaluation::new(&model);
            let mut rate = |k: usize, shift: f64| {
                let mut moved = inputs.clone();
                moved[k] += shift;
                model.evaluate(&moved[..3], &moved[3..], Wanted::Rates, &mut out);
                out.rates[0]
            };
            let (here, k) = (rate(0, 0.0), stream.below(4));
            let [left, right] = [-1e-7, 1e-7].map(|shift| (rate(k, shift) - here) / shift);
            let close = |a: f64, b: f64, tolerance: f64| (a - b).abs() <= tolerance * (1.0 + a.abs());
            if value.is_nan() || !close(left, right, 1e-4) {
                continue;
            }
            model.evaluate(&inputs[..3], &inputs[3..], Wanted::ParameterDerivatives, &mut out);
            let slope = if k < 3 { out.by_input[0][k] } else { out.by_parameter[0][0] };
            compared += 1;
            // Rounding can tip a comparison of equals, and a root of an exact zero has no derivative.
            differing += usize::from(!close(here, value / variables[1] / 0.7, 1e-9) || !close(right, slope, 1e-3));
        }
        assert!(compared > 10_000 && differing < compared / 100, "{differing} of {compared}");
    }

    #[test]
    fn a_branch_that_is_not_taken_leaves_the_derivative_alone() {
        let rates = vec!["$1 0 > $1 sqrt $1 2 * ifelse".to_owned()];
        let model =
            Equations { rates, axes: vec![Axis::PLAIN; 2], parameters: 0, unknown: Vec::new() }.compile().unwrap();
        let mut out = Evaluation::new(&model);
        model.evaluate(&[0.0, -4.0], &[], Wanted::Jacobian, &mut out);
        assert_eq!((out.rates[0], out.by_input[0][1]), (-8.0, 2.0));
    }

    #[test]
    fn jumbled_words_are_read_or_refused() {
        let (mut stream, mut read) = (Stream::new(6), 0);
        let words =
            [&WORDS[..], &["$0", "$1", "$1", "$9", "$", "$-1", "@0", "1e999", "nan", "0", "2", "é", "%s"]].concat();
        for _ in 0..50_000 {
            let text: Vec<&str> = (0..stream.below(6)).map(|_| words[stream.below(words.len())]).collect();
            let equations = Equations {
                rates: vec![text.join(" ")],
                axes: vec![Axis::PLAIN; 2],
                parameters: 0,
                unknown: Vec::new(),
            };
            if let Ok(model) = equations.compile() {
                model.evaluate(&[0.0, 1.0], &[], Wanted::Jacobian, &mut Evaluation::new(&model));
                read += 1;
            }
        }
        assert!((1000..10_000).contains(&read), "{read}");
    }
}
