//! How the variance among replicates grows with their mean.

use crate::numerics::stats::{digamma, trigamma};

/// The exponent where the data cannot show one: a constant coefficient of variation.
pub const USUAL_EXPONENT: f64 = 2.0;
/// A variance below this share of the squared mean is rounding error among identical replicates.
const LEAST_RELATIVE_VARIANCE: f64 = 1e-20;
/// An exponent is estimated from at least this many variances, which leaves a residual to judge it by.
const FEWEST_VARIANCES: f64 = 3.0;
/// And only if the log means have a weighted sum of squares above this, so that its standard error can be below 1.
const LEAST_INFORMATION: f64 = 1.0;

/// The sample moments of one species in one community.
#[derive(Debug, Clone, Copy)]
pub struct Moments {
    pub mean: f64,
    pub variance: f64,
    pub freedom: f64,
}

impl Moments {
    /// False for one replicate, and for replicates that are all the same.
    pub fn is_known(&self) -> bool {
        self.freedom > 0.0 && self.variance > LEAST_RELATIVE_VARIANCE * self.mean * self.mean
    }
}

/// `variance = exp(intercept) * mean ^ exponent`.
#[derive(Debug, Clone, Copy)]
pub struct TaylorLaw {
    pub intercept: f64,
    pub exponent: f64,
    pub exponent_error: f64,
    /// How many degrees of freedom the law is worth for any one variance, after Smyth (2004).
    pub prior_freedom: f64,
}

impl TaylorLaw {
    /// A regression of log variances, each freed of its bias and weighted by its precision. With too
    /// few to show an exponent it is `usual`; with none there is no law.
    pub fn fit(moments: &[Moments], usual: f64) -> Option<Self> {
        let point = |own: &Moments| {
            let half = 0.5 * own.freedom;
            [own.mean.ln(), own.variance.ln() + half.ln() - digamma(half), 1.0 / trigamma(half)]
        };
        let points: Vec<[f64; 3]> = moments.iter().filter(|own| own.is_known()).map(point).collect();
        let sum = |of: &dyn Fn(f64, f64) -> f64| points.iter().map(|[x, y, weight]| weight * of(*x, *y)).sum::<f64>();
        let (count, total) = (points.len() as f64, Some(sum(&|_, _| 1.0)).filter(|total| *total > 0.0)?);
        let (x_mean, y_mean) = (sum(&|x, _| x) / total, sum(&|_, y| y) / total);
        let information = sum(&|x, _| (x - x_mean).powi(2));
        let is_estimable = count >= FEWEST_VARIANCES && information > LEAST_INFORMATION;
        let exponent = if is_estimable { sum(&|x, y| (x - x_mean) * y) / information } else { usual };
        let misfit = sum(&|x, y| (y - y_mean - exponent * (x - x_mean)).powi(2)) / (count - 2.0).max(1.0);
        // The true log variances vary about the law by trigamma(d / 2), about 2 / (d - 1), for prior freedom d.
        let excess_variance = (misfit - 1.0).max(0.0) * count / total;
        let prior_freedom = (1.0 + 2.0 / excess_variance).min(1.0 + total);
        let (half, exponent_error) =
            (0.5 * prior_freedom, if is_estimable { (misfit.max(1.0) / information).sqrt() } else { f64::NAN });
        let centring = if excess_variance > 0.0 { digamma(half) - half.ln() } else { 0.0 };
        Some(Self {
            intercept: y_mean - exponent * x_mean + centring.max(-excess_variance),
            exponent,
            exponent_error,
            prior_freedom,
        })
    }

    pub fn variance_at(&self, mean: f64) -> f64 {
        (self.intercept + self.exponent * mean.abs().ln()).exp()
    }

    /// A variance shrunk towards the law, and the degrees of freedom of the result.
    pub fn moderate(&self, own: &Moments) -> (f64, f64) {
        let freedom = if own.is_known() { own.freedom } else { 0.0 };
        (
            (self.prior_freedom * self.variance_at(own.mean) + freedom * own.variance) / (self.prior_freedom + freedom),
            self.prior_freedom + freedom,
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::Stream;

    #[test]
    fn the_law_is_unbiased_with_three_replicates() {
        let mut stream = Stream::new(31);
        let mut draw = || {
            let mean = stream.normal().exp();
            Moments { mean, variance: stream.gamma(1.0, 0.3 * mean.powf(1.5)), freedom: 2.0 }
        };
        let law = TaylorLaw::fit(&(0..20_000).map(|_| draw()).collect::<Vec<_>>(), 2.0).unwrap();
        assert!(
            (law.variance_at(1.0) - 0.3).abs() < 0.015 && (law.exponent - 1.5).abs() < 0.03 && law.prior_freedom > 20.0
        );
    }
}
