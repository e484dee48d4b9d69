//! What one measurement says of a state that is predicted to be normal.

use super::timeline::Measurement;
use crate::numerics::stats::log_normal_cdf;
use std::f64::consts::TAU;

/// An outlier has this much further standardised variance.
pub const OUTLIER_VARIANCE: f64 = 2.0;
/// The beta prior on the chance of an outlier, as counts of outliers and of sound measurements: about 0.5%.
pub const OUTLIER_PRIOR: [f64; 2] = [0.5, 100.0];
/// Below this many sds the normal distribution function is taken from its asymptotic series.
const FAR_TAIL: f64 = -25.0;

#[derive(Debug, Clone, Copy, Default)]
pub struct Prediction {
    pub mean: f64,
    /// With that of the observation error.
    pub variance: f64,
    pub outlier_chance: f64,
}

/// These give the state's mean and variance after the measurement exactly.
#[derive(Debug, Clone, Copy, Default)]
pub struct Evidence {
    /// But for a constant.
    pub log_density: f64,
    /// The slope of that by the predicted mean, and minus its curvature.
    pub score: f64,
    pub information: f64,
    /// The probability that this is an outlier.
    pub outlying: f64,
}

impl Measurement {
    #[inline(always)]
    pub fn evidence(&self, Prediction { mean, variance, outlier_chance }: Prediction) -> Evidence {
        if let Some(limit) = self.limit {
            return censored(limit - mean, variance);
        }
        let (error, sound, wild) = (self.value - mean, 1.0 / variance, 1.0 / (variance + OUTLIER_VARIANCE));
        let contrast = error * (sound - wild);
        let odds = (1.0 / outlier_chance - 1.0) * (sound / wild).sqrt() * (-0.5 * error * contrast).exp();
        let outlying = 1.0 / (1.0 + odds);
        let precision = sound + outlying * (wild - sound);
        Evidence {
            log_density: (outlier_chance * (1.0 + odds) * wild.sqrt()).ln() - 0.5 * error * error * wild,
            score: error * precision,
            information: precision - outlying * (1.0 - outlying) * contrast * contrast,
            outlying,
        }
    }

    /// The derivatives by each part of the prediction, of the parts of the evidence summed with these `weights`.
    /// Differences serve, so that a kind of measurement needs only its evidence, which was `found` there.
    pub fn pull_back(&self, at: Prediction, found: Evidence, weights: Evidence) -> Prediction {
        const SHARE: f64 = 1e-7;
        let slope = |scale: f64, moved: &dyn Fn(f64) -> Prediction| {
            let own = self.evidence(moved(SHARE * scale));
            let change = weights.log_density * (own.log_density - found.log_density)
                + weights.score * (own.score - found.score)
                + weights.information * (own.information - found.information)
                + weights.outlying * (own.outlying - found.outlying);
            change / (SHARE * scale)
        };
        let chance = at.outlier_chance;
        Prediction {
            mean: slope(at.variance.sqrt(), &|shift| Prediction { mean: at.mean + shift, ..at }),
            variance: slope(at.variance, &|shift| Prediction { variance: at.variance + shift, ..at }),
            outlier_chance: slope(chance, &|shift| Prediction { outlier_chance: chance + shift, ..at }),
        }
    }
}

/// Of a value that is known only to lie under a limit, which is `headroom` above the predicted mean.
pub fn censored(headroom: f64, variance: f64) -> Evidence {
    let (sd, z) = (variance.sqrt(), headroom / variance.sqrt());
    let log_height = -0.5 * (z * z + TAU.ln());
    let (log_density, hazard, excess) = if z < FAR_TAIL {
        let excess = -(1.0 - (2.0 - 10.0 / (z * z)) / (z * z)) / z;
        (log_height - (excess - z).ln(), excess - z, excess)
    } else {
        let log_density = log_normal_cdf(z);
        let hazard = (log_height - log_density).exp();
        (log_density, hazard, z + hazard)
    };
    Evidence { log_density, score: -hazard / sd, information: hazard * excess / variance, outlying: 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_score_and_information_are_derivatives_of_the_log_density() {
        for (limit, mean) in [None, Some(0.0)].into_iter().flat_map(|limit| [-1.0, 0.3, 2.0, 20.0].map(|m| (limit, m)))
        {
            let (own, at) =
                (Measurement { state: 0, value: 0.0, limit }, Prediction { mean, variance: 0.3, outlier_chance: 0.01 });
            let (found, none) = (own.evidence(at), Evidence::default());
            let score = own.pull_back(at, found, Evidence { log_density: 1.0, ..none }).mean;
            let information = own.pull_back(at, found, Evidence { score: -1.0, ..none }).mean;
            assert!((score - found.score).abs() < 1e-5 && (information - found.information).abs() < 1e-5);
        }
    }
}
