use super::{Activation, Evaluation, Feature, Model, Wanted};
use crate::numerics::pack::{quick_ln, Pack};
use std::ops::Range;

/// A curve through one source.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Shape {
    Linear,
    Square,
    /// `ln(knee + x)`.
    Log(f64),
    /// `1 / (1 + x / knee)`: what is left of a rate under a type II response.
    Falling(f64),
    /// `x² / (knee² + x²)`: a type III response.
    Sigmoid(f64),
}

impl Shape {
    /// The value and its slope.
    #[inline(always)]
    pub fn of(self, x: f64) -> (f64, f64) {
        match self {
            Self::Linear => (x, 1.0),
            Self::Square => (x * x, 2.0 * x),
            Self::Log(knee) => ((knee + x).ln(), 1.0 / (knee + x)),
            Self::Falling(knee) => {
                let share = 1.0 / (knee + x);
                (knee * share, -knee * share * share)
            }
            Self::Sigmoid(knee) => {
                let share = 1.0 / (knee * knee + x * x);
                (x * x * share, 2.0 * x * (knee * share).powi(2))
            }
        }
    }

    /// As [`Shape::of`], for loops that are to become vector instructions.
    #[inline(always)]
    pub fn of_lane(self, x: f64) -> (f64, f64) {
        match self {
            Self::Log(knee) => (quick_ln(knee + x), 1.0 / (knee + x)),
            _ => self.of(x),
        }
    }

    /// As [`Shape::of`].
    #[inline(always)]
    pub fn of_pack(self, x: Pack) -> (Pack, Pack) {
        match self {
            Self::Linear => (x, Pack::ONE),
            Self::Square => (x * x, x * 2.0),
            Self::Log(knee) => ((x + knee).ln(), Pack::ONE / (x + knee)),
            Self::Falling(knee) => {
                let left = Pack::splat(knee) / (x + knee);
                (left, left * left * (-1.0 / knee))
            }
            Self::Sigmoid(knee) => {
                let share = Pack::ONE / (x * x + knee * knee);
                (x * x * share, x * share * share * (2.0 * knee * knee))
            }
        }
    }
}

/// A hidden unit with fixed weights on a few curves.
#[derive(Debug, Clone, PartialEq)]
pub struct Unit {
    pub activation: Activation,
    pub offset: f64,
    /// The number of a curve among the factors, and its weight.
    pub weights: Vec<(usize, f64)>,
}

/// The product of two factors, in the rate of one state.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Term {
    pub state: usize,
    pub factors: [usize; 2],
}

/// One part of the derivative of a term by an input.
#[derive(Debug, Clone, Copy)]
pub struct Slope {
    pub state: usize,
    pub input: usize,
    weight: f64,
    /// Two whose slopes, and one whose value, it is a product of.
    factors: [usize; 3],
}

/// A network whose hidden layer is fixed, so that its rates are linear in its parameters: one for each term.
///
/// Its *factors* are numbered: the constant 1, then the curves, then the hidden units.
#[derive(Debug, Clone, PartialEq)]
pub struct Expansion {
    /// A view of each input of a point.
    pub sources: Vec<Feature>,
    /// An input and a shape, in order of input.
    pub curves: Vec<(usize, Shape)>,
    pub units: Vec<Unit>,
    /// In order of state; every state has one at least.
    pub terms: Vec<Term>,
}

/// The factors at one point. A curve's slope is by its input, a unit's by its argument, and the constant's is 1.
#[derive(Debug, Clone, Default)]
pub struct Factors {
    pub values: Vec<f64>,
    slopes: Vec<f64>,
}

impl Factors {
    #[inline]
    pub fn product(&self, term: &Term) -> f64 {
        self.values[term.factors[0]] * self.values[term.factors[1]]
    }

    #[inline]
    pub fn slope(&self, Slope { weight, factors: [outer, inner, other], .. }: &Slope) -> f64 {
        weight * self.slopes[*outer] * (self.slopes[*inner] * self.values[*other])
    }
}

impl Expansion {
    pub fn factors_at(&self, point: &[f64], out: &mut Factors) {
        let first_unit = 1 + self.curves.len();
        out.values.resize(first_unit + self.units.len(), 1.0);
        out.slopes.resize(out.values.len(), 1.0);
        let (mut last, mut source) = (usize::MAX, (0.0, 0.0));
        for (k, &(input, shape)) in self.curves.iter().enumerate() {
            if input != last {
                (last, source) = (input, self.sources[input].of(point[input]));
            }
            let (value, slope) = shape.of(source.0);
            (out.values[1 + k], out.slopes[1 + k]) = (value, slope * source.1);
        }
        // Neighbouring units with one activation go through it together.
        let activate = |run: &Range<usize>, out: &mut Factors| {
            if !run.is_empty() {
                let factors = first_unit + run.start..first_unit + run.end;
                self.units[run.start].activation.apply(&mut out.values[factors.clone()], &mut out.slopes[factors]);
            }
        };
        let mut run = 0..0;
        for (k, unit) in self.units.iter().enumerate() {
            if unit.activation != self.units[run.start].activation {
                activate(&run, out);
                run.start = k;
            }
            run.end = k + 1;
            out.values[first_unit + k] =
                unit.weights.iter().fold(unit.offset, |sum, (curve, weight)| sum + weight * out.values[*curve]);
        }
        activate(&run, out);
    }

    /// Calls `add` with each part of the term's derivative by the inputs.
    #[inline]
    pub fn each_slope(&self, term: &Term, mut add: impl FnMut(Slope)) {
        for [own, other] in [term.factors, [term.factors[1], term.factors[0]]] {
            let through = |curve: usize, inner: usize, weight: f64| Slope {
                state: term.state,
                input: self.curves[curve - 1].0,
                weight,
                factors: [own, inner, other],
            };
            if own > self.curves.len() {
                let weights = &self.units[own - 1 - self.curves.len()].weights;
                weights.iter().for_each(|(curve, weight)| add(through(*curve, *curve, *weight)));
            } else if own > 0 {
                add(through(own, 0, 1.0));
            }
        }
    }
}

impl Model for Expansion {
    fn states(&self) -> usize {
        self.terms.last().map_or(0, |term| term.state + 1)
    }

    fn inputs(&self) -> usize {
        self.sources.len()
    }

    fn parameters(&self) -> usize {
        self.terms.len()
    }

    fn span(&self, state: usize) -> Range<usize> {
        self.terms.partition_point(|term| term.state < state)..self.terms.partition_point(|term| term.state <= state)
    }

    fn evaluate(&self, point: &[f64], parameters: &[f64], wanted: Wanted, out: &mut Evaluation) {
        self.factors_at(point, &mut out.factors);
        out.rates.fill(0.0);
        out.by_input.iter_mut().for_each(|effects| effects.fill(0.0));
        for (term, weight) in
            self.terms.iter().zip(&parameters[..self.terms.len()]).filter(|(_, weight)| **weight != 0.0)
        {
            out.rates[term.state] += weight * out.factors.product(term);
            if wanted > Wanted::Rates {
                self.each_slope(term, |part| out.by_input[term.state][part.input] += weight * out.factors.slope(&part));
            }
        }
        if wanted == Wanted::ParameterDerivatives {
            out.by_parameter
                .iter_mut()
                .flatten()
                .zip(&self.terms)
                .for_each(|(cell, term)| *cell = out.factors.product(term));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dynamics::tests::assert_exact_derivatives;
    use crate::dynamics::Transform;
    use crate::numerics::random::Stream;

    #[test]
    fn derivatives_are_exact() {
        let density = |input| Feature { transform: Transform::Density { stretch: 0.6 }, ..Feature::plain(input) };
        let unit = |activation| Unit { activation, offset: 0.3, weights: vec![(1, 0.7), (4, -1.1)] };
        let model = Expansion {
            sources: vec![Feature::plain(0), density(1), density(2)],
            curves: vec![
                (0, Shape::Linear),
                (1, Shape::Square),
                (1, Shape::Falling(0.5)),
                (2, Shape::Log(1.0)),
                (2, Shape::Sigmoid(2.0)),
            ],
            units: vec![unit(Activation::Sine), unit(Activation::Logistic)],
            terms: (0..64).map(|k| Term { state: k / 32, factors: [k / 8, k % 8] }).collect(),
        };
        let mut stream = Stream::new(19);
        assert_exact_derivatives(&model, &stream.normals(3), &stream.normals(64));
    }
}
