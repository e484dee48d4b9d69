//! The prior of one parameter, on a coordinate that has no bounds.

use super::Distribution;
use crate::numerics::random::Stream;

/// Starts keep within this of the coordinate's origin, or of its highest quantile.
const REACH: f64 = 20.0;
/// A bold start may lie this many of the prior's spreads lower, each counted as at most so wide: a vague prior on a
/// positive rate often has most of its mass orders of magnitude too high.
const BOLD_DROP: (f64, f64) = (6.0, 1.5);
/// The curvature is a difference over this share of the spread, and is at least that share of a normal's of that
/// spread.
const CURVATURE_STEP: f64 = 0.1;
const LEAST_CURVATURE: f64 = 0.1;

#[derive(Debug, Clone)]
pub struct Prior {
    /// This and the bounds are of the parameter, or of its log if it is `logged`.
    distribution: Distribution,
    logged: bool,
    lower: f64,
    upper: f64,
    /// The coordinate at evenly spaced probabilities.
    quantiles: Vec<f64>,
    /// The median and a robust sd of the coordinate.
    pub centre: f64,
    pub spread: f64,
    /// The share of its cost that counts.
    pub weight: f64,
}

impl Prior {
    /// `quantiles` are the parameter's, at evenly spaced probabilities.
    pub fn new(distribution: Distribution, (lower, upper): (f64, f64), quantiles: &[f64]) -> Self {
        if distribution == Distribution::LogUniform {
            let logs: Vec<f64> = quantiles.iter().map(|own| own.ln()).collect();
            return Self { logged: true, ..Self::new(Distribution::Uniform, (lower.ln(), upper.ln()), &logs) };
        }
        let coordinate = |x: f64| match (lower.is_finite(), upper.is_finite()) {
            (false, false) => x,
            (true, false) => (x - lower).clamp(1e-100, 1e100).ln(),
            (false, true) => -(upper - x).clamp(1e-100, 1e100).ln(),
            (true, true) => ((x - lower) / (upper - x)).ln().clamp(-REACH, REACH),
        };
        let mut quantiles: Vec<f64> = quantiles.iter().copied().map(coordinate).collect();
        let last = quantiles.len() - 1;
        // Vague gamma priors put most of their mass at numbers that no model can be solved with.
        if (lower.is_finite() || upper.is_finite()) && quantiles[last] - quantiles[0] > 2.0 * REACH {
            let width = quantiles.len() as f64;
            quantiles = (0..=last).map(|k| REACH * (k as f64 / width - 0.5)).collect();
        }
        let at = |share: f64| quantiles[(share * last as f64).round() as usize];
        let (centre, spread) = (at(0.5), (0.5 * (at(0.84) - at(0.16))).max(1e-100));
        Self { distribution, logged: false, lower, upper, quantiles, centre, spread, weight: 1.0 }
    }

    /// The parameter, and its derivative by the coordinate.
    #[inline]
    pub fn value(&self, coordinate: f64) -> (f64, f64) {
        let (x, stretch) = self.bounded(coordinate);
        if self.logged {
            (x.exp(), stretch * x.exp())
        } else {
            (x, stretch)
        }
    }

    /// Likewise of what has the distribution.
    #[inline]
    fn bounded(&self, coordinate: f64) -> (f64, f64) {
        match (self.lower.is_finite(), self.upper.is_finite()) {
            (false, false) => (coordinate, 1.0),
            (true, false) => (self.lower + coordinate.exp(), coordinate.exp()),
            (false, true) => (self.upper - (-coordinate).exp(), (-coordinate).exp()),
            (true, true) => {
                let [below, above] = [-coordinate, coordinate].map(|power| 1.0 / (1.0 + power.exp()));
                let width = self.upper - self.lower;
                (self.lower + width * below, width * below * above)
            }
        }
    }

    /// The logarithm of a positive parameter, and its derivative by the coordinate.
    pub fn log_value(&self, coordinate: f64) -> (f64, f64) {
        let (value, slope) = self.value(coordinate);
        (value.ln(), slope / value)
    }

    /// The coordinate of a value, held within the prior's quantiles.
    pub fn nearest(&self, value: f64) -> f64 {
        let gap = |coordinate: &f64| (self.value(*coordinate).0 / value).ln().abs();
        self.quantiles.iter().copied().min_by(|a, b| gap(a).total_cmp(&gap(b))).unwrap_or(self.centre)
    }

    /// The negative log density of the coordinate, up to a constant, and its derivative.
    pub fn cost(&self, coordinate: f64) -> (f64, f64) {
        let (x, stretch) = self.bounded(coordinate);
        let (cost, slope) = self.distribution.cost(x);
        let log_stretch_slope = match (self.lower.is_finite(), self.upper.is_finite()) {
            (true, true) => -(0.5 * coordinate).tanh(),
            (below, above) => f64::from(below) - f64::from(above),
        };
        (self.weight * (cost - stretch.ln()), self.weight * (slope * stretch - log_stretch_slope))
    }

    /// The second derivative of the cost, kept well above zero.
    pub fn curvature(&self, coordinate: f64) -> f64 {
        let [below, above] =
            [-CURVATURE_STEP, CURVATURE_STEP].map(|shift| self.cost(coordinate + shift * self.spread).1);
        ((above - below) / (2.0 * CURVATURE_STEP * self.spread))
            .max(self.weight * LEAST_CURVATURE / self.spread.powi(2))
    }

    /// Whether it favours no value within its bounds.
    pub fn is_flat(&self) -> bool {
        self.distribution == Distribution::Uniform
    }

    /// A random coordinate, among the quantiles.
    pub fn draw(&self, stream: &mut Stream) -> f64 {
        self.quantiles[stream.below(self.quantiles.len())]
    }

    /// A place to search from. A `bold` one may be orders of magnitude nearer a lower bound than the prior suggests.
    pub fn start(&self, bold: bool, stream: &mut Stream) -> f64 {
        let drawn = self.centre + (self.draw(stream) - self.centre) * (0.5 + 0.5 * stream.uniform());
        drawn
            - if bold && self.lower.is_finite() {
                BOLD_DROP.0 * self.spread.min(BOLD_DROP.1) * stream.uniform().powi(2)
            } else {
                0.0
            }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slopes_are_the_derivatives_of_the_cost_under_any_bounds() {
        let bounds = [(0.0, 1.0), (0.1, f64::INFINITY), (f64::NEG_INFINITY, 0.9), (f64::NEG_INFINITY, f64::INFINITY)];
        let names = [
            "normal",
            "lognormal",
            "logistic",
            "double_exponential",
            "gamma",
            "inv_gamma",
            "weibull",
            "beta",
            "uniform",
        ];
        let families = names.map(|name| Distribution::named(name, &[1.7, 2.3]));
        for family in families.into_iter().chain([Distribution::named("student_t", &[1.7, 2.3, 0.6])]) {
            for (bounds, at) in bounds.into_iter().zip([0.3, -0.7, 1.1, 0.4]) {
                let prior = Prior::new(family.unwrap(), bounds, &[0.2, 0.5, 0.8]);
                let numerical = (prior.cost(at + 1e-6).0 - prior.cost(at - 1e-6).0) / 2e-6;
                assert!((numerical - prior.cost(at).1).abs() < 1e-6, "{family:?} in {bounds:?}");
            }
        }
    }

    #[test]
    fn a_loguniform_prior_is_uniform_in_the_log() {
        let prior = Prior::new(Distribution::LogUniform, (1e-6, 1e2), &[1e-4, 1e-2, 1.0]);
        assert!((prior.value(prior.centre).0 - 1e-2).abs() < 1e-12);
        let log_density = |at: f64| -prior.cost(at).0 - prior.log_value(at).1.ln();
        assert!((log_density(-3.0) - log_density(1.2)).abs() < 1e-12);
    }
}
