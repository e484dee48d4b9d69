//! The dynamics of shares. Each grows by as much as its growth exceeds that of the community, which is all that shares
//! can show.

use super::{Evaluation, Model, Wanted};
use crate::data::Series;
use std::ops::Range;

/// A model whose read states are seen as shares, whatever their sum. It has no derivatives by its parameters.
pub struct Relative {
    model: Box<dyn Model>,
    /// Without its replicates.
    series: Series,
}

impl Relative {
    /// The `model` itself, unless the series has only shares.
    pub fn where_needed(model: Box<dyn Model>, series: &Series) -> Box<dyn Model> {
        if series.protocol.relative {
            Box::new(Self { model, series: series.part(&[]) })
        } else {
            model
        }
    }

    /// Turns a model's `rates` at `states` whose shares sum to one, and their slopes by each input, into those of the
    /// shares. The slopes may be empty. One by a share is that of adding to it, after which all are rescaled.
    pub fn project(series: &Series, states: &[f64], rates: &mut [f64], by_input: &mut [Vec<f64>]) {
        let (read, scale) = (&series.protocol.read, |k: usize| series.axes[1 + k].scale);
        let shares: Vec<f64> = read.iter().map(|k| series.axes[1 + k].restore(states[*k])).collect();
        let growth: Vec<f64> = read.iter().map(|k| scale(*k) * rates[*k]).collect();
        // The community's growth, and its slopes by each one's growth and by the log of each share.
        let (common, by_growth, by_share): (f64, Vec<f64>, Vec<f64>) = if series.calendar.discrete {
            let next: Vec<f64> = shares.iter().zip(&growth).map(|(share, own)| share * own.exp()).collect();
            let sum: f64 = next.iter().sum();
            let next: Vec<f64> = next.iter().map(|own| own / sum).collect();
            (sum.ln(), next.clone(), next)
        } else {
            let parts: Vec<f64> = shares.iter().zip(&growth).map(|(share, own)| share * own).collect();
            (parts.iter().sum(), shares.clone(), parts)
        };
        read.iter().for_each(|k| rates[*k] -= common / scale(*k));
        for input in 0..by_input.first().map_or(0, Vec::len) {
            let through_growth: f64 =
                read.iter().zip(&by_growth).map(|(k, by)| by * scale(*k) * by_input[*k][input]).sum();
            let direct = read.binary_search(&input.wrapping_sub(1)).map_or(0.0, |j| by_share[j] * scale(read[j]));
            read.iter().for_each(|k| by_input[*k][input] -= (through_growth + direct) / scale(*k));
        }
        for slopes in by_input {
            let by_level: f64 = read.iter().map(|k| slopes[1 + k] / scale(*k)).sum();
            read.iter().zip(&shares).for_each(|(k, share)| slopes[1 + k] -= share * scale(*k) * by_level);
        }
    }
}

impl Model for Relative {
    fn states(&self) -> usize {
        self.model.states()
    }

    fn inputs(&self) -> usize {
        self.model.inputs()
    }

    fn parameters(&self) -> usize {
        self.model.parameters()
    }

    fn span(&self, state: usize) -> Range<usize> {
        self.model.span(state)
    }

    fn evaluate(&self, point: &[f64], parameters: &[f64], wanted: Wanted, out: &mut Evaluation) {
        let mut point = point.to_vec();
        self.series.rescale_shares(&mut point[1..]);
        self.model.evaluate(&point, parameters, wanted, out);
        let slopes = if wanted == Wanted::Rates { &mut [][..] } else { &mut out.by_input };
        Self::project(&self.series, &point[1..], &mut out.rates, slopes);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::{Axis, Protocol};
    use crate::dynamics::LotkaVolterra;
    use crate::numerics::random::Stream;

    #[test]
    fn shares_keep_their_sum_and_have_their_slopes_and_ignore_what_all_species_share() {
        for discrete in [false, true] {
            let (mut series, mut stream) = (Series::of_columns(&[0.0], &vec![vec![0.0]; 3], true), Stream::new(2));
            (1..4).for_each(|k| series.axes[k] = Axis { centre: -1.0, scale: 0.5 * k as f64, logged: true });
            series.protocol = Protocol { read: vec![0, 1, 2], relative: true, ..Protocol::default() };
            series.calendar.discrete = discrete;
            let model =
                Relative::where_needed(Box::new(LotkaVolterra { axes: series.axes.clone(), species: 3 }), &series);
            let (weights, mut point) = (stream.normals(12), stream.normals(4));
            series.rescale_shares(&mut point[1..]);
            let at = |point: &[f64], weights: &[f64]| {
                let mut out = Evaluation::new(model.as_ref());
                model.evaluate(point, weights, Wanted::Jacobian, &mut out);
                out
            };
            let (found, step) = (at(&point, &weights), if discrete { 1.0 } else { 1e-6 });
            let next: Vec<f64> = point[1..].iter().zip(&found.rates).map(|(state, rate)| state + step * rate).collect();
            assert!((series.total_of(&next) - 1.0).abs() < 1e-10);

            // A growth or an effect that all share, and an effect that all have on one.
            let shift = |k: usize| {
                [0.3, -0.8, 0.5, 0.1][k % 4] + [0.7, 0.0, -0.2][k / 4] * if k.is_multiple_of(4) { -1.0 } else { 1.0 }
            };
            let other = at(&point, &weights.iter().enumerate().map(|(k, own)| own + shift(k)).collect::<Vec<_>>());
            for (state, input) in (0..3).flat_map(|state| (1..4).map(move |input| (state, input))) {
                let mut moved = point.clone();
                moved[input] += 1e-7;
                let slope = (at(&moved, &weights).rates[state] - found.rates[state]) / 1e-7;
                assert!((found.by_input[state][input] - slope).abs() < 1e-5);
                assert!((found.by_input[state][input] - other.by_input[state][input]).abs() < 1e-10);
            }
        }
    }
}
