//! How the variance among replicates grows with their mean.

use crate::numerics::stats::{digamma, trigamma};

/// One species in one community.
#[derive(Debug, Clone, Copy)]
pub struct Scatter {
    pub mean: f64,
    pub variance: f64,
    pub freedom: f64,
}

impl Scatter {
    /// False for one replicate, and for replicates that are all the same.
    pub fn is_known(&self) -> bool {
        self.freedom > 0.0 && self.variance > 1e-20 * self.mean * self.mean
    }
}

/// `variance = exp(intercept) * mean ^ exponent`.
#[derive(Debug, Clone, Copy)]
pub struct TaylorLaw {
    pub intercept: f64,
    pub exponent: f64,
    pub exponent_error: f64,
    /// How many degrees of freedom the law is worth for any one variance, after Smyth (2004).
    pub worth: f64,
}

impl TaylorLaw {
    /// A regression of log variances, each freed of its bias and weighted by its precision. With too
    /// few to show an exponent it is `usual`; with none there is no law.
    pub fn fit(scatters: &[Scatter], usual: f64) -> Option<Self> {
        let point = |own: &Scatter| {
            let half = 0.5 * own.freedom;
            [own.mean.ln(), own.variance.ln() + half.ln() - digamma(half), 1.0 / trigamma(half)]
        };
        let points: Vec<[f64; 3]> = scatters.iter().filter(|own| own.is_known()).map(point).collect();
        let sum = |of: &dyn Fn(f64, f64) -> f64| points.iter().map(|[x, y, weight]| weight * of(*x, *y)).sum::<f64>();
        let (count, total) = (points.len() as f64, Some(sum(&|_, _| 1.0)).filter(|total| *total > 0.0)?);
        let (x_mean, y_mean) = (sum(&|x, _| x) / total, sum(&|_, y| y) / total);
        let spread = sum(&|x, _| (x - x_mean).powi(2));
        let is_shown = count >= 3.0 && spread > 1.0;
        let exponent = if is_shown { sum(&|x, y| (x - x_mean) * y) / spread } else { usual };
        let misfit = sum(&|x, y| (y - y_mean - exponent * (x - x_mean)).powi(2)) / (count - 2.0).max(1.0);
        // The true log variances stray from the law by trigamma(worth / 2), about 1 / (worth / 2 - 1 / 2).
        let straying = (misfit - 1.0).max(0.0) * count / total;
        let worth = (1.0 + 2.0 / straying).min(1.0 + total);
        let (half, exponent_error) = (0.5 * worth, if is_shown { (misfit.max(1.0) / spread).sqrt() } else { f64::NAN });
        let centring = if straying > 0.0 { digamma(half) - half.ln() } else { 0.0 };
        Some(Self { intercept: y_mean - exponent * x_mean + centring.max(-straying), exponent, exponent_error, worth })
    }

    pub fn variance_at(&self, mean: f64) -> f64 {
        (self.intercept + self.exponent * mean.abs().ln()).exp()
    }

    /// A variance drawn towards the law, and the degrees of freedom of the result.
    pub fn moderate(&self, own: &Scatter) -> (f64, f64) {
        let freedom = if own.is_known() { own.freedom } else { 0.0 };
        (
            (self.worth * self.variance_at(own.mean) + freedom * own.variance) / (self.worth + freedom),
            self.worth + freedom,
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
        let mut scatter = || {
            let mean = stream.normal().exp();
            Scatter { mean, variance: stream.gamma(1.0, 0.3 * mean.powf(1.5)), freedom: 2.0 }
        };
        let law = TaylorLaw::fit(&(0..20_000).map(|_| scatter()).collect::<Vec<_>>(), 2.0).unwrap();
        assert!((law.variance_at(1.0) - 0.3).abs() < 0.015 && (law.exponent - 1.5).abs() < 0.03 && law.worth > 20.0);
    }
}
