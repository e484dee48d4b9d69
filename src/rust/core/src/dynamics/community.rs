use super::{Evaluation, Model, Wanted};
use crate::numerics::matrix::Matrix;
use std::ops::Range;

/// The rate of one state, with parameters of its own, so that it can be fitted separately.
pub trait Equation: Send + Sync {
    /// Points made ready for evaluation under many sets of parameters.
    type Design: Send + Sync;

    fn parameters(&self) -> usize;

    /// The usual size of the rate, against which its errors are judged.
    fn rate_scale(&self) -> f64;

    /// The prior sd of each parameter, given that of the nonlinear weights.
    fn prior_sd(&self, curvature_sd: f64) -> Vec<f64>;

    /// Each input, with the parameters that remove it when they are zero.
    fn links(&self) -> Vec<(usize, Vec<usize>)>;

    /// Writes the rate of `state` to `out`, with the derivatives that are `wanted`.
    fn evaluate(&self, point: &[f64], parameters: &[f64], wanted: Wanted, state: usize, out: &mut Evaluation);

    fn design(&self, points: &[Vec<f64>]) -> Self::Design;

    /// The rate at every point of a design. `jacobian` has a column per parameter.
    fn evaluate_design(
        &self,
        design: &Self::Design,
        parameters: &[f64],
        rates: &mut [f64],
        jacobian: Option<&mut Matrix>,
        work: &mut Vec<f64>,
    );
}

/// A model with one equation per state; its parameters are theirs, one after another.
#[derive(Debug, Clone)]
pub struct Community<E> {
    equations: Vec<E>,
    inputs: usize,
    starts: Vec<usize>,
}

impl<E: Equation> Community<E> {
    pub fn new(equations: Vec<E>, inputs: usize) -> Self {
        let mut starts = vec![0];
        for (k, equation) in equations.iter().enumerate() {
            starts.push(starts[k] + equation.parameters());
        }
        Self { equations, inputs, starts }
    }

    pub fn equations(&self) -> &[E] {
        &self.equations
    }
}

impl<E: Equation> Model for Community<E> {
    fn states(&self) -> usize {
        self.equations.len()
    }

    fn inputs(&self) -> usize {
        self.inputs
    }

    fn parameters(&self) -> usize {
        self.starts[self.equations.len()]
    }

    fn span(&self, state: usize) -> Range<usize> {
        self.starts[state]..self.starts[state + 1]
    }

    fn evaluate(&self, point: &[f64], parameters: &[f64], wanted: Wanted, out: &mut Evaluation) {
        for (state, equation) in self.equations.iter().enumerate() {
            equation.evaluate(point, &parameters[self.span(state)], wanted, state, out);
        }
    }
}
