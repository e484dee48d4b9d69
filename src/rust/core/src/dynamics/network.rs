use super::{Activation, Equation, Evaluation, Feature, Transform, Wanted};
use crate::numerics::matrix::{add_scaled, add_times, Matrix};
use crate::numerics::simd::{kernel, load, store};

/// Wide for standardised data: where species move together, a tight prior on the linear part
/// gives confident wrong answers.
const LINEAR_PRIOR_SD: f64 = 2.0;

/// One hidden layer beside a linear term, which stands for any number of linear units:
///
/// `rate = scale * (bias + Σ output[k] * activation(offset[k] + Σ hidden[k, j] * curved[j]) + Σ slope[j] * linear[j])`
///
/// The parameters come in that order, `hidden` by columns. With no linear term it is NODER's layout.
#[derive(Debug, Clone, PartialEq)]
pub struct Network {
    pub linear: Vec<Feature>,
    pub curved: Vec<Feature>,
    pub units: usize,
    pub activation: Activation,
    pub scale: f64,
}

impl Network {
    /// NODER's shape: no linear term, and no scaling of the inputs or the output.
    pub fn plain(inputs: &[usize], units: usize, activation: Activation) -> Self {
        Self {
            linear: Vec::new(),
            curved: inputs.iter().map(|input| Feature::plain(*input)).collect(),
            units,
            activation,
            scale: 1.0,
        }
    }

    /// The parameters that give the same rates in [`Network::plain`], if this network has that form.
    pub fn plain_parameters(&self, parameters: &[f64]) -> Option<Vec<f64>> {
        if !self.linear.is_empty() || self.curved.iter().any(|feature| feature.transform != Transform::Plain) {
            return None;
        }
        let mut plain = parameters.to_vec();
        plain[..self.offset_at()].iter_mut().for_each(|weight| *weight *= self.scale);
        for (j, feature) in self.curved.iter().enumerate() {
            for unit in 0..self.units {
                plain[self.hidden_at(j) + unit] /= feature.scale;
                plain[self.offset_at() + unit] -= feature.centre * plain[self.hidden_at(j) + unit];
            }
        }
        Some(plain)
    }

    fn output_at(&self) -> usize {
        1
    }

    fn offset_at(&self) -> usize {
        1 + self.units
    }

    fn hidden_at(&self, feature: usize) -> usize {
        1 + (2 + feature) * self.units
    }

    fn slope_at(&self) -> usize {
        self.hidden_at(self.curved.len())
    }
}

impl Equation for Network {
    /// The linear and the curved features, a row per point.
    type Design = [Matrix; 2];

    fn parameters(&self) -> usize {
        self.slope_at() + self.linear.len()
    }

    fn rate_scale(&self) -> f64 {
        self.scale
    }

    fn prior_sd(&self, curvature_sd: f64) -> Vec<f64> {
        let mut sd = vec![
            if self.linear.is_empty() && self.units > 0 { curvature_sd } else { LINEAR_PRIOR_SD };
            self.parameters()
        ];
        sd[self.output_at()..self.slope_at()].fill(curvature_sd);
        sd
    }

    fn links(&self) -> Vec<(usize, Vec<usize>)> {
        let mut links = std::collections::BTreeMap::<usize, Vec<usize>>::new();
        for (j, feature) in self.curved.iter().enumerate() {
            links.entry(feature.input).or_default().extend(self.hidden_at(j)..self.hidden_at(j + 1));
        }
        for (j, feature) in self.linear.iter().enumerate() {
            links.entry(feature.input).or_default().push(self.slope_at() + j);
        }
        links.into_iter().collect()
    }

    fn evaluate(&self, point: &[f64], parameters: &[f64], wanted: Wanted, state: usize, out: &mut Evaluation) {
        evaluate(self, point, parameters, wanted, state, out);
    }

    fn design(&self, points: &[Vec<f64>]) -> Self::Design {
        [&self.linear, &self.curved].map(|features| {
            Matrix::from_fn(points.len(), features.len(), |row, j| features[j].of(points[row][features[j].input]).0)
        })
    }

    fn evaluate_design(
        &self,
        [linear, curved]: &Self::Design,
        parameters: &[f64],
        rates: &mut [f64],
        mut jacobian: Option<&mut Matrix>,
        work: &mut Vec<f64>,
    ) {
        work.resize(2 * rates.len(), 0.0);
        let (responses, slopes) = work.split_at_mut(rates.len());
        rates.fill(parameters[0]);
        add_times(rates, linear, &parameters[self.slope_at()..]);
        for unit in 0..self.units {
            responses.fill(parameters[self.offset_at() + unit]);
            for j in 0..self.curved.len() {
                add_scaled(responses, parameters[self.hidden_at(j) + unit], curved.column(j));
            }
            self.activation.apply(responses, slopes);
            let output = parameters[self.output_at() + unit];
            add_scaled(rates, output, responses);
            let Some(jacobian) = jacobian.as_deref_mut() else { continue };
            add_scaled(jacobian.column_mut(self.output_at() + unit), self.scale, responses);
            add_scaled(jacobian.column_mut(self.offset_at() + unit), self.scale * output, slopes);
            for j in 0..self.curved.len() {
                let (by_arguments, column) = jacobian.column_pair(self.offset_at() + unit, self.hidden_at(j) + unit);
                for ((cell, by_argument), value) in column.iter_mut().zip(by_arguments).zip(curved.column(j)) {
                    *cell = *by_argument * value;
                }
            }
        }
        rates.iter_mut().for_each(|rate| *rate *= self.scale);
        if let Some(jacobian) = jacobian {
            jacobian.column_mut(0).fill(self.scale);
            for j in 0..self.linear.len() {
                add_scaled(jacobian.column_mut(self.slope_at() + j), self.scale, linear.column(j));
            }
        }
    }
}

kernel! {
    fn evaluate<'a>(
        simd, network: &'a Network, point: &'a [f64], parameters: &'a [f64], wanted: Wanted, state: usize, out: &'a mut Evaluation
    ) -> () {
        let (by_input, by_parameter, seen) = (&mut out.by_input[state], &mut out.by_parameter[state], &mut out.seen);
        let (scale, mut sum) = (network.scale, parameters[0]);
        if wanted > Wanted::Rates {
            by_input.fill(0.0);
            by_parameter[0] = scale;
        }
        for (j, feature) in network.linear.iter().enumerate() {
            let ((value, slope), weight) = (feature.of(point[feature.input]), parameters[network.slope_at() + j]);
            sum += weight * value;
            by_input[feature.input] += scale * weight * slope;
            by_parameter[network.slope_at() + j] = scale * value;
        }
        seen.clear();
        seen.extend(network.curved.iter().map(|feature| feature.of(point[feature.input])));
        let mut sums = simd.splat_f64s(0.0);
        for first in (0..network.units).step_by(S::F64_LANES) {
            let units = |at: usize| at + first..at + network.units;
            let mut argument = load(simd, &parameters[units(network.offset_at())]);
            for (j, (value, _)) in seen.iter().enumerate() {
                let hidden = load(simd, &parameters[units(network.hidden_at(j))]);
                argument = simd.mul_add_e_f64s(hidden, simd.splat_f64s(*value), argument);
            }
            let [[response], [slope]] = network.activation.lanes(simd, [argument]);
            let output = load(simd, &parameters[units(network.output_at())]);
            sums = simd.mul_add_e_f64s(output, response, sums);
            if wanted == Wanted::Rates {
                continue;
            }
            let by_argument = simd.mul_f64s(simd.mul_f64s(output, simd.splat_f64s(scale)), slope);
            store(simd, &mut by_parameter[units(network.output_at())], simd.mul_f64s(response, simd.splat_f64s(scale)));
            store(simd, &mut by_parameter[units(network.offset_at())], by_argument);
            for (j, (value, slope)) in seen.iter().enumerate() {
                let hidden = load(simd, &parameters[units(network.hidden_at(j))]);
                by_input[network.curved[j].input] += slope * simd.reduce_sum_f64s(simd.mul_f64s(by_argument, hidden));
                store(simd, &mut by_parameter[units(network.hidden_at(j))], simd.mul_f64s(by_argument, simd.splat_f64s(*value)));
            }
        }
        out.rates[state] = scale * (sum + simd.reduce_sum_f64s(sums));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::Axis;
    use crate::dynamics::tests::assert_exact_derivatives;
    use crate::dynamics::{Community, Model};
    use crate::numerics::random::Stream;

    fn network(activation: Activation) -> Network {
        let (axis, seen) = (Axis { centre: 1.0, scale: 0.7, logged: true }, [-1.0, 0.2, 1.5]);
        Network {
            linear: vec![Feature::density(1, &axis, &seen), Feature::plain(3)],
            curved: vec![Feature::plain(0), Feature::saturating(1, &axis, &seen), Feature::density(2, &axis, &seen)],
            units: 5,
            activation,
            scale: 0.3,
        }
    }

    #[test]
    fn derivatives_are_exact_for_every_activation() {
        let mut stream = Stream::new(8);
        for activation in Activation::ALL.into_iter().take(6) {
            let model = Community::new(vec![network(activation), network(Activation::Logistic)], 4);
            let parameters: Vec<f64> = stream.normals(model.parameters()).iter().map(|z| 0.5 * z).collect();
            assert_exact_derivatives(&model, &stream.normals(4), &parameters);
        }
    }

    #[test]
    fn a_design_gives_what_its_points_give() {
        let mut stream = Stream::new(9);
        for activation in Activation::ALL.into_iter().take(6) {
            let network = network(activation);
            let model = Community::new(vec![network.clone()], 4);
            let (parameters, mut one) = (stream.normals(model.parameters()), Evaluation::new(&model));
            let points: Vec<Vec<f64>> = (0..7).map(|_| stream.normals(4)).collect();
            let (mut rates, mut jacobian) = (vec![0.0; 7], Matrix::zeros(7, parameters.len()));
            network.evaluate_design(
                &network.design(&points),
                &parameters,
                &mut rates,
                Some(&mut jacobian),
                &mut vec![],
            );
            let close = |a: f64, b: f64| (a - b).abs() < 1e-11 * (1.0 + b.abs());
            for (row, point) in points.iter().enumerate() {
                model.evaluate(point, &parameters, Wanted::ParameterDerivatives, &mut one);
                assert!(close(rates[row], one.rates[0]));
                assert!((0..parameters.len()).all(|k| close(jacobian[(row, k)], one.by_parameter[0][k])));
            }
        }
    }

    #[test]
    fn zeroing_a_link_removes_its_input_and_no_other() {
        let mut stream = Stream::new(10);
        let model = Community::new(vec![network(Activation::Exponential)], 4);
        for (input, indices) in model.equations()[0].links() {
            let (mut parameters, mut out) = (stream.normals(model.parameters()), Evaluation::new(&model));
            indices.iter().for_each(|k| parameters[*k] = 0.0);
            model.evaluate(&stream.normals(4), &parameters, Wanted::Jacobian, &mut out);
            assert!((0..4).all(|other| (out.by_input[0][other] == 0.0) == (other == input)));
        }
    }
}
