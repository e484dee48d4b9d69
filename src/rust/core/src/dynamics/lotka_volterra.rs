use super::{Evaluation, Expansion, Feature, Model, Shape, Term, Wanted};
use crate::data::Axis;
use std::ops::Range;

/// Per-capita growth that is linear in the densities and covariates, in the user's units.
///
/// Each species has as many parameters as a point has inputs: its growth rate in the place of time,
/// then the effect of each other input.
#[derive(Debug, Clone)]
pub struct LotkaVolterra {
    pub axes: Vec<Axis>,
    pub species: usize,
}

impl LotkaVolterra {
    /// The same model as an expansion, which sees the species through these `sources`. The closure turns its parameters
    /// into that one's weights.
    pub fn expansion(&self, sources: &[Feature]) -> (Expansion, impl Fn(&mut [f64]) + '_) {
        let source = |(input, axis): (usize, &Axis)| match sources.get(input.wrapping_sub(1)) {
            Some(given) => *given,
            None => Feature { centre: 0.0, scale: 1.0, ..Feature::density(input, axis, &[0.0, 1.0]) },
        };
        let sources: Vec<Feature> = self.axes.iter().enumerate().map(source).collect();
        // An input in the user's units is a straight line of its source.
        let line = |(axis, source): (&Axis, &Feature)| {
            let slope = axis.stretch(0.0) / source.of(0.0).1;
            (axis.restore(0.0) - slope * source.of(0.0).0, slope)
        };
        let lines: Vec<(f64, f64)> = self.axes.iter().zip(&sources).map(line).collect();
        let terms = (0..self.parameters()).map(|k| Term { state: k / self.inputs(), factors: [k % self.inputs(), 0] });
        let curves = (1..self.inputs()).map(|input| (input, Shape::Linear)).collect();
        let convert = move |parameters: &mut [f64]| {
            for (own, axis) in parameters.chunks_exact_mut(self.inputs()).zip(&self.axes[1..]) {
                for (input, (offset, slope)) in lines.iter().enumerate().skip(1) {
                    (own[0], own[input]) = (own[0] + own[input] * offset, own[input] * slope);
                }
                own.iter_mut().for_each(|weight| *weight /= axis.scale);
            }
        };
        (Expansion { sources, curves, units: Vec::new(), terms: terms.collect() }, convert)
    }

    /// Linearises another model. The closure takes that model's parameters and a point, and returns the Lotka-Volterra
    /// parameters that give the same growth and effects there.
    pub fn tangents<'a>(&'a self, model: &'a dyn Model) -> impl FnMut(&[f64], &[f64]) -> Vec<f64> + 'a {
        let mut out = Evaluation::new(model);
        move |parameters, point| {
            let mut tangent = vec![0.0; self.parameters()];
            model.evaluate(point, parameters, Wanted::Jacobian, &mut out);
            for (input, axis) in self.axes.iter().enumerate() {
                let (value, stretch) = (axis.restore(point[input]), axis.stretch(point[input]));
                for (state, own) in tangent.chunks_exact_mut(self.inputs()).enumerate() {
                    let scale = self.axes[1 + state].scale;
                    if input == 0 {
                        own[0] = scale * out.rates[state];
                    } else {
                        own[input] = scale * out.by_input[state][input] / stretch;
                        own[0] -= own[input] * value;
                    }
                }
            }
            tangent
        }
    }
}

impl Model for LotkaVolterra {
    fn states(&self) -> usize {
        self.species
    }

    fn inputs(&self) -> usize {
        self.axes.len()
    }

    fn parameters(&self) -> usize {
        self.species * self.inputs()
    }

    fn span(&self, state: usize) -> Range<usize> {
        state * self.inputs()..(state + 1) * self.inputs()
    }

    fn evaluate(&self, point: &[f64], parameters: &[f64], wanted: Wanted, out: &mut Evaluation) {
        out.seen.clear();
        out.seen.push((1.0, 0.0));
        out.seen.extend(self.axes.iter().zip(point).skip(1).map(|(axis, z)| {
            let value = axis.restore(*z);
            (value, axis.scale * if axis.logged { value } else { 1.0 })
        }));
        for (state, own) in parameters.chunks_exact(self.inputs()).enumerate() {
            let (per_scale, terms) = (1.0 / self.axes[1 + state].scale, own.iter().zip(&out.seen));
            out.rates[state] = per_scale * terms.clone().map(|(weight, (value, _))| weight * value).sum::<f64>();
            for (input, (weight, (value, slope))) in terms.enumerate().take_while(|_| wanted > Wanted::Rates) {
                out.by_input[state][input] = per_scale * weight * slope;
                out.by_parameter[state][input] = per_scale * value;
            }
        }
    }

    fn has_constant_effects(&self) -> bool {
        true
    }
}
